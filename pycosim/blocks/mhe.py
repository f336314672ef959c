"""Moving-horizon estimation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.gains import measurement_update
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
    """Estimates a plant's states, and any of its parameters, by fitting the model to the latest measurements.

    It is slower than a Kalman filter, but treats bounds on the states as constraints of the fit. The block's inputs are
    the measurements y and the plant's inputs u, under their own names. Its outputs are the estimates, which are named
    after the states and the estimated parameters with "_hat" added.

    With F the model's step over one period and g its measurement, it minimises at each instant over the states in a
    window of the last `horizon` periods::

        |x[0] - x⁻|² / P⁻ + Σ |y[k] - g(x[k], u[k])|² / R + Σ |x[k] - F(x[k-1], u[k-1])|² / Q

        subject to  x_min <= x[k] <= x_max

    The output is the last of these states. What came before the window counts through x⁻ and P⁻, the prediction and
    covariance that an extended Kalman filter has along the earlier estimates (Rao, Rawlings and Mayne, 2003).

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
    horizon : int, default 10
        The length of the window, in periods. At the start of a run the window grows to that length.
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
        Lower bounds that every estimate in the window must meet. By default there are none.
    x_max : float, array_like or dict, in the units of the states, optional
        Upper bounds that every estimate in the window must meet. By default there are none.
    substeps : int, optional
        The number of Runge-Kutta (RK4) steps with which the model is predicted over one period. By default the block
        chooses an accurate number as it runs, or an implicit method if the model is stiff.

    Attributes
    ----------
    covariance : ndarray, in products of the states' units
        The extended Kalman filter's covariance at the latest estimate. It exists once a run has started.

    Raises
    ------
    InputError
        If a name is not in the model, or a setting has the wrong length or is out of range.

    Notes
    -----
    If the solver fails, the block gives the model's prediction, warns, and counts the instant under
    `info["blocks"][name]["failures"]` of the result.

    `process_std` is for one period, so it must change when the period does. One number for a setting also applies to
    the estimated parameters, whose sizes may be quite different, so give a dict when there are any. A `process_std` of
    0 would be an infinite weight, so Q then holds 1e-7 times the square of `start_std`.

    One number as `x_start`, `x_min` or `x_max` does not apply to the states that stand in for a delay() in the model.

    Examples
    --------
    The estimator finds the level h1 of the first of two tanks from h2 alone:

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> observer = pycosim.blocks.MovingHorizonEstimator(
    ...     model,
    ...     measured=["h2"],
    ...     measurement_std=0.002,
    ...     process_std=1e-4,
    ...     start_std=0.05,
    ...     horizon=3,
    ...     x_start=[0.2, 0.1],
    ...     x_min=0,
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
        _, self._covariance = measurement_update(c, self._r, self._prior.covariance, None)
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
