"""The experiments against outside results, within the tolerances that come with those.

tests/reference/README.md says how each table was computed.
"""

import runpy
import sys

import numpy as np
import pytest
from helpers import EXPERIMENTS, TWO_TANK, execute, exported_by, linux_only, reference, system_of
from numpy.testing import assert_allclose

import pycosim
from pycosim import blocks

pytestmark = pytest.mark.usefixtures("exporter")


def run(experiment, regime=None, overrides=None):
    return pycosim.Scenario(EXPERIMENTS / experiment, regime, overrides).run()


def assert_matches(frame, table, **tolerances):
    """Compares at the table's times. `tolerances` are by its columns; ours have those names after the last dot."""
    rows = frame.reindex(table["time"].astype(float), method="nearest", tolerance=1e-9)
    ours = {name.rpartition(".")[2]: name for name in sorted(frame, key=lambda name: name.startswith("plant."))}
    for column, tolerance in tolerances.items():
        assert_allclose(rows[ours[column]], table[column], rtol=0, atol=tolerance, equal_nan=False, err_msg=column)


@exported_by("embedded", "openmodelica")  # so that both are among the quick tests
def test_two_tank():
    pid, state, open_loop = (run("two_tank", regime) for regime in ("pid", "state", "open_loop"))
    assert (pid.metrics["iae"], state.metrics["iae"]) == pytest.approx((0.8881, 0.4919), abs=1e-3)
    levels = ("h1", "h2", "h1_hat", "h2_hat")
    assert_matches(pid.frame, reference("two_tank_pid.csv"), h1=1e-4, h2=1e-4, u=0.05)
    assert_matches(state.frame, reference("two_tank_state_feedback.csv"), **dict.fromkeys(levels, 1e-4), u=0.2)
    assert_matches(open_loop.frame, reference("two_tank_open_loop.csv"), **dict.fromkeys(levels, 2e-5))
    changes = {
        "pump.parameters.value": 3,
        "plant.parameters": {"h1_start": 0.2, "h2_start": 0.1},
        "observer.parameters.x_start": [0.05, 0.02],
    }
    offset = run(
        "two_tank",
        "open_loop",
        {"simulation.stop": 200} | {f"components.{key}": value for key, value in changes.items()},
    )
    assert_matches(offset.frame, reference("two_tank_observer_offset.csv"), **dict.fromkeys(levels, 1e-5))


def test_two_tank_high_gain_observer_and_the_rim():
    result = run("two_tank", "high_gain")
    assert abs(result["observer.h1_hat"][0] - result["plant.h1"][0]) > 0.1 and result.metrics["h1_estimate_rmse"] < 1e-3
    with pytest.raises(pycosim.RunError, match=r"plant.h1 is 0.300\d* m at t = 3\d.\d s, above its max of 0.3 m"):
        run("two_tank", "open_loop", {"components.plant.parameters.H": 0.3})


@linux_only
def test_the_cpp_controller_equals_the_python_one():
    assert pycosim.Scenario(TWO_TANK, "cpp").run().frame.equals(run("two_tank", "pid").frame)


def test_three_tank():
    assert_matches(run("three_tank", "open_loop").frame, reference("three_tank_euler.csv"), h1=2e-5, h2=2e-5, h3=2e-5)
    for regime in ("mfac", "mfac_partial"):
        table = reference(f"three_tank_{regime}.csv")
        assert_matches(run("three_tank", regime).frame, table, h1=5e-5, h2=5e-5, h3=5e-5, Q1=5e-7, Q2=5e-7)
    assert_matches(run("three_tank", "exact").frame, reference("three_tank_mfac.csv"), h1=2e-3, h2=2e-3, h3=2e-3)


def test_three_tank_control():
    pi, nmpc = (run("three_tank", regime) for regime in ("pi", "nmpc"))
    assert nmpc.metrics["iae_h1"] < pi.metrics["iae_h1"] < 6.5 and nmpc["plant.Q1"][0] == pytest.approx(1e-4)
    assert run("quadruple_tank", "nmpc").units["upper.y[1]"] == "m"  # known from the metric alone


@pytest.mark.slow
def test_three_tank_leak():
    leak = run("three_tank", "leak")
    assert 1250 < leak.info["blocks"]["watch"]["alarm_time"] <= 1260
    assert leak["plant.h1"][-100:].mean() == pytest.approx(0.25, abs=2e-4)


def test_quadruple_tank():
    settling = {
        name: run("quadruple_tank", name).metrics.get("settling_time")
        for name in pycosim.Scenario(EXPERIMENTS / "quadruple_tank").regimes
    }
    assert (settling["pi_minimum_phase"], settling["pi_nonminimum_phase"]) == (47, 2393)
    assert settling["lqr_minimum_phase"] < 47 and settling["lqr_nonminimum_phase"] < 2393


def test_quadruple_tank_under_pcgyms_voltages():
    table = reference("four_tank_pcgym_fixed_actions.csv")
    table["time"] = table["step"] * 1000 / 60
    voltages = blocks.Steps(table["time"].values, table[["v1", "v2"]].values)
    system = system_of(
        {"plant.v1": "s.y[1]", "plant.v2": "s.y[2]"}, plant=pycosim.build("Tanks.Systems.QuadrupleTank"), s=voltages
    )
    assert_matches(system.run(59 * 1000 / 60, 1000 / 60).frame, table.dropna(), h1=5e-5, h2=5e-5, h3=5e-5, h4=5e-5)


@pytest.mark.parametrize(
    ("count", "regime", "rmse"), [(4, "one_step", 2.607), (4, "centralized", 2.591), (40, "one_step", 2.492)]
)
def test_tank_network(count, regime, rmse):
    result = run("tank_network", regime, {"components.plant.parameters.N": count})
    assert 100 * result.metrics["rmse"] == pytest.approx(rmse, abs=0.002)
    table = reference(f"n_tank_{count}_{regime}.csv")
    cells = count // 2
    for i in range(4, cells):  # The run repeats every four cells, and the table has the first four.
        for name, first in (("h", 1), ("h", cells + 1), ("u", 1)):
            table[f"{name}[{first + i}]"] = table[f"{name}[{first + i % 4}]"]
    assert_matches(result.frame, table, **{f"h[{i + 1}]": 1e-4 for i in range(count)})
    assert_matches(result.frame, table, **{f"u[{i + 1}]": 0.02 for i in range(cells)})


@pytest.mark.slow
def test_the_network_script():
    script = (sys.executable, EXPERIMENTS / "tank_network" / "run.py")
    output = execute(*script, "--tanks", 6, "--noise", "--split", "--out", "out")
    result = pycosim.Result.load("out")
    assert result["plant.h"].shape == (601, 6) and result["plant.u"].shape == (601, 3) and len(result.info["fmus"]) == 3
    assert result.metrics["estimate_rmse"] < 0.006 and float(output.split("at most ")[1].split()[0]) < 1e-6
    assert "needs an even number" in execute(*script, "--tanks", 7, status=2)


@pytest.mark.parametrize("regime", ["two_tank", "three_tank"])
@pytest.mark.parametrize("algorithm", ["jacobi", "gauss-seidel", "iterative"])
def test_orders_of_convergence_and_the_error_estimate(regime, algorithm):
    script = runpy.run_path(str(EXPERIMENTS / "split_plant" / "run.py"))
    whole = script["whole_plant"](regime)
    for order in range(3):
        coarse, fine = (script["measure"](regime, algorithm, order, step, *whole) for step in (1, 0.5))
        assert np.log2(coarse["error"] / fine["error"]) == pytest.approx(order + 1, abs=0.25)
        assert coarse["estimate"] / coarse["error"] == pytest.approx(1, abs=0.01)
