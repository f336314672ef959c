"""Reads the margins off a measured frequency response."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pycosim.master.margins.spectrum import Spectrum
from pycosim.results.margins import LoopFigures

_USABLE_ERROR = 0.05  # of L, where a crossover still counts
_SHOWN_ERROR = 3e-3  # of L, where the response is handed on; or so many times the disagreement:
_SHOWN_DISAGREEMENTS = 3
_LARGEST_STATIC_GAIN = 1e3  # above it, L(0) is taken for an integrator's, which has no sign
_POINTS_IN_A_DECADE = 60
_POINTS_IN_A_RADIAN = 12
_MOST_POINTS = 2000


class _Crossover(NamedTuple):
    frequency: float
    margin: float


_NONE = _Crossover(math.nan, math.inf)


def figures_of(spectrum: Spectrum) -> LoopFigures:
    """Of several crossovers, each margin is that nearest to instability, as in python-control."""
    usable = spectrum.trusted(_USABLE_ERROR)
    phases = _gain_crossovers(spectrum, usable)
    phase = min(phases, key=lambda each: abs(each.margin), default=_NONE)
    gain = min(_phase_crossovers(spectrum, usable), key=lambda each: abs(math.log(each.margin)), default=_NONE)
    beyond = np.abs(spectrum.loop[usable.stop :])
    is_bound = gain is _NONE and len(beyond) > 0
    never_falls_off = not len(beyond) and abs(spectrum.loop[-1]) >= 1  # then one more sample of delay is too much
    delays = [math.radians(each.margin % 360) / each.frequency for each in phases]
    return LoopFigures(
        gain=1 / float(beyond.max()) if is_bound else gain.margin,
        phase=phase.margin,
        delay=0.0 if never_falls_off else min(delays, default=math.inf),
        peak_sensitivity=float(np.abs(spectrum.sensitivity[: usable.stop]).max()),
        gain_crossover=phase.frequency,
        phase_crossover=gain.frequency,
        gain_is_bound=is_bound,
    )


def _between(spectrum: Spectrum, index: int, share: float) -> tuple[float, complex]:
    """The frequency and L between two points, along straight lines in a Bode plot."""
    frequency, next_frequency = spectrum.frequencies[index : index + 2]
    value, next_value = spectrum.loop[index : index + 2]
    return float(frequency * (next_frequency / frequency) ** share), complex(value * (next_value / value) ** share)


def _zeros(values: np.ndarray, errors: np.ndarray) -> list[tuple[int, float]]:
    """Where the values change sign by more than their errors: an index, and the share of the way to the next."""
    clear = np.flatnonzero(np.abs(values) > errors)
    zeros = []
    for number in np.flatnonzero(np.diff(np.sign(values[clear]))):
        start = clear[number]
        changes = np.flatnonzero(np.diff(values[start : clear[number + 1] + 1] > 0))
        index = start + changes[len(changes) // 2]
        zeros.append((int(index), float(values[index] / (values[index] - values[index + 1]))))
    return zeros


def _gain_crossovers(spectrum: Spectrum, usable: slice) -> list[_Crossover]:
    crossovers = []
    with np.errstate(divide="ignore"):
        levels = np.log(np.abs(spectrum.loop[usable]))
    for index, share in _zeros(levels, np.zeros(len(levels))):
        frequency, value = _between(spectrum, usable.start + index, share)
        crossovers.append(_Crossover(frequency, math.degrees(np.angle(-value))))
    return crossovers


def _phase_crossovers(spectrum: Spectrum, usable: slice) -> list[_Crossover]:
    """L is real at both ends of the axis, so these count if it is negative there."""
    loop = spectrum.loop
    inner = slice(usable.start, min(usable.stop, len(loop) - 1))
    points = [
        _between(spectrum, inner.start + index, share)
        for index, share in _zeros(np.sin(np.angle(loop[inner])), 2 * spectrum.error[inner])
    ]
    for end in (0, -1):
        if spectrum.error[end] < _USABLE_ERROR and abs(loop[end]) < _LARGEST_STATIC_GAIN:
            points.append((float(spectrum.frequencies[end]), complex(loop[end])))
    return [_Crossover(frequency, 1 / abs(value)) for frequency, value in points if value.real < 0]


def thinned_response(spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """The well-known part of the response, with points spread evenly over the decades and over the phase."""
    shown = spectrum.trusted(max(_SHOWN_ERROR, _SHOWN_DISAGREEMENTS * spectrum.disagreement))
    frequencies = spectrum.frequencies[shown]
    loop = spectrum.loop[shown]
    turns = np.abs(np.diff(np.unwrap(np.angle(loop))))
    lengths = _POINTS_IN_A_DECADE * np.diff(np.log10(frequencies)) + _POINTS_IN_A_RADIAN * turns
    path = np.concatenate([[0], np.cumsum(lengths)])
    marks = np.linspace(0, path[-1], min(int(path[-1]) + 2, _MOST_POINTS))
    chosen = np.unique(np.minimum(path.searchsorted(marks), len(path) - 1))
    return frequencies[chosen], loop[chosen]
