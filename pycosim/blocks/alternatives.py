"""Pairs of settings that say one thing in two ways, such as a PID's `ti` and `ki`. The one not in use is None."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

Pairs = Sequence[tuple[str, str]]


def alternative_to(name: str, pairs: Pairs) -> str | None:
    for first, second in pairs:
        if name in (first, second):
            return second if name == first else first
    return None


def completed(
    changes: Mapping[str, Any], pairs: Pairs, present: Mapping[str, Any], displaced: Mapping[str, Any]
) -> dict[str, Any]:
    """The changes, and what follows from them: a value for one setting of a pair takes the place of the other.

    A run ends by giving each setting that it changed its first value. If that is None, what the run has `displaced`
    must come back.
    """
    following: dict[str, Any] = {}
    for name, value in changes.items():
        other = alternative_to(name, pairs)
        if other is None or other in changes:
            continue
        if value is not None:
            following[other] = None
        elif present[other] is None and name in displaced:
            following.update({name: displaced[name], other: displaced[other]})
    return {**changes, **following}


def switched(pairs: Pairs, before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """The earlier values of the pairs in which the other setting is now in use."""
    changed = [pair for pair in pairs if any((before[name] is None) != (after[name] is None) for name in pair)]
    return {name: before[name] for pair in changed for name in pair}
