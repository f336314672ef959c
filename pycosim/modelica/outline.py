"""The tree of classes in Modelica files and package folders, read as far as it is asked for."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pycosim.modelica.tokens import Token, closing, outside_brackets, split, tokenize, written_at
from pycosim.support.errors import InputError
from pycosim.support.text import read_text

_KINDS = {"class", "model", "record", "block", "connector", "type", "package", "function", "operator"}
_PREFIXES = {
    "encapsulated", "partial", "expandable", "pure", "impure", "operator",
    "final", "replaceable", "redeclare", "inner", "outer",
}  # fmt: skip
# Annotations that only editors and readers see. Any other may change what a compiler makes of the class.
_FOR_THE_EYE = {
    "Icon", "Diagram", "IconMap", "DiagramMap", "Placement", "Line", "Text", "Dialog", "choices",
    "choicesAllMatching", "defaultComponentName", "defaultComponentPrefixes", "preferredView",
    "Documentation", "DocumentationClass", "versionDate", "dateModified", "revisionId",
}  # fmt: skip
NOT_ABSOLUTE = ["absoluteValue", "=", "false"]  # marks a difference, as of two temperatures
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
    """A class as its tokens, less annotations, with the classes inside it in their places."""

    name: str
    kind: str
    head: Token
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
        """Of a type."""
        return any([x.text for x in entry.tokens] == NOT_ABSOLUTE for entry in self.annotations)

    @property
    def version(self) -> str:
        return next(_versions([entry.tokens for entry in self.annotations], "version"), "")

    @property
    def uses(self) -> list[Use]:
        return [
            Use(library[0].text, version, library[0].place)
            for library in self._arguments_of("uses")
            for version in _versions(_arguments(library), "version")
        ]

    def converts_from(self, by_script: bool) -> list[str]:
        """The earlier versions whose users need a conversion script, or those whose users need none."""
        rules = self._arguments_of("conversion")
        if not by_script:
            return list(_versions(rules, "noneFromVersion"))
        return [version for rule in rules for version in _versions(_arguments(rule), "version")]

    def names(self) -> set[str]:
        return {token.text for token in self.tokens if token.is_name}

    def indirect_names(self) -> set[str]:
        """Those in annotations, such as a function's derivative, and in modelica:// URIs."""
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


def names_in_uris(tokens: Iterable[Token]) -> set[str]:
    strings = (token.text for token in tokens if token.text[0] == '"')
    return {name for text in strings for path in _URI.findall(text) for name in path.split(".")}


def _arguments(call: list[Token]) -> list[list[Token]]:
    """`a` and `b=1` of `f(a, b=1)`."""
    if len(call) < 3 or call[1].text != "(":
        return []
    return [argument for argument in split(call[2 : closing(call, 1)], ",") if argument]


def _versions(arguments: Iterable[list[Token]], key: str) -> Iterator[str]:
    """The strings of `key="1.0"` and `key={"1.0", "1.1"}`."""
    for argument in arguments:
        if argument[0].text == key:
            yield from (token.text[1:-1] for token in argument if token.text[0] == '"' and len(token.text) > 2)


def stored_classes(folder: Path) -> dict[str, Path]:
    """The classes that have a file or folder of their own in `folder`."""
    return {
        entry.name.removesuffix(".mo"): entry
        for entry in sorted(folder.iterdir())
        if (entry.suffix == ".mo" and entry.name != "package.mo") or (entry / "package.mo").is_file()
    }


def read_class(path: Path, name: str) -> Class:
    for found in read_classes(path)[1]:
        if found.name == name:
            return found
    raise InputError(f'{path}:1: this should define "{name}", as its name says. Rename the file or the class.')


def read_classes(path: Path) -> tuple[str, list[Class]]:
    """The `within` name and the classes of a file or a package folder."""
    file = path / "package.mo" if path.is_dir() else path
    within, classes = classes_in(tokenize(read_text(file), str(file)))
    for found in classes:
        found.folder = file.parent if file.name == "package.mo" else None
    return within, classes


def classes_in(tokens: list[Token]) -> tuple[str, list[Class]]:
    within, position, classes = "", 0, []
    if tokens and tokens[0].text == "within":
        position = _semicolon(tokens, 0) + 1
        within = "".join(token.text for token in tokens[1 : position - 1])
    while position < len(tokens):
        if _kind_position(tokens, position) is None:
            token = tokens[position]
            raise InputError(f'{token.place}: "{token.text}" stands where a model or package should start.')
        found, position = _parse(tokens, position)
        classes.append(found)
    return within, classes


def _kind_position(tokens: Sequence[Token], position: int) -> int | None:
    """Where the class's keyword stands, if a class starts at `position`."""
    for at in range(position, len(tokens) - 2):
        word = tokens[at].text
        if word in _KINDS and tokens[at + 1].text not in _KINDS:
            return at
        if word not in _PREFIXES:
            break
    return None


def _semicolon(tokens: Sequence[Token], start: int) -> int:
    for position in outside_brackets(tokens, start):
        if tokens[position].text == ";":
            return position
    raise InputError(f'{tokens[start].place}: a ";" is missing after this.')


def _parse(tokens: list[Token], start: int) -> tuple[Class, int]:
    keyword = _kind_position(tokens, start)
    assert keyword is not None
    position = keyword + 1 + (tokens[keyword + 1].text == "extends")
    found = Class(tokens[position].text, tokens[keyword].text, tokens[position])
    position += 1
    found.items += tokens[start:position]
    following = tokens[position].text if position < len(tokens) else ""
    found.description = following[1:-1] if following.startswith('"') else ""
    last = _semicolon(tokens, position) if following == "=" else None
    depth = 0
    while position < len(tokens) and (last is None or position <= last):
        token = tokens[position]
        following = tokens[position + 1].text if position + 1 < len(tokens) else ""
        if token.text == "annotation" and following == "(":
            position = _take_annotation(tokens, position, found)
        elif depth == 0 and last is None and _kind_position(tokens, position) is not None:
            inner, position = _parse(tokens, position)
            found.items.append(inner)
        else:
            if depth == 0 and token.text == "end" and following == found.name:
                last = _semicolon(tokens, position)
            depth += (token.text in "([{") - (token.text in ")]}")
            found.items.append(token)
            position += 1
    if last is None:
        raise InputError(f'{found.head.place}: {found.kind} {found.name} has no "end {found.name};".')
    return found, position


def _take_annotation(tokens: list[Token], start: int, owner: Class) -> int:
    """Keeps what matters of an annotation, and returns the position after it."""
    end = closing(tokens, start + 1)
    of_class = tokens[start - 1].text in (";", owner.name, "equation", "algorithm", "public", "protected") or (
        start >= 2 and tokens[start - 2].text == owner.name and tokens[start - 3].text in _KINDS
    )
    for entry in split(tokens[start + 2 : end], ","):
        words = [token.text for token in entry[:3]]
        if words and words[0] not in _FOR_THE_EYE:
            owner.annotations.append(Annotation(len(owner.items), entry))
        if words == ["Evaluate", "=", "true"]:
            owner.items += written_at(tokens[start], "annotation(Evaluate=true)")
        elif words == NOT_ABSOLUTE and not of_class:
            owner.items += written_at(tokens[start], "annotation(absoluteValue=false)")
        elif words[:2] == ["experiment", "("]:
            for setting in split(entry[2:-1], ","):
                try:
                    owner.experiment[setting[0].text] = float("".join(t.text for t in setting[2:]))
                except (ValueError, IndexError):
                    continue  # a tool's own setting, such as the name of a solver
    return end + 1 + (of_class and end + 1 < len(tokens) and tokens[end + 1].text == ";")
