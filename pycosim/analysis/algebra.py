"""Array operations that take NumPy arrays and CasADi symbols alike, so that a formula is written once for both."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np


def is_symbolic(*values: Any) -> bool:
    return any(isinstance(value, ca.SX) for value in values)


def clip(values: Any, low: np.ndarray, high: np.ndarray) -> Any:
    """A NaN stays one, which it would not under CasADi's fmin and fmax."""
    if not is_symbolic(values):
        return np.minimum(np.maximum(values, low), high)
    return where(values < low, low, where(values > high, high, values))


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    if is_symbolic(condition):
        return ca.if_else(condition, chosen, otherwise)
    return np.where(condition, chosen, otherwise)


def any_of(conditions: Any) -> Any:
    return ca.sum1(conditions) > 0 if is_symbolic(conditions) else bool(np.any(conditions))


def is_finite(values: Any) -> Any:
    """Whether all of them are."""
    if is_symbolic(values):
        return ca.logic_all(ca.vec(ca.densify(ca.fabs(values))) < np.inf)
    return bool(np.isfinite(values).all())


def absolute(values: Any) -> Any:
    return ca.fabs(values) if is_symbolic(values) else abs(values)


def joined(parts: Sequence[Any]) -> Any:
    """One vector of numbers and vectors."""
    return ca.vertcat(*parts) if is_symbolic(*parts) else np.hstack(parts)


def flattened(matrix: Any) -> Any:
    """One vector of its columns."""
    return ca.vec(matrix) if is_symbolic(matrix) else matrix.ravel("F")


def side_by_side(parts: Sequence[Any]) -> Any:
    """One matrix of vectors, which become columns, and matrices."""
    return ca.horzcat(*parts) if is_symbolic(*parts) else np.column_stack(parts)


def add_to_columns(matrix: Any, vector: Any) -> Any:
    if is_symbolic(matrix, vector):
        return matrix + ca.repmat(vector, 1, matrix.shape[1])
    return matrix + vector[:, None]


def solve(matrix: Any, right: Any) -> Any:
    """inv(matrix) @ right. Symbols go through Gauss's elimination, with the pivots chosen when it is evaluated."""
    if not is_symbolic(matrix, right):
        return np.linalg.solve(matrix, right)
    rows = ca.vertsplit(ca.horzcat(ca.SX(matrix), ca.SX(right)))
    count = len(rows)
    for k in range(count):
        for i in range(k + 1, count):
            is_larger = ca.fabs(rows[i][k]) > ca.fabs(rows[k][k])
            rows[k], rows[i] = ca.if_else(is_larger, rows[i], rows[k]), ca.if_else(is_larger, rows[k], rows[i])
        for i in range(k + 1, count):
            rows[i] = rows[i] - rows[i][k] / rows[k][k] * rows[k]
    solution = ca.SX.zeros(count, rows[0].numel() - count)
    for k in reversed(range(count)):
        solution[k, :] = (rows[k][0, count:] - rows[k][0, :count] @ solution) / rows[k][k]
    return solution


def cholesky(matrix: Any) -> Any:
    """The lower factor. It is not finite unless the matrix is positive definite."""
    if not is_symbolic(matrix):
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return np.full(matrix.shape, np.nan)
    factor = ca.SX.zeros(matrix.shape)
    for column in range(matrix.shape[0]):
        remainder = matrix[column:, column] - factor[column:, :] @ factor[column, :].T
        factor[column:, column] = remainder / ca.sqrt(remainder[0])
    return factor
