"""One run of a system, from its start-up to its last step. `System.run` and `Simulation` are both made of it."""

from __future__ import annotations

import contextlib
import copy
import enum
import time as clock
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from pycosim.fmi.steppable import FmuError, StepDiscarded
from pycosim.master import usage
from pycosim.master.assembly import CompiledSystem
from pycosim.master.changes import Change, Timetable, shaped_like
from pycosim.master.executors import MOST_STEPS_AT_ONCE
from pycosim.master.failures import ComponentFailure, LimitReached, NeedsGuardedSteps, explain
from pycosim.master.first_inputs import undelayed_first_inputs, undelayed_first_value
from pycosim.master.handover import Handover
from pycosim.master.limits import Watch
from pycosim.master.network import Network
from pycosim.master.notices import Notices
from pycosim.master.pacing import Pacer
from pycosim.master.programs import Programs
from pycosim.master.recorder import Recorder
from pycosim.master.result import as_result
from pycosim.master.signal_values import IS_ENDING, STEP_NUMBER, TIME
from pycosim.master.state import Instant, ResultSoFar, RunState
from pycosim.master.state_keeper import StateKeeper, require_savable_fmus
from pycosim.results.record import BlockRecord, RunRecord, Status
from pycosim.results.recording import Recording
from pycosim.results.settings import RunSettings
from pycosim.results.table import SignalTable
from pycosim.support.errors import InputError, RunError, at_key, listing

Progress = Callable[[float], None]

_SECONDS_BETWEEN_REPORTS = 0.05  # also the longest wait for Ctrl-C, which C does not notice
_FIRST_BATCH = 128  # steps
_BATCH_GROWTH = 16
_SHORTEST_MEASURABLE = 1e-9  # seconds
_END_SLACK = 1e-9  # a model that ends within this share of a step from an instant has reached that instant


class Purpose(enum.Enum):
    WHOLE = enum.auto()  # it goes from start to stop
    STORED = enum.auto()  # likewise, and its last state is for a later process
    STEPPED = enum.auto()  # the user's loop drives it


@dataclass(frozen=True)
class RunRequest:
    """A run's settings, and the choices that its numbers do not depend on."""

    settings: RunSettings
    purpose: Purpose = Purpose.WHOLE
    log: bool = False
    realtime: float | None = None
    keep_last: int | None = None
    start_from: RunState | None = None
    changes: Sequence[Change] = ()
    annotate: Callable[[Recording], None] = lambda recording: None  # adds what the system's maker knows


class Run:
    """Owns all that a run opens, from `start` until `close`.

    Between calls it stands at an instant whose exchange is done, apart from values that were set since. The row of
    that instant is recorded by the next step. Every failure becomes a RunError with the rows so far, and leaves
    `status` other than OK.
    """

    def __init__(self, system: CompiledSystem, request: RunRequest) -> None:
        settings = request.settings
        _require_capable_fmus(system, request)
        self._request = request
        self._notices = Notices(system.warnings, request.log)
        self._handover: Handover | None = None
        self._first = Instant(settings.start, settings.start, 0)
        self.changed: dict[str, Any] = {}  # the last value of each parameter that was set
        if request.start_from:
            self._handover = Handover(request.start_from, system.plan, settings, system.every)
            self._first = self._handover.instant
            self.changed = self._handover.changed
            settings = self._handover.settings
        self.settings = settings
        self._timetable = Timetable(request.changes, self._first.origin, settings.step, request.start_from is not None)
        self.last_step = self._first.step_number + settings.step_count()
        self.network = Network(system.plan, settings, system.every, self._notices)
        values = self.network.values
        self.slots = values.slots
        self.slots[TIME] = self._first.time
        self.slots[STEP_NUMBER] = self._first.step_number
        steps = None if settings.stop is None else settings.step_count()
        self.recorder = Recorder(values, system.recorded, settings.record_every, steps, request.keep_last)
        self._recorded = [*map(str, system.recorded), f"every {settings.record_every}"]
        self._watch = Watch(values, system.limited, self._notices.warn)
        self._pacer = Pacer(values, request.realtime) if request.realtime else None
        self._keeper = StateKeeper(self.network)
        self._cleanup = contextlib.ExitStack()
        self.programs = Programs(self.network, self.recorder, self._watch, self._pacer, self._first.origin)
        self.status = Status.OK
        self.message = ""
        self._start_time = settings.start
        self._has_started = False
        self._has_present_row = False

    def start(self, evict: Callable[[], None] | None = None) -> None:
        """Initialises all components, and does the first exchange. `evict` closes a simulation that stands open."""
        network = self.network
        blocks = list(network.plan.blocks.values())
        purpose = self._request.purpose
        keeps_state = purpose is not Purpose.WHOLE or self._handover is not None
        self._cleanup.callback(network.undo_settings)
        self._cleanup.enter_context(usage.running([*network.plan.fmus.values(), *blocks]))
        if evict:
            self._cleanup.enter_context(usage.held(blocks, evict))
        with self.failing_cleanly():
            network.reset_blocks(with_memories=keeps_state)
            if purpose is Purpose.STORED:
                for memory in network.memories.values():
                    memory.require_savable()
            if keeps_state:
                self._keeper.note_outline()
            can_start_again = purpose is not Purpose.STEPPED and not self._pacer
            network.instantiate(self._cleanup, can_start_again)
            is_exchanged = self._initialize()
            self.programs.prepare(self._cleanup, self.last_step - self._first.step_number)
            with at_key("changes"):
                for name in dict.fromkeys(change.name for change in self._request.changes):
                    self.programs.add_setter(name)
            self._has_started = True
            network.perform([*([] if is_exchanged else network.exchange), *self._watch.operations()])
            self._has_present_row = True
            self._make_due_changes()
            if self._handover is None:
                for warning in undelayed_first_inputs(network.plan, network.values):
                    self._notices.warn_once(warning)

    def _initialize(self) -> bool:
        """Returns whether the exchange at the first instant is done."""
        if self._handover is None:
            self.network.initialize(list(self.network.instances), self._first.time)
            return False
        is_exchanged = self._handover.carry_out(self.network, self._keeper)
        for warning in self._handover.warnings:
            self._notices.warn(warning)
        return is_exchanged

    def close(self) -> None:
        self.programs.free_steps = 0
        self._cleanup.close()

    @property
    def steps_left(self) -> int:
        return self.last_step - int(self.slots[STEP_NUMBER])

    def advance(self, steps: int, progress: Progress | None = None) -> None:
        """Takes that many steps, or fewer if a model ends the run. With none, it only applies what was set."""
        programs = self.programs
        last = int(self.slots[STEP_NUMBER]) + steps
        batch = 1 if progress or self._pacer else _FIRST_BATCH
        with self.failing_cleanly():
            if programs.pending and not steps:
                programs.execute(0)
            while (left := last - int(self.slots[STEP_NUMBER])) and self.status is Status.OK:
                began = clock.perf_counter()
                programs.execute(min(left, batch, MOST_STEPS_AT_ONCE, self._steps_to_next_change()))
                self.notice_end()
                self._make_due_changes()
                spent = max(clock.perf_counter() - began, _SHORTEST_MEASURABLE)
                batch = max(1, min(_BATCH_GROWTH * batch, int(batch * _SECONDS_BETWEEN_REPORTS / spent)))
                if progress:
                    progress(1 - (last - self.slots[STEP_NUMBER]) / steps if self.status is Status.OK else 1.0)
        if self.status is Status.OK:
            programs.count_free_steps(min(self.steps_left, self._steps_to_next_change() - 1))

    def _steps_to_next_change(self) -> int:
        return self._timetable.steps_to_next(int(self.slots[STEP_NUMBER]))

    def _make_due_changes(self) -> None:
        for change in self._timetable.due_at(int(self.slots[STEP_NUMBER])) if self.status is Status.OK else ():
            owner, _, setting = change.name.partition(".")
            present = getattr(self.network.plan.blocks.get(owner), setting, None)
            self.set(change.name, shaped_like(present, change.value))
            self.programs.execute(0)

    def set(self, name: str, value: Any) -> None:
        """What follows from the value is done by the next `advance`."""
        setter = self.programs.setters.get(name) or self.programs.add_setter(name)
        setter.assign(value)
        self.programs.pending |= setter.bit
        if setter.is_parameter:
            self.changed[name] = copy.copy(value)
        elif self._handover is None and self.slots[STEP_NUMBER] == 0:
            for warning in undelayed_first_value(self.network.plan, name, value):
                self._notices.warn_once(warning)

    def notice_end(self) -> None:
        """If a model has ended the run during the last step, the next instant counts only if the model reached it."""
        if not self.slots[IS_ENDING]:
            return
        instances = self.network.instances
        time, name = min((x.ended_at, name) for name, x in instances.items() if x.ended_at is not None)
        next_time = self.programs.origin + (self.slots[STEP_NUMBER] + 1) * self.settings.step
        self._has_present_row = False
        if time >= next_time - _END_SLACK * self.settings.step:
            self.programs.arrive_at_next_instant()
            self._has_present_row = True
        reason = instances[name].end_reason
        self._stop(Status.ENDED, f"{name} ended the run at t = {time:.10g} s" + (f": {reason}" if reason else "."))

    def terminate(self) -> None:
        """Tells the models that this is the end."""
        with self.failing_cleanly():
            self.network.terminate()

    def _stop(self, status: Status, message: str) -> None:
        self.status = status
        self.message = message
        self.programs.free_steps = 0

    @contextlib.contextmanager
    def failing_cleanly(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            self.fail(error)

    @contextlib.contextmanager
    def calling_fmus(self) -> Iterator[None]:
        """For a read, a set or a save. A refusal by pycosim harms nothing, but one by an FMU ends the run."""
        try:
            yield
        except (FmuError, ComponentFailure) as error:
            self.fail(error)
        finally:
            self.network.turn_to("")

    def fail(self, error: BaseException) -> NoReturn:
        """Raises what the user is to see."""
        component = self.network.at_work or self.programs.at_work
        cause = error
        if isinstance(error, ComponentFailure) and error.__cause__:
            component = error.component
            cause = error.__cause__
        moment = f"t = {self.slots[TIME]:.10g} s"
        if isinstance(cause, InputError) and not self._has_started:
            if not component:
                raise cause from None
            raise InputError(f"{component}: {cause}", ("components", component)) from None
        if isinstance(cause, StepDiscarded) and not self.network.plan.fmus[component].has_discarded:
            self.network.plan.fmus[component].has_discarded = True
            raise NeedsGuardedSteps from cause
        self._has_present_row = isinstance(cause, LimitReached) or (self._has_present_row and self._is_exchanged())
        self.network.turn_to("")
        if isinstance(cause, KeyboardInterrupt):
            self._stop(Status.INTERRUPTED, f"Interrupted at {moment}" + (f", in {component}." if component else "."))
            cause.args = (self.message,)
            cause.result = as_result(self.recording())  # type: ignore[attr-defined]
            raise cause
        if isinstance(cause, LimitReached):
            self._stop(Status.LIMIT, str(cause))
            raise RunError(f"{cause} The run was stopped.", as_result(self.recording())) from None
        component = getattr(cause, "component", None) or component or "The run"
        self._stop(Status.FAILED, f"{component} failed at {moment}: {explain(cause)}")
        raise RunError(self.message, as_result(self.recording())) from cause

    def _is_exchanged(self) -> bool:
        """Whether a failure has left the present instant's values whole, and not yet recorded."""
        return not self.programs.is_executing and not self.programs.pending

    def save_state(self, for_later_process: bool = False) -> RunState:
        so_far = None
        if not for_later_process:
            rows = self.recorder.past_rows()
            warnings = list(self._notices.warnings)
            so_far = ResultSoFar(self._recorded, self._start_time, rows, dict(self._watch.violations), warnings)
        with self.calling_fmus():
            return self._keeper.save(self.programs.origin, self.changed, so_far)

    def restore_state(self, state: RunState) -> None:
        so_far = state.so_far
        is_ours = so_far and so_far.recorded == self._recorded and state.instant.origin == self.programs.origin
        if not (so_far and is_ours and state.outline == self._keeper.outline):
            raise InputError(
                "This state is of another system, or of one with other values or settings. "
                "To go on from it all the same, give it to start() or run() as start_from."
            )
        if state.instant.step_number > self.last_step:
            raise InputError(f"This state is of t = {state.instant.time:g} s, after the stop.")
        self._keeper.require_readable(state)
        self._stop(Status.FAILED, "A saved state could not be restored.")
        with self.calling_fmus():
            self._keeper.restore(state)
        self.recorder.go_back_to(so_far.rows)
        self._watch.go_back_to(so_far.violations)
        self._notices.warnings = list(so_far.warnings)
        self._start_time = so_far.start
        self.changed = dict(state.changed)
        self.programs.forget_changes()
        if self._pacer:
            self._pacer.restart()
        self._has_present_row = True
        self._stop(Status.OK, "")

    def recording(self, is_final: bool = False) -> Recording:
        """The rows so far, with the record. If `is_final`, the run takes no further step."""
        plan = self.network.plan
        blocks = {
            name: BlockRecord(type(block).__name__, self._summary_of(name)) for name, block in plan.blocks.items()
        }
        late_warnings = [f"{name}: {text}" for name, x in blocks.items() for text in x.summary.get("warnings", ())]
        late_warnings += self._pacer.warnings() if self._pacer else []
        for warning in late_warnings:
            self._notices.show(warning)
        stop = self.settings.stop
        if stop is None or (self._request.purpose is Purpose.STEPPED and self.steps_left and self.status is Status.OK):
            stop = self.slots[TIME]
        record = RunRecord(
            status=self.status,
            message=self.message,
            settings=replace(self.settings, start=self._start_time, stop=stop, executor=self.programs.executor_name),
            fmus={name: setup.record() for name, setup in plan.fmus.items()},
            blocks=blocks,
            connections=dict(plan.connections),
            limits=self._watch.records(),
            violations=list(self._watch.violations.values()),
            warnings=list(dict.fromkeys([*self._notices.warnings, *late_warnings])),
            realtime=self._pacer.record() if self._pacer else None,
            continued=self._handover.record() if self._handover else None,
            changed=dict(self.changed),
            previews=plan.previews(),
        )
        recording = Recording(self.recorder.table(self._has_present_row, is_final), record)
        self._request.annotate(recording)
        return recording

    def table_from(self, first_row: int) -> SignalTable:
        """The rows from that one on. The last is the present instant's, which may still change, if the run goes on."""
        return self.recorder.table_from(first_row, self._has_present_row)

    def _summary_of(self, name: str) -> dict[str, Any]:
        """After a failure, a block may not be able to give one."""
        block = self.network.plan.blocks[name]
        if self.status is not Status.OK:
            with contextlib.suppress(Exception):
                return block.summary() or {}
            return {}
        with self.failing_cleanly():
            self.network.turn_to(name)
            summary = block.summary()
            self.network.turn_to("")
        return summary or {}


def _require_capable_fmus(system: CompiledSystem, request: RunRequest) -> None:
    unable = [name for name, setup in system.plan.fmus.items() if not setup.capabilities.saves_state]
    if unable and request.settings.algorithm == "iterative":
        raise InputError(
            f'The algorithm "iterative" repeats steps, but {listing(unable)} cannot save its state.\n'
            'Use "gauss-seidel", or export the FMU with canGetAndSetFMUstate.',
            ("simulation", "algorithm"),
        )
    if request.purpose is Purpose.STORED:
        require_savable_fmus(system.plan, for_later_process=True)
