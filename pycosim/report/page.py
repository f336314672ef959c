"""report.html: one file that works offline, for one result or several."""

from __future__ import annotations

import base64
import importlib.util
import json
import math
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from pycosim.report.curves import COLOURS, MOST_CURVES, Curve, bounds_in, panels, thinned, title_of
from pycosim.report.scene import diagram, scene
from pycosim.results.margins import MarginsRecord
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
    environment.filters.update(figure=_formatted, short=_short, picture=_margins_picture)
    return environment.get_template(template).render(values)


def _formatted(value: Any) -> Any:
    if value is None:
        return "–"
    return f"{value:.6g}" if isinstance(value, int | float) else value


def _short(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:.4g}"


def _margins_picture(margins: MarginsRecord) -> str:
    from pycosim.report.figure import as_png
    from pycosim.report.loop_figure import plot_margins

    return base64.b64encode(as_png(plot_margins(margins, managed=False))).decode()


def _finished(template: str, **values: Any) -> bytes:
    text = render(template, **values)
    return sealed(f"{text}\n<!-- {BLANK_SEAL} -->\n".encode())


def margins_page(margins: MarginsRecord) -> bytes:
    return _finished("margins.html", margins=margins, style=_template_text("report.css"))


def page(results: Mapping[str, Recording]) -> bytes:
    """Returns the sealed page. The keys of `results` are their labels."""
    first = next(iter(results.values()))
    data = {"panels": panel_data(results), "runs": [_run_data(label, result) for label, result in results.items()]}
    return _finished(
        "report.html",
        title=title_of(first) if len(results) == 1 else f"Comparison of {', '.join(results)}",
        runs={label: result.record for label, result in results.items()},
        tables={label: result.table for label, result in results.items()},
        commands={label: _command(result) for label, result in results.items()},
        metrics=list(dict.fromkeys(name for result in results.values() for name in result.record.metrics)),
        is_cut=any(_count_curves(panels(result)) == MOST_CURVES for result in results.values()),
        # With "<" escaped, no text can end the script element that holds the data.
        data=json.dumps(data, default=packed).replace("<", "\\u003c"),
        script=_template_text("report.js"),
        **shared_parts(),
    )


def shared_parts() -> dict[str, str]:
    """The scripts and the style that the report and the live page both hold."""
    return {"plotly": _plotly_script(), "views": _template_text("views.js"), "style": _template_text("report.css")}


def _template_text(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


def _plotly_script() -> str:
    """Reads plotly.js from its package without importing that, which is slow."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _run_data(label: str, result: Recording) -> dict[str, Any]:
    span = result.table.time[[0, -1]].tolist()
    return {"label": label, "scene": scene(result, _FRAMES), "diagram": diagram(result), "span": span}


def _count_curves(curves_by_unit: Mapping[str, list[Curve]]) -> int:
    return sum(map(len, curves_by_unit.values()))


def packed(values: np.ndarray) -> dict[str, str]:
    """An array in the form that views.js unpacks."""
    return {"float64": base64.b64encode(np.ascontiguousarray(values, dtype="<f8").tobytes()).decode()}


def panel_data(results: Mapping[str, Recording]) -> list[dict[str, Any]]:
    """With one result, each signal has a colour. With several, each result has a colour and each signal a dash."""
    groups = {label: panels(result) for label, result in results.items()}
    count = sum(map(_count_curves, groups.values()))
    points = max(_FEWEST_POINTS, min(_MOST_POINTS, _POINTS_ON_A_PAGE // max(count, 1)))
    merged: dict[str, dict[str, Any]] = {}
    signal_numbers: dict[str, dict[str, int]] = {}  # for each unit, the signals in the order in which they appear
    for number, (label, result) in enumerate(results.items()):
        for unit, curves in groups[label].items():
            panel = merged.setdefault(unit, {"unit": unit or "no unit", "curves": [], "limits": []})
            panel["limits"] += bounds_in(result, curves)
            for curve in curves:
                time, values = thinned(result.table.time, result.table[curve.name], points)
                entry = {**vars(curve), "time": time, "values": values}
                if len(results) > 1:
                    numbers = signal_numbers.setdefault(unit, {})
                    signal_number = numbers.setdefault(curve.name, len(numbers))
                    entry["name"] = f"{label}: {curve.name}"
                    entry["colour"] = COLOURS[number % len(COLOURS)]
                    if curve.style != "faint":
                        entry["style"] = _RUN_STYLES[signal_number % len(_RUN_STYLES)]
                panel["curves"].append(entry)
    return list(merged.values())


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value)


def _command(result: Recording) -> str:
    """The command, or the Python call, that repeats the run."""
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
