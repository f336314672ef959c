"""The search is tried on a block whose outputs are formulas with known optima."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from helpers import TWO_TANK, cli, linux_only, refused, write

import pycosim

X, Y, SHIFT, N = (f"components.f.parameters.{name}" for name in ("x", "y", "shift", "n"))
SQUARE = {X: (-2, 2), Y: (-2, 2)}


@pytest.fixture
def scenario():
    write(
        "formulas.py",
        """
import math, os, pycosim

class Formulas(pycosim.Block):
    outputs = ("bowl", "total", "ripples", "count", "still")

    def __init__(self, x=0.0, y=0.0, shift=0.0, n=1, fails_above=math.inf, crashes=False):
        self.x, self.y, self.shift, self.n = x, y, shift, len(range(n))
        self.fails_above, self.crashes = fails_above, crashes

    def output(self, t):
        x, y = self.x, self.y
        if x > self.fails_above:
            os._exit(3) if self.crashes else 1 / 0
        ripples = (x - 1.1) ** 2 + (y + 0.6) ** 2 + 2 - math.cos(6 * (x - 1.1)) - math.cos(6 * (y + 0.6))
        return (x - 1 - self.shift) ** 2 + (y - 0.5) ** 2, x + y, ripples, (self.n - 7.3) ** 2 + (x - 0.25) ** 2, 1.0
""",
    )
    metrics = "".join(
        f'metrics.{name} = {{ kind = "final_value", signal = "f.{name}" }}\n'
        for name in ("bowl", "total", "ripples", "count", "still")
    )
    return write(
        "s.toml",
        'simulation = { stop = 1, step = 1 }\ncomponents.f = { block = "formulas.py:Formulas", parameters = { x = -1, y = -1 } }\n'
        + metrics,
    )


def test_it_finds_the_optimum_on_a_requirement_and_its_regime_repeats_it(scenario):
    options = ["--vary", f"{X}=-2:2", "--vary", f"{Y}=-2:2", "--require", "total <= 0.5"]
    output = cli("tune", scenario, "--minimize", "bowl", *options, "--out", "t")
    stored = json.loads(Path("t/tune.json").read_text())
    assert stored["best"] == pytest.approx({X: 0.5, Y: 0}, abs=1e-3)
    assert stored["metrics"]["total"] <= 0.5
    assert (stored["status"], stored["warnings"], stored["before"]["metrics"]["bowl"]) == ("ok", [], 6.25)
    assert stored["runs"] <= 280
    regime = Path("t/regime.toml").read_text()
    assert regime in output
    assert (
        pycosim.Scenario(write("pasted.toml", scenario.read_text() + regime), "tuned").run().metrics
        == stored["metrics"]
    )
    assert Path("t/tune.png").exists()


def test_it_passes_local_minima(scenario):
    tuning = pycosim.tune(scenario, "t", minimize="ripples", vary=SQUARE)
    assert tuning.best == pytest.approx({X: 1.1, Y: -0.6}, abs=1e-3)


@pytest.mark.parametrize(("over", "best"), [("worst", 1.3), ("mean", 1.2)])
def test_the_worst_and_the_mean_case(scenario, over, best):
    tuning = pycosim.tune(
        scenario, "t", minimize="bowl", vary={X: "-2:2"}, corners={SHIFT: "0,0,0.6"}, over=over, budget=60
    )
    assert tuning.best[X] == pytest.approx(best, abs=2e-3)


def test_a_requirement_holds_in_every_random_case(scenario):
    tuning = pycosim.tune(
        scenario, "t", minimize="bowl", vary={X: (-2, 2)}, random={Y: "uniform(0,1)"}, require="total<=1", budget=60
    )
    drawn = [case[Y] for case in tuning.info["cases"]]
    assert len(drawn) == 8
    assert tuning.best[X] == pytest.approx(1 - max(drawn), abs=1e-3)
    assert tuning.metrics["total"] == tuning.info["metric_ranges"]["total"][1] <= 1


@pytest.mark.slow
def test_the_outcome_depends_on_the_seed_alone_and_survives_a_kill(scenario):
    def trials(out, **options):
        pycosim.tune(scenario, out, minimize="ripples", vary=SQUARE, budget=40, **options)
        return Path(out, "trials.csv").read_bytes()

    first = trials("a", jobs=1)
    assert trials("b", jobs=2) == first != trials("c", seed=1)

    journal = Path("b/runs.jsonl")
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[:17]) + lines[17][:20])
    assert trials("b") == first
    assert journal.read_bytes().splitlines(keepends=True)[:17] == lines[:17]
    assert len(journal.read_bytes().splitlines()) == len(lines)


@pytest.mark.slow
def test_a_folder_of_another_scenario_and_a_users_file_are_kept(scenario):
    options = {"minimize": "bowl", "vary": {X: (-2, 2)}, "budget": 10}
    pycosim.tune(scenario, "t", **options)
    write("formulas.py", Path("formulas.py").read_text().replace("x - 1 -", "x + 1 -"))
    with refused("different tuning.*--force"):
        pycosim.tune(scenario, "t", **options)
    assert pycosim.tune(scenario, "t", force=True, **options).best == {X: -1}
    write("t/regime.toml", "# my notes")
    with refused("regime.toml.*--force"):
        pycosim.tune(scenario, "t", **options)


@pytest.mark.slow
@pytest.mark.parametrize("crashes", [False, True])
def test_failed_runs_count_as_bad(scenario, crashes):
    overrides = {"components.f.parameters.fails_above": 1.5, "components.f.parameters.crashes": crashes}
    tuning = pycosim.tune(scenario, "t", minimize="bowl", vary={X: (-2, 2)}, overrides=overrides, budget=40)
    assert (tuning.status, tuning.best[X]) == ("ok", pytest.approx(1, abs=1e-3))
    assert ("crashed" if crashes else "ZeroDivisionError") in tuning.warnings[0]
    assert tomllib.loads(tuning.regime)["regimes"]["tuned"] == overrides | tuning.best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "status", "words", "best"),
    [
        (["--vary", f"{X}=-2:0.5"], "ok", "lies on its upper bound, 0.5", {X: 0.5}),
        (["--vary", f"{X}=1.5:200"], "ok", "lies on its lower bound, 1.5", {X: 1.5}),
        (["--vary", f"{X}=4:5"], "ok", "own values are better", {X: 4}),
        (["--vary", f"{X}=-2:2", "--require", "total>=3"], "unmet", "No candidate meets.*total >= 3", {X: 2}),
        (["--vary", f"{X}=2:3", "--set", "components.f.parameters.fails_above=0"], "failed", "None of the", {}),
        (["--vary", f"{X}=-2:2", "--minimize", "still"], "ok", "same for all", {X: -1}),
    ],
)
def test_it_says_what_is_amiss(scenario, options, status, words, best):
    output = cli(
        "tune", scenario, "--minimize", "bowl", "--budget", 30, "--out", "t", *options, status=int(status != "ok")
    )
    stored = json.loads(Path("t/tune.json").read_text())
    assert (stored["status"], stored["best"]) == (status, best)
    assert re.search(words, output)


def test_a_key_that_takes_whole_numbers(scenario):
    tuning = pycosim.tune(scenario, "t", minimize="count", vary={N: "1:20", X: "-2:2"}, budget=120)
    assert tuning.best == {N: 7, X: pytest.approx(0.25, abs=0.01)}


@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"minimize": "bowel"}, '--minimize.*"bowl"'),
        ({"require": ["totl<=1"]}, '--require.*"total"'),
        ({"require": ["total=1"]}, "METRIC<=X"),
        ({"require": ["total<=nan"]}, "METRIC<=X"),
        ({"vary": {X: "1:2:5"}}, "lo:hi"),
        ({"vary": {X: "1:inf"}}, "lo:hi"),
        ({"vary": {X: (2, 1)}}, "must be below"),
        ({"vary": {}}, "Say what to tune"),
        ({"vary": {X + "x": "1:2"}}, "--vary.*xx"),
        ({"corners": {SHIFT + "t": "1,2"}}, "--corners.*shiftt"),
        ({"random": {SHIFT + "t": "uniform(1,2)"}}, "--random.*shiftt"),
        ({"overrides": {X: 1}}, "given twice"),
        ({"samples": 3}, "only with --random"),
        ({"over": "best"}, "worst"),
        ({"budget": 2}, "at least 10"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(scenario, changes, pattern):
    with refused(pattern):
        pycosim.tune(scenario, "t", **{"minimize": "bowl", "vary": SQUARE} | changes)
    assert not Path("t/runs.jsonl").exists()


@pytest.mark.slow
@linux_only
def test_a_cluster_gives_the_same_trials(scenario):
    import distributed

    options = {"minimize": "bowl", "vary": SQUARE, "budget": 30}
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        remote = pycosim.tune(scenario, "remote", scheduler=cluster.scheduler_address, **options)
    assert remote.trials.equals(pycosim.tune(scenario, "local", **options).trials)


@pytest.mark.slow
def test_a_phase_margin_bounds_the_gain_of_the_two_tanks():
    kp = "components.pid.parameters.kp"
    margin = {"metrics.pm": {"kind": "phase_margin", "signal": "plant.u"}}
    tuning = pycosim.tune(
        TWO_TANK, "t", minimize="iae", vary={kp: (50, 2000)}, require=["pm>=45"], overrides=margin, budget=30
    )
    assert 45 <= pycosim.Scenario(TWO_TANK, overrides=tuning.best).margins("plant.u").phase < 45.1
    assert Path("t/report.html").read_text().count("Bode and Nyquist") == 2
