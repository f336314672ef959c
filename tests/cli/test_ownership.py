"""pycosim replaces only what it wrote, one writer at a time, and all or nothing."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import EXPERIMENTS, TWO_TANK, cli, linux_only, refused, system_of, write

import pycosim
from pycosim import blocks
from pycosim.support.locks import locked_folder

SCENARIO = """simulation = { stop = 2, step = 1 }
components.c = { block = "Constant", parameters = { value = 1 } }
metrics.last = { kind = "final_value", signal = "c.y" }
regimes = { a = {}, b = {} }
"""
FIT = """model.model = "Tanks.Parts.Tank"
data = { file = "d.csv", inputs = { q_in = "q" }, outputs = { h = "h" } }
fit.A.guess = 0.02
"""
VALUE = "components.c.parameters.value"
SHORT = ("--set", "simulation.stop=1", "--set", "metrics.iae=false")
COMMANDS = {
    "out/result.csv": ("run", "s.toml", "--out", "out", "--no-report"),
    "out/run.json": ("run", "s.toml", "--out", "out", "--no-report"),
    "out/plot.png": ("run", "s.toml", "--out", "out"),
    "out/report.html": ("run", "s.toml", "--out", "out", "--all-regimes"),
    "out/b/result.csv": ("run", "s.toml", "--out", "out", "--all-regimes", "--no-report"),
    "out/a.gif": ("run", TWO_TANK, *SHORT, "--out", "out", "--no-report", "--animate", "out/a.gif"),
    "out/keep.toml": ("report", "done", "--out", "out/keep.toml"),
    "out/parameters.toml": ("identify", "fit.toml", "--out", "out"),
    "out/summary.csv": ("sweep", "s.toml", "--vary", f"{VALUE}=1,2", "--jobs", 1, "--out", "out"),
    "out/x.ssp": ("pack", EXPERIMENTS / "split_plant" / "scenario.toml", "--out", "out/x.ssp"),
    "out/Pump.fmu": ("build", "Tanks.Parts.Pump", "--out", "out"),
}


def constant(value):
    return system_of(c=blocks.Constant(value)).run(2, 1)


def contents(folder):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def project():
    write("s.toml", SCENARIO)
    write("fit.toml", FIT)
    write("d.csv", "time,q,h\n0,1e-4,0\n1,1e-4,0.01\n2,1e-4,0.02\n3,1e-4,0.03\n")
    constant(1).save("done", report=False)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_users_file_stops_the_command_until_it_is_forced(name):
    write(name, "mine")
    write("out/notes.txt", "notes")
    before = contents("out")
    message = cli(*COMMANDS[name], status=2)
    assert name in message.replace(os.sep, "/") and "--force" in message
    assert contents("out") == before
    cli(*COMMANDS[name], "--force")
    assert Path(name).read_bytes() != b"mine" and Path("out/notes.txt").read_text() == "notes"
    cli(*COMMANDS[name])  # now it is ours


@pytest.mark.parametrize("name", ["result.csv", "run.json", "plot.png", "report.html"])
def test_a_file_that_was_changed_is_the_users(name):
    result = constant(1)
    with (result.save("out") / name).open("ab") as file:
        file.write(b"\n")
    with refused(name):
        result.save("out")


def test_only_our_own_outdated_pictures_are_removed():
    constant(1).save("out")
    write("out/plot.png", "mine")
    constant(2).save("out", report=False)
    assert sorted(os.listdir("out")) == ["plot.png", "result.csv", "run.json"]


@pytest.mark.parametrize("name", ["out/result.csv", "out/parameters.toml", "out/summary.csv"])
def test_a_folder_has_one_writer(name):
    with locked_folder(Path("out"), wait=False):
        assert "another pycosim is writing there" in cli(*COMMANDS[name], status=2)


def test_a_failed_check_keeps_the_earlier_run():
    write(
        "b.py",
        "import pycosim\nclass B(pycosim.Block):\n    outputs = ('y',)\n    runs = 0\n"
        "    def reset(self, period, rng): self.runs += 1\n    def output(self, t): return 1 / (2 - self.runs)",
    )
    write("s.toml", "simulation = { stop = 2, step = 1 }\ncomponents.b.block = 'b.py:B'")
    before = contents("done")
    assert "The check at the step 0.5 failed" in cli("run", "s.toml", "--check-step", "--out", "done", status=1)
    assert contents("done") == before
    assert pycosim.Result.load("done-failed").info["status"] == "failed"


KILLED = """import os, sys, pycosim, pycosim.results.folder, pycosim.blocks as blocks
system = pycosim.System()
system.add("c", blocks.Constant(2))
result = system.run(5, 1)
for moment in map(int, sys.stdin):
    if not os.fork():
        calls = iter(range(moment))
        sys.addaudithook(lambda event, _: event[:3] in ("os.", "ope", "shu") and event != "os.kill"
                         and next(calls, None) is None and os.kill(os.getpid(), 9))
        result.save("out", report=False)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@linux_only
def test_a_kill_before_any_call_to_the_file_system_leaves_a_whole_result():
    constant(1).save("old")
    seen = []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLED], **pipes) as saver:
        for moment in range(1000):
            shutil.rmtree("out", ignore_errors=True)
            shutil.copytree("old", "out")
            print(moment, file=saver.stdin, flush=True)
            code = int(saver.stdout.readline())
            seen.append(pycosim.Result.load("out")["c.y"].tolist())
            assert Path("out/plot.png").exists() == (seen[-1] == [1] * 3)
            constant(3).save("out", report=False)
            assert sorted(os.listdir("out")) == ["result.csv", "run.json"]
            if code != -signal.SIGKILL:
                break
    old = seen.count([1] * 3)
    assert code == 0 and old > 5 and len(seen) - old > 5 and seen[old:] == [[2] * 6] * (len(seen) - old)


def unsealed(record):
    """As 5c1d703 wrote it."""
    kept = {k: x for k, x in json.loads(Path(record).read_text()).items() if k not in ("seal", "files")}
    write(record, json.dumps(kept))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "record"), [("out/result.csv", "run"), ("out/parameters.toml", "fit")])
def test_a_folder_with_no_seal_is_known_by_its_form(name, record):
    cli(*COMMANDS[name])
    unsealed(f"out/{record}.json")
    cli(*COMMANDS[name])
    unsealed(f"out/{record}.json")
    write(name, "a = 1\n")
    assert "--force" in cli(*COMMANDS[name], status=2)


def test_what_the_released_version_wrote_opens_and_goes_on():
    shutil.copytree(Path(__file__).with_name("released"), "r")
    assert len(pycosim.Result.load("r/result").time) == 41
    cli("report", "result", cwd="r")
    cli("identify", "fit.toml", "--out", "fit", cwd="r")
    cli("run", "demo/scenario.toml", "--out", "result", cwd="r")
    cli("sweep", "demo/scenario.toml", "--vary", "components.control.parameters.kp=10:50:5", "--out", "sweep", cwd="r")
    assert pd.read_csv("r/sweep/summary.csv")["iae"][3:].tolist() == pytest.approx([1.303585, 1.060177], abs=1e-5)
    assert Path("r/sweep/cases.jsonl").read_text().count("\n") == 5


def test_one_of_our_files_is_not_replaced_by_one_of_another_kind():
    assert "--force" in cli("report", "done", "--out", "done/run.json", status=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cases.jsonl", "cases/1/result.csv"])
def test_a_sweep_keeps_the_users_changes(name):
    write("out/notes.txt", "notes")
    command = (*COMMANDS["out/summary.csv"], "--keep")
    cli(*command)
    write("out/cases.jsonl", Path("out/cases.jsonl").read_text().splitlines(keepends=True)[0])
    write(f"out/{name}", "my note\n" + Path("out", name).read_text())
    assert "--force" in cli(*command, status=2) and Path("out", name).read_text().startswith("my note")
