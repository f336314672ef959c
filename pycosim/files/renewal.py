"""Puts components that were made from changed files in the place of a scenario's old ones."""

from __future__ import annotations

from typing import Any

from pycosim.blocks.builtin import BuiltIn
from pycosim.master.fmu import FMU
from pycosim.master.system import System
from pycosim.master.wiring import Component

Values = dict[str, Any]


def values_of(component: Component) -> Values:
    """What a user can assign from Python. Two of these, taken at different times, show what was."""
    return dict(component._given if isinstance(component, FMU) else vars(component))


def assigned_since(before: Values, component: Component) -> Values:
    if isinstance(component, BuiltIn):  # one assignment makes all of its attributes anew
        return component._assignments()
    return {name: value for name, value in values_of(component).items() if before.get(name, before) is not value}


def carry_over(values: Values, old: Component, new: Component) -> None:
    if isinstance(new, FMU):
        new.set_parameters(values)
        new.period = old.period
    elif isinstance(new, BuiltIn):
        new._assign_all(values)
    else:
        vars(new).update(values)


def replace(system: System, name: str, new: Component) -> None:
    """The old object becomes the new one, so that whoever holds it goes on changing the right one."""
    old = system[name]
    try:
        object.__setattr__(old, "__class__", type(new))
        object.__setattr__(old, "__dict__", vars(new))
    except TypeError:  # a class with slots, or with a base written in C++
        system._components[name] = new
    system._seen_periods[name] = new.period
    system._forget_plans()
