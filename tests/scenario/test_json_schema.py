"""The JSON Schemas are those of today's code, accept the files that pycosim reads, and find mistakes."""

import json
import re
import runpy
import tomllib
from pathlib import Path

import jsonschema
import pytest
from helpers import EXPERIMENTS, ROOT, cli, write

import pycosim

SCHEMAS = ROOT / "pycosim" / "schemas"
SCENARIO = """
simulation = { stop = 1, step = 0.5, algorithm = "jacobi" }
components.target = { block = "Constant", parameters = { value = 1 } }
components.pid = { block = "PID", parameters = { kp = 2, measurement = 0 } }
components.gain = { block = "Gain", parameters = { k = 2 } }
connections.pid.setpoint = "target.y"
connections.gain.u = { from = "pid.u", factor = 2 }
limits.pid.u = { max = 5, action = "warn" }
metrics.top = { kind = "max", signal = "gain.y" }
"""


def faults(kind, text):
    schema = json.loads((SCHEMAS / f"{kind}.schema.json").read_text(encoding="utf-8"))
    jsonschema.Draft7Validator.check_schema(schema)
    return [error.json_path for error in jsonschema.Draft7Validator(schema).iter_errors(tomllib.loads(text))]


def test_the_files_are_current():
    generated = runpy.run_path(str(ROOT / "scripts" / "write_schemas.py"))["texts"]()
    shipped = {path.name: path.read_text(encoding="utf-8") for path in SCHEMAS.glob("*.json")}
    assert shipped == generated, "Run `make schemas`."


def test_our_own_files_and_the_manuals_are_accepted():
    texts = [path.read_text(encoding="utf-8") for path in EXPERIMENTS.glob("*/*.toml")]
    for page in (ROOT / "docs").rglob("*.md"):
        texts += re.findall(r"^```toml title=\S+\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    for kind, table in (("scenario", "[simulation]"), ("fit", "[fit]")):
        files = [text for text in texts if table in text]
        assert len(files) >= 2
        assert [faults(kind, text) for text in files] == [[]] * len(files)


def test_names_without_quotes_and_a_value_for_an_input_are_accepted():
    assert faults("scenario", SCENARIO) == []
    assert pycosim.Scenario(write("scenario.toml", SCENARIO)).run().metrics == {"top": 8}


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("stop = 1, ", "", "$.simulation"),
        ("step = 0.5", 'step = "0.5"', "$.simulation.step"),
        ('"jacobi"', '"jakobi"', "$.simulation.algorithm"),
        ('"PID"', '"Pid"', "$.components.pid.block"),
        ("kp = 2", "kp = 2, Ti = 1", "$.components.pid.parameters"),
        ('block = "PID"', 'block = "PID", fmu = "a.fmu"', "$.components.pid"),
        ("factor", "faktor", "$.connections.gain"),
        ('"warn"', '"warm"', "$.limits.pid"),
        ('"max"', '"maximum"', "$.metrics.top.kind"),
    ],
)
def test_what_pycosim_refuses_is_marked(old, new, place):
    text = SCENARIO.replace(old, new)
    assert faults("scenario", text) == [place]
    with pytest.raises(pycosim.InputError):
        pycosim.Scenario(write("scenario.toml", text)).run()


def test_a_mistake_in_a_fit_file_is_marked():
    text = (EXPERIMENTS / "cascaded_tanks" / "uppsala.toml").read_text(encoding="utf-8")
    assert faults("fit", text.replace("period", "periode")) == ["$.data"]


def test_the_commands_hand_the_schemas_out():
    assert "fit" in json.loads(cli("schema", "fit"))["required"]
    assert 'Did you mean "scenario"' in cli("schema", "senario", status=2)
    cli("new", "demo")
    text = Path("demo/scenario.toml").read_text(encoding="utf-8")
    assert Path("demo", text.splitlines()[0].removeprefix("#:schema ")).read_text() == cli("schema", "scenario")
    assert faults("scenario", text) == []
