"""An FMU in a process of its own, so that a crash or a hang cannot take the run's rows with it."""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import IO, Any

from pycosim.fmi.archive import FmuFile, open_fmu
from pycosim.fmi.description import Variable
from pycosim.fmi.exchange import Integrated
from pycosim.fmi.instance import OK, FmuError, Instance, Listener, Reader, Simulation, Writer
from pycosim.support.errors import PycosimError
from pycosim.support.processes import cause_of_death, worker_command
from pycosim.support.folders import remove_scratch_of

_START_SECONDS = 120


def simulation_of(file: FmuFile, name: str, listener: Listener, solver: str | None, substeps: int) -> Simulation:
    return Integrated(file, name, listener, solver, substeps) if solver else Instance(file, name, listener)


class Isolated:
    """Sends each call to the worker. `timeout` is the longest that one call may take, in seconds."""

    is_thread_safe = True

    def __init__(
        self, file: FmuFile, name: str, listener: Listener, solver: str | None, substeps: int, timeout: float
    ) -> None:
        self.ended_at: float | None = None
        self._listener, self._timeout = listener, _START_SECONDS
        self._positions = {variable: i for i, variable in enumerate(file.description.variables)}
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(worker_command(__name__), stdin=pipe, stdout=pipe, stderr=pipe)
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._collect, self._relay_output)]
        for thread in self._threads:
            thread.start()
        try:
            self._ask("load", str(file.path))
            self._timeout = timeout
            self._ask("open", name, solver, substeps)
        except BaseException:
            self.close()
            raise

    def _collect(self) -> None:
        assert self._process.stdout is not None
        try:
            while True:
                self._answers.put(pickle.load(self._process.stdout))
        except (EOFError, pickle.UnpicklingError, OSError):
            self._answers.put(None)

    def _relay_output(self) -> None:
        for line in self._process.stderr or ():
            self._listener(OK, line.decode(errors="replace").rstrip())

    def _ask(self, *request: Any) -> Any:
        assert self._process.stdin is not None
        try:
            _send(self._process.stdin, request)
        except OSError:
            self._answers.put(None)
        while True:
            try:
                answer = self._answers.get(timeout=self._timeout)
            except queue.Empty:
                self._process.kill()
                self._process.wait()
                raise FmuError(f"It hangs: one call took more than its timeout of {self._timeout:g} s.") from None
            if answer is None:
                raise FmuError(f"It crashed: its process ended with {cause_of_death(self._process.wait())}.")
            kind, value, self.ended_at = answer
            if kind == "error":
                raise value
            if kind == "done":
                return value
            self._listener(*value)

    def _named(self, variables: Sequence[Variable]) -> tuple[int, ...]:
        return tuple(self._positions[variable] for variable in variables)

    def reader(self, variables: Sequence[Variable]) -> Reader:
        return lambda: self._ask("reader", self._named(variables))

    def writer(self, variables: Sequence[Variable]) -> Writer:
        return lambda values: self._ask("writer", self._named(variables), list(values))

    def enter_initialization(self, start: float, tolerance: float | None) -> None:
        self._ask("enter_initialization", start, tolerance)

    def exit_initialization(self) -> None:
        self._ask("exit_initialization")

    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None:
        self._ask("set_slopes", self._named(variables), order, list(values))

    def step(self, time: float, length: float) -> None:
        self._ask("step", time, length)

    def save(self) -> None:
        self._ask("save")

    def restore(self) -> None:
        self._ask("restore")

    def close(self) -> None:
        """The worker frees the FMU and ends when its input does."""
        assert self._process.stdin and self._process.stdout and self._process.stderr
        try:
            self._process.stdin.close()
            self._process.wait(min(self._timeout, 2))
        except (OSError, subprocess.TimeoutExpired):
            self._process.kill()
            self._process.wait()
        for thread, stream in zip(self._threads, (self._process.stdout, self._process.stderr)):
            thread.join(1)
            if not thread.is_alive():
                stream.close()
        remove_scratch_of(self._process.pid)


def _send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the master, which then closes this process
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the FMU prints stays out of the answers
    file: Any = None
    simulation: Any = None
    while True:
        try:
            verb, *arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            break
        value = None
        try:
            if verb in ("reader", "writer", "set_slopes"):
                arguments[0] = [file.description.variables[position] for position in arguments[0]]
            if verb == "load":
                file = open_fmu(arguments[0])
            elif verb == "open":
                name, *how = arguments
                simulation = simulation_of(file, name, lambda *entry: _send(answers, ("log", entry, None)), *how)
            elif verb in ("reader", "writer"):
                value = getattr(simulation, verb)(arguments[0])(*arguments[1:])
            else:
                getattr(simulation, verb)(*arguments)
            _send(answers, ("done", value, simulation and simulation.ended_at))
        except PycosimError as error:
            _send(answers, ("error", error, None))
    if simulation:
        simulation.close()
