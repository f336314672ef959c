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
from pycosim.fmi.library import library_pool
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

# A type that is not listed is a Boolean, whose C type depends on the FMI version.
_C_TYPES: dict[str, Any] = {
    "Real": c_double,
    "Integer": c_int,
    "String": c_char_p,
    "Float32": ctypes.c_float,
    "Float64": c_double,
    "Int8": ctypes.c_int8,
    "Int16": ctypes.c_int16,
    "Int32": ctypes.c_int32,
    "Int64": ctypes.c_int64,
    "UInt8": ctypes.c_uint8,
    "UInt16": ctypes.c_uint16,
    "UInt32": ctypes.c_uint32,
    "UInt64": ctypes.c_uint64,
}
_STATUS_NAMES = {DISCARD: "Discard", ERROR: "Error", FATAL: "Fatal"}
_STATUS_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")
# These two are values of fmi2StatusKind.
_LAST_SUCCESSFUL_TIME = 2
_TERMINATED = 3
# These two are values of fmi2Type.
_MODEL_EXCHANGE = 0
_CO_SIMULATION = 1
_MOST_ERROR_MESSAGES = 5  # error messages that are kept for an exception's text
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


def _not_storable(batch: Batch, values: list[Any], variables: Sequence[Variable], first: int) -> FmuError:
    """Names the value that an integer buffer changed. The batch begins at element `first` of the variables."""
    names = [name for variable in variables for name in variable.elements][first:]
    changed = next(index for index, value in enumerate(values) if batch.buffer[index] != value)
    storage = batch.name.removeprefix("Set")
    return FmuError(
        f"{names[changed]} = {values[changed]} cannot be stored as {storage}: it is not whole, or is out of range."
    )


class StepOutcome(NamedTuple):
    """Where fmi3DoStep leaves its results."""

    needs_event: c_bool
    ends: c_bool
    returned_early: c_bool
    reached: c_double


class StepCall(NamedTuple):
    """The function that takes a step: the FMU's own, or that of our solver."""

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
        self._boolean: Any = c_int if self.fmi == 2 else c_bool
        self._repeats_steps = not exchange and interface.variable_step and (self.fmi == 3 or interface.saves_state)
        self._logs_everything = False
        self._early_messages: list[str] = []  # kept in case `log_everything` is called later
        self._has_warned = False
        self._listener = listener
        self._error_messages: list[str] = []
        self._worst_status = OK
        self._running = False
        self._saved_state = c_void_p()  # the state that `save` keeps
        self._serializes_state = interface.serializes_state
        self._held_states: dict[int, c_void_p] = {}  # from `get_state`, if they cannot be serialised
        self._state_numbers = itertools.count()
        self._library_pool = library_pool(file, interface)
        self.library = self._library_pool.take()
        self._environment = next(_environments)
        callbacks.listeners[self._environment] = self._on_message
        self._name = name.encode()  # Some FMUs keep the pointer, so the bytes must stay alive.
        self.handle = c_void_p(self._instantiate(file, exchange))
        if not self.handle:
            self.close()
            raise self._refusal("Instantiate", "no instance")
        self.outcome = StepOutcome(c_bool(), c_bool(), c_bool(), c_double())
        if not exchange:
            outcome_types = [] if self.fmi == 2 else [c_void_p] * len(self.outcome)
            do_step = self.library.function("DoStep", c_void_p, c_double, c_double, self._boolean, *outcome_types)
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
        logging_on = not self.description.is_ours  # Some FMUs give no reason for an error unless their logging is on.
        visible = False
        if self.fmi == 2:
            self._callbacks = callbacks.fmi2_callbacks(self._environment)
            fmu_type = _MODEL_EXCHANGE if exchange else _CO_SIMULATION
            function = self.library.function("Instantiate", returns=c_void_p)
            return function(self._name, fmu_type, token, resources, self._callbacks, int(visible), int(logging_on))
        common = (self._name, token, resources, c_bool(visible), c_bool(logging_on))
        logger = (c_void_p(self._environment), callbacks.log_fmi3)
        if exchange:
            return self.library.function("InstantiateModelExchange", returns=c_void_p)(*common, *logger)
        event_mode_used = c_bool(False)
        early_return_allowed = c_bool(False)
        no_intermediate_variables = (None, c_size_t(0))
        function = self.library.function("InstantiateCoSimulation", returns=c_void_p)
        return function(*common, event_mode_used, early_return_allowed, *no_intermediate_variables, *logger, None)

    def _set_logging(self, is_on: bool, categories: Sequence[str]) -> None:
        names = (c_char_p * len(categories))(*(name.encode() for name in categories))
        with contextlib.suppress(InputError):  # The run can do without this function.
            self.library.function("SetDebugLogging")(self.handle, self._boolean(is_on), c_size_t(len(names)), names)

    def log_everything(self) -> None:
        self._logs_everything = True
        for message in self._early_messages:
            self._listener(OK, message)
        self._set_logging(True, self.description.log_categories)

    def guard_steps(self) -> None:
        """From now on, a step that the FMU discards is repeated in shorter pieces."""
        self.guards_steps = True

    def _on_message(self, status: int, message: str) -> None:
        if status > DISCARD:
            self._error_messages = [*self._error_messages, message][-_MOST_ERROR_MESSAGES:]
        elif status == DISCARD:
            self.last_discard = message
        elif status == WARNING:
            self._has_warned = True
        elif self.description.is_ours:
            self.end_reason = message
        if status != OK or self._logs_everything:
            self._listener(status, message)
        elif len(self._early_messages) < _MOST_EARLY_MESSAGES:
            self._early_messages.append(message)

    def _refusal(self, name: str, answer: str) -> FmuError:
        said = " ".join(dict.fromkeys(self._error_messages)) or self.last_discard
        if not said:
            said = f"fmi{self.fmi}{name} returned {answer}, and the FMU logged no reason."
            if self.description.is_openmodelicas_own:
                said += (
                    " An FMU that OpenModelica exported by itself answers so to terminate() and to a failed assert, "
                    "and prints their text. `pycosim build` exports one that reports them."
                )
        return (PointRefused if answer == "Discard" else FmuError)(said)

    def check(self, status: int, name: str) -> None:
        """Raises an FmuError if the FMI function of this name returned worse than Warning."""
        if status == WARNING and not self._has_warned:
            self._on_message(WARNING, f"fmi{self.fmi}{name} returned Warning, and the FMU logged no reason.")
        if status > WARNING:
            self._worst_status = max(self._worst_status, status)
            raise self._refusal(name, _STATUS_NAMES.get(status, str(status)))

    def call(self, name: str, *arguments: Any) -> None:
        self.check(self.library.function(name)(self.handle, *arguments), name)

    def batch(self, verb: str, variables: Sequence[Variable], early: bool = False) -> Batch:
        """Prepares a call for variables of one type. The verb is "Get" or "Set"."""
        storage = variables[0].storage
        count = sum(len(variable.elements) for variable in variables)
        references = (ctypes.c_uint * len(variables))(*[variable.reference for variable in variables])
        buffer = (_C_TYPES.get(storage, self._boolean) * count)()
        arguments: tuple[Any, ...] = (self.handle, references, c_size_t(len(variables)), buffer)
        if self.fmi == 3:
            arguments += (c_size_t(count),)
        return Batch(verb + storage, self.library.function(verb + storage), references, buffer, arguments)

    def _batches(self, verb: str, variables: Sequence[Variable], early: bool = False) -> list[tuple[Batch, str]]:
        """A batch for each run of variables of one type, with the kind of those variables."""
        groups = (list(group) for _, group in itertools.groupby(variables, lambda each: (each.storage, each.kind)))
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
                elif kind == "Boolean":
                    values += map(bool, batch.buffer)
                else:
                    values += batch.buffer[:]
            return values

        return read

    def writer(self, variables: Sequence[Variable]) -> WriteValues:
        batches = self._batches("Set", variables)

        def write(values: Sequence[Any]) -> None:
            if self.ended_at is not None:
                return
            done = 0
            for batch, kind in batches:
                part = list(values[done : done + len(batch.buffer)])
                done += len(part)
                if kind == "Real":
                    batch.buffer[:] = part
                elif kind == "String":
                    batch.buffer[:] = [text.encode() for text in part]
                else:
                    batch.buffer[:] = [int(value) for value in part]
                if kind in ("Integer", "Enumeration") and batch.buffer[:] != part:
                    raise _not_storable(batch, part, variables, first=done - len(part))
                if status := batch.function(*batch.arguments):
                    self.check(status, batch.name)

        return write

    def enter_initialization(self, start: float, tolerance: float | None) -> None:
        # No stop time is declared: FMUs refuse a step that passes it by a rounding error.
        has_tolerance = self._boolean(tolerance is not None)
        has_stop = self._boolean(False)
        experiment = (has_tolerance, c_double(tolerance or 0), c_double(start), has_stop, c_double(0))
        if self.fmi == 2:
            self.call("SetupExperiment", *experiment)
            self.call("EnterInitializationMode")
        else:
            self.call("EnterInitializationMode", *experiment)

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
        """Deals with a step that did not return OK, or in which the model asked for the end."""
        if self._has_ended(status, time):
            return
        if status == DISCARD and self._repeats_steps:
            if self.fmi == 2:
                raise StepDiscarded(self._discarded(length))
            self._step_in_halves(time, length, _MOST_HALVINGS)  # An FMI 3 FMU is still at the start of the step.
        elif status == DISCARD and not self._is_exchange:
            raise FmuError(self._discarded(length))
        else:
            self.check(status, "DoStep")

    def _has_ended(self, status: int, time: float) -> bool:
        """Sets `ended_at` if the model ended the run in the last step. FMI 2 reports that as Discard."""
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
        """Takes a step. If the FMU discards it, goes back and takes it in halves."""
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
    def _state_noun(self) -> str:
        return "FMUstate" if self.fmi == 2 else "FMUState"

    def save(self) -> None:
        self.never_goes_back.value = False
        self._free_saved()  # The standard lets a state be overwritten, but some FMUs then leak memory.
        self.call("Get" + self._state_noun, byref(self._saved_state))

    def rollback_calls(self) -> RollbackCalls:
        get_state = self.library.function("Get" + self._state_noun)
        free_state = None if self.description.is_ours else self.library.function("Free" + self._state_noun)
        set_state = self.library.function("Set" + self._state_noun)
        return RollbackCalls(self._saved_state, get_state, free_state, set_state)

    def restore(self) -> None:
        self.call("Set" + self._state_noun, self._saved_state)
        self.ended_at = None

    def get_state(self) -> InstanceState:
        self.never_goes_back.value = False
        pointer = c_void_p()
        self.call("Get" + self._state_noun, byref(pointer))
        if not self._serializes_state:
            number = next(self._state_numbers)
            self._held_states[number] = pointer
            return InstanceState(number)
        try:
            size = c_size_t()
            self.call(f"Serialized{self._state_noun}Size", pointer, byref(size))
            content = ctypes.create_string_buffer(size.value)
            self.call("Serialize" + self._state_noun, pointer, content, size)
            return InstanceState(content.raw)
        finally:
            self._free(pointer)

    def set_state(self, state: InstanceState) -> None:
        """Restores a state. FMI allows this after an error too, unless the error was fatal."""
        if self._worst_status >= FATAL:
            raise FmuError("It cannot be restored after a fatal error.")
        self.never_goes_back.value = False
        self._error_messages = []
        if isinstance(state.fmu, int):
            self.call("Set" + self._state_noun, self._held_states[state.fmu])
        else:
            pointer = c_void_p()
            verb = "DeSerialize" if self.fmi == 2 else "Deserialize"
            self.call(verb + self._state_noun, state.fmu, c_size_t(len(state.fmu)), byref(pointer))
            try:
                self.call("Set" + self._state_noun, pointer)
            finally:
                self._free(pointer)
        self.ended_at = None
        self.outcome.ends.value = False
        self._worst_status = OK

    def free_state(self, state: InstanceState) -> None:
        if isinstance(state.fmu, int):
            self._free(self._held_states.pop(state.fmu))

    def _free(self, state: c_void_p) -> None:
        if state and self._worst_status < FATAL:
            self.library.function("Free" + self._state_noun)(self.handle, byref(state))

    def reset(self) -> bool:
        """Takes the FMU back to how it was instantiated. Returns False if that is not possible."""
        self._free_saved()
        self.never_goes_back.value = True
        if self._worst_status >= FATAL or self.library.function("Reset")(self.handle) > WARNING:
            return False
        self.ended_at = None
        self._error_messages = []
        self._worst_status = OK
        self._running = False
        return True

    def _free_saved(self) -> None:
        self._free(self._saved_state)
        self._saved_state.value = None

    def terminate(self) -> None:
        """A model may still fail here, in a check under terminal()."""
        self._running = False
        self.call("Terminate")

    def close(self) -> None:
        if self.handle and self._worst_status < FATAL:
            self._free_saved()
            while self._held_states:
                _, state = self._held_states.popitem()
                self._free(state)
            if self._running and self._worst_status < ERROR:
                self.library.function("Terminate")(self.handle)
            self.library.function("FreeInstance", returns=None)(self.handle)
        self.handle = c_void_p()
        if callbacks.listeners.pop(self._environment, None):
            self._library_pool.give_back(self.library)


def warnings_of(name: str) -> Listener:
    """A listener for an instance outside a run. It shows the first few warnings, each once."""
    shown: set[str] = set()

    def listen(status: int, message: str) -> None:
        if status == WARNING and len(shown) < _MOST_WARNINGS:
            shown.add(message)
            say_once(f"{name}: {message}")

    return listen


def address_of(function: Any) -> int | None:
    """The address of the C function behind a ctypes function."""
    return c_void_p.from_address(ctypes.addressof(function)).value


@functools.cache
def _resources(file: FmuFile) -> bytes:
    """The FMU's resources folder: a path for FMI 3, and a URI for FMI 2."""
    folder = file.folder / "resources"
    if file.description.fmi == 3:
        return os.fsencode(folder) + os.sep.encode()
    return folder.as_uri().encode()
