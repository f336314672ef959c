"""SUNDIALS' CVODE, as FMPy ships it, on a Model Exchange FMU."""

from __future__ import annotations

from collections.abc import Callable
from ctypes import byref, c_double, c_void_p
from typing import TYPE_CHECKING, Any

import numpy as np

from pycosim.fmi.instance import FmuError
from pycosim.support.errors import InputError

if TYPE_CHECKING:
    from pycosim.fmi.exchange import Equations

try:
    from fmpy import sundials as sun
    from fmpy.sundials import libraries
except OSError:
    raise InputError('FMPy has no CVODE for this machine. Use solver = "rk4".') from None

_ABSOLUTE_SHARE = 1e-3  # of tolerance times nominal, as in our own FMUs
_MOST_STEPS = 1_000_000


class Cvode:
    """Not FMPy's CVodeSolver, which loses errors in its callbacks and frees only part of its memory."""

    def __init__(
        self, equations: Equations, move_to: Callable[[float, np.ndarray], None], start: float, tolerance: float
    ) -> None:
        self._equations, self._move_to = equations, move_to
        self._count = len(equations.states())
        self._error: BaseException | None = None
        self._complaint = ""
        size, n_indicators = max(self._count, 1), len(equations.indicators())  # CVODE needs one state
        self._context = sun.SUNContext()
        sun.SUNContext_Create(sun.SUN_COMM_NULL, byref(self._context))
        self._x, self._scales = (sun.N_VNew_Serial(size, self._context) for _ in range(2))
        self._states = np.ctypeslib.as_array(sun.NV_DATA_S(self._x), (size,))
        self._states[:] = equations.states() if self._count else 0
        nominals = np.abs(equations.nominals()) if self._count else 1
        np.ctypeslib.as_array(sun.NV_DATA_S(self._scales), (size,))[:] = tolerance * _ABSOLUTE_SHARE * nominals

        def rates(time: float, x: Any, out: Any, _: Any) -> int:
            return self._evaluate(time, x, equations.rates if self._count else lambda: [0.0], sun.NV_DATA_S(out))

        def indicators(time: float, x: Any, out: Any, _: Any) -> int:
            return self._evaluate(time, x, equations.indicators, out)

        def complain(line: int, function: bytes, file: bytes, message: bytes, *_: Any) -> None:
            self._complaint = message.decode(errors="replace")

        self._callbacks = (sun.CVRhsFn(rates), sun.CVRootFn(indicators), sun.SUNErrHandlerFn(complain))
        self._memory = sun.CVodeCreate(sun.CV_BDF, self._context)
        libraries.sundials_core.SUNContext_ClearErrHandlers(self._context)
        sun.SUNContext_PushErrHandler(self._context, self._callbacks[2], None)
        sun.CVodeInit(self._memory, self._callbacks[0], start, self._x)
        sun.CVodeSVtolerances(self._memory, tolerance, self._scales)
        sun.CVodeRootInit(self._memory, n_indicators, self._callbacks[1])
        self._matrix = sun.SUNDenseMatrix(size, size, self._context)
        self._linear = sun.SUNLinSol_Dense(self._x, self._matrix, self._context)
        sun.CVodeSetLinearSolver(self._memory, self._linear, self._matrix)
        sun.CVodeSetMaxNumSteps(self._memory, _MOST_STEPS)
        sun.CVodeSetNoInactiveRootWarn(self._memory)

    def _evaluate(self, time: float, x: Any, function: Callable[[], Any], out: Any) -> int:
        try:
            self._move_to(time, np.array(sun.NV_DATA_S(x)[: self._count]))
            for position, value in enumerate(function()):
                out[position] = value
        except BaseException as error:  # it cannot pass through C, so it is raised after the call
            self._error = error
            return -1
        return 0

    def restart(self, time: float) -> None:
        self._states[: self._count] = self._equations.states()
        sun.CVodeReInit(self._memory, time, self._x)

    def advance(self, end: float) -> tuple[float, bool]:
        """Returns the time reached, and whether an event indicator crossed zero there."""
        reached = c_double()
        libraries.sundials_cvode.CVodeSetStopTime(c_void_p(self._memory), c_double(end))
        flag = sun.CVode(self._memory, end, self._x, byref(reached), sun.CV_NORMAL)
        if flag < 0:
            raise self._error or FmuError(f"CVODE failed: {self._complaint}")
        self._move_to(reached.value, self._states[: self._count])
        return reached.value, flag == sun.CV_ROOT_RETURN

    def close(self) -> None:
        sun.CVodeFree(byref(c_void_p(self._memory)))
        core = libraries.sundials_core
        for free, pointer in (
            (core.SUNLinSolFree, self._linear),
            (core.SUNMatDestroy, self._matrix),
            (core.N_VDestroy, self._x),
            (core.N_VDestroy, self._scales),
        ):
            free(c_void_p(pointer) if isinstance(pointer, int) else pointer)
        core.SUNContext_Free(byref(self._context))
