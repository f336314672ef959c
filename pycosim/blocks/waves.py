"""Oscillating sources. A list as an amplitude, a phase or an offset makes the output `y` a vector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import just_after, numbers, sizes_of
from pycosim.support import checks
from pycosim.support.errors import InputError

_NYQUIST_TOLERANCE = 1e-9  # relative


class _Wave(BuiltIn):
    """A sine around an offset, from a given time on. It warns if it is sampled too seldom."""

    outputs = ("y",)
    __changes_during_run__ = True
    _highest_hz: float
    _period = 0.0

    def _shape(self, amplitude: ArrayLike, phase: ArrayLike, offset: ArrayLike, time: float) -> None:
        self._amplitude = numbers("amplitude", amplitude)
        self._phase = numbers("phase", phase)
        self._offset = numbers("offset", offset)
        self._time = checks.number("time", time)
        self.sizes = sizes_of("y", self._amplitude, self._phase, self._offset)
        if self.sizes:
            self._offset = np.zeros(self.sizes["y"]) + self._offset  # type: ignore[arg-type]

    def _at_angle(self, angle: float) -> Any:
        sine = np.sin if self.sizes else math.sin
        return self._offset + self._amplitude * sine(angle + self._phase)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period

    def summary(self) -> dict[str, Any]:
        if 2 * self._highest_hz * self._period < 1 - _NYQUIST_TOLERANCE:
            return {}
        warning = (
            f"Its samples, {self._period:g} s apart, cannot show {self._highest_hz:g} Hz, and look like a slower wave. "
            f"Make the step and its period well below {0.5 / self._highest_hz:g} s."
        )
        return {"warnings": [warning]}


class Sine(_Wave):
    """A source whose output `y` is a sine wave.

    Before `time` the output is the offset. From then on, with the angular frequency ω::

        y = offset + amplitude sin(ω (t - time) + phase)

    Parameters
    ----------
    amplitude : float or array_like, in the unit of y, default 1
        The distance from the offset to a peak. A list makes y a vector.
    frequency_hz : float, in Hz, optional
        The frequency, ω / 2π. Give either this or `frequency_rad_s`. Assigning one later replaces the other.
    frequency_rad_s : float, in rad/s, optional
        The angular frequency ω.
    phase : float or array_like, in rad, default 0
        The angle at `time`. A list makes y a vector.
    offset : float or array_like, in the unit of y, default 0
        The value around which the wave swings. A list makes y a vector.
    time : float, in s, default 0
        When the wave starts.

    Raises
    ------
    InputError
        Unless exactly one of the two frequencies is given, and is above zero.

    Notes
    -----
    The run warns if the block has no more than two samples to a cycle, since those look like a slower wave.

    The output depends on the time alone, so it jumps if the frequency is changed during a run.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> wave = system.add("wave", pycosim.blocks.Sine(amplitude=2, frequency_hz=0.25, offset=1))
    >>> system.run(stop=4, step=1)["wave.y"].round(3).tolist()
    [1.0, 3.0, 1.0, -1.0, 1.0]
    """

    __alternatives__ = (("frequency_hz", "frequency_rad_s"),)
    __other_forms__ = {
        **dict.fromkeys(("frequency", "f", "freq"), "frequency_hz or frequency_rad_s"),
        **dict.fromkeys(("omega", "w"), "frequency_rad_s"),
        "freqhz": "frequency_hz",
        "period": "frequency_hz = 1 / period",
        "bias": "offset",
        "starttime": "time",
    }

    def __init__(
        self,
        amplitude: ArrayLike = 1.0,
        *,
        frequency_hz: float | None = None,
        frequency_rad_s: float | None = None,
        phase: ArrayLike = 0.0,
        offset: ArrayLike = 0.0,
        time: float = 0.0,
    ) -> None:
        if (frequency_hz is None) == (frequency_rad_s is None):
            raise InputError("A Sine needs exactly one of frequency_hz and frequency_rad_s.")
        if frequency_hz is None:
            self._omega = checks.positive("frequency_rad_s", frequency_rad_s)
        else:
            self._omega = math.tau * checks.positive("frequency_hz", frequency_hz)
        self._highest_hz = self._omega / math.tau
        self._shape(amplitude, phase, offset, time)

    def output(self, t: float) -> Any:
        if just_after(t) < self._time:
            return self._offset
        return self._at_angle(self._omega * (t - self._time))


class Chirp(_Wave):
    """A source whose output `y` is a sine wave that sweeps from one frequency to another.

    It excites a plant over a range of frequencies in one run. Before and after the sweep, the output is the offset.
    During it, with s = (t - time) / duration::

        y = offset + amplitude sin(2π ∫ f dt + phase)
        f = start_hz + (stop_hz - start_hz) s        if the method is "linear"
        f = start_hz (stop_hz / start_hz)^s          if it is "logarithmic"

    Parameters
    ----------
    start_hz : float, in Hz
        The frequency at the start of the sweep.
    stop_hz : float, in Hz
        The frequency at its end, which may also be the lower one.
    duration : float, in s
        How long the sweep takes.
    amplitude : float or array_like, in the unit of y, default 1
        The distance from the offset to a peak. A list makes y a vector.
    offset : float or array_like, in the unit of y, default 0
        The value around which the wave swings. A list makes y a vector.
    phase : float or array_like, in rad, default 0
        The angle at `time`. A list makes y a vector.
    time : float, in s, default 0
        When the sweep starts.
    method : {"linear", "logarithmic"}, default "linear"
        How the frequency moves. A logarithmic sweep spends the same time on each decade.

    Raises
    ------
    InputError
        If `duration` is not above zero, or a frequency is negative, or is zero in a logarithmic sweep.

    Notes
    -----
    The run warns if the block has no more than two samples to a cycle at the highest frequency.

    Examples
    --------
    The peaks come closer as the frequency rises:

    >>> import pycosim
    >>> from scipy.signal import find_peaks
    >>> system = pycosim.System()
    >>> sweep = system.add("sweep", pycosim.blocks.Chirp(start_hz=0, stop_hz=1, duration=8))
    >>> result = system.run(stop=8, step=0.1)
    >>> peaks, _ = find_peaks(result["sweep.y"])
    >>> result.time[peaks].round(1).tolist()
    [2.0, 4.5, 6.0, 7.2]
    """

    __other_forms__ = {
        **dict.fromkeys(("f0", "fmin", "wmin", "initialfrequency"), "start_hz, in Hz"),
        **dict.fromkeys(("f1", "fmax", "wmax", "targetfrequency", "endhz"), "stop_hz, in Hz"),
        **dict.fromkeys(("t1", "targettime"), "duration"),
        "starttime": "time",
    }

    def __init__(
        self,
        start_hz: float,
        stop_hz: float,
        duration: float,
        amplitude: ArrayLike = 1.0,
        offset: ArrayLike = 0.0,
        phase: ArrayLike = 0.0,
        time: float = 0.0,
        method: str = "linear",
    ) -> None:
        self._start_hz = checks.number("start_hz", start_hz, least=0)
        self._stop_hz = checks.number("stop_hz", stop_hz, least=0)
        self._duration = checks.positive("duration", duration)
        self._growth = 0.0  # of the frequency's logarithm, in 1/s
        if checks.choice("method", method, ("linear", "logarithmic")) == "logarithmic":
            ratio = checks.positive("stop_hz", stop_hz) / checks.positive("start_hz", start_hz)
            self._growth = math.log(ratio) / self._duration
        self._highest_hz = max(self._start_hz, self._stop_hz)
        self._shape(amplitude, phase, offset, time)

    def output(self, t: float) -> Any:
        if just_after(t) < self._time or t > just_after(self._time + self._duration):
            return self._offset
        elapsed = t - self._time
        if self._growth:
            cycles = self._start_hz * math.expm1(self._growth * elapsed) / self._growth
        else:
            cycles = elapsed * (self._start_hz + (self._stop_hz - self._start_hz) * elapsed / (2 * self._duration))
        return self._at_angle(math.tau * cycles)
