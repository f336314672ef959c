"""A sweep's metrics as curves, heat maps or histograms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pycosim.report.figure import literal
from pycosim.sweep.cases import Cases

_MOST_TICKS = 10
_FEWEST_BINS = 5
_MOST_BINS = 60
_MOST_MARKERS = 59
_COLOUR = "#0072B2"


def picture(summary: pd.DataFrame, cases: Cases, metrics: Sequence[str]) -> Figure:
    """A panel for each metric: a curve over one varied key, a heat map over two, and otherwise a histogram."""
    columns = min(len(metrics), 2)
    rows = math.ceil(len(metrics) / columns)
    figure = Figure(figsize=(6.2 * columns, 4.2 * rows), layout="constrained")
    varied = {key: values for key, values in cases.axes.items() if len(values) > 1}
    is_grid = len(cases.axes) == len(cases.keys)
    # The metrics of a run that stopped early cannot be compared with those of whole runs.
    is_ok = (summary["status"] == "ok").to_numpy()
    is_shown = is_ok if is_ok.any() else True
    for number, metric in enumerate(metrics):
        axes = figure.add_subplot(rows, columns, number + 1)
        column = summary.iloc[:, number - len(metrics)]  # The metrics are the last columns.
        values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)
        values = np.where(np.isfinite(values) & is_shown, values, np.nan)
        if is_grid and len(varied) == 1:
            (key,) = varied
            _curve(axes, key, varied[key], values)
            axes.set_ylabel(literal(metric))
        elif is_grid and len(varied) == 2:
            figure.colorbar(_heat_map(axes, varied, values), label=literal(metric))
        else:
            bins = min(_MOST_BINS, max(_FEWEST_BINS, int(len(values) ** 0.5)))
            axes.hist(values[np.isfinite(values)], bins=bins, color=_COLOUR)
            axes.set(xlabel=literal(metric), ylabel="cases")
    figure.suptitle(f"{len(summary):,} cases, {(summary['status'] != 'ok').sum():,} not ok")
    return figure


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else literal(str(value))


def _curve(axes: Any, key: str, axis: list[Any], values: np.ndarray) -> None:
    if all(type(value) in (int, float) and np.isfinite(value) for value in axis):
        order = np.argsort(axis)
        axes.plot(np.array(axis)[order], values[order], marker="o" if len(axis) <= _MOST_MARKERS else "", color=_COLOUR)
    else:
        axes.plot(list(map(_text, axis)), values, "o", color=_COLOUR)
    axes.set_xlabel(literal(key))
    axes.grid(alpha=0.3)


def _heat_map(axes: Any, varied: dict[str, list[Any]], values: np.ndarray) -> Any:
    known = values[np.isfinite(values)]
    spans_decades = len(known) > 0 and known.min() > 0 and known.max() > 10 * known.min()
    grid = values.reshape([len(axis) for axis in varied.values()]).T
    for side, (key, axis) in zip((axes.xaxis, axes.yaxis), varied.items()):
        ticks = range(0, len(axis), math.ceil(len(axis) / _MOST_TICKS))
        side.set_ticks(ticks, [_text(axis[tick]) for tick in ticks])
        side.set_label_text(literal(key))
    axes.tick_params("x", labelrotation=45)
    return axes.imshow(grid, origin="lower", aspect="auto", norm=LogNorm() if spans_decades else None)
