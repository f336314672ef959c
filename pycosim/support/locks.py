"""Keeps two pycosim processes from doing the same work at once."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
