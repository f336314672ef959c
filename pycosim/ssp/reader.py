"""Reads an SSP package or a system structure description as the tables of a scenario."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pycosim.ssp.documents import SspFile, XmlElement
from pycosim.ssp.parameters import BoundValue, bound_values
from pycosim.ssp.structure import Endpoint, Link, Node, Structure
from pycosim.ssp.transformations import ValueTransform

ANNOTATION = "pycosim.simulation"  # holds the step and the coupling settings, which SSP has no place for
OWN_SETTINGS = {"step": float, "algorithm": str, "extrapolation": int, "tolerance": float}
# Other tools' annotations give the step under these names.
_FIXED_STEP_ATTRIBUTES = ("stepSize", "fixedStepSize", "baseStepSize")
_VARIABLE_STEP_ATTRIBUTES = ("maximumStepSize",)


class SystemFile(NamedTuple):
    """An SSP system, as the tables that a scenario file would have."""

    tables: dict[str, Any]
    files: dict[str, Path]  # the real path of each file that the tables name
    warnings: list[str]


def read_ssp(path: Path) -> SystemFile:
    """Reads an .ssp package or an .ssd file."""
    if path.suffix.lower() == ".ssp":
        root = SspFile(path, "", str(path)).description().root()
    else:
        root = SspFile(path, path.name, str(path)).root()
    reader = _TableBuilder(root)
    tables = {
        "description": root.get("name"),
        "simulation": _simulation(root),
        "components": reader.components,
        "connections": reader.connections,
    }
    return SystemFile(tables, reader.files, list(dict.fromkeys(reader.warnings)))


def _simulation(root: XmlElement) -> dict[str, Any]:
    """The [simulation] table. Our own annotation overrides those of other tools."""
    settings: dict[str, Any] = {}
    for experiment in root.all("DefaultExperiment"):
        for key in ("start", "stop"):
            if experiment.get(f"{key}Time"):
                settings[key] = _number(experiment, f"{key}Time")
    variable_steps = _annotated_numbers(root, _VARIABLE_STEP_ATTRIBUTES)
    fixed_steps = _annotated_numbers(root, _FIXED_STEP_ATTRIBUTES)
    if steps := fixed_steps or variable_steps:
        settings["step"] = min(steps)
    for annotation in root.all("DefaultExperiment/Annotations/Annotation"):
        if annotation.get("type") != ANNOTATION:
            continue
        for own in annotation.all("*"):
            with own.reading_numbers():
                settings |= {key: OWN_SETTINGS.get(key, str)(text) for key, text in own.xml.items()}
    return settings


def _annotated_numbers(root: XmlElement, attributes: Sequence[str]) -> list[float]:
    """The values of these attributes, in any annotation."""
    elements = root.all(".//Annotation//*")
    return [_number(element, name) for element in elements for name in attributes if element.get(name)]


def _number(element: XmlElement, attribute: str) -> float:
    with element.reading_numbers():
        return float(element.get(attribute))


class _TableBuilder:
    """Flattens a system's hierarchy into a scenario's [components] and [connections].

    Each route from an output to an input becomes one connection, with all its transformations joined. A route that
    brings a constant becomes a parameter value instead.
    """

    def __init__(self, root: XmlElement) -> None:
        self.warnings: list[str] = []
        self.components: dict[str, dict[str, Any]] = {}
        self.connections: dict[str, Any] = {}
        self.files: dict[str, Path] = {}
        self._names: dict[Node, str] = {}
        structure = Structure(root, self.warnings)
        self._structure = structure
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

    def _add_component(self, node: Node, file: SspFile) -> None:
        name = _component_name(node.path)
        self._names[node] = name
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

    def _supply(self, end: Endpoint) -> None:
        """Gives an FMU's variable its connection or its value. A connection overrides a value bound to the variable."""
        route = self._structure.route_to(end)
        if route and self._varies_during_run(route[0].start):
            self._connect(route, f"{self._names[end.node]}.{end.name}")
            return
        if not (value := self._constant_at(end, route)):
            return
        own = self._values.get(end)
        if own and own.value != value.value:
            self.warnings.append(f"{own.place}: this value for {end} is not used, because a connection brings another.")
        transform = ValueTransform(value.unit, self.warnings)
        transform.cross_connector(end, inwards=True)
        self._set(end, transform.applied(value.value), value.place)

    def _constant_at(self, end: Endpoint, route: list[Link]) -> BoundValue | None:
        """The value that reaches `end` from the first connector on the route that has one."""
        for position, start in enumerate([*(link.start for link in route), end]):
            if value := self._value_at(start, is_source=start != end):
                transform = ValueTransform(value.unit, self.warnings)
                transform.follow(route[position:])
                return BoundValue(transform.applied(value.value), transform.unit, value.place)
        return None

    def _varies_during_run(self, start: Endpoint) -> bool:
        if start.node.is_system:
            return False
        variable = start.variable
        if variable is None:  # It is a table's column.
            return True
        return variable.causality != "parameter" and variable.variability != "constant"

    def _value_at(self, end: Endpoint, is_source: bool) -> BoundValue | None:
        """The value that is bound to an endpoint. An FMU's variable that feeds another may give its start value."""
        variable = end.variable
        if is_source and variable and end in self._structure.feeds:
            raise self._structure.feeds[end].connection.refusal(f'"{end}" takes a value, so it cannot hand one on.')
        if end not in self._values and is_source and variable and variable.start:
            transform = ValueTransform(end.unit, self.warnings)
            transform.cross_connector(end, inwards=False)
            start_value = variable.start[variable.elements.index(end.name)]
            return BoundValue(transform.applied(start_value), end.unit, end.node.element.place)
        return self._values.get(end)

    def _set(self, end: Endpoint, value: Any, place: str) -> None:
        variable = end.variable
        assert variable is not None
        is_as_it_was = variable.start and variable.start[variable.elements.index(end.name)] == value
        if variable.settable or (variable.causality == "structuralParameter" and not is_as_it_was):
            self.components[self._names[end.node]]["parameters"][end.name] = value
        elif not is_as_it_was:
            self.warnings.append(f"{place}: the FMU does not let {end} be set, so this value is not used.")

    def _connect(self, route: list[Link], target: str) -> ValueTransform:
        """Adds the connection for a route, with a Lookup block for each mapping table on it."""
        start = route[0].start
        end = route[-1].end
        transform = ValueTransform(start.unit, self.warnings)
        transform.cross_connector(start, inwards=False)
        transform.follow(route)
        transform.cross_connector(end, inwards=True)
        source = f"{self._names[start.node]}.{start.name}"
        for table in transform.tables:
            name = f"mapping {len(self.components)}"
            keys = _numbered(start, table.keys(), route)
            values = _numbered(end, table.values(), route)
            self.components[name] = {"block": "Lookup", "parameters": {"keys": keys, "values": values}}
            self.connections[f"{name}.u"] = source
            source = f"{name}.y"
        self.connections[target] = {"from": source, **transform.scale._asdict(), "convert_units": False}
        return transform

    def _add_outputs(self, system: Node) -> None:
        """Adds a Probe with the system's name, whose inputs record the system's outputs."""
        name = _component_name(system.path or system.element.get("name") or "system")
        while name in self.components:
            name += "_"
        ports: dict[str, str] = {}  # The loop below fills this in.
        self.components[name] = {"block": "Probe", "parameters": {"ports": ports}}
        for end in (end for connector in system.connectors for end in system.ends(connector)):
            route = self._structure.route_to(end)
            if end.kind not in ("output", "calculatedParameter", "local") or not route:
                continue
            if self._varies_during_run(route[0].start):
                ports[end.name] = self._connect(route, f"{name}.{end.name}").unit.name
            elif value := self._constant_at(end, route):
                source = f"constant {len(self.components)}"
                self.components[source] = {"block": "Constant", "parameters": {"value": value.value}}
                self.connections[f"{name}.{end.name}"] = f"{source}.y"
                ports[end.name] = value.unit.name
        if not ports:
            del self.components[name]


def _component_name(path: str) -> str:
    return re.sub(r"[^\w -]", "_", path if path[:1].isalpha() else f"_{path}")


def _numbered(end: Endpoint, items: Iterable[Any], route: list[Link]) -> list[int]:
    """Replaces an enumeration's items by their numbers in the FMU. A system's connector uses those of its source."""
    variable = end.variable or route[0].start.variable
    numbers = variable.items if variable else {}
    if missing := [item for item in items if isinstance(item, str) and item not in numbers]:
        raise route[-1].connection.refusal(f'"{end}" has no item {missing[0]}.')
    return [numbers[item] if isinstance(item, str) else int(item) for item in items]
