"""Modelica values during lowering, and arithmetic on them that folds constants.

A scalar is a float (Booleans are 0 and 1) or a CasADi expression, an array is a list,
a record is a dict, and a string is a Text.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca

Scalar = Any
Value = Any


class Refusal(Exception):
    """With no place of its own, it belongs to whatever was being translated."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = place


class Untranslatable(Refusal):
    """Valid Modelica that we cannot translate. The message names the construct."""


class Invalid(Refusal):
    """A mistake in the model. The message says what is wrong and what to do."""


class ByBoolean(list):
    """An array whose subscripts are false and true."""


class Empty(list):
    """An array with no elements, which still knows its further dimensions."""

    def __init__(self, size: Sequence[int]) -> None:
        super().__init__()
        self.size = tuple(size)


class Dimension(NamedTuple):
    length: int
    is_boolean: bool = False

    def array_of(self, items: Iterable[Value]) -> list[Value]:
        return ByBoolean(items) if self.is_boolean else list(items)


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
    if isinstance(value, Empty):
        return value.size
    return (len(value), *(shape(value[0]) if value else ()))


def leaves(value: Value) -> Iterator[Any]:
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def filled(value: Value, dimensions: Sequence[int]) -> Value:
    if not dimensions:
        return value
    if dimensions[0] <= 0:
        return Empty((0, *dimensions[1:], *shape(value)))
    return [filled(value, dimensions[1:]) for _ in range(dimensions[0])]


def described(size: Sequence[int]) -> str:
    return f"an array of size [{', '.join(map(str, size))}]" if size else "a scalar"


def require_same_size(a: Value, b: Value, what: str) -> None:
    if shape(a) != shape(b) and not (0 in shape(a) and 0 in shape(b)):
        raise Invalid(f"{what} are {described(shape(a))} and {described(shape(b))}. Make their sizes agree")


def each(function: Callable[..., Any], *values: Value) -> Value:
    """Applies `function` element by element; a scalar stands for every element."""
    if lists := [value for value in values if isinstance(value, list)]:
        if any(len(other) != len(lists[0]) for other in lists):
            raise Invalid(f"arrays of {' and '.join(str(len(x)) for x in lists)} elements meet. Make their sizes agree")
        if not lists[0]:
            return lists[0]
        return [
            each(function, *(value[i] if isinstance(value, list) else value for value in values))
            for i in range(len(lists[0]))
        ]
    if records := [value for value in values if isinstance(value, dict)]:
        if len(records) != len(values) or any(other.keys() != records[0].keys() for other in records):
            raise Invalid("records with different fields meet. Use one record class for both")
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
        "<": lambda: a < b, "<=": lambda: a <= b, ">": lambda: a > b,
        ">=": lambda: a >= b, "==": lambda: a == b, "<>": lambda: a != b,
    }[operator]()  # fmt: skip
    return float(outcome) if isinstance(outcome, bool) else folded(outcome)


def add(a: Scalar, b: Scalar) -> Scalar:
    """Here and below, CasADi would simplify too, but takes a hundred times as long to find out."""
    if isinstance(a, Text):
        return Text(a.parts + b.parts)
    if is_number(a) and a == 0:
        return b
    return a if is_number(b) and b == 0 else a + b


def divide(a: Scalar, b: Scalar) -> Scalar:
    if is_number(a) and is_number(b) and b == 0:
        return math.copysign(math.inf, a) if a else math.nan
    return a if is_number(b) and b == 1 else a / b


def power(a: Scalar, b: Scalar) -> Scalar:
    return float(ca.power(a, b)) if is_number(a) and is_number(b) else a**b


def total(values: Any) -> Scalar:
    return functools.reduce(add, values, 0.0)


def transposed(matrix: list[Any]) -> list[Any]:
    rows, columns, *further = shape(matrix)
    if not (rows and columns):
        return filled(0.0, (columns, rows, *further))
    return [list(column) for column in zip(*matrix)]


def multiply(a: Value, b: Value) -> Value:
    """Modelica's `*`: by a scalar, or the scalar and matrix products."""
    if not (isinstance(a, list) and isinstance(b, list)):
        return each(lambda x, y: x * y, a, b)
    left, right = shape(a), shape(b)
    if len(left) > 2 or len(right) > 2 or left[-1] != right[0]:
        raise Invalid(f"{described(left)} cannot be multiplied by {described(right)}. Make their sizes fit")
    if not a and len(left) == 2:
        return filled(0.0, (0, *right[1:]))
    if len(left) == 2:
        return [multiply(row, b) for row in a]
    if len(right) == 2:
        return [multiply(a, column) for column in transposed(b)]
    return total(x * y for x, y in zip(a, b))


def concatenate(dimension: int, arrays: Sequence[Value]) -> Value:
    sizes = [shape(array) for array in arrays]
    others = {size[: dimension - 1] + size[dimension:] for size in sizes if 0 not in size}
    if len(others) > 1 or not 1 <= dimension <= min(map(len, sizes)):
        raise Invalid(f"{' and '.join(map(described, sizes))} cannot be joined. Make their other sizes agree")
    if dimension == 1:
        return [item for array in arrays for item in array] or arrays[0]
    return [concatenate(dimension - 1, rows) for rows in zip(*arrays, strict=True)] or arrays[0]


def as_matrix(value: Value) -> Value:
    rank = len(shape(value))
    return [[value]] if rank == 0 else [[item] for item in value] if rank == 1 else value
