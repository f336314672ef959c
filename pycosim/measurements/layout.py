"""Finds the table in a text: its separator, its header, its units and its rows."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass

from pycosim.support.errors import InputError
from pycosim.support.units import parse_unit, spelling_of

_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#NV", "#WERT!", "#ZAHL!")
MISSING = ("", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "null", "NULL", "None", "-", "--", *_SPREADSHEET_ERRORS)
BLANKS = r"\s+"
_COMMENT = ("#", "%", "//")
NAMED_MONTH = r"\d\d?([- ])[A-Za-z]{3}[- ]\d{4}"  # 15-Mar-2024, as MATLAB writes dates
_VALUE = re.compile(
    r"'?[-+−(]?\s?[.,]?\d[\d.,'’ \u00a0\u202f]*([eEdD][-+]?\d+)?\)?"
    rf"|(\d+[-/.:]\d+|{NAMED_MONTH})[-/.:\dT ,+Z]*( ?[APap][Mm])?|[-+]?[Ii]nf"
)
_SAMPLE = 200
_CLOCK_FORMAT = r"(?=.*[:./-])[hHmMsSdDyY:./ -]{5,}"  # such as hh:mm:ss
_QUOTED_CELL = re.compile(r'(?:^|(?<=[;,\t|]))[ ]*"(?:[^"]|"")*"(?=[ ]*(?:[;,\t|]|$))', re.MULTILINE)


@dataclass
class Layout:
    separator: str
    width: int
    names: list[str]  # empty without a header
    units: list[str]
    rows: list[str]
    line_numbers: list[int]


def cells_of(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    else:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def unit_in(cell: str) -> str:
    """The unit that a cell names: in Modelica's spelling if it is known, and else as it is written."""
    text = cell.strip()
    if re.fullmatch(r"\[.*\]|\([^()]*\)", text):
        text = text[1:-1].strip()
    if text in MISSING or (re.fullmatch(_CLOCK_FORMAT, text) and not parse_unit(text)):
        return ""
    return spelling_of(text) if parse_unit(text) else text


def _lines_of(text: str) -> list[str]:
    """A row with a line break in a quoted cell stands whole on its first line, and its other lines are empty."""
    if '"' not in text:
        return text.split("\n")
    joined = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    return [part for row in joined.split("\n") for part in (row.replace("\0", " "), *[""] * row.count("\0"))]


def _values_in(cells: list[str]) -> list[bool]:
    return [bool(_VALUE.fullmatch(cell)) for cell in cells]


def _separator(sample: list[str], is_dat: bool) -> str:
    def merit(separator: str) -> float:
        rows = [[cell for cell in cells_of(line, separator) if cell not in MISSING] for line in sample]
        # A blank inside a cell may group thousands, but more likely it parts two columns.
        return sum(
            bool(_VALUE.fullmatch(cell)) and not re.search(r"^[^:]*\d +[-\d][^:]*$|,$", cell)
            for row in rows
            for cell in row
        )

    usual = [mark for mark in ";\t|," if sum(mark in re.sub(r'"[^"]*"', "", line) for line in sample) > len(sample) / 2]
    if is_dat and usual[:1] == ["\t"] and len({line.strip().count("\t") for line in sample[len(sample) // 2 :]}) > 1:
        return BLANKS
    if usual and usual[0] != ",":
        return usual[0]
    return (
        ","
        if usual
        and merit(",") >= merit(BLANKS)
        and not all(re.search(r"\d,\d+ +-?\d+,\d", x) and ":" not in x for x in sample[-3:])
        else BLANKS
    )


def find_layout(text: str, place: str, is_dat: bool) -> Layout:
    lines = _lines_of(text)
    numbers = [
        n for n, line in enumerate(lines, 1) if line.strip(' \t;,|"') and not line.lstrip(' "').startswith(_COMMENT)
    ]
    if not numbers:
        raise InputError(f"{place}: has no data.")
    sample = [lines[n - 1] for n in numbers[-_SAMPLE:]]
    separator = _separator(sample, is_dat)
    try:
        shapes = Counter(tuple(_values_in(cells_of(line, separator))) for line in sample)
        head = [cells_of(lines[n - 1], separator) for n in numbers[:_SAMPLE]]
    except csv.Error as error:
        raise InputError(f"{place}: is not a table of numbers ({error}).") from None
    usual = max(shapes, key=lambda shape: (any(shape), shapes[shape], sum(shape)))
    width = len(usual)

    def is_header(cells: list[str]) -> bool:
        return len(cells) >= width and not any(_values_in(cells)) and any(cell not in MISSING for cell in cells)

    def is_data(cells: list[str]) -> bool:
        found = _values_in(cells)
        return (
            any(found)
            and len(cells) >= width
            and all(is_value or cell in MISSING for is_value, cell, wanted in zip(found, cells, usual) if wanted)
        )

    first = next((i for i, cells in enumerate(head) if is_data(cells)), None)
    if first is None:
        raise InputError(
            f"{place}: has no rows of numbers. Columns may be parted by commas, semicolons, tabs or blanks."
        )
    names: list[str] = []
    units: list[str] = []
    above = next((i for i in reversed(range(first)) if is_header(head[i])), None)
    if above is not None:
        # Rows between the header and the first clean row are data too, so that a slip in them is reported.
        names, first = head[above], above + 1
        if above and is_header(head[above - 1]) and _is_units(names):
            names, units = head[above - 1], names
        elif _is_units(head[first]) and not any(_values_in(head[first])):
            units, first = head[first], first + 1
    else:
        over = head[first - 1] if first and not any(_values_in(head[first - 1])) else []
        if separator != BLANKS and (len(over) > 1 or (separator == "," and width == 2 * len(over))):
            raise InputError(
                f"{place}:{numbers[first]}: has {width} columns, but the line above names {len(over)}. Name each "
                "column; or, if its commas are decimal marks, save it with semicolons between the columns."
            )
        while (
            first
            and any(_values_in(head[first - 1][:1]))
            and (len(head[first - 1]) == width or all(_values_in(head[first - 1])))
        ):
            first -= 1
        comment = lines[numbers[first] - 2].strip() if numbers[first] > 1 else ""
        if (
            comment.startswith(_COMMENT)
            and len(cells := cells_of(comment.lstrip("#%/ "), separator)) == width
            and is_header(cells)
        ):
            names = cells  # as NumPy's savetxt writes it
    if separator == BLANKS and len(names) > width:  # "time [s]" is one name
        names = re.findall(r"[^\s\[(]+(?: ?[\[(][^\])]*[\])])?", " ".join(names))
        names = names if len(names) == width else []
    width = max(len(names), max(map(len, head[first:]), default=0)) if not names else len(names)
    return Layout(separator, width, names, units, [lines[n - 1] for n in numbers[first:]], numbers[first:])


def _is_units(cells: list[str]) -> bool:
    named = [cell for cell in cells if cell not in MISSING]
    known = [
        bool(parse_unit(unit_in(cell)) or re.fullmatch(r"[\[(].*[\])]|[hHmMsSdDyY:./ -]{5,}", cell)) for cell in named
    ]
    return sum(known) > len(named) / 2 if named else "-" in cells
