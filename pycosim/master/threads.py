"""Steps FMUs on threads, where a trial shows that it pays."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from pycosim.fmi.steppable import Steppable
from pycosim.master.operations import Operation, run_attributed
from pycosim.support.processes import core_count

TRIAL_STEPS = 2
_HANDOVER_SECONDS = 30e-6  # what it costs to give work to a thread
_LEAST_GAIN_SECONDS = 150e-6  # in one communication step


class ThreadTrial:
    """Times the first steps of a run, one FMU after another, and then groups the slow FMUs for threads."""

    def __init__(self, steps: Sequence[Operation], instances: Mapping[str, Steppable]) -> None:
        self._steps = steps
        self._candidates = [step for step in steps if step.every == 1 and instances[step.component].is_thread_safe]
        self._seconds: dict[str, float] = {}  # each FMU's shortest step

    @property
    def is_worthwhile(self) -> bool:
        return len(self._candidates) > 1 and core_count() > 1

    def timed_steps(self) -> list[Operation]:
        return [Operation(step.component, functools.partial(self._time, step), step.every) for step in self._steps]

    def _time(self, step: Operation) -> None:
        began = time.perf_counter()
        step.run()
        self._seconds[step.component] = min(self._seconds.get(step.component, math.inf), time.perf_counter() - began)

    def best_steps(self, cleanup: contextlib.ExitStack) -> list[Operation]:
        """The threads, if there are any, end with `cleanup`."""
        seconds = self._seconds
        slow = [step for step in self._candidates if seconds.get(step.component, 0) > _HANDOVER_SECONDS]
        slow.sort(key=lambda step: -seconds[step.component])
        if sum(seconds[step.component] for step in slow[1:]) < _LEAST_GAIN_SECONDS:
            return list(self._steps)
        count = min(core_count(), len(slow))
        own_share, *other_shares = (slow[first::count] for first in range(count))
        pool = cleanup.enter_context(ThreadPoolExecutor(count - 1))

        def run() -> None:
            futures = [pool.submit(_run_all, share) for share in other_shares]
            try:
                _run_all(own_share)
            finally:
                wait(futures)
            for future in futures:
                future.result()

        return [*(step for step in self._steps if step not in slow), Operation("", run)]


def _run_all(steps: Sequence[Operation]) -> None:
    for step in steps:
        run_attributed(step)
