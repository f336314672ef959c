"""The controllers and estimators, on a spring rather than a tank."""

import control
import numpy as np
import pytest
from helpers import SPRING, dynamics_of, fmu_of, refused, system_of
from numpy.testing import assert_allclose
from scipy.stats import chi2

import pycosim
from pycosim import blocks

STATES = {"c.x": "p.x", "c.v": "p.v", "p.f": "c.f"}


@pytest.fixture(params=["sources", "fmu"])
def spring(request):
    return dynamics_of(SPRING) if request.param == "sources" else pycosim.Dynamics.from_fmu(fmu_of(SPRING))


def controlled(controller, stop=20, step=0.1, **parameters):
    links = {**STATES, "c.x_ref": "r.y"} if "x_ref" in controller.inputs else STATES
    return system_of(links, p=pycosim.FMU(fmu_of(SPRING), parameters), c=controller, r=blocks.Constant(1)).run(
        stop, step
    )


def test_state_feedback_gains_agree_with_python_control(spring):
    model = spring.linearize(spring.steady_state({"x": 1}))
    assert_allclose(
        blocks.StateFeedback(spring, {"x": 1}, poles=["-2+1j", "-2-1j"]).gain,
        control.place(model.A, model.B, [-2 + 1j, -2 - 1j]),
    )
    assert_allclose(
        blocks.StateFeedback(spring, {"x": 1}, q={"x": 9}, r=2).gain,
        control.lqr(model.A, model.B, np.diag([9, 0]), 2)[0],
    )
    assert controlled(blocks.StateFeedback(spring, {"x": 1}, poles=[-2, -2]))["p.x"][-1] == pytest.approx(1, abs=1e-6)


def test_lopsided_weights_count_by_their_cost(spring):
    def tracked(q):
        block = blocks.TrackingLQR(spring, ["x"], blocks.Constant(1), q=q, q_integral=0.01, r=0.1)
        return controlled(block, stop=3)["p.x"]

    lopsided, symmetric = [[4, 2], [0, 1]], [[4, 1], [1, 1]]
    assert_allclose(tracked(lopsided), tracked(symmetric), rtol=1e-12)
    model = spring.linearize(spring.steady_state({"x": 1}))
    gain = blocks.StateFeedback(spring, {"x": 1}, q=lopsided, r=2).gain
    assert_allclose(gain, control.lqr(model.A, model.B, symmetric, 2)[0])


def test_the_two_tank_gains_of_the_source():
    block = blocks.StateFeedback(pycosim.Dynamics("Tanks.Systems.TwoTank"), {"h2": 0.15}, poles=[-2, -2])
    assert_allclose([*block.gain[0], *block.prefilter[0]], [972.2992256, 21006.40632, 22962.00825], rtol=1e-7)


def test_integral_action_removes_the_offset_of_a_wrong_model():
    plain, integrating = (
        blocks.StateFeedback(dynamics_of(SPRING), {"x": 1}, q=10, r=1, q_integral=q) for q in (None, 50)
    )
    assert abs(controlled(plain, k=3)["p.x"][-1] - 1) > 0.1
    assert controlled(integrating, k=3)["p.x"][-1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("pattern", [None, [[0, 1, 1]]])
def test_tracking_lqr(pattern, monkeypatch):
    block = blocks.TrackingLQR(
        dynamics_of(SPRING), ["x"], blocks.Constant(1), q=1, q_integral=0.01, r=0.1, pattern=pattern, window=40
    )
    positions = controlled(block, stop=60, k=2.5)["p.x"]
    assert positions[-1] == pytest.approx(1, abs=1e-3)
    monkeypatch.setattr("pycosim.blocks.tracking.SPARSE_FROM", 1)  # as for a large plant
    assert_allclose(controlled(block, stop=5, k=2.5)["p.x"], positions[:51], atol=1e-10)


@pytest.mark.parametrize("order", [1, 2])
def test_mfac_on_a_thermal_lag(order):
    plant = fmu_of("model M input Real u; output Real y(start=0, fixed=true); equation der(y) = tanh(u) - y; end M;")
    links = {"c.setpoint": "r.y", "c.measurement": "p.y", "p.u": "c.u"}
    result = system_of(links, p=plant, r=blocks.Constant(0.5), c=blocks.MFAC(0.5, order, rho=0.6)).run(60, 1)
    assert result["p.y"][-1] == pytest.approx(0.5, abs=1e-4)


def test_nmpc_works_from_an_fmu_alone():
    models = (dynamics_of(SPRING), pycosim.Dynamics.from_fmu(fmu_of(SPRING)))
    forces = [controlled(blocks.NMPC(x, ["x"], 4, r_move=0.1, substeps=1), 1, 0.25)["p.f"] for x in models]
    assert_allclose(*forces, rtol=1e-5)


def test_nmpc_keeps_its_bounds():
    block = blocks.NMPC(
        dynamics_of(SPRING), ["x"], horizon=8, r_move=1e-3, u_min=-1, u_max=3, rate_max=4, x_max={"v": 0.5}, substeps=1
    )
    result = controlled(block, stop=6, step=0.25)
    assert result["p.x"][-1] == pytest.approx(1, abs=5e-3)
    assert (
        result["p.f"].min() >= -1
        and result["p.f"].max() <= 3
        and np.abs(np.diff(result["p.f"], prepend=0)).max() <= 1 + 1e-9
    )
    assert 0.49 < result["p.v"].max() < 0.505
    assert result.info["blocks"]["c"]["failures"] == 0


def test_nmpc_moves_before_a_previewed_step():
    result = controlled(
        blocks.NMPC(dynamics_of(SPRING), ["x"], r_move=1e-3, preview=blocks.Step(5)), stop=10, step=0.25
    )
    assert abs(result.frame["p.x"][2]) < 1e-6 and result.frame["p.x"][5] > 0.5


def test_nmpc_is_offset_free_with_an_estimated_drift():
    spring = dynamics_of(SPRING)
    estimator = blocks.ExtendedKalmanFilter(spring, ["x"], 0.01, {"v_drift": 0.05}, 1, parameters=["v_drift"])
    links = {
        "e.x": "p.x",
        "e.f": "c.f",
        "p.f": "c.f",
        "c.x_ref": "r.y",
        **{f"c.{name}": f"e.{name}_hat" for name in ("x", "v", "v_drift")},
    }
    nmpc = blocks.NMPC(spring, ["x"], r_move=0.01, parameters=["v_drift"])
    result = system_of(links, p=pycosim.FMU(fmu_of(SPRING), {"k": 3}), e=estimator, c=nmpc, r=blocks.Constant(1)).run(
        30, 0.25
    )
    assert (result["p.x"][-1], result["e.v_drift_hat"][-1]) == pytest.approx((1, -1), abs=1e-4)


def test_a_failing_nmpc_follows_its_plan_warns_and_counts():
    result = controlled(blocks.NMPC(dynamics_of(SPRING), ["x"], iterations=1, u_start=0.5), stop=1, step=0.25)
    assert result.info["blocks"]["c"]["failures"] == 4 and "solver failed" in result.info["warnings"][0]
    assert (result["p.f"] == 0.5).all()


def observed(estimator, stop=20, step=0.1, noise=0.0, seed=0, **parameters):
    links = {"p.f": "u.y", "e.f": "u.y", "s.u": "p.x", "e.x": "s.y"}
    system = system_of(links, p=pycosim.FMU(fmu_of(SPRING), parameters), e=estimator, s=blocks.Sensor(noise))
    system.add("u", blocks.PRBS(), period=1)
    return system.run(stop, step, seed=seed)


@pytest.mark.slow
def test_the_textbook_observer_converges(spring):
    result = observed(blocks.HighGainObserver(spring, ["x"], theta=2, x_start=[0, 3]), 10, 0.01, x_start=1)
    assert np.abs(result["e.v_hat"] - result["p.v"])[600:].max() < 0.05


def test_the_textbook_gain_on_a_chain_of_integrators():
    plant = dynamics_of("model M Real b, c; output Real a; equation der(a) = b; der(b) = c; der(c) = 0; end M;")
    observer = blocks.HighGainObserver(plant, ["a"], theta=2, discretization="euler")
    result = system_of({"e.a": "y.y"}, e=observer, y=blocks.Constant(1)).run(0.01, 0.01)
    assert_allclose([result[f"e.{name}_hat"][1] for name in "abc"], [0.06, 0.12, 0.08])
    with refused("Not every state can be observed from c"):
        blocks.HighGainObserver(plant, ["c"], theta=2)


FILTERS = [blocks.ExtendedKalmanFilter, blocks.UnscentedKalmanFilter, blocks.MovingHorizonEstimator]


@pytest.mark.parametrize("kind", FILTERS)
def test_filters_estimate_a_parameter(kind):
    estimator = kind(
        dynamics_of(SPRING), ["x"], 0.01, {"x": 1e-4, "v": 1e-4}, [0.1, 0.1, 1], parameters=["k"], x_min={"k": 0}
    )
    assert observed(estimator, noise=0.01, k=3)["e.k_hat"][-1] == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("kind", FILTERS)
def test_filters_work_from_an_fmu_alone(kind):
    runs = [
        observed(kind(x, ["x"], 0.01, 0.01, 1, substeps=1), stop=1, x_start=1)
        for x in (dynamics_of(SPRING), pycosim.Dynamics.from_fmu(fmu_of(SPRING)))
    ]
    assert_allclose(runs[0]["e.v_hat"], runs[1]["e.v_hat"], atol=1e-4)


@pytest.mark.parametrize("kind", [*FILTERS, blocks.DecentralizedKalmanFilter])
def test_filters_are_consistent(kind):
    """The mean NEES over seeds lies in its 99.8 % interval."""
    spring, seeds, process, total = dynamics_of(SPRING), 150, np.array([0.002, 0.02]), 0.0
    options = {"anchors": ["x"], "relinearize_every": 1} if kind is blocks.DecentralizedKalmanFilter else {}
    estimator, step = kind(spring, ["x"], 0.05, process, 0.1, **options), spring.discretized()
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        estimator.reset(0.1, rng)
        x = rng.normal(0, 0.1, 2)
        for k in range(15):
            reading, force = x[0] + rng.normal(0, 0.05), np.sin(k)
            error = np.array(estimator.output(0.1 * k, reading)) - x
            estimator.update(0.1 * k, reading, force)
            x = step(x, force, [], 0, 0.1).full().ravel() + rng.normal(0, process)
        total += error @ np.linalg.solve(estimator.covariance, error)
    assert chi2.ppf(0.001, 2 * seeds) < total < chi2.ppf(0.999, 2 * seeds)


def test_mhe_keeps_its_bounds():
    estimator = blocks.MovingHorizonEstimator(dynamics_of(SPRING), ["x"], 0.01, 0.05, 1, x_max={"x": 0.2}, horizon=4)
    result = observed(estimator)
    assert result["p.x"].max() > 0.5 and result["e.x_hat"].max() == pytest.approx(0.2)
    assert result.info["blocks"]["e"]["failures"] == 0


def test_the_alarm_tells_a_changed_plant_from_noise():
    times = [
        observed(blocks.ResidualAlarm(dynamics_of(SPRING), ["x"], 0.02, 1, 0.5), noise=0.01, k=k).info["blocks"]["e"][
            "alarm_time"
        ]
        for k in (2, 3)
    ]
    assert times[0] is None and 0 < times[1] < 5
