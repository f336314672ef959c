"""Finds a model and the classes that it can reach, in the user's source and the libraries."""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pycosim.modelica.libraries import InstalledLibrary, Libraries
from pycosim.modelica.libraries import installed_libraries as installed_libraries
from pycosim.modelica.libraries import library_folders as library_folders
from pycosim.modelica.loading import commands_to_load
from pycosim.modelica.outline import Class, Use, names_in_uris, read_classes, stored_classes
from pycosim.modelica.tokens import quoted, tokenize
from pycosim.support.errors import InputError, listing, unknown
from pycosim.support.folders import bundled
from pycosim.support.text import require_file

_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)
_RUNNABLE = ("model", "block", "class")
_MAX_VERSION_ROUNDS = 10  # The choice of versions may never settle if libraries ask for versions of each other.


def library_models() -> list[str]:
    """Returns the name of every System and Part of the Tanks library."""
    return [
        f"Tanks.{package}.{name}"
        for package in ("Systems", "Parts")
        for name in stored_classes(bundled("modelica") / "Tanks" / package)
    ]


def model_in(file: Path, command: str = "pycosim build {model} --source {file}") -> str:
    """Returns the full name of the one model that a file holds. `command` shows how to name one of several."""
    require_file(file)
    within, classes = read_classes(file)
    prefix = f"{within}." if within else ""
    models = [name for found in classes for name in _models_in(found, prefix)]
    if not models:
        raise InputError(f"{file}: holds no model or block.")
    if len(models) > 1:
        raise InputError(
            f"{file}: holds several models: {listing(models)}.\n"
            f"Name one, as in: {command.format(model=models[-1], file=file)}"
        )
    return models[0]


class Sources:
    """One model, the parameter values that modify it, and every class that these name, directly or not.

    `target` is the model's class, and `roots` holds the top-level classes by name, with one version of each library.
    `reached` lists the classes that the model's code names. `needed` adds those that only an annotation or a
    modelica:// URI names, which matter to OpenModelica alone. All of these are settled on construction.
    """

    def __init__(self, model: str, source: Path | None, parameters: Mapping[str, Any]) -> None:
        model = os.fspath(model)
        if model.endswith(".mo") and (source is None or Path(model).is_file()):
            source = source or Path(model)
            model = model_in(Path(model))
        if not _NAME.fullmatch(model):
            raise InputError(
                f'"{model}" is not the name of a Modelica model, such as Tanks.Systems.TwoTank.\n'
                "A file of your own is given as the source, beside the name of the model in it."
            )
        self.model = model
        self.parameters = dict(sorted(parameters.items()))
        self.roots: dict[str, Class] = {}
        self._libraries = Libraries(self._read_source(source) if source else None)
        self._used_libraries: dict[str, InstalledLibrary] = {}
        self._unreadable: dict[str, InputError] = {}
        self.target = self._find_target()
        self._choose_versions()

    @property
    def identifier(self) -> str:
        return self.model.rpartition(".")[2]

    @property
    def reached_roots(self) -> list[Class]:
        return [root for root in self.roots.values() if root in self.reached]

    def wrapper(self, name: str) -> str:
        """Returns the text of a model that extends the target with the given parameter values."""
        modification = f"({self.modification})" if self.modification else ""
        settings = ", ".join(f"{key}={value!r}" for key, value in self.target.experiment.items())
        experiment = f"annotation(experiment({settings})); " if settings else ""
        return f"model {name} extends {self.model}{modification}; {experiment}end {name};"

    def load_commands(self) -> list[str]:
        """Returns the omc commands that load what the model reaches and nothing else, dependencies first."""
        needed = set(self.needed)
        return commands_to_load([root for root in self.roots.values() if root in needed], needed)

    def advice_on_missing(self, name: str) -> str:
        """Returns advice for a class that was not found, or "" unless a library is the likely cause."""
        first, _, rest = name.removeprefix(".").partition(".")
        if first in self._unreadable:
            return f"The file of that name cannot be used: {str(self._unreadable[first]).rstrip('.')}"
        if first == "Modelica" and first not in self.roots:
            return (
                "The Modelica Standard Library is not installed. Run `pycosim setup library Modelica`, "
                "which needs OpenModelica, or put the folder that holds it on MODELICAPATH"
            )
        if first == "Modelica" and rest.startswith("SIunits") and "SIunits" not in self.roots[first].child_names():
            return (
                f"SIunits is in version 3 of the Modelica Standard Library, but {self.roots[first].version} is used. "
                "Write Modelica.Units.SI, or run `pycosim setup library Modelica 3.2.3` and name that version "
                "in a uses annotation"
            )
        if rest and first[0].isupper() and first not in self.roots:
            return f"Correct the spelling of {first}. If it is a library, put it beside the model or on MODELICAPATH"
        return ""

    def digest(self) -> str:
        """Returns a digest of all Modelica text that can change the FMU. Line numbers count, as messages name them."""
        digest = hashlib.sha256(self.wrapper("M").encode())
        for name, library in sorted(self._used_libraries.items()):
            digest.update(f"{name} {library.label}".encode())
        for found in self.needed:
            text = " ".join(f"{token.line} {token.text}" for token in found.tokens)
            annotations = [(entry.position, [token.text for token in entry.tokens]) for entry in found.annotations]
            digest.update(f"{Path(found.head.file).name} {text} {annotations}".encode())
        return digest.hexdigest()

    def _choose_versions(self) -> None:
        """Repeats until nothing changes, because the versions chosen and the classes reached depend on each other."""
        fixed = dict(self.roots)  # These are the user's classes, and the library that holds the model.
        nearest = [*self.target.uses, *fixed[self.model.partition(".")[0]].uses]
        uses = nearest
        for _ in range(_MAX_VERSION_ROUNDS):
            self._libraries.follow(uses)
            self.roots = dict(fixed)
            self._used_libraries = {name: library for name, library in self._used_libraries.items() if name in fixed}
            self.modification = ", ".join(self._modifier(*item) for item in self.parameters.items())
            self.reached, self.needed = self._reached_and_needed()
            uses = [*nearest, *(use for found in self.needed for use in found.uses)]
            self._libraries.follow(uses)
            open_to_choice = self._used_libraries.keys() - fixed.keys()
            if all(self._libraries.chosen(name) is self._used_libraries[name] for name in open_to_choice):
                break
        self._report_mismatches(uses)

    def _report_mismatches(self, uses: list[Use]) -> None:
        for use in dict.fromkeys(uses):
            root = self.roots.get(use.library)
            if root and root in self.needed:
                taken = self._used_libraries.get(use.library) or InstalledLibrary(use.library, "", Path(root.head.file))
                self._libraries.report_mismatch(use, taken)

    def _read_source(self, source: Path) -> Path:
        """Reads the user's classes, and returns the folder in which their neighbours are looked for."""
        if not source.exists():
            raise InputError(f"{source}: there is no such file or folder.", ("source",))
        if source.is_dir() and not (source / "package.mo").is_file():
            return source
        within, classes = read_classes(source)
        path = source.absolute().parent if source.name == "package.mo" else source.absolute()
        if within:
            top = path.parents[min(within.count("."), len(path.parents) - 1)]
            if not (top / "package.mo").is_file():
                raise InputError(
                    f'{source}:1: it says "within {within}", but is not in that package\'s folder.\n'
                    "Move it there, or remove that line."
                )
            path = top
            classes = read_classes(top).classes
        self.roots.update((found.name, found) for found in classes)
        return path.parent

    def _root(self, name: str) -> Class | None:
        if name not in self.roots and name in self._libraries.versions:
            library = self._libraries.chosen(name)
            self.roots[name] = library.root
            self._used_libraries[name] = library
        return self.roots.get(name)

    def _find_target(self) -> Class:
        first, *rest = self.model.split(".")
        found = self._root(first)
        if found is None:
            known = [name for root in self.roots.values() for name in _models_in(root)] or library_models()
            by_last_name = [name for name in known if name.endswith("." + self.model)]
            message = unknown(self.model, "model", by_last_name or known)
            if not self.roots:
                message += "\nFor a model of your own, give its file or folder as the source."
            raise InputError(message)
        path = first
        for name in rest:
            child = found.child(name)
            if child is None:
                raise InputError(unknown(name, "member", found.child_names(), path, prefix=path + "."))
            found = child
            path = f"{path}.{name}"
        if found.kind not in _RUNNABLE:
            raise InputError(f"{found.head.place}: {path} is a {found.kind}. Name a model or a block.")
        return found

    def _reached_and_needed(self) -> tuple[list[Class], list[Class]]:
        """Finds the classes by their names alone, without lookup, which takes in too many rather than too few."""
        wrapper = tokenize(self.wrapper("M"), "")
        mentioned = {token.text for token in wrapper}
        children: dict[Class, list[str]] = {}
        self._add_mentioned_classes(children, mentioned, Class.names)
        reached = list(children)
        indirect = names_in_uris(wrapper).union(*map(Class.indirect_names, reached))
        self._add_mentioned_classes(
            children, mentioned | indirect, lambda found: found.names() | found.indirect_names()
        )
        return reached, list(children)

    def _add_mentioned_classes(
        self, children: dict[Class, list[str]], mentioned: set[str], names_in: Callable[[Class], set[str]]
    ) -> None:
        """Adds to `children` each class that is mentioned, with its children's names, until no more are found."""

        def add(found: Class) -> None:
            if found not in children:
                children[found] = found.child_names()
                mentioned.update(names_in(found))

        size = -1
        while size != len(children):
            size = len(children)
            for name in sorted(mentioned & {*self.roots, *self._libraries.versions}):
                try:
                    add(self._root(name) or self.target)
                except InputError as error:  # This matters only if the name turns out to mean this file.
                    self._unreadable[name] = error
            for found, names in list(children.items()):
                for name in names:
                    with contextlib.suppress(InputError):  # The file is read again, and fails, if it is used.
                        if (name in mentioned or found.kind != "package") and (child := found.child(name)):
                            add(child)

    def _modifier(self, name: str, value: Any) -> str:
        if not _NAME.fullmatch(name):
            raise InputError(
                f'"{name}" cannot be set when the model is built. Give a plain name, and an array whole.',
                ("parameters", name),
            )
        return f"{name}={self._literal(name, value)}"

    def _literal(self, name: str, value: Any) -> str:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, int | float) and math.isfinite(value):
            return repr(value)
        if isinstance(value, str):
            is_enumeration = _NAME.fullmatch(value) and "." in value and self._root(value.partition(".")[0])
            return value if is_enumeration else quoted(value)
        if isinstance(value, list | tuple):
            return "{" + ", ".join(self._literal(name, item) for item in value) + "}"
        raise InputError(
            f"The parameter {name} is {value!r}. Give a finite number, a Boolean, a string or a list.",
            ("parameters", name),
        )


def _models_in(found: Class, prefix: str = "") -> Iterator[str]:
    if found.kind in _RUNNABLE and found.tokens[0].text != "partial":
        yield prefix + found.name
    elif found.kind == "package":
        for name in found.child_names():
            if child := found.child(name):
                yield from _models_in(child, f"{prefix}{found.name}.")
