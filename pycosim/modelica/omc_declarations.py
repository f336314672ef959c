"""Reads the declarations in omc's flat model, for what its model description and its Base Modelica leave out."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pycosim.modelica.tokens import Token, closing, split, tokenize

_PREFIXES = ("protected", "final", "parameter", "constant", "discrete", "input", "output", "flow", "stream")
_SECTION = re.compile(r"^(initial )?(equation|algorithm)$|^end ", re.MULTILINE)
_CLASS = re.compile(r"^class ", re.MULTILINE)
_FUNCTION = re.compile(r"^(?P<purity>impure |pure )?function (?P<body>.*?)^end ", re.MULTILINE | re.DOTALL)
_EXTERNAL = re.compile(
    r"""^[ ]+ external [ ] "[^"]*"  # the language
        (?: [ ] [^=(;]+ = )?        # the variable that takes the result
        [ ]* (?P<function> \w* )""",
    re.MULTILINE | re.VERBOSE,
)
_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]?\d+)?")
# The Standard Library calls these impure, but calling one again does no harm.
_HARMLESS = re.compile(
    r"ModelicaStandardTables_|ModelicaStrings_|ModelicaIO_read|ModelicaInternal_fullPathName|ModelicaError"
)


@dataclass(frozen=True)
class Declaration:
    """One scalar variable of omc's flat model."""

    name: str
    type: str  # Real, Integer, Boolean, String, Enumeration, or the class of an external object.
    prefixes: frozenset[str]
    items: tuple[str, ...]  # The literals of an enumeration.
    binding: str
    unit: str
    description: str
    required_start: str  # The start value's expression if it is fixed, and else "".

    @property
    def is_parameter(self) -> bool:
        return "parameter" in self.prefixes

    @property
    def fixed_value(self) -> float | None:
        """The value, if it is a number that omc has built into the code."""
        if "constant" not in self.prefixes and not {"final", "parameter"} <= self.prefixes:
            return None
        if self.type == "Enumeration":
            item = self.binding.rpartition(".")[2]
            return float(self.items.index(item) + 1) if item in self.items and "." in self.binding else None
        if self.binding in ("true", "false"):
            return float(self.binding == "true")
        return float(self.binding) if _NUMBER.fullmatch(self.binding) else None


@dataclass
class FlatModel:
    """What the exporter needs to know of omc's flat model."""

    declarations: list[Declaration]
    has_side_effects: bool  # Calling one of its external functions twice may differ from calling it once.
    has_external_functions: bool
    uses_time: bool


def read_flat_model(text: str) -> FlatModel:
    functions, model = _functions_and_model(text)
    first_section = _SECTION.search(model)
    assert first_section is not None
    tokens = tokenize(model[: first_section.start()], "the flat model")
    below_class_line = [token for token in tokens if token.line > tokens[0].line]
    has_time_in_sections = bool(re.search(r"\btime\b", model[first_section.start() :]))
    return FlatModel(
        declarations=[_declaration(statement) for statement in split(below_class_line, ";") if statement],
        has_side_effects=_has_side_effects(functions),
        has_external_functions=bool(_EXTERNAL.search(functions)),
        uses_time=has_time_in_sections or any(token.text == "time" for token in tokens),
    )


def read_prefixes(text: str) -> dict[str, set[str]]:
    """Returns the prefixes of each variable that is final or protected. It is far quicker than read_flat_model."""
    _, model = _functions_and_model(text)
    lines = re.findall(r"^  (?:protected|final) .*;$", model, re.MULTILINE)
    declarations = (_declaration(tokenize(line.removesuffix(";"), "the flat model")) for line in lines)
    return {declaration.name: set(declaration.prefixes) for declaration in declarations}


def _functions_and_model(text: str) -> tuple[str, str]:
    """Splits omc's text before its last class, which is the model."""
    *_, last_class = _CLASS.finditer(text)
    return text[: last_class.start()], text[last_class.start() :]


def _has_side_effects(functions: str) -> bool:
    """Modelica takes an external function for impure unless it is declared pure."""
    for function in _FUNCTION.finditer(functions):
        external = _EXTERNAL.search(function["body"])
        if not external or _HARMLESS.match(external["function"]):
            continue
        if function["purity"] == "impure " or re.match(r"\S+\.(con|de)structor\b", function["body"]):
            return True
    return False


def _declaration(tokens: list[Token]) -> Declaration:
    """Reads `prefixes type name(attributes) = binding "description"`."""
    words = [token.text for token in tokens]
    type_start = next(position for position, word in enumerate(words) if word not in _PREFIXES)
    if words[type_start] == "enumeration":
        type_name = "Enumeration"
        name_start = closing(tokens, type_start + 1) + 1
        literals = tuple(words[type_start + 2 : name_start - 1 : 2])
    else:
        type_name = words[type_start]
        name_start = _end_of_name(tokens, type_start)
        literals = ()
    name_end = _end_of_name(tokens, name_start)
    attributes, attributes_end = _attributes(tokens, name_end)
    rest = words[attributes_end:]
    has_description = bool(rest) and rest[-1].startswith('"') and rest[:-1] != ["="]
    description = _unquoted(rest.pop()) if has_description else ""
    return Declaration(
        name="".join(words[name_start:name_end]),
        type=type_name,
        prefixes=frozenset(words[:type_start]),
        items=literals,
        binding="".join(rest[1:]),
        unit=_unquoted(attributes.get("unit", '""')),
        description=description,
        required_start=attributes.get("start", "0") if attributes.get("fixed") == "true" else "",
    )


def _attributes(tokens: list[Token], start: int) -> tuple[dict[str, str], int]:
    """Reads `(name=value, ...)` if it stands at `start`. Returns the values' texts, and the position after them."""
    if start >= len(tokens) or tokens[start].text != "(":
        return {}, start
    end = closing(tokens, start)
    arguments = split(tokens[start + 1 : end], ",")
    return {argument[0].text: "".join(token.text for token in argument[2:]) for argument in arguments}, end + 1


def _end_of_name(tokens: list[Token], start: int) -> int:
    """Returns the position after a name such as a.b[1].c."""
    position = start + 1
    while position < len(tokens) and tokens[position].text in (".", "["):
        position = position + 2 if tokens[position].text == "." else closing(tokens, position) + 1
    return position


def _unquoted(literal: str) -> str:
    return re.sub(r'\\(["\\\'?])', r"\1", literal[1:-1])
