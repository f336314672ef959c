"""Runs a fit, from its file to its result."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.fitting import uncertainty
from pycosim.fitting.problem import Problem, Simulator
from pycosim.fitting.records import FORMAT_VERSION, FitFile, Record, RecordReader
from pycosim.fitting.result import Fit, Trace
from pycosim.fitting.simulators import FmuSimulator, SymbolicSimulator
from pycosim.scenario.components import require_one_kind
from pycosim.scenario.document import Document, leaves, split_key
from pycosim.scenario.resources import Resources
from pycosim.scenario.schema import require_known_format
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError, at_key

if TYPE_CHECKING:
    import pandas as pd

_MOST_SUBSTEPS = 128
_AGREEMENT = 2e-4  # between RK4 and the FMU, as a share of the outputs' spread
_MOST_EVALUATIONS = 300


def identify(
    file: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    data: pd.DataFrame | None = None,
    validation: pd.DataFrame | None = None,
) -> Fit:
    """Fits a model's parameters to measurements, by least squares on the error of a free run.

    Parameters
    ----------
    file
        A fit file, or its tables as a dict. In a dict, paths are relative to the working folder, and a DataFrame may
        stand in place of a file of measurements.
    overrides
        Settings by their keys, as `--set` takes them, such as {"fit.a1.guess": 0.02}.
    data, validation
        DataFrames that take the place of the files under [data] and [validation].

    Returns
    -------
    Fit
        The values with their standard errors, and the fitted model's runs.

    Raises
    ------
    InputError
        If a setting or the measurements cannot be used.
    RunError
        If the model cannot be run with the guessed values, or the fit breaks down from every start.
    """
    document = Document(Path("the fit"), dict(file)).copy() if isinstance(file, Mapping) else Document.read(Path(file))
    require_known_format(document, FORMAT_VERSION)
    for written, value in (overrides or {}).items():
        key = split_key(written)
        is_merged = isinstance(value, Mapping) and value
        for inner, item in leaves(value) if is_merged else [((), value)]:
            document.set((*key, *inner), os.fspath(item) if isinstance(item, os.PathLike) else item, f"--set {written}")
    frames = _take_frames(document, {"data": data, "validation": validation})
    settings = document.validated(FitFile)
    with document.locating():
        return _Fitting(settings, Resources(document.path.parent), frames).run(document.tree)


def _take_frames(document: Document, given: Mapping[str, pd.DataFrame | None]) -> dict[str, pd.DataFrame]:
    """Puts a label in place of each DataFrame, since the settings are checked and stored as plain values."""
    frames = {}
    for key, frame in given.items():
        table = document.tree.get(key)
        if frame is not None and not _is_frame(frame):
            raise InputError(f"{key} is {frame!r:.60}, but must be a pandas DataFrame. Name a file under [{key}].")
        if frame is None and isinstance(table, dict) and _is_frame(table.get("file")):
            frame = table["file"]
        if frame is not None:
            label = f"(the DataFrame for {key})"
            document.set((key, "file"), label, f"the DataFrame for [{key}]")
            frames[label] = frame
    return frames


def _is_frame(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame)


class _Fitting:
    def __init__(self, file: FitFile, resources: Resources, frames: Mapping[str, pd.DataFrame]) -> None:
        self._file, self._resources, options = file, resources, file.options
        with at_key("model"):
            require_one_kind(file.model, "[model]")
            self._fmu = FmuSimulator(*resources.fmu(file.model), list(file.data.inputs), list(file.data.outputs))
        with at_key("options"):
            self._measured = checks.choice("start", options.start, ("model", "measured")) == "measured"
            usual = "continue" if file.validation is None else "measured"
            self._validation_start = checks.choice(
                "validation_start", options.validation_start or usual, ("continue", "measured", "model")
            )
            checks.whole("starts", options.starts, least=1)
            checks.whole("seed", options.seed)
        self._reader = RecordReader(file, self._fmu.fmu.internal.description, resources, frames)
        self._estimation, self._validation = self._records()
        if self._measured:
            self._estimation = self._from_measured_start(self._estimation)
        if self._validation and self._validation_start == "measured":
            self._validation = self._from_measured_start(self._validation)
        starts_from_data = self._measured or (self._validation is not None and self._validation_start == "measured")
        self._problem = Problem(file, self._fmu.fmu.internal.description, starts_from_data)

    def _records(self) -> tuple[Record, Record | None]:
        file = self._file
        with at_key("data"):
            whole = self._reader.read(file.data)
        share = file.data.validate_from
        if share is None:
            with at_key("validation"):
                other = file.validation
                return whole, self._reader.read(other) if other else None
        if file.validation:
            raise InputError("Give either validate_from or a [validation] table.", ("data", "validate_from"))
        cut = int(share * len(whole.time)) if 0 < share < 1 else 0
        parts = whole.part(slice(cut)), whole.part(slice(cut, None))
        if not all(np.isfinite(part.outputs).sum(axis=0).min() >= 2 for part in parts):
            raise InputError(
                f"validate_from is {share:g}, but must be a share of the rows, such as 0.5, "
                "that leaves samples on both sides.",
                ("data", "validate_from"),
            )
        return parts

    def _from_measured_start(self, record: Record) -> Record:
        kept = record.from_first_full_row()
        if len(kept.time) < 2:
            raise InputError("Only the last row has all outputs, so no run can start from them.", ("options",))
        if not np.isfinite(kept.outputs[0]).all():
            self._reader.warnings.append("No row has all outputs, so each starts from its own first sample.")
        if left_out := len(record.time) - len(kept.time):
            self._reader.warnings.append(
                f"The run starts from the measurements at t = {kept.time[0]:g} s; "
                f"the {left_out} row(s) before lack some."
            )
        return kept

    def _dynamics(self) -> Dynamics | None:
        """None where only the FMU can serve: no sources, when-clauses, or a fitted start attribute."""
        try:
            dynamics = self._resources.dynamics(self._file.model) if self._file.model.model else None
        except InputError:
            return None
        names = self._problem.values(self._problem.guess, self._estimation, self._measured)[0]
        is_symbolic = dynamics and dynamics.internal.is_symbolic
        return (
            dynamics
            if dynamics and is_symbolic and names and set(names) <= {*dynamics.parameters, *dynamics.inputs}
            else None
        )

    def _simulator(self, dynamics: Dynamics | None, theta: np.ndarray, substeps: int) -> tuple[Simulator, int]:
        """The symbolic model with the fewest RK4 steps that agrees with the FMU at theta, else the FMU."""
        record, data = self._estimation, self._file.data
        values = self._problem.values(theta, record, self._measured)[0]
        exact = self._fmu.outputs(values, record)
        allowed = _AGREEMENT * np.maximum(exact.std(axis=0), 1e-3 * np.abs(exact).max(axis=0))
        while dynamics and substeps <= _MOST_SUBSTEPS:
            symbolic = SymbolicSimulator(dynamics, list(values), list(data.inputs), list(data.outputs), substeps)
            with np.errstate(all="ignore"):
                if (np.sqrt(np.mean((symbolic.outputs(values, record) - exact) ** 2, axis=0)) <= allowed).all():
                    return symbolic, substeps
            substeps *= 2
        return self._fmu, 2 * _MOST_SUBSTEPS

    def _minimized(self, simulator: Simulator, first: np.ndarray) -> Any:
        from scipy.optimize import least_squares

        problem, where = self._problem, (self._estimation, self._measured)
        with np.errstate(all="ignore"):
            try:
                return least_squares(
                    lambda theta: problem.residuals(simulator, theta, *where).ravel(),
                    first,
                    lambda theta: problem.jacobian(simulator, theta, *where).reshape(-1, len(theta)),
                    bounds=(problem.low, problem.high),
                    x_scale="jac",
                    gtol=None,  # it is absolute, and would end a fit of small numbers at once
                    max_nfev=_MOST_EVALUATIONS,
                )
            except (ValueError, RunError):  # the model cannot be run from this start
                return None

    def run(self, settings: dict[str, Any]) -> Fit:
        problem, options, dynamics = self._problem, self._file.options, self._dynamics()
        try:
            simulator, substeps = self._simulator(dynamics, problem.guess, 2)
        except RunError as error:
            raise RunError(f"The model cannot be run with the guessed values: {error}") from None
        found = [self._minimized(simulator, first) for first in problem.first_points(options.starts, options.seed)]
        best = min(filter(None, found), key=lambda solution: solution.cost, default=None)
        while best is not None and simulator is not self._fmu:  # the fitted model may be faster than the guessed one
            finer, needed = self._simulator(dynamics, best.x, substeps)
            if needed == substeps:
                break
            simulator, substeps = finer, needed
            best = self._minimized(simulator, best.x)
        if best is None:
            raise RunError("The fit broke down from every start. Give better guesses, or bounds.")
        return self._result(simulator, best, [None if x is None else 2 * x.cost for x in found], settings)

    def _traces(self, theta: np.ndarray) -> dict[str, Trace]:
        """Free runs of the FMU."""
        estimation, validation = self._estimation, self._validation
        runs = {"estimation": (estimation, estimation, self._measured)}
        if validation and self._validation_start == "continue":
            runs["validation"] = (validation, estimation.followed_by(validation), self._measured)
        elif validation:
            runs["validation"] = (validation, validation, self._validation_start == "measured")
        return {
            name: Trace(
                shown.time, shown.outputs, self._problem.readings(self._fmu, theta, whole, measured)[-len(shown.time) :]
            )
            for name, (shown, whole, measured) in runs.items()
        }

    def _result(self, simulator: Simulator, best: Any, costs: list[float | None], settings: dict[str, Any]) -> Fit:
        problem, record, theta, names = self._problem, self._estimation, best.x, self._problem.names
        jacobian = best.jac.reshape(*record.outputs.shape, -1)
        samples = int(np.isfinite(record.outputs).sum())
        covariance, blind = uncertainty.covariance(
            jacobian, best.fun.reshape(record.outputs.shape), samples, simulator.precision
        )
        std = np.sqrt(np.maximum(covariance.diagonal(), 0))
        correlation = np.clip(covariance / np.maximum(np.outer(std, std), 1e-300), -1, 1)
        warnings, undetermined = uncertainty.doubts(names, correlation, blind)
        warnings = [*dict.fromkeys(self._reader.warnings), *warnings]
        near = 1e-6 * np.maximum(np.abs(problem.guess - theta), np.abs(theta))
        for name, value, low, high, margin in zip(names, theta, problem.low, problem.high, near + 1e-12):
            if min(value - low, high - value) <= margin:
                side, bound = ("min", low) if value - low <= margin else ("max", high)
                warnings.append(f"{name} ended on its bound, {side} = {bound:g}, so its standard error means little.")
        if best.status == 0:
            warnings.append(f"The fit had not settled after {_MOST_EVALUATIONS} runs. Start again from these values.")
        description, units = self._fmu.fmu.internal.description, problem.units()
        return Fit(
            {
                "format_version": FORMAT_VERSION,
                "parameters": {
                    name: {
                        "value": float(value),
                        "std": None if name in undetermined else float(error),
                        "unit": units[name],
                    }
                    for name, value, error in zip(names, theta, std)
                },
                "correlation": {
                    a: {b: None if {a, b} & undetermined else float(x) for b, x in zip(names, row)}
                    for a, row in zip(names, correlation)
                },
                "warnings": warnings,
                "sensitivities": "finite differences" if simulator is self._fmu else "exact",
                "sums_of_squares": costs,
                "fmu": vars(self._fmu.record),
                "settings": settings,
            },
            self._resources.parameters(self._file.model) | problem.values(theta, record, False)[0],
            {name: description.by_name[name][0].variable.unit for name in problem.outputs},
            self._traces(theta),
        )
