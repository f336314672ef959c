"""The scenario that repeats a live run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pycosim.master.changes import Change
from pycosim.scenario.loaded import LoadedScenario


def replay_tables(scenario: LoadedScenario, base: Path, changes: Sequence[Change], stop: float) -> dict[str, Any]:
    """The tables as they were run, with the changes. `base` is where the files that they name are."""
    settings = scenario.settings
    tree = {key: value for key, value in scenario.document.tree.items() if key not in ("regimes", "live", "changes")}
    tree["base"] = str(base)
    tree["simulation"] = {**tree["simulation"], "stop": stop}
    # A metric of a later time would make the file invalid.
    tree["metrics"] = {
        name: tree["metrics"][name]
        for name, metric in scenario.file.metrics.items()
        if metric.start is None or metric.start < stop
    }
    if len(tree["metrics"]) < len(scenario.file.metrics):  # whose signals were recorded all the same
        tree["simulation"]["record"] = list(dict.fromkeys(settings.record or ()))

    def step_at(time: float) -> int:
        return round((time - settings.start) / settings.step)

    in_order = sorted([*scenario.changes, *changes], key=lambda change: step_at(change.time))
    tree["changes"] = [change._asdict() for change in in_order if step_at(change.time) <= step_at(stop)]
    return {key: value for key, value in tree.items() if value not in ([], {})}
