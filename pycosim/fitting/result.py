"""What a fit gives back, and its folder."""

from __future__ import annotations

import contextlib
import functools
import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pycosim.fitting.uncertainty import lagged_products
from pycosim.support.ownership import Content, FolderKind, OwnedFolder, Record, is_figure, owned_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURE_WIDTH = 1210  # pixels
_MOST_LAGS = 200


def _wrote_unsealed(path: Path, record: Record) -> bool:
    """Whether a release that did not yet seal its files wrote this one."""
    if not {"format_version", "sums_of_squares", "sensitivities"} <= record.keys():
        return False
    if path.suffix == ".png":
        return is_figure(path, [_PICTURE_WIDTH])
    if path.suffix == ".toml":
        return _holds_fitted_parameters(path, record)
    return True


def _holds_fitted_parameters(path: Path, record: Record) -> bool:
    """Whether a parameters.toml has the values of this fit, written as pycosim writes them."""
    import tomli_w

    text = path.read_text(encoding="utf-8")
    values = tomllib.loads(text)
    model = record["settings"]["model"]
    fitted = {name: entry["value"] for name, entry in record["parameters"].items()}
    expected = model.get("parameters", {}) | fitted
    has_others = bool(values.keys() - expected.keys()) and "parameters_file" not in model
    is_as_fitted = all(value == expected.get(name, value) for name, value in values.items())
    return is_as_fitted and not has_others and tomli_w.dumps(values) == text


_FIT_FOLDER = FolderKind("fit.json", ("parameters.toml", "fit.png", "residuals.png"), _wrote_unsealed)


def fit_folder(folder: Path, force: bool, wait: bool = False) -> contextlib.AbstractContextManager[OwnedFolder]:
    return owned_folder(folder, _FIT_FOLDER, _FIT_FOLDER.files, force, wait)


class FitTrace(NamedTuple):
    """A free run beside the measurements. `measured` and `simulated` have a column for each output."""

    time: np.ndarray
    measured: np.ndarray
    simulated: np.ndarray


class Fit:
    """The outcome of `pycosim.identify`.

    Attributes
    ----------
    values : dict of str to float, in the model's units
        The value of each fitted name.
    std : dict of str to float or None, in the model's units
        The standard error of each, or None if the data do not determine it.
    parameters : dict, in the model's units
        The known and the fitted parameters of the model, ready for `pycosim.FMU`.
    rmse : dict of dicts of float, in the outputs' units
        The error of a free run of the FMU, by part ("estimation" or "validation") and then by output.
    traces : dict of str to FitTrace
        For each part, the arrays `time`, `measured` and `simulated`.
    warnings : list of str
        Reasons to distrust the data or the fit.
    info : dict
        All that fit.json holds.
    """

    def __init__(
        self, info: dict[str, Any], parameters: dict[str, Any], units: dict[str, str], traces: dict[str, FitTrace]
    ) -> None:
        self.parameters = parameters
        self.traces = traces
        self._units = units  # of the outputs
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
        """Returns a matplotlib figure of the measurements and the free run, for each output and part."""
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
        """Returns a matplotlib figure of the residuals over time, and of their autocorrelation."""
        figure, grid = self._grid(len(self._units) + 1, "Residuals: measured minus simulated")
        for column, (part, trace) in enumerate(self.traces.items()):
            residuals = trace.measured - trace.simulated
            lags = min(len(trace.time) // 4, _MOST_LAGS)
            for row, (name, unit) in enumerate(self._units.items()):
                grid[row, column].plot(trace.time, residuals[:, row], color=f"C{row}", linewidth=0.7)
                grid[row, column].set(title=part, xlabel="time (s)", ylabel=_label(name, unit))
                known = np.nan_to_num(residuals[:, row])
                products = lagged_products(known, known, lags)[lags:]
                grid[-1, column].plot(products / (products[0] or 1), color=f"C{row}")
            grid[-1, column].set(xlabel="lag (samples)", ylabel="autocorrelation")
        return figure

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Writes fit.json, parameters.toml (for a scenario's `parameters_file`), fit.png and residuals.png.

        Parameters
        ----------
        folder : str or path-like
            The folder to write. It is created if need be.
        force : bool, default False
            Whether to replace a file that pycosim did not write, or that was changed since.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If such a file is in the way, and `force` is not given.
        """
        import tomli_w

        files: dict[str, Content] = {
            "parameters.toml": tomli_w.dumps(self.parameters).encode(),
            "fit.png": functools.partial(self.plot().savefig, dpi=110),
            "residuals.png": functools.partial(self.plot_residuals().savefig, dpi=110),
        }
        with fit_folder(Path(folder), force, wait=True) as place:
            place.write(self.info, files)
        return place.path


def _label(name: str, unit: str) -> str:
    return (f"{name} ({unit})" if unit else name).replace("$", r"\$")
