"""Loads a file or a DataFrame as a table whose names, units and times are not yet interpreted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pycosim.measurements.delimited import decimal_mark, read_columns
from pycosim.measurements.formats import frame_columns, matlab_columns, sheet_as_text
from pycosim.measurements.layout import find_layout
from pycosim.support import checks
from pycosim.support.errors import InputError
from pycosim.support.text import read_text, require_file

DECIMAL_MARKS = (".", ",")
_EXCEL_SUFFIXES = (".xlsx", ".xlsm")


@dataclass
class RawTable:
    """The cells of a table. `header` and `units` may be shorter than `columns`, or empty."""

    origin: str
    header: list[str]
    units: list[str]
    columns: list[pd.Series]
    line_numbers: Sequence[int]  # One for each row.
    decimal: str


def table_in_frame(frame: pd.DataFrame, decimal: str | None, wants_time: bool) -> RawTable:
    names, columns = frame_columns(frame, wants_time)
    return RawTable("the DataFrame", names, [], columns, range(1, len(frame) + 1), decimal or ".")


def table_in_file(path: Path, sheet: str | None, decimal: str | None) -> RawTable:
    require_file(path)
    suffix = path.suffix.lower()
    if sheet is not None and suffix not in _EXCEL_SUFFIXES:
        raise InputError(f"{path}: is not an Excel file, so it has no sheet.", ("sheet",))
    if suffix in (".xls", ".ods"):
        raise InputError(f"{path}: this format cannot be read. Save it as .xlsx or CSV.")
    if suffix == ".mat":
        vectors = matlab_columns(path)
        columns = [pd.Series(vector) for vector in vectors.values()]
        return RawTable(str(path), list(vectors), [], columns, range(1, len(columns[0]) + 1), ".")
    text = sheet_as_text(path, sheet) if suffix in _EXCEL_SUFFIXES else read_text(path)
    layout = find_layout(text, str(path), is_dat=suffix in (".dat", ".txt"))
    mark = decimal_mark(layout, path) if decimal is None else checks.choice("decimal", decimal, DECIMAL_MARKS)
    return RawTable(str(path), layout.names, layout.units, read_columns(layout, mark, path), layout.line_numbers, mark)
