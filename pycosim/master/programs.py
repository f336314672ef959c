"""The lists of operations that take a run from one instant to the next, and their executors."""

from __future__ import annotations

import contextlib

from pycosim.master.consequences import Consequences
from pycosim.master.executors import Executor, NativeExecutor, executor_class
from pycosim.master.limits import Watch
from pycosim.master.network import Network
from pycosim.master.operations import NextInstant, Operation
from pycosim.master.pacing import Pacer
from pycosim.master.recorder import Recorder
from pycosim.master.setters import Setter, setter_of
from pycosim.master.threads import TRIAL_STEPS, ThreadTrial

_MOST_EXECUTORS = 64


class Programs:
    """Builds an executor for each combination of values that were set since the last step.

    One step records the row, updates the blocks, steps the FMUs, moves the time on, exchanges values and checks the
    limits. Before the first step of a call, a prologue applies what was set, and repeats the part of the exchange
    that follows from it. `pending` has a bit for each such setter.
    """

    def __init__(self, network: Network, recorder: Recorder, watch: Watch, pacer: Pacer | None, origin: float) -> None:
        self._network = network
        self._recorder = recorder
        self._watch = watch
        self._pacer = pacer
        self._executor_class = executor_class(network.settings.executor)
        self._next_instant = NextInstant(network.values, origin, network.settings.step)
        self._steps: list[Operation] = []
        self._trial_steps = 0
        self._current: Executor | None = None  # while it is at work, and after it has failed
        self.origin = origin
        self.setters: dict[str, Setter] = {}
        self.executors: dict[int, Executor] = {}  # by the pending bits
        self.pending = 0
        self.free_steps = 0  # that an executor may take with nothing to be checked in between

    def prepare(self, cleanup: contextlib.ExitStack, steps: int) -> None:
        """Once the FMUs are initialised."""
        self._cleanup = cleanup
        self.follow_network(watches_limits=True)
        self._trial = ThreadTrial(self._steps, self._network.instances)
        if steps > TRIAL_STEPS and self._trial.is_worthwhile:
            self._trial_steps = TRIAL_STEPS
            self._steps = self._trial.timed_steps()

    def follow_network(self, watches_limits: bool) -> None:
        """Lays a step out from the operations that the network has now."""
        network = self._network
        coupled = [network.coupling.operation] if network.coupling else []
        updates = [update for update in network.binder.updates() if update.component in network.active]
        pacing = [self._pacer.operation()] if self._pacer else []
        watching = self._watch.operations() if watches_limits else []
        self._departure = [self._recorder.operation(), *updates, *coupled]
        self._steps = network.held_steps()
        self._arrival = [self._next_instant, *pacing, *network.exchange, *watching]
        self._trial_steps = 0
        self.executors.clear()

    @property
    def executor_name(self) -> str:
        return "native" if self._executor_class is NativeExecutor else "python"

    @property
    def is_executing(self) -> bool:
        return self._current is not None

    @property
    def at_work(self) -> str:
        return self._current.failed_component if self._current else ""

    def note_failure_of(self, executor: Executor) -> None:
        """For a caller that has run one of `executors` by itself."""
        self._current = executor

    def forget_changes(self) -> None:
        self.pending = 0
        self._current = None

    def add_setter(self, name: str) -> Setter:
        setter = setter_of(self._network, name)
        setter.bit = 1 << len(self.setters)
        self.setters[name] = setter
        return setter

    def count_free_steps(self, steps_left: int) -> None:
        needs_checks = self._trial_steps or self._pacer
        self.free_steps = 0 if needs_checks else min(steps_left, self._recorder.room_in_steps())

    def execute(self, steps: int) -> None:
        """Takes at most that many steps, and at least one unless none is asked for."""
        steps = min(steps, self._recorder.room_in_steps(), self._trial_steps or steps)
        if self._pacer and steps:
            self._pacer.start()
        self._current = self.executors.get(self.pending) or self._new_executor()
        self.pending = 0
        self._current.execute(steps)
        self._current = None
        if self._trial_steps and steps:
            self._trial_steps -= steps
            if not self._trial_steps:
                self._steps = self._trial.best_steps(self._cleanup)
                self.executors.clear()

    def arrive_at_next_instant(self) -> None:
        """Finishes the step in which a model ended the run."""
        self._network.perform(self._arrival)

    def _new_executor(self) -> Executor:
        if len(self.executors) >= _MOST_EXECUTORS:
            self.executors.clear()
        body = [*self._departure, *self._steps, *self._arrival]
        self.executors[self.pending] = self._executor_class(self._prologue(), body, self._network.values)
        return self.executors[self.pending]

    def _prologue(self) -> list[Operation]:
        network = self._network
        setters = [setter for setter in self.setters.values() if setter.bit & self.pending]
        if not setters:
            return []
        consequences = Consequences(network.plan, [setter.cause for setter in setters])
        return [
            *(operation for setter in setters for operation in setter.operations),
            *(network.exchange[number] for number in consequences.task_numbers),
            *(network.coupling.after_jump_of(consequences.slots) if network.coupling else []),
            *self._watch.operations(),
        ]
