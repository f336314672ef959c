"""The tree of classes in Modelica files and package folders, read as far as it is asked for."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pycosim.modelica.tokens import DEPTH_CHANGE, Token, closing, outside_brackets, split, tokenize, written_at
from pycosim.support.errors import InputError
from pycosim.support.text import read_text

_KINDS = {"class", "model", "record", "block", "connector", "type", "package", "function", "operator"}
_PREFIXES = {
    "encapsulated", "partial", "expandable", "pure", "impure", "operator",
    "final", "replaceable", "redeclare", "inner", "outer",
}  # fmt: skip
# Only editors and readers see these annotations. Any other may change what a compiler makes of the class.
_DISPLAY_ANNOTATIONS = {
    "Icon", "Diagram", "IconMap", "DiagramMap", "Placement", "Line", "Text", "Dialog", "choices",
    "choicesAllMatching", "defaultComponentName", "defaultComponentPrefixes", "preferredView",
    "Documentation", "DocumentationClass", "versionDate", "dateModified", "revisionId",
}  # fmt: skip
NOT_ABSOLUTE = ["absoluteValue", "=", "false"]  # This marks a difference, such as that of two temperatures.
_URI = re.compile(r"modelica://([\w.]+)", re.IGNORECASE)


class Annotation(NamedTuple):
    """One entry of an annotation, such as `Inline=true`, and how many of its class's items stand before it."""

    position: int
    tokens: list[Token]

    @property
    def name(self) -> str:
        return self.tokens[0].text


class Use(NamedTuple):
    """A library and the version of it that a `uses` annotation asks for."""

    library: str
    version: str
    place: str


@dataclass(eq=False)
class Class:
    """The outline of a class: its tokens, with each nested class in its place as one item.

    It is not parsed yet. Its annotations are kept apart from its tokens, and those for display are dropped. A package
    with a `folder` reads a child's file when that child is first asked for, and keeps it.
    """

    name: str
    kind: str
    head: Token  # The token of its name.
    items: list[Token | Class] = field(default_factory=list)
    description: str = ""
    experiment: dict[str, float] = field(default_factory=dict)
    annotations: list[Annotation] = field(default_factory=list)
    folder: Path | None = None
    _stored: dict[str, Class] = field(default_factory=dict)

    @property
    def tokens(self) -> list[Token]:
        return [item for item in self.items if isinstance(item, Token)]

    @property
    def nested(self) -> dict[str, Class]:
        return {item.name: item for item in self.items if isinstance(item, Class)}

    @property
    def stored(self) -> list[Class]:
        """The children in files of their own that have been read."""
        return list(self._stored.values())

    @property
    def is_difference(self) -> bool:
        """Whether this type has annotation(absoluteValue=false)."""
        return any([token.text for token in entry.tokens] == NOT_ABSOLUTE for entry in self.annotations)

    @property
    def version(self) -> str:
        return next(_strings_given_to([entry.tokens for entry in self.annotations], "version"), "")

    @property
    def uses(self) -> list[Use]:
        return [
            Use(library[0].text, version, library[0].place)
            for library in self._arguments_of("uses")
            for version in _strings_given_to(_arguments(library), "version")
        ]

    def converts_from(self, by_script: bool) -> list[str]:
        """Returns the earlier versions whose users need a conversion script, or those whose users need none."""
        rules = self._arguments_of("conversion")
        if not by_script:
            return list(_strings_given_to(rules, "noneFromVersion"))
        return [version for rule in rules for version in _strings_given_to(_arguments(rule), "version")]

    def names(self) -> set[str]:
        return {token.text for token in self.tokens if token.is_name}

    def indirect_names(self) -> set[str]:
        """Returns the names in annotations, such as a function's derivative, and in modelica:// URIs."""
        entries = [entry for entry in self.annotations if entry.name not in ("uses", "conversion")]
        annotated = [token for entry in entries for token in entry.tokens[1:]]
        return {token.text for token in annotated if token.is_name} | names_in_uris([*self.tokens, *annotated])

    def _arguments_of(self, name: str) -> list[list[Token]]:
        return [argument for entry in self.annotations if entry.name == name for argument in _arguments(entry.tokens)]

    def child_names(self) -> list[str]:
        return [*self.nested, *(stored_classes(self.folder) if self.folder else ())]

    def child(self, name: str) -> Class | None:
        if found := self.nested.get(name) or self._stored.get(name):
            return found
        if self.folder and (path := stored_classes(self.folder).get(name)):
            self._stored[name] = read_class(path, name)
        return self._stored.get(name)


class StoredDefinition(NamedTuple):
    """The content of one file: the package that its `within` clause names, and its classes."""

    within: str
    classes: list[Class]


def names_in_uris(tokens: Iterable[Token]) -> set[str]:
    strings = (token.text for token in tokens if token.text[0] == '"')
    return {name for text in strings for path in _URI.findall(text) for name in path.split(".")}


def _arguments(call: list[Token]) -> list[list[Token]]:
    """Returns `a` and `b=1` for `f(a, b=1)`."""
    if len(call) < 3 or call[1].text != "(":
        return []
    return [argument for argument in split(call[2 : closing(call, 1)], ",") if argument]


def _strings_given_to(arguments: Iterable[list[Token]], key: str) -> Iterator[str]:
    """Yields the strings in `key="1.0"` and in `key={"1.0", "1.1"}`."""
    for argument in arguments:
        if argument[0].text == key:
            yield from (token.text[1:-1] for token in argument if token.text[0] == '"' and len(token.text) > 2)


def stored_classes(folder: Path) -> dict[str, Path]:
    """Returns the classes that have a file or folder of their own in `folder`."""
    return {
        entry.name.removesuffix(".mo"): entry
        for entry in sorted(folder.iterdir())
        if (entry.suffix == ".mo" and entry.name != "package.mo") or (entry / "package.mo").is_file()
    }


def read_class(path: Path, name: str) -> Class:
    for found in read_classes(path).classes:
        if found.name == name:
            return found
    raise InputError(f'{path}:1: this should define "{name}", as its name says. Rename the file or the class.')


def read_classes(path: Path) -> StoredDefinition:
    """Reads a file or a package folder."""
    file = path / "package.mo" if path.is_dir() else path
    stored = classes_in(tokenize(read_text(file), str(file)))
    for found in stored.classes:
        found.folder = file.parent if file.name == "package.mo" else None
    return stored


def classes_in(tokens: list[Token]) -> StoredDefinition:
    within = ""
    position = 0
    classes = []
    if tokens and tokens[0].text == "within":
        position = _next_semicolon(tokens, 0) + 1
        within = "".join(token.text for token in tokens[1 : position - 1])
    while position < len(tokens):
        if _kind_position(tokens, position) is None:
            token = tokens[position]
            raise InputError(f'{token.place}: "{token.text}" stands where a model or package should start.')
        found, position = _outline_class(tokens, position)
        classes.append(found)
    return StoredDefinition(within, classes)


def _kind_position(tokens: Sequence[Token], start: int) -> int | None:
    """Returns the position of the keyword, such as `model`, if a class definition begins at `start`."""
    for position in range(start, len(tokens) - 2):
        word = tokens[position].text
        if word in _KINDS and tokens[position + 1].text not in _KINDS:
            return position
        if word not in _PREFIXES:
            break
    return None


def _text_at(tokens: Sequence[Token], position: int) -> str:
    return tokens[position].text if position < len(tokens) else ""


def _next_semicolon(tokens: Sequence[Token], start: int) -> int:
    for position in outside_brackets(tokens, start):
        if tokens[position].text == ";":
            return position
    raise InputError(f'{tokens[start].place}: a ";" is missing after this.')


def _outline_class(tokens: list[Token], start: int) -> tuple[Class, int]:
    """Reads the class that begins at `start`. Returns it, and the position after it."""
    keyword_position = _kind_position(tokens, start)
    assert keyword_position is not None
    name_position = keyword_position + 1
    if tokens[name_position].text == "extends":
        name_position += 1
    head = tokens[name_position]
    found = Class(head.text, tokens[keyword_position].text, head, items=[*tokens[start : name_position + 1]])
    following = _text_at(tokens, name_position + 1)
    if following.startswith('"'):
        found.description = following[1:-1]
    return found, _read_body(tokens, name_position + 1, found)


def _read_body(tokens: list[Token], position: int, found: Class) -> int:
    """Adds everything after the class's name to `found`, and returns the position after the final semicolon."""
    is_short_class = _text_at(tokens, position) == "="
    final_semicolon = _next_semicolon(tokens, position) if is_short_class else None
    depth = 0
    while position < len(tokens) and (final_semicolon is None or position <= final_semicolon):
        token = tokens[position]
        if token.text == "annotation" and _text_at(tokens, position + 1) == "(":
            position = _take_annotation(tokens, position, found)
        elif depth == 0 and final_semicolon is None and _kind_position(tokens, position) is not None:
            nested, position = _outline_class(tokens, position)
            found.items.append(nested)
        else:
            if depth == 0 and token.text == "end" and _text_at(tokens, position + 1) == found.name:
                final_semicolon = _next_semicolon(tokens, position)
            depth += DEPTH_CHANGE.get(token.text, 0)
            found.items.append(token)
            position += 1
    if final_semicolon is None:
        raise InputError(f'{found.head.place}: {found.kind} {found.name} has no "end {found.name};".')
    return position


def _take_annotation(tokens: list[Token], start: int, owner: Class) -> int:
    """Keeps the parts of an annotation that matter, and returns the position after it."""
    end = closing(tokens, start + 1)
    is_class_annotation = _annotates_class(tokens, start, owner)
    for entry in split(tokens[start + 2 : end], ","):
        words = [token.text for token in entry[:3]]
        if words and words[0] not in _DISPLAY_ANNOTATIONS:
            owner.annotations.append(Annotation(len(owner.items), entry))
        # The parser needs these two, so they stay among the class's tokens.
        if words == ["Evaluate", "=", "true"]:
            owner.items += written_at(tokens[start], "annotation(Evaluate=true)")
        elif words == NOT_ABSOLUTE and not is_class_annotation:
            owner.items += written_at(tokens[start], "annotation(absoluteValue=false)")
        elif words[:2] == ["experiment", "("]:
            owner.experiment.update(_experiment_settings(entry))
    has_own_semicolon = is_class_annotation and _text_at(tokens, end + 1) == ";"
    return end + 2 if has_own_semicolon else end + 1


def _annotates_class(tokens: list[Token], start: int, owner: Class) -> bool:
    """Tells whether the annotation at `start` belongs to the class itself, and not to an element or an equation."""
    if tokens[start - 1].text in (";", owner.name, "equation", "algorithm", "public", "protected"):
        return True
    # It may also follow the description, as in: model M "text" annotation(...).
    return start >= 2 and tokens[start - 2].text == owner.name and tokens[start - 3].text in _KINDS


def _experiment_settings(entry: list[Token]) -> dict[str, float]:
    """Returns the numbers in `experiment(...)`. A tool's own setting, such as a solver's name, is left out."""
    settings = {}
    for setting in split(entry[2:-1], ","):
        with contextlib.suppress(ValueError, IndexError):
            settings[setting[0].text] = float("".join(token.text for token in setting[2:]))
    return settings
