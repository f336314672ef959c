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
from pycosim.blocks.estimator import BuiltInEstimator
from pycosim.blocks.settings import matrix, vector
from pycosim.support import checks
from pycosim.support.errors import at_key

_SMALLEST_STD = 1e-150  # Its square is still above zero.


class Prior(NamedTuple):
    """What a filter expects at an instant, before it has seen that instant's measurement."""

    mean: np.ndarray
    covariance: np.ndarray


class Filter(BuiltInEstimator):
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
        """The covariance P of the latest estimate. It exists once a run has started."""
        return self._remembered("_covariance")

    @covariance.setter
    def covariance(self, covariance: np.ndarray) -> None:
        self._remember("_covariance", covariance)

    def summary(self) -> dict[str, Any]:
        warnings = self._predictor.warnings()
        return {"warnings": warnings} if warnings else {}


class ExtendedKalmanFilter(Filter):
    """Estimates a plant's states, and any of its parameters, from noisy measurements.

    It is a Kalman filter on the model's Jacobians at the latest estimate. The block's inputs are the measurements y and
    the plant's inputs u, under their own names. Its outputs are the estimates, which are named after the states and the
    estimated parameters with "_hat" added.

    Below, x⁻ and P⁻ are the prediction and its covariance, and x̂ and P the corrected ones. F is the model's step over
    one period, and A its Jacobian. g is the measurement, and C its Jacobian::

        K = P⁻ C' inv(C P⁻ C' + R)
        x̂ = clip(x⁻ + K (y - g(x⁻, u)), x_min, x_max)
        P = (I - K C) P⁻ (I - K C)' + K R K'
        x⁻[k+1] = F(x̂, u)
        P⁻[k+1] = A P A' + Q

    The estimate for an instant uses that instant's measurement and the inputs before it, so a loop through a controller
    is not algebraic. Only an input that acts directly on a measurement is taken at the same instant.

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant. The ports and the settings are in its units. A setting for several variables is one
        number for all, a list in their order, or a dict by name.
    measured : list of str
        The outputs or states that are measured.
    measurement_std : float, array_like or dict, in the units of the measurements
        The standard deviation of each measurement's noise, above zero. R holds their squares.
    process_std : float, array_like or dict, in the units of the states
        The standard deviation of the noise that is added to each state in one period. Q holds their squares. A larger
        one trusts the model less. One that a dict leaves out is 0.
    start_std : float, array_like or dict, in the units of the states
        The standard deviation of the error in `x_start`, above zero. The first P⁻ holds their squares.
    parameters : list of str, optional
        Parameters of the model to estimate too. They count as further states, after the model's own, in every setting
        and in the covariance. The name "<state>_drift" stands for an unknown constant that is added to that state's
        rate.
    inputs : list of str, optional
        The plant's inputs that the block receives. By default it receives all. The others keep their start values in
        the model.
    x_start : float, array_like or dict, in the units of the states, optional
        The estimate before the first measurement. By default, and where a dict leaves a name out, the model gives it.
    x_min : float, array_like or dict, in the units of the states, optional
        Lower bounds, to which the estimate is clipped. By default there are none.
    x_max : float, array_like or dict, in the units of the states, optional
        Upper bounds, to which the estimate is clipped. By default there are none.
    substeps : int, optional
        The number of Runge-Kutta (RK4) steps with which the model is predicted over one period. By default the block
        chooses an accurate number as it runs, or an implicit method if the model is stiff.

    Attributes
    ----------
    covariance : ndarray, in products of the states' units
        The covariance P of the latest estimate. It exists once a run has started.

    Raises
    ------
    InputError
        If a name is not in the model, or a setting has the wrong length or is out of range.

    See Also
    --------
    UnscentedKalmanFilter : Passes sample points through the model, in the place of its Jacobians.
    MovingHorizonEstimator : Meets the bounds by optimisation, in the place of clipping.

    Notes
    -----
    `process_std` is for one period, so it must change when the period does. One number for a setting also applies to
    the estimated parameters, whose sizes may be quite different, so give a dict when there are any.

    One number as `x_start`, `x_min` or `x_max` does not apply to the states that stand in for a delay() in the model.

    Examples
    --------
    The filter finds the level h1 of the first of two tanks from h2 alone. It also finds the pump's gain K, which is
    2e-5 in the plant but 1.5e-5 in the filter's model.

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank").with_values({"K": 1.5e-5})
    >>> observer = pycosim.blocks.ExtendedKalmanFilter(
    ...     model,
    ...     measured=["h2"],
    ...     measurement_std=0.002,
    ...     process_std={"h1": 1e-4, "h2": 1e-4},
    ...     start_std={"h1": 0.1, "h2": 0.1, "K": 1e-5},
    ...     parameters=["K"],
    ...     x_start={"h1": 0.2, "h2": 0.1},
    ... )
    >>> observer.inputs, observer.outputs
    (('h2', 'u'), ('h1_hat', 'h2_hat', 'K_hat'))
    >>> system = pycosim.System()
    >>> fmu = pycosim.build("Tanks.Systems.TwoTank")
    >>> plant = system.add("plant", pycosim.FMU(fmu, {"h1_start": 0.3, "h2_start": 0.1}))
    >>> pump = system.add("pump", pycosim.blocks.Constant(3))
    >>> observer = system.add("observer", observer)
    >>> system.connect("pump.y", "plant.u")
    >>> system.connect("pump.y", "observer.u")
    >>> system.connect("plant.h2", "observer.h2")
    >>> result = system.run(stop=100, step=1)
    >>> print(f"{result['observer.h1_hat'][-1]:.2f} m, truly {result['plant.h1'][-1]:.2f} m")
    0.25 m, truly 0.25 m
    >>> print(f"{result['observer.K_hat'][-1]:.1e}")
    2.0e-05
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
    """Estimates a plant's states, and any of its parameters, by passing sigma points through the model.

    It is the filter of Julier and Uhlmann with kappa = 1. It suits a model that is far from linear within the
    estimate's uncertainty. The block's inputs are the measurements y and the plant's inputs u, under their own names.
    Its outputs are the estimates, which are named after the states and the estimated parameters with "_hat" added.

    For n estimated values with the covariance P there are 2n + 1 points. One is the mean, with the weight 1 / (n + 1).
    The others are the mean plus and minus each column of the square root of (n + 1) P, each with half that weight.
    Below, X⁻ are the points of the prediction x⁻ with its covariance P⁻, and X those of the estimate x̂ with P. g is
    the measurement, and F the model's step over one period::

        S = cov(g(X⁻, u)) + R
        K = cov(X⁻, g(X⁻, u)) inv(S)
        x̂ = clip(x⁻ + K (y - mean(g(X⁻, u))), x_min, x_max)
        P = P⁻ - K S K'
        x⁻[k+1] = mean(F(X, u))
        P⁻[k+1] = cov(F(X, u)) + Q

    The estimate for an instant uses that instant's measurement and the inputs before it, so a loop through a controller
    is not algebraic. Only an input that acts directly on a measurement is taken at the same instant.

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant. The ports and the settings are in its units. A setting for several variables is one
        number for all, a list in their order, or a dict by name.
    measured : list of str
        The outputs or states that are measured.
    measurement_std : float, array_like or dict, in the units of the measurements
        The standard deviation of each measurement's noise, above zero. R holds their squares.
    process_std : float, array_like or dict, in the units of the states
        The standard deviation of the noise that is added to each state in one period. Q holds their squares. A larger
        one trusts the model less. One that a dict leaves out is 0.
    start_std : float, array_like or dict, in the units of the states
        The standard deviation of the error in `x_start`, above zero. The first P⁻ holds their squares.
    parameters : list of str, optional
        Parameters of the model to estimate too. They count as further states, after the model's own, in every setting
        and in the covariance. The name "<state>_drift" stands for an unknown constant that is added to that state's
        rate.
    inputs : list of str, optional
        The plant's inputs that the block receives. By default it receives all. The others keep their start values in
        the model.
    x_start : float, array_like or dict, in the units of the states, optional
        The estimate before the first measurement. By default, and where a dict leaves a name out, the model gives it.
    x_min : float, array_like or dict, in the units of the states, optional
        Lower bounds, to which the estimate is clipped. By default there are none.
    x_max : float, array_like or dict, in the units of the states, optional
        Upper bounds, to which the estimate is clipped. By default there are none.
    substeps : int, optional
        The number of Runge-Kutta (RK4) steps with which the model is predicted over one period. By default the block
        chooses an accurate number as it runs, or an implicit method if the model is stiff.

    Attributes
    ----------
    covariance : ndarray, in products of the states' units
        The covariance P of the latest estimate. It exists once a run has started.

    Raises
    ------
    InputError
        If a name is not in the model, or a setting has the wrong length or is out of range.

    Notes
    -----
    The bounds clip the estimate, but not the sigma points, so the model is also evaluated outside them.

    `process_std` is for one period, so it must change when the period does. One number for a setting also applies to
    the estimated parameters, whose sizes may be quite different, so give a dict when there are any.

    One number as `x_start`, `x_min` or `x_max` does not apply to the states that stand in for a delay() in the model.

    Examples
    --------
    The filter finds the level h1 of the first of two tanks from h2 alone:

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> observer = pycosim.blocks.UnscentedKalmanFilter(
    ...     model, ["h2"], measurement_std=0.002, process_std=1e-4, start_std=0.05, x_start=[0.2, 0.1]
    ... )
    >>> system = pycosim.System()
    >>> fmu = pycosim.build("Tanks.Systems.TwoTank")
    >>> plant = system.add("plant", pycosim.FMU(fmu, {"h1_start": 0.3, "h2_start": 0.1}))
    >>> pump = system.add("pump", pycosim.blocks.Constant(3))
    >>> observer = system.add("observer", observer)
    >>> system.connect("pump.y", "plant.u")
    >>> system.connect("pump.y", "observer.u")
    >>> system.connect("plant.h2", "observer.h2")
    >>> result = system.run(stop=100, step=1)
    >>> print(f"{result['observer.h1_hat'][-1]:.2f} m, truly {result['plant.h1'][-1]:.2f} m")
    0.25 m, truly 0.25 m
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
    """A Kalman filter in which each state's estimate is corrected only by the measurements that a pattern allows.

    It is the one-step filter of Pedroso, Batista, Oliveira and Silvestre (2021), for a plant whose parts do not share
    all their measurements. The block's inputs are the measurements y and the plant's inputs u, under their own names.
    Its outputs are the estimates, which are named after the states with "_hat" added.

    It predicts with a linear model A, B over one period, which it takes at a steady state x̄, ū near the estimate.
    Below, x⁻ and P⁻ are the prediction and its covariance, g is the measurement, and C its Jacobian. K is the gain
    within the pattern that minimises the trace of P::

        x̂ = clip(x⁻ + K (y - g(x⁻, u)), x_min, x_max)
        P = (I - K C) P⁻ (I - K C)' + K R K'
        x⁻[k+1] = x̄ + A (x̂ - x̄) + B (u - ū)
        P⁻[k+1] = A P A' + Q

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant. The ports and the settings are in its units. A setting for several variables is one
        number for all, a list in their order, or a dict by name.
    measured : list of str
        The outputs or states that are measured.
    measurement_std : float, array_like or dict, in the units of the measurements
        The standard deviation of each measurement's noise, above zero. R holds their squares.
    process_std : float, array_like or dict, in the units of the states
        The standard deviation of the noise that is added to each state in one period. Q holds their squares. A larger
        one trusts the model less. One that a dict leaves out is 0.
    start_std : float, array_like or dict, in the units of the states
        The standard deviation of the error in `x_start`, above zero. The first P⁻ holds their squares.
    anchors : list of str
        States, one for each input that the block receives. The model is linearised at the steady state in which they
        have their estimated values.
    pattern : array_like, no unit, optional
        A matrix that is nonzero where K may be nonzero, with a row for each state and a column for each measurement. By
        default K is full, which gives the centralised filter.
    relinearize_every : int, default 10
        The number of periods after which the model is linearised again.
    inputs : list of str, optional
        The plant's inputs that the block receives. By default it receives all. The others keep their start values in
        the model.
    x_start : float, array_like or dict, in the units of the states, optional
        The estimate before the first measurement. By default, and where a dict leaves a name out, the model gives it.
    x_min : float, array_like or dict, in the units of the states, optional
        Lower bounds, to which the estimate is clipped. By default there are none.
    x_max : float, array_like or dict, in the units of the states, optional
        Upper bounds, to which the estimate is clipped. By default there are none.

    Attributes
    ----------
    covariance : ndarray, in products of the states' units
        The covariance P of the latest estimate. It exists once a run has started.

    Raises
    ------
    InputError
        If a name is not in the model, a setting has the wrong shape or is out of range, or there is not one anchor for
        each input.

    Notes
    -----
    The linear prediction is good only near a steady state. `process_std` is for one period, so it must change when the
    period does.

    One number as `x_start`, `x_min` or `x_max` does not apply to the states that stand in for a delay() in the model.

    Examples
    --------
    In the quadruple tank, the level h1 corrects only the tanks 1 and 3, and h2 only the tanks 2 and 4:

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.QuadrupleTank")
    >>> observer = pycosim.blocks.DecentralizedKalmanFilter(
    ...     model,
    ...     measured=["h1", "h2"],
    ...     measurement_std=0.002,
    ...     process_std=1e-4,
    ...     start_std=0.05,
    ...     anchors=["h1", "h2"],
    ...     pattern=[[1, 0], [0, 1], [1, 0], [0, 1]],
    ...     x_start=0.2,
    ... )
    >>> system = pycosim.System()
    >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.QuadrupleTank")))
    >>> pumps = system.add("pumps", pycosim.blocks.Constant(5))
    >>> observer = system.add("observer", observer)
    >>> for name in ("plant.v1", "plant.v2", "observer.v1", "observer.v2"):
    ...     system.connect("pumps.y", name)
    >>> system.connect("plant.h1", "observer.h1")
    >>> system.connect("plant.h2", "observer.h2")
    >>> result = system.run(stop=500, step=2)
    >>> print(f"{result['observer.h3_hat'][-1]:.2f} m, truly {result['plant.h3'][-1]:.2f} m")
    0.18 m, truly 0.18 m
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
