"""Turns a column of cells into numbers or into seconds, or says which cell is at fault."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np
import pandas as pd

from pycosim.measurements.layout import MISSING, NAMED_MONTH

Refuse = Callable[[int, str], NoReturn]  # It takes a row and what is wrong with its cell, and raises the error.

SECONDS_A_DAY = 86_400.0
_MIDNIGHT_JUMP = 0.9 * SECONDS_A_DAY  # A clock that goes back by more than this has passed midnight.
_CLOCK_DECIMALS = 9

_BLANK_BETWEEN_THOUSANDS = "(?<=\\d)[ '’\u00a0\u202f](?=\\d{3}(\\D|$))"  # An apostrophe counts as one.
_FORTRAN_EXPONENT = r"(?<=\d)[dD](?=[-+]?\d)"  # The D of 1.5D-3.
_NUMBER_OR_EMPTY = r"([-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)?"
_YEAR_FIRST_DATE = r"\d{4}[-/]\d\d?[-/]\d"
_YEAR_LAST_DATE = r"\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d\b)"
_START_OF_CLOCK_OR_DATE = rf"\d+:\d\d|{_YEAR_FIRST_DATE}|{_YEAR_LAST_DATE}|{NAMED_MONTH}"
_CLOCK_TIME = (
    r"^(?:(?P<hours>\d+):)?"
    r"(?P<minutes>[0-5]?\d):"
    r"(?P<seconds>[0-5]\d(?:\.\d*)?)"
    r" ?(?P<meridiem>[APap][Mm])?$"
)


def _first_true(mask: pd.Series) -> int:
    return int(np.argmax(mask.to_numpy(dtype=bool)))


def trimmed(cells: pd.Series) -> pd.Series:
    """Returns the cells as text without the spaces around it. A missing value becomes ""."""
    text = cells.fillna("").astype(str).str.strip().str.removeprefix("'")
    return text.mask(text.isin(MISSING), "")


def as_numbers(text: pd.Series, decimal: str, refuse: Refuse) -> np.ndarray:
    """Converts trimmed cells to floats. An empty cell becomes NaN."""
    text = text.str.replace("−", "-")
    text = _without_thousands_separators(text, decimal, refuse)
    text = text.str.replace(decimal, ".", regex=False).str.replace(_FORTRAN_EXPONENT, "e", regex=True)
    is_wrong = ~text.str.fullmatch(_NUMBER_OR_EMPTY)
    if is_wrong.any():
        refuse(_first_true(is_wrong), "is not a number. Correct it, or leave the cell empty")
    return _as_floats(text.mask(text == "", "nan"))


def _as_floats(text: pd.Series) -> np.ndarray:
    return text.to_numpy(dtype=object).astype(float)


def _without_thousands_separators(text: pd.Series, decimal: str, refuse: Refuse) -> pd.Series:
    text = text.str.replace(_BLANK_BETWEEN_THOUSANDS, "", regex=True)
    separator = "," if decimal == "." else "."
    is_grouped = text.str.contains(separator, regex=False)
    if not is_grouped.any():
        return text
    groups_of_three = rf"[-+]?[1-9]\d{{0,2}}({re.escape(separator)}\d{{3}})+({re.escape(decimal)}\d*)?"
    is_wrong = is_grouped & ~text.str.fullmatch(groups_of_three)
    if is_wrong.any():
        refuse(_first_true(is_wrong), f'is not a number with "{decimal}" as its decimal mark')
    return text.str.replace(separator, "", regex=False)


def is_clock_or_date(text: pd.Series) -> bool:
    """Judges a column by its first cell."""
    return len(text) > 0 and re.match(_START_OF_CLOCK_OR_DATE, text.iloc[0]) is not None


def as_seconds(text: pd.Series, refuse: Refuse) -> np.ndarray:
    """Converts clock times or dates to seconds since the first of them."""
    first = text.iloc[0]
    text = text.str.replace(",", ".", regex=False)
    if re.fullmatch(r"\d+:\d\d", first):
        refuse(0, "may be hours and minutes, or minutes and seconds. Write it as hh:mm:ss")
    if re.match(r"\d+:", first):
        return _clock_seconds(text, refuse)
    return _seconds_of_only_reading(_date_readings(text, first), refuse)


def _date_readings(text: pd.Series, first: str) -> list[pd.Series]:
    """Parses the dates in each format that the first cell allows. A cell that does not fit becomes NaT."""
    if re.match(r"\d{4}", first):
        return [pd.to_datetime(text.str.replace("/", "-"), format="ISO8601", errors="coerce", utc=True)]
    if named := re.match(NAMED_MONTH, first):
        mark = named[1]
        return [_dates(text, f"%d{mark}%b{mark}%Y", has_meridiem=first.upper().endswith("M"))]
    date, _, clock = first.partition(" ")
    mark = date.strip("0123456789")[0]
    year = "%Y" if re.search(r"\d{4}$", date) else "%y"
    date_formats = [f"%d{mark}%m{mark}{year}"]
    if mark != ".":  # A date with dots always has the day first.
        date_formats.append(f"%m{mark}%d{mark}{year}")
    return [_dates(text, date_format, has_meridiem="M" in clock.upper()) for date_format in date_formats]


def _seconds_of_only_reading(readings: list[pd.Series], refuse: Refuse) -> np.ndarray:
    """Chooses the reading that fits every cell and in which time runs forwards."""
    complete = [(dates - dates.iloc[0]).dt.total_seconds().to_numpy() for dates in readings if dates.notna().all()]
    if not complete:
        refuse(max(_first_true(dates.isna()) for dates in readings), "is not a date like the first one")
    forwards = [seconds for seconds in complete if (np.diff(seconds) >= 0).all()]
    if not forwards:
        return complete[0]  # The caller reports the row at which time runs backwards.
    differs = forwards[0] != forwards[-1]
    if differs.any():
        refuse(int(np.argmax(differs)), "may have the day or the month first. Write dates as 2024-01-31")
    return forwards[0]


def _dates(text: pd.Series, date_format: str, has_meridiem: bool) -> pd.Series:
    """Parses dates of one format. Each may be followed by a clock time of any precision."""
    dates = pd.Series(pd.NaT, index=text.index, dtype="datetime64[us]")
    for clock_format in (" %H:%M:%S", " %H:%M:%S.%f", " %H:%M", ""):
        if has_meridiem and clock_format:
            clock_format = clock_format.replace("%H", "%I") + " %p"
        is_unread = dates.isna()
        if is_unread.any():
            dates[is_unread] = pd.to_datetime(text[is_unread], format=date_format + clock_format, errors="coerce")
    return dates


def _clock_seconds(text: pd.Series, refuse: Refuse) -> np.ndarray:
    parts = text.str.extract(_CLOCK_TIME)
    is_wrong = parts["seconds"].isna()
    if is_wrong.any():
        refuse(_first_true(is_wrong), "is not a clock time such as 13:05:00")
    hours = _as_floats(parts["hours"].fillna("0"))
    minutes = _as_floats(parts["minutes"])
    seconds = _as_floats(parts["seconds"])
    meridiem = parts["meridiem"].fillna("").str.upper()
    hours = np.where(meridiem == "", hours, hours % 12 + np.where(meridiem == "PM", 12, 0))
    start_of_minute = 3600 * hours + 60 * minutes
    midnights_passed = np.cumsum(np.diff(start_of_minute) < -_MIDNIGHT_JUMP)
    start_of_minute[1:] += SECONDS_A_DAY * midnights_passed
    return np.round(start_of_minute - start_of_minute[0] + seconds - seconds[0], _CLOCK_DECIMALS)
