"""Which components are in a run, so that they can refuse a setting that would come too late."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator

# Both are keyed by the id of a component.
_run_counts: Counter[int] = Counter()
_evictions: dict[int, Callable[[], None]] = {}


def is_running(component: object) -> bool:
    return id(component) in _run_counts


@contextlib.contextmanager
def running(components: Collection[object]) -> Iterator[None]:
    keys = [id(component) for component in components]
    _run_counts.update(keys)
    try:
        yield
    finally:
        _run_counts.subtract(keys)
        for key in set(keys):
            if not _run_counts[key]:
                del _run_counts[key]


@contextlib.contextmanager
def held(blocks: Collection[object], evict: Callable[[], None]) -> Iterator[None]:
    """A block has one state, so a simulation that stands open has to close when another run needs its blocks."""
    keys = [id(block) for block in blocks]
    _evictions.update(dict.fromkeys(keys, evict))
    try:
        yield
    finally:
        for key in keys:
            _evictions.pop(key, None)


def free(blocks: Collection[object]) -> None:
    """Closes each open simulation that holds one of these blocks."""
    for block in blocks:
        if evict := _evictions.get(id(block)):
            evict()
