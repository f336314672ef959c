"""`pycosim cache`."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

from pycosim.cli.console import print_table, printable
from pycosim.support.cache import Entry, cache_entries, remove_entry
from pycosim.support.errors import InputError
from pycosim.support.folders import cache_root

_SECONDS_A_DAY = 86400


def manage_cache(prune: bool, days: float | None) -> None:
    """Shows the cache. With `prune`, it first removes all entries, or those not used for this many days."""
    if days is not None and not prune:
        raise InputError(f"--older-than says what to prune. Give both: pycosim cache --prune --older-than {days:g}")
    if days is not None and not 0 <= days < math.inf:
        raise InputError(f"--older-than is {days:g}. Give a number of days, 0 or more.")
    if cache_root().exists() and not cache_root().is_dir():
        raise InputError(f"{cache_root()}: is a file, not a folder. Set PYCOSIM_CACHE to a folder.")
    if prune:
        _prune(math.inf if days is None else time.time() - days * _SECONDS_A_DAY)
    _show()


def _prune(used_before: float) -> None:
    old = [entry for entries in cache_entries().values() for entry in entries if entry.last_used < used_before]
    removed = [entry for entry in old if remove_entry(entry)]
    print(f"Removed {_count(removed)}, {_size(removed)}.")
    if len(removed) < len(old):
        print(f"Left {len(old) - len(removed)} that a build may be writing.")


def _show() -> None:
    kinds = cache_entries()
    print(printable(f"Cache: {cache_root()}"))
    kinds["in all"] = [entry for entries in kinds.values() for entry in entries]
    print_table([kind, _count(entries), _size(entries)] for kind, entries in kinds.items())


def _count(entries: Sequence[Entry]) -> str:
    return "1 entry" if len(entries) == 1 else f"{len(entries)} entries"


def _size(entries: Sequence[Entry]) -> str:
    size = sum(entry.size for entry in entries)
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= factor:
            return f"{size / factor:.1f} {unit}"
    return f"{size} bytes"
