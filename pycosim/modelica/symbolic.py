"""Tells whether an expression is affine in some variables, and with which coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import casadi as ca

from pycosim.modelica.dae import FlatVariable
from pycosim.modelica.values import Scalar, add, choose, divide, folded


@dataclass
class Affine:
    """The expression sum(slope * variable) + rest."""

    slopes: dict[FlatVariable, Scalar]
    rest: Scalar

    def mapped(self, function: Callable[[Scalar], Scalar]) -> Affine:
        return Affine({key: folded(function(slope)) for key, slope in self.slopes.items()}, function(self.rest))

    def plus(self, other: Affine) -> Affine:
        slopes = dict(self.slopes)
        for key, slope in other.slopes.items():
            slopes[key] = folded(add(slopes.get(key, 0.0), slope))
        return Affine(slopes, add(self.rest, other.rest))

    def solved_for(self, variable: FlatVariable) -> Scalar:
        slope = self.slopes[variable]
        return self.rest if isinstance(slope, float) and slope == -1 else divide(-self.rest, slope)


class _Nonlinear(Exception):
    pass


def affine(expression: ca.SX, variables: Iterable[FlatVariable]) -> Affine | None:
    """Walks the graph, because a constant Jacobian would not reveal a variable inside a condition."""
    known = {variable.symbol.element_hash(): Affine({variable: 1.0}, 0.0) for variable in variables}

    def split(node: ca.SX) -> Affine:
        key = node.element_hash()
        if key not in known:
            parts = [split(node.dep(i)) for i in range(node.n_dep())]
            involved = any(part.slopes for part in parts)
            known[key] = _combine(node.op(), parts) if involved else Affine({}, folded(node))
        return known[key]

    try:
        return split(expression)
    except _Nonlinear:
        return None


def _combine(operation: int, parts: list[Affine]) -> Affine:
    a = parts[0]
    b = parts[-1]
    if operation == ca.OP_ADD:
        return a.plus(b)
    if operation == ca.OP_SUB:
        return a.plus(b.mapped(lambda x: -x))
    if operation == ca.OP_NEG:
        return a.mapped(lambda x: -x)
    if operation == ca.OP_TWICE:
        return a.mapped(lambda x: 2 * x)
    if operation == ca.OP_MUL and not (a.slopes and b.slopes):
        return a.mapped(lambda x: x * b.rest) if a.slopes else b.mapped(lambda x: a.rest * x)
    if operation == ca.OP_DIV and not b.slopes:
        return a.mapped(lambda x: divide(x, b.rest))
    if operation == ca.OP_IF_ELSE_ZERO and not a.slopes:
        return b.mapped(lambda x: choose(a.rest, x, 0.0))
    raise _Nonlinear


def is_never_negative(value: Scalar, depth: int = 4) -> bool:
    """Whether the outermost operations show that the value cannot be negative."""
    value = folded(value)
    if isinstance(value, float):
        return value >= 0
    if value.op() in (ca.OP_SQ, ca.OP_SQRT, ca.OP_FABS, ca.OP_EXP):
        return True
    is_closed = value.op() in (ca.OP_ADD, ca.OP_MUL) and depth > 0
    return is_closed and all(is_never_negative(value.dep(i), depth - 1) for i in range(2))
