"""Runs a loop again and again from one instant, with and without a small step added to one of its signals."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pycosim.master.assembly import Assembly, CompiledSystem
from pycosim.master.disturbance import Disturbance
from pycosim.master.margins.loop import Beat, FeedbackLoop, source_of
from pycosim.master.plan import Plan
from pycosim.master.run import Purpose, Run, RunRequest
from pycosim.master.signal_values import STEP_NUMBER, TIME
from pycosim.master.signals import Signal
from pycosim.master.state import RunState
from pycosim.results.record import Status
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError
from pycosim.support.units import SAME

_LEAD_STEPS = 4  # before the first sample, in which an extrapolating coupling fills its history again
_STEPS_IN_A_PIECE = 2**16  # bounds the memory for the rows that are not kept
# At its usual tolerance, CVODE follows a small step by implicit Euler steps, which add phase lead to the loop.
_CVODE_TOLERANCE = 1e-12


@dataclass
class Trial:
    """One run from the probe's instant. A step of `size` is added from the sample `onset` on."""

    size: float
    onset: int
    rows: np.ndarray  # a row for each sample so far, and a column for each watched link
    end: RunState | None = None
    failure: str = ""


@dataclass
class History:
    """What the watched links did before the probe's instant."""

    low: np.ndarray
    high: np.ndarray
    latest: np.ndarray  # rows, of which the last is that instant's
    steps: int


class LoopProbe:
    """Owns a run that stands at an instant, with only the loop's components going on from there.

    All others hold their outputs, so setpoints and disturbances stay as they were, and no limit is watched. A
    system that cannot save its state is run from its start for each trial.
    """

    def __init__(
        self, assembly: Assembly, request: RunRequest, name: str, at: float, found: Mapping[str, Beat]
    ) -> None:
        settings = request.settings
        self._every = assembly.compile(settings).every
        self._is_coupled = settings.is_coupled
        self._at = at
        self._request = replace(
            request,
            settings=replace(settings, stop=None, record_every=1),
            purpose=Purpose.STEPPED,
            changes=[change for change in request.changes if change.time <= at],
        )
        wiring = assembly.wiring_to_plan()
        self.run_length = max(at, settings.stop or at) - settings.start
        self.loop = FeedbackLoop(wiring, name, self._every, found)
        self.held = self.loop.far_slower_than(self.loop.best_link(self._passes_through_coupling))
        if self.held:
            self.loop = FeedbackLoop(wiring, name, self._every, found, self.held)
        self.link = self.loop.best_link(self._passes_through_coupling)
        self.loop.require_few_phases(self.link)
        self.beat = self.loop.beat_of(self.link)
        self.period = self.beat.every * settings.step  # of the samples, in seconds
        self.watched = self.loop.watched(self.link)
        self._is_at_source = self._passes_through_coupling(self.link)
        if self._is_at_source and self.loop.shares_its_source(self.link):
            raise InputError(
                f'The loop cannot be broken at "{name}" under this coupling: "{self.link.source}" feeds other inputs '
                'too.\nBreak it at another input, or use the algorithm "jacobi" with no extrapolation.'
            )
        self._factor = (self.link.scale or SAME).factor if self._is_at_source else 1.0
        if not self._is_at_source:
            self.link.scale = self.link.scale or SAME  # which gives the input a slot apart from its source's
        limited = assembly.limited_signals(wiring)
        plan = Plan(wiring)
        for component, setup in plan.fmus.items():
            if component in self.loop.components and setup.runs_under_cvode:
                plan.fmus[component] = setup.with_tolerance(min(setup.tolerance or math.inf, _CVODE_TOLERANCE))
        self.blocks = plan.blocks
        self._system = CompiledSystem(plan, self.watched, limited, warnings=[], every=self._every)
        slot = source_of(self.link).slot if self._is_at_source else plan.feed[self.link]
        self._at_instants = Disturbance(slot)
        self._within_steps = Disturbance(slot)
        self._run: Run | None = None
        self._base: RunState | None = None

    def _passes_through_coupling(self, link: Signal) -> bool:
        """Such a signal is a polynomial during the step, so the disturbance must be added before that is made."""
        ends = (link, source_of(link))
        is_continuous = all(end.variable and end.variable.variability == "continuous" for end in ends)
        return self._is_coupled and is_continuous and all(self._every[end.component] == 1 for end in ends)

    def known_dead_time(self) -> float:
        """The sum of the `delay` of the loop's blocks, in seconds."""
        delays = (getattr(self.blocks.get(name), "delay", None) for name in self.loop.components)
        return sum(delay for delay in delays if isinstance(delay, int | float) and 0 < delay < math.inf)

    def start(self) -> History:
        run, history = self._started()
        with contextlib.suppress(InputError):
            self._base = run.save_state()
        return history

    def close(self) -> None:
        if self._run:
            self._run.close()
            self._run = None

    def _started(self) -> tuple[Run, History]:
        """Runs the whole system to the instant, and then the loop alone to its first sample."""
        self.close()
        run = self._run = Run(self._system, self._request)
        run.start()
        history = self._history(run)
        run.network.isolate(self.loop.components, self._at_instants, self._within_steps)
        run.programs.follow_network(watches_limits=False)
        self._first_step = _step_of(run) + _LEAD_STEPS
        self._first_step += (self.beat.phase - self._first_step) % self.loop.cycle
        return run, history

    def _history(self, run: Run) -> History:
        now = run.slots[TIME]
        if self._at < now:
            raise InputError(f"at is {self._at:g}, but the run starts at t = {now:g} s.", ("at",))
        step = run.settings.step
        steps = 0 if self._at == now else checks.multiple("at", self._at - now, step, "the time to the margins")
        present = [signal.slot for signal in self.watched]
        low = high = run.network.values.view[present]
        rows = np.empty((0, len(present)))
        for count in _pieces(steps):
            run.advance(count)
            if run.status is not Status.OK:
                raise RunError(f"There are no margins at t = {self._at:g} s: {run.message}")
            rows = np.vstack([rows[-_STEPS_IN_A_PIECE:], run.recorder.take_rows()])
            low = np.minimum(low, rows.min(axis=0))
            high = np.maximum(high, rows.max(axis=0))
        return History(low, high, np.vstack([rows, run.network.values.view[present]]), steps)

    def trial(self, size: float = 0.0, onset: int = 0) -> Trial:
        return Trial(size, onset, np.empty((0, len(self.watched))))

    def extend(self, trial: Trial, samples: int) -> None:
        """Gives the trial at least that many rows, unless it fails."""
        if trial.failure or len(trial.rows) >= samples:
            return
        run = self._resumed(trial)
        edge = self._first_step + trial.onset * self.beat.every
        # A step that leads to the edge must see it only where the coupling looks ahead.
        changes = [(edge - 1, self._at_instants), (edge - self._is_at_source, self._within_steps)]
        end = self._first_step + samples * self.beat.every
        pieces = [trial.rows]
        try:
            for stop in (edge - 1, edge, end):
                for number, disturbance in changes:
                    disturbance.set(trial.size / self._factor if _step_of(run) >= number else 0.0)
                for count in _pieces(min(stop, end) - _step_of(run)):
                    self._advance(run, count, pieces)
        except RunError as error:
            trial.failure = str(error)
        trial.rows = np.concatenate(pieces)
        if self._base and not trial.failure:
            trial.end = run.save_state()

    def _resumed(self, trial: Trial) -> Run:
        if self._base and self._run:
            self._run.restore_state(trial.end or self._base)
            return self._run
        trial.rows = trial.rows[:0]
        return self._started()[0]

    def _advance(self, run: Run, steps: int, pieces: list[np.ndarray]) -> None:
        """Adds the samples to `pieces`, also those before a failure."""
        first = _step_of(run)
        try:
            run.advance(steps)
        finally:
            rows = run.recorder.take_rows()
            numbers = first + np.arange(len(rows)) - self._first_step
            is_sample = (numbers >= 0) & (numbers % self.beat.every == 0)
            pieces.append(rows[is_sample])
        if run.status is not Status.OK:
            raise RunError(run.message)

    def beat_among_samples(self, every: int, sample: int) -> Beat:
        """The beat of a link that changes at this sample, and then at every so many."""
        steps = every * self.beat.every
        return Beat(steps, (self._first_step + sample * self.beat.every) % steps)


def _step_of(run: Run) -> int:
    return int(run.slots[STEP_NUMBER])


def _pieces(steps: int) -> list[int]:
    return [min(_STEPS_IN_A_PIECE, steps - done) for done in range(0, steps, _STEPS_IN_A_PIECE)]
