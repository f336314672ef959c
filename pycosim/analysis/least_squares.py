"""A small Gauss-Newton solver with bounds and linear constraints, fast enough to run at every step."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis.numeric import Numeric

_CONSTRAINT_TOLERANCE = 1e-10
# The search has converged when a step is predicted to lower the cost by less than this.
_RELATIVE_TOLERANCE = 1e-7
_ABSOLUTE_TOLERANCE = 1e-18
# These are shares of the predicted decrease. The first accepts a step, and the second also lowers the damping.
_ACCEPTABLE_DECREASE = 0.1
_GOOD_DECREASE = 0.5
_LEAST_DAMPING = 1e-8
_LEAST_DAMPING_AFTER_REJECTION = 1e-4
_MOST_DAMPING = 1e10
_DAMPING_FACTOR = 10


class _QuadraticModel(NamedTuple):
    """The cost near a point, as cost + 2 gradient' s + s' hessian s for a scaled step s."""

    cost: float
    gradient: np.ndarray
    hessian: np.ndarray
    scale: np.ndarray  # The unknowns change by scale * s.


class LeastSquares:
    """Minimises |residual(w, p)|² over w, with bounds on w and, optionally, on `rows` @ w.

    `w`, `p` and `residual` are CasADi expressions, and `p` holds the values that are known at each call. Each
    iteration solves a quadratic program with Levenberg-Marquardt damping. Nothing is kept between calls.
    """

    def __init__(self, w: Any, p: Any, residual: Any, rows: np.ndarray | None = None, iterations: int = 100) -> None:
        n_unknowns = w.numel()
        self._iterations = iterations
        self._rows = np.zeros((0, n_unknowns)) if rows is None else rows
        self._residual = Numeric(ca.Function("residual", [w, p], [residual]))
        linearized = ca.Function("linearized", [w, p], [residual, ca.jacobian(residual, w)])
        self._linearized = Numeric(linearized, matrices=(1,))
        shapes = {"h": ca.Sparsity.dense(n_unknowns, n_unknowns), "a": ca.Sparsity.dense(*self._rows.shape)}
        options = {"error_on_fail": False, "daqp": {"primal_tol": _CONSTRAINT_TOLERANCE}}
        self._quadratic_program = Numeric(ca.conic("step", "daqp", shapes, options))

    def cost(self, w: np.ndarray, p: np.ndarray) -> float:
        (residual,) = self._residual(w, p)
        return float(residual @ residual)

    def solve(
        self, w: np.ndarray, p: np.ndarray, low: np.ndarray, high: np.ndarray, row_low: Any = (), row_high: Any = ()
    ) -> np.ndarray | None:
        """Searches from a feasible `w`. Returns the solution, or None if there is no convergence."""
        damping = _LEAST_DAMPING
        for _ in range(self._iterations):
            model = self._quadratic_model(w, p)
            if model is None:
                return None
            constraints = self._step_constraints(w, model.scale, low, high, row_low, row_high)
            while True:  # The damping rises until a step lowers the cost enough.
                damped_hessian = model.hessian + damping * np.eye(len(w))
                step, *_ = self._quadratic_program(damped_hessian.ravel(), model.gradient, *constraints)
                is_solved = self._quadratic_program.succeeded()
                predicted_decrease = -step @ (2 * model.gradient + model.hessian @ step)
                trial = np.clip(w + model.scale * step, low, high)
                if is_solved and predicted_decrease <= _RELATIVE_TOLERANCE * model.cost + _ABSOLUTE_TOLERANCE:
                    return trial
                decrease = model.cost - self.cost(trial, p)
                if is_solved and decrease > _ACCEPTABLE_DECREASE * predicted_decrease:
                    break
                damping = max(damping * _DAMPING_FACTOR, _LEAST_DAMPING_AFTER_REJECTION)
                if damping > _MOST_DAMPING:
                    return None
            w = trial
            if decrease > _GOOD_DECREASE * predicted_decrease:
                damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        return None

    def _quadratic_model(self, w: np.ndarray, p: np.ndarray) -> _QuadraticModel | None:
        """Returns None if the residual or its Jacobian is not finite."""
        residual, jacobian = self._linearized(w, p)
        with np.errstate(over="ignore", invalid="ignore"):
            cost = residual @ residual
            gradient = residual @ jacobian
            hessian = jacobian.T @ jacobian
        if not np.isfinite(cost + hessian.trace()):
            return None
        # The unknowns are scaled, so that flows of 1e-5 and voltages of 10 are treated alike.
        diagonal = hessian.diagonal()
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        return _QuadraticModel(cost, gradient * scale, hessian * np.outer(scale, scale), scale)

    def _step_constraints(
        self, w: np.ndarray, scale: np.ndarray, low: np.ndarray, high: np.ndarray, row_low: Any, row_high: Any
    ) -> tuple[np.ndarray, ...]:
        """The constraints on a scaled step from `w`, as CasADi's arguments a, lba, uba, lbx and ubx."""
        rows = self._rows * scale
        row_sizes = np.abs(rows).max(axis=1, initial=0)
        row_values = self._rows @ w
        return (
            (rows / row_sizes[:, None]).ravel("F"),
            (row_low - row_values) / row_sizes,
            (row_high - row_values) / row_sizes,
            (low - w) / scale,
            (high - w) / scale,
        )
