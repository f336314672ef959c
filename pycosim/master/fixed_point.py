"""Solves x = g(x), for algebraic loops and for iterative coupling."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_MOST_ITERATIONS = 50
_MOST_HALVINGS = 12


class NoConvergence(Exception):
    def __init__(self, guess: np.ndarray, outcome: np.ndarray) -> None:
        self.guess, self.outcome = guess, outcome


class FixedPoint:
    """Plain iteration while that converges fast; otherwise Newton's method, which a gain above 1 needs.

    The Jacobian is kept from one communication point to the next. The last call of `g` is at the solution.
    """

    def __init__(self, is_real: np.ndarray, tolerance: float) -> None:
        self._is_real, self._tolerance = is_real, tolerance
        self._inverse: np.ndarray | None = None  # of I - dg/dx
        self._scale = np.full(len(is_real), 1e-12)  # the largest size that each signal has had

    def solve(self, g: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        outcome, refreshed = g(x), False
        for _ in range(_MOST_ITERATIONS):
            scale = np.maximum(self._scale, np.maximum(abs(x), abs(outcome)))
            misfit = np.max(abs(outcome - x) / scale, initial=0)
            if misfit <= self._tolerance:
                self._scale = scale
                return x
            step = outcome - x if self._inverse is None else self._inverse @ (outcome - x)
            for _ in range(_MOST_HALVINGS if refreshed else 1):
                trial = np.where(self._is_real, x + step, outcome)
                trial_outcome = g(trial)
                trial_misfit = np.max(abs(trial_outcome - trial) / scale)
                if trial_misfit < misfit:
                    break
                step = step / 2
            if trial_misfit < misfit or refreshed or not self._is_real.all():
                x, outcome = trial, trial_outcome
            refreshed = trial_misfit > misfit / 4
            if refreshed:
                self._refresh(g, x, outcome, scale)
                outcome = g(x)
        raise NoConvergence(x, outcome)

    def _refresh(
        self, g: Callable[[np.ndarray], np.ndarray], x: np.ndarray, outcome: np.ndarray, scale: np.ndarray
    ) -> None:
        matrix = np.eye(len(x))
        for j in np.flatnonzero(self._is_real):
            moved = x.copy()
            moved[j] += 1e-7 * (scale[j] if scale[j] > 1e-12 else scale.max())
            matrix[:, j] -= self._is_real * (g(moved) - outcome) / (moved[j] - x[j])
        try:
            # A gain within the differences' noise of 1 has no usable inverse; a huge step would only
            # make the misfit look small beside the values.
            is_regular = np.abs(np.linalg.eigvals(matrix)).min() > 1e-7
            self._inverse = np.linalg.inv(matrix) if is_regular else None
        except np.linalg.LinAlgError:
            self._inverse = None
