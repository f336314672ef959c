"""The variables that an FMU shows, in FMI's terms. Both exporters describe their models in this way."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple


class Enumeration(NamedTuple):
    name: str
    items: tuple[str, ...]


class ArrayShape(NamedTuple):
    name: str
    size: tuple[int, ...]


@dataclass(frozen=True)
class FmiTraits:
    """What the elements of an FMI 3 array must have in common."""

    type: str
    causality: str
    variability: str
    initial: str = ""  # "exact" or "approx" if it has a start value
    is_state: bool = False

    @property
    def is_settable(self) -> bool:
        return bool(self.initial) and self.variability != "constant"


@dataclass(eq=False)
class FmiScalar:
    """One variable, or one element of an array. runtime/model.h explains the slots."""

    name: str
    traits: FmiTraits
    unit: str = ""
    description: str = ""
    start: float | str = 0.0
    min: float | None = None
    max: float | None = None
    nominal: float | None = None
    enumeration: Enumeration | None = None
    array: ArrayShape | None = None
    is_reinitialised: bool = False
    derivative: FmiScalar | None = None  # of a state
    needs: set[FmiScalar] | None = None  # what an output or a derivative depends on; None if that is not known
    needs_initially: set[FmiScalar] | None = None
    follows_parameters: bool = False  # it is a tunable parameter, or may jump when one does
    why_fixed: str = ""  # of a parameter or a constant that cannot change during a run
    only_starts: bool = False  # of such a parameter: nothing but start values follows it

    slot: int = 0
    start_slot: int = 0
    is_stored: bool = False  # it does not have to be computed again when the time or the states move
    tangent_row: int = -1

    def adopt_derivative(self, rate: FmiScalar) -> None:
        """Makes `rate` the derivative of this state, and names it so."""
        self.derivative = rate
        rate.name = derivative_name(self.name)
        rate.unit = per_second(self.unit)
        rate.description = ""


@dataclass(eq=False)
class FmiVariable:
    """One variable of the model description."""

    name: str
    scalars: list[FmiScalar]
    size: tuple[int, ...] = ()
    derivative_of: FmiVariable | None = None

    @property
    def first(self) -> FmiScalar:
        return self.scalars[0]

    @property
    def traits(self) -> FmiTraits:
        return self.first.traits

    @property
    def follows_parameters(self) -> bool:
        return any(scalar.follows_parameters for scalar in self.scalars)

    @property
    def only_starts(self) -> bool:
        return all(scalar.only_starts for scalar in self.scalars)

    @property
    def why_fixed(self) -> str:
        """Of an array's elements, one that does more than set start values has the reason that matters."""
        return next((scalar for scalar in self.scalars if not scalar.only_starts), self.first).why_fixed

    @property
    def variability(self) -> str:
        """An array is tunable if one of its elements is. The runtime refuses a change of the others."""
        if self.traits.variability == "fixed" and self.follows_parameters:
            return "tunable"
        return self.traits.variability


@dataclass
class FmuInterface:
    """All that an FMU shows of a model. The model description and the C tables are both written from it.

    `declared` starts with the time and leaves out the derivatives, which are reached through their states.
    """

    tool: str
    declared: list[FmiScalar]
    states: list[FmiScalar]
    indicator_slots: list[int]
    saves_state: bool = True
    constants: dict[int, float] = field(default_factory=dict)  # by slot, for those that are not shown

    def entries(self, with_arrays: bool) -> list[FmiVariable]:
        """The FMI variables in the order of their value references: time, the declared variables, the derivatives."""
        entries = []
        place_among_states = {state: place for place, state in enumerate(self.states)}
        for _, members in itertools.groupby(self.declared, lambda scalar: scalar.array or scalar):
            scalars = list(members)
            array = scalars[0].array
            if with_arrays and array and _is_whole(array, scalars, place_among_states):
                entries.append(FmiVariable(array.name, scalars, array.size))
            else:
                entries += [FmiVariable(scalar.name, [scalar]) for scalar in scalars]
        for entry in entries:  # also over those that this loop appends
            if entry.traits.is_state:
                rates = [scalar.derivative for scalar in entry.scalars if scalar.derivative]
                entries.append(FmiVariable(derivative_name(entry.name), rates, entry.size, entry))
        return entries


def _is_whole(array: ArrayShape, scalars: list[FmiScalar], place_among_states: dict[FmiScalar, int]) -> bool:
    """Whether the elements can be one variable. States must also follow each other, and be of first order."""
    if len(scalars) != math.prod(array.size) or len({scalar.traits for scalar in scalars}) > 1:
        return False
    places = [place_among_states[scalar] for scalar in scalars if scalar.traits.is_state]
    follow_each_other = all(later == earlier + 1 for earlier, later in itertools.pairwise(places))
    return follow_each_other and not any(scalar.derivative in place_among_states for scalar in scalars)


def derivative_name(name: str) -> str:
    """Gives der(x) for x, and der(x,2) for der(x), as FMI's structured names have it."""
    if not name.startswith("der("):
        return f"der({name})"
    inner, _, order = name[len("der(") : -1].rpartition(",")
    return f"der({inner},{int(order) + 1})" if order.isdigit() and inner else f"{name[:-1]},2)"


def per_second(unit: str) -> str:
    if unit == "degC":
        return "K/s"
    if unit.endswith("/s"):
        return unit + "2"
    if not unit:
        return ""
    return f"({unit})/s" if "/" in unit else f"{unit}/s"


def scalars_of(entries: Iterable[FmiVariable]) -> list[FmiScalar]:
    return [scalar for entry in entries for scalar in entry.scalars]
