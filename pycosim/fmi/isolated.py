"""An FMU in a process of its own, so that a crash or a hang cannot take the run's rows with it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pycosim.fmi.archive import FmuFile, open_fmu
from pycosim.fmi.description import Variable
from pycosim.fmi.instance import Instance
from pycosim.fmi.integrated import Integrated, native_solver
from pycosim.fmi.library import libraries_of
from pycosim.fmi.steppable import OK, FmuError, InstanceState, Listener, ReadValues, Steppable, WriteValues
from pycosim.support.errors import PycosimError
from pycosim.support.processes import Channel, Worker, WorkerDied, WorkerHung

_START_SECONDS = 120


def instance_of(file: FmuFile, name: str, listener: Listener, solver: str | None, substeps: int) -> Steppable:
    if not solver:
        return Instance(file, name, listener)
    if native_solver():
        return Integrated(file, name, listener, solver, substeps)
    from pycosim.fmi.uncompiled import IntegratedInPython

    return IntegratedInPython(file, name, listener, solver, substeps)


class Isolated:
    """Sends each call to the worker. `timeout` is the longest that one call may take, in seconds."""

    is_thread_safe = True

    def __init__(
        self, file: FmuFile, name: str, listener: Listener, solver: str | None, substeps: int, timeout: float
    ) -> None:
        self.ended_at: float | None = None
        self._listener = listener
        self._timeout = float(_START_SECONDS)
        self._positions = {variable: i for i, variable in enumerate(file.description.variables)}
        self._worker = Worker(__name__, lambda line: listener(OK, line))
        try:
            self._ask("load", str(file.path), solver)
            self._timeout = timeout
            self._ask("open", name, solver, substeps)
        except BaseException:
            self.close()
            raise

    def _ask(self, *request: Any) -> Any:
        self._worker.send(request)
        while True:
            try:
                answer = self._worker.receive(self._timeout)
            except WorkerHung:
                raise FmuError(f"It hangs: one call took more than its timeout of {self._timeout:g} s.") from None
            except WorkerDied as death:
                raise FmuError(f"It crashed: {death}.") from None
            kind, value, self.ended_at = answer
            if kind == "error":
                raise value
            if kind == "done":
                return value
            self._listener(*value)

    def _named(self, variables: Sequence[Variable]) -> tuple[int, ...]:
        return tuple(self._positions[variable] for variable in variables)

    @property
    def end_reason(self) -> str:
        return self._ask("end_reason")

    def log_everything(self) -> None:
        self._ask("log_everything")

    def guard_steps(self) -> None:
        self._ask("guard_steps")

    def reader(self, variables: Sequence[Variable], early: bool = False) -> ReadValues:
        return lambda: self._ask("reader", self._named(variables), early)

    def writer(self, variables: Sequence[Variable]) -> WriteValues:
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

    def get_state(self) -> InstanceState:
        return self._ask("get_state")

    def set_state(self, state: InstanceState) -> None:
        self._ask("set_state", state)

    def free_state(self, state: InstanceState) -> None:
        self._ask("free_state", state)

    def terminate(self) -> None:
        self._ask("terminate")

    def close(self) -> None:
        self._worker.close(patience=min(self._timeout, 2))


def serve() -> None:
    channel = Channel()
    file: Any = None
    instance: Any = None
    while True:
        try:
            verb, *arguments = channel.receive()
        except EOFError:
            break
        value = None
        try:
            if verb in ("reader", "writer", "set_slopes"):
                arguments[0] = [file.description.variables[position] for position in arguments[0]]
            if verb == "load":
                file = open_fmu(arguments[0])  # with any compiling, which the timeout does not cover
                libraries_of(file, file.description.exchange if arguments[1] else file.description.co_simulation)
                if arguments[1]:
                    native_solver()
            elif verb == "open":
                name, *how = arguments
                instance = instance_of(file, name, lambda *entry: channel.send(("log", entry, None)), *how)
            elif verb == "reader":
                value = instance.reader(*arguments)()
            elif verb == "writer":
                instance.writer(arguments[0])(arguments[1])
            elif verb == "end_reason":
                value = instance.end_reason
            else:
                value = getattr(instance, verb)(*arguments)
            channel.send(("done", value, instance and instance.ended_at))
        except PycosimError as error:
            channel.send(("error", error, None))
    if instance:
        instance.close()
