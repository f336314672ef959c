"""The hierarchy of a system structure description, and its connections as links between scalars."""

from __future__ import annotations

import enum
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pycosim.fmi.archive import open_fmu
from pycosim.fmi.description import Description, Variable
from pycosim.ssp.documents import SspFile, XmlElement
from pycosim.support.errors import unknown
from pycosim.support.names import element_names
from pycosim.support.units import NamedUnit

_FMU = "application/x-fmu-sharedlibrary"
_TABLES = ("application/table", "text/csv")
_DESCRIPTION = "application/x-ssp-definition"
_PACKAGE = "application/x-ssp-package"
_TYPES_BY_SUFFIX = {".ssd": _DESCRIPTION, ".ssp": _PACKAGE, ".csv": _TABLES[0]}
# The kinds of connector that take a value from outside their element, and those that give one.
_TAKING_KINDS = ("input", "parameter", "structuralParameter")
_GIVING_KINDS = ("output", "calculatedParameter", "constant", "local")
_DEEPEST = 50
_MOST_NODES = 100_000
_MOST_ELEMENTS = 1_000_000  # of one connector


class _Direction(enum.IntEnum):
    """What an endpoint does with a connection's value. The value flows towards the greater."""

    GIVES = -1
    EITHER = 0
    TAKES = 1


class ParameterBinding(NamedTuple):
    element: XmlElement
    component_source: SspFile | None  # to which the binding's own source may be relative


@dataclass(eq=False)
class Node:
    """A system, an FMU or a table. `path` is its hierarchical name, which is empty for the outermost system."""

    path: str
    element: XmlElement
    file: SspFile | None = None
    fmu: Description | None = None
    columns: dict[str, str] | None = None  # a table's columns, with their units
    children: dict[str, Node] = field(default_factory=dict)
    connectors: dict[str, XmlElement] = field(default_factory=dict)
    bindings: list[ParameterBinding] = field(default_factory=list)

    @property
    def is_system(self) -> bool:
        return self.fmu is None and self.columns is None

    def walk(self) -> Iterator[Node]:
        """Yields all nodes below this one, and then this one."""
        for child in self.children.values():
            yield from child.walk()
        yield self

    def shape_of(self, name: str) -> tuple[int, ...]:
        if self.fmu:
            scalars = self.fmu.by_name[name]
            variable = scalars[0].variable
            return variable.size if variable.name == name else (len(scalars),)
        dimensions = self.connectors[name].all("Dimension") if name in self.connectors else []
        for dimension in dimensions:
            if not dimension.get("size").isdigit():
                raise dimension.refusal(f"the array {name} needs a size that is a number.")
        shape = tuple(int(dimension.get("size")) for dimension in dimensions)
        if math.prod(shape) > _MOST_ELEMENTS:
            raise dimensions[0].refusal(f"the array {name} is too large; the limit is {_MOST_ELEMENTS:,} elements.")
        return shape

    def ends(self, name: str) -> list[Endpoint]:
        """The scalars of a variable or a connector. The list is empty if there is none of this name."""
        if self.fmu:
            return [
                Endpoint(self, name if name in self.connectors else variable.name, variable.elements[position])
                for variable, position in self.fmu.by_name.get(name, ())
            ]
        known = self.connectors if self.columns is None else self.columns
        if name not in known:
            return []
        return [Endpoint(self, name, element) for element in element_names(name, self.shape_of(name))]


@dataclass(frozen=True)
class Endpoint:
    """One scalar of a connector or of an FMU's variable."""

    node: Node
    connector: str = field(compare=False)
    name: str

    @property
    def variable(self) -> Variable | None:
        return self.node.fmu.by_name[self.name][0].variable if self.node.fmu else None

    @property
    def kind(self) -> str:
        if self.node.is_system:
            return self.node.connectors[self.connector].get("kind")
        return self.variable.causality if self.variable else "output"

    @property
    def own_unit(self) -> NamedUnit:
        """The unit of the FMU's variable, or of the table's column."""
        if self.node.fmu and self.variable:
            return self.node.fmu.unit_of(self.variable)
        written = (self.node.columns or {}).get(self.name)
        return NamedUnit.of(written) if written else NamedUnit()

    @property
    def unit(self) -> NamedUnit:
        """The connector's unit if it declares one, and otherwise `own_unit`."""
        own = self.own_unit
        connector = self.node.connectors.get(self.connector)
        typed = _type_with_unit(connector) if connector else None
        unit = typed.unit() if typed else own
        if own.meaning and own.meaning.is_difference:
            unit = unit.as_difference()
        return own if unit.name == own.name and own.meaning else unit

    def __str__(self) -> str:
        return f"{self.node.path}.{self.name}".lstrip(".")


class Link(NamedTuple):
    """One scalar of a connection, in the direction in which its value flows."""

    start: Endpoint
    end: Endpoint
    connection: XmlElement


class Structure:
    """The tree of a system's nodes, with its connections checked and resolved.

    `top` is the outermost system. `feeds` has the link into each endpoint that has one, and no endpoint has two.
    """

    def __init__(self, root: XmlElement, warnings: list[str]) -> None:
        self._warnings = warnings
        self._n_systems = 0
        self.feeds: dict[Endpoint, Link] = {}
        self.top = self._system(root.one("System"), "", 0)

    def route_to(self, end: Endpoint) -> list[Link]:
        """The links that bring an endpoint its value, from where that arises and through the systems' connectors."""
        route: list[Link] = []
        while end in self.feeds and (not route or end.node.is_system):
            route.append(self.feeds[end])
            end = route[-1].start
            if len(route) > len(self.feeds):
                raise route[0].connection.refusal(f"the connections to {route[0].end} go round in a circle.")
        return route[::-1]

    def _system(self, element: XmlElement, path: str, depth: int) -> Node:
        self._n_systems += 1
        if depth > _DEEPEST or self._n_systems > _MOST_NODES:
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

    def _component(self, element: XmlElement, path: str, depth: int) -> Node:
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
            node.bindings += _bindings_of(element, inner.file)
            return node
        node = _node(path, element, element.source())
        assert node.file is not None
        if kind == _FMU:
            node.fmu = open_fmu(node.file.path).description
        else:
            from pycosim.measurements.reader import read_quietly

            node.columns = read_quietly(node.file.path, None, None, None, None, None).units
        return node

    def _compare_connectors(self, component: XmlElement, system: Node) -> None:
        """A component that stands for a system has that system's connectors, whatever it declares."""
        for connector in component.all("Connectors/Connector"):
            ends = system.ends(connector.required("name"))
            typed = _type_with_unit(connector)
            if not ends or not typed:
                continue
            end = ends[0]
            declared = typed.get("unit")
            if not end.unit.name:
                system.connectors[end.connector] = connector
            elif declared != end.unit.name:
                raise connector.refusal(
                    f'"{end}" is in {declared} here, but in {end.unit.name} in the system that it refers to. '
                    "Make them agree."
                )

    def _connect(self, system: Node, connection: XmlElement) -> None:
        starts = self._side(system, connection, "start")
        ends = self._side(system, connection, "end")
        if len(starts) != len(ends):
            raise connection.refusal(f"this joins {len(starts)} value(s) to {len(ends)}.")
        for start, end in zip(starts, ends):
            link = _directed_link(start, end, connection, system)
            if link.end in self.feeds:
                raise connection.refusal(f'the input "{link.end}" is fed twice.')
            self.feeds[link.end] = link

    def _side(self, system: Node, connection: XmlElement, side: str) -> list[Endpoint]:
        """The endpoints at the "start" or the "end" of a connection."""
        owner = connection.get(f"{side}Element")
        name = connection.required(f"{side}Connector")
        if owner and owner not in system.children:
            raise connection.refusal(unknown(owner, "element", system.children, system.element.get("name")))
        node = system.children[owner] if owner else system
        ends = node.ends(name)
        if not ends:
            variables = node.fmu.variables if node.fmu else []
            ports = [variable.name for variable in variables if variable.causality in ("input", "output")]
            known = ports or node.columns or node.connectors
            raise connection.refusal(unknown(name, "connector", known, prefix=f"{node.path}.".lstrip(".")))
        indices = connection.get(f"{side}Indices").split()
        return self._indexed(ends, node.shape_of(name), indices, connection) if indices else ends

    def _indexed(
        self, ends: list[Endpoint], shape: tuple[int, ...], indices: list[str], connection: XmlElement
    ) -> list[Endpoint]:
        """Picks the elements of an array that the indices name.

        SSP does not say where indices start. They count from 0 here, with a warning unless the file uses a 0.
        """
        written = connection.top().xml.xpath("//@startIndices | //@endIndices")
        has_zero = any(re.search(r"\b0+\b", text) for text in written)
        warning = f"{connection.file.label}: SSP does not say whether indices start at 0 or 1. They are counted from 0."
        if not has_zero and warning not in self._warnings:
            self._warnings.append(warning)
        are_in_range = all(index.isdigit() and int(index) < length for index, length in zip(indices, shape))
        if len(indices) > len(shape) or not are_in_range:
            raise connection.refusal(
                f"{ends[0].connector} has the size {list(shape)}, so it has no element {' '.join(indices)}. "
                "Count from 0."
            )
        for index, length in zip(map(int, indices), shape):
            size = len(ends) // length
            ends = ends[index * size : (index + 1) * size]
        return ends


def _node(path: str, element: XmlElement, file: SspFile | None = None) -> Node:
    connectors = {connector.required("name"): connector for connector in element.all("Connectors/Connector")}
    return Node(path, element, file, connectors=connectors, bindings=_bindings_of(element, file))


def _bindings_of(element: XmlElement, source: SspFile | None) -> list[ParameterBinding]:
    return [ParameterBinding(binding, source) for binding in element.all("ParameterBindings/ParameterBinding")]


def _type_with_unit(connector: XmlElement) -> XmlElement | None:
    """The connector's type element, such as Real, if it declares a unit."""
    return next((child for child in connector.all("*") if child.get("unit")), None)


def _referenced_system(component: XmlElement, kind: str) -> XmlElement:
    """The system that a component stands for: in another file or package, or by its id in this file."""
    path, _, fragment = component.get("source").partition("#")
    if path:
        file = component.source()
        return (file.description(fragment) if kind == _PACKAGE else file).root().one("System")
    for system in component.top().all(".//System"):
        if system.get("id") == fragment:
            return system
    raise component.refusal(f'no system in this file has the id "{fragment}".')


def _directed_link(start: Endpoint, end: Endpoint, connection: XmlElement, system: Node) -> Link:
    """The standard lets a connection be written either way round, so the endpoints' kinds decide."""
    of_start = _direction(start, system)
    of_end = _direction(end, system)
    if of_start > of_end:
        return Link(end, start, connection)
    if of_start == of_end == _Direction.GIVES:
        raise connection.refusal(f'"{start}" and "{end}" both give a value, so they cannot be connected.')
    if of_start == of_end == _Direction.TAKES and start.kind != "parameter":  # A parameter can hand its value on.
        raise connection.refusal(f'"{start}" and "{end}" both take a value, so they cannot be connected.')
    return Link(start, end, connection)


def _direction(end: Endpoint, system: Node) -> _Direction:
    """The endpoint's role in a connection of this system. The system's own connectors are seen from inside."""
    is_own = end.node is system
    if end.kind in _TAKING_KINDS:
        return _Direction.GIVES if is_own else _Direction.TAKES
    if end.kind in _GIVING_KINDS:
        return _Direction.TAKES if is_own else _Direction.GIVES
    return _Direction.EITHER
