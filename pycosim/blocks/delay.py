"""The dead time."""

from __future__ import annotations

import math
import sys
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.settings import numbers
from pycosim.blocks.signals import Elementwise
from pycosim.support import checks
from pycosim.support.errors import InputError


class Delay(Elementwise):
    """A dead time: the output `y` is the input `u` as it was `delay` seconds earlier.

    The signal may be a vector, and keeps its unit. Between two samples of u the block interpolates. With the period T,
    and delay = (n + f) T where n is whole and 0 <= f < 1::

        y[k] = (1 - f) u[k-n] + f u[k-n-1]

    A delay of at least one period has no feedthrough, so it breaks an algebraic loop. A shorter one needs u[k] and so
    has feedthrough, unless it is above zero and "hold" rounds it up.

    Parameters
    ----------
    delay : float, in s, optional
        The dead time, which may be 0. By default it is one period.
    initial : float or array_like, in the unit of u, default 0
        The output until the delay has passed. A list has one for each element of u.
    interpolation : {"linear", "hold"}, default "linear"
        "hold" gives the last sample at or before t - delay, which rounds the delay up to whole periods. A single
        Boolean, whole number or text is always held.

    Raises
    ------
    InputError
        If `delay` is negative, or `interpolation` is unknown.

    Notes
    -----
    Interpolation also smooths. With f = 0.5, a sine of ten samples to a cycle loses 5 % of its amplitude.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> ramp = system.add("ramp", pycosim.blocks.Ramp(slope=4))
    >>> pipe = system.add("pipe", pycosim.blocks.Delay(1.25))
    >>> system.connect("ramp.y", "pipe.u")
    >>> system.run(stop=4, step=1)["pipe.y"].tolist()
    [0.0, 0.0, 3.0, 7.0, 11.0]
    """

    feedthrough: tuple[str, ...] = ()
    __state_rests_on__ = ("delay", "period")
    __changes_during_run__ = False
    __is_direct__ = False

    def __init__(self, delay: float | None = None, initial: ArrayLike = 0.0, interpolation: str = "linear") -> None:
        self._delay = None if delay is None else checks.number("delay", delay, least=0)
        self._initial = numbers("initial", initial)
        self._is_linear = checks.choice("interpolation", interpolation, ("linear", "hold")) == "linear"
        self._size_from(self._initial)
        self._declare_feedthrough(self._delay == 0)

    def __plan_for__(self, period: float) -> None:
        self._declare_feedthrough(self._needs_present_input(period))

    def _declare_feedthrough(self, is_direct: bool) -> None:
        if is_direct != self.__is_direct__:  # Otherwise a subclass keeps its own.
            vars(self).update(__is_direct__=is_direct, feedthrough=("u",) if is_direct else ())

    def _needs_present_input(self, period: float) -> bool:
        n_periods, newer_share = self._in_periods(period)
        return n_periods == 0 or (n_periods == 1 and newer_share > 0)

    def _in_periods(self, period: float) -> tuple[int, float]:
        """The delay rounded up to whole periods, and the weight of the sample after the one that lies so far back."""
        if self._delay == 0:
            return 0, 0.0
        delay = self._delay or period
        try:
            return checks.multiple("delay", delay, period, "the delay"), 0.0
        except InputError:
            n_periods = math.ceil(delay / period)
            return n_periods, n_periods - delay / period if self._is_linear else 0.0

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._n_periods, self._newer_share = self._in_periods(period)
        if self._n_periods > sys.maxsize:
            raise InputError(f"The delay, {self._delay:g} s, is more periods than can be counted. Shorten it.")
        self._history: deque[Any] = deque(maxlen=self._n_periods)
        if self._needs_present_input(period) and "u" not in self.feedthrough:
            raise InputError(
                f"The delay, {self._delay:g} s, is shorter than the period, {period:g} s, and so needs feedthrough.\n"
                'Shorten the period, or give interpolation = "hold".'
            )

    def output(self, t: float, u: Any = None) -> Any:
        history = self._history
        if len(history) < self._n_periods:
            return self._initial
        if not history:
            return u
        older = history[0]
        if not self._newer_share or isinstance(older, int | str):
            return older
        newer = history[1] if len(history) > 1 else u
        return older + self._newer_share * (newer - older)

    def update(self, t: float, u: Any) -> None:
        self._history.append(u)
