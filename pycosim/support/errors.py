"""The errors that users see, and the wording that they share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_MOST_NAMES_LISTED = 12


class PycosimError(Exception):
    """Base of all errors whose message is meant for the user."""


class InputError(PycosimError, ValueError):
    """A file, name or value that cannot be used. Nothing was run.

    `key` is the path of the setting at fault, as a scenario spells it, so that whoever
    read the settings from a file can add the line.
    """

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class RunError(PycosimError):
    """A run that failed or was stopped by a limit. `result` holds the rows so far, if any."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


@contextmanager
def at_key(*key: str) -> Iterator[None]:
    """Puts `key` in front of the key of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.key = (*key, *error.key)
        raise


def listing(names: Iterable[object]) -> str:
    """'a, b and c', cut short when there are many."""
    items = [str(name) for name in names]
    if len(items) > _MOST_NAMES_LISTED:
        return f"{', '.join(items[:_MOST_NAMES_LISTED])} and {len(items) - _MOST_NAMES_LISTED} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]])) or "none"


def suggestion(name: str, known: Iterable[str], prefix: str = "") -> str:
    """' Did you mean "x"?' for the known name nearest to `name`, or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f' Did you mean "{prefix}{by_folded[close[0]]}"?' if close else ""


def unknown(name: str, kind: str, known: Iterable[str], owner: str = "", prefix: str = "") -> str:
    """The message for a name that is not among those of its kind."""
    names = list(known)
    article = "an" if kind[0] in "aeiou" else "a"
    first = f'"{prefix}{name}" is not ' + (f"{article} {kind} of {owner}." if owner else f"a known {kind}.")
    if not names:
        return f"{first} {'It has' if owner else 'There are'} no {kind}s."
    second = f"{'Its' if owner else 'The'} {kind}s are {listing(names)}."
    return f"{first}\n{second}{suggestion(name, names, prefix)}"
