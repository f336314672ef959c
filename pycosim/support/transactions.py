"""Replaces several files of a folder as one, whenever the process is killed.

They are written into a hidden folder. Renaming that is the one instant at which the new files take over. Whoever
finds it afterwards, to read or to write, moves the files that are left in it to their places.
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
_REMOVAL = ".remove"  # ends the name of an empty file that stands for one to be deleted
_SECONDS_BETWEEN_LOOKS = 0.01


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
        names = sorted(os.listdir(committed), key=lambda name: name.endswith(".json"))  # the record last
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
    """For a reader: returns when the folder holds one whole state."""
    while (folder / _COMMITTED).is_dir():
        try:
            with locked_folder(folder, wait=False):
                recover(folder)
        except FolderBusy:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
