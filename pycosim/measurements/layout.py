"""Finds the table in a text: its separator, its header, its units and its rows."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from pycosim.support.errors import InputError
from pycosim.support.units import parse_unit, spelling_of

_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#NV", "#WERT!", "#ZAHL!")
MISSING = ("", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "null", "NULL", "None", "-", "--", *_SPREADSHEET_ERRORS)
BLANKS = r"\s+"  # The separator of a table whose columns are parted by blanks.
NAMED_MONTH = r"\d\d?([- ])[A-Za-z]{3}[- ]\d{4}"  # MATLAB writes dates so, as in 15-Mar-2024.
_COMMENT_MARKS = ("#", "%", "//")
_SAMPLE_LINES = 200  # This many lines at each end of the text decide its layout.

# A value is a number, a date or a clock time. These patterns are loose, because the cells are checked later.
_NUMBER = r"'?[-+−(]?\s?[.,]?\d[\d.,'’ \u00a0\u202f]*([eEdD][-+]?\d+)?\)?"
_DATE_OR_CLOCK = rf"(\d+[-/.:]\d+|{NAMED_MONTH})[-/.:\dT ,+Z]*( ?[APap][Mm])?"
_VALUE = re.compile(rf"{_NUMBER}|{_DATE_OR_CLOCK}|[-+]?[Ii]nf")
_BADLY_SPLIT_CELL = re.compile(
    r"""^[^:]* \d [ ]+ [-\d] [^:]*$  # Blanks may group thousands, but more likely they part two columns.
      | ,$""",
    re.VERBOSE,
)
_DECIMAL_COMMAS_AND_BLANKS = re.compile(r"\d,\d+ +-?\d+,\d")  # As in "1,5 2,5".
_QUOTED_CELL = re.compile(
    r"""(?: ^ | (?<=[;,\t|]) ) [ ]*    # the start of a cell
        " (?: [^"] | "" )* "
        (?= [ ]* (?: [;,\t|] | $ ) )   # the end of a cell""",
    re.MULTILINE | re.VERBOSE,
)
_CLOCK_LETTERS = r"[hHmMsSdDyY:./ -]{5,}"
_CLOCK_FORMAT = rf"(?=.*[:./-]){_CLOCK_LETTERS}"  # As in hh:mm:ss.
_LOOKS_LIKE_UNIT = re.compile(rf"[\[(].*[\])]|{_CLOCK_LETTERS}")
_NAME_WITH_UNIT = re.compile(r"[^\s\[(]+(?: ?[\[(][^\])]*[\])])?")  # As in "time [s]". The unit is optional.


@dataclass
class TableLayout:
    """The parts of a table in a text. `rows` holds the lines of data, and `line_numbers` says where each stood."""

    separator: str
    width: int
    names: list[str]  # This is empty if there is no header.
    units: list[str]
    rows: list[str]
    line_numbers: list[int]


class _Header(NamedTuple):
    names: list[str]
    units: list[str]
    first_data_row: int


def find_layout(text: str, place: str, is_dat: bool) -> TableLayout:
    """Finds the table. `is_dat` says that tabs in the text may only be there to align the columns."""
    lines = _lines_of(text)
    line_numbers = [number for number, line in enumerate(lines, 1) if _has_content(line)]
    if not line_numbers:
        raise InputError(f"{place}: has no data.")
    rows = [lines[number - 1] for number in line_numbers]
    separator = _separator(rows[-_SAMPLE_LINES:], is_dat)
    try:
        value_columns = _usual_value_columns(rows[-_SAMPLE_LINES:], separator)
        top_rows = [cells_of(row, separator) for row in rows[:_SAMPLE_LINES]]
    except csv.Error as error:
        raise InputError(f"{place}: is not a table of numbers ({error}).") from None

    finder = _HeaderFinder(place, lines, line_numbers, separator, top_rows, value_columns)
    names, units, first = finder.find()
    if separator == BLANKS and len(names) > finder.width:
        names = _joined_with_units(names, finder.width)
    width = len(names) or max(map(len, top_rows[first:]), default=0)
    return TableLayout(separator, width, names, units, rows[first:], line_numbers[first:])


def cells_of(line: str, separator: str) -> list[str]:
    """Splits a line into cells, and drops the empty ones at its end."""
    if separator == BLANKS:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    else:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def unit_in(cell: str) -> str:
    """Returns the unit that a cell names: in Modelica's spelling if it is known, and else as it is written."""
    text = cell.strip()
    if re.fullmatch(r"\[.*\]|\([^()]*\)", text):
        text = text[1:-1].strip()
    if text in MISSING or (re.fullmatch(_CLOCK_FORMAT, text) and not parse_unit(text)):
        return ""
    return spelling_of(text) if parse_unit(text) else text


def _lines_of(text: str) -> list[str]:
    """Splits the text into lines.

    A row with line breaks in a quoted cell is put whole on its first line. Its other lines are left empty, so that
    the line numbers stay right.
    """
    if '"' not in text:
        return text.split("\n")
    lines = []
    with_breaks_hidden = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    for row in with_breaks_hidden.split("\n"):
        lines.append(row.replace("\0", " "))
        lines += [""] * row.count("\0")
    return lines


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t;,|"')) and not line.lstrip(' "').startswith(_COMMENT_MARKS)


def _are_values(cells: list[str]) -> list[bool]:
    return [bool(_VALUE.fullmatch(cell)) for cell in cells]


def _separator(sample: list[str], is_dat: bool) -> str:
    """Chooses the first of semicolon, tab, bar and comma that most lines have, or else blanks."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample]
    common = [mark for mark in ";\t|," if sum(mark in line for line in unquoted) > len(sample) / 2]
    if not common:
        return BLANKS
    separator = common[0]
    if separator == "\t" and is_dat and _has_uneven_tabs(sample):
        return BLANKS
    if separator == "," and _commas_are_decimal_marks(sample):
        return BLANKS
    return separator


def _has_uneven_tabs(sample: list[str]) -> bool:
    second_half = sample[len(sample) // 2 :]
    return len({line.strip().count("\t") for line in second_half}) > 1


def _commas_are_decimal_marks(sample: list[str]) -> bool:
    if _count_values(sample, ",") < _count_values(sample, BLANKS):
        return True
    return all(_DECIMAL_COMMAS_AND_BLANKS.search(line) and ":" not in line for line in sample[-3:])


def _count_values(sample: list[str], separator: str) -> int:
    """Counts the cells that are clean values if the lines are split at this separator."""
    cells = [cell for line in sample for cell in cells_of(line, separator) if cell not in MISSING]
    return sum(1 for cell in cells if _VALUE.fullmatch(cell) and not _BADLY_SPLIT_CELL.search(cell))


def _usual_value_columns(sample: list[str], separator: str) -> tuple[bool, ...]:
    """Tells, for each cell of the most common kind of data row, whether it holds a value."""
    patterns = Counter(tuple(_are_values(cells_of(line, separator))) for line in sample)
    return max(patterns, key=lambda pattern: (any(pattern), patterns[pattern], sum(pattern)))


@dataclass
class _HeaderFinder:
    """Looks for the header in the top rows. A row is a line with content, and rows are counted from 0."""

    place: str
    lines: list[str]
    line_numbers: list[int]  # One for each row.
    separator: str
    top_rows: list[list[str]]
    value_columns: tuple[bool, ...]

    @property
    def width(self) -> int:
        return len(self.value_columns)

    def find(self) -> _Header:
        first_clean_row = next((row for row, cells in enumerate(self.top_rows) if self._is_data(cells)), None)
        if first_clean_row is None:
            raise InputError(
                f"{self.place}: has no rows of numbers. Columns may be parted by commas, semicolons, tabs or blanks."
            )
        for row in reversed(range(first_clean_row)):
            if self._is_header(self.top_rows[row]):
                return self._header_around(row)
        self._refuse_short_header(first_clean_row)
        first = self._start_of_data(first_clean_row)
        return _Header(self._names_in_comment_above(first), [], first)

    def _is_header(self, cells: list[str]) -> bool:
        return len(cells) >= self.width and not any(_are_values(cells)) and any(cell not in MISSING for cell in cells)

    def _is_data(self, cells: list[str]) -> bool:
        are_values = _are_values(cells)
        if len(cells) < self.width or not any(are_values):
            return False
        columns = zip(cells, are_values, self.value_columns)
        return all(is_value or cell in MISSING for cell, is_value, needs_value in columns if needs_value)

    def _header_around(self, row: int) -> _Header:
        """Takes the names and the units from the last row that looks like a header, and from its neighbours.

        All rows below them count as data, even if they are not clean, so that a mistake in them is reported.
        """
        cells = self.top_rows[row]
        if row > 0 and self._is_header(self.top_rows[row - 1]) and _is_row_of_units(cells):
            return _Header(self.top_rows[row - 1], cells, row + 1)
        below = self.top_rows[row + 1]
        if _is_row_of_units(below) and not any(_are_values(below)):
            return _Header(cells, below, row + 2)
        return _Header(cells, [], row + 1)

    def _refuse_short_header(self, first: int) -> None:
        if first == 0 or self.separator == BLANKS:
            return
        above = self.top_rows[first - 1]
        if any(_are_values(above)):
            return
        may_have_decimal_commas = self.separator == "," and self.width == 2 * len(above)
        if len(above) > 1 or may_have_decimal_commas:
            raise InputError(
                f"{self.place}:{self.line_numbers[first]}: has {self.width} columns, but the line above names "
                f"{len(above)}. Name each column; or, if its commas are decimal marks, save it with semicolons "
                "between the columns."
            )

    def _start_of_data(self, first_clean_row: int) -> int:
        """Goes up over the rows that are data with a mistake or a gap in it."""
        first = first_clean_row
        while first > 0:
            are_values = _are_values(self.top_rows[first - 1])
            starts_with_value = any(are_values[:1])
            if not (starts_with_value and (len(are_values) == self.width or all(are_values))):
                break
            first -= 1
        return first

    def _names_in_comment_above(self, row: int) -> list[str]:
        """Finds a header that is written as a comment, as NumPy's savetxt does it."""
        line_above = self.line_numbers[row] - 1
        comment = self.lines[line_above - 1].strip() if line_above else ""
        if not comment.startswith(_COMMENT_MARKS):
            return []
        cells = cells_of(comment.lstrip("#%/ "), self.separator)
        return cells if len(cells) == self.width and self._is_header(cells) else []


def _joined_with_units(words: list[str], width: int) -> list[str]:
    """Joins "time" and "[s]" into one name. Returns no names if that does not give one for each column."""
    names = _NAME_WITH_UNIT.findall(" ".join(words))
    return names if len(names) == width else []


def _is_row_of_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell not in MISSING]
    if not filled:
        return "-" in cells
    units = [cell for cell in filled if parse_unit(unit_in(cell)) or _LOOKS_LIKE_UNIT.fullmatch(cell)]
    return len(units) > len(filled) / 2
