"""The hierarchy of a system structure description, and its connections as links between scalars."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pycosim.fmi.archive import open_fmu
from pycosim.fmi.description import Description, Variable
from pycosim.ssp.documents import Element, File
from pycosim.support.errors import unknown
from pycosim.support.units import NamedUnit

_FMU = "application/x-fmu-sharedlibrary"
_TABLES = ("application/table", "text/csv")
_DESCRIPTION = "application/x-ssp-definition"
_PACKAGE = "application/x-ssp-package"
_TYPES_BY_SUFFIX = {".ssd": _DESCRIPTION, ".ssp": _PACKAGE, ".csv": _TABLES[0]}
_TAKES = ("input", "parameter", "structuralParameter")  # from outside an element
_GIVES = ("output", "calculatedParameter", "constant", "local")
_DEEPEST = 50
_MOST_NODES = 100_000
_MOST_ELEMENTS = 1_000_000  # of one connector


@dataclass(eq=False)
class Node:
    """A system, an FMU or a table. `path` is its hierarchical name, which is empty for the outermost system."""

    path: str
    element: Element
    file: File | None = None
    fmu: Description | None = None
    columns: dict[str, str] | None = None  # of a table, with their units
    children: dict[str, Node] = field(default_factory=dict)
    connectors: dict[str, Element] = field(default_factory=dict)
    bindings: list[tuple[Element, File | None]] = field(default_factory=list)  # each with its component's source

    @property
    def is_system(self) -> bool:
        return self.fmu is None and self.columns is None

    def walk(self) -> Iterator[Node]:
        """Inner ones first."""
        for child in self.children.values():
            yield from child.walk()
        yield self

    def shape_of(self, name: str) -> tuple[int, ...]:
        if self.fmu:
            scalars = self.fmu.by_name[name]
            return scalars[0][0].size if scalars[0][0].name == name else (len(scalars),)
        dimensions = self.connectors[name].all("Dimension") if name in self.connectors else []
        for dimension in dimensions:
            if not dimension.get("size").isdigit():
                raise dimension.refusal(f"the array {name} needs a size that is a number.")
        shape = tuple(int(dimension.get("size")) for dimension in dimensions)
        if math.prod(shape) > _MOST_ELEMENTS:
            raise dimensions[0].refusal(f"the array {name} is too large; the limit is {_MOST_ELEMENTS:,} elements.")
        return shape

    def ends(self, name: str) -> list[End]:
        """The scalars of a variable or a connector; none if there is no such."""
        if self.fmu:
            return [
                End(self, name if name in self.connectors else x.name, x.elements[i])
                for x, i in self.fmu.by_name.get(name, ())
            ]
        if name not in (self.connectors if self.columns is None else self.columns):
            return []
        indices = itertools.product(*(range(1, length + 1) for length in self.shape_of(name)))
        return [End(self, name, f"{name}[{','.join(map(str, index))}]" if index else name) for index in indices]


@dataclass(frozen=True)
class End:
    """One scalar of a connector or of an FMU's variable."""

    node: Node
    connector: str = field(compare=False)
    name: str

    @property
    def variable(self) -> Variable | None:
        return self.node.fmu.by_name[self.name][0][0] if self.node.fmu else None

    @property
    def kind(self) -> str:
        if self.node.is_system:
            return self.node.connectors[self.connector].get("kind")
        return self.variable.causality if self.variable else "output"

    @property
    def own_unit(self) -> NamedUnit:
        """That of the FMU's variable or of the table's column."""
        if self.node.fmu and self.variable:
            return self.node.fmu.unit_of(self.variable)
        written = (self.node.columns or {}).get(self.name)
        return NamedUnit.of(written) if written else NamedUnit()

    @property
    def unit(self) -> NamedUnit:
        """The connector's, or else its own."""
        connector, own = self.node.connectors.get(self.connector), self.own_unit
        unit = next((x.unit() for x in connector.all("*") if x.get("unit")), own) if connector else own
        if own.meaning and own.meaning.is_difference:
            unit = unit.as_difference()
        return own if unit.name == own.name and own.meaning else unit

    def __str__(self) -> str:
        return f"{self.node.path}.{self.name}".lstrip(".")


class Link(NamedTuple):
    start: End
    end: End
    connection: Element


class Structure:
    """`top` is the outermost system, and `feeds` has the link into each scalar that has one."""

    def __init__(self, root: Element, warnings: list[str]) -> None:
        self._warnings = warnings
        self._count = 0
        self.feeds: dict[End, Link] = {}
        self.top = self._system(root.one("System"), "", 0)

    def route_to(self, end: End) -> list[Link]:
        """From where its value arises, through the systems' connectors."""
        route: list[Link] = []
        while end in self.feeds and (not route or end.node.is_system):
            route.append(self.feeds[end])
            end = route[-1].start
            if len(route) > len(self.feeds):
                raise route[0].connection.refusal(f"the connections to {route[0].end} go round in a circle.")
        return route[::-1]

    def _system(self, element: Element, path: str, depth: int) -> Node:
        self._count += 1
        if depth > _DEEPEST or self._count > _MOST_NODES:
            raise element.refusal("this system holds itself, or is nested too deeply.")
        system = _node(path, element)
        for inner in element.all("Elements/*"):
            name = inner.required("name")
            if name in system.children:
                raise inner.refusal(f'two elements are called "{name}". Rename one.')
            read = self._system if inner.tag == "System" else self._component
            system.children[name] = read(inner, f"{path}.{name}".lstrip("."), depth + 1)
        for connection in element.all("Connections/Connection"):
            self._connect(system, connection)
        return system

    def _component(self, element: Element, path: str, depth: int) -> Node:
        written = element.get("source")
        suffix = "." + written.partition("#")[0].rpartition(".")[2].lower()
        kind = element.get("type").partition(";")[0] or _TYPES_BY_SUFFIX.get(suffix, _FMU)
        if element.tag != "Component" or kind not in (_FMU, _DESCRIPTION, _PACKAGE, *_TABLES):
            raise element.refusal(
                f"{path} is a {element.get('type') or element.tag}. Only FMUs, tables and systems can be run."
            )
        if kind in (_DESCRIPTION, _PACKAGE) or written.startswith("#"):
            inner = _referenced_system(element, kind)
            node = self._system(inner, path, depth)
            self._compare_connectors(element, node)
            node.bindings += [(x, inner.file) for x in element.all("ParameterBindings/ParameterBinding")]
            return node
        node = _node(path, element, element.source())
        assert node.file is not None
        if kind == _FMU:
            fmu = open_fmu(node.file.path)
            node.fmu = fmu.description
        else:
            from pycosim.measurements.reader import read_quietly

            node.columns = read_quietly(node.file.path, None, None, None, None, None).units
        return node

    def _compare_connectors(self, component: Element, system: Node) -> None:
        """A component that stands for a system has that system's connectors, whatever it declares."""
        for connector in component.all("Connectors/Connector"):
            for end in system.ends(connector.required("name"))[:1]:
                declared = next((x.get("unit") for x in connector.all("*") if x.get("unit")), "")
                if declared and not end.unit.name:
                    system.connectors[end.connector] = connector
                elif declared and declared != end.unit.name:
                    raise connector.refusal(
                        f'"{end}" is in {declared} here, but in {end.unit.name} in the system that it refers to. '
                        "Make them agree."
                    )

    def _connect(self, system: Node, connection: Element) -> None:
        starts, ends = (self._side(system, connection, side) for side in ("start", "end"))
        if len(starts) != len(ends):
            raise connection.refusal(f"this joins {len(starts)} value(s) to {len(ends)}.")
        for start, end in zip(starts, ends):
            # The standard lets a connection be written either way round.
            forward = _direction(end, system) - _direction(start, system)
            if forward < 0:
                start, end = end, start
            elif not forward and _direction(end, system):
                both = "take" if _direction(end, system) > 0 else "give"
                if both == "give" or start.kind != "parameter":
                    raise connection.refusal(f'"{start}" and "{end}" both {both} a value, so they cannot be connected.')
            if end in self.feeds:
                raise connection.refusal(f'the input "{end}" is fed twice.')
            self.feeds[end] = Link(start, end, connection)

    def _side(self, system: Node, connection: Element, side: str) -> list[End]:
        owner, name = connection.get(f"{side}Element"), connection.required(f"{side}Connector")
        if owner and owner not in system.children:
            raise connection.refusal(unknown(owner, "element", system.children, system.element.get("name")))
        node = system.children[owner] if owner else system
        ends = node.ends(name)
        if not ends:
            ports = [x.name for x in node.fmu.variables if x.causality in ("input", "output")] if node.fmu else []
            known = ports or node.columns or node.connectors
            raise connection.refusal(unknown(name, "connector", known, prefix=f"{node.path}.".lstrip(".")))
        if not (indices := connection.get(f"{side}Indices").split()):
            return ends
        return self._indexed(ends, node.shape_of(name), indices, connection)

    def _indexed(self, ends: list[End], shape: tuple[int, ...], indices: list[str], connection: Element) -> list[End]:
        """SSP does not say where indices start, so they count from 0 unless the file shows otherwise."""
        written = connection.top().xml.xpath("//@startIndices | //@endIndices")
        has_zero = any(re.search(r"\b0+\b", text) for text in written)
        if not has_zero:
            warning = (
                f"{connection.file.label}: SSP does not say whether indices start at 0 or 1. They are counted from 0."
            )
            self._warnings += [warning] * (warning not in self._warnings)
        if len(indices) > len(shape) or not all(i.isdigit() and int(i) < n for i, n in zip(indices, shape)):
            raise connection.refusal(
                f"{ends[0].connector} has the size {list(shape)}, so it has no element {' '.join(indices)}. "
                "Count from 0."
            )
        for index, length in zip(map(int, indices), shape):
            size = len(ends) // length
            ends = ends[index * size : (index + 1) * size]
        return ends


def _node(path: str, element: Element, file: File | None = None) -> Node:
    connectors = {x.required("name"): x for x in element.all("Connectors/Connector")}
    bindings = [(x, file) for x in element.all("ParameterBindings/ParameterBinding")]
    return Node(path, element, file, connectors=connectors, bindings=bindings)


def _referenced_system(component: Element, kind: str) -> Element:
    path, _, fragment = component.get("source").partition("#")
    if path:
        file = component.source()
        return (file.description(fragment) if kind == _PACKAGE else file).root().one("System")
    for system in component.top().all(".//System"):
        if system.get("id") == fragment:
            return system
    raise component.refusal(f'no system in this file has the id "{fragment}".')


def _direction(end: End, inside: Node) -> int:
    """1 if it takes a value from a connection in that system, -1 if it gives one, and 0 if it may do either."""
    from_outside = 1 if end.kind in _TAKES else -1 if end.kind in _GIVES else 0
    return -from_outside if end.node is inside else from_outside
