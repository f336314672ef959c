"""Lists and removes the entries of the cache.

PYCOSIM_CACHE may name a folder that holds other files too. An entry is therefore only what lies directly in a
folder that `cache_folder` gave out, and has 24 hexadecimal digits of a digest as its name or as a part of it.
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

from pycosim.support.folders import KINDS_FOLDER, cache_root

# Earlier releases made these without noting them in KINDS_FOLDER.
_UNNOTED_KINDS = ("compiled", "dynamics", "executor", "fmus", "runtime")
_ENTRY_NAME = re.compile(
    r"""([\w.-]+-)?               # a prefix, such as the model's name
        (?P<digest>[0-9a-f]{24})
        ([.-][\w.-]+)?            # a suffix or a file extension""",
    re.ASCII | re.VERBOSE,
)
# `replacing` leaves such a file behind if its process is killed.
_DRAFT_NAME = re.compile(r"\.[0-9a-f]{32}(\.\w+)?", re.ASCII)
_SECONDS_TO_WRITE_A_DRAFT = 3600


@dataclass(frozen=True)
class Entry:
    """A file or folder in the cache."""

    path: Path
    size: int  # bytes
    last_used: float  # seconds since the epoch


def cache_entries() -> dict[str, list[Entry]]:
    """Returns the entries by kind. A kind with no entries is left out."""
    root = cache_root()
    noted = [mark.name for mark in (root / KINDS_FOLDER).glob("*")]
    kinds = {kind: _entries_in(root / kind) for kind in sorted({*_UNNOTED_KINDS, *noted})}
    return {kind: entries for kind, entries in kinds.items() if entries}


def remove_entry(entry: Entry) -> bool:
    """Deletes an entry. Returns False, and leaves it, if a build is still working on it."""
    import filelock

    path = entry.path
    if _DRAFT_NAME.fullmatch(path.name) and time.time() - entry.last_used < _SECONDS_TO_WRITE_A_DRAFT:
        return False
    name = _ENTRY_NAME.fullmatch(path.name)
    locks = [*path.parent.glob(f"*{name['digest']}*.lock")] if name else []
    with contextlib.ExitStack() as held, contextlib.suppress(FileNotFoundError):
        try:
            for lock in locks:
                held.enter_context(filelock.FileLock(lock, timeout=0))
        except filelock.Timeout:
            return False
        if path.is_dir():
            # The folder is renamed first, so that a half-deleted one is never taken for complete.
            shutil.rmtree(path.rename(path.with_name(f".{uuid.uuid4().hex}")))
        else:
            path.unlink()
    return True


def _entries_in(folder: Path) -> list[Entry]:
    entries = []
    for path in sorted(folder.glob("*")):
        is_ours = (_ENTRY_NAME.fullmatch(path.name) or _DRAFT_NAME.fullmatch(path.name)) and not path.is_symlink()
        # A lock file stays, because it is empty and another process may be about to take it.
        if is_ours and path.suffix != ".lock":
            with contextlib.suppress(FileNotFoundError):  # Another process may have just removed it.
                entries.append(Entry(path, _size_of(path), path.stat().st_mtime))
    return entries


def _size_of(path: Path) -> int:
    if not path.is_dir():
        return path.stat().st_size
    return sum(Path(folder, name).lstat().st_size for folder, _, names in os.walk(path) for name in names)
