"""A scenario file, made into a System with its settings and metrics."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pycosim.files import schema
from pycosim.files.components import Components
from pycosim.files.document import Document
from pycosim.files.resources import Resources
from pycosim.files.scoring import check_metric, compute_metric, lend_unit
from pycosim.master.fmu import FMU
from pycosim.master.result import Result
from pycosim.master.run import Progress
from pycosim.master.settings import Settings
from pycosim.master.system import System
from pycosim.master.wiring import split_name
from pycosim.support.errors import InputError, RunError, at_key, unknown


def read_scenario(path: Path) -> tuple[Document, Resources]:
    if path.is_dir() and (path / "scenario.toml").is_file():
        path = path / "scenario.toml"
    if path.suffix.lower() in (".ssp", ".ssd"):
        from pycosim.files.ssp import read_ssp

        return read_ssp(path)
    document = Document.read(path)
    schema.require_known_format(document, schema.FORMAT_VERSION)
    schema.normalize(document)
    return document, Resources(path.parent)


def _bound(system: System, side: str, value: float | str) -> float:
    """A number, or an FMU's parameter as "component.parameter"."""
    if not isinstance(value, str):
        return value
    with at_key(side):
        owner, name = split_name(value, system._components)
        fmu = system[owner]
        known = (
            {x.name: x for x in fmu._description.variables if x.start and not x.size} if isinstance(fmu, FMU) else {}
        )
        if not isinstance(fmu, FMU) or name not in known:
            raise InputError(unknown(name, "parameter", known, owner, prefix=f"{owner}."))
        return fmu._start_of(known[name])[0]


class Scenario:
    """A scenario file, an SSP package or an .ssd file, ready to run. Models are built on demand.

    regime: one of the file's named overlays.
    overrides: settings by their keys, as `--set` takes them: {"components.pid.parameters.kp": 10}.

    `system` is the System that it describes, and `regimes` names the file's regimes.
    """

    def __init__(
        self, path: str | os.PathLike[str], regime: str | None = None, overrides: Mapping[str, Any] | None = None
    ) -> None:
        self._assemble(*read_scenario(Path(path)), regime, overrides or {})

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
        with document.locating():
            settings = Settings(**self._settings)
            self.system = self._system(Components(file.components, resources))
            find = self.system._wiring().find
            needed = []
            for name, metric in file.metrics.items():
                with at_key("metrics", name):
                    needed += check_metric(metric, find, settings.start, settings.stop)
        self._schematic, self._scored = None, list(needed)
        if drawn and file.schematic is not None:
            from pycosim.files.schematic import resolve

            self._schematic, shown = resolve(self._drawing(resources), file.components, find)
            needed += shown if settings.record is None else []
        self._settings["record"] = [*(["*"] if settings.record is None else settings.record), *needed]

    def _system(self, components: Components) -> System:
        system = System()
        for name, entry in self._file.components.items():
            with at_key("components", name):
                component = components[name]
            system.add(name, component, period=entry.period)
        for target, link in self._file.connections.items():
            if isinstance(link, schema.Link):
                system.connect(
                    link.source, target, factor=link.factor, offset=link.offset, convert_units=link.convert_units
                )
            else:
                system.connect(link, target)
        for name, limit in self._file.limits.items():
            with at_key("limits", name):
                low, high = (_bound(system, side, getattr(limit, side)) for side in ("min", "max"))
            system.limit(name, min=low, max=high, action=limit.action)
        return system

    def _drawing(self, resources: Resources) -> Document:
        given = self._file.schematic
        with self._document.locating(), at_key("schematic"):
            if isinstance(given, str) and ".py:" not in given:
                return Document.read(resources.path(given))
            tree = resources.python_object(given)(self.system) if isinstance(given, str) else given
            if not isinstance(tree, dict):
                raise InputError(f"{given} must return a dict of tanks, pipes, pumps and valves.")
        return Document(self._document.path, tree)

    def run(self, *, check_step: bool = False, only_metrics: bool = False, progress: Progress | None = None) -> Result:
        """Runs it, as `System.run` does, and fills `result.metrics`. `only_metrics` records just what they need."""
        settings = {**self._settings, "record": self._scored} if only_metrics else self._settings
        try:
            with self._document.locating():
                result = self.system.run(**settings, check_step=check_step, progress=progress)
        except (RunError, KeyboardInterrupt) as stopped:
            if partial := getattr(stopped, "result", None):
                self._describe(partial)
            raise
        for name, metric in self._file.metrics.items():
            result.metrics[name] = compute_metric(metric, result)
            if not only_metrics:
                lend_unit(metric, result)
        return self._describe(result)

    def _describe(self, result: Result) -> Result:
        as_run = {key: value for key, value in self._document.tree.items() if key != "regimes"}
        origin = {"file": str(self._document.path), "regime": self._regime, "overrides": self._overrides}
        result.info.update(origin, scenario=as_run, schematic=self._schematic)
        return result
