"""Keeps a run to the clock."""

from __future__ import annotations

import time

from pycosim.master.operations import Operation
from pycosim.master.signal_values import TIME, SignalValues
from pycosim.results.record import Lateness

_MOST_LATE_TIMES = 100  # that are kept


class Pacer:
    """Holds each instant back until it is due. All are counted from one origin, so delays do not add up.

    A step is late if its work is not done when its end is due. The following ones then catch up.
    """

    def __init__(self, values: SignalValues, factor: float) -> None:
        self._slots = values.slots
        self._origin: float | None = None  # the clock's reading at the simulated time zero
        self._factor = factor
        self._late_steps = 0
        self._worst_delay = 0.0
        self._late_at: list[float] = []

    def start(self) -> None:
        """Before each step. The clock starts at the first."""
        if self._origin is None:
            self._origin = time.perf_counter() - self._slots[TIME] / self._factor

    def restart(self) -> None:
        """After the simulated time has jumped."""
        self._origin = None

    def operation(self) -> Operation:
        """It belongs before the exchange, so that blocks which talk to hardware do so on time."""
        return Operation("", self._wait)

    def _wait(self) -> None:
        assert self._origin is not None
        now = self._slots[TIME]
        delay = time.perf_counter() - (self._origin + now / self._factor)
        if delay <= 0:
            time.sleep(-delay)
            return
        self._late_steps += 1
        self._worst_delay = max(self._worst_delay, delay)
        if len(self._late_at) < _MOST_LATE_TIMES:
            self._late_at.append(now)

    def record(self) -> Lateness:
        return Lateness(self._factor, self._late_steps, self._worst_delay, list(self._late_at))

    def warnings(self) -> list[str]:
        if not self._late_steps:
            return []
        return [
            f"{self._late_steps:,} step(s) came late, first at t = {self._late_at[0]:.10g} s, by up to "
            f"{self._worst_delay:.3g} s. A longer step or a lower realtime factor leaves more time."
        ]
