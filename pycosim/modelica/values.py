"""Modelica values during lowering, and arithmetic on them that folds constants.

A scalar is a float (Booleans are 0 and 1) or a CasADi expression, an array is a list,
a record is a dict, and a string is a Text.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

Scalar = Any
Value = Any
Node = dict[str, Any]  # a piece of rumoca's flat form


class Untranslatable(Exception):
    """A construct that is refused. The message names it; the caller adds the place."""


@dataclass(frozen=True)
class Text:
    parts: tuple[Any, ...]  # strings, and scalars to be printed


def is_number(value: Value) -> bool:
    return isinstance(value, float)


def folded(value: Scalar) -> Scalar:
    return float(value) if isinstance(value, ca.SX) and value.is_constant() else value


def shape(value: Value) -> tuple[int, ...]:
    if not isinstance(value, list):
        return ()
    return (len(value), *(shape(value[0]) if value else ()))


def leaves(value: Value) -> Iterator[Any]:
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def filled(value: Value, dimensions: Sequence[int]) -> Value:
    return [filled(value, dimensions[1:]) for _ in range(dimensions[0])] if dimensions else value


def each(function: Callable[..., Any], *values: Value) -> Value:
    """Applies `function` element by element; a scalar stands for every element."""
    if lists := [value for value in values if isinstance(value, list)]:
        if any(len(other) != len(lists[0]) for other in lists):
            raise Untranslatable("an operation on arrays of different sizes")
        return [
            each(function, *(value[i] if isinstance(value, list) else value for value in values))
            for i in range(len(lists[0]))
        ]
    if records := [value for value in values if isinstance(value, dict)]:
        if len(records) != len(values) or any(other.keys() != records[0].keys() for other in records):
            raise Untranslatable("an operation on records with different fields")
        return {name: each(function, *(record[name] for record in records)) for name in records[0]}
    return function(*values)


def choose(condition: Scalar, yes: Scalar, no: Scalar) -> Scalar:
    condition = folded(condition)
    if is_number(condition):
        return yes if condition else no
    if yes is no or (is_number(yes) and is_number(no) and yes == no):
        return yes
    if isinstance(yes, Text):
        if yes != no:
            raise Untranslatable("a String that changes during the run")
        return yes
    return ca.if_else(condition, yes, no)


def both(a: Scalar, b: Scalar) -> Scalar:
    return choose(a, b, 0.0) if is_number(a) else choose(b, a, 0.0) if is_number(b) else ca.logic_and(a, b)


def either(a: Scalar, b: Scalar) -> Scalar:
    return choose(a, 1.0, b) if is_number(a) else choose(b, 1.0, a) if is_number(b) else ca.logic_or(a, b)


def negated(a: Scalar) -> Scalar:
    return float(not a) if is_number(a) else ca.logic_not(a)


def compare(operator: str, a: Scalar, b: Scalar) -> Scalar:
    outcome = {
        "Lt": lambda: a < b, "Le": lambda: a <= b, "Gt": lambda: a > b,
        "Ge": lambda: a >= b, "Eq": lambda: a == b, "Neq": lambda: a != b,
    }[operator]()  # fmt: skip
    return float(outcome) if isinstance(outcome, bool) else folded(outcome)


def add(a: Scalar, b: Scalar) -> Scalar:
    return Text(a.parts + b.parts) if isinstance(a, Text) else a + b


def divide(a: Scalar, b: Scalar) -> Scalar:
    if is_number(a) and is_number(b) and b == 0:
        return math.copysign(math.inf, a) if a else math.nan
    return a / b


def power(a: Scalar, b: Scalar) -> Scalar:
    return float(ca.power(a, b)) if is_number(a) and is_number(b) else a**b


def total(values: Any) -> Scalar:
    return functools.reduce(add, values, 0.0)


def transposed(matrix: list[Any]) -> list[Any]:
    return [list(column) for column in zip(*matrix)]


def multiply(a: Value, b: Value) -> Value:
    """Modelica's `*`: by a scalar, or the scalar and matrix products."""
    if not (isinstance(a, list) and isinstance(b, list)):
        return each(lambda x, y: x * y, a, b)
    if len(shape(a)) == 2 or (b and not a):
        return [multiply(row, b) for row in a]
    if len(shape(b)) == 2:
        return [multiply(a, column) for column in transposed(b)]
    return total(each(lambda x, y: x * y, a, b))


def concatenate(dimension: int, arrays: Sequence[Value]) -> Value:
    if dimension == 1:
        return [item for array in arrays for item in array]
    return [concatenate(dimension - 1, rows) for rows in zip(*arrays, strict=True)]


def as_matrix(value: Value) -> Value:
    rank = len(shape(value))
    return [[value]] if rank == 0 else [[item] for item in value] if rank == 1 else value
