"""Figures of merit of a signal. Integrals are trapezoid sums; a 2-D signal has a column for each element.

A reference is a number, a value for each row, a value for each column, or an array like the signal. A NaN gives NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pycosim.support.errors import InputError


def _columns(signal: ArrayLike) -> np.ndarray:
    signal = np.asarray(signal, dtype=float)
    return signal.reshape(len(signal), -1)


def _like(signal: np.ndarray, reference: ArrayLike) -> np.ndarray:
    """The reference, in the shape of the signal's columns."""
    reference = np.asarray(reference, dtype=float)
    rows, columns = signal.shape
    if reference.shape == (rows,) and (rows != columns or rows == 1):
        reference = reference[:, None]
    elif reference.shape == (rows,):
        raise InputError(
            f"The signal has {rows} rows and {columns} columns, so the reference may be meant for either. "
            f"Give it the shape ({rows}, 1) or (1, {columns})."
        )
    try:
        return np.broadcast_to(_columns(reference) if reference.ndim > 2 else reference, signal.shape)
    except ValueError:
        raise InputError(
            f"The reference has the shape {reference.shape}, but the signal has {rows} rows and {columns} column(s)."
        ) from None


def _error(signal: ArrayLike, reference: ArrayLike) -> np.ndarray:
    signal = _columns(signal)
    return signal - _like(signal, reference)


def iae(time: ArrayLike, signal: ArrayLike, reference: ArrayLike) -> float:
    """The integral of |signal - reference|, summed over the elements."""
    return float(np.trapezoid(np.abs(_error(signal, reference)).sum(axis=1), np.asarray(time)))


def ise(time: ArrayLike, signal: ArrayLike, reference: ArrayLike) -> float:
    """The integral of (signal - reference)², summed over the elements."""
    return float(np.trapezoid((_error(signal, reference) ** 2).sum(axis=1), np.asarray(time)))


def rmse(time: ArrayLike, signal: ArrayLike, reference: ArrayLike) -> float:
    """The root of the mean squared error over all rows and elements."""
    return float(np.sqrt(np.mean(_error(signal, reference) ** 2)))


def _from_target(signal: ArrayLike, reference: ArrayLike | None) -> np.ndarray:
    """The distance from the reference's last value, or from the signal's own."""
    signal = _columns(signal)
    if reference is None:
        return signal - signal[-1]
    target = np.asarray(reference, dtype=float)
    if target.ndim and len(target) not in signal.shape:  # a reference on a grid of its own
        target = target[-1:]
    return signal - _like(signal, target)[-1]


def overshoot(time: ArrayLike, signal: ArrayLike, reference: ArrayLike | None = None) -> float | None:
    """How far the signal passes its final target, in percent of the way there. None if it starts there."""
    error = _from_target(signal, reference)
    if np.isnan(error).any():
        return math.nan
    moving = error[0] != 0
    return max(0.0, float(100 * (error[:, moving] / -error[0, moving]).max())) if moving.any() else None


def settling_time(
    time: ArrayLike, signal: ArrayLike, reference: ArrayLike | None = None, band: float | None = None
) -> float | None:
    """The time from the first row until the signal stays within `band` of its final target.

    `band` is in the signal's unit; by default it is 2 % of the way. None if the signal has not settled.
    """
    time, error = np.asarray(time), np.abs(_from_target(signal, reference))
    if np.isnan(error).any():
        return math.nan
    outside = np.flatnonzero((error > (0.02 * error[0].max() if band is None else band)).any(axis=1))
    inside_from = outside[-1] + 1 if len(outside) else 0
    return float(time[inside_from] - time[0]) if inside_from < len(time) else None


def final_value(time: ArrayLike, signal: ArrayLike) -> float:
    """The last value; of several elements, their mean."""
    return float(np.mean(np.asarray(signal)[-1]))


KINDS: dict[str, Callable[..., float | None]] = {
    **{function.__name__: function for function in (iae, ise, rmse, overshoot, settling_time, final_value)},
    "max": lambda time, signal: float(np.max(signal)),
    "min": lambda time, signal: float(np.min(signal)),
}
