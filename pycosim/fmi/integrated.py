"""Steps an FMU's Model Exchange side with our solver, in C, so that it behaves like a Co-Simulation FMU."""

from __future__ import annotations

import ctypes
import functools
import logging
from collections.abc import Sequence
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from pathlib import Path
from typing import Any

from pycosim.fmi.archive import FmuFile
from pycosim.fmi.description import Variable
from pycosim.fmi.instance import Batch, Instance, RollbackCalls, StepCall, address_of
from pycosim.fmi.steppable import WARNING, FmuError, InstanceState, Listener, ReadValues, WriteValues
from pycosim.solver import solver_files
from pycosim.support.errors import InputError
from pycosim.support.objects import cached_library

SOLVERS = ("adaptive", "euler", "rk4", "cvode")  # in the order of integrated.c's methods
DEFAULT_TOLERANCE = 1e-8
OTHER_SOLVER = "Its state was saved under another solver, since only one of the two machines has a C compiler."

# Each of integrated.c's names for a function, with its names in FMI 2 and 3.
_FUNCTIONS = {
    "set_time": ("SetTime", "SetTime"),
    "set_states": ("SetContinuousStates", "SetContinuousStates"),
    "get_states": ("GetContinuousStates", "GetContinuousStates"),
    "get_rates": ("GetDerivatives", "GetContinuousStateDerivatives"),
    "get_nominals": ("GetNominalsOfContinuousStates", "GetNominalsOfContinuousStates"),
    "get_indicators": ("GetEventIndicators", "GetEventIndicators"),
    "enter_event_mode": ("EnterEventMode", "EnterEventMode"),
    "enter_continuous_mode": ("EnterContinuousTimeMode", "EnterContinuousTimeMode"),
    "complete_step": ("CompletedIntegratorStep", "CompletedIntegratorStep"),
    "update_discrete_states": ("NewDiscreteStates", "UpdateDiscreteStates"),
    "get_reals": ("GetReal", "GetFloat64"),
    "set_reals": ("SetReal", "SetFloat64"),
}
_STATE_FUNCTIONS = {
    "get_state": ("GetFMUstate", "GetFMUState"),
    "free_state": ("FreeFMUstate", "FreeFMUState"),
    "set_state": ("SetFMUstate", "SetFMUState"),
}


class _Setup(ctypes.Structure):
    """The argument of integrated_new in integrated.c."""

    _fields_ = [
        *((name, c_void_p) for name in ("instance", *_FUNCTIONS, *_STATE_FUNCTIONS, "state_names")),
        *((name, c_int) for name in ("fmi", "n_states", "n_indicators", "method", "substeps", "is_openmodelicas")),
    ]


@functools.cache
def native_solver() -> ctypes.CDLL | None:
    """Compiles and loads the solver. Returns None if there is no C compiler."""
    own = {file.name: file.read_bytes() for file in Path(__file__).parent.glob("integrated*.c")}
    try:
        library = ctypes.CDLL(str(cached_library(solver_files(with_masters_methods=True) | own, "integrated.c")))
    except (InputError, OSError) as error:
        logging.getLogger("pycosim").debug("Model Exchange runs in Python: %s", error)
        return None
    library.integrated_new.restype = c_void_p
    library.integrated_message.restype = c_char_p
    library.integrated_failed_function.restype = c_char_p
    library.integrated_step.argtypes = (c_void_p, c_double, c_double, c_bool, *[c_void_p] * 4)
    return library


class Integrated(Instance):
    """An instance of an FMU's Model Exchange side, together with the C solver that steps it.

    It owns the solver's memory until `close`. Steps, and the getting and setting of Real variables, go through
    integrated.c, which takes them with FMI 3's arguments. Other variables go to the FMU directly, once the solver has
    handled any pending event.
    """

    def __init__(self, file: FmuFile, name: str, listener: Listener, solver: str, substeps: int) -> None:
        native = native_solver()
        assert native is not None
        self._native = native
        self._problem = c_void_p()
        self._cvode: Any = None
        super().__init__(file, name, listener, exchange=True)
        try:
            self._problem = c_void_p(native.integrated_new(byref(self._setup(solver, substeps))))
            if not self._problem:
                raise FmuError("There is not enough memory for its solver.")
            if solver == "cvode":
                self._attach_cvode()
        except BaseException:
            self.close()
            raise
        self.step_call = StepCall(3, self._problem, native.integrated_step)
        self._start_time = 0.0
        self._tolerance = DEFAULT_TOLERANCE

    def _setup(self, solver: str, substeps: int) -> _Setup:
        description = self.description
        functions = _FUNCTIONS | (_STATE_FUNCTIONS if description.can_undo_events else {})
        symbols = {key: fmi2 if self.fmi == 2 else fmi3 for key, (fmi2, fmi3) in functions.items()}
        names = [name.encode() for name in description.state_names]
        self._state_names = (c_char_p * len(names))(*names)
        return _Setup(
            instance=self.handle,
            **{key: address_of(self.library.function(symbol)) for key, symbol in symbols.items()},
            state_names=ctypes.addressof(self._state_names),
            fmi=self.fmi,
            n_states=description.n_states,
            n_indicators=description.n_indicators,
            method=SOLVERS.index(solver),
            substeps=substeps,
            is_openmodelicas=description.is_openmodelicas_own,
        )

    def _attach_cvode(self) -> None:
        from pycosim.fmi.cvode import Cvode

        rates = c_void_p()
        margins = c_void_p()
        user = c_void_p()
        self._native.integrated_cvode_callbacks(self._problem, byref(rates), byref(margins), byref(user))
        self._cvode = Cvode(self.description.n_states, self.description.n_indicators, rates.value, margins.value, user)
        self._native.integrated_use_cvode(self._problem, self._cvode.for_c())

    def check(self, status: int, name: str) -> None:
        if status > WARNING and self._problem:
            name = self._native.integrated_failed_function(self._problem).decode() or name
            if message := self._native.integrated_message(self._problem).decode(errors="replace"):
                reasons = [message, self._cvode and self._cvode.last_error, self.last_discard]
                raise FmuError(" ".join(filter(None, reasons)))
        super().check(status, name)

    def batch(self, verb: str, variables: Sequence[Variable], early: bool = False) -> Batch:
        direct = super().batch(verb, variables)
        if not _are_doubles(variables):
            return direct
        count = len(direct.buffer)
        with_scratch = (c_double * (2 * count))()  # integrated.c uses the second half as scratch space.
        buffer = (c_double * count).from_buffer(with_scratch)
        if verb == "Set":
            function = self._native.integrated_set
        elif early and _are_continuous(variables):
            function = self._native.integrated_get_early
        else:
            function = self._native.integrated_get
        arguments = (self._problem, direct.references, c_size_t(len(variables)), buffer, c_size_t(count))
        return Batch(direct.name, function, direct.references, buffer, arguments)

    def reader(self, variables: Sequence[Variable], early: bool = False) -> ReadValues:
        early = early and _are_continuous(variables)
        read = super().reader(variables, early)
        if _are_doubles(variables):
            return read

        def read_after_event() -> list[Any]:
            self.check(self._native.integrated_settle(self._problem, early), "NewDiscreteStates")
            return read()

        return read_after_event

    def writer(self, variables: Sequence[Variable]) -> WriteValues:
        write = super().writer(variables)
        if _are_doubles(variables):
            return write
        read = super().reader(variables, early=True)

        def write_in_event_mode(values: Sequence[Any]) -> None:
            if self._running:
                if self.ended_at is not None or read() == list(values):
                    return
                self.check(self._native.integrated_prepare_change(self._problem), "EnterEventMode")
            write(values)

        return write_in_event_mode

    def enter_initialization(self, start: float, tolerance: float | None) -> None:
        self._start_time = start
        self._tolerance = tolerance or DEFAULT_TOLERANCE
        super().enter_initialization(start, tolerance)

    def exit_initialization(self) -> None:
        super().exit_initialization()
        self._native.integrated_start(self._problem, c_double(self._start_time), c_double(self._tolerance))

    def takes_plain_calls(self, variable: Variable) -> bool:
        return _are_doubles([variable])

    def _slopes_call(self, count: int) -> tuple[Any, c_void_p, tuple[Any, ...]]:
        return self._native.integrated_set_slopes, self._problem, (c_size_t(count),)

    def rollback_calls(self) -> RollbackCalls:
        calls = super().rollback_calls()
        native = self._native
        return calls._replace(
            solver=self._problem, save_solver=native.integrated_save, restore_solver=native.integrated_restore
        )

    def save(self) -> None:
        self.check(self._native.integrated_save(self._problem), "NewDiscreteStates")
        super().save()

    def restore(self) -> None:
        self.check(self._native.integrated_restore(self._problem), "NewDiscreteStates")
        super().restore()

    def get_state(self) -> InstanceState:
        self.check(self._native.integrated_prepare_getting(self._problem), "NewDiscreteStates")
        numbers = (c_double * self._native.integrated_state_size(self._problem))()
        self._native.integrated_get_state(self._problem, numbers)
        return super().get_state()._replace(solver=tuple(numbers))

    def set_state(self, state: InstanceState) -> None:
        if len(state.solver) != self._native.integrated_state_size(self._problem):
            raise FmuError(OTHER_SOLVER)
        self.check(self._native.integrated_prepare_setting(self._problem), "NewDiscreteStates")
        super().set_state(state)
        self._native.integrated_set_state(self._problem, (c_double * len(state.solver))(*state.solver))

    def reset(self) -> bool:
        return False

    def close(self) -> None:
        if self._problem:
            self._native.integrated_free(self._problem)
            self._problem = c_void_p()
        if self._cvode is not None:
            self._cvode.close()
            self._cvode = None
        super().close()


def _are_doubles(variables: Sequence[Variable]) -> bool:
    return all(variable.storage in ("Real", "Float64") for variable in variables)


def _are_continuous(variables: Sequence[Variable]) -> bool:
    """Only continuous variables can be read before an event, since the event gives a discrete one its value."""
    return all(variable.variability not in ("discrete", "tunable") for variable in variables)
