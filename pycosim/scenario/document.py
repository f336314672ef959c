"""A TOML file as nested tables that can be overlaid, and that knows the line of each setting."""

from __future__ import annotations

import contextlib
import copy
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from pycosim.scenario.explanations import explain_invalid, explain_syntax_error
from pycosim.scenario.keys import Key, line_of
from pycosim.support.errors import InputError
from pycosim.support.text import read_text

Schema = TypeVar("Schema", bound=pydantic.BaseModel)
Origin = Key | str  # where an overlaid setting was written: at another key of the file, or in words such as "--set x"


class FileTable(pydantic.BaseModel):
    """The base of all schemas: no unknown keys, and no guessing at types."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, defer_build=True)


def parse_value(text: str) -> Any:
    """Reads a value from the command line as TOML, or else as plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def parse_assignments(assignments: Sequence[str], option: str = "--set") -> dict[str, str]:
    """Splits each KEY=VALUE of a command-line option. The values stay text."""
    values = {}
    for text in assignments:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} {text}: write it as KEY=VALUE, such as {option} simulation.stop=50.")
        values[key.strip()] = value
    return values


class Document:
    """The tables of one file, with any settings that were laid over them.

    It owns `tree`, and remembers the origin of each setting made through `set`. So `place` can always say where the
    user wrote a value: on a line of the file, in a regime, or on the command line.
    """

    def __init__(self, path: Path, tree: dict[str, Any], text: str = "") -> None:
        self.path = path
        self.tree = tree
        self.warnings: list[str] = []  # from the reader that made the tables out of another kind of file
        self._text = text
        self._origins: dict[Key, Origin] = {}

    @classmethod
    def read(cls, path: Path) -> Document:
        text = read_text(path)
        try:
            return cls(path, tomllib.loads(text), text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(explain_syntax_error(path, text, str(error))) from None

    def copy(self) -> Document:
        """A document whose tables can be changed without changing these. Lists and other values are shared."""
        duplicate = copy.copy(self)
        vars(duplicate).update(tree=_copied_tables(self.tree), _origins=dict(self._origins))
        return duplicate

    def set(self, key: Key, value: Any, origin: Origin) -> None:
        """Sets a value, and makes the tables above it if they are missing."""
        table = self.tree
        for depth, name in enumerate(key[:-1], 1):
            if name not in table:
                self._origins[key[:depth]] = origin
            if name == "dynamics" and isinstance(table.get(name), str):
                del table[name]  # A block's dynamics may be a component's name, which a table then replaces.
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                place = origin if isinstance(origin, str) else self._place_in_file(origin)
                raise InputError(f'{place}: "{".".join(key[:depth])}" is a value, not a table.')
        table[key[-1]] = value
        self._origins = {other: old for other, old in self._origins.items() if other[: len(key)] != key}
        self._origins[key] = origin

    def place(self, key: Key) -> str:
        """Says where a setting was made, for the start of a message."""
        for length in range(len(key), 0, -1):
            if origin := self._origins.get(key[:length]):
                return origin if isinstance(origin, str) else self._place_in_file((*origin, *key[length:]))
        return self._place_in_file(key)

    def _place_in_file(self, key: Key) -> str:
        line = line_of(key, self._text)
        return str(self.path) if line is None else f"{self.path}:{line}"

    @contextlib.contextmanager
    def locating(self) -> Iterator[None]:
        """Puts the file and line in front of errors that name a setting."""
        try:
            yield
        except InputError as error:
            if not error.key:
                raise
            raise InputError(f"{self.place(error.key)}: {error}") from None

    def validated(self, schema: type[Schema]) -> Schema:
        """Checks the tables against a schema. An error names the place of the setting at fault."""
        try:
            return schema.model_validate(self.tree)
        except pydantic.ValidationError as invalid:
            setting = explain_invalid(schema, self.tree, invalid)
            raise InputError(f"{self.place(setting.key)}: {setting.message}") from None


def _copied_tables(tree: Any) -> Any:
    return {name: _copied_tables(item) for name, item in tree.items()} if isinstance(tree, dict) else tree
