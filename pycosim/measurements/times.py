"""Converts a time column of plain numbers to seconds, from whatever unit it is kept in."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from pycosim.measurements.cells import SECONDS_A_DAY, Refuse
from pycosim.support.units import Scale, conversion, parse_unit, unit_in_name

_SECONDS_AN_HOUR = 3600
_MAX_UNIX_SECONDS = 1e11  # This is in the year 5138.
_SERIAL_DATE_DECIMALS = 3  # A serial date is rounded to milliseconds.
_WHOLE_SECOND_TOLERANCE = 0.01  # seconds
_TICKS_A_SECOND = 1e4  # An interval counts as round if it is a whole number of these ticks.
_WHOLE_TICK_TOLERANCE = 1e-3  # ticks
_TIME_AND_A_WORD = re.compile(r"time(stamp)?[_/ ]?(in[_ ])?[a-zµ]+", re.IGNORECASE)


class _DayNumbers(NamedTuple):
    """The numbers that a program gives to the years 1980 and 2100."""

    first: int
    last: int


_SPREADSHEET_DAYS = _DayNumbers(29_221, 73_051)
_MATLAB_DAYS = _DayNumbers(723_181, 767_011)


class ConvertedTimes(NamedTuple):
    seconds: np.ndarray
    warning: str = ""  # There is one if the unit had to be guessed.


def _to_seconds(unit: str) -> Scale | None:
    """Letter case is ignored, because no logger counts time in siemens or in megaseconds."""
    return conversion(parse_unit(unit.lower()), parse_unit("s"))


def _unit_of_name(name: str) -> str:
    """Returns "ms" for time_ms, and "Hours" for Hours. A column h or d is more likely a level or a diameter."""
    later_words = re.split(r"[_ ]", name)[1:]
    after_time = re.sub(r"(?i)^time(stamp)?", "", name)
    options = [unit_in_name(name), unit_in_name(name.lower())]
    options += [word for word in (*later_words, after_time) if len(word) > 1]
    return next((unit for unit in options if _to_seconds(unit)), "")


def is_name_of_time(name: str) -> bool:
    """Tells whether the name is "time" or "timestamp" followed by a unit of time."""
    return bool(_TIME_AND_A_WORD.fullmatch(name) and _unit_of_name(name))


def numbers_as_seconds(numbers: np.ndarray, name: str, unit: str, refuse: Refuse) -> ConvertedTimes:
    """Converts by the column's unit, or else by the unit in its name, or else by the look of the numbers."""
    advice = f'Give its unit in the header, as in "time [s]", or with units = {{ "{name}" = "s" }}'
    unit = unit or _unit_of_name(name)
    if unit:
        if scale := _to_seconds(unit):
            return ConvertedTimes(numbers * scale.factor)
        if parse_unit(unit):
            refuse(0, f"is in {unit}, which is no unit of time. Name the time column, or give a period")
        warning = f'{name} is read as seconds, because its unit "{unit}" is not known. {advice}.'
        return ConvertedTimes(numbers, warning)
    if numbers[0] > _MAX_UNIX_SECONDS:
        refuse(0, f"looks like a Unix time in milliseconds or less. {advice.replace('[s]', '[ms]')}")
    if not _may_be_serial_dates(numbers):
        return ConvertedTimes(numbers)
    if _steps_like_days(numbers):
        seconds = np.round((numbers - numbers[0]) * SECONDS_A_DAY, _SERIAL_DATE_DECIMALS)
        return ConvertedTimes(seconds, f"{name} is read as serial dates, in days. If it is not: {advice}.")
    warning = f"{name} is read as seconds, but {numbers[0]:g} may be a serial date, in days. {advice}."
    return ConvertedTimes(numbers, warning)


def _may_be_serial_dates(numbers: np.ndarray) -> bool:
    return any(days.first <= numbers.min() and numbers.max() <= days.last for days in (_SPREADSHEET_DAYS, _MATLAB_DAYS))


def _steps_like_days(numbers: np.ndarray) -> bool:
    """Tells whether the rows are whole seconds apart if read as days, and no round interval apart if not."""
    gaps = np.diff(numbers)
    if not gaps.any():
        return False
    usual_gap = float(np.median(gaps[gaps != 0]))
    interval = max(round(usual_gap * SECONDS_A_DAY), 1)
    fits_the_hour = _SECONDS_AN_HOUR % interval == 0 or interval % _SECONDS_AN_HOUR == 0
    if not fits_the_hour:  # No logger has such an interval, but one may take 64 samples a second.
        return False
    if usual_gap >= 1 or _is_round_interval(usual_gap):
        return False
    seconds = gaps * SECONDS_A_DAY
    return bool(np.abs(seconds - seconds.round()).max() < _WHOLE_SECOND_TOLERANCE)


def _is_round_interval(seconds: float) -> bool:
    ticks = seconds * _TICKS_A_SECOND
    return round(ticks) > 0 and abs(ticks - round(ticks)) < _WHOLE_TICK_TOLERANCE
