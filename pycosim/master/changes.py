"""Values that a run sets by itself at given times, as `Simulation.set` would."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any, NamedTuple

from pycosim.results.settings import MOST_STEPS
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key


class Change(NamedTuple):
    time: float
    name: str
    value: Any


class Timetable:
    """The changes by the numbers of their steps. Those of one step keep their order."""

    def __init__(self, changes: Sequence[Change], origin: float, step: float) -> None:
        self._by_step: dict[int, list[Change]] = {}
        for change in changes:
            with at_key("changes"):
                if change.time < origin:
                    raise InputError(f"The change of {change.name} at t = {change.time:g} s is before the start.")
                what = f"the time of the change of {change.name}"
                number = 0 if change.time == origin else checks.multiple("time", change.time - origin, step, what)
            self._by_step.setdefault(number, []).append(change)
        self._numbers = sorted(self._by_step)

    def due_at(self, number: int) -> Sequence[Change]:
        return self._by_step.get(number, ())

    def steps_to_next(self, number: int) -> int:
        """From this step to the next later one that has a change."""
        position = bisect.bisect_right(self._numbers, number)
        return self._numbers[position] - number if position < len(self._numbers) else MOST_STEPS
