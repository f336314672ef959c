import signal
import sys
from pathlib import Path

import pytest
from helpers import linux_only

from pycosim.support import processes

pytestmark = linux_only


def test_a_program_gets_its_folder_and_environment(tmp_path):
    (tmp_path / "sub").mkdir()
    script = 'echo "$A $1 ${PWD##*/}"; printf "\\377\\n" >&2; exit 3'
    done = processes.run_program(["/bin/sh", "-c", script, "sh", "$A;"], tmp_path / "sub", {"A": "é"})
    assert (done.returncode, done.stdout) == (3, "é $A; sub\n\ufffd\n")


def test_programs_run_side_by_side_but_no_more_than_there_are_cores(monkeypatch):
    monkeypatch.setattr(processes, "core_count", lambda: 2)
    # Each waits for its partner, and counts those that have started and not ended.
    script = (
        "echo + >> log; touch $0; for i in $(seq 3000); do [ -e $1 ] && break; sleep 0.01; done; echo - >> log; ls $1"
    )
    results = processes.run_programs([["sh", "-c", script, str(n), str(n ^ 1)] for n in range(6)], Path.cwd())
    assert [done.stdout for done in results] == [f"{n ^ 1}\n" for n in range(6)]
    log = Path("log").read_text().split()
    assert max(log[:end].count("+") - log[:end].count("-") for end in range(len(log))) == 2


def test_no_program_is_started_after_a_failure(monkeypatch):
    monkeypatch.setattr(processes, "core_count", lambda: 1)
    results = processes.run_programs([["true"], ["false"], ["touch", "after"]], Path.cwd())
    assert [done.returncode for done in results] == [0, 1] and not Path("after").exists()


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("call", ["run_program(command, None)", "run_programs([command] * 3, None)"])
def test_an_interruption_ends_even_children_that_ignore_it(interrupt, call, name):
    command = ["sh", "-c", "trap '' INT TERM; sleep 600 & wait"]
    code = f"from pycosim.support.processes import *; command = {command}; {call}"
    interrupt([sys.executable, "-c", code], getattr(signal, name))
