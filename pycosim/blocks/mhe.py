"""Moving-horizon estimation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.gains import kalman_gain
from pycosim.analysis.least_squares import LeastSquares
from pycosim.analysis.prediction import Method
from pycosim.blocks.kalman import Filter, Prior
from pycosim.support import checks

# A state with no process noise gets this share of its first variance, so that its weight is large but finite.
_NOISELESS_VARIANCE_SHARE = 1e-7


class _WindowEntry(NamedTuple):
    """One instant in the estimator's window."""

    prior: Prior
    data: np.ndarray  # its time, the input before it, the input at it, and its measurement, joined for the solver
    method: Method  # the integration method of the step that led to it


class _WindowSolution(NamedTuple):
    """What the estimator found at the present instant."""

    window: list[_WindowEntry]
    trajectory: np.ndarray  # a row of estimates for each entry of the window
    has_failed: bool


class MovingHorizonEstimator(Filter):
    """Finds the most likely states over the last `horizon` periods, within bounds.

    With F the model's step over one period and g its measurement, it minimises over the states in the window::

        |x[0] - x⁻|² / P⁻ + Σ |y[k] - g(x[k], u[k])|² / R + Σ |x[k] - F(x[k-1], u[k-1])|² / Q

    What came before the window counts through x⁻ and P⁻, the prediction and covariance that an extended Kalman filter
    has along the earlier estimates (Rao, Rawlings and Mayne, 2003).

    Parameters
    ----------
    dynamics, measured, measurement_std, process_std, start_std
        As for `ExtendedKalmanFilter`, whose ports it also has.
    horizon
        The length of the window, in periods.
    parameters, inputs, x_start, substeps
        As for `ExtendedKalmanFilter`.
    x_min, x_max
        Bounds that every estimate in the window must meet.

    Attributes
    ----------
    covariance
        The extended Kalman filter's covariance at the latest estimate.

    Notes
    -----
    If the solver fails, the model's prediction is used, and the result's info counts that under "failures".
    """

    __state_rests_on__ = ("horizon", "period")

    def __init__(
        self,
        dynamics: Dynamics,
        measured: Sequence[str],
        measurement_std: Any,
        process_std: Any,
        start_std: Any,
        horizon: int = 10,
        parameters: Sequence[str] = (),
        inputs: Sequence[str] | None = None,
        x_start: Any = None,
        x_min: Any = None,
        x_max: Any = None,
        substeps: int | None = None,
    ) -> None:
        super().__init__(
            dynamics,
            measured,
            measurement_std,
            process_std,
            start_std,
            parameters,
            inputs,
            x_start,
            x_min,
            x_max,
            substeps,
        )
        self._horizon = checks.whole("horizon", horizon, least=1)
        variances = self._q.diagonal()
        smallest_variances = _NOISELESS_VARIANCE_SHARE * self._p_start.diagonal()
        self._process_std = np.sqrt(np.where(variances > 0, variances, smallest_variances))
        self._solvers: dict[tuple[int, Method], LeastSquares] = {}

    def _solver_for(self, window: list[_WindowEntry]) -> LeastSquares:
        length = len(window)
        method = max(entry.method for entry in window)
        if (length, method) not in self._solvers:
            self._solvers[length, method] = self._make_solver(length, method)
        return self._solvers[length, method]

    def _make_solver(self, length: int, method: Method) -> LeastSquares:
        """The problem for a window of `length` instants. `_solve` joins its known values in the same order."""
        symbol = self._plant.internal.symbol
        n_estimated = len(self._estimated)
        n_inputs = len(self._u)
        data_offsets = np.cumsum([0, 1, n_inputs, n_inputs, len(self._r)]).tolist()
        z = symbol("z", n_estimated, length)
        data = symbol("data", data_offsets[-1], length)
        prior_mean = symbol("mean", n_estimated)
        prior_weight = symbol("weight", n_estimated, n_estimated)
        dt = symbol("dt")
        step = self._step_function(method)
        measurement_std = np.sqrt(self._r.diagonal())

        residuals = [prior_weight @ (z[:, 0] - prior_mean)]
        for k in range(length):
            t, u_before, u, y = ca.vertsplit(data[:, k], data_offsets)
            residuals.append((self._measure(z[:, k], u, t) - y) / measurement_std)
            if k > 0:
                residuals.append((z[:, k] - step(z[:, k - 1], u_before, t - dt, dt)) / self._process_std)
        known = ca.vertcat(prior_mean, ca.vec(prior_weight), dt, ca.vec(data))
        return LeastSquares(ca.vec(z), known, ca.vertcat(*residuals))

    def _solve(self, window: list[_WindowEntry]) -> _WindowSolution:
        prior = window[0].prior
        prior_weight = np.linalg.inv(np.linalg.cholesky(prior.covariance))
        known = np.concatenate([prior.mean, prior_weight.ravel("F"), [self._period], *(entry.data for entry in window)])
        guess = self._clip(np.vstack([self._trajectory, self._prior.mean])).ravel()
        low = np.tile(self._x_min, len(window))
        high = np.tile(self._x_max, len(window))
        found = self._solver_for(window).solve(guess, known, low, high)
        trajectory = guess if found is None else found
        return _WindowSolution(window, trajectory.reshape(len(window), -1), has_failed=found is None)

    def _can_be_traced(self) -> bool:
        return False  # it solves an optimisation problem

    def _reset_law(self) -> None:
        super()._reset_law()
        self._window: list[_WindowEntry] = []
        self._trajectory = np.zeros((0, len(self._estimated)))
        self._method = self._predictor.first_method
        self._failures = 0

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        entry = _WindowEntry(self._prior, np.concatenate([[t], self._u, u, y]), self._method)
        self._current = self._solve([*self._window, entry])
        estimate = self._current.trajectory[-1]
        _, c = self._measure_with_jacobian(estimate, u, t)
        _, self._covariance = kalman_gain(c, self._r, self._prior.covariance)
        return estimate

    def _predict(self, t: float) -> None:
        current = self._current
        self._window = current.window[-self._horizon :]
        self._trajectory = current.trajectory[-self._horizon :]
        if current.has_failed:
            self._failures += 1
        estimate = current.trajectory[-1]
        self._method = self._method_at(estimate, t)
        mean, a = self._step_with_jacobian(self._method, estimate, t)
        self._prior = Prior(mean, a @ self._covariance @ a.T + np.diag(self._process_std**2))

    def summary(self) -> dict[str, Any]:
        warnings = self._predictor.warnings()
        if self._failures:
            warnings.append(f"The solver failed at {self._failures} instant(s), where the model's prediction was used.")
        return {"failures": self._failures, "warnings": warnings}
