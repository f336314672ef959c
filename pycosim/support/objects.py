"""Compiles C that is the same for many models once, and keeps it in the cache."""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from pycosim.support.compiler import Compiler, find_compiler, host_platform
from pycosim.support.folders import cache_folder, mark_used, replacing


@contextmanager
def folder_with(files: Mapping[str, bytes]) -> Iterator[Path]:
    """Yields a temporary folder that holds the files."""
    with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as name:
        for file, content in files.items():
            path = Path(name, file)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        yield Path(name)


def _digest(files: Mapping[str, bytes], settings: object) -> str:
    digest = hashlib.sha256(repr(settings).encode())
    for name in sorted(files):
        digest.update(f"{name} {len(files[name])} ".encode() + files[name])
    return digest.hexdigest()[:24]


def cached_objects(
    compiler: Compiler, files: Mapping[str, bytes], units: Sequence[str], flags: Sequence[str]
) -> list[str]:
    """Returns the paths of the object files of `units`, which are among `files`. Only one process compiles them."""
    from filelock import FileLock

    folder = cache_folder("runtime") / _digest(files, (compiler, compiler.version, units, flags))
    names = [f"{number}.o" for number in range(len(units))]
    finished = folder / "finished"
    if not finished.exists():
        with FileLock(folder.with_suffix(".lock")):
            if not finished.exists():  # Another process may have compiled them while this one waited.
                commands = [[*flags, "-c", unit, "-o", name] for unit, name in zip(units, names)]
                folder.mkdir(exist_ok=True)
                with folder_with(files) as scratch:
                    compiler.run_all(commands, scratch)
                    for name in names:
                        shutil.copyfile(scratch / name, folder / name)
                finished.touch()
    mark_used(folder)
    return [os.fspath(folder / name) for name in names]


def cached_library(files: Mapping[str, bytes], unit: str, optimization: str = "-O2") -> Path:
    """Returns a shared library for this machine. Once it is in the cache, no compiler is needed."""
    host = host_platform()
    path = cache_folder("executor") / f"{host.name}-{_digest(files, unit)}{host.suffix}"
    if not path.exists():
        with folder_with(files) as folder, replacing(path) as draft:
            shutil.copyfile(find_compiler().link([optimization, "-std=c99", unit], "library", folder), draft)
    mark_used(path)
    return path
