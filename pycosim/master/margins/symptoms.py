"""Signs in a loop's signals that its margins may mean little."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pycosim.master.margins.loop import Beat, source_of
from pycosim.master.margins.probe import History, LoopProbe, Trial
from pycosim.master.signals import Signal

# Shares of a signal's scale, which is the range that it has had.
_AT_REST = 0.03
_LEAST_SCALE = 0.01  # as a share of its value
_DUST = 1e-12
_RUNAWAY = 1e3

_FEWEST_ROWS = 64  # for any statistics
_NOISE_BAND = 4  # standard deviations
_RECENT = 0.1  # the share of the history in which a limit still counts
_FEWEST_CHANGES = 8  # of a held signal, to be sure of its beat


class Movement(NamedTuple):
    link: Signal
    amount: float

    def __str__(self) -> str:
        return f"{self.link} moves by {self.amount:.3g} {self.link.unit}".rstrip()


class OnLimit(NamedTuple):
    output: Signal
    limit: float
    share: float  # of the rows
    is_now: bool  # in the last row


def scales_of(probe: LoopProbe, history: History) -> np.ndarray:
    """Links with the same unit share the largest, since one that was kept still has no range of its own."""
    own = np.maximum(history.high - history.low, _LEAST_SCALE * np.abs(history.latest[-1]))
    units = np.array([link.unit or f"none {number}" for number, link in enumerate(probe.watched)])
    return np.array([own[units == unit].max() for unit in units])


def noise_in(rows: np.ndarray) -> np.ndarray:
    """Each column's standard deviation from one sample to the next, to which smooth movements add little."""
    if len(rows) < _FEWEST_ROWS:
        return np.zeros(rows.shape[1])
    return 1.5 * np.median(np.abs(np.diff(rows, 2, axis=0)), axis=0) / math.sqrt(6)


def _largest(probe: LoopProbe, amounts: np.ndarray, allowed: np.ndarray) -> Movement | None:
    excess = amounts / np.maximum(allowed, _DUST)
    worst = int(excess.argmax())
    return Movement(probe.watched[worst], float(amounts[worst])) if excess[worst] > 1 else None


def transient_in(probe: LoopProbe, history: History, baseline: Trial) -> Movement | None:
    """How far the undisturbed loop moves on, if that is more than it fluctuates by in the end."""
    rows = np.vstack([history.latest[-1], baseline.rows])
    late = rows[len(rows) // 2 :]
    amounts = np.abs(rows - late[-len(late) // 2 :].mean(axis=0)).max(axis=0)
    noise = np.maximum(noise_in(late), noise_in(history.latest[-len(late) :]))
    scales = scales_of(probe, history)
    noise_share = (noise / np.maximum(scales, _DUST)).max()  # A source of noise that is held moves all of the loop.
    wandering = 2 * np.ptp(late, axis=0) if is_noisy(rows) else 0
    return _largest(probe, amounts, (_AT_REST + _NOISE_BAND * noise_share) * scales + wandering)


def swing_in(probe: LoopProbe, history: History, baseline: Trial) -> Movement | None:
    """An oscillation of the undisturbed loop that is no weaker at the end than in the middle."""
    half = baseline.rows[len(baseline.rows) // 2 :]
    if len(half) < _FEWEST_ROWS:
        return None
    third, last = (np.ptp(part, axis=0) for part in np.array_split(half, 2))
    travel = np.abs(np.diff(half, axis=0)).sum(axis=0)
    keeps_swinging = (last > 0.9 * third) & (travel > 3 * last)
    return _largest(probe, np.where(keeps_swinging, last, 0), _AT_REST * scales_of(probe, history))


def is_noisy(rows: np.ndarray) -> bool:
    """Whether a signal changes at most samples, and with its power spread over many frequencies."""
    changes = np.diff(rows[len(rows) // 2 :], axis=0)
    changes = changes[:, changes.any(axis=0)]
    for column in changes.T if len(changes) >= _FEWEST_ROWS else ():
        power = np.abs(np.fft.rfft(column / np.abs(column).max() * np.hanning(len(column)))) ** 2
        strongest = np.sort(power)[::-1].cumsum()
        if strongest.searchsorted(strongest[-1] / 2) > len(power) / 10 and np.count_nonzero(column) > len(column) / 4:
            return True
    return False


def has_run_away(probe: LoopProbe, history: History, baseline: Trial) -> bool:
    if not len(baseline.rows):
        return False
    scales = np.maximum(scales_of(probe, history), np.abs(baseline.rows[0]))
    return bool((np.abs(baseline.rows[-_FEWEST_ROWS:]).max(axis=0) > _RUNAWAY * np.where(scales, scales, np.inf)).any())


def recent_rows(history: History) -> np.ndarray:
    return history.latest[-max(int(_RECENT * history.steps), 1) :]


def limits_met(probe: LoopProbe, rows: np.ndarray) -> list[OnLimit]:
    """The outputs that have the value of their block's `u_min` or `u_max` in some of the rows."""
    found = {}
    for link, values in zip(probe.watched, rows.T):
        output = source_of(link)
        block = probe.blocks.get(output.component)
        for bound in _bounds_of(block):
            scale = link.scale
            is_on = values == (bound * scale.factor + scale.offset if scale else bound)
            if is_on.any():
                found[output] = OnLimit(output, bound, float(is_on.mean()), bool(is_on[-1]))
    return list(found.values())


def noise_meets_a_limit(probe: LoopProbe, baseline: Trial) -> bool:
    """Then no size and no length of a response will do."""
    return bool(limits_met(probe, baseline.rows[len(baseline.rows) // 2 :])) and is_noisy(baseline.rows)


def _bounds_of(block: object) -> list[float]:
    bounds: list[float] = []
    for name in ("u_min", "u_max"):
        given: Any = getattr(block, name, None)
        values = np.ravel(list(given.values()) if isinstance(given, dict) else given)
        if values.dtype.kind in "if":
            bounds += values.tolist()
    return bounds


def hidden_beats(probe: LoopProbe, responses: np.ndarray, onset: int) -> dict[str, Beat]:
    """The links that respond only at every so many samples, because an FMU or a block samples by its own clock."""
    beats = {}
    for link, response in zip(probe.watched, responses.T):
        changes = np.flatnonzero(np.diff(response[1:])) + 2
        every = int(np.gcd.reduce(np.diff(changes))) if len(changes) >= _FEWEST_CHANGES else 1
        if every > 1:
            beat = probe.beat_among_samples(every, onset + int(changes[0]))
            if beat.every > probe.loop.beat_of(link).every:
                beats[str(link)] = beat
    return beats
