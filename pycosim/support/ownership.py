"""The one rule for writing: pycosim replaces or deletes only what it wrote, and what nobody has changed since.

A file that stands alone carries a seal. A folder has a sealed record, such as run.json, which lists the digests of
the files that belong to it. Files from before there were seals are known by their form.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pycosim.support import transactions
from pycosim.support.errors import InputError, listing
from pycosim.support.folders import replacing, require_writable
from pycosim.support.locks import locked_folder
from pycosim.support.seals import BLANK_SEAL, digest_of, has_seal, is_intact, sealed
from pycosim.support.strict_json import as_json

Content = bytes | Callable[[Path], None]  # or what writes it to a given path
Record = dict[str, Any]
OWNERSHIP_KEYS = ("files", "seal")  # what a record gains here


def require_ours(paths: Iterable[Path], is_ours: Callable[[Path], bool], force: bool) -> None:
    """Refuses to go on if one of these paths holds something of the user's."""
    taken = [path for path in paths if path.exists()]
    if folders := [path for path in taken if not path.is_file()]:
        raise InputError(f"{folders[0]}: is not a plain file, but one is to be written there. Choose another place.")
    if not force and (foreign := [path for path in taken if not _holds(is_ours, path)]):
        raise InputError(
            f"{listing(foreign)}: would be replaced, but pycosim did not write {'them' if foreign[1:] else 'it'}, "
            "or somebody has made changes since.\n"
            "Choose another place, or give --force (from Python, force=True) to replace it."
        )


def _holds(is_ours: Callable[[Path], bool], path: Path) -> bool:
    try:
        return is_ours(path)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):  # it is not of the form that we write
        return False


def is_figure(path: Path, widths: Container[int]) -> bool:
    """Whether Matplotlib drew it with one of these widths in pixels, which is all that an unsealed picture shows."""
    head = path.read_bytes()[:200]
    return b"Matplotlib" in head and int.from_bytes(head[16:20]) in widths


def claim_file(path: Path, force: bool, is_ours: Callable[[Path], bool]) -> None:
    require_writable(path.parent)
    require_ours([path], is_ours, force)


def write_file(path: Path, content: bytes, force: bool, is_ours: Callable[[Path], bool]) -> None:
    claim_file(path, force, is_ours)
    with replacing(path) as draft:
        draft.write_bytes(content)


@dataclass(frozen=True)
class FolderKind:
    """A kind of folder that pycosim writes, such as a result folder."""

    record: str
    files: tuple[str, ...]  # all that it may have beside the record
    wrote_unsealed: Callable[[Path, Record], bool]  # whether this file goes with this record that has no seal


class OwnedFolder:
    """A folder that this process has locked. Files in it with other names than its kind's are never touched."""

    def __init__(self, path: Path, kind: FolderKind, force: bool) -> None:
        self.path = path
        self._kind = kind
        self._force = force

    def is_ours(self, path: Path) -> bool:
        if path.suffix == ".html" and has_seal(content := path.read_bytes()):
            return is_intact(content)  # `pycosim report` writes it anew, and leaves the record alone
        content = (self.path / self._kind.record).read_bytes()
        record = json.loads(content)
        if "seal" not in record:
            return self._kind.wrote_unsealed(path, record)
        return is_intact(content) if path.name == self._kind.record else record["files"][path.name] == digest_of(path)

    def require_free(self, names: Iterable[str]) -> None:
        """The record and these files are about to be written."""
        require_ours([self.path / name for name in (*names, self._kind.record)], self.is_ours, self._force)

    def write(self, record: Record, files: Mapping[str, Content]) -> None:
        """Replaces all or nothing. Our own files that are not written anew go, since they show earlier work."""
        self.require_free(files)
        others = (self.path / name for name in self._kind.files if name not in files)
        outdated = [path.name for path in others if _holds(self.is_ours, path)]
        with transactions.transaction(self.path, outdated) as drafts:
            for name, content in files.items():
                if isinstance(content, bytes):
                    (drafts / name).write_bytes(content)
                else:
                    content(drafts / name)
            digests = {name: digest_of(drafts / name) for name in files}
            text = as_json({**record, "files": digests, "seal": BLANK_SEAL})
            (drafts / self._kind.record).write_bytes(sealed(text.encode()))

    def remove(self) -> None:
        """Deletes our own files, and the folder if it has no others."""
        paths = (self.path / name for name in (*self._kind.files, self._kind.record))
        for path in [path for path in paths if _holds(self.is_ours, path)]:
            path.unlink()
        with contextlib.suppress(OSError):
            self.path.rmdir()


@contextlib.contextmanager
def owned_folder(
    path: Path, kind: FolderKind, names: Iterable[str], force: bool, wait: bool = False
) -> Iterator[OwnedFolder]:
    """Locks the folder, and makes sure before any work that its record and `names` may be written.

    If another process has it, this refuses, or with `wait` waits.
    """
    require_writable(path)
    with locked_folder(path, wait):
        transactions.recover(path)
        folder = OwnedFolder(path, kind, force)
        folder.require_free(names)
        yield folder
