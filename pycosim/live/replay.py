"""The scenario that repeats a live run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tomli_w

from pycosim.master.changes import Change
from pycosim.scenario.loaded import LoadedScenario


def replay_text(scenario: LoadedScenario, base: Path, changes: Sequence[Change], stop: float) -> str:
    """The tables as they were run, with the changes. `base` is where the files that they name are."""
    tree = {key: value for key, value in scenario.document.tree.items() if key not in ("regimes", "live", "changes")}
    tree["base"] = str(base)
    tree["simulation"] = {**tree["simulation"], "stop": stop}
    # A metric of a later time would make the file invalid.
    tree["metrics"] = {
        name: tree["metrics"][name]
        for name, metric in scenario.file.metrics.items()
        if metric.start is None or metric.start < stop
    }
    in_order = sorted([*scenario.changes, *changes], key=lambda change: change.time)
    tree["changes"] = [
        {"time": time, "name": name, "value": value.tolist() if isinstance(value, np.ndarray) else value}
        for time, name, value in in_order
        if time <= stop
    ]
    return tomli_w.dumps({key: value for key, value in tree.items() if value not in ([], {})})
