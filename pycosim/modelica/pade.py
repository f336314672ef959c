"""Replaces each delay() of a flat model by a Padé approximation, which has states in the place of a past."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from pycosim.modelica.dae import Dae, DelayedValue, Equation, FlatVariable, Kind
from pycosim.modelica.values import Scalar, is_number
from pycosim.support.errors import InputError
from pycosim.support.names import element_names

_COMPARED_DEPTH = 20  # Expressions that are deeper count as different.
_LOGICAL = (ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE)


class PadeDelay(NamedTuple):
    name: str  # of the array of its states
    time: Scalar


def approximate_delays(dae: Dae, order: int, model_name: str) -> list[PadeDelay]:
    """Changes the Dae, so that it has no delays left. Delays of one value by one time share their states."""
    approximated: list[PadeDelay] = []
    distinct: list[DelayedValue] = []
    for delay in dae.delays:
        _require_approximable(dae, delay, model_name)
        delay.past.kind = Kind.CONTINUOUS
        if twin := next((other for other in distinct if _is_same_delay(delay, other)), None):
            dae.equations.append(Equation(delay.past.symbol - twin.past.symbol, delay.past.place))
            continue
        distinct.append(delay)
        name = _unused_name(dae, f"delay{len(distinct)}")
        _add_states(dae, delay, name, order)
        approximated.append(PadeDelay(name, delay.time))
    dae.delays = []
    return approximated


def _require_approximable(dae: Dae, delay: DelayedValue, model_name: str) -> None:
    place = delay.past.place
    if varying := [x for x in dae.used_in(delay.time) if x.kind not in (Kind.PARAMETER, Kind.CONSTANT)]:
        raise InputError(
            f"{place}: the time of a delay() in {model_name} depends on {varying[0].name}, which varies, and a "
            "Dynamics can approximate only a fixed delay.\nGive the block a model in which that time is a parameter."
        )
    variable = dae.named_by(delay.value)
    is_logical = not is_number(delay.value) and delay.value.op() in _LOGICAL
    if is_logical or (variable and variable.type != "Real"):
        raise InputError(
            f"{place}: {model_name} delays a value that is not Real, and a Dynamics cannot approximate that.\n"
            "Give the block a model that delays a Real variable instead."
        )


def _is_same_delay(one: DelayedValue, other: DelayedValue) -> bool:
    pairs = ((one.value, other.value), (one.time, other.time))
    return all(ca.is_equal(ca.SX(first), ca.SX(second), _COMPARED_DEPTH) for first, second in pairs)


def _unused_name(dae: Dae, name: str) -> str:
    while any(x.name.startswith((f"{name}[", f"{name}.")) or x.name == name for x in dae.variables):
        name += "_"
    return name


def _add_states(dae: Dae, delay: DelayedValue, name: str, order: int) -> None:
    """With exp(-sT) ≈ Q(-sT) / Q(sT) and Q(sT) w = value, the states are the terms of Q(sT) w but the last.

    So all have the value's unit and a similar size. At rest the first equals the value, and the others are zero.
    """
    place = delay.past.place
    delayed = dae.named_by(delay.value)
    states = [
        dae.add(FlatVariable(element, Kind.CONTINUOUS, place=place, unit=delayed.unit if delayed else ""))
        for element in element_names(name, [order])
    ]
    terms = [state.symbol for state in states]
    terms.append(delay.value - sum(terms))
    # The model itself passes a value on if its delay is zero. The states must then only stay finite.
    time = ca.if_else(ca.SX(delay.time) > 0, delay.time, 1.0)
    for power, state in enumerate(states):
        ratio = (2 * order - power) * (power + 1) / (order - power)  # of this coefficient of Q to the next
        dae.equations.append(Equation(dae.der(state) - ratio * terms[power + 1] / time, place))
        # Before the start, a delayed value is taken to have had its first value.
        dae.initial_equations.append(Equation(state.symbol - (0.0 if power else delay.value), place))
    dae.equations.append(Equation(delay.past.symbol - (sum(terms[::2]) - sum(terms[1::2])), place))
