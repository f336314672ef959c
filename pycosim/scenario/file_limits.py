"""A scenario's [limits], whose bounds may be parameters of its FMUs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pycosim.master.fmu import FMU
from pycosim.master.limits import Limit
from pycosim.master.system import System
from pycosim.master.wiring import split_name
from pycosim.scenario.schema import LimitTable
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.units import UnitMismatch, scale_between


class FileLimits:
    """Keeps the file's limits on a system up to date, and leaves alone those that the user has added from Python."""

    def __init__(self, tables: Mapping[str, LimitTable], system: System) -> None:
        self._tables = tables
        self._system = system
        self._own: list[Limit] = []
        self._values_used: list[Any] = []

    def apply(self) -> None:
        """Replaces the file's limits on the system by ones with the present values of the parameters."""
        assembly = self._system.internal
        bounds = {}
        for name, table in self._tables.items():
            with at_key("limits", name):
                bounds[name] = {"min": self._bound(name, "min", table.min), "max": self._bound(name, "max", table.max)}
        added = [limit for limit in assembly.limits if not any(limit is own for own in self._own)]
        assembly.limits = []
        for name, table in self._tables.items():
            self._system.limit(name, **bounds[name], action=table.action)
        self._own = list(assembly.limits)
        assembly.limits += added
        self._values_used = self._bounding_values()

    def are_outdated(self) -> bool:
        return self._values_used != self._bounding_values()

    def _bounding_values(self) -> list[Any]:
        """The values that the user has set on the FMUs whose parameters are bounds."""
        bounds = (bound for table in self._tables.values() for bound in (table.min, table.max))
        owners = (self._system[bound.partition(".")[0]] for bound in bounds if isinstance(bound, str))
        return [fmu.internal.values.by_variable for fmu in owners if isinstance(fmu, FMU)]

    def _bound(self, limited: str, side: str, value: float | str) -> float:
        """A bound in the limited signal's unit. `value` is a number, or an FMU's "component.parameter"."""
        if not isinstance(value, str):
            return value
        assembly = self._system.internal
        signal = assembly.wiring().find(limited)[0]
        with at_key(side):
            owner, name = split_name(value, assembly.components)
            fmu = assembly.components[owner]
            variables = fmu.internal.description.variables if isinstance(fmu, FMU) else []
            known = {variable.name: variable for variable in variables if variable.start and not variable.size}
            if not isinstance(fmu, FMU) or name not in known:
                raise InputError(unknown(name, "parameter", known, owner, prefix=f"{owner}."))
            unit = fmu.internal.description.unit_of(known[name])
            try:
                factor, offset = scale_between(unit, signal.named_unit, f'The limit "{value}"', assembly.warnings)
            except UnitMismatch:
                message = f'"{value}" is in {unit.name}, so it cannot limit "{signal}", in {signal.unit}.'
                raise InputError(message) from None
            return fmu.internal.values.of(known[name])[0] * factor + offset
