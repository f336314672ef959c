"""One instance of an FMU in this process, behind calls that are built once and used often."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import itertools
import os
from collections.abc import Sequence
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from dataclasses import dataclass
from typing import Any, NamedTuple

from pycosim.fmi import callbacks
from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Variable
from pycosim.fmi.library import libraries_of
from pycosim.fmi.steppable import (
    DISCARD,
    ERROR,
    FATAL,
    OK,
    WARNING,
    FmuError,
    InstanceState,
    Listener,
    PointRefused,
    ReadValues,
    StepDiscarded,
    WriteValues,
)
from pycosim.support.errors import InputError
from pycosim.support.notices import say_once

_C_TYPES: dict[str, Any] = {
    "Real": c_double, "Integer": c_int, "String": c_char_p, "Float64": c_double, "Float32": ctypes.c_float,
    **{f"{sign}Int{bits}": getattr(ctypes, f"c_{sign.lower()}int{bits}")
       for sign in ("", "U") for bits in (8, 16, 32, 64)},
}  # fmt: skip
_STATUS_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")
_LAST_SUCCESSFUL_TIME = 2  # of fmi2StatusKind
_TERMINATED = 3
_MOST_COMPLAINTS = 5  # error messages that are kept for an exception's text
_MOST_HALVINGS = 10  # of a step that is discarded
_MOST_EARLY_MESSAGES = 100
_MOST_WARNINGS = 10
_environments = itertools.count(1)


@dataclass
class Batch:
    """One call that gets or sets variables of one type."""

    name: str
    function: Any
    references: ctypes.Array[ctypes.c_uint]
    buffer: ctypes.Array[Any]
    arguments: tuple[Any, ...]
    orders: ctypes.Array[c_int] | None = None  # of the derivatives, if it sets those

    @property
    def item_type(self) -> Any:
        return self.buffer._type_

    @property
    def fmi(self) -> int:
        """The version whose arguments the function takes: FMI 3 adds the number of values."""
        return 3 if isinstance(self.arguments[-1], c_size_t) else 2


class StepOutcome(NamedTuple):
    """Where fmi3DoStep leaves its results."""

    needs_event: c_bool
    ends: c_bool
    returned_early: c_bool
    reached: c_double


class StepCall(NamedTuple):
    fmi: int  # the version whose arguments the function takes
    subject: c_void_p  # its first argument
    function: Any


class RollbackCalls(NamedTuple):
    """What `save` and `restore` call, for C to do the same."""

    state: c_void_p
    get_state: Any
    free_state: Any  # None if the state may be overwritten
    set_state: Any
    solver: c_void_p | None = None
    save_solver: Any = None
    restore_solver: Any = None


class Instance:
    """Owns one instance of an FMU and the states that it holds, until `close`.

    Every status worse than Warning becomes an FmuError, with what the FMU logged as its message.
    """

    def __init__(self, file: FmuFile, name: str, listener: Listener, exchange: bool = False) -> None:
        description = file.description
        self.description = description
        self.fmi = description.fmi
        interface = description.exchange if exchange else description.co_simulation
        assert interface is not None
        self.has_ended = c_bool(False)  # C reads and clears it
        self._end_time = 0.0
        # FMI asks this of every FMU. OpenModelica's own keep data for each thread, so they stay on theirs.
        self.is_thread_safe = not description.is_openmodelicas_own
        self.end_reason = ""  # the text of terminate(), which our FMUs log as they end
        self.last_discard = ""
        self.never_goes_back = c_int(True)  # FMI's noSetFMUStatePriorToCurrentPoint
        self.guards_steps = False
        self._is_exchange = exchange
        self._repeats_steps = not exchange and interface.variable_step and (self.fmi == 3 or interface.saves_state)
        self._logs_everything = False
        self._unshown: list[str] = []  # what it logged before it could be asked to
        self._has_warned = False
        self._listener = listener
        self._complaints: list[str] = []
        self._worst = OK
        self._running = False
        self._state = c_void_p()  # of `save`
        self._serializes_state = interface.serializes_state
        self._held_states: dict[int, c_void_p] = {}  # of `get_state`
        self._state_numbers = itertools.count()
        self._libraries = libraries_of(file, interface)
        self.library = self._libraries.take()
        self._environment = next(_environments)
        callbacks.listeners[self._environment] = self._hear
        self._name = name.encode()  # some FMUs keep the pointer
        self.handle = c_void_p(self._instantiate(file, exchange))
        if not self.handle:
            self.close()
            raise self._refusal("Instantiate", "no instance")
        self.outcome = StepOutcome(c_bool(), c_bool(), c_bool(), c_double())
        if not exchange:
            rest = (c_int,) if self.fmi == 2 else (c_bool, *[c_void_p] * 4)
            do_step = self.library.function("DoStep", c_void_p, c_double, c_double, *rest)
            self.step_call = StepCall(self.fmi, self.handle, do_step)
        self._outcome_addresses = tuple(map(ctypes.addressof, list[Any](self.outcome)))
        if categories := [name for name in description.log_categories if name in _STATUS_CATEGORIES]:
            self._set_logging(False, [])
            self._set_logging(True, categories)

    @property
    def ended_at(self) -> float | None:
        return self._end_time if self.has_ended else None

    @ended_at.setter
    def ended_at(self, time: float | None) -> None:
        self.has_ended.value = time is not None
        self._end_time = time or 0.0

    def takes_plain_calls(self, variable: Variable) -> bool:
        """Whether the function of its `batch` is all that it takes to get or set the variable."""
        return variable.kind != "String"

    def _instantiate(self, file: FmuFile, exchange: bool) -> int | None:
        token = self.description.token.encode()
        resources = _resources(file)
        logs = not self.description.is_ours  # some give no reason for an error unless their logging is on
        if self.fmi == 2:
            self._callbacks = callbacks.fmi2_callbacks(self._environment)
            function = self.library.function("Instantiate", returns=c_void_p)
            return function(self._name, int(not exchange), token, resources, self._callbacks, 0, int(logs))
        start = (self._name, token, resources, c_bool(False), c_bool(logs))
        logging = (c_void_p(self._environment), callbacks.log_fmi3)
        if exchange:
            return self.library.function("InstantiateModelExchange", returns=c_void_p)(*start, *logging)
        function = self.library.function("InstantiateCoSimulation", returns=c_void_p)
        return function(*start, c_bool(False), c_bool(False), None, c_size_t(0), *logging, None)

    def _set_logging(self, is_on: bool, categories: Sequence[str]) -> None:
        names = (c_char_p * len(categories))(*(name.encode() for name in categories))
        flag = c_int(is_on) if self.fmi == 2 else c_bool(is_on)
        with contextlib.suppress(InputError):  # the run can do without this function
            self.library.function("SetDebugLogging")(self.handle, flag, c_size_t(len(names)), names)

    def log_everything(self) -> None:
        self._logs_everything = True
        for message in self._unshown:
            self._listener(OK, message)
        self._set_logging(True, self.description.log_categories)

    def guard_steps(self) -> None:
        self.guards_steps = True

    def _hear(self, status: int, message: str) -> None:
        if status > DISCARD:
            self._complaints = [*self._complaints, message][-_MOST_COMPLAINTS:]
        elif status == DISCARD:
            self.last_discard = message
        elif status == WARNING:
            self._has_warned = True
        elif self.description.is_ours:
            self.end_reason = message
        if status != OK or self._logs_everything:
            self._listener(status, message)
        elif len(self._unshown) < _MOST_EARLY_MESSAGES:
            self._unshown.append(message)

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
        if status == WARNING and not self._has_warned:
            self._hear(WARNING, f"fmi{self.fmi}{name} returned Warning, and the FMU logged no reason.")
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
        arguments: tuple[Any, ...] = (self.handle, references, c_size_t(len(variables)), buffer)
        if self.fmi == 3:
            arguments += (c_size_t(count),)
        return Batch(verb + storage, self.library.function(verb + storage), references, buffer, arguments)

    def _batches(self, verb: str, variables: Sequence[Variable], early: bool = False) -> list[tuple[Batch, str]]:
        groups = (list(group) for _, group in itertools.groupby(variables, lambda x: (x.storage, x.kind)))
        return [(self.batch(verb, group, early), group[0].kind) for group in groups]

    def reader(self, variables: Sequence[Variable], early: bool = False) -> ReadValues:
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

    def writer(self, variables: Sequence[Variable]) -> WriteValues:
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

    def slopes_batch(self, variables: Sequence[Variable], order: int) -> Batch:
        count = sum(len(variable.elements) for variable in variables)
        references = (ctypes.c_uint * len(variables))(*[variable.reference for variable in variables])
        orders = (c_int * count)(*[order] * count)
        buffer = (c_double * count)()
        function, subject, more = self._slopes_call(count)
        arguments = (subject, references, c_size_t(len(variables)), orders, buffer, *more)
        return Batch("SetRealInputDerivatives", function, references, buffer, arguments, orders)

    def _slopes_call(self, count: int) -> tuple[Any, c_void_p, tuple[Any, ...]]:
        """The function, its first argument, and those that follow the values."""
        return self.library.function("SetRealInputDerivatives"), self.handle, ()

    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None:
        batch = self.slopes_batch(variables, order)
        batch.buffer[:] = list(values)
        self.check(batch.function(*batch.arguments), batch.name)

    def step(self, time: float, length: float) -> None:
        if self.guards_steps:
            self._step_in_pieces(time, length, _MOST_HALVINGS)
        elif (status := self._do_step(time, length)) or self.outcome.ends:
            self.after_unusual_step(status, time, length)

    def _do_step(self, time: float, length: float) -> int:
        fmi, subject, do_step = self.step_call
        if fmi == 2:
            return do_step(subject, time, length, self.never_goes_back)
        return do_step(subject, time, length, self.never_goes_back.value, *self._outcome_addresses)

    def after_unusual_step(self, status: int, time: float, length: float) -> None:
        if self._has_ended(status, time):
            return
        if status == DISCARD and self._repeats_steps:
            if self.fmi == 2:
                raise StepDiscarded(self._discarded(length))
            self._step_in_halves(time, length, _MOST_HALVINGS)  # in FMI 3, it is still where it was
        elif status == DISCARD and not self._is_exchange:
            raise FmuError(self._discarded(length))
        else:
            self.check(status, "DoStep")

    def _has_ended(self, status: int, time: float) -> bool:
        ends = self.outcome.ends.value
        reached = self.outcome.reached
        if self.step_call.fmi == 2 and status == DISCARD:
            terminated = c_int()
            reached = c_double(time)
            self.library.function("GetBooleanStatus")(self.handle, _TERMINATED, byref(terminated))
            self.library.function("GetRealStatus")(self.handle, _LAST_SUCCESSFUL_TIME, byref(reached))
            ends = bool(terminated)
        if ends and status <= DISCARD:
            self.ended_at = reached.value
        return self.ended_at is not None

    def _discarded(self, length: float) -> str:
        said = f" It says: {self.last_discard}" if self.last_discard else ""
        return f"It discarded a step of {length:.3g} s. A shorter step or period may get through.{said}"

    def _step_in_pieces(self, time: float, length: float, halvings: int) -> None:
        before = c_void_p()
        if self.fmi == 2:
            self.never_goes_back.value = False
            self.call("GetFMUstate", byref(before))
        try:
            status = self._do_step(time, length)
            if self._has_ended(status, time):
                return
            if status != DISCARD:
                self.check(status, "DoStep")
                return
            if before:
                self.call("SetFMUstate", before)
        finally:
            self._free(before)
        self._step_in_halves(time, length, halvings)

    def _step_in_halves(self, time: float, length: float, halvings: int) -> None:
        if not halvings:
            raise FmuError(self._discarded(length))
        self._listener(WARNING, "It discarded a step, which was then taken in shorter pieces.")
        for start in (time, time + length / 2):
            if self.ended_at is None:
                self._step_in_pieces(start, length / 2, halvings - 1)

    @property
    def _state_word(self) -> str:
        return "FMUstate" if self.fmi == 2 else "FMUState"

    def save(self) -> None:
        self.never_goes_back.value = False
        self._free_saved()  # the standard lets a state be overwritten, but some FMUs then leak
        self.call("Get" + self._state_word, byref(self._state))

    def rollback_calls(self) -> RollbackCalls:
        get_state, free_state, set_state = (self.library.function(x + self._state_word) for x in ("Get", "Free", "Set"))
        return RollbackCalls(self._state, get_state, None if self.description.is_ours else free_state, set_state)

    def restore(self) -> None:
        self.call("Set" + self._state_word, self._state)
        self.ended_at = None

    def get_state(self) -> InstanceState:
        self.never_goes_back.value = False
        pointer = c_void_p()
        self.call("Get" + self._state_word, byref(pointer))
        if not self._serializes_state:
            number = next(self._state_numbers)
            self._held_states[number] = pointer
            return InstanceState(number)
        try:
            size = c_size_t()
            self.call(f"Serialized{self._state_word}Size", pointer, byref(size))
            content = ctypes.create_string_buffer(size.value)
            self.call("Serialize" + self._state_word, pointer, content, size)
            return InstanceState(content.raw)
        finally:
            self._free(pointer)

    def set_state(self, state: InstanceState) -> None:
        """Also after an error, as FMI allows."""
        if self._worst >= FATAL:
            raise FmuError("It cannot be restored after a fatal error.")
        self.never_goes_back.value = False
        self._complaints = []
        if isinstance(state.fmu, int):
            self.call("Set" + self._state_word, self._held_states[state.fmu])
        else:
            pointer = c_void_p()
            verb = "DeSerialize" if self.fmi == 2 else "Deserialize"
            self.call(verb + self._state_word, state.fmu, c_size_t(len(state.fmu)), byref(pointer))
            try:
                self.call("Set" + self._state_word, pointer)
            finally:
                self._free(pointer)
        self.ended_at = None
        self.outcome.ends.value = False
        self._worst = OK

    def free_state(self, state: InstanceState) -> None:
        if isinstance(state.fmu, int):
            self._free(self._held_states.pop(state.fmu))

    def _free(self, state: c_void_p) -> None:
        if state and self._worst < FATAL:
            self.library.function("Free" + self._state_word)(self.handle, byref(state))

    def reset(self) -> bool:
        """False if the FMU cannot go back to how it was instantiated."""
        self._free_saved()
        self.never_goes_back.value = True
        if self._worst >= FATAL or self.library.function("Reset")(self.handle) > WARNING:
            return False
        self.ended_at = None
        self._complaints = []
        self._worst = OK
        self._running = False
        return True

    def _free_saved(self) -> None:
        self._free(self._state)
        self._state.value = None

    def terminate(self) -> None:
        """A model may still fail here, in a check under terminal()."""
        self._running = False
        self.call("Terminate")

    def close(self) -> None:
        if self.handle and self._worst < FATAL:
            self._free_saved()
            while self._held_states:
                self._free(self._held_states.popitem()[1])
            if self._running and self._worst < ERROR:
                self.library.function("Terminate")(self.handle)
            self.library.function("FreeInstance", returns=None)(self.handle)
        self.handle = c_void_p()
        if callbacks.listeners.pop(self._environment, None):
            self._libraries.give_back(self.library)


def warnings_of(name: str) -> Listener:
    """For instances that no run listens to."""

    def hear(status: int, message: str) -> None:
        if status == WARNING and len(said) < _MOST_WARNINGS:
            said.add(message)
            say_once(f"{name}: {message}")

    said: set[str] = set()
    return hear


def address_of(function: Any) -> int | None:
    return c_void_p.from_address(ctypes.addressof(function)).value


@functools.cache
def _resources(file: FmuFile) -> bytes:
    folder = file.folder / "resources"
    if file.description.fmi == 3:
        return os.fsencode(folder) + os.sep.encode()
    return folder.as_uri().encode()
