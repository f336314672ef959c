"""A scenario's Python files. They are read from disk as they are now, and see no other scenario's modules."""

from __future__ import annotations

import ast
import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar

from pycosim.support.errors import InputError
from pycosim.support.text import require_file

_OWN_PACKAGE = os.path.join(Path(__file__).parents[1], "")


class _FromSource(SourceFileLoader):
    """Cached bytecode can miss an edit that was made within the same second."""

    source = b""

    def get_code(self, fullname: str) -> CodeType:
        self.source = self.get_data(self.path)
        return compile(self.source, self.path, "exec", dont_inherit=True)

    def is_current(self) -> bool:
        return os.path.isfile(self.path) and self.get_data(self.path) == self.source


class UserModules:
    """The files that one scenario names, and the user's modules that these import.

    Those modules keep their real names, so that pickle and importlib find them. While this is `active`,
    sys.modules holds this scenario's. Installed libraries are shared, and never loaded again.
    """

    _latest: ClassVar[UserModules | None] = None  # whose modules are in sys.modules

    def __init__(self) -> None:
        self._scripts: dict[Path, ModuleType] = {}
        self._folders: list[str] = []
        self._added_to_path: list[str] = []  # by the user's code
        self._imported: dict[str, ModuleType] = {}
        self._found: set[str] = set()  # names that are about to be imported
        self._hidden: set[str] = set()  # the calling program's own modules, where these have the same names
        self._displaced: dict[str, ModuleType] = {}  # those modules, while this is active
        self._previous: dict[str, ModuleType] = {}  # of the scenario before, which this one may take on
        self._previous_folders: list[str] = []
        self._is_active = False

    def script(self, path: Path) -> ModuleType:
        """Like a script, the file may import its neighbours."""
        if path not in self._scripts:
            require_file(path)
            folder = str(path.absolute().parent)
            with self.active():
                self._enter_folder(folder)
                sys.path.insert(0, folder)
                try:
                    self._scripts[path] = _executed(path)
                finally:
                    sys.path.remove(folder)
                self._note_imports()
        return self._scripts[path]

    def imported_files(self) -> list[Path]:
        return [Path(file) for module in self._imported.values() if (file := getattr(module, "__file__", None))]

    def files(self) -> set[Path]:
        """Also those that are imported only inside a function, and so perhaps not yet."""
        found = {path.absolute() for path in (*self._scripts, *self.imported_files())}
        waiting = list(found)
        while waiting:
            new = set(_named_in_imports(waiting.pop(), [*self._folders, *self._added_to_path])) - found
            found |= new
            waiting += new
        return found

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        if self._is_active:
            yield
            return
        if UserModules._latest is not self:
            self._take_over()
        self._displaced = {name: sys.modules.pop(name) for name in self._hidden if name in sys.modules}
        sys.modules.update(self._imported)
        path_before = list(sys.path)
        sys.path[:0] = self._added_to_path
        sys.meta_path.insert(0, self)
        self._is_active = True
        try:
            yield
        finally:
            self._is_active = False
            sys.meta_path.remove(self)
            self._added_to_path = [x for x in dict.fromkeys(sys.path) if x not in path_before and not _is_installed(x)]
            sys.path[:] = [entry for entry in sys.path if entry not in self._added_to_path]
            self._note_imports()
            sys.modules.update(self._displaced)

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """For sys.meta_path. A neighbour comes before the user's other modules, but not before a library."""
        others: list[Any] = [finder for finder in sys.meta_path if not isinstance(finder, UserModules)]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec and not _is_the_users(spec):
            return spec
        neighbour = PathFinder.find_spec(name, self._folders) if path is None else None
        if neighbour and (spec is None or neighbour.origin):
            spec = neighbour
        if spec and _is_the_users(spec):
            self._found.add(name)
            if spec.origin:
                spec.loader = _FromSource(name, spec.origin)
        return spec

    def _note_imports(self) -> None:
        new = {name: sys.modules[name] for name in self._found if name in sys.modules}
        self._found.clear()
        for package in {name.partition(".")[0] for name in new}:
            members = _members_of(package)
            if all(_is_the_users(getattr(module, "__spec__", None)) for module in members.values()):
                self._imported.update({name: new[name] for name in members.keys() & new.keys()})
            # Otherwise it has compiled parts, which cannot be loaded twice.

    def _take_over(self) -> None:
        if previous := UserModules._latest:
            for name, module in previous._imported.items():
                if sys.modules.get(name) is module and name not in previous._hidden:
                    del sys.modules[name]
        self._previous = {} if previous is None or self._folders else dict(previous._imported)
        self._previous_folders = previous._folders if previous else []
        UserModules._latest = self

    def _enter_folder(self, folder: str) -> None:
        if folder in self._folders:
            return
        self._folders.append(folder)
        importlib.invalidate_caches()
        if self._previous_folders[:1] == [folder] and all(map(_is_current, self._previous.values())):
            self._imported.update(self._previous)  # with whatever the calling program has changed in them
            sys.modules.update(self._previous)
        self._previous = {}
        self._share_or_hide(folder)

    def _share_or_hide(self, folder: str) -> None:
        """Modules that the calling program imported itself are shared, if they are these files as they are now."""
        alike: dict[str, ModuleType] = {}
        is_same = True
        for entry in os.listdir(folder):
            package = entry.removesuffix(".py")
            spec = getattr(sys.modules.get(package), "__spec__", None)
            own = PathFinder.find_spec(package, [folder]) if spec else None
            if not spec or not own or not _is_the_users(spec) or package in (*self._imported, "__main__"):
                continue
            if own.origin or not spec.origin:  # a folder without __init__.py gives way to a module
                alike.update(_members_of(package))
                is_same = is_same and _places_of(own) == _places_of(spec)
        if is_same and all(map(_is_current, alike.values())):
            self._imported.update(alike)
        else:
            self._displaced.update({name: sys.modules.pop(name) for name in alike})
        self._hidden.update(alike)


def _executed(path: Path) -> ModuleType:
    name = f"pycosim_user_{hashlib.sha256(bytes(path.absolute())).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        exec(_FromSource(name, str(path)).get_code(name), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(explain_exception(error, path)) from None
    return module


def _members_of(package: str) -> dict[str, ModuleType]:
    return {name: module for name, module in list(sys.modules.items()) if name.partition(".")[0] == package}


def _places_of(spec: ModuleSpec) -> list[str]:
    return [os.path.abspath(x) for x in ([spec.origin] if spec.origin else spec.submodule_search_locations or ())]


@functools.cache
def _is_installed(place: str) -> bool:
    standard = os.path.join(sysconfig.get_path("stdlib"), "")
    parts = Path(place).parts
    return place.startswith((standard, _OWN_PACKAGE)) or "site-packages" in parts or "dist-packages" in parts


def _is_the_users(spec: ModuleSpec | None) -> bool:
    """Source code that is not part of Python or of an installed library, or a folder of such."""
    if spec is None or (spec.origin and not spec.origin.endswith(".py")):
        return False
    places = _places_of(spec)
    return bool(places) and not any(map(_is_installed, places))


def _is_current(module: ModuleType) -> bool:
    spec = module.__spec__
    if spec is None or not spec.origin:
        return True
    if isinstance(spec.loader, _FromSource):
        return spec.loader.is_current()
    import psutil

    # It was imported after this process began, and no earlier than its bytecode was written.
    imported = psutil.Process().create_time()
    if spec.cached and os.path.exists(spec.cached):
        imported = max(imported, os.path.getmtime(spec.cached))
    return os.path.exists(spec.origin) and os.path.getmtime(spec.origin) <= imported


def _named_in_imports(file: Path, folders: Sequence[str]) -> Iterator[Path]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return
    for node in nodes:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        roots, stem = list(map(Path, folders)), ""
        if isinstance(node, ast.ImportFrom):
            stem = f"{node.module}." if node.module else ""
            roots = list(file.parents[node.level - 1 : node.level]) if node.level else roots
        for alias in node.names:
            for place in roots:
                for part in (stem + alias.name).split("."):
                    place = place / part
                    yield from filter(Path.is_file, (place.with_name(f"{part}.py"), place / "__init__.py"))


def explain_exception(error: BaseException, path: Path | None = None) -> str:
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: {type(error).__name__}: {error.msg}."
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((frame for frame in reversed(frames) if path and frame.filename == str(path)), frames[-1])
    return f"{frame.filename}:{frame.lineno}: {type(error).__name__}: {error}"
