"""A fixed delay() in a Dynamics, against python-control's Padé approximation and the exact FMU."""

import control
import numpy as np
import pandas as pd
import pytest
from helpers import dynamics_of, fmu_of, refused, system_of, write
from numpy.testing import assert_allclose

import pycosim
from pycosim import blocks
from pycosim.support.notices import say_once

LAG = """model M parameter Real T(min=0)=1.5, k=2, tau=4; input Real u(start=0); output Real x(start=0, fixed=true);
equation tau*der(x) = k*delay(u, T) - x; end M;"""
FREQUENCIES = [0, 0.1, 1, 5]


def response_of(plant):
    linear = plant.linearize(plant.start)
    return np.array([linear.gain(frequency).item() for frequency in FREQUENCIES])


def pade(time, order):
    return control.tf(*control.pade(time, order))(1j * np.array(FREQUENCIES))


def lag(time, order):
    return 2 / (4j * np.array(FREQUENCIES) + 1) * pade(time, order)


@pytest.mark.parametrize("order", [1, 2, 5, 20])
def test_the_linear_model_is_pades(exporter, order):
    plant = pycosim.Dynamics("M", source=write("M.mo", LAG), delay_order=order)
    assert (plant.delays, plant.delay_order, len(plant.states)) == ({"delay1": 1.5}, order, order + 1)
    assert_allclose(response_of(plant), lag(1.5, order), rtol=1e-9)
    for time in (0, 0.2):
        other = plant.with_values({"T": time})
        assert other.delays == {"delay1": time}
        assert_allclose(response_of(other), lag(time, order), rtol=1e-9)


def test_it_says_so(exporter, caplog):
    say_once.cache_clear()
    dynamics_of(LAG)
    assert "Padé approximation of order 3, with the states delay1" in caplog.text
    plain = dynamics_of(LAG.replace("delay(u, T)", "u"))
    assert (plain.delays, plain.delay_order) == ({}, None)


def test_nested_repeated_and_calculated_delays(exporter):
    plant = dynamics_of("""model M parameter Real L=3, v=2; parameter Real T=L/v; input Real u(start=2); Real delay1;
      output Real y; equation delay1 = delay(u, T, 10); y = delay(delay1, 0.5) + delay(u, T, 10); end M;""")
    assert sorted(plant.with_values({"v": 1}).delays.values()) == [0.5, 3]
    assert_allclose(response_of(plant), pade(1.5, 3) * (1 + pade(0.5, 3)), rtol=1e-9)
    assert plant.start["y"] == pytest.approx(4)
    assert not plant.evaluate(plant.start.x, plant.start.u)[0].any()
    assert plant.steady_state({"y": 6})["u"] == pytest.approx(3)
    with refused("is -1.5 s, but must be 0 or more"):
        plant.with_values({"L": -3})


def test_a_delayed_state_has_the_exact_equations_slowest_pole(exporter):
    from scipy.special import lambertw

    text = "model M output Real x(start=1, fixed=true); equation der(x) = -delay(x, 1); end M;"
    plant = pycosim.Dynamics("M", source=write("M.mo", text), delay_order=6)
    assert plant.linearize(plant.start).poles()[-1] == pytest.approx(lambertw(-1), rel=1e-9)
    assert plant.start["delay1"].tolist() == [1, 0, 0, 0, 0, 0]


def test_refusals(exporter):
    with refused("M.mo:.*depends on u, which varies.*only a fixed delay"):
        dynamics_of(LAG.replace("delay(u, T)", "delay(x, 1 + u, 5)"))
    for order in (0, 2.5, 21):
        with refused("delay_order is"):
            pycosim.Dynamics("M", source=write("M.mo", LAG), delay_order=order)


def test_an_fmus_delay_is_not_passed_over_in_silence(exporter, caplog):
    say_once.cache_clear()
    pycosim.Dynamics.from_fmu(fmu_of(LAG.replace("delay(u, T)", "u")))
    assert "delay()" not in caplog.text
    pycosim.Dynamics.from_fmu(fmu_of(LAG))
    assert "whose delay() it cannot see" in caplog.text


SCENARIO = """simulation = { stop = 30, step = 0.25 }
components.plant = { model = "M", source = "M.mo", delay_order = 4 }
components.r = { block = "Step", parameters = { time = 2 } }
[components.ekf]
block = "ExtendedKalmanFilter"
parameters = { dynamics = "plant", measured = ["x"], measurement_std = 0.01, process_std = { x = 0.01 }, start_std = 0.01, x_min = 0 }
[components.mpc]
block = "NMPC"
parameters = { dynamics = "plant", tracked = ["x"], horizon = 30, r_move = 1, u_min = 0, u_max = 2, x_min = -1 }
[connections]
"plant.u" = "mpc.u"
"ekf.u" = "mpc.u"
"ekf.x" = "plant.x"
"mpc.x" = "ekf.x_hat"
"mpc.x_ref" = "r.y"
"mpc.delay1" = "ekf.delay1_hat"
"""


@pytest.mark.slow
def test_a_filter_and_an_nmpc_control_the_exact_plant(exporter):
    write("M.mo", LAG)

    result = pycosim.Scenario(write("s.toml", SCENARIO)).run()
    assert result["plant.x"][result.time < 3.5].max() < 1e-6
    assert result["plant.x"][-1] == pytest.approx(1, abs=1e-3) and result["plant.x"].max() < 1.1
    assert result["ekf.delay1_hat"].shape[1] == 4
    assert result["ekf.delay1_hat"].min() < -0.01  # One number as x_min leaves these states free.
    assert [warning[:3] for warning in result.info["warnings"] if "order 4" in warning] == ["ekf", "mpc"]


def test_a_controller_with_no_predictor_says_so_too():
    plant = dynamics_of(LAG)
    controller = blocks.StateFeedback(plant, at={"x": 1}, q={"x": 1}, r=1)
    controller.defaults = dict.fromkeys(controller.inputs, 0)
    assert "Padé" in system_of(c=controller).run(1, 1).info["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize("bound", ["", "(min=0)"])
@pytest.mark.parametrize(("delay", "guess"), [(1.37, 0.4), (1.37, 0), (0.02, 3)])
def test_a_fit_finds_the_exact_delay(exporter, delay, guess, bound):
    time = np.arange(0, 40, 0.25)
    jumps = {5: 1, 20: -1}
    u = sum(size * (time >= at) for at, size in jumps.items())
    x = sum(2 * size * -np.expm1(-np.maximum(time - at - delay, 0) / 4) for at, size in jumps.items())
    tables = {
        "model": {"model": "M", "source": str(write("M.mo", LAG.replace("(min=0)", bound)))},
        "data": {"inputs": {"u": "u"}, "outputs": {"x": "x"}},
        "fit": {"T": {"guess": guess}, "k": {"guess": 1}, "tau": {"guess": 8, "min": 0.5}},
    }
    fit = pycosim.identify(tables, data=pd.DataFrame({"time": time, "u": u, "x": x}))
    assert fit.values == pytest.approx({"T": delay, "k": 2, "tau": 4}, rel=1e-6)
    assert fit.info["sensitivities"] == "finite differences"
    with refused("a fit runs each delay exactly"):
        pycosim.identify(tables, {"model.delay_order": 3}, data=pd.DataFrame())


@pytest.mark.slow
@pytest.mark.parametrize("kind", [blocks.ExtendedKalmanFilter, blocks.UnscentedKalmanFilter])
def test_a_filter_estimates_the_delay(kind):
    guessed = dynamics_of(LAG).with_values({"T": 1})
    start_std = dict.fromkeys(guessed.states, 0.01) | {"T": 0.2}
    estimator = kind(guessed, ["x"], 0.01, process_std={"x": 0.001}, start_std=start_std, parameters=["T"])
    links = {"m.u": "s.y", "f.u": "s.y", "f.x": "m.x"}
    result = system_of(links, m=fmu_of(LAG), f=estimator, s=blocks.Sine(frequency_rad_s=1)).run(60, 0.1)
    assert result["f.T_hat"][-1] == pytest.approx(1.5, abs=0.01)
