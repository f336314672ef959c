import json

import control
import numpy as np
import pytest
from helpers import REFERENCE, SPRING, dynamics_of, fmu_of, refused, write
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import pycosim
from pycosim import analysis
from pycosim.analysis.gains import held_input_model
from pycosim.modelica.sources import library_models


@pytest.mark.parametrize("from_fmu", [False, True])
def test_two_tank_steady_state_and_linearisation(two_tank, from_fmu):
    plant = pycosim.Dynamics.from_fmu(two_tank) if from_fmu else pycosim.Dynamics("Tanks.Systems.TwoTank")
    point, c = plant.steady_state({"h2": 0.15}), 0.04378143402
    assert plant.states == ["h1", "h2"]
    assert (point["h1"], point["u"]) == pytest.approx((0.3, 3.301042356), rel=1e-8)
    assert_allclose(plant.linearize(point).A, [[-c, c], [c, -2 * c]], rtol=1e-7)
    assert plant.with_values({"K": 4e-5}).steady_state({"u": 3.301042356 / 2})["h2"] == pytest.approx(0.15)


def test_network_equilibrium():
    point = pycosim.Dynamics("Tanks.Systems.TankNetwork", parameters={"N": 4}).steady_state({"h[1]": 0.3, "h[2]": 0.4})
    assert_allclose([*point.u, *point.x[2:]], [3.951916, 6.016105, 0.20455977, 0.04965092], rtol=1e-6)


def test_loops_and_relations_in_dynamics():
    plant = dynamics_of(
        "model M input Real u; Real x, z; output Real y=2*z; equation z + z^3 = x; der(x) = u - (if x > 1 then z else 0); end M;"
    )
    assert_allclose(np.concatenate(plant.evaluate([2], [5])), [4, 2])
    assert plant.evaluate([0.5], [5])[0] == 5
    assert_allclose(plant.linearize([2], [5]).A, [[-0.25]])
    assert plant.steady_state({"y": 4}).x == pytest.approx([10])


def test_what_dynamics_refuses():
    with refused("M.mo:1: M has a when-clause"):
        dynamics_of("model M Real x; equation der(x) = 1; when x > 1 then reinit(x, 0); end when; end M;")
    with refused("takes 1 given value"):
        dynamics_of(SPRING).steady_state({"x": 1, "f": 1})
    with refused("No single steady state"):
        dynamics_of(SPRING).steady_state({"v": 1})
    with refused('Did you mean "x"'):
        pycosim.Dynamics.from_fmu(fmu_of(SPRING)).steady_state({"xx": 1})


@pytest.mark.parametrize(
    ("values", "levels", "constants", "zeros", "relative_gain"),
    [
        (
            (3.33e-6, 3.35e-6, 0.7, 0.6),
            [0.124, 0.127, 0.018, 0.014],
            [62.7, 90.3, 23.9, 30.0],
            [-0.05802, -0.01718],
            1.4,
        ),
        (
            (3.14e-6, 3.29e-6, 0.43, 0.34),
            [0.126, 0.13, 0.048, 0.049],
            [63.2, 91.4, 39.0, 56.1],
            [-0.05623, 0.01278],
            -0.636,
        ),
    ],
)
def test_johanssons_figures(values, levels, constants, zeros, relative_gain):
    sizes = {
        f"{kind}{i}": pair[1 - i % 2]
        for kind, pair in {"A": (28e-4, 32e-4), "a": (7.1e-6, 5.7e-6)}.items()
        for i in range(1, 5)
    }
    plant = pycosim.Dynamics("Tanks.Systems.QuadrupleTank").with_values(
        sizes | dict(zip(("k1", "k2", "gamma1", "gamma2"), values))
    )
    model = plant.select(outputs=["h1", "h2"]).linearize(levels, [3, 3])
    assert_allclose(-1 / model.A.diagonal(), constants, atol=0.05)
    assert_allclose(model.zeros(), zeros, atol=5e-6)
    assert model.relative_gain_array()[0, 0] == pytest.approx(relative_gain, abs=5e-4)
    assert_allclose(np.sort(model.to_control().zeros().real), model.zeros(), rtol=1e-8)
    assert_allclose(control.dcgain(model.to_control()), model.gain())


def test_metrics():
    time = np.linspace(0, 30, 30001)
    rising, system = 1 - np.exp(-time), control.tf(1, [1, 0.6, 1])
    ringing, info = control.step_response(system, time).outputs, control.step_info(system, time)
    assert (analysis.iae(time, rising, 1), analysis.ise(time, rising, 1)) == pytest.approx((1, 0.5), abs=1e-6)
    assert analysis.rmse(time, rising, 1) == pytest.approx((0.5 / 30) ** 0.5, rel=1e-3)
    assert (
        analysis.overshoot(time, ringing, 1)
        == analysis.overshoot(time, 5 - ringing, 4)
        == pytest.approx(info["Overshoot"])
    )
    assert analysis.settling_time(time, ringing, 1) == pytest.approx(info["SettlingTime"], abs=2e-3)
    assert analysis.settling_time(time, rising, 2) is None
    assert analysis.overshoot(time, rising, 1) == 0 and analysis.final_value(time, rising) == rising[-1]


@pytest.mark.parametrize("method", ["one_step", "centralized"])
def test_lqr_gains_equal_decenters(method):
    case = json.loads((REFERENCE / "lqr_gains.json").read_text())
    pattern = case["E"] if method == "one_step" else None
    gains, costs = analysis.lqr_gains(case["A"], case["B"], case["Q"], case["R"], pattern)
    assert_allclose(gains, case[method]["K"], rtol=1e-9, atol=1e-10)
    assert_allclose(costs, case[method]["P"], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("method", ["one_step", "centralized"])
def test_kalman_gains_equal_decenters(method):
    case = json.loads((REFERENCE / "kalman_gains.json").read_text())
    pattern = case["E"] if method == "one_step" else None
    predicted = case["P0"]
    for k, a in enumerate(np.array(case["A"])):
        gain, filtered = analysis.kalman_gain(case["C"][k], case["R"][k], predicted, pattern)
        predicted = a @ filtered @ a.T + case["Q"][k]
        for name, value in {"K": gain, "P_filtered": filtered, "P_predicted": predicted}.items():
            assert_allclose(value, case[method][name][k], rtol=1e-9, atol=1e-10)


# A, B, Q and R of an unstable plant, with a weight of the states that is singular.
UNSTABLE = (
    np.array([[1.1, 0.2, 0], [0, 0.9, 0.3], [0.1, 0, 0.7]]),
    np.array([[1, 0.2], [0, 0.5], [0.3, 1]]),
    np.diag([2.0, 1, 0]),
    np.array([[1, 0.2], [0.2, 0.5]]),
)


def settled_lqr(pattern, steps=200):
    a, b, q, r = UNSTABLE
    gains, costs = analysis.lqr_gains([a] * steps, [b] * steps, [q] * (steps + 1), [r] * steps, pattern)
    return gains[0], costs[0]


@pytest.mark.parametrize("pattern", [None, np.ones((2, 3))], ids=["no pattern", "full pattern"])
def test_lqr_gains_converge_to_scipys(pattern):
    a, b, q, r = UNSTABLE
    best = solve_discrete_are(a, b, q, r)
    gain, cost = settled_lqr(pattern)
    assert_allclose(cost, best, rtol=1e-9)
    assert_allclose(gain, np.linalg.solve(r + b.T @ best @ b, b.T @ best @ a), rtol=1e-9)


@pytest.mark.parametrize("pattern", [[[1, 0, 0], [0, 1, 1]], [[1, 1, 0], [0, 1, 0]]], ids=str)
def test_lqr_gains_keep_to_the_pattern_and_tell_its_cost(pattern):
    a, b, q, r = UNSTABLE
    gain, cost = settled_lqr(pattern)
    assert_array_equal(gain != 0, pattern)
    assert_allclose(cost, solve_discrete_lyapunov((a - b @ gain).T, q + gain.T @ r @ gain), rtol=1e-9)
    assert np.trace(cost) > 1.001 * np.trace(solve_discrete_are(a, b, q, r))


def test_the_sparse_exponential_agrees_with_the_dense_one():
    from scipy import signal

    a, b = -0.3 * np.eye(160) + 0.1 * np.eye(160, k=1), 0.2 * np.eye(160, 80)
    discrete = held_input_model(a, b, 1.0)
    for ours, theirs in zip(discrete, signal.cont2discrete((a, b, np.eye(160), 0 * b), 1.0)):
        assert_allclose(ours, theirs, atol=1e-14)


EXTERNAL = """function root input Real x; output Real y; external "C" y = cbrt(x); end root;
model M parameter Real k=2; input Real u(start=1); output Real x(start=8, fixed=true), y=u*x^2;
equation der(x) = u - k*root(x); end M;"""


@pytest.mark.openmodelica
def test_what_cannot_be_lowered_is_called_through_the_fmu(openmodelica, caplog):
    source = write("M.mo", EXTERNAL)
    dynamics = pycosim.Dynamics("M", source=source, backend="openmodelica")
    assert "calls its Model Exchange FMU" in caplog.text and "the external function" in caplog.text
    linear = dynamics.linearize([27], [5])
    assert_allclose([linear.A, linear.B], [[[-2 / 27]], [[1]]], rtol=1e-8)
    assert_allclose(np.hstack([linear.C, linear.D]), [[1, 0], [270, 729]], rtol=1e-8)
    assert dynamics.with_values({"k": 1}).steady_state({"u": 3})["x"] == pytest.approx(27)
    with refused("M.mo:3: .*external function root.*pycosim setup openmodelica"):
        pycosim.Dynamics("M", source=source, backend="embedded")


@pytest.mark.openmodelica
def test_errors_from_openmodelicas_flattening_name_the_users_file(openmodelica):
    with refused("could not flatten M.*M.mo:2: Error: Variable levl not found"):
        pycosim.Dynamics(
            "M", source=write("M.mo", "model M Real x;\nequation x = levl; end M;"), backend="openmodelica"
        )
    text = "model M discrete Real n; equation when time > 1 then n = 1; end when; end M;"
    with refused("M.mo:1: M has a when-clause"):
        pycosim.Dynamics("M", source=write("M.mo", text), backend="openmodelica")


@pytest.mark.openmodelica
@pytest.mark.parametrize("model", library_models())
def test_both_front_ends_give_one_dynamics(openmodelica, model, caplog):
    theirs, ours = (pycosim.Dynamics(model, backend=backend) for backend in ("openmodelica", "embedded"))
    assert caplog.text == ""
    for name in ("states", "inputs", "outputs", "parameters", "units"):
        assert getattr(theirs, name) == getattr(ours, name)
    x, u = np.linspace(0.3, 0.1, len(ours.states)), np.full(len(ours.inputs), 1e-4)
    assert_allclose(np.concatenate(theirs.evaluate(x, u)), np.concatenate(ours.evaluate(x, u)), rtol=1e-12, atol=1e-18)


def test_points_bounds_and_guesses():
    plant = dynamics_of(
        "model M parameter Real A(min=0)=1; input Real u; output Real h[2]; equation der(h) = {u*h[1]^2 - 4, A*h[1] - h[2]}; end M;"
    )
    point = plant.steady_state({"u": 1}, guess={"h": -1})
    assert point["h"] == pytest.approx([-2, -2]) and point["h[1]"] == pytest.approx(-2)
    assert plant.linearize(point, u=[3]).A[0, 0] == pytest.approx(-12)
    with refused("A = -1 is below its min"):
        plant.with_values({"A": -1})
    with refused('"hh" is not a state or input'):
        plant.steady_state({"u": 1}, guess={"hh": 1})


def test_a_reference_for_each_column_and_nan():
    time, columns = [0, 1, 2], [[0, 0], [2, 1], [2, 1]]
    assert (analysis.overshoot(time, columns, [2, 1]), analysis.iae(time, columns, [2, 1])) == (0, 1.5)
    for figure in (analysis.overshoot, analysis.settling_time, analysis.iae):
        assert np.isnan(figure(time, [0, np.nan, 1], 1))
    with refused("may be meant for either"):
        analysis.iae([0, 1], [[0, 0], [2, 1]], [2, 1])
