"""The system of equations that gives a model its first state."""

from __future__ import annotations

import casadi as ca

from pycosim.modelica.dae import Check, Dae, Equation, FlatVariable, Kind, substituted
from pycosim.modelica.matching import Matching
from pycosim.modelica.solving import Solution, solve
from pycosim.modelica.values import Scalar, Text, both, is_number

_START_TOLERANCE = 1e-9  # export/runtime/openmodelica/equations.c has the same figure.


def solve_initial(
    dae: Dae,
    states: list[FlatVariable],
    open_parameters: list[FlatVariable],
    start: dict[FlatVariable, Scalar],
    stand_ins: dict[FlatVariable, FlatVariable],
) -> tuple[Solution, list[FlatVariable]]:
    """Returns the solution, and the states that simply start at a number, which an importer may set."""
    unknowns = [*dae.of_kind(Kind.CONTINUOUS, Kind.DISCRETE, Kind.PRE, Kind.DELAYED), *open_parameters]
    running = [*dae.equations, *(Equation(x.past.symbol - x.value, x.past.place) for x in dae.delays)]
    written = [*running, *dae.initial_equations]
    residuals = substituted((equation.residual for equation in written), {dae.initial: 1.0})
    at_start = [Equation(residual, equation.place) for residual, equation in zip(residuals, written)]
    required = at_start[: len(running)]
    conditions = at_start[len(running) :]
    required += [Equation(x.symbol - x.binding, x.place) for x in open_parameters if x.binding is not None]
    fixed = {}
    defaults = {}
    for x in dae.variables:
        if x.previous and x.kind != Kind.DISCRETE:
            required.append(Equation(x.previous.symbol - x.symbol, x.place))
        subject = x.previous if x.kind == Kind.DISCRETE and x.previous else x
        if x.fixed and (x.kind == Kind.CONTINUOUS or subject is not x):
            fixed[Equation(subject.symbol - x.guess, x.place)] = x
        elif subject is not x:
            defaults[Equation(subject.symbol - x.guess, x.place)] = x
    for x in sorted(states, key=lambda state: state.start is None):
        if not x.fixed:
            subject = stand_ins.get(x, x) if x.start is None else x
            defaults[Equation(subject.symbol - subject.guess, x.place)] = subject
    defaults.update({Equation(x.symbol - x.guess, x.place): x for x in open_parameters if x.binding is None})

    is_unknown = set(unknowns)
    used: dict[Equation, list[FlatVariable]] = {}

    def unknowns_of(equation: Equation) -> list[FlatVariable]:
        if equation not in used:
            used[equation] = [x for x in dae.used_in(equation.residual) if x in is_unknown]
        return used[equation]

    matching = Matching(unknowns_of)
    matching.complete(required, [])
    for equation in [*conditions, *fixed]:
        if not matching.add(equation):
            _require_consistent(dae, equation, fixed.get(equation))
    for equation in defaults:
        matching.add(equation)
    matching.complete([], unknowns)

    starts = {**fixed, **defaults}
    is_state = set(states)
    settable = [
        x
        for x, equation in matching.equation_for.items()
        if equation in starts and starts[equation] not in stand_ins.values() and x in is_state and is_number(x.guess)
    ]
    for x in settable:
        del matching.equation_for[x]
    return solve(dae, matching.equation_for, start), settable


def _require_consistent(dae: Dae, equation: Equation, variable: FlatVariable | None) -> None:
    """A condition too many does no harm if it holds anyway, as for two joined tanks that start level."""
    size = 1 + ca.fabs(variable.symbol) if variable else 1.0
    fails = both(dae.initial.symbol, ca.fabs(equation.residual) > _START_TOLERANCE * size)
    message = Text(("this initial equation contradicts the others",))
    if variable:
        wording = (f"{variable.name} is to start at ", variable.guess, ", but the equations make it ")
        message = Text((*wording, variable.symbol, ". Make the start values agree, or set fixed=false on one"))
    dae.checks.append(Check(fails, message, equation.place))
