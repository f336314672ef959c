"""Finds a model and the classes that it can reach, in the user's source and the libraries."""

from __future__ import annotations

import hashlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pycosim.modelica.outline import Class, read_class, read_classes, stored_classes
from pycosim.modelica.tokens import quoted, tokenize
from pycosim.support.errors import InputError, unknown
from pycosim.support.folders import bundled

_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)
_RUNNABLE = ("model", "block", "class")
# Each tool is meant to supply this function. The Standard Library's own does not resolve modelica:// URIs.
_LOAD_RESOURCE = """within ModelicaServices.ExternalReferences;
function loadResource
  input String uri;
  output String fileReference;
algorithm
  fileReference := OpenModelica.Scripting.uriToFilename(uri);
  annotation(Inline=true, __OpenModelica_EarlyInline=true);
end loadResource;"""


def library_folders() -> list[Path]:
    """Where libraries are looked for: ours, MODELICAPATH, then OpenModelica's."""
    folders = [bundled("modelica"), *map(Path, filter(None, os.getenv("MODELICAPATH", "").split(os.pathsep)))]
    for variable, below in (
        ("HOME", ".openmodelica/libraries"),
        ("APPDATA", ".openmodelica/libraries"),
        ("OPENMODELICAHOME", "lib/omlibrary"),
    ):
        if variable in os.environ:
            folders.append(Path(os.environ[variable], below))
    return [folder for folder in folders if folder.is_dir()]


def installed_libraries(beside: Path | None = None) -> dict[str, Path]:
    """The first folder wins; within one, the highest version, as in "Modelica 4.1.0"."""
    found: dict[str, Path] = {}
    for folder in [*([beside] if beside else []), *library_folders()]:
        entries = {folder.name: folder} if (folder / "package.mo").is_file() else stored_classes(folder)
        for name in sorted(entries, key=lambda n: [int(d) for d in re.findall(r"\d+", n)], reverse=True):
            library, _, version = name.partition(" ")
            if not version or version[0].isdigit():
                found.setdefault(library, entries[name])
    return found


def library_models() -> list[str]:
    """Every System and Part of the Tanks library."""
    return [
        f"Tanks.{package}.{name}"
        for package in ("Systems", "Parts")
        for name in stored_classes(bundled("modelica") / "Tanks" / package)
    ]


class Sources:
    """One model, the values that modify it, and every class that these name, directly or not."""

    def __init__(self, model: str, source: Path | None, parameters: Mapping[str, Any]) -> None:
        if not _NAME.fullmatch(model):
            raise InputError(
                f'"{model}" is not the name of a Modelica model, such as Tanks.Systems.TwoTank.\n'
                "A file of your own is given as the source, beside the name of the model in it."
            )
        self.model = model
        self.parameters = dict(sorted(parameters.items()))
        self.roots: dict[str, Class] = {}
        self._libraries = installed_libraries(self._read_source(source) if source else None)
        self.target = self._find()
        self.modification = ", ".join(self._modifier(*item) for item in self.parameters.items())
        self.reached = self._reach()

    @property
    def identifier(self) -> str:
        return self.model.rpartition(".")[2]

    @property
    def reached_roots(self) -> list[Class]:
        return [root for root in self.roots.values() if root in self.reached]

    def wrapper(self, name: str) -> str:
        modification = f"({self.modification})" if self.modification else ""
        settings = ", ".join(f"{key}={value!r}" for key, value in self.target.experiment.items())
        experiment = f"annotation(experiment({settings})); " if settings else ""
        return f"model {name} extends {self.model}{modification}; {experiment}end {name};"

    def load_commands(self) -> list[str]:
        """The omc commands that load what the model reaches, and nothing else, with dependencies first."""
        roots = sorted(reversed(self.reached_roots), key=lambda root: root.name not in ("Complex", "ModelicaServices"))
        files = dict.fromkeys(Path(root.head.file).absolute() for root in roots)
        commands = [f"loadFile({quoted(file.as_posix())}, uses=false)" for file in files]
        if any(root.name == "ModelicaServices" for root in roots):
            commands.append(f"loadString({quoted(_LOAD_RESOURCE)}, uses=false)")
        return commands

    def digest(self) -> str:
        """Changes with whatever can change the FMU. Lines count, because its messages name them."""
        digest = hashlib.sha256(self.wrapper("M").encode())
        for found in self.reached:
            text = " ".join(f"{token.line} {token.text}" for token in found.tokens)
            digest.update(f"{Path(found.head.file).name} {text}".encode())
        return digest.hexdigest()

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
            path, classes = top, read_classes(top)[1]
        self.roots.update((found.name, found) for found in classes)
        return path.parent

    def _root(self, name: str) -> Class | None:
        if name not in self.roots and name in self._libraries:
            self.roots[name] = read_class(self._libraries[name], name)
        return self.roots.get(name)

    def _find(self) -> Class:
        first, *rest = self.model.split(".")
        found = self._root(first)
        if found is None:
            known = [name for root in self.roots.values() for name in _models_in(root)] or library_models()
            by_last_name = [name for name in known if name.endswith("." + self.model)]
            raise InputError(
                unknown(self.model, "model", by_last_name or known)
                + ("" if self.roots else "\nFor a model of your own, give its file or folder as the source.")
            )
        path = first
        for name in rest:
            child = found.child(name)
            if child is None:
                raise InputError(unknown(name, "member", found.child_names(), path, prefix=path + "."))
            found, path = child, f"{path}.{name}"
        if found.kind not in _RUNNABLE:
            raise InputError(f"{found.head.place}: {path} is a {found.kind}. Name a model or a block.")
        return found

    def _reach(self) -> list[Class]:
        """By name alone, which takes in too much rather than too little."""
        mentioned = {token.text for token in tokenize(self.wrapper("M"), "")}
        reached: dict[Class, list[str]] = {}

        def add(found: Class) -> None:
            if found not in reached:
                reached[found] = found.child_names()
                mentioned.update(token.text for token in found.tokens if token.is_name)

        size = -1
        while size != len(reached):
            size = len(reached)
            for name in sorted(mentioned & {*self.roots, *self._libraries}):
                add(self.roots.get(name) or self._root(name) or self.target)
            for found, names in list(reached.items()):
                for name in names:
                    if (name in mentioned or found.kind != "package") and (child := found.child(name)):
                        add(child)
        return list(reached)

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
    if found.kind in _RUNNABLE:
        yield prefix + found.name
    elif found.kind == "package":
        for name in found.child_names():
            if child := found.child(name):
                yield from _models_in(child, f"{prefix}{found.name}.")
