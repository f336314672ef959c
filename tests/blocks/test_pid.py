"""The PID's parallel form, setpoint weights and manual mode."""

import numpy as np
import pytest
from helpers import refused, system_of, write
from numpy.testing import assert_allclose

import pycosim
from pycosim.blocks import PID, Constant, Steps, TransferFunction


def fed(pid, **inputs):
    sources = {name: Steps(range(len(values)), values) for name, values in inputs.items()}
    return system_of({f"pid.{name}": f"{name}.y" for name in inputs}, pid=pid, **sources)


def outputs(pid, setpoint, measurement, **more):
    return fed(pid, setpoint=setpoint, measurement=measurement, **more).run(len(setpoint) - 1, 1)["pid.u"].tolist()


def loop(pid):
    links = {"pid.setpoint": "r.y", "pid.measurement": "g.y", "g.u": "pid.u"}
    return system_of(links, pid=pid, r=Constant(1), g=TransferFunction(1, [2, 1]))


@pytest.mark.parametrize("limits", [{}, {"u_max": 2}, {"u_max": 2, "tt": 3}])
def test_the_parallel_form_is_the_same_controller(limits):
    signals = np.random.default_rng(0).normal(size=(2, 50))
    expected = outputs(PID(2, 4, 0.3, tf=1, **limits), *signals)
    assert_allclose(outputs(PID(2, ki=0.5, kd=0.6, tf=1, **limits), *signals), expected, atol=1e-13)


def test_no_proportional_part():
    assert outputs(PID(0, ki=2, kd=10), [1, 1, 2], [0, 0, 0]) == [0, 2, 15]


def test_setpoint_weights():
    assert outputs(PID(2, ki=1, kd=10, wp=0.5, wd=0), [0, 4, 4], [0, 0, 1]) == [0, 4 + 2, 2 + 5.5 - 10]
    assert outputs(PID(1, td=1, wp=0, wd=0.25), [0, 4, 4], [0, 0, 1]) == [0, 1, -2]


def test_one_form_replaces_the_other():
    pid = PID(2, ti=4, td=1)
    pid.ki = 3
    pid.kd = 0
    pid.kp = 1
    assert (pid.ti, pid.td, outputs(pid, [1, 1], [0, 0])) == (None, None, [1, 4])
    pid.ti = 2
    assert (pid.ki, outputs(pid, [1, 1], [0, 0])) == (None, [1, 1.5])
    assert PID(1, ki=2).ti is None


@pytest.mark.parametrize("given", [{"ti": 4}, {"ki": 0.5}, {}])
@pytest.mark.parametrize("names", [["ki"], ["ti"], ["ki", "ti"], ["ti", "ki"], ["kd", "ki", "kp", "ti", "ki"]])
def test_a_form_that_a_simulation_sets_does_not_outlast_it(given, names):
    system = loop(PID(2, **given))
    before = system.run(5, 0.5)["pid.u"].tolist()
    with system.start(step=0.5) as simulation:
        for name in names:
            simulation.set(f"pid.{name}", 0.7)
            simulation.step()
        first = simulation.result(save_state=True)
        simulation.advance_to(5)
        last = simulation["pid.u"]
    assert last != before[-1]
    assert system.run(5, 0.5)["pid.u"].tolist() == before
    assert system.run(5, 0.5, start_from=first)["pid.u"][-1] == last
    assert system.run(5, 0.5)["pid.u"].tolist() == before


def test_a_gain_that_is_given_anew_holds_against_a_saved_one():
    with fed(PID(1, ti=4), setpoint=[1], measurement=[0]).start(step=1) as simulation:
        simulation.set("pid.ki", 100)
        first = simulation.result(save_state=True)
    assert fed(PID(1, ti=2), setpoint=[1], measurement=[0]).run(1, 1, start_from=first)["pid.u"].tolist() == [1, 1.5]


def test_an_override_replaces_the_files_form():
    text = """simulation = { stop = 1, step = 1 }
        components.pid = { block = "PID", parameters = { kp = 1, ti = 4, setpoint = 1, measurement = 0 } }"""
    path = write("s.toml", text)
    ki = {"components.pid.parameters.ki": 2}
    assert pycosim.Scenario(path, overrides=ki).run()["pid.u"].tolist() == [1, 3]
    with refused("ki and ti both"):
        pycosim.Scenario(path, overrides=ki | {"components.pid.parameters.ti": 2})
    with refused("ki and ti both"):
        pycosim.Scenario(write("both.toml", text.replace("ti = 4", "ti = 4, ki = 1")))


def test_a_connection_to_the_manual_mode_says_how_to_get_its_input():
    with refused('give pid the parameter manual = "input"'):
        outputs(PID(1), [1, 1], [0, 0], manual=[0, 1])


def test_a_tables_form_replaces_that_of_its_parameters_file():
    write("gains.toml", "kp = 1\nti = 4")
    text = """simulation = { stop = 1, step = 1 }
        [components.pid]
        block = "PID"
        parameters_file = "gains.toml"
        parameters = { ki = 2, setpoint = 1, measurement = 0 }"""
    assert pycosim.Scenario(write("s.toml", text)).run()["pid.u"].tolist() == [1, 3]


@pytest.mark.parametrize(("settings", "end"), [({"ti": 2}, 1), ({"ki": 1, "kd": 0.1, "tt": 1}, 1), ({}, 0.6)])
def test_the_return_from_manual_mode_is_bumpless(settings, end):
    with loop(PID(2, **settings)).start(step=0.01) as simulation:
        simulation.advance_to(0.99)
        held = simulation["pid.u"]
        simulation.step()
        simulation.set("pid.manual", True)
        simulation.advance_to(2)
        assert simulation["pid.u"] == held
        simulation.set("pid.u_manual", 0.6)
        simulation.advance_to(60)
        assert simulation["pid.u"] == 0.6
        simulation.set("pid.manual", False)
        assert simulation["pid.u"] == pytest.approx(0.6 + 0.01 * 0.4 * bool(settings), abs=1e-9)
        simulation.advance_to(120)
        assert simulation["g.y"] == pytest.approx(end, abs=1e-9)


def test_manual_mode_by_signals():
    pid = PID(2, ki=1, u_max=8, manual="input", u_manual="input")
    assert outputs(pid, [1] * 5, [0] * 5, manual=[0, 1, 1, 0, 0], u_manual=[0, 99, 5, 0, 0]) == [2, 8, 5, 6, 7]
    pid.u_manual = None
    assert outputs(pid, [1] * 4, [0] * 4, manual=[1, 0, 1, 0]) == [0, 1, 1, 2]
    pid.manual = False
    assert pid.inputs == ("setpoint", "measurement")
    assert outputs(PID(1, manual=True, u_manual="input"), [1, 1], [0, 0], u_manual=[3, 4]) == [3, 4]


def test_subclasses_that_were_written_before_these_settings():
    class Doubled(PID):
        def output(self, t, setpoint, measurement):
            return 2 * super().output(t, setpoint, measurement)

    class WithOwnMode(PID):
        def __init__(self):
            super().__init__(1, ti=1)
            self.manual = False
            self.ki = self._kd = 7

    assert outputs(Doubled(1, ti=1), [1, 1], [0, 0]) == [2, 4]
    assert outputs(Doubled(1, manual=True, u_manual=3), [1, 1], [0, 0]) == [6, 6]
    pid = WithOwnMode()
    pid.manual = True
    assert outputs(pid, [1, 3], [0, 0]) == [1, 5]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"ti": 1, "ki": 1}, "ki and ti both set the integral"),
        ({"td": 1, "kd": 1}, "kd and td both set the derivative"),
        ({"ki": np.nan}, "ki is nan"),
        ({"manual": "yes"}, 'true, false or "input"'),
        ({"u_manual": "hold"}, 'a number or "input"'),
        ({"c": 0}, "Give wd"),
    ],
)
def test_refusals(settings, cause):
    with refused(cause):
        PID(1, **settings)
