"""A small Gauss-Newton solver with bounds and linear constraints, fast enough to run at every step."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.numeric import Numeric


class LeastSquares:
    """Minimises |residual(w, p)|² with low <= w <= high and, optionally, bounds on `rows` @ w."""

    def __init__(self, w: Any, p: Any, residual: Any, rows: np.ndarray | None = None, iterations: int = 100) -> None:
        self._count, self._iterations = w.numel(), iterations
        self._rows = np.zeros((0, self._count)) if rows is None else rows
        self._residual = Numeric(ca.Function("residual", [w, p], [residual]))
        self._linearized = Numeric(ca.Function("linearized", [w, p], [residual, ca.jacobian(residual, w)]), (1,))
        shapes = {"h": ca.Sparsity.dense(self._count, self._count), "a": ca.Sparsity.dense(*self._rows.shape)}
        options = {"error_on_fail": False, "daqp": {"primal_tol": 1e-10}}
        self._quadratic = Numeric(ca.conic("step", "daqp", shapes, options))

    def cost(self, w: np.ndarray, p: np.ndarray) -> float:
        (residual,) = self._residual(w, p)
        return float(residual @ residual)

    def solve(
        self, w: np.ndarray, p: np.ndarray, low: np.ndarray, high: np.ndarray, row_low: Any = (), row_high: Any = ()
    ) -> np.ndarray | None:
        """From a feasible `w`. None if there is no convergence."""
        damping = 1e-8
        for _ in range(self._iterations):
            residual, jacobian = self._linearized(w, p)
            with np.errstate(over="ignore", invalid="ignore"):
                cost, gradient, hessian = residual @ residual, residual @ jacobian, jacobian.T @ jacobian
            if not np.isfinite(cost + hessian.trace()):
                return None
            # In scaled unknowns, so that flows of 1e-5 and voltages of 10 are treated alike.
            diagonal = hessian.diagonal()
            scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
            hessian, gradient, rows = hessian * np.outer(scale, scale), gradient * scale, self._rows * scale
            norms, now = np.abs(rows).max(axis=1, initial=0), self._rows @ w
            bounds = ((row_low - now) / norms, (row_high - now) / norms, (low - w) / scale, (high - w) / scale)
            while True:
                damped = hessian + damping * np.eye(self._count)
                step = self._quadratic(damped.ravel(), gradient, (rows / norms[:, None]).ravel("F"), *bounds)[0]
                promised = -step @ (2 * gradient + hessian @ step)
                trial = np.clip(w + scale * step, low, high)
                is_solved = self._quadratic.succeeded()
                if is_solved and promised <= 1e-7 * cost + 1e-18:
                    return trial
                gained = cost - self.cost(trial, p)
                if is_solved and gained > 0.1 * promised:
                    break
                if (damping := max(damping * 10, 1e-4)) > 1e10:
                    return None
            w, damping = trial, max(damping / 10, 1e-8) if gained > 0.5 * promised else damping
        return None
