"""An FMU as a component of a system."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from typing import Any

from pycosim.fmi.archive import open_fmu
from pycosim.fmi.integrated import SOLVERS
from pycosim.master.fmu_setup import FmuOptions, FmuSetup
from pycosim.master.usage import is_running
from pycosim.support import checks
from pycosim.support.errors import InputError, listing, unknown

_FIXED_STEP_SOLVERS = ("euler", "rk4")


class FMU:
    """An FMI 2 or 3 FMU in a system. It is code that runs with your rights.

    Parameters
    ----------
    path
        The .fmu file.
    parameters
        Values of parameters, start values and unconnected inputs, in the model's units. A list sets a whole array.
    solver
        "adaptive", "euler", "rk4" or "cvode" integrates the Model Exchange side instead of calling doStep.
        "adaptive" is the solver of our own FMUs, and the one for an FMU with no Co-Simulation side.
    substeps
        The number of Euler or RK4 steps in each communication step.
    tolerance
        The relative tolerance of the FMU's own solver, or of the one that `solver` names.
    period
        A communication step of its own, in seconds. It is a multiple of the system's.
    isolate
        Runs it in a process of its own, so that a crash or a hang ends the run cleanly.
    timeout
        With `isolate`, the seconds that one call may take. The default is 60.

    Raises
    ------
    InputError
        If the file is no FMU for this machine, or if a setting or a value does not fit it.

    Examples
    --------
    >>> import pycosim
    >>> plant = pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"h1_start": 0.2})
    """

    internal: FmuSetup

    def __init__(
        self,
        path: str | os.PathLike[str],
        parameters: Mapping[str, Any] | None = None,
        *,
        solver: str | None = None,
        substeps: int = 1,
        tolerance: float | None = None,
        period: float | None = None,
        isolate: bool = False,
        timeout: float | None = None,
    ) -> None:
        if solver is not None and solver not in SOLVERS:
            raise InputError(unknown(solver, "solver", SOLVERS), ("solver",))
        options = FmuOptions(
            solver=solver,
            substeps=checks.whole("substeps", substeps, least=1),
            tolerance=None if tolerance is None else checks.positive("tolerance", tolerance),
            isolate=isolate,
            timeout=FmuOptions.timeout if timeout is None else checks.positive("timeout", timeout),
        )
        self.internal = FmuSetup(open_fmu(path), options)
        if timeout is not None and not isolate:
            raise _has_no_effect("timeout", "isolate = true")
        if substeps != 1 and solver not in _FIXED_STEP_SOLVERS:
            raise _has_no_effect("substeps", 'solver = "euler" or "rk4"')
        if tolerance is not None and solver in _FIXED_STEP_SOLVERS:
            raise _has_no_effect("tolerance", "a solver with error control")
        self.period = period
        self.set_parameters(parameters or {})

    def set_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Changes values for the runs to come. `Simulation.set` changes one during a run."""
        setup = self.internal
        if is_running(setup):
            raise InputError(
                f"{listing(parameters)} cannot be set on {setup.description.model} during a run in this way. "
                "Set it before the run, connect a signal to it, or use the set method of a Simulation."
            )
        setup.values = setup.values.updated(parameters)

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and name not in ("period", "internal") and type(self) is FMU:
            raise InputError(
                f'"{name}" cannot be assigned to an FMU. Give a model\'s values with '
                'set_parameters({"name": value}), and other settings when the FMU is made.'
            )
        super().__setattr__(name, value)

    def __copy__(self) -> FMU:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), internal=copy.copy(self.internal))
        return twin

    def __repr__(self) -> str:
        return f"FMU({str(self.internal.file.path)!r})"


def _has_no_effect(setting: str, remedy: str) -> InputError:
    return InputError(f"{setting} has no effect without {remedy}.", (setting,))
