"""Nonlinear model predictive control."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.least_squares import LeastSquares
from pycosim.analysis.prediction import Method, Predictor
from pycosim.blocks.model_based import ModelBased, PortGroup, require_dynamics, require_preview, state_bounds
from pycosim.blocks.settings import bounds, vector
from pycosim.master.block import Block
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key

_ON_BOUND_TOLERANCE = 1e-6  # as a share of the largest mid-range input


class _NmpcSolution(NamedTuple):
    """What the controller found at the present instant."""

    plan: np.ndarray  # the inputs of each period of the horizon, one after another
    method: Method  # the integration method that predicts this plan well
    has_failed: bool  # If so, the plan is the previous one.


class NMPC(ModelBased):
    """Nonlinear model predictive control, by single shooting and the Gauss-Newton method.

    At each instant it finds the inputs over `horizon` periods that minimise::

        Σ q (y[k+1] - r[k+1])² + r_move (u[k] - u[k-1])² + x_penalty (excess of x[k+1] over its bounds)²

    with u_min <= u <= u_max and |u[k] - u[k-1]| <= rate_max * period, and applies the first. The block's inputs are
    the states, and each tracked name with "_ref". Its outputs are the plant's inputs.

    Parameters
    ----------
    dynamics
        The model of the plant. All values are in its units. A setting for several variables is one number, a list, or
        a table by name.
    tracked
        The outputs y that follow the references r.
    horizon
        The number of periods that it plans.
    q, r_move
        The weights of the tracking errors, and of the changes of the inputs.
    u_min, u_max
        The limits of the inputs.
    rate_max
        The fastest change of each input, in its unit per second.
    x_min, x_max, x_penalty
        Soft bounds on the states, and the weight of an excess over them.
    preview
        A source block that gives the references at future times. It takes the place of the "_ref" inputs.
    parameters
        The model's parameters that come in as inputs too, from an estimator. With "<state>_drift" for as many states
        as are tracked, the tracking has no offset.
    inputs
        The plant's inputs that it drives. By default it drives all.
    u_start
        The value of those inputs before the run.
    substeps
        The number of RK4 steps of the model in one period. By default the block chooses it, or a stiff method.
    iterations
        The most Gauss-Newton iterations in one solution.

    Raises
    ------
    InputError
        If a name is not in the model, a setting is out of range, or `preview` does not give a value for each y.

    Notes
    -----
    The solver starts from the last plan, shifted by one period. If it fails, the block follows that plan, warns, and
    counts the instant under "failures" in the result's info.

    Examples
    --------
    >>> import pycosim
    >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> controller = pycosim.blocks.NMPC(plant, ["h2"], horizon=5, u_min=0, u_max=12)
    >>> controller.inputs, controller.outputs
    (('h1', 'h2', 'h2_ref'), ('u',))
    """

    __state_rests_on__ = ("horizon", "period")

    def __init__(
        self,
        dynamics: Dynamics,
        tracked: Sequence[str],
        horizon: int = 10,
        q: Any = 1.0,
        r_move: Any = 0.0,
        u_min: Any = None,
        u_max: Any = None,
        rate_max: Any = None,
        x_min: Any = None,
        x_max: Any = None,
        x_penalty: float = 1e4,
        preview: Block | None = None,
        parameters: Sequence[str] = (),
        inputs: Sequence[str] | None = None,
        u_start: Any = None,
        substeps: int | None = None,
        iterations: int = 100,
    ) -> None:
        with at_key("tracked"):
            plant = require_dynamics(dynamics).select(inputs, tracked)
        self._plant = plant
        self._free_parameters = list(plant.internal.free_parameters(parameters))
        self._horizon = checks.whole("horizon", horizon, least=1)
        self._preview = None if preview is None else require_preview(preview)
        self._u_min, self._u_max = bounds("u", u_min, u_max, plant.inputs)
        self._rate_max = vector("rate_max", rate_max, plant.inputs, np.inf, least=0, infinite=True)
        self._u_start = np.clip(vector("u_start", u_start, plant.inputs, plant.start.u), self._u_min, self._u_max)
        self._x_min, self._x_max = state_bounds(plant, x_min, x_max, plant.states)
        self._q = vector("q", q, plant.outputs, 1.0, least=0)
        self._r_move = vector("r_move", r_move, plant.inputs, 0.0, least=0)
        self._x_penalty = checks.positive("x_penalty", x_penalty)
        self._iterations = checks.whole("iterations", iterations, least=1)

        self._u_middle = _mid_range(self._u_min, self._u_max, fallback=self._u_start)
        self._plan_min = np.tile(self._u_min, self._horizon)
        self._plan_max = np.tile(self._u_max, self._horizon)
        self._is_rate_limited = np.tile(np.isfinite(self._rate_max), self._horizon)

        feedthrough = [PortGroup(plant.states), PortGroup(self._free_parameters)]
        if not preview:
            feedthrough.append(PortGroup(plant.outputs, "_ref"))
        self._declare_ports(plant.units, feedthrough, outputs=[PortGroup(plant.inputs)])

        self._predictor = Predictor(plant, self._free_parameters, substeps)
        first_method = self._predictor.first_method
        self._solvers = {first_method: self._make_solver(first_method)}

    def _make_solver(self, method: Method) -> LeastSquares:
        """The problem over the horizon. `output` joins its known values in the same order."""
        plant = self._plant
        step = self._predictor.step(method)
        model = plant.function(self._free_parameters)
        x_now, u_before, theta, t = plant.internal.symbols(len(self._free_parameters))
        plan = plant.internal.symbol("u", len(plant.inputs), self._horizon)
        references = plant.internal.symbol("r", len(plant.outputs), self._horizon)
        dt = plant.internal.symbol("dt")
        bounded_states = np.flatnonzero(np.isfinite(self._x_min) | np.isfinite(self._x_max)).tolist()

        residuals = []
        x = x_now
        u_previous = u_before
        for k in range(self._horizon):
            u = plan[:, k]
            x = step(x, u, theta, t + k * dt, dt)
            _, y = model(x, u, theta, t + (k + 1) * dt)
            residuals.append(np.sqrt(self._q) * (y - references[:, k]))
            residuals.append(np.sqrt(self._r_move) * (u - u_previous))
            for i in bounded_states:
                excess = ca.fmax(x[i] - self._x_max[i], 0) + ca.fmax(self._x_min[i] - x[i], 0)
                residuals.append(self._x_penalty**0.5 * excess)
            u_previous = u

        # Each row gives one input's change from the period before. In the first period it gives the input itself.
        moves = np.eye(plan.numel()) - np.eye(plan.numel(), k=-len(plant.inputs))
        known = ca.vertcat(x_now, theta, u_before, t, dt, ca.vec(references))
        return LeastSquares(ca.vec(plan), known, ca.vertcat(*residuals), moves[self._is_rate_limited], self._iterations)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._u = self._u_start  # the input that was applied last
        self._plan = np.tile(self._u_start, self._horizon)
        self._needs_second_start = True
        self._failed_at: list[float] = []
        self._predictor.reset()
        self._method: Method | None = None  # the method that the last plan needed
        n_tracked = len(self._plant.outputs)
        if self._preview and np.size(self._preview.output(0.0)) != n_tracked:
            raise InputError(f"preview must give {n_tracked} value(s), one for each tracked output.")

    def output(self, t: float, *ports: Any) -> Any:
        values = self._flatten(ports)
        n_states = len(self._plant.states)
        first_reference = n_states + len(self._free_parameters)
        x = values[:n_states]
        theta = values[n_states:first_reference]
        if self._preview:
            references = [np.ravel(self._preview.output(t + k * self._period)) for k in range(1, self._horizon + 1)]
        else:
            references = [values[first_reference:]] * self._horizon
        known = np.concatenate([x, theta, self._u, [t, self._period], *references])

        # A new plan may need a finer integration method than it was found with. Then it is found again.
        method = self._method or self._method_along(self._plan, x, theta, t)
        while True:
            found = self._solve(method, known)
            plan = self._plan if found is None else found
            needed = self._method_along(plan, x, theta, t)
            if needed <= method:
                break
            method = needed
        self._current = _NmpcSolution(plan, needed, has_failed=found is None)
        return self._as_outputs(plan)

    def _method_along(self, plan: np.ndarray, x: np.ndarray, theta: np.ndarray, t: float) -> Method:
        """The integration method that predicts every period of the plan well."""
        methods = []
        for k, u in enumerate(plan.reshape(self._horizon, -1)):
            x, method = self._predictor.predict(x, u, theta, t + k * self._period, self._period)
            methods.append(method)
        return max(methods)

    def _solve(self, method: Method, known: np.ndarray) -> np.ndarray | None:
        """Returns the best plan, or None if the solver fails."""
        if method not in self._solvers:
            self._solvers[method] = self._make_solver(method)
        solver = self._solvers[method]
        limits = (self._plan_min, self._plan_max, *self._move_limits())
        plans = [solver.solve(self._plan, known, *limits)]
        if plans[0] is None or self._needs_second_start:
            # Gradients can mislead when the plant is at rest on a bound, as empty tanks are. Mid-range they seldom do.
            plans.append(solver.solve(self._mid_range_plan(), known, *limits))
        solved = [plan for plan in plans if plan is not None]
        return min(solved, key=lambda plan: solver.cost(plan, known), default=None)

    def _move_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of the solver's rows that hold the rate limits."""
        center = np.zeros(len(self._plan))
        center[: len(self._u)] = self._u
        largest_move = np.tile(self._rate_max * self._period, self._horizon)
        return (center - largest_move)[self._is_rate_limited], (center + largest_move)[self._is_rate_limited]

    def _mid_range_plan(self) -> np.ndarray:
        """The plan that takes each input to the middle of its range as fast as the rate limit allows."""
        largest_change = np.outer(range(1, self._horizon + 1), self._rate_max * self._period)
        return np.clip(self._u_middle, self._u - largest_change, self._u + largest_change).ravel()

    def update(self, t: float, *ports: Any) -> None:
        current = self._current
        if current.has_failed:
            self._failed_at.append(t)
        self._method = current.method
        n_inputs = len(self._u)
        self._u = current.plan[:n_inputs]
        self._plan = np.concatenate([current.plan[n_inputs:], current.plan[-n_inputs:]])
        tolerance = _ON_BOUND_TOLERANCE * np.abs(self._u_middle).max()
        self._needs_second_start = np.allclose(current.plan, self._plan_min, rtol=0, atol=tolerance)

    def summary(self) -> dict[str, Any]:
        warnings = self._predictor.warnings()
        if self._failed_at:
            warnings.append(
                f"The solver failed at {len(self._failed_at)} instant(s), first at t = {self._failed_at[0]:g} s; "
                "the last feasible plan was followed."
            )
        return {"failures": len(self._failed_at), "warnings": warnings}


def _mid_range(low: np.ndarray, high: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """The middle of each range, or the fallback where the range is unbounded."""
    is_bounded = np.isfinite(high - low)
    return np.where(is_bounded, low, fallback) + np.where(is_bounded, high - low, 0) / 2
