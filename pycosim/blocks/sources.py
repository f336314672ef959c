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
    """A source whose output `y` jumps to given values at given times.

    The output is `values[i]` from `times[i]` on. Before the first time it is `values[0]`.

    Parameters
    ----------
    times : array_like, in s
        The times of the jumps, in increasing order.
    values : array_like, in the unit of y
        A value for each time. If one of them is itself a list, y is a vector.

    Raises
    ------
    InputError
        If the two lists differ in length or are empty, or the times do not increase.

    Notes
    -----
    A jump between two of the block's instants appears at the later one.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> setpoint = system.add("setpoint", pycosim.blocks.Steps(times=[0, 10, 20], values=[1, 3, 2]))
    >>> system.run(stop=25, step=5)["setpoint.y"].tolist()
    [1.0, 1.0, 3.0, 3.0, 2.0, 2.0]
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
    """A source whose output `y` jumps once, from one value to another.

    Parameters
    ----------
    time : float, in s, default 0
        The time of the jump.
    before : float or array_like, in the unit of y, default 0
        The value before that time. A list makes y a vector.
    after : float or array_like, in the unit of y, default 1
        The value from that time on. A list makes y a vector.

    Raises
    ------
    InputError
        If a value is not a finite number, or `before` and `after` are lists of different lengths.

    Notes
    -----
    With the default `time`, a run from 0 starts at `after` and shows no jump. A jump between two of the block's
    instants appears at the later one.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> step = system.add("step", pycosim.blocks.Step(time=2, after=5))
    >>> system.run(stop=3, step=1)["step.y"].tolist()
    [0.0, 0.0, 5.0, 5.0]
    """

    def __init__(self, time: float = 0.0, before: ArrayLike = 0.0, after: ArrayLike = 1.0) -> None:
        super().__init__([-np.inf, checks.number("time", time)], [numbers("before", before), numbers("after", after)])


class Constant(BuiltIn):
    """A source whose output `y` never changes.

    Parameters
    ----------
    value : float, array_like, bool or str, in the unit of y
        The value of y. A list of numbers makes y a vector.

    Raises
    ------
    InputError
        If `value` is none of these, or a number is not finite.

    Notes
    -----
    `value` can be assigned during a run, which makes the block a setpoint that is changed by hand.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> levels = system.add("levels", pycosim.blocks.Constant([0.2, 0.1]))
    >>> system.run(stop=1, step=1)["levels.y"].tolist()
    [[0.2, 0.1], [0.2, 0.1]]
    """

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, value: ArrayLike | bool | str) -> None:
        self._value = value if isinstance(value, bool | str) else numbers("value", value)
        self.sizes = sizes_of("y", self._value)

    def output(self, t: float) -> Any:
        return self._value


class SmoothStep(BuiltIn):
    """A source whose output `y` moves from one value to another with no jump in its slope.

    It serves as a setpoint that a plant can follow without a kick::

        s = clip((t - time) / duration, 0, 1)
        y = before + (after - before) (3 s² - 2 s³)

    Parameters
    ----------
    duration : float, in s
        How long the move takes.
    time : float, in s, default 0
        When the move starts.
    before : float or array_like, in the unit of y, default 0
        The value before the move. A list makes y a vector.
    after : float or array_like, in the unit of y, default 1
        The value after the move. A list makes y a vector.

    Raises
    ------
    InputError
        If `duration` is not above zero, or `before` and `after` are lists of different lengths.

    Notes
    -----
    Halfway through the move, the slope is 1.5 times that of a `Ramp` of the same duration.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> setpoint = system.add("setpoint", pycosim.blocks.SmoothStep(duration=4, after=8))
    >>> system.run(stop=5, step=1)["setpoint.y"].tolist()
    [0.0, 1.25, 4.0, 6.75, 8.0, 8.0]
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
    """A source whose output `y` moves at a constant rate.

    Give `slope` alone for a ramp with no end, or any two of `slope`, `duration` and `after`::

        y = before + slope clip(t - time, 0, duration)

    Parameters
    ----------
    slope : float or array_like, in the unit of y per s, optional
        The rate. A list makes y a vector.
    time : float, in s, default 0
        When the ramp starts.
    before : float or array_like, in the unit of y, default 0
        The value before the ramp. A list makes y a vector.
    after : float or array_like, in the unit of y, optional
        The value at which the ramp ends. A list makes y a vector.
    duration : float, in s, optional
        How long the ramp lasts.

    Raises
    ------
    InputError
        If another choice of `slope`, `duration` and `after` is given, or the slope leads away from `after`.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> ramp = system.add("ramp", pycosim.blocks.Ramp(slope=2, time=1, after=5))
    >>> system.run(stop=5, step=1)["ramp.y"].tolist()
    [0.0, 0.0, 2.0, 4.0, 5.0, 5.0]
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
    """A source whose output `y` is Gaussian noise, drawn anew at each of the block's instants.

    The numbers depend only on the run's seed and the block's name, so a run can be repeated.

    Parameters
    ----------
    std : float or array_like, in the unit of y
        The standard deviation of each sample. A list makes y a vector of independent elements.
    mean : float or array_like, in the unit of y, default 0
        The mean. A list makes y a vector.

    Raises
    ------
    InputError
        If `std` is negative, or `std` and `mean` are lists of different lengths.

    See Also
    --------
    Sensor : Adds noise to a signal.

    Notes
    -----
    `std` is not scaled by the period. With a shorter period, a slow plant averages more samples and is disturbed less.
    Give the block a period of its own if the disturbance is to stay the same when the step changes.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> noise = system.add("noise", pycosim.blocks.Noise(std=0.5, mean=2))
    >>> y = system.run(stop=10_000, step=1, seed=1)["noise.y"]
    >>> print(f"mean {y.mean():.1f}, standard deviation {y.std():.1f}")
    mean 2.0, standard deviation 0.5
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
    """A source whose output `y` is a pseudo-random binary sequence, to excite a plant for identification.

    The sequence is of maximum length, and moves on by one bit at each of the block's instants. The run's seed and the
    block's name decide where in the sequence it starts.

    Parameters
    ----------
    low : float, in the unit of y, default -1
        The output for a bit of 0.
    high : float, in the unit of y, default 1
        The output for a bit of 1.
    bits : int, default 10
        The length of the shift register, from 2 to 24. The sequence repeats after 2^bits - 1 instants.
    random_amplitude : bool, default False
        Whether each bit's distance from the middle of `low` and `high` is multiplied by a uniform random number between
        0 and 1. That also excites a plant's nonlinearity (Wigren, 2010).

    Raises
    ------
    InputError
        If `bits` is out of range.

    Notes
    -----
    A bit lasts for one period, and the longest pulse for `bits` periods. For a slow plant, give the block a period that
    is longer than the step.

    Examples
    --------
    One whole sequence of 15 bits, each of which lasts 10 s, has eight high and seven low ones:

    >>> import pycosim
    >>> system = pycosim.System()
    >>> pump = system.add("pump", pycosim.blocks.PRBS(low=2, high=4, bits=4), period=10)
    >>> y = system.run(stop=140, step=1)["pump.y"][::10].tolist()
    >>> y.count(4), y.count(2)
    (8, 7)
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
