"""Reads an SSP package or a system structure description as the tables of a scenario."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pycosim.ssp.documents import Element, File
from pycosim.ssp.parameters import Value, bound_values
from pycosim.ssp.structure import End, Link, Node, Structure
from pycosim.ssp.transformations import Way

ANNOTATION = "pycosim.simulation"  # holds the step and the coupling settings, which SSP has no place for
OWN_SETTINGS = {"step": float, "algorithm": str, "extrapolation": int, "tolerance": float}
# In other tools' annotations, with a variable step's upper bound last.
_STEP_ATTRIBUTES = (("stepSize", "fixedStepSize", "baseStepSize"), ("maximumStepSize",))


class SystemFile(NamedTuple):
    tables: dict[str, Any]
    files: dict[str, Path]  # where those that the tables name lie
    warnings: list[str]


def read_ssp(path: Path) -> SystemFile:
    if path.suffix.lower() == ".ssp":
        root = File(path, "", str(path)).description().root()
    else:
        root = File(path, path.name, str(path)).root()
    reader = _Reader(root)
    tables = {
        "description": root.get("name"),
        "simulation": _simulation(root),
        "components": reader.components,
        "connections": reader.connections,
    }
    return SystemFile(tables, reader.files, list(dict.fromkeys(reader.warnings)))


def _simulation(root: Element) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for experiment in root.all("DefaultExperiment"):
        with experiment.reading_numbers():
            settings |= {key: float(text) for key in ("start", "stop") if (text := experiment.get(f"{key}Time"))}
    for names in reversed(_STEP_ATTRIBUTES):
        if steps := [_number(x, name) for x in root.all(".//Annotation//*") for name in names if x.get(name)]:
            settings["step"] = min(steps)
    for annotation in root.all("DefaultExperiment/Annotations/Annotation"):
        for own in annotation.all("*") if annotation.get("type") == ANNOTATION else ():
            with own.reading_numbers():
                settings |= {key: OWN_SETTINGS.get(key, str)(text) for key, text in own.xml.items()}
    return settings


def _number(element: Element, attribute: str) -> float:
    with element.reading_numbers():
        return float(element.get(attribute))


class _Reader:
    def __init__(self, root: Element) -> None:
        self.warnings: list[str] = []
        self.components: dict[str, dict[str, Any]] = {}
        self.connections: dict[str, Any] = {}
        self.files: dict[str, Path] = {}
        self._names: dict[Node, str] = {}
        self._structure = structure = Structure(root, self.warnings)
        self._values = bound_values(structure.top, self.warnings)
        for node in structure.top.walk():
            if node.file:
                self._add_component(node, node.file)
        for end in dict.fromkeys([*self._values, *structure.feeds]):
            if end.node.fmu:
                self._supply(end)
        for node in structure.top.walk():
            if node.is_system:
                self._add_outputs(node)

    def _add_component(self, node: Node, file: File) -> None:
        name = self._names[node] = _component_name(node.path)
        if name in self.components:
            raise node.element.refusal(f'two components would both be called "{name}". Rename one.')
        self.files[file.name] = file.path
        if node.fmu is None:
            self.components[name] = {"block": "Table", "parameters": {"file": file.name, "interpolation": "linear"}}
            return
        self.components[name] = {"fmu": file.name, "parameters": {}}
        wanted = node.element.get("implementation")
        if wanted == "ModelExchange":
            self.components[name]["solver"] = "adaptive"
        elif wanted == "ScheduledExecution" or (wanted == "CoSimulation" and not node.fmu.co_simulation):
            raise node.element.refusal(f"{node.path} cannot be run as {wanted}. Remove the attribute implementation.")

    def _supply(self, end: End) -> None:
        """What comes through a connection decides over a value that is bound to the variable itself."""
        route = self._structure.route_to(end)
        if route and self._varies(route[0].start):
            self._connect(route, f"{self._names[end.node]}.{end.name}")
            return
        if not (value := self._constant_at(end, route)):
            return
        own = self._values.get(end)
        if own and own.value != value.value:
            self.warnings.append(f"{own.place}: this value for {end} is not used, because a connection brings another.")
        way = Way(value.unit, self.warnings)
        way.cross(end, inwards=True)
        self._set(end, way.applied(value.value), value.place)

    def _constant_at(self, end: End, route: list[Link]) -> Value | None:
        """From the first connector on the route that has a value."""
        for position, start in enumerate([*(link.start for link in route), end]):
            if value := self._value_at(start, is_source=start != end):
                way = Way(value.unit, self.warnings)
                way.follow(route[position:])
                return Value(way.applied(value.value), way.unit, value.place)
        return None

    def _varies(self, start: End) -> bool:
        """Whether only the run can tell its value."""
        variable = start.variable
        return not start.node.is_system and not (
            variable and (variable.causality == "parameter" or variable.variability == "constant")
        )

    def _value_at(self, end: End, is_source: bool) -> Value | None:
        variable = end.variable
        if is_source and variable and end in self._structure.feeds:
            raise self._structure.feeds[end].connection.refusal(f'"{end}" takes a value, so it cannot hand one on.')
        if end not in self._values and is_source and variable and variable.start:
            way = Way(end.unit, self.warnings)
            way.cross(end, inwards=False)
            return Value(
                way.applied(variable.start[variable.elements.index(end.name)]), end.unit, end.node.element.place
            )
        return self._values.get(end)

    def _set(self, end: End, value: Any, place: str) -> None:
        variable = end.variable
        assert variable is not None
        is_as_it_was = variable.start and variable.start[variable.elements.index(end.name)] == value
        if variable.settable or (variable.causality == "structuralParameter" and not is_as_it_was):
            self.components[self._names[end.node]]["parameters"][end.name] = value
        elif not is_as_it_was:
            self.warnings.append(f"{place}: the FMU does not let {end} be set, so this value is not used.")

    def _connect(self, route: list[Link], target: str) -> Way:
        start, end = route[0].start, route[-1].end
        way = Way(start.unit, self.warnings)
        way.cross(start, inwards=False)
        way.follow(route)
        way.cross(end, inwards=True)
        source = f"{self._names[start.node]}.{start.name}"
        for table in way.tables:
            name = f"mapping {len(self.components)}"
            keys, values = (_numbered(side, items, route) for side, items in ((start, table), (end, table.values())))
            self.components[name] = {"block": "Lookup", "parameters": {"keys": keys, "values": values}}
            self.connections[f"{name}.u"] = source
            source = f"{name}.y"
        self.connections[target] = {"from": source, **way.scale._asdict(), "convert_units": False}
        return way

    def _add_outputs(self, system: Node) -> None:
        """They are recorded as the inputs of a block that has the system's name."""
        name = _component_name(system.path or system.element.get("name") or "system")
        while name in self.components:
            name += "_"
        entry = self.components[name] = {"block": "Probe", "parameters": {"ports": {}}}
        ports: dict[str, str] = {}
        for end in (end for connector in system.connectors for end in system.ends(connector)):
            route = self._structure.route_to(end)
            if end.kind not in ("output", "calculatedParameter", "local") or not route:
                continue
            if self._varies(route[0].start):
                ports[end.name] = self._connect(route, f"{name}.{end.name}").unit.name
            elif value := self._constant_at(end, route):
                source = f"constant {len(self.components)}"
                self.components[source] = {"block": "Constant", "parameters": {"value": value.value}}
                self.connections[f"{name}.{end.name}"] = f"{source}.y"
                ports[end.name] = value.unit.name
        entry["parameters"] = {"ports": ports}
        if not ports:
            del self.components[name]


def _component_name(path: str) -> str:
    return re.sub(r"[^\w -]", "_", path if path[:1].isalpha() else f"_{path}")


def _numbered(end: End, items: Iterable[Any], route: list[Link]) -> list[int]:
    """An enumeration's items by their numbers in the FMU. A system's connector keeps those of its source."""
    variable = end.variable or route[0].start.variable
    numbers = variable.items if variable else {}
    if missing := [item for item in items if isinstance(item, str) and item not in numbers]:
        raise route[-1].connection.refusal(f'"{end}" has no item {missing[0]}.')
    return [numbers[item] if isinstance(item, str) else int(item) for item in items]
