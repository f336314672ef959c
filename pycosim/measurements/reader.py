"""One reader for CSV, TSV, blank-separated, Excel and MATLAB files."""

from __future__ import annotations

import functools
import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from pycosim.measurements import cells
from pycosim.measurements.formats import has_unclear_index
from pycosim.measurements.layout import unit_in
from pycosim.measurements.raw import RawTable, table_in_file, table_in_frame
from pycosim.measurements.times import is_name_of_time, numbers_as_seconds
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.units import parse_unit

_TIME_NAMES = ("time", "t", "timestamp", "datetime", "date")
_NUMERIC_KINDS = "fiub"  # NumPy's letters for floats, integers and Booleans.
_LOOKS_NUMERIC = r"[-+−]?[\d.,]*\d([eE].?\d+)?"
_TITLE_WITH_UNIT = re.compile(
    r"""(?P<name> .*?\S ) \s*
        (?: \[ (?P<in_square_brackets> [^\]]* [^\]\d, ] [^\]]* ) \]  # Digits alone would be a subscript.
          | \( (?P<in_round_brackets> .* ) \) )""",
    re.VERBOSE,
)
_BRACKETS_AT_END = re.compile(r"\s*[\[(].*[\])]$")


def read_measurements(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    time: str | int | None = None,
    period: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    units: Mapping[str, str] | None = None,
) -> Measurements:
    """Reads a table of measurements from a text, Excel or MATLAB file, or from a DataFrame.

    The separator, the decimal mark, the header and the units are found from the content. Titles and comment lines above
    the header are skipped. A unit may follow a column's name, as in "level [cm]", or stand in a row below the names.
    The time may be given as numbers, clock times or dates, and may be uneven.

    Parameters
    ----------
    path : str, path-like or pandas.DataFrame
        A text file such as a .csv, an .xlsx file, a .mat file up to version 7, or the table itself.
    time : str or int, optional
        The time column, by name or by its number from 1. By default it is the column with a name such as "time" or
        "t", or else the first.
    period : float, in s, optional
        The time between rows, for a table that has no time column.
    sheet : str, optional
        The sheet to read, in an Excel file that has data on several.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which the numbers do not show it.
    units : dict of str to str, optional
        Units by column name, which replace those in the file. "" means no unit.

    Returns
    -------
    Measurements
        The table. If it is called `data`, it has these parts:

        - `data["level"]`, `data[3]`: a column by its name in any letter case, or by its number from 1. It is an array
          of floats in the column's own unit, with NaN for a missing sample.
        - `data.time`: an array of each row's time, in seconds. Clock times and dates are counted from the first row.
        - `data.names`: a list of the columns that hold numbers, apart from the time.
        - `data.units`: a dict of the unit of each of those, which is "" where there is none.
        - `data.unit(key)`: the unit of one column, by its name or its number.
        - `data.warnings`: a list of what had to be guessed in reading the table.

    Raises
    ------
    InputError
        If the file cannot be read as a table, if its time runs backwards, or if both `time` and `period` are given.

    Notes
    -----
    Only the time is converted. The other columns stay in the units of the file, and a bad cell in one of them raises
    `InputError` only when that column is used. If the unit of the time has to be guessed, a warning is logged.

    Examples
    --------
    >>> import pathlib
    >>> import pycosim
    >>> _ = pathlib.Path("rig.csv").write_text('''time [min];level [cm]
    ... 0;12,0
    ... 1;12,5
    ... ''')
    >>> data = pycosim.read_measurements("rig.csv")
    >>> data.time.tolist(), data["level"].tolist(), data.units
    ([0.0, 60.0], [12.0, 12.5], {'level': 'cm'})
    """
    data = read_quietly(path, time, period, sheet, decimal, units)
    for warning in data.warnings:
        logging.getLogger("pycosim").warning("%s", warning)
    return data


def read_quietly(
    source: str | os.PathLike[str] | pd.DataFrame,
    time: str | int | None,
    period: float | None,
    sheet: str | None,
    decimal: str | None,
    units: Mapping[str, str] | None,
) -> Measurements:
    """Does what `read_measurements` does, but leaves it to the caller to pass on the result's `warnings`."""
    if time is not None and period is not None:
        raise InputError("Give either a time column or a period.", ("time",))
    if isinstance(source, pd.DataFrame):
        if sheet is not None:
            raise InputError("A DataFrame has no sheet.", ("sheet",))
        table = table_in_frame(source, decimal, wants_time=period is None)
    elif isinstance(source, str | os.PathLike):
        table = table_in_file(Path(source), sheet, decimal)
    else:
        raise InputError(f"The measurements are {source!r:.60}, but must be a file's path or a DataFrame.")
    measurements = Measurements(table, time, period, units)
    takes_first_column = period is None and not measurements.has_named_time
    if takes_first_column and isinstance(source, pd.DataFrame) and has_unclear_index(source):
        measurements.warnings.append(
            f"The DataFrame's first column, {source.columns[0]}, is taken as the time, and its index of whole numbers "
            'as row numbers. If the index is the time, give it a name, as with frame.rename_axis("time").'
        )
    return measurements


def _name_and_unit(title: str) -> tuple[str, str]:
    """Splits a title such as "h1 [cm]" or "h1(cm)". Titles such as h[1] and der(h) are names as a whole."""
    title = " ".join(title.split())
    parts = _TITLE_WITH_UNIT.fullmatch(title)
    if not parts or re.search(r"\bder$", parts["name"]):
        return title, ""
    unit = unit_in(parts["in_square_brackets"] or parts["in_round_brackets"] or "")
    if parse_unit(unit) or " " in title:
        return parts["name"], unit
    return title, unit


def _has_numbers(column: pd.Series) -> bool:
    filled = column.dropna()
    if filled.empty:
        return False
    return column.dtype.kind in _NUMERIC_KINDS or bool(cells.trimmed(filled).str.fullmatch(_LOOKS_NUMERIC).any())


def _checked_units(units: Mapping[str, str] | None) -> Mapping[str, str]:
    if units is None:
        return {}
    if not isinstance(units, Mapping) or not all(isinstance(unit, str) for unit in units.values()):
        raise InputError(f'units is {units!r}, but must be a table such as {{ level = "cm" }}.')
    for name, unit in units.items():
        if unit and not parse_unit(unit):
            raise InputError(f'The unit "{unit}" of {name} is not known. Write it as Modelica does, such as m3/s.')
    return units


class Measurements:
    """A table of measurements, as `read_measurements` returns it.

    ``data["h1"]`` gives a column by its name, and ``data[3]`` gives the file's third column. Either is an array of
    floats as long as `time`, in the column's own unit, with NaN for a missing sample. Letter case and spaces around a
    name do not matter.

    Attributes
    ----------
    time : numpy.ndarray
        The time of each row in seconds. It never decreases. Clock times and dates are counted from the first row.
    names : list of str
        The columns that hold numbers, apart from the time.
    units : dict of str to str
        The unit of each of those columns, or "" where it has none.
    warnings : list of str
        What had to be guessed in reading the table.
    origin : str
        The file's path, or "the DataFrame".
    has_named_time : bool
        Whether the time column was chosen by the caller or by its name, and not just for being the first.

    Raises
    ------
    InputError
        On indexing, if there is no such column or if one of its cells is not a finite number.

    Examples
    --------
    >>> import pandas as pd
    >>> import pycosim
    >>> data = pycosim.read_measurements(pd.DataFrame({"Level [cm]": [12.0, None]}), period=5)
    >>> data.time.tolist(), data["level"].tolist(), data.unit("level")
    ([0.0, 5.0], [12.0, nan], 'cm')
    """

    def __init__(
        self, table: RawTable, time: str | int | None, period: float | None, given_units: Mapping[str, str] | None
    ) -> None:
        self.warnings: list[str] = []
        self.origin = table.origin
        self.has_named_time = False
        self._line_numbers = table.line_numbers
        self._decimal = table.decimal
        self._names: list[str] = []
        self._units: list[str] = []
        self._columns: list[pd.Series] = []
        self._time_column: int | None = None
        self._add_columns(table)
        with at_key("units"):
            for name, unit in _checked_units(given_units).items():
                self._units[self._find(name)] = unit_in(unit)
        if period is None:
            self.time = self._read_time(time)
        else:
            self.time = checks.positive("period", period) * np.arange(len(table.line_numbers))

    def _add_columns(self, table: RawTable) -> None:
        """Adds each column that has a title or any content. One without a name is called c1, c2 and so on."""
        for index, column in enumerate(table.columns):
            title = table.header[index] if index < len(table.header) else ""
            unit_cell = table.units[index] if index < len(table.units) else ""
            if title or column.notna().any():
                name, unit_in_title = _name_and_unit(title)
                self._names.append(name or f"c{len(self._names) + 1}")
                self._units.append(unit_in_title or unit_in(unit_cell))
                self._columns.append(column)

    @functools.cached_property
    def names(self) -> list[str]:
        """The columns that hold numbers, apart from the time."""
        others = [index for index in range(len(self._names)) if index != self._time_column]
        return [self._names[index] for index in others if _has_numbers(self._columns[index])]

    @property
    def units(self) -> dict[str, str]:
        """The unit of each column in `names`."""
        return {name: self.unit(name) for name in self.names}

    def unit(self, key: str | int) -> str:
        """Returns the unit of a column, given by name or by its number from 1, or "" if it has none."""
        return self._units[self._find(key)]

    def name_of(self, key: str | int) -> str:
        """Returns the name that the table has for a column, given by name or by its number from 1."""
        return self._names[self._find(key)]

    def place(self, row: int) -> str:
        """Returns "file:line" for a row. Rows are counted from 0."""
        return f"{self.origin}:{self._line_numbers[row]}"

    def _find(self, key: str | int) -> int:
        """Returns a column's index from 0. An exact name wins over one in another letter case or with a unit."""
        if not isinstance(key, str | int):
            raise InputError(f"{self.origin}: {key!r} is neither a column's name nor its number.")
        if isinstance(key, int):
            if not 1 <= key <= len(self._names):
                raise InputError(f"{self.origin}: has the columns 1 to {len(self._names)}, but no column {key}.")
            return key - 1
        wanted = " ".join(key.split())
        found = [index for index, name in enumerate(self._names) if name == wanted]
        found = found or [index for index, name in enumerate(self._names) if name.casefold() == wanted.casefold()]
        if not found and (bare := _BRACKETS_AT_END.sub("", wanted)) != wanted:
            return self._find(bare)
        if not found:
            raise InputError(unknown(key, "column", self._names, self.origin))
        if len(found) > 1:
            raise InputError(
                f'{self.origin}: the columns {found[0] + 1} and {found[1] + 1} are both called "{key}". Rename one.'
            )
        return found[0]

    def _refuse(self, index: int, row: int, fault: str) -> NoReturn:
        cell = self._columns[index].iloc[row]
        shown = "an empty cell" if pd.isna(cell) else f'"{cell}"'
        raise InputError(f"{self.place(row)}: column {index + 1} ({self._names[index]}): {shown} {fault}.")

    def __getitem__(self, key: str | int) -> np.ndarray:
        index = self._find(key)
        column = self._columns[index]
        refuse = functools.partial(self._refuse, index)
        if column.dtype.kind in _NUMERIC_KINDS:
            values = column.to_numpy(dtype=float)
        else:
            values = cells.as_numbers(cells.trimmed(column), self._decimal, refuse)
        if np.isinf(values).any():
            refuse(int(np.argmax(np.isinf(values))), "is not a finite number. Correct it, or leave the cell empty")
        return values

    def _read_time(self, key: str | int | None) -> np.ndarray:
        candidates = self._columns_named_like_time()
        index = self._find(key) if key is not None else next(iter(candidates), 0)
        self._time_column = index
        self.has_named_time = key is not None or bool(candidates)
        seconds = self._in_seconds(index)
        runs_backwards = np.diff(seconds) < 0
        if runs_backwards.any():
            row = int(np.argmax(runs_backwards)) + 1
            self._refuse(index, row, "is earlier than the row above. Sort the rows, or name the right time column")
        return seconds

    def _columns_named_like_time(self) -> list[int]:
        """Returns their indices, with the most likely first."""
        folded = [name.casefold() for name in self._names]
        candidates = [folded.index(name) for name in _TIME_NAMES if name in folded]
        candidates += [index for index, name in enumerate(self._names) if is_name_of_time(name)]
        return sorted(candidates, key=lambda index: self._names[index] == "T")  # T is more likely a temperature.

    def _in_seconds(self, index: int) -> np.ndarray:
        column = self._columns[index]
        refuse = functools.partial(self._refuse, index)
        if column.isna().any():
            refuse(int(np.argmax(column.isna())), "stands where a time should")
        if column.dtype.kind not in "fiu":
            text = cells.trimmed(column)
            if cells.is_clock_or_date(text):
                return cells.as_seconds(self._with_dates(text, index), refuse)
        seconds, warning = numbers_as_seconds(self[index + 1], self._names[index], self._units[index], refuse)
        if warning:
            self.warnings.append(f"{self.place(0)}: {warning}")
        return seconds

    def _with_dates(self, times: pd.Series, index: int) -> pd.Series:
        """Puts the dates before the clock times, if the table has them in a column of their own."""
        folded = [name.casefold() for name in self._names]
        if "date" in folded and folded[index] != "date" and re.match(r"\d+:", times.iloc[0]):
            return cells.trimmed(self._columns[folded.index("date")]) + " " + times
        return times
