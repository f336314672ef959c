"""Gives expandable connectors the signals that are connected to them."""

from __future__ import annotations

from dataclasses import replace

from pycosim.modelica import values
from pycosim.modelica.dae import FlatVariable
from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance
from pycosim.modelica.flattening.tree import component_for
from pycosim.modelica.lowering.functions import FunctionLowering
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Untranslatable, Value


class BusLowering(FunctionLowering):
    """Elaborates expandable connectors, which are called buses here, by section 9.1.3 of the specification."""

    def expand_bus(self, reference: nodes.Reference, other: nodes.Reference) -> int:
        """Adds to a bus the signals that the other end of a connect needs. Returns the number of new signals."""
        *path, last = reference.parts
        owner: Value = self._target_or_none(replace(reference, parts=tuple(path))) if path else None
        partner = self._target_or_none(other)
        is_new_signal = _is_expandable(owner) and not owner.member(last.name)
        if is_new_signal and partner is not None:
            if last.subscripts:
                raise Untranslatable("a signal that joins an expandable connector element by element")
            template = self.component_of(next(values.leaves(partner), None))
            if template is None:
                raise Untranslatable("a signal with no elements on an expandable connector")
            self._add_signal(owner, last.name, template, values.shape(partner))
            return 1
        return self._share_signals(self._target_or_none(reference), partner)

    def _share_signals(self, bus: Value, other: Value) -> int:
        """Gives a bus the signals of another that it is connected to. Returns the number of new signals."""
        if isinstance(bus, list) and isinstance(other, list):
            return sum(map(self._share_signals, bus, other))
        if not (_is_expandable(bus) and _is_expandable(other)):
            return 0
        count = 0
        for signal in other.components:
            own = bus.member(signal.declaration.name)
            if own is None:
                self._add_signal(bus, signal.declaration.name, signal, values.shape(signal.elements))
                count += 1
            else:
                count += self._share_signals(own.elements, signal.elements)
        return count

    def _add_signal(self, bus: ClassInstance, name: str, template: ComponentInstance, size: tuple[int, ...]) -> None:
        prefixes = template.prefixes & {"flow", "discrete"}
        declaration = nodes.ComponentDeclaration(
            name, self.place, prefixes, template.declaration.type, (), nodes.Modification(self.place)
        )
        signal = component_for(declaration, template.scope, bus)
        signal.causality = ""
        signal.resize(size)
        bus.add_component(signal)

    def _target_or_none(self, reference: nodes.Reference) -> Value:
        saved_context = dict(vars(self))
        try:
            return self.referenced(reference)
        except InvalidModel:  # It may yet be added. If not, the error comes when the connectors are joined.
            vars(self).update(saved_context)
            return None

    def component_of(self, item: Value) -> ComponentInstance | None:
        if isinstance(item, ClassInstance):
            return item.owner
        return self.scalar_elements[item].component if item in self.scalar_elements else None

    def is_on_bus(self, variable: FlatVariable) -> bool:
        component: ComponentInstance | None = self.component_of_variable(variable)
        while component and not _is_expandable(component.instance):
            component = component.owner
        return component is not None


def _is_expandable(item: Value) -> bool:
    return isinstance(item, ClassInstance) and "expandable" in item.found.definition.prefixes
