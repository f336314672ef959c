"""A tuning as a figure: the run before and after, and the path of the search."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pycosim.report.curves import panels, thinned
from pycosim.report.figure import literal
from pycosim.results.recording import Recording
from pycosim.tuning.goal import Candidate, Goal

_COLOURS = {"before": "#D55E00", "after": "#0072B2"}
_MOST_PANELS = 4
_MOST_CURVES = 6  # of one run in one panel
_MOST_POINTS = 4000


def picture(runs: Mapping[str, Recording], goal: Goal, candidates: Sequence[Candidate], before: Candidate) -> Figure:
    """`runs` has the recordings "before" and "after", as far as they exist."""
    names, references = _signals_to_show(runs["after"], goal) if "after" in runs else ([], [])
    groups = list(panels(runs["after"], names).items())[:_MOST_PANELS] if names else []
    figure = Figure(figsize=(12, max(2.4 * len(groups), 4.4)), layout="constrained")
    grid = figure.add_gridspec(max(len(groups), 1), 2, width_ratios=[3, 2])
    axes = None
    for row, (unit, curves) in enumerate(groups):
        axes = figure.add_subplot(grid[row, 0], sharex=axes)
        shown = [curve.name for curve in curves if curve.name not in references][:_MOST_CURVES]
        _draw_signals(axes, runs, shown, [curve.name for curve in curves if curve.name in references])
        axes.set_ylabel(
            literal(", ".join(shown[:2]) + (", …" if len(shown) > 2 else "") + (f" ({unit})" if unit else ""))
        )
    if axes:
        axes.set_xlabel("time (s)")
    _draw_search(figure.add_subplot(grid[:, 1] if groups else grid[:, :]), goal, candidates, before)
    return figure


def _signals_to_show(run: Recording, goal: Goal) -> tuple[list[str], list[str]]:
    """The signals and references of the metrics that count, and what the blocks give the FMUs."""
    record = run.record
    assert record.origin is not None
    tables = [record.origin.scenario["metrics"][name] for name in goal.metrics]

    def named(key: str) -> list[str]:
        given = [name for table in tables for name in np.ravel(table.get(key, [])).tolist() if isinstance(name, str)]
        return [name for name in run.table.expanded(given) if name in run.table.columns]

    fed = [
        sink
        for sink, source in record.connections.items()
        if sink.partition(".")[0] in record.fmus and source.partition(".")[0] in record.blocks
    ]
    signals = named("signal")
    repeats = {*signals, *(record.connections.get(name) for name in signals)}
    inputs = [name for name in fed if name in run.table.columns and record.connections[name] not in repeats]
    return list(dict.fromkeys([*signals, *inputs, *named("reference")])), named("reference")


def _draw_signals(axes: Any, runs: Mapping[str, Recording], names: list[str], references: list[str]) -> None:
    def draw(run: Recording, shown: list[str], label: str, **style: Any) -> None:
        for number, name in enumerate(name for name in shown if name in run.table.columns):
            points = thinned(run.table.time, run.table[name], _MOST_POINTS)
            axes.plot(*points, label=None if number else label, **style)

    for label, run in runs.items():
        draw(run, names, label, color=_COLOURS[label], linewidth=1.3, alpha=0.6 if label == "before" else 1)
    draw(runs["after"], references[:_MOST_CURVES], "reference", color="#222222", linestyle="--", linewidth=1)
    axes.legend(fontsize=8, loc="best")
    axes.grid(alpha=0.3)
    axes.margins(x=0)


def _draw_search(axes: Any, goal: Goal, candidates: Sequence[Candidate], before: Candidate) -> None:
    numbers = np.arange(len(candidates))
    objectives = np.array([candidate.objective for candidate in candidates])
    objectives[~np.isfinite(objectives)] = np.nan
    will_do = np.array([candidate.will_do for candidate in candidates])
    axes.plot(numbers[will_do], objectives[will_do], ".", color=_COLOURS["after"], alpha=0.5, label="candidate")
    if goal.requirements:
        axes.plot(
            numbers[~will_do], objectives[~will_do], "x", color="#999999", markersize=4, label="misses a requirement"
        )
    best = np.fmin.accumulate(np.where(will_do, objectives, np.nan))
    axes.plot(numbers, best, color="#222222", drawstyle="steps-post", label="best so far")
    if np.isfinite(before.objective):
        label = "before" if before.will_do else "before, which misses a requirement"
        axes.axhline(before.objective, color=_COLOURS["before"], linestyle="--", label=label)
    known = objectives[np.isfinite(objectives)]
    if len(known) and known.min() > 0 and known.max() > 10 * known.min():
        axes.set_yscale("log")
    failed = sum(bool(candidate.failure) for candidate in candidates)
    axes.set(
        xlabel="candidate", ylabel=literal(goal.metric), title=f"{len(candidates):,} candidates, {failed:,} failed"
    )
    axes.legend(fontsize=8, loc="upper right")
    axes.grid(alpha=0.3)
