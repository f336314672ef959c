"""Gives every number of a model its slot, and builds the kernels that runtime/embedded/kernels.h describes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import casadi as ca

from pycosim.modelica.dae import Check, Kind, column, substituted, symbols
from pycosim.modelica.model import Model
from pycosim.modelica.solving import Loop
from pycosim.modelica.values import Scalar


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


class Layout:
    def __init__(self, model: Model) -> None:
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
        self.n_watched = len(state_relations)
        self.relations = []
        for relation in sorted(dae.relations, key=lambda relation: relation.instant is not None):
            watched = relation.margin if relation.instant is None else relation.instant
            fresh_slot, watched_slot = self._extra("values", [relation.fresh, watched])
            self.relations.append((relation.held, fresh_slot, watched_slot))
        self.samples = [(self.slot[x.due], *self._extra("values", [x.start, x.interval])) for x in dae.samples]
        self.delays = []
        for delay in dae.delays:
            margin_slot, self.size = self.size, self.size + 1
            arguments = self._extra("values", [delay.value, delay.time, delay.longest])
            self.delays.append((self.slot[delay.past], margin_slot, *arguments))
        self.indicator_slots = [slot for _, _, slot in self.relations[: self.n_watched]] + [x[1] for x in self.delays]
        self.reinits = [(*self._extra("values", [x.active, x.value]), self.slot[x.state]) for x in dae.reinits]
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

    def _extra(self, stage: str, values: list[Scalar]) -> list[int]:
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
            prepare[self.own_slot[relation.held]] = ca.if_else(value == value, value, 0)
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
        return PlacedCheck(
            self._extra("prepare" if is_static else "values", values)[0],
            "PARAMETERS" if is_static else "IN_WHEN" if check.in_when else "ALWAYS",
            check.action.upper(),
            f"{short_place(check.place)}: {text}",
        )

    def kernels(self, prefix: str) -> tuple[list[ca.Function], list[ca.Function]]:
        """Those that run at every step, and those that run seldom."""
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
        often = [
            kernel("rates", model.running.of(x.symbol for x in model.derivatives)),
            *loop_kernels("loop", model.running.loops),
        ]
        seldom = [
            kernel("prepare", substituted(self.stages["prepare"].values(), model.calculated)),
            kernel("initial", model.initial.of(self.stages["initial"].values())),
            kernel("tangent", tangent, seeds),
            *loop_kernels("initial_loop", model.initial.loops),
        ]
        values = kernel("values", model.running.of(self.stages["values"].values()))
        (often if self.has_events or len(self._variables) < 500 else seldom).append(values)
        return often, seldom
