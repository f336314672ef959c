"""Turns connect() into equations, by chapter 9 of the Modelica specification."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca

from pycosim.modelica import values as v
from pycosim.modelica.dae import Equation, Variable
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance
from pycosim.modelica.flattening.lookup import Scope
from pycosim.modelica.flattening.tree import present_components
from pycosim.modelica.lowering.buses import Buses
from pycosim.modelica.lowering.references import Absent, Choice
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Scalar, Text, Value
from pycosim.support.errors import listing


class End(NamedTuple):
    """A variable of a connector, seen from the model that has the connector (outside), or from around it."""

    variable: Variable
    is_outside: bool


@dataclass(eq=False)
class Junction:
    ends: list[End]
    place: str


class _Written(NamedTuple):
    clause: n.Connect
    scope: Scope
    indices: dict[str, Value]


class Connections(Buses):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._written: list[_Written] = []
        self._junctions: dict[End, Junction] = {}
        self._uses: Counter[object] = Counter()
        self._are_joined = False

    def note_connect(self, clause: n.Connect) -> None:
        self._written.append(_Written(clause, self.scope, self.indices))

    def _each_connect(self) -> Iterator[tuple[n.Reference, n.Reference]]:
        for written in self._written:
            with self.context(place=written.clause.place, scope=written.scope, indices=written.indices):
                yield written.clause.ends

    def join_connectors(self) -> None:
        while sum(self._expand(*ends) + self._expand(*reversed(ends)) for ends in self._each_connect()):
            pass
        for ends in self._each_connect():
            targets = [self._connector(end) for end in ends]
            if None not in targets:
                self._uses.update(v.leaves(targets))
                self._join(*targets, *map(self._is_outside, ends))
        self._are_joined = True

    def _connector(self, reference: n.Reference) -> Value:
        """None if it is conditional and not there."""
        try:
            target = self.referenced(reference)
        except Absent:
            return None
        for item in v.leaves(target):
            if isinstance(item, Choice):
                raise Invalid(f"a subscript of {reference} is out of range, or is no parameter. Correct it")
            if not _is_in_connector(self._component_of(item)):
                raise Invalid(f"{reference} is not a connector. Connect ports, or write an equation")
        return target

    def _is_outside(self, reference: n.Reference) -> bool:
        first = self.scope.first_of(reference)
        return isinstance(first, Component) and first.type.kind == "connector"

    def _join(self, a: Value, b: Value, a_is_outside: bool, b_is_outside: bool) -> None:
        if isinstance(a, list) or isinstance(b, list):
            v.require_same_size(a, b, "the ends of this connect")
            pairs = list(zip(a, b))
        elif isinstance(a, Instance) and isinstance(b, Instance):
            ours, theirs = ({x.declaration.name: x.elements for x in present_components(end)} for end in (a, b))
            if ours.keys() != theirs.keys():
                raise Invalid(f"{a.name} and {b.name} have different variables. Connect connectors of one kind")
            pairs = [(ours[name], theirs[name]) for name in ours]
        else:
            self._join_variables(End(a, a_is_outside), End(b, b_is_outside))
            return
        for pair in pairs:
            self._join(*pair, a_is_outside, b_is_outside)

    def _prefix(self, variable: Variable) -> str:
        return self.leaves[variable].component.connector_prefix

    def _nature(self, variable: Variable) -> str:
        variability = self.leaves[variable].component.variability
        return variability if variability in ("parameter", "constant") else "variable"

    def _require_one_source(self, junction: Junction) -> None:
        def is_source(end: End) -> bool:
            component = self.leaves[end.variable].component
            is_visible = not component.is_protected and not (
                component.owner and component.owner.is_protected and component.owner.type.kind == "connector"
            )
            return component.causality == ("input" if end.is_outside else "output") and (
                is_visible or not end.is_outside
            )

        ends = [end for end in junction.ends if not self.is_on_bus(end.variable)]
        sources = [end.variable.name for end in ends if is_source(end)]
        if len(sources) > 1:
            raise Invalid(f"{listing(sources)} are connected, but each gives a value. Keep one", junction.place)
        if len({bool(self.leaves[end.variable].component.causality) for end in ends}) > 1:
            names = listing(end.variable.name for end in ends)
            raise Invalid(f"only some of {names} are inputs or outputs. Connect connectors of one kind", junction.place)

    def _join_variables(self, *ends: End) -> None:
        a, b = (end.variable for end in ends)
        are_alike = (
            isinstance(a, Variable)
            and isinstance(b, Variable)
            and (a.type, self._prefix(a)) == (b.type, self._prefix(b))
        )
        if not are_alike or self._nature(a) != self._nature(b):
            raise Invalid(f"{a.name} and {b.name} differ in type or prefix. Connect connectors of one kind")
        if self._nature(a) in ("parameter", "constant"):
            differ = self.read(a) != self.read(b)
            self.check(
                float(differ) if isinstance(differ, bool) else differ,
                Text((f"{a.name} and {b.name} are connected, but differ",)),
            )
            return
        # A bus's signal is one variable to all who connect to it, from whichever side.
        ends = tuple(End(end.variable, False) if self._is_bus_signal(end.variable) else end for end in ends)
        first, second = (self._junctions.setdefault(end, Junction([end], self.place)) for end in ends)
        if first is not second:
            larger, smaller = (first, second) if len(first.ends) >= len(second.ends) else (second, first)
            larger.ends += smaller.ends
            self._junctions.update(dict.fromkeys(smaller.ends, larger))

    def _is_bus_signal(self, variable: Variable) -> bool:
        """A physical connector on a bus is none: its flows still have two sides."""
        connector = self.leaves[variable].component.instance
        return self.is_on_bus(variable) and not any(x.connector_prefix for x in connector.components)

    def is_connected(self, variable: Variable) -> bool:
        return End(variable, False) in self._junctions or End(variable, True) in self._junctions

    def _mixture(self, receiver: End) -> Scalar:
        raise NotImplementedError

    def connection_equations(self, variables: list[Variable]) -> list[Equation]:
        equations = []
        for junction in dict.fromkeys(self._junctions.values()):
            first, *others = junction.ends
            prefix = self._prefix(first.variable)
            if prefix == "flow":
                residuals = [
                    v.total(-end.variable.symbol if end.is_outside else end.variable.symbol for end in junction.ends)
                ]
            elif prefix == "stream":
                residuals = [end.variable.symbol - self._mixture(end) for end in junction.ends if end.is_outside]
            elif self._is_idle(junction):
                residuals = []
            else:
                self._require_one_source(junction)
                residuals = [first.variable.symbol - end.variable.symbol for end in others]
            equations += [Equation(ca.SX(x), junction.place, first.variable.type != "Real") for x in residuals]
        open_flows = (x for x in variables if self._prefix(x) == "flow" and End(x, False) not in self._junctions)
        return equations + [
            Equation(x.symbol, x.place) for x in open_flows if _is_in_connector(self.leaves[x].component)
        ]

    def _is_idle(self, junction: Junction) -> bool:
        """A signal that is declared in a bus counts only once something else is connected to it."""
        return all(self.is_on_bus(end.variable) for end in junction.ends)

    def unused_bus_signals(self, variables: list[Variable]) -> set[Variable]:
        live = [junction for junction in set(self._junctions.values()) if not self._is_idle(junction)]
        return {x for x in variables if self.is_on_bus(x)} - {
            end.variable for junction in live for end in junction.ends
        }


def _is_in_connector(component: Component | None) -> bool:
    return component is not None and (component.type.kind == "connector" or _is_in_connector(component.owner))
