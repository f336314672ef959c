"""Which signals a run keeps, the table that holds them, and the limits that it watches."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pycosim.master.operations import Board, Failure, Operation
from pycosim.master.plan import ROWS, TIME
from pycosim.master.signals import Signal
from pycosim.master.wiring import Wiring
from pycosim.support.errors import InputError, at_key

_ALWAYS_FITS = 64 * 2**20  # bytes


@dataclass(frozen=True)
class Limit:
    name: str
    min: float
    max: float
    action: str


class LimitReached(Failure):
    pass


def recorded_signals(wiring: Wiring, names: Sequence[str] | None) -> list[Signal]:
    """All ports by default. A name with * picks among the ports; another may be any variable of an FMU."""
    ports = [x for x in wiring.signals() if x.causality in ("input", "output")]
    chosen: dict[Signal, None] = {}
    for name in ["*"] if names is None else names:
        with at_key("simulation", "record"):
            pattern = re.compile(".*".join(map(re.escape, name.split("*"))))
            found = [x for x in ports if pattern.fullmatch(str(x))] if "*" in name else wiring.find(name)
            if not found and name != "*":
                raise InputError(f'"{name}" matches no port.')
            chosen.update(dict.fromkeys(found))
    return list(chosen)


class Recorder:
    """Signals that share a slot, as a block's input does with its source, share a column."""

    def __init__(self, board: Board, signals: Sequence[Signal], steps: int, every: int) -> None:
        self._board, self._every = board, every
        column_of = {slot: number for number, slot in enumerate(dict.fromkeys([TIME, *(x.slot for x in signals)]))}
        self.slots = np.array(list(column_of), dtype=np.intc)
        self.columns = [column_of[signal.slot] for signal in signals]
        shape = (steps // every + 2, len(self.slots))  # a spare row, for the instant at which a limit stops the run
        _require_memory(*shape)
        self.table = np.empty(shape)

    def record(self) -> None:
        values = self._board.values
        self._board.view.take(self.slots, out=self.table[int(values[ROWS])], mode="clip")
        values[ROWS] += 1

    def record_last(self) -> None:
        """Keeps the present instant even if thinning would pass it over."""
        if not len(self.rows) or self.rows[-1, 0] != self._board.values[TIME]:
            self.record()

    @property
    def rows(self) -> np.ndarray:
        return self.table[: int(self._board.values[ROWS])]

    def operation(self) -> Operation:
        return Operation("", self.record, self._every, lambda program: program.record(self))


def _require_memory(rows: int, columns: int) -> None:
    if (needed := 8 * rows * columns) > _ALWAYS_FITS:
        import psutil

        if needed > (free := psutil.virtual_memory().available):
            raise InputError(
                f"The result would have {rows - 1:,} rows of {columns:,} values, {needed / 1e9:,.1f} GB, but only "
                f"{free / 1e9:,.1f} GB of memory are free.\n"
                "Keep fewer signals with record, or fewer rows with record_every.",
                ("simulation",),
            )


class Watch:
    """Stops the run, or warns once, when a signal is outside its limits."""

    def __init__(self, board: Board, limits: Sequence[tuple[Signal, Limit]], warn: Callable[[str], None]) -> None:
        self._board, self._limits, self._warn = board, limits, warn
        self.slots = np.array([signal.slot for signal, _ in limits], dtype=np.intc)
        self.bounds = np.array([(limit.min, limit.max) for _, limit in limits])
        self._rows = [(signal.slot, limit.min, limit.max) for signal, limit in limits]
        self.limits = [
            {"signal": str(x), "action": limit.action}
            | {side: bound for side in ("min", "max") if math.isfinite(bound := getattr(limit, side))}
            for x, limit in limits
        ]
        self.violations: list[dict[str, object]] = []

    def check(self) -> None:
        values = self._board.values
        for number, (slot, low, high) in enumerate(self._rows):
            if not low <= values[slot] <= high:
                self._violated(number, values[slot], values[TIME])

    def _violated(self, number: int, value: float, time: float) -> None:
        signal, limit = self._limits[number]
        side, bound = ("above its max", limit.max) if value > limit.max else ("below its min", limit.min)
        unit = f" {signal.unit}" if signal.unit else ""
        message = f"{signal} is {value:.6g}{unit} at t = {time:.10g} s, {side} of {bound:g}{unit}."
        self.violations.append(
            {"signal": str(signal), "time": time, "value": value, "limit": bound, "action": limit.action}
        )
        if limit.action == "stop":
            raise LimitReached(message)
        self._warn(message)
        self.bounds[number] = (-math.inf, math.inf)
        self._rows[number] = (signal.slot, -math.inf, math.inf)

    def operation(self) -> Operation:
        return Operation("", self.check, native=lambda program: program.watch(self))
