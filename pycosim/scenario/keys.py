"""The keys of settings in nested tables, and the lines on which a TOML text has them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

Key = tuple[str, ...]

_WRITTEN_PART = re.compile(r"""\s*(?:"[^"]*"|'[^']*')\s*|[^.]+""")  # quoted, or up to the next dot
_PART = r"""(?:"(?:[^"\\]|\\.)*"|'[^']*'|[\w-]+)"""
# Comments, strings and other words are matched too, so that nothing inside them is taken for a key.
_TOKEN = re.compile(
    rf"""\#[^\n]* | \"\"\".*?\"\"\" | '''.*?'''
       | (?<![^\n])[ \t]*\[\[?[ \t]*(?P<table>{_PART}(?:[ \t]*\.[ \t]*{_PART})*)[ \t]*\]\]?
       | (?P<key>{_PART}(?:[ \t]*\.[ \t]*{_PART})*)[ \t]*=
       | {_PART} | (?P<bracket>[\[\]{{}}])""",
    re.VERBOSE | re.DOTALL,
)


def split_key(text: str) -> Key:
    """Splits a key at the dots that are not in quotes."""
    return tuple(part.strip().strip("\"'") for part in _WRITTEN_PART.findall(text))


def leaves(tree: Mapping[str, Any], prefix: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Yields each value in nested tables with its key. An empty table counts as a value."""
    for name, value in tree.items():
        yield from leaves_at((*prefix, name), value)


def leaves_at(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    """Yields the leaves of a table that lies at `key`, or the value itself if it is no table."""
    if isinstance(value, Mapping) and value:
        yield from leaves(value, key)
    else:
        yield key, value


def shared_length(first: Key, second: Key) -> int:
    """The number of parts that two keys have in common at their start."""
    for position, (part, other) in enumerate(zip(first, second)):
        if part != other:
            return position
    return min(len(first), len(second))


def line_of(key: Key, text: str) -> int | None:
    """The first line that sets this key or something inside it, or else that of the nearest table around it."""
    wanted = _split_at_every_dot(key)
    best_length = 0
    best_line = None
    for found, line in _keys_in(text):
        length = shared_length(found, wanted)
        one_holds_the_other = length in (len(found), len(wanted))
        if one_holds_the_other and length > best_length:
            best_length = length
            best_line = line
    return best_line


def _split_at_every_dot(key: Key) -> Key:
    """Keys are compared in this form, since quotes around a dotted name are optional."""
    return split_key(".".join(key))


def _keys_in(text: str) -> Iterator[tuple[Key, int]]:
    """Yields each key and table header with its line. The text is scanned here because tomllib keeps no lines."""
    table: Key = ()
    open_brackets: list[Key] = []  # the key of each inline table or array that the scan is inside
    last: Key = ()
    for match in _TOKEN.finditer(text):
        if match["key"]:
            parent = open_brackets[-1] if open_brackets else table
            last = (*parent, *_split_at_every_dot(split_key(match["key"])))
            yield last, _line_at(text, match.start())
        elif match["table"] and not open_brackets:
            table = _split_at_every_dot(split_key(match["table"]))
            last = table
            yield last, _line_at(text, match.start())
        elif match["bracket"] in ("[", "{"):
            open_brackets.append(last)
        elif match["bracket"] and open_brackets:
            open_brackets.pop()
        elif match["bracket"]:  # An unmatched bracket leaves the table unknown.
            table = ()


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
