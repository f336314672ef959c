"""One reader for CSV, TSV, blank-separated, Excel and MATLAB files."""

from __future__ import annotations

import functools
import io
import logging
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from pycosim.measurements import cells
from pycosim.measurements.formats import frame_columns, matlab_columns, sheet_as_text
from pycosim.measurements.layout import BLANKS, MISSING, Layout, cells_of, find_layout, unit_in
from pycosim.measurements.times import is_name_of_time, numbers_as_seconds
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.text import read_text, require_file
from pycosim.support.units import parse_unit

_TIME_NAMES = ("time", "t", "timestamp", "datetime", "date")


def read_measurements(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    time: str | int | None = None,
    period: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    units: Mapping[str, str] | None = None,
) -> Measurements:
    """Reads a table of measurements. docs/measurements.md lists the forms that it takes.

    time: the time column, by name or by its number from 1; by default "time" or "t", else the first.
    period: instead of a time column, the seconds between rows.
    sheet: of an Excel file with data on several.
    decimal: "." or ",", for a file in which that cannot be told.
    units: by column, in place of what the file says. "" stands for no unit.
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
    """For callers that pass the `warnings` on themselves."""
    if time is not None and period is not None:
        raise InputError("Give either a time column or a period.", ("time",))
    if isinstance(source, pd.DataFrame):
        if sheet is not None:
            raise InputError("A DataFrame has no sheet.", ("sheet",))
        names, series = frame_columns(source, wants_time=period is None)
        return Measurements(
            "the DataFrame", names, [], series, range(1, len(source) + 1), decimal or ".", time, period, units
        )
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The measurements are {source!r:.60}, but must be a file's path or a DataFrame.")
    path = Path(source)
    require_file(path)
    suffix = path.suffix.lower()
    if sheet is not None and suffix not in (".xlsx", ".xlsm"):
        raise InputError(f"{path}: is not an Excel file, so it has no sheet.", ("sheet",))
    if suffix in (".xls", ".ods"):
        raise InputError(f"{path}: this format cannot be read. Save it as .xlsx or CSV.")
    if suffix == ".mat":
        columns = matlab_columns(path)
        rows = range(1, len(next(iter(columns.values()))) + 1)
        series = [pd.Series(column) for column in columns.values()]
        return Measurements(path, list(columns), [], series, rows, ".", time, period, units)
    text = sheet_as_text(path, sheet) if suffix in (".xlsx", ".xlsm") else read_text(path)
    layout = find_layout(text, str(path), is_dat=suffix in (".dat", ".txt"))
    mark = _decimal_mark(layout, path) if decimal is None else checks.choice("decimal", decimal, (".", ","))
    return Measurements(
        path, layout.names, layout.units, _columns(layout, mark, path), layout.line_numbers, mark, time, period, units
    )


def _decimal_mark(layout: Layout, path: Path) -> str:
    """Told by the first number that can be read in only one way."""
    doubtful = None
    if layout.separator == "," and not any('"' in row for row in layout.rows):
        return "."
    for row, line in zip(layout.rows, layout.line_numbers):
        for cell in cells_of(row, layout.separator) if "," in row or "." in row else ():
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                doubtful = doubtful or (cell, line)
            elif match := re.fullmatch(
                r"[-+−]?(?:\d{1,3}(?:[., '\u00a0\u202f]\d{3})+|\d*)([.,])\d+([eE][-+]?\d+)?", cell
            ):
                return match[1] if cell.count(match[1]) == 1 else ".,".replace(match[1], "")
    if doubtful and ("," in doubtful[0]) != (layout.separator == ";"):
        raise InputError(
            f'{path}:{doubtful[1]}: in "{doubtful[0]}" the mark may be decimal or may group thousands, and no '
            'other number tells which. Set decimal = "," or decimal = ".".'
        )
    return "," if doubtful and "," in doubtful[0] else "."


def _columns(layout: Layout, decimal: str, path: Path) -> list[pd.Series]:
    separator, width = layout.separator, layout.width
    rows = [row.strip() if separator == BLANKS else row.rstrip(f" \t{separator}") for row in layout.rows]
    for row, line in zip(rows, layout.line_numbers):
        count = len(row.split()) if separator == BLANKS else row.count(separator) + 1
        if '"' in row:
            if row.count('"') % 2:
                raise InputError(f"{path}:{line}: a quotation mark is not closed on this line.")
            count = len(cells_of(row, separator))
        if count > width or (separator == BLANKS and count < width):
            raise InputError(f"{path}:{line}: has {count} columns, but the table has {width}. Correct that line.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)  # about empty cells after the last column
        frame = pd.read_csv(
            io.StringIO("\n".join([(" " if separator == BLANKS else separator).join(map(str, range(width))), *rows])),
            sep=separator,
            index_col=False,
            decimal=decimal if decimal != separator else ".",
            na_values=MISSING,
            keep_default_na=False,
            skipinitialspace=separator != "\t",
            skip_blank_lines=False,
            low_memory=False,
        )
    return [frame[name] for name in frame.columns]


def _name_and_unit(title: str) -> tuple[str, str]:
    """Of "h1 [cm]" or "h1(cm)". A subscript, as in h[1], and der(h) are names as a whole."""
    title = " ".join(title.split())
    parts = re.fullmatch(r"(.*?\S)\s*(?:\[([^\]]*[^\]\d, ][^\]]*)\]|\((.*)\))", title)
    if not parts or re.search(r"\bder$", parts[1]):
        return title, ""
    unit = unit_in(parts[2] or parts[3] or "")
    if parse_unit(unit) or " " in title:
        return parts[1], unit
    return title, unit


def _checked_units(units: Mapping[str, str] | None) -> Mapping[str, str]:
    if units is not None and not (isinstance(units, Mapping) and all(isinstance(x, str) for x in units.values())):
        raise InputError(f'units is {units!r}, but must be a table such as {{ level = "cm" }}.')
    for name, unit in (units or {}).items():
        if unit and not parse_unit(unit):
            raise InputError(f'The unit "{unit}" of {name} is not known. Write it as Modelica does, such as m3/s.')
    return units or {}


class Measurements:
    """`time` in seconds, and the other columns: `data["h1"]`, or `data[3]` for the file's third.

    `names` lists the columns that hold numbers, and `units` their units where the file gives them.
    A missing sample is NaN. Letter case and spaces around a name do not matter.
    """

    def __init__(
        self,
        origin: Path | str,
        header: list[str],
        units: list[str],
        columns: list[pd.Series],
        lines: Sequence[int],
        decimal: str,
        time: str | int | None,
        period: float | None,
        given_units: Mapping[str, str] | None = None,
    ) -> None:
        self.warnings: list[str] = []
        self.origin = str(origin)
        self._lines = lines
        self._decimal = decimal
        self._names: list[str] = []
        self._units: list[str] = []
        self._columns: list[pd.Series] = []
        for number, column in enumerate(columns):
            title, unit = (row[number] if number < len(row) else "" for row in (header, units))
            if title or column.notna().any():
                name, unit_in_title = _name_and_unit(title)
                self._names.append(name or f"c{len(self._names) + 1}")
                self._units.append(unit_in_title or unit_in(unit))
                self._columns.append(column)
        with at_key("units"):
            for name, unit in _checked_units(given_units).items():
                self._units[self._find(name)] = unit_in(unit)
        self._time_columns: list[int] = []
        self.has_named_time = False
        if period is None:
            self.time = self._read_time(time)
        else:
            self.time = checks.positive("period", period) * np.arange(len(lines))

    @functools.cached_property
    def names(self) -> list[str]:
        def has_numbers(column: pd.Series) -> bool:
            given = column.dropna()
            return bool(len(given)) and (
                column.dtype.kind in "fiub" or cells.trimmed(given).str.fullmatch(r"[-+−]?[\d.,]*\d([eE].?\d+)?").any()
            )

        return [
            name for i, name in enumerate(self._names) if i not in self._time_columns and has_numbers(self._columns[i])
        ]

    @property
    def units(self) -> dict[str, str]:
        return {name: self.unit(name) for name in self.names}

    def unit(self, key: str | int) -> str:
        return self._units[self._find(key)]

    def name_of(self, key: str | int) -> str:
        return self._names[self._find(key)]

    def place(self, row: int) -> str:
        """The file and line of a row, counted from 0."""
        return f"{self.origin}:{self._lines[row]}"

    def _find(self, key: str | int) -> int:
        if not isinstance(key, str | int):
            raise InputError(f"{self.origin}: {key!r} is neither a column's name nor its number.")
        if isinstance(key, int):
            if not 1 <= key <= len(self._names):
                raise InputError(f"{self.origin}: has the columns 1 to {len(self._names)}, but no column {key}.")
            return key - 1
        wanted = " ".join(key.split())
        found = [i for i, name in enumerate(self._names) if name == wanted]
        found = found or [i for i, name in enumerate(self._names) if name.casefold() == wanted.casefold()]
        if not found and (bare := re.sub(r"\s*[\[(].*[\])]$", "", wanted)) != wanted:
            return self._find(bare)
        if not found:
            raise InputError(unknown(key, "column", self._names, self.origin))
        if len(found) > 1:
            raise InputError(
                f'{self.origin}: the columns {found[0] + 1} and {found[1] + 1} are both called "{key}". Rename one.'
            )
        return found[0]

    def _refuse(self, number: int, row: int, fault: str) -> NoReturn:
        cell = self._columns[number].iloc[row]
        shown = "an empty cell" if pd.isna(cell) else f'"{cell}"'
        raise InputError(f"{self.place(row)}: column {number + 1} ({self._names[number]}): {shown} {fault}.")

    def __getitem__(self, key: str | int) -> np.ndarray:
        number = self._find(key)
        column, refuse = self._columns[number], functools.partial(self._refuse, number)
        is_read = column.dtype.kind in "fiub"
        values = (
            column.to_numpy(dtype=float) if is_read else cells.as_numbers(cells.trimmed(column), self._decimal, refuse)
        )
        if np.isinf(values).any():
            refuse(int(np.argmax(np.isinf(values))), "is not a finite number. Correct it, or leave the cell empty")
        return values

    def _read_time(self, key: str | int | None) -> np.ndarray:
        folded = [name.casefold() for name in self._names]
        candidates = [folded.index(name) for name in _TIME_NAMES if name in folded]
        candidates += [number for number, name in enumerate(self._names) if is_name_of_time(name)]
        candidates.sort(key=lambda number: self._names[number] == "T")  # more likely a temperature
        number = self._find(key) if key is not None else next(iter(candidates), 0)
        self._time_columns = [number]
        self.has_named_time = key is not None or bool(candidates)
        column, refuse = self._columns[number], functools.partial(self._refuse, number)
        if column.isna().any():
            refuse(int(np.argmax(column.isna())), "stands where a time should")
        if column.dtype.kind not in "fiu" and cells.is_clock_or_date(text := cells.trimmed(column)):
            if "date" in folded and folded[number] != "date" and re.match(r"\d+:", text.iloc[0]):
                text = cells.trimmed(self._columns[folded.index("date")]) + " " + text
            seconds = cells.as_seconds(text, refuse)
        else:
            seconds, doubt = numbers_as_seconds(self[number + 1], self._names[number], self._units[number], refuse)
            if doubt:
                self.warnings.append(f"{self.place(0)}: {doubt}")
        if (backwards := np.diff(seconds) < 0).any():
            refuse(
                int(np.argmax(backwards)) + 1,
                "is earlier than the row above. Sort the rows, or name the right time column",
            )
        return seconds
