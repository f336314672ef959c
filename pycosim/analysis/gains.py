"""Gains with a sparsity pattern, by the one-step method of Pedroso and Batista (2021)."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence, Sized
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pycosim.analysis import algebra
from pycosim.analysis.weights import symmetric_weights
from pycosim.support.errors import InputError
from pycosim.support.notices import say_once

SPARSE_FROM = 150  # With fewer states than this, dense products are faster.
_NEGLIGIBLE = 1e-16
_MOST_ASYMMETRY = 1e-6  # of a covariance, as a share of its largest entry
_SERIES_TERMS = 20  # of the matrix exponential, which are enough for a norm below 1


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (This loads SciPy's BLAS, so that the controller finds it.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Limits the BLAS libraries to one thread.

    NumPy and SciPy each have their own, and the waiting threads of one slow the other's small products severalfold.
    """
    return _thread_pools().limit(limits=1)


class _ColumnGroup(NamedTuple):
    """Columns of a gain that have equally many allowed entries, so that they can be solved together."""

    rows: np.ndarray  # has a row for each column, with the indices of its allowed entries
    columns: np.ndarray  # has a row for each column, with its index


class Pattern:
    """Says which entries of a gain may be nonzero, and solves for such a gain. It never changes."""

    def __init__(self, allowed: ArrayLike) -> None:
        mask = np.asarray(allowed) != 0
        self.shape = mask.shape
        counts = mask.sum(axis=0)
        self._groups = []
        for count in np.unique(counts[counts > 0]):
            columns = np.flatnonzero(counts == count)
            _, rows = np.nonzero(mask[:, columns].T)
            self._groups.append(_ColumnGroup(rows.reshape(-1, count), columns[:, None]))
        self._allowed = mask

    def sparsity(self) -> ca.Sparsity:
        columns, rows = np.nonzero(self._allowed.T)
        return ca.Sparsity.triplet(*self.shape, rows.tolist(), columns.tolist())

    def solve(self, s: Any, g: Any) -> Any:
        """Returns K with K[J, c] = inv(S[J, J]) G[J, c] for each column c and its allowed rows J."""
        if isinstance(g, ca.MX):
            return self._solve_on_symbols(s, g)
        gain = np.zeros(self.shape)
        for rows, columns in self._groups:
            if rows.shape[1] == 1:
                gain[rows, columns] = g[rows, columns] / s[rows, rows]
            else:
                matrices = s[rows[:, :, None], rows[:, None, :]]
                right_sides = g[rows, columns][..., None]
                gain[rows, columns] = np.linalg.solve(matrices, right_sides)[..., 0]
        return gain

    def _solve_on_symbols(self, s: ca.MX, g: ca.MX) -> ca.MX:
        """CasADi numbers a matrix's entries column by column."""
        height = self.shape[0]
        gain = ca.MX(self.sparsity(), 0)
        for rows, columns in self._groups:
            count = rows.shape[1]
            in_s = (rows[:, None, :] + height * rows[:, :, None]).ravel().tolist()
            in_g = (rows + height * columns).ravel().tolist()
            matrices = ca.reshape(ca.densify(s[in_s]), count, -1)
            right_sides = ca.reshape(ca.densify(g[in_g]), count, -1)
            gain[in_g] = ca.vec(_solver(count).map(len(rows))(matrices, right_sides))
        return gain


@functools.cache
def _solver(size: int) -> ca.Function:
    matrix = ca.SX.sym("matrix", size, size)
    right = ca.SX.sym("right", size)
    return ca.Function("solve", [matrix, right], [algebra.solve(matrix, right)])


def riccati_step(a: Any, b: Any, q: Any, r: Any, p: Any, pattern: Pattern | None) -> tuple[Any, Any]:
    """Returns the gain and the cost matrix one step before `p`. It takes arrays or symbols."""
    bp = b.T @ p
    s = r + bp @ b
    g = bp @ a
    gain = algebra.solve(s, g) if pattern is None else pattern.solve(s, g)
    # The short form of the Riccati equation holds only for the unconstrained gain, so both cases use the long form.
    closed_loop = a - b @ gain
    return gain, q + gain.T @ (r @ gain) + closed_loop.T @ (p @ closed_loop)


def _matrix(name: str, value: ArrayLike, shape: tuple[int, int] | None = None) -> np.ndarray:
    """NumPy would broadcast a vector or a single number over a matrix, and give wrong gains."""
    try:
        matrix = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers, with rows of one length.") from None
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} has an entry that is not a finite number.")
    if shape and matrix.size == 1 and (shape == (1, 1) or matrix.item() == 0):  # These can mean only one thing.
        return np.full(shape, matrix.item())
    if matrix.ndim != 2 or matrix.shape != (shape or matrix.shape):
        expected = f"{shape[0]} by {shape[1]}" if shape else "a matrix"
        raise InputError(f"{name} has the shape {matrix.shape}, but must be {expected}.")
    return matrix


def _covariance(name: str, value: ArrayLike, size: int) -> np.ndarray:
    matrix = _matrix(name, value, (size, size))
    if np.abs(matrix - matrix.T).max(initial=0) > _MOST_ASYMMETRY * np.abs(matrix).max(initial=0):
        raise InputError(f"{name} is a covariance, and so must be symmetric.")
    return matrix


@contextmanager
def _solvable(message: str) -> Iterator[None]:
    """A pattern's single entries are solved by a division, which would give NaN for a singular matrix."""
    try:
        with np.errstate(divide="raise", invalid="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError):
        raise InputError(message) from None


def _step_count(a: Sized, b: Sized, q: Sized, r: Sized) -> int:
    """The number of steps in the lists that `lqr_gains` was given."""
    try:
        steps = len(a)
        counts = f"a has {steps} matrices, but b has {len(b)}, q {len(q)} and r {len(r)}."
    except TypeError:
        raise InputError("a, b, q and r must each be a list, with a matrix for each step.") from None
    if min(len(b), len(q), len(r)) < steps:
        raise InputError(f"{counts} Each needs as many.")
    if not len(q):
        raise InputError("q is empty, but needs at least the weights of the final state.")
    if max(len(b), len(q) - 1, len(r)) > steps:
        say_once(f"In lqr_gains, {counts} The rest are not used, except for q's last, which weighs the final state.")
    return steps


def lqr_gains(
    a: Sequence[ArrayLike],
    b: Sequence[ArrayLike],
    q: Sequence[ArrayLike],
    r: Sequence[ArrayLike],
    pattern: ArrayLike | None = None,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Computes the gains of a time-varying linear-quadratic regulator over T steps, with any sparsity pattern.

    The plant, the control law and the cost are::

        x[k+1] = A[k] x[k] + B[k] u[k]
        u[k]   = -K[k] x[k]
        J      = x[T]' Q[T] x[T] + Σ (x[k]' Q[k] x[k] + u[k]' R[k] u[k])

    The recursion goes backwards from P[T] = Q[T], with the matrices of step k::

        K[k] = inv(R + B' P[k+1] B) B' P[k+1] A
        P[k] = Q + K' R K + (A - B K)' P[k+1] (A - B K)

    With a pattern, each column of K is solved on its allowed rows only. That is the one-step method of Pedroso and
    Batista (2021) for decentralised control.

    Parameters
    ----------
    a : list of array_like, in the plant's units
        The T state matrices of the discrete-time plant, each n by n for n states.
    b : list of array_like, in the plant's units
        The T input matrices, each n by m for m inputs.
    q : list of array_like, in cost per squared unit of the states
        The T + 1 weights of the states, each n by n. The last entry is always that of the final state, so with
        only T it serves twice.
    r : list of array_like, in cost per squared unit of the inputs
        The T weights of the inputs, each m by m.
    pattern : array_like, no unit, optional
        An m by n matrix that is nonzero where an input (row) may use a state (column). By default every input may use
        every state, which gives the usual, centralised gain.

    Returns
    -------
    gains : list of ndarray
        K[0] to K[T-1], each m by n.
    costs : list of ndarray
        P[0] to P[T], each n by n. The cost from step k on is x[k]' P[k] x[k].

    Raises
    ------
    InputError
        If a matrix is missing, is not finite or has the wrong shape, or the weights leave a gain undetermined.

    Notes
    -----
    Only the symmetric part of a weight counts in J, so that part is used.

    With a pattern, each gain is the best for its own step, given the later ones. The sequence need not minimise J, and
    need not stabilise the plant.

    Examples
    --------
    For a constant plant and a long window, the first gain is that of the stationary regulator.

    >>> from pycosim.analysis import lqr_gains
    >>> one = [[1.0]]
    >>> gains, costs = lqr_gains(a=[one] * 20, b=[one] * 20, q=[one] * 21, r=[one] * 20)
    >>> gains[0].round(3).tolist(), gains[-1].tolist()
    ([[0.618]], [[0.5]])
    """
    steps = _step_count(a, b, q, r)
    if not steps:
        return [], [_matrix("q[-1]", q[-1])]
    n, m = _matrix("b[0]", b[0]).shape
    allowed = None if pattern is None else Pattern(_matrix("pattern", pattern, (m, n)))
    gains = []
    costs = [symmetric_weights("q", _matrix("q[-1]", q[-1], (n, n)))]
    for step in reversed(range(steps)):
        a_k = _matrix(f"a[{step}]", a[step], (n, n))
        b_k = _matrix(f"b[{step}]", b[step], (n, m))
        q_k = symmetric_weights("q", _matrix(f"q[{step}]", q[step], (n, n)))
        r_k = symmetric_weights("r", _matrix(f"r[{step}]", r[step], (m, m)))
        with _solvable(f"R + B' P B is singular at step {step}. Give each input a weight above zero in r."):
            gain, cost = riccati_step(a_k, b_k, q_k, r_k, costs[-1], allowed)
        gains.append(gain)
        costs.append(cost)
    return gains[::-1], costs[::-1]


def kalman_gain(
    c: ArrayLike, r: ArrayLike, p: ArrayLike, pattern: ArrayLike | Pattern | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Computes the gain of a Kalman filter's measurement update, with any sparsity pattern.

    For the measurement y = C x + noise, and the predicted covariance P::

        K      = P C' inv(C P C' + R)
        P(k|k) = (I - K C) P (I - K C)' + K R K'

    The estimate is then corrected by K (y - C x). With a pattern, each row of K is solved on its allowed columns only.

    Parameters
    ----------
    c : array_like, in the measurements' units per unit of the states
        The measurement matrix C, which is m by n for m measurements and n states.
    r : array_like, in the squared units of the measurements
        The m by m covariance R of the measurement noise. Its diagonal holds variances, and not standard deviations.
    p : array_like, in the squared units of the states
        The n by n predicted covariance P(k|k-1).
    pattern : array_like, no unit, optional
        An n by m matrix that is nonzero where a state (row) may use a measurement (column). By default every state may
        use every measurement, which gives the usual, centralised gain.

    Returns
    -------
    gain : ndarray
        K, which is n by m.
    covariance : ndarray
        The n by n covariance P(k|k) after the update.

    Raises
    ------
    InputError
        If a matrix is not finite or has the wrong shape, a covariance is not symmetric, or C P C' + R is singular.

    Examples
    --------
    Only the first of two states is measured. The second is corrected too, because their errors are correlated, unless
    the pattern forbids that.

    >>> from pycosim.analysis import kalman_gain
    >>> c, r, p = [[1, 0]], [[1]], [[1, 0.5], [0.5, 1]]
    >>> gain, covariance = kalman_gain(c, r, p)
    >>> gain.tolist()
    [[0.5], [0.25]]
    >>> kalman_gain(c, r, p, pattern=[[1], [0]])[0].tolist()
    [[0.5], [0.0]]
    """
    c = _matrix("c", c)
    m, n = c.shape
    if pattern is not None and not isinstance(pattern, Pattern):
        pattern = Pattern(_matrix("pattern", pattern, (n, m)).T)
    with _solvable("C P C' + R is singular. Give each measurement a variance above zero in r."):
        return measurement_update(c, _covariance("r", r, m), _covariance("p", p, n), pattern)


def measurement_update(c: Any, r: np.ndarray, p: Any, pattern: Pattern | None) -> tuple[Any, Any]:
    """`kalman_gain` for arrays or symbols. The filter's step is the regulator's, transposed, with A = I and Q = 0."""
    gain, filtered = riccati_step(np.eye(p.shape[0]), c.T, np.zeros(p.shape), r, p, pattern)
    return gain.T, (filtered + filtered.T) / 2


def held_input_model(a: np.ndarray, b: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns the exact discrete A and B for an input that is held over the period."""
    from scipy.linalg import expm

    n_states = len(a)
    size = n_states + b.shape[1]
    augmented = np.zeros((size, size))
    augmented[:n_states] = period * np.hstack([a, b])
    if n_states < SPARSE_FROM or np.abs(augmented).sum(axis=1).max() > 1:
        with one_thread():
            exponential = expm(augmented)
    else:
        exponential = _series_exponential(augmented)
    return exponential[:n_states, :n_states], exponential[:n_states, n_states:]


def _series_exponential(dense: np.ndarray) -> np.ndarray:
    """The Taylor series is safe for a norm below 1, and it keeps the zeros that a sparse product can use."""
    from scipy import sparse

    matrix = sparse.csr_array(dense)
    term = matrix
    smallest = abs(matrix.data).min(initial=1)
    total = sparse.eye_array(len(dense)) + term
    for power in range(2, _SERIES_TERMS):
        term = term @ matrix / power
        total = total + term
        if abs(term.data).max(initial=0) < _NEGLIGIBLE * smallest:
            break
    return total.toarray()
