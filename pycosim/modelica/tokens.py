"""Splits Modelica text into tokens that remember their file and line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pycosim.support.errors import InputError

_TOKEN = re.compile(
    r"""(?P<skipped> \s+ | //[^\n]* | /\*.*?\*/ )                    # blanks and comments
      | "[^"\\]*(?:\\.[^"\\]*)*"                                     # a string
      | '[^'\\\n]*(?:\\.[^'\\\n]*)*'                                 # a quoted identifier
      | [A-Za-z_][A-Za-z0-9_]*                                       # an identifier or a keyword
      | \d+\.?\d*(?:[eE][+-]?\d+)? | \.\d+(?:[eE][+-]?\d+)?          # a number
      | := | <= | >= | == | <> | \.[-+*/^]                           # an operator of two characters
      | /\*                                                          # a comment that never ends
      | .""",
    re.VERBOSE | re.DOTALL,
)
_CLOSER_OF = {"(": ")", "[": "]", "{": "}"}
DEPTH_CHANGE = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class Token(NamedTuple):
    """A word, number, string or operator, and where it stands. Its text is never empty."""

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
    """Returns the tokens, without comments. Brackets are checked here, so that later steps can rely on them."""
    tokens: list[Token] = []
    opened: list[Token] = []
    line = 1
    for match in _TOKEN.finditer(text):
        word = match[0]
        if match.lastgroup != "skipped":
            token = Token(word, file, line)
            tokens.append(token)
            if word in _CLOSER_OF:
                opened.append(token)
            elif word in ('"', "/*"):
                raise InputError(f"{token.place}: the string or comment that starts here never ends.")
            elif word in ")]}" and (not opened or _CLOSER_OF[opened.pop().text] != word):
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
            words = [match[0] for match in _TOKEN.finditer(part) if match.lastgroup != "skipped"]
            joined += [Token(word, origin.file, origin.line) for word in words]
        else:
            joined += part
    return joined


def closing(tokens: Sequence[Token], start: int) -> int:
    """Returns the position of the bracket that closes the one at `start`."""
    depth = 0
    for position in range(start, len(tokens)):
        depth += DEPTH_CHANGE.get(tokens[position].text, 0)
        if depth == 0:
            return position
    return len(tokens) - 1


def outside_brackets(tokens: Sequence[Token], start: int = 0) -> Iterator[int]:
    """Yields the positions from `start` on, and steps over whatever stands in brackets."""
    position = start
    while position < len(tokens):
        yield position
        if tokens[position].text in _CLOSER_OF:
            position = closing(tokens, position)
        position += 1


def split(tokens: Sequence[Token], separator: str) -> list[list[Token]]:
    """Splits the tokens at each separator that is not in brackets."""
    pieces = []
    start = 0
    for position in outside_brackets(tokens):
        if tokens[position].text == separator:
            pieces.append(list(tokens[start:position]))
            start = position + 1
    return [*pieces, list(tokens[start:])]


def quoted(text: str) -> str:
    """Returns a Modelica string literal for the text."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
