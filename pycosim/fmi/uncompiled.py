"""Steps an FMU's Model Exchange side in Python, on machines where integrated.c cannot be compiled."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from ctypes import c_double
from typing import Any

import numpy as np

from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Variable
from pycosim.fmi.exchange import Equations
from pycosim.fmi.integrated import DEFAULT_TOLERANCE, OTHER_SOLVER
from pycosim.fmi.steppable import FmuError, InstanceState, Listener, PointRefused, ReadValues, WriteValues

_MOST_STEPS = 1_000_000
_ABSOLUTE_SHARE = 1e-3  # of tolerance times nominal, as in solver.h
# As in solver/crossings.c: CVODE sees a brief condition only if one of its steps ends inside it.
_LOOKS_IN_A_STEP, _LOOKS_BETWEEN_EVENTS, _MOST_LOOKS_IN_A_STEP = 16, 128, 20_000


class IntegratedInPython:
    """CVODE stands in for the adaptive solver. A time event at a communication point waits for the inputs."""

    is_thread_safe = False  # it is Python, and would gain nothing

    def __init__(self, file: FmuFile, name: str, listener: Listener, solver: str, substeps: int) -> None:
        self.equations = Equations(file, name, listener)
        self.ended_at: float | None = None
        self._instance, self._solver, self._substeps = self.equations.instance, solver, substeps
        self._running = False
        self._time, self._next_event, self._tolerance = 0.0, math.inf, DEFAULT_TOLERANCE
        self._signs = np.zeros(0, dtype=bool)
        self._slopes: dict[tuple[Variable, ...], dict[int, np.ndarray]] = {}
        self._ramps: list[tuple[WriteValues, float, np.ndarray]] = []
        self._cvode: Any = None
        self._jumped = True  # since CVODE's last step, whose history is then void
        self._callback_error: BaseException | None = None
        self._is_in_event_mode = self._time_event_is_pending = False
        self._last_crossing = self._crossing_gap = self._length = 0.0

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
                self._settle()
            return read()

        return read_after_event

    def writer(self, variables: Sequence[Variable]) -> WriteValues:
        write, read = self._instance.writer(variables), self._instance.reader(variables)

        def write_in_event_mode(values: Sequence[Any]) -> None:
            if self._running:
                if self.ended_at is not None or read() == list(values):
                    return
                self._enter_event_mode()
            write(values)

        return write_in_event_mode

    def enter_initialization(self, start: float, tolerance: float | None) -> None:
        self._time, self._tolerance = start, tolerance or self._tolerance
        self._instance.enter_initialization(start, tolerance)

    def exit_initialization(self) -> None:
        self._instance.exit_initialization()
        self._running = self._is_in_event_mode = self._time_event_is_pending = True
        self._last_crossing = self._time

    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None:
        self._slopes.setdefault(tuple(variables), {})[order] = np.array(values)

    def move_to(self, time: float, states: np.ndarray) -> None:
        self.equations.move_to(time, states)
        for write, start, (value, slope, bend) in self._ramps:
            write((value + (time - start) * (slope + (time - start) * bend / 2)).tolist())

    def step(self, time: float, length: float) -> None:
        self._settle()
        for variables, slopes in self._slopes.items():
            value = np.array(self._instance.reader(variables)())
            terms = np.array([value, slopes.get(1, 0 * value), slopes.get(2, 0 * value)])
            self._ramps.append((self._instance.writer(variables), time, terms))
            self._jumped = True
        self._time, self._length, slack = time, length, 1e-9 * length
        for substep in range(1, self._substeps + 1):
            end = time + length * substep / self._substeps
            for _ in range(_MOST_STEPS):
                if self._time >= end:
                    break
                self._settle()
                if self.ended_at is not None:
                    break
                self._advance(self._next_event if self._time < self._next_event < end - slack else end, slack)
            else:
                raise FmuError(f"It took {_MOST_STEPS:,} steps and is only at t = {self._time:.10g}. It may chatter.")
        if not self._time_event_is_pending:
            self._settle()
        self._slopes, self._ramps = {}, []

    def _advance(self, end: float, slack: float) -> None:
        """One step of the solver, which stops at `end` or at an event."""
        found_root = False
        if self._solver in ("cvode", "adaptive"):
            self._time, found_root = self._by_cvode(end)
        else:
            self._time = self._by_fixed_step(end)
        if abs(self._next_event - self._time) <= slack:
            self._instance.call("SetTime", c_double(max(self._next_event, self._time)))
        wants_event, ends = self.equations.complete_step()
        if ends:
            self.ended_at = self._time
            return
        self._time_event_is_pending = self._next_event <= self._time + slack
        if has_crossed := found_root or self._crossed():
            self._crossing_gap, self._last_crossing = self._time - self._last_crossing, self._time
        if wants_event or has_crossed or self._time_event_is_pending:
            self._enter_event_mode()

    def _crossed(self) -> bool:
        return len(self._signs) > 0 and bool(((self.equations.indicators() > 0) != self._signs).any())

    def _enter_event_mode(self) -> None:
        if not self._is_in_event_mode:
            self._instance.call("EnterEventMode")
        self._is_in_event_mode = True

    def _settle(self) -> None:
        """Handles the event that is pending, if there is one."""
        if not self._is_in_event_mode:
            return
        self._is_in_event_mode = self._time_event_is_pending = False
        ends, self._next_event = self.equations.finish_event()
        self.ended_at = self._time if ends else None
        self._signs, self._jumped = self.equations.indicators() > 0, True

    def _by_fixed_step(self, end: float) -> float:
        start, x, rate = self._time, self.equations.states(), self.equations.rates()

        def rates_at(offset: float, states: np.ndarray) -> np.ndarray:
            self.move_to(start + offset, states)
            return self.equations.rates()

        def step_to(time: float) -> None:
            h, slope = time - start, rate
            if self._solver == "rk4":
                second = rates_at(h / 2, x + h / 2 * rate)
                third = rates_at(h / 2, x + h / 2 * second)
                slope = (rate + 2 * second + 2 * third + rates_at(h, x + h * third)) / 6
            with np.errstate(over="ignore", invalid="ignore"):
                states = x + h * slope
            if not np.isfinite(states).all():
                raise FmuError('Its states are no longer finite. Use a shorter step, or solver = "cvode".')
            self.move_to(time, states)

        step_to(end)
        if self._crossed():
            low = start
            while low < (middle := (low + end) / 2) < end and end - low > 1e-13 * (abs(end) + end - start):
                step_to(middle)
                low, end = (low, middle) if self._crossed() else (middle, end)
            step_to(end)
        return end

    def _by_cvode(self, end: float) -> tuple[float, bool]:
        from pycosim.fmi.cvode import ROOT_RETURN

        count = self._instance.description.n_states
        if end - self._time < 1e-13 * abs(end):  # too short for CVODE to start on
            self.move_to(end, self.equations.states())
            return end, False
        cvode = self._cvode = self._cvode or self._new_cvode()
        if self._jumped:
            cvode.states[:count] = self.equations.states()
            cvode.absolute_tolerances[:count] = self._tolerance * _ABSOLUTE_SHARE * np.abs(self.equations.nominals())
            cvode.restart(self._time, self._tolerance)
        self._jumped = False
        flag, reached = cvode.step(end, self._longest_step())
        if flag < 0:
            raise self._callback_error or FmuError(f"CVODE failed: {cvode.complaint} {self._instance.last_discard}")
        self.move_to(reached, cvode.states[:count])
        return reached, flag == ROOT_RETURN

    def _longest_step(self) -> float:
        if not len(self._signs):
            return 0.0  # CVODE's word for no limit
        quiet = max(self._time - self._last_crossing, self._crossing_gap)
        spacing = min(quiet / _LOOKS_BETWEEN_EVENTS, self._length / _LOOKS_IN_A_STEP)
        return max(spacing, self._length / _MOST_LOOKS_IN_A_STEP)

    def _new_cvode(self) -> Any:
        from pycosim.fmi.cvode import Cvode, values_of

        count = self._instance.description.n_states

        def evaluate(time: float, x: Any, function: Callable[[], np.ndarray], out: Any) -> int:
            try:
                self.move_to(time, values_of(x, count))
                for position, value in enumerate(function()):
                    out[position] = value
            except PointRefused:
                return 1  # CVODE then tries a shorter step
            except BaseException as error:  # it cannot pass through C, so it is raised after the call
                self._callback_error = error
                return -1
            return 0

        def rates(time: float, x: Any, out: Any, _: Any) -> int:
            return evaluate(time, x, self.equations.rates if count else lambda: np.zeros(1), values_of(out, count or 1))

        def indicators(time: float, x: Any, out: Any, _: Any) -> int:
            return evaluate(time, x, self.equations.indicators, out)

        return Cvode(count, len(self._signs), rates, indicators)

    def save(self) -> None:
        self._settle()
        self._instance.save()
        self._saved = (self._time, self._next_event, self._signs)

    def restore(self) -> None:
        self._settle()
        self._instance.restore()
        self._time, self._next_event, self._signs = self._saved
        self._jumped, self.ended_at = True, None

    def get_state(self) -> InstanceState:
        self._settle()
        self._jumped = True  # CVODE's own memory cannot be saved, so it starts anew here in either case
        numbers = (self._time, self._next_event, self._last_crossing, self._crossing_gap, *map(float, self._signs))
        return self._instance.get_state()._replace(solver=numbers)

    def set_state(self, state: InstanceState) -> None:
        time, next_event, last_crossing, crossing_gap, *signs = state.solver
        if len(signs) != self._instance.description.n_indicators:
            raise FmuError(OTHER_SOLVER)
        self._settle()
        self._instance.set_state(state)
        self._time = time
        self._next_event = next_event
        self._last_crossing = last_crossing
        self._crossing_gap = crossing_gap
        self._signs = np.array(signs, dtype=bool)
        self._jumped = True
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
