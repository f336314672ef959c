"""A file of measurements as a source."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pycosim.blocks.builtin import BuiltIn, settings_of
from pycosim.blocks.settings import reached
from pycosim.master.block import BlockTraits
from pycosim.measurements.reader import read_quietly
from pycosim.support import checks
from pycosim.support.errors import InputError
from pycosim.support.units import likely_unit
from pycosim.support.watched import WatchedFiles

if TYPE_CHECKING:
    import pandas as pd

_UNIX_TIMES = 3e8  # seconds, from 1979 on


class Table(BuiltIn):
    """An output for each column of numbers in a file, named as in its header, or c1, c2, ... without one.

    file: also a DataFrame.
    interpolation: "hold" keeps each row's value until the next; "linear" joins the rows.
    time: the time column, by name or by its number from 1; by default "time" or "t", else the first.
    sample_time: instead of a time column, the seconds between rows.
    sheet, decimal, units: as for `pycosim.read_measurements`.

    Missing values are passed over. The first and last values hold outside the file's times. Dates count from
    the first row, and so do Unix times, unless the run's own times are Unix times. A file that has changed is
    read again at the next run.
    """

    def __init__(
        self,
        file: str | os.PathLike[str] | pd.DataFrame,
        interpolation: str = "hold",
        time: str | int | None = None,
        sample_time: float | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self._is_linear = checks.choice("interpolation", interpolation, ("hold", "linear")) == "linear"
        self._watched = WatchedFiles()
        if file is not getattr(self, "_written", None):  # otherwise the working folder may have changed since
            self._written = file
            self._path = Path(file).absolute() if isinstance(file, str | os.PathLike) else None
        elif self._path and os.path.abspath(str(file)) != os.path.abspath(self._path):
            file = self._path
        self._watched.note(filter(None, [self._path]))
        data = read_quietly(file, time, sample_time, sheet, decimal, units)
        if not data.names:
            raise InputError(
                f"{data.origin}: has a time column and nothing else. If that column is a signal, give sample_time."
            )
        self._origin = data.origin
        self._warnings = list(data.warnings)
        self._times = (float(data.time[0]), float(data.time[-1]))
        self._asked = [math.inf, -math.inf]  # the earliest and the latest time of this run
        self._columns = []
        for name in data.names:
            is_given = np.isfinite(column := data[name])
            self._columns.append((data.time[is_given], column[is_given]))
            if missing := int(is_given.argmax()):
                self._warnings.append(
                    f"{data.place(0)}: {name} has no value in its first {missing} row(s), so its first one, "
                    f"{column[missing]:g}, stands in for them."
                )
        self.outputs = tuple(data.names)
        self.units = {name: unit for name, unit in data.units.items() if unit}

    def __refresh__(self) -> None:
        super().__refresh__()
        if self._path and self._path.exists() and self._watched.changed():
            settings_of(self).apply(self, {})

    def __respell__(self, port: str) -> None:
        """Takes the letter case that the connections use, and the unit if they write it too."""
        spellings = (port.casefold(), re.sub(r"\s*(\[.*[^\d, ].*\]|\(.*\))$", "", port).casefold())
        alike = [name for name in self.outputs if name.casefold() in spellings]
        if len(alike) == 1:
            vars(self).update(
                outputs=tuple(port if name in alike else name for name in self.outputs),
                units={port if name in alike else name: unit for name, unit in self.units.items()},
            )

    def __traits__(self) -> BlockTraits:
        names = (name for name in self.outputs if name not in self.units)
        return replace(super().__traits__(), likely_units={name: unit for name in names if (unit := likely_unit(name))})

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._asked = [math.inf, -math.inf]

    def output(self, t: float) -> Any:
        start = self._times[0] if t < _UNIX_TIMES < self._times[0] else 0.0
        now = start + (reached(t) if t < _UNIX_TIMES else t)
        if self._times[0] > _UNIX_TIMES:
            now += 4 * math.ulp(now)
        t += start
        if not self._asked[0] <= t <= self._asked[1]:
            self._asked[:] = min(t, self._asked[0]), max(t, self._asked[1])
        values = []
        for times, column in self._columns:
            row = max(int(times.searchsorted(now, "right")) - 1, 0)
            value = column[row]
            if self._is_linear and times[row] < t and row + 1 < len(times):
                value += (column[row + 1] - value) * (t - times[row]) / (times[row + 1] - times[row])
            values.append(float(value))
        return tuple(values) if len(values) > 1 else values[0]

    def __jumps__(self) -> np.ndarray:
        """The times of the rows, as a run from zero counts them."""
        times = np.unique(np.concatenate([times for times, _ in self._columns]))
        return times - times[0] if times[0] > _UNIX_TIMES else times

    def summary(self) -> dict[str, Any]:
        (first, last), (earliest, latest) = self._times, self._asked
        warnings = list(self._warnings)
        if first < last and earliest < latest and (latest <= first or last < earliest):
            warnings.append(
                f"{self._origin}: its times, {first:.10g} to {last:.10g} s, lie outside the run, so its "
                f"{'first' if latest <= first else 'last'} row was used throughout. Move the run's start, or the times."
            )
        return {"warnings": warnings} if warnings else {}
