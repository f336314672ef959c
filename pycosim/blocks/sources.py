"""Signals that depend on time alone. A list as a value makes the output `y` a vector."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import numbers, reached, sizes_of
from pycosim.support import checks
from pycosim.support.errors import InputError


class Steps(BuiltIn):
    """y = values[i] from times[i] on, and values[0] before that."""

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, times: Sequence[float], values: Sequence[ArrayLike]) -> None:
        self._times = np.ravel(numbers("times", times, infinite=True)).tolist()
        if not isinstance(values, Sequence | np.ndarray) or len(values) != len(self._times) or not self._times:
            raise InputError("times and values must be lists of one length.", ("values",))
        if any(later <= earlier for earlier, later in zip(self._times, self._times[1:])):
            raise InputError("times must increase.", ("times",))
        self._values = [numbers("values", value) for value in values]
        self.sizes = sizes_of("y", *self._values)
        if self.sizes:
            self._values = [np.zeros(self.sizes["y"]) + value for value in self._values]  # type: ignore[arg-type]

    def output(self, t: float) -> Any:
        return self._values[bisect.bisect_right(self._times, reached(t), 1) - 1]


class Step(Steps):
    """y = `before` until `time`, and `after` from then on."""

    def __init__(self, time: float = 0.0, before: ArrayLike = 0.0, after: ArrayLike = 1.0) -> None:
        super().__init__([-np.inf, checks.number("time", time)], [numbers("before", before), numbers("after", after)])


class Constant(BuiltIn):
    """y = value"""

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, value: ArrayLike | bool | str) -> None:
        self._value = value if isinstance(value, bool | str) else numbers("value", value)
        self.sizes = sizes_of("y", self._value)

    def output(self, t: float) -> Any:
        return self._value


class SmoothStep(BuiltIn):
    """y goes from `before` to `after` as 3 s² - 2 s³, while s = (t - time) / duration goes from 0 to 1."""

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, duration: float, time: float = 0.0, before: ArrayLike = 0.0, after: ArrayLike = 1.0) -> None:
        self._time, self._duration = checks.number("time", time), checks.positive("duration", duration)
        self._before, after = numbers("before", before), numbers("after", after)
        self.sizes = sizes_of("y", self._before, after)
        self._rise = after - self._before

    def output(self, t: float) -> Any:
        share = (t - self._time) / self._duration
        share = 1.0 if share > 1 else share if share > 0 else 0.0
        return self._before + self._rise * (share * share * (3 - 2 * share))


class Noise(BuiltIn):
    """Gaussian noise of standard deviation `std` around `mean`, new at each of the block's instants."""

    outputs = ("y",)
    __changes_during_run__ = True

    def __init__(self, std: ArrayLike, mean: ArrayLike = 0.0) -> None:
        self._std, self._mean = numbers("std", std, least=0), numbers("mean", mean)
        self.sizes = sizes_of("y", self._std, self._mean)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._rng = rng
        self.update(0.0)

    def output(self, t: float) -> Any:
        return self._value

    def update(self, t: float) -> None:
        self._value = self._rng.normal(self._mean, self._std)


class PRBS(BuiltIn):
    """A maximum-length binary sequence of `bits` bits between `low` and `high`, a bit for each instant.

    With `random_amplitude`, each bit's distance from the middle is multiplied by a uniform random
    number, which also excites a plant's nonlinearity (Wigren, 2010).
    """

    outputs = ("y",)

    __state_rests_on__ = ("bits",)

    def __init__(self, low: float = -1.0, high: float = 1.0, bits: int = 10, random_amplitude: bool = False) -> None:
        self._low, self._high = checks.number("low", low), checks.number("high", high)
        self._bits, self._random_amplitude = (
            checks.whole("bits", bits, least=2),
            checks.flag("random_amplitude", random_amplitude),
        )
        if self._bits > 24:
            raise InputError(f"bits is {bits}, but must be at most 24.", ("bits",))

    def reset(self, period: float, rng: np.random.Generator) -> None:
        from scipy.signal import max_len_seq

        self._rng, self._sequence = rng, max_len_seq(self._bits)[0]
        self._position = int(rng.integers(len(self._sequence)))
        self.update(0.0)

    def output(self, t: float) -> float:
        return self._value

    def update(self, t: float) -> None:
        self._position = (self._position + 1) % len(self._sequence)
        swing = (self._sequence[self._position] - 0.5) * (self._rng.uniform() if self._random_amplitude else 1.0)
        self._value = float((self._low + self._high) / 2 + (self._high - self._low) * swing)
