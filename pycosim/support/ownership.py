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

Content = bytes | Callable[[Path], None]  # A file's bytes, or a function that writes it to a given path.
Record = dict[str, Any]
OWNERSHIP_KEYS = ("files", "seal")  # OwnedFolder.write adds these to a record.
_PNG_HEAD_SIZE = 200  # bytes; they include the name of the software
_PNG_WIDTH = slice(16, 20)


def require_ours(paths: Iterable[Path], is_ours: Callable[[Path], bool], force: bool) -> None:
    """Raises InputError if one of the paths holds a file of the user's, unless `force` is set."""
    taken = [path for path in paths if path.exists()]
    if folders := [path for path in taken if not path.is_file()]:
        raise InputError(f"{folders[0]}: is not a plain file, but one is to be written there. Choose another place.")
    if not force and (foreign := [path for path in taken if not _is_recognised(is_ours, path)]):
        pronoun = "them" if len(foreign) > 1 else "it"
        raise InputError(
            f"{listing(foreign)}: would be replaced, but pycosim did not write {pronoun}, "
            "or somebody has made changes since.\n"
            "Choose another place, or give --force (from Python, force=True) to replace it."
        )


def _is_recognised(is_ours: Callable[[Path], bool], path: Path) -> bool:
    """Calls `is_ours`, and takes a file that it cannot read for the user's."""
    try:
        return is_ours(path)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):  # It has another form than ours.
        return False


def is_figure(path: Path, widths: Container[int]) -> bool:
    """Tells whether Matplotlib drew the PNG with one of these widths in pixels. Old pictures have no seal."""
    head = path.read_bytes()[:_PNG_HEAD_SIZE]
    return b"Matplotlib" in head and int.from_bytes(head[_PNG_WIDTH]) in widths


def claim_file(path: Path, force: bool, is_ours: Callable[[Path], bool]) -> None:
    """Checks, before any work is done, that the file may be written."""
    require_writable(path.parent)
    require_ours([path], is_ours, force)


def write_file(path: Path, content: bytes, force: bool, is_ours: Callable[[Path], bool]) -> None:
    claim_file(path, force, is_ours)
    with replacing(path) as draft:
        draft.write_bytes(content)


@dataclass(frozen=True)
class FolderKind:
    """A kind of folder that pycosim writes, such as a result folder."""

    record: str  # The name of the record file.
    files: tuple[str, ...]  # The names of all other files that it may have.
    wrote_unsealed: Callable[[Path, Record], bool]  # Tells whether a file belongs to a record that has no seal.
    is_page_remade: bool = False  # `pycosim report` writes its page anew, and leaves the record alone.


class OwnedFolder:
    """A folder that this process has locked. It touches only the files that its kind names."""

    def __init__(self, path: Path, kind: FolderKind, force: bool) -> None:
        self.path = path
        self._kind = kind
        self._force = force

    def is_ours(self, path: Path) -> bool:
        """Tells whether pycosim wrote the file and nobody has changed it since."""
        if self._kind.is_page_remade and path.suffix == ".html" and has_seal(content := path.read_bytes()):
            return is_intact(content)
        content = (self.path / self._kind.record).read_bytes()
        record = json.loads(content)
        if "seal" not in record:
            return self._kind.wrote_unsealed(path, record)
        if path.name == self._kind.record:
            return is_intact(content)
        return record["files"][path.name] == digest_of(path)

    def require_free(self, names: Iterable[str]) -> None:
        """Checks that the record and these files may be written."""
        require_ours([self.path / name for name in (*names, self._kind.record)], self.is_ours, self._force)

    def write(self, record: Record, files: Mapping[str, Content]) -> None:
        """Writes all the files or none. Our other files are deleted, because they show earlier work."""
        self.require_free(files)
        others = (self.path / name for name in self._kind.files if name not in files)
        outdated = [path.name for path in others if _is_recognised(self.is_ours, path)]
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
        for path in [path for path in paths if _is_recognised(self.is_ours, path)]:
            path.unlink()
        with contextlib.suppress(OSError):
            self.path.rmdir()


@contextlib.contextmanager
def owned_folder(
    path: Path, kind: FolderKind, names: Iterable[str], force: bool, wait: bool = False
) -> Iterator[OwnedFolder]:
    """Locks the folder, and checks before any work is done that its record and `names` may be written.

    If another process holds the lock, this raises FolderBusy, or waits if `wait` is set.
    """
    require_writable(path)
    with locked_folder(path, wait):
        transactions.recover(path)
        folder = OwnedFolder(path, kind, force)
        folder.require_free(names)
        yield folder
