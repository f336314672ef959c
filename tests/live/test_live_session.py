"""A live run without its page."""

import contextlib
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import EXPERIMENTS, TWO_TANK, cli, fmu_of, refused, write

import pycosim
from pycosim.live.session import LiveSession
from pycosim.live.thinned_rows import ThinnedRows

FIVE = ("two_tank", "three_tank", "quadruple_tank", "cascaded_tanks", "tank_network")


def session_of(path, regime=None, **overrides):
    return contextlib.closing(LiveSession(Path(path), regime, overrides, is_strict=True))


def assert_replays(session):
    folder = session.save(Path("saved"))
    try:
        again = pycosim.Scenario(folder).run()
    except pycosim.RunError as error:
        again = error.result
    assert again.info["status"] == session.status.value
    assert (again.save(f"{folder}-again", report=False) / "result.csv").read_bytes() == (
        folder / "result.csv"
    ).read_bytes()


@pytest.mark.parametrize("name", FIVE)
def test_every_control_of_each_system_acts_and_replays(name):
    overrides = {"components.plant.parameters.N": 4} if name == "tank_network" else {}
    with session_of(EXPERIMENTS / name, **overrides) as session:
        assert len(session.controls) >= 4
        for control in session.controls.values():
            value = 0.9 * session.values[control.name] + 0.1 * control.max
            session.set(control.name, value)
            assert session.values[control.name] == value
            session.advance(3)
        assert_replays(session)


@pytest.mark.parametrize("name", FIVE)
def test_each_live_table_fits_all_regimes(name):
    overrides = {"components.plant.parameters.N": 4} if name == "tank_network" else {}
    regimes = tomllib.loads((EXPERIMENTS / name / "scenario.toml").read_text())["regimes"]
    for regime in regimes:
        with session_of(EXPERIMENTS / name, regime, **overrides) as session:
            assert session.controls


KINDS = """model M
  parameter Real k(unit="1/s", min=0, max=5) = 1; parameter Real y0 = 0;
  input Real u[2]; input Boolean open; input Integer n(min=-3, max=3); output Real y(start=y0, fixed=true);
equation
  der(y) = k*(u[1] + u[2] + n - y) + (if open then 1 else 0);
end M;"""


def test_controls_are_generated_and_a_refusal_harms_nothing():
    write("M.mo", KINDS)
    write(
        "s.toml",
        """simulation = { stop = 10, step = 0.5, record_every = 3 }
        components.m = { model = "M", source = "M.mo" }
        components.steps = { block = "Steps", parameters = { times = [0, 5], values = [1, 2] } }
        connections."m.u[1]" = "steps.y"
        limits."m.y".max = 20
        metrics.late = { kind = "max", signal = "m.y", start = 9 }""",
    )
    with session_of("s.toml") as session:
        names = [
            "steps.times[1]",
            "steps.times[2]",
            "steps.values[1]",
            "steps.values[2]",
            "m.u[2]",
            "m.open",
            "m.n",
            "m.k",
        ]
        assert sorted(session.controls) == sorted(names)
        gain = session.controls["m.k"]
        assert (gain.unit, gain.min, gain.max) == ("1/s", 0, 5)
        for name, value, pattern in [
            ("m.k", 6, "above its max"),
            ("m.n", 0.5, "whole"),
            ("m.open", 1, "true or false"),
            ("steps.times[2]", -1, "times"),
        ]:
            with refused(pattern):
                session.set(name, value)
            session.advance(1)
        for name, value in {"m.open": True, "m.n": -2, "steps.values[1]": 4.5, "m.u[2]": 0.25}.items():
            session.set(name, value)
            session.advance(1)
        assert session.status.value == "ok"
        assert_replays(session)
        session.set("m.u[2]", 30)
        session.advance(100)
        assert "above its max" in session.message
        assert_replays(session)


ODD_SETTINGS = """import numpy as np, pycosim
class B(pycosim.Block):
    outputs = ("y",)
    def __init__(self):
        self.w, self.order, self.pair, self.x, self.gone = np.array([1, 2], "f4"), [0, 1], (1.0, 2.0), [0.0], [1.0]
    def reset(self, period, rng):
        self.x, self.gone = [0.0], None
    def output(self, t):
        return float(sum(2 * self.w) + (3, 4)[self.order[1]] + sum(self.pair + (1,)) + self.x[0])
    def update(self, t):
        self.x[0] += 1
"""


def test_settings_keep_their_types_and_changes_their_order_in_a_replay():
    write("b.py", ODD_SETTINGS)
    write(
        "s.toml",
        """simulation = { stop = 9, step = 0.3, record = ["b.y"] }
        components = { b.block = "b.py:B", c = { block = "Constant", parameters.value = 1 } }
        metrics.late = { kind = "max", signal = "c.y", start = 8 }
        changes = [{ time = 0.9, name = "c.value", value = 2 }]""",
    )
    with session_of("s.toml") as session:
        session.advance(3)
        assert_replays(session)
        for name, value in {"c.value": 7, "b.w[1]": 0.1, "b.order[2]": 0, "b.pair[1]": 5, "b.x[1]": 50}.items():
            session.set(name, value)
        with refused("is now None"):
            session.set("b.gone[1]", 1)
        session.advance(4)
        assert (session.simulation["c.y"], session.values["b.gone[1]"]) == (7, None)
        assert session.simulation["b.y"] == pytest.approx(4.2 + 3 + 8 + 54)
        assert_replays(session)
    again = pycosim.Scenario("saved/live-2")
    assert again.run().frame.equals(again.run().frame)


@pytest.mark.parametrize("kind", ["mo", "ssp"])
def test_a_single_model_and_a_package_replay(kind):
    path = write("M.mo", KINDS)
    if kind == "ssp":
        write("s.toml", f'simulation = {{ stop = 1, step = 0.1 }}\ncomponents.model.fmu = "{fmu_of(KINDS)}"')
        cli("pack", "s.toml", "--out", path := "s.ssp")
    with session_of(path) as session:
        session.advance(2)
        session.set("model.u[1]", 2)
        session.advance(2)
        assert session.simulation["model.y"] > 0
        assert_replays(session)


@pytest.mark.parametrize(
    ("table", "pattern"),
    [
        ({"controls": ["pid.kq"]}, '"pid.kp"'),
        ({"controls": ["pdi.kp"]}, "pdi.kp"),
        ({"controls": ["plant.h1_start"]}, "can change during a run"),
        ({"controls": [{"name": "pid.kp", "min": 2, "max": 1}]}, "no values"),
        ({"readings": ["plant.h3"]}, "plant.h3"),
        ({"speed": 0}, "speed"),
        ({"stop": -1}, "before the run's start"),
    ],
)
def test_a_bad_live_table_is_refused(table, pattern):
    with refused(pattern):
        session_of(TWO_TANK, live=table)


def test_a_trace_stays_small_and_keeps_every_peak():
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.arange(300_000), rng.normal(size=(300_000, 2))])
    trace = ThinnedRows.empty(3)
    for piece in np.split(rows, np.sort(rng.integers(0, len(rows), 500))):
        trace = trace.extended(piece)
    shown = trace.rows(rows[:0])
    assert (trace.count, len(shown) <= 1002, len(trace.rest) < 1200) == (len(rows), True, True)
    assert np.array_equal(shown.max(axis=0), rows.max(axis=0))
    assert np.array_equal(shown.min(axis=0), rows.min(axis=0))
    assert (np.diff(shown[:, 0]) > 0).all()


CHANGES = [{"time": 0, "name": "pid.kp", "value": 300}, {"time": 80.5, "name": "plant.a2", "value": 5e-5}]


def test_a_scenarios_changes_are_those_of_set_however_it_is_run():
    with pycosim.Scenario(TWO_TANK).start() as simulation:
        simulation.set("pid.kp", 300)
        simulation.advance_to(80.5)
        simulation.set("plant.a2", 5e-5)
        simulation.advance_to(200)
        by_hand = simulation.result().frame
    scenario = pycosim.Scenario(TWO_TANK, overrides={"changes": CHANGES})
    assert scenario.run().frame.equals(by_hand)
    with scenario.start() as simulation:
        while not simulation.finished:
            simulation.step()
        assert simulation.result().frame.equals(by_hand)
    given = {"components.pid.parameters.kp": 300, "components.plant.parameters.a2": 5e-5}
    expected = pycosim.Scenario(TWO_TANK, overrides=given).margins("plant.u", at=2000)
    assert scenario.margins("plant.u", at=2000).phase == pytest.approx(expected.phase, abs=0.01)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        ({"time": 0.05}, "not at a communication point"),
        ({"time": -1}, "before the start"),
        ({"name": "pid.kq"}, "pid.kp"),
        ({"name": "plant.u"}, "feeds it"),
    ],
)
def test_a_bad_change_is_refused_before_the_run(change, pattern):
    with refused(pattern):
        pycosim.Scenario(TWO_TANK, overrides={"changes": [CHANGES[1] | change]}).run()
