"""Reads the columns of a text table whose layout is known."""

from __future__ import annotations

import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pycosim.measurements.layout import BLANKS, MISSING, TableLayout, cells_of
from pycosim.support.errors import InputError

_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a little over one, or over a thousand.
_NUMBER_WITH_MARK = re.compile(
    r"""[-+−]?
        (?: \d{1,3} (?: [., '\u00a0\u202f] \d{3} )+ | \d* )  # the digits before the last mark, perhaps in groups
        (?P<mark> [.,] ) \d+
        (?: [eE][-+]?\d+ )?""",
    re.VERBOSE,
)


class _Cell(NamedTuple):
    text: str
    line: int


def decimal_mark(layout: TableLayout, path: Path) -> str:
    """Returns "." or ",". The first number that can be read in only one way decides."""
    if layout.separator == "," and not any('"' in row for row in layout.rows):
        return "."
    ambiguous = None
    for row, line in zip(layout.rows, layout.line_numbers):
        if "," not in row and "." not in row:
            continue
        for cell in cells_of(row, layout.separator):
            if _AMBIGUOUS_NUMBER.fullmatch(cell):
                ambiguous = ambiguous or _Cell(cell, line)
            elif number := _NUMBER_WITH_MARK.fullmatch(cell):
                mark = number["mark"]
                other_mark = "," if mark == "." else "."
                return mark if cell.count(mark) == 1 else other_mark  # A mark that is repeated groups thousands.
    if ambiguous is None:
        return "."
    customary_mark = "," if layout.separator == ";" else "."
    if customary_mark not in ambiguous.text:
        raise InputError(
            f'{path}:{ambiguous.line}: in "{ambiguous.text}" the mark may be decimal or may group thousands, and no '
            'other number tells which. Set decimal = "," or decimal = ".".'
        )
    return customary_mark


def read_columns(layout: TableLayout, decimal: str, path: Path) -> list[pd.Series]:
    """Returns the columns. One that pandas cannot read as numbers stays text, and is converted when it is used."""
    separator = layout.separator
    rows = [row.strip() if separator == BLANKS else row.rstrip(f" \t{separator}") for row in layout.rows]
    _check_widths(rows, layout, path)
    joiner = " " if separator == BLANKS else separator
    numbered_header = joiner.join(map(str, range(layout.width)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)  # It is about empty cells after the last column.
        frame = pd.read_csv(
            io.StringIO("\n".join([numbered_header, *rows])),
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


def _check_widths(rows: list[str], layout: TableLayout, path: Path) -> None:
    """Refuses a row that is too long. With blanks as separators, a short row does not show which cell it lacks."""
    separator = layout.separator
    for row, line in zip(rows, layout.line_numbers):
        if '"' in row:
            if row.count('"') % 2:
                raise InputError(f"{path}:{line}: a quotation mark is not closed on this line.")
            count = len(cells_of(row, separator))
        elif separator == BLANKS:
            count = len(row.split())
        else:
            count = row.count(separator) + 1
        if count > layout.width or (separator == BLANKS and count < layout.width):
            raise InputError(
                f"{path}:{line}: has {count} columns, but the table has {layout.width}. Correct that line."
            )
