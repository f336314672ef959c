"""Puts the errors of tomllib and pydantic into words for the author of a file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

import pydantic

from pycosim.scenario.keys import Key, leaves
from pycosim.support.errors import unknown

_TOML_ERROR = re.compile(r"(?P<cause>.*) \(at (?:line (?P<line>\d+), column \d+|end of document)\)")
_TABLE_HEADER = re.compile(r"^\s*\[([^\]\n]*)\]", re.MULTILINE)
_PYDANTIC_WORDING = re.compile(r"^Input should be (a valid )?| or instance of \w+")
_COMPONENT_KEYS = ("parameters", "period", "solver", "tolerance")


class InvalidSetting(NamedTuple):
    key: Key
    message: str


def explain_syntax_error(path: Path, text: str, message: str) -> str:
    """Rewords tomllib's message, with the line that is at fault and some advice."""
    lines = text.split("\n")
    cause = message
    number = len(lines)
    if found := _TOML_ERROR.fullmatch(message):
        cause = found["cause"]
        number = int(found["line"] or number)
    line = lines[number - 1].strip()
    advice = 'Text needs plain quotes ("PID"), a number a point (0.5), and a path forward slashes.'
    if "overwrite" in cause or "twice" in cause:
        tables = _TABLE_HEADER.findall("\n".join(lines[:number]))
        name = line.partition("=")[0].strip()
        if tables and tables[-1].endswith("connections") and "=" in line:
            cause = f"the input {name} is fed twice"
            advice = "Use a Sum block to add two outputs."
        else:
            cause = f"{name} is given twice"
            advice = "Remove one of the two."
    return f"{path}:{number}: {cause[0].lower()}{cause[1:]}, in: {line}\n{advice}"


def explain_invalid(schema: Any, tree: Any, invalid: pydantic.ValidationError) -> InvalidSetting:
    """Explains the one error that is most likely the cause of the others."""
    # A misspelt key also makes the right one missing, so unknown keys come first.
    errors = sorted(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
    error = errors[0]
    if error["type"] not in ("missing", "extra_forbidden"):
        key, _ = _follow(error["loc"], schema, tree)
        expected = _expected_types([other["msg"] for other in errors if other["input"] is error["input"]])
        return InvalidSetting(key, f"{'.'.join(key)} is {error['input']!r}. Expected: {expected}.")

    name = str(error["loc"][-1])
    key, table_schema = _follow(error["loc"][:-1], schema, tree)
    table = f"[{'.'.join(key)}]" if key else "this file"
    if error["type"] == "missing":
        return InvalidSetting(key, f'{table} needs the key "{name}".')
    if not key and (full_key := _full_key(tree, name)):
        return InvalidSetting(
            (name,), f'"{name}" is a component, not a key of this file. Write the full key, {full_key}.'
        )
    known = [field.alias or field_name for field_name, field in table_schema.model_fields.items()]
    return InvalidSetting((*key, name), unknown(name, "key", known, table))


def _follow(location: Sequence[Any], schema: Any, tree: Any) -> tuple[Key, Any]:
    """Follows pydantic's location of an error through the tables. Returns its key, and the schema at that key."""
    key = []
    expects_entry_name = False  # In [components], "source" is a name that the user chose, and not a field.
    for part in location:
        if isinstance(tree, dict) and part in tree:  # The other parts are list positions and the arms of unions.
            key.append(part)
            tree = tree[part]
            if expects_entry_name:
                expects_entry_name = False
            elif part in getattr(schema, "model_fields", ()):
                annotation = schema.model_fields[part].annotation
                schema = _schema_in(annotation)
                expects_entry_name = get_origin(annotation) is dict
    return tuple(key), schema


def _schema_in(annotation: Any) -> Any:
    """The first pydantic model in a type annotation, or None."""
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        return annotation
    return next(filter(None, map(_schema_in, get_args(annotation))), None)


def _expected_types(messages: Sequence[str]) -> str:
    """Joins pydantic's messages for the arms of a union, in TOML's words."""
    types = dict.fromkeys(_PYDANTIC_WORDING.sub("", message) for message in messages)
    return " or ".join(types).replace("dictionary", "table").replace("string", "text in quotes")


def _full_key(tree: Any, name: str) -> str:
    """Gives "components.pid.parameters.kp" for a stray pid.kp. It is empty if `name` is not a component."""
    components = tree.get("components")
    if not isinstance(components, dict) or name not in components or not isinstance(tree[name], dict):
        return ""
    inner_key, _ = next(leaves(tree[name]), ((), None))
    if inner_key and inner_key[0] in _COMPONENT_KEYS:
        return ".".join(["components", name, *inner_key])
    return ".".join(["components", name, "parameters", *inner_key])
