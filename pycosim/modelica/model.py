"""A model that is ready for use: states chosen, equations solved, dependencies known."""

from __future__ import annotations

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from pycosim.modelica.dae import Dae, FlatVariable, Kind, chained, column, substituted, symbols
from pycosim.modelica.frontend import flattened_by_us
from pycosim.modelica.index import choose_states
from pycosim.modelica.initial import solve_initial
from pycosim.modelica.matching import Matching
from pycosim.modelica.refusals import BeyondLowering
from pycosim.modelica.solving import Solution, solve
from pycosim.modelica.sources import Sources
from pycosim.modelica.starts import share_start_values
from pycosim.modelica.values import Scalar, folded, is_number
from pycosim.support.errors import InputError, listing
from pycosim.support.graph import ordered_groups

_RECURSION_LIMIT = 20_000  # long sums and unrolled loops are deep trees


@dataclass
class SolvedModel:
    """Owns a Dae and the solutions of its initial and its running equations. It is not changed once it is made.

    Each parameter is in exactly one of `parameters`, `calculated` and `open_parameters`, Strings excepted.
    """

    sources: Sources
    dae: Dae
    parameters: list[FlatVariable]  # those that can be set
    calculated: dict[FlatVariable, ca.SX]  # constants and the other parameters, in terms of those
    open_parameters: list[FlatVariable]  # found during initialisation
    guesses: dict[FlatVariable, ca.SX]  # start values in terms of the parameters
    start: dict[FlatVariable, float]  # the same at the parameters' defaults
    states: list[FlatVariable]
    settable_states: list[FlatVariable]
    initial: Solution
    running: Solution

    @functools.cached_property
    def settable(self) -> set[FlatVariable]:
        return set(self.parameters)

    @property
    def inputs(self) -> list[FlatVariable]:
        return self.dae.of_kind(Kind.INPUT)

    @property
    def outputs(self) -> list[FlatVariable]:
        varying = self.dae.of_kind(Kind.CONTINUOUS, Kind.DISCRETE)
        return [variable for variable in varying if variable.is_output]

    @property
    def derivatives(self) -> list[FlatVariable]:
        return [state.derivative for state in self.states if state.derivative]

    def depends_on(self, variable: FlatVariable, initially: bool = False) -> set[FlatVariable]:
        """Everything that can change the variable at one instant, through loops and events too."""
        direct = self._direct_initially if initially else self.direct_dependencies
        found = set()
        queue = [variable]
        for current in queue:
            for other in direct.get(current, ()):
                if other not in found:
                    found.add(other)
                    queue.append(other)
        return found

    @functools.cached_property
    def direct_dependencies(self) -> dict[FlatVariable, list[FlatVariable]]:
        """What each variable is computed from at one instant of the run."""
        direct = self._uses(self.running, {})
        for variable in self.dae.of_kind(Kind.DISCRETE):
            if variable.previous:
                direct[variable.previous] = [variable]
        for reinit in self.dae.reinits:
            triggers = self.dae.used_in(column(self.running.of([reinit.active])))
            direct.setdefault(reinit.state, []).extend(triggers)
        return direct

    @functools.cached_property
    def _direct_initially(self) -> dict[FlatVariable, list[FlatVariable]]:
        direct = self._uses(self.initial, self.calculated)
        if self.dae.relations:  # an event may follow initialisation at once
            for variable, others in self.direct_dependencies.items():
                direct.setdefault(variable, []).extend(others)
        return direct

    def _uses(self, solution: Solution, also: dict[FlatVariable, ca.SX]) -> dict[FlatVariable, list[FlatVariable]]:
        relations = self.dae.relations
        rows: list[tuple[list[FlatVariable], Scalar]] = [
            ([x], value) for x, value in {**solution.values, **also}.items()
        ]
        rows += [([r.held], fresh) for r, fresh in zip(relations, solution.of(r.fresh for r in relations))]
        rows += [(loop.unknowns, residual) for loop in solution.loops for residual in loop.residuals]
        direct: dict[FlatVariable, list[FlatVariable]] = {}
        if rows:
            pattern = ca.jacobian_sparsity(column(value for _, value in rows), symbols(self.dae.variables))
            for row, position in zip(*pattern.get_triplet()):
                for variable in rows[row][0]:
                    direct.setdefault(variable, []).append(self.dae.variables[position])
        return direct


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A large model is millions of objects that all stay, and the collector would go over them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def translate(sources: Sources, flattened: Callable[[Sources], Dae] = flattened_by_us) -> SolvedModel:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _RECURSION_LIMIT))
    try:
        return _solved(sources, flattened(sources))
    except RecursionError:
        construct = "expressions that are nested this deeply, as those of one while loop inside another are"
        raise BeyondLowering(sources.target.head.place, construct) from None


def _solved(sources: Sources, dae: Dae) -> SolvedModel:
    parameters, calculated, open_parameters = _sort_parameters(dae)
    stand_ins = share_start_values(dae)
    known = {**{x: x.symbol for x in parameters}, **calculated}
    others = [x for x in dae.variables if x not in known]
    unknown_as_zero = {**dict.fromkeys(others, 0.0), **calculated}
    guesses = {**known, **dict(zip(others, substituted((x.guess for x in others), unknown_as_zero)))}
    numbers = substituted(guesses.values(), {x: x.binding for x in parameters})
    start = {x: float(number) for x, number in zip(guesses, numbers)}
    _check_at_build(dae, {x: start[x] for x in known}, sources)

    written = [equation.residual for equation in dae.equations]
    for equation, actual in zip(dae.equations, substituted(written, {dae.homotopy: 1.0})):
        equation.residual = actual
    states = choose_states(dae, start)
    is_state = set(states)
    for reinit in dae.reinits:
        if reinit.state not in is_state:
            raise InputError(f"{reinit.place}: reinit needs a state, but {reinit.state.name} is none.")
    unknowns = dict.fromkeys(x for x in dae.of_kind(Kind.CONTINUOUS, Kind.DISCRETE) if x not in is_state)
    used = {equation: [x for x in dae.used_in(equation.residual) if x in unknowns] for equation in dae.equations}
    matching = Matching(used.__getitem__)
    matching.complete(dae.equations, unknowns)
    running = solve(dae, matching.equation_for, start)
    for equation, with_homotopy in zip(dae.equations, written):
        equation.residual = with_homotopy
    initial, settable = solve_initial(dae, states, open_parameters, start, stand_ins)
    return SolvedModel(
        sources, dae, parameters, calculated, open_parameters, guesses, start, states, settable, initial, running
    )


class _SortedParameters(NamedTuple):
    settable: list[FlatVariable]
    calculated: dict[FlatVariable, ca.SX]
    left_open: list[FlatVariable]


def _sort_parameters(dae: Dae) -> _SortedParameters:
    needs = {
        x: dae.used_in(x.binding) if x.binding is not None else []
        for x in dae.of_kind(Kind.CONSTANT, Kind.PARAMETER)
        if x.type != "String"
    }
    constants: dict[FlatVariable, Scalar] = {}
    settable = []
    calculated = {}
    left_open = {}
    for group in ordered_groups(needs):
        x = group[0]
        if any(m.kind == Kind.PARAMETER and not m.fixed for m in group) or any(n in left_open for n in needs[x]):
            left_open.update(dict.fromkeys(group))
        elif len(group) > 1 or x in needs[x]:
            raise InputError(f"{x.place}: the parameters {listing(m.name for m in group)} define each other.")
        elif varying := [other.name for other in needs[x] if other not in needs]:
            raise InputError(f"{x.place}: the parameter {x.name} depends on {listing(varying)}, which varies.")
        elif x.kind == Kind.CONSTANT:
            constants[x] = x.binding
            calculated[x] = x.binding
        elif x.public and not x.final and all(other in constants for other in needs[x]):
            x.binding = float(substituted([x.binding], {other: constants[other] for other in needs[x]})[0])
            settable.append(x)
        else:
            calculated[x] = x.binding
    return _SortedParameters(settable, chained(calculated), list(left_open))


def _check_at_build(dae: Dae, defaults: dict[FlatVariable, Scalar], sources: Sources) -> None:
    """What is wrong for good is reported now. Defaults that can still be set are checked at initialisation."""
    constants = {x: value for x, value in defaults.items() if x.kind == Kind.CONSTANT or x.name in sources.parameters}
    for check, fails in zip(dae.checks, map(folded, substituted((c.fails for c in dae.checks), constants))):
        if check.action == "error" and is_number(fails) and fails:
            words = [
                part if isinstance(part, str) else f"{float(substituted([part], defaults)[0]):g}"
                for part in check.message.parts
            ]
            raise InputError(f"{check.place}: {''.join(words)}.", ("parameters",) if sources.parameters else ())
