import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import EXPERIMENTS, TWO_TANK, cli, execute, linux_only, write

import pycosim


def test_a_new_project_runs_from_an_awkward_path_and_is_never_overwritten():
    cli("new", "mein Behälter")
    assert "exporter: embedded" in cli("run", "mein Behälter/scenario.toml", "--out", "é out")
    record = json.loads(Path("é out/run.json").read_text(encoding="utf-8"))
    assert (record["format_version"], record["status"], record["exporter"]) == (1, "ok", "embedded")
    assert record["metrics"]["iae"] > 0 and len(record["fmus"]["plant"]["sha256"]) == 64
    assert {path.name for path in Path("é out").iterdir()} == {"result.csv", "run.json", "plot.png", "report.html"}
    write("mein Behälter/Plant.mo", "mine")
    assert "nothing was written" in cli("new", "mein Behälter", status=2)
    assert Path("mein Behälter/Plant.mo").read_text() == "mine"
    assert 'Did you mean "two_tank"' in cli("new", "x", "--from", "twotank", status=2)


def test_exit_statuses_and_earlier_results():
    run = ("run", TWO_TANK, "--out", "out", "--no-report")
    cli(*run)
    before = Path("out/result.csv").read_bytes()
    assert "--set simulation.step: step is 0" in cli(*run, "--set", "simulation.step=0", status=2)
    assert "KEY=VALUE" in cli(*run, "--set", "step", status=2)
    assert "plant.h1 is 0.1" in cli(*run, "--set", "components.plant.parameters.H=0.1", status=1)
    assert Path("out/result.csv").read_bytes() == before
    assert pycosim.Result.load("out-failed").info["status"] == "limit"
    assert "is a file, not a folder" in cli("run", TWO_TANK, "--out", "out/run.json", status=2)


@linux_only
def test_a_long_run_shows_progress_and_ctrl_c_keeps_the_rows():
    settings = ["--set", "simulation.stop=1e8", "--set", "simulation.record_every=10000"]
    command = [sys.executable, "-m", "pycosim", "run", TWO_TANK, *settings, "--out", "out"]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    assert process.stderr.readline().strip().endswith("%")
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and "Interrupted at t = " in said and "Traceback" not in said
    result = pycosim.Result.load("out")
    assert result.info["status"] == "interrupted" and len(result.time) > 1


def test_check_step():
    scenario = EXPERIMENTS / "split_plant" / "scenario.toml"
    assert "step for 0.0001" in cli("run", scenario, "--check-step", "--out", "out", "--no-report")
    result = pycosim.Result.load("out")
    step = 100 / round(100 / result.step_for(1e-4)["tank1.h"])
    checked = pycosim.Scenario(scenario, overrides={"simulation.step": step}).run(check_step=True)
    assert checked.coupling_error["tank1.h"] == pytest.approx(1e-4, rel=0.1)
    # A sampled controller keeps its period, so one FMU under it has no coupling error.
    assert pycosim.Scenario(TWO_TANK).run(check_step=True).coupling_error["plant.h1"] < 1e-7


def test_inspect_and_doctor(two_tank):
    shown = cli("inspect", two_tank)
    assert all(word in shown for word in ("h1_start", "m3/(V.s)", "saves its state", "C sources", "Level of tank 2"))
    assert "valve.q" not in shown and "valve.q" in cli("inspect", two_tank, "--all")
    assert "C compiler" in cli("doctor")


def test_help_imports_nothing_heavy():
    code = "import sys, pycosim.cli.main; print(sorted({'numpy', 'casadi', 'pandas', 'pydantic', 'fmpy'} & set(sys.modules)))"
    assert execute(sys.executable, "-c", code).strip() == "[]"
