"""A step of a stiff plant as a CasADi function.

The method is RODAS3 (Sandu and others, Atmospheric Environment 31, 1997). It is L-stable, has order 3, and needs no
iteration.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca

from pycosim.analysis.symbolic_plant import SymbolicPlant


class _RosenbrockStage(NamedTuple):
    time: float  # when the rates are evaluated, as a share of the step
    time_weight: float  # the weight of the rates' derivative with respect to time
    state_weights: tuple[float, ...]  # the weights of earlier stages in the state at which the rates are evaluated
    rate_weights: tuple[float, ...]  # the weights of earlier stages on the right-hand side


_GAMMA = 0.5
_STAGES = (
    _RosenbrockStage(time=0, time_weight=0.5, state_weights=(), rate_weights=()),
    _RosenbrockStage(time=0, time_weight=1.5, state_weights=(0,), rate_weights=(4,)),
    _RosenbrockStage(time=1, time_weight=0, state_weights=(2, 0), rate_weights=(1, -1)),
    _RosenbrockStage(time=1, time_weight=0, state_weights=(2, 0, 1), rate_weights=(1, -1, -8 / 3)),
)
_SOLUTION_WEIGHTS = (2, 0, 1, 1)


def rosenbrock_step(plant: SymbolicPlant, substeps: int, parameters: Sequence[str]) -> ca.Function:
    """Builds the function (x, u, theta, t, dt) -> x after dt, where theta holds the named parameters."""
    f = plant.function(parameters)
    x, u, theta, t = plant.symbols(len(parameters))
    h = plant.symbol("h")
    rates, _ = f(x, u, theta, t)
    matrix = type(x).eye(x.numel()) / (_GAMMA * h) - ca.jacobian(rates, x)
    solve = _gaussian_elimination(matrix.sparsity())
    time_derivative = ca.jacobian(rates, t)

    increments: list[Any] = []
    for stage in _STAGES:
        if stage.time == 0:
            stage_rates = rates
        else:
            stage_rates, _ = f(x + _weighted_sum(stage.state_weights, increments), u, theta, t + stage.time * h)
        from_earlier_stages = _weighted_sum(stage.rate_weights, increments) / h
        increments.append(solve(matrix, stage_rates + from_earlier_stages + stage.time_weight * h * time_derivative))
    solution = x + _weighted_sum(_SOLUTION_WEIGHTS, increments)
    substep = ca.Function("rodas", [x, u, theta, t, h], [solution], {"cse": True})

    x_end = x
    for number in range(substeps):
        x_end = substep(x_end, u, theta, t + number * h / substeps, h / substeps)
    return ca.Function("step", [x, u, theta, t, h], [x_end])


def _weighted_sum(weights: Sequence[float], terms: Sequence[Any]) -> Any:
    return sum(weight * term for weight, term in zip(weights, terms) if weight)


def _gaussian_elimination(sparsity: ca.Sparsity) -> ca.Function:
    """Builds the function (A, b) -> inv(A) b, with the pivots on the diagonal.

    CasADi's own solution loses states that are much smaller than the others.
    """
    matrix = ca.SX.sym("a", sparsity)
    right_side = ca.SX.sym("b", sparsity.size1())
    rows = ca.vertsplit(ca.horzcat(matrix, right_side))
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            if rows[i].has_nz(0, k):
                rows[i] = rows[i] - rows[i][k] / rows[k][k] * rows[k]
    solution = ca.SX(len(rows), 1)
    for k in reversed(range(len(rows))):
        solution[k] = (rows[k][-1] - rows[k][:-1] @ solution) / rows[k][k]
    return ca.Function("solve", [matrix, right_side], [ca.densify(solution)])
