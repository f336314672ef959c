"""The [metrics] that are margins of a loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pycosim.master.assembly import Assembly
from pycosim.master.margins.loop import input_to_break
from pycosim.master.run import RunRequest
from pycosim.master.wiring import Wiring
from pycosim.results.margins import LoopFigures, MarginsRecord
from pycosim.scenario.schema import MetricTable, SimulationTable
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key

# A metric is a distance from instability, in whichever direction that lies, so that more is always better.
MARGIN_KINDS: dict[str, Callable[[LoopFigures], float]] = {
    "gain_margin": lambda figures: max(figures.gain, 1 / figures.gain),
    "phase_margin": lambda figures: abs(figures.phase),
    "delay_margin": lambda figures: figures.delay,
    "peak_sensitivity": lambda figures: figures.peak_sensitivity,
}


class LoopPlace(NamedTuple):
    loop: str
    at: float


MeasuredLoops = dict[LoopPlace, MarginsRecord]


class MarginScore:
    """One such metric, checked against the system. Metrics with the same `place` share a measurement."""

    def __init__(self, metric: MetricTable, wiring: Wiring, simulation: SimulationTable) -> None:
        for key in ("reference", "band", "start", "stop"):
            if getattr(metric, key) is not None:
                raise InputError(f"{metric.kind} takes no {key}, only a signal and the time at.", (key,))
        with at_key("signal"):
            if not isinstance(metric.signal, str):
                raise InputError(f"{metric.kind} takes one signal: the input at which the loop is broken.")
            input_to_break(wiring, metric.signal)
        at = simulation.stop if metric.at is None else checks.number("at", metric.at, least=simulation.start)
        self.place = LoopPlace(metric.signal, at)
        self._figure = MARGIN_KINDS[metric.kind]

    def measure(self, assembly: Assembly, run: RunRequest) -> MarginsRecord:
        from pycosim.master.margins.measurement import MarginsRequest, measure

        return measure(assembly, replace(run, realtime=None, log=False), MarginsRequest(*self.place))

    def of(self, margins: MarginsRecord) -> float | None:
        return self._figure(margins.figures) if margins.has_figures else None
