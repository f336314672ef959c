"""Nonlinear model predictive control."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.least_squares import LeastSquares
from pycosim.analysis.prediction import Method, Predictor
from pycosim.blocks.model_based import ModelBased, require_dynamics, require_preview
from pycosim.blocks.settings import bounds, vector
from pycosim.master.block import Block
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key


class NMPC(ModelBased):
    """At each instant, finds the inputs over `horizon` periods that minimise

        Σ q (y[k+1] - r[k+1])² + r_move (u[k] - u[k-1])² + x_penalty (excess of x[k+1] over its bounds)²

    with u_min <= u <= u_max and |u[k] - u[k-1]| <= rate_max * period, and applies the first.

    tracked: the outputs y. Its inputs are the states, and each tracked name with "_ref".
    preview: instead of those references, a source block that it asks for their future values.
    parameters: the model's parameters that come in as inputs too, from an estimator. With
        "<state>_drift" for as many states as are tracked, the tracking has no offset.
    inputs: the plant's inputs that it drives. u_start is their value before the run.
    substeps: the RK4 steps of the model in one period. By default it chooses them, or a stiff method.

    It starts from the last plan, shifted. If the solver fails within `iterations`, it follows that
    plan, warns, and counts the instant under "failures" in the result's info.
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
        free, self._horizon = (
            list(plant.internal.free_parameters(parameters)),
            checks.whole("horizon", horizon, least=1),
        )
        self._preview = None if preview is None else require_preview(preview)
        self._low, self._high = bounds("u", u_min, u_max, plant.inputs)
        self._rate = vector("rate_max", rate_max, plant.inputs, np.inf, least=0, infinite=True)
        self._u_start = np.clip(vector("u_start", u_start, plant.inputs, plant.start.u), self._low, self._high)
        is_boxed = np.isfinite(self._high - self._low)
        self._middle = np.where(is_boxed, self._low, self._u_start) + np.where(is_boxed, self._high - self._low, 0) / 2
        self._limits = (np.tile(self._low, self._horizon), np.tile(self._high, self._horizon))
        self._n_known, self._n_tracked = len(plant.states) + len(free), len(plant.outputs)
        references = [] if preview else [(plant.outputs, "_ref")]
        self._declare(plant.units, [(plant.states, ""), (free, ""), *references], [], [(plant.inputs, "")])

        self._plant = plant
        self._free = free
        self._x_bounds = bounds("x", x_min, x_max, plant.states)
        self._tracking = vector("q", q, plant.outputs, 1.0, least=0)
        self._moving = vector("r_move", r_move, plant.inputs, 0.0, least=0)
        self._penalty = checks.positive("x_penalty", x_penalty) ** 0.5
        self._iterations = checks.whole("iterations", iterations, least=1)
        self._limited = np.tile(np.isfinite(self._rate), self._horizon)
        self._predictor = Predictor(plant, free, substeps)
        self._solvers = {self._predictor.first: self._make_solver(self._predictor.first)}

    def _make_solver(self, method: Method) -> LeastSquares:
        plant, free = self._plant, self._free
        x_low, x_high = self._x_bounds
        step, measure = self._predictor.step(method), plant.function(free)
        first, before, theta, t = plant.internal.symbols(len(free))
        symbol, count = type(first).sym, len(plant.inputs)
        plan, targets, dt = symbol("u", count, self._horizon), symbol("r", self._n_tracked, self._horizon), symbol("dt")
        x, residuals = first, []
        for k in range(self._horizon):
            u = plan[:, k]
            x = step(x, u, theta, t + k * dt, dt)
            residuals.append(np.sqrt(self._tracking) * (measure(x, u, theta, t + (k + 1) * dt)[1] - targets[:, k]))
            residuals.append(np.sqrt(self._moving) * (u - (plan[:, k - 1] if k else before)))
            for i in np.flatnonzero(np.isfinite(x_low) | np.isfinite(x_high)).tolist():
                residuals.append(self._penalty * (ca.fmax(x[i] - x_high[i], 0) + ca.fmax(x_low[i] - x[i], 0)))
        moves = (np.eye(plan.numel()) - np.eye(plan.numel(), k=-count))[self._limited]
        given = ca.vertcat(first, theta, before, t, dt, ca.vec(targets))
        return LeastSquares(ca.vec(plan), given, ca.vertcat(*residuals), moves, self._iterations)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period, self._applied, self._is_cold = period, self._u_start, True
        self._plan = np.tile(self._u_start, self._horizon)
        self._failed_at: list[float] = []
        self._predictor.reset()
        self._method: Method | None = None  # that the last plan needed
        if self._preview and np.size(self._preview.output(0.0)) != self._n_tracked:
            raise InputError(f"preview must give {self._n_tracked} value(s), one for each tracked output.")

    def output(self, t: float, *ports: Any) -> Any:
        values, steps = self._joined(ports), range(1, self._horizon + 1)
        targets = [
            np.ravel(self._preview.output(t + k * self._period)) if self._preview else values[self._n_known :]
            for k in steps
        ]
        given = np.concatenate([values[: self._n_known], self._applied, [t, self._period], *targets])
        method = self._method or self._method_along(self._plan, values, t)
        while True:
            self._found = self._solved(method, given)
            self._needed = self._method_along(self._plan if self._found is None else self._found, values, t)
            if self._needed <= method:
                return self._parted(self._plan if self._found is None else self._found)
            method = self._needed

    def _method_along(self, plan: np.ndarray, values: np.ndarray, t: float) -> Method:
        """The one that predicts each period of the plan well."""
        x, theta = np.split(values[: self._n_known], [len(self._plant.states)])
        methods = []
        for k, u in enumerate(plan.reshape(self._horizon, -1)):
            x, method = self._predictor.predict(x, u, theta, t + k * self._period, self._period)
            methods.append(method)
        return max(methods)

    def _solved(self, method: Method, given: np.ndarray) -> np.ndarray | None:
        if method not in self._solvers:
            self._solvers[method] = self._make_solver(method)
        solver, steps = self._solvers[method], range(1, self._horizon + 1)
        origin = np.zeros(len(self._plan))
        origin[: len(self._applied)] = self._applied
        reach = np.tile(self._rate * self._period, self._horizon)
        limits = (*self._limits, (origin - reach)[self._limited], (origin + reach)[self._limited])
        found = [solver.solve(self._plan, given, *limits)]
        if found[0] is None or self._is_cold:
            # At rest on a bound, as with empty tanks, the slopes can mislead; mid-range they seldom do.
            ramp = np.outer(steps, self._rate * self._period)
            middle = np.clip(self._middle, self._applied - ramp, self._applied + ramp).ravel()
            found.append(solver.solve(middle, given, *limits))
        solved = [plan for plan in found if plan is not None]
        return min(solved, key=lambda plan: solver.cost(plan, given), default=None)

    def update(self, t: float, *ports: Any) -> None:
        if self._found is None:
            self._failed_at.append(t)
        self._method = self._needed
        plan, count = self._plan if self._found is None else self._found, len(self._applied)
        self._applied, self._plan = plan[:count], np.concatenate([plan[count:], plan[-count:]])
        self._is_cold = np.allclose(plan, self._limits[0], rtol=0, atol=1e-6 * np.abs(self._middle).max())

    def summary(self) -> dict[str, Any]:
        failed = self._failed_at
        warnings = [
            f"The solver failed at {len(failed)} instant(s), first at t = {t:g} s; the last feasible plan was followed."
            for t in failed[:1]
        ]
        return {"failures": len(failed), "warnings": self._predictor.warnings() + warnings}
