"""An FMU in a process of its own, so that a crash or a hang cannot take the run's rows with it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pycosim.fmi.archive import FmuFile, open_fmu
from pycosim.fmi.description import Variable
from pycosim.fmi.instance import Instance
from pycosim.fmi.integrated import Integrated, native_solver
from pycosim.fmi.library import library_pool
from pycosim.fmi.steppable import OK, FmuError, InstanceState, Listener, ReadValues, Steppable, WriteValues
from pycosim.support.errors import PycosimError
from pycosim.support.processes import Channel, Worker, WorkerDied, WorkerHung

_START_SECONDS = 120
_CLOSE_SECONDS = 2


class _WorkerReply(NamedTuple):
    """A message from the worker. Any number of "log" replies come before the "done" or "error" of a request."""

    kind: str
    value: Any  # the result, the exception, or a log message's status and text
    ended_at: float | None = None


def instance_of(file: FmuFile, name: str, listener: Listener, solver: str | None, substeps: int) -> Steppable:
    """Makes an instance in this process: of the Model Exchange side under a solver, or else of Co-Simulation."""
    if not solver:
        return Instance(file, name, listener)
    if native_solver():
        return Integrated(file, name, listener, solver, substeps)
    from pycosim.fmi.uncompiled import IntegratedInPython

    return IntegratedInPython(file, name, listener, solver, substeps)


class Isolated:
    """Owns a worker process that holds one instance of an FMU, and sends each call to it.

    `timeout` is the longest that one call may take, in seconds. A crash or a hang becomes an FmuError.
    """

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
                reply = self._worker.receive(self._timeout)
            except WorkerHung:
                raise FmuError(f"It hangs: one call took more than its timeout of {self._timeout:g} s.") from None
            except WorkerDied as death:
                raise FmuError(f"It crashed: {death}.") from None
            self.ended_at = reply.ended_at
            if reply.kind == "error":
                raise reply.value
            if reply.kind == "done":
                return reply.value
            self._listener(*reply.value)

    def _positions_of(self, variables: Sequence[Variable]) -> tuple[int, ...]:
        """Variables are sent as their positions in the model description."""
        return tuple(self._positions[variable] for variable in variables)

    @property
    def end_reason(self) -> str:
        return self._ask("end_reason")

    def log_everything(self) -> None:
        self._ask("log_everything")

    def guard_steps(self) -> None:
        self._ask("guard_steps")

    def reader(self, variables: Sequence[Variable], early: bool = False) -> ReadValues:
        return lambda: self._ask("reader", self._positions_of(variables), early)

    def writer(self, variables: Sequence[Variable]) -> WriteValues:
        return lambda values: self._ask("writer", self._positions_of(variables), list(values))

    def enter_initialization(self, start: float, tolerance: float | None) -> None:
        self._ask("enter_initialization", start, tolerance)

    def exit_initialization(self) -> None:
        self._ask("exit_initialization")

    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None:
        self._ask("set_slopes", self._positions_of(variables), order, list(values))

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
        self._worker.close(patience=min(self._timeout, _CLOSE_SECONDS))


class _InstanceServer:
    """The worker's side. It carries out each request of an `Isolated` on the real instance."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._file: Any = None
        self.instance: Any = None

    def answer(self, verb: str, *arguments: Any) -> Any:
        match verb:
            case "load":
                return self._load(*arguments)
            case "open":
                return self._open(*arguments)
            case "reader":
                positions, early = arguments
                return self.instance.reader(self._variables(positions), early)()
            case "writer":
                positions, values = arguments
                return self.instance.writer(self._variables(positions))(values)
            case "set_slopes":
                positions, order, values = arguments
                return self.instance.set_slopes(self._variables(positions), order, values)
            case "end_reason":
                return self.instance.end_reason
            case _:
                return getattr(self.instance, verb)(*arguments)

    def _load(self, path: str, solver: str | None) -> None:
        """Does all compiling, which the timeout of the later calls is not meant to cover."""
        self._file = open_fmu(path)
        description = self._file.description
        library_pool(self._file, description.exchange if solver else description.co_simulation)
        if solver:
            native_solver()

    def _open(self, name: str, solver: str | None, substeps: int) -> None:
        self.instance = instance_of(self._file, name, self._send_log, solver, substeps)

    def _send_log(self, status: int, message: str) -> None:
        self._channel.send(_WorkerReply("log", (status, message)))

    def _variables(self, positions: Sequence[int]) -> list[Variable]:
        return [self._file.description.variables[position] for position in positions]


def serve() -> None:
    """The worker process's main function."""
    channel = Channel()
    server = _InstanceServer(channel)
    while True:
        try:
            request = channel.receive()
        except EOFError:
            break
        try:
            value = server.answer(*request)
            channel.send(_WorkerReply("done", value, server.instance.ended_at if server.instance else None))
        except PycosimError as error:
            channel.send(_WorkerReply("error", error))
    if server.instance:
        server.instance.close()
