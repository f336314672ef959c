"""`pycosim run` on an FMU or a Modelica file."""

import numpy as np
import pytest
from helpers import TWO_TANK, cli, fmu_of, refused, write

import pycosim

LAG = """model M
  parameter Real T = 1; input Real u(start=0); output Real x(start=0, fixed=true);
equation T*der(x) = u - x; annotation(experiment(StartTime=0, StopTime=4, Interval=0.5)); end M;"""


def run(*arguments):
    said = cli("run", *arguments, "--no-report", "--out", "out")
    return pycosim.Result.load("out"), said


@pytest.mark.parametrize("as_fmu", [False, True])
def test_a_model_runs_with_its_default_experiment(exporter, as_fmu):
    path = fmu_of(LAG) if as_fmu else write("sub/Lag.mo", LAG)
    result, _ = run(path, "--set", "u=2", "--set", "T=0.5")
    assert result.time.tolist() == np.arange(0, 4.1, 0.5).tolist()
    np.testing.assert_allclose(result["model.x"], 2 * (1 - np.exp(-2 * result.time)), atol=1e-7)


def test_every_spelling_of_a_setting_is_taken():
    path = write("M.mo", LAG)
    for overrides in (
        {"u": 1, "stop": 2, "step": 1},
        {"model.u": 1, "simulation.stop": 2, "simulation.step": 1},
        {"components.model.parameters.u": 1, "simulation": {"stop": 2, "step": 1}},
    ):
        assert pycosim.Scenario(path, overrides=overrides).run()["model.x"][2] == pytest.approx(1 - np.exp(-2))
    with refused('--set TT: "TT" is not a parameter of M.*Did you mean "T"'):
        pycosim.Scenario(path, overrides={"TT": 1})
    with refused("--set stop: .*after the start"):
        pycosim.Scenario(path, overrides={"stop": -1})


def test_a_model_with_no_outputs_and_no_experiment_shows_its_variables():
    path = write("M.mo", "model M Real x(start=1, fixed=true); Real y = 2*x; equation der(x) = -x; end M;")
    result = pycosim.Scenario(path).run()
    assert (sorted(result.names), len(result.time), result.info["warnings"]) == (["model.x", "model.y"], 501, [])
    assert result["model.y"][-1] == pytest.approx(2 / np.e)


@pytest.mark.slow
def test_a_table_drives_the_inputs_and_parameters_of_its_names():
    write("in.csv", "time,u,T,note\n0,0,1,0\n0.7,1,1,0\n2,1,0.5,0\n")
    result, said = run(write("M.mo", LAG), "--input", "in.csv")
    assert result["model.x"][-1] == pytest.approx(1 - np.exp(-1.3 - 4), abs=1e-7)
    assert "note is no input" in said and "between the steps" not in said
    assert "between the steps" in run("M.mo", "--input", "in.csv", "--set", "step=0.5")[1]
    write("other.csv", "time,uu\n0,1\n1,1\n")
    assert 'Did you mean "u"' in cli("run", "M.mo", "--input", "other.csv", status=2)
    assert "missing.csv" in cli("run", "M.mo", "--input", "missing.csv", status=2)
    assert "go only with" in cli("run", TWO_TANK, "--input", "in.csv", status=2)


def test_one_of_several_models_is_named():
    write("Two.mo", f"package Two {LAG} model N extends M(u(start=1)); end N; end Two;")
    assert "pycosim run Two.mo --model Two.N" in cli("run", "Two.mo", status=2)
    assert run("Two.mo", "--model", "Two.M")[0].info["fmus"]["model"]["model"] == "Two.M"
    assert "chooses among" in cli("run", fmu_of(LAG), "--model", "M", status=2)


@pytest.mark.parametrize(("words", "factor"), [(["--realtime"], 1), (["--realtime", "4"], 4), (["--realtime=4"], 4)])
def test_realtime_may_stand_alone(words, factor):
    result, said = run(fmu_of(LAG), *words, "--set", "stop=0.5")
    assert result.info["realtime"]["factor"] == factor
    assert "paced by the clock" in said
