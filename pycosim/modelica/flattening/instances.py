"""Instances of classes, with their inherited members, and the scopes in which names are looked up."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING

from pycosim.modelica.flattening.classes import BASIC_TYPES, FoundClass, declared_class
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.lookup import Member, Scope
from pycosim.modelica.flattening.modifiers import Modifier, bound, for_member, redeclaration_of
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Untranslatable
from pycosim.support.errors import suggestion

if TYPE_CHECKING:
    from pycosim.modelica.flattening.tree import Tree


class Role(Enum):
    MODEL = auto()  # its variables are the model's
    PACKAGE = auto()  # only its constants and classes count
    CALL = auto()  # its variables last for one call of a function


@dataclass(eq=False)
class Entry:
    """An element of an instance, which becomes a Member when it is first used."""

    element: n.Declaration | n.Nested
    scope: Scope
    modifiers: list[Modifier]
    is_protected: bool
    member: Member | None = field(default=None, repr=False)


class Instance:
    """A class with modifiers applied. `owner` is the component that it is the value, or one element, of."""

    def __init__(
        self, found: FoundClass, modifiers: Sequence[Modifier], role: Role, name: str, owner: Component | None = None
    ) -> None:
        self.tree: Tree = found.enclosing.tree
        self.found = found
        self.role = role
        self.name = name
        self.owner = owner
        self.entries: dict[str, Entry] = {}
        self.scopes: list[Scope] = []  # the class's own and those of its base classes
        self._order: dict[str, None] = {}
        self._modifiers = modifiers

    def expand(self) -> Instance:
        """Apart from construction, because the search for a base class may lead back to this instance."""
        self.scope = self._add_class(self.found, self._modifiers, False, ())
        self._require_members(self._modifiers, self.scope)
        return self

    @property
    def parent(self) -> Instance | None:
        return self.owner.instance if self.owner else None

    @property
    def components(self) -> list[Component]:
        """In the order of their declarations."""
        names = (name for name in self._order if isinstance(self.entries[name].element, n.Declaration))
        return [member for name in names if isinstance(member := self.declared(name), Component)]

    @functools.cached_property
    def ports(self) -> tuple[list[Component], list[Component]]:
        """A function's inputs and outputs."""
        components = self.components
        return [x for x in components if x.causality == "input"], [x for x in components if x.causality == "output"]

    def declared(self, name: str) -> Member:
        entry = self.entries[name]
        if entry.member is None:
            if isinstance(entry.element, n.Declaration):
                entry.member = Component(entry.element, entry.scope, entry.modifiers, entry.is_protected)
            else:
                entry.member = declared_class(entry.element, entry.scope, entry.modifiers)
        return entry.member

    def member(self, name: str) -> Member | None:
        """An outer element stands for the inner one."""
        if name not in self.entries and not any(self._add_stored(scope, name) for scope in self.scopes):
            return None
        declared = self.declared(name)
        return self._inner(name, declared) if "outer" in self.entries[name].element.prefixes else declared

    def member_names(self) -> list[str]:
        outlines = (scope.definition.outline for scope in self.scopes)
        return [*self.entries, *(name for outline in outlines if outline for name in outline.child_names())]

    def add_component(self, component: Component) -> None:
        """For a signal that joins an expandable connector, and for an inner component that nobody declared."""
        name = component.declaration.name
        self.entries[name] = Entry(component.declaration, component.scope, [], False, component)
        self._order[name] = None

    def ancestors(self) -> Iterator[Instance]:
        instance = self.parent or self.found.enclosing.instance
        while instance:
            yield instance
            instance = instance.parent or instance.found.enclosing.instance

    def _inner(self, name: str, outer: Member) -> Member:
        for instance in self.ancestors():
            entry = instance.entries.get(name)
            if entry and "inner" in entry.element.prefixes:
                return instance.declared(name)
        if isinstance(outer, FoundClass) or self is self.tree.model:
            return outer
        return self.tree.missing_inner(outer)

    def _add_stored(self, scope: Scope, name: str) -> bool:
        outline = scope.definition.outline
        child = outline.child(name) if outline and outline.folder else None
        if child:
            self.entries[name] = Entry(n.Nested(child, frozenset()), scope, for_member(scope.modifiers, name), False)
        return child is not None

    def _add_class(
        self, found: FoundClass, modifiers: Sequence[Modifier], is_protected: bool, derived: tuple[n.Definition, ...]
    ) -> Scope:
        definition = found.definition
        if definition in derived:
            raise Invalid(f"{definition.name} extends itself. Break the circle", definition.place)
        scope = Scope(self.tree, definition, self, found.enclosing, modifiers)
        if all(other.definition is not definition for other in self.scopes):  # or it is inherited along two ways
            self.scopes.append(scope)
        redeclarations = Modifier(definition.place)
        for element in definition.elements:
            if isinstance(element, n.Extends):
                continue
            name = _name_of(element)
            if name in BASIC_TYPES:
                raise Invalid(f"{name} is the name of a built-in type. Choose another", _place_of(element))
            if name in scope.names or name in redeclarations.arguments:
                raise Invalid(
                    f"{name} is declared twice in {definition.name}. Rename or remove one", _place_of(element)
                )
            if self._replaces_inherited(element):
                redeclarations.arguments[name] = Modifier(
                    _place_of(element), redeclaration=redeclaration_of(element, scope)
                )
            else:
                self._add_element(name, element, scope, is_protected)
        for element in definition.elements:
            if isinstance(element, n.Extends):
                outer = [*modifiers, redeclarations]
                self._add_base(element, found, scope, outer, is_protected, (*derived, definition))
            elif _name_of(element) in scope.names:
                self._order.setdefault(_name_of(element))
        scope.names |= scope.inherited
        scope.is_complete = True
        self._require_members([redeclarations], scope)
        return scope

    def _replaces_inherited(self, element: n.Declaration | n.Nested) -> bool:
        if "redeclare" in element.prefixes or isinstance(element, n.Declaration):
            return "redeclare" in element.prefixes
        words = [item.text for item in element.outline.tokens[:8]]
        return words[: words.index(element.outline.name)][-1] == "extends"

    def _add_element(self, name: str, element: n.Declaration | n.Nested, scope: Scope, is_protected: bool) -> None:
        takes_field = isinstance(element, n.Declaration) and not (
            element.prefixes & {"constant", "final"} and element.modification.value
        )
        modifiers = for_member(scope.modifiers, name, takes_field)
        entry = Entry(element, scope, modifiers, is_protected or "protected" in element.prefixes)
        scope.names.add(name)
        other = self.entries.setdefault(name, entry)
        if other is entry:
            return
        if _text_of(other.element) != _text_of(element):
            raise Invalid(
                f"{name} is declared both here and at {_place_of(element)}, in different ways. Remove one, "
                "or modify the inherited one in the extends clause",
                _place_of(other.element),
            )
        if _values(other.modifiers) != _values(modifiers):
            raise Untranslatable(f"{name}, which is inherited twice with other modifications", _place_of(element))

    def _add_base(
        self,
        extends: n.Extends,
        found: FoundClass,
        scope: Scope,
        modifiers: list[Modifier],
        is_protected: bool,
        derived: tuple[n.Definition, ...],
    ) -> None:
        base = scope.find_class(extends.base) if extends.base else found.replaced
        if base is None:
            raise Invalid(f"no class {found.definition.name} is inherited here, so none can be extended", extends.place)
        resolved = base.resolved
        if resolved.simple or any(layer.subscripts for layer in resolved.layers):
            raise Invalid(f"a {found.definition.kind} with elements cannot extend {base.name}", extends.place)
        own = [bound(extends.modification, scope), *resolved.modifiers]
        inner = self._add_class(resolved.core, [*modifiers, *own], is_protected or extends.is_protected, derived)
        self._require_members(own, inner)
        scope.inherited |= inner.names
        scope.bases.append(inner)

    def _require_members(self, modifiers: Sequence[Modifier], scope: Scope) -> None:
        for modifier in modifiers:
            for name, argument in modifier.arguments.items():
                if not scope.declares(name):
                    raise Invalid(
                        f"{scope.definition.name} has no element {name} to modify. "
                        f"Correct the name.{suggestion(name, sorted(scope.names))}",
                        argument.place,
                    )


def _name_of(element: n.Declaration | n.Nested) -> str:
    return element.name if isinstance(element, n.Declaration) else element.outline.name


def _place_of(element: n.Declaration | n.Nested) -> str:
    return element.place if isinstance(element, n.Declaration) else element.outline.head.place


def _text_of(element: n.Declaration | n.Nested) -> tuple[str, ...]:
    return element.text if isinstance(element, n.Declaration) else tuple(x.text for x in element.outline.tokens)


def _values(modifiers: Sequence[Modifier]) -> list[object]:
    """Equal for two lists that come from the same text."""
    return [
        (x.binding and x.binding.source.expression, x.redeclaration and x.redeclaration.element, [*x.arguments],
         _values(list(x.arguments.values())))
        for x in modifiers
    ]  # fmt: skip
