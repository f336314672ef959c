"""Measures a loop's step response twice, with steps of one size, for as long as it needs."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

import numpy as np

from pycosim.master.margins import spectrum as spectra
from pycosim.master.margins import symptoms
from pycosim.master.margins.crossovers import figures_of
from pycosim.master.margins.probe import History, LoopProbe, Trial
from pycosim.master.margins.spectrum import Spectrum

# The second step is smaller, of the other sign, and later. So it differs if the loop is nonlinear or varies in time.
_CHECK_SIZE = -1 / 3
_CHECK_DELAY = 97  # samples; a prime, so that it is no multiple of a hidden period

# The response's length, in samples.
_FEWEST = 64
_SHORTEST = 1024
_LONGEST_FIRST = 2**19
_DEAD_TIMES = 4  # The first length holds so many times the delays of the loop's blocks.
_LONGEST = 2**21
_PATIENCE = 8  # times the first length, for a response that shows no sign of settling
_LONG_PATIENCE = 512  # for one that does

_UNSTABLE_GROWTH = 1e3  # times the step
_TRUNCATION = 2e-3  # the relative error of L that the response's end may cause
_FADING = 0.99  # of an oscillation, from the third quarter to the last
_HIDDEN_GROWTH = 4  # of another link's response, from its first half to its last quarter


class Ending(enum.Enum):
    SETTLED = enum.auto()
    SILENT = enum.auto()  # nothing came back, to either step
    ONE_SIDED = enum.auto()  # nothing came back to one of them
    GROWING = enum.auto()
    RESTLESS = enum.auto()  # it neither grew much nor settled
    SLOW = enum.auto()  # it was still dying away at the greatest length
    FAILED = enum.auto()


@dataclass
class Finding:
    size: float
    ending: Ending
    samples: int
    spectrum: Spectrum | None = None
    gain_doubt: float = 0.0  # the relative difference of the two measurements' gain margins; 1 if it is only a bound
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
        onsets = range(cycle)  # The mean over all the phases of a slower sampling has none of its aliases.
        delay = math.ceil(_CHECK_DELAY / cycle) * cycle
        self._steps = [probe.trial(size, onset) for onset in onsets]
        self._checks = [probe.trial(size * _CHECK_SIZE, onset + delay) for onset in onsets]
        seconds = max(probe.run_length, _DEAD_TIMES * probe.known_dead_time())
        self.first_length = min(max(round(seconds / probe.period), _SHORTEST, 8 * cycle), _LONGEST_FIRST)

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
        while True:
            responses = self.responses(samples)
            if len(responses) and not np.abs(responses[:, 0]).max() < _UNSTABLE_GROWTH:
                return Finding(self._size, Ending.GROWING, samples)
            if len(responses) < samples:
                return self._failed(samples)
            returned = self._returned(responses)
            is_creeping = spectra.is_creeping(returned)
            if is_creeping and spectra.tail_ratio(returned) > 1 and spectra.has_exponential_tail(returned):
                return Finding(self._size, Ending.GROWING, samples)
            patience = _LONG_PATIENCE if is_creeping or _is_fading(returned) else _PATIENCE
            is_last = duration is not None or samples >= min(patience * self.first_length, _LONGEST)
            has_settled = spectra.has_settled(returned) and not _grows(responses)
            if has_settled and (is_last or not spectra.has_doubtful_tail(returned)):
                finding = self._checked(returned)
                if is_last or finding.spectrum is None or finding.spectrum.truncation < _TRUNCATION:
                    return finding
            if is_last or symptoms.noise_meets_a_limit(self._probe, self._baseline):
                return self._unsettled(responses)
            samples *= 2

    def _checked(self, returned: np.ndarray) -> Finding:
        samples = len(returned)
        responses = self.responses(samples, self._checks)
        if len(responses) < samples:
            return self._failed(samples)
        check = self._returned(responses)
        if not check.any():
            return Finding(self._size, Ending.ONE_SIDED, samples)
        spectrum = Spectrum.of(returned, check, self._probe.period)
        figures = figures_of(spectrum)
        low, high = sorted([figures.gain, figures_of(spectrum.swapped()).gain])
        gain_doubt = 0.0 if low == high else 1 - low / high
        return Finding(self._size, Ending.SETTLED, samples, spectrum, 1.0 if figures.gain_is_bound else gain_doubt)

    def _unsettled(self, responses: np.ndarray) -> Finding:
        samples = len(responses)
        if (returned := self._returned(responses)).any():
            is_speeding_up = (
                spectra.is_creeping(returned)
                and spectra.tail_ratio(returned) > 1
                and samples > _PATIENCE * self.first_length
            )
            ending = Ending.GROWING if _grows(responses) or is_speeding_up else Ending.RESTLESS
            if ending is Ending.RESTLESS and samples > _PATIENCE * self.first_length and _is_fading(returned):
                ending = Ending.SLOW
            return Finding(self._size, ending, samples, spread=np.ptp(returned[samples // 2 :]))
        check = self.responses(samples, self._checks)
        is_silent = len(check) == samples and not self._returned(check).any()
        return Finding(self._size, Ending.SILENT if is_silent else Ending.ONE_SIDED, samples)

    def _failed(self, samples: int) -> Finding:
        if symptoms.has_run_away(self._probe, self._history, self._baseline):
            return Finding(self._size, Ending.GROWING, samples)
        failure = next(trial.failure for trial in (self._baseline, *self._steps, *self._checks) if trial.failure)
        return Finding(self._size, Ending.FAILED, samples, failure=failure)


def _is_fading(response: np.ndarray) -> bool:
    third, last = np.array_split(response[len(response) // 2 :], 2)
    return bool(np.ptp(last) < _FADING * np.ptp(third))


def _grows(responses: np.ndarray) -> bool:
    """An unstable pole that a zero cancels hardly shows where the loop is broken, but it does in other links."""
    early = np.abs(responses[: len(responses) // 2]).max(axis=0)
    late = np.abs(responses[3 * len(responses) // 4 :]).max(axis=0)
    return bool(((late > _HIDDEN_GROWTH * early) & (early > 0)).any())
