"""The operators that make events: relations, rounding, sample() and the conditions of `when`."""

from __future__ import annotations

import casadi as ca

from pycosim.modelica import values
from pycosim.modelica.dae import Dae, DelayedValue, Equation, Kind, Relation, Sample
from pycosim.modelica.symbolic import affine
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import Scalar

# Rounding must not move a time event from one communication step to the next. solver.h has the same figure.
_TIME_SLACK = 1e-12
_ROOT_MARGIN = 1e-10  # export/openmodelica/code.py has the same figure.
_RELATIVE_HYSTERESIS = 1e-13


def _smallest_nominal(dae: Dae, *expressions: Scalar) -> float:
    """Returns the smallest nominal value of the variables in the expressions, and at most 1."""
    used = (variable for expression in expressions for variable in dae.used_in(expression))
    return min([1.0, *(abs(x.nominal) for x in used if values.is_number(x.nominal) and x.nominal)])


def _hysteresis(dae: Dae, *sides: Scalar) -> Scalar:
    """Keeps rounding noise around a threshold from making an event at every step."""
    return _RELATIVE_HYSTERESIS * (_smallest_nominal(dae, *sides) + values.total(ca.fabs(side) for side in sides))


def above_zero(dae: Dae, radicand: Scalar) -> Scalar:
    """Takes a radicand just below 0 for 0, because no solver can land exactly on 0, as where a tank runs empty."""
    if not _varies_continuously(dae, radicand):
        return radicand
    is_just_below = values.both(radicand < 0, radicand > -_ROOT_MARGIN * _smallest_nominal(dae, radicand))
    return values.choose(is_just_below, 0.0, radicand)


def _varies_continuously(dae: Dae, expression: Scalar) -> bool:
    return any(variable.varies_continuously for variable in dae.used_in(expression))


def relation(dae: Dae, operator: str, left: Scalar, right: Scalar, place: str) -> Scalar:
    """Returns a relation's value. If its sides vary continuously, that is a variable that changes only at events."""
    fresh = values.compare(operator, left, right)
    if operator in ("==", "<>") or not _varies_continuously(dae, fresh):
        return fresh
    excess = left - right if operator in (">", ">=") else right - left
    held = dae.add_internal("relation", Kind.HELD, "Boolean", place)
    time = dae.time.symbol
    line = affine(excess, [dae.time])
    slope = line.slopes[dae.time] if line and line.slopes else None
    if line and slope is not None and values.is_number(slope) and not _varies_continuously(dae, line.rest):
        # This is a time event, whose instant is known beforehand.
        instant = -line.rest / slope
        passed = time + _TIME_SLACK * ca.fabs(time) >= instant
        after_start = passed if slope > 0 else values.negated(passed)
        dae.relations.append(Relation(held, values.choose(dae.initial.symbol, fresh, after_start), instant=instant))
    else:
        # This is a state event, which the solver finds where the margin crosses zero.
        margin = values.choose(held.symbol, excess, -excess) + _hysteresis(dae, left, right)
        dae.relations.append(Relation(held, fresh, margin))
    return held.symbol


def floor(dae: Dae, argument: Scalar, place: str, with_events: bool) -> Scalar:
    if values.is_number(argument):
        return float(ca.floor(argument))
    if not (with_events and _varies_continuously(dae, argument)):
        return ca.floor(argument)
    held = dae.add_internal("floor", Kind.HELD, "Integer", place)
    # The two bounds get an event indicator each, because one indicator for both would not be smooth.
    for distance in (argument - held.symbol, held.symbol + 1 - argument):
        dae.relations.append(Relation(held, ca.floor(argument), distance + _hysteresis(dae, argument)))
    return held.symbol


def sample(dae: Dae, start: Scalar, interval: Scalar, place: str) -> Scalar:
    due = dae.add_internal("sample", Kind.HELD, "Boolean", place)
    dae.samples.append(Sample(due, start, interval))
    return due.symbol


def delayed(dae: Dae, value: Scalar, time: Scalar, longest: Scalar, place: str) -> Scalar:
    """Returns the value of delay(value, time, longest)."""
    if values.is_number(time) and time == 0:
        return value
    past = dae.add_internal("delay", Kind.DELAYED, "Real", place)
    dae.delays.append(DelayedValue(past, value, time, longest))
    return values.choose(values.compare(">", time, 0.0), past.symbol, value)


def names_initial(condition: nodes.Expression) -> bool:
    """Tells whether a when-clause is active at the start: its condition is initial(), or a vector with that in it."""
    items = condition.items if isinstance(condition, nodes.ArrayConstructor) else [condition]
    return any(isinstance(item, nodes.Call) and item.function.parts == (nodes.NamePart("initial"),) for item in items)


def when_active(dae: Dae, conditions: list[Scalar], at_start: bool, place: str) -> Scalar:
    """Returns what is true at the instants at which one of the conditions becomes true, and initially if `at_start`."""
    rises: Scalar = 0.0
    for condition in conditions:
        if dae.named_by(condition) is dae.initial:
            continue
        flag = dae.add_internal("when", Kind.DISCRETE, "Boolean", place)
        dae.equations.append(Equation(flag.symbol - condition, place, discrete=True))
        dae.initial_equations.append(Equation(dae.pre(flag) - flag.symbol, place, discrete=True))
        rises = values.either(rises, values.both(flag.symbol, values.negated(dae.pre(flag))))
    return values.choose(dae.initial.symbol, float(at_start), rises)
