"""Steps an FMU's Model Exchange side in Python, on machines where integrated.c cannot be compiled."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from ctypes import c_double
from typing import Any, NamedTuple

import numpy as np

from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Variable
from pycosim.fmi.exchange import ExchangeInstance
from pycosim.fmi.integrated import DEFAULT_TOLERANCE, OTHER_SOLVER
from pycosim.fmi.steppable import FmuError, InstanceState, Listener, PointRefused, ReadValues, WriteValues

_MOST_STEPS = 1_000_000
_ABSOLUTE_SHARE = 1e-3  # of tolerance times nominal, as in solver.h
_TIME_TOLERANCE = 1e-9  # Times that differ by less than this share of the step are the same instant.
_TIME_RESOLUTION = 1e-13  # relative; no shorter interval is integrated or halved
# CVODE sees a brief condition only if one of its steps ends inside it. So its steps are limited, as in
# solver/crossings.c, to give this many checks of the event indicators.
_CHECKS_IN_A_STEP = 16
_CHECKS_BETWEEN_EVENTS = 128
_MOST_CHECKS_IN_A_STEP = 20_000


class _InputRamp(NamedTuple):
    """Inputs that follow a polynomial during one step."""

    write: WriteValues
    start: float
    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class _SavedSolver(NamedTuple):
    time: float
    next_event: float
    signs: np.ndarray


class IntegratedInPython:
    """An instance of an FMU's Model Exchange side, together with a solver in Python that steps it.

    It owns the instance and CVODE's memory until `close`. CVODE stands in for the adaptive solver. An event is handled
    only when its result is needed, so a time event at a communication point waits for that instant's inputs.
    """

    is_thread_safe = False  # Python code would gain nothing from threads.

    def __init__(self, file: FmuFile, name: str, listener: Listener, solver: str, substeps: int) -> None:
        self.equations = ExchangeInstance(file, name, listener)
        self.ended_at: float | None = None
        self._instance = self.equations.instance
        self._solver = solver
        self._substeps = substeps
        self._tolerance = DEFAULT_TOLERANCE
        self._running = False
        self._time = 0.0
        self._step_length = 0.0
        self._slopes: dict[tuple[Variable, ...], dict[int, np.ndarray]] = {}  # of inputs in the next step, by order
        self._ramps: list[_InputRamp] = []

        self._is_in_event_mode = False
        self._time_event_is_pending = False
        self._next_event = math.inf
        self._signs = np.zeros(0, dtype=bool)  # whether each event indicator was positive after the last event
        self._last_crossing = 0.0
        self._crossing_gap = 0.0  # the time between the last two crossings

        self._cvode: Any = None
        self._needs_restart = True  # whether something has jumped since CVODE's last step, which voids its history
        self._callback_error: BaseException | None = None

    @property
    def end_reason(self) -> str:
        return self._instance.end_reason

    def log_everything(self) -> None:
        self._instance.log_everything()

    def guard_steps(self) -> None:
        """The solver shortens its own steps."""

    def reader(self, variables: Sequence[Variable], early: bool = False) -> ReadValues:
        read = self._instance.reader(variables)
        may_wait = early and all(variable.variability != "discrete" for variable in variables)

        def read_after_event() -> list[Any]:
            if not (may_wait and self._time_event_is_pending):
                self._handle_pending_event()
            return read()

        return read_after_event

    def writer(self, variables: Sequence[Variable]) -> WriteValues:
        write = self._instance.writer(variables)
        read = self._instance.reader(variables)

        def write_in_event_mode(values: Sequence[Any]) -> None:
            if self._running:
                if self.ended_at is not None or read() == list(values):
                    return
                self._enter_event_mode()
            write(values)

        return write_in_event_mode

    def enter_initialization(self, start: float, tolerance: float | None) -> None:
        self._time = start
        self._tolerance = tolerance or self._tolerance
        self._instance.enter_initialization(start, tolerance)

    def exit_initialization(self) -> None:
        self._instance.exit_initialization()
        self._running = True
        self._is_in_event_mode = True
        self._time_event_is_pending = True
        self._last_crossing = self._time

    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None:
        self._slopes.setdefault(tuple(variables), {})[order] = np.array(values)

    def move_to(self, time: float, states: np.ndarray) -> None:
        self.equations.move_to(time, states)
        for ramp in self._ramps:
            elapsed = time - ramp.start
            ramp.write((ramp.value + elapsed * (ramp.slope + elapsed * ramp.curvature / 2)).tolist())

    def step(self, time: float, length: float) -> None:
        self._handle_pending_event()
        self._start_ramps(time)
        self._time = time
        self._step_length = length
        for substep in range(1, self._substeps + 1):
            self._integrate_to(time + length * substep / self._substeps)
        if not self._time_event_is_pending:
            self._handle_pending_event()
        self._slopes = {}
        self._ramps = []

    def _start_ramps(self, time: float) -> None:
        for variables, slopes in self._slopes.items():
            value = np.array(self._instance.reader(variables)())
            zero = 0 * value
            write = self._instance.writer(variables)
            self._ramps.append(_InputRamp(write, time, value, slopes.get(1, zero), slopes.get(2, zero)))
            self._needs_restart = True

    def _integrate_to(self, end: float) -> None:
        """Steps through any events until `end`, or until the model ends the run."""
        time_tolerance = _TIME_TOLERANCE * self._step_length
        for _ in range(_MOST_STEPS):
            if self._time >= end:
                return
            self._handle_pending_event()
            if self.ended_at is not None:
                return
            event_comes_first = self._time < self._next_event < end - time_tolerance
            self._advance(self._next_event if event_comes_first else end, time_tolerance)
        raise FmuError(f"It took {_MOST_STEPS:,} steps and is only at t = {self._time:.10g}. It may chatter.")

    def _advance(self, end: float, time_tolerance: float) -> None:
        """Takes one step of the solver, which stops at `end` or at an event."""
        found_root = False
        if self._solver in ("cvode", "adaptive"):
            self._time, found_root = self._cvode_step(end)
        else:
            self._time = self._fixed_step(end)
        if abs(self._next_event - self._time) <= time_tolerance:
            self._instance.call("SetTime", c_double(max(self._next_event, self._time)))
        completed = self.equations.complete_step()
        if completed.ends:
            self.ended_at = self._time
            return
        self._time_event_is_pending = self._next_event <= self._time + time_tolerance
        has_crossed = found_root or self._has_crossed()
        if has_crossed:
            self._crossing_gap = self._time - self._last_crossing
            self._last_crossing = self._time
        if completed.needs_event or has_crossed or self._time_event_is_pending:
            self._enter_event_mode()

    def _has_crossed(self) -> bool:
        """Whether an event indicator has changed its sign since the last event."""
        return len(self._signs) > 0 and bool(((self.equations.indicators() > 0) != self._signs).any())

    def _enter_event_mode(self) -> None:
        if not self._is_in_event_mode:
            self._instance.call("EnterEventMode")
        self._is_in_event_mode = True

    def _handle_pending_event(self) -> None:
        if not self._is_in_event_mode:
            return
        self._is_in_event_mode = False
        self._time_event_is_pending = False
        event = self.equations.finish_event()
        self._next_event = event.next_event
        self.ended_at = self._time if event.ends else None
        self._signs = self.equations.indicators() > 0
        self._needs_restart = True

    def _fixed_step(self, end: float) -> float:
        """Takes an Euler or RK4 step to `end`, or to a crossing before it. Returns the time reached."""
        start = self._time
        x = self.equations.states()
        k1 = self.equations.rates()

        def rates_at(offset: float, states: np.ndarray) -> np.ndarray:
            self.move_to(start + offset, states)
            return self.equations.rates()

        def step_to(time: float) -> None:
            h = time - start
            slope = k1
            if self._solver == "rk4":
                k2 = rates_at(h / 2, x + h / 2 * k1)
                k3 = rates_at(h / 2, x + h / 2 * k2)
                k4 = rates_at(h, x + h * k3)
                slope = (k1 + 2 * k2 + 2 * k3 + k4) / 6
            with np.errstate(over="ignore", invalid="ignore"):
                states = x + h * slope
            if not np.isfinite(states).all():
                raise FmuError('Its states are no longer finite. Use a shorter step, or solver = "cvode".')
            self.move_to(time, states)

        step_to(end)
        if self._has_crossed():
            end = self._locate_crossing(start, end, step_to)
            step_to(end)
        return end

    def _locate_crossing(self, start: float, end: float, step_to: Callable[[float], None]) -> float:
        """Finds the time just after the crossing, by bisection."""
        before = start
        after = end
        while after - before > _TIME_RESOLUTION * (abs(after) + after - start):
            middle = (before + after) / 2
            if not before < middle < after:
                break
            step_to(middle)
            if self._has_crossed():
                after = middle
            else:
                before = middle
        return after

    def _cvode_step(self, end: float) -> tuple[float, bool]:
        """Returns the time reached, and whether CVODE found a crossing there."""
        from pycosim.fmi.cvode import ROOT_RETURN

        count = self._instance.description.n_states
        if end - self._time < _TIME_RESOLUTION * abs(end):  # CVODE cannot start on so short an interval.
            self.move_to(end, self.equations.states())
            return end, False
        if self._cvode is None:
            self._cvode = self._new_cvode()
        cvode = self._cvode
        if self._needs_restart:
            cvode.states[:count] = self.equations.states()
            cvode.absolute_tolerances[:count] = self._tolerance * _ABSOLUTE_SHARE * np.abs(self.equations.nominals())
            cvode.restart(self._time, self._tolerance)
        self._needs_restart = False
        flag, reached = cvode.step(end, self._longest_step())
        if flag < 0:
            raise self._callback_error or FmuError(f"CVODE failed: {cvode.last_error} {self._instance.last_discard}")
        self.move_to(reached, cvode.states[:count])
        return reached, flag == ROOT_RETURN

    def _longest_step(self) -> float:
        if len(self._signs) == 0:
            return 0.0  # CVODE takes zero for no limit.
        time_without_events = max(self._time - self._last_crossing, self._crossing_gap)
        spacing = min(time_without_events / _CHECKS_BETWEEN_EVENTS, self._step_length / _CHECKS_IN_A_STEP)
        return max(spacing, self._step_length / _MOST_CHECKS_IN_A_STEP)

    def _new_cvode(self) -> Any:
        from pycosim.fmi.cvode import Cvode, values_of

        count = self._instance.description.n_states

        def evaluate(time: float, x: Any, function: Callable[[], np.ndarray], out: Any) -> int:
            try:
                self.move_to(time, values_of(x, count))
                for position, value in enumerate(function()):
                    out[position] = value
            except PointRefused:
                return 1  # CVODE then tries a shorter step.
            except BaseException as error:  # It cannot pass through C, so it is raised after the call.
                self._callback_error = error
                return -1
            return 0

        def rates(time: float, x: Any, out: Any, _: Any) -> int:
            if count == 0:  # CVODE then has one dummy state, which stays constant.
                return evaluate(time, x, lambda: np.zeros(1), values_of(out, 1))
            return evaluate(time, x, self.equations.rates, values_of(out, count))

        def indicators(time: float, x: Any, out: Any, _: Any) -> int:
            return evaluate(time, x, self.equations.indicators, out)

        return Cvode(count, len(self._signs), rates, indicators)

    def save(self) -> None:
        self._handle_pending_event()
        self._instance.save()
        self._saved = _SavedSolver(self._time, self._next_event, self._signs)

    def restore(self) -> None:
        self._handle_pending_event()
        self._instance.restore()
        self._time = self._saved.time
        self._next_event = self._saved.next_event
        self._signs = self._saved.signs
        self._needs_restart = True
        self.ended_at = None

    def get_state(self) -> InstanceState:
        self._handle_pending_event()
        # CVODE's history cannot be saved. It restarts here too, so that a restored run repeats this one exactly.
        self._needs_restart = True
        numbers = (self._time, self._next_event, self._last_crossing, self._crossing_gap, *map(float, self._signs))
        return self._instance.get_state()._replace(solver=numbers)

    def set_state(self, state: InstanceState) -> None:
        time, next_event, last_crossing, crossing_gap, *signs = state.solver
        if len(signs) != self._instance.description.n_indicators:
            raise FmuError(OTHER_SOLVER)
        self._handle_pending_event()
        self._instance.set_state(state)
        self._time = time
        self._next_event = next_event
        self._last_crossing = last_crossing
        self._crossing_gap = crossing_gap
        self._signs = np.array(signs, dtype=bool)
        self._needs_restart = True
        self._slopes = {}
        self._ramps = []
        self._callback_error = None
        self.ended_at = None

    def free_state(self, state: InstanceState) -> None:
        self._instance.free_state(state)

    def terminate(self) -> None:
        self._instance.terminate()

    def close(self) -> None:
        if self._cvode is not None:
            self._cvode.close()
            self._cvode = None
        self._instance.close()
