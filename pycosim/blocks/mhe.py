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
from pycosim.blocks.kalman import Filter
from pycosim.support import checks


class _Instant(NamedTuple):
    prior: tuple[np.ndarray, np.ndarray]  # the mean and the covariance
    data: np.ndarray  # its time, the input before it, the input at it, and its measurement
    method: Method  # of the step that led to it


class MovingHorizonEstimator(Filter):
    """The most likely states over the last `horizon` periods, within x_min and x_max.

    What came before the window counts through the prediction and covariance that an extended Kalman
    filter has along the earlier estimates (Rao, Rawlings and Mayne, 2003). If the solver fails, the
    model's prediction stands in, and the result counts it under "failures".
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
        # A state with no process noise is held to the model by a weight that is large, but finite.
        self._process_std = np.sqrt(
            np.where(self._q.diagonal() > 0, self._q.diagonal(), 1e-7 * self._p_start.diagonal())
        )
        self._solvers: dict[tuple[int, Method], LeastSquares] = {}

    def _solver(self, length: int, method: Method) -> LeastSquares:
        """For a window of `length` instants."""
        if (length, method) not in self._solvers:
            symbol, count, n_inputs = self._plant.internal.symbol, len(self._names), len(self._u)
            cuts = np.cumsum([0, 1, n_inputs, n_inputs, len(self._r)]).tolist()
            z, data = symbol("z", count, length), symbol("data", cuts[-1], length)
            mean, weight, dt = symbol("mean", count), symbol("weight", count, count), symbol("dt")
            step = self._step(method)
            residuals = [weight @ (z[:, 0] - mean)]
            for k in range(length):
                t, u_before, u, y = ca.vertsplit(data[:, k], cuts)
                residuals.append((self._measure(z[:, k], u, t) - y) / np.sqrt(self._r.diagonal()))
                if k:
                    residuals.append((z[:, k] - step(z[:, k - 1], u_before, t - dt, dt)) / self._process_std)
            given = ca.vertcat(mean, ca.vec(weight), dt, ca.vec(data))
            self._solvers[length, method] = LeastSquares(ca.vec(z), given, ca.vertcat(*residuals))
        return self._solvers[length, method]

    def reset(self, period: float, rng: np.random.Generator) -> None:
        super().reset(period, rng)
        self._window: list[_Instant] = []
        self._method = self._predictor.first
        self._path, self._failures = np.zeros((0, len(self._names))), 0

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        window = [*self._window, _Instant(self._prior, np.concatenate([[t], self._u, u, y]), self._method)]
        mean, covariance = window[0].prior
        weight = np.linalg.inv(np.linalg.cholesky(covariance))
        given = np.concatenate([mean, weight.ravel("F"), [self._period], *(instant.data for instant in window)])
        guess = self._bounded(np.vstack([self._path, self._prior[0]])).ravel()
        limits = (np.tile(bound, len(window)) for bound in (self._low, self._high))
        solution = self._solver(len(window), max(instant.method for instant in window)).solve(guess, given, *limits)
        path = (guess if solution is None else solution).reshape(len(window), -1)
        self.covariance = kalman_gain(self._linear_measure(path[-1], u, t)[1], self._r, self._prior[1])[1]
        self._present = (window, path, solution is None)
        return path[-1]

    def _predict(self, t: float) -> None:
        window, path, failed = self._present
        self._window, self._path = window[-self._horizon :], path[-self._horizon :]
        self._failures += failed
        self._method = self._method_at(path[-1], t)
        x, a = self._linear_step(self._method, path[-1], t)
        self._prior = (x, a @ self.covariance @ a.T + np.diag(self._process_std**2))

    def summary(self) -> dict[str, Any]:
        warnings = [f"The solver failed at {self._failures} instant(s), where the model's prediction was used."]
        return {
            "failures": self._failures,
            "warnings": self._predictor.warnings() + (warnings if self._failures else []),
        }
