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

    def changed(self) -> list[Path]:
        touched = (path for path, stamp in self._stamps.items() if _stamp_of(path) != stamp)
        return [path for path in touched if _content_of(path) != self._contents[path]]

    def digest(self) -> str:
        """The same wherever the files lie, so that a project may be moved."""
        entries = sorted({(path.name, content) for path, content in self._contents.items() if content != "absent"})
        return hashlib.sha256(repr(entries).encode()).hexdigest()
