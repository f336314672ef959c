"""The memory of SUNDIALS' CVODE, as FMPy ships it."""

from __future__ import annotations

import ctypes
from ctypes import byref, c_double, c_void_p
from typing import Any

import numpy as np

from pycosim.fmi.instance import address_of
from pycosim.support.errors import InputError

try:
    from fmpy import sundials as sun
    from fmpy.sundials import libraries
except OSError:
    raise InputError('FMPy has no CVODE for this machine. Use solver = "adaptive" or "rk4".') from None

ROOT_RETURN = sun.CV_ROOT_RETURN
_ONE_STEP = 2  # CV_ONE_STEP


class Cvode:
    """Owns one CVODE solver and its vectors, until `close`. `states` and `absolute_tolerances` are views of those.

    FMPy's CVodeSolver is not used, because it loses errors in its callbacks and frees only part of its memory.
    `rates` and `indicators` are Python functions or the addresses of C functions, with CVODE's arguments.
    """

    def __init__(self, n_states: int, n_indicators: int, rates: Any, indicators: Any, user: Any = None) -> None:
        self.last_error = ""
        size = max(n_states, 1)  # CVODE needs at least one state.
        self._context = sun.SUNContext()
        sun.SUNContext_Create(sun.SUN_COMM_NULL, byref(self._context))
        self._x = sun.N_VNew_Serial(size, self._context)
        self._tolerances = sun.N_VNew_Serial(size, self._context)
        self.states = values_of(self._x, size)
        self.states[:] = 0
        self.absolute_tolerances = values_of(self._tolerances, size)
        self.absolute_tolerances[:] = 1

        def note_error(line: int, function: bytes, file: bytes, message: bytes, *_: Any) -> None:
            self.last_error = message.decode(errors="replace")

        # The callbacks are attributes, so that they live as long as CVODE may call them.
        self._rates = sun.CVRhsFn(rates)
        self._indicators = sun.CVRootFn(indicators)
        self._error_handler = sun.SUNErrHandlerFn(note_error)
        self._memory = sun.CVodeCreate(sun.CV_BDF, self._context)
        libraries.sundials_core.SUNContext_ClearErrHandlers(self._context)
        sun.SUNContext_PushErrHandler(self._context, self._error_handler, None)
        sun.CVodeInit(self._memory, self._rates, 0.0, self._x)
        libraries.sundials_cvode["CVodeSetUserData"](c_void_p(self._memory), user)
        sun.CVodeRootInit(self._memory, n_indicators, self._indicators)
        self._matrix = sun.SUNDenseMatrix(size, size, self._context)
        self._linear_solver = sun.SUNLinSol_Dense(self._x, self._matrix, self._context)
        sun.CVodeSetLinearSolver(self._memory, self._linear_solver, self._matrix)
        sun.CVodeSetNoInactiveRootWarn(self._memory)

    def for_c(self) -> ctypes.Array[c_void_p]:
        """The pointers that make up the CvodeFunctions of solver/cvode.c, in its order."""
        names = ("CVodeReInit", "CVodeSVtolerances", "CVodeSetStopTime", "CVodeSetMaxStep", "CVode")
        functions = [libraries.sundials_core["N_VGetArrayPointer"], *(libraries.sundials_cvode[name] for name in names)]
        objects = [ctypes.cast(pointer, c_void_p) for pointer in (self._memory, self._x, self._tolerances)]
        return (c_void_p * (len(objects) + len(functions)))(*objects, *map(address_of, functions))

    def restart(self, time: float, tolerance: float) -> None:
        """Starts anew from `states`, with `absolute_tolerances` and this relative tolerance."""
        sun.CVodeReInit(self._memory, time, self._x)
        sun.CVodeSVtolerances(self._memory, tolerance, self._tolerances)

    def step(self, end: float, longest_step: float) -> tuple[int, float]:
        """Takes one step, whose length CVODE chooses. Returns CVODE's flag and the time reached."""
        reached = c_double()
        libraries.sundials_cvode.CVodeSetStopTime(c_void_p(self._memory), c_double(end))
        sun.CVodeSetMaxStep(self._memory, longest_step)
        flag = sun.CVode(self._memory, end, self._x, byref(reached), _ONE_STEP)
        return flag, reached.value

    def close(self) -> None:
        sun.CVodeFree(byref(c_void_p(self._memory)))
        core = libraries.sundials_core
        for free, pointer in (
            (core.SUNLinSolFree, self._linear_solver),
            (core.SUNMatDestroy, self._matrix),
            (core.N_VDestroy, self._x),
            (core.N_VDestroy, self._tolerances),
        ):
            free(c_void_p(pointer) if isinstance(pointer, int) else pointer)
        core.SUNContext_Free(byref(self._context))


def values_of(vector: Any, size: int) -> np.ndarray:
    """A view of one of SUNDIALS' vectors."""
    return np.ctypeslib.as_array(sun.NV_DATA_S(vector), (max(size, 1),))[:size]
