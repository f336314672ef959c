"""The files beside the Modelica text that went into an FMU: tables, C code and libraries."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from pycosim.support.errors import InputError


class InputFiles:
    """Each file or folder with the digest of its content at the time that it was noted.

    A file that was looked for and is absent counts too, because it may appear.
    """

    def __init__(self, paths: Iterable[str | Path] = ()) -> None:
        self._digests: dict[str, str] = {}
        for path in paths:
            self.note(Path(path))

    def __bool__(self) -> bool:
        return bool(self._digests)

    def __iter__(self) -> Iterator[Path]:
        return map(Path, self._digests)

    def note(self, path: Path) -> None:
        if str(path) not in self._digests:
            self._digests[str(path)] = _digest_of(path)

    def read(self, path: Path) -> bytes:
        self.note(path)
        return _content(path)

    def digest(self) -> str:
        return hashlib.sha256(json.dumps(sorted(self._digests.items())).encode()).hexdigest()

    def listing(self) -> str:
        return json.dumps(sorted(self._digests))

    @classmethod
    def as_they_are_now(cls, listing: str) -> InputFiles:
        return cls(json.loads(listing))


def _content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: the model uses this file, but it cannot be read ({error.strerror}).") from None


def _digest_of(path: Path) -> str:
    if path.is_dir():
        members = [
            (str(file.relative_to(path)), _digest_of(file)) for file in sorted(path.rglob("*")) if file.is_file()
        ]
        return hashlib.sha256(json.dumps(members).encode()).hexdigest()
    return hashlib.sha256(_content(path)).hexdigest() if path.is_file() else "absent"
