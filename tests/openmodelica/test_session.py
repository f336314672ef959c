"""The real omc, by script and through OMPython."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import execute, lacking, linux_only, write

from pycosim.modelica.tokens import quoted
from pycosim.openmodelica.session import ask, converse

pytestmark = linux_only

DRIVER = """
import json, os, pathlib, sys
import pycosim
from pycosim.openmodelica.installation import require_installation
from pycosim.openmodelica.session import ask

route, folder, *commands = sys.argv[1:]
if route == "script":
    os.geteuid = lambda: 0
before = dict(os.environ), os.getcwd()
try:
    answers = [vars(answer) for answer in ask(require_installation(), commands, pathlib.Path(folder))]
except pycosim.InputError as error:
    answers = str(error)
assert ("OMPython" in sys.modules) == (route == "OMPython")
assert (dict(os.environ), os.getcwd()) == before
print(json.dumps(answers))
"""
FOLDER = "a \"b\" 'c' é $x"


@pytest.fixture(params=["script", "OMPython"])
def driver(request, real_omc, monkeypatch):
    for name in (FOLDER, "temporary"):
        Path(name).mkdir()
        Path(name).chmod(0o777)
    monkeypatch.setenv("TMPDIR", str(Path("temporary").absolute()))
    user = request.getfixturevalue("not_root") if request.param == "OMPython" else []
    return [*user, sys.executable, "-c", DRIVER, request.param, Path(FOLDER).absolute()]


def answers_to(driver, *commands):
    """Anything else that is printed would spoil the JSON."""
    return json.loads(execute(*driver, *commands))


def test_answers(driver):
    text = 'Füllstand 水 "a" \\ \\n \'b\'\n\ttrue\n"\nfalse\n'
    model = write(f"{FOLDER}/M.mo", 'model M Real x(unit="m") "Höhe"; equation x = 1; end M;')
    expected = {
        "cd()": str(Path(FOLDER).resolve()),
        quoted(text): text,
        '"false"': "false",
        f"loadFile({quoted(str(model))})": "true",
        "instantiateModel(M)": 'class M\n  Real x(unit = "m") "Höhe";\nequation\n  x = 1.0;\nend M;\n',
        "getClassNames()": "{M}",
        'system("echo false; echo noise >&2; echo once >> made.txt")': "0",
    }
    answers = answers_to(driver, *expected)
    assert answers == [{"value": value, "messages": "", "failed": False} for value in expected.values()]
    assert Path(FOLDER, "made.txt").read_text() == "once\n"
    assert list(Path("temporary").iterdir()) == []


@pytest.mark.parametrize(
    ("command", "value", "message"),
    [
        ("instantiateModel(M)", "", "Variable y not found in scope M"),
        ('loadString("model")', "false", "Error"),
        ("noSuchFunction(1)", "", "noSuchFunction not found"),
        ("1 +* 2", "", "near token: *"),
    ],
)
def test_nothing_is_done_after_a_failure(driver, command, value, message):
    first, last = answers_to(driver, 'loadString("model M Real x=y; end M;")', command, 'writeFile("after", "")')
    assert not first["failed"] and last["failed"] and last["value"] == value and message in last["messages"]
    assert not Path(FOLDER, "after").exists()


def test_a_warning_is_no_failure(driver):
    model = "model M Real x; equation der(x) = 1; end M;"
    answer = answers_to(driver, f"loadString({quoted(model)})", 'translateModelFMU(M, fmuType="me")')[1]
    assert not answer["failed"] and "Warning: The initial conditions" in answer["messages"]


def test_omc_finds_its_own_programs_first(driver, real_omc):
    assert answers_to(driver, 'getEnvironmentVar("PATH")')[0]["value"].startswith(f"{real_omc.home}/bin:")


def test_a_crash(driver):
    said = answers_to(driver, '"earlier"', 'system("echo; echo last words; kill -KILL $PPID")', "2")
    assert "ended with SIGKILL" in said and "during system" in said and "--backend embedded" in said
    assert "last words" in said and "earlier" not in said


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_an_interruption_leaves_nothing_running(driver, interrupt, number):
    interrupt([*driver, 'system("sleep 600; true")'], number)


def test_a_user_with_no_network_at_all_gets_a_script(real_omc):
    sandbox = ["unshare", "--net", "--user", "--map-user=65534"]
    if not shutil.which("unshare") or subprocess.run([*sandbox, "true"], capture_output=True).returncode:
        lacking("user namespaces")
    assert answers_to([*sandbox, sys.executable, "-c", DRIVER, "script by itself", "."], "1 + 1")[0]["value"] == "2"


WANTS_LIBRARIES = [
    f"""loadString({quoted('model M Other.N n; annotation(uses(Gone(version="1.0.0"))); end M;')}, uses=false)""",
    "instantiateModel(M)",
]


def test_omc_stays_off_the_network(driver, server):
    assert "Other.N not found" in answers_to(driver, *WANTS_LIBRARIES)[1]["messages"]
    assert server.requests == []


def test_unguarded_omc_would_be_seen_to_call_out(real_omc, server):
    converse(real_omc, WANTS_LIBRARIES, Path.cwd(), {})
    assert server.requests


def test_omc_takes_no_library_by_itself(real_omc, monkeypatch):
    folder = write("home/.openmodelica/libraries/Other/package.mo", "package Other model N end N; end Other;").parents[
        1
    ]
    for name in ("MODELICAPATH", "OPENMODELICALIBRARY"):
        monkeypatch.setenv(name, os.fspath(folder))
    assert ask(real_omc, WANTS_LIBRARIES, Path.cwd())[1].failed
