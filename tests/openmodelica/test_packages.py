"""`pycosim setup library`, with the real package manager, and an index and archives on loopback."""

import io
import json
import zipfile
from pathlib import Path

import pytest
from helpers import cli, dynamics_of, linux_only, write

from pycosim.modelica.sources import Sources
from pycosim.openmodelica.session import ask

pytestmark = linux_only

FOLDER = Path("home/.openmodelica/libraries")
MODEL = "model M Real x(start=0, fixed=true); equation der(x) = Pumps.k; end M;"


@pytest.fixture
def index(server, real_omc):
    libraries = {}
    for name, version, value, uses in (
        ("Valves", "1.0.0", "1", {}),
        ("Valves", "2.0.0", "2", {}),
        ("Pumps", "1.0.0", "10*Valves.k", {"Valves": "1.0.0"}),
    ):
        used = "".join(f', uses({other}(version="{number}"))' for other, number in uses.items())
        text = f'package {name} constant Real k={value}; annotation(version="{version}"{used}); end {name};'
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            archive.writestr(f"{name}-{version}/README", "")
            archive.writestr(f"{name}-{version}/{name}/package.mo", text)
        server.files[f"/{name}-{version}.zip"] = content.getvalue()
        entry = {"path": name, "version": version, "sha": name + version, "support": "fullSupport"}
        if uses:  # omc cannot read an empty table
            entry["uses"] = uses
        entry["zipfile"] = f"{server.url}/{name}-{version}.zip"
        libraries.setdefault(name, {"versions": {}})["versions"][version] = entry
    server.files["/index.json"] = json.dumps({"libs": libraries, "mirrors": []}).encode()
    return ("--index", f"{server.url}/index.json")


def installed():
    return sorted(path.name for path in FOLDER.glob("*") if path.is_dir())


def test_a_library_comes_with_those_it_uses_and_serves_both_front_ends(index, server, real_omc):
    assert "Valves 2.0.0 is now installed" in cli("setup", "library", "Valves", *index)
    assert "Pumps 1.0.0 is now installed" in cli("setup", "library", "Pumps", *index)
    assert installed() == ["Pumps 1.0.0", "Valves 1.0.0", "Valves 2.0.0"]
    assert set(server.requests) == set(server.files)
    server.requests.clear()
    assert "Pumps 1.0.0 is already there" in cli("setup", "library", "Pumps", *index)
    assert float(dynamics_of(MODEL).evaluate([0], [])[0][0]) == 10
    commands = [*Sources("M", Path("M.mo"), {}).load_commands(), "instantiateModel(M)"]
    assert "der(x) = 10.0" in ask(real_omc, commands, Path.cwd())[-1].value
    assert server.requests == []


def test_a_version_from_the_stored_index(index, server):
    write(FOLDER / "index.json", server.files["/index.json"].decode())
    cli("setup", "library", "Valves", "1.0.0")
    cli("setup", "library", "Pumps")
    assert installed() == ["Pumps 1.0.0", "Valves 1.0.0"]
    assert server.requests == ["/Valves-1.0.0.zip", "/Pumps-1.0.0.zip"]
    assert "Valves 2.0.0 is now installed" in cli("setup", "library", "Valves", "2.0.0")


def test_bad_input(index, server):
    for arguments, words in (
        (("Valvs", *index), 'Did you mean "Valves"'),
        (("Valves", "3.0.0", *index), "Its versions are 1.0.0 and 2.0.0"),
        (("Valves", '1"); writeFile("made", "', *index), "Its versions are"),
        (("Valves); exit(0", *index), "is not the name of a Modelica library"),
        (("Valves", "--index", f"{server.url}/none.json"), "cannot be read (Not Found)"),
        (("Valves", "--index", "none.json"), "cannot be read (No such file"),
        (("Valves", "--index", f"{server.url}/Pumps-1.0.0.zip"), "not a package index"),
    ):
        assert words in cli("setup", "library", *arguments, status=2)
    assert installed() == []


@pytest.mark.parametrize("content", [None, b"not a zip file"], ids=["missing", "damaged"])
def test_a_failed_download_installs_nothing_and_can_be_repeated(index, server, content):
    whole, server.files["/Valves-1.0.0.zip"] = server.files["/Valves-1.0.0.zip"], content
    assert "could not install Pumps" in cli("setup", "library", "Pumps", *index, status=2)
    assert installed() == []
    server.files["/Valves-1.0.0.zip"] = whole
    cli("setup", "library", "Pumps", *index)
    assert installed() == ["Pumps 1.0.0", "Valves 1.0.0"]


def test_without_openmodelica(program):
    assert "Run `pycosim setup openmodelica` first" in cli("setup", "library", "Modelica", status=2)
