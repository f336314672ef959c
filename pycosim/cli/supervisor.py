"""Runs the command in a child process, so that someone is left to speak if an FMU crashes it."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from typing import Any

from pycosim.support.folders import remove_scratch_of
from pycosim.support.processes import cause_of_death, end_with_parent

_IS_CHILD = "PYCOSIM_SUPERVISED"
_ADVICE = (
    "Set isolate = true on the FMUs in the scenario. Each then runs in a process of its own, and a crash or a "
    "hang names the component and the time, and keeps the rows so far."
)
_PATIENCE = 2.0  # seconds in which a second Ctrl-C counts as an echo of the first


def supervise() -> None:
    """Returns in the child, and exits in the parent."""
    if os.environ.pop(_IS_CHILD, None):
        return
    if sys.platform == "linux":  # elsewhere a forked child is not safe, or not possible
        child = os.fork()
        if not child:
            end_with_parent()
            _interrupt_once()
            return
        _relay_signals(child)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    else:
        process = subprocess.Popen([sys.executable, "-m", "pycosim", *sys.argv[1:]], env={**os.environ, _IS_CHILD: "1"})
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the terminal sends it to the child too
        child, code = process.pid, process.wait()
    remove_scratch_of(child)
    if not 0 <= code < 256:
        print(f"The run crashed with {cause_of_death(code)}, most likely inside an FMU.\n{_ADVICE}", file=sys.stderr)
        code = 1
    os._exit(code)


def _interrupt_once() -> None:
    """Ctrl-C arrives twice, from the terminal and from the parent, and must not stop the saving of the rows."""

    def interrupt(*_: Any) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def _relay_signals(child: int) -> None:
    first: list[float] = []

    def relay(number: int, _: Any) -> None:
        first.append(time.monotonic())
        if first[-1] - first[0] < _PATIENCE:
            os.kill(child, number)
            return
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        remove_scratch_of(child)
        print(f"Stopped by force; nothing was saved. If an FMU hangs:\n{_ADVICE}", file=sys.stderr)
        os._exit(1)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, relay)
