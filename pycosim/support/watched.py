"""Notices that files have changed since they were read."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from pycosim.support.seals import digest_of

_Stamp = tuple[int, int, int, int] | None


def _stamp_of(path: Path) -> _Stamp:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _content_of(path: Path) -> str:
    try:
        return digest_of(path)
    except OSError:
        return "absent"


class WatchedFiles:
    """Each file with its content when it was first noted. A folder stands for the files in it."""

    def __init__(self) -> None:
        self._stamps: dict[Path, _Stamp] = {}
        self._contents: dict[Path, str] = {}

    def __iter__(self) -> Iterator[Path]:
        return iter(self._contents)

    def note(self, paths: Iterable[Path]) -> None:
        for path in map(Path.absolute, paths):
            if path.is_dir():
                self.note(filter(Path.is_file, path.rglob("*")))
            elif path not in self._contents:
                self._stamps[path] = _stamp_of(path)
                self._contents[path] = _content_of(path)

    def touched(self) -> list[Path]:
        """Those that were written to, even if they are now as they were."""
        return [path for path, stamp in self._stamps.items() if _stamp_of(path) != stamp]

    def changed(self) -> list[Path]:
        return [path for path in self.touched() if _content_of(path) != self._contents[path]]

    def digest(self, project: Path) -> str:
        """The same wherever the project's folder and the libraries lie, so that they may be moved."""
        entries = set()
        for path, content in self._contents.items():
            path = path.resolve()
            name = path.relative_to(project) if path.is_relative_to(project) else Path(*path.parts[-2:])
            if content != "absent":
                entries.add((name.as_posix(), content))
        return hashlib.sha256(repr(sorted(entries)).encode()).hexdigest()
