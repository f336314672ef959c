"""Modelica values during lowering, and arithmetic on them that folds constants.

A scalar is a float (Booleans are 0 and 1) or a CasADi expression, an array is a list,
a record is a dict, and a string is a Text.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import eq, ge, gt, le, lt, mul, ne
from typing import Any, NamedTuple

import casadi as ca

Scalar = Any
Value = Any

RELATIONS: dict[str, Callable[[Any, Any], Any]] = {"<": lt, "<=": le, ">": gt, ">=": ge, "==": eq, "<>": ne}


class Refusal(Exception):
    """A reason not to translate a model. If `place` is empty, it is that of whatever was being translated."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = place


class Untranslatable(Refusal):
    """Valid Modelica that we cannot translate. The message names the construct."""


class InvalidModel(Refusal):
    """A mistake in the model. The message says what is wrong and what to do."""


class BooleanIndexed(list):
    """An array whose subscripts are false and true."""


class EmptyArray(list):
    """An array with no elements, which still knows its further dimensions."""

    def __init__(self, size: Sequence[int]) -> None:
        super().__init__()
        self.size = tuple(size)


class Dimension(NamedTuple):
    """One dimension of an array."""

    length: int
    is_boolean: bool = False

    def array_of(self, items: Iterable[Value]) -> list[Value]:
        return BooleanIndexed(items) if self.is_boolean else list(items)


@dataclass(frozen=True)
class Text:
    """The value of a String."""

    parts: tuple[Any, ...]  # Each is a string, or a scalar that is to be printed.


def is_number(value: Value) -> bool:
    """Tells whether a value is known now, and is not an expression of symbols."""
    return isinstance(value, float)


def folded(value: Scalar) -> Scalar:
    """Turns a constant CasADi expression into a float. Any other value is returned as it is."""
    return float(value) if isinstance(value, ca.SX) and value.is_constant() else value


def shape(value: Value) -> tuple[int, ...]:
    if not isinstance(value, list):
        return ()
    if isinstance(value, EmptyArray):
        return value.size
    return (len(value), *(shape(value[0]) if value else ()))


def leaves(value: Value) -> Iterator[Any]:
    """Yields everything in nested arrays and records that is not itself an array or a record."""
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        for item in items:
            yield from leaves(item)
    else:
        yield value


def filled(value: Value, dimensions: Sequence[int]) -> Value:
    """Modelica's fill()."""
    if not dimensions:
        return value
    if dimensions[0] <= 0:
        return EmptyArray((0, *dimensions[1:], *shape(value)))
    return [filled(value, dimensions[1:]) for _ in range(dimensions[0])]


def describe_size(size: Sequence[int]) -> str:
    return f"an array of size [{', '.join(map(str, size))}]" if size else "a scalar"


def require_same_size(left: Value, right: Value, what: str) -> None:
    """Requires two values to have one size. Arrays with no elements all count as the same size."""
    left_size = shape(left)
    right_size = shape(right)
    if left_size != right_size and not (0 in left_size and 0 in right_size):
        raise InvalidModel(
            f"{what} are {describe_size(left_size)} and {describe_size(right_size)}. Make their sizes agree"
        )


def elementwise(function: Callable[..., Any], *operands: Value) -> Value:
    """Applies `function` to each element of arrays and each field of records. A scalar stands for every element."""
    if arrays := [operand for operand in operands if isinstance(operand, list)]:
        length = len(arrays[0])
        if any(len(array) != length for array in arrays):
            lengths = " and ".join(str(len(array)) for array in arrays)
            raise InvalidModel(f"arrays of {lengths} elements meet. Make their sizes agree")
        if length == 0:
            return arrays[0]
        return [
            elementwise(function, *(operand[i] if isinstance(operand, list) else operand for operand in operands))
            for i in range(length)
        ]
    if records := [operand for operand in operands if isinstance(operand, dict)]:
        if len(records) != len(operands) or any(other.keys() != records[0].keys() for other in records):
            raise InvalidModel("records with different fields meet. Use one record class for both")
        return {name: elementwise(function, *(record[name] for record in records)) for name in records[0]}
    return function(*operands)


def choose(condition: Scalar, if_true: Scalar, if_false: Scalar) -> Scalar:
    """Modelica's if-expression, for scalars."""
    condition = folded(condition)
    if is_number(condition):
        return if_true if condition else if_false
    if if_true is if_false or (is_number(if_true) and is_number(if_false) and if_true == if_false):
        return if_true
    if isinstance(if_true, Text):
        if if_true != if_false:
            raise Untranslatable("a String that changes during the run")
        return if_true
    return ca.if_else(condition, if_true, if_false)


def both(left: Scalar, right: Scalar) -> Scalar:
    """Modelica's `and`."""
    if is_number(left):
        return right if left else 0.0
    if is_number(right):
        return left if right else 0.0
    return ca.logic_and(left, right)


def either(left: Scalar, right: Scalar) -> Scalar:
    """Modelica's `or`."""
    if is_number(left):
        return 1.0 if left else right
    if is_number(right):
        return 1.0 if right else left
    return ca.logic_or(left, right)


def negated(value: Scalar) -> Scalar:
    return float(not value) if is_number(value) else ca.logic_not(value)


def is_false(condition: Scalar) -> bool:
    """Tells whether a condition is known to be false. One that depends on the run is not."""
    return is_number(condition) and not condition


def compare(operator: str, left: Scalar, right: Scalar) -> Scalar:
    outcome = RELATIONS[operator](left, right)
    return float(outcome) if isinstance(outcome, bool) else folded(outcome)


def is_outside(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    return either(compare("<", value, low), compare(">", value, high))


def add(left: Scalar, right: Scalar) -> Scalar:
    """Adds numbers or joins Strings. CasADi would drop a zero too, but takes a hundred times as long to do so."""
    if isinstance(left, Text):
        return Text(left.parts + right.parts)
    if is_number(left) and left == 0:
        return right
    return left if is_number(right) and right == 0 else left + right


def divide(left: Scalar, right: Scalar) -> Scalar:
    if is_number(left) and is_number(right) and right == 0:
        return math.copysign(math.inf, left) if left else math.nan
    return left if is_number(right) and right == 1 else left / right


def power(left: Scalar, right: Scalar) -> Scalar:
    return float(ca.power(left, right)) if is_number(left) and is_number(right) else left**right


def total(terms: Any) -> Scalar:
    return functools.reduce(add, terms, 0.0)


def transposed(matrix: list[Any]) -> list[Any]:
    rows, columns, *further = shape(matrix)
    if not (rows and columns):
        return filled(0.0, (columns, rows, *further))
    return [list(column) for column in zip(*matrix)]


def multiply(left: Value, right: Value) -> Value:
    """Modelica's `*`: the product with a scalar, the scalar product, or the matrix product."""
    if not (isinstance(left, list) and isinstance(right, list)):
        return elementwise(mul, left, right)
    left_size = shape(left)
    right_size = shape(right)
    if len(left_size) > 2 or len(right_size) > 2 or left_size[-1] != right_size[0]:
        raise InvalidModel(
            f"{describe_size(left_size)} cannot be multiplied by {describe_size(right_size)}. Make their sizes fit"
        )
    if not left and len(left_size) == 2:
        return filled(0.0, (0, *right_size[1:]))
    if len(left_size) == 2:
        return [multiply(row, right) for row in left]
    if len(right_size) == 2:
        return [multiply(left, column) for column in transposed(right)]
    return total(x * y for x, y in zip(left, right))


def concatenate(dimension: int, arrays: Sequence[Value]) -> Value:
    """Modelica's cat(). Dimensions are counted from 1."""
    sizes = [shape(array) for array in arrays]
    others = {size[: dimension - 1] + size[dimension:] for size in sizes if 0 not in size}
    if len(others) > 1 or not 1 <= dimension <= min(map(len, sizes)):
        operands = " and ".join(map(describe_size, sizes))
        raise InvalidModel(f"{operands} cannot be joined. Make their other sizes agree")
    if dimension == 1:
        return [item for array in arrays for item in array] or arrays[0]
    return [concatenate(dimension - 1, rows) for rows in zip(*arrays, strict=True)] or arrays[0]


def as_matrix(value: Value) -> Value:
    """Promotes a scalar or a vector to a matrix with one column."""
    rank = len(shape(value))
    if rank == 0:
        return [[value]]
    if rank == 1:
        return [[item] for item in value]
    return value
