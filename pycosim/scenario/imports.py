"""Which of the user's Python files a script imports, as far as its text shows."""

from __future__ import annotations

import ast
import functools
import os
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

_OWN_PACKAGE = os.path.join(Path(__file__).parents[1], "")
_IMPORTING_CALLS = ("import_module", "__import__")


class PythonImport(NamedTuple):
    """One name that a file imports."""

    name: str  # dotted; its last part may be something inside a module
    level: int  # the number of dots in front of a relative import
    is_late: bool  # inside a function, and so perhaps during a run


@functools.cache
def is_installed(place: str) -> bool:
    """Whether it is part of Python, of an installed library or of pycosim."""
    standard = os.path.join(sysconfig.get_path("stdlib"), "")
    if os.path.join(place, "").startswith((standard, _OWN_PACKAGE)):
        return True
    return any(part in ("site-packages", "dist-packages") for part in Path(place).parts)


def reached_from(files: Iterable[Path], folders: Sequence[str]) -> set[Path]:
    """These files, and all that they import from these folders, directly or not."""
    found = set(files)
    waiting = list(found)
    while waiting:
        file = waiting.pop()
        for imported in imports_in(file):
            new = set(_resolve(imported, file, folders)) - found
            found |= new
            waiting += new
    return found


def _resolve(imported: PythonImport, importer: Path, folders: Sequence[str]) -> list[Path]:
    """The files that an import loads, from the first folder that has any. pycosim may lie in one, as in a clone."""
    level = imported.level
    roots = importer.parents[level - 1 : level] if level else map(Path, folders)
    for root in roots:
        if files := files_of(imported.name, root):
            return [file for file in files if not str(file).startswith(_OWN_PACKAGE)]
    return []


def files_of(name: str, root: Path) -> list[Path]:
    """The source files under `root` of a dotted name and of the packages above it."""
    files: list[Path] = []
    place = root
    for part in name.split("."):
        place = place / part
        files += filter(Path.is_file, (place.parent / f"{part}.py", place / "__init__.py"))
    return files


def imports_in(file: Path) -> tuple[PythonImport, ...]:
    try:
        return _imports_in(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # Python reports the fault if the file is ever imported.
        return ()


@functools.lru_cache(maxsize=1024)
def _imports_in(source: bytes) -> tuple[PythonImport, ...]:
    return tuple(_imports_below(ast.parse(source), is_late=False))


def _imports_below(node: ast.AST, is_late: bool) -> Iterator[PythonImport]:
    match node:
        case ast.Import():
            yield from (PythonImport(alias.name, 0, is_late) for alias in node.names)
        case ast.ImportFrom():
            stem = f"{node.module}." if node.module else ""
            yield from (PythonImport(stem + alias.name, node.level, is_late) for alias in node.names)
        case ast.Call(func=ast.Name(id=called) | ast.Attribute(attr=called), args=[ast.Constant(value=str(name)), *_]):
            if called in _IMPORTING_CALLS and name.replace(".", "_").isidentifier():
                yield PythonImport(name, 0, is_late)
    for child in ast.iter_child_nodes(node):
        yield from _imports_below(child, is_late or isinstance(node, ast.FunctionDef | ast.Lambda))
