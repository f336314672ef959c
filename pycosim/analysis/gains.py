"""Gains with a sparsity pattern, by the one-step method of Pedroso and Batista (2021)."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

SPARSE_FROM = 150  # states; below this, dense products are faster


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """NumPy and SciPy each have a BLAS, whose waiting threads slow the other's small products severalfold."""
    return _thread_pools().limit(limits=1)


class Pattern:
    """Which entries of a gain may be nonzero. Columns with equally many are solved together."""

    def __init__(self, allowed: ArrayLike) -> None:
        mask = np.asarray(allowed) != 0
        self.shape = mask.shape
        counts = mask.sum(axis=0)
        self._groups = []
        for count in np.unique(counts[counts > 0]):
            columns = np.flatnonzero(counts == count)
            self._groups.append((np.nonzero(mask[:, columns].T)[1].reshape(-1, count), columns[:, None]))

    def solve(self, s: np.ndarray, g: np.ndarray) -> np.ndarray:
        """K with K[J, c] = inv(S[J, J]) G[J, c] for each column c and its allowed rows J."""
        gain = np.zeros(self.shape)
        for rows, columns in self._groups:
            if rows.shape[1] == 1:
                gain[rows, columns] = g[rows, columns] / s[rows, rows]
            else:
                gain[rows, columns] = np.linalg.solve(
                    s[rows[:, :, None], rows[:, None, :]], g[rows, columns][..., None]
                )[..., 0]
        return gain


def riccati_step(
    a: Any, b: Any, q: np.ndarray, r: np.ndarray, p: np.ndarray, pattern: Pattern | None
) -> tuple[Any, np.ndarray]:
    """The gain and cost matrix one step before `p`. `a` and `b` may be SciPy sparse arrays."""
    bp = b.T @ p
    s, g = r + bp @ b, bp @ a
    gain = np.linalg.solve(s, g) if pattern is None else pattern.solve(s, g)
    if isinstance(a, np.ndarray) or pattern is None:
        closed = a - b @ gain
        # The short form of the Riccati equation holds only for the unconstrained gain.
        return gain, q + gain.T @ (r @ gain) + closed.T @ (p @ closed)
    sparse = type(a)(gain)
    closed = (a - b @ sparse).T.tocsr()
    return sparse, q + sparse.T @ (sparse.T @ r).T + closed @ (closed @ p).T


def lqr_gains(
    a: Sequence[ArrayLike],
    b: Sequence[ArrayLike],
    q: Sequence[ArrayLike],
    r: Sequence[ArrayLike],
    pattern: ArrayLike | None = None,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """K[0..T-1] for u = -K x, and the cost matrices P[0..T], of x+ = A x + B u over a window.

    `a`, `b` and `r` have an entry for each step, and `q` one more. Without a pattern the gain is centralised.
    """
    allowed = None if pattern is None else Pattern(pattern)
    gains, costs = [], [np.asarray(q[-1], dtype=float)]
    for step in reversed(range(len(a))):
        a_k, b_k, q_k, r_k = (np.asarray(matrices[step], dtype=float) for matrices in (a, b, q, r))
        gain, cost = riccati_step(a_k, b_k, q_k, r_k, costs[-1], allowed)
        gains.append(gain)
        costs.append(cost)
    return gains[::-1], costs[::-1]


def kalman_gain(
    c: ArrayLike, r: ArrayLike, p: ArrayLike, pattern: ArrayLike | Pattern | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The gain K and the covariance P(k|k), from P(k|k-1). Without a pattern the gain is centralised."""
    c, r, p = (np.asarray(matrix, dtype=float) for matrix in (c, r, p))
    if pattern is not None and not isinstance(pattern, Pattern):
        pattern = Pattern(np.transpose(pattern))
    # The filter's step is the regulator's, transposed, with A = I and Q = 0.
    gain, filtered = riccati_step(np.eye(len(p)), c.T, np.zeros_like(p), r, p, pattern)
    return gain.T, (filtered + filtered.T) / 2


def held_input_model(a: np.ndarray, b: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The exact discretisation for an input that is held over the period."""
    from scipy import linalg, sparse

    count = len(a)
    joined = np.zeros((count + b.shape[1],) * 2)
    joined[:count] = period * np.hstack([a, b])
    if count < SPARSE_FROM or np.abs(joined).sum(axis=1).max() > 1:
        with one_thread():
            exponential = linalg.expm(joined)
    else:  # with a norm below 1 the series is safe, and it keeps the zeros that a sparse product can use
        term = matrix = sparse.csr_array(joined)
        total = sparse.eye_array(len(joined)) + term
        for power in range(2, 20):
            term = term @ matrix / power
            total = total + term
        exponential = total.toarray()
    return exponential[:count, :count], exponential[:count, count:]
