"""Modifications, each tied to the scope that it was written in.

An element has a list of them, with the outermost first. The first that gives a value wins.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Value

if TYPE_CHECKING:
    from pycosim.modelica.flattening.instances import Scope


@dataclass(eq=False)
class Source:
    """An expression that may serve many elements, and its value once that is known."""

    expression: n.Expression | None
    scope: Scope | None
    place: str
    value: Value = None
    type: Any = None


class Position(NamedTuple):
    offset: int
    size: int
    may_lack_each: bool  # tools take a scalar here for all elements


class Binding(NamedTuple):
    """The part of a source's value that the steps lead to: positions in arrays, and fields of records."""

    source: Source
    steps: tuple[Position | str, ...] = ()

    def then(self, step: Position | str) -> Binding:
        return Binding(self.source, (*self.steps, step))

    def picked_from(self, value: Value, name: str) -> Value:
        is_for_all = not isinstance(value, list)
        for step in self.steps:
            if isinstance(step, str):
                if not isinstance(value, dict):
                    raise Invalid(f"the value for {name} is not one record. Correct it", self.source.place)
                value = value[step]
            elif isinstance(value, list) and len(value) == step.size:
                value = value[step.offset]
            elif isinstance(value, list) or not (is_for_all and step.may_lack_each):
                given = f"{len(value)} elements" if isinstance(value, list) else "too few dimensions"
                raise Invalid(
                    f"the value for {name} has {given}, where the array has {step.size} elements. "
                    "Correct the size, or write `each` to give all elements one value",
                    self.source.place,
                )
        return value


class Redeclaration(NamedTuple):
    element: n.Declaration | n.Definition | n.Nested
    scope: Scope
    modifier: Modifier | None  # a component's own


@dataclass(eq=False)
class Modifier:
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

    def for_element(self, index: int, size: int) -> Modifier:
        """What an array's modifier means for one of its elements."""
        if self.is_empty:
            return self
        return self._indexed(Position(index, size, False), Position(index, size, True), is_of_array=True)

    def _indexed(self, own: Position, below: Position, is_of_array: bool = False) -> Modifier:
        arguments = {
            name: inner if is_of_array and inner.is_each else inner._indexed(below, below)
            for name, inner in self.arguments.items()
        }
        redeclaration = self.redeclaration
        if redeclaration and redeclaration.modifier:
            redeclaration = redeclaration._replace(modifier=redeclaration.modifier._indexed(below, below))
        binding = self.binding and self.binding.then(own)
        return Modifier(self.place, arguments, binding, redeclaration, self.is_each, self.is_final, self.description)


def bound(modification: n.Modification, scope: Scope) -> Modifier:
    element = modification.redeclaration
    return Modifier(
        modification.place,
        {name: bound(inner, scope) for name, inner in modification.arguments.items()},
        Binding(Source(modification.value, scope, modification.place)) if modification.value else None,
        redeclaration_of(element, scope) if element else None,
        modification.is_each,
        modification.is_final,
        modification.description,
    )


def redeclaration_of(element: n.Declaration | n.Definition | n.Nested, scope: Scope) -> Redeclaration:
    own = bound(element.modification, scope) if isinstance(element, n.Declaration) else None
    return Redeclaration(element, scope, own)


def giving(values: dict[str, Value], place: str) -> Modifier:
    """For the arguments of a call."""
    arguments = {name: Modifier(place, binding=Binding(Source(None, None, place, x))) for name, x in values.items()}
    return Modifier(place, arguments)


def for_member(modifiers: Sequence[Modifier], name: str, takes_field: bool = False) -> list[Modifier]:
    """With `takes_field`, a value for a whole record gives one to this member."""
    found = []
    for modifier in modifiers:
        if inner := modifier.arguments.get(name):
            found.append(replace(inner, is_final=True) if modifier.is_final and not inner.is_final else inner)
        if takes_field and modifier.binding:
            found.append(Modifier(modifier.place, binding=modifier.binding.then(name), is_final=modifier.is_final))
    return found


def binding_in(modifiers: Sequence[Modifier]) -> Binding | None:
    return next((modifier.binding for modifier in modifiers if modifier.binding), None)


def require_not_final(modifiers: Sequence[Modifier], name: str) -> None:
    changing = None
    for modifier in modifiers:
        if modifier.is_final and changing:
            raise Invalid(f"{name} is final ({modifier.place}), so it cannot be modified. Remove this", changing.place)
        if not modifier.is_empty and not modifier.is_field_of_record:
            changing = changing or modifier


def overriding_part_of_record(modifiers: Sequence[Modifier]) -> Modifier | None:
    """The one that gives a field a value although its record has one as a whole."""
    valued = [modifier for modifier in modifiers if modifier.binding]
    return valued[0] if any(x.is_field_of_record for x in valued) and not valued[0].is_field_of_record else None
