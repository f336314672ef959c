"""Arguments that NumPy would broadcast into a wrong number are refused."""

import re

import control
import numpy as np
import pytest
from helpers import SPRING, altered, fmu_of, refused

import pycosim
from pycosim import analysis
from pycosim.support.notices import say_once

EYE = np.eye(2)


@pytest.mark.parametrize("metric", [analysis.iae, analysis.ise, analysis.settling_time])
def test_a_time_that_does_not_fit_its_signal(metric):
    with refused(r"shape \(2,\), but the signal has 3 rows"):
        metric([0, 1], [0, 1, 1], 1)
    with refused("runs backwards"):
        metric([0, 2, 1], [0, 1, 1], 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"r": [[1, 2]]}, r"r\[0\] has the shape \(2,\), but must be 2 by 2"),
        ({"q": [[1, 2], EYE]}, r"q\[0\] has the shape \(2,\)"),
        ({"pattern": [[1], [1]]}, r"pattern has the shape \(2, 1\)"),
        ({"b": []}, "b has 0"),
        ({"a": [], "b": [], "q": [], "r": []}, "q is empty"),
        ({"r": None}, "must each be a list"),
        ({"a": [[[1, 0], [1]]]}, r"a\[0\] must be a matrix of numbers"),
        ({"a": [np.nan * EYE]}, r"a\[0\] has an entry that is not a finite number"),
        ({"b": [0 * EYE], "r": [0]}, "singular at step 0"),
        ({"b": [0 * EYE], "r": [0], "pattern": EYE}, "singular at step 0"),
    ],
)
def test_lqr_gains(changes, cause):
    with refused(cause):
        analysis.lqr_gains(**{"a": [EYE], "b": [EYE], "q": [EYE, EYE], "r": [EYE]} | changes)


@pytest.mark.parametrize("longer", ["b", "q", "r", None])
def test_lqr_gains_tell_of_unused_matrices(longer, caplog):
    say_once.cache_clear()
    matrices = {"a": [EYE], "b": [EYE], "q": [EYE, EYE], "r": [EYE]}
    if longer:
        matrices[longer].append(EYE)
    gains, _ = analysis.lqr_gains(**matrices)
    assert np.array_equal(gains, [EYE / 2])
    assert ("not used" in caplog.text) == bool(longer)


def test_lqr_gains_minimise_the_cost_of_lopsided_weights():
    a, b = np.array([[1, 0.5], [0, 0.9]]), np.array([[0, 0.3], [0.2, 0.1]])
    gains, _ = analysis.lqr_gains([a] * 200, [b] * 200, [[[2, 2], [0, 1]]] * 201, [[[1, 0], [1, 3]]] * 200)
    expected, _, _ = control.dlqr(a, b, [[2, 1], [1, 1]], [[1, 0.5], [0.5, 3]])
    np.testing.assert_allclose(gains[0], expected, rtol=1e-9)


@pytest.mark.parametrize(("r", "is_doubtful"), [([[1, 3], [3, 1]], True), ([[1, 1], [1, 1]], False)])
def test_lqr_gains_tell_of_a_cost_with_no_minimum(r, is_doubtful, caplog):
    say_once.cache_clear()
    analysis.lqr_gains([EYE], [EYE], [EYE, EYE], [r])
    assert ("weights r have a negative eigenvalue" in caplog.text) == is_doubtful


def test_kalman_gain():
    with refused("p is a covariance, and so must be symmetric"):
        analysis.kalman_gain(EYE, EYE, [[1, 0.5], [0, 1]])
    with refused("singular.*variance above zero"):
        analysis.kalman_gain(EYE, 0, 0)
    with refused(r"r has the shape \(2,\), but must be 2 by 2"):
        analysis.kalman_gain(EYE, [1, 2], EYE)
    with refused(r"pattern has the shape \(1, 2\), but must be 2 by 1"):
        analysis.kalman_gain([[1, 0]], [[1]], EYE, pattern=[[1, 0]])


def test_dynamics_from_an_fmu_without_equations():
    def without_model_exchange(files):
        name = "modelDescription.xml"
        files[name] = re.sub(rb"<ModelExchange.*?</ModelExchange>", b"", files[name], flags=re.DOTALL)

    with refused("no Model Exchange side, so its equations cannot be read"):
        pycosim.Dynamics.from_fmu(altered(fmu_of(SPRING), without_model_exchange))
