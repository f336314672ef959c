"""What the page may set: each number or switch of a system that can change during a run."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pycosim.blocks.builtin import BuiltIn, subclass_attributes
from pycosim.master.block import Block, settings_on
from pycosim.master.fmu_setup import FmuSetup
from pycosim.master.start_values import why_not_tunable
from pycosim.master.wiring import Wiring
from pycosim.scenario.schema import ControlTable
from pycosim.support import checks
from pycosim.support.errors import InputError, unknown
from pycosim.support.names import element_name, natural_order

_LONGEST_LIST = 64  # a longer setting is taken for data
# The units of the built-in blocks' settings.
_IN_SECONDS = ("time", "times", "duration", "ti", "td", "tf", "tt")
_AS_THE_OUTPUT = (
    *("value", "values", "before", "after", "std", "mean", "amplitude", "offset", "noise", "resolution"),
    *("u_min", "u_max", "bias", "u_manual"),
)


@dataclass(frozen=True)
class Control:
    """One scalar. If it is an element of a block's setting, `Simulation.set` takes the whole `setting`."""

    name: str
    setting: str
    indices: tuple[int, ...] = ()
    kind: str = "Real"  # or Integer, Boolean or Enumeration
    unit: str = ""
    min: float = -math.inf
    max: float = math.inf
    label: str = ""
    items: dict[str, int] = field(default_factory=dict)
    is_of_fmu: bool = False

    def value_in(self, whole: Any) -> Any:
        """None if a block has replaced the setting by something that has no such number."""
        values = _as_numbers(whole)
        if values is None or values.ndim != len(self.indices) or any(map(operator.ge, self.indices, values.shape)):
            return None
        return values[self.indices].item()

    def put_into(self, whole: Any, value: float | bool) -> Any:
        """The setting's new value, as a file holds it. Raises InputError for a value that the control does not take."""
        if self.indices and self.value_in(whole) is None:
            raise InputError(f"{self.setting} is now {whole!r:.60}, which has no such element.")
        if self.kind == "Boolean":
            checks.flag(self.name, value)
        else:
            value = checks.number(self.name, value, infinite=True)
            checks.within(self.name, value, self.min, self.max, self.unit)
            if self.kind != "Real" or (type(self.value_in(whole)) is int and value.is_integer()):
                value = checks.whole(self.name, abs(value)) * (-1 if value < 0 else 1)
        if not self.indices:
            return value
        changed = np.array(np.asarray(whole).tolist(), dtype=object)
        changed[self.indices] = value
        return changed.tolist()


def controls_of(wiring: Wiring) -> dict[str, Control]:
    """Call it before the blocks' `reset`, which adds their state to their attributes. Sources come first."""

    def rank(name: str) -> tuple[bool, bool, list[str | int]]:
        component = wiring.components[name]
        return isinstance(component, FmuSetup), bool(getattr(component, "inputs", ())), natural_order(name)

    found: list[Control] = []
    for name in sorted(wiring.components, key=rank):
        component = wiring.components[name]
        found += (
            _of_fmu(wiring, name, component) if isinstance(component, FmuSetup) else _of_block(wiring, name, component)
        )
    return {control.name: control for control in found}


def _of_fmu(wiring: Wiring, owner: str, fmu: FmuSetup) -> Iterator[Control]:
    description = fmu.description
    connected = {signal.name for signals in wiring.fmu_signals[owner].values() for signal in signals if signal.source}
    tunable = [variable for variable in description.variables if why_not_tunable(variable, description) is None]
    for variable in (*description.having("input"), *tunable):
        if variable.kind not in ("Real", "Integer", "Boolean", "Enumeration"):
            continue
        for element in variable.elements:
            if element not in connected:
                name = f"{owner}.{element}"
                yield Control(
                    name,
                    name,
                    kind=variable.kind,
                    unit=variable.unit,
                    min=variable.min,
                    max=variable.max,
                    label=variable.description,
                    items=variable.items,
                    is_of_fmu=True,
                )


def _of_block(wiring: Wiring, owner: str, block: Block) -> Iterator[Control]:
    ports = wiring.block_ports[owner]
    for port in block.inputs:
        for signal in ports[port].signals:
            if not signal.source:
                yield Control(str(signal), str(signal), unit=signal.unit)
    for setting in _changeable_settings(block):
        values = _as_numbers(getattr(block, setting, None))
        if values is None or setting in ports:
            continue
        name = f"{owner}.{setting}"
        kind = "Boolean" if values.dtype == bool else "Real"
        unit = _unit_of(wiring, owner, block, setting) if isinstance(block, BuiltIn) else ""
        for indices in np.ndindex(values.shape):
            written = element_name(name, [index + 1 for index in indices]) if indices else name
            yield Control(written, name, indices, kind, unit)


def _changeable_settings(block: Block) -> list[str]:
    if isinstance(block, BuiltIn) and not block.__changes_during_run__:
        return list(subclass_attributes(block)) if block.__settings__ else []
    fixed = getattr(block, "__fixed_during_run__", ())
    names = (name for name in settings_on(block) if name not in fixed)
    return [name for name in names if not isinstance(getattr(type(block), name, None), property)]


def _as_numbers(value: Any) -> np.ndarray | None:
    if not isinstance(value, numbers.Real | np.bool_ | list | tuple | np.ndarray):
        return None
    try:
        values = np.asarray(value)
    except ValueError:  # rows of different lengths
        return None
    return values if values.dtype.kind in "bif" and values.size <= _LONGEST_LIST else None


def _unit_of(wiring: Wiring, owner: str, block: Block, setting: str) -> str:
    def unit(ports: Sequence[str]) -> str:
        units = {signal.unit for port in ports[:1] for signal in wiring.block_ports[owner][port].signals}
        return units.pop() if len(units) == 1 else ""

    if setting in _IN_SECONDS:
        return "s"
    if setting == "kp" and unit(block.outputs) and unit(block.inputs):
        return f"{unit(block.outputs)} per {unit(block.inputs)}"
    return unit(block.outputs) if setting in _AS_THE_OUTPUT else ""


def picked(
    controls: dict[str, Control],
    entries: Sequence[str | ControlTable],
    wiring: Wiring,
    is_of_another_regime: Callable[[str], bool],
) -> tuple[dict[str, Control], list[str]]:
    """The controls that [live] names, in its order, and a message for each entry that cannot be used.

    One table serves all regimes, so it passes over what is connected here, and what belongs to other regimes.
    """
    connected = {str(signal) for signal in wiring.signals() if signal.source}
    chosen = {}
    problems = []
    for entry in entries:
        table = ControlTable(name=entry) if isinstance(entry, str) else entry
        matches = [each for each in controls.values() if table.name in (each.name, each.name.partition("[")[0])]
        is_connected = any(table.name in (name, name.partition("[")[0]) for name in connected)
        if not (matches or is_connected or is_of_another_regime(table.name)):
            problems.append(f"{unknown(table.name, 'control', controls)}\nA control is what can change during a run.")
        for control in matches:
            low = max(control.min, table.min)
            high = min(control.max, table.max)
            if not table.min < table.max or low > high:
                problems.append(f"The min and max of {table.name} leave it no values.")
                break
            chosen[control.name] = replace(control, min=low, max=high, label=table.label or control.label)
    return chosen, problems
