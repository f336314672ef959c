"""The present values of all signals of a run."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from pycosim.master.failures import Failure
from pycosim.master.signals import Signal

# The first slots. native/operations.h has the same list.
TIME = 0
STEP_NUMBER = 1
ROW_COUNT = 2  # of the recorder's present table
IS_ENDING = 3  # not zero once a model has ended the run
FMI_STATUS = 4  # of a call that the native executor hands on to Python
FIRST_FREE_SLOT = 5

_LARGEST_EXACT_INTEGER = 2**53


class SignalValues:
    """One array of doubles, which never moves, so that C may point into it.

    `slots` is fast for single values, and `view` is the same memory for NumPy. A String is stored as its
    number in `texts`.
    """

    def __init__(self, size: int, spare: int = 0) -> None:
        """`spare` more slots are there to be allocated."""
        self.slots = array("d", [0.0]) * (size + spare)
        self._first_spare = size
        self._next_spare = size
        self.view = np.frombuffer(self.slots)
        self.texts: dict[str, int] = {"": 0}

    def allocate(self, count: int) -> range:
        """Slots for the workings of a loop or a coupling."""
        allocated = range(self._next_spare, self._next_spare + count)
        assert allocated.stop <= len(self.slots)
        self._next_spare = allocated.stop
        return allocated

    def release_spare(self) -> None:
        """Takes back all that was allocated."""
        self._next_spare = self._first_spare
        self.view[self._first_spare :] = 0

    def note_ending(self) -> None:
        self.slots[IS_ENDING] = 1

    def encode(self, signal: Signal, value: Any) -> float:
        if isinstance(value, str) and signal.kind in ("String", ""):
            signal.kind = "String"
            return self.texts.setdefault(value, len(self.texts))
        if isinstance(value, int) and abs(value) > _LARGEST_EXACT_INTEGER:
            raise Failure(f"{signal} is {value}. Integers pass only up to 2^53.")
        return value

    def decode(self, signal: Signal, value: float) -> Any:
        if signal.kind == "String":
            return list(self.texts)[int(value)]
        if signal.kind == "Boolean":
            return bool(value)
        if signal.kind in ("Integer", "Enumeration"):
            return int(value)
        return value

    def require_finite(self, signals: Sequence[Signal]) -> None:
        """Only a parameter may be infinite."""
        for signal in signals:
            value = self.slots[signal.slot]
            if math.isnan(value):
                raise Failure(f"{signal} is NaN.", signal.component)
            if math.isinf(value) and signal.causality not in ("parameter", "calculatedParameter"):
                raise Failure(f"{signal} is infinite.", signal.component)
