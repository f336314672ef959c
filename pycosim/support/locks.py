"""Keeps two pycosim processes from doing the same work at once, and from writing one folder at once."""

from __future__ import annotations

import hashlib
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from pycosim.support.errors import InputError
from pycosim.support.folders import cache_folder


class _HeldLock(NamedTuple):
    folder: Path
    process_id: int
    thread_id: int


_held: set[_HeldLock] = set()


class FolderBusy(InputError):
    """Another process or thread holds the lock on a folder."""


@contextmanager
def only_one(file: Path, activity: str) -> Iterator[None]:
    """Holds a lock on `file`, and logs a line if it has to wait for it. The lock ends with the process."""
    import filelock

    file.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(file)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        logging.getLogger("pycosim").info(f"Waiting for another pycosim that is {activity}.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def locked_folder(folder: Path, wait: bool) -> Iterator[None]:
    """Makes the folder and locks it, without putting a lock file in it.

    The lock can be nested, and ends with the process. Folders that were made here are removed if they stay empty.
    """
    key = _HeldLock(folder.resolve(), os.getpid(), threading.get_ident())
    if key in _held:
        yield
        return
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    with ExitStack() as cleanup:
        if not _lock(folder, cleanup, wait=False):
            if not wait:
                raise FolderBusy(f"{folder}: another pycosim is writing there. Wait for it, or choose another folder.")
            logging.getLogger("pycosim").info(f"Waiting for another pycosim that is writing to {folder}.")
            _lock(folder, cleanup, wait=True)
        _held.add(key)
        try:
            yield
        finally:
            _held.discard(key)
            with suppress(OSError):
                for path in missing:
                    path.rmdir()


def _lock(folder: Path, cleanup: ExitStack, wait: bool) -> bool:
    """Takes the lock, and registers its release with `cleanup`. Returns False if somebody else holds it."""
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform != "win32":
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        cleanup.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
        except OSError:
            pass  # A network file system may be unable to lock folders.
        else:
            # Closing the descriptor would not release the lock if a child had been forked meanwhile.
            cleanup.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
            # The previous holder may have removed the folder before it let go.
            is_still_there = folder.exists() and os.path.samestat(os.fstat(descriptor), folder.stat())
            return is_still_there or _lock(folder, cleanup, wait)
    return _lock_in_cache(folder, cleanup, wait)


def _lock_in_cache(folder: Path, cleanup: ExitStack, wait: bool) -> bool:
    """Locks a file in the cache that stands for the folder, for systems that cannot lock the folder itself."""
    import filelock

    name = hashlib.sha256(os.fsencode(os.path.normcase(folder.resolve()))).hexdigest()[:24]
    try:
        cleanup.enter_context(filelock.FileLock(cache_folder("locks") / f"{name}.lock", timeout=-1 if wait else 0))
    except filelock.Timeout:
        return False
    return True
