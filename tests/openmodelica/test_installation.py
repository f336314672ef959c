import os
from pathlib import Path

import pytest
from helpers import cli, linux_only, refused, write

from pycosim.openmodelica.installation import COMPLETE_MARK, find_installation, require_installation

pytestmark = linux_only


def test_the_order_of_places_and_versions_that_are_too_old(program, monkeypatch, caplog):
    program("data/openmodelica/bin/omc", "echo v1.26.3-cmake")
    assert find_installation() is None
    write(f"data/openmodelica/{COMPLETE_MARK}", "")
    assert find_installation().version == "1.26.3"
    program("bin/omc", "echo OpenModelica 1.100.0~dev-12-g3456")
    assert find_installation().version == "1.100.0"
    for name, printed, taken in (("new", "OpenModelica v1.27.1 (64-bit)", "1.27.1"), ("old", "v1.9.7", "1.100.0")):
        program(f"{name}/bin/omc", f"echo '{printed}'")
        monkeypatch.setenv("OPENMODELICAHOME", name)
        assert find_installation().version == taken
    assert caplog.messages == []


def test_none_or_only_an_old_one(program, caplog):
    with refused("not found.*pycosim setup openmodelica.*--backend embedded"):
        require_installation()
    program("bin/omc", "echo OpenModelica 1.25.4")
    assert find_installation() is None and find_installation() is None
    assert len(caplog.messages) == 1 and "1.25.4" in caplog.text
    with refused("1.25.4.*too old.*1.26.*pycosim setup openmodelica"):
        require_installation()


@pytest.mark.parametrize("status", [0, 127])
def test_an_omc_that_does_not_run(program, status):
    program("bin/omc", f"echo libfoo.so is missing >&2; exit {status}")
    with refused("bin/omc.*libfoo.so is missing.*--backend embedded"):
        find_installation()


def test_a_home_without_omc_is_named(program, monkeypatch, caplog, tmp_path):
    program("bin/omc", "echo v1.26.0")
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path / "nowhere"))
    assert find_installation().version == "1.26.0"
    assert "nowhere, which has no bin/omc" in caplog.text


def test_the_home_of_the_real_one(openmodelica, program, monkeypatch):
    assert (openmodelica.home / "include/omc").is_dir() and (openmodelica.home / "share/omc").is_dir()
    Path("link").symlink_to(openmodelica.home)
    monkeypatch.setenv("OPENMODELICAHOME", "link")
    assert find_installation() == openmodelica
    monkeypatch.delenv("OPENMODELICAHOME")
    program("bin/omc", f'exec "{openmodelica.omc}" "$@"')
    assert find_installation().home == openmodelica.home


def test_doctor(program, monkeypatch, tmp_path):
    system = tmp_path / "system"  # the system's programs, for their C compiler, but without any omc
    system.mkdir()
    found = {path.name: path for folder in os.defpath.split(os.pathsep) for path in Path(folder).iterdir()}
    for name in found.keys() - {"omc"}:
        (system / name).symlink_to(found[name])
    monkeypatch.setenv("PATH", os.pathsep.join([os.environ["PATH"], str(system)]))
    monkeypatch.delenv("PYCOSIM_BACKEND")
    said = cli("doctor")
    assert "pycosim setup openmodelica" in said and "pycosim setup library Modelica`" in said
    assert "The embedded exporter will be used" in said
    monkeypatch.setenv("PYCOSIM_BACKEND", "openmodelica")
    assert "The openmodelica exporter cannot work without: OpenModelica" in cli("doctor", status=1)
    program("bin/omc", "echo v1.26.3")
    write("home/.openmodelica/libraries/Modelica 4.1.0/package.mo", "package Modelica end Modelica;")
    monkeypatch.setenv("PYCOSIM_BACKEND", "auto")
    said = cli("doctor")
    assert "The openmodelica exporter will be used" in said and "needs ModelicaServices and Complex" in said
    program("bin/omc", "echo broken; exit 1")
    assert "broken" in cli("doctor", status=1)
    monkeypatch.setenv("PYCOSIM_BACKEND", "embedded")
    assert "The embedded exporter will be used" in cli("doctor")
    monkeypatch.setenv("PYCOSIM_BACKEND", "embeded")
    assert 'Did you mean "embedded"' in cli("doctor", status=2)
