"""Gives every number of a model its slot, and builds the kernels that runtime/embedded/kernels.h describes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import casadi as ca

from pycosim.modelica.dae import Check, DelayedValue, FlatVariable, Kind, Reinit, Relation, column, substituted, symbols
from pycosim.modelica.model import SolvedModel
from pycosim.modelica.solving import Loop
from pycosim.modelica.values import Scalar

# A model with no events needs its values only when they are read, so a large one gets them unoptimised.
_MOST_VARIABLES_FOR_HOT_VALUES = 500


@dataclass
class PlacedCheck:
    slot: int
    time: str
    action: str
    message: str


def short_place(place: str) -> str:
    """An FMU names the file, but not where it lay on the machine that built it."""
    file, _, line = place.rpartition(":")
    return f"{Path(file).name}:{line}"


class PlacedRelation(NamedTuple):
    held: FlatVariable
    fresh: int
    margin: int  # A time relation has its instant here.


# The fields of the next three are slots, in the order of the structs in kernels.h.
class PlacedSample(NamedTuple):
    due: int
    start: int
    interval: int


class PlacedDelay(NamedTuple):
    past: int
    margin: int
    value: int
    time: int
    longest: int


class PlacedReinit(NamedTuple):
    active: int
    value: int
    state: int


class KernelGroups(NamedTuple):
    hot: list[ca.Function]  # These run at every step, so they are worth optimising.
    cold: list[ca.Function]


class SlotLayout:
    """Owns the numbering of a model's slots, and the stages that compute them.

    Each variable has a slot of its own, in the order of the variables. Further slots follow, for what the runtime
    needs of events, checks and nominals. Nothing changes once the layout is made.
    """

    def __init__(self, model: SolvedModel) -> None:
        self.model = model
        dae = model.dae
        self._variables = [x for x in dae.variables if x.type != "String"]
        self.own_slot = {variable: slot for slot, variable in enumerate(self._variables)}
        self.size = len(self._variables)
        self.slot = dict(self.own_slot)  # where to read: an alias shares the slot of what it equals
        self.stages: dict[str, dict[int, Scalar]] = {"prepare": {}, "initial": {}, "values": {}}
        self.loop_unknowns = [x for loop in model.running.loops for x in loop.unknowns]
        self._place_values()
        self._place_start()

        state_relations = [relation for relation in dae.relations if relation.instant is None]
        time_relations = [relation for relation in dae.relations if relation.instant is not None]
        self.n_watched = len(state_relations)
        self.relations = [self._place_relation(relation) for relation in [*state_relations, *time_relations]]
        self.samples = [
            PlacedSample(self.slot[x.due], *self._extra("values", [x.start, x.interval])) for x in dae.samples
        ]
        self.delays = [self._place_delay(delay) for delay in dae.delays]
        self.indicator_slots = [x.margin for x in self.relations[: self.n_watched]] + [x.margin for x in self.delays]
        self.reinits = [self._place_reinit(reinit) for reinit in dae.reinits]
        self.checks = [self._place_check(check) for check in dae.checks]
        nominals = [1.0 if x.nominal is None else ca.fabs(x.nominal) for x in model.states]
        self.nominals = self._extra("prepare", [ca.if_else(value > 0, value, 1) for value in nominals])
        self.retuned_rows = self._rows_from_parameters_alone()
        self.with_pre = sorted((x for x in dae.variables if x.previous), key=lambda x: x.varies_continuously)
        self.computed_slots = {*self.stages["values"], *(self.slot[x] for x in self.loop_unknowns)}
        self.has_homotopy = any(dae.homotopy in dae.used_in(column(x.residuals)) for x in model.initial.loops)
        self.uses_terminal = dae.terminal in dae.used_in(
            column([*(x.residual for x in dae.equations), *(x.fails for x in dae.checks)])
        )
        self.has_events = bool(dae.relations or dae.samples or dae.delays or self.with_pre)

        residual_count = len(self.loop_unknowns)
        self._differentiated = [*model.derivatives, *(x for x in model.outputs if x.type == "Real")]
        self.tangent_row = {x: residual_count + row for row, x in reversed(list(enumerate(self._differentiated)))}

    def _place_relation(self, relation: Relation) -> PlacedRelation:
        watched = relation.margin if relation.instant is None else relation.instant
        return PlacedRelation(relation.held, *self._extra("values", [relation.fresh, watched]))

    def _place_delay(self, delay: DelayedValue) -> PlacedDelay:
        margin_slot = self.size  # No stage computes it; the runtime does.
        self.size += 1
        arguments = self._extra("values", [delay.value, delay.time, delay.longest])
        return PlacedDelay(self.slot[delay.past], margin_slot, *arguments)

    def _place_reinit(self, reinit: Reinit) -> PlacedReinit:
        active_slot, value_slot = self._extra("values", [reinit.active, reinit.value])
        return PlacedReinit(active_slot, value_slot, self.slot[reinit.state])

    def _extra(self, stage: str, values: list[Scalar]) -> list[int]:
        """Adds a slot for each value, which the stage computes."""
        slots = list(range(self.size, self.size + len(values)))
        self.size += len(values)
        self.stages[stage].update(zip(slots, values))
        return slots

    def _rows_from_parameters_alone(self) -> list[int]:
        """The results of the prepare stage that hold for the whole run. Its others are guesses for the start."""
        guessed = {self.own_slot[x] for x in self._variables if x not in self.model.calculated}
        return [row for row, slot in enumerate(self.stages["prepare"]) if slot not in guessed]

    def _place_values(self) -> None:
        dae = self.model.dae
        first_with: dict[int, int] = {}
        wanted = set(self.model.derivatives)
        for variable, value in self.model.running.values.items():
            source = dae.named_by(value)
            if source and source.kind not in (Kind.PRE, Kind.HELD, Kind.DELAYED):
                self.slot[variable] = self.own_slot[source]
            elif variable.public or variable.previous or variable in wanted:
                self.slot[variable] = first_with.setdefault(value.element_hash(), self.own_slot[variable])
                self.stages["values"].setdefault(self.slot[variable], variable.symbol)

    def _place_start(self) -> None:
        model = self.model
        guessed = [x for loop in model.initial.loops for x in loop.unknowns]
        prepare = self.stages["prepare"]
        prepare.update((self.own_slot[x], value) for x, value in model.calculated.items() if x.kind != Kind.CONSTANT)
        settable = set(model.settable_states)
        prepare.update((self.own_slot[x], model.guesses.get(x, 0.0)) for x in [*guessed, *self.loop_unknowns])
        kept = {model.dae.homotopy, *model.inputs, *settable, model.dae.time, model.dae.initial}
        at_start = {x: guess for x, guess in model.guesses.items() if x not in kept}
        relations = model.dae.relations
        for relation, value in zip(relations, substituted((r.fresh for r in relations), at_start)):
            prepare[self.own_slot[relation.held]] = ca.if_else(value == value, value, 0)  # NaN becomes 0.
        found = [*model.states, *model.dae.of_kind(Kind.PRE, Kind.DELAYED), *model.open_parameters, *self.loop_unknowns]
        self.stages["initial"] = {self.own_slot[x]: x.symbol for x in found if x not in settable}

    def _place_check(self, check: Check) -> PlacedCheck:
        model = self.model
        values = [check.fails, *(part for part in check.message.parts if not isinstance(part, str))]
        is_static = not check.in_when and all(
            x is model.dae.initial or x in model.calculated or x in model.settable
            for x in model.dae.used_in(column(values))
        )
        text = "".join(re.sub("[\0\1]", "", part) if isinstance(part, str) else "\1" for part in check.message.parts)
        if is_static:
            time = "PARAMETERS"
        elif check.in_when:
            time = "IN_WHEN"
        else:
            time = "ALWAYS"
        return PlacedCheck(
            self._extra("prepare" if is_static else "values", values)[0],
            time,
            check.action.upper(),
            f"{short_place(check.place)}: {text}",
        )

    def kernels(self, prefix: str) -> KernelGroups:
        model = self.model
        slots = ca.vertcat(symbols(self._variables), ca.SX.sym("extra", self.size - len(self._variables)))
        seeds = ca.SX.sym("seed", self.size)

        def kernel(name: str, values: list[ca.SX], *more_arguments: ca.SX) -> ca.Function:
            result = ca.cse(ca.densify(column(values))) if values else ca.SX(0, 1)
            return ca.Function(f"{prefix}_{name}", [slots, *more_arguments], [result])

        def loop_kernels(name: str, loops: list[Loop]) -> list[ca.Function]:
            jacobians = [ca.jacobian(column(loop.residuals), symbols(loop.unknowns)) for loop in loops]
            return [
                kernel(f"{name}{number}", [*loop.residuals, ca.vec(jacobian.T)])
                for number, (loop, jacobian) in enumerate(zip(loops, jacobians))
            ]

        moving = [model.dae.time, *model.states, *self.loop_unknowns, *(x for x in model.inputs if x.type == "Real")]
        residuals = [residual for loop in model.running.loops for residual in loop.residuals]
        rows = [*residuals, *model.running.of(x.symbol for x in self._differentiated)]
        direction = column(seeds[self.own_slot[x]] for x in moving)
        tangent = [ca.jtimes(column(rows), symbols(moving), direction)] if rows else []
        hot = [
            kernel("rates", model.running.of(x.symbol for x in model.derivatives)),
            *loop_kernels("loop", model.running.loops),
        ]
        cold = [
            kernel("prepare", substituted(self.stages["prepare"].values(), model.calculated)),
            kernel("initial", model.initial.of(self.stages["initial"].values())),
            kernel("tangent", tangent, seeds),
            *loop_kernels("initial_loop", model.initial.loops),
        ]
        values = kernel("values", model.running.of(self.stages["values"].values()))
        if self.has_events or len(self._variables) < _MOST_VARIABLES_FOR_HOT_VALUES:
            hot.append(values)
        else:
            cold.append(values)
        return KernelGroups(hot, cold)
