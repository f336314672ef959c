import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import TWO_TANK, cli, linux_only, refused, write

import pycosim
from pycosim.sweep import sweep

KP, CODE = "components.pid.parameters.kp", "components.b.parameters.code"
BLOCK = """import os, time, pycosim
class Moody(pycosim.Block):
    inputs, outputs = ("u",), ("y",)
    def __init__(self, code, pause=0.0):
        self.code, self.pause = code, pause
    def output(self, t, u):
        time.sleep(60 if self.code == -1 else self.pause)
        return os.abort() if self.code == -2 else u / self.code
"""
SCENARIO = """simulation = { stop = 2, step = 1 }
components.t = { block = "Table", parameters = { file = "data/u.csv" } }
components.p = { model = "Tanks.Parts.Tank" }
components.b = { block = "moody.py:Moody", parameters = { code = 1 } }
connections = { "p.q_in" = "t.q", "b.u" = "p.h" }
metrics.last = { kind = "final_value", signal = "b.y" }
"""


@pytest.fixture
def scenario():
    write("project/moody.py", BLOCK)
    write("project/data/u.csv", "time,q\n0,1e-4\n1,3e-4\n")
    return write("project/s.toml", SCENARIO)


def wait_for_cases(folder, count):
    deadline, journal = time.monotonic() + 120, Path(folder, "cases.jsonl")
    while not journal.exists() or journal.read_text().count("\n") < count:
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_grid_gives_what_single_runs_give():
    cli("sweep", TWO_TANK, "--out", "out", "--vary", f"{KP}=100,900", "--vary", "simulation.stop=10:30:3", "--keep")
    summary = pd.read_csv("out/summary.csv")
    assert list(summary) == ["case", KP, "simulation.stop", "status", "iae", "highest_h1", "final_h2"]
    single = pycosim.Scenario(TWO_TANK, overrides={KP: 900, "simulation.stop": 20}).run()
    assert summary.iloc[4].tolist() == [4, 900, 20, "ok", *single.metrics.values()]
    assert pycosim.Result.load("out/cases/4").frame.equals(single.frame) and Path("out/plot.png").exists()


def test_samples_are_a_latin_hypercube_and_do_not_depend_on_the_jobs(scenario):
    laws = {CODE: "uniform(1, 3)", "components.p.parameters.h_start": "normal(1, 0.1)"}
    summary, _ = (sweep(scenario, f"out{jobs}", random=laws, samples=20, jobs=jobs) for jobs in (1, 2))
    assert sorted(((summary[CODE] - 1) * 10).astype(int)) == list(range(20))
    assert summary.iloc[:, 2].std() == pytest.approx(0.1, rel=0.2)
    assert Path("out1/summary.csv").read_bytes() == Path("out2/summary.csv").read_bytes()


@linux_only
def test_a_case_that_fails_crashes_or_hangs_is_one_row(scenario):
    summary = sweep(scenario, "out", vary={CODE: [1, 0, -2, -1, 2]}, timeout=3, jobs=1)
    assert [status.split(":")[0] for status in summary["status"]] == ["ok", "failed", "crashed", "timeout", "ok"]
    assert summary["last"][0] == 2 * summary["last"][4] > 0 and "ZeroDivisionError" in summary["status"][1]


def test_the_folder_keeps_the_warnings_and_a_second_call_shows_them(scenario, caplog):
    peak = {"metrics.peak": {"kind": "max", "signal": "b.y"}}
    for _ in range(2):
        caplog.clear()
        sweep(scenario, "out", vary={"simulation.record_every": [1, 2]}, overrides=peak, jobs=1)
        assert caplog.text.count("With record_every") == caplog.text.count("Case 1: With record_every = 2") == 1
    assert ["record_every" in line for line in Path("out/cases.jsonl").read_text().splitlines()] == [False, True]


def test_bad_sweeps_are_refused_before_they_start(scenario):
    for options, cause in [
        ({"vary": {"components.b.parameters.cod": "1,2"}}, 'Did you mean "code"'),
        ({"vary": {CODE: "1:2"}}, "lo:hi:n"),
        ({"random": {CODE: "gauss(1,2)"}, "samples": 3}, "uniform"),
        ({"random": {CODE: "uniform(1,2)"}}, "--samples"),
    ]:
        with refused(cause):
            sweep(scenario, "out", **options)
    assert not Path("out").exists()


@pytest.mark.slow
@linux_only
def test_a_killed_sweep_goes_on_and_another_is_refused(scenario):
    arguments = ["sweep", scenario, "--vary", f"{CODE}=1:40:40", "--set", "components.b.parameters.pause=0.02", "--out"]
    process = subprocess.Popen([sys.executable, "-m", "pycosim", *arguments, "out"])
    wait_for_cases("out", 5)
    workers = psutil.Process(process.pid).children()
    process.kill()
    process.wait()
    done = Path("out/cases.jsonl").read_text()
    assert done.count("\n") < 40 and workers
    write("out/cases.jsonl", done + '[39, "o')
    cli(*arguments, "out")
    cli(*arguments, "whole")
    assert (
        Path("out/cases.jsonl").read_text().startswith(done) and Path("out/cases.jsonl").read_text().count("\n") == 40
    )
    assert Path("out/summary.csv").read_bytes() == Path("whole/summary.csv").read_bytes()
    assert all(not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE for worker in workers)
    write("project/data/u.csv", "time,q\n0,2e-4\n")
    assert "holds a different sweep" in cli(*arguments, "out", status=2)


@pytest.mark.slow
@linux_only
def test_a_cluster_whose_workers_have_no_files_and_no_compiler_and_one_dies(scenario, tmp_path):
    import distributed

    arguments = ["sweep", scenario, "--vary", f"{CODE}=0:59:60", "--set", "components.b.parameters.pause=0.02", "--out"]
    cli(*arguments, "local")
    options = {
        "n_workers": 0,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "processes": True,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(**options) as cluster:
        bare = {**os.environ, "CC": "none", "PYCOSIM_CACHE": str(tmp_path / "empty")}
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        client = subprocess.Popen(
            [sys.executable, "-m", "pycosim", *arguments, "remote", "--scheduler", cluster.scheduler_address]
        )
        workers = []
        try:
            deadline = time.monotonic() + 120
            while not cluster.scheduler.tasks:  # then the client has read all that it sends
                assert time.monotonic() < deadline
                time.sleep(0.05)
            Path("project").rename("gone")
            workers = [
                subprocess.Popen([*command, "--nthreads", "1", "--no-nanny", "--no-dashboard"], env=bare)
                for _ in range(2)
            ]
            cluster.wait_for_workers(2, timeout=120)
            wait_for_cases("remote", 10)
            workers[0].kill()
            assert client.wait(120) == 0
        finally:
            for process in (client, *workers):
                process.kill()
                process.wait()
    assert Path("remote/summary.csv").read_bytes() == Path("local/summary.csv").read_bytes()
    assert np.isfinite(pd.read_csv("remote/summary.csv")["last"][1:]).all()
