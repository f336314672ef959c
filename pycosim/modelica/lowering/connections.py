"""Turns connect() into equations, by chapter 9 of the Modelica specification."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from pycosim.modelica import values
from pycosim.modelica.dae import Equation, FlatVariable
from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance, Scope
from pycosim.modelica.flattening.tree import present_components
from pycosim.modelica.lowering.buses import BusLowering
from pycosim.modelica.lowering.references import AbsentComponent, ElementChoice
from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Scalar, Text, Value
from pycosim.support.errors import listing


class ConnectorEnd(NamedTuple):
    """A variable of a connector. It `is_outside` in the class that declares the connector, and else inside."""

    variable: FlatVariable
    is_outside: bool


@dataclass(eq=False)
class ConnectionSet:
    """The variables that are connected to each other, and the place of one of their connects."""

    ends: list[ConnectorEnd]
    place: str


class _ConnectClause(NamedTuple):
    """A connect, with the context that it stands in."""

    clause: nodes.Connect
    scope: Scope
    indices: dict[str, Value]


class ConnectionLowering(BusLowering):
    """Collects the connects, and owns the connection sets. Each connected end is in exactly one set."""

    def __init__(self, roots: Mapping[str, Class], place: str) -> None:
        super().__init__(roots, place)
        self._connect_clauses: list[_ConnectClause] = []
        self.connection_sets: dict[ConnectorEnd, ConnectionSet] = {}
        self.connect_counts: Counter[object] = Counter()
        self.are_joined = False

    def note_connect(self, clause: nodes.Connect) -> None:
        self._connect_clauses.append(_ConnectClause(clause, self.scope, self.indices))

    def _each_connect(self) -> Iterator[tuple[nodes.Reference, nodes.Reference]]:
        """Yields the two ends of each connect, with that connect's context in force."""
        for connect in self._connect_clauses:
            with self.context(place=connect.clause.place, scope=connect.scope, indices=connect.indices):
                yield connect.clause.ends

    def join_connectors(self) -> None:
        """Builds the connection sets from all the connects that were noted."""
        self._expand_buses()
        for first, second in self._each_connect():
            first_target = self.connector_named(first)
            second_target = self.connector_named(second)
            if first_target is not None and second_target is not None:
                self.connect_counts.update(values.leaves([first_target, second_target]))
                self._join(first_target, second_target, self._is_outside(first), self._is_outside(second))
        self.are_joined = True

    def _expand_buses(self) -> None:
        """Repeats until no signal is added, because a new signal has to reach every bus that is connected."""
        while True:
            added = 0
            for first, second in self._each_connect():
                added += self.expand_bus(first, second) + self.expand_bus(second, first)
            if not added:
                return

    def connector_named(self, reference: nodes.Reference) -> Value:
        """Returns the target of one end of a connect, or None if it is conditional and removed."""
        try:
            target = self.referenced(reference)
        except AbsentComponent:
            return None
        for item in values.leaves(target):
            if isinstance(item, ElementChoice):
                raise InvalidModel(f"a subscript of {reference} is out of range, or is no parameter. Correct it")
            if not _is_in_connector(self.component_of(item)):
                raise InvalidModel(f"{reference} is not a connector. Connect ports, or write an equation")
        return target

    def _is_outside(self, reference: nodes.Reference) -> bool:
        first = self.scope.first_of(reference)
        return isinstance(first, ComponentInstance) and first.type.kind == "connector"

    def _join(self, first: Value, second: Value, first_is_outside: bool, second_is_outside: bool) -> None:
        """Joins two connectors, or arrays of them, variable by variable."""
        if isinstance(first, list) or isinstance(second, list):
            values.require_same_size(first, second, "the ends of this connect")
            for first_element, second_element in zip(first, second):
                self._join(first_element, second_element, first_is_outside, second_is_outside)
        elif isinstance(first, ClassInstance) and isinstance(second, ClassInstance):
            first_members = {x.declaration.name: x.elements for x in present_components(first)}
            second_members = {x.declaration.name: x.elements for x in present_components(second)}
            if first_members.keys() != second_members.keys():
                raise InvalidModel(
                    f"{first.name} and {second.name} have different variables. Connect connectors of one kind"
                )
            for name in first_members:
                self._join(first_members[name], second_members[name], first_is_outside, second_is_outside)
        else:
            self._join_variables(ConnectorEnd(first, first_is_outside), ConnectorEnd(second, second_is_outside))

    def connector_prefix_of(self, variable: FlatVariable) -> str:
        return self.component_of_variable(variable).connector_prefix

    def _variability_of(self, variable: FlatVariable) -> str:
        variability = self.component_of_variable(variable).variability
        return variability if variability in ("parameter", "constant") else "variable"

    def _is_source(self, end: ConnectorEnd) -> bool:
        """The source of a signal is an inside output, or an outside input that is not protected."""
        component = self.component_of_variable(end.variable)
        if not end.is_outside:
            return component.causality == "output"
        owner = component.owner
        is_in_protected_connector = owner is not None and owner.is_protected and owner.type.kind == "connector"
        return component.causality == "input" and not component.is_protected and not is_in_protected_connector

    def _require_one_source(self, connection_set: ConnectionSet) -> None:
        place = connection_set.place
        ends = [end for end in connection_set.ends if not self.is_on_bus(end.variable)]
        sources = [end.variable.name for end in ends if self._is_source(end)]
        if len(sources) > 1:
            raise InvalidModel(f"{listing(sources)} are connected, but each gives a value. Keep one", place)
        are_causal = [bool(self.component_of_variable(end.variable).causality) for end in ends]
        if any(are_causal) and not all(are_causal):
            names = listing(end.variable.name for end in ends)
            raise InvalidModel(f"only some of {names} are inputs or outputs. Connect connectors of one kind", place)

    def _join_variables(self, first_end: ConnectorEnd, second_end: ConnectorEnd) -> None:
        first = first_end.variable
        second = second_end.variable
        if not self._are_alike(first, second):
            raise InvalidModel(
                f"{first.name} and {second.name} differ in type or prefix. Connect connectors of one kind"
            )
        if self._variability_of(first) == "variable":
            self._merge(self._connection_set_of(first_end), self._connection_set_of(second_end))
        else:  # Connected parameters and constants give no equation, but must be equal.
            differ = self.read(first) != self.read(second)
            if isinstance(differ, bool):
                differ = float(differ)
            self.check(differ, Text((f"{first.name} and {second.name} are connected, but differ",)))

    def _are_alike(self, first: Value, second: Value) -> bool:
        return (
            isinstance(first, FlatVariable)
            and isinstance(second, FlatVariable)
            and first.type == second.type
            and self.connector_prefix_of(first) == self.connector_prefix_of(second)
            and self._variability_of(first) == self._variability_of(second)
        )

    def _connection_set_of(self, end: ConnectorEnd) -> ConnectionSet:
        if self._is_bus_signal(end.variable):
            # A bus's signal is one variable to all who connect to it, from whichever side.
            end = ConnectorEnd(end.variable, is_outside=False)
        return self.connection_sets.setdefault(end, ConnectionSet([end], self.place))

    def _merge(self, first: ConnectionSet, second: ConnectionSet) -> None:
        if first is second:
            return
        larger, smaller = sorted((first, second), key=lambda connection_set: len(connection_set.ends), reverse=True)
        larger.ends += smaller.ends
        self.connection_sets.update(dict.fromkeys(smaller.ends, larger))

    def _is_bus_signal(self, variable: FlatVariable) -> bool:
        """A variable of a physical connector on a bus is no signal, because its flows still have two sides."""
        connector = self.component_of_variable(variable).instance
        return self.is_on_bus(variable) and not any(x.connector_prefix for x in connector.components)

    def is_connected(self, variable: FlatVariable) -> bool:
        return any(ConnectorEnd(variable, is_outside) in self.connection_sets for is_outside in (False, True))

    def mixture_for(self, receiver: ConnectorEnd) -> Scalar:
        raise NotImplementedError

    def connection_equations(self, variables: list[FlatVariable]) -> list[Equation]:
        """Returns the equations of all connection sets, and sets each flow that is not connected to zero."""
        equations = []
        for connection_set in dict.fromkeys(self.connection_sets.values()):
            is_discrete = connection_set.ends[0].variable.type != "Real"
            for residual in self._residuals_of(connection_set):
                equations.append(Equation(ca.SX(residual), connection_set.place, is_discrete))
        return equations + [Equation(flow.symbol, flow.place) for flow in variables if self._is_open_flow(flow)]

    def _residuals_of(self, connection_set: ConnectionSet) -> list[Scalar]:
        ends = connection_set.ends
        first, *others = ends
        prefix = self.connector_prefix_of(first.variable)
        if prefix == "flow":
            return [values.total(-end.variable.symbol if end.is_outside else end.variable.symbol for end in ends)]
        if prefix == "stream":
            return [end.variable.symbol - self.mixture_for(end) for end in ends if end.is_outside]
        if self._is_idle(connection_set):
            return []
        self._require_one_source(connection_set)
        return [first.variable.symbol - end.variable.symbol for end in others]

    def _is_open_flow(self, variable: FlatVariable) -> bool:
        return (
            self.connector_prefix_of(variable) == "flow"
            and ConnectorEnd(variable, is_outside=False) not in self.connection_sets
            and _is_in_connector(self.component_of_variable(variable))
        )

    def _is_idle(self, connection_set: ConnectionSet) -> bool:
        """Tells whether the set has only signals of buses. They count once something else is connected to them."""
        return all(self.is_on_bus(end.variable) for end in connection_set.ends)

    def unused_bus_signals(self, variables: list[FlatVariable]) -> set[FlatVariable]:
        unused = {variable for variable in variables if self.is_on_bus(variable)}
        for connection_set in set(self.connection_sets.values()):
            if not self._is_idle(connection_set):
                unused -= {end.variable for end in connection_set.ends}
        return unused


def _is_in_connector(component: ComponentInstance | None) -> bool:
    return component is not None and (component.type.kind == "connector" or _is_in_connector(component.owner))
