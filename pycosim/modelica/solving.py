"""Sorts matched equations, solves what can be solved symbolically, and leaves the rest as small loops."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca

from pycosim.modelica.dae import Dae, Equation, FlatVariable, Kind, chained, substituted
from pycosim.modelica.refusals import BeyondLowering
from pycosim.modelica.symbolic import affine
from pycosim.modelica.values import Scalar, is_number
from pycosim.support.errors import InputError, listing
from pycosim.support.graph import ordered_groups

# Errors can grow at each sum in a chain of substitutions, so long chains get more unknowns instead.
_LONGEST_CHAIN = 6
_SMALLEST_SLOPE = 1e-30  # A smaller one counts as zero.


@dataclass
class Loop:
    """Equations that the runtime solves for `unknowns` by Newton's method."""

    unknowns: list[FlatVariable]
    residuals: list[ca.SX]
    linear: bool
    place: str


@dataclass
class Solution:
    """Every unknown in terms of what is known and of the loops' unknowns."""

    values: dict[FlatVariable, ca.SX]
    loops: list[Loop]

    def of(self, expressions: Iterable[Scalar]) -> list[ca.SX]:
        return substituted(expressions, self.values)


def solve(dae: Dae, equation_for: dict[FlatVariable, Equation], start: dict[FlatVariable, Scalar]) -> Solution:
    needs = {x: dae.used_in(equation_for[x].residual) for x in dae.variables if x in equation_for}
    definitions: dict[FlatVariable, Scalar] = {}
    loops = []
    for group in ordered_groups(needs):
        equation = equation_for[group[0]]
        line = affine(equation.residual, group) if len(group) == 1 else None
        if line is None:
            loops.append(_tear(dae, {equation_for[x]: needs[x] for x in group}, group, start, definitions))
        elif is_number(slope := line.slopes[group[0]]) and slope == 0:
            raise InputError(f"{equation.place}: {group[0].name} cancels out of the equation that defines it.")
        else:
            definitions[group[0]] = line.solved_for(group[0])
    solution = Solution(chained(definitions), loops)
    residuals = iter(solution.of(residual for loop in loops for residual in loop.residuals))
    for loop in loops:
        loop.residuals = [next(residuals) for _ in loop.residuals]
    return solution


def _tear(
    dae: Dae,
    equations: dict[Equation, list[FlatVariable]],
    unknowns: list[FlatVariable],
    start: dict[FlatVariable, Scalar],
    definitions: dict[FlatVariable, Scalar],
) -> Loop:
    """Picks a few unknowns to iterate on, and adds the definitions of the others."""
    place = next(iter(equations)).place
    members = set(unknowns)
    inside = {equation: [x for x in used if x in members] for equation, used in equations.items()}
    loop = Loop([], [], all(affine(equation.residual, used) for equation, used in inside.items()), place)
    if not loop.linear and (whole := [x.name for x in unknowns if x.type != "Real"]):
        raise BeyondLowering(place, f"the algebraic loop through the discrete {listing(whole)}")
    waiting = {equation: list(used) for equation, used in inside.items()}
    users: dict[FlatVariable, list[Equation]] = {x: [] for x in unknowns}
    for equation, used in inside.items():
        for x in used:
            users[x].append(equation)
    depth: dict[FlatVariable, int] = {}
    ready: list[Equation] = []

    def settle(variable: FlatVariable, chain: int) -> None:
        depth[variable] = chain
        for user in users[variable]:
            if user in waiting:
                waiting[user].remove(variable)
                ready.append(user)

    while len(depth) < len(unknowns):
        if not ready:
            fewest = min((len(left) for left in waiting.values() if len(left) > 1), default=1)
            gain = Counter(x for left in waiting.values() if len(left) == fewest for x in left)
            free = [x for x in unknowns if x not in depth]
            torn = max(free, key=lambda x: (not loop.linear and x.start is not None, gain[x], len(users[x])))
            loop.unknowns.append(torn)
            settle(torn, 0)
            continue
        equation = ready.pop(0)
        if len(waiting.get(equation, ())) == 1:
            target = waiting[equation][0]
            chain = max((depth.get(x, 0) for x in inside[equation]), default=0)
            if len(inside[equation]) > 2:  # An equation between two unknowns has no sum to lengthen the chain.
                chain += 1
            line = affine(equation.residual, [target]) if chain <= _LONGEST_CHAIN else None
            if line and _never_zero(dae, line.slopes[target], start):
                definitions[target] = line.solved_for(target)
                del waiting[equation]
                settle(target, chain)
    loop.residuals = [equation.residual for equation in waiting]
    return loop


def _never_zero(dae: Dae, slope: Scalar, start: dict[FlatVariable, Scalar]) -> bool:
    used = dae.used_in(slope)
    if not all(x.kind in (Kind.PARAMETER, Kind.CONSTANT) and x.fixed for x in used):
        return False
    return abs(float(substituted([slope], {x: start[x] for x in used})[0])) > _SMALLEST_SLOPE
