"""What a newcomer is likely to get wrong ends in a warning or in an error that shows the way out."""

import numpy as np
import pandas as pd
import pytest
from helpers import SPRING, TWO_TANK, cli, dynamics_of, fmu_of, refused, system_of, write

import pycosim
from pycosim import blocks
from pycosim.gym import FMUEnv

PIPE = """model M parameter Real T = 2; parameter Real k = 1; input Real u(start = 1); output Real x(start = 1, fixed = true);
equation der(x) = k*delay(u, T) - x; end M;"""


@pytest.mark.parametrize(("step_time", "moves_at_once"), [(0, True), (0.5, False)])
def test_a_step_at_the_start_passes_a_delay_with_a_warning(exporter, step_time, moves_at_once):
    source = blocks.Step(time=step_time, before=1, after=3)
    result = system_of({"m.u": "source.y"}, m=fmu_of(PIPE), source=source).run(1.5, 0.5)
    assert (result["m.x"][-1] > 1.001) == moves_at_once
    assert ["m.u does not begin at its start value, 1," in text for text in result.info["warnings"]] == [
        True
    ] * moves_at_once


@pytest.mark.parametrize(("steps_at_rest", "value", "n_warnings"), [(0, 3, 1), (0, 1, 0), (1, 3, 0)])
def test_so_does_a_value_that_is_set_at_the_start(steps_at_rest, value, n_warnings):
    with system_of(m=fmu_of(PIPE)).start(step=0.5) as simulation:
        simulation.advance_to(0.5 * steps_at_rest)
        simulation.set("m.u", value)
        simulation.advance_to(1.5)
        assert (simulation["m.x"] > 1.001) == bool(n_warnings)
        assert len(simulation.result().info["warnings"]) == n_warnings


def test_a_negative_delay(exporter):
    with pytest.raises(pycosim.PycosimError, match="delay is -6, but cannot be negative"):
        system_of(m=pycosim.FMU(fmu_of(PIPE), parameters={"T": -6})).run(1, 0.5)


def test_a_subclass_that_forgets_its_base_constructor():
    class Control(blocks.ModelBased):
        outputs = ("u",)

        def __init__(self):
            pass

        def control(self, t, x, r):
            return 0

    with pytest.raises(pycosim.PycosimError, match=r"Call super\(\).__init__"):
        system_of(c=Control()).run(1, 1)


def test_fits_and_environments_warn_of_that_too(caplog):
    source = write("M.mo", PIPE.replace("u(", "valve(").replace("(u,", "(valve,"))
    time = np.arange(20.0)
    tables = {
        "model": {"model": "M", "source": str(source)},
        "data": {"inputs": {"valve": "u"}, "outputs": {"x": "x"}},
        "fit": {"k": {"guess": 2}},
    }
    fit = pycosim.identify(tables, data=pd.DataFrame({"time": time, "u": 3.0, "x": 3 - 2 * np.exp(-time)}))
    assert fit.values["k"] == pytest.approx(1, abs=1e-4) and "no dead time" in fit.warnings[0]
    assert caplog.text.count("plant.valve does not begin") <= 2  # and not once for each run
    task = {"actions": {"valve": (0, 3)}, "observations": {"x": (0, 9)}, "setpoints": {"x": 2}}
    FMUEnv("M", source=source, step=1, steps=5, **task).close()
    assert "an episode's first action" in caplog.text


@pytest.mark.parametrize(
    ("values", "metric", "warning"),
    [
        ([0, 1.5, 1], {"kind": "overshoot"}, None),
        ([0, 1.5, 1], {"kind": "settling_time"}, None),
        ([0.99, 0.5, 1], {"kind": "overshoot"}, "means little"),
        ([1, 0.5, 1], {"kind": "overshoot"}, "means little"),
        ([1, 0.5, 0.9999], {"kind": "settling_time"}, "Give it a band"),
        ([0.99, 0.5, 1], {"kind": "settling_time"}, "Give it a band"),
        ([0.99, 0.5, 1], {"kind": "settling_time", "band": 0.1}, None),
        ([0, 1.5, 1], {"kind": "settling_time", "stop": 2}, "may not have settled"),
    ],
)
def test_metrics_that_mean_little(values, metric, warning):
    file = write("s.toml", f"""simulation = {{ stop = 10, step = 1 }}
        components.s = {{ block = "Steps", parameters = {{ times = [0, 1, 2], values = {values} }} }}""")  # fmt: skip
    result = pycosim.Scenario(file, overrides={"metrics.m": {"signal": "s.y", "reference": 1, **metric}}).run()
    assert [warning in text for text in result.info["warnings"]] == [True] * bool(warning)


@pytest.mark.parametrize(("every", "peak", "endings"), [(1, 5, []), (3, 1, ["peak, early"])])
def test_metrics_that_miss_rows(every, peak, endings):
    file = write("s.toml", f"""simulation = {{ stop = 10, step = 1, record_every = {every} }}
        components.s = {{ block = "Steps", parameters = {{ times = [0, 1, 2], values = [0, 5, 1] }} }}
        metrics.peak = {{ kind = "max", signal = "s.y" }}
        metrics.last = {{ kind = "final_value", signal = "s.y" }}
        metrics.end = {{ kind = "final_value", signal = "s.y", stop = 10 }}
        metrics.early = {{ kind = "final_value", signal = "s.y", stop = 2 }}""")  # fmt: skip
    result = pycosim.Scenario(file).run()
    assert result.metrics["peak"] == peak
    assert [text.partition("kept: ")[2].partition(".")[0] for text in result.info["warnings"]] == endings


def test_a_metric_between_two_rows(caplog):
    file = write("s.toml", """simulation = { stop = 10, step = 1 }
        components.s = { block = "Ramp", parameters = { slope = 2 } }
        metrics.m = { kind = "max", signal = "s.y", start = 4.2, stop = 4.8 }""")  # fmt: skip
    assert pycosim.Scenario(file).run().metrics == {"m": None}
    assert "no row lies between its start and its stop" in caplog.text


def test_a_regime_gives_a_connection_a_factor():
    halved = pycosim.Scenario(TWO_TANK, overrides={'connections."plant.u"': {"factor": 0.5}}).run()
    assert np.array_equal(halved["plant.u"], halved["pid.u"] / 2) and halved["plant.u"].max() == 2.5


def test_settings_of_a_single_model():
    write("M.mo", SPRING)
    cli("run", "M.mo", "--set", "algorithm=iterative", "--set", 'record=["model.x"]', "--out", "out", "--no-report")
    result = pycosim.Result.load("out")
    assert (result.names, result.info["simulation"]["algorithm"]) == (["model.x"], "iterative")
    assert "is Modelica source" in cli("inspect", "M.mo", status=2)


def test_messages_show_the_way_out():
    with refused('It is an output. A scenario has "input" = "output"'):
        pycosim.Scenario(TWO_TANK, overrides={'connections."pid.u"': "plant.h1"}).run()
    with refused('an input that it feeds, such as "plant.u"'):
        pycosim.Scenario(TWO_TANK).margins("pid.u")
    with refused("Make the step 5, or"):
        system_of(s=blocks.Constant(1)).run(20000, 7)
    with refused('"f" is an input of M, not a parameter'):
        noises = {"measurement_std": 1, "process_std": 1, "start_std": 1}
        blocks.ExtendedKalmanFilter(dynamics_of(SPRING), ["x"], **noises, inputs=[], parameters=["f"])


def test_the_advised_step_is_said_to_need_fixed_periods():
    printed = cli("run", TWO_TANK, "--set", "simulation.stop=5", "--check-step", "--no-report")
    assert "only while each block keeps its sample time" in printed
