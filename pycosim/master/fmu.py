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
    """A Functional Mock-up Unit of FMI 2 or 3, as a component of a `System`.

    The object holds the file, its parameter values and the choice of solver. Each run makes a fresh instance of the
    model from these, so one run never affects the next.

    Parameters
    ----------
    path : str or path-like
        The .fmu file, from `build` or from another tool.
    parameters : dict, in the model's units, optional
        Values by name for parameters, start values and inputs that are not connected. A list sets a whole array, and
        one number sets all of its elements.
    solver : {"adaptive", "cvode", "euler", "rk4"}, optional
        Integrates the FMU's Model Exchange side with this solver. By default the FMU's Co-Simulation side steps
        itself, and an FMU that has none runs under "adaptive". "adaptive" is the solver inside pycosim's own FMUs: a
        Dormand-Prince method that changes to a Rosenbrock method while the model is stiff. "cvode" is the BDF method
        of SUNDIALS. "euler" and "rk4" take fixed steps, with no error control.
    substeps : int, default 1
        The number of "euler" or "rk4" steps in each communication step.
    tolerance : float, no unit, optional
        The relative tolerance of the FMU's own solver, or of "adaptive" or "cvode". By default, another tool's solver
        gets the tolerance of the FMU's default experiment. pycosim's solvers take 1e-8, or that tolerance if it is
        tighter.
    period : float, in s, optional
        A communication step for this FMU alone, which must be a multiple of the system's step. Its inputs and outputs
        are held between its instants. By default it is the system's step.
    isolate : bool, default False
        Whether to run the FMU in a process of its own. A crash or a hang then raises `RunError`. Without it, a crash
        of the FMU ends the Python program too.
    timeout : float, in s, default 60
        The longest real time that one call of an isolated FMU may take. It needs `isolate`.

    Raises
    ------
    InputError
        If the file is not an FMU that can run on this machine, if a name or a value does not fit the model, or if a
        setting would have no effect, such as `substeps` without a fixed-step solver.

    Notes
    -----
    An FMU is machine code that runs with your rights, also with `isolate`. Use only FMUs that you trust.

    Examples
    --------
    The pump of the two tanks runs at 3 V, and the second level rises to 0.12 m.

    >>> import pycosim
    >>> plant = pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"h1_start": 0.2, "u": 3})
    >>> system = pycosim.System()
    >>> _ = system.add("plant", plant)
    >>> result = system.run(stop=600, step=1)
    >>> print(result["plant.h1"][0], result["plant.h2"][-1].round(2))
    0.2 0.12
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
        """Changes values for the runs to come. Values that are not named stay as they are.

        Parameters
        ----------
        parameters : dict, in the model's units
            Values by name for parameters, start values and inputs that are not connected. A list sets a whole array.

        Raises
        ------
        InputError
            If a name is unknown, a value lies outside its variable's min and max, or the variable is calculated or was
            fixed at export. It is also raised while the FMU is running: use `Simulation.set` then.

        Examples
        --------
        >>> import pycosim
        >>> system = pycosim.System()
        >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
        >>> plant.set_parameters({"h2_start": 0.1})
        >>> print(system.run(stop=1, step=1)["plant.h2"][0])
        0.1
        """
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
