"""One run of a scenario under the user's hands, from a start or a restart to the next."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from pycosim.live import controls as known_controls
from pycosim.live.replay import replay_tables
from pycosim.live.thinned_rows import ThinnedRows
from pycosim.master.changes import Change, shaped_like
from pycosim.master.simulation import SavedState
from pycosim.master.wiring import Wiring
from pycosim.results.record import Status
from pycosim.scenario.document import Document
from pycosim.scenario.keys import leaves
from pycosim.scenario.loaded import LoadedScenario, read_scenario
from pycosim.support.errors import InputError, RunError, unknown
from pycosim.support.folders import require_writable

MOST_CONTROLS = 500
_MOST_EARLIER_RUNS = 3


@dataclass(frozen=True)
class Mark:
    """A change as the plots show it."""

    time: float
    name: str
    value: Any


@dataclass(frozen=True)
class _Course:
    """All that goes back with a snapshot, beside the simulation's own state."""

    trace: ThinnedRows
    changes: tuple[Change, ...] = ()
    marks: tuple[Mark, ...] = ()


@dataclass(frozen=True)
class _Snapshot:
    state: SavedState
    course: _Course


class LiveSession:
    """Owns a `Simulation`, with the changes that were made to it and its thinned rows.

    A failure of the run raises nothing here. `status` and `message` tell of it.
    """

    def __init__(self, path: Path, regime: str | None, overrides: Mapping[str, Any], is_strict: bool) -> None:
        """The first session `is_strict`: it takes the regime that [live] names, and refuses faults in that table."""
        document, resources = read_scenario(path)
        if is_strict and regime is None:
            regime = _regime_for_live(document)
        scenario = self.scenario = LoadedScenario(document, resources, regime, overrides)
        self._base = document.path.absolute() if resources.places else resources.folder.absolute()
        stop = scenario.file.live.stop
        if stop is not None and stop <= scenario.settings.start:
            raise InputError(f"{scenario.document.place(('live', 'stop'))}: stop is {stop:g}, before the run's start.")
        self.notices: list[str] = []
        self.controls = self._chosen_controls(document)
        self.readings = self._chosen_readings(document)  # each one's unit
        if self.notices and is_strict:
            raise InputError(self.notices[0])
        if len(self.controls) > MOST_CONTROLS:
            self.notices.append(
                f"{MOST_CONTROLS} of {len(self.controls):,} controls are shown. Pick some under [live]."
            )
            self.controls = dict(itertools.islice(self.controls.items(), MOST_CONTROLS))
        self.simulation = scenario.start(stop=None, log=False, realtime=None, start_from=None, keep_last=None)
        self._run = self.simulation.internal
        self.opening = self.simulation.result().internal  # its record and columns hold for the whole session
        self.course = _Course(ThinnedRows.empty(self.opening.table.rows.shape[1]))
        self.present = self.opening.table.rows
        self.earlier: tuple[np.ndarray, ...] = ()  # the rows of the runs that were gone back from
        self.snapshot: _Snapshot | None = None
        self.values: dict[str, Any] = {}
        self.read_values()

    def _chosen_controls(self, document: Document) -> dict[str, known_controls.Control]:
        scenario = self.scenario
        wiring = scenario.system.internal.wiring()
        controls = known_controls.controls_of(wiring)
        if scenario.file.live.controls is not None:
            chosen, problems = known_controls.picked(
                controls, scenario.file.live.controls, wiring, _is_of_another_regime(document, wiring)
            )
            self.notices += [f"{scenario.document.place(('live', 'controls'))}: {problem}" for problem in problems]
            controls = chosen
        return controls

    def _chosen_readings(self, document: Document) -> dict[str, str]:
        wiring = self.scenario.system.internal.wiring()
        is_absent = _is_of_another_regime(document, wiring)
        units: dict[str, str] = {}
        for name in self.scenario.file.live.readings:
            try:
                signals = [] if is_absent(name) else wiring.find(name)
                units |= {str(signal): signal.unit for signal in signals}
            except InputError as error:
                self.notices.append(f"{self.scenario.document.place(('live', 'readings'))}: {error}")
        return units

    @property
    def status(self) -> Status:
        return self._run.status

    @property
    def message(self) -> str:
        return self._run.message

    @property
    def warnings(self) -> list[str]:
        return [*self.notices, *self._run.network.notices.warnings]

    def steps_until(self, time: float) -> int:
        return max(math.ceil((time - self.simulation.time) / self.scenario.settings.step - 1e-6), 0)

    def advance(self, steps: int) -> None:
        with contextlib.suppress(RunError):
            self.simulation.step(steps)
        self._take_rows()

    def _take_rows(self) -> None:
        trace = self.course.trace
        rows = self._run.table_from(trace.count).rows
        if len(rows):
            self.course = replace(self.course, trace=trace.extended(rows[:-1]))
            self.present = rows[-1:]

    def read_values(self) -> None:
        """Of the controls and the readings. One is None while it cannot be read, as from an FMU that has failed."""
        values = {name: self._read(name) for name in self.readings}
        self.values = values | {name: each.value_in(self._read(each.setting)) for name, each in self.controls.items()}

    def _read(self, name: str) -> Any:
        if self.status is Status.FAILED and name.partition(".")[0] in self.opening.record.fmus:
            return None
        try:
            return self.simulation[name]
        except (InputError, RunError, AttributeError):
            return None

    @property
    def marks(self) -> list[Mark]:
        """The user's changes, and those of the scenario so far."""
        now = self.simulation.time + self.scenario.settings.step / 2
        own = [Mark(*change) for change in self.scenario.changes if change.time < now]
        return sorted([*own, *self.course.marks], key=lambda mark: round(mark.time / self.scenario.settings.step, 3))

    def set(self, name: str, value: float | bool) -> None:
        """Raises InputError, and leaves the run as it was, if the value is refused."""
        if name not in self.controls:
            raise InputError(unknown(name, "control", self.controls))
        if self.status is not Status.OK:
            raise InputError("The run is over. Restart it, or go back to the snapshot.")
        control = self.controls[name]
        simulation = self.simulation
        present = simulation[control.setting]
        whole = control.put_into(present, value)
        before = self._state_if_savable() if control.is_of_fmu else None
        try:
            simulation.set(control.setting, shaped_like(present, whole))
            simulation.step(0)
        except RunError as error:
            if before and self.status is Status.FAILED:  # the FMU refuses it
                simulation.restore_state(before)
                raise InputError(str(error)) from None
        time = simulation.time
        changes = (*self.course.changes, Change(time, control.setting, whole))
        self.course = replace(self.course, changes=changes, marks=(*self.course.marks, Mark(time, name, value)))
        self._take_rows()
        self.read_values()

    def _state_if_savable(self) -> SavedState | None:
        try:
            return self.simulation.save_state()
        except InputError:
            return None

    def take_snapshot(self) -> None:
        self.snapshot = _Snapshot(self.simulation.save_state(), self.course)

    def go_back(self) -> None:
        if self.snapshot is None:
            raise InputError("There is no snapshot. Take one first.")
        rows = self.course.trace.rows(self.present)
        self.simulation.restore_state(self.snapshot.state)
        since = rows[rows[:, 0] >= self.snapshot.state.time]
        if len(since) > 1:
            self.earlier = (*self.earlier, since)[-_MOST_EARLIER_RUNS:]
        self.course = self.snapshot.course
        self._take_rows()
        self.read_values()

    def save(self, parent: Path) -> Path:
        """Writes a new result folder, with a scenario that replays the run."""
        settings = self.scenario.settings
        stop = self.simulation.time + (settings.step if self.status in (Status.FAILED, Status.ENDED) else 0)
        if stop <= settings.start:
            raise InputError("The run has not taken a step yet, so there is nothing to save.")
        tables = replay_tables(self.scenario, self._base, self.course.changes, stop)
        folder = _new_folder(parent)
        (folder / "scenario.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
        result = self.simulation.result()
        result.info |= {"file": str(folder / "scenario.toml"), "regime": None, "overrides": {}, "scenario": tables}
        return result.save(folder)

    def close(self) -> None:
        with contextlib.suppress(RunError):
            self.simulation.close()


def _regime_for_live(document: Document) -> str | None:
    live = document.tree.get("live")
    regime = live.get("regime") if isinstance(live, dict) else None
    return regime if isinstance(regime, str) else None


def _is_of_another_regime(document: Document, wiring: Wiring) -> Callable[[str], bool]:
    """Tells by a name whether its component is absent here, or has that setting as another regime's block."""
    regimes = document.tree.get("regimes", {}).values()
    keys = [".".join(key).split(".") for tree in (document.tree, *regimes) for key, _ in leaves(tree)]
    keys = [key[1:] for key in keys if key[0] == "components" and len(key) > 1]

    def tells(name: str) -> bool:
        owner, _, setting = name.partition("[")[0].partition(".")
        if owner not in wiring.components:
            return any(key[0] == owner for key in keys)
        return keys.count([owner, "block"]) > 1 and [owner, "parameters", setting] in keys

    return tells


def _new_folder(parent: Path) -> Path:
    require_writable(parent)
    parent.mkdir(parents=True, exist_ok=True)
    number = 1
    while True:
        try:
            (parent / f"live-{number}").mkdir()
        except FileExistsError:
            number += 1
        else:
            return parent / f"live-{number}"
