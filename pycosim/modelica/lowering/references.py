"""Follows names and subscripts to the variables and instances that they stand for."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pycosim.modelica import values
from pycosim.modelica.dae import FlatVariable, Kind
from pycosim.modelica.flattening.classes import FoundClass
from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance
from pycosim.modelica.flattening.modifiers import binding_in
from pycosim.modelica.flattening.tree import present_components
from pycosim.modelica.flattening.types import FUNCTION
from pycosim.modelica.lowering.variables import LocalVariable, VariableLowering
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Scalar, Text, Value


class AbsentComponent(InvalidModel):
    """A conditional component whose condition is false. A connect may name it."""


class Option(NamedTuple):
    condition: Scalar
    element: Value


@dataclass
class ElementChoice:
    """The elements that a subscript may pick during the run, each with the condition under which it does."""

    options: list[Option]


@dataclass
class FunctionValue:
    """A function as an argument, with the inputs that it was given already."""

    function: FoundClass
    arguments: dict[str, Value]


class ReferenceLowering(VariableLowering):
    """Resolves component references."""

    end_subscript = 0  # The value of `end`: the length of the dimension whose subscript is being evaluated.

    def value_at(self, target: Value) -> Value:
        """Returns the value of a target, which is what `referenced` returns."""
        if isinstance(target, FlatVariable | LocalVariable):
            return self.read(target)
        if isinstance(target, list):
            return [self.value_at(item) for item in target] or target  # An empty array keeps its other dimensions.
        if isinstance(target, ClassInstance):
            return {x.declaration.name: self.value_at(x.elements) for x in present_components(target)}
        if isinstance(target, ElementChoice):
            return self._chosen_value(target)
        return target

    def _chosen_value(self, choice: ElementChoice) -> Value:
        if not choice.options:
            return 0.0
        first, *others = choice.options
        value = self.value_at(first.element)
        for option in others:
            choose = functools.partial(values.choose, option.condition)
            value = values.elementwise(choose, self.value_at(option.element), value)
        return value

    def referenced(self, node: nodes.Expression) -> Value:
        """Returns the target of a reference: variables and instances, unread. Any other expression is evaluated."""
        if isinstance(node, nodes.PartSelection):
            whole = self.referenced(node.whole)
            selected = self._field(whole, node.part.name) if node.part.name else whole
            return self.subscripted(selected, node.part)
        if not isinstance(node, nodes.Reference):
            return self.evaluate(node)
        name = node.parts[0].name
        parts_used = 1
        if name in self.indices and not node.is_global:
            target = self.indices[name]
        elif name == "time" and self.scope.first_of(node) is None:
            target = self.dae.time
        else:
            member, parts_used = self.scope.follow(node)
            if isinstance(member, FoundClass):
                return _class_as_value(member, node.parts[parts_used:])
            target = self.elements_of(member)
        return self.along(self.subscripted(target, node.parts[parts_used - 1]), node.parts[parts_used:])

    def along(self, target: Value, parts: Sequence[nodes.NamePart]) -> Value:
        """Follows the remaining parts of a dotted name, in each element if the target is an array."""
        if not parts:
            return target
        if isinstance(target, list):
            return [self.along(item, parts) for item in target] or target
        if isinstance(target, ElementChoice):
            return ElementChoice([Option(x.condition, self.along(x.element, parts)) for x in target.options])
        return self.along(self.subscripted(self._field(target, parts[0].name), parts[0]), parts[1:])

    def values_of(self, node: nodes.Expression) -> Value:
        return self.value_at(self.referenced(node))

    def elements_of(self, component: ComponentInstance) -> Value:
        if not component.is_present:
            raise AbsentComponent(
                f"{component.name} is not there, since its condition is false. Use it only in a connect"
            )
        if component.type.kind == "function":
            binding = binding_in(component.modifiers)
            if binding is None:
                raise InvalidModel(f"the input {component.name} gets no function. Give it one")
            return self.value_of(binding, FUNCTION, component.name)
        return component.elements

    def _field(self, whole: Value, name: str) -> Value:
        if isinstance(whole, list):
            return [self._field(item, name) for item in whole]
        if isinstance(whole, dict):
            return whole[name]
        member = whole.member(name)
        if not isinstance(member, ComponentInstance):
            raise InvalidModel(f"{whole.name} has no signal {name}. Connect one to it, or correct the name")
        return self.elements_of(member)

    def subscripted(self, array: Value, part: nodes.NamePart) -> Value:
        if not part.subscripts:
            return array
        size = values.shape(array)
        if len(part.subscripts) > len(size) and 0 not in size:
            raise InvalidModel(
                f"{part.name or 'this'} is {values.describe_size(size)}, but gets {len(part.subscripts)} subscripts. "
                "Remove one"
            )
        lengths = (*size, 0, 0)  # An empty array may not know all its dimensions.
        positions = [self._subscript_value(subscript, length) for subscript, length in zip(part.subscripts, lengths)]
        return self._pick(array, positions)

    def _subscript_value(self, subscript: nodes.Expression, length: int) -> Value:
        """Evaluates a subscript. It stays symbolic if it may change during a run."""
        if isinstance(subscript, nodes.Colon):
            return subscript
        with self.context(end_subscript=length):
            return values.elementwise(self._frozen_if_structural, self.values_of(subscript))

    def _frozen_if_structural(self, index: Scalar) -> Scalar:
        """Turns an index into a number if it depends only on parameters that are not Real."""
        used = self.dae.used_in(index)
        if all(x.kind == Kind.PARAMETER and x.type != "Real" and self.is_known_at_export(x) for x in used):
            return self.constant(index)
        return index

    def _pick(self, array: Any, positions: list[Value]) -> Value:
        """Applies evaluated subscripts. Each is a colon, a vector or a scalar."""
        if not positions:
            return array
        first, *rest = positions
        if isinstance(first, nodes.Colon):
            picked = [self._pick(item, rest) for item in array]
        elif isinstance(first, list):
            picked = [self._pick(array, [index, *rest]) for index in first]
        else:
            return self._pick_one(array, first, rest)
        return picked or values.EmptyArray((0, *_sliced(values.shape(array)[1:], rest)))

    def _pick_one(self, array: Any, index: Scalar, rest: list[Value]) -> Value:
        if isinstance(array, values.BooleanIndexed):
            index = index + 1  # The subscript false, which is 0, picks the first element.
        if values.is_number(index) and 1 <= index <= len(array):
            return self._pick(array[round(index) - 1], rest)
        is_outside = values.is_outside(index, 1.0, float(len(array)))
        self.check(is_outside, Text(("the subscript ", index, f" is outside 1 to {len(array)}")))
        options = [
            Option(values.compare("==", index, float(number)), self._pick(item, rest))
            for number, item in enumerate(array, 1)
        ]
        return ElementChoice(options)


def _sliced(size: tuple[int, ...], positions: list[Value]) -> list[int]:
    """Returns the size that is left after subscripting."""
    kept = [
        len(position) if isinstance(position, list) else length
        for length, position in zip(size, positions)
        if isinstance(position, list | nodes.Colon)
    ]
    return [*kept, *size[len(positions) :]]


def _class_as_value(found: FoundClass, rest: Sequence[nodes.NamePart]) -> Value:
    """Returns what a class's name stands for: a function, an enumeration's literal, or all values of a type."""
    simple = found.resolved.simple
    if simple is None:
        return FunctionValue(found, {})
    if rest:
        return simple.literals.index(rest[0].name) + 1.0
    return [0.0, 1.0] if simple.name == "Boolean" else [i + 1.0 for i in range(len(simple.literals))]
