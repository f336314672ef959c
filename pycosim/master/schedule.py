"""The tasks of an exchange, and the order in which they are done."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from pycosim.fmi.description import Variable
from pycosim.master.signals import Signal
from pycosim.support.graph import ordered_groups


@dataclass(eq=False)
class Task:
    """One piece of the exchange.

    get: reads `variables` of an FMU into the slots of `signals`.
    set: writes `variables` of an FMU from the slots `sources`, and notes the values in those of `signals`.
    scale: converts the slots `sources` into the slots `targets`.
    output: calls a block.
    loop: does `first_guess`, then repeats `inner` until the slots of `signals` come out as they went in.
    """

    action: str
    component: str
    signals: list[Signal] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    inner: list[Task] = field(default_factory=list)
    first_guess: list[Task] = field(default_factory=list)
    is_early: bool = False  # of a get: inputs of its FMU are set after it


Needs = dict[Task, list[Task]]  # what must be done before each task


def upstream_of(tasks: Iterable[Task], needs: Needs) -> set[Task]:
    found: set[Task] = set()
    waiting = list(tasks)
    while waiting:
        new = set(needs[waiting.pop()]) - found
        found |= new
        waiting += new
    return found


def schedule(needs: Needs, solved: Callable[[list[Task]], Task] | None = None) -> list[Task]:
    """Dependency order, with as few calls for each FMU as that allows. `solved` makes a loop of a cycle's tasks."""
    wanted = {other for others in needs.values() for other in others}
    level: dict[Task, int] = {}
    ranked: list[tuple[float, Task]] = []
    for group in ordered_groups(needs):
        depth = 1 + max((level.get(other, 0) for task in group for other in needs[task]), default=0)
        level.update(dict.fromkeys(group, depth))
        task = group[0]
        if len(group) > 1 or task in needs[task]:
            task = solved(group) if solved else _loop(group, needs, [])
        ranked.append((math.inf if task.action == "set" and task not in wanted else depth, task))
    ranked.sort(key=lambda entry: (entry[0], entry[1].component, entry[1].action))
    tasks: list[Task] = []
    for (_, component, action), entries in itertools.groupby(ranked, lambda e: (e[0], e[1].component, e[1].action)):
        batch = [task for _, task in entries]
        if action in ("loop", "output"):
            tasks += batch
            continue
        merged = Task(action, component)
        for task in batch:
            merged.signals += task.signals
            merged.variables += task.variables
            merged.sources += task.sources
            merged.targets += task.targets
        tasks.append(merged)
    _mark_early_reads(tasks)
    return tasks


def schedule_start(running: Needs, setters: Mapping[str, Sequence[Task]]) -> list[Task]:
    """The order during initialisation, when a state too may follow an input. `setters` are by FMU.

    Reading an FMU makes it initialise itself with the inputs that it has so far. So all of them are set first,
    wherever no cycle forbids it.
    """
    all_setters = [task for tasks in setters.values() for task in tasks]
    is_needed = upstream_of(all_setters, running).union(all_setters)
    needs = {task: list(others) for task, others in running.items() if task in is_needed}
    getters = [task for task in needs if task.action == "get"]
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

    def solved(group: list[Task]) -> Task:
        members = set(group)
        cut = [task for task in group if members.intersection(needs[task]).difference(running[task])]
        loop = _loop(group, needs, cut)
        if cut:  # the outputs for the inputs' start values
            loop.first_guess = schedule({task: running[task] for task in group})
        return loop

    return schedule(needs, solved)


def _mark_early_reads(tasks: list[Task]) -> None:
    set_later: set[str] = set()
    for task in reversed(tasks):
        task.is_early = task.action == "get" and task.component in set_later
        set_later.update(member.component for member in (task, *task.inner) if member.action == "set")


def _loop(group: list[Task], needs: Needs, first_cut: Sequence[Task]) -> Task:
    """Cuts outputs until no cycle is left. Their values are what the loop is solved for."""
    cut = list(first_cut)
    is_cut = set(cut)
    rest = {task: needs[task] for task in group if task not in is_cut}
    while cyclic := [g for g in ordered_groups(rest) if len(g) > 1 or g[0] in rest[g[0]]]:
        for members in cyclic:
            outputs = [task for task in members if task.action in ("get", "output")]
            cut.append(min(outputs, key=lambda task: (task.signals[0].kind not in ("Real", ""), len(task.signals))))
            del rest[cut[-1]]
    inner = [members[0] for members in ordered_groups(rest)] + cut
    signals = [signal for task in cut for signal in task.signals]
    return Task("loop", min(task.component for task in group), signals, inner=inner)
