"""What a fit gives back, and its folder."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pycosim.fitting.uncertainty import lagged_products
from pycosim.master.folder import as_json
from pycosim.support.folders import replacing, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Trace(NamedTuple):
    """`measured` and `simulated` have a column for each output."""

    time: np.ndarray
    measured: np.ndarray
    simulated: np.ndarray


class Fit:
    """The outcome of `pycosim.identify`.

    values, std: each fitted name's value and standard error; the error is None if the data do not determine it.
    rmse: by part ("estimation", "validation") and output, from free runs of the FMU.
    parameters: the known and the fitted parameters of the model, ready for `pycosim.FMU`.
    traces: by part, the time and the measured and simulated outputs.
    info: all that fit.json holds.
    """

    def __init__(
        self, info: dict[str, Any], parameters: dict[str, Any], units: dict[str, str], traces: dict[str, Trace]
    ) -> None:
        self.parameters, self.traces, self._units = parameters, traces, units
        self.values: dict[str, float] = {name: entry["value"] for name, entry in info["parameters"].items()}
        self.std: dict[str, float | None] = {name: entry["std"] for name, entry in info["parameters"].items()}
        self.warnings: list[str] = info["warnings"]
        self.rmse = {
            part: dict(zip(units, np.sqrt(np.nanmean((trace.simulated - trace.measured) ** 2, axis=0)).tolist()))
            for part, trace in traces.items()
        }
        self.info = {**info, "rmse": self.rmse}

    def _grid(self, rows: int, title: str) -> tuple[Figure, Any]:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 1 + 2.3 * rows), layout="constrained")
        figure.suptitle(title)
        grid = figure.subplots(rows, len(self.traces), squeeze=False, sharey="row")
        for axes in grid.flat:
            axes.grid(alpha=0.3)
        return figure, grid

    def plot(self) -> Figure:
        """The measurements and the free run, for each output and part."""
        figure, grid = self._grid(len(self._units), "Measured and simulated")
        for column, (part, trace) in enumerate(self.traces.items()):
            for row, (name, unit) in enumerate(self._units.items()):
                axes = grid[row, column]
                axes.plot(trace.time, trace.measured[:, row], ".", color="#999999", markersize=2, label="measured")
                axes.plot(trace.time, trace.simulated[:, row], color="#0072B2", linewidth=1, label="model")
                axes.set(
                    title=f"{part}: RMSE {self.rmse[part][name]:.3g}", xlabel="time (s)", ylabel=_label(name, unit)
                )
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False, markerscale=4
        )
        return figure

    def plot_residuals(self) -> Figure:
        """The residuals over time, and their autocorrelation."""
        figure, grid = self._grid(len(self._units) + 1, "Residuals: measured minus simulated")
        for column, (part, trace) in enumerate(self.traces.items()):
            residuals, lags = trace.measured - trace.simulated, min(len(trace.time) // 4, 200)
            for row, (name, unit) in enumerate(self._units.items()):
                grid[row, column].plot(trace.time, residuals[:, row], color=f"C{row}", linewidth=0.7)
                grid[row, column].set(title=part, xlabel="time (s)", ylabel=_label(name, unit))
                known = np.nan_to_num(residuals[:, row])
                products = lagged_products(known, known, lags)[lags:]
                grid[-1, column].plot(products / (products[0] or 1), color=f"C{row}")
            grid[-1, column].set(xlabel="lag (samples)", ylabel="autocorrelation")
        return figure

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Writes fit.json, parameters.toml (for a scenario's `parameters_file`), fit.png and residuals.png."""
        import tomli_w

        folder = Path(folder)
        for name, figure in (("fit.png", self.plot()), ("residuals.png", self.plot_residuals())):
            with replacing(folder / name) as draft:
                figure.savefig(draft, dpi=110)
        write_text(folder / "parameters.toml", tomli_w.dumps(self.parameters))
        write_text(folder / "fit.json", as_json(self.info))
        return folder


def _label(name: str, unit: str) -> str:
    return (f"{name} ({unit})" if unit else name).replace("$", r"\$")
