"""Works out which declaration of an element applies, and which modifications survive a redeclaration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pycosim.modelica.flattening.modifiers import Modifier, OpaqueScope, Redeclaration, modifier_from
from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Untranslatable

Parser = Callable[[Class], nodes.ClassDefinition]


class ElementVersion(NamedTuple):
    """One declaration of an element, parsed."""

    element: nodes.ComponentDeclaration | nodes.ClassDefinition
    scope: OpaqueScope
    modifier: Modifier | None  # The modification in a component's declaration. A class has none.


@dataclass
class RedeclarationHistory:
    """An element's declarations, from the original to the one that applies, and the modifiers around that last one.

    `overrides` take precedence over the last declaration's own modification, and `defaults` give way to it.
    """

    versions: list[ElementVersion]
    overrides: list[Modifier] = field(default_factory=list)
    defaults: list[Modifier] = field(default_factory=list)


def history_of(original: Redeclaration, modifiers: Sequence[Modifier], parse: Parser) -> RedeclarationHistory:
    """Applies the modifiers to the original declaration, from the innermost outwards."""
    first = _parsed(original, parse)
    history = RedeclarationHistory([first], defaults=_constraining_modifiers(first))
    for modifier in reversed(modifiers):
        if modifier.redeclaration:
            _redeclare(history, _parsed(modifier.redeclaration, parse), modifier.place)
        else:
            history.overrides.insert(0, modifier)
    return history


def _redeclare(history: RedeclarationHistory, new: ElementVersion, place: str) -> None:
    original = history.versions[0]
    old = history.versions[-1].element
    is_original = old is original.element
    _require_replaceable(old, new.element, history.overrides, is_original, place)
    if between := next((modifier for modifier in history.overrides if modifier.is_explicit), None):
        # The specification keeps such a modification, and OpenModelica drops it.
        raise Untranslatable(f"a redeclaration of {old.name} after its modification at {between.place}", place)
    if is_original and not old.constraint and old.modification:
        # With no constrainedby, the original declaration is the constraint, with its modification.
        history.defaults = [original.modifier or modifier_from(old.modification, original.scope)]
    history.defaults = [*_constraining_modifiers(new), *history.defaults]
    history.versions.append(new)


def _parsed(redeclaration: Redeclaration, parse: Parser) -> ElementVersion:
    element = redeclaration.element
    if isinstance(element, nodes.NestedClass):
        element = parse(element.outline)
    return ElementVersion(element, redeclaration.scope, redeclaration.modifier)


def _constraining_modifiers(version: ElementVersion) -> list[Modifier]:
    constraint = version.element.constraint
    return [modifier_from(constraint.modification, version.scope)] if constraint else []


def _require_replaceable(
    old: nodes.ComponentDeclaration | nodes.ClassDefinition,
    new: nodes.ComponentDeclaration | nodes.ClassDefinition,
    between: list[Modifier],
    is_original: bool,
    place: str,
) -> None:
    if type(old) is not type(new):
        raise InvalidModel(
            f"{old.name} ({old.place}) and its redeclaration must both be classes or both components", place
        )
    if "final" in old.prefixes or any(modifier.is_final for modifier in between):
        raise InvalidModel(f"{old.name} is final, so it cannot be redeclared. Remove this", place)
    if "constant" in old.prefixes and "replaceable" not in old.prefixes:
        raise InvalidModel(f"{old.name} is a constant, so it cannot be redeclared. Modify its value instead", place)
    # Tools let a redeclaration that keeps the type change the sizes, the prefixes and the value.
    keeps_type = (
        isinstance(old, nodes.ComponentDeclaration)
        and isinstance(new, nodes.ComponentDeclaration)
        and str(old.type) == str(new.type)
    )
    if "replaceable" not in old.prefixes and not keeps_type:
        if not is_original:
            raise Untranslatable(f"a second redeclaration of {old.name}, where the first is not replaceable", place)
        raise InvalidModel(f"{old.name} cannot be redeclared. Declare it as replaceable ({old.place})", place)
