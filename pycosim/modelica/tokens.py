"""Splits Modelica text into tokens that remember their file and line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pycosim.support.errors import InputError

_TOKEN = re.compile(
    r"""(\s+|//[^\n]*|/\*.*?\*/)
      | "[^"\\]*(?:\\.[^"\\]*)*" | '[^'\\\n]*(?:\\.[^'\\\n]*)*'
      | [A-Za-z_][A-Za-z0-9_]* | \d+\.?\d*(?:[eE][+-]?\d+)? | \.\d+(?:[eE][+-]?\d+)?
      | := | <= | >= | == | <> | \.[-+*/^] | /\* | .""",
    re.VERBOSE | re.DOTALL,
)
_CLOSER = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    text: str
    file: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"

    @property
    def is_name(self) -> bool:
        return self.text[0].isalpha() or self.text[0] in "_'"


def tokenize(text: str, file: str) -> list[Token]:
    """The tokens, without comments. Brackets are checked here, so that later steps can count on them."""
    tokens: list[Token] = []
    opened: list[Token] = []
    line = 1
    for match in _TOKEN.finditer(text):
        word = match[0]
        if not match[1]:
            token = Token(word, file, line)
            tokens.append(token)
            if word in _CLOSER:
                opened.append(token)
            elif word in ('"', "/*"):
                raise InputError(f"{token.place}: the string or comment that starts here never ends.")
            elif word in ")]}" and (not opened or _CLOSER[opened.pop().text] != word):
                raise InputError(f'{token.place}: this "{word}" closes no bracket of its kind.')
        line += word.count("\n")
    if opened:
        raise InputError(f'{opened[-1].place}: this "{opened[-1].text}" is never closed.')
    return tokens


def written_at(origin: Token, *parts: str | Sequence[Token]) -> list[Token]:
    """Joins new text, which counts as standing at `origin`, with existing tokens."""
    joined: list[Token] = []
    for part in parts:
        if isinstance(part, str):
            joined += [Token(m[0], origin.file, origin.line) for m in _TOKEN.finditer(part) if not m[1]]
        else:
            joined += part
    return joined


def closing(tokens: Sequence[Token], start: int) -> int:
    """The position of the bracket that closes the one at `start`."""
    depth = 0
    for position in range(start, len(tokens)):
        word = tokens[position].text
        depth += (word in _CLOSER) - (word in (")", "]", "}"))
        if depth == 0:
            return position
    return len(tokens) - 1


def outside_brackets(tokens: Sequence[Token], start: int = 0) -> Iterator[int]:
    """The positions from `start` on, stepping over whatever stands in brackets."""
    position = start
    while position < len(tokens):
        yield position
        position = (closing(tokens, position) if tokens[position].text in _CLOSER else position) + 1


def split(tokens: Sequence[Token], separator: str) -> list[list[Token]]:
    cuts = [i for i in outside_brackets(tokens) if tokens[i].text == separator]
    return [list(tokens[a + 1 : b]) for a, b in zip([-1, *cuts], [*cuts, len(tokens)])]


def quoted(text: str) -> str:
    """A Modelica string literal."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
