"""A scenario file, made into a System with its settings and metrics. Users hold it as a `Scenario`."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pycosim.master.assembly import RunHooks
from pycosim.master.changes import Change
from pycosim.master.launch import StartFrom, request_for, run_to_stop, start_simulation
from pycosim.master.result import Result
from pycosim.master.run import Progress, RunRequest
from pycosim.master.simulation import Simulation
from pycosim.master.system import System
from pycosim.results.margins import MarginsRecord
from pycosim.results.record import Origin, RunRecord
from pycosim.results.recording import Recording
from pycosim.results.settings import RunSettings
from pycosim.scenario import schema, single_model
from pycosim.scenario.components import Components
from pycosim.scenario.document import Document
from pycosim.scenario.file_limits import FileLimits
from pycosim.scenario.margin_scoring import MARGIN_KINDS, MarginScore, MeasuredLoops
from pycosim.scenario.regimes import apply_regime, normalize, overlay
from pycosim.scenario.renewal import Renewal
from pycosim.scenario.resources import Resources
from pycosim.scenario.scoring import Score
from pycosim.support.errors import InputError, RunError, at_key

_SSP_SUFFIXES = (".ssp", ".ssd")


def read_scenario(path: Path) -> tuple[Document, Resources]:
    if path.is_dir() and (path / "scenario.toml").is_file():
        path = path / "scenario.toml"
    if single_model.is_model(path):
        return single_model.document_for(path), Resources(Path())
    if path.suffix.lower() in _SSP_SUFFIXES:
        from pycosim.ssp.reader import read_ssp

        system = read_ssp(path)
        document = Document(path, system.tables)
        document.warnings = system.warnings
        return document, Resources(path.parent, system.files)
    document = Document.read(path)
    schema.require_known_format(document, schema.FORMAT_VERSION)
    normalize(document)
    return document, _resources_of(document)


def _resources_of(document: Document) -> Resources:
    """The files that a scenario names lie beside it, or in its `base`, which is a folder or an SSP package."""
    base = document.tree.get("base")
    if not isinstance(base, str):
        return Resources(document.path.parent)
    place = document.path.parent / base
    if place.is_dir():
        return Resources(place)
    if place.is_file() and place.suffix.lower() in _SSP_SUFFIXES:
        return read_scenario(place)[1]
    raise InputError(
        f"{document.place(('base',))}: base is {place}, which is neither a folder nor an SSP package. "
        "Name the place of the files that this scenario uses."
    )


class LoadedScenario(RunHooks):
    """Owns one variant of a file: its tables after the regime and the overrides, and the system made of them.

    Many variants may share a document and its resources, which are then read once.
    """

    def __init__(
        self,
        document: Document,
        resources: Resources,
        regime: str | None,
        overrides: Mapping[str, Any],
        drawn: bool = True,
    ) -> None:
        self.document = variant_of(document, resources, regime, overrides)
        self.regime = regime
        self.file = self.document.validated(schema.ScenarioFile)
        self.schematic: dict[str, Any] | None = None
        self.changes = [Change(change.time, change.name, change.value) for change in self.file.changes]
        self._overrides = dict(overrides)
        self._resources = resources
        self._renewal: Renewal | None = None
        self._scores: dict[str, Score] = {}
        self._margin_scores: dict[str, MarginScore] = {}
        with self.document.locating():
            settings = RunSettings(**dict(self.file.simulation)).checked()
            components = Components(self.file.components, resources)
            self.system = self._system_of(components)
            self._modules = components.modules
            self._limits = FileLimits(self.file.limits, self.system)
            self._read_limits_and_metrics()
        self.system.internal.hooks = self
        self._scored = [name for score in self._scores.values() for name in score.needed]
        shown = self._draw() if drawn else []
        record = ["*", *self._scored, *shown] if settings.record is None else [*settings.record, *self._scored]
        self.settings = replace(settings, record=record)

    def follow_files(self) -> None:
        """From now on, each run first looks whether a file has changed."""
        self._renewal = Renewal(self.system, self.file.components, self._resources)

    def _system_of(self, components: Components) -> System:
        system = System()
        for name, component in components.all().items():
            system.add(name, component, period=self.file.components[name].period)
        system.internal.warnings += self.document.warnings
        system.internal.warnings += [
            f"{name}.{port} is given a value, but it is also connected, and the connection decides."
            for name, port in components.fixed_inputs
            if f"{name}.{port}" in self.file.connections
        ]
        for target, link in self.file.connections.items():
            if isinstance(link, schema.LinkTable):
                system.connect(
                    link.source, target, factor=link.factor, offset=link.offset, convert_units=link.convert_units
                )
            else:
                system.connect(link, target)
        return system

    def _read_limits_and_metrics(self) -> None:
        assembly = self.system.internal
        simulation = self.file.simulation
        self._limits.apply()
        wiring = assembly.wiring()
        for name, metric in self.file.metrics.items():
            with at_key("metrics", name):
                if metric.kind in MARGIN_KINDS:
                    self._margin_scores[name] = MarginScore(metric, wiring, simulation)
                else:
                    span = (simulation.start, simulation.stop)
                    self._scores[name] = Score(name, metric, wiring.find, *span, assembly.warnings)

    def _draw(self) -> list[str]:
        """Returns the signals that the schematic shows."""
        if self.file.schematic is None:
            return []
        from pycosim.scenario.schematic import resolve

        self.schematic, shown = resolve(self._drawing(), self.file.components, self.system.internal.wiring().find)
        return shown

    def _drawing(self) -> Document:
        given = self.file.schematic
        with self.document.locating(), at_key("schematic"):
            if isinstance(given, str) and ".py:" not in given:
                return Document.read(self._resources.path(given))
            tree = given
            if isinstance(given, str):
                draw = self._resources.python_object(given)
                with self._resources.modules_of(given).active():
                    tree = draw(self.system)
            if not isinstance(tree, dict):
                raise InputError(f"{given} must return a dict of tanks, pipes, pumps and valves.")
        return Document(self.document.path, tree)

    def before_run(self) -> None:
        components = self._renewal.renewed() if self._renewal else None
        if components:
            self._modules = components.modules
        if components or self._limits.are_outdated():
            self._read_limits_and_metrics()
        self.has_user_code = bool(self._modules)

    @contextlib.contextmanager
    def user_code(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for modules in self._modules:
                stack.enter_context(modules.active())
            yield

    def after_run(self) -> None:
        if self._renewal:
            self._renewal.note_run(self._modules)

    def run(
        self,
        *,
        check_step: bool = False,
        only_metrics: bool = False,
        log: bool = False,
        progress: Progress | None = None,
        realtime: float | None = None,
        save_state: bool = False,
        start_from: StartFrom | None = None,
    ) -> Result:
        settings = replace(self.settings, record=self._scored) if only_metrics else self.settings
        request = request_for(settings, log=log, realtime=realtime, start_from=start_from, save_state=save_state)
        request = replace(request, changes=self.changes)
        with self.document.locating():
            loops = self._measure_loops(request)  # first, so that the blocks are left as the run leaves them
            annotate = functools.partial(self._annotate, loops=loops, lends_units=not only_metrics)
            request = replace(request, annotate=annotate)
            return run_to_stop(self.system.internal, request, check_step, progress)

    def start(
        self, stop: float | None, log: bool, realtime: float | None, start_from: StartFrom | None, keep_last: int | None
    ) -> Simulation:
        settings = replace(self.settings, stop=stop)
        request = request_for(settings, log=log, realtime=realtime, start_from=start_from, keep_last=keep_last)
        with self.document.locating():
            return start_simulation(
                self.system.internal, replace(request, annotate=self._annotate, changes=self.changes)
            )

    def margins(self, loop: str, at: float | None, size: float | None, duration: float | None) -> MarginsRecord:
        from pycosim.master.margins.measurement import MarginsRequest, measure

        request = request_for(self.settings, log=False, realtime=None, start_from=None)
        at = self.file.simulation.stop if at is None else at
        return measure(
            self.system.internal, replace(request, changes=self.changes), MarginsRequest(loop, at, size, duration)
        )

    def _measure_loops(self, request: RunRequest) -> MeasuredLoops:
        """A loop is left out if the system fails on the way to it. The run itself will report that."""
        loops: MeasuredLoops = {}
        for name, score in self._margin_scores.items():
            is_past = request.start_from and score.place.at < request.start_from.instant.time
            if score.place not in loops and not is_past:
                with at_key("metrics", name), contextlib.suppress(RunError):
                    loops[score.place] = score.measure(self.system.internal, request)
        return loops

    def _annotate(self, recording: Recording, loops: MeasuredLoops | None = None, lends_units: bool = True) -> None:
        record = recording.record
        as_run = {key: value for key, value in self.document.tree.items() if key != "regimes"}
        record.origin = Origin(str(self.document.path), self.regime, self._overrides, as_run, self.schematic)
        if not record.status.is_good:
            return
        record.metrics.update(dict.fromkeys(self.file.metrics))
        thinned = [name for name, score in self._scores.items() if score.misses_rows_between(recording)]
        _note_thinned_rows(record, thinned)
        self._note_margins(record, loops or {})

        def warn(message: str) -> None:
            if loops is not None:  # A stepped simulation has none, and its step response may have only begun.
                _record_and_log(record, message)

        for name, score in self._scores.items():
            record.metrics[name] = score.of(recording, warn)
            if record.continued and score.ends_before(record.continued.time):
                record.warnings.append(f"The metric {name} has no value, because it ends before this run starts.")
            elif score.falls_between_rows(recording):
                warn(f"The metric {name} has no value, because no row lies between its start and its stop.")
            if lends_units:
                score.lend_unit(recording.table)
        _note_lost_rows(recording, [name for name, score in self._scores.items() if score.lacks_rows(recording)])

    def _note_margins(self, record: RunRecord, loops: MeasuredLoops) -> None:
        record.margins = list(loops.values())
        for warning in (warning for margins in record.margins for warning in margins.warnings):
            _record_and_log(record, warning)
        for name, score in self._margin_scores.items():
            if score.place in loops:
                record.metrics[name] = score.of(loops[score.place])
            else:
                record.warnings.append(f"The metric {name} has no value. It needs a whole run through its time.")


def variant_of(document: Document, resources: Resources, regime: str | None, overrides: Mapping[str, Any]) -> Document:
    variant = document.copy()
    if regime is not None:
        apply_regime(variant, regime)
    if single_model.is_model(variant.path):
        single_model.complete(variant, resources, overrides)
    else:
        overlay(variant, overrides, None)
    return variant


def _record_and_log(record: RunRecord, warning: str) -> None:
    record.warnings.append(warning)
    logging.getLogger("pycosim").warning("%s", warning)


def _note_thinned_rows(record: RunRecord, metrics: Sequence[str]) -> None:
    if metrics:
        message = (
            f"With record_every = {record.settings.record_every}, these metrics miss what happens between the rows "
            f"that are kept: {', '.join(metrics)}. To judge every step, keep fewer signals with record instead."
        )
        _record_and_log(record, message)


def _note_lost_rows(recording: Recording, metrics: Sequence[str]) -> None:
    for name in metrics:
        recording.record.metrics[name] = None
        recording.record.warnings.append(f"The metric {name} has no value, because keep_last has dropped its rows.")
