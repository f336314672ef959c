"""Translates a Modelica model to the CasADi functions of a Dynamics."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import casadi as ca

from pycosim.modelica.dae import Dae, Kind, Variable, column, substituted, symbols
from pycosim.modelica.frontend import flattened_by_us
from pycosim.modelica.model import translate
from pycosim.modelica.omc_frontend import flattened_by_omc
from pycosim.modelica.refusals import BeyondLowering
from pycosim.modelica.sources import Sources
from pycosim.modelica.values import is_number
from pycosim.openmodelica.installation import Installation
from pycosim.support.errors import InputError, listing


class _NeedsFmu(BeyondLowering):
    def __init__(self, place: str, construct: str) -> None:
        super().__init__(place, construct)
        self.args = (f"{place}: a Dynamics cannot be made of a model with {construct}. Use Dynamics.from_fmu for it.",)


def translated(sources: Sources, installation: Installation | None) -> dict[str, Any]:
    """As JSON. OpenModelica flattens if it is there; what the lowering then cannot take is noted, not raised."""
    if installation is None:
        return _functions(sources, flattened_by_us)
    try:
        return _functions(sources, functools.partial(flattened_by_omc, installation))
    except BeyondLowering as error:
        return {"beyond": error.construct}


def _bounds_of(variable: Variable) -> tuple[float, float]:
    low, high = variable.min, variable.max
    return float(low) if is_number(low) else -math.inf, float(high) if is_number(high) else math.inf


def _functions(sources: Sources, flattened: Callable[[Sources], Dae]) -> dict[str, Any]:
    model = translate(sources, flattened)
    dae = model.dae
    remembering = [x for x in dae.variables if x.previous or x.kind == Kind.DELAYED] + [x.due for x in dae.samples]
    if remembering:
        raise InputError(
            f"{remembering[0].place}: {sources.model} has a when-clause, pre(), sample() or delay(), so it is not of "
            "the form x' = f(x, u). Give the block a continuous model of the plant."
        )
    place = sources.target.head.place
    if model.open_parameters:
        open_names = listing(x.name for x in model.open_parameters)
        raise _NeedsFmu(place, f"parameters that are found during initialisation ({open_names})")
    inputs, time = [x for x in model.inputs if x.type == "Real"], dae.time.symbol
    outputs = [x for x in model.outputs if x.type == "Real"]
    fixed = {x: model.start[x] for x in dae.of_kind(Kind.INPUT) if x.type != "Real"}

    def closed(name: str, solution: Any, wanted: list[Any], arguments: list[ca.SX], given: dict[Any, Any]) -> str:
        """The function with relations evaluated as they stand, and the loops solved."""
        residuals = [residual for loop in solution.loops for residual in loop.residuals]
        unknowns = [x for loop in solution.loops for x in loop.unknowns]
        fresh = dict(zip((r.held for r in dae.relations), solution.of(r.fresh for r in dae.relations)))
        values = [*solution.of(x.symbol for x in wanted), *residuals]
        for _ in range(len(fresh) + 1):
            if not fresh.keys() & set(dae.used_in(column(values))):
                break
            values = substituted(values, fresh)
        else:
            raise _NeedsFmu(place, "an algebraic loop that switches")
        values = substituted(
            substituted(values, {**fixed, **given, dae.homotopy: 1.0, dae.terminal: 0.0}), model.calculated
        )
        cuts = [0, len(model.states), len(wanted)] if name == "running" else [0, len(wanted)]
        results = [column(values[first:last]) for first, last in itertools.pairwise(cuts)]
        if not unknowns:
            return ca.Function(name, arguments, results, {"cse": True}).serialize()
        residual, w = column(values[len(wanted) :]), symbols(unknowns)
        rootfinder = ca.rootfinder("loops", "newton", ca.Function("g", [w, *arguments], [residual]), {"abstol": 1e-13})
        free = [ca.MX.sym("argument", argument.numel()) for argument in arguments]
        solved = rootfinder([model.start.get(x, 0.0) or 1e-3 for x in unknowns], *free)
        return ca.Function(name, free, ca.Function("f", [w, *arguments], results).call([solved, *free])).serialize()

    u, p = symbols(inputs), symbols(model.parameters)
    alias = {dae.named_by(value): x.name for x, value in zip(outputs, model.running.of(x.symbol for x in outputs))}
    state_names = [x.name if x.is_output else alias.get(x, x.name) for x in model.states]
    units = {x.name: x.unit for x in (*inputs, *outputs, *model.parameters)}
    names = {
        "model": sources.model,
        "states": state_names,
        "inputs": {x.name: model.start[x] for x in inputs},
        "outputs": [x.name for x in outputs],
        "parameters": {x.name: model.start[x] for x in model.parameters},
        "built_in": [x.name for x in dae.of_kind(Kind.CONSTANT, Kind.PARAMETER) if x not in model.settable],
        "units": {name: x.unit for name, x in zip(state_names, model.states)} | units,
        "bounds": {x.name: _bounds_of(x) for x in (*inputs, *model.parameters)},
    }
    at_start = {dae.time: 0.0, dae.initial: 1.0, **{x: model.start[x] for x in model.settable_states}}
    arguments = [symbols(model.states), u, p, time]
    return {
        "names": names,
        "running": closed("running", model.running, [*model.derivatives, *outputs], arguments, {dae.initial: 0.0}),
        "initial": closed("initial", model.initial, model.states, [u, p], at_start),
    }
