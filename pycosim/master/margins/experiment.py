"""Measures a loop's step response twice, with steps of one size, for as long as it needs."""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np

from pycosim.master.margins import symptoms
from pycosim.master.margins.probe import History, LoopProbe, Trial
from pycosim.master.margins.spectrum import Spectrum, has_settled

# The second step is smaller, of the other sign, and later. So it differs if the loop is nonlinear or varies in time.
_CHECK_SIZE = -1 / 3
_CHECK_DELAY = 97  # cycles of the loop's sampling; a prime, so that it is no multiple of a hidden period
_MOST_PHASES = 8  # of a slower sampling in the loop, at which the step is tried

# The response's length, in samples.
_FEWEST = 64
_SHORTEST = 1024
_LONGEST_FIRST = 2**15
_LONGEST = 2**21
_PATIENCE = 8  # times the first length, for a response that shows no sign of settling
_LONG_PATIENCE = 512  # for one that does

_UNSTABLE_GROWTH = 1e3  # times the step
_TRUNCATION = 2e-3  # the relative error of L that the response's end may cause
_DECAY = 0.9  # from one doubling of the length to the next
_HIDDEN_GROWTH = 4  # of another link's response, from its first half to its last quarter


class Ending(enum.Enum):
    SETTLED = enum.auto()
    SILENT = enum.auto()  # nothing came back, to either step
    ONE_SIDED = enum.auto()  # nothing came back to one of them
    GROWING = enum.auto()
    RESTLESS = enum.auto()  # it neither grew much nor settled
    FAILED = enum.auto()


@dataclass
class Finding:
    size: float
    ending: Ending
    samples: int
    spectrum: Spectrum | None = None
    failure: str = ""
    spread: float = 0.0  # of the response's second half, if that has not settled


class StepExperiment:
    """Owns the trials for one size. The undisturbed `baseline` is taken from each, and with it most of any noise."""

    def __init__(self, probe: LoopProbe, history: History, baseline: Trial, size: float) -> None:
        self._probe = probe
        self._history = history
        self._baseline = baseline
        self._size = size
        cycle = probe.loop.cycle // probe.beat.every
        count = min(cycle, _MOST_PHASES)
        onsets = [(2 * number + 1) * cycle // (2 * count) for number in range(count)]
        self._steps = [probe.trial(size, onset) for onset in onsets]
        self._checks = [probe.trial(size * _CHECK_SIZE, onset + _CHECK_DELAY * cycle) for onset in onsets]
        self.first_length = min(max(history.steps // probe.beat.every, _SHORTEST, 16 * cycle), _LONGEST_FIRST)

    def responses(self, samples: int, trials: list[Trial] | None = None) -> np.ndarray:
        """The watched links' responses to a step of 1, as the mean of the trials. They end where one has failed."""
        responses = []
        for trial in trials or self._steps:
            end = trial.onset + samples
            self._probe.extend(self._baseline, end)
            self._probe.extend(trial, min(end, len(self._baseline.rows)))
            rows = slice(trial.onset, min(end, len(trial.rows), len(self._baseline.rows)))
            with np.errstate(all="ignore"):
                responses.append((trial.rows[rows] - self._baseline.rows[rows]) / trial.size)
        length = min(map(len, responses))
        return np.mean([response[:length] for response in responses], axis=0)

    @property
    def onset(self) -> int:
        return self._steps[0].onset

    def _returned(self, responses: np.ndarray) -> np.ndarray:
        """T's step response, without the rounding error of adding the step."""
        returned = 1 - responses[:, 0]
        rounding = 16 * np.spacing(np.abs(self._baseline.rows[:, 0]).max() + abs(self._size)) / abs(self._size)
        return returned if np.abs(returned).max() > rounding else np.zeros(len(returned))

    def run(self, duration: float | None) -> Finding:
        """Doubles the response's length until it has settled, or until that is hopeless."""
        samples = self.first_length if duration is None else max(round(duration / self._probe.period), _FEWEST)
        earlier_spread = np.inf
        while True:
            responses = self.responses(samples)
            if len(responses) and not np.abs(responses[:, 0]).max() < _UNSTABLE_GROWTH:
                return Finding(self._size, Ending.GROWING, samples)
            if len(responses) < samples:
                return self._failed(samples)
            returned = self._returned(responses)
            finding = self._checked(returned) if has_settled(returned) and not _grows(responses) else None
            spread = np.ptp(returned[samples // 2 :])
            is_on_its_way = 0 < spread < _DECAY * earlier_spread or _is_creeping(returned)
            patience = _LONG_PATIENCE if is_on_its_way else _PATIENCE
            is_last = duration is not None or samples >= min(patience * self.first_length, _LONGEST)
            if finding and (is_last or not _is_cut_short(finding)):
                return finding
            if is_last or symptoms.noise_meets_a_limit(self._probe, self._baseline):
                return self._unsettled(responses)
            earlier_spread = spread
            samples *= 2

    def _checked(self, returned: np.ndarray) -> Finding:
        samples = len(returned)
        responses = self.responses(samples, self._checks)
        if len(responses) < samples:
            return self._failed(samples)
        check = self._returned(responses)
        if not check.any():
            return Finding(self._size, Ending.ONE_SIDED, samples)
        return Finding(self._size, Ending.SETTLED, samples, Spectrum.of(returned, check, self._probe.period))

    def _unsettled(self, responses: np.ndarray) -> Finding:
        samples = len(responses)
        if (returned := self._returned(responses)).any():
            ending = Ending.GROWING if _grows(responses) else Ending.RESTLESS
            return Finding(self._size, ending, samples, spread=np.ptp(returned[samples // 2 :]))
        check = self.responses(samples, self._checks)
        is_silent = len(check) == samples and not self._returned(check).any()
        return Finding(self._size, Ending.SILENT if is_silent else Ending.ONE_SIDED, samples)

    def _failed(self, samples: int) -> Finding:
        if symptoms.has_run_away(self._probe, self._history, self._baseline):
            return Finding(self._size, Ending.GROWING, samples)
        failure = next(trial.failure for trial in (self._baseline, *self._steps, *self._checks) if trial.failure)
        return Finding(self._size, Ending.FAILED, samples, failure=failure)


def _is_cut_short(finding: Finding) -> bool:
    """Noise also makes a shorter response differ, and then a longer one does not help."""
    spectrum = finding.spectrum
    return spectrum is not None and spectrum.truncation > max(_TRUNCATION, spectrum.disagreement)


def _is_creeping(response: np.ndarray) -> bool:
    """Whether its second half is smooth and turns at most once or twice, as that of a slow loop does."""
    half = response[len(response) // 2 :]
    return bool(0 < np.abs(np.diff(half)).sum() < 3 * np.ptp(half))


def _grows(responses: np.ndarray) -> bool:
    """An unstable pole that a zero cancels hardly shows where the loop is broken, but it does in other links."""
    early = np.abs(responses[: len(responses) // 2]).max(axis=0)
    late = np.abs(responses[3 * len(responses) // 4 :]).max(axis=0)
    return bool(((late > _HIDDEN_GROWTH * early) & (early > 0)).any())
