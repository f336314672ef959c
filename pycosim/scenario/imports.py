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


class Import(NamedTuple):
    name: str  # dotted; its last part may be something inside a module
    level: int  # of a relative import
    is_late: bool  # inside a function, and so perhaps during a run


@functools.cache
def is_installed(place: str) -> bool:
    """Whether it is part of Python, of an installed library or of pycosim."""
    standard = os.path.join(sysconfig.get_path("stdlib"), "")
    parts = Path(place).parts
    return os.path.join(place, "").startswith((standard, _OWN_PACKAGE)) or bool(
        {"site-packages", "dist-packages"} & {*parts}
    )


def reached_from(files: Iterable[Path], folders: Sequence[str]) -> set[Path]:
    """These files, and all that they import from these folders, directly or not."""
    found = set(files)
    waiting = list(found)
    while waiting:
        file = waiting.pop()
        for name, level, _ in imports_in(file):
            roots = file.parents[level - 1 : level] if level else map(Path, folders)
            new = set(next(filter(None, (files_of(name, root) for root in roots)), [])) - found
            found |= new
            waiting += new
    return found


def files_of(name: str, root: Path) -> list[Path]:
    """Of a dotted name and the packages above it."""
    files, place = list[Path](), root
    for part in name.split("."):
        place = place / part
        files += filter(Path.is_file, (place.parent / f"{part}.py", place / "__init__.py"))
    return files


def imports_in(file: Path) -> tuple[Import, ...]:
    try:
        return _imports_in(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # Python will say so, if the file is ever imported
        return ()


@functools.lru_cache(maxsize=1024)
def _imports_in(source: bytes) -> tuple[Import, ...]:
    return tuple(_imports_below(ast.parse(source), is_late=False))


def _imports_below(node: ast.AST, is_late: bool) -> Iterator[Import]:
    match node:
        case ast.Import():
            yield from (Import(alias.name, 0, is_late) for alias in node.names)
        case ast.ImportFrom():
            stem = f"{node.module}." if node.module else ""
            yield from (Import(stem + alias.name, node.level, is_late) for alias in node.names)
        case ast.Call(func=ast.Name(id=called) | ast.Attribute(attr=called), args=[ast.Constant(value=str(name)), *_]):
            if called in _IMPORTING_CALLS and name.replace(".", "_").isidentifier():
                yield Import(name, 0, is_late)
    for child in ast.iter_child_nodes(node):
        yield from _imports_below(child, is_late or isinstance(node, ast.FunctionDef | ast.Lambda))
