"""Kalman filters for nonlinear plants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.gains import Pattern, held_input_model, kalman_gain
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.points import expand
from pycosim.analysis.prediction import Method, Predictor
from pycosim.analysis.steady import SteadyStates
from pycosim.blocks.estimator import Estimator
from pycosim.blocks.settings import matrix, vector
from pycosim.support import checks
from pycosim.support.errors import at_key


class Filter(Estimator):
    """An estimator that weighs a noisy model against noisy measurements.

    measurement_std, process_std, start_std: standard deviations of each measurement, of what is added
        to each state in one period, and of the first estimate x_start. Each is one number, a list, or
        a table by name.
    parameters: the model's parameters to estimate too; they follow the states in every setting.
        "<state>_drift" is an unknown constant added to that state's rate.
    substeps: the RK4 steps of the model in one period. By default it chooses them, or a stiff method.

    `covariance` is that of the latest estimate.
    """

    __results__ = ("covariance",)

    def __init__(
        self,
        dynamics: Dynamics,
        measured: Sequence[str],
        measurement_std: Any,
        process_std: Any,
        start_std: Any,
        parameters: Sequence[str] = (),
        inputs: Sequence[str] | None = None,
        x_start: Any = None,
        x_min: Any = None,
        x_max: Any = None,
        substeps: int | None = None,
    ) -> None:
        super().__init__(dynamics, measured, inputs, x_start, x_min, x_max, parameters)
        self._r = np.diag(vector("measurement_std", measurement_std, self._plant.outputs, least=1e-150) ** 2)
        self._q = np.diag(vector("process_std", process_std, self._names, 0.0, least=0) ** 2)
        self._p_start = np.diag(vector("start_std", start_std, self._names, least=1e-150) ** 2)
        self._predictor = Predictor(self._plant, self._free, substeps)
        self._prepare()

    def _prepare(self) -> None:
        """The measurement of the states and parameters together, with its Jacobian."""
        x, u, theta, t = self._plant.internal.symbols(len(self._free))
        z = ca.vertcat(x, theta)
        y = self._plant.function(self._free)(x, u, theta, t)[1]
        self._measure = ca.Function("measure", [z, u, t], [y])
        self._linear_measure = Numeric(ca.Function("measure", [z, u, t], [y, ca.jacobian(y, z)]), (1,))
        self._linear_steps: dict[Method, Numeric] = {}

    def _step(self, method: Method, with_jacobian: bool = False) -> ca.Function:
        """(z, u, t, dt) -> the next z, where z is the states and the parameters."""
        x, u, theta, t = self._plant.internal.symbols(len(self._free))
        z, dt = ca.vertcat(x, theta), type(x).sym("dt")
        following = ca.vertcat(self._predictor.step(method)(x, u, theta, t, dt), theta)
        results = [following, ca.jacobian(following, z)] if with_jacobian else [following]
        return ca.Function("step", [z, u, t, dt], results)

    def _method_at(self, z: np.ndarray, t: float) -> Method:
        count = len(self._plant.states)
        return self._predictor.predict(z[:count], self._u, z[count:], t, self._period)[1]

    def _linear_step(self, method: Method, z: np.ndarray, t: float) -> list[np.ndarray]:
        if method not in self._linear_steps:
            self._linear_steps[method] = Numeric(self._step(method, with_jacobian=True), (1,))
        return self._linear_steps[method](z, self._u, t, self._period)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        super().reset(period, rng)
        self._predictor.reset()
        self._prior = (self._x_start, self._p_start)

    def summary(self) -> dict[str, Any]:
        return {"warnings": warnings} if (warnings := self._predictor.warnings()) else {}


class ExtendedKalmanFilter(Filter):
    """The Kalman filter on the model's Jacobians at the latest estimate. Bounds clip the estimate."""

    _pattern: Pattern | None = None

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        x, p = self._prior
        expected, c = self._linear_measure(x, u, t)
        gain, self.covariance = kalman_gain(c, self._r, p, self._pattern)
        self._estimate = self._bounded(x + gain @ (y - expected))
        return self._estimate

    def _predict(self, t: float) -> None:
        x, a = self._linear_step(self._method_at(self._estimate, t), self._estimate, t)
        self._prior = (x, a @ self.covariance @ a.T + self._q)


class UnscentedKalmanFilter(Filter):
    """Passes 2n + 1 sigma points through the model (Julier and Uhlmann, with kappa = 1). Bounds clip the estimate."""

    def _prepare(self) -> None:
        super()._prepare()
        count = 2 * len(self._names) + 1
        self._weights = np.r_[2.0, np.ones(count - 1)] / (count + 1)
        self._steps_of_all: dict[Method, Numeric] = {}
        self._measure_all = Numeric(self._measure.map("measures", "serial", count, [1, 2], []), (0,))

    def _points(self, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """A row for each point."""
        spread = _square_root((len(mean) + 1) * covariance).T
        return mean + np.vstack([np.zeros(len(mean)), spread, -spread])

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        x, p = self._prior
        points = self._points(x, p)
        (readings,) = self._measure_all(points.ravel(), u, t)
        expected = readings @ self._weights
        weighted = (readings - expected[:, None]) * self._weights
        s = weighted @ (readings.T - expected) + self._r
        gain = np.linalg.solve(s, weighted @ (points - x)).T
        self.covariance = p - gain @ s @ gain.T
        self._estimate = self._bounded(x + gain @ (y - expected))
        return self._estimate

    def _predict(self, t: float) -> None:
        method, points = self._method_at(self._estimate, t), self._points(self._estimate, self.covariance)
        if method not in self._steps_of_all:
            step_all = self._step(method).map("steps", "serial", len(points), [1, 2, 3], [])
            self._steps_of_all[method] = Numeric(step_all, (0,))
        (moved,) = self._steps_of_all[method](points.ravel(), self._u, t, self._period)
        spread = moved - (mean := moved @ self._weights)[:, None]
        self._prior = (mean, (spread * self._weights) @ spread.T + self._q)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """Also of a covariance that has become singular, as it does with no process noise."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        size = np.sqrt(np.maximum(covariance.diagonal(), 0))
        divisor = np.where(size > 0, size, np.inf)
        correlation = np.clip(covariance / divisor / divisor[:, None], -1, 1)
        values, vectors = np.linalg.eigh(correlation)
        return size[:, None] * vectors * np.sqrt(np.maximum(values, 0))


class DecentralizedKalmanFilter(ExtendedKalmanFilter):
    """The one-step filter of Pedroso, Batista, Oliveira and Silvestre (2021): a gain with a sparsity pattern.

    pattern: nonzero where a state (row) may use a measurement (column). None gives the centralised filter.
    anchors: states, one for each input. The linear model is taken at the steady state that has
        their estimated values, anew every `relinearize_every` instants.
    """

    __state_rests_on__ = ("period",)

    def __init__(
        self,
        dynamics: Dynamics,
        measured: Sequence[str],
        measurement_std: Any,
        process_std: Any,
        start_std: Any,
        anchors: Sequence[str],
        pattern: Any = None,
        relinearize_every: int = 10,
        inputs: Sequence[str] | None = None,
        x_start: Any = None,
        x_min: Any = None,
        x_max: Any = None,
    ) -> None:
        super().__init__(
            dynamics, measured, measurement_std, process_std, start_std, (), inputs, x_start, x_min, x_max, 1
        )
        plant = self._plant
        self._pattern = None
        if pattern is not None:
            self._pattern = Pattern(matrix("pattern", pattern, len(plant.states), len(plant.outputs)).T)
        with at_key("anchors"):
            names = expand(anchors, plant.states, "state", plant.model)
            self._anchors, self._rest = (
                [plant.states.index(name) for name in names],
                SteadyStates(plant.internal, names),
            )
        self._every = checks.whole("relinearize_every", relinearize_every, least=1)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        super().reset(period, rng)
        self._count, self._point = 0, self._plant.start

    def _predict(self, t: float) -> None:
        if self._count % self._every == 0:
            self._point = self._rest.at(self._estimate[self._anchors], self._point)
            model = self._plant.linearize(self._point)
            self._a, self._b = held_input_model(model.A, model.B, self._period)
        self._count += 1
        x = self._point.x + self._a @ (self._estimate - self._point.x) + self._b @ (self._u - self._point.u)
        self._prior = (x, self._a @ self.covariance @ self._a.T + self._q)
