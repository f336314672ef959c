"""Modelica's built-in functions that need nothing but their arguments' values."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import casadi as ca

from pycosim.modelica import values as v
from pycosim.modelica.values import Scalar, Value


def _elementwise(function: Callable[..., Any]) -> Callable[..., Value]:
    def scalar(*arguments: Scalar) -> Scalar:
        result = function(*arguments)
        return result if isinstance(result, ca.SX) else float(result)

    return lambda *arguments: v.each(scalar, *arguments)


def _extreme(operator: str) -> Callable[..., Scalar]:
    # Not fmin and fmax, which would hide a NaN.
    def pick(a: Scalar, b: Scalar) -> Scalar:
        return v.choose(v.compare(operator, b, a), b, a)

    return lambda *arguments: functools.reduce(pick, v.leaves(list(arguments)))


def _diagonal(items: list[Scalar]) -> Value:
    return [[item if i == j else 0.0 for j in range(len(items))] for i, item in enumerate(items)]


def _skew(x: list[Scalar]) -> Value:
    return [[0.0, -x[2], x[1]], [x[2], 0.0, -x[0]], [-x[1], x[0], 0.0]]


OF_VALUES: dict[str, Callable[..., Value]] = {
    **{
        name.title(): _elementwise(getattr(ca, name))
        for name in (
            "sign", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2",
            "sinh", "cosh", "tanh", "exp", "log", "log10",
        )
    },
    "Abs": _elementwise(ca.fabs),
    "Min": _extreme("Lt"),
    "Max": _extreme("Gt"),
    "Sum": lambda array: v.total(v.leaves(array)),
    "Product": lambda array: functools.reduce(v.multiply, v.leaves(array), 1.0),
    "SemiLinear": _elementwise(lambda x, up, down: x * v.choose(v.compare("Ge", x, 0.0), up, down)),
    "Ndims": lambda array: float(len(v.shape(array))),
    "Scalar": lambda array: next(v.leaves(array)),
    "Vector": lambda array: list(v.leaves(array)),
    "Matrix": v.as_matrix,
    "Diagonal": _diagonal,
    "Transpose": v.transposed,
    "OuterProduct": lambda a, b: [v.multiply(item, b) for item in a],
    "Symmetric": lambda m: [[m[min(i, j)][max(i, j)] for j in range(len(m))] for i in range(len(m))],
    "Skew": _skew,
    "Cross": lambda a, b: v.multiply(_skew(a), b),
}  # fmt: skip

# For each: which arguments are sizes, and so must be known when the model is built.
OF_SIZES: dict[str, tuple[slice, Callable[..., Value]]] = {
    "Zeros": (slice(None), lambda *size: v.filled(0.0, size)),
    "Ones": (slice(None), lambda *size: v.filled(1.0, size)),
    "Fill": (slice(1, None), lambda item, *size: v.filled(item, size)),
    "Identity": (slice(None), lambda n: _diagonal([1.0] * n)),
    "Linspace": (slice(2, None), lambda a, b, n: [a + (b - a) * (i / (n - 1)) for i in range(n)]),
    "Cat": (slice(0, 1), lambda dimension, *arrays: v.concatenate(dimension, arrays)),
}
