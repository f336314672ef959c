"""The tasks of an exchange, and the order in which they are done."""

from __future__ import annotations

import enum
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pycosim.fmi.description import Variable
from pycosim.master.signals import Signal
from pycosim.support.graph import ordered_groups


class Action(enum.StrEnum):
    GET = enum.auto()  # reads `variables` of an FMU into the slots of `signals`
    SET = enum.auto()  # writes `variables` of an FMU from the slots `sources`, and notes them in those of `signals`
    SCALE = enum.auto()  # converts the slots `sources` into the slots `targets`
    OUTPUT = enum.auto()  # calls a block
    LOOP = enum.auto()  # does `first_guess`, then repeats `inner` until the slots of `signals` stop changing


@dataclass(eq=False)
class ExchangeTask:
    """One piece of the exchange of values at an instant."""

    action: Action
    component: str
    signals: list[Signal] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    inner: list[ExchangeTask] = field(default_factory=list)
    first_guess: list[ExchangeTask] = field(default_factory=list)
    is_early: bool = False  # of a get: inputs of its FMU are set after it

    @property
    def sets_parameters(self) -> bool:
        return self.action is Action.SET and self.variables[0].causality == "parameter"


class _Rank(NamedTuple):
    """Tasks are sorted by this, and those of one rank share a call."""

    depth: float
    component: str
    action: Action
    sets_parameters: bool


Needs = dict[ExchangeTask, list[ExchangeTask]]  # what must be done before each task


def upstream_of(tasks: Iterable[ExchangeTask], needs: Needs) -> set[ExchangeTask]:
    found: set[ExchangeTask] = set()
    waiting = list(tasks)
    while waiting:
        new = set(needs[waiting.pop()]) - found
        found |= new
        waiting += new
    return found


def schedule(needs: Needs, solved: Callable[[list[ExchangeTask]], ExchangeTask] | None = None) -> list[ExchangeTask]:
    """Dependency order, with as few calls for each FMU as that allows. `solved` makes a loop of a cycle's tasks."""
    wanted = {other for others in needs.values() for other in others}
    level: dict[ExchangeTask, int] = {}
    ranked: list[tuple[_Rank, ExchangeTask]] = []
    for group in ordered_groups(needs):
        depth = 1 + max((level.get(other, 0) for task in group for other in needs[task]), default=0)
        level.update(dict.fromkeys(group, depth))
        task = group[0]
        if len(group) > 1 or task in needs[task]:
            task = solved(group) if solved else _loop(group, needs, [])
        can_wait = task.action is Action.SET and task not in wanted
        ranked.append((_Rank(math.inf if can_wait else depth, task.component, task.action, task.sets_parameters), task))
    by_rank = operator.itemgetter(0)
    tasks: list[ExchangeTask] = []
    for rank, entries in itertools.groupby(sorted(ranked, key=by_rank), by_rank):
        batch = [task for _, task in entries]
        if rank.action in (Action.LOOP, Action.OUTPUT):
            tasks += batch
            continue
        merged = ExchangeTask(rank.action, rank.component)
        for task in batch:
            merged.signals += task.signals
            merged.variables += task.variables
            merged.sources += task.sources
            merged.targets += task.targets
        tasks.append(merged)
    _mark_early_reads(tasks)
    return tasks


def schedule_start(running: Needs, setters: Mapping[str, Sequence[ExchangeTask]]) -> list[ExchangeTask]:
    """The order during initialisation, when a state too may follow an input. `setters` are by FMU.

    Reading an FMU makes it initialise itself with the inputs that it has so far. So all of them are set first,
    wherever no cycle forbids it.
    """
    all_setters = [task for tasks in setters.values() for task in tasks]
    is_needed = upstream_of(all_setters, running).union(all_setters)
    needs = {task: list(others) for task, others in running.items() if task in is_needed}
    getters = [task for task in needs if task.action is Action.GET]
    cautious = needs | {task: list(setters[task.component]) for task in getters}
    cycle_of = {task: number for number, group in enumerate(ordered_groups(cautious)) for task in group}
    for getter in getters:
        known = getter.variables[0].starts_from
        needs[getter] += [
            setter
            for setter in setters[getter.component]
            if setter not in running[getter]
            and (cycle_of[setter] != cycle_of[getter] or known is None or setter.variables[0] in known)
        ]

    def solved(group: list[ExchangeTask]) -> ExchangeTask:
        members = set(group)
        cut = [task for task in group if members.intersection(needs[task]).difference(running[task])]
        loop = _loop(group, needs, cut)
        if cut:  # the outputs for the inputs' start values
            loop.first_guess = schedule({task: running[task] for task in group})
        return loop

    return schedule(needs, solved)


def _mark_early_reads(tasks: list[ExchangeTask]) -> None:
    set_later: set[str] = set()
    for task in reversed(tasks):
        task.is_early = task.action is Action.GET and task.component in set_later
        set_later.update(member.component for member in (task, *task.inner) if member.action is Action.SET)


def _loop(group: list[ExchangeTask], needs: Needs, first_cut: Sequence[ExchangeTask]) -> ExchangeTask:
    """Cuts outputs until no cycle is left. Their values are what the loop is solved for."""
    cut = list(first_cut)
    is_cut = set(cut)
    rest = {task: needs[task] for task in group if task not in is_cut}
    while cyclic := [part for part in ordered_groups(rest) if len(part) > 1 or part[0] in rest[part[0]]]:
        for members in cyclic:
            outputs = [task for task in members if task.action in (Action.GET, Action.OUTPUT)]
            cut.append(min(outputs, key=lambda task: (task.signals[0].kind not in ("Real", ""), len(task.signals))))
            del rest[cut[-1]]
    inner = [members[0] for members in ordered_groups(rest)] + cut
    signals = [signal for task in cut for signal in task.signals]
    return ExchangeTask(Action.LOOP, min(task.component for task in group), signals, inner=inner)
