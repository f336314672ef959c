"""Finds out how a translated model uses its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from pycosim.export.interface import FmiScalar
from pycosim.export.tuning import DependencyGraph, FixedReason, ParameterUses, mark_tunable
from pycosim.modelica import values
from pycosim.modelica.dae import Check, FlatVariable, Kind, column, substituted
from pycosim.modelica.model import SolvedModel


def mark_tunable_parameters(model: SolvedModel, scalars: Mapping[FlatVariable, FmiScalar]) -> None:
    graph = _running_graph(model)
    nodes = {scalar: variable for variable, scalar in scalars.items()}
    mark_tunable(scalars.values(), nodes, _uses(model, graph), graph)


def _running_graph(model: SolvedModel) -> DependencyGraph[FlatVariable]:
    dae = model.dae
    graph = DependencyGraph[FlatVariable]()
    for variable, arguments in model.direct_dependencies.items():
        graph.add(variable, arguments)
    for parameter, binding in model.calculated.items():
        graph.add(parameter, dae.used_in(binding))
    for variable in dae.variables:
        if variable.previous:
            graph.add(variable.previous, [variable])
    for delay in dae.delays:
        graph.add(delay.past, dae.used_in(column([delay.value, delay.time])))
    for reinit in dae.reinits:
        graph.add(reinit.state, dae.used_in(reinit.value))
    return graph


def _uses(model: SolvedModel, graph: DependencyGraph[FlatVariable]) -> ParameterUses[FlatVariable]:
    dae = model.dae

    def parameters_in(expressions: Iterable[values.Scalar]) -> set[FlatVariable]:
        return graph.upstream(x for x in dae.used_in(column(expressions)) if x.kind == Kind.PARAMETER)

    residuals = [equation.residual for equation in dae.equations]
    running = [
        *residuals,
        *(relation.fresh for relation in dae.relations),
        *(part for delay in dae.delays for part in (delay.value, delay.time)),
        *(part for reinit in dae.reinits for part in (reinit.active, reinit.value)),
        *(check.fails for check in dae.checks if _watches_the_run(model, check)),
        *(state.nominal for state in model.states if state.nominal is not None),
    ]
    starting = [
        *residuals,
        *(equation.residual for equation in dae.initial_equations),
        *(variable.start for variable in dae.variables if variable.start is not None),
    ]
    feeding_open_parameters = {x for found in model.open_parameters for x in model.depends_on(found, initially=True)}
    states = set(model.states)
    return ParameterUses(
        running=parameters_in(substituted(running, {dae.initial: 0.0, dae.homotopy: 1.0})),
        starting=parameters_in(starting),
        obstacles={
            FixedReason.SAMPLE_TIMING: parameters_in(part for x in dae.samples for part in (x.start, x.interval)),
            FixedReason.LONGEST_DELAY: parameters_in(delay.longest for delay in dae.delays),
            FixedReason.FEEDS_OPEN_PARAMETER: feeding_open_parameters,
            FixedReason.CONSTRAINT: graph.upstream(x for x in dae.variables if x.derivative and x not in states),
        },
    )


def _watches_the_run(model: SolvedModel, check: Check) -> bool:
    """False for a check of parameters alone, such as that of a range, and for one of the initial equations."""
    used = model.dae.used_in(check.fails)
    if check.in_when:
        return True
    return model.dae.initial not in used and any(x.kind not in (Kind.PARAMETER, Kind.CONSTANT) for x in used)
