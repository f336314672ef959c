"""Gets the cells out of Excel files, MATLAB files and DataFrames."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pycosim.support.errors import InputError, listing, unknown


def sheet_as_text(path: Path, sheet: str | None) -> str:
    """Returns an Excel sheet as tab-separated text, whose line numbers are the sheet's row numbers."""
    try:
        texts = _sheet_texts(path, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever a broken file leads to.
        raise InputError(f"{path}: is not a readable Excel file ({error}). Save it again as .xlsx or CSV.") from None
    if len(texts) > 1:
        raise InputError(f"{path}: has data on the sheets {listing(texts)}. Choose one with sheet.", ("sheet",))
    return next(iter(texts.values()), "")


def _sheet_texts(path: Path, sheet: str | None) -> dict[str, str]:
    """Returns the text of the named sheet, or else that of each sheet with data, by title."""
    import openpyxl

    texts = {}
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # The warnings are about styles, which do not matter here.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(unknown(sheet, "sheet", book.sheetnames, str(path)), ("sheet",))
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()
                rows = list(page.iter_rows(values_only=True))
                if sheet or _has_data(rows):
                    texts[page.title] = "\n".join("\t".join(map(_cell_text, row)) for row in rows)
    return texts


def _has_data(rows: list[tuple[Any, ...]]) -> bool:
    """Tells whether more than one row has a number in it."""
    numeric = [row for row in rows if any(isinstance(cell, int | float) or str(cell)[:1].isdigit() for cell in row)]
    return len(numeric) > 1


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat()
    return "" if cell is None else " ".join(str(cell).replace('"', "").split())


def matlab_columns(path: Path) -> dict[str, np.ndarray]:
    """Returns each vector as a column. A matrix `m` gives m1, m2 and so on. Scalars and text are left out."""
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            content = loadmat(file, simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{path}: is in MATLAB's format 7.3. Save it with save(..., '-v7').") from None
    except Exception as error:  # SciPy raises whatever a broken file leads to.
        raise InputError(f"{path}: is not a readable MATLAB file ({error}).") from None
    vectors = list(_vectors(content))
    columns = dict(vectors)
    lengths = {len(values) for _, values in vectors}
    if len(lengths) != 1 or len(columns) < len(vectors):
        found = listing(f"{name} ({len(values)})" for name, values in vectors)
        raise InputError(f"{path}: needs vectors of one length and of different names, but has {found}.")
    return columns


def _vectors(content: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _vectors(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim == 1 and value.size:
            yield name, value.astype(float)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim == 2:
            matrix = value if value.shape[0] >= value.shape[1] else value.T
            yield from ((f"{name}{number}", column.astype(float)) for number, column in enumerate(matrix.T, 1))


def _may_count_rows(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu"


def has_unclear_index(frame: pd.DataFrame) -> bool:
    """Whole numbers other than 0, 1, 2, ... may be times, or may be what a filter has left of the row numbers."""
    return _may_count_rows(frame.index) and not np.array_equal(frame.index, np.arange(len(frame)))


def frame_columns(frame: pd.DataFrame, wants_time: bool) -> tuple[list[str], list[pd.Series]]:
    """Returns the names and the columns. The index comes first, as the time, unless it only counts the rows."""
    if frame.empty:
        raise InputError("The DataFrame is empty.")
    names = [str(name) for name in frame.columns]
    columns = [frame.iloc[:, number].reset_index(drop=True) for number in range(len(names))]
    if wants_time and not _may_count_rows(frame.index):
        default_name = "index" if "time" in names else "time"
        names.insert(0, str(frame.index.name or default_name))
        columns.insert(0, pd.Series(frame.index))
    return names, list(map(_in_seconds, columns))


def _in_seconds(column: pd.Series) -> pd.Series:
    """Converts a column of dates or of durations to seconds. Any other column is returned as it is."""
    if column.dtype.kind == "M":
        column = column - column.min()
    return column.dt.total_seconds() if column.dtype.kind == "m" else column
