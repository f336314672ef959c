"""Follows names and subscripts to the variables and instances that they stand for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pycosim.modelica import values as v
from pycosim.modelica.dae import Kind, Variable
from pycosim.modelica.flattening.classes import FoundClass
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance
from pycosim.modelica.flattening.modifiers import binding_in
from pycosim.modelica.flattening.tree import present_components
from pycosim.modelica.flattening.types import FUNCTION
from pycosim.modelica.lowering.variables import Local, Variables
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Scalar, Text, Value


class Absent(Invalid):
    """A conditional component whose condition is false. A connect may name it."""


@dataclass
class Choice:
    """The elements that a subscript may pick during the run, each with its condition."""

    options: list[tuple[Scalar, Value]]


@dataclass
class FunctionValue:
    """A function as an argument, with the inputs that it was given already."""

    function: FoundClass
    arguments: dict[str, Value]


class References(Variables):
    _end = 0  # the length of the dimension whose subscript is being evaluated

    def value_at(self, target: Value) -> Value:
        """The values of what referenced() gives."""
        if isinstance(target, Variable | Local):
            return self.read(target)
        if isinstance(target, list):
            return [self.value_at(item) for item in target] or target
        if isinstance(target, Instance):
            return {x.declaration.name: self.value_at(x.elements) for x in present_components(target)}
        if not isinstance(target, Choice):
            return target
        value = self.value_at(target.options[0][1]) if target.options else 0.0
        for condition, option in target.options[1:]:
            value = v.each(lambda a, b, here=condition: v.choose(here, a, b), self.value_at(option), value)
        return value

    def referenced(self, node: n.Expression) -> Value:
        """Like evaluate(), but leaves variables and instances as they are."""
        if isinstance(node, n.Selection):
            whole = self.referenced(node.whole)
            return self.subscripted(self._field(whole, node.part.name) if node.part.name else whole, node.part)
        if not isinstance(node, n.Reference):
            return self.evaluate(node)
        name, used = node.parts[0].name, 1
        if name in self.indices and not node.is_global:
            target = self.indices[name]
        elif name == "time" and self.scope.first_of(node) is None:
            target = self.dae.time
        else:
            member, used = self.scope.follow(node)
            if isinstance(member, FoundClass):
                return _class_as_value(member, node.parts[used:])
            target = self.elements_of(member)
        return self.along(self.subscripted(target, node.parts[used - 1]), node.parts[used:])

    def along(self, target: Value, parts: Sequence[n.Part]) -> Value:
        if not parts:
            return target
        if isinstance(target, list):
            return [self.along(item, parts) for item in target] or target
        if isinstance(target, Choice):
            return Choice([(condition, self.along(option, parts)) for condition, option in target.options])
        return self.along(self.subscripted(self._field(target, parts[0].name), parts[0]), parts[1:])

    def values_of(self, node: n.Expression) -> Value:
        return self.value_at(self.referenced(node))

    def elements_of(self, component: Component) -> Value:
        if not component.is_present:
            raise Absent(f"{component.name} is not there, since its condition is false. Use it only in a connect")
        if component.type.kind == "function":
            binding = binding_in(component.modifiers)
            if binding is None:
                raise Invalid(f"the input {component.name} gets no function. Give it one")
            return self.value_of(binding, FUNCTION, component.name)
        return component.elements

    def _field(self, whole: Value, name: str) -> Value:
        if isinstance(whole, list):
            return [self._field(item, name) for item in whole]
        if isinstance(whole, dict):
            return whole[name]
        member = whole.member(name)
        if not isinstance(member, Component):
            raise Invalid(f"{whole.name} has no signal {name}. Connect one to it, or correct the name")
        return self.elements_of(member)

    def subscripted(self, array: Value, part: n.Part) -> Value:
        if not part.subscripts:
            return array
        size = v.shape(array)
        if len(part.subscripts) > len(size) and 0 not in size:
            raise Invalid(
                f"{part.name or 'this'} is {v.described(size)}, but gets {len(part.subscripts)} subscripts. Remove one"
            )
        return self._pick(array, [self._position(*pair) for pair in zip(part.subscripts, (*size, 0, 0))])

    def _position(self, subscript: n.Expression, length: int) -> Value:
        """It stays symbolic if it changes during a run."""
        if isinstance(subscript, n.Colon):
            return subscript
        with self.context(_end=length):
            return v.each(self._settled, self.values_of(subscript))

    def _settled(self, index: Scalar) -> Scalar:
        used = self.dae.used_in(index)
        if all(x.kind == Kind.PARAMETER and x.type != "Real" and self.is_known_at_export(x) for x in used):
            return self.constant(index)
        return index

    def _pick(self, array: Any, positions: list[Value]) -> Value:
        if not positions:
            return array
        first, *rest = positions
        if isinstance(first, n.Colon):
            return [self._pick(item, rest) for item in array] or v.Empty((0, *_sliced(v.shape(array)[1:], rest)))
        if isinstance(first, list):
            picked = [self._pick(array, [index, *rest]) for index in first]
            return picked or v.Empty((0, *_sliced(v.shape(array)[1:], rest)))
        index = first + isinstance(array, v.ByBoolean)
        if v.is_number(index) and 1 <= index <= len(array):
            return self._pick(array[round(index) - 1], rest)
        outside = v.either(v.compare("<", index, 1.0), v.compare(">", index, float(len(array))))
        self.check(outside, Text(("the subscript ", index, f" is outside 1 to {len(array)}")))
        return Choice([(v.compare("==", index, i + 1.0), self._pick(item, rest)) for i, item in enumerate(array)])


def _sliced(size: tuple[int, ...], positions: list[Value]) -> list[int]:
    kept = [
        len(at) if isinstance(at, list) else length
        for length, at in zip(size, positions)
        if isinstance(at, list | n.Colon)
    ]
    return [*kept, *size[len(positions) :]]


def _class_as_value(found: FoundClass, rest: Sequence[n.Part]) -> Value:
    simple = found.resolved.simple
    if simple is None:
        return FunctionValue(found, {})
    if rest:
        return simple.literals.index(rest[0].name) + 1.0
    return [0.0, 1.0] if simple.name == "Boolean" else [i + 1.0 for i in range(len(simple.literals))]
