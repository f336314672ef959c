"""A class as lookup finds it: with the scope around it, and the modifiers that it has picked up on the way."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from pycosim.modelica.flattening.modifiers import Modifier, OpaqueScope, Redeclaration, modifier_from, require_not_final
from pycosim.modelica.flattening.redeclarations import Parser, RedeclarationHistory, history_of
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Untranslatable

BASIC_TYPES = ("Real", "Integer", "Boolean", "String")
_MAX_SHORT_CLASS_CHAIN = 100  # A longer chain is taken for a circle.
_INHERITED_PREFIXES = frozenset({"input", "output", "partial", "expandable", "operator"})


class EnclosingScope(Protocol):
    """What a class needs of the scope that it is declared in."""

    @property
    def class_name(self) -> str: ...
    def find_class(self, reference: nodes.Reference) -> FoundClass: ...


class SimpleType(NamedTuple):
    """A predefined type or an enumeration. A component of such a type has no components of its own."""

    name: str  # One of the BASIC_TYPES, or "Enumeration".
    literals: tuple[str, ...] = ()
    enumeration: str = ""


class TypeLayer(NamedTuple):
    """The dimensions that one declaration or short class adds, and the modifiers that are written for them."""

    modifiers: list[Modifier]
    subscripts: tuple[nodes.Expression, ...]
    scope: OpaqueScope


@dataclass
class ResolvedClass:
    """What lies behind a chain of short classes: a simple type, or a class with a body."""

    underlying: FoundClass  # The class at the end of the chain.
    simple: SimpleType | None
    layers: list[TypeLayer] = field(default_factory=list)
    prefixes: frozenset[str] = frozenset()
    kinds: tuple[str, ...] = ()  # The kind of each class in the chain.
    is_difference: bool = False  # One of the classes has annotation(absoluteValue=false).

    @property
    def modifiers(self) -> list[Modifier]:
        return [modifier for layer in self.layers for modifier in layer.modifiers]

    @property
    def rank(self) -> int:
        return sum(len(layer.subscripts) for layer in self.layers)

    @property
    def kind(self) -> str:
        return "connector" if "connector" in self.kinds else self.underlying.definition.kind


class _Base(NamedTuple):
    found: FoundClass
    modification: nodes.Modification | None


@dataclass(eq=False)
class FoundClass:
    """A class definition in the scope where lookup found it.

    One definition gives a different FoundClass in each instance that contains it, because the names in it may mean
    different things there. `overrides` and `defaults` are those of its RedeclarationHistory.
    """

    definition: nodes.ClassDefinition
    enclosing: EnclosingScope
    overrides: Sequence[Modifier] = ()
    defaults: Sequence[Modifier] = ()
    replaced: FoundClass | None = None  # The class that this one is a redeclaration of.
    history: RedeclarationHistory | None = None

    @property
    def name(self) -> str:
        outer = self.enclosing.class_name
        return f"{outer}.{self.definition.name}" if outer else self.definition.name

    @functools.cached_property
    def resolved(self) -> ResolvedClass:
        """The result of following the chain of short class definitions that starts here."""
        found = self
        layers = []
        prefixes = self.definition.prefixes
        kinds = []
        is_difference = False
        for _ in range(_MAX_SHORT_CLASS_CHAIN):
            definition = found.definition
            base = _base_of(found)
            own = [modifier_from(base.modification, found.enclosing)] if base and base.modification else []
            layers.append(TypeLayer([*found.overrides, *own, *found.defaults], definition.subscripts, found.enclosing))
            prefixes |= definition.prefixes & _INHERITED_PREFIXES
            kinds.append(definition.kind)
            if definition.outline and definition.outline.is_difference:
                is_difference = True
            if base is None:
                return ResolvedClass(found, _simple_type(definition), layers, prefixes, tuple(kinds), is_difference)
            found = base.found
        raise InvalidModel(f"{self.definition.name} is defined by itself. Break the circle", self.definition.place)


def _base_of(found: FoundClass) -> _Base | None:
    """Returns the base of a short class, or of a long one that does nothing but extend a simple type."""
    definition = found.definition
    if definition.base:
        return _Base(found.enclosing.find_class(definition.base), definition.modification)
    if any(isinstance(x, nodes.NestedClass) and x.outline.name == "equalityConstraint" for x in definition.elements):
        raise Untranslatable("an overconstrained connector", definition.place)
    extends_clauses = [element for element in definition.elements if isinstance(element, nodes.Extends)]
    only_extends = len(extends_clauses) == len(definition.elements) and not definition.imports
    if not only_extends or definition.kind not in ("type", "connector", "class"):
        return None
    for extends in extends_clauses:
        base = found.enclosing.find_class(extends.base) if extends.base else found.replaced
        if base and base is not found and base.resolved.simple:
            return _Base(base, extends.modification)
    return None


def declared_class(
    element: nodes.NestedClass, scope: EnclosingScope, modifiers: Sequence[Modifier], parse: Parser
) -> FoundClass:
    """Returns the class that a nested class definition stands for once it is modified or redeclared."""
    history = history_of(Redeclaration(element, scope, None), modifiers, parse)
    found = None
    for version in history.versions:
        assert isinstance(version.element, nodes.ClassDefinition)
        found = FoundClass(version.element, version.scope, replaced=found)
    assert found is not None
    definition = found.definition
    if with_value := next((modifier for modifier in history.overrides if modifier.binding), None):
        raise InvalidModel(f"{definition.name} is a class, so it cannot be given a value", with_value.place)
    own = Modifier(definition.place, is_final="final" in definition.prefixes)
    require_not_final([*history.overrides, own], found.name)
    found.history = history
    found.overrides = history.overrides
    found.defaults = history.defaults
    return found


def _simple_type(definition: nodes.ClassDefinition) -> SimpleType | None:
    if definition.literals is not None:
        return SimpleType("Enumeration", definition.literals, definition.name)
    return SimpleType(definition.name) if definition.kind == "predefined" else None
