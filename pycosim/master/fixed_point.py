"""Solves x = g(x), for algebraic loops and for iterative coupling."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Iteration = Callable[[np.ndarray], np.ndarray]

_MOST_ITERATIONS = 50
_MOST_HALVINGS = 12
_SLOW_CONTRACTION = 1 / 4  # an iteration that leaves more of the misfit gets a new Jacobian
_SMALLEST_SCALE = 1e-12
_DIFFERENCE_STEP = 1e-7  # relative; it is also about the noise of the Jacobian


class NoConvergence(Exception):
    def __init__(self, guess: np.ndarray, outcome: np.ndarray) -> None:
        self.guess = guess
        self.outcome = outcome


class FixedPointState(NamedTuple):
    """What one communication point hands on to the next. Its arrays are never changed in place."""

    inverse: np.ndarray | None  # of I - dg/dx
    scale: np.ndarray  # the largest size that each signal has had


class FixedPoint:
    """Plain iteration while that converges fast, and otherwise Newton's method, which a gain above 1 needs.

    The last call of `g` is at the solution.
    """

    def __init__(self, is_real: np.ndarray, tolerance: float) -> None:
        self._is_real = is_real
        self._tolerance = tolerance
        self.state = FixedPointState(None, np.full(len(is_real), _SMALLEST_SCALE))

    def solve(self, g: Iteration, x: np.ndarray) -> np.ndarray:
        outcome = g(x)
        has_new_jacobian = False
        for _ in range(_MOST_ITERATIONS):
            inverse = self.state.inverse
            scale = np.maximum(self.state.scale, np.maximum(abs(x), abs(outcome)))
            misfit = np.max(abs(outcome - x) / scale, initial=0)
            if misfit <= self._tolerance:
                self.state = FixedPointState(inverse, scale)
                return x
            step = outcome - x if inverse is None else inverse @ (outcome - x)
            for _ in range(_MOST_HALVINGS if has_new_jacobian else 1):
                trial = np.where(self._is_real, x + step, outcome)
                trial_outcome = g(trial)
                trial_misfit = np.max(abs(trial_outcome - trial) / scale)
                if trial_misfit < misfit:
                    break
                step = step / 2
            if trial_misfit < misfit or has_new_jacobian or not self._is_real.all():
                x = trial
                outcome = trial_outcome
            has_new_jacobian = trial_misfit > misfit * _SLOW_CONTRACTION
            if has_new_jacobian:
                self.state = FixedPointState(self._inverse_at(g, x, outcome, scale), self.state.scale)
                outcome = g(x)
        raise NoConvergence(x, outcome)

    def _inverse_at(self, g: Iteration, x: np.ndarray, outcome: np.ndarray, scale: np.ndarray) -> np.ndarray | None:
        matrix = np.eye(len(x))
        for column in np.flatnonzero(self._is_real):
            moved = x.copy()
            moved[column] += _DIFFERENCE_STEP * (scale[column] if scale[column] > _SMALLEST_SCALE else scale.max())
            matrix[:, column] -= self._is_real * (g(moved) - outcome) / (moved[column] - x[column])
        try:
            # A gain within the differences' noise of 1 has no usable inverse. A huge step would only
            # make the misfit look small beside the values.
            is_regular = np.abs(np.linalg.eigvals(matrix)).min() > _DIFFERENCE_STEP
            return np.linalg.inv(matrix) if is_regular else None
        except np.linalg.LinAlgError:
            return None
