"""Fills a class instance with its elements, and with those that it inherits."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from pycosim.modelica.flattening.classes import BASIC_TYPES, FoundClass
from pycosim.modelica.flattening.instances import ClassInstance, ElementEntry, Scope, scope_around
from pycosim.modelica.flattening.modifiers import Modifier, for_member, modifier_from, redeclaration_of
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Untranslatable
from pycosim.support.errors import suggestion

_Element = nodes.ComponentDeclaration | nodes.NestedClass
_MAX_HEADER_TOKENS = 8  # A class's name comes within this many tokens, after its prefixes and its keyword.


class _Inherited(NamedTuple):
    """What a class passes on to its base classes."""

    modifiers: Sequence[Modifier]
    is_protected: bool
    derived_classes: tuple[nodes.ClassDefinition, ...]  # They are kept to detect a circle.


def expand(instance: ClassInstance) -> ClassInstance:
    """Fills a new instance, and returns it.

    This is apart from its construction, because the lookup of a base class may lead back to the instance.
    """
    inherited = _Inherited(instance.modifiers, is_protected=False, derived_classes=())
    instance.scope = _add_class(instance, instance.found, inherited)
    _require_members(instance.modifiers, instance.scope)
    return instance


def _add_class(instance: ClassInstance, found: FoundClass, inherited: _Inherited) -> Scope:
    """Adds the elements of a class and of its base classes, and returns the scope of its text."""
    definition = found.definition
    if definition in inherited.derived_classes:
        raise InvalidModel(f"{definition.name} extends itself. Break the circle", definition.place)
    scope = Scope(instance.tree, definition, instance, scope_around(found), inherited.modifiers)
    # A class that is inherited along two paths counts once.
    if all(other.definition is not definition for other in instance.scopes):
        instance.scopes.append(scope)
    redeclarations = _add_own_elements(instance, scope, inherited.is_protected)
    for element in definition.elements:
        if isinstance(element, nodes.Extends):
            passed_on = _Inherited(
                modifiers=[*inherited.modifiers, redeclarations],
                is_protected=inherited.is_protected or element.is_protected,
                derived_classes=(*inherited.derived_classes, definition),
            )
            _add_base(instance, element, found, scope, passed_on)
        elif _name_of(element) in scope.names:
            instance.declaration_order.setdefault(_name_of(element))
    scope.names |= scope.inherited
    scope.is_complete = True
    _require_members([redeclarations], scope)
    return scope


def _add_own_elements(instance: ClassInstance, scope: Scope, is_protected: bool) -> Modifier:
    """Adds the new elements in a class's text. Returns those that redeclare inherited ones, as a modifier."""
    definition = scope.definition
    redeclarations = Modifier(definition.place)
    for element in definition.elements:
        if isinstance(element, nodes.Extends):
            continue
        name = _name_of(element)
        if name in BASIC_TYPES:
            raise InvalidModel(f"{name} is the name of a built-in type. Choose another", _place_of(element))
        if name in scope.names or name in redeclarations.arguments:
            raise InvalidModel(
                f"{name} is declared twice in {definition.name}. Rename or remove one", _place_of(element)
            )
        if _replaces_inherited(element):
            redeclaration = redeclaration_of(element, scope)
            redeclarations.arguments[name] = Modifier(_place_of(element), redeclaration=redeclaration)
        else:
            _add_element(instance, name, element, scope, is_protected)
    return redeclarations


def _replaces_inherited(element: _Element) -> bool:
    """Tells whether the element has the prefix `redeclare`, or has the form `model extends A ... end A`."""
    if "redeclare" in element.prefixes:
        return True
    if isinstance(element, nodes.ComponentDeclaration):
        return False
    words = [token.text for token in element.outline.tokens[:_MAX_HEADER_TOKENS]]
    before_name = words[: words.index(element.outline.name)]
    return before_name[-1] == "extends"


def _add_element(instance: ClassInstance, name: str, element: _Element, scope: Scope, is_protected: bool) -> None:
    takes_field = isinstance(element, nodes.ComponentDeclaration) and not (
        element.prefixes & {"constant", "final"} and element.modification.value
    )
    modifiers = for_member(scope.modifiers, name, takes_field)
    entry = ElementEntry(element, scope, modifiers, is_protected or "protected" in element.prefixes)
    scope.names.add(name)
    earlier = instance.entries.setdefault(name, entry)
    if earlier is not entry:
        _require_identical(name, earlier, entry)


def _require_identical(name: str, earlier: ElementEntry, later: ElementEntry) -> None:
    """An element may be inherited twice if both are the same."""
    place = _place_of(later.element)
    if _text_of(earlier.element) != _text_of(later.element):
        raise InvalidModel(
            f"{name} is declared both here and at {place}, in different ways. Remove one, "
            "or modify the inherited one in the extends clause",
            _place_of(earlier.element),
        )
    if not _come_from_same_text(earlier.modifiers, later.modifiers):
        raise Untranslatable(f"{name}, which is inherited twice with other modifications", place)


def _add_base(
    instance: ClassInstance, extends: nodes.Extends, derived: FoundClass, scope: Scope, inherited: _Inherited
) -> None:
    base = scope.find_class(extends.base) if extends.base else derived.replaced
    if base is None:
        raise InvalidModel(
            f"no class {derived.definition.name} is inherited here, so none can be extended", extends.place
        )
    resolved = base.resolved
    if resolved.simple or resolved.rank:
        raise InvalidModel(f"a {derived.definition.kind} with elements cannot extend {base.name}", extends.place)
    own = [modifier_from(extends.modification, scope), *resolved.modifiers]
    base_scope = _add_class(instance, resolved.underlying, inherited._replace(modifiers=[*inherited.modifiers, *own]))
    _require_members(own, base_scope)
    scope.inherited |= base_scope.names
    scope.bases.append(base_scope)


def _require_members(modifiers: Sequence[Modifier], scope: Scope) -> None:
    """Requires the class to have every element that the modifiers name."""
    for modifier in modifiers:
        for name, argument in modifier.arguments.items():
            if not scope.declares(name):
                raise InvalidModel(
                    f"{scope.definition.name} has no element {name} to modify. "
                    f"Correct the name.{suggestion(name, sorted(scope.names))}",
                    argument.place,
                )


def _come_from_same_text(first: Collection[Modifier], second: Collection[Modifier]) -> bool:
    return len(first) == len(second) and all(
        _expression_in(one) is _expression_in(other)
        and _redeclared_in(one) == _redeclared_in(other)
        and list(one.arguments) == list(other.arguments)
        and _come_from_same_text(one.arguments.values(), other.arguments.values())
        for one, other in zip(first, second)
    )


def _expression_in(modifier: Modifier) -> nodes.Expression | None:
    return modifier.binding.source.expression if modifier.binding else None


def _redeclared_in(modifier: Modifier) -> _Element | nodes.ClassDefinition | None:
    return modifier.redeclaration.element if modifier.redeclaration else None


def _name_of(element: _Element) -> str:
    return element.name if isinstance(element, nodes.ComponentDeclaration) else element.outline.name


def _place_of(element: _Element) -> str:
    return element.place if isinstance(element, nodes.ComponentDeclaration) else element.outline.head.place


def _text_of(element: _Element) -> tuple[str, ...]:
    if isinstance(element, nodes.ComponentDeclaration):
        return element.text
    return tuple(token.text for token in element.outline.tokens)
