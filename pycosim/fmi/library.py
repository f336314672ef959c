"""Finds, compiles if need be, and loads an FMU's binary. A library is never unloaded."""

from __future__ import annotations

import ctypes
import functools
import itertools
import re
import shutil
from pathlib import Path
from typing import Any

from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Capabilities
from pycosim.support.compiler import find_compiler, fmi_headers, host_platform
from pycosim.support.errors import InputError, listing
from pycosim.support.folders import cache_folder, replacing

_copy_numbers = itertools.count(1)


class SharedLibrary:
    """An FMU's loaded binary. Each function is looked up once, and keeps the types that it was first given."""

    def __init__(self, file: FmuFile, binary: Path) -> None:
        self._file = file
        self._handle = _load(file, binary)
        self._functions: dict[str, Any] = {}

    def function(self, name: str, *argument_types: Any, returns: Any = ctypes.c_int) -> Any:
        """`name` has no "fmi2" or "fmi3" in front. If no types are given, the caller must pass ctypes values."""
        if name not in self._functions:
            symbol = f"fmi{self._file.description.fmi}{name}"
            try:
                function = self._handle[symbol]
            except AttributeError:
                raise InputError(f"{self._file.path}: its binary lacks the function {symbol}.") from None
            function.restype = returns
            if argument_types:
                function.argtypes = argument_types
            self._functions[name] = function
        return self._functions[name]


class LibraryPool:
    """Lends one FMU's library to its instances.

    They all share one, unless the FMU allows only one instance in a process. Then each gets a copy of the binary,
    which is used again once it has been given back.
    """

    def __init__(self, file: FmuFile, interface: Capabilities) -> None:
        self._file = file
        self._exclusive = interface.once_per_process
        self._binary = _binary(file, interface.identifier)
        self._free = [SharedLibrary(file, self._binary)]

    def take(self) -> SharedLibrary:
        if not self._exclusive:
            return self._free[0]
        if self._free:
            return self._free.pop()
        copy = self._binary.with_stem(f"{self._binary.stem}-{next(_copy_numbers)}")
        shutil.copyfile(self._binary, copy)
        return SharedLibrary(self._file, copy)

    def give_back(self, library: SharedLibrary) -> None:
        if self._exclusive:
            self._free.append(library)


_pools: dict[tuple[FmuFile, str], LibraryPool] = {}


def library_pool(file: FmuFile, interface: Capabilities) -> LibraryPool:
    key = (file, interface.identifier)
    if key not in _pools:
        _pools[key] = LibraryPool(file, interface)
    return _pools[key]


@functools.cache
def _binary_entry(file: FmuFile, identifier: str) -> str | None:
    """The name in the archive of the binary for this machine, if there is one."""
    host = host_platform()
    for folder in (host.folder(file.description.fmi), host.name, host.fmi3_folder):
        entry = f"binaries/{folder}/{identifier}{host.suffix}"
        if entry in file.entries:
            return entry
    return None


def require_platform(file: FmuFile, identifier: str) -> None:
    """Refuses an FMU that cannot run on this machine.

    Only an FMU with no binaries is compiled, because sources beside a binary are often set up for that platform.
    """
    has_sources = bool(file.description.source_files)
    if _binary_entry(file, identifier) or (has_sources and not file.platforms):
        return
    has = f"binaries for {listing(file.platforms)}" if file.platforms else "no binaries"
    raise InputError(
        f"{file.path}: has no binary {identifier}{host_platform().suffix} for this machine "
        f"({host_platform().folder(file.description.fmi)}). It has {has}, and {'C' if has_sources else 'no'} sources.\n"
        "Export it again for this platform"
        + (", or delete its binaries folder to have its sources compiled." if has_sources else ".")
    )


def _binary(file: FmuFile, identifier: str) -> Path:
    require_platform(file, identifier)
    if entry := _binary_entry(file, identifier):
        return file.folder / entry
    return Path(shutil.copy(_compiled_sources(file, identifier), file.folder))


def _compiled_sources(file: FmuFile, identifier: str) -> Path:
    """Compiles the FMU's sources into the cache, unless that has been done."""
    description = file.description
    compiled = cache_folder("compiled") / file.sha256[:24] / f"{identifier}{host_platform().suffix}"
    if not compiled.exists():
        flags = ["-O2", "-I.", f"-I{fmi_headers()}", f"-DFMI{description.fmi}_OVERRIDE_FUNCTION_PREFIX"]
        names = [f"./{name}" for name in description.source_files]  # With "./", no name is read as an option.
        try:
            built = find_compiler().link(
                [*flags, *description.source_flags, *names], "compiled", file.folder / "sources"
            )
        except (InputError, OSError) as error:
            raise InputError(f"{file.path}: has no binaries, and its sources do not compile.\n{error}") from None
        with replacing(compiled) as draft:
            shutil.copyfile(built, draft)
    return compiled


def _load(file: FmuFile, binary: Path) -> ctypes.CDLL:
    """A binary may look for its own libraries where it was built, so those beside it are loaded first."""
    tried = set()
    while True:
        try:
            return ctypes.CDLL(str(binary))
        except OSError as error:
            missing = re.match(r"(\S+): cannot open shared object file", str(error))
            beside = binary.with_name(Path(missing[1]).name) if missing else binary
            if beside != binary and beside.exists() and beside not in tried:
                tried.add(beside)
                _load(file, beside)
            elif missing:
                raise InputError(
                    f"{file.path}: needs the library {missing[1]}, which is not on this machine.\n"
                    "Install it, or export the FMU again with its libraries included."
                ) from None
            else:
                raise InputError(f"{file.path}: its binary cannot be loaded: {error}") from None
