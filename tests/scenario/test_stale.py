"""No result rests on an older file than the one on disk, or on another scenario's module."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import pytest
from helpers import TWO_TANK, cli, fmu_of, refused, system_of, write

import pycosim
from pycosim import blocks
from pycosim.sweep import sweep
from pycosim.sweep.cases import Cases
from pycosim.sweep.job import prepare

SCENARIO = """simulation = { stop = 2, step = 1 }
components.p = { model = "M", source = "M.mo" }
components.t = { block = "Table", parameters = { file = "u.csv" } }
components.b.block = "block.py:B"
components.g = { block = "Gain", parameters = { k = 1 } }
connections = { "p.u" = "t.u", "b.u" = "p.y", "g.u" = "b.y" }
metrics.last = { kind = "final_value", signal = "g.y" }
"""
BLOCK = """import pycosim
from gains import K
class B(pycosim.Block):
    inputs, outputs, extra = ("u",), ("y",), 1
    def output(self, t, u):
        from helpers_of_b import late
        return K * late.K * self.extra * u
"""
EDITS = {
    "M.mo": "model M parameter Real k=1; input Real u; output Real y=7*k*Lib.c*u; end M;",
    "Lib/package.mo": "package Lib constant Real c=7; end Lib;",
    "u.csv": "time,u\n0,7\n9,7\n",
    "gains.py": "K = 7\n",
    "helpers_of_b/late.py": "K = 7\n",
    "block.py": BLOCK.replace("return", "return 7 *"),
}
VARY = {"components.p.parameters.k": [1, 2]}


def project(folder="a", **changes):
    for name, text in EDITS.items():
        write(f"{folder}/{name}", changes.get(Path(name).stem, text.replace("7", "1")))
    return write(f"{folder}/s.toml", SCENARIO)


def last(scenario):
    return scenario.run().metrics["last"]


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_reaches_the_next_scenario_and_the_next_run(name):
    first = pycosim.Scenario(project())
    assert last(first) == 1
    write(f"a/{name}", EDITS[name])
    assert last(pycosim.Scenario("a/s.toml")) == 7
    assert last(first) == 7


def test_what_was_set_from_python_outlives_an_edit():
    scenario = pycosim.Scenario(project())
    plant, own, gain = (scenario.system[name] for name in "pbg")
    plant.set_parameters({"k": 2})
    own.extra = 3
    assert last(scenario) == 6
    gain.k = 5
    write("a/M.mo", EDITS["M.mo"])
    assert last(scenario) == 7 * 2 * 3 * 5
    gain.k = own.extra = 1
    write("a/gains.py", "K = 10")
    assert last(scenario) == 7 * 2 * 10


def test_a_broken_edit_is_refused_until_it_is_mended():
    scenario = pycosim.Scenario(project())
    write("a/gains.py", "K = ")
    for _ in range(2):
        with refused("gains.py:1: SyntaxError"):
            scenario.run()
    write("a/gains.py", "K = 4")
    assert last(scenario) == 4


def test_each_scenario_has_its_own_modules():
    first, second = pycosim.Scenario(project("a")), pycosim.Scenario(project("b", gains="K = 2", late="K = 5"))
    assert [last(first), last(second), last(first)] == [1, 10, 1]
    third = project("c")
    Path("c/gains.py").unlink()
    with refused("No module named 'gains'"):
        pycosim.Scenario(third)


def test_the_callers_module_is_shared_only_if_it_is_the_same_file(monkeypatch):
    other, own = project("b", gains="K = 2"), project("a")
    monkeypatch.syspath_prepend("a")
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.delitem(sys.modules, "gains", raising=False)
    gains = importlib.import_module("gains")
    gains.K = 3
    assert [last(pycosim.Scenario(own)), last(pycosim.Scenario(other))] == [3, 2]
    assert sys.modules.pop("gains") is gains


def test_a_system_follows_its_fmu_and_its_table():
    model = "model M parameter Real k=1; input Real u; output Real y=%d*k*u; end M;"
    shutil.copy(fmu_of(model % 1), "m.fmu")
    system = system_of({"m.u": "t.u"}, m=pycosim.FMU("m.fmu", {"k": 5}), t=blocks.Table(write("u.csv", "t,u\n0,1\n")))
    assert system.run(1, 1)["m.y"][0] == 5
    shutil.copy(fmu_of(model % 2), "m.fmu")
    write("u.csv", "t,u\n0,3\n")
    assert system.run(1, 1)["m.y"][0] == 30


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Lib/package.mo", "helpers_of_b/late.py", "u.csv"])
def test_a_sweep_does_not_go_on_after_an_edit(name):
    sweep(project(), "out", vary=VARY, jobs=1)
    write(f"a/{name}", EDITS[name])
    with refused("holds a different sweep.*--force"):
        sweep("a/s.toml", "out", vary=VARY, jobs=1)
    assert sweep("a/s.toml", "out", vary=VARY, jobs=1, force=True)["last"].tolist() == [7, 14]


def test_a_sweep_from_before_libraries_were_noted_is_tried_on_one_case():
    sweep(project(), "out", vary=VARY, jobs=1)
    record = json.loads(Path("out/sweep.json").read_text())
    record["scenario"] = prepare(Path("a/s.toml"), None, {}, Cases(VARY, {}, None, 0), False).fingerprint(
        with_files=True
    )
    write("out/sweep.json", json.dumps({k: x for k, x in record.items() if k not in ("seal", "files", "sources")}))
    write("a/Lib/package.mo", EDITS["Lib/package.mo"])
    with refused("case 0 had last = 1.0, and now gives 7.0"):
        sweep("a/s.toml", "out", vary=VARY, jobs=1)


def test_a_longer_timeout_runs_the_slow_cases_again():
    slow = BLOCK.replace("        return", "        __import__('time').sleep(0.7 * (u == 2))\n        return")
    arguments = (project(block=slow), "out")
    assert sweep(*arguments, vary=VARY, timeout=1)["status"][1].startswith("timeout")
    assert sweep(*arguments, vary=VARY, timeout=100)["last"].tolist() == [1, 2]


def test_a_case_that_ends_early_is_not_ok():
    project(
        M='model M parameter Real k=1; input Real u; output Real y=u; equation when time > 3 - k*1.2 + 1 then terminate("full"); end when; end M;'
    )
    output = cli("sweep", "a/s.toml", "--vary", "components.p.parameters.k=1,2", "--out", "out")
    assert "2 cases, 1 ok, 1 ended early" in output and "ended: p ended the run at t = 1.6 s: M.mo:1: full" in output


def test_a_short_key_is_answered_with_the_full_one():
    output = cli("sweep", project(), "--vary", "g.k=1,2", "--out", "out", status=2)
    assert "--vary g.k" in output and "components.g.parameters.k" in output


def test_blocks_of_two_folders_have_their_own_neighbours():
    for folder, gain in (("a", 1), ("b", 2)):
        write(f"{folder}/gains.py", f"K = {gain}")
        write(
            f"{folder}/c.py",
            "import pycosim, gains\nclass C(pycosim.Block):\n outputs = ('y',)\n def output(self, t):\n  return gains.K",
        )
    write("s.toml", "simulation = { stop = 1, step = 1 }\ncomponents = { a.block = 'a/c.py:C', b.block = 'b/c.py:C' }")
    assert pycosim.Scenario("s.toml").run().frame.iloc[0].tolist() == [1, 2]
    write("b/c.py", Path("b/c.py").read_text().replace("  return", "  import gains\n  return"))
    with refused("imports gains inside a function"):
        pycosim.Scenario("s.toml")


def test_the_scenarios_system_follows_edits_from_any_working_folder(monkeypatch):
    project("other/a", gains="K = 100")
    project()
    scenario = pycosim.Scenario("a/s.toml")
    write("a/gains.py", "K = 2")
    monkeypatch.chdir("other")
    assert scenario.system.run(1, 1)["g.y"][0] == 2


def test_a_limit_follows_the_parameter_that_bounds_it():
    scenario = pycosim.Scenario(TWO_TANK)
    scenario.system["plant"].set_parameters({"H": 0.1})
    with pytest.raises(pycosim.RunError, match="above its max of 0.1"):
        scenario.run()


def test_a_sweep_stops_at_an_edit_and_keeps_only_the_cases_before():
    with pytest.raises(pycosim.RunError, match="u.csv: changed during the sweep"):
        sweep(project(), "out", vary=VARY, jobs=1, progress=lambda _: write("a/u.csv", EDITS["u.csv"]))
    project()
    assert sweep("a/s.toml", "out", vary=VARY, jobs=1)["last"].tolist() == [1, 2]


def test_a_check_fails_if_a_finer_run_ends_early():
    path = fmu_of(
        'model M input Real u; output Real y=time; equation when u > 0 then terminate("seen"); end when; end M;'
    )
    clock = fmu_of("model M output Real y=if abs(time - 0.5) < 0.1 then 1 else 0; end M;")
    with pytest.raises(pycosim.RunError, match="The check at the step 0.5 failed: m ended the run"):
        system_of({"m.u": "c.y"}, m=path, c=clock).run(2, 1, check_step=True)
