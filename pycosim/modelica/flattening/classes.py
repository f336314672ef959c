"""A class as lookup finds it: with the scope around it, and the modifiers that it has picked up on the way."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from pycosim.modelica.flattening.modifiers import Modifier, Redeclaration, bound, require_not_final
from pycosim.modelica.flattening.redeclarations import History, history_of
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Untranslatable

if TYPE_CHECKING:
    from pycosim.modelica.flattening.instances import Instance, Scope

BASIC_TYPES = ("Real", "Integer", "Boolean", "String")
_MOST_SHORT_CLASSES = 100  # in a chain; more means a circle


class SimpleType(NamedTuple):
    name: str  # a basic type, or Enumeration
    literals: tuple[str, ...] = ()
    enumeration: str = ""


class Layer(NamedTuple):
    """The dimensions that one declaration or short class adds, and the modifiers that are written for them."""

    modifiers: list[Modifier]
    subscripts: tuple[n.Expression, ...]
    scope: Scope


@dataclass
class Resolved:
    """What lies behind a chain of short classes: a simple type, or a class with a body."""

    core: FoundClass
    simple: SimpleType | None
    layers: list[Layer] = field(default_factory=list)
    prefixes: frozenset[str] = frozenset()
    kinds: tuple[str, ...] = ()  # of each class in the chain
    is_difference: bool = False  # one of them has annotation(absoluteValue=false)

    @property
    def modifiers(self) -> list[Modifier]:
        return [modifier for layer in self.layers for modifier in layer.modifiers]

    @property
    def kind(self) -> str:
        return "connector" if "connector" in self.kinds else self.core.definition.kind


@dataclass(eq=False)
class FoundClass:
    definition: n.Definition
    enclosing: Scope
    above: Sequence[Modifier] = ()  # as in History
    below: Sequence[Modifier] = ()
    replaced: FoundClass | None = None
    history: History | None = None

    @property
    def name(self) -> str:
        outer = self.enclosing.class_name
        return f"{outer}.{self.definition.name}" if outer else self.definition.name

    @functools.cached_property
    def resolved(self) -> Resolved:
        found, layers, prefixes, kinds = self, [], self.definition.prefixes, list[str]()
        is_difference = False
        for _ in range(_MOST_SHORT_CLASSES):
            definition, scope = found.definition, found.enclosing
            base, modification = found._base()
            own = [bound(modification, scope)] if modification else []
            layers.append(Layer([*found.above, *own, *found.below], definition.subscripts, scope))
            prefixes |= definition.prefixes & {"input", "output", "partial", "expandable", "operator"}
            kinds.append(definition.kind)
            is_difference |= bool(definition.outline and definition.outline.is_difference)
            if base is None:
                return Resolved(found, _simple_type(definition), layers, prefixes, tuple(kinds), is_difference)
            found = base
        raise Invalid(f"{self.definition.name} is defined by itself. Break the circle", self.definition.place)

    def _base(self) -> tuple[FoundClass | None, n.Modification | None]:
        """Of a short class, or of a long one that only extends a simple type."""
        definition = self.definition
        if definition.base:
            return self.enclosing.find_class(definition.base), definition.modification
        extends = [element for element in definition.elements if isinstance(element, n.Extends)]
        if any(isinstance(x, n.Nested) and x.outline.name == "equalityConstraint" for x in definition.elements):
            raise Untranslatable("an overconstrained connector", definition.place)
        is_alias = len(extends) == len(definition.elements) and not definition.imports
        for element in extends if is_alias and definition.kind in ("type", "connector", "class") else ():
            base = self.enclosing.find_class(element.base) if element.base else self.replaced
            if base and base is not self and base.resolved.simple:
                return base, element.modification
        return None, None

    @functools.cached_property
    def contents(self) -> Instance:
        """For looking inside the class, as into a package."""
        return self.enclosing.tree.contents_of(self)


def declared_class(element: n.Nested, scope: Scope, modifiers: Sequence[Modifier]) -> FoundClass:
    history = history_of(Redeclaration(element, scope, None), modifiers)
    found = None
    for definition, version in history.versions:
        assert isinstance(definition, n.Definition)
        found = FoundClass(definition, version.scope, replaced=found)
    assert found is not None
    definition = found.definition
    if valued := [modifier for modifier in history.above if modifier.binding]:
        raise Invalid(f"{definition.name} is a class, so it cannot be given a value", valued[0].place)
    require_not_final([*history.above, Modifier(definition.place, is_final="final" in definition.prefixes)], found.name)
    found.history = history
    found.above = history.above
    found.below = history.below
    return found


def _simple_type(definition: n.Definition) -> SimpleType | None:
    if definition.literals is not None:
        return SimpleType("Enumeration", definition.literals, definition.name)
    return SimpleType(definition.name) if definition.kind == "predefined" else None
