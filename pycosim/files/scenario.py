"""A scenario file, made into a System with its settings and metrics."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pycosim.files import schema
from pycosim.files.components import Components
from pycosim.files.document import Document
from pycosim.files.renewal import Renewal
from pycosim.files.resources import Resources
from pycosim.files.scoring import Score
from pycosim.master.fmu import FMU
from pycosim.master.recording import Limit
from pycosim.master.result import Result
from pycosim.master.run import Progress
from pycosim.master.settings import Settings
from pycosim.master.system import System
from pycosim.master.wiring import split_name
from pycosim.support.errors import InputError, RunError, at_key, unknown
from pycosim.support.units import UnitMismatch, scale_between


def read_scenario(path: Path) -> tuple[Document, Resources]:
    if path.is_dir() and (path / "scenario.toml").is_file():
        path = path / "scenario.toml"
    if path.suffix.lower() in (".ssp", ".ssd"):
        from pycosim.ssp.reader import read_ssp

        system = read_ssp(path)
        document = Document(path, system.tables)
        document.warnings = system.warnings
        return document, Resources(path.parent, system.files)
    document = Document.read(path)
    schema.require_known_format(document, schema.FORMAT_VERSION)
    schema.normalize(document)
    return document, Resources(path.parent)


def _bound(system: System, limited: str, side: str, value: float | str) -> float:
    """A number, or an FMU's parameter as "component.parameter", in the unit of the signal that is limited."""
    if not isinstance(value, str):
        return value
    signal = system._wiring().find(limited)[0]
    with at_key(side):
        owner, name = split_name(value, system._components)
        fmu = system[owner]
        known = (
            {x.name: x for x in fmu._description.variables if x.start and not x.size} if isinstance(fmu, FMU) else {}
        )
        if not isinstance(fmu, FMU) or name not in known:
            raise InputError(unknown(name, "parameter", known, owner, prefix=f"{owner}."))
        unit = fmu._description.unit_of(known[name])
        try:
            factor, offset = scale_between(unit, signal.named_unit, f'The limit "{value}"', system._notes)
        except UnitMismatch:
            raise InputError(f'"{value}" is in {unit.name}, so it cannot limit "{signal}", in {signal.unit}.') from None
        return fmu._start_of(known[name])[0] * factor + offset


class Scenario:
    """A scenario file, an SSP package or an .ssd file, ready to run. Models are built on demand.

    regime: one of the file's named overlays.
    overrides: settings by their keys, as `--set` takes them: {"components.pid.parameters.kp": 10}.

    `system` is the System that it describes, and `regimes` names the file's regimes. If a model, library,
    table or Python module has changed on disk, `run` makes the components anew, with what was set on them.
    """

    _renewal: Renewal | None = None  # None for one of many variants, whose files are read once

    def __init__(
        self, path: str | os.PathLike[str], regime: str | None = None, overrides: Mapping[str, Any] | None = None
    ) -> None:
        self._assemble(*read_scenario(Path(path)), regime, overrides or {})
        self._renewal = Renewal(self.system, self._file.components, self._resources)

    @classmethod
    def _of(
        cls,
        document: Document,
        resources: Resources,
        regime: str | None,
        overrides: Mapping[str, Any],
        drawn: bool = True,
    ) -> Scenario:
        """For many variants of a file that has been read once."""
        scenario = cls.__new__(cls)
        scenario._assemble(document.copy(), resources, regime, overrides, drawn)
        return scenario

    def _assemble(
        self,
        document: Document,
        resources: Resources,
        regime: str | None,
        overrides: Mapping[str, Any],
        drawn: bool = True,
    ) -> None:
        if regime is not None:
            schema.apply_regime(document, regime)
        schema.overlay(document, overrides, None)
        self._document, self._regime, self._overrides = document, regime, dict(overrides)
        self._file = file = document.validated(schema.ScenarioFile)
        self.regimes = list(file.regimes)
        self._settings = dict(file.simulation)
        self._resources = resources
        with document.locating():
            settings = Settings(**self._settings)
            components = Components(file.components, resources)
            self.system = self._system(components)
            self._modules = components.modules
            self._limits: list[Limit] = []
            self._read_limits_and_metrics()
        self.system._around_a_run = self._as_on_disk
        find = self.system._wiring().find
        needed = [name for score in self._scores.values() for name in score.needed]
        self._schematic, self._scored = None, list(needed)
        if drawn and file.schematic is not None:
            from pycosim.files.schematic import resolve

            self._schematic, shown = resolve(self._drawing(resources), file.components, find)
            needed += shown if settings.record is None else []
        self._settings["record"] = [*(["*"] if settings.record is None else settings.record), *needed]

    def _system(self, components: Components) -> System:
        system = System()
        for name, component in components.all().items():
            system.add(name, component, period=self._file.components[name].period)
        system._notes += self._document.warnings
        for name, port in components.fixed_inputs:
            if f"{name}.{port}" in self._file.connections:
                system._notes.append(
                    f"{name}.{port} is given a value, but it is also connected, and the connection decides."
                )
        for target, link in self._file.connections.items():
            if isinstance(link, schema.Link):
                system.connect(
                    link.source, target, factor=link.factor, offset=link.offset, convert_units=link.convert_units
                )
            else:
                system.connect(link, target)
        return system

    def _read_limits_and_metrics(self) -> None:
        system, simulation = self.system, self._file.simulation
        bounds = {}
        for name, limit in self._file.limits.items():
            with at_key("limits", name):
                bounds[name] = {side: _bound(system, name, side, getattr(limit, side)) for side in ("min", "max")}
        added = [limit for limit in system._limits if not any(limit is own for own in self._limits)]
        system._limits = []
        for name, limit in self._file.limits.items():
            system.limit(name, **bounds[name], action=limit.action)
        self._limits = list(system._limits)
        system._limits += added
        self._bounding = self._bounding_values()
        find = system._wiring().find
        self._scores = {}
        for name, metric in self._file.metrics.items():
            with at_key("metrics", name):
                self._scores[name] = Score(metric, find, simulation.start, simulation.stop, system._notes)

    def _bounding_values(self) -> list[Any]:
        """All that the user has given the FMUs whose parameters are bounds."""
        bounds = (bound for limit in self._file.limits.values() for bound in (limit.min, limit.max))
        owners = (self.system[bound.partition(".")[0]] for bound in bounds if isinstance(bound, str))
        return [dict(fmu._values) for fmu in owners if isinstance(fmu, FMU)]

    @contextlib.contextmanager
    def _as_on_disk(self) -> Iterator[None]:
        """Around each run of the system."""
        with contextlib.ExitStack() as stack:
            components = self._renewal.renewed() if self._renewal else None
            if components:
                self._modules = components.modules
            if components or self._bounding != self._bounding_values():
                self._read_limits_and_metrics()
            if self._renewal:
                stack.callback(self._renewal.note_run, self._modules)
            for modules in self._modules:
                stack.enter_context(modules.active())
            yield

    def _drawing(self, resources: Resources) -> Document:
        given = self._file.schematic
        with self._document.locating(), at_key("schematic"):
            if isinstance(given, str) and ".py:" not in given:
                return Document.read(resources.path(given))
            tree = given
            if isinstance(given, str):
                draw = resources.python_object(given)
                with resources.modules_of(given).active():
                    tree = draw(self.system)
            if not isinstance(tree, dict):
                raise InputError(f"{given} must return a dict of tanks, pipes, pumps and valves.")
        return Document(self._document.path, tree)

    def run(
        self,
        *,
        check_step: bool = False,
        only_metrics: bool = False,
        log: bool = False,
        progress: Progress | None = None,
    ) -> Result:
        """Runs it, as `System.run` does, and fills `result.metrics`. `only_metrics` records just what they need."""
        settings = {**self._settings, "record": self._scored} if only_metrics else self._settings
        try:
            with self._document.locating():
                result = self.system.run(**settings, check_step=check_step, log=log, progress=progress)
        except (RunError, KeyboardInterrupt) as stopped:
            if partial := getattr(stopped, "result", None):
                self._describe(partial)
            raise
        for name, score in self._scores.items():
            result.metrics[name] = score.of(result)
            if not only_metrics:
                score.lend_unit(result)
        return self._describe(result)

    def _describe(self, result: Result) -> Result:
        as_run = {key: value for key, value in self._document.tree.items() if key != "regimes"}
        origin = {"file": str(self._document.path), "regime": self._regime, "overrides": self._overrides}
        result.info.update(origin, scenario=as_run, schematic=self._schematic)
        return result
