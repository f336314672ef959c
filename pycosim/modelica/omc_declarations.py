"""Reads the declarations in omc's flat model, for what its model description and its Base Modelica leave out."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pycosim.modelica.tokens import Token, closing, split, tokenize

_PREFIXES = ("protected", "final", "parameter", "constant", "discrete", "input", "output", "flow", "stream")
_SECTION = re.compile(r"^(initial )?(equation|algorithm)$|^end ", re.MULTILINE)
_FUNCTION = re.compile(r"^(impure |pure )?function (.*?)^end ", re.MULTILINE | re.DOTALL)
_EXTERNAL = re.compile(r'^ +external "[^"]*"(?: [^=(;]+=)? *(\w*)', re.MULTILINE)
# The Standard Library calls these impure, but calling one again does no harm.
_HARMLESS = re.compile(
    r"ModelicaStandardTables_|ModelicaStrings_|ModelicaIO_read|ModelicaInternal_fullPathName|ModelicaError"
)


@dataclass(frozen=True)
class Declaration:
    name: str
    type: str  # Real, Integer, Boolean, String or Enumeration; an external object has its class
    prefixes: frozenset[str]
    items: tuple[str, ...]  # of an enumeration
    binding: str
    unit: str
    description: str
    required_start: str  # the start value's expression, if it is fixed

    @property
    def is_parameter(self) -> bool:
        return "parameter" in self.prefixes

    @property
    def fixed_value(self) -> float | None:
        """The number, if it is one that omc has built into the code."""
        if "constant" not in self.prefixes and not {"final", "parameter"} <= self.prefixes:
            return None
        if self.type == "Enumeration":
            item = self.binding.rpartition(".")[2]
            return float(self.items.index(item) + 1) if item in self.items and "." in self.binding else None
        if self.binding in ("true", "false"):
            return float(self.binding == "true")
        return float(self.binding) if re.fullmatch(r"-?\d[\d.]*(e[-+]?\d+)?", self.binding) else None


@dataclass
class FlatModel:
    declarations: list[Declaration]
    has_side_effects: bool  # calling one of its external functions twice may not be the same as calling it once
    has_external_functions: bool
    uses_time: bool


def read_flat_model(text: str) -> FlatModel:
    *_, start = re.finditer(r"^class ", text, re.MULTILINE)
    body = text[start.start() :]
    section = _SECTION.search(body)
    assert section is not None
    head = tokenize(body[: section.start()], "the flat model")
    first = next((at for at, token in enumerate(head) if token.line > head[0].line), len(head))
    statements = [tokens for tokens in split(head[first:], ";") if tokens]
    return FlatModel(
        [_declaration(tokens) for tokens in statements],
        _has_side_effects(text[: start.start()]),
        bool(_EXTERNAL.search(text[: start.start()])),
        bool(re.search(r"\btime\b", body[section.start() :])) or any(token.text == "time" for token in head),
    )


def read_prefixes(text: str) -> dict[str, set[str]]:
    """The variables that are final or protected, with those words. Far quicker than read_flat_model."""
    *_, start = re.finditer(r"^class ", text, re.MULTILINE)
    lines = re.findall(r"^  (?:protected|final) .*;$", text[start.start() :], re.MULTILINE)
    declarations = (_declaration(tokenize(line[:-1], "the flat model")) for line in lines)
    return {x.name: set(x.prefixes) for x in declarations}


def _has_side_effects(functions: str) -> bool:
    """Modelica takes an external function for impure unless it is declared pure."""
    for function in _FUNCTION.finditer(functions):
        external = _EXTERNAL.search(function[2])
        is_of_object = re.match(r"\S+\.(con|de)structor\b", function[2])
        if external and (function[1] == "impure " or is_of_object) and not _HARMLESS.match(external[1]):
            return True
    return False


def _declaration(tokens: list[Token]) -> Declaration:
    words = [token.text for token in tokens]
    at = next(position for position, word in enumerate(words) if word not in _PREFIXES)
    prefixes, type = frozenset(words[:at]), words[at]
    items: tuple[str, ...] = ()
    if type == "enumeration":
        end = closing(tokens, at + 1)
        type, items, at = "Enumeration", tuple(words[at + 2 : end : 2]), end + 1
    else:
        at = _end_of_name(tokens, at)
    end = _end_of_name(tokens, at)
    name, attributes = "".join(words[at:end]), {}
    if words[end : end + 1] == ["("]:
        at, end = end, closing(tokens, end) + 1
        for part in split(tokens[at + 1 : end - 1], ","):
            attributes[part[0].text] = "".join(token.text for token in part[2:])
    unit = _unquoted(attributes.get("unit", '""'))
    required_start = attributes.get("start", "0") if attributes.get("fixed") == "true" else ""
    rest = words[end:]
    has_description = bool(rest) and rest[-1].startswith('"') and rest[:-1] != ["="]
    description = _unquoted(rest.pop()) if has_description else ""
    return Declaration(name, type, prefixes, items, "".join(rest[1:]), unit, description, required_start)


def _end_of_name(tokens: list[Token], start: int) -> int:
    """The position after a name such as a.b[1].c."""
    at = start + 1
    while at < len(tokens) and tokens[at].text in (".", "["):
        at = at + 2 if tokens[at].text == "." else closing(tokens, at) + 1
    return at


def _unquoted(literal: str) -> str:
    return re.sub(r'\\(["\\\'?])', r"\1", literal[1:-1])
