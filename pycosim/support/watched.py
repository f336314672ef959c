"""Notices that files have changed since they were read."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from pycosim.support.seals import digest_of

_ABSENT = "absent"  # This stands for the digest of a file that cannot be read.


class _Stamp(NamedTuple):
    """What the file system tells about a file. It changes whenever the file is written to."""

    inode: int
    size: int
    modified_ns: int
    changed_ns: int


def _stamp_of(path: Path) -> _Stamp | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return _Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _digest_or_absent(path: Path) -> str:
    try:
        return digest_of(path)
    except OSError:
        return _ABSENT


class WatchedFiles:
    """A set of files, each with the digest that it had when it was first noted."""

    def __init__(self) -> None:
        self._stamps: dict[Path, _Stamp | None] = {}
        self._digests: dict[Path, str] = {}

    def __iter__(self) -> Iterator[Path]:
        return iter(self._digests)

    def note(self, paths: Iterable[Path]) -> None:
        """Adds files that are not yet watched. A folder stands for all the files in it."""
        for path in map(Path.absolute, paths):
            if path.is_dir():
                self.note(filter(Path.is_file, path.rglob("*")))
            elif path not in self._digests:
                self._stamps[path] = _stamp_of(path)
                self._digests[path] = _digest_or_absent(path)

    def touched(self) -> list[Path]:
        """Returns the files that were written to, even if their content is the same."""
        return [path for path, stamp in self._stamps.items() if _stamp_of(path) != stamp]

    def changed(self) -> list[Path]:
        """Returns the files whose content is different now."""
        return [path for path in self.touched() if _digest_or_absent(path) != self._digests[path]]

    def digest(self, project: Path) -> str:
        """Returns a digest of all the files. Moving the project's folder or a library does not change it."""
        entries = set()
        for path, digest in self._digests.items():
            path = path.resolve()
            name = path.relative_to(project) if path.is_relative_to(project) else Path(*path.parts[-2:])
            if digest != _ABSENT:
                entries.add((name.as_posix(), digest))
        return hashlib.sha256(repr(sorted(entries)).encode()).hexdigest()
