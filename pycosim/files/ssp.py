"""Reads an SSP 1.0 package or system structure description as a scenario."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from lxml import etree

from pycosim.files.document import Document, parse_value
from pycosim.files.resources import Resources
from pycosim.fmi.archive import check_xml, checked_zip, open_fmu, unpack
from pycosim.fmi.description import Description
from pycosim.support.errors import InputError, unknown
from pycosim.support.folders import scratch_folder
from pycosim.support.text import require_file
from pycosim.support.units import BASES, Unit, conversion, parse_unit

ANNOTATION = "pycosim.simulation"  # holds the step and the coupling settings, which SSP has no place for
log = logging.getLogger("pycosim")
Element = Any
End = tuple[str, str]  # the path of an element in the hierarchy, and one of its connectors


def read_ssp(path: Path) -> tuple[Document, Resources]:
    folder, description = path.parent, path
    if path.suffix.lower() == ".ssp":
        folder = scratch_folder()
        with checked_zip(path) as archive:
            unpack(archive, folder)
        description = folder / "SystemStructure.ssd"
        if not description.is_file():
            raise InputError(f"{path}: has no SystemStructure.ssd at its top, so it is not an SSP package.")
    reader = _Reader(path, folder)
    try:
        return Document(path, reader.scenario(description)), Resources(folder)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, StopIteration) as error:
        raise InputError(f"{reader.place}: this is not valid SSP 1.0 ({type(error).__name__}: {error}).") from None


def _tag(element: Element) -> str:
    return etree.QName(element).localname


def _is_true(text: str | None) -> bool:
    return text in ("true", "1")


class _Reader:
    def __init__(self, path: Path, folder: Path) -> None:
        self._path, self._folder = path, folder
        self.place = str(path)
        self._components: dict[str, dict[str, Any]] = {}
        self._fmus: dict[str, tuple[str, Description]] = {}  # by path in the hierarchy: name in the scenario
        self._feeds: dict[End, tuple[End, Element]] = {}
        self._connectors: dict[End, Element] = {}

    def _each(self, parent: Element, *names: str) -> Iterator[Element]:
        for element in parent.iterfind("/".join(f"{{*}}{name}" for name in names)):
            self.place = f"{self._label(element.getroottree().docinfo.URL)}:{element.sourceline}"
            yield element

    def _label(self, file: str) -> str:
        return f"{self._path}: {Path(file).name}" if self._path.suffix.lower() == ".ssp" else unquote(file)

    def _refuse(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def _parse(self, path: Path) -> Element:
        require_file(path)
        content = path.read_bytes()
        check_xml(content, self._label(str(path)))
        try:
            return etree.fromstring(
                content, etree.XMLParser(resolve_entities=False, remove_comments=True), base_url=str(path)
            )
        except etree.XMLSyntaxError as error:
            raise InputError(f"{self._label(str(path))}:{error.lineno}: is not valid XML ({error.msg}).") from None

    def _file(self, source: str) -> Path:
        path = self._folder / unquote(source)
        is_package = self._path.suffix.lower() == ".ssp"
        if urlsplit(source).scheme or (is_package and not path.resolve().is_relative_to(self._folder.resolve())):
            raise self._refuse(
                f'the source "{source}" is not a file {"inside the package" if is_package else "on this machine"}.'
            )
        if not path.is_file():
            raise self._refuse(f'the source "{source}" does not exist.')
        return path

    def scenario(self, description: Path) -> dict[str, Any]:
        root = self._parse(description)
        if not root.get("version", "").startswith("1."):
            raise self._refuse(f"is SSP {root.get('version')}. Save it as SSP 1.0.")
        self._system(next(self._each(root, "System")), "")
        simulation: dict[str, Any] = {}
        for experiment in self._each(root, "DefaultExperiment"):
            simulation |= {
                key: float(experiment.get(f"{key}Time")) for key in ("start", "stop") if experiment.get(f"{key}Time")
            }
            for annotation in self._each(experiment, "Annotations", "Annotation"):
                if annotation.get("type") == ANNOTATION:
                    simulation |= {key: parse_value(text) for key, text in annotation[0].items()}
        connections = {}
        for end in self._feeds:
            if end[0] in self._fmus:
                connections.update(self._connection(end))
        return {
            "description": root.get("name", ""),
            "simulation": simulation,
            "components": self._components,
            "connections": connections,
        }

    def _system(self, system: Element, path: str) -> None:
        self._note_connectors(system, path)
        for element in self._each(system, "Elements", "*"):
            inner = f"{path}.{element.get('name')}".lstrip(".")
            if _tag(element) == "System":
                self._system(element, inner)
            elif _tag(element) == "Component" and element.get("type", "application/x-fmu-sharedlibrary").endswith(
                "x-fmu-sharedlibrary"
            ):
                self._component(element, inner)
            else:
                raise self._refuse(
                    f"{inner} is a {element.get('type') or _tag(element)}. Only FMUs and systems can be run."
                )
        for connection in self._each(system, "Connections", "Connection"):
            start, end = (
                (f"{path}.{connection.get(f'{x}Element', '')}".strip("."), connection.attrib[f"{x}Connector"])
                for x in ("start", "end")
            )
            for owner, name in (start, end):
                if (owner, name) not in self._connectors and not (
                    owner in self._fmus and name in self._fmus[owner][1].by_name
                ):
                    raise self._refuse(unknown(f"{owner}.{name}", "connector", map(".".join, self._connectors)))
            if self._receives(start, path):  # the standard lets a connection run either way
                start, end = end, start
            if end in self._feeds:
                raise self._refuse(f'the input "{".".join(end)}" is fed twice.')
            self._feeds[end] = (start, connection)
        self._bind(system, path)  # after those of its elements, which it overrides

    def _receives(self, end: End, inside: str) -> bool:
        if end[0] in self._fmus and (scalars := self._fmus[end[0]][1].by_name.get(end[1])):
            return scalars[0][0].causality == "input"
        return self._connectors[end].get("kind") == ("output" if end[0] == inside else "input")

    def _note_connectors(self, element: Element, path: str) -> None:
        self._connectors.update(((path, x.attrib["name"]), x) for x in self._each(element, "Connectors", "Connector"))

    def _component(self, element: Element, path: str) -> None:
        file = self._file(element.attrib["source"])
        name = re.sub(r"[^\w -]", "_", path if path[0].isalpha() else f"_{path}")
        if name in self._components:
            raise self._refuse(f'two components would both be called "{name}". Rename one.')
        self._fmus[path] = (name, open_fmu(file).description)
        self._components[name] = {"fmu": unquote(element.attrib["source"]), "parameters": {}}
        if element.get("implementation") == "ModelExchange":
            self._components[name]["solver"] = "cvode"
        self._note_connectors(element, path)
        self._bind(element, path)

    def _unit(self, element: Element, name: str) -> Unit | None:
        for unit in element.getroottree().iterfind(".//{*}Unit"):
            if unit.get("name") == name and (base := unit.find("{*}BaseUnit")) is not None:
                exponents = tuple(int(base.get(key, 0)) for key in BASES)
                return Unit(exponents, float(base.get("factor", 1)), float(base.get("offset", 0)))
        return parse_unit(name)

    def _unit_of(self, end: End) -> tuple[str, Unit | None]:
        """The connector's own, or else that of the FMU's variable."""
        real = self._connectors[end].find("{*}Real") if end in self._connectors else None
        if real is not None and real.get("unit"):
            return real.get("unit"), self._unit(real, real.get("unit"))
        description = self._fmus[end[0]][1] if end[0] in self._fmus else None
        name = description.by_name[end[1]][0][0].unit if description and end[1] in description.by_name else ""
        return name, description.unit(name) if description else None

    def _scale(self, given: tuple[str, Unit | None], wanted: tuple[str, Unit | None], what: str) -> tuple[float, float]:
        if not given[0] or not wanted[0] or given[0] == wanted[0]:
            return 1.0, 0.0
        if scale := conversion(given[1], wanted[1]):
            return scale
        raise self._refuse(f"{what} is in {wanted[0]}, and {given[0]} cannot be converted to that.")

    def _content(self, holder: Element, *inline: str) -> Element:
        if holder.get("sourceBase") == "component":
            raise self._refuse('sourceBase="component" is not supported. Put the file into the package.')
        return (
            self._parse(self._file(holder.get("source"))) if holder.get("source") else next(self._each(holder, *inline))
        )

    def _bind(self, element: Element, path: str) -> None:
        for binding in self._each(element, "ParameterBindings", "ParameterBinding"):
            entries: dict[str, list[Element]] = {}
            for mapping in self._each(binding, "ParameterMapping"):
                for entry in self._each(self._content(mapping, "ParameterMapping"), "MappingEntry"):
                    entries.setdefault(entry.attrib["source"], []).append(entry)
            for parameter in self._each(
                self._content(binding, "ParameterValues", "ParameterSet"), "Parameters", "Parameter"
            ):
                name = binding.get("prefix", "") + parameter.attrib["name"]
                for entry in entries.get(name, [None]):
                    self._set(
                        f"{path}.{name if entry is None else entry.attrib['target']}".lstrip("."), parameter[0], entry
                    )

    def _set(self, name: str, typed: Element, entry: Element | None) -> None:
        owner = next((path for path in sorted(self._fmus, key=len, reverse=True) if name.startswith(f"{path}.")), None)
        fed = [
            end
            for end, (start, _) in self._feeds.items()
            if ".".join(start).lstrip(".") == name and start[0] not in self._fmus
        ]
        for end in fed:  # a system's connector hands its value on
            self._set(".".join(end).lstrip("."), typed, entry if entry is not None else self._feeds[end][1])
        if fed:
            return
        if owner is None or name[len(owner) + 1 :] not in self._fmus[owner][1].by_name:
            # SSP has such names ignored, so that one file can serve several systems.
            log.warning("%s: the parameter %s matches nothing, and is not used.", self.place, name)
            return
        variable, text = name[len(owner) + 1 :], typed.attrib["value"]
        readers: dict[str, Any] = {"Real": float, "Integer": int, "Boolean": _is_true}
        value = readers.get(_tag(typed), str)(text)
        if typed.get("unit") and not (entry is not None and _is_true(entry.get("suppressUnitConversion"))):
            given = (typed.get("unit"), self._unit(typed, typed.get("unit")))
            factor, offset = self._scale(given, self._unit_of((owner, variable)), name)
            value = value * factor + offset
        if entry is not None:
            (factor, offset), table = _transformation(entry)
            value = table.get(value, value) if _tag(typed) != "Real" else value * factor + offset
        self._components[self._fmus[owner][0]]["parameters"][variable] = value

    def _connection(self, end: End) -> dict[str, Any]:
        """Follows an input back through the systems' connectors, and joins the transformations on the way."""
        hops, start = list[tuple[End, Element]](), end
        while start in self._feeds and (start == end or start[0] not in self._fmus):
            hops.insert(0, (start, self._feeds[start][1]))
            start = self._feeds[start][0]
            if len(hops) > len(self._feeds):
                raise self._refuse(f"the connections to {'.'.join(end)} go round in a circle.")
        if start[0] not in self._fmus:
            return {}  # from a connector of the outermost system: the input keeps its value
        source, target = (f"{self._fmus[owner][0]}.{name}" for owner, name in (start, end))
        factor, offset, unit, links = 1.0, 0.0, self._unit_of(start), {}
        for receiver, connection in hops:
            self.place = f"{self._label(connection.getroottree().docinfo.URL)}:{connection.sourceline}"
            wanted = self._unit_of(receiver)
            converted = (
                (1.0, 0.0) if _is_true(connection.get("suppressUnitConversion")) else self._scale(unit, wanted, target)
            )
            linear, table = _transformation(connection)
            for scale, shift in (converted, linear):
                factor, offset = factor * scale, offset * scale + shift
            unit = wanted if wanted[0] else unit
            if table:
                name = f"mapping {len(self._components)}"
                keys, values = (self._numbered(side, items) for side, items in ((start, table), (end, table.values())))
                self._components[name] = {"block": "Lookup", "parameters": {"keys": keys, "values": values}}
                links[f"{name}.u"], source = source, f"{name}.y"
        return {**links, target: {"from": source, "factor": factor, "offset": offset, "convert_units": False}}

    def _numbered(self, end: End, items: Any) -> list[int]:
        names = self._fmus[end[0]][1].by_name[end[1]][0][0].items
        return [names[item] if isinstance(item, str) else int(item) for item in items]


def _transformation(element: Element) -> tuple[tuple[float, float], dict[Any, Any]]:
    """The linear part and the table of a connection or a mapping entry."""
    linear = element.find("{*}LinearTransformation")
    table = {}
    for kind, read in (("Boolean", _is_true), ("Integer", int), ("Enumeration", str)):
        for entry in element.iterfind(f"{{*}}{kind}MappingTransformation/{{*}}MapEntry"):
            table[read(entry.attrib["source"])] = read(entry.attrib["target"])
    return (1.0, 0.0) if linear is None else (float(linear.get("factor", 1)), float(linear.get("offset", 0))), table
