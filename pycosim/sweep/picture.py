"""A sweep's metrics as curves, heat maps or histograms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pycosim.report.figure import literal
from pycosim.sweep.cases import Cases

_MOST_TICKS = 10


def picture(summary: pd.DataFrame, cases: Cases, metrics: Sequence[str]) -> Figure:
    columns = min(len(metrics), 2)
    rows = -(-len(metrics) // columns)
    figure = Figure(figsize=(6.2 * columns, 4.2 * rows), layout="constrained")
    axes_of = {key: values for key, values in cases.axes.items() if len(values) > 1}
    is_grid = len(cases.axes) == len(cases.keys)
    # The figures of a shorter run cannot stand beside those of whole ones.
    is_ok = (summary["status"] == "ok").to_numpy()
    is_shown = is_ok if is_ok.any() else True
    for number, metric in enumerate(metrics):
        axes = figure.add_subplot(rows, columns, number + 1)
        values = pd.to_numeric(summary.iloc[:, number - len(metrics)], errors="coerce").to_numpy(dtype=float)
        values = np.where(np.isfinite(values) & is_shown, values, np.nan)
        if is_grid and len(axes_of) == 1:
            _curve(axes, *next(iter(axes_of.items())), values)
            axes.set_ylabel(literal(metric))
        elif is_grid and len(axes_of) == 2:
            figure.colorbar(_heat_map(axes, axes_of, values), label=literal(metric))
        else:
            axes.hist(values[np.isfinite(values)], bins=min(60, max(5, int(len(values) ** 0.5))), color="#0072B2")
            axes.set(xlabel=literal(metric), ylabel="cases")
    figure.suptitle(f"{len(summary):,} cases, {(summary['status'] != 'ok').sum():,} not ok")
    return figure


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else literal(str(value))


def _curve(axes: Any, key: str, axis: list[Any], values: np.ndarray) -> None:
    if all(type(value) in (int, float) and np.isfinite(value) for value in axis):
        order = np.argsort(axis)
        axes.plot(np.array(axis)[order], values[order], marker="o" if len(axis) < 60 else "", color="#0072B2")
    else:
        axes.plot(list(map(_text, axis)), values, "o", color="#0072B2")
    axes.set_xlabel(literal(key))
    axes.grid(alpha=0.3)


def _heat_map(axes: Any, axes_of: dict[str, list[Any]], values: np.ndarray) -> Any:
    known = values[np.isfinite(values)]
    spans_decades = len(known) and known.min() > 0 and known.max() > 10 * known.min()
    grid = values.reshape([len(axis) for axis in axes_of.values()]).T
    for side, (key, axis) in zip((axes.xaxis, axes.yaxis), axes_of.items()):
        ticks = range(0, len(axis), -(-len(axis) // _MOST_TICKS))
        side.set_ticks(ticks, [_text(axis[tick]) for tick in ticks])
        side.set_label_text(literal(key))
    axes.tick_params("x", labelrotation=45)
    return axes.imshow(grid, origin="lower", aspect="auto", norm=LogNorm() if spans_decades else None)
