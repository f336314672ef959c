"""report.html: one file that works offline, for one result or several."""

from __future__ import annotations

import base64
import importlib.util
import json
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from pycosim.report.curves import COLOURS, MOST_CURVES, bounds_in, panels, thinned, title_of
from pycosim.report.scene import diagram, scene
from pycosim.results.recording import Recording
from pycosim.support.seals import BLANK_SEAL, sealed
from pycosim.support.strict_json import plain

_TEMPLATES = Path(__file__).with_name("templates")
_POINTS_ON_A_PAGE = 200_000
_MOST_POINTS = 6000  # of one curve
_FEWEST_POINTS = 700
_FRAMES = 1001
_RUN_STYLES = ("solid", "dash", "dot", "dashdot", "longdash")


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(_TEMPLATES), autoescape=True, trim_blocks=True)
    environment.filters["figure"] = lambda value: (
        "–" if value is None else f"{value:.6g}" if isinstance(value, int | float) else value
    )
    return environment.get_template(template).render(values)


def page(results: Mapping[str, Recording]) -> bytes:
    """`results` are keyed by their labels."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None and spec.origin is not None
    first = next(iter(results.values()))
    data = {
        "panels": _panels(results),
        "runs": [
            {"label": label, "scene": scene(x, _FRAMES), "diagram": diagram(x), "span": x.table.time[[0, -1]].tolist()}
            for label, x in results.items()
        ],
    }
    text = render(
        "report.html",
        title=title_of(first) if len(results) == 1 else f"Comparison of {', '.join(results)}",
        runs={label: result.record for label, result in results.items()},
        tables={label: result.table for label, result in results.items()},
        commands={label: _command(result) for label, result in results.items()},
        metrics=list(dict.fromkeys(name for x in results.values() for name in x.record.metrics)),
        is_cut=any(sum(map(len, panels(x).values())) == MOST_CURVES for x in results.values()),
        # With "<" escaped, no text can end the script element that holds the data.
        data=json.dumps(data, default=_packed).replace("<", "\\u003c"),
        plotly=(Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        script=(_TEMPLATES / "report.js").read_text(encoding="utf-8"),
        style=(_TEMPLATES / "report.css").read_text(encoding="utf-8"),
    )
    return sealed(f"{text}\n<!-- {BLANK_SEAL} -->\n".encode())


def _packed(values: np.ndarray) -> dict[str, str]:
    return {"float64": base64.b64encode(np.ascontiguousarray(values, dtype="<f8").tobytes()).decode()}


def _panels(results: Mapping[str, Recording]) -> list[dict[str, Any]]:
    """One result: a colour for each signal. Several: a colour for each result, and a dash for each signal."""
    groups = {label: panels(result) for label, result in results.items()}
    count = sum(len(curves) for group in groups.values() for curves in group.values())
    points = max(_FEWEST_POINTS, min(_MOST_POINTS, _POINTS_ON_A_PAGE // max(count, 1)))
    merged: dict[str, dict[str, Any]] = {}
    order: dict[str, list[str]] = {}
    for number, (label, result) in enumerate(results.items()):
        for unit, curves in groups[label].items():
            panel = merged.setdefault(unit, {"unit": unit or "no unit", "curves": [], "limits": []})
            panel["limits"] += bounds_in(result, curves)
            for curve in curves:
                time, values = thinned(result.table.time, result.table[curve.name], points)
                entry = {**vars(curve), "time": time, "values": values}
                if len(results) > 1:
                    seen = order[unit] = list(dict.fromkeys([*order.get(unit, ()), curve.name]))
                    style = (
                        curve.style
                        if curve.style == "faint"
                        else _RUN_STYLES[seen.index(curve.name) % len(_RUN_STYLES)]
                    )
                    entry.update(name=f"{label}: {curve.name}", colour=COLOURS[number % len(COLOURS)], style=style)
                panel["curves"].append(entry)
    return list(merged.values())


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_as_toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(_as_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def _command(result: Recording) -> str:
    """How to repeat the run."""
    record = result.record
    origin = record.origin
    if origin is None:
        settings = ", ".join(f"{key}={value!r}" for key, value in vars(record.settings).items() if key != "executor")
        return f"system.run({settings})"
    words = ["pycosim", "run", origin.file]
    if origin.regime:
        words += ["--regime", origin.regime]
    for key, value in plain(origin.overrides).items():
        words += ["--set", f"{key}={_as_toml(value)}"]
    if record.continued and record.continued.folder:
        words += ["--from", record.continued.folder]
    if record.step_check:
        words.append("--check-step")
    return shlex.join(words)
