"""Starts worker processes, and says why one died."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time


def worker_command(module: str) -> list[str]:
    """Runs `serve()` of one of our modules in a new interpreter that finds what this one finds."""
    code = (
        f"import sys; sys.path[:] = {[entry for entry in sys.path if entry]!r}; "
        f"import {module}, pycosim.support.processes as p; p.end_with_parent(); {module}.serve()"
    )
    return [sys.executable, "-c", code]


def end_with_parent() -> None:
    """So that a worker stuck in an FMU does not outlive a master that was killed."""
    parent = os.getppid()

    def watch() -> None:
        from pycosim.support.folders import remove_scratch_of

        while os.getppid() == parent:
            time.sleep(0.5)
        remove_scratch_of(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def cause_of_death(exit_code: int) -> str:
    if exit_code >= 0:
        return f"exit code {exit_code:#x}" if exit_code > 255 else f"exit code {exit_code}"
    try:
        return f"{signal.Signals(-exit_code).name} ({signal.strsignal(-exit_code)})"
    except ValueError:
        return f"signal {-exit_code}"


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
