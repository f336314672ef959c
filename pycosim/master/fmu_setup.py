"""An FMU's file and the way in which it is to be run. Users hold it as a `pycosim.FMU`."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pycosim.fmi.archive import FmuFile, open_fmu
from pycosim.fmi.integrated import DEFAULT_TOLERANCE, native_solver
from pycosim.fmi.isolated import Isolated, instance_of
from pycosim.fmi.library import require_platform
from pycosim.fmi.steppable import Listener, Steppable
from pycosim.master.start_values import StartValues
from pycosim.results.record import FmuRecord
from pycosim.support.errors import InputError


@dataclass(frozen=True)
class FmuOptions:
    """The arguments of `pycosim.FMU` that have these names."""

    solver: str | None = None
    substeps: int = 1
    tolerance: float | None = None
    isolate: bool = False
    timeout: float = 60.0


class FmuSetup:
    """Owns the choice of an FMU's side and solver, and its start values. It holds no instance, but makes them."""

    def __init__(self, file: FmuFile, options: FmuOptions) -> None:
        description = file.description
        solver = options.solver or (None if description.co_simulation else "adaptive")
        capabilities = description.exchange if solver else description.co_simulation
        if capabilities is None:
            message = f"{file.path}: has no Model Exchange side, which a solver needs. Remove solver."
            raise InputError(message, ("solver",))
        require_platform(file, capabilities.identifier)
        self.file = file
        self.options = options
        self.description = description
        self.solver = solver
        self.capabilities = capabilities
        self.values = StartValues(description)
        self.has_discarded = False  # a step, in some run; its state is then saved before each

    def with_parameters(self, parameters: Mapping[str, Any]) -> FmuSetup:
        changed = copy.copy(self)
        changed.values = self.values.updated(parameters)
        return changed

    def with_tolerance(self, tolerance: float) -> FmuSetup:
        changed = copy.copy(self)
        changed.options = replace(self.options, tolerance=tolerance)
        return changed

    def as_on_disk(self) -> FmuSetup:
        """This setup, or a new one if its file has been replaced."""
        if os.path.isfile(self.file.path) and (file := open_fmu(self.file.path)) is not self.file:
            return FmuSetup(file, self.options).with_parameters(self.values.by_name)
        return self

    def outline(self) -> object:
        """All that a system's plan and its warnings take from the FMU."""
        return self, {variable for variable in self.values.by_variable if variable.causality == "input"}

    @property
    def tolerance(self) -> float | None:
        """The FMU's default is for its own solver. Ours takes it only if it is the tighter one."""
        default = self.description.tolerance
        is_our_solver = self.solver or self.description.is_ours
        if default and is_our_solver and default > DEFAULT_TOLERANCE:
            default = None
        return self.options.tolerance or default

    @property
    def runs_under_cvode(self) -> bool:
        """With no C compiler, CVODE also stands in for the adaptive solver."""
        return self.solver == "cvode" or (self.solver == "adaptive" and native_solver() is None)

    @property
    def forbids_get_after_set(self) -> bool:
        """FMI 2 wants a step between them. Only an FMU with feedthrough cannot be run in that way."""
        description = self.description
        return description.fmi == 2 and not (self.solver or description.is_ours or description.has_feedthrough)

    @property
    def takes_slopes(self) -> bool:
        return bool(self.solver) or self.capabilities.input_derivatives

    @property
    def events_await_inputs(self) -> bool:
        """Whether an event at a communication point is put off, since it could not be taken back."""
        return not self.description.can_undo_events and (bool(self.solver) or self.description.is_ours)

    @property
    def may_discard(self) -> bool:
        """Whether it may give up a step that it could repeat in pieces, if its state was saved before."""
        description = self.description
        if self.solver or description.fmi == 3 or description.is_ours or description.is_openmodelicas_own:
            return False
        return self.capabilities.saves_state and self.capabilities.variable_step

    @property
    def warning(self) -> str | None:
        if self.solver or not self.description.is_openmodelicas_own or not self.description.exchange:
            return None
        return (
            f"{self.file.path.name} was exported by OpenModelica, whose Co-Simulation side misses events and can be "
            'inaccurate with no error. Set solver = "adaptive" to integrate its Model Exchange side instead.'
        )

    def instantiate(self, name: str, listener: Listener) -> Steppable:
        options = self.options
        if options.isolate:
            return Isolated(self.file, name, listener, self.solver, options.substeps, options.timeout)
        return instance_of(self.file, name, listener, self.solver, options.substeps)

    def record(self) -> FmuRecord:
        description = self.description
        exporter = description.tool
        if description.tool.startswith("pycosim"):
            exporter = "embedded"
        elif "OpenModelica" in description.tool:
            exporter = "openmodelica"
        return FmuRecord(
            model=description.model,
            file=self.file.path.name,
            sha256=self.file.sha256,
            fmi=description.fmi,
            exporter=exporter,
            tool=description.tool,
            solver=self.solver,
            parameters={x.name: values if x.size else values[0] for x, values in self.values.by_variable.items()},
        )
