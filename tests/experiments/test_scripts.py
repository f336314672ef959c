"""Every experiment script runs, and prints the figures that the manual quotes for it."""

import os
import re
import shutil
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from helpers import EXPERIMENTS, ROOT, execute, exported_by, lacking

NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


class Text:
    """A page of the manual, or what a script has printed."""

    def __init__(self, text):
        self.text = re.sub(r"(?<=\d),(?=\d{3})", "", text.replace("−", "-"))

    def after(self, heading):
        return Text(self.text[self.text.index(heading) :])

    def row(self, label):
        """The numbers on the rest of the first line that has the label."""
        return NUMBER.findall(self.after(label).text.removeprefix(label).partition("\n")[0])

    def phrase(self, words):
        """The numbers that stand where `words` has a #."""
        pattern = r"\s+".join(map(re.escape, words.split())).replace(r"\#", f"({NUMBER.pattern})")
        return list(re.search(pattern, self.text).groups())


def page(name):
    return Text((ROOT / "docs" / name).read_text(encoding="utf-8"))


def run(script, *arguments):
    return Text(execute(sys.executable, EXPERIMENTS / script, *arguments))


def both(parts, label):
    return [number for part in parts for number in part.row(label)]


def agree(quoted, printed):
    """Whether each printed number rounds to the quoted one."""
    pairs = [(Decimal(first), Decimal(second)) for first, second in zip(quoted, printed, strict=True)]
    return bool(pairs) and all(abs(a - b) <= Decimal(5).scaleb(a.as_tuple().exponent - 1) for a, b in pairs)


def test_the_comparison_holds_the_last_quoted_digit():
    assert agree(Text("| `pi` | 2,393 | −0.20 |").row("`pi`"), ["2393", "-1.95e-01"])
    assert not agree(["0.8881"], ["0.88816"]) and not agree(["1.38e-3"], ["1.39e-03"]) and not agree([], [])


def test_each_script_of_make_experiments_is_run_here():
    scripts = set(re.findall(r"experiments/(\w+/\w+\.py)", (ROOT / "Makefile").read_text()))
    assert scripts >= {f"{folder.parent.name}/run.py" for folder in EXPERIMENTS.glob("*/scenario.toml")}
    own_text = Path(__file__).read_text(encoding="utf-8")
    assert [script for script in scripts if f'run("{script}"' not in own_text] == ["two_tank/run.py"]  # see below


def test_make_run():
    if not shutil.which("make"):
        lacking("make")
    shutil.copytree(EXPERIMENTS / "two_tank", "experiments/two_tank")
    installed = ("--old-file=.venv/installed", f"BIN={Path(sys.executable).parent}")
    printed = Text(execute("make", "-f", ROOT / "Makefile", *installed, "run", env=os.environ | {"MAKEFLAGS": ""}))
    manual = page("systems/two-tank.md")
    for column, regime in enumerate(("pid", "state", "high_gain")):
        figures = [printed.row(f"\n{name}")[column] for name in ("iae", "highest_h1", "final_h2")]
        assert agree(manual.row(f"| `{regime}`")[-3:], figures)
        assert Path("results/two_tank", regime, "plot.png").exists()
    assert agree(manual.phrase("an RMSE of # m"), printed.row("h1_estimate_rmse")[-1:])


@pytest.mark.slow
def test_two_tank_tuning():
    printed = run("two_tank/tune.py").after("Status: ok")
    rows = [printed.row(f"\n{name} ") for name in ("kp", "ti", "td", "iae", "effort", "phase_margin")]
    for label, figures in zip(("| The source's", "| Tuned"), zip(*rows), strict=True):
        assert agree(page("systems/two-tank.md").row(label), figures)


@pytest.mark.slow
def test_three_tank():
    printed, manual = run("three_tank/run.py"), page("systems/three-tank.md")
    for regime in ("pi", "mfac", "mfac_partial", "exact", "nmpc"):
        assert agree(manual.row(f"| `{regime}`")[-2:], printed.row(f"\n{regime} ")[-2:])
    for words in ("at most # mm from the exact solution", "the alarm comes # to # s after"):
        assert agree(manual.phrase(words), printed.phrase(words))
    assert agree(manual.phrase("passes `Hmax` at # s"), printed.phrase("at t = # s, above"))
    assert agree(manual.phrase("there are # false alarms"), printed.phrase("with no leak: #"))


@pytest.mark.slow
def test_quadruple_tank():
    printed, manual = run("quadruple_tank/run.py"), page("systems/quadruple-tank.md")
    settings = {"Minimum phase": "minimum_phase", "Non-minimum phase": "nonminimum_phase"}
    parts = [printed.after(f"{setting}, at") for setting in settings.values()]
    for quoted, label in (("levels (s) |", "constants (s):"), ("(1/s) |", "(1/s):"), ("λ11 |", "λ11:")):
        assert agree(manual.row(quoted), both(parts, label))
    for quoted, controller in (("| Settling with the paper's", "pi"), ("| Settling with an LQR", "lqr")):
        assert agree(manual.row(quoted), [printed.row(f"\n{controller}_{name}")[0] for name in settings.values()])
    for setting, part in zip(settings, parts):
        for pump in (1, 2):
            assert agree(manual.row(f"| {setting} | {pump} |"), part.row(f"through v{pump}"))


@pytest.mark.slow
def test_quadruple_tank_learning():
    printed, manual = run("quadruple_tank/learn.py"), page("systems/quadruple-tank.md")
    labels = {"PI": "PI", "Learned": "learned", "LQR": "LQR", "NMPC": "NMPC", "NMPC with preview": "NMPC, preview"}
    for quoted, label in labels.items():
        assert agree(manual.row(f"| {quoted} |"), printed.row(f"\n{label} "))


@pytest.mark.slow
def test_split_plant():
    printed, manual = run("split_plant/run.py"), page("explanation/co-simulation.md")
    for algorithm in ("jacobi", "gauss-seidel", "iterative"):
        for order in range(3):
            assert agree(manual.row(f"| `{algorithm}` | {order} |"), printed.row(f"{algorithm:14}{order:13}"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "options"), [("N = 4", ["--tanks", 4]), ("N = 40", ["--split"]), ("N = 40, `--noise`", ["--noise"])]
)
def test_tank_network(label, options):
    printed, manual = run("tank_network/run.py", *options), page("systems/tank-network.md")
    figures = [printed.row("decentralised:")[0], printed.row("\ncentralised:")[0]]
    assert agree(manual.row(f"| {label} |"), figures)
    if "--noise" in options:
        assert agree(manual.phrase("have an RMSE of # cm"), printed.phrase("estimate_rmse # cm"))
    if "--split" in options:
        assert float(*printed.phrase("at most # m from")) < 1e-12


@pytest.mark.slow
def test_cascaded_tanks():
    printed = run("cascaded_tanks/run.py")
    assert agree(page("systems/cascaded-tanks.md").phrase("parameters is # %"), printed.phrase("largest error is # %"))


@pytest.mark.slow
@exported_by("openmodelica")
def test_cascaded_tanks_with_the_published_measurements(measurements, exporter):
    printed = run("cascaded_tanks/run.py", "--data", measurements)
    manual = page("systems/cascaded-tanks.md")
    parts = [printed.after(name) for name in ("tank1.dat", "tank2.dat")]
    for quoted, label in {
        "| The published four parameters": "four parameters",
        "| With sensor offsets": "the rig:",
        "| The same, with the columns": "as the upper tank:",
    }.items():
        assert agree(manual.row(quoted), both(parts, label))
    for quoted, label in {
        "| High-gain observer": "high gain #",
        "| Extended Kalman": "extended Kalman #",
        "| Unscented Kalman": "unscented Kalman #",
        "| Moving-horizon": "moving horizon #",
    }.items():
        assert agree(manual.row(quoted), [part.phrase(label)[0] for part in parts])
    lower, upper = zip(*(part.phrase("column 2 #, column 3 #") for part in parts))
    assert agree(manual.phrase("is # and # for column 3, and # and # for column 2"), [*upper, *lower])
    last_estimation = re.findall(rf"estimation ({NUMBER.pattern}) V", printed.text)[-1]
    assert agree(manual.row("| This model"), [last_estimation, *printed.phrase("test RMSE # V")])
