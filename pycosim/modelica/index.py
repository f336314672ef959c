"""Index reduction: Pantelides' algorithm, then Mattsson and Söderlind's dummy derivatives."""

from __future__ import annotations

import casadi as ca
import numpy as np

from pycosim.modelica.dae import Check, Dae, Equation, FlatVariable, Kind, column, symbols
from pycosim.modelica.matching import Matching
from pycosim.modelica.refusals import BeyondLowering
from pycosim.modelica.values import Scalar, Text, Untranslatable
from pycosim.support.errors import listing

_LARGEST_WATCHED_BLOCK = 8
_MOST_DERIVATIVES_PER_EQUATION = 20  # on average; beyond this the index is taken not to come down
_NUDGE = 0.1  # by which the start values are moved, if they are a singular point by chance
_SMALLEST_ROW_SCALE = 1e-300
_RANK_TOLERANCE = 1e-9  # A column counts as dependent once only this share of it is left.
_NEAR_SINGULAR = 1e-3  # a share of the determinant at the start


def choose_states(dae: Dae, start: dict[FlatVariable, Scalar]) -> list[FlatVariable]:
    """Adds the differentiated equations that are needed, and returns the states.

    `start` has a number for each declared variable; the choice is made there, once.
    """
    written = {variable for variable in dae.variables if variable.derivative}
    source = _differentiate_constraints(dae)
    reinitialised = {reinit.state for reinit in dae.reinits}

    def wish_to_be_state(derivative: FlatVariable) -> tuple[bool | int, ...]:
        x = derivative.integral
        assert x is not None
        return (x in reinitialised, x.state_select, x in written, x.integral is None, x.fixed)

    dummies: set[FlatVariable] = set()
    equations = [equation for equation in source if equation not in set(source.values())]
    used = dict.fromkeys(x for equation in equations for x in dae.used_in(equation.residual))
    candidates = [x for x in used if x.integral and not x.derivative]
    while equations:
        chosen = _independent(dae, equations, sorted(candidates, key=wish_to_be_state), start)
        dummies.update(chosen)
        equations = [source[equation] for equation in equations if source[equation] in source]
        candidates = [x.integral for x in chosen if x.integral and x.integral.integral]
    return [x for x in dae.variables if x.derivative and x.derivative not in dummies]


def _differentiate_constraints(dae: Dae) -> dict[Equation, Equation]:
    """Returns, for each new equation, the one that it is the derivative of."""
    equations = [equation for equation in dae.equations if not equation.discrete]
    used = {e: [x for x in dae.used_in(e.residual) if x.kind == Kind.CONTINUOUS] for e in equations}
    matching = Matching(lambda equation: (x for x in used[equation] if not x.derivative))
    source: dict[Equation, Equation] = {}
    for equation in equations:
        while not matching.add(equation):
            if not source:
                _require_solvable(dae, used)
            tied = list(matching.visited)
            differentiated = {}
            for old in [equation, *(matching.equation_for[x] for x in tied)]:
                try:
                    new = Equation(ca.SX(dae.differentiate(old.residual)), old.place)
                except Untranslatable as error:
                    raise BeyondLowering(old.place, str(error)) from None
                source[new] = old
                differentiated[old] = new
                used[new] = [x for x in dae.used_in(new.residual) if x.kind == Kind.CONTINUOUS]
                dae.equations.append(new)
            if len(source) > _MOST_DERIVATIVES_PER_EQUATION * len(equations):
                raise BeyondLowering(equation.place, "these equations, whose index does not come down")
            for variable in tied:
                dae.der(variable)
                assert variable.derivative is not None
                matching.equation_for[variable.derivative] = differentiated[matching.equation_for.pop(variable)]
            equation = differentiated[equation]
    return source


def _require_solvable(dae: Dae, used: dict[Equation, list[FlatVariable]]) -> None:
    """Differentiating would never end for a system that is singular even with x and der(x) as one."""

    def root(variable: FlatVariable) -> FlatVariable:
        return root(variable.integral) if variable.integral else variable

    unknowns = [x for x in dae.of_kind(Kind.CONTINUOUS) if not x.integral]
    Matching(lambda equation: map(root, used[equation])).complete(used, unknowns)


def _independent(
    dae: Dae, equations: list[Equation], candidates: list[FlatVariable], start: dict[FlatVariable, Scalar]
) -> list[FlatVariable]:
    """The first candidates whose columns make the Jacobian regular."""
    jacobian = ca.jacobian(column(e.residual for e in equations), symbols(candidates))
    inside = dae.used_in(jacobian)
    evaluate = ca.Function("jacobian", [symbols(inside)], [jacobian])
    point = np.array([start.get(x, 0.0) for x in inside])
    moving = np.array([x.kind not in (Kind.PARAMETER, Kind.CONSTANT) for x in inside], dtype=bool)
    for nudge in (0.0, _NUDGE):
        matrix = np.nan_to_num(evaluate(point + nudge * moving * np.cos(np.arange(len(inside)))).full())
        remaining = matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True, initial=0), _SMALLEST_ROW_SCALE)
        sizes = np.linalg.norm(remaining, axis=0)
        picked: list[int] = []
        for j in range(len(candidates)):
            size = np.linalg.norm(remaining[:, j])
            if size > _RANK_TOLERANCE * sizes[j] and len(picked) < len(equations):
                picked.append(j)
                direction = remaining[:, j] / size
                remaining -= np.outer(direction, direction @ remaining)
        if len(picked) == len(equations):
            _watch(dae, jacobian, picked, matrix, equations, candidates)
            return [candidates[j] for j in picked]
    raise BeyondLowering(equations[0].place, "these constraints, which are singular at the start values")


def _watch(
    dae: Dae,
    jacobian: ca.SX,
    picked: list[int],
    at_start: np.ndarray,
    equations: list[Equation],
    candidates: list[FlatVariable],
) -> None:
    """A choice that depends on the motion can turn singular. That must end the run, not falsify it."""
    count, row_order, column_order, row_cuts, column_cuts, *_ = jacobian[:, picked].sparsity().btf()
    for block in range(count):
        rows = row_order[row_cuts[block] : row_cuts[block + 1]]
        columns = [picked[j] for j in column_order[column_cuts[block] : column_cuts[block + 1]]]
        part = jacobian[rows, columns]
        if not any(x.varies_continuously for x in dae.used_in(part)):
            continue
        place = equations[rows[0]].place
        if len(rows) > _LARGEST_WATCHED_BLOCK:
            raise BeyondLowering(place, "these constraints, which need states that are chosen during the run")
        first = np.linalg.det(at_start[np.ix_(rows, columns)]) / np.linalg.norm(at_start[rows], axis=1).prod()
        now = ca.det(ca.densify(part))
        for row in rows:
            now /= ca.norm_2(jacobian[row, :].T)
        names = listing(x.name for j in columns if (x := candidates[j].integral))
        message = (
            f"this constraint can no longer be solved for {names}. The model needs states that are "
            "chosen during the run: use other coordinates, or OpenModelica"
        )
        fails = ca.fabs(now) < _NEAR_SINGULAR * abs(first)
        dae.checks.append(Check(fails, Text((message,)), place))
