"""Describes a translated model as an FMU's interface."""

from __future__ import annotations

from typing import Any

from pycosim.export.embedded.layout import SlotLayout
from pycosim.export.embedded.tuning import mark_tunable_parameters
from pycosim.export.interface import ArrayShape, Enumeration, FmiScalar, FmiTraits, FmuInterface
from pycosim.modelica.dae import FlatVariable, Kind
from pycosim.modelica.model import SolvedModel
from pycosim.modelica.values import is_number
from pycosim.support.version import __version__


def interface_of(layout: SlotLayout) -> FmuInterface:
    model = layout.model
    states = set(model.states)
    started = set(model.settable_states)
    reinitialised = {reinit.state for reinit in model.dae.reinits}

    def scalar_of(variable: FlatVariable) -> FmiScalar:
        traits = _traits(model, variable, variable in states, variable in started)
        slot = layout.slot[variable]
        return FmiScalar(
            variable.name,
            traits,
            variable.unit,
            variable.description,
            start=model.start[variable] if traits.initial else 0.0,
            min=_number(variable.min),
            max=_number(variable.max),
            nominal=_number(variable.nominal),
            enumeration=Enumeration(*variable.enumeration) if variable.enumeration else None,
            array=ArrayShape(*variable.array) if variable.array else None,
            is_reinitialised=variable in reinitialised,
            slot=slot,
            start_slot=slot,
            is_stored=slot not in layout.computed_slots,
            tangent_row=layout.tangent_row.get(variable, -1),
        )

    shown = [x for x in model.dae.variables if (x.public or x in states or x.kind == Kind.TIME) and not x.integral]
    scalars = {variable: scalar_of(variable) for variable in shown}
    declared = list(scalars.values())
    for variable in shown:  # also over those that this loop appends
        if variable in states and variable.derivative:
            rate = scalar_of(variable.derivative)
            scalars[variable].adopt_derivative(rate)
            scalars[variable.derivative] = rate
            shown.append(variable.derivative)
    _add_dependencies(model, scalars)
    mark_tunable_parameters(model, scalars)
    return FmuInterface(
        tool=f"pycosim {__version__} (embedded)",
        declared=declared,
        states=[scalars[state] for state in model.states],
        indicator_slots=layout.indicator_slots,
        constants={
            layout.own_slot[x]: model.start[x]
            for x in model.dae.of_kind(Kind.CONSTANT)
            if x in layout.slot and not x.public
        },
    )


def _number(value: Any) -> float | None:
    return value if is_number(value) else None


def _traits(model: SolvedModel, variable: FlatVariable, is_state: bool, is_started: bool) -> FmiTraits:
    type = "Integer" if variable.type == "Enumeration" and not variable.enumeration else variable.type
    if variable.kind == Kind.CONSTANT:
        return FmiTraits(type, "local", "constant", "exact")
    if variable.kind == Kind.PARAMETER:
        if variable in model.settable:
            return FmiTraits(type, "parameter", "fixed", "exact")
        return FmiTraits(type, "calculatedParameter", "fixed")
    usual = "output" if variable.is_output else "local"
    causality = {Kind.TIME: "independent", Kind.INPUT: "input"}.get(variable.kind, usual)
    variability = "continuous" if variable.varies_continuously else "discrete"
    return FmiTraits(
        type, causality, variability, "exact" if variable.kind == Kind.INPUT or is_started else "", is_state
    )


def _add_dependencies(model: SolvedModel, scalars: dict[FlatVariable, FmiScalar]) -> None:
    def shown_of(needed: set[FlatVariable]) -> set[FmiScalar]:
        calculated = [model.calculated[x] for x in needed if x in model.calculated]
        parameters = {parameter for value in calculated for parameter in model.dae.used_in(value)}
        return {scalars[x] for x in needed | parameters if x in scalars and x.kind != Kind.CONSTANT}

    for variable, scalar in scalars.items():
        traits = scalar.traits
        if traits.causality == "output" or variable.integral:
            scalar.needs = shown_of({variable, *model.depends_on(variable, False)})
        if traits.causality in ("output", "calculatedParameter") or variable.integral or traits.is_state:
            scalar.needs_initially = shown_of(set(model.depends_on(variable, True)))
