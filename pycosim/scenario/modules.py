"""A scenario's Python files. They are read from disk as they are now, and see no other scenario's modules."""

from __future__ import annotations

import contextlib
import hashlib
import importlib.util
import itertools
import os
import sys
import traceback
import weakref
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from pycosim.scenario.imports import files_of, imports_in, is_installed, reached_from
from pycosim.support.errors import InputError
from pycosim.support.text import require_file

# The calling program's own modules, each with its source when a scenario first shared it.
_shared_sources: weakref.WeakKeyDictionary[ModuleType, bytes] = weakref.WeakKeyDictionary()


class _FromSource(SourceFileLoader):
    """Cached bytecode can miss an edit that was made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class UserModules:
    """The scripts that a scenario names in one folder, and the user's modules that these import.

    Those modules keep their real names, so that pickle and importlib find them, but they are in sys.modules only
    while this is `active`. Installed libraries are shared, and never loaded again.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._scripts: dict[Path, ModuleType] = {}
        self._imported: dict[str, ModuleType] = {}
        self._added_to_path: list[str] = []  # what the user's code has added to sys.path
        self._hidden: set[str] = set()  # the calling program's modules that the scripts must not get
        self._found: set[str] = set()  # names that the import system has asked for, while this is active

    def __reduce__(self) -> tuple[Any, ...]:
        return UserModules, (self.folder,)  # Modules cannot be copied.

    def script(self, path: Path) -> ModuleType:
        """Runs a file once, and returns it as a module. Like a script, it may import its neighbours."""
        if path not in self._scripts:
            require_file(path)
            importlib.invalidate_caches()
            self._hide_outdated(path.absolute())
            with self.active():
                sys.path.insert(0, str(self.folder))
                try:
                    self._scripts[path] = _executed(path)
                finally:
                    sys.path.remove(str(self.folder))
        return self._scripts[path]

    def imported_files(self) -> list[Path]:
        return [Path(file) for module in self._imported.values() if (file := getattr(module, "__file__", None))]

    def files(self) -> set[Path]:
        """All the user's files that the scripts depend on, even those that a function has yet to import."""
        return self._reached_from(*self._scripts, *self.imported_files())

    def _reached_from(self, *files: Path) -> set[Path]:
        others = (os.path.abspath(entry) for entry in (*self._added_to_path, *sys.path))
        folders = [str(self.folder), *itertools.filterfalse(is_installed, others)]
        return reached_from(map(Path.absolute, files), folders)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Puts these modules into sys.modules and sys.path, and afterwards puts back what was there."""
        displaced = {name: sys.modules.pop(name) for name in {*self._hidden, *self._imported} if name in sys.modules}
        sys.modules.update(self._imported)
        path_before = list(sys.path)
        sys.path[:0] = self._added_to_path
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            added = [
                entry for entry in dict.fromkeys(sys.path) if entry not in path_before and not is_installed(str(entry))
            ]
            sys.path[:] = [entry for entry in sys.path if entry not in added]
            self._added_to_path = list(dict.fromkeys([*self._added_to_path, *map(os.path.abspath, added)]))
            self._note_imports()
            for name in self._imported:
                sys.modules.pop(name, None)
            sys.modules.update(displaced)

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """The hook for sys.meta_path. A neighbour comes before the user's other modules, but not before a library."""
        others: list[Any] = [finder for finder in sys.meta_path if not isinstance(finder, UserModules)]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec and not _is_the_users(spec):
            return spec
        neighbour = PathFinder.find_spec(name, [str(self.folder)]) if path is None else None
        if neighbour and (spec is None or neighbour.origin):
            spec = neighbour
        if spec and _is_the_users(spec):
            self._found.add(name)
            if spec.origin:
                spec.loader = _FromSource(name, spec.origin)
        return spec

    def _note_imports(self) -> None:
        """Takes over the user's modules that were imported while this was active."""
        new = {name: sys.modules[name] for name in self._found if name in sys.modules}
        self._found.clear()
        for package in {name.partition(".")[0] for name in new}:
            members = _members_of(package)
            # A package with compiled parts cannot be loaded twice, so it stays, as a library does.
            if _are_all_the_users(members):
                self._imported.update({name: new[name] for name in members.keys() & new.keys()})

    def _hide_outdated(self, script: Path) -> None:
        """The calling program's modules are shared only if they are the script's own files, as they are now."""
        imports = (each for file in self._reached_from(script) for each in imports_in(file) if not each.level)
        packages = {each.name.partition(".")[0] for each in imports}
        packages |= {entry.removesuffix(".py") for entry in os.listdir(self.folder)}
        callers: dict[str, ModuleType] = {}
        is_shadowed = False
        for package in (packages & sys.modules.keys()) - {"__main__"}:
            members = _members_of(package)
            if _are_all_the_users(members):
                callers |= members
                if self._shadows(package, members[package]):
                    is_shadowed = True
        if is_shadowed or not all(map(_is_current, callers.values())):
            self._hidden.update(callers)  # All are hidden, since one may hold values from another.

    def _shadows(self, name: str, module: Any) -> bool:
        """Whether the folder has a module of this name that is not the calling program's `module`."""
        own = PathFinder.find_spec(name, [str(self.folder)])
        if own is None or (module.__spec__.origin and not own.origin):  # A bare folder gives way to a module.
            return False
        return _places_of(own) != _places_of(module.__spec__)


def require_no_clash(groups: Sequence[UserModules]) -> None:
    """Refuses an import inside a function of a name that two of the scenario's folders have.

    During a run all the folders are active, so the import could not tell them apart.
    """
    for group, other in itertools.permutations(groups, 2):
        for file in group.files():
            late_names = [each.name for each in imports_in(file) if each.is_late and not each.level]
            for name in late_names:
                if files_of(name, group.folder) and files_of(name, other.folder):
                    raise InputError(
                        f"{file}: imports {name.partition('.')[0]} inside a function, but {other.folder} has a module "
                        "of that name too. Import it at the top of the file, or rename one."
                    )


def _executed(path: Path) -> ModuleType:
    name = f"pycosim_user_{hashlib.sha256(bytes(path.absolute())).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    try:
        exec(_FromSource(name, str(path)).get_code(name), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(explain_exception(error, path)) from None
    return module


def _members_of(package: str) -> dict[str, ModuleType]:
    return {name: module for name, module in list(sys.modules.items()) if name.partition(".")[0] == package}


def _places_of(spec: ModuleSpec) -> list[str]:
    """A module's file, or the folders of a namespace package."""
    if spec.origin:
        return [os.path.abspath(spec.origin)]
    return [os.path.abspath(folder) for folder in spec.submodule_search_locations or ()]


def _are_all_the_users(modules: dict[str, ModuleType]) -> bool:
    return all(_is_the_users(getattr(module, "__spec__", None)) for module in modules.values())


def _is_the_users(spec: ModuleSpec | None) -> bool:
    """Whether it is source code, or a folder of that, which is not part of Python or of an installed library."""
    if spec is None or (spec.origin and not spec.origin.endswith(".py")):
        return False
    places = _places_of(spec)
    return bool(places) and not any(map(is_installed, places))


def _is_current(module: ModuleType) -> bool:
    """Whether a module of the calling program still has the source from which it was imported."""
    spec = module.__spec__
    if spec is None or not spec.origin:
        return True
    if not os.path.isfile(spec.origin):
        return False
    source = Path(spec.origin).read_bytes()
    if module not in _shared_sources:
        import psutil

        # Python does not keep a module's source. It was imported after this process began, and after it was compiled.
        imported = psutil.Process().create_time()
        if spec.cached and os.path.exists(spec.cached):
            imported = max(imported, os.path.getmtime(spec.cached))
        if max(os.path.getmtime(spec.origin), os.path.getctime(spec.origin)) > imported:
            return False
    return _shared_sources.setdefault(module, source) == source


def explain_exception(error: BaseException, path: Path | None = None) -> str:
    """Gives the error with a file and line: the last line of `path` in its traceback, or else the last of all."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: {type(error).__name__}: {error.msg}."
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((frame for frame in reversed(frames) if path and frame.filename == str(path)), frames[-1])
    return f"{frame.filename}:{frame.lineno}: {type(error).__name__}: {error}"
