"""Signals that depend on time alone. A list as a value makes the output `y` a vector."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import just_after, numbers, sizes_of
from pycosim.support import checks
from pycosim.support.errors import InputError

_MOST_BITS = 24  # A PRBS keeps all 2^bits - 1 bits of its sequence in memory.


class Steps(BuiltIn):
    """A piecewise constant signal: y = values[i] from times[i] on, and values[0] before the first time.

    Parameters
    ----------
    times
        The switching times in seconds, in increasing order.
    values
        A value for each time. If one of them is a list, y is a vector.

    Examples
    --------
    >>> from pycosim.blocks import Steps
    >>> Steps([0, 10, 20], [1, 3, 2]).output(15.0)
    3.0
    """

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, times: Sequence[float], values: Sequence[ArrayLike]) -> None:
        self._times = np.ravel(numbers("times", times, infinite=True)).tolist()
        if not isinstance(values, Sequence | np.ndarray) or len(values) != len(self._times) or not self._times:
            raise InputError("times and values must be lists of one length.", ("values",))
        if any(later <= earlier for earlier, later in itertools.pairwise(self._times)):
            raise InputError("times must increase.", ("times",))
        self._values = [numbers("values", value) for value in values]
        self.sizes = sizes_of("y", *self._values)
        if self.sizes:
            self._values = [np.zeros(self.sizes["y"]) + value for value in self._values]  # type: ignore[arg-type]

    def output(self, t: float) -> Any:
        # The search starts at the second time, so that the first value also holds before the first time.
        return self._values[bisect.bisect_right(self._times, just_after(t), 1) - 1]


class Step(Steps):
    """A signal that jumps once.

    Parameters
    ----------
    time
        The time of the jump, in seconds.
    before, after
        The value of y before that time, and from that time on. A list makes y a vector.

    Examples
    --------
    >>> from pycosim.blocks import Step
    >>> step = Step(time=5, after=2)
    >>> step.output(4.0), step.output(5.0)
    (0.0, 2.0)
    """

    def __init__(self, time: float = 0.0, before: ArrayLike = 0.0, after: ArrayLike = 1.0) -> None:
        super().__init__([-np.inf, checks.number("time", time)], [numbers("before", before), numbers("after", after)])


class Constant(BuiltIn):
    """A signal that never changes.

    Parameters
    ----------
    value
        The value of y: a number, a list of numbers, a Boolean or a text.
    """

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, value: ArrayLike | bool | str) -> None:
        self._value = value if isinstance(value, bool | str) else numbers("value", value)
        self.sizes = sizes_of("y", self._value)

    def output(self, t: float) -> Any:
        return self._value


class SmoothStep(BuiltIn):
    """A signal that moves from one value to another with a continuous slope.

    With s = clip((t - time) / duration, 0, 1)::

        y = before + (after - before) (3 s² - 2 s³)

    Parameters
    ----------
    duration
        How long the move takes, in seconds.
    time
        When it starts, in seconds.
    before, after
        The first and the last value of y. A list makes y a vector.

    Examples
    --------
    >>> from pycosim.blocks import SmoothStep
    >>> SmoothStep(duration=10, after=4).output(5.0)
    2.0
    """

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, duration: float, time: float = 0.0, before: ArrayLike = 0.0, after: ArrayLike = 1.0) -> None:
        self._time = checks.number("time", time)
        self._duration = checks.positive("duration", duration)
        self._before = numbers("before", before)
        after = numbers("after", after)
        self.sizes = sizes_of("y", self._before, after)
        self._rise = after - self._before

    def output(self, t: float) -> Any:
        s = (t - self._time) / self._duration
        if s > 1:
            progress = 1.0
        elif s > 0:
            progress = s * s * (3 - 2 * s)
        else:
            progress = 0.0
        return self._before + self._rise * progress


class Ramp(BuiltIn):
    """A signal that moves at a constant rate: y = before + slope clip(t - time, 0, duration).

    Give `slope` alone for a ramp with no end, or any two of `slope`, `duration` and `after`.

    Parameters
    ----------
    slope
        The rate, in the unit of y per second. A list makes y a vector.
    time
        When it starts, in seconds.
    before, after
        The first and the last value of y. A list makes y a vector.
    duration
        How long it moves, in seconds.

    Examples
    --------
    >>> from pycosim.blocks import Ramp
    >>> Ramp(slope=2, time=1).output(4.0), Ramp(after=5, duration=10).output(20.0)
    (6.0, 5.0)
    """

    outputs = ("y",)
    __changes_during_run__ = True
    __other_forms__ = {
        "height": "after = before + height",
        "offset": "before",
        "initialoutput": "before",
        "starttime": "time",
    }

    def __init__(
        self,
        slope: ArrayLike | None = None,
        time: float = 0.0,
        before: ArrayLike = 0.0,
        after: ArrayLike | None = None,
        duration: float | None = None,
    ) -> None:
        self._time = checks.number("time", time)
        self._before = numbers("before", before)
        rate = None if slope is None else numbers("slope", slope)
        last = None if after is None else numbers("after", after)
        length = np.inf if duration is None else checks.positive("duration", duration)
        self.sizes = sizes_of("y", self._before, rate, last)
        if rate is None and last is not None and duration is not None:
            rate = (last - self._before) / length
        elif rate is None or (last is not None and duration is not None):
            raise InputError("A Ramp needs slope alone, or two of slope, duration and after.")
        elif last is None:
            last = self._before + (np.where(rate < 0, -np.inf, np.inf) if duration is None else rate * length)
        elif np.any((last != self._before) & (np.sign(rate) != np.sign(last - self._before))):
            raise InputError("With this slope the ramp never gets from before to after. Check its sign.", ("slope",))
        self._slope = rate
        # The ends are held as values, so that the ramp stops exactly on them.
        self._low = np.minimum(self._before, last).tolist()
        self._high = np.maximum(self._before, last).tolist()

    def output(self, t: float) -> Any:
        y = self._before + self._slope * max(t - self._time, 0.0)
        return np.clip(y, self._low, self._high) if self.sizes else min(max(y, self._low), self._high)


class Noise(BuiltIn):
    """Gaussian noise, drawn anew at each of the block's instants.

    Parameters
    ----------
    std, mean
        The standard deviation and the mean, in the unit of y. A list makes y a vector.

    Notes
    -----
    The numbers depend only on the run's seed and the block's name.
    """

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, std: ArrayLike, mean: ArrayLike = 0.0) -> None:
        self._std = numbers("std", std, least=0)
        self._mean = numbers("mean", mean)
        self.sizes = sizes_of("y", self._std, self._mean)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._rng = rng
        self.update(0.0)

    def output(self, t: float) -> Any:
        return self._value

    def update(self, t: float) -> None:
        self._value = self._rng.normal(self._mean, self._std)


class PRBS(BuiltIn):
    """A pseudo-random binary sequence of maximum length, with a new bit at each of the block's instants.

    Parameters
    ----------
    low, high
        The two values of y.
    bits
        The length of the shift register, from 2 to 24. The sequence repeats after 2^bits - 1 instants.
    random_amplitude
        Whether each bit's distance from the middle is multiplied by a uniform random number. That also excites a
        plant's nonlinearity (Wigren, 2010).
    """

    outputs = ("y",)

    __state_rests_on__ = ("bits",)

    def __init__(self, low: float = -1.0, high: float = 1.0, bits: int = 10, random_amplitude: bool = False) -> None:
        self._low = checks.number("low", low)
        self._high = checks.number("high", high)
        self._bits = checks.whole("bits", bits, least=2)
        self._random_amplitude = checks.flag("random_amplitude", random_amplitude)
        if self._bits > _MOST_BITS:
            raise InputError(f"bits is {bits}, but must be at most {_MOST_BITS}.", ("bits",))

    def reset(self, period: float, rng: np.random.Generator) -> None:
        from scipy.signal import max_len_seq

        self._rng = rng
        self._sequence, _ = max_len_seq(self._bits)
        self._position = int(rng.integers(len(self._sequence)))
        self.update(0.0)

    def output(self, t: float) -> float:
        return self._value

    def update(self, t: float) -> None:
        self._position = (self._position + 1) % len(self._sequence)
        deviation = self._sequence[self._position] - 0.5
        if self._random_amplitude:
            deviation *= self._rng.uniform()
        self._value = float((self._low + self._high) / 2 + (self._high - self._low) * deviation)
