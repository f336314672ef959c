"""Other processes: programs that are run to their end, and workers that can crash or hang without harm."""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from pycosim.support.folders import remove_scratch_of
from pycosim.support.programs import Program, ProgramGroup

_SECONDS_BETWEEN_POLLS = 0.005
_SECONDS_BETWEEN_PARENT_CHECKS = 0.5
_SECONDS_TO_JOIN_A_THREAD = 1
_MAX_POSIX_EXIT_CODE = 255  # Windows has larger ones, which are known in hexadecimal.


def run_program(
    arguments: Sequence[str | Path], folder: Path | None, environment: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs a program in `folder`. The result's `stdout` holds its standard error too.

    An interruption ends the program and all that it started. Raises OSError if it cannot be started.
    """
    with ProgramGroup() as group:
        return group.start(arguments, folder, environment).wait()


def run_programs(
    commands: Sequence[Sequence[str | Path]], folder: Path | None
) -> list[subprocess.CompletedProcess[str]]:
    """Like `run_program`, with one program at a time on each core.

    The results are in the order of the commands. After a failure no more are started, so the list can be shorter.
    """
    results: dict[int, subprocess.CompletedProcess[str]] = {}
    running: dict[int, Program] = {}
    waiting = list(enumerate(commands))
    cores = core_count()
    with ProgramGroup() as group:
        while waiting or running:
            while waiting and len(running) < cores:
                index, arguments = waiting.pop(0)
                running[index] = group.start(arguments, folder)
            time.sleep(_SECONDS_BETWEEN_POLLS)
            for index, program in list(running.items()):
                if program.process.poll() is not None:
                    results[index] = running.pop(index).wait()
                    if results[index].returncode:
                        waiting.clear()
    return [results[index] for index in sorted(results)]


class WorkerDied(Exception):
    """A worker's process ended before it answered."""


class WorkerHung(Exception):
    """A worker did not answer in time, and was killed."""


class Worker:
    """A new interpreter that runs `serve()` of one of our modules, and exchanges pickled messages with this one.

    It owns the process until `close`. `on_output` is called, from another thread, with each line that it prints.
    """

    def __init__(self, module: str, on_output: Callable[[str], None]) -> None:
        code = (
            f"import sys; sys.path[:] = {[entry for entry in sys.path if entry]!a}; "
            "import pycosim.support.processes as p; "
            f"p.ignore_interrupts(); p.end_with_parent(); import {module}; {module}.serve()"
        )
        pipe = subprocess.PIPE
        # Workers run side by side, so a pool of BLAS threads in each would only get in the way.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", code], stdin=pipe, stdout=pipe, stderr=pipe, env=environment
        )
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._on_output = on_output
        self._threads = [
            threading.Thread(target=work, daemon=True) for work in (self._collect_answers, self._relay_output)
        ]
        for thread in self._threads:
            thread.start()

    def _collect_answers(self) -> None:
        with self._process.stdout as stream, contextlib.suppress(EOFError, pickle.UnpicklingError, OSError):
            while True:
                self._answers.put(pickle.load(stream))
        self._answers.put(WorkerDied)

    def _relay_output(self) -> None:
        with self._process.stderr as stream:
            for line in stream:
                self._on_output(line.decode(errors="replace").rstrip())

    def send(self, message: Any) -> None:
        with contextlib.suppress(OSError, ValueError):  # The next receive() reports the cause.
            _send(self._process.stdin, message)

    def receive(self, timeout: float | None) -> Any:
        try:
            answer = self._answers.get(timeout=timeout)
        except queue.Empty:
            self._process.kill()
            raise WorkerHung(f"no answer in {timeout:g} s") from None
        if answer is WorkerDied:
            self._answers.put(answer)
            raise WorkerDied(f"its process ended with {cause_of_death(self._process.wait())}")
        return answer

    def close(self, patience: float) -> None:
        """Closes the worker's input, which ends it. If it still runs after `patience` seconds, it is killed."""
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            self._process.stdin.close()
            self._process.wait(patience)
        self._process.kill()
        self._process.wait()
        for thread in self._threads:
            thread.join(_SECONDS_TO_JOIN_A_THREAD)
        remove_scratch_of(self._process.pid)


class Channel:
    """The worker's end of the connection to its parent. Printed text never gets mixed into the messages."""

    def __init__(self) -> None:
        # The messages take over standard output, and whatever is printed goes to standard error.
        self._answers = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)

    def send(self, message: Any) -> None:
        _send(self._answers, message)

    def receive(self) -> Any:
        return pickle.load(sys.stdin.buffer)


def _send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def ignore_interrupts() -> None:
    """Leaves Ctrl-C to the parent, which then closes its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def end_with_parent() -> None:
    """Ends this process when its parent ends, even if it is stuck in an FMU at the time."""
    parent = os.getppid()

    def watch() -> None:
        if os.name == "nt":  # On Windows, an orphan keeps its parent's process id.
            import psutil

            psutil.Process(parent).wait()
        else:
            while os.getppid() == parent:
                time.sleep(_SECONDS_BETWEEN_PARENT_CHECKS)
        remove_scratch_of(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def cause_of_death(exit_code: int) -> str:
    """Describes how a process ended, as in "exit code 1" or "SIGSEGV (Segmentation fault)"."""
    if exit_code >= 0:
        return f"exit code {exit_code:#x}" if exit_code > _MAX_POSIX_EXIT_CODE else f"exit code {exit_code}"
    try:
        return f"{signal.Signals(-exit_code).name} ({signal.strsignal(-exit_code)})"
    except ValueError:
        return f"signal {-exit_code}"


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
