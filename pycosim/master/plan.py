"""A system compiled to slots in one array of numbers, and the order in which they are filled."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

from pycosim.master.block import Block
from pycosim.master.fmu import FMU
from pycosim.master.schedule import Needs, Task, schedule, schedule_start, upstream_of
from pycosim.master.signals import Signal
from pycosim.master.wiring import Wiring
from pycosim.support.graph import ordered_groups

TIME, STEP_NUMBER, ROWS = range(3)  # the first slots


class Plan:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.fmus = {name: x for name, x in wiring.components.items() if isinstance(x, FMU)}
        self.blocks = {name: x for name, x in wiring.components.items() if isinstance(x, Block)}
        self.signals = list(wiring.signals())
        self.connections = {str(x): str(x.source) for x in self.signals if x.source}
        self._slots = itertools.count(ROWS + 1)
        self._needs: Needs = {}
        self._maker: dict[int, Task] = {}
        self.feed: dict[Signal, int] = {}  # the slot that an input's value comes from
        self._assign_slots()
        self.size = next(self._slots)
        self._add_tasks()
        self.start = self._plan_start()
        self._put_inputs_first()
        self.exchange = schedule(self._needs)

    def between_fmus(self) -> list[Task]:
        """The exchange with the blocks' outputs held, for instants inside a communication step."""
        return schedule({task: needs for task, needs in self._needs.items() if not self._is_held(task)})

    def _is_held(self, task: Task) -> bool:
        if task.action != "set":
            return task.action == "output"
        # The coupling sets these right before the step.
        return self.fmus[task.component]._forbids_get_after_set and task.variables[0].variability == "continuous"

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
            elif signal.is_input or signal.source:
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

    def _plan_start(self) -> list[Task]:
        """The exchange during initialisation: each connected input and parameter is set, and nothing else is done."""
        running: Needs = dict(self._needs)
        setters: dict[str, list[Task]] = {name: [] for name in self.fmus}
        for task in self._needs:
            if task.action == "get" and any(signal.source for signal in task.signals):  # a parameter
                sources = [self.feed.get(signal, signal.slot) for signal in task.signals]
                task = Task("set", task.component, task.signals, task.variables, sources, task.targets)
                running[task] = [self._maker[self.feed[signal]] for signal in task.signals if signal.source]
            if task.action == "set":
                setters[task.component].append(task)
        unreadable = self._unreadable_at_start()
        for name, tasks in setters.items() if unreadable else ():
            setters[name] = [task for task in tasks if not unreadable & upstream_of([task], running)]
            self.wiring.warnings += [
                f"{signal} keeps its start value during initialisation, when FMI 2 does not let its source be read."
                for task in tasks
                if task not in setters[name]
                for signal in task.signals
            ]
        return schedule_start(running, setters)

    def _unreadable_at_start(self) -> set[Task]:
        getters = (task for task in self._needs if task.action == "get" and task.variables[0].causality == "local")
        return {
            task for task in getters if not self.fmus[task.component]._description.shows_at_start(task.variables[0])
        }

    def _put_inputs_first(self) -> None:
        """An FMU that cannot take an event back is read after its inputs are set, wherever no cycle forbids it."""
        waiting = {name: list[Task]() for name, fmu in self.fmus.items() if fmu._events_await_inputs}
        for task in self._needs:
            if task.component in waiting:
                waiting[task.component].append(task)
        for tasks in waiting.values():
            for setter in (task for task in tasks if task.action == "set"):
                upstream = upstream_of([setter], self._needs)
                for getter in (task for task in tasks if task.action == "get" and task not in upstream):
                    self._needs[getter].append(setter)
