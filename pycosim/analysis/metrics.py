"""Figures of merit of a signal. Integrals are trapezoid sums; a 2-D signal has a column for each element.

A reference is a number, a value for each row, a value for each column, or an array like the signal. A NaN gives NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pycosim.support.errors import InputError

_SETTLING_BAND = 0.02  # as a share of the distance from the first value to the target


def _columns(signal: ArrayLike) -> np.ndarray:
    """The signal as a matrix with a column for each element."""
    signal = np.asarray(signal, dtype=float)
    return signal.reshape(len(signal), -1)


def _broadcast_reference(signal: np.ndarray, reference: ArrayLike) -> np.ndarray:
    """The reference, in the shape of a signal that is already a matrix."""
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
    return signal - _broadcast_reference(signal, reference)


def iae(time: ArrayLike, signal: ArrayLike, reference: ArrayLike) -> float:
    """The integral of the absolute error, ∫ |signal - reference| dt, by the trapezoid rule.

    Parameters
    ----------
    time
        The time of each row, in seconds.
    signal
        A value for each row, or a 2-D array with a column for each element.
    reference
        A number, a value for each row, a value for each column, or an array like the signal.

    Returns
    -------
    float
        The integral, summed over the elements, in the signal's unit times seconds. A NaN in the data gives NaN.

    Raises
    ------
    InputError
        If the reference does not fit the signal's shape.

    Examples
    --------
    >>> from pycosim.analysis import iae
    >>> iae([0, 1, 2], [0, 1, 1], 1)
    0.5
    """
    return float(np.trapezoid(np.abs(_error(signal, reference)).sum(axis=1), np.asarray(time)))


def ise(time: ArrayLike, signal: ArrayLike, reference: ArrayLike) -> float:
    """The integral of the squared error, ∫ (signal - reference)² dt, by the trapezoid rule.

    Parameters
    ----------
    time, signal, reference
        As for `iae`.

    Returns
    -------
    float
        The integral, summed over the elements, in the square of the signal's unit times seconds.

    Examples
    --------
    >>> from pycosim.analysis import ise
    >>> ise([0, 1, 2], [0, 2, 2], 2)
    2.0
    """
    return float(np.trapezoid((_error(signal, reference) ** 2).sum(axis=1), np.asarray(time)))


def rmse(time: ArrayLike, signal: ArrayLike, reference: ArrayLike) -> float:
    """The root of the mean squared error over all rows and elements.

    Parameters
    ----------
    time, signal, reference
        As for `iae`. The times are not used, so every row counts the same however far apart the rows are.

    Returns
    -------
    float
        The error, in the signal's unit.

    Examples
    --------
    >>> from pycosim.analysis import rmse
    >>> rmse([0, 1], [1, 5], 3)
    2.0
    """
    return float(np.sqrt(np.mean(_error(signal, reference) ** 2)))


def _error_from_target(signal: ArrayLike, reference: ArrayLike | None) -> np.ndarray:
    """The signal minus the reference's last value, or minus its own last value if there is no reference."""
    signal = _columns(signal)
    if reference is None:
        return signal - signal[-1]
    target = np.asarray(reference, dtype=float)
    has_own_times = target.ndim > 0 and len(target) not in signal.shape
    if has_own_times:
        target = target[-1:]
    return signal - _broadcast_reference(signal, target)[-1]


def overshoot(time: ArrayLike, signal: ArrayLike, reference: ArrayLike | None = None) -> float | None:
    """How far the signal passes its final target.

    Parameters
    ----------
    time, signal
        As for `iae`.
    reference
        Its last value is the target. By default the target is the signal's own last value.

    Returns
    -------
    float or None
        The largest overshoot of any element, in percent of the distance from its first value to its target. It is
        None if the signal starts at the target.

    Examples
    --------
    >>> from pycosim.analysis import overshoot
    >>> overshoot([0, 1, 2], [0, 1.25, 1])
    25.0
    """
    error = _error_from_target(signal, reference)
    if np.isnan(error).any():
        return math.nan
    starts_off_target = error[0] != 0
    if not starts_off_target.any():
        return None
    shares = error[:, starts_off_target] / -error[0, starts_off_target]
    return max(0.0, float(100 * shares.max()))


def settling_time(
    time: ArrayLike, signal: ArrayLike, reference: ArrayLike | None = None, band: float | None = None
) -> float | None:
    """The time from the first row until the signal stays within a band around its final target.

    Parameters
    ----------
    time, signal
        As for `iae`.
    reference
        Its last value is the target. By default the target is the signal's own last value.
    band
        The largest distance from the target, in the signal's unit. By default it is 2 % of the first distance.

    Returns
    -------
    float or None
        The time in seconds, or None if the signal has not settled.

    Examples
    --------
    >>> from pycosim.analysis import settling_time
    >>> settling_time([0, 1, 2, 3], [0, 1.25, 1.01, 1])
    2.0
    """
    time = np.asarray(time)
    distance = np.abs(_error_from_target(signal, reference))
    if np.isnan(distance).any():
        return math.nan
    if band is None:
        band = _SETTLING_BAND * distance[0].max()
    rows_outside = np.flatnonzero((distance > band).any(axis=1))
    first_settled_row = rows_outside[-1] + 1 if len(rows_outside) else 0
    if first_settled_row >= len(time):
        return None
    return float(time[first_settled_row] - time[0])


def final_value(time: ArrayLike, signal: ArrayLike) -> float:
    """The signal's last value.

    Parameters
    ----------
    time, signal
        As for `iae`. The times are not used.

    Returns
    -------
    float
        The value, or the mean of the elements if there are several.

    Examples
    --------
    >>> from pycosim.analysis import final_value
    >>> final_value([0, 1], [[0, 0], [1, 3]])
    2.0
    """
    return float(np.mean(np.asarray(signal)[-1]))


def total_variation(time: ArrayLike, signal: ArrayLike) -> float:
    """The control effort of a signal: the sum of the sizes of all its moves, Σ |u[k] - u[k-1]|.

    Noise that reaches an actuator adds to it at every step, so it gives a high gain its price.

    Parameters
    ----------
    time, signal
        As for `iae`. The times are not used, and moves between the recorded rows do not count.

    Returns
    -------
    float
        The sum over all rows and elements, in the signal's unit.

    Examples
    --------
    >>> from pycosim.analysis import total_variation
    >>> total_variation([0, 1, 2], [0, 2, 1])
    3.0
    """
    return float(np.abs(np.diff(_columns(signal), axis=0)).sum())


# The metrics that a scenario can name.
KINDS: dict[str, Callable[..., float | None]] = {
    **{function.__name__: function for function in (iae, ise, rmse, overshoot, settling_time, final_value)},
    "total_variation": total_variation,
    "max": lambda time, signal: float(np.max(signal)),
    "min": lambda time, signal: float(np.min(signal)),
}
