"""Controllers and estimators on plants with feedthrough, stiffness, limits, and states of very different sizes."""

import numpy as np
import pytest
from helpers import dynamics_of, fmu_of, system_of
from numpy.testing import assert_allclose

import pycosim
from pycosim import blocks

HEAD = "model M input Real u; output Real a(start=0, fixed=true), b(start=0, fixed=true), y; equation"
# Each with the sizes of a and b. Under u, y comes to rest at u.
PLANTS = {
    "feedthrough": (f"{HEAD} der(a) = (u - a)/5; der(b) = (a - b)/10; y = (b + u)/2; end M;", [1, 1]),
    "fast": (f"{HEAD} der(a) = (u - a)/10; der(b) = (a - b)/0.35; y = b; end M;", [1, 1]),
    "stiff": (f"{HEAD} der(a) = (u - a)/10; der(b) = (a - b)/1e-4; y = b; end M;", [1, 1]),
    "sizes": (f"{HEAD} der(a) = (1e6*u - a)/5; der(b) = (1e-12*a - b)/10; y = 1e6*b; end M;", [1e6, 1e-6]),
    "stiff sizes": (f"{HEAD} der(a) = (1e6*u - a)/10; der(b) = (1e-12*a - b)/1e-3; y = 1e6*b; end M;", [1e6, 1e-6]),
}
FILTERS = ["ExtendedKalmanFilter", "UnscentedKalmanFilter", "MovingHorizonEstimator", "DecentralizedKalmanFilter"]
PERIOD = 4


@pytest.fixture(params=PLANTS)
def plant(request):
    return PLANTS[request.param]


def estimator(name, dynamics, sizes, **options):
    if name == "HighGainObserver":
        return blocks.HighGainObserver(dynamics, ["y"], gain=0.1 * np.array(sizes), **options)
    if name == "DecentralizedKalmanFilter":
        options["anchors"] = ["a"]
    noise = {"measurement_std": 0.01, "process_std": 1e-3 * np.array(sizes), "start_std": sizes}
    return getattr(blocks, name)(dynamics, ["y"], **noise | options)


def observed(text, block, stop=200):
    source = blocks.Steps([0, 40, 80], [1, 3, 2])
    return system_of({"p.u": "s.y", "e.u": "s.y", "e.y": "p.y"}, p=fmu_of(text), e=block, s=source).run(stop, PERIOD)


def errors(result, sizes):
    return np.abs(np.column_stack([result[f"e.{x}_hat"] - result[f"p.{x}"] for x in "ab"]) / sizes)


@pytest.mark.parametrize("name", [*FILTERS, "HighGainObserver"])
def test_an_exact_model_gives_the_state_at_each_instant(plant, name):
    text, sizes = plant
    result = observed(text, estimator(name, dynamics_of(text), sizes))
    assert errors(result, sizes).max() < 3e-3 and not result.info["warnings"]
    result = observed(text, estimator(name, dynamics_of(text), sizes, x_start=sizes))
    assert errors(result, sizes)[0].max() > 0.01 > errors(result, sizes)[25:].max()


@pytest.mark.parametrize("kind", ["feedthrough", "stiff"])
def test_likewise_from_an_fmu(kind):
    text, sizes = PLANTS[kind]
    text = text.replace("y = b", "y = 2*b")  # an output that repeats a state would give it its name
    block = estimator("ExtendedKalmanFilter", pycosim.Dynamics.from_fmu(fmu_of(text)), sizes)
    assert errors(observed(text, block, 60), sizes).max() < 3e-3


def test_an_exact_model_raises_no_alarm(plant):
    result = observed(plant[0], blocks.ResidualAlarm(dynamics_of(plant[0]), ["y"], threshold=3e-3, memory=20))
    assert result.info["blocks"]["e"]["alarm_time"] is None


def test_an_alarm_forgets_on_an_output_that_is_no_state():
    plant = dynamics_of("model M Real x; output Real y=2*x; equation der(x) = 0; end M;")
    alarm = blocks.ResidualAlarm(plant, ["y"], threshold=9, memory=5)
    result = system_of({"e.y": "s.y"}, e=alarm, s=blocks.Constant(1)).run(10, 1)
    assert_allclose(result["e.y_residual"], np.exp(-result.time / 5))


@pytest.mark.parametrize("name", ["NMPC", "StateFeedback", "TrackingLQR"])
def test_controllers_reach_the_setpoint(plant, name):
    text, sizes = plant
    dynamics, links = dynamics_of(text), {"p.u": "c.u", "c.a": "p.a", "c.b": "p.b"}
    weights = 1 / np.square(sizes)
    block = {
        "NMPC": lambda: blocks.NMPC(dynamics, ["y"], r_move=0.1, preview=blocks.Constant(2)),
        "StateFeedback": lambda: blocks.StateFeedback(dynamics, {"y": 1}, q=0.1 * weights, r=1, q_integral=1e-3),
        "TrackingLQR": lambda: blocks.TrackingLQR(
            dynamics, ["a"], blocks.Constant(2 * sizes[0]), weights, weights[0], 1
        ),
    }[name]()
    links |= {"c.y_ref": "r.y"} if name == "StateFeedback" else {}
    result = system_of(links, p=fmu_of(text), c=block, r=blocks.Constant(2)).run(600, PERIOD)
    assert result["p.y"][-1] == pytest.approx(2, abs=1e-3) and not result.info["warnings"]


def test_given_substeps_that_are_too_few_are_named():
    text, sizes = PLANTS["fast"]
    result = observed(text, estimator("ExtendedKalmanFilter", dynamics_of(text), sizes, substeps=1), 20)
    assert "diverges at t = 0 s. It is too fast for substeps = 1" in result.info["warnings"][0]


def test_a_fast_oscillation_is_not_damped_away():
    text = f"{HEAD} der(a) = 10*(u - b); der(b) = 10*a; y = b; end M;"
    block = estimator("ExtendedKalmanFilter", dynamics_of(text), [1, 1], start_std=1e-9, process_std=0)
    assert errors(observed(text, block, 20), [1, 1]).max() < 0.01


def test_an_unscented_filter_with_no_process_noise(plant):
    text, sizes = plant
    block = estimator("UnscentedKalmanFilter", dynamics_of(text), sizes, process_std=0, x_start=sizes)
    assert errors(observed(text, block, 800), sizes)[-1].max() < 1e-4


@pytest.mark.parametrize(("options", "ahead"), [({}, 0), ({"discretization": "euler"}, 1)])
def test_the_observers_estimate_is_for_its_own_instant(options, ahead):
    text = "model M output Real x(start=0, fixed=true); equation der(x) = 1; end M;"
    block = blocks.HighGainObserver(dynamics_of(text), ["x"], theta=0.5, **options)
    assert system_of({"e.x": "p.x"}, p=fmu_of(text), e=block).run(40, 1)["e.x_hat"][-1] == pytest.approx(40 + ahead)


def level_under(controller, links, sign=1):
    plant = pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"))
    system = system_of(links, p=plant, c=controller, r=blocks.Constant(0.15))
    system.connect("c.u", "p.u", factor=sign)
    return system.run(5000, 1)["p.h2"][-1]


def test_the_integral_leaves_a_limit():
    links = {"c.setpoint": "r.y", "c.measurement": "p.h2"}
    assert level_under(blocks.PID(5, ti=20, u_min=1, u_max=5), links) == pytest.approx(0.15, abs=1e-4)
    assert level_under(blocks.PID(-5, ti=20, u_min=-5, u_max=-1), links, -1) == pytest.approx(0.15, abs=1e-4)
    assert level_under(blocks.PID(5, 20, u_min=1, u_max=5, anti_windup="rest_on_limit"), links) < 0.02
    wrong = pycosim.Dynamics("Tanks.Systems.TwoTank")
    wrong = wrong.with_values({"K": 5 * wrong.parameters["K"]})
    feedback = blocks.StateFeedback(wrong, {"h2": 0.15}, q=1e-3, r=1, q_integral=1e-2, u_min=1, u_max=5)
    assert level_under(feedback, {"c.h1": "p.h1", "c.h2": "p.h2", "c.h2_ref": "r.y"}) == pytest.approx(0.15, abs=1e-3)


def test_a_stiff_plant_that_also_oscillates():
    text = f"{HEAD} der(a) = b; der(b) = 4*(c - a) - 0.1*b; der(c) = (u - c)/1e-4; y = a + 0.1*b; end M;".replace(
        "equation", "Real c; equation"
    )
    result = observed(text, estimator("ExtendedKalmanFilter", dynamics_of(text), [1, 1, 1]), 60)
    assert errors(result, [1, 1]).max() < 0.01 and not result.info["warnings"]
