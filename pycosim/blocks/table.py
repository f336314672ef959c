"""A file of measurements as a source."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pycosim.blocks.builtin import BuiltIn, settings_of
from pycosim.blocks.settings import just_after
from pycosim.master.block import BlockTraits
from pycosim.measurements.reader import read_quietly
from pycosim.support import checks
from pycosim.support.errors import InputError
from pycosim.support.units import likely_unit
from pycosim.support.watched import WatchedFiles

if TYPE_CHECKING:
    import pandas as pd

_FIRST_UNIX_TIME = 3e8  # A time above this many seconds is taken for a Unix time, from 1979 on.
_UNIX_TIME_TOLERANCE = 4  # in units of the last place
_UNIT_AFTER_NAME = re.compile(r"\s*(\[.*[^\d, ].*\]|\(.*\))$")  # matches " [cm]" and " (cm)", but not "[1]"


class _TableColumn(NamedTuple):
    """The rows in which a signal has a value."""

    times: np.ndarray
    values: np.ndarray


@dataclass(slots=True)
class _TimeRange:
    """The earliest and the latest time that a run has asked for."""

    earliest: float = math.inf
    latest: float = -math.inf


class Table(BuiltIn):
    """A source that plays a file of measurements, with an output for each column of numbers.

    The outputs are named as in the file's header, or c1, c2, ... if it has none, and they have the units that the file
    gives. The file is read as by `pycosim.read_measurements`.

    Parameters
    ----------
    file : str, path-like or pandas.DataFrame
        A text, Excel or MATLAB file, or the table itself. A file that has changed is read again at the next run.
    interpolation : {"hold", "linear"}, default "hold"
        "hold" keeps each row's value until the next row, and "linear" joins the rows with straight lines.
    time : str or int, optional
        The time column, by name or by its number from 1. By default it is the column with a name such as "time" or "t",
        or else the first.
    sample_time : float, in s, optional
        The time between rows, for a file with no time column.
    sheet : str, optional
        The sheet to read, in an Excel file that has data on several.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which the numbers do not show it.
    units : dict of str to str, optional
        Units by column name, which replace those in the file. "" means no unit.

    Raises
    ------
    InputError
        If the file cannot be read, or has no column beside the time, or both `time` and `sample_time` are given.

    Notes
    -----
    Missing values are skipped. The first and the last values hold outside the file's times, and the run warns if it
    lies wholly outside them.

    Dates count from the first row. So do Unix times, unless the run's own times are Unix times.

    Examples
    --------
    >>> import pandas as pd
    >>> import pycosim
    >>> pd.DataFrame({"time [s]": [0, 10], "voltage [V]": [1, 3]}).to_csv("pump.csv", index=False)
    >>> system = pycosim.System()
    >>> log = system.add("log", pycosim.blocks.Table("pump.csv", interpolation="linear"))
    >>> log.outputs
    ('voltage',)
    >>> system.run(stop=15, step=5)["log.voltage"].tolist()
    [1.0, 2.0, 3.0, 3.0]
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
        file = self._locate(file)
        if self._path:
            self._watched.note([self._path])
        if time is not None and sample_time is not None:
            raise InputError("Give either a time column or a sample_time.", ("time",))
        data = read_quietly(file, time, sample_time, sheet, decimal, units)
        if not data.names:
            raise InputError(
                f"{data.origin}: has a time column and nothing else. If that column is a signal, give sample_time."
            )
        self._origin = data.origin
        self._warnings = list(data.warnings)
        self._first_time = float(data.time[0])
        self._last_time = float(data.time[-1])
        self._asked = _TimeRange()
        self._columns = []
        for name in data.names:
            values = data[name]
            is_given = np.isfinite(values)
            self._columns.append(_TableColumn(data.time[is_given], values[is_given]))
            first_given = int(is_given.argmax())
            if first_given > 0:
                self._warnings.append(
                    f"{data.place(0)}: {name} has no value in its first {first_given} row(s), so its first one, "
                    f"{values[first_given]:g}, stands in for them."
                )
        self.outputs = tuple(data.names)
        self.units = {name: unit for name, unit in data.units.items() if unit}

    def _locate(self, file: Any) -> Any:
        """Notes the absolute path of a new file, and returns what to read.

        The constructor runs again when a setting changes. The working folder may be another by then, and the same
        relative path must still mean the same file.
        """
        if file is not getattr(self, "_given_file", None):
            self._given_file = file
            self._path = Path(file).absolute() if isinstance(file, str | os.PathLike) else None
        elif self._path and os.path.abspath(str(file)) != os.path.abspath(self._path):
            return self._path
        return file

    def __refresh__(self) -> None:
        super().__refresh__()
        if self._path and self._path.exists() and self._watched.changed():
            settings_of(self).apply(self, {})

    def __respell__(self, port: str) -> None:
        """Renames an output as a connection spells it: in another letter case, or with the unit after the name."""
        spellings = (port.casefold(), _UNIT_AFTER_NAME.sub("", port).casefold())
        matches = [name for name in self.outputs if name.casefold() in spellings]
        if len(matches) == 1:
            # An assignment would count as a change by the user.
            vars(self).update(
                outputs=tuple(port if name in matches else name for name in self.outputs),
                units={port if name in matches else name: unit for name, unit in self.units.items()},
            )

    def __traits__(self) -> BlockTraits:
        guesses = {name: likely_unit(name) for name in self.outputs if name not in self.units}
        return replace(super().__traits__(), likely_units={name: unit for name, unit in guesses.items() if unit})

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._asked = _TimeRange()

    def output(self, t: float) -> Any:
        # A row counts as reached even if the time falls a rounding error short of it.
        search_time = just_after(t) if t < _FIRST_UNIX_TIME else t
        if self._first_time > _FIRST_UNIX_TIME:
            if t < _FIRST_UNIX_TIME:
                t += self._first_time
                search_time += self._first_time
            search_time += _UNIX_TIME_TOLERANCE * math.ulp(search_time)

        asked = self._asked
        if t < asked.earliest:
            asked.earliest = t
        if t > asked.latest:
            asked.latest = t

        outputs = []
        for times, values in self._columns:
            row = max(int(times.searchsorted(search_time, "right")) - 1, 0)
            value = values[row]
            if self._is_linear and times[row] < t and row + 1 < len(times):
                value += (values[row + 1] - value) * (t - times[row]) / (times[row + 1] - times[row])
            outputs.append(float(value))
        return tuple(outputs) if len(outputs) > 1 else outputs[0]

    def __jumps__(self) -> np.ndarray:
        """The times of the rows, as a run from zero counts them."""
        times = np.unique(np.concatenate([column.times for column in self._columns]))
        return times - times[0] if times[0] > _FIRST_UNIX_TIME else times

    def summary(self) -> dict[str, Any]:
        warnings = list(self._warnings)
        asked = self._asked
        both_have_length = self._first_time < self._last_time and asked.earliest < asked.latest
        run_is_before = asked.latest <= self._first_time
        run_is_after = asked.earliest > self._last_time
        if both_have_length and (run_is_before or run_is_after):
            row = "first" if run_is_before else "last"
            warnings.append(
                f"{self._origin}: its times, {self._first_time:.10g} to {self._last_time:.10g} s, lie outside the "
                f"run, so its {row} row was used throughout. Move the run's start, or the times."
            )
        return {"warnings": warnings} if warnings else {}
