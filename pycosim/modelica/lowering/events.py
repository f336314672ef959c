"""The operators that make events: relations, rounding, sample() and the conditions of `when`."""

from __future__ import annotations

import casadi as ca

from pycosim.modelica import values as v
from pycosim.modelica.dae import Dae, Delay, Equation, Kind, Relation, Sample
from pycosim.modelica.symbolic import affine
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Scalar

# Rounding must not move a time event from one communication step to the next. solver.h has the same figure.
_TIME_SLACK = 1e-12
_ROOT_MARGIN = 1e-10  # export/openmodelica/code.py has the same figure


def _scale(dae: Dae, *values: Scalar) -> float:
    used = (x for value in values for x in dae.used_in(value))
    return min([1.0, *(abs(x.nominal) for x in used if v.is_number(x.nominal) and x.nominal)])


def _hysteresis(dae: Dae, *sides: Scalar) -> Scalar:
    """Keeps rounding noise around a threshold from making an event at every step."""
    return 1e-13 * (_scale(dae, *sides) + v.total(ca.fabs(side) for side in sides))


def above_zero(dae: Dae, radicand: Scalar) -> Scalar:
    """No solver can land on 0 exactly, where a tank is empty. So a root takes a little less for 0."""
    if not _moves(dae, radicand):
        return radicand
    return v.choose(v.both(radicand < 0, radicand > -_ROOT_MARGIN * _scale(dae, radicand)), 0.0, radicand)


def _moves(dae: Dae, expression: Scalar) -> bool:
    return any(variable.varies_continuously for variable in dae.used_in(expression))


def relation(dae: Dae, operator: str, left: Scalar, right: Scalar, place: str) -> Scalar:
    fresh = v.compare(operator, left, right)
    if operator in ("==", "<>") or not _moves(dae, fresh):
        return fresh
    excess = left - right if operator in (">", ">=") else right - left
    held = dae.add_internal("relation", Kind.HELD, "Boolean", place)
    time = dae.time.symbol
    line = affine(excess, [dae.time])
    if line and line.slopes and v.is_number(slope := line.slopes[dae.time]) and not _moves(dae, line.rest):
        instant = -line.rest / slope
        passed = time + _TIME_SLACK * ca.fabs(time) >= instant
        after_start = passed if slope > 0 else v.negated(passed)
        dae.relations.append(Relation(held, v.choose(dae.initial.symbol, fresh, after_start), instant=instant))
    else:
        margin = v.choose(held.symbol, excess, -excess) + _hysteresis(dae, left, right)
        dae.relations.append(Relation(held, fresh, margin))
    return held.symbol


def floor(dae: Dae, argument: Scalar, place: str, with_events: bool) -> Scalar:
    if v.is_number(argument):
        return float(ca.floor(argument))
    if not (with_events and _moves(dae, argument)):
        return ca.floor(argument)
    held = dae.add_internal("floor", Kind.HELD, "Integer", place)
    for distance in (argument - held.symbol, held.symbol + 1 - argument):  # apart, each is smooth
        dae.relations.append(Relation(held, ca.floor(argument), distance + _hysteresis(dae, argument)))
    return held.symbol


def sample(dae: Dae, start: Scalar, interval: Scalar, place: str) -> Scalar:
    due = dae.add_internal("sample", Kind.HELD, "Boolean", place)
    dae.samples.append(Sample(due, start, interval))
    return due.symbol


def delayed(dae: Dae, value: Scalar, time: Scalar, longest: Scalar, place: str) -> Scalar:
    if v.is_number(time) and time == 0:
        return value
    past = dae.add_internal("delay", Kind.DELAYED, "Real", place)
    dae.delays.append(Delay(past, value, time, longest))
    return v.choose(v.compare(">", time, 0.0), past.symbol, value)


def names_initial(condition: n.Expression) -> bool:
    """Only `initial()` itself, alone or as an item of a vector, makes a when-clause active at the start."""
    items = condition.items if isinstance(condition, n.Array) else [condition]
    return any(isinstance(item, n.Call) and item.function.parts == (n.Part("initial"),) for item in items)


def when_active(dae: Dae, conditions: list[Scalar], at_start: bool, place: str) -> Scalar:
    """True at the instants at which one of the conditions becomes true, and at the start if that is asked for."""
    rises: Scalar = 0.0
    for condition in conditions:
        if dae.named_by(condition) is dae.initial:
            continue
        flag = dae.add_internal("when", Kind.DISCRETE, "Boolean", place)
        dae.equations.append(Equation(flag.symbol - condition, place, discrete=True))
        dae.initial_equations.append(Equation(dae.pre(flag) - flag.symbol, place, discrete=True))
        rises = v.either(rises, v.both(flag.symbol, v.negated(dae.pre(flag))))
    return v.choose(dae.initial.symbol, float(at_start), rises)
