"""From a closed loop's step response to the frequency response of the open loop.

With u = d - L u, a step in d gives the step responses of the sensitivity S = 1 / (1 + L) and of T = 1 - S. Both die
away if the closed loop is stable, whatever the plant is. Their Fourier transform gives L = T / S.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

_OVERSAMPLING = 8  # frequencies for each one that the response's length resolves
_LONGEST_OVERSAMPLED = 2**19
_BLOCK = 4 * _OVERSAMPLING  # frequencies over which an error is taken at its largest, since noise is zero at some
_NEAR_CORE = 0.02  # and above this one where a resonance may still decide the gain margin
_CORE = 0.3  # |S T| is above this share of its peak at the frequencies that decide the margins

# Shares of the step response's peak.
_SETTLED = 5e-3  # what it may still move by in the second half
_LARGEST_TAIL = 0.05  # what it may be predicted to move by afterwards
_FAINT_TAIL = 1e-6  # whose course need not be known
_NEGLIGIBLE = 1e-7
_RINGING_GROWTH = 1.1  # from the third quarter to the last
_PLAIN_RATIO = 0.7  # A tail that changes by this factor, or by its inverse, shows its own pole.
_SAME_RATE = 0.15  # the relative difference between two estimates of that pole


class _Tail(NamedTuple):
    """The exponential through the means of three equal parts of a response's second half."""

    length: int  # of a part, in samples
    last_change: float  # from the second mean to the third
    ratio: float  # of that change to the one before

    @staticmethod
    def of(response: np.ndarray) -> _Tail:
        length = len(response) // 6
        first, second = np.diff(response[-3 * length :].reshape(3, length).mean(axis=1))
        return _Tail(length, second, second / first if first else 0.0)

    @property
    def decays(self) -> bool:
        return 0 < self.ratio < 1


def has_settled(response: np.ndarray) -> bool:
    """Whether T's step response has died away, but for a small tail that is not growing."""
    peak = np.abs(response).max()
    half = response[len(response) // 2 :]
    if not peak or np.ptp(half) > _SETTLED * peak:
        return False
    if np.ptp(half) < _NEGLIGIBLE * peak:
        return True
    third, last = np.array_split(half, 2)
    tail = _Tail.of(response)
    if tail.ratio >= 1 or np.ptp(last) > _RINGING_GROWTH * np.ptp(third):
        return False
    return not tail.decays or abs(tail.last_change) * tail.ratio / (1 - tail.ratio) < _LARGEST_TAIL * peak


def is_creeping(response: np.ndarray) -> bool:
    """Whether its second half is smooth and turns at most once or twice, as that of a slow loop does."""
    half = response[len(response) // 2 :]
    return bool(0 < np.abs(np.diff(half)).sum() < 3 * np.ptp(half))


def tail_ratio(response: np.ndarray) -> float:
    """By what factor the response's slope changes over a sixth of its length, near the end."""
    return _Tail.of(response).ratio


def has_exponential_tail(response: np.ndarray) -> bool:
    """Any slow movement looks like an exponential at first. A true one keeps its rate while it changes severalfold."""
    tails = _Tail.of(response), _Tail.of(response[: 3 * len(response) // 4])
    if min(tail.ratio for tail in tails) <= 0 or _PLAIN_RATIO < tails[0].ratio < 1 / _PLAIN_RATIO:
        return False
    rate, earlier_rate = (np.log(tail.ratio) / tail.length for tail in tails)
    return bool(abs(rate - earlier_rate) < _SAME_RATE * abs(rate))


def has_doubtful_tail(response: np.ndarray) -> bool:
    """Whether a response that has settled may yet be the start of a slow oscillation."""
    is_faint = np.ptp(response[len(response) // 2 :]) < _FAINT_TAIL * np.abs(response).max()
    return not is_faint and is_creeping(response) and not has_exponential_tail(response)


def _transform(response: np.ndarray, size: int) -> np.ndarray:
    """T at the frequencies of an FFT of that size. The end fades into its exponential tail, which goes on for ever."""
    pulse = np.diff(response, prepend=0.0)
    tail = _Tail.of(response)
    count = 3 * tail.length
    fading = np.cos(np.linspace(0, np.pi / 2, count)) ** 2
    pulse[-count:] *= fading
    if not tail.decays:
        return np.fft.rfft(pulse, size)
    pole = tail.ratio ** (1 / tail.length)
    mean_power = (pole ** np.arange(tail.length)).mean()
    amplitude = tail.last_change / (mean_power * tail.ratio * (tail.ratio - 1))
    exponential = amplitude * (1 - 1 / pole) * pole ** np.arange(count + 1)
    pulse[-count:] += (1 - fading) * exponential[:-1]
    angles = np.linspace(0, np.pi, size // 2 + 1)
    beyond = exponential[-1] * np.exp(-1j * angles * len(pulse)) / (1 - pole * np.exp(-1j * angles))
    return np.fft.rfft(pulse, size) + beyond


@dataclass(frozen=True)
class Spectrum:
    """L at evenly spaced frequencies from zero to Nyquist's, with estimates of its relative error."""

    frequencies: np.ndarray  # rad/s
    loop: np.ndarray
    checked_loop: np.ndarray  # from the second measurement
    sensitivity: np.ndarray
    error: np.ndarray
    core: slice  # the frequencies that decide the margins
    disagreement: float  # the largest relative difference there between two measurements
    truncation: float  # how much more than that the whole response and its first three quarters differ, up to Nyquist

    @staticmethod
    def of(response: np.ndarray, check: np.ndarray, period: float) -> Spectrum:
        """`response` and `check` are two measurements of T's step response, with samples `period` seconds apart."""
        wanted = min(_OVERSAMPLING * len(response), max(2 * len(response), _LONGEST_OVERSAMPLED))
        size = 1 << (wanted - 1).bit_length()
        closed = _transform(response, size)
        weight = np.maximum(np.abs(closed * (1 - closed)), np.finfo(float).tiny)  # dL / L is dT over this
        checked = _transform(check, size)
        scatter = np.abs(closed - checked)
        cut = np.abs(closed - _transform(response[: 3 * len(response) // 4], size))
        inside = np.flatnonzero(weight >= _CORE * weight.max())
        near = inside[0] + np.flatnonzero(weight[inside[0] :] >= _NEAR_CORE * weight.max())
        with np.errstate(all="ignore"):
            return Spectrum(
                frequencies=np.linspace(0, np.pi / period, len(closed)),
                loop=closed / (1 - closed),
                checked_loop=checked / (1 - checked),
                sensitivity=1 - closed,
                error=np.minimum(_at_their_largest(scatter + cut) / weight, 1.0),
                core=slice(inside[0], inside[-1] + 1),
                disagreement=float((scatter[inside] / weight[inside]).max()),
                truncation=float(((cut - _at_their_largest(scatter))[near] / weight[near]).max()),
            )

    def swapped(self) -> Spectrum:
        return replace(self, loop=self.checked_loop, checked_loop=self.loop)

    def trusted(self, most_error: float) -> slice:
        """The frequencies above zero, around the core, that are known this well but for narrow notches."""
        is_good = self.error <= most_error
        is_good[self.core] = True
        bad_below = np.flatnonzero(~is_good[: self.core.start])
        first = bad_below[-1] + 1 if len(bad_below) else 1
        return slice(first, np.flatnonzero(is_good)[-1] + 1)


def _at_their_largest(errors: np.ndarray) -> np.ndarray:
    """The first block stays as it is, because errors change by decades within it."""
    count = len(errors)
    blocks = np.pad(errors, (0, -count % _BLOCK), mode="reflect").reshape(-1, _BLOCK)
    largest = np.repeat(blocks.max(axis=1), _BLOCK)[:count]
    largest[-_BLOCK:] = errors[-2 * _BLOCK :].max()
    largest[:_BLOCK] = errors[:_BLOCK]
    return largest
