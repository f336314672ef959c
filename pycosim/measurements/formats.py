"""Excel and MATLAB files."""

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
    """Tab-separated, with a line for each row, so that line numbers are row numbers."""
    import openpyxl

    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            if sheet is not None and sheet not in book.sheetnames:
                raise InputError(unknown(sheet, "sheet", book.sheetnames, str(path)), ("sheet",))
            texts = {}
            for page in book.worksheets:
                if sheet in (None, page.title):
                    page.reset_dimensions()
                    rows = list(page.iter_rows(values_only=True))
                    if (
                        sheet
                        or sum(
                            any(isinstance(cell, int | float) or str(cell)[:1].isdigit() for cell in row)
                            for row in rows
                        )
                        > 1
                    ):
                        texts[page.title] = "\n".join("\t".join(map(_cell_text, row)) for row in rows)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever a broken file leads to
        raise InputError(f"{path}: is not a readable Excel file ({error}). Save it again as .xlsx or CSV.") from None
    if len(texts) > 1:
        raise InputError(f"{path}: has data on the sheets {listing(texts)}. Choose one with sheet.", ("sheet",))
    return next(iter(texts.values()), "")


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat()
    return "" if cell is None else " ".join(str(cell).replace('"', "").split())


def matlab_columns(path: Path) -> dict[str, np.ndarray]:
    """Each vector is a column; a matrix `m` gives m1, m2, ... Numbers and text that stand alone are left out."""
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            content = loadmat(file, simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{path}: is in MATLAB's format 7.3. Save it with save(..., '-v7').") from None
    except Exception as error:  # SciPy raises whatever a broken file leads to
        raise InputError(f"{path}: is not a readable MATLAB file ({error}).") from None
    columns = list(_vectors(content))
    if not columns or len({len(values) for _, values in columns}) > 1 or len(dict(columns)) < len(columns):
        found = listing(f"{name} ({len(values)})" for name, values in columns)
        raise InputError(f"{path}: needs vectors of one length and of different names, but has {found}.")
    return dict(columns)


def _vectors(content: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _vectors(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim == 1 and value.size:
            yield name, value.astype(float)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim == 2:
            matrix = value if value.shape[0] >= value.shape[1] else value.T
            yield from ((f"{name}{number}", column.astype(float)) for number, column in enumerate(matrix.T, 1))


def frame_columns(frame: pd.DataFrame, wants_time: bool) -> tuple[list[str], list[pd.Series]]:
    """The names and the columns. An index comes first, as the time, unless it only counts the rows."""
    if frame.empty:
        raise InputError("The DataFrame is empty.")
    names = [str(name) for name in frame.columns]
    columns = [frame.iloc[:, number].reset_index(drop=True) for number in range(len(names))]
    counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    if wants_time and not counts_rows:
        names.insert(0, str(frame.index.name or ("index" if "time" in names else "time")))
        columns.insert(0, pd.Series(frame.index))
    return names, list(map(_in_seconds, columns))


def _in_seconds(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "M":
        column = column - column.min()
    return column.dt.total_seconds() if column.dtype.kind == "m" else column
