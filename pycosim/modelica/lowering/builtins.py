"""Modelica's built-in functions that need nothing but their arguments' values."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca

from pycosim.modelica import values
from pycosim.modelica.values import InvalidModel, Scalar, Value

ELEMENTARY = (
    "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log", "log10",
)  # fmt: skip


def _vectorised(function: Callable[..., Any]) -> Callable[..., Value]:
    def scalar(*arguments: Scalar) -> Scalar:
        result = function(*arguments)
        return result if isinstance(result, ca.SX) else float(result)

    return lambda *arguments: values.elementwise(scalar, *arguments)


def _extreme(operator: str, of_empty_array: float) -> Callable[..., Scalar]:
    """Returns min or max. They are built from comparisons, because fmin and fmax would hide a NaN."""

    def pick(left: Scalar, right: Scalar) -> Scalar:
        return values.choose(values.compare(operator, right, left), right, left)

    def extreme(*arguments: Value) -> Scalar:
        needs_array = len(arguments) == 1
        if any(isinstance(argument, list) != needs_array for argument in arguments):
            raise InvalidModel("min and max take one array or two scalars. Correct the arguments")
        items = list(values.leaves(list(arguments)))
        return functools.reduce(pick, items) if items else of_empty_array

    return extreme


def _with_size_check(
    wanted: str, has_right_size: Callable[[tuple[int, ...]], bool], function: Callable[..., Value]
) -> Callable[..., Value]:
    def checked(*arguments: Value) -> Value:
        for size in map(values.shape, arguments):
            if not has_right_size(size):
                raise InvalidModel(
                    f"this function takes {wanted}, but gets {values.describe_size(size)}. Correct the argument"
                )
        return function(*arguments)

    return checked


def _of_vectors(function: Callable[..., Value]) -> Callable[..., Value]:
    return _with_size_check("a vector", lambda size: len(size) == 1, function)


def _of_3_vectors(function: Callable[..., Value]) -> Callable[..., Value]:
    return _with_size_check("a vector of three", lambda size: size == (3,), function)


def _diagonal(items: list[Scalar]) -> Value:
    return [[item if i == j else 0.0 for j in range(len(items))] for i, item in enumerate(items)]


def _skew(vector: list[Scalar]) -> Value:
    return [[0.0, -vector[2], vector[1]], [vector[2], 0.0, -vector[0]], [-vector[1], vector[0], 0.0]]


def _symmetric(matrix: Value) -> Value:
    return [[matrix[min(i, j)][max(i, j)] for j in range(len(matrix))] for i in range(len(matrix))]


def _matrix(array: Value) -> Value:
    return [[next(values.leaves(item)) for item in row] for row in values.as_matrix(array)]


def _linspace(first: Scalar, last: Scalar, count: int) -> Value:
    if count < 2:
        raise InvalidModel(f"linspace needs at least 2 points, but gets {count}. Correct the argument")
    return [first + (last - first) * (i / (count - 1)) for i in range(count)]


def _semi_linear(argument: Scalar, positive_slope: Scalar, negative_slope: Scalar) -> Scalar:
    return argument * values.choose(values.compare(">=", argument, 0.0), positive_slope, negative_slope)


def identity(size: int) -> Value:
    return _diagonal([1.0] * size)


OF_VALUES: dict[str, Callable[..., Value]] = {
    **{name: _vectorised(getattr(ca, name)) for name in (*ELEMENTARY, "sign")},
    "abs": _vectorised(ca.fabs),
    "min": _extreme("<", sys.float_info.max),
    "max": _extreme(">", -sys.float_info.max),
    "sum": _with_size_check("an array", lambda size: len(size) > 0, lambda array: values.total(values.leaves(array))),
    "product": _with_size_check(
        "an array",
        lambda size: len(size) > 0,
        lambda array: functools.reduce(values.multiply, values.leaves(array), 1.0),
    ),
    "semiLinear": _vectorised(_semi_linear),
    "Integer": lambda item: item,
    "scalar": _with_size_check(
        "one element", lambda size: math.prod(size) == 1, lambda array: next(values.leaves(array))
    ),
    "vector": _with_size_check(
        "at most one dimension above 1", lambda size: sum(x > 1 for x in size) < 2, lambda x: list(values.leaves(x))
    ),
    "matrix": _with_size_check("at most two dimensions above 1", lambda size: math.prod(size[2:]) == 1, _matrix),
    "diagonal": _of_vectors(_diagonal),
    "transpose": _with_size_check("a matrix", lambda size: len(size) > 1, values.transposed),
    "outerProduct": _of_vectors(lambda left, right: [values.multiply(item, right) for item in left]),
    "symmetric": _with_size_check("a square matrix", lambda size: len(size) == 2 and size[0] == size[1], _symmetric),
    "skew": _of_3_vectors(_skew),
    "cross": _of_3_vectors(lambda left, right: values.multiply(_skew(left), right)),
}


class SizedFunction(NamedTuple):
    """A function some of whose arguments are sizes. Those must be known when the model is built, and come as ints."""

    size_arguments: slice
    function: Callable[..., Value]


OF_SIZES = {
    "zeros": SizedFunction(slice(None), lambda *size: values.filled(0.0, size)),
    "ones": SizedFunction(slice(None), lambda *size: values.filled(1.0, size)),
    "fill": SizedFunction(slice(1, None), lambda item, *size: values.filled(item, size)),
    "identity": SizedFunction(slice(None), identity),
    "linspace": SizedFunction(slice(2, None), _linspace),
    "cat": SizedFunction(slice(0, 1), lambda dimension, *arrays: values.concatenate(dimension, arrays)),
}
