"""The limits that a run watches."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.master.failures import LimitReached
from pycosim.master.native import forms
from pycosim.master.native.structures import OperationKind
from pycosim.master.operations import Operation
from pycosim.master.signal_values import TIME, SignalValues
from pycosim.master.signals import Signal
from pycosim.results.record import LimitRecord, Violation

LIMIT_ACTIONS = ("stop", "warn")


@dataclass(frozen=True)
class Limit:
    name: str
    min: float
    max: float
    action: str


class LimitedSignal(NamedTuple):
    signal: Signal
    limit: Limit


class Watch:
    """Stops the run, or warns once, when a signal is outside its limits."""

    def __init__(self, values: SignalValues, limited: Sequence[LimitedSignal], warn: Callable[[str], None]) -> None:
        self._values = values
        self._limited = limited
        self._warn = warn
        self._slots = np.array([signal.slot for signal, _ in limited], dtype=np.intc)
        self._bounds = np.empty((len(limited), 2))  # for the native executor
        self.violations: dict[int, Violation] = {}  # by the limit's number
        self.go_back_to({})

    def go_back_to(self, violations: dict[int, Violation]) -> None:
        """A limit that has been violated is watched no longer."""
        self.violations = dict(violations)
        for number, (_, limit) in enumerate(self._limited):
            self._bounds[number] = (-math.inf, math.inf) if number in violations else (limit.min, limit.max)

    def operations(self) -> list[Operation]:
        make_native = functools.partial(forms.selection, OperationKind.WATCH, self._slots, self._bounds)
        return [Operation("", self._check, make_native=make_native)] if self._limited else []

    def records(self) -> list[LimitRecord]:
        return [
            LimitRecord(str(signal), limit.action, _if_finite(limit.min), _if_finite(limit.max))
            for signal, limit in self._limited
        ]

    def _check(self) -> None:
        slots = self._values.slots
        for number, (signal, limit) in enumerate(self._limited):
            if not limit.min <= slots[signal.slot] <= limit.max and number not in self.violations:
                self._note_violation(number)

    def _note_violation(self, number: int) -> None:
        signal, limit = self._limited[number]
        value = self._values.slots[signal.slot]
        time = self._values.slots[TIME]
        is_above = value > limit.max
        side = "above its max" if is_above else "below its min"
        bound = limit.max if is_above else limit.min
        unit = f" {signal.unit}" if signal.unit else ""
        message = f"{signal} is {value:.6g}{unit} at t = {time:.10g} s, {side} of {bound:g}{unit}."
        self.go_back_to(self.violations | {number: Violation(str(signal), time, value, bound, limit.action)})
        if limit.action == "stop":
            raise LimitReached(message)
        self._warn(message)


def _if_finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
