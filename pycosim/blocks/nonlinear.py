"""Nonlinear elements that remember their last output."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.settings import numbers
from pycosim.blocks.signals import Elementwise
from pycosim.support import checks
from pycosim.support.errors import InputError


class RateLimiter(Elementwise):
    """Lets the output `y` follow the input `u`, but no faster than given rates.

    The output has the unit of u, and a vector is limited element by element. With the period T::

        y[k] = clip(u[k], y[k-1] + T falling, y[k-1] + T rising)

    Parameters
    ----------
    rising : float or array_like, in the unit of u per s
        The highest rate, which is positive or zero. A list has one for each element of u.
    falling : float or array_like, in the unit of u per s, optional
        The lowest rate, which is negative or zero. By default it is `-rising`.
    initial : float or array_like, in the unit of u, optional
        The output at the first instant. By default it is the first input.

    Raises
    ------
    InputError
        If `rising` is negative or `falling` is positive, or the settings are lists of different lengths.

    Notes
    -----
    Without `initial`, a step at the very start of the run passes unlimited.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> demand = system.add("demand", pycosim.blocks.Step(time=1, after=5))
    >>> valve = system.add("valve", pycosim.blocks.RateLimiter(rising=2))
    >>> system.connect("demand.y", "valve.u")
    >>> system.run(stop=4, step=1)["valve.y"].tolist()
    [0.0, 2.0, 4.0, 5.0, 5.0]
    """

    __fixed_during_run__ = ("initial",)
    __other_forms__ = {"rate": "rising", "ratemax": "rising", "ystart": "initial"}

    def __init__(self, rising: ArrayLike, falling: ArrayLike | None = None, initial: ArrayLike | None = None) -> None:
        self._rising = numbers("rising", rising, infinite=True, least=0)
        self._falling = -self._rising if falling is None else numbers("falling", falling, infinite=True)
        if np.any(self._falling > 0):
            raise InputError(f"falling is {falling!r}, but it is the lowest rate. Give it a minus sign.", ("falling",))
        self._initial = None if initial is None else numbers("initial", initial)
        self._size_from(self._rising, self._falling, self._initial)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._last: Any = None

    def output(self, t: float, u: Any) -> Any:
        return self._limited(u)

    def update(self, t: float, u: Any) -> None:
        self._last = self._limited(u)

    def _limited(self, u: Any) -> Any:
        if self._last is None:
            return u if self._initial is None else self._initial
        low = self._last + self._period * self._falling
        high = self._last + self._period * self._rising
        if type(u) is float:  # NumPy is slow on single numbers.
            return min(max(u, low), high)
        return np.clip(u, low, high)


class Relay(Elementwise):
    """A switch with hysteresis, from the input `u` to the output `y`, as in an on-off controller.

    It goes on once u >= u_on, and off once u <= u_off. Between the two points it stays as it is. Each element of a
    vector has a switch of its own, and a setting that is a list has a value for each.

    Parameters
    ----------
    u_on : float or array_like, in the unit of u, default 0
        The point at which it goes on.
    u_off : float or array_like, in the unit of u, optional
        The point at which it goes off. By default it equals `u_on`, and the relay is on at that point.
    y_on : float or array_like, in the unit of y, default 1
        The output while it is on.
    y_off : float or array_like, in the unit of y, default 0
        The output while it is off.
    initially_on : bool, default False
        Whether it starts on, if the first input lies between the two points.

    Raises
    ------
    InputError
        If `u_off` is above `u_on`, or the settings are lists of different lengths.

    Notes
    -----
    For a heater, which is to run at low values of u, give y_on = 0 and y_off = 1.

    The relay switches only at its own instants, so up to one period after u has crossed a point.

    Examples
    --------
    An input of 0 leaves the relay as it was:

    >>> import pycosim
    >>> system = pycosim.System()
    >>> signal = system.add("signal", pycosim.blocks.Steps(times=[0, 1, 2, 3, 4], values=[0, 2, 0, -2, 0]))
    >>> relay = system.add("relay", pycosim.blocks.Relay(u_on=1, u_off=-1, y_on=5))
    >>> system.connect("signal.y", "relay.u")
    >>> system.run(stop=4, step=1)["relay.y"].tolist()
    [0.0, 5.0, 5.0, 0.0, 0.0]
    """

    units = {}
    __fixed_during_run__ = ("initially_on",)
    __other_forms__ = {
        "uhigh": "u_on",
        "ulow": "u_off",
        "hysteresis": "the two switching points, u_on and u_off",
        "bandwidth": "the two switching points, u_on and u_off",
        "initial": "initially_on",
    }

    def __init__(
        self,
        u_on: ArrayLike = 0.0,
        u_off: ArrayLike | None = None,
        y_on: ArrayLike = 1.0,
        y_off: ArrayLike = 0.0,
        initially_on: bool = False,
    ) -> None:
        self._u_on = numbers("u_on", u_on)
        self._u_off = self._u_on if u_off is None else numbers("u_off", u_off)
        self._y_on = numbers("y_on", y_on)
        self._y_off = numbers("y_off", y_off)
        self._initially_on = checks.flag("initially_on", initially_on)
        self._size_from(self._u_on, self._u_off, self._y_on, self._y_off)
        if np.any(self._u_off > self._u_on):
            raise InputError(
                "u_off is above u_on. For an output that is high at low values, swap them, and y_on and y_off too.",
                ("u_off",),
            )

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._was_on: Any = self._initially_on

    def output(self, t: float, u: Any) -> Any:
        is_on = self._is_on(u)
        if isinstance(is_on, np.ndarray):
            return np.where(is_on, self._y_on, self._y_off)
        return self._y_on if is_on else self._y_off

    def update(self, t: float, u: Any) -> None:
        self._was_on = self._is_on(u)

    def _is_on(self, u: Any) -> Any:
        return (u >= self._u_on) | (self._was_on & (u > self._u_off))
