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
_FARTHEST_SWING = 2.0  # likewise


def _columns(signal: ArrayLike) -> np.ndarray:
    """The signal as a matrix with a column for each element."""
    signal = np.asarray(signal, dtype=float)
    return signal.reshape(len(signal), -1)


def _times_of(time: ArrayLike, signal: ArrayLike) -> np.ndarray:
    time = np.asarray(time, dtype=float)
    rows = len(np.asarray(signal))
    if time.shape != (rows,):
        raise InputError(f"The time has the shape {time.shape}, but the signal has {rows} rows. Give a time for each.")
    if (np.diff(time) < 0).any():
        raise InputError("The time runs backwards. Sort the rows, and check that the time is the first argument.")
    return time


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
    """Computes the integral of the absolute error.

    The integral is taken over all rows, by the trapezoid rule::

        IAE = ∫ |signal - reference| dt

    Parameters
    ----------
    time : array_like, in s
        The time of each row.
    signal : array_like, in any unit
        A value for each row, or a 2-D array with a column for each element of a vector.
    reference : float or array_like, in the unit of signal
        One number, a value for each row, a value for each column, or an array of the signal's shape.

    Returns
    -------
    float
        The integral, summed over the elements, in the signal's unit times seconds. A NaN in the data gives NaN.

    Raises
    ------
    InputError
        If the time or the reference does not fit the signal's shape, or the time runs backwards.

    Examples
    --------
    >>> from pycosim.analysis import iae
    >>> iae([0, 1, 2], [0, 1, 1], 1)
    0.5
    """
    return float(np.trapezoid(np.abs(_error(signal, reference)).sum(axis=1), _times_of(time, signal)))


def ise(time: ArrayLike, signal: ArrayLike, reference: ArrayLike) -> float:
    """Computes the integral of the squared error.

    The integral is taken over all rows, by the trapezoid rule::

        ISE = ∫ (signal - reference)² dt

    It weighs large errors more heavily than `iae` does.

    Parameters
    ----------
    time : array_like, in s
        The time of each row.
    signal : array_like, in any unit
        A value for each row, or a 2-D array with a column for each element of a vector.
    reference : float or array_like, in the unit of signal
        One number, a value for each row, a value for each column, or an array of the signal's shape.

    Returns
    -------
    float
        The integral, summed over the elements, in the square of the signal's unit times seconds. A NaN in the data
        gives NaN.

    Raises
    ------
    InputError
        If the time or the reference does not fit the signal's shape, or the time runs backwards.

    Examples
    --------
    >>> from pycosim.analysis import ise
    >>> ise([0, 1, 2], [0, 2, 2], 2)
    2.0
    """
    return float(np.trapezoid((_error(signal, reference) ** 2).sum(axis=1), _times_of(time, signal)))


def rmse(time: ArrayLike, signal: ArrayLike, reference: ArrayLike) -> float:
    """Computes the root of the mean squared error.

    The mean is taken over all rows and elements::

        RMSE = sqrt(mean((signal - reference)²))

    Parameters
    ----------
    time : array_like, in s
        The time of each row. It is not used, so every row counts the same however far apart the rows are.
    signal : array_like, in any unit
        A value for each row, or a 2-D array with a column for each element of a vector.
    reference : float or array_like, in the unit of signal
        One number, a value for each row, a value for each column, or an array of the signal's shape.

    Returns
    -------
    float
        The error, in the signal's unit. A NaN in the data gives NaN.

    Raises
    ------
    InputError
        If the reference does not fit the signal's shape.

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


def is_one_step(signal: ArrayLike, reference: ArrayLike | None) -> bool:
    """Whether the signal starts about as far from its target as it ever gets, as a step response does."""
    distance = np.abs(_error_from_target(signal, reference))
    return not distance.max() > _FARTHEST_SWING * distance[0].max()


def overshoot(time: ArrayLike, signal: ArrayLike, reference: ArrayLike | None = None) -> float | None:
    """Computes how far a step response passes its target, in percent of the step.

    The step is the distance from the signal's first value to the target::

        overshoot = 100 max((signal - target) / (target - signal[0]))

    The step may go up or down. The rows should begin at the step, and hold only that one.

    Parameters
    ----------
    time : array_like, in s
        The time of each row. It is not used.
    signal : array_like, in any unit
        A value for each row, or a 2-D array with a column for each element of a vector.
    reference : float or array_like, in the unit of signal, optional
        The target: one number, a value for each column, or a signal whose last row is taken. By default the target is
        the signal's own last value.

    Returns
    -------
    float or None
        The largest overshoot of any element, in percent. It is 0 if the signal never passes the target, and None if it
        starts at the target. A NaN in the signal gives NaN.

    Raises
    ------
    InputError
        If the reference does not fit the signal's shape.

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
    """Computes the time from the first row until the signal stays within a band around its target.

    Parameters
    ----------
    time : array_like, in s
        The time of each row.
    signal : array_like, in any unit
        A value for each row, or a 2-D array with a column for each element of a vector.
    reference : float or array_like, in the unit of signal, optional
        The target: one number, a value for each column, or a signal whose last row is taken. By default the target is
        the signal's own last value.
    band : float, in the unit of signal, optional
        The largest distance from the target that counts as settled. By default it is 2 % of the distance at the first
        row, or of the largest such distance if there are several elements.

    Returns
    -------
    float or None
        The time in seconds, to the first row from which all elements stay in the band. It is None if the last row is
        still outside. A NaN in the signal gives NaN.

    Raises
    ------
    InputError
        If the time or the reference does not fit the signal's shape, or the time runs backwards.

    Notes
    -----
    With no reference, the last row is always inside the band, so even a signal that still moves gets a settling time.
    For a signal that starts at its target, as under a disturbance, the default band is zero. Give `band` then.

    Examples
    --------
    >>> from pycosim.analysis import settling_time
    >>> settling_time([0, 1, 2, 3], [0, 1.25, 1.01, 1])
    2.0
    """
    time = _times_of(time, signal)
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
    """Returns the signal's value in the last row, whether it has settled or not.

    Parameters
    ----------
    time : array_like, in s
        The time of each row. It is not used.
    signal : array_like, in any unit
        A value for each row, or a 2-D array with a column for each element of a vector.

    Returns
    -------
    float
        The value in the signal's unit, or the mean of the elements if there are several.

    Examples
    --------
    >>> from pycosim.analysis import final_value
    >>> final_value([0, 1, 2], [0, 1.25, 1.0])
    1.0
    """
    return float(np.mean(np.asarray(signal)[-1]))


def total_variation(time: ArrayLike, signal: ArrayLike) -> float:
    """Computes the total variation of a signal, which measures control effort.

    It is the sum of the sizes of the signal's moves from row to row::

        TV = Σ |signal[k] - signal[k-1]|

    Noise that reaches an actuator adds to it at every step, so it shows the cost of a high gain.

    Parameters
    ----------
    time : array_like, in s
        The time of each row. It is not used, and moves between the recorded rows do not count.
    signal : array_like, in any unit
        A value for each row, or a 2-D array with a column for each element of a vector.

    Returns
    -------
    float
        The sum over all rows and elements, in the signal's unit. A NaN in the signal gives NaN.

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
