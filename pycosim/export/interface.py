"""The variables that an FMU shows, and their attributes in FMI's terms."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from pycosim.modelica.dae import Kind, Variable
from pycosim.modelica.model import Model


@dataclass(frozen=True)
class Traits:
    """What the elements of an FMI 3 array must have in common."""

    type: str
    causality: str
    variability: str
    exact: bool  # has a start value
    is_state: bool


@dataclass(eq=False)
class Entry:
    name: str
    scalars: list[Variable]
    size: tuple[int, ...]
    traits: Traits
    unit: str
    description: str
    derivative_of: Entry | None = None


def entries_of(model: Model, with_arrays: bool) -> list[Entry]:
    """In the order of the value references: time, the declared variables, the derivatives."""
    states, started = set(model.states), set(model.settable_states)

    def traits(x: Variable) -> Traits:
        type = "Integer" if x.type == "Enumeration" and not x.enumeration else x.type
        if x.kind == Kind.CONSTANT:
            return Traits(type, "local", "constant", True, False)
        if x.kind == Kind.PARAMETER:
            settable = x in model.settable
            return Traits(type, "parameter" if settable else "calculatedParameter", "fixed", settable, False)
        causality = {Kind.TIME: "independent", Kind.INPUT: "input"}.get(x.kind, "output" if x.is_output else "local")
        variability = "continuous" if x.varies_continuously else "discrete"
        return Traits(type, causality, variability, x.kind == Kind.INPUT or x in started, x in states)

    shown = [x for x in model.dae.variables if (x.public or x in states or x.kind == Kind.TIME) and not x.integral]
    entries = []
    for _, members in itertools.groupby(shown, lambda x: x.array or x.name):
        scalars = list(members)
        first = scalars[0]
        whole = first.array and with_arrays and len({traits(x) for x in scalars}) == 1
        if whole and first.array and math.prod(first.array[1]) == len(scalars) and not _second_order(scalars, states):
            entries.append(Entry(first.array[0], scalars, first.array[1], traits(first), first.unit, first.description))
        else:
            entries += [Entry(x.name, [x], (), traits(x), x.unit, x.description) for x in scalars]
    for entry in entries:  # also over those that this loop appends
        if entry.traits.is_state:
            rates = [x.derivative for x in entry.scalars if x.derivative]
            name = f"der({entry.name})" if not entry.derivative_of else _higher_derivative(rates[0])
            entries.append(Entry(name, rates, entry.size, traits(rates[0]), _per_second(entry.unit), "", entry))
    return entries


def _second_order(scalars: list[Variable], states: set[Variable]) -> bool:
    return any(x.derivative in states for x in scalars)


def _higher_derivative(variable: Variable) -> str:
    order = 0
    while variable.integral:
        variable, order = variable.integral, order + 1
    return f"der({variable.name},{order})"


def _per_second(unit: str) -> str:
    if unit == "degC":
        return "K/s"
    if unit.endswith("/s"):
        return unit + "2"
    return unit and (f"({unit})/s" if "/" in unit else f"{unit}/s")
