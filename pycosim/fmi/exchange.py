"""Integrates an FMU's Model Exchange side, so that it steps like a Co-Simulation FMU."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from ctypes import byref, c_bool, c_double, c_int, c_size_t
from typing import Any

import numpy as np

from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Variable
from pycosim.fmi.instance import FmuError, Instance, Listener, Reader, Writer

SOLVERS = ("euler", "rk4", "cvode")
_MOST_EVENT_PASSES = 1000
_MOST_EVENTS_IN_A_STEP = 100_000


class _EventInfo(ctypes.Structure):
    _fields_ = [*((f"flag{i}", c_int) for i in range(5)), ("time", c_double)]


class Equations:
    """The Model Exchange functions on NumPy arrays, the same for both FMI versions."""

    def __init__(self, file: FmuFile, name: str, listener: Listener) -> None:
        self.instance = Instance(file, name, listener, exchange=True)
        self._description = file.description
        self._flag = c_int if file.description.fmi == 2 else c_bool

    def _vector(self, name: str, count: int) -> np.ndarray:
        buffer = (c_double * count)()
        if count:
            self.instance.call(name, buffer, c_size_t(count))
        return np.frombuffer(memoryview(buffer), count=count)

    def states(self) -> np.ndarray:
        return self._vector("GetContinuousStates", self._description.n_states)

    def rates(self) -> np.ndarray:
        name = "GetDerivatives" if self._description.fmi == 2 else "GetContinuousStateDerivatives"
        return self._vector(name, self._description.n_states)

    def nominals(self) -> np.ndarray:
        return self._vector("GetNominalsOfContinuousStates", self._description.n_states)

    def indicators(self) -> np.ndarray:
        return self._vector("GetEventIndicators", self._description.n_indicators)

    def move_to(self, time: float, states: np.ndarray) -> None:
        self.instance.call("SetTime", c_double(time))
        if len(states):
            self.instance.call("SetContinuousStates", (c_double * len(states))(*states.tolist()), c_size_t(len(states)))

    def complete_step(self) -> tuple[bool, bool]:
        """Whether the FMU asks for an event, and for the end."""
        event, ends = self._flag(), self._flag()
        self.instance.call("CompletedIntegratorStep", self._flag(False), byref(event), byref(ends))
        return bool(event), bool(ends)

    def finish_event(self) -> tuple[bool, float]:
        """Leaves event mode. Returns whether the FMU asks for the end, and its next event's time."""
        for _ in range(_MOST_EVENT_PASSES):
            if self._description.fmi == 2:
                info = _EventInfo()
                self.instance.call("NewDiscreteStates", byref(info))
                again, ends, has_next, next_time = info.flag0, info.flag1, info.flag4, info.time
            else:
                flags, time = [c_bool() for _ in range(5)], c_double()
                self.instance.call("UpdateDiscreteStates", *map(byref, flags), byref(time))
                again, ends, has_next, next_time = flags[0], flags[1], flags[4], time.value
            if ends:
                return True, math.inf
            if not again:
                self.instance.call("EnterContinuousTimeMode")
                return False, next_time if has_next else math.inf
        raise FmuError("Its event iteration does not settle.")


class Integrated:
    is_thread_safe = False  # it is Python, and would gain nothing

    def __init__(self, file: FmuFile, name: str, listener: Listener, solver: str, substeps: int) -> None:
        self.equations = Equations(file, name, listener)
        self.ended_at: float | None = None
        self._instance, self._solver, self._substeps = self.equations.instance, solver, substeps
        self._running = False
        self._time, self._next_event, self._tolerance = 0.0, math.inf, 1e-8
        self._signs = np.zeros(0, dtype=bool)
        self._slopes: dict[tuple[Variable, ...], dict[int, np.ndarray]] = {}
        self._ramps: list[tuple[Writer, float, np.ndarray]] = []
        self._cvode: Any = None
        self._jumped = True  # since CVODE's last step, whose history is then void

    def reader(self, variables: Sequence[Variable]) -> Reader:
        return self._instance.reader(variables)

    def writer(self, variables: Sequence[Variable]) -> Writer:
        write = self._instance.writer(variables)
        is_discrete = any(variable.variability != "continuous" or variable.kind != "Real" for variable in variables)
        read = self._instance.reader(variables)

        def write_with_events(values: Sequence[Any]) -> None:
            if not self._running:
                write(values)
            elif self.ended_at is None and read() != list(values):
                self._jumped = True
                if is_discrete:
                    self._instance.call("EnterEventMode")
                write(values)
                if is_discrete or self._crossed():
                    self._handle_event(entered=is_discrete)

        return write_with_events

    def enter_initialization(self, start: float, tolerance: float | None) -> None:
        self._time, self._tolerance = start, tolerance or self._tolerance
        self._instance.enter_initialization(start, tolerance)

    def exit_initialization(self) -> None:
        self._instance.exit_initialization()
        self._running = True
        self._handle_event(entered=True)

    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None:
        self._slopes.setdefault(tuple(variables), {})[order] = np.array(values)

    def move_to(self, time: float, states: np.ndarray) -> None:
        self.equations.move_to(time, states)
        for write, start, (value, slope, bend) in self._ramps:
            write((value + (time - start) * (slope + (time - start) * bend / 2)).tolist())

    def step(self, time: float, length: float) -> None:
        for variables, slopes in self._slopes.items():
            value = np.array(self._instance.reader(variables)())
            terms = np.array([value, slopes.get(1, 0 * value), slopes.get(2, 0 * value)])
            self._ramps.append((self._instance.writer(variables), time, terms))
            self._jumped = True
        self._time, slack = time, 1e-9 * length
        for substep in range(1, self._substeps + 1):
            end = time + length * substep / self._substeps
            for _ in range(_MOST_EVENTS_IN_A_STEP):
                if self._time >= end or self.ended_at is not None:
                    break
                self._advance(self._next_event if self._time < self._next_event < end - slack else end, slack)
            else:
                raise FmuError(f"It has events without end at t = {self._time:.10g}.")
        self._slopes, self._ramps = {}, []

    def _advance(self, end: float, slack: float) -> None:
        """To `end`, or to the first event before it."""
        found_root = False
        if self._solver == "cvode":
            self._time, found_root = self._by_cvode(end)
        else:
            self._time = self._by_fixed_step(end)
        if abs(self._next_event - self._time) <= slack:
            self._instance.call("SetTime", c_double(max(self._next_event, self._time)))
        wants_event, ends = self.equations.complete_step()
        if ends:
            self.ended_at = self._time
        elif wants_event or found_root or self._crossed() or self._next_event <= self._time + slack:
            self._handle_event()

    def _crossed(self) -> bool:
        return len(self._signs) > 0 and bool(((self.equations.indicators() > 0) != self._signs).any())

    def _handle_event(self, entered: bool = False) -> None:
        if not entered:
            self._instance.call("EnterEventMode")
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
        from pycosim.fmi.cvode import Cvode

        if end - self._time < 1e-13 * abs(end):  # too short for CVODE to start on
            self.move_to(end, self.equations.states())
            return end, False
        if self._cvode is None:
            self._cvode = Cvode(self.equations, self.move_to, self._time, self._tolerance)
        elif self._jumped:
            self._cvode.restart(self._time)
        self._jumped = False
        return self._cvode.advance(end)

    def save(self) -> None:
        self._instance.save()
        self._saved = (self._time, self._next_event, self._signs)

    def restore(self) -> None:
        self._instance.restore()
        self._time, self._next_event, self._signs = self._saved
        self._jumped, self.ended_at = True, None

    def close(self) -> None:
        if self._cvode is not None:
            self._cvode.close()
            self._cvode = None
        self._instance.close()
