"""Arguments that NumPy would broadcast into a wrong number are refused."""

import re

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


def test_kalman_gain():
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
