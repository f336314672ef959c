"""Runs a fit, from its file to its result."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.fitting.problem import FitProblem, Simulator
from pycosim.fitting.records import FORMAT_VERSION, STARTS, VALIDATION_STARTS, FitFile, MeasuredRecord, RecordReader
from pycosim.fitting.result import Fit, FitTrace
from pycosim.fitting.simulators import FmuSimulator, SymbolicSimulator
from pycosim.fitting.uncertainty import Uncertainty, estimate_uncertainty
from pycosim.scenario.components import require_one_kind
from pycosim.scenario.document import Document
from pycosim.scenario.keys import leaves_at, split_key
from pycosim.scenario.resources import Resources
from pycosim.scenario.schema import require_known_format
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError, at_key

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_SUBSTEPS = 2
_MOST_SUBSTEPS = 128
_AGREEMENT = 2e-4  # the largest difference between RK4 and the FMU, as a share of an output's spread
_SMALLEST_SPREAD = 1e-3  # for an output that hardly moves, as a share of its size
_ON_BOUND_RELATIVE = 1e-6
_ON_BOUND_ABSOLUTE = 1e-12
_OUT_OF_EVALUATIONS = 0  # a status of SciPy's least_squares
_MOST_EVALUATIONS = 300


def identify(
    file: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    data: pd.DataFrame | None = None,
    validation: pd.DataFrame | None = None,
) -> Fit:
    """Fits a model's parameters to measurements, by least squares on the error of a free run.

    The model is simulated with the measured inputs, each held until its next sample. Within their bounds, the fitted
    values θ minimise this sum over the samples k and the outputs i, whose weights w are 1 by default::

        Σ (w[i] (simulated[k, i](θ) - measured[k, i]))²

    Missing outputs are skipped, and each column is converted to the unit of its variable.

    Parameters
    ----------
    file : str, path-like or dict
        A fit file in TOML, or its tables as a dict. In a dict, paths are relative to the working folder, and a
        DataFrame may stand in place of a file of measurements. The tables are these:

        - `model` names the plant by `model` and `source`, or by `fmu`. Its `parameters` are known, and held fixed.
        - `data` names the `file` of measurements. Its `inputs` and `outputs` give the column for each of the model's
          variables. `validate_from = 0.5` keeps the second half of the rows for validation. It also takes the
          settings of `read_measurements`.
        - `fit` gives a `guess`, and optionally a `min` and a `max`, for each name to fit, in the model's units. A name
          may be a parameter, an input that is not measured, or a sensor's `<output>_offset` or `<output>_gain`.
        - `validation` is optional, and names other measurements in the form of `data`.
        - `options` is optional. It has the outputs' `weights`, the number of `starts` of the search and their `seed`.
          With `start = "measured"`, the run starts from the measured outputs and not from the model's initial state.
    overrides : dict, optional
        Values that replace the file's. A key is a setting's path joined by dots, as in `{"fit.a1.guess": 0.02}`.
    data : pandas.DataFrame, optional
        Measurements that take the place of the file in the table `data`.
    validation : pandas.DataFrame, optional
        Measurements that take the place of the file in the table `validation`.

    Returns
    -------
    Fit
        The outcome, with these attributes and methods. A part is "estimation" or "validation".

        - `values`, `std`: dicts of each fitted name's value and standard error, in the model's units. An error is None
          if the data do not determine that value.
        - `parameters`: a dict of the model's known and fitted parameters, ready for `FMU`. The sensors' offsets and
          gains are not in it.
        - `rmse`: the root mean square error of a free run, as `rmse[part][output]`, in the output's unit.
        - `traces`: for each part, the arrays `time`, `measured` and `simulated`, as in `traces[part].time`. The last
          two have a column for each output.
        - `warnings`: a list of reasons to distrust the data or the fit.
        - `info`: a dict of all that fit.json holds, such as the "correlation" of the fitted values.
        - `plot()`, `plot_residuals()`: matplotlib figures of the free run over the measurements, and of the residuals
          with their autocorrelation.
        - `save(folder, force=False)`: writes fit.json, parameters.toml, fit.png and residuals.png, and returns the
          folder. With `force`, it also replaces files that pycosim did not write or that were changed since.

    Raises
    ------
    InputError
        If a setting or the measurements cannot be used.
    RunError
        If the model cannot be run with the guessed values, or the fit breaks down from every start.

    Notes
    -----
    The search is local, so a poor guess can end in a wrong minimum. Several `starts` guard against that. The standard
    errors allow for residuals that are correlated in time, but assume that the model's structure is right.

    Examples
    --------
    The "measurements" here come from a pump with the gain K = 2.5e-5, and the fit finds that value again.

    >>> import pycosim
    >>> rig = pycosim.System()
    >>> _ = rig.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"K": 2.5e-5, "u": 3}))
    >>> measured = rig.run(stop=100, step=2).frame
    >>> tables = {
    ...     "model": {"model": "Tanks.Systems.TwoTank"},
    ...     "data": {"inputs": {"u": "plant.u"}, "outputs": {"h2": "plant.h2"}},
    ...     "fit": {"K": {"guess": 1e-5}},
    ... }
    >>> fit = pycosim.identify(tables, data=measured)
    >>> print(f"{fit.values['K']:.2e}")
    2.50e-05
    """
    document = Document(Path("the fit"), dict(file)).copy() if isinstance(file, Mapping) else Document.read(Path(file))
    require_known_format(document, FORMAT_VERSION)
    _apply_overrides(document, overrides or {})
    frames = _take_frames(document, {"data": data, "validation": validation})
    settings = document.validated(FitFile)
    with document.locating():
        return _Fitting(settings, Resources(document.path.parent), frames).run(document.tree)


def _apply_overrides(document: Document, overrides: Mapping[str, Any]) -> None:
    """A table is merged into the document's own."""
    for written, override in overrides.items():
        for key, value in leaves_at(split_key(written), override):
            document.set(key, os.fspath(value) if isinstance(value, os.PathLike) else value, f"--set {written}")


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


class _ChosenSimulator(NamedTuple):
    simulator: Simulator
    substeps: int | None  # None for the FMU


class _Fitting:
    """One fit. It owns the model's simulator, the records and the problem, all checked when it is made.

    The search uses the symbolic equations wherever they agree with the FMU, because they are faster and give exact
    derivatives. The runs that are reported always come from the FMU.
    """

    def __init__(self, file: FitFile, resources: Resources, frames: Mapping[str, pd.DataFrame]) -> None:
        self._file = file
        self._resources = resources
        with at_key("model"):
            require_one_kind(file.model, "[model]")
            if file.model.delay_order is not None:
                raise InputError(
                    "delay_order has no effect: a fit runs each delay exactly. Remove it.", ("delay_order",)
                )
            path, known_parameters = resources.fmu(file.model)
            self._fmu = FmuSimulator(path, known_parameters, list(file.data.inputs), list(file.data.outputs))
        with at_key("options"):
            options = file.options
            self._measured_start = checks.choice("start", options.start, STARTS) == "measured"
            default = "continue" if file.validation is None else "measured"
            self._validation_start = checks.choice(
                "validation_start", options.validation_start or default, VALIDATION_STARTS
            )
            checks.whole("starts", options.starts, least=1)
            checks.whole("seed", options.seed)

        self._reader = RecordReader(file, self._fmu.description, resources, frames)
        self._estimation, self._validation = self._read_records()
        starts_from_data = self._measured_start
        if self._measured_start:
            self._estimation = self._from_measured_start(self._estimation)
        if self._validation and self._validation_start == "measured":
            self._validation = self._from_measured_start(self._validation)
            starts_from_data = True
        self._problem = FitProblem(file, self._fmu.description, starts_from_data)

    def _read_records(self) -> tuple[MeasuredRecord, MeasuredRecord | None]:
        """Returns the record for the estimation, and the one for the validation if there is one."""
        file = self._file
        with at_key("data"):
            whole = self._reader.read(file.data)
        share = file.data.validate_from
        if share is not None:
            if file.validation:
                raise InputError("Give either validate_from or a [validation] table.", ("data", "validate_from"))
            return _split_record(whole, share)
        if file.validation is None:
            return whole, None
        with at_key("validation"):
            return whole, self._reader.read(file.validation)

    def _from_measured_start(self, record: MeasuredRecord) -> MeasuredRecord:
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

    def run(self, settings: dict[str, Any]) -> Fit:
        """`settings` are the fit's tables, which are stored with the result."""
        dynamics = self._symbolic_model()
        try:
            chosen = self._choose_simulator(dynamics, self._problem.guess, _FEWEST_SUBSTEPS)
        except RunError as error:
            raise RunError(f"The model cannot be run with the guessed values: {error}") from None
        self._keep_delays_from_zero_on()
        starts = self._problem.starting_points(self._file.options.starts, self._file.options.seed)
        solutions = [self._minimize(chosen.simulator, start) for start in starts]
        best = min(filter(None, solutions), key=lambda solution: solution.cost, default=None)

        # The fitted model may be faster than the guessed one, and need more steps.
        while best is not None and chosen.substeps is not None:
            needed = self._choose_simulator(dynamics, best.x, chosen.substeps)
            if needed.substeps == chosen.substeps:
                break
            chosen = needed
            best = self._minimize(chosen.simulator, best.x)
        if best is None:
            raise RunError("The fit broke down from every start. Give better guesses, or bounds.")
        sums_of_squares = [None if solution is None else 2 * solution.cost for solution in solutions]
        return self._result(chosen.simulator, best, sums_of_squares, settings)

    def _model_values(self, theta: np.ndarray) -> dict[str, float]:
        return self._problem.model_values(theta, self._estimation, self._measured_start).by_name

    def _keep_delays_from_zero_on(self) -> None:
        """Models seldom give a delay's time a min, but a search that tries a negative one breaks down."""
        problem = self._problem
        for name in self._fmu.find_delay_times(self._model_values(problem.guess), self._estimation):
            if name in problem.names:
                number = problem.names.index(name)
                problem.low[number] = max(problem.low[number], 0.0)

    def _symbolic_model(self) -> Dynamics | None:
        """Returns None if only the FMU can serve: with no sources, with when-clauses, or to fit a start attribute.

        So it is with a delay too. Its approximation would bias the values, even where it agrees with the FMU.
        """
        if not self._file.model.model or self._fmu.has_delays:
            return None
        try:
            dynamics = self._resources.dynamics(self._file.model)
        except InputError:
            return None
        names = set(self._model_values(self._problem.guess))
        if (
            dynamics.internal.is_symbolic
            and not dynamics.delays
            and names
            and names <= {*dynamics.parameters, *dynamics.inputs}
        ):
            return dynamics
        return None

    def _choose_simulator(self, dynamics: Dynamics | None, theta: np.ndarray, substeps: int) -> _ChosenSimulator:
        """The symbolic model with the fewest RK4 steps from `substeps` on that agrees with the FMU, or else the FMU."""
        record = self._estimation
        data = self._file.data
        values = self._model_values(theta)
        exact = self._fmu.outputs(values, record)
        allowed = _AGREEMENT * np.maximum(exact.std(axis=0), _SMALLEST_SPREAD * np.abs(exact).max(axis=0))
        while dynamics and substeps <= _MOST_SUBSTEPS:
            symbolic = SymbolicSimulator(dynamics, list(values), list(data.inputs), list(data.outputs), substeps)
            with np.errstate(all="ignore"):
                rms_difference = np.sqrt(np.mean((symbolic.outputs(values, record) - exact) ** 2, axis=0))
                if (rms_difference <= allowed).all():
                    return _ChosenSimulator(symbolic, substeps)
            substeps *= 2
        return _ChosenSimulator(self._fmu, substeps=None)

    def _minimize(self, simulator: Simulator, start: np.ndarray) -> Any:
        """Returns SciPy's solution, or None if the model cannot be run from this start."""
        from scipy.optimize import least_squares

        problem = self._problem

        def residuals(theta: np.ndarray) -> np.ndarray:
            return problem.residuals(simulator, theta, self._estimation, self._measured_start).ravel()

        def jacobian(theta: np.ndarray) -> np.ndarray:
            return problem.jacobian(simulator, theta, self._estimation, self._measured_start).reshape(-1, len(theta))

        with np.errstate(all="ignore"):
            try:
                return least_squares(
                    residuals,
                    start,
                    jacobian,
                    bounds=(problem.low, problem.high),
                    x_scale="jac",
                    gtol=None,  # This tolerance is absolute, and would end a fit of small numbers at once.
                    max_nfev=_MOST_EVALUATIONS,
                )
            except (ValueError, RunError):
                return None

    def _result(
        self, simulator: Simulator, best: Any, sums_of_squares: list[float | None], settings: dict[str, Any]
    ) -> Fit:
        problem = self._problem
        record = self._estimation
        theta = best.x
        uncertainty = estimate_uncertainty(
            problem.names,
            jacobian=best.jac.reshape(*record.outputs.shape, -1),
            residuals=best.fun.reshape(record.outputs.shape),
            n_samples=int(np.isfinite(record.outputs).sum()),
            precision=simulator.precision,
        )
        warnings = [*dict.fromkeys(self._reader.warnings), *uncertainty.warnings, *self._bound_warnings(theta)]
        warnings += sorted(self._fmu.warnings)
        if best.status == _OUT_OF_EVALUATIONS:
            warnings.append(f"The fit had not settled after {_MOST_EVALUATIONS} runs. Start again from these values.")
        info = {
            "format_version": FORMAT_VERSION,
            "parameters": self._parameter_table(theta, uncertainty),
            "correlation": self._correlation_table(uncertainty),
            "warnings": warnings,
            "sensitivities": "finite differences" if simulator is self._fmu else "exact",
            "sums_of_squares": sums_of_squares,
            "fmu": vars(self._fmu.fmu_record),
            "settings": settings,
        }
        fitted = problem.model_values(theta, record, measured_start=False).by_name
        output_units = {name: self._fmu.description.by_name[name][0].variable.unit for name in problem.outputs}
        return Fit(info, self._resources.parameters(self._file.model) | fitted, output_units, self._traces(theta))

    def _bound_warnings(self, theta: np.ndarray) -> list[str]:
        problem = self._problem
        margins = _ON_BOUND_RELATIVE * np.maximum(np.abs(problem.guess - theta), np.abs(theta)) + _ON_BOUND_ABSOLUTE
        warnings = []
        for name, value, low, high, margin in zip(problem.names, theta, problem.low, problem.high, margins):
            if value - low <= margin:
                bound = f"min = {low:g}"
            elif high - value <= margin:
                bound = f"max = {high:g}"
            else:
                continue
            warnings.append(f"{name} ended on its bound, {bound}, so its standard error means little.")
        return warnings

    def _parameter_table(self, theta: np.ndarray, uncertainty: Uncertainty) -> dict[str, dict[str, Any]]:
        units = self._problem.units()
        return {
            name: {
                "value": float(value),
                "std": None if name in uncertainty.undetermined else float(std),
                "unit": units[name],
            }
            for name, value, std in zip(self._problem.names, theta, uncertainty.std)
        }

    def _correlation_table(self, uncertainty: Uncertainty) -> dict[str, dict[str, float | None]]:
        names = self._problem.names
        table = {}
        for name, row in zip(names, uncertainty.correlation):
            table[name] = {
                other: None if {name, other} & uncertainty.undetermined else float(value)
                for other, value in zip(names, row)
            }
        return table

    def _traces(self, theta: np.ndarray) -> dict[str, FitTrace]:
        """Free runs of the FMU over the records."""

        def trace(shown: MeasuredRecord, simulated: MeasuredRecord, measured_start: bool) -> FitTrace:
            """`shown` is the end of `simulated`, or all of it."""
            readings = self._problem.readings(self._fmu, theta, simulated, measured_start)
            return FitTrace(shown.time, shown.outputs, readings[-len(shown.time) :])

        estimation = self._estimation
        validation = self._validation
        traces = {"estimation": trace(estimation, estimation, self._measured_start)}
        if validation and self._validation_start == "continue":
            traces["validation"] = trace(validation, estimation.followed_by(validation), self._measured_start)
        elif validation:
            traces["validation"] = trace(validation, validation, self._validation_start == "measured")
        return traces


def _split_record(whole: MeasuredRecord, share: float) -> tuple[MeasuredRecord, MeasuredRecord]:
    """Splits a record after this share of its rows. Each part must have two samples of every output."""
    cut = int(share * len(whole.time)) if 0 < share < 1 else 0
    first = whole.part(slice(cut))
    second = whole.part(slice(cut, None))
    if any(np.isfinite(part.outputs).sum(axis=0).min() < 2 for part in (first, second)):
        raise InputError(
            f"validate_from is {share:g}, but must be a share of the rows, such as 0.5, "
            "that leaves samples on both sides.",
            ("data", "validate_from"),
        )
    return first, second
