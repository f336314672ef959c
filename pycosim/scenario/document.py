"""A TOML file as nested tables that can be overlaid, and that knows the line of each setting."""

from __future__ import annotations

import contextlib
import copy
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

import pydantic

from pycosim.support.errors import InputError, unknown
from pycosim.support.text import read_text

Key = tuple[str, ...]
Schema = TypeVar("Schema", bound=pydantic.BaseModel)
_PART = r"""(?:"(?:[^"\\]|\\.)*"|'[^']*'|[\w-]+)"""
_TOKEN = re.compile(
    rf"""\#[^\n]* | \"\"\".*?\"\"\" | '''.*?'''
       | (?<![^\n])[ \t]*\[\[?[ \t]*(?P<table>{_PART}(?:[ \t]*\.[ \t]*{_PART})*)[ \t]*\]\]?
       | (?P<key>{_PART}(?:[ \t]*\.[ \t]*{_PART})*)[ \t]*=
       | {_PART} | (?P<bracket>[\[\]{{}}])""",
    re.VERBOSE | re.DOTALL,
)


class FileTable(pydantic.BaseModel):
    """The base of all schemas: no unknown keys, and no guessing at types."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, defer_build=True)


def split_key(text: str) -> Key:
    return tuple(part.strip().strip("\"'") for part in re.findall(r"""\s*(?:"[^"]*"|'[^']*')\s*|[^.]+""", text))


def parse_value(text: str) -> Any:
    """A value on the command line: TOML, or else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def parse_assignments(assignments: Sequence[str], option: str = "--set") -> dict[str, str]:
    for text in assignments:
        if "=" not in text or not text.partition("=")[0].strip():
            raise InputError(f"{option} {text}: write it as KEY=VALUE, such as {option} simulation.stop=50.")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in assignments)}


def leaves(tree: Mapping[str, Any], prefix: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, (*prefix, name))
        else:
            yield (*prefix, name), value


class Document:
    def __init__(self, path: Path, tree: dict[str, Any], text: str = "") -> None:
        self.path, self.tree, self._text = path, tree, text
        self.warnings: list[str] = []  # of whoever made the tables from a file of another kind
        self._origins: dict[Key, Key | str] = {}  # of overlaid settings: another key of this file, or words

    @classmethod
    def read(cls, path: Path) -> Document:
        text = read_text(path)
        try:
            return cls(path, tomllib.loads(text), text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_explain_slip(path, text, str(error))) from None

    def copy(self) -> Document:
        twin = copy.copy(self)
        vars(twin).update(tree=_copied(self.tree), _origins=dict(self._origins))
        return twin

    def set(self, key: Key, value: Any, origin: Key | str) -> None:
        branch = self.tree
        for depth, name in enumerate(key[:-1], 1):
            if name not in branch:
                self._origins[key[:depth]] = origin
            if name == "dynamics" and isinstance(branch.get(name), str):
                del branch[name]  # a component's name gives way to a table
            branch = branch.setdefault(name, {})
            if not isinstance(branch, dict):
                raise InputError(f'{self._resolved(origin)}: "{".".join(key[:depth])}" is a value, not a table.')
        branch[key[-1]] = value
        self._origins = {other: old for other, old in self._origins.items() if other[: len(key)] != key}
        self._origins[key] = origin

    def _resolved(self, origin: Key | str) -> str:
        return origin if isinstance(origin, str) else self._line_of(origin)

    def place(self, key: Key) -> str:
        """Where the setting was made."""
        for length in range(len(key), 0, -1):
            if origin := self._origins.get(key[:length]):
                return self._resolved(origin if isinstance(origin, str) else (*origin, *key[length:]))
        return self._line_of(key)

    def _line_of(self, key: Key) -> str:
        wanted = split_key(".".join(key))
        best = (0, 0)
        for found, line in self._keys():
            shared = next((i for i, (a, b) in enumerate(zip(found, wanted)) if a != b), min(len(found), len(wanted)))
            if shared > best[0] and shared in (len(found), len(wanted)):
                best = (shared, line)
        return f"{self.path}:{best[1]}" if best[0] else str(self.path)

    def _keys(self) -> Iterator[tuple[Key, int]]:
        """Each key in the text with its line. tomllib keeps no places."""
        tables: list[Key] = [()]
        last: Key = ()
        for match in _TOKEN.finditer(self._text):
            written = match["key"] or (match["table"] if len(tables) == 1 else None)
            if written:
                last = (*(tables[-1] if match["key"] else ()), *split_key(".".join(split_key(written))))
                tables[:1] = tables[:1] if match["key"] else [last]
                yield last, self._text.count("\n", 0, match.start()) + 1
            elif match["bracket"]:
                tables = [*tables, last] if match["bracket"] in "[{" else tables[:-1] or [()]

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
        try:
            return schema.model_validate(self.tree)
        except pydantic.ValidationError as invalid:
            # A misspelt key also makes the right one missing; the first is the cause.
            errors = sorted(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
            key, message = _explain_invalid(schema, self.tree, errors)
            raise InputError(f"{self.place(key)}: {message}") from None


def _copied(tree: Any) -> Any:
    return {name: _copied(item) for name, item in tree.items()} if isinstance(tree, dict) else tree


def _explain_slip(path: Path, text: str, message: str) -> str:
    cause, line = message, text.count("\n") + 1
    if found := re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", message):
        cause, line = found[1], int(found[2] or line)
    written = text.split("\n")[line - 1].strip()
    advice = 'Text needs plain quotes ("PID"), a number a point (0.5), and a path forward slashes.'
    if "overwrite" in cause or "twice" in cause:
        tables = re.findall(r"^\s*\[([^\]\n]*)\]", "\n".join(text.split("\n")[:line]), re.MULTILINE)
        name = written.partition("=")[0].strip()
        is_input = tables and tables[-1].endswith("connections") and "=" in written
        cause = f"the input {name} is fed twice" if is_input else f"{name} is given twice"
        advice = "Use a Sum block to add two outputs." if is_input else "Remove one of the two."
    return f"{path}:{line}: {cause[0].lower()}{cause[1:]}, in: {written}\n{advice}"


def _explain_invalid(schema: Any, tree: Any, errors: Sequence[Any]) -> tuple[Key, str]:
    error, key = errors[0], list[str]()
    for part in error["loc"][: -1 if error["type"] in ("missing", "extra_forbidden") else None]:
        if isinstance(tree, dict) and part in tree:  # other parts are list positions and the arms of unions
            key.append(part)
            tree = tree[part]
            if part in getattr(schema, "model_fields", ()):
                schema = _model_in(schema.model_fields[part].annotation)
    table, last = f"[{'.'.join(key)}]" if key else "this file", str(error["loc"][-1])
    if error["type"] == "extra_forbidden" and not key and (full := _full_key(tree, last)):
        return (last,), f'"{last}" is a component, not a key of this file. Write the full key, {full}.'
    if error["type"] == "extra_forbidden":
        return (*key, last), unknown(
            last, "key", [field.alias or name for name, field in schema.model_fields.items()], table
        )
    if error["type"] == "missing":
        return tuple(key), f'{table} needs the key "{last}".'
    messages = (other["msg"] for other in errors if other["input"] is error["input"])
    kinds = dict.fromkeys(re.sub(r"^Input should be (a valid )?| or instance of \w+", "", text) for text in messages)
    words = " or ".join(kinds).replace("dictionary", "table").replace("string", "text in quotes")
    return tuple(key), f"{'.'.join(key)} is {error['input']!r}. Expected: {words}."


def _full_key(tree: Any, name: str) -> str:
    """components.pid.parameters.kp for pid.kp, or "" if `name` is no component."""
    if (
        not isinstance(tree.get("components"), dict)
        or name not in tree["components"]
        or not isinstance(tree[name], dict)
    ):
        return ""
    inner = next(leaves(tree[name]), ((), None))[0]
    is_own_key = inner[:1] in (("parameters",), ("period",), ("solver",), ("tolerance",))
    return ".".join(["components", name, *([] if is_own_key else ["parameters"]), *inner])


def _model_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
