"""Parameters that change during a run, and connections from any variable."""

import numpy as np
import pytest
from helpers import TWO_TANK, altered, fmu_of, refused, replacing_in, system_of

import pycosim
from pycosim import blocks

LAG = """model M
  parameter Real T(min=0.01) = 1; parameter Real gain[2] = {1, 1}; parameter Real x_start = 0; parameter Boolean on = true;
  final parameter Real rate = 1/T; Real x(start=x_start, fixed=true); input Real u(start=1); output Real y;
equation der(x) = if on then rate*(u - x) else 0; y = gain[2]*x; end M;"""


def lag_at(time):
    """T falls from 1 to 0.25 at t = 1."""
    return np.where(time <= 1, 1 - np.exp(-time), 1 - np.exp(-1 - 4 * (time - 1)))


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("options", [{}, {"solver": "adaptive"}, {"isolate": True}])
def test_a_parameter_changes_by_set_and_by_a_connection(exporter, fmi, options):
    path = fmu_of(LAG, fmi=fmi)
    fed = system_of({"m.T": "fault.y"}, m=pycosim.FMU(path, **options), fault=blocks.Step(1, 1, 0.25)).run(2, 0.25)
    np.testing.assert_allclose(fed["m.y"], lag_at(fed.time), atol=1e-7)
    assert fed["m.T"].tolist() == [1] * 4 + [0.25] * 5
    with system_of(m=pycosim.FMU(path, **options)).start(2, 0.25) as simulation:
        simulation.advance_to(1)
        before = simulation["m.x"]
        simulation.set("m.T", 0.25)
        assert (simulation["m.x"], simulation["m.rate"]) == (before, 4)
        simulation.advance_to(2)
        np.testing.assert_array_equal(simulation.result()["m.y"], fed["m.y"])
        simulation.set("m.gain[2]", 3)
        assert simulation["m.y"] == 3 * simulation["m.x"]
        assert simulation["m.gain"].tolist() == [1, 3]
    assert simulation.result().info["changed"] == {"m.T": 0.25, "m.gain[2]": 3}


def test_an_output_follows_a_connected_parameter_with_no_delay(exporter):
    links = {"m.gain[2]": "step.y", "m.on": "off.y", "after.u": "m.y"}
    components = {"step": blocks.Step(1, 1, 5), "off": blocks.Constant(False), "after": blocks.Gain(1)}
    result = system_of(links, m=pycosim.FMU(fmu_of(LAG), {"x_start": 2}), **components).run(2, 1)
    assert result["after.y"].tolist() == [2, 10, 10]


@pytest.mark.parametrize("source", ["m.x", "m.y"])
def test_a_state_or_an_output_may_feed_a_parameter_of_its_own_model(exporter, source):
    system = system_of({"gain.u": source, "m.T": "gain.y"}, m=fmu_of(LAG), gain=blocks.Gain(1, 1))
    result = system.run(1, 0.5)
    first = 1 - np.exp(-0.5)
    assert result["m.y"][2] == pytest.approx(1 - (1 - first) * np.exp(-0.5 / (1 + first)), abs=1e-7)


def test_a_parameter_or_an_input_is_a_source_too():
    path = fmu_of(LAG)
    system = system_of({"b.T": "a.T", "b.u": "a.u"}, a=path, b=path)
    with system.start(step=0.5) as simulation:
        simulation.set("a.u", 2.0)
        simulation.step(2)
        simulation.set("a.T", 0.25)
        simulation.step(2)
        assert simulation["a.y"] == simulation["b.y"] == pytest.approx(2 * lag_at(np.array(2)), abs=1e-7)


def test_what_cannot_change_says_why():
    path = fmu_of(LAG)
    with refused('"m.x_start" cannot follow "s.y".*because .*start'):
        system_of({"m.x_start": "s.y"}, m=path, s=blocks.Step()).run(1, 1)
    with refused('"m.rate" cannot follow "s.y"'):
        system_of({"m.rate": "s.y"}, m=path, s=blocks.Step()).run(1, 1)
    with pytest.raises(pycosim.RunError, match="m failed at t = 1 s.*T = 0"):
        system_of({"m.T": "s.y"}, m=path, s=blocks.Step(1, 1, 0)).run(2, 1)
    copying = system_of({"b.x_start": "a.T"}, a=path, b=path)
    with copying.start(step=1) as simulation, refused('"b.x_start" is connected to "a.T", and could not follow'):
        simulation.set("a.T", 2.0)


def test_another_tools_parameter_is_checked_and_set_only_when_it_changes():
    foreign = altered(
        fmu_of(LAG, backend="embedded"),
        replacing_in("modelDescription.xml", 'generationTool="pycosim', 'generationTool="other'),
    )
    result = system_of({"m.T": "fault.y"}, m=foreign, fault=blocks.Step(1, 1, 0.25)).run(2, 0.25)
    np.testing.assert_allclose(result["m.y"], lag_at(result.time), atol=1e-7)
    with pytest.raises(pycosim.RunError, match="T = 0 is below its min"):
        system_of({"m.T": "fault.y"}, m=foreign, fault=blocks.Step(1, 1, 0)).run(2, 1)


def test_a_scenario_connects_a_fault_to_a_tank(exporter):
    fault = {"block": "Step", "parameters": {"time": 100, "before": 4e-5, "after": 8e-5}}
    overrides = {"components.fault": fault, 'connections."plant.a2"': "fault.y"}
    result = pycosim.Scenario(TWO_TANK, "open_loop", overrides).run()
    sound = pycosim.Scenario(TWO_TANK, "open_loop", {"components.plant.parameters.a2": 4e-5}).run()
    np.testing.assert_array_equal(result["plant.h2"][result.time <= 100], sound["plant.h2"][result.time <= 100])
    assert result["plant.h2"][-1] < 0.6 * sound["plant.h2"][-1]


def test_a_parameter_is_a_disturbance_of_an_environment():
    from pycosim.gym import FMUEnv

    task = {"step": 0.25, "steps": 8, "actions": {"u": (0, 2)}, "observations": {"y": (0, 2)}, "setpoints": {"y": 1}}
    env = FMUEnv(fmu_of(LAG), disturbances={"T": [1] * 4 + [0.25]}, **task)
    for _ in range(2):
        env.reset()
        levels = [env.step([1.0])[0][0] for _ in range(8)]
        np.testing.assert_allclose(levels, lag_at(np.arange(1, 9) / 4), atol=1e-7)
    with refused("x_start cannot change during an episode, because"):
        FMUEnv(fmu_of(LAG), disturbances={"x_start": 1}, **task)
    with refused("T = 0 is below its min"):
        FMUEnv(fmu_of(LAG), disturbances={"T": [1, 0]}, **task)
