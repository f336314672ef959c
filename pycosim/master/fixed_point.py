"""Solves x = g(x), for algebraic loops and for iterative coupling.

native/fixed_point.c does the same, and gives the same bits. So nothing here leaves the order of a sum to a library.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pycosim.master.failures import Failure
from pycosim.master.native.forms import NativeForm
from pycosim.master.native.structures import NativeSolve, OperationKind
from pycosim.master.operations import Operation, native_forms, run_due
from pycosim.master.signal_values import SignalValues

_MOST_ITERATIONS = 50
_MOST_HALVINGS = 12
_SLOW_CONTRACTION = 0.25  # an iteration that leaves more of the misfit gets a new Jacobian
_SMALLEST_SCALE = 1e-12
_DIFFERENCE_STEP = 1e-7  # relative; it is also about the noise of the Jacobian


class FixedPointState(NamedTuple):
    """What one communication point hands on to the next."""

    inverse: np.ndarray | None  # of I - dg/dx
    scale: np.ndarray  # the largest size that each signal has had


class FixedPoint:
    """Finds the values of the slots `guesses` for which the operations `inner` leave the same in the slots `outcomes`.

    It iterates plainly while that converges fast, and otherwise takes Newton's method, which a gain above 1 needs.
    The first guess is what the slots hold, and the last run of `inner` is at the solution.
    """

    def __init__(
        self,
        inner: Sequence[Operation],
        guesses: Sequence[int],
        outcomes: Sequence[int],
        is_real: Sequence[bool],
        tolerance: float,
        values: SignalValues,
    ) -> None:
        count = len(guesses)
        self._inner = inner
        self._guesses = list(guesses)
        self._outcomes = list(outcomes)
        self._is_real = np.array(is_real, dtype=bool)
        self._tolerance = tolerance
        self._values = values
        # C works in these arrays too, so they are only ever changed in place.
        self._has_inverse = np.zeros(1, dtype=bool)
        self._inverse = np.empty((count, count))
        self._scale = np.full(count, _SMALLEST_SCALE)
        self._x = np.zeros(count)
        self._outcome = np.zeros(count)

    @property
    def state(self) -> FixedPointState:
        return FixedPointState(self._inverse.copy() if self._has_inverse[0] else None, self._scale.copy())

    @state.setter
    def state(self, state: FixedPointState) -> None:
        self._keep_inverse(state.inverse)
        self._scale[:] = state.scale

    def operation(self, component: str, explain: Callable[[np.ndarray, np.ndarray], str]) -> Operation:
        """`explain` words the failure, from the last guess and its outcome."""

        def give_up() -> None:
            raise Failure(explain(self._x, self._outcome))

        def run() -> None:
            if not self._solve():
                give_up()

        return Operation(component, run, make_native=lambda: self._native_form(give_up))

    def _native_form(self, give_up: Callable[[], None]) -> NativeForm:
        count = len(self._guesses)
        form = NativeForm(OperationKind.SOLVE, give_up)
        form.operation.solve = NativeSolve(
            inner=form.group_of(native_forms(self._inner)),
            guesses=form.integers(self._guesses),
            outcomes=form.integers(self._outcomes),
            count=count,
            is_real=form.address(self._is_real),
            tolerance=self._tolerance,
            has_inverse=form.address(self._has_inverse),
            inverse=form.address(self._inverse),
            scale=form.address(self._scale),
            x=form.address(self._x),
            outcome=form.address(self._outcome),
            work=form.address(np.empty(4 * count + 2 * count * count)),  # four vectors, and the rows to invert
        )
        return form

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        self._values.view[self._guesses] = x
        run_due(self._inner, self._values)
        return self._values.view[self._outcomes]

    def _solve(self) -> bool:
        x = self._x
        outcome = self._outcome
        x[:] = self._values.view[self._guesses]
        outcome[:] = self._evaluate(x)
        has_new_jacobian = False
        for _ in range(_MOST_ITERATIONS):
            scale = np.maximum(self._scale, np.maximum(abs(x), abs(outcome)))
            misfit = np.max(abs(outcome - x) / scale, initial=0)
            if misfit <= self._tolerance:
                self._scale[:] = scale
                return True
            step = outcome - x
            if self._has_inverse[0]:
                step = np.cumsum(self._inverse * step, axis=1)[:, -1]
            for _ in range(_MOST_HALVINGS if has_new_jacobian else 1):
                trial = np.where(self._is_real, x + step, outcome)
                trial_outcome = self._evaluate(trial)
                trial_misfit = np.max(abs(trial_outcome - trial) / scale)
                if trial_misfit < misfit:
                    break
                step = step / 2
            if trial_misfit < misfit or has_new_jacobian or not self._is_real.all():
                x[:] = trial
                outcome[:] = trial_outcome
            has_new_jacobian = trial_misfit > misfit * _SLOW_CONTRACTION
            if has_new_jacobian:
                self._keep_inverse(_inverse_of(self._matrix_at(x, outcome, scale)))
                outcome[:] = self._evaluate(x)
        return False

    def _keep_inverse(self, inverse: np.ndarray | None) -> None:
        self._has_inverse[0] = inverse is not None
        if inverse is not None:
            self._inverse[:] = inverse

    def _matrix_at(self, x: np.ndarray, outcome: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """I - dg/dx, by differences."""
        matrix = np.eye(len(x))
        for column in np.flatnonzero(self._is_real):
            moved = x.copy()
            moved[column] += _DIFFERENCE_STEP * (scale[column] if scale[column] > _SMALLEST_SCALE else scale.max())
            slopes = (self._evaluate(moved) - outcome) / (moved[column] - x[column])
            matrix[self._is_real, column] -= slopes[self._is_real]
        return matrix


def _inverse_of(matrix: np.ndarray) -> np.ndarray | None:
    """By Gauss and Jordan. There is none for a loop whose gain is within the differences' noise of 1.

    A huge step would only make the misfit look small beside the values. Such a gain shows on the inverse's
    diagonal, which does not depend on the signals' units.
    """
    count = len(matrix)
    rows = np.hstack([matrix, np.eye(count)])
    with np.errstate(all="ignore"):
        for k in range(count):
            best = k + np.argmax(abs(rows[k:, k]))
            pivot = rows[best, k]
            if pivot == 0 or not np.isfinite(pivot):
                return None
            pivot_row = rows[best] / pivot
            rows[best] = rows[k]
            rows -= np.outer(rows[:, k], pivot_row)
            rows[k] = pivot_row
    inverse = rows[:, count:]
    is_usable = np.isfinite(inverse).all() and (abs(inverse.diagonal()) * _DIFFERENCE_STEP < 1).all()
    return inverse if is_usable else None
