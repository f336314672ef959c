"""Which signals a run keeps, and the rows that hold them."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pycosim.master.native import forms
from pycosim.master.native.structures import OperationKind
from pycosim.master.operations import Operation
from pycosim.master.signal_values import ROW_COUNT, TIME, SignalValues
from pycosim.master.signals import Signal
from pycosim.master.wiring import Wiring
from pycosim.results.table import Column, SignalTable
from pycosim.support.errors import InputError, at_key

_BYTES_OF_A_VALUE = 8
_BYTES_THAT_ALWAYS_FIT = 64 * 2**20
_VALUES_IN_A_BUFFER = 2**17  # of a run whose length is open
_FEWEST_ROWS_IN_A_BUFFER = 16


def recorded_signals(wiring: Wiring, names: Sequence[str] | None) -> list[Signal]:
    """All ports by default. A name with * picks among the ports; another may be any variable of an FMU."""
    ports = [signal for signal in wiring.signals() if signal.is_port]
    chosen: dict[Signal, None] = {}
    for name in ["*"] if names is None else names:
        with at_key("simulation", "record"):
            pattern = re.compile(".*".join(map(re.escape, name.split("*"))))
            found = [x for x in ports if pattern.fullmatch(str(x))] if "*" in name else wiring.find(name)
            if not found and name != "*":
                raise InputError(f'"{name}" matches no port.')
            chosen.update(dict.fromkeys(found))
    return list(chosen)


class PastRows(NamedTuple):
    """A chain of rows that never change, so that saved states can share them."""

    rows: np.ndarray
    earlier: PastRows | None
    length: int  # of the whole chain


class Recorder:
    """Owns a run's rows. New ones go into a buffer that never moves; when that is full, they join the past rows.

    Signals that share a slot, as a block's input does with its source, share a column.
    """

    def __init__(
        self, values: SignalValues, signals: Sequence[Signal], every: int, steps: int | None, keep_last: int | None
    ) -> None:
        """`steps` is the length of the run, if that is known."""
        self._values = values
        self._signals = signals
        self._every = every
        self._keep_last = keep_last
        slots = dict.fromkeys([TIME, *(signal.slot for signal in signals)])
        self._column_of = {slot: column for column, slot in enumerate(slots)}
        self._slots = np.array(list(slots), dtype=np.intc)
        capacity = max(_VALUES_IN_A_BUFFER // len(slots), _FEWEST_ROWS_IN_A_BUFFER)
        if steps is not None and keep_last is None:
            capacity = steps // every + 3  # the first and the last instant may lie between the recorded ones
            _require_memory(capacity, len(slots))
        self._buffer = np.empty((capacity, len(slots)))
        self._past: PastRows | None = None

    def operation(self) -> Operation:
        make_native = functools.partial(forms.selection, OperationKind.RECORD, self._slots, self._buffer)
        return Operation("", self._record, self._every, make_native)

    def _record(self) -> None:
        slots = self._values.slots
        self._values.view.take(self._slots, out=self._buffer[int(slots[ROW_COUNT])], mode="clip")
        slots[ROW_COUNT] += 1

    def room_in_steps(self) -> int:
        """How many steps may be taken before this is asked again. One row stays free for the present instant."""
        if len(self._buffer) - self._values.slots[ROW_COUNT] <= 1:
            self.past_rows()
        return (len(self._buffer) - int(self._values.slots[ROW_COUNT]) - 1) * self._every

    def past_rows(self) -> PastRows | None:
        """Empties the buffer, and returns all rows before the present instant."""
        if count := int(self._values.slots[ROW_COUNT]):
            length = count + (self._past.length if self._past else 0)
            self._past = PastRows(self._buffer[:count].copy(), self._past, length)
            self._values.slots[ROW_COUNT] = 0
        if self._keep_last and self._past and self._past.length > 2 * self._keep_last:
            kept = np.concatenate(self._past_parts())[-self._keep_last :].copy()
            self._past = PastRows(kept, None, len(kept))
        return self._past

    def go_back_to(self, past: PastRows | None) -> None:
        self._past = past
        self._values.slots[ROW_COUNT] = 0

    def take_rows(self) -> np.ndarray:
        """Returns the rows before the present instant, with a column for each signal, and forgets them."""
        self.past_rows()
        rows = np.concatenate([*self._past_parts(), self._buffer[:0]])
        self._past = None
        return rows[:, [self._column_of[signal.slot] for signal in self._signals]]

    def _past_parts(self) -> list[np.ndarray]:
        parts = []
        link = self._past
        while link:
            parts.append(link.rows)
            link = link.earlier
        return parts[::-1]

    def table(self, with_present: bool, is_final: bool) -> SignalTable:
        """The rows so far. The present instant is kept even if `every` would pass it over.

        A final table may be the buffer itself, which saves a copy.
        """
        count = int(self._values.slots[ROW_COUNT])
        if with_present:
            self._buffer[count] = self._values.view[self._slots]
            count += 1
        rows = self._buffer[:count]
        if self._past or not is_final:
            rows = np.concatenate([*self._past_parts(), rows])
        if self._keep_last:
            rows = rows[-self._keep_last :]
        return self._table_of(rows)

    def table_from(self, first: int, with_present: bool) -> SignalTable:
        """Like `table`, but it copies only the rows from the number `first` on. All rows must have been kept."""
        parts = [self._buffer[: int(self._values.slots[ROW_COUNT])]]
        link = self._past
        while link and link.length > first:
            parts.append(link.rows)
            link = link.earlier
        present = [self._values.view[self._slots][None]] if with_present else []
        skipped = first - (link.length if link else 0)
        parts[-1] = parts[-1][skipped:]
        return self._table_of(np.concatenate([*parts[::-1], *present]))

    def _table_of(self, rows: np.ndarray) -> SignalTable:
        columns = {str(signal): self._column(signal) for signal in self._signals}
        return SignalTable(rows, columns, list(self._values.texts))

    def _column(self, signal: Signal) -> Column:
        description = signal.variable.description if signal.variable else ""
        return Column(self._column_of[signal.slot], signal.kind or "Real", signal.unit, description, signal.causality)


def _require_memory(rows: int, columns: int) -> None:
    needed = _BYTES_OF_A_VALUE * rows * columns
    if needed <= _BYTES_THAT_ALWAYS_FIT:
        return
    import psutil

    free = psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"The result would have {rows - 2:,} rows of {columns:,} values, {needed / 1e9:,.1f} GB, but only "
            f"{free / 1e9:,.1f} GB of memory are free.\n"
            "Keep fewer signals with record, or fewer rows with record_every.",
            ("simulation",),
        )
