"""Replaces several files of a folder atomically, even if the process is killed meanwhile.

The new files are written into a hidden folder, and renaming that folder commits them. The next process that opens
the folder, to read or to write, moves any committed files that are left to their places.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from pycosim.support.errors import InputError
from pycosim.support.locks import FolderBusy, locked_folder

_DRAFTS = ".pycosim-drafts"
_COMMITTED = ".pycosim-committed"
_REMOVAL = ".remove"  # An empty draft "x.remove" says that the file x is to be deleted.
_SECONDS_BETWEEN_POLLS = 0.01


@contextlib.contextmanager
def transaction(folder: Path, removed: Sequence[str]) -> Iterator[Path]:
    """Yields the folder to write the new files into. The caller holds the lock on `folder`."""
    drafts = folder / _DRAFTS
    try:
        drafts.mkdir(parents=True)
        yield drafts
        for name in removed:
            (drafts / f"{name}{_REMOVAL}").touch()
        os.replace(drafts, folder / _COMMITTED)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        recover(folder)


def recover(folder: Path) -> None:
    """Completes a transaction that was committed, and discards one that was not. The caller holds the lock."""
    shutil.rmtree(folder / _DRAFTS, ignore_errors=True)
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    try:
        names = sorted(os.listdir(committed), key=lambda name: name.endswith(".json"))  # The record comes last.
        # The old files all go first, so that not even another program sees them beside new ones.
        for name in reversed(names):
            (folder / name.removesuffix(_REMOVAL)).unlink(missing_ok=True)
        for name in names:
            if name.endswith(_REMOVAL):
                (committed / name).unlink()
            else:
                os.replace(committed / name, folder / name)
        committed.rmdir()
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be replaced ({error.strerror}). The new files wait in {committed}.\n"
            "Close any program that has it open. They are put in place when pycosim next opens the folder."
        ) from None


def settle(folder: Path) -> None:
    """Waits for a committed transaction to finish, or finishes it. Readers call this first."""
    while (folder / _COMMITTED).is_dir():
        try:
            with locked_folder(folder, wait=False):
                recover(folder)
        except FolderBusy:
            time.sleep(_SECONDS_BETWEEN_POLLS)
