"""Modifications, each tied to the scope that it was written in.

An element has a list of them, with the outermost first. The first that gives a value wins.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Value

# This is an instances.Scope. A modifier only carries it along, and never looks inside.
OpaqueScope = Any


@dataclass(eq=False)
class BoundExpression:
    """An expression with its scope. It may serve many elements, so its value and type are kept once known."""

    expression: nodes.Expression | None
    scope: OpaqueScope | None
    place: str
    value: Value = None
    type: Any = None


class ArrayPosition(NamedTuple):
    """One element of an array that has `size` elements. The offset counts from 0."""

    offset: int
    size: int
    may_lack_each: bool  # Tools accept a scalar here for all elements, although `each` is missing.


class Binding(NamedTuple):
    """An element's value: the part of `source` that the steps lead to. A step is an array position or a field name."""

    source: BoundExpression
    steps: tuple[ArrayPosition | str, ...] = ()

    def then(self, step: ArrayPosition | str) -> Binding:
        return Binding(self.source, (*self.steps, step))

    def picked_from(self, value: Value, name: str) -> Value:
        """Follows the steps into the value of the whole expression. `name` is for messages."""
        is_scalar = not isinstance(value, list)
        for step in self.steps:
            if isinstance(step, str):
                if not isinstance(value, dict):
                    raise InvalidModel(f"the value for {name} is not one record. Correct it", self.source.place)
                value = value[step]
            elif isinstance(value, list):
                if len(value) != step.size:
                    raise self._wrong_size(name, f"{len(value)} elements", step)
                value = value[step.offset]
            elif not (is_scalar and step.may_lack_each):
                raise self._wrong_size(name, "too few dimensions", step)
        return value

    def _wrong_size(self, name: str, given: str, step: ArrayPosition) -> InvalidModel:
        return InvalidModel(
            f"the value for {name} has {given}, where the array has {step.size} elements. "
            "Correct the size, or write `each` to give all elements one value",
            self.source.place,
        )


class Redeclaration(NamedTuple):
    """A declaration of an element, with the scope that it was written in."""

    element: nodes.ComponentDeclaration | nodes.ClassDefinition | nodes.NestedClass
    scope: OpaqueScope
    modifier: Modifier | None  # The modification in a component's declaration. A class has none.


@dataclass(eq=False)
class Modifier:
    """A modification whose expressions know their scopes. `arguments` holds the modifiers of the members."""

    place: str
    arguments: dict[str, Modifier] = field(default_factory=dict)
    binding: Binding | None = None
    redeclaration: Redeclaration | None = None
    is_each: bool = False
    is_final: bool = False
    description: str = ""

    @property
    def is_empty(self) -> bool:
        return not (self.arguments or self.binding or self.redeclaration)

    @property
    def is_field_of_record(self) -> bool:
        """Whether it only comes from a value for the whole record."""
        return self.binding is not None and any(isinstance(step, str) for step in self.binding.steps)

    @property
    def is_explicit(self) -> bool:
        """Whether it changes something, and was written for this element itself."""
        return not self.is_empty and not self.is_field_of_record

    def for_element(self, offset: int, size: int) -> Modifier:
        """Returns what this modifier of an array means for one of its elements."""
        if self.is_empty:
            return self
        own = ArrayPosition(offset, size, may_lack_each=False)
        nested = ArrayPosition(offset, size, may_lack_each=True)
        return _at_position(self, own, nested, is_of_array=True)


def _at_position(modifier: Modifier, own: ArrayPosition, nested: ArrayPosition, is_of_array: bool = False) -> Modifier:
    """Adds a position to every binding in the modifier, except under an `each` that refers to this array."""
    arguments = {
        name: argument if is_of_array and argument.is_each else _at_position(argument, nested, nested)
        for name, argument in modifier.arguments.items()
    }
    redeclaration = modifier.redeclaration
    if redeclaration and redeclaration.modifier:
        redeclaration = redeclaration._replace(modifier=_at_position(redeclaration.modifier, nested, nested))
    binding = modifier.binding.then(own) if modifier.binding else None
    return Modifier(
        modifier.place, arguments, binding, redeclaration, modifier.is_each, modifier.is_final, modifier.description
    )


def modifier_from(modification: nodes.Modification, scope: OpaqueScope) -> Modifier:
    """Ties a parsed modification to the scope that it was written in."""
    element = modification.redeclaration
    return Modifier(
        modification.place,
        {name: modifier_from(inner, scope) for name, inner in modification.arguments.items()},
        Binding(BoundExpression(modification.value, scope, modification.place)) if modification.value else None,
        redeclaration_of(element, scope) if element else None,
        modification.is_each,
        modification.is_final,
        modification.description,
    )


def redeclaration_of(
    element: nodes.ComponentDeclaration | nodes.ClassDefinition | nodes.NestedClass, scope: OpaqueScope
) -> Redeclaration:
    own = modifier_from(element.modification, scope) if isinstance(element, nodes.ComponentDeclaration) else None
    return Redeclaration(element, scope, own)


def argument_modifier(arguments: dict[str, Value], place: str) -> Modifier:
    """Returns the modifier that gives a function's inputs the values of a call's arguments."""
    modifier = Modifier(place)
    for name, value in arguments.items():
        evaluated = BoundExpression(expression=None, scope=None, place=place, value=value)
        modifier.arguments[name] = Modifier(place, binding=Binding(evaluated))
    return modifier


def for_member(modifiers: Sequence[Modifier], name: str, takes_field: bool = False) -> list[Modifier]:
    """Returns the modifiers of one member. With `takes_field`, a value for the whole record gives it a value too."""
    found = []
    for modifier in modifiers:
        if inner := modifier.arguments.get(name):
            found.append(replace(inner, is_final=True) if modifier.is_final and not inner.is_final else inner)
        if takes_field and modifier.binding:
            found.append(Modifier(modifier.place, binding=modifier.binding.then(name), is_final=modifier.is_final))
    return found


def binding_in(modifiers: Sequence[Modifier]) -> Binding | None:
    """Returns the binding that applies, which is the outermost."""
    return next((modifier.binding for modifier in modifiers if modifier.binding), None)


def require_not_final(modifiers: Sequence[Modifier], name: str) -> None:
    """Refuses a modifier that would override a final one."""
    changing = None
    for modifier in modifiers:
        if modifier.is_final and changing:
            raise InvalidModel(
                f"{name} is final ({modifier.place}), so it cannot be modified. Remove this", changing.place
            )
        if modifier.is_explicit:
            changing = changing or modifier


def overriding_part_of_record(modifiers: Sequence[Modifier]) -> Modifier | None:
    """Returns the modifier that gives a field a value although its record has one as a whole, if there is one."""
    with_values = [modifier for modifier in modifiers if modifier.binding]
    if any(modifier.is_field_of_record for modifier in with_values) and not with_values[0].is_field_of_record:
        return with_values[0]
    return None
