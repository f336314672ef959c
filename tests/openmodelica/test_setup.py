"""`pycosim setup openmodelica`, with a script in place of the conda client, and the Makefile's use of it."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, cli, execute, lacking, linux_only, write

from pycosim.openmodelica.installation import find_installation

pytestmark = linux_only

SETUP = ("setup", "openmodelica")
COMMAND = [sys.executable, "-m", "pycosim", *SETUP]
INSTALLS = """echo "$@" >> ../calls; [ ! -e "$4" ] || exit 9
mkdir -p "$4/bin"; printf '#!/bin/sh\\necho v1.26.3\\n' > "$4/bin/omc"; chmod +x "$4/bin/omc"
"""


@pytest.mark.parametrize("client", ["bin/micromamba", "bin/mamba", "bin/conda", "elsewhere/conda"])
def test_it_is_installed_once_and_then_found(program, monkeypatch, tmp_path, client):
    program(client, INSTALLS)
    monkeypatch.setenv("CONDA_EXE", str(tmp_path / "elsewhere/conda"))
    assert "OpenModelica 1.26.3 is now installed" in cli(*SETUP)
    assert "OpenModelica 1.26.3 is already there" in cli(*SETUP)
    folder = tmp_path / "data/openmodelica"
    assert find_installation().omc == folder / "bin/omc"
    called = f"create --yes --prefix {folder} --override-channels --channel conda-forge omcompiler>=1.26,<1.28\n"
    assert Path("calls").read_text() == called


def test_no_client(program):
    said = cli(*SETUP, status=2)
    assert "micromamba, mamba and conda" in said and "openmodelica.org" in said


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo '└─ omcompiler =* * does not exist (perhaps a typo or a missing channel).'; exit 1", "has no build"),
        ("echo 'PackagesNotFoundError: The following packages are not available'; exit 1", "has no build"),
        ("echo 'Download error (6)'; echo 'omcompiler does not exist'; exit 1", "It said:\nDownload error"),
        (INSTALLS + "echo No space left on device; exit 1", "No space left on device"),
        (INSTALLS.replace("1.26.3", "1.24.0"), "1.24.0, which is too old"),
        (INSTALLS.replace("echo v1.26.3", "echo no GLIBC; exit 1"), "no GLIBC"),
        ("true", "It has no omc"),
    ],
)
def test_a_failure_is_explained_and_leaves_no_installation(program, script, words):
    program("bin/micromamba", script)
    said = cli(*SETUP, status=2)
    assert words in said and "openmodelica.org" in said
    assert not Path("data/openmodelica").exists()


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupted_install_is_not_used_and_is_repaired(program, interrupt, monkeypatch, tmp_path, name):
    program("bin/micromamba", INSTALLS + "sleep 600")
    assert "Traceback" not in interrupt(COMMAND, getattr(signal, name))
    assert Path("data/openmodelica/bin/omc").exists() and find_installation() is None
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{tmp_path}/data/openmodelica/bin")
    assert find_installation() is None
    program("bin/micromamba", INSTALLS)
    assert "now installed" in cli(*SETUP)
    assert find_installation().version == "1.26.3"


def test_only_our_own_broken_installation_is_replaced(program):
    program("bin/micromamba", INSTALLS)
    cli(*SETUP)
    program("data/openmodelica/bin/omc", "exit 1")
    assert "now installed" in cli(*SETUP)
    program("bin/omc", "exit 1")
    assert "take it out of OPENMODELICAHOME and the PATH" in cli(*SETUP, status=2)


def test_the_users_files_are_left_alone(program, monkeypatch):
    program("bin/micromamba", INSTALLS)
    mine = write("data/openmodelica/notes.txt", "mine")
    assert "pycosim did not make this" in cli(*SETUP, status=2)
    monkeypatch.setenv("PYCOSIM_DATA", str(mine))
    assert "Set PYCOSIM_DATA" in cli(*SETUP, status=2)
    assert mine.read_text() == "mine"


def test_progress_and_two_at_once(program):
    program(
        "bin/micromamba",
        INSTALLS + "echo Linking gcc; for i in $(seq 1200); do [ -e ../go ] && break; sleep 0.05; done",
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(COMMAND, **pipes) as first:
        assert any("Linking gcc" in line for line in first.stdout)
        with subprocess.Popen(COMMAND, **pipes) as second:
            waiting = second.stdout.readline()
            write("go", "")
            assert "Waiting for another" in waiting and "already there" in second.stdout.read()
        assert "now installed" in first.stdout.read()
    assert len(Path("calls").read_text().splitlines()) == 1


@pytest.fixture
def make(tmp_path):
    """Runs our Makefile in a project that looks installed."""
    if not shutil.which("make", path=os.defpath):
        lacking("make")
    for name in ("pyproject.toml", "constraints.txt", ".venv/pyvenv.cfg", ".venv/installed", ".venv/installed-dev"):
        write(name, "")

    def run(*words, status, **variables):
        environment = {"PATH": os.pathsep.join([str(tmp_path / "bin"), os.defpath]), **variables}
        return execute("make", "-sf", ROOT / "Makefile", *words, status=status, env=environment)

    return run


@pytest.mark.parametrize(
    ("words", "setup_status", "status", "sets_up", "backend"),
    [
        ("fmus", 0, 0, True, "auto"),
        ("fmus", 2, 0, True, "embedded"),
        ("fmus BACKEND=embedded", 0, 0, False, "embedded"),
        ("fmus BACKEND=openmodelica", 2, 2, True, None),
        ("fmus BACKEND=other", 0, 2, False, None),
        ("experiments", 0, 0, True, "auto"),
        ("experiments", 2, 0, True, "embedded"),
        ("run", 0, 0, False, "auto"),
        ("run BACKEND=embedded", 0, 0, False, "embedded"),
        ("test", 2, 0, True, "unset"),
        ("test CI=true", 2, 2, True, None),
        ("test CI=true", 0, 0, True, "unset"),
    ],
)
def test_make(make, program, words, setup_status, status, sets_up, backend):
    for name in ("pycosim", "python"):
        script = f'[ "$1" != setup ] || {{ touch set-up; exit {setup_status}; }}; echo "ran ${{PYCOSIM_BACKEND-unset}}"'
        program(f".venv/bin/{name}", script)
    said = make(*words.split(), status=status)
    assert Path("set-up").exists() == sets_up
    assert {line[4:] for line in said.splitlines() if line.startswith("ran ")} == {backend} - {None}
    assert ("could not be set up" in said) == bool(setup_status and not status)


@pytest.mark.parametrize(
    ("ci", "can_install", "status", "selections"),
    [
        ("true", True, 0, ["not slow", "slow", "openmodelica"]),
        ("true", False, 2, ["not slow"]),
        ("", False, 0, ["not slow", "slow"]),
    ],
)
def test_make_test_all(make, program, tmp_path, ci, can_install, status, selections):
    program(".venv/bin/pycosim", "true")
    program(".venv/bin/python", '[ "$2" != pytest ] || echo "$6,$PYCOSIM_TEST_CACHE,$OPENMODELICAHOME" >> runs')
    program("bin/micromamba", 'install -D "$0" "$PYCOSIM_TEST_TOOLS/bin/OMSimulator"' if can_install else "false")
    stale = write(".venv/test-cache/stale", "")
    make("test", "test-all", status=status, CI=ci, XDG_CACHE_HOME=str(tmp_path))
    homes = {"openmodelica": tmp_path / "pycosim-test-tools"}
    assert Path("runs").read_text().splitlines() == [f"{x},{stale.parent},{homes.get(x, '')}" for x in selections]
    assert not stale.exists()
