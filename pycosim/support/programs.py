"""A group of outside programs, such as compilers, none of which outlives the block that started it."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

# The guard is a shell that leads the process group, and kills the whole group when its input ends.
# That happens when this process ends, even by SIGTERM or SIGKILL, where no Python code runs.
_GUARD = "trap '' TERM; read line; kill -s KILL 0"
_SECONDS_TO_TIDY_UP = 0.2


class Program:
    """A running program. Its output goes to a file, so that it never waits for a reader."""

    def __init__(self, process: subprocess.Popen[bytes], output: IO[bytes]) -> None:
        self.process = process
        self._output = output

    def output(self) -> str:
        """Returns standard output and standard error together. Call it once the program has ended."""
        self._output.seek(0)
        return self._output.read().decode(errors="replace").replace("\r\n", "\n")

    def wait(self) -> subprocess.CompletedProcess[str]:
        code = self.process.wait()
        with self._output:
            return subprocess.CompletedProcess(self.process.args, code, self.output())


class ProgramGroup(contextlib.ExitStack):
    """Starts programs. Leaving the `with` block ends those that still run, and all that they started."""

    def __init__(self) -> None:
        super().__init__()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._guard: subprocess.Popen[bytes] | None = None
        self.callback(self._end_all)

    def start(
        self,
        arguments: Sequence[str | Path],
        folder: Path | None,
        environment: Mapping[str, str] | None = None,
        output: IO[bytes] | None = None,
    ) -> Program:
        """Starts a program, or raises OSError. `environment`, if given, replaces this process's."""
        if self._guard is None and sys.platform != "win32":
            nowhere = subprocess.DEVNULL
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", _GUARD], stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere, process_group=0
            )
        output = output or self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(
            [os.fspath(argument) for argument in arguments],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            process_group=self._guard.pid if self._guard else None,
        )
        self._processes.append(process)
        return Program(process, output)

    def _end_all(self) -> None:
        running = [process for process in self._processes if process.poll() is None]
        if self._guard:
            _end_group(self._guard, running)
        else:
            for process in running:
                _end_tree(process.pid)
        for process in running:
            process.kill()
            process.wait()


def _end_group(guard: subprocess.Popen[bytes], running: list[subprocess.Popen[bytes]]) -> None:
    """Asks the guard's process group to end, and then kills it."""
    with guard:
        try:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                os.killpg(guard.pid, signal.SIGTERM)  # This lets a compiler remove its temporary files.
                for process in running:
                    process.wait(_SECONDS_TO_TIDY_UP)
        finally:
            with contextlib.suppress(OSError):
                os.killpg(guard.pid, signal.SIGKILL)


def _end_tree(process_id: int) -> None:
    """Kills a process and its descendants. This is for Windows, which has no process group that can be killed."""
    import psutil

    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(process_id)
        for process in [parent, *parent.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                process.kill()
