"""Gives expandable connectors the signals that are connected to them."""

from __future__ import annotations

from dataclasses import replace

from pycosim.modelica import values as v
from pycosim.modelica.dae import Variable
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance
from pycosim.modelica.flattening.tree import moved
from pycosim.modelica.lowering.functions import Functions
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Untranslatable, Value


class Buses(Functions):
    def _expand(self, reference: n.Reference, other: n.Reference) -> int:
        """Adds to an expandable connector what the other end needs of it. Returns the number of new signals."""
        *path, last = reference.parts
        owner = self._if_there(replace(reference, parts=tuple(path))) if path else None
        partner = self._if_there(other)
        if (
            isinstance(owner, Instance)
            and _is_expandable(owner)
            and not owner.member(last.name)
            and partner is not None
        ):
            if last.subscripts:
                raise Untranslatable("a signal that joins an expandable connector element by element")
            like = self._component_of(next(v.leaves(partner), None))
            if like is None:
                raise Untranslatable("a signal with no elements on an expandable connector")
            self._add_signal(owner, last.name, like, v.shape(partner))
            return 1
        return self._share_signals(self._if_there(reference), partner)

    def _share_signals(self, bus: Value, other: Value) -> int:
        if isinstance(bus, list) and isinstance(other, list):
            return sum(map(self._share_signals, bus, other))
        if not (_is_expandable(bus) and _is_expandable(other)):
            return 0
        count = 0
        for signal in other.components:
            own = bus.member(signal.declaration.name)
            if own is None:
                self._add_signal(bus, signal.declaration.name, signal, v.shape(signal.elements))
            count += 1 if own is None else self._share_signals(own.elements, signal.elements)
        return count

    def _add_signal(self, bus: Instance, name: str, like: Component, size: tuple[int, ...]) -> None:
        prefixes = like.prefixes & {"flow", "discrete"}
        declaration = n.Declaration(name, self.place, prefixes, like.declaration.type, (), n.Modification(self.place))
        signal = moved(declaration, like.scope, bus)
        signal.causality = ""
        signal.resize(size)
        bus.add_component(signal)

    def _if_there(self, reference: n.Reference) -> Value:
        state = dict(vars(self))
        try:
            return self.referenced(reference)
        except Invalid:  # it may yet be added, and is looked at again when the connectors are joined
            vars(self).update(state)
            return None

    def _component_of(self, item: Value) -> Component | None:
        if isinstance(item, Instance):
            return item.owner
        return self.leaves[item].component if item in self.leaves else None

    def is_on_bus(self, variable: Variable) -> bool:
        component: Component | None = self.leaves[variable].component
        while component and not _is_expandable(component.instance):
            component = component.owner
        return component is not None


def _is_expandable(item: Value) -> bool:
    return isinstance(item, Instance) and "expandable" in item.found.definition.prefixes
