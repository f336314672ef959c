"""An FMU as a component: the file, its parameter values, and how it is to be run."""

from __future__ import annotations

import contextlib
import copy
import math
import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any

from pycosim.export.openmodelica.names import OUTPUT_ALIAS
from pycosim.fmi.archive import FmuFile, open_fmu
from pycosim.fmi.description import Variable
from pycosim.fmi.instance import Listener, Simulation
from pycosim.fmi.integrated import DEFAULT_TOLERANCE, SOLVERS
from pycosim.fmi.isolated import Isolated, simulation_of
from pycosim.fmi.library import require_platform
from pycosim.master.block import is_running
from pycosim.support.checks import positive, whole, within
from pycosim.support.errors import InputError, at_key, listing, unknown


class FMU:
    """An FMI 2 or 3 FMU in a system. It is code that runs with your rights.

    parameters: values of parameters, start values and unconnected inputs; a list sets a whole array.
    solver: "adaptive", "euler", "rk4" or "cvode" integrates the Model Exchange side instead of calling doStep.
        "adaptive" is the solver of our own FMUs, and the one for an FMU with no Co-Simulation side.
    substeps: the number of Euler or RK4 steps in each communication step.
    tolerance: the relative tolerance of the FMU's own solver, or of the one that `solver` names.
    period: a communication step of its own, a multiple of the system's.
    isolate: runs it in a process of its own, so that a crash or a hang ends the run cleanly.
    timeout: with `isolate`, the seconds that one call may take; 60 by default.
    """

    _guards_steps = False  # whether it has been seen to discard a step, so that its state is saved before each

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
        self._chosen_solver = solver
        self._use(open_fmu(path))
        self._substeps = whole("substeps", substeps, least=1)
        self._chosen_tolerance = None if tolerance is None else positive("tolerance", tolerance)
        self._isolate, self._timeout = isolate, positive("timeout", 60 if timeout is None else timeout)
        for name, is_void, remedy in (
            ("timeout", timeout is not None and not isolate, "isolate = true"),
            ("substeps", substeps != 1 and solver not in ("euler", "rk4"), 'solver = "euler" or "rk4"'),
            ("tolerance", tolerance is not None and solver in ("euler", "rk4"), "a solver with error control"),
        ):
            if is_void:
                raise InputError(f"{name} has no effect without {remedy}.", (name,))
        self.period = period
        self._values: dict[Variable, list[Any]] = {}
        self._given: dict[str, Any] = {}  # the same values by the user's names, for another version of the file
        self.set_parameters(parameters or {})

    def _use(self, file: FmuFile) -> None:
        description = file.description
        solver = self._chosen_solver or (None if description.co_simulation else "adaptive")
        interface = description.exchange if solver else description.co_simulation
        if interface is None:
            message = f"{file.path}: has no Model Exchange side, which a solver needs. Remove solver."
            raise InputError(message, ("solver",))
        require_platform(file, interface.identifier)
        self._file = file
        self._description = description
        self._solver = solver
        self._interface = interface

    def _refresh(self) -> None:
        """Takes the file as it is now, if it has been replaced."""
        if os.path.isfile(self._file.path) and (file := open_fmu(self._file.path)) is not self._file:
            renewed = copy.copy(self)
            renewed._use(file)
            renewed._values = {}
            renewed.set_parameters(self._given)
            vars(self).update(vars(renewed))

    def _outline(self) -> object:
        """All that a system's plan and its warnings take from the FMU."""
        return self._file, {variable for variable in self._values if variable.causality == "input"}

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and name != "period" and type(self) is FMU:
            raise InputError(
                f'"{name}" cannot be assigned to an FMU. Give a model\'s values with '
                f'set_parameters({{"name": value}}), '
                "and other settings when the FMU is made."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"FMU({str(self._file.path)!r})"

    def set_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Changes values for the runs to come. The system is not checked or planned again."""
        if is_running(self):
            raise InputError(
                f"{listing(parameters)} cannot be set on {self._description.model} during a run. "
                "Set it before the run, or make it an input of the model."
            )
        changed: dict[Variable, list[Any]] = {}
        for name, value in parameters.items():
            with at_key("parameters", name):
                targets = self._settable(name)
                values = list(_flattened(value))
                if len(values) != len(targets) and (
                    len(values) != 1 or hasattr(value, "__len__") != isinstance(value, str)
                ):
                    raise InputError(f"{name} has {_count(len(targets))}, but {_count(len(values))} given.")
                for (variable, position), item in zip(targets, values * len(targets)):
                    if variable not in changed:
                        changed[variable] = list(self._start_of(variable))
                    changed[variable][position] = _checked(variable, variable.elements[position], item)
        self._values.update(changed)
        kept = {name: value for name, value in self._given.items() if name not in parameters}
        self._given = kept | {name: copy.deepcopy(value) for name, value in parameters.items()}

    @contextlib.contextmanager
    def _with_parameters(self, parameters: Mapping[str, Any]) -> Iterator[None]:
        usual = dict(self._values), self._given
        try:
            self.set_parameters(parameters)
            yield
        finally:
            self._values, self._given = usual

    def _start_of(self, variable: Variable) -> list[Any]:
        empty = "" if variable.kind == "String" else 0
        return self._values.get(variable) or variable.start or [empty] * len(variable.elements)

    def _settable(self, name: str) -> list[tuple[Variable, int]]:
        description = self._description
        targets = description.by_name.get(name)
        if description.is_openmodelicas_own:  # which gives an output's start value a name of its own
            targets = description.by_name.get(OUTPUT_ALIAS + name, targets)
        elif description.is_ours:  # as such FMUs of ours once did
            targets = targets or description.by_name.get(name.removeprefix(OUTPUT_ALIAS))
        if not targets:
            variables = [x for x in description.variables if x.settable and x.causality != "local"]
            names = dict.fromkeys(x.name.rpartition("[")[0] if x.name.endswith("]") else x.name for x in variables)
            raise InputError(unknown(name, "parameter", sorted(names, key=lambda n: "." in n), description.model))
        if not all(variable.settable for variable, _ in targets):
            is_fixed = targets[0][0].variability == "constant" or targets[0][0].causality == "structuralParameter"
            raise InputError(
                f"{name} cannot be set on the FMU of {description.model}: "
                + (
                    "it was fixed at export. Give it as a parameter when the model is built."
                    if is_fixed
                    else "it is calculated. Set the parameters that it follows."
                )
            )
        return targets

    @property
    def _tolerance(self) -> float | None:
        """The FMU's default is for its own solver. Ours takes it only if it is the tighter one."""
        default = self._description.tolerance
        is_our_solver = self._solver or self._description.is_ours
        if default and is_our_solver and default > DEFAULT_TOLERANCE:
            default = None
        return self._chosen_tolerance or default

    @property
    def _forbids_get_after_set(self) -> bool:
        """FMI 2 wants a step between them. Only an FMU with feedthrough cannot be run in that way."""
        description = self._description
        return description.fmi == 2 and not (self._solver or description.is_ours or description.has_feedthrough)

    @property
    def _takes_slopes(self) -> bool:
        return bool(self._solver) or self._interface.input_derivatives

    @property
    def _events_await_inputs(self) -> bool:
        """Whether an event at a communication point is put off, since it could not be taken back."""
        description = self._description
        return not description.can_undo_events and (bool(self._solver) or description.is_ours)

    @property
    def _warning(self) -> str | None:
        description = self._description
        if self._solver or not description.is_openmodelicas_own or not description.exchange:
            return None
        return (
            f"{self._file.path.name} was exported by OpenModelica, whose Co-Simulation side misses events and can be "
            'inaccurate with no error. Set solver = "adaptive" to integrate its Model Exchange side instead.'
        )

    def _instantiate(self, name: str, listener: Listener) -> Simulation:
        how = (self._file, name, listener, self._solver, self._substeps)
        return Isolated(*how, self._timeout) if self._isolate else simulation_of(*how)

    def _apply_values(self, simulation: Simulation, to_inputs: bool) -> None:
        """Parameters go in right after instantiation; inputs must wait for initialisation mode."""
        if variables := [x for x in self._values if (x.causality == "input") == to_inputs]:
            simulation.writer(variables)([item for variable in variables for item in self._values[variable]])

    def _record(self) -> dict[str, Any]:
        """What a result says of this component."""
        description = self._description
        tool = description.tool
        exporter = "embedded" if tool.startswith("pycosim") else "openmodelica" if "OpenModelica" in tool else tool
        return {
            "model": description.model,
            "file": self._file.path.name,
            "sha256": self._file.sha256,
            "fmi": description.fmi,
            "exporter": exporter,
            "tool": tool,
            "solver": self._solver,
            "parameters": {x.name: values if x.size else values[0] for x, values in self._values.items()},
        }


def _count(number: int) -> str:
    return "1 value" if number == 1 else f"{number} values"


def _flattened(value: Any) -> Iterator[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        for item in value:
            yield from _flattened(item)
    else:
        yield value


def _checked(variable: Variable, name: str, value: Any) -> Any:
    if variable.items:
        value = variable.items.get(value.rpartition(".")[2], value) if isinstance(value, str) else value
        if value not in variable.items.values():
            raise InputError(f"{name} is {value!r}, but must be one of {listing(variable.items)}.")
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    may_be_infinite = variable.kind == "Real" and variable.causality == "parameter"
    is_number = is_number and (not math.isnan(value) if may_be_infinite else math.isfinite(value))
    fits, wanted = {
        "Real": (is_number, "a finite number, or inf" if may_be_infinite else "a finite number"),
        "Boolean": (isinstance(value, bool), "true or false"),
        "String": (isinstance(value, str), "text"),
    }.get(variable.kind, (is_number and value % 1 == 0, "a whole number"))
    if not fits:
        raise InputError(f"{name} is {value!r}, but must be {wanted}.")
    if is_number:
        within(name, value, variable.min, variable.max, variable.unit)
    return value
