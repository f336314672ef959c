"""A time column of plain numbers, in whatever unit it is kept."""

from __future__ import annotations

import re

import numpy as np

from pycosim.measurements.cells import SECONDS_A_DAY, Refuse
from pycosim.support.units import Scale, conversion, parse_unit, unit_in_name

_HOUR = 3600
_SERIAL_DATES = (29_221, 73_051)  # a spreadsheet's numbers for 1980 and 2100
_MATLAB_DATES = (723_181, 767_011)  # datenum's, likewise
_BEYOND_UNIX_SECONDS = 1e11  # the year 5138


def _to_seconds(unit: str) -> Scale | None:
    """In any letter case: no logger counts in siemens or in megaseconds."""
    return conversion(parse_unit(unit.lower()), parse_unit("s"))


def _unit_of_name(name: str) -> str:
    """ms for time_ms, and h for Hours. A column h or d alone is more likely a level or a diameter."""
    inner = [word for word in re.split(r"[_ ]", name)[1:] if len(word) > 1]
    joined = re.sub(r"(?i)^time(stamp)?", "", name)
    options = (unit_in_name(name), unit_in_name(name.lower()), *inner, joined if len(joined) > 1 else "")
    return next((unit for unit in options if _to_seconds(unit)), "")


def is_name_of_time(name: str) -> bool:
    return bool(re.fullmatch(r"(?i)time(stamp)?[_/ ]?(in[_ ])?[a-zµ]+", name) and _unit_of_name(name))


def numbers_as_seconds(numbers: np.ndarray, name: str, unit: str, refuse: Refuse) -> tuple[np.ndarray, str]:
    """Also returns a warning, or "", if the unit had to be guessed."""
    way_out = f'Give its unit in the header, as in "time [s]", or with units = {{ "{name}" = "s" }}'
    if unit := unit or _unit_of_name(name):
        scale = _to_seconds(unit)
        if scale is None and parse_unit(unit):
            refuse(0, f"is in {unit}, which is no unit of time. Name the time column, or give a period")
        if scale is None:
            return numbers, f'{name} is read as seconds, because its unit "{unit}" is not known. {way_out}.'
        return numbers * scale.factor, ""
    if numbers[0] > _BEYOND_UNIX_SECONDS:
        refuse(0, f"looks like a Unix time in milliseconds or less. {way_out.replace('[s]', '[ms]')}")
    if not any(low <= numbers.min() and numbers.max() <= high for low, high in (_SERIAL_DATES, _MATLAB_DATES)):
        return numbers, ""
    if _steps_like_days(numbers):
        return np.round(
            (numbers - numbers[0]) * SECONDS_A_DAY, 3
        ), f"{name} is read as serial dates, in days. If it is not: {way_out}."
    return numbers, f"{name} is read as seconds, but {numbers[0]:g} may be a serial date, in days. {way_out}."


def _steps_like_days(numbers: np.ndarray) -> bool:
    """Whether the rows are whole seconds apart if they are days, and no round number apart if they are seconds."""
    gaps = np.diff(numbers)
    if not gaps.any():
        return False
    usual = float(np.median(gaps[gaps != 0]))
    interval = max(round(usual * SECONDS_A_DAY), 1)
    if _HOUR % interval and interval % _HOUR:  # no logger's interval, but perhaps 64 samples a second
        return False
    is_round = abs(usual * 1e4 - round(usual * 1e4)) < 1e-3 and usual > 5e-5
    seconds = gaps * SECONDS_A_DAY
    return not is_round and usual < 1 and bool(np.abs(seconds - seconds.round()).max() < 0.01)
