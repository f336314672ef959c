"""Passes start values on between variables that an equation ties together, as OpenModelica does."""

from __future__ import annotations

from collections import defaultdict

import casadi as ca

from pycosim.modelica.dae import Dae, Kind, Variable, substituted
from pycosim.modelica.symbolic import affine
from pycosim.modelica.values import Scalar, folded, is_number


def share_start_values(dae: Dae) -> dict[Variable, Variable]:
    """Returns, for each variable that cannot be solved for its start, the one whose start value stands in."""
    pairs = []
    for equation in dae.equations:
        varying = [x for x in dae.used_in(equation.residual) if x.kind not in (Kind.PARAMETER, Kind.CONSTANT)]
        if len(varying) == 2 and all(x.kind == Kind.CONTINUOUS and not x.integral for x in varying):
            pairs.append((equation.residual, varying[0], varying[1]))
    aliases = _Aliases()
    others = [pair for pair in _near_a_start(pairs) if not aliases.add(*pair)]
    aliases.share()
    stand_ins = {}
    passed_on: dict[Variable, Scalar] = {}
    for residual, *both in others:
        for giver, taker in (both, reversed(both)):
            if giver.start is None or taker.start is not None or taker.fixed or not affine(residual, [giver]):
                continue
            line = affine(residual, [taker])
            if line:
                passed_on[taker] = folded(substituted([line.solved_for(taker)], {giver: giver.start})[0])
            else:
                stand_ins[taker] = giver
    for taker, start in passed_on.items():
        if not is_number(start) or abs(start) < float("inf"):
            taker.start = start
    aliases.share()
    return stand_ins


def _near_a_start(pairs: list[tuple[ca.SX, Variable, Variable]]) -> list[tuple[ca.SX, Variable, Variable]]:
    """Those that a chain of pairs links to a start value. The others cannot matter."""
    neighbours = defaultdict(list)
    for _, a, b in pairs:
        neighbours[a].append(b)
        neighbours[b].append(a)
    reached = {x for x in neighbours if x.start is not None}
    waiting = list(reached)
    while waiting:
        new = set(neighbours[waiting.pop()]) - reached
        reached |= new
        waiting += new
    return [pair for pair in pairs if pair[1] in reached]


class _Aliases:
    """Sets of variables that are equal, or equal but for the sign."""

    def __init__(self) -> None:
        self._sets: dict[Variable, dict[Variable, float]] = {}

    def add(self, residual: ca.SX, a: Variable, b: Variable) -> bool:
        line = affine(residual, [a, b])
        numbers = [line.rest, *line.slopes.values()] if line else []
        if (
            len(numbers) < 3
            or not all(map(is_number, numbers))
            or numbers[0]
            or not 0 < abs(numbers[1]) == abs(numbers[2])
        ):
            return False
        first, second = (self._sets.setdefault(x, {x: 1.0}) for x in (a, b))
        if first is not second:
            flip = -numbers[1] / numbers[2] * first[a] * second[b]
            larger, smaller = (first, second) if len(first) >= len(second) else (second, first)
            larger.update({x: flip * sign for x, sign in smaller.items()})
            self._sets.update(dict.fromkeys(smaller, larger))
        return True

    def share(self) -> None:
        """A fixed start value wins, then the one that is written nearest to the top, then a state's."""
        for signs in {id(signs): signs for signs in self._sets.values()}.values():
            givers = [x for x in signs if x.start is not None]
            if not givers:
                continue
            best = min(givers, key=lambda x: (not x.fixed, x.start_rank, not x.derivative))
            for x, sign in signs.items():
                if not x.fixed and x is not best:
                    x.start = sign * signs[best] * best.start
                    x.start_rank = best.start_rank
