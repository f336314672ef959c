"""A system compiled to slots in one array of numbers, and the order in which they are filled."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field

from pycosim.fmi.description import Variable
from pycosim.master.block import Block
from pycosim.master.fmu import FMU
from pycosim.master.wiring import Signal, Wiring
from pycosim.support.graph import ordered_groups

TIME, STEP_NUMBER, ROWS = range(3)  # the first slots


@dataclass(eq=False)
class Task:
    """One piece of the exchange.

    get: reads `variables` of an FMU into the slots of `signals`.
    set: writes `variables` of an FMU from the slots `sources`, and notes the values in those of `signals`.
    scale: converts the slots `sources` into the slots `targets`.
    output: calls a block.
    loop: repeats `inner` until the slots of `signals` come out as they went in.
    """

    action: str
    component: str
    signals: list[Signal] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    inner: list[Task] = field(default_factory=list)
    is_early: bool = False  # of a get: inputs of its FMU are set after it


class Plan:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.fmus = {name: x for name, x in wiring.components.items() if isinstance(x, FMU)}
        self.blocks = {name: x for name, x in wiring.components.items() if isinstance(x, Block)}
        self.signals = list(wiring.signals())
        self.connections = {str(x): str(x.source) for x in self.signals if x.source}
        self._slots = itertools.count(ROWS + 1)
        self._needs: dict[Task, list[Task]] = {}
        self._maker: dict[int, Task] = {}
        self.feed: dict[Signal, int] = {}  # the slot that an input's value comes from
        self._assign_slots()
        self.size = next(self._slots)
        self._add_tasks()
        self._put_inputs_first()
        self.exchange = _schedule(self._needs)

    def between_fmus(self) -> list[Task]:
        """The exchange with the blocks' outputs held, for instants inside a communication step."""
        return _schedule({task: needs for task, needs in self._needs.items() if task.action != "output"})

    def follows_a_block(self) -> set[Signal]:
        """The FMU outputs that jump when a block's output does."""
        jumping: set[Task] = set()
        for group in ordered_groups(self._needs):
            if any(task.action == "output" or jumping.intersection(self._needs[task]) for task in group):
                jumping.update(group)
        return {signal for task in jumping if task.action == "get" for signal in task.signals}

    def _assign_slots(self) -> None:
        shares = [x for x in self.signals if x.source and not x.variable and not x.scale]
        is_sharing = set(shares)
        for signal in self.signals:
            if signal not in is_sharing:
                signal.slot = next(self._slots)
        for signal in self.signals:
            if signal.source and signal.scale:
                self.feed[signal] = next(self._slots) if signal.variable else signal.slot
            elif signal.is_input:
                self.feed[signal] = (signal.source or signal).slot
        for signal in shares:
            signal.slot = self.feed[signal]

    def _add(self, task: Task, makes: Iterable[int]) -> Task:
        self._needs[task] = []
        task.targets = list(makes)
        self._maker.update(dict.fromkeys(task.targets, task))
        return task

    def _add_tasks(self) -> None:
        for signal in self.signals:
            if signal.source and signal.scale:
                self._add(Task("scale", signal.component, [signal], sources=[signal.source.slot]), [self.feed[signal]])
        for name, block in self.blocks.items():
            ports = self.wiring.block_ports[name]
            taken = block.inputs if block.feedthrough is None else block.feedthrough
            made = [signal for port in block.outputs for signal in ports[port].signals]
            if made:
                sources = [signal.slot for port in taken for signal in ports[port].signals]
                self._add(Task("output", name, made, sources=sources), (signal.slot for signal in made))
        for name, by_variable in self.wiring.fmu_signals.items():
            setters = {}
            for variable, signals in by_variable.items():
                if variable.causality == "input" and any(signal.source for signal in signals):
                    task = Task("set", name, signals, [variable], [self.feed[signal] for signal in signals])
                    setters[variable] = self._add(task, (signal.slot for signal in signals))
            for variable, signals in by_variable.items():
                if variable.causality != "input":
                    task = self._add(Task("get", name, signals, [variable]), (signal.slot for signal in signals))
                    known = setters if variable.depends_on is None else variable.depends_on
                    self._needs[task] += [setters[other] for other in known if other in setters]
        for task, needs in self._needs.items():
            makers = dict.fromkeys(self._maker.get(slot) for slot in task.sources)
            needs += [maker for maker in makers if maker and not (maker is task and task.action == "set")]

    def _put_inputs_first(self) -> None:
        """An FMU that cannot take an event back is read after its inputs are set, wherever no cycle forbids it."""
        waiting = {name: list[Task]() for name, fmu in self.fmus.items() if fmu._events_await_inputs}
        for task in self._needs:
            if task.component in waiting:
                waiting[task.component].append(task)
        for tasks in waiting.values():
            for setter in (task for task in tasks if task.action == "set"):
                upstream = _upstream_of(setter, self._needs)
                for getter in (task for task in tasks if task.action == "get" and task not in upstream):
                    self._needs[getter].append(setter)


def _upstream_of(task: Task, needs: dict[Task, list[Task]]) -> set[Task]:
    found: set[Task] = set()
    waiting = [task]
    while waiting:
        new = set(needs[waiting.pop()]) - found
        found |= new
        waiting += new
    return found


def _mark_early_reads(tasks: list[Task]) -> None:
    set_later: set[str] = set()
    for task in reversed(tasks):
        task.is_early = task.action == "get" and task.component in set_later
        set_later.update(member.component for member in (task, *task.inner) if member.action == "set")


def _schedule(needs: dict[Task, list[Task]]) -> list[Task]:
    """Dependency order, with as few calls for each FMU as that allows."""
    wanted = {other for others in needs.values() for other in others}
    level: dict[Task, int] = {}
    ranked: list[tuple[float, Task]] = []
    for group in ordered_groups(needs):
        depth = 1 + max((level.get(other, 0) for task in group for other in needs[task]), default=0)
        level.update(dict.fromkeys(group, depth))
        task = group[0] if len(group) == 1 and group[0] not in needs[group[0]] else _loop(group, needs)
        ranked.append((float("inf") if task.action == "set" and task not in wanted else depth, task))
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


def _loop(group: list[Task], needs: dict[Task, list[Task]]) -> Task:
    """Cuts outputs until no cycle is left. Their values are what the loop is solved for."""
    rest = {task: needs[task] for task in group}
    cut: list[Task] = []
    while cyclic := [g for g in ordered_groups(rest) if len(g) > 1 or g[0] in rest[g[0]]]:
        for members in cyclic:
            outputs = [task for task in members if task.action in ("get", "output")]
            cut.append(min(outputs, key=lambda task: (task.signals[0].kind not in ("Real", ""), len(task.signals))))
            del rest[cut[-1]]
    inner = [members[0] for members in ordered_groups(rest)] + cut
    signals = [signal for task in cut for signal in task.signals]
    return Task("loop", min(task.component for task in group), signals, inner=inner)
