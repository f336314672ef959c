"""Translates a Modelica model to the CasADi functions of a Dynamics."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import casadi as ca

from pycosim.modelica.dae import Dae, FlatVariable, Kind, column, substituted, symbols
from pycosim.modelica.frontend import flattened_by_us
from pycosim.modelica.model import SolvedModel, translate
from pycosim.modelica.omc_frontend import flattened_by_omc
from pycosim.modelica.pade import PadeDelay, approximate_delays
from pycosim.modelica.refusals import BeyondLowering
from pycosim.modelica.sources import Sources
from pycosim.modelica.values import is_number
from pycosim.openmodelica.installation import Installation
from pycosim.support.errors import InputError, listing

_LOOP_TOLERANCE = 1e-13
_LOOP_GUESS = 1e-3  # for a loop's unknown that starts at zero, where many equations have no slope


class _NeedsFmu(BeyondLowering):
    def __init__(self, place: str, construct: str) -> None:
        super().__init__(place, construct)
        self.args = (f"{place}: a Dynamics cannot be made of a model with {construct}. Use Dynamics.from_fmu for it.",)


def translated(sources: Sources, installation: Installation | None, delay_order: int) -> dict[str, Any]:
    """Returns data for JSON: the plant's "names", and the serialised functions "running", "initial" and "delays".

    OpenModelica flattens the model if it is there. A construct that cannot be lowered is then no error, because the
    model's FMU can be called instead. The result has only "untranslatable", which names the construct.
    """
    if installation is None:
        return _translate(sources, flattened_by_us, delay_order)
    try:
        return _translate(sources, functools.partial(flattened_by_omc, installation), delay_order)
    except BeyondLowering as error:
        return {"untranslatable": error.construct}


def _translate(sources: Sources, flattened: Callable[[Sources], Dae], delay_order: int) -> dict[str, Any]:
    delays: list[PadeDelay] = []

    def without_delays(sources: Sources) -> Dae:
        dae = flattened(sources)
        delays.extend(approximate_delays(dae, delay_order, sources.model))
        return dae

    model = translate(sources, without_delays)
    dae = model.dae
    place = sources.target.head.place
    _require_continuous(dae, sources.model)
    if model.open_parameters:
        open_names = listing(parameter.name for parameter in model.open_parameters)
        raise _NeedsFmu(place, f"parameters that are found during initialisation ({open_names})")
    inputs = [variable for variable in model.inputs if variable.type == "Real"]
    outputs = [variable for variable in model.outputs if variable.type == "Real"]
    u = symbols(inputs)
    p = symbols(model.parameters)
    builder = _FunctionBuilder(model, place)

    names = _names_of(model, sources.model, inputs, outputs)
    names |= {"delays": [delay.name for delay in delays], "delay_order": delay_order if delays else None}
    times = column(substituted((delay.time for delay in delays), model.calculated))
    running = builder.build(
        "running",
        model.running,
        arguments=[symbols(model.states), u, p, dae.time.symbol],
        results=[model.derivatives, outputs],
        given={dae.initial: 0.0},
    )
    start_values = {state: model.start[state] for state in model.settable_states}
    initial = builder.build(
        "initial",
        model.initial,
        arguments=[u, p],
        results=[model.states],
        given={dae.time: 0.0, dae.initial: 1.0, **start_values},
    )
    functions = (running, initial, ca.Function("delays", [p], [times]))
    return {"names": names} | {function.name(): function.serialize() for function in functions}


def _require_continuous(dae: Dae, model_name: str) -> None:
    with_memory = [variable for variable in dae.variables if variable.previous]
    with_memory += [sample.due for sample in dae.samples]
    if with_memory:
        raise InputError(
            f"{with_memory[0].place}: {model_name} has a when-clause, pre() or sample(), so it is not of "
            "the form x' = f(x, u). Give the block a continuous model of the plant."
        )


def _names_of(
    model: SolvedModel, model_name: str, inputs: list[FlatVariable], outputs: list[FlatVariable]
) -> dict[str, Any]:
    """The fields of a `PlantNames`. A state that an output repeats gets that output's name."""
    dae = model.dae
    output_values = model.running.of(output.symbol for output in outputs)
    aliases = {dae.named_by(value): output.name for output, value in zip(outputs, output_values)}
    state_names = [state.name if state.is_output else aliases.get(state, state.name) for state in model.states]
    units = {name: state.unit for name, state in zip(state_names, model.states)}
    units |= {variable.name: variable.unit for variable in (*inputs, *outputs, *model.parameters)}
    constants = dae.of_kind(Kind.CONSTANT, Kind.PARAMETER)
    return {
        "model": model_name,
        "states": state_names,
        "inputs": {variable.name: model.start[variable] for variable in inputs},
        "outputs": [variable.name for variable in outputs],
        "parameters": {variable.name: model.start[variable] for variable in model.parameters},
        "fixed_parameters": [variable.name for variable in constants if variable not in model.settable],
        "units": units,
        "bounds": {variable.name: _bounds_of(variable) for variable in (*inputs, *model.parameters)},
    }


def _bounds_of(variable: FlatVariable) -> tuple[float, float]:
    low = float(variable.min) if is_number(variable.min) else -math.inf
    high = float(variable.max) if is_number(variable.max) else math.inf
    return low, high


class _FunctionBuilder:
    """Makes CasADi functions from a model's sorted equations. The functions have no events and solve their loops."""

    def __init__(self, model: SolvedModel, place: str) -> None:
        self._model = model
        self._place = place

    def build(
        self, name: str, solution: Any, arguments: list[ca.SX], results: list[list[FlatVariable]], given: dict[Any, Any]
    ) -> ca.Function:
        """The function has a column for each list in `results`. The variables in `given` have constant values."""
        wanted = [variable for group in results for variable in group]
        residuals = [residual for loop in solution.loops for residual in loop.residuals]
        unknowns = [unknown for loop in solution.loops for unknown in loop.unknowns]
        values = [*solution.of(variable.symbol for variable in wanted), *residuals]
        values = self._with_constants(self._without_events(values, solution), given)

        columns = []
        for group in results:
            columns.append(column(values[: len(group)]))
            values = values[len(group) :]
        if not unknowns:
            return ca.Function(name, arguments, columns, {"cse": True})
        return self._with_loops_solved(name, arguments, columns, unknowns, residuals=column(values))

    def _without_events(self, values: list[Any], solution: Any) -> list[Any]:
        """Replaces each relation that is held between events by its present value, which may hold further ones."""
        dae = self._model.dae
        held = [relation.held for relation in dae.relations]
        present = dict(zip(held, solution.of(relation.fresh for relation in dae.relations)))
        for _ in range(len(present) + 1):
            if present.keys().isdisjoint(dae.used_in(column(values))):
                return values
            values = substituted(values, present)
        raise _NeedsFmu(self._place, "an algebraic loop that switches")

    def _with_constants(self, values: list[Any], given: dict[Any, Any]) -> list[Any]:
        """Puts in the given values, the start values of inputs that are not Real, and the calculated parameters."""
        model = self._model
        dae = model.dae
        discrete_inputs = {each: model.start[each] for each in dae.of_kind(Kind.INPUT) if each.type != "Real"}
        constants = {**discrete_inputs, **given, dae.homotopy: 1.0, dae.terminal: 0.0}
        return substituted(substituted(values, constants), model.calculated)

    def _with_loops_solved(
        self, name: str, arguments: list[ca.SX], columns: list[ca.SX], unknowns: list[FlatVariable], residuals: ca.SX
    ) -> ca.Function:
        w = symbols(unknowns)
        loop_equations = ca.Function("g", [w, *arguments], [residuals])
        rootfinder = ca.rootfinder("loops", "newton", loop_equations, {"abstol": _LOOP_TOLERANCE})
        guess = [self._model.start.get(unknown, 0.0) or _LOOP_GUESS for unknown in unknowns]
        outer_arguments = [ca.MX.sym("argument", argument.numel()) for argument in arguments]
        solved = rootfinder(guess, *outer_arguments)
        results = ca.Function("f", [w, *arguments], columns).call([solved, *outer_arguments])
        return ca.Function(name, outer_arguments, results)
