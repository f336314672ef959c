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

from pycosim.support.errors import InputError
from pycosim.support.folders import cache_folder

_held: set[tuple[Path, int, int]] = set()  # each folder with the process and the thread that have it


class FolderBusy(InputError):
    pass


@contextmanager
def only_one(file: Path, activity: str) -> Iterator[None]:
    """Holds a lock on `file`, which ends with the process. Says so if it has to wait for another."""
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
    """Makes the folder and locks it, with no file in it. The lock ends with the process, and can be nested.

    What was made here is removed again if it stays empty.
    """
    key = (folder.resolve(), os.getpid(), threading.get_ident())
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
            pass  # a network file system may not lock folders
        else:
            cleanup.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # also for children that were forked meanwhile
            is_still_there = folder.exists() and os.path.samestat(os.fstat(descriptor), folder.stat())
            return is_still_there or _lock(folder, cleanup, wait)
    return _lock_in_cache(folder, cleanup, wait)


def _lock_in_cache(folder: Path, cleanup: ExitStack, wait: bool) -> bool:
    import filelock

    name = hashlib.sha256(os.fsencode(os.path.normcase(folder.resolve()))).hexdigest()[:24]
    try:
        cleanup.enter_context(filelock.FileLock(cache_folder("locks") / f"{name}.lock", timeout=-1 if wait else 0))
    except filelock.Timeout:
        return False
    return True
