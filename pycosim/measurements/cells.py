"""Turns a column of cells into numbers or into seconds, or says which cell is at fault."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np
import pandas as pd

from pycosim.measurements.layout import MISSING, NAMED_MONTH

Refuse = Callable[[int, str], NoReturn]  # takes the row, and what is wrong with its cell

_GROUPING = "[ '’\u00a0\u202f]"
SECONDS_A_DAY = 86_400.0


def _first(mask: pd.Series) -> int:
    return int(np.argmax(mask.to_numpy(dtype=bool)))


def trimmed(cells: pd.Series) -> pd.Series:
    """The cells as text, with "" for a missing value."""
    text = cells.fillna("").astype(str).str.strip().str.removeprefix("'")
    return text.mask(text.isin(MISSING), "")


def as_numbers(text: pd.Series, decimal: str, refuse: Refuse) -> np.ndarray:
    group = "," if decimal == "." else "."
    text = text.str.replace("−", "-").str.replace(rf"(?<=\d){_GROUPING}(?=\d{{3}}(\D|$))", "", regex=True)
    grouped = text.str.contains(group, regex=False)
    if grouped.any():
        proper = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({re.escape(group)}\d{{3}})+({re.escape(decimal)}\d*)?")
        if (wrong := grouped & ~proper).any():
            refuse(_first(wrong), f'is not a number with "{decimal}" as its decimal mark')
        text = text.str.replace(group, "", regex=False)
    text = text.str.replace(decimal, ".", regex=False).str.replace(r"(?<=\d)[dD](?=[-+]?\d)", "e", regex=True)
    if (wrong := ~text.str.fullmatch(r"([-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)?")).any():
        refuse(_first(wrong), "is not a number. Correct it, or leave the cell empty")
    return text.mask(text == "", "nan").to_numpy(dtype=object).astype(float)


def is_clock_or_date(text: pd.Series) -> bool:
    forms = r"\d+:\d\d|\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d\b)|" + NAMED_MONTH
    return bool(len(text)) and bool(re.match(forms, text.iloc[0]))


def as_seconds(text: pd.Series, refuse: Refuse) -> np.ndarray:
    """Clock times or dates, as seconds since the first."""
    text, first = text.str.replace(",", ".", regex=False), text.iloc[0]
    if re.fullmatch(r"\d+:\d\d", first):
        refuse(0, "may be hours and minutes, or minutes and seconds. Write it as hh:mm:ss")
    if re.match(r"\d+:", first):
        return _clock_seconds(text, refuse)
    if re.match(r"\d{4}", first):
        readings = [pd.to_datetime(text.str.replace("/", "-"), format="ISO8601", errors="coerce", utc=True)]
    elif named := re.match(NAMED_MONTH, first):
        readings = [_dates(text, named[1].join(("%d", "%b", "%Y")), first.upper().endswith("M"))]
    else:
        date, _, clock = first.partition(" ")
        mark = date.strip("0123456789")[0]
        year = "%Y" if re.search(r"\d{4}$", date) else "%y"
        orders = [f"%d{mark}%m{mark}{year}", f"%m{mark}%d{mark}{year}"][: 1 if mark == "." else 2]
        readings = [_dates(text, order, "M" in clock.upper()) for order in orders]
    complete = [(dates - dates.iloc[0]).dt.total_seconds().to_numpy() for dates in readings if dates.notna().all()]
    if not complete:
        refuse(max(_first(dates.isna()) for dates in readings), "is not a date like the first one")
    forwards = [seconds for seconds in complete if (np.diff(seconds) >= 0).all()] or complete[:1]
    if len(forwards) > 1 and (differs := forwards[0] != forwards[1]).any():
        refuse(int(np.argmax(differs)), "may have the day or the month first. Write dates as 2024-01-31")
    return forwards[0]


def _dates(text: pd.Series, order: str, has_meridiem: bool) -> pd.Series:
    dates = pd.Series(pd.NaT, index=text.index, dtype="datetime64[us]")
    for clock in (" %H:%M:%S", " %H:%M:%S.%f", " %H:%M", ""):
        form = order + (clock.replace("%H", "%I") + " %p" if has_meridiem and clock else clock)
        if (left := dates.isna()).any():
            dates[left] = pd.to_datetime(text[left], format=form, errors="coerce")
    return dates


def _clock_seconds(text: pd.Series, refuse: Refuse) -> np.ndarray:
    parts = text.str.extract(r"^(?:(\d+):)?([0-5]?\d):([0-5]\d(?:\.\d*)?) ?([APap][Mm])?$")
    if (wrong := parts[2].isna()).any():
        refuse(_first(wrong), "is not a clock time such as 13:05:00")
    hours, minutes, seconds = (parts[i].fillna("0").to_numpy(dtype=object).astype(float) for i in range(3))
    meridiem = parts[3].fillna("").str.upper()
    hours = np.where(meridiem == "", hours, hours % 12 + 12 * (meridiem == "PM").to_numpy())
    whole = 3600 * hours + 60 * minutes
    whole[1:] += SECONDS_A_DAY * np.cumsum(np.diff(whole) < -0.9 * SECONDS_A_DAY)  # past midnight
    return np.round(whole - whole[0] + seconds - seconds[0], 9)
