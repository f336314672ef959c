"""State feedback that puts a linear loop's poles at given places."""

from __future__ import annotations

import numpy as np

_SMALLEST_DIVISOR = 1e-300


def placed_gain(a: np.ndarray, b: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """The gain G for which A - B G has these poles. Raises LinAlgError or ValueError if there is none."""
    if b.shape[1] > 1:
        from scipy.signal import place_poles

        return place_poles(a, b, np.real_if_close(poles)).gain_matrix
    return _ackermann_gain(a, b, poles)


def _ackermann_gain(a: np.ndarray, b: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Ackermann's formula is for one input. Unlike SciPy's method, it takes repeated poles."""
    powers = [np.linalg.matrix_power(a, exponent) for exponent in range(len(a) + 1)]
    controllability = np.hstack([power @ b for power in powers[:-1]])
    if _scaled_rank(controllability) < len(a):
        raise np.linalg.LinAlgError("the model is not controllable")
    coefficients = np.poly(poles)[::-1]
    polynomial_of_a = sum(coefficient * power for coefficient, power in zip(coefficients, powers))
    return np.linalg.solve(controllability, polynomial_of_a)[-1:]


def _scaled_rank(matrix: np.ndarray) -> int:
    """The rank with the columns scaled. It is also tried with the rows scaled, so that units do not matter."""
    row_sizes = np.maximum(np.abs(matrix).max(axis=1, keepdims=True), _SMALLEST_DIVISOR)
    ranks = []
    for candidate in (matrix, matrix / row_sizes):
        column_sizes = np.maximum(np.abs(candidate).max(axis=0), _SMALLEST_DIVISOR)
        ranks.append(np.linalg.matrix_rank(candidate / column_sizes))
    return max(ranks)
