"""A system compiled to slots in one array of numbers, and the order in which they are filled."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable

from pycosim.fmi.description import Variable
from pycosim.master.block import Block, feedthrough_of
from pycosim.master.fmu_setup import FmuSetup
from pycosim.master.schedule import Action, ExchangeTask, Needs, schedule, schedule_start, upstream_of
from pycosim.master.signal_values import FIRST_FREE_SLOT
from pycosim.master.signals import Signal
from pycosim.master.wiring import Wiring
from pycosim.support.graph import ordered_groups


class Plan:
    """Gives each signal a slot, and orders the tasks of the exchange. It holds no values, so runs can share it.

    `start` is the exchange during initialisation, and `exchange` that at each communication point.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.fmus = {name: x for name, x in wiring.components.items() if isinstance(x, FmuSetup)}
        self.blocks = {name: x for name, x in wiring.components.items() if isinstance(x, Block)}
        self.signals = list(wiring.signals())
        self.connections = {str(x): str(x.source) for x in self.signals if x.source}
        self._slots = itertools.count(FIRST_FREE_SLOT)
        self._needs: Needs = {}
        self._maker: dict[int, ExchangeTask] = {}
        self.feed: dict[Signal, int] = {}  # the slot that an input's value comes from
        self._assign_slots()
        self.size = next(self._slots)
        self._add_tasks()
        self.start = self._plan_start()
        self._put_inputs_first()
        self.exchange = schedule(self._needs)

    @functools.cached_property
    def slot_names(self) -> dict[str, int]:
        """A name for each slot, by which another plan finds it."""
        names = {str(x): x.slot for x in self.signals if not (x.source and x.slot == x.source.slot)}
        converted = {f"{x} (converted)": slot for x, slot in self.feed.items() if x.variable and x.scale}
        return names | converted

    def previews(self) -> dict[str, str]:
        """For each block that looks ahead at another, that one's name."""
        names = {id(block): name for name, block in self.blocks.items()}
        looked_at = {name: id(getattr(block, "__dict__", {}).get("preview")) for name, block in self.blocks.items()}
        return {name: names[key] for name, key in looked_at.items() if key in names}

    def between_fmus(self) -> list[ExchangeTask]:
        """The exchange with the blocks' outputs held, for instants inside a communication step."""
        return schedule({task: needs for task, needs in self._needs.items() if not self._is_held(task)})

    def _is_held(self, task: ExchangeTask) -> bool:
        if task.action is not Action.SET:
            return task.action is Action.OUTPUT
        # The coupling sets these right before the step.
        return self.fmus[task.component].forbids_get_after_set and task.variables[0].variability == "continuous"

    def follows_a_block(self) -> set[Signal]:
        """The FMU outputs that jump when a block's output does."""
        jumping: set[ExchangeTask] = set()
        for group in ordered_groups(self._needs):
            if any(task.action is Action.OUTPUT or jumping.intersection(self._needs[task]) for task in group):
                jumping.update(group)
        return {signal for task in jumping if task.action is Action.GET for signal in task.signals}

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

    def _add(self, task: ExchangeTask, makes: Iterable[int]) -> ExchangeTask:
        self._needs[task] = []
        task.targets = list(makes)
        self._maker.update(dict.fromkeys(task.targets, task))
        return task

    def _add_tasks(self) -> None:
        for signal in self.signals:
            if signal.source and signal.scale:
                self._add(
                    ExchangeTask(Action.SCALE, signal.component, [signal], sources=[signal.source.slot]),
                    [self.feed[signal]],
                )
        for name, block in self.blocks.items():
            ports = self.wiring.block_ports[name]
            made = [signal for port in block.outputs for signal in ports[port].signals]
            if made:
                sources = [signal.slot for port in feedthrough_of(block) for signal in ports[port].signals]
                self._add(ExchangeTask(Action.OUTPUT, name, made, sources=sources), (signal.slot for signal in made))
        for name in self.fmus:
            self._add_fmu_tasks(name)
        for task, needs in self._needs.items():
            makers = dict.fromkeys(self._maker.get(slot) for slot in task.sources)
            needs += [maker for maker in makers if maker and not (maker is task and task.action is Action.SET)]

    def _add_fmu_tasks(self, name: str) -> None:
        setters: dict[Variable, ExchangeTask] = {}
        by_variable = self.wiring.fmu_signals[name]
        for variable, signals in by_variable.items():
            if any(signal.is_driven for signal in signals):
                task = self.setter_of(signals)
                setters[variable] = self._add(task, task.targets)
        for variable, signals in by_variable.items():
            if variable.causality != "input" and variable not in setters:
                task = self._add(ExchangeTask(Action.GET, name, signals, [variable]), (x.slot for x in signals))
                self._needs[task] += [setter for changed, setter in setters.items() if follows(variable, changed)]

    def setter_of(self, signals: list[Signal]) -> ExchangeTask:
        """For all the signals of one FMU variable. An element that is not connected keeps the value in its slot."""
        assert signals[0].variable is not None
        sources = [self.feed.get(signal, signal.slot) for signal in signals]
        targets = [signal.slot for signal in signals]
        return ExchangeTask(Action.SET, signals[0].component, signals, [signals[0].variable], sources, targets)

    def _plan_start(self) -> list[ExchangeTask]:
        """The exchange during initialisation: each connected input and parameter is set, and nothing else is done."""
        # A loop through a parameter then starts from the parameter's own value, and not from a guess of zero.
        running: Needs = {
            task: [other for other in needs if not (task.action is Action.GET and other.sets_parameters)]
            for task, needs in self._needs.items()
        }
        setters: dict[str, list[ExchangeTask]] = {name: [] for name in self.fmus}
        for task in self._needs:
            if task.action is Action.GET and any(signal.source for signal in task.signals):  # a parameter
                task = self.setter_of(task.signals)
                running[task] = [self._maker[self.feed[signal]] for signal in task.signals if signal.source]
            if task.action is Action.SET:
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

    def _unreadable_at_start(self) -> set[ExchangeTask]:
        getters = (task for task in self._needs if task.action is Action.GET and task.variables[0].causality == "local")
        return {task for task in getters if not self.fmus[task.component].description.shows_at_start(task.variables[0])}

    def _put_inputs_first(self) -> None:
        """An FMU that cannot take an event back is read after its inputs are set, wherever no cycle forbids it."""
        waiting = {name: list[ExchangeTask]() for name, fmu in self.fmus.items() if fmu.events_await_inputs}
        for task in self._needs:
            if task.component in waiting:
                waiting[task.component].append(task)
        for tasks in waiting.values():
            for setter in (task for task in tasks if task.action is Action.SET):
                upstream = upstream_of([setter], self._needs)
                for getter in (task for task in tasks if task.action is Action.GET and task not in upstream):
                    self._needs[getter].append(setter)


def follows(variable: Variable, changed: Variable) -> bool:
    """Whether a variable of an FMU may jump when one of its inputs or tunable parameters is set."""
    if variable is changed:
        return True
    if variable.causality == "parameter" or variable.variability in ("constant", "fixed"):
        return False
    if changed.causality == "parameter":
        return variable.follows_parameters  # FMUs need not list parameters among the dependencies
    if variable.causality == "calculatedParameter":
        return False
    return variable.depends_on is None or changed in variable.depends_on
