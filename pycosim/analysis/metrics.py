"""Figures of merit of a signal. Integrals are trapezoid sums; a 2-D signal has a column for each element."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike


def _error(signal: ArrayLike, reference: ArrayLike) -> np.ndarray:
    signal, reference = (np.asarray(x, dtype=float) for x in (signal, reference))
    return signal.reshape(len(signal), -1) - (reference.reshape(len(reference), -1) if reference.ndim else reference)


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
    target = np.asarray(signal if reference is None else reference, dtype=float)
    return _error(signal, target[-1:] if target.ndim else target)


def overshoot(time: ArrayLike, signal: ArrayLike, reference: ArrayLike | None = None) -> float | None:
    """How far the signal passes its final target, in percent of the way there. None if it starts there."""
    error = _from_target(signal, reference)
    moving = error[0] != 0
    return max(0.0, float(100 * (error[:, moving] / -error[0, moving]).max())) if moving.any() else None


def settling_time(
    time: ArrayLike, signal: ArrayLike, reference: ArrayLike | None = None, band: float | None = None
) -> float | None:
    """The time from the first row until the signal stays within `band` of its final target.

    `band` is in the signal's unit; by default it is 2 % of the way. None if the signal has not settled.
    """
    time, error = np.asarray(time), np.abs(_from_target(signal, reference))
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
