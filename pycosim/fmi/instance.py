"""One instance of an FMU in this process, behind calls that are built once and used often."""

from __future__ import annotations

import ctypes
import functools
import itertools
import os
from collections.abc import Callable, Sequence
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from dataclasses import dataclass
from typing import Any, Protocol

from pycosim.fmi import callbacks
from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Variable
from pycosim.fmi.library import libraries_of
from pycosim.support.errors import PycosimError

OK, WARNING, DISCARD, ERROR, FATAL = range(5)
_C_TYPES: dict[str, Any] = {
    "Real": c_double, "Integer": c_int, "String": c_char_p, "Float64": c_double, "Float32": ctypes.c_float,
    **{f"{sign}Int{bits}": getattr(ctypes, f"c_{sign.lower()}int{bits}")
       for sign in ("", "U") for bits in (8, 16, 32, 64)},
}  # fmt: skip
_environments = itertools.count(1)

Reader = Callable[[], list[Any]]
Writer = Callable[[Sequence[Any]], None]
Listener = Callable[[int, str], None]


class FmuError(PycosimError):
    """An FMU refused a call. The message has what it logged."""


class PointRefused(FmuError):
    """An FMU answered Discard: its model is not defined at this time and state, but may be at others."""


class Simulation(Protocol):
    """Whatever steps like a Co-Simulation FMU. Arrays count as their elements in readers and writers.

    A reader is `early` if inputs of the same instant are set after it.
    """

    ended_at: float | None  # when the model ended the run itself
    is_thread_safe: bool  # whether it may step while other instances do

    @property
    def end_reason(self) -> str: ...
    def reader(self, variables: Sequence[Variable], early: bool = False) -> Reader: ...
    def writer(self, variables: Sequence[Variable]) -> Writer: ...
    def enter_initialization(self, start: float, tolerance: float | None) -> None: ...
    def exit_initialization(self) -> None: ...
    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None: ...
    def step(self, time: float, length: float) -> None: ...
    def save(self) -> None: ...
    def restore(self) -> None: ...
    def terminate(self) -> None: ...
    def close(self) -> None: ...


@dataclass
class Batch:
    """One call that gets or sets variables of one type."""

    name: str
    function: Any
    references: ctypes.Array[ctypes.c_uint]
    buffer: ctypes.Array[Any]
    arguments: tuple[Any, ...]

    @property
    def fmi(self) -> int:
        """The version whose arguments the function takes: FMI 3 adds the number of values."""
        return 2 if len(self.arguments) == 4 else 3


class Instance:
    def __init__(self, file: FmuFile, name: str, listener: Listener, exchange: bool = False) -> None:
        self.description = description = file.description
        self.fmi = description.fmi
        interface = description.exchange if exchange else description.co_simulation
        assert interface is not None
        self.ended_at: float | None = None
        # FMI asks this of every FMU. OpenModelica's own keep data for each thread, so they stay on theirs.
        self.is_thread_safe = not description.is_openmodelicas_own
        self.end_reason = ""  # the text of terminate(), which our FMUs log as they end
        self.last_discard = ""
        self._listener, self._complaints = listener, list[str]()
        self._worst, self._running, self._state = OK, False, c_void_p()
        self._libraries = libraries_of(file, interface)
        self.library = self._libraries.take()
        self._environment = next(_environments)
        callbacks.listeners[self._environment] = self._hear
        self._name = name.encode()  # some FMUs keep the pointer
        self.handle = c_void_p(self._instantiate(file, exchange))
        if not self.handle:
            self.close()
            raise self._refusal("Instantiate", "no instance")
        self.outcome: tuple[Any, ...] = (
            c_bool(),
            c_bool(),
            c_bool(),
            c_double(),
        )  # FMI 3: event, ends, early, time reached
        if not exchange:
            rest = (c_int,) if self.fmi == 2 else (c_bool, *[c_void_p] * 4)
            do_step = self.library.function("DoStep", c_void_p, c_double, c_double, *rest)
            self.step_call = (self.fmi, self.handle, do_step)  # whose arguments it takes, its first, the function
        self._step_rest = {2: (1,), 3: (True, *(ctypes.addressof(x) for x in self.outcome))}

    def _instantiate(self, file: FmuFile, exchange: bool) -> int | None:
        token, resources = self.description.token.encode(), _resources(file)
        if self.fmi == 2:
            self._callbacks = callbacks.fmi2_callbacks(self._environment)
            function = self.library.function("Instantiate", returns=c_void_p)
            return function(self._name, int(not exchange), token, resources, self._callbacks, 0, 0)
        start = (self._name, token, resources, c_bool(False), c_bool(False))
        logging = (c_void_p(self._environment), callbacks.log_fmi3)
        if exchange:
            return self.library.function("InstantiateModelExchange", returns=c_void_p)(*start, *logging)
        function = self.library.function("InstantiateCoSimulation", returns=c_void_p)
        return function(*start, c_bool(False), c_bool(False), None, c_size_t(0), *logging, None)

    def _hear(self, status: int, message: str) -> None:
        if status > DISCARD:
            self._complaints = [*self._complaints[-4:], message]
        elif status == DISCARD:
            self.last_discard = message
        elif status == OK and self.description.is_ours:
            self.end_reason = message
            return
        self._listener(status, message)

    def _refusal(self, name: str, answer: str) -> FmuError:
        said = " ".join(dict.fromkeys(self._complaints)) or self.last_discard
        if not said:
            said = f"fmi{self.fmi}{name} returned {answer}, and the FMU logged no reason."
            if self.description.is_openmodelicas_own:
                said += (
                    " An FMU that OpenModelica exported by itself answers so to terminate() and to a failed assert, "
                    "and prints their text. `pycosim build` exports one that reports them."
                )
        return (PointRefused if answer == "Discard" else FmuError)(said)

    def check(self, status: int, name: str) -> None:
        if status > WARNING:
            self._worst = max(self._worst, status)
            raise self._refusal(name, {DISCARD: "Discard", ERROR: "Error", FATAL: "Fatal"}.get(status, str(status)))

    def call(self, name: str, *arguments: Any) -> None:
        self.check(self.library.function(name)(self.handle, *arguments), name)

    def batch(self, verb: str, variables: Sequence[Variable], early: bool = False) -> Batch:
        storage = variables[0].storage
        count = sum(len(variable.elements) for variable in variables)
        references = (ctypes.c_uint * len(variables))(*[variable.reference for variable in variables])
        buffer = (_C_TYPES.get(storage, c_int if self.fmi == 2 else c_bool) * count)()
        arguments = (self.handle, references, c_size_t(len(variables)), buffer, c_size_t(count))
        return Batch(
            verb + storage, self.library.function(verb + storage), references, buffer, arguments[: 2 + self.fmi]
        )

    def _batches(self, verb: str, variables: Sequence[Variable], early: bool = False) -> list[tuple[Batch, str]]:
        groups = (list(group) for _, group in itertools.groupby(variables, lambda x: (x.storage, x.kind)))
        return [(self.batch(verb, group, early), group[0].kind) for group in groups]

    def reader(self, variables: Sequence[Variable], early: bool = False) -> Reader:
        batches = self._batches("Get", variables, early)

        def read() -> list[Any]:
            values: list[Any] = []
            for batch, kind in batches:
                if status := batch.function(*batch.arguments):
                    self.check(status, batch.name)
                if kind == "String":
                    values += [(text or b"").decode(errors="replace") for text in batch.buffer]
                else:
                    values += map(bool, batch.buffer) if kind == "Boolean" else batch.buffer[:]
            return values

        return read

    def writer(self, variables: Sequence[Variable]) -> Writer:
        batches = self._batches("Set", variables)

        def write(values: Sequence[Any]) -> None:
            done = 0
            for batch, kind in batches if self.ended_at is None else ():
                part = list(values[done : done + len(batch.buffer)])
                done += len(part)
                batch.buffer[:] = part if kind == "Real" else [x.encode() if kind == "String" else int(x) for x in part]
                if kind in ("Integer", "Enumeration") and batch.buffer[:] != part:
                    raise FmuError(f"{part} cannot be stored as {batch.name[3:]}: it is not whole, or is out of range.")
                if status := batch.function(*batch.arguments):
                    self.check(status, batch.name)

        return write

    def enter_initialization(self, start: float, tolerance: float | None) -> None:
        # No stop time is declared: FMUs refuse a step that passes it by a rounding error.
        flag = c_int if self.fmi == 2 else c_bool
        experiment = (flag(tolerance is not None), c_double(tolerance or 0), c_double(start), flag(False), c_double(0))
        if self.fmi == 2:
            self.call("SetupExperiment", *experiment)
        self.call("EnterInitializationMode", *(experiment if self.fmi == 3 else ()))

    def exit_initialization(self) -> None:
        self.call("ExitInitializationMode")
        self._running = True

    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None:
        count = len(variables)
        references = (ctypes.c_uint * count)(*[variable.reference for variable in variables])
        orders, slopes = (c_int * count)(*[order] * count), (c_double * count)(*values)
        self.call("SetRealInputDerivatives", references, c_size_t(count), orders, slopes)

    def step(self, time: float, length: float) -> None:
        fmi, subject, do_step = self.step_call
        status = do_step(subject, time, length, *self._step_rest[fmi])
        if status or self.outcome[1]:
            self.after_unusual_step(status, time)

    def after_unusual_step(self, status: int, time: float) -> None:
        ends, reached = self.outcome[1].value, self.outcome[3]
        if self.step_call[0] == 2 and status == DISCARD:
            terminated, reached = c_int(), c_double(time)
            self.library.function("GetBooleanStatus")(self.handle, 3, byref(terminated))
            self.library.function("GetRealStatus")(self.handle, 2, byref(reached))
            ends = bool(terminated)
        if ends and status <= DISCARD:
            self.ended_at = reached.value
        else:
            self.check(status, "DoStep")

    @property
    def _state_word(self) -> str:
        return "FMUstate" if self.fmi == 2 else "FMUState"

    def save(self) -> None:
        self._free_state()  # the standard lets a state be overwritten, but some FMUs then leak
        self.call("Get" + self._state_word, byref(self._state))

    def restore(self) -> None:
        self.call("Set" + self._state_word, self._state)
        self.ended_at = None

    def reset(self) -> bool:
        """False if the FMU cannot go back to how it was instantiated."""
        self._free_state()
        if self._worst >= FATAL or self.library.function("Reset")(self.handle) > WARNING:
            return False
        self.ended_at, self._complaints, self._worst, self._running = None, [], OK, False
        return True

    def _free_state(self) -> None:
        if self._state:
            self.library.function("Free" + self._state_word)(self.handle, byref(self._state))
            self._state = c_void_p()

    def terminate(self) -> None:
        """A model may still fail here, in a check under terminal()."""
        self._running = False
        self.call("Terminate")

    def close(self) -> None:
        if self.handle and self._worst < FATAL:
            self._free_state()
            if self._running and self._worst < ERROR:
                self.library.function("Terminate")(self.handle)
            self.library.function("FreeInstance", returns=None)(self.handle)
        self.handle = c_void_p()
        if callbacks.listeners.pop(self._environment, None):
            self._libraries.give_back(self.library)


def address_of(function: Any) -> int | None:
    return c_void_p.from_address(ctypes.addressof(function)).value


@functools.cache
def _resources(file: FmuFile) -> bytes:
    folder = file.folder / "resources"
    if file.description.fmi == 3:
        return os.fsencode(folder) + os.sep.encode()
    return folder.as_uri().encode()
