"""The Riccati recursion of a large plant with few couplings, as one CasADi function that skips all zeros."""

from __future__ import annotations

import functools
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csc_array

from pycosim.analysis.gains import Pattern, riccati_step
from pycosim.analysis.numeric import Numeric

_IN_USE = threading.Lock()  # The cached functions own their buffers.


class _Nonzeros(NamedTuple):
    """Where any of several matrices is not zero."""

    shape: tuple[int, int]
    column_starts: tuple[int, ...]
    rows: tuple[int, ...]

    @staticmethod
    def of(matrices: Sequence[Any]) -> _Nonzeros:
        distinct = {id(matrix): matrix for matrix in matrices}.values()
        union = csc_array(functools.reduce(lambda x, y: x + y, map(abs, distinct)))
        union.sort_indices()
        return _Nonzeros(union.shape, tuple(union.indptr.tolist()), tuple(union.indices.tolist()))

    def sparsity(self) -> ca.Sparsity:
        return ca.Sparsity(*self.shape, list(self.column_starts), list(self.rows))

    def entries(self, matrices: Sequence[Any]) -> list[np.ndarray]:
        rows = np.array(self.rows, dtype=int)
        columns = np.repeat(np.arange(self.shape[1]), np.diff(self.column_starts))
        distinct = {id(matrix): matrix for matrix in matrices}
        found = {key: matrix.toarray()[rows, columns] for key, matrix in distinct.items()}
        return [found[id(matrix)] for matrix in matrices]


def window_gains(a: Sequence[Any], b: Sequence[Any], q: Any, r: Any, pattern: Pattern) -> list[csc_array]:
    """The gains of `lqr_gains` for constant weights. All matrices are SciPy sparse arrays."""
    groups = (a, b, [q], [r])
    nonzeros = tuple(_Nonzeros.of(group) for group in groups)
    arguments = [entries for places, group in zip(nonzeros, groups) for entries in places.entries(group)]
    with _IN_USE:
        gains = _recursion(nonzeros, pattern, len(a))(*arguments)
    column_starts, rows = map(np.array, pattern.sparsity().get_ccs())
    return [csc_array((entries, rows, column_starts), shape=pattern.shape) for entries in gains]


@functools.lru_cache(maxsize=3)
def _recursion(nonzeros: tuple[_Nonzeros, ...], pattern: Pattern, window: int) -> Numeric:
    a, b, q, r = (ca.MX.sym(name, places.sparsity()) for name, places in zip("abqr", nonzeros))
    all_a = [ca.MX.sym("a", a.sparsity()) for _ in range(window)]
    all_b = [ca.MX.sym("b", b.sparsity()) for _ in range(window)]
    gains = []
    cost = q
    for k in reversed(range(window)):
        # The cost fills in as the recursion goes on. A function for each step lets the steps share their work space.
        p = ca.MX.sym("p", cost.sparsity())
        step = ca.Function("riccati_step", [a, b, q, r, p], riccati_step(a, b, q, r, p, pattern))
        gain, cost = step(all_a[k], all_b[k], q, r, cost)
        gains.append(gain.nz[:])
    return Numeric(ca.Function("window_gains", [*all_a, *all_b, q, r], gains[::-1]))
