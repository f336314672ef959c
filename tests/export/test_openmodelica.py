import json
import os
import shutil
import sys
from pathlib import Path

import fmpy.validation
import pytest
from helpers import TWO_TANK, cli, fmu_of, linux_only, refused, write

import pycosim
from pycosim.modelica.sources import library_models

pytestmark = linux_only


@pytest.fixture(params=["session", "script"])
def sent(request, monkeypatch, tmp_path, two_tank):
    """Puts the stand-in on the PATH, for a user or for root. Gives the commands that it has got."""
    script = Path(__file__).with_name("stand_in_omc.py")
    write("om/bin/omc", f'#!/bin/sh\nexec "{sys.executable}" "{script}" "$@"\n').chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'om/bin'}{os.pathsep}{os.environ['PATH']}")
    for name, value in {
        "STAND_IN_FMU": two_tank,
        "STAND_IN_LOG": write("log", ""),
        "PYCOSIM_CACHE": tmp_path / "cache",
    }.items():
        monkeypatch.setenv(name, str(value))
    for name in ("PYCOSIM_BACKEND", "OPENMODELICAHOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "geteuid", lambda: 0 if request.param == "script" else 1000)

    def commands():
        entries = [json.loads(line) for line in Path("log").read_text().splitlines()]
        assert all(("--interactive=zmq" in arguments) == (request.param == "session") for arguments, _ in entries)
        return [command for _, command in entries if not command.startswith("get")]

    return commands


def test_it_is_chosen_when_found_and_asked_for_cvode_and_both_interfaces(sent, two_tank):
    path = pycosim.build("Tanks.Systems.TwoTank")
    assert path.read_bytes() == two_tank.read_bytes()
    first = sent()
    assert [command.partition("(")[0] for command in first] == [
        "cd",
        "loadFile",
        "setCommandLineOptions",
        "buildModelFMU",
    ]
    assert first[2] == 'setCommandLineOptions("--fmiFlags=s:cvode")'
    assert first[3].startswith('buildModelFMU(Tanks.Systems.TwoTank, version="2.0", fmuType="me_cs"')
    assert pycosim.build("Tanks.Systems.TwoTank") == path != pycosim.build("Tanks.Systems.TwoTank", backend="embedded")
    assert sent() == first


def test_own_source_and_parameters_stay_text(sent):
    source = write('a "quoted" földer/M.mo', 'model M parameter String s="a"; Tanks.Components.Reservoir r; end M;')
    pycosim.build("M", source=source, parameters={"s": '"); system("x'})
    _, library, own, wrapper, *_ = sent()
    assert library.endswith('Tanks/package.mo")') and own.endswith(r'a \"quoted\" földer/M.mo")')
    assert wrapper.startswith(r'loadString("model PycosimExport extends M(s=\"\\\"); system(\\\"x\");')


@pytest.mark.parametrize(
    ("failure", "said"), [("Variable y not found in scope M.", "Variable y not found"), ("silent", "")]
)
def test_a_failure_gives_omcs_message_and_the_way_out(sent, monkeypatch, failure, said):
    monkeypatch.setenv("STAND_IN_FAILURE", failure)
    with refused(f"could not export M.*{said}.*--backend embedded"):
        fmu_of("model M Real x=1; end M;")
    assert not list(Path("cache").rglob("*.fmu"))


def test_the_command_names_the_exporter(monkeypatch):
    write("bin/omc", "#!/bin/sh\necho 'libomc.so is missing'; exit 127\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("PYCOSIM_BACKEND")
    output = cli("build", "Tanks.Parts.Pump", status=2)
    assert "libomc.so is missing" in output and "--backend embedded" in output
    assert "Exporter: embedded" in cli("build", "Tanks.Parts.Pump", "--backend", "embedded")


real_omc = pytest.mark.skipif(not shutil.which("omc"), reason="OpenModelica is not on the PATH")


@real_omc
@pytest.mark.openmodelica
@pytest.mark.parametrize("model", library_models())
def test_real_omc_exports_the_library_with_the_same_names(model):
    theirs, ours = (
        fmpy.read_model_description(pycosim.build(model, backend=name)) for name in ("openmodelica", "embedded")
    )
    assert theirs.coSimulation and theirs.modelExchange
    public = {
        (x.name, x.causality)
        for x in ours.modelVariables
        if x.causality in ("input", "output", "parameter") and "." not in x.name
    }
    assert public <= {(x.name, x.causality) for x in theirs.modelVariables}


@real_omc
@pytest.mark.openmodelica
@pytest.mark.parametrize(("regime", "iae"), [("pid", 0.8881), ("state", 0.4919)])
def test_real_omc_runs_the_two_tank_experiment(regime, iae):
    result = pycosim.Scenario(TWO_TANK, regime, {"components.plant.backend": "openmodelica"}).run()
    assert result.info["fmus"]["plant"]["exporter"] == "openmodelica"
    assert result.metrics["iae"] == pytest.approx(iae, abs=1e-3)
