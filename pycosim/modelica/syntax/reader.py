"""A cursor over the tokens of one class."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NoReturn, TypeVar

from pycosim.modelica.outline import Class
from pycosim.modelica.tokens import DEPTH_CHANGE, Token
from pycosim.support.errors import InputError

Item = TypeVar("Item")
NESTED_CLASS = "<class>"
_FROM_OTHER_LANGUAGES = {"!=": "<>", "**": "^", "&&": "and", "||": "or"}
_KEYWORDS = {
    "algorithm", "and", "annotation", "block", "break", "class", "connect", "connector", "constant", "constrainedby",
    "der", "discrete", "each", "else", "elseif", "elsewhen", "encapsulated", "end", "enumeration", "equation",
    "expandable", "extends", "external", "false", "final", "flow", "for", "function", "if", "import", "impure", "in",
    "initial", "inner", "input", "loop", "model", "not", "operator", "or", "outer", "output", "package", "parameter",
    "partial", "protected", "public", "pure", "record", "redeclare", "replaceable", "return", "stream", "then", "true",
    "type", "when", "while", "within",
}  # fmt: skip


class TokenCursor:
    """A position in a class's tokens, which only moves forwards. The parsers are built on it.

    `words` has the text of each token, and NESTED_CLASS for each nested class. It ends in two empty words, so that
    looking ahead is always safe.
    """

    def __init__(self, items: Sequence[Token | Class]) -> None:
        self.items = items
        self.words = [item.text if isinstance(item, Token) else NESTED_CLASS for item in items] + ["", ""]
        self.position = 0

    @property
    def word(self) -> str:
        """The current word, or "" at the end."""
        return self.words[self.position]

    @property
    def following(self) -> str:
        return self.words[self.position + 1]

    @property
    def place(self) -> str:
        return self._token(self.position).place

    @property
    def is_at_name(self) -> bool:
        word = self.word
        return bool(word) and (word[0].isalpha() or word[0] in "_'") and word not in _KEYWORDS

    def _token(self, position: int) -> Token:
        item = self.items[min(position, len(self.items) - 1)]
        return item if isinstance(item, Token) else item.head

    def take(self) -> str:
        self.position += 1
        return self.words[self.position - 1]

    def accept(self, word: str) -> bool:
        """Takes the word if it comes next, and tells whether it did."""
        if self.words[self.position] != word:
            return False
        self.position += 1
        return True

    def accept_any(self, words: Sequence[str]) -> set[str]:
        """Takes words for as long as they are among the given ones, and returns them."""
        taken = set()
        while self.word in words:
            taken.add(self.take())
        return taken

    def expect(self, word: str) -> None:
        if self.accept(word):
            return
        before = self._token(self.position - 1)
        if word == ";" and (before.line < self._token(self.position).line or self.word == "end"):
            raise InputError(f'{before.place}: a ";" is missing after "{before.text}".')
        self.fail(f'"{word}"')

    def name(self) -> str:
        if not self.is_at_name:
            self.fail("a name")
        return self.take()

    def fail(self, wanted: str) -> NoReturn:
        """Raises the syntax error that the current word stands where `wanted` should."""
        if self.word == NESTED_CLASS:
            found = "a class"
        elif self.word:
            found = f'"{self.word}"'
        else:
            found = "nothing"
        message = f"{self.place}: {found} stands where {wanted} should."
        previous = self.words[self.position - 1]
        hint = _FROM_OTHER_LANGUAGES.get(self.word + self.following) or _FROM_OTHER_LANGUAGES.get(previous + self.word)
        if hint:
            message += f"\nModelica writes {hint}."
        raise InputError(message)

    def separated(self, read: Callable[[], Item], separator: str = ",") -> list[Item]:
        """Calls `read` once, and again after each separator."""
        items = [read()]
        while self.accept(separator):
            items.append(read())
        return items

    def skip_brackets(self) -> None:
        depth = 0
        while True:
            depth += DEPTH_CHANGE.get(self.take(), 0)
            if not depth:
                return
