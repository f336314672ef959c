"""Measures a loop's margins, and judges whether they mean anything."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pycosim.master.assembly import Assembly
from pycosim.master.launch import take_blocks
from pycosim.master.margins import symptoms
from pycosim.master.margins.crossovers import figures_of, thinned_response
from pycosim.master.margins.experiment import Ending, Finding, StepExperiment
from pycosim.master.margins.loop import Beat
from pycosim.master.margins.probe import History, LoopProbe
from pycosim.master.run import RunRequest
from pycosim.results.margins import LoopStatus, MarginsRecord
from pycosim.support import checks
from pycosim.support.errors import InputError, listing

# The step's sizes, as shares of the signal's own. A smaller one helps against curvature, and larger ones against noise.
_SIZES = (1e-4, 1e-6, 1e-2, 1e-1)
_SIZES_FROM_ZERO = (1e-4, 1e-6, 1e-10, 1e-2, 1e-1)  # for a signal that has been zero all along, and so has no size
# The relative difference in L between the two measurements.
_GOOD_AGREEMENT = 5e-3  # no other size is tried
_LEAST_AGREEMENT = 0.03  # beyond it there are no figures
_GAIN_LEEWAY = 4  # The gain margins may differ so many times as much, since the phase is often flat at their frequency.
_REPEATED_SAMPLES = 256


@dataclass(frozen=True)
class MarginsRequest:
    loop: str
    at: float
    size: float | None = None
    duration: float | None = None

    def checked(self) -> MarginsRequest:
        if not isinstance(self.loop, str):
            raise InputError(f'The loop is {self.loop!r:.60}, but must be the name of an input, such as "plant.u".')
        return MarginsRequest(
            self.loop,
            checks.number("at", self.at),
            None if self.size is None else checks.positive("size", self.size),
            None if self.duration is None else checks.positive("duration", self.duration),
        )


def measure(assembly: Assembly, run: RunRequest, request: MarginsRequest) -> MarginsRecord:
    """Raises RunError if the system does not get to the instant."""
    request = request.checked()
    take_blocks(assembly)
    try:
        with assembly.hooks.user_code():
            with contextlib.closing(LoopProbe(assembly, run, request.loop, request.at, {})) as probe:
                measurement = _Measurement(probe, probe.start(), request)
                if not (beats := measurement.hidden_beats()):
                    return measurement.record()
            with contextlib.closing(LoopProbe(assembly, run, request.loop, request.at, beats)) as probe:
                return _Measurement(probe, probe.start(), request).record()
    finally:
        assembly.after_run()


class _Measurement:
    def __init__(self, probe: LoopProbe, history: History, request: MarginsRequest) -> None:
        self._probe = probe
        self._history = history
        self._request = request
        self._baseline = probe.trial()
        self._sizes = self._sizes_to_try()
        self._first = StepExperiment(probe, history, self._baseline, self._sizes[0])
        self._where = f"The loop through {request.loop} at t = {request.at:g} s"

    def _sizes_to_try(self) -> list[float]:
        """In the unit of the link that is disturbed, which may be another one of the chain than the user named."""
        history = self._history
        magnitudes = np.maximum(history.high - history.low, np.abs(history.latest[-1]))
        shares = _SIZES if magnitudes[0] else _SIZES_FROM_ZERO
        magnitudes[magnitudes == 0] = 1.0
        if self._request.size is None:
            return [share * magnitudes[0] for share in shares]
        return [self._request.size * magnitudes[0] / magnitudes[self._probe.watched.index(self._probe.loop.input)]]

    def hidden_beats(self) -> dict[str, Beat]:
        if self._probe.loop.cycle > self._probe.beat.every:
            return {}
        responses = self._first.responses(min(self._first.first_length, self._longest_response()))
        return symptoms.hidden_beats(self._probe, responses, self._first.onset)

    def _longest_response(self) -> int:
        duration = self._request.duration
        return self._first.first_length if duration is None else round(duration / self._probe.period)

    def _findings(self) -> Iterator[Finding]:
        duration = self._request.duration
        first = self._first.run(duration)
        yield first
        if first.ending is Ending.SLOW:
            return
        if self._baseline.failure or symptoms.noise_meets_a_limit(self._probe, self._baseline):
            return
        if first.ending is Ending.GROWING and self._is_repeatable():
            return
        if first.spectrum and symptoms.transient_in(self._probe, self._history, self._baseline):
            return
        for size in self._sizes[1:]:
            yield StepExperiment(self._probe, self._history, self._baseline, size).run(duration)

    def _is_repeatable(self) -> bool:
        again = self._probe.trial()
        samples = min(_REPEATED_SAMPLES, len(self._baseline.rows))
        self._probe.extend(again, samples)
        differences = np.abs(again.rows[:samples, 0] - self._baseline.rows[: len(again.rows), 0][:samples])
        return bool(differences.max(initial=0) <= _GOOD_AGREEMENT * self._sizes[0])

    def record(self) -> MarginsRecord:
        findings = []
        for finding in self._findings():
            findings.append(finding)
            if _doubt_about(finding) <= _GOOD_AGREEMENT:
                break
        best = min(findings, key=_doubt_about)
        record = MarginsRecord(self._request.loop, self._request.at, self._probe.period)
        record.duration = (best if best.spectrum else findings[0]).samples * self._probe.period
        if best.spectrum is None or best.spectrum.disagreement > _LEAST_AGREEMENT:
            record.status, reason = self._why_there_are_none(findings)
            record.warnings = [f"{self._where} {reason}"]
            return record
        record.figures = figures_of(best.spectrum)
        record.frequencies, record.response = thinned_response(best.spectrum)
        record.status, doubts = self._doubts()
        record.warnings = [f"{self._where} {text}" for text in (*doubts, *self._remarks(record, findings[0], best))]
        return record

    def _doubts(self) -> tuple[LoopStatus, list[str]]:
        """The response is that of a linear loop, but maybe not of the one that the user has in mind."""
        status = LoopStatus.OK
        doubts = []
        if movement := symptoms.transient_in(self._probe, self._history, self._baseline):
            status = LoopStatus.NOT_AT_REST
            doubts.append(f"is not at rest: with its setpoints held, {movement}. Choose a later time.")
        recent = symptoms.recent_rows(self._history)
        for met in symptoms.limits_met(self._probe, recent):
            if met.is_now or symptoms.is_noisy(recent):
                status = LoopStatus.ON_A_LIMIT
                doubts.append(f"is on a limit: {_described(met)}. The margins do not allow for that.")
        return status, doubts

    def _remarks(self, record: MarginsRecord, first: Finding, best: Finding) -> Iterator[str]:
        probe = self._probe
        if record.figures.gain_is_bound:
            yield "has a gain margin that is lost in noise or rounding. The figure is a lower bound."
        elif best.gain_doubt > _LEAST_AGREEMENT:
            yield f"has an uncertain gain margin: two measurements of it differ by {best.gain_doubt:.0%}."
        if best is not first and first.ending in (Ending.SILENT, Ending.ONE_SIDED) and best.size > first.size:
            step = f"{best.size:.2g} {probe.link.unit}".rstrip()
            yield f"is nonlinear: it ignores small changes. The margins hold for steps of {step} in {probe.link}."
        if probe.held:
            yield f"is measured with {listing(probe.held)} held, because that runs so much more seldom."
        if probe.loop.cycle > probe.beat.every:
            yield (
                "has a part that is sampled more slowly than this input. The margins leave that part's aliases out, "
                "and so are approximate."
            )

    def _why_there_are_none(self, findings: list[Finding]) -> tuple[LoopStatus, str]:
        probe = self._probe
        first = findings[0]
        seconds = f"{first.samples * probe.period:g} s"
        if first.ending is Ending.FAILED:
            return LoopStatus.FAILED, (
                f"fails when it goes on with its setpoints held, so it may be unstable. {first.failure}\n"
                "If a model cannot run that long, give a shorter duration."
            )
        if first.ending is Ending.SLOW:
            return (
                LoopStatus.FAILED,
                f"is very slow, or very lightly damped: it has not settled {seconds} after a small step.",
            )
        if not self._is_repeatable():
            return LoopStatus.NOISY, (
                "is too noisy: it does not repeat from the same state. Let blocks draw their random numbers from the "
                "generator that reset() is given, and keep their state in attributes."
            )
        is_noisy = symptoms.is_noisy(self._baseline.rows)
        limits = symptoms.limits_met(probe, self._baseline.rows if is_noisy else symptoms.recent_rows(self._history))
        swing = None if is_noisy else symptoms.swing_in(probe, self._history, self._baseline)
        is_dead = first.ending in (Ending.SILENT, Ending.ONE_SIDED)
        if swing:
            return LoopStatus.UNSTABLE, (
                f"is unstable, or in a limit cycle that a nonlinear part keeps up: {swing} by itself, to and fro."
            )
        if first.ending is Ending.GROWING and not (is_noisy and limits):
            return LoopStatus.UNSTABLE, "is unstable: a small disturbance grows. Lower the gain, or check its sign."
        if is_noisy and limits and all(met.share < 1 for met in limits):
            return LoopStatus.NOISY, (
                f"is too noisy: the noise drives it into a limit. {_described(limits[0], as_share=True)}. "
                "Lower the gain, or measure the margins with less noise."
            )
        if on_limit := [met for met in limits if met.is_now]:
            return LoopStatus.ON_A_LIMIT, (
                f"is on a limit, and so is open: {_described(on_limit[0])}. If it never leaves that limit, check the "
                "setpoint and the sign of the gain."
            )
        if _depends_on_size(findings):
            return LoopStatus.NONLINEAR, (
                "is too nonlinear: its response depends on the size of a step, as with a quantiser or a dead zone. "
                "Measure the margins without that part."
            )
        if is_dead:
            answer = "nothing" if first.ending is Ending.SILENT else "only one of a step up and a step down"
            return LoopStatus.ON_A_LIMIT, (
                f"is on a limit, in a dead zone or switched off: {answer} comes back within {seconds}. "
                "If its dead time is longer, give a longer duration."
            )
        if movement := symptoms.transient_in(probe, self._history, self._baseline):
            return LoopStatus.NOT_AT_REST, (
                f"is not at rest, and its response changes on the way: with its setpoints held, {movement}. "
                "Choose a later time."
            )
        if is_noisy and self._request.duration is None:
            return LoopStatus.NOISY, (
                "is too noisy: its response to a small step depends on the moment. Measure the margins with less noise."
            )
        if first.spectrum:
            return LoopStatus.NONLINEAR, (
                f"is too nonlinear, or varies in time: its responses to a step up and to a later step down differ by "
                f"{_least_disagreement(findings):.0%}. If a component samples by its own clock, give it that period. "
                "Otherwise try another size."
            )
        if self._request.duration is not None:
            return LoopStatus.FAILED, f"has not settled within {seconds} of a small step. Give a longer duration."
        return LoopStatus.UNSTABLE, (
            f"is unstable, on the edge of it, or too nonlinear: it has not settled {seconds} after a small step."
        )


def _doubt_about(finding: Finding) -> float:
    spectrum = finding.spectrum
    if spectrum is None or not spectrum.disagreement <= _LEAST_AGREEMENT:
        return np.inf
    return spectrum.disagreement + finding.gain_doubt / _GAIN_LEEWAY


def _depends_on_size(findings: list[Finding]) -> bool:
    """Whether large steps get an answer that small ones do not get, or leave much less restlessness."""
    first = findings[0]
    last = findings[-1]
    if first.ending is Ending.SILENT:
        return any(finding.ending in (Ending.SETTLED, Ending.RESTLESS) for finding in findings)
    return first.ending is Ending.RESTLESS and last.spread < first.spread / 2


def _least_disagreement(findings: list[Finding]) -> float:
    return min(finding.spectrum.disagreement for finding in findings if finding.spectrum)


def _described(met: symptoms.OnLimit, as_share: bool = False) -> str:
    limit = f"{met.limit:g} {met.output.unit}".rstrip()
    if met.is_now and not as_share:
        return f"{met.output} is at {limit}"
    return f"{met.output} is at {limit} for {100 * met.share:.2g} % of the time"
