"""The errors that users see, and the wording that they share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_MAX_NAMES_LISTED = 12
_MIN_SIMILARITY = 0.5  # A name is suggested only if it is this similar, on difflib's scale from 0 to 1.


class PycosimError(Exception):
    """Base class of all errors whose message is meant for the user.

    Catch it to handle both `InputError` and `RunError`. Any other exception from pycosim itself is a bug.

    Examples
    --------
    >>> import pycosim
    >>> try:
    ...     pycosim.read_measurements("absent.csv")
    ... except pycosim.PycosimError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(PycosimError, ValueError):
    """A file, name or value cannot be used.

    The message says what is wrong, and how to mend it. The error is also a `ValueError`.

    Parameters
    ----------
    message : str
        What is wrong, and what to do about it.
    key : tuple of str, default ()
        The path of the setting at fault, as a scenario spells it, such as `("simulation", "step")`.

    Attributes
    ----------
    key : tuple of str
        The path of the setting at fault, or an empty tuple. The reader of a scenario uses it to add the file and
        the line to the message.

    Examples
    --------
    >>> import pycosim
    >>> try:
    ...     pycosim.read_measurements("rig.csv", time="t", period=0.1)
    ... except pycosim.InputError as error:
    ...     print(error.key, error)
    ('time',) Give either a time column or a period.
    """

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class RunError(PycosimError):
    """A run failed, or was stopped by a limit.

    The rows up to that point are not lost. Plot the error's `result` to see what led to it.

    Parameters
    ----------
    message : str
        What happened, and at what time.
    result : Result, optional
        The rows that were recorded before the run ended.

    Attributes
    ----------
    result : Result or None
        The rows that were recorded before the run ended. Check for None, because not every failure has any.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> _ = system.add("ramp", pycosim.blocks.Ramp(slope=1))
    >>> system.limit("ramp.y", max=2.5)
    >>> try:
    ...     system.run(stop=10, step=1)
    ... except pycosim.RunError as error:
    ...     print(error)
    ...     print(error.result["ramp.y"].tolist())
    ramp.y is 3 at t = 3 s, above its max of 2.5. The run was stopped.
    [0.0, 1.0, 2.0, 3.0]
    """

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
    """Joins names as "a, b and c". A long list is cut short."""
    items = [str(name) for name in names]
    if len(items) > _MAX_NAMES_LISTED:
        return f"{', '.join(items[:_MAX_NAMES_LISTED])} and {len(items) - _MAX_NAMES_LISTED} more"
    all_but_last = ", ".join(items[:-1])
    return " and ".join(filter(None, [all_but_last, *items[-1:]])) or "none"


def suggestion(name: str, known: Iterable[str], prefix: str = "") -> str:
    """Returns ' Did you mean "x"?' for the known name nearest to `name`, or "" if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=_MIN_SIMILARITY)
    return f' Did you mean "{prefix}{by_folded[close[0]]}"?' if close else ""


def unknown(name: str, kind: str, known: Iterable[str], owner: str = "", prefix: str = "") -> str:
    """Returns the message for a name that is not among the `known` names of its kind, such as "output"."""
    names = list(known)
    if owner:
        article = "an" if kind[0] in "aeiou" else "a"
        fault = f'"{prefix}{name}" is not {article} {kind} of {owner}.'
        none_known = f"It has no {kind}s."
        all_known = f"Its {kind}s are {listing(names)}."
    else:
        fault = f'"{prefix}{name}" is not a known {kind}.'
        none_known = f"There are no {kind}s."
        all_known = f"The {kind}s are {listing(names)}."
    if not names:
        return f"{fault} {none_known}"
    return f"{fault}\n{all_known}{suggestion(name, names, prefix)}"
