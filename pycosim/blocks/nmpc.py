"""Nonlinear model predictive control."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.least_squares import LeastSquares
from pycosim.analysis.prediction import Method, Predictor
from pycosim.blocks.model_based import BuiltInModelBased, require_dynamics, require_preview, state_bounds
from pycosim.blocks.ports import ModelPorts, PortGroup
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


class NMPC(BuiltInModelBased):
    """Nonlinear model predictive control, which plans the plant's inputs within their limits.

    The block's inputs are the states x, any `parameters`, and the references r, which are named after the tracked
    outputs y with "_ref" added. Its outputs are the plant's inputs u. At each instant it predicts the model over
    `horizon` periods of length T, and finds the inputs that minimise::

        Σ q (y[k+1] - r[k+1])² + r_move (u[k] - u[k-1])² + x_penalty (excess of x[k+1] over its bounds)²

        subject to  u_min <= u[k] <= u_max  and  |u[k] - u[k-1]| <= rate_max T

    It applies the first of these inputs, and plans again at the next instant. The method is single shooting with
    Gauss-Newton iterations.

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant. The ports and the settings are in its units. A setting for several variables is one
        number for all, a list in their order, or a dict by name.
    tracked : list of str
        The outputs or states y that follow the references.
    horizon : int, default 10
        The number of periods that a plan covers.
    q : float, array_like or dict, in 1 / (unit of y)², default 1
        The weight of each tracking error. One that a dict leaves out is 1.
    r_move : float, array_like or dict, in 1 / (unit of the input)², default 0
        The weight of each input's change from one period to the next. A larger one gives smoother inputs.
    u_min : float, array_like or dict, in the units of the inputs, optional
        The lower limits of the inputs. By default there are none.
    u_max : float, array_like or dict, in the units of the inputs, optional
        The upper limits of the inputs. By default there are none.
    rate_max : float, array_like or dict, in the units of the inputs per s, optional
        The fastest change of each input, in either direction. By default there is no limit.
    x_min : float, array_like or dict, in the units of the states, optional
        Soft lower bounds on the states. By default there are none.
    x_max : float, array_like or dict, in the units of the states, optional
        Soft upper bounds on the states. By default there are none.
    x_penalty : float, in 1 / (unit of the state)², default 1e4
        The weight of an excess over `x_min` or `x_max`. A plan may exceed them, but by less with a larger weight.
    preview : Block, optional
        A source that gives the references at future times, such as `Steps` or `Table`. It takes the place of the "_ref"
        inputs. Without it, the plan takes the present references to stay constant.
    parameters : list of str, optional
        Parameters of the model that become inputs of the block, to be fed from an estimator. The name "<state>_drift"
        stands for an unknown constant that is added to that state's rate. With as many of those as there are tracked
        outputs, the tracking has no offset.
    inputs : list of str, optional
        The plant's inputs that the block drives. By default it drives all. The others keep their start values in the
        model.
    u_start : float, array_like or dict, in the units of the inputs, optional
        The inputs before the run, from which the first change is counted. By default they are the model's start values.
        They are clipped to the limits.
    substeps : int, optional
        The number of Runge-Kutta (RK4) steps with which the model is predicted over one period. By default the block
        chooses an accurate number as it runs, or an implicit method if the model is stiff.
    iterations : int, default 100
        The largest number of Gauss-Newton iterations for one plan.

    Raises
    ------
    InputError
        If a name is not in the model, a setting is out of range, or `preview` depends on more than the time. When a run
        starts, if `preview` does not give a value for each tracked output.

    Notes
    -----
    The plan looks `horizon` times the period ahead, which should cover the plant's response. For a slow plant, give the
    block a period that is longer than the step.

    The solver starts from the last plan, shifted by one period. If it fails, the block follows that plan, warns, and
    counts the instant under `info["blocks"][name]["failures"]` of the result.

    One number as `x_min` or `x_max` does not apply to the states that stand in for a delay() in the model.

    Examples
    --------
    The controller fills the second of two empty tanks to 0.15 m, and starts with the pump on its limit:

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> controller = pycosim.blocks.NMPC(model, tracked=["h2"], horizon=6, r_move=1e-5, u_min=0, u_max=12)
    >>> system = pycosim.System()
    >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> reference = system.add("reference", pycosim.blocks.Constant(0.15))
    >>> controller = system.add("controller", controller)
    >>> system.connect("plant.h1", "controller.h1")
    >>> system.connect("plant.h2", "controller.h2")
    >>> system.connect("reference.y", "controller.h2_ref")
    >>> system.connect("controller.u", "plant.u")
    >>> result = system.run(stop=300, step=10)
    >>> print(f"{result['controller.u'][0]:.1f} V at first, {result['plant.h2'][-1]:.3f} m at last")
    12.0 V at first, 0.150 m at last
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
        self._declare_ports(ModelPorts(plant.units, feedthrough, outputs=[PortGroup(plant.inputs)]))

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
