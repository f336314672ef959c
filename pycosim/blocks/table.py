"""Plays a file of measurements back."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from pycosim.blocks.settings import reached
from pycosim.master.block import Block
from pycosim.measurements.reader import read_measurements
from pycosim.support import checks
from pycosim.support.errors import InputError


class Table(Block):
    """An output for each column of numbers in a file, named as in its header, or c1, c2, ... without one.

    interpolation: "hold" keeps each row's value until the next; "linear" joins the rows.
    time: the time column, by name or by its number from 1; by default "time" or "t", else the first.
    sample_time: instead of a time column, the seconds between rows.
    sheet, decimal: as for `pycosim.read_measurements`.

    Missing values are passed over. The first and last values hold outside the file's times.
    """

    def __init__(
        self,
        file: str | os.PathLike[str],
        interpolation: str = "hold",
        time: str | int | None = None,
        sample_time: float | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self._is_linear = checks.choice("interpolation", interpolation, ("hold", "linear")) == "linear"
        data = read_measurements(file, time=time, period=sample_time, sheet=sheet, decimal=decimal)
        if not data.names:
            raise InputError(
                f"{file}: has a time column and nothing else. If that column is a signal, give sample_time."
            )
        columns = [data[name] for name in data.names]
        self._columns = [(data.time[np.isfinite(column)], column[np.isfinite(column)]) for column in columns]
        self.outputs = tuple(data.names)
        self.units = {name: unit for name, unit in data.units.items() if unit}

    def _respell(self, port: str) -> None:
        """Takes the letter case that the connections use."""
        alike = [name for name in self.outputs if name.casefold() == port.casefold()]
        if len(alike) == 1:
            self.outputs = tuple(port if name in alike else name for name in self.outputs)
            self.units = {port if name in alike else name: unit for name, unit in self.units.items()}

    def output(self, t: float) -> Any:
        values = []
        for times, column in self._columns:
            row = max(int(times.searchsorted(reached(t), "right")) - 1, 0)
            value = column[row]
            if self._is_linear and times[row] < t and row + 1 < len(times):
                value += (column[row + 1] - value) * (t - times[row]) / (times[row + 1] - times[row])
            values.append(float(value))
        return tuple(values) if len(values) > 1 else values[0]
