"""Works out which declaration of an element holds, and which modifications survive a redeclaration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pycosim.modelica.flattening.modifiers import Modifier, Redeclaration, bound
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Untranslatable

if TYPE_CHECKING:
    from pycosim.modelica.flattening.instances import Scope


@dataclass
class History:
    """An element's declarations, from the original to the one that holds, and the modifiers around the last.

    `above` outrank that declaration's own modification, and `below` give way to it.
    """

    versions: list[tuple[n.Declaration | n.Definition, Redeclaration]]
    above: list[Modifier] = field(default_factory=list)
    below: list[Modifier] = field(default_factory=list)


def history_of(original: Redeclaration, modifiers: Sequence[Modifier]) -> History:
    first = _parsed(original)
    history = History([(first, original)], below=_constraining(first, original.scope))
    for modifier in reversed(modifiers):
        if not modifier.redeclaration:
            history.above.insert(0, modifier)
            continue
        old, new = history.versions[-1][0], _parsed(modifier.redeclaration)
        _require_replaceable(old, new, history.above, old is first, modifier.place)
        if between := next((x for x in history.above if not x.is_empty and not x.is_field_of_record), None):
            # The specification keeps such a modification, and OpenModelica drops it.
            raise Untranslatable(
                f"a redeclaration of {old.name} after its modification at {between.place}", modifier.place
            )
        if old is first and not first.constraint and first.modification:
            # With no constrainedby, the original declaration is the constraint, with its modification.
            history.below = [original.modifier or bound(first.modification, original.scope)]
        history.below = [*_constraining(new, modifier.redeclaration.scope), *history.below]
        history.versions.append((new, modifier.redeclaration))
    return history


def _parsed(version: Redeclaration) -> n.Declaration | n.Definition:
    element = version.element
    return version.scope.tree.parsed(element.outline) if isinstance(element, n.Nested) else element


def _constraining(element: n.Declaration | n.Definition, scope: Scope) -> list[Modifier]:
    return [bound(element.constraint.modification, scope)] if element.constraint else []


def _require_replaceable(
    old: n.Declaration | n.Definition,
    new: n.Declaration | n.Definition,
    between: list[Modifier],
    is_original: bool,
    place: str,
) -> None:
    if type(old) is not type(new):
        raise Invalid(f"{old.name} ({old.place}) and its redeclaration must both be classes or both components", place)
    if "final" in old.prefixes or any(modifier.is_final for modifier in between):
        raise Invalid(f"{old.name} is final, so it cannot be redeclared. Remove this", place)
    if "constant" in old.prefixes and "replaceable" not in old.prefixes:
        raise Invalid(f"{old.name} is a constant, so it cannot be redeclared. Modify its value instead", place)
    # Tools let a redeclaration that keeps the type change the sizes, the prefixes and the value.
    keeps_type = isinstance(old, n.Declaration) and isinstance(new, n.Declaration) and str(old.type) == str(new.type)
    if "replaceable" not in old.prefixes and not keeps_type:
        if not is_original:
            raise Untranslatable(f"a second redeclaration of {old.name}, where the first is not replaceable", place)
        raise Invalid(f"{old.name} cannot be redeclared. Declare it as replaceable ({old.place})", place)
