"""Values that a run sets by itself at given times, as `Simulation.set` would."""

from __future__ import annotations

import bisect
import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pycosim.results.settings import MOST_STEPS
from pycosim.support.errors import InputError

_GRID_SLACK = 1e-6  # a time within this share of a step from an instant is that instant


class Change(NamedTuple):
    time: float
    name: str
    value: Any


def shaped_like(present: Any, value: Any) -> Any:
    """A copy of a value from a file, as an array or a tuple if the setting is one. A block may change it in place."""
    if isinstance(value, list) and isinstance(present, np.ndarray):
        array = np.array(value)
        is_kept = present.dtype.kind == array.dtype.kind or (present.dtype.kind == "f" and array.dtype.kind == "i")
        return array.astype(present.dtype) if is_kept else array
    if isinstance(value, list) and isinstance(present, tuple):
        value = tuple(value)
    return copy.deepcopy(value)


class Timetable:
    """The changes by the numbers of their steps. Those of one step keep their order."""

    def __init__(self, changes: Sequence[Change], origin: float, step: float, is_continued: bool) -> None:
        """A run that `is_continued` from a saved state has earlier changes behind it."""
        self._by_step: dict[int, list[Change]] = {}
        for change in changes:
            position = (change.time - origin) / step
            number = round(position)
            if is_continued and position < -_GRID_SLACK:
                continue
            what = f"The change of {change.name} at t = {change.time:.12g} s"
            if position < -_GRID_SLACK:
                raise InputError(f"{what} is before the start.", ("changes",))
            if abs(position - number) > _GRID_SLACK + math.ulp(change.time) / step:
                nearest = f"The nearest is {origin + number * step:.12g}."
                raise InputError(f"{what} is not at a communication point. {nearest}", ("changes",))
            self._by_step.setdefault(number, []).append(change)
        self._numbers = sorted(self._by_step)

    def due_at(self, number: int) -> Sequence[Change]:
        return self._by_step.get(number, ())

    def steps_to_next(self, number: int) -> int:
        """From this step to the next later one that has a change."""
        position = bisect.bisect_right(self._numbers, number)
        return self._numbers[position] - number if position < len(self._numbers) else MOST_STEPS
