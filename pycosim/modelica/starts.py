"""Passes start values on between variables that an equation ties together, as OpenModelica does."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import casadi as ca

from pycosim.modelica.dae import Dae, Equation, FlatVariable, Kind, substituted
from pycosim.modelica.symbolic import affine
from pycosim.modelica.values import Scalar, folded, is_number


class _VariablePair(NamedTuple):
    """An equation in which only two variables vary."""

    residual: ca.SX
    first: FlatVariable
    second: FlatVariable


def share_start_values(dae: Dae) -> dict[FlatVariable, FlatVariable]:
    """Returns, for each variable that cannot be solved for its start, the one whose start value stands in."""
    pairs = []
    for equation in dae.equations:
        varying = [x for x in dae.used_in(equation.residual) if x.kind not in (Kind.PARAMETER, Kind.CONSTANT)]
        if len(varying) == 2 and all(x.kind == Kind.CONTINUOUS and not x.integral for x in varying):
            pairs.append(_VariablePair(equation.residual, varying[0], varying[1]))
    aliases = _Aliases()
    others = [pair for pair in _near_a_start(pairs) if not aliases.add(*pair)]
    aliases.share()
    stand_ins = {}
    passed_on: dict[FlatVariable, Scalar] = {}
    for residual, *both in others:
        for giver, taker in (both, reversed(both)):
            if giver.start is None or taker.start is not None or taker.fixed or not affine(residual, [giver]):
                continue
            line = affine(residual, [taker])
            if line:
                passed_on[taker] = folded(substituted([line.solved_for(taker)], {giver: giver.start})[0])
            elif _count_of(taker, residual) == 1:  # omc can invert that
                stand_ins[taker] = giver
    for taker, start in passed_on.items():
        if not is_number(start) or math.isfinite(start):
            taker.start = start
    aliases.share()
    return stand_ins | _Derivation(dae).start_states(stand_ins)


def _count_of(variable: FlatVariable, node: ca.SX) -> int:
    if node.is_symbolic():
        return 1 if node.element_hash() == variable.symbol.element_hash() else 0
    return sum(_count_of(variable, node.dep(i)) for i in range(node.n_dep()))


class _Derivation:
    """Works from the start values of other variables to the states that have none, one equation at a time."""

    def __init__(self, dae: Dae) -> None:
        self._dae = dae
        self._known: dict[FlatVariable, Scalar] = {}
        self._open: dict[Equation, list[FlatVariable]] = {}
        self._users: dict[FlatVariable, list[Equation]] = defaultdict(list)

    def start_states(self, settled: dict[FlatVariable, FlatVariable]) -> dict[FlatVariable, FlatVariable]:
        """A state gets a start value if that comes to depend on parameters alone, and a stand-in otherwise."""
        continuous = [x for x in self._dae.of_kind(Kind.CONTINUOUS) if not x.integral]
        takers = {x for x in continuous if x.derivative and x.start is None and not x.fixed and x not in settled}
        givers = [x for x in reversed(continuous) if not x.derivative and x.start is not None]
        if not takers or not givers:
            return {}
        for equation in self._dae.equations:
            used = [x for x in self._dae.used_in(equation.residual) if x.kind == Kind.CONTINUOUS]
            if not equation.discrete and not any(x.integral for x in used):
                self._open[equation] = used
                for variable in used:
                    self._users[variable].append(equation)
        given = {x: x.guess for x in continuous if x.fixed or (x.derivative and x not in takers)}
        takers -= set(self._spread(given, list(self._open)))
        stand_ins = {}
        for giver in sorted(givers, key=lambda x: x.start_rank):
            for state in takers & set(self._spread({giver: giver.start}, []) if giver not in self._known else ()):
                start = self._known[state]
                if all(x.kind in (Kind.PARAMETER, Kind.CONSTANT) for x in self._dae.used_in(start)):
                    state.start = start if not is_number(start) or math.isfinite(start) else None
                else:
                    stand_ins[state] = giver
        return stand_ins

    def _spread(self, values: dict[FlatVariable, Scalar], waiting: list[Equation]) -> list[FlatVariable]:
        """Returns the variables that the values and the equations determine."""
        self._known |= values
        waiting += [equation for variable in values for equation in self._users[variable]]
        found = []
        for equation in waiting:  # also over those that this loop appends
            used = self._open[equation]
            unknown = [x for x in used if x not in self._known]
            line = affine(equation.residual, unknown) if len(unknown) == 1 else None
            if line:
                known = {x: self._known[x] for x in used if x in self._known}
                self._known[unknown[0]] = folded(substituted([line.solved_for(unknown[0])], known)[0])
                found.append(unknown[0])
                waiting += self._users[unknown[0]]
        return found


def _near_a_start(pairs: list[_VariablePair]) -> list[_VariablePair]:
    """The pairs that a chain of pairs links to a start value. The others cannot matter."""
    neighbours = defaultdict(list)
    for pair in pairs:
        neighbours[pair.first].append(pair.second)
        neighbours[pair.second].append(pair.first)
    reached = {x for x in neighbours if x.start is not None}
    waiting = list(reached)
    while waiting:
        new = set(neighbours[waiting.pop()]) - reached
        reached |= new
        waiting += new
    return [pair for pair in pairs if pair.first in reached]


class _Aliases:
    """Sets of variables that are equal, or equal but for the sign."""

    def __init__(self) -> None:
        self._sets: dict[FlatVariable, dict[FlatVariable, float]] = {}

    def add(self, residual: ca.SX, a: FlatVariable, b: FlatVariable) -> bool:
        """Joins the sets of the two variables, if the equation makes them aliases. Returns whether it does."""
        line = affine(residual, [a, b])
        if line is None or len(line.slopes) < 2 or not all(map(is_number, [line.rest, *line.slopes.values()])):
            return False
        if line.rest or not 0 < abs(line.slopes[a]) == abs(line.slopes[b]):
            return False
        first = self._sets.setdefault(a, {a: 1.0})
        second = self._sets.setdefault(b, {b: 1.0})
        if first is not second:
            flip = -line.slopes[a] / line.slopes[b] * first[a] * second[b]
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
