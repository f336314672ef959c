"""An FMU's Model Exchange side, called from Python."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from ctypes import byref, c_bool, c_double, c_int, c_size_t, c_uint
from typing import NamedTuple

import numpy as np

from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Variable
from pycosim.fmi.instance import Instance
from pycosim.fmi.steppable import FmuError, Listener

_MOST_EVENT_PASSES = 1000


class _EventInfo(ctypes.Structure):
    """FMI 2's fmi2EventInfo. FMI 3 has the same results in the same order, as separate arguments."""

    _fields_ = [
        ("needs_another_pass", c_int),
        ("ends", c_int),
        ("nominals_changed", c_int),
        ("states_changed", c_int),
        ("has_next_event", c_int),
        ("next_event", c_double),
    ]


class CompletedStep(NamedTuple):
    """What the FMU asks for after a step of the solver."""

    needs_event: bool
    ends: bool


class FinishedEvent(NamedTuple):
    ends: bool  # whether the FMU asks for the end of the run
    next_event: float  # the time of its next time event, or infinity


class ExchangeInstance:
    """An instance of an FMU's Model Exchange side, with its functions on NumPy arrays, for both FMI versions.

    It has no solver. The caller sets the time and the states, and closes `instance` at the end.
    """

    def __init__(self, file: FmuFile, name: str, listener: Listener) -> None:
        self.instance = Instance(file, name, listener, exchange=True)
        self._description = file.description
        self._boolean = c_int if file.description.fmi == 2 else c_bool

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

    def derivatives(self, unknowns: Sequence[Variable], knowns: Sequence[Variable], seeds: np.ndarray) -> np.ndarray:
        """The directional derivative of the unknowns. `seeds` is the direction, with a value for each known."""
        rows = (c_uint * len(unknowns))(*(variable.reference for variable in unknowns))
        columns = (c_uint * len(knowns))(*(variable.reference for variable in knowns))
        results = np.zeros(sum(len(variable.elements) for variable in unknowns))
        references = (rows, c_size_t(len(rows)), columns, c_size_t(len(columns)))
        if self._description.fmi == 2:
            self.instance.call("GetDirectionalDerivative", *references, seeds.ctypes, results.ctypes)
        else:
            vectors = (seeds.ctypes, c_size_t(len(seeds)), results.ctypes, c_size_t(len(results)))
            self.instance.call("GetDirectionalDerivative", *references, *vectors)
        return results

    def move_to(self, time: float, states: np.ndarray) -> None:
        self.instance.call("SetTime", c_double(time))
        if len(states):
            self.instance.call("SetContinuousStates", (c_double * len(states))(*states.tolist()), c_size_t(len(states)))

    def complete_step(self) -> CompletedStep:
        needs_event = self._boolean()
        ends = self._boolean()
        self.instance.call("CompletedIntegratorStep", self._boolean(False), byref(needs_event), byref(ends))
        return CompletedStep(bool(needs_event), bool(ends))

    def finish_event(self) -> FinishedEvent:
        """Updates the discrete states until they stop changing, and leaves event mode."""
        for _ in range(_MOST_EVENT_PASSES):
            info = self._update_discrete_states()
            if info.ends:
                return FinishedEvent(ends=True, next_event=math.inf)
            if not info.needs_another_pass:
                self.instance.call("EnterContinuousTimeMode")
                return FinishedEvent(ends=False, next_event=info.next_event if info.has_next_event else math.inf)
        raise FmuError("Its event iteration does not settle.")

    def _update_discrete_states(self) -> _EventInfo:
        if self._description.fmi == 2:
            info = _EventInfo()
            self.instance.call("NewDiscreteStates", byref(info))
            return info
        flags = [c_bool() for _ in range(5)]
        next_event = c_double()
        self.instance.call("UpdateDiscreteStates", *map(byref, flags), byref(next_event))
        return _EventInfo(*(flag.value for flag in flags), next_event.value)
