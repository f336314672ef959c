"""An FMU's Model Exchange side, called from Python."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from ctypes import byref, c_bool, c_double, c_int, c_size_t, c_uint

import numpy as np

from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Variable
from pycosim.fmi.instance import Instance
from pycosim.fmi.steppable import FmuError, Listener

_MOST_EVENT_PASSES = 1000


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

    def derivatives(self, unknowns: Sequence[Variable], knowns: Sequence[Variable], seeds: np.ndarray) -> np.ndarray:
        """Of the unknowns, along the seeds for the knowns."""
        rows, columns = ((c_uint * len(group))(*(x.reference for x in group)) for group in (unknowns, knowns))
        results = np.zeros(sum(len(x.elements) for x in unknowns))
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
