"""Runs the command in a child process, so that the parent can report it if an FMU crashes the child."""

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
_GRACE_SECONDS = 2.0  # A Ctrl-C that comes later than this after the first one kills the child.
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def supervise() -> None:
    """Returns in the child, and exits in the parent."""
    if os.environ.pop(_IS_CHILD, None):
        return
    if sys.platform == "linux":  # Elsewhere a forked child is not safe, or not possible.
        child = os.fork()
        if child == 0:
            end_with_parent()
            _interrupt_once()
            return
        _relay_signals(child)
        _, status = os.waitpid(child, 0)
        code = os.waitstatus_to_exitcode(status)
    else:
        process = subprocess.Popen([sys.executable, "-m", "pycosim", *sys.argv[1:]], env={**os.environ, _IS_CHILD: "1"})
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The terminal sends it to the child too.
        child = process.pid
        code = process.wait()
    remove_scratch_of(child)
    is_ordinary_exit = 0 <= code < 256
    if not is_ordinary_exit:
        print(f"The run crashed with {cause_of_death(code)}, most likely inside an FMU.\n{_ADVICE}", file=sys.stderr)
        code = 1
    os._exit(code)


def _interrupt_once() -> None:
    """Ctrl-C arrives twice, from the terminal and from the parent, and must not stop the saving of the rows."""

    def interrupt(*_: Any) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        signal.signal(number, interrupt)


def _relay_signals(child: int) -> None:
    """Passes Ctrl-C on to the child, and kills the child if the user has to ask again."""
    first_time: float | None = None

    def relay(number: int, _: Any) -> None:
        nonlocal first_time
        now = time.monotonic()
        if first_time is None:
            first_time = now
        if now - first_time < _GRACE_SECONDS:
            os.kill(child, number)
            return
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        remove_scratch_of(child)
        print(f"Stopped by force; nothing was saved. If an FMU hangs:\n{_ADVICE}", file=sys.stderr)
        os._exit(1)

    for number in _STOP_SIGNALS:
        signal.signal(number, relay)
