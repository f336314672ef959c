"""The operations that step FMUs with their inputs held: one after another, or on threads if that pays."""

from __future__ import annotations

import contextlib
import functools
import time as clock
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait

from pycosim.fmi.instance import Instance, Simulation
from pycosim.master.operations import Board, Operation, run_as
from pycosim.master.plan import TIME
from pycosim.support.processes import core_count

_WORTH_A_THREAD = 300e-6  # seconds for a whole macro step; handing work over costs a tenth of that


def stepping(
    name: str,
    simulation: Simulation,
    board: Board,
    step: float,
    every: int,
    on_end: Callable[[], None],
    clock: int = TIME,
) -> Operation:
    """`clock` is the slot that holds this FMU's time."""
    values, length = board.values, step * every

    def afterwards() -> None:
        if simulation.ended_at is not None:
            on_end()

    def run() -> None:
        simulation.step(values[clock], length)
        afterwards()

    if not isinstance(simulation, Instance) or simulation.guards_steps:
        return Operation(name, run, every)
    return Operation(name, run, every, lambda program: program.step(simulation, clock, length, afterwards))


class Stepping:
    """The first steps are timed one FMU after another; `regroup` then decides on threads."""

    def __init__(
        self,
        simulations: Mapping[str, Simulation],
        every: Mapping[str, int],
        board: Board,
        step: float,
        on_end: Callable[[], None],
    ) -> None:
        self.operations = [stepping(name, x, board, step, every[name], on_end) for name, x in simulations.items()]
        self._simulations = simulations

    def candidates(self) -> list[Operation]:
        """Those that may step at the same time as others."""
        found = [x for x in self.operations if x.every == 1 and self._simulations[x.component].is_thread_safe]
        return found if len(found) > 1 and core_count() > 1 else []

    def timed(self, seconds: dict[str, float]) -> list[Operation]:
        """The operations, noting each candidate's shortest step."""

        def run(operation: Operation) -> None:
            began = clock.perf_counter()
            operation.run()
            seconds[operation.component] = min(seconds.get(operation.component, 1e9), clock.perf_counter() - began)

        return [Operation(x.component, functools.partial(run, x), x.every) for x in self.operations]

    def regroup(self, seconds: Mapping[str, float], cleanup: contextlib.ExitStack) -> list[Operation]:
        slow = [x for x in self.candidates() if seconds.get(x.component, 0) > _WORTH_A_THREAD / 10]
        slow.sort(key=lambda x: -seconds[x.component])
        if sum(seconds[x.component] for x in slow[1:]) < _WORTH_A_THREAD / 2:
            return self.operations
        count = min(core_count(), len(slow))
        own, *shares = (slow[first::count] for first in range(count))
        pool = cleanup.enter_context(ThreadPoolExecutor(count - 1))

        def run_all(share: list[Operation]) -> None:
            for operation in share:
                run_as(operation)

        def run() -> None:
            futures = [pool.submit(run_all, share) for share in shares]
            try:
                run_all(own)
            finally:
                wait(futures)
            for future in futures:
                future.result()

        return [*(x for x in self.operations if x not in slow), Operation("", run)]
