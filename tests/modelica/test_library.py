"""The Tanks library against its equations, written again here and solved by SciPy."""

import re

import numpy as np
import pytest
from helpers import ROOT, fmu_of, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pycosim

pytestmark = pytest.mark.usefixtures("exporter")

LIBRARY = ROOT / "modelica" / "Tanks"


def flow(head):
    return np.sqrt(2 * 9.81) * head / (head**2 + 1e-10) ** 0.25


def two_tank(h, u):
    q12, q2 = np.pi * 0.0035**2 * flow(np.array([h[0] - h[1], h[1]]))
    return np.array([2e-5 * u - q12, q12 - q2]) / (np.pi * 0.04**2)


def three_tank(h):
    q13, q32, q20, leak = np.array([0.22 * 5e-5, 0.27 * 5e-5, 0.28 * 5e-5, 5e-6]) * flow(
        np.array([h[0] - h[2], h[2] - h[1], h[1], h[0]])
    )
    return np.array([0 - q13 - leak, 1e-4 + q32 - q20, q13 - q32]) / 0.0154


def quadruple(h, v):
    q = np.array([3.5e-3, 3e-3, 2e-3, 2.5e-3]) * flow(h)
    return np.array([q[2] + 0.2 * 8.5e-4 * v, q[3] + 0.2 * 9.5e-4 * v, 0.8 * 9.5e-4 * v, 0.8 * 8.5e-4 * v]) - q


def cascaded(h):
    return np.array([0.05 * 1.5 - 0.01 * flow(h[0]) + 0.002, (0.01 * flow(h[0]) - 0.01 * flow(h[1])) / 2 - 0.001])


def ring(h):
    q = np.array([7.1e-6, 5.7e-6, 4e-6, 4e-6]) * flow(h)
    pumped = 3.33e-6 * np.array([0.7 * 5, 0.6 * 2, 0.4 * 2, 0.3 * 5])
    return (pumped - q + [q[2], q[3], 0, 0]) / [2.8e-3, 3.2e-3, 2.8e-3, 3.2e-3]


CASES = {
    "from empty": ("TwoTank", {"u": 5}, [0, 0], lambda h: two_tank(h, 5)),
    "crossing levels": ("TwoTank", {"u": 2, "h2_start": 0.5}, [0, 0.5], lambda h: two_tank(h, 2)),
    "draining to empty": ("TwoTank", {"h1_start": 0.3, "h2_start": 0.1}, [0.3, 0.1], lambda h: two_tank(h, 0)),
    "pump limits and leak": ("ThreeTank", {"Q1": -1, "Q2": 1, "S1": 5e-6, "h1_start": 0.2}, [0.2, 0, 0], three_tank),
    "pumps off": ("QuadrupleTank", {}, [0.141, 0.112, 0.072, 0.42], lambda h: quadruple(h, 0)),
    "pumps on": ("QuadrupleTank", {"v1": 7, "v2": 7}, [0.141, 0.112, 0.072, 0.42], lambda h: quadruple(h, 7)),
    "disturbed": ("CascadedTanks", {"u": 1.5, "w1": 0.002, "w2": -0.001, "A2": 2, "h2_start": 1}, [0, 1], cascaded),
}


@pytest.mark.parametrize("name", CASES)
def test_within_a_micrometre_at_any_step(name):
    model, parameters, start, rates = CASES[name]
    exact = solve_ivp(lambda t, h: rates(h), (0, 300), start, method="LSODA", rtol=1e-11, atol=1e-13, dense_output=True)
    for step in (0.01, 1, 300):
        result = simulate(pycosim.build(f"Tanks.Systems.{model}"), 300, step, parameters, record=["m.h*"])
        assert_allclose(result.frame, exact.sol(result.time).T, rtol=0, atol=1e-6)


def test_the_network_is_within_a_micrometre_at_any_step():
    exact = solve_ivp(lambda t, h: ring(h), (0, 300), [0.2] * 4, rtol=1e-11, atol=1e-13, dense_output=True)
    network = pycosim.build("Tanks.Systems.TankNetwork", parameters={"N": 4})
    for step in (0.01, 1, 300):
        result = simulate(network, 300, step, {"u": [5, 2]})
        assert_allclose(result["m.h"], exact.sol(result.time).T, rtol=0, atol=1e-6)


def test_the_importers_tolerance_is_honoured(two_tank):
    exact = simulate(two_tank, 100, 100, {"u": 5}, tolerance=1e-13)["m.h2"][-1]
    loose, tight = (abs(simulate(two_tank, 100, 100, {"u": 5}, tolerance=x)["m.h2"][-1] - exact) for x in (1e-3, 1e-10))
    assert tight < 1e-10 < loose / 100 < 1e-5


def test_spill_and_sensor():
    text = """model M import Tanks.Components.*; Pump pump; Tank top(A=1, H=1, spills=true); Tank below(A=1);
      LevelSensor sensor(gain=2, offset=1, y_max=4); output Real h=top.h, caught=below.h, y=sensor.y;
    equation pump.u = 0.1; connect(pump.port, top.port); connect(top.overflow, below.port); connect(sensor.port, below.port); end M;"""
    frame = simulate(fmu_of(text), 30, 10).frame
    assert_allclose(frame.iloc[2:], [[1.001, 0.999, 2.998], [1.001, 1.999, 4]], atol=1e-7)


@pytest.mark.parametrize("name", [path.stem for path in sorted(LIBRARY.glob("Examples/*Demo.mo"))])
def test_examples_run_for_their_own_time(name):
    import fmpy

    path = str(pycosim.build(f"Tanks.Examples.{name}"))
    level = "plant.h[1]" if "Network" in name else "plant.h1"
    rows = fmpy.simulate_fmu(path, fmi_type="CoSimulation", output=[level])
    assert rows["time"][-1] == float(re.search(r"StopTime=(\d+)", (LIBRARY / f"Examples/{name}.mo").read_text())[1])
    assert rows[level].max() > 0.1


def test_package_order_lists_every_class():
    for order in LIBRARY.rglob("package.order"):
        stored = {path.stem for path in order.parent.iterdir()} - {"package"}
        assert stored <= set(order.read_text().split()) <= stored | {"g", "pi"}


@pytest.mark.slow
@settings(max_examples=12)
@given(st.data())
def test_random_networks_keep_their_water_and_agree_with_scipy(data):
    count = data.draw(st.integers(2, 5))
    areas, levels = (
        data.draw(st.lists(st.floats(*span), min_size=count, max_size=count)) for span in ((0.002, 0.02), (0, 0.5))
    )
    ends = st.lists(st.integers(0, count - 1), min_size=2, max_size=2, unique=True)
    links = data.draw(
        st.lists(st.tuples(st.sampled_from(["Valve", "Outlet"]), ends, st.floats(1e-6, 1e-4)), min_size=1, max_size=6)
    )
    text = "model M import Tanks.Components.*; Pump pump;"
    text += "".join(f"Tank t{i}(A={areas[i]!r}, h_start={levels[i]!r}); output Real h{i}=t{i}.h;" for i in range(count))
    text += "".join(f"{kind} l{n}(a={a!r});" for n, (kind, _, a) in enumerate(links))
    text += "equation pump.u = 1e-5; connect(pump.port, t0.port);"
    text += "".join(
        f"connect(t{i}.port, l{n}.port_a); connect(l{n}.port_b, t{j}.port);" for n, (_, (i, j), _) in enumerate(links)
    )

    def rates(t, h):
        net = 1e-5 * (np.arange(count) == 0)
        for kind, (i, j), a in links:
            net[[i, j]] += np.array([-1, 1]) * a * flow(h[i] - h[j] * (kind == "Valve"))
        return net / areas

    result = simulate(fmu_of(text + "end M;"), 100, 10)
    assert_allclose(result.frame @ areas, np.dot(areas, levels) + 1e-5 * result.time, rtol=1e-9, atol=1e-14)
    exact = solve_ivp(rates, (0, 100), levels, method="LSODA", t_eval=result.time, rtol=1e-11, atol=1e-13)
    assert_allclose(result.frame, exact.y.T, rtol=0, atol=1e-6)
