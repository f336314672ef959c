"""Kalman filters for nonlinear plants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis import algebra
from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.gains import Pattern, held_input_model, measurement_update
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.points import expand
from pycosim.analysis.prediction import Method, Predictor
from pycosim.analysis.steady import SteadyStates
from pycosim.blocks.estimator import Estimator
from pycosim.blocks.settings import matrix, vector
from pycosim.support import checks
from pycosim.support.errors import at_key

_SMALLEST_STD = 1e-150  # Its square is still above zero.


class Prior(NamedTuple):
    """What a filter expects at an instant, before it has seen that instant's measurement."""

    mean: np.ndarray
    covariance: np.ndarray


class Filter(Estimator):
    """The base of the estimators that weigh a noisy model against noisy measurements.

    It estimates the vector z, which is the states followed by the free parameters. It owns the noise covariances Q
    and R, and the model's step and measurement as functions of z. Between instants, `_prior` holds the prediction for
    the next one. `ExtendedKalmanFilter` describes the settings.
    """

    __memory__ = ("_u", "_prior", "_estimate", "_covariance")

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
        self._r = np.diag(vector("measurement_std", measurement_std, self._plant.outputs, least=_SMALLEST_STD) ** 2)
        self._q = np.diag(vector("process_std", process_std, self._estimated, 0.0, least=0) ** 2)
        self._p_start = np.diag(vector("start_std", start_std, self._estimated, least=_SMALLEST_STD) ** 2)
        self._predictor = Predictor(self._plant, self._free_parameters, substeps)
        self._build_functions()

    def _build_functions(self) -> None:
        """Builds the measurement (z, u, t) -> y. A step is built when its method is first needed."""
        x, u, theta, t = self._plant.internal.symbols(len(self._free_parameters))
        z = ca.vertcat(x, theta)
        _, y = self._plant.function(self._free_parameters)(x, u, theta, t)
        self._measure = ca.Function("measure", [z, u, t], [y])
        self._measure_with_jacobian = Numeric(ca.Function("measure", [z, u, t], [y, ca.jacobian(y, z)]), matrices=(1,))
        self._steps_with_jacobian: dict[Method, Numeric] = {}

    def _step_function(self, method: Method, with_jacobian: bool = False) -> ca.Function:
        """The function (z, u, t, dt) -> the next z. The parameters in z stay as they are."""
        x, u, theta, t = self._plant.internal.symbols(len(self._free_parameters))
        z = ca.vertcat(x, theta)
        dt = self._plant.internal.symbol("dt")
        z_next = ca.vertcat(self._predictor.step(method)(x, u, theta, t, dt), theta)
        results = [z_next, ca.jacobian(z_next, z)] if with_jacobian else [z_next]
        return ca.Function("step", [z, u, t, dt], results)

    def _method_at(self, z: np.ndarray, t: float) -> Method:
        """The integration method that predicts the coming period well from `z`."""
        n_states = len(self._plant.states)
        _, method = self._predictor.predict(z[:n_states], self._u, z[n_states:], t, self._period)
        return method

    def _step_with_jacobian(self, method: Method, z: np.ndarray, t: float) -> list[np.ndarray]:
        """Returns the next z, and its Jacobian with respect to this one."""
        if method not in self._steps_with_jacobian:
            self._steps_with_jacobian[method] = Numeric(self._step_function(method, with_jacobian=True), matrices=(1,))
        return self._steps_with_jacobian[method](z, self._u, t, self._period)

    def _reset_law(self) -> None:
        super()._reset_law()
        self._predictor.reset()
        self._prior = Prior(self._x_start, self._p_start)
        self._estimate = self._x_start
        self._covariance = self._p_start

    @property
    def covariance(self) -> np.ndarray:
        return self._remembered("_covariance")

    @covariance.setter
    def covariance(self, covariance: np.ndarray) -> None:
        self._remember("_covariance", covariance)

    def summary(self) -> dict[str, Any]:
        warnings = self._predictor.warnings()
        return {"warnings": warnings} if warnings else {}


class ExtendedKalmanFilter(Filter):
    """Estimates states and parameters with a Kalman filter on the model's Jacobians at the latest estimate.

    With F the model's step over one period, A its Jacobian, and C the Jacobian of the measurement g::

        K = P⁻ C' inv(C P⁻ C' + R)
        x̂ = clip(x⁻ + K (y - g(x⁻, u)), x_min, x_max)
        P = (I - K C) P⁻ (I - K C)' + K R K'
        x⁻[k+1] = F(x̂, u)
        P⁻[k+1] = A P A' + Q

    The block's inputs are the measured outputs and the plant's inputs, under their own names. Its outputs are the
    states and the estimated parameters, each with "_hat" added to its name.

    Parameters
    ----------
    dynamics
        The model of the plant. All values are in its units. A setting for several variables is one number, a list, or
        a table by name.
    measured
        The outputs or states that are measured.
    measurement_std
        The standard deviation of each measurement. R holds their squares.
    process_std
        The standard deviation of what is added to each state in one period. Q holds their squares.
    start_std
        The standard deviation of the first estimate.
    parameters
        The model's parameters to estimate too. They follow the states in every setting. The name "<state>_drift"
        stands for an unknown constant added to that state's rate.
    inputs
        The plant's inputs that the block receives; all by default. The others keep their start values.
    x_start
        The first estimate. By default it is the model's own start.
    x_min, x_max
        Bounds that clip the estimate.
    substeps
        The number of RK4 steps of the model in one period. By default the block chooses it, or a stiff method.

    Attributes
    ----------
    covariance
        P, the covariance of the latest estimate.

    Raises
    ------
    InputError
        If a name is not in the model, or a setting has the wrong length or is out of range.

    Notes
    -----
    `process_std` is for one period, so it must change when the period does.

    Examples
    --------
    >>> import pycosim
    >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> observer = pycosim.blocks.ExtendedKalmanFilter(plant, ["h2"], 0.002, process_std=1e-4, start_std=0.1)
    >>> observer.inputs, observer.outputs
    (('h2', 'u'), ('h1_hat', 'h2_hat'))
    """

    _pattern: Pattern | None = None

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        prior = self._prior
        expected, c = self._measure_with_jacobian(prior.mean, u, t)
        gain, self._covariance = measurement_update(c, self._r, prior.covariance, self._pattern)
        self._estimate = self._clip(prior.mean + gain @ (y - expected))
        return self._estimate

    def _predict(self, t: float) -> None:
        method = self._method_at(self._estimate, t)
        mean, a = self._step_with_jacobian(method, self._estimate, t)
        self._prior = Prior(mean, a @ self._covariance @ a.T + self._q)


class UnscentedKalmanFilter(Filter):
    """Estimates states and parameters by passing sigma points through the model (Julier and Uhlmann, kappa = 1).

    For n estimated values there are 2n + 1 points. One is the mean, with the weight 1 / (n + 1). The others are the
    mean plus and minus each column of the square root of (n + 1) P, each with half that weight.

    Parameters
    ----------
    dynamics, measured, measurement_std, process_std, start_std, parameters, inputs, x_start, x_min, x_max, substeps
        As for `ExtendedKalmanFilter`, whose ports it also has.

    Attributes
    ----------
    covariance
        P, the covariance of the latest estimate.

    Notes
    -----
    The bounds clip the estimate, but not the sigma points, so the model is also evaluated outside them.
    """

    def _build_functions(self) -> None:
        super()._build_functions()
        n_points = 2 * len(self._estimated) + 1
        self._weights = np.r_[2.0, np.ones(n_points - 1)] / (n_points + 1)
        self._measure_points = _for_each_point(self._measure, "measures", n_points)
        self._weighting = np.diag(self._weights)
        self._steps_of_points: dict[Method, Numeric] = {}

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        prior = self._prior
        points = self._sigma_points(prior.mean, prior.covariance)
        (readings,) = self._measure_points(algebra.flattened(points), u, t)
        expected = readings @ self._weights
        deviations = algebra.add_to_columns(readings, -expected)
        weighted_deviations = deviations @ self._weighting
        innovation_covariance = weighted_deviations @ deviations.T + self._r
        cross_covariance = weighted_deviations @ algebra.add_to_columns(points, -prior.mean).T
        gain = algebra.solve(innovation_covariance, cross_covariance).T
        self._covariance = prior.covariance - gain @ innovation_covariance @ gain.T
        self._estimate = self._clip(prior.mean + gain @ (y - expected))
        return self._estimate

    def _predict(self, t: float) -> None:
        method = self._method_at(self._estimate, t)
        points = self._sigma_points(self._estimate, self._covariance)
        if method not in self._steps_of_points:
            self._steps_of_points[method] = _for_each_point(self._step_function(method), "steps", len(self._weights))
        (next_points,) = self._steps_of_points[method](algebra.flattened(points), self._u, t, self._period)
        mean = next_points @ self._weights
        deviations = algebra.add_to_columns(next_points, -mean)
        self._prior = Prior(mean, deviations @ self._weighting @ deviations.T + self._q)

    def _sigma_points(self, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Returns a column for each point."""
        count = len(self._estimated)
        offsets = algebra.cholesky((count + 1) * covariance)
        if not self._require(algebra.is_finite(offsets)):
            offsets = _singular_square_root((count + 1) * covariance)
        return algebra.add_to_columns(algebra.side_by_side([np.zeros(count), offsets, -offsets]), mean)


def _for_each_point(function: ca.Function, name: str, n_points: int) -> Numeric:
    """The function with several points as its first argument. Its result has a column for each point."""
    shared_arguments = list(range(1, function.n_in()))
    return Numeric(function.map(name, "serial", n_points, shared_arguments, []), matrices=(0,))


def _singular_square_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix S with S S' = covariance, for one that has become singular, as it does with no process noise."""
    std = np.sqrt(np.maximum(covariance.diagonal(), 0))
    divisor = np.where(std > 0, std, np.inf)
    correlation = np.clip(covariance / divisor / divisor[:, None], -1, 1)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    return std[:, None] * eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))


class DecentralizedKalmanFilter(ExtendedKalmanFilter):
    """A Kalman filter whose gain has a sparsity pattern.

    It is the one-step filter of Pedroso, Batista, Oliveira and Silvestre (2021). It predicts with a linear model,
    taken at a steady state near the estimate.

    Parameters
    ----------
    dynamics, measured, measurement_std, process_std, start_std
        As for `ExtendedKalmanFilter`, whose ports it also has.
    anchors
        States, one for each input. The model is linearised at the steady state that has their estimated values.
    pattern
        A matrix that is nonzero where a state (row) may use a measurement (column). None gives the centralised filter.
    relinearize_every
        The number of instants after which the model is linearised again.
    inputs, x_start, x_min, x_max
        As for `ExtendedKalmanFilter`.

    Attributes
    ----------
    covariance
        The covariance of the latest estimate.

    Raises
    ------
    InputError
        If there are not as many anchors as inputs, or the pattern has the wrong shape.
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
            dynamics,
            measured,
            measurement_std,
            process_std,
            start_std,
            inputs=inputs,
            x_start=x_start,
            x_min=x_min,
            x_max=x_max,
            substeps=1,
        )
        plant = self._plant
        self._pattern = None
        if pattern is not None:
            self._pattern = Pattern(matrix("pattern", pattern, len(plant.states), len(plant.outputs)).T)
        with at_key("anchors"):
            names = expand(anchors, plant.states, "state", plant.model)
            self._anchor_indices = [plant.states.index(name) for name in names]
            self._steady_states = SteadyStates(plant.internal, names)
        self._relinearize_every = checks.whole("relinearize_every", relinearize_every, least=1)

    def _can_be_traced(self) -> bool:
        return False  # it searches for steady states

    def _reset_law(self) -> None:
        super()._reset_law()
        self._instant = 0
        self._point = self._plant.start

    def _predict(self, t: float) -> None:
        if self._instant % self._relinearize_every == 0:
            self._point = self._steady_states.at(self._estimate[self._anchor_indices], guess=self._point)
            model = self._plant.linearize(self._point)
            self._a, self._b = held_input_model(model.A, model.B, self._period)
        self._instant += 1
        point = self._point
        mean = point.x + self._a @ (self._estimate - point.x) + self._b @ (self._u - point.u)
        self._prior = Prior(mean, self._a @ self._covariance @ self._a.T + self._q)
