"""The forms for large plants and long records give what the plain ones give."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pycosim.analysis import lqr_gains, recurrence
from pycosim.analysis.gains import Pattern
from pycosim.analysis.sparse_gains import window_gains


@pytest.mark.parametrize("density", [0.05, 0.3, 1])  # Columns then have none, one and several allowed entries.
def test_sparse_gains(density):
    rng = np.random.default_rng(0)

    def scattered(rows, columns):
        return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.1)

    a = [0.9 * np.eye(24) + 0.1 * scattered(24, 24) for _ in range(7)]
    b = [scattered(24, 6) for _ in range(7)]
    q = np.diag(rng.integers(0, 3, 24).astype(float))
    r = np.eye(6) + 0.1
    allowed = rng.random((6, 24)) < density
    expected, _ = lqr_gains(a, b, [q] * 8, [r] * 7, allowed)
    csr = sparse.csr_array
    gains = window_gains(list(map(csr, a)), list(map(csr, b)), csr(q), csr(r), Pattern(allowed))
    assert np.abs(expected).max() > 0.1
    assert_allclose([gain.toarray() for gain in gains], expected, atol=1e-12)


def test_a_recurrence_gives_the_same_bits_once_it_is_compiled(monkeypatch):
    x, row, rate, number, count = (ca.SX.sym("s", size) for size in (1, 2, 1, 1, 1))
    following = x + (row[1] * ca.sin(row[0] + number / count) - rate * x) / count
    substep = ca.Function("substep", [x, row, rate, number, count], [following, ca.vertcat(x, 0.1 * row[1])])
    rows = np.c_[np.arange(50.0), np.linspace(1, 2, 50)]

    expected = []
    state = 0.3
    for time, size in rows:
        expected += [state, 0.1 * size]
        for k in range(3):
            state += (size * np.sin(time + k / 3) - 0.7 * state) / 3

    monkeypatch.setattr(recurrence, "_STEPS_BEFORE_COMPILING", 200)
    loop = recurrence.Recurrence(substep, 3)
    interpreted = loop.outputs(np.array([0.3]), rows, np.array([0.7]))
    monkeypatch.setattr(recurrence, "Numeric", None)  # so that only machine code can answer for another length
    in_machine_code = loop.outputs(np.array([0.3]), rows[:40], np.array([0.7]))
    assert_allclose(interpreted, expected, rtol=1e-12)
    assert in_machine_code.tolist() == interpreted[:80].tolist()
