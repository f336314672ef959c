"""Modelica's built-in functions that need nothing but their arguments' values."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import casadi as ca

from pycosim.modelica import values as v
from pycosim.modelica.values import Invalid, Scalar, Value

ELEMENTARY = (
    "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log", "log10",
)  # fmt: skip


def _elementwise(function: Callable[..., Any]) -> Callable[..., Value]:
    def scalar(*arguments: Scalar) -> Scalar:
        result = function(*arguments)
        return result if isinstance(result, ca.SX) else float(result)

    return lambda *arguments: v.each(scalar, *arguments)


def _extreme(operator: str, of_none: float) -> Callable[..., Scalar]:
    # Not fmin and fmax, which would hide a NaN.
    def pick(a: Scalar, b: Scalar) -> Scalar:
        return v.choose(v.compare(operator, b, a), b, a)

    def extreme(*arguments: Value) -> Scalar:
        if any(isinstance(argument, list) != (len(arguments) == 1) for argument in arguments):
            raise Invalid("min and max take one array or two scalars. Correct the arguments")
        items = list(v.leaves(list(arguments)))
        return functools.reduce(pick, items) if items else of_none

    return extreme


def _taking(
    wanted: str, fits: Callable[[tuple[int, ...]], bool], function: Callable[..., Value]
) -> Callable[..., Value]:
    def checked(*arguments: Value) -> Value:
        for size in map(v.shape, arguments):
            if not fits(size):
                raise Invalid(f"this function takes {wanted}, but gets {v.described(size)}. Correct the argument")
        return function(*arguments)

    return checked


def _of_vectors(function: Callable[..., Value]) -> Callable[..., Value]:
    return _taking("a vector", lambda size: len(size) == 1, function)


def _of_triples(function: Callable[..., Value]) -> Callable[..., Value]:
    return _taking("a vector of three", lambda size: size == (3,), function)


def _diagonal(items: list[Scalar]) -> Value:
    return [[item if i == j else 0.0 for j in range(len(items))] for i, item in enumerate(items)]


def _skew(x: list[Scalar]) -> Value:
    return [[0.0, -x[2], x[1]], [x[2], 0.0, -x[0]], [-x[1], x[0], 0.0]]


def _symmetric(matrix: Value) -> Value:
    return [[matrix[min(i, j)][max(i, j)] for j in range(len(matrix))] for i in range(len(matrix))]


def _matrix(array: Value) -> Value:
    return [[next(v.leaves(item)) for item in row] for row in v.as_matrix(array)]


def _linspace(first: Scalar, last: Scalar, count: int) -> Value:
    if count < 2:
        raise Invalid(f"linspace needs at least 2 points, but gets {count}. Correct the argument")
    return [first + (last - first) * (i / (count - 1)) for i in range(count)]


OF_VALUES: dict[str, Callable[..., Value]] = {
    **{name: _elementwise(getattr(ca, name)) for name in (*ELEMENTARY, "sign")},
    "abs": _elementwise(ca.fabs),
    "min": _extreme("<", sys.float_info.max),
    "max": _extreme(">", -sys.float_info.max),
    "sum": _taking("an array", bool, lambda array: v.total(v.leaves(array))),
    "product": _taking("an array", bool, lambda array: functools.reduce(v.multiply, v.leaves(array), 1.0)),
    "semiLinear": _elementwise(lambda x, up, down: x * v.choose(v.compare(">=", x, 0.0), up, down)),
    "Integer": lambda item: item,
    "scalar": _taking("one element", lambda size: math.prod(size) == 1, lambda array: next(v.leaves(array))),
    "vector": _taking(
        "at most one dimension above 1", lambda size: sum(x > 1 for x in size) < 2, lambda x: list(v.leaves(x))
    ),
    "matrix": _taking("at most two dimensions above 1", lambda size: math.prod(size[2:]) == 1, _matrix),
    "diagonal": _of_vectors(_diagonal),
    "transpose": _taking("a matrix", lambda size: len(size) > 1, v.transposed),
    "outerProduct": _of_vectors(lambda a, b: [v.multiply(item, b) for item in a]),
    "symmetric": _taking("a square matrix", lambda size: len(size) == 2 and size[0] == size[1], _symmetric),
    "skew": _of_triples(_skew),
    "cross": _of_triples(lambda a, b: v.multiply(_skew(a), b)),
}

# For each: which arguments are sizes, and so must be known when the model is built.
OF_SIZES: dict[str, tuple[slice, Callable[..., Value]]] = {
    "zeros": (slice(None), lambda *size: v.filled(0.0, size)),
    "ones": (slice(None), lambda *size: v.filled(1.0, size)),
    "fill": (slice(1, None), lambda item, *size: v.filled(item, size)),
    "identity": (slice(None), lambda n: _diagonal([1.0] * n)),
    "linspace": (slice(2, None), _linspace),
    "cat": (slice(0, 1), lambda dimension, *arrays: v.concatenate(dimension, arrays)),
}
