"""A plan brought to life: its instances, its blocks, its values and the operations on them."""

from __future__ import annotations

import contextlib
import functools
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pycosim.fmi.steppable import Steppable
from pycosim.master.binder import Binder
from pycosim.master.binding import BoundBlock
from pycosim.master.block_memory import BlockMemory
from pycosim.master.coupling import Coupling
from pycosim.master.disturbance import Disturbance
from pycosim.master.fmu_operations import stepping
from pycosim.master.notices import Notices
from pycosim.master.operations import Operation, run_attributed
from pycosim.master.plan import Plan
from pycosim.master.schedule import Action
from pycosim.master.signal_values import STEP_NUMBER, SignalValues
from pycosim.master.startup import Starter, start_up
from pycosim.results.settings import RunSettings

_SPARE_SLOTS_FOR_EACH = 24  # of the plan's: enough for a signal in loops, with a track and with two ramps


class Network:
    """Owns the live parts of one run. `at_work` names the component that is being called outside an executor."""

    def __init__(self, plan: Plan, settings: RunSettings, every: Mapping[str, int], notices: Notices) -> None:
        self.plan = plan
        self.settings = settings
        self.every = every
        self.notices = notices
        self.values = SignalValues(plan.size, self._spare_slots())
        self.blocks = {name: BoundBlock(block) for name, block in plan.blocks.items()}
        self.instances: dict[str, Steppable] = {}
        self.memories: dict[str, BlockMemory] = {}
        self.binder = Binder(plan, self.values, self.instances, self.blocks, every, settings.tolerance)
        self.active: Collection[str] = plan.wiring.components  # the others hold their values
        self.exchange: list[Operation] = []  # one for each task of the active components
        self.coupling: Coupling | None = None
        self.first_settings: dict[tuple[str, str], Any] = {}  # of blocks, before a simulation's `set` changed them
        self.at_work = ""

    def _spare_slots(self) -> int:
        has_loops = any(task.action is Action.LOOP for task in (*self.plan.start, *self.plan.exchange))
        return _SPARE_SLOTS_FOR_EACH * self.plan.size if has_loops or self.settings.is_coupled else 0

    def turn_to(self, name: str) -> None:
        self.at_work = name

    def reset_blocks(self, with_memories: bool) -> None:
        """Only a block with a memory can save its state."""
        generators = {}
        for name, bound in self.blocks.items():
            self.turn_to(name)
            if bound.reset or with_memories:
                generators[name] = np.random.default_rng([self.settings.seed, zlib.crc32(name.encode())])
            if bound.reset:
                bound.reset(self.every[name] * self.settings.step, generators[name])
        if with_memories:
            for name, block in self.plan.blocks.items():
                self.memories[name] = BlockMemory(name, block, generators[name], self.plan.blocks)
        self.turn_to("")

    def instantiate(self, cleanup: contextlib.ExitStack, can_start_again: bool) -> None:
        """A run that cannot start again saves the state before each step of any FMU that may discard one."""
        for name, setup in self.plan.fmus.items():
            self.turn_to(name)
            if setup.warning:
                self.notices.warn(f"{name}: {setup.warning}")
            instance = setup.instantiate(name, functools.partial(self.notices.hear, name))
            cleanup.callback(instance.close)
            self.instances[name] = instance
            if self.notices.shows_logs:
                instance.log_everything()
            if setup.has_discarded or (setup.may_discard and not can_start_again):
                instance.guard_steps()
        self._bind(within_steps=None)
        self._fill_start_values()
        self.turn_to("")

    def _bind(self, within_steps: Disturbance | None) -> None:
        settings = self.settings
        self.exchange = [self.binder.bind(task) for task in self.plan.exchange if task.component in self.active]
        if settings.is_coupled:
            names = dict.fromkeys(name for name in self.instances if self.every[name] == 1 and name in self.active)
            binder = replace(self.binder, disturbance=within_steps)
            self.coupling = Coupling(binder, names, settings.algorithm, settings.extrapolation, settings.step)

    def isolate(self, names: Collection[str], at_instants: Disturbance, within_steps: Disturbance) -> None:
        """From now on only these components run, with a disturbance. Earlier saved states no longer fit."""
        self.active = names
        self.values.release_spare()
        self.binder = replace(self.binder, loop_solvers=[], disturbance=at_instants)
        self._bind(within_steps)

    def _fill_start_values(self) -> None:
        slots = self.values.slots
        for signal in self.plan.signals:
            if signal.default is not None and not signal.source:
                slots[signal.slot] = signal.default
        for name, setup in self.plan.fmus.items():
            self.turn_to(name)
            for variable, signals in self.plan.wiring.fmu_signals[name].items():
                if variable.causality in ("input", "parameter"):
                    for signal, value in zip(signals, setup.values.of(variable)):
                        slots[signal.slot] = self.values.encode(signal, value)

    def initialize(self, names: Collection[str], time: float) -> None:
        """Starts these FMUs together. The others are running already."""
        if not names:
            return
        binder = Binder(self.plan, self.values, self.instances, self.blocks, self.every, self.settings.tolerance)
        tasks = [task for task in self.plan.start if task.action is not Action.SET or task.component in names]
        exchange = functools.partial(self.perform, [binder.bind(task) for task in tasks])
        start_up(self.starters(names), time, exchange, self.turn_to)
        self.turn_to("")

    def starters(self, names: Collection[str]) -> list[Starter]:
        return [Starter(name, self.plan.fmus[name], self.instances[name]) for name in names]

    def perform(self, operations: Sequence[Operation]) -> None:
        """Runs those that are due at the present instant."""
        for operation in operations:
            if self.values.slots[STEP_NUMBER] % operation.every == 0:
                self.turn_to(operation.component)
                run_attributed(operation)
        self.turn_to("")

    def held_steps(self) -> list[Operation]:
        """The step of each FMU that the coupling does not advance."""
        steps = []
        for name, instance in self.instances.items():
            every = self.every[name]
            if name in self.active and (self.coupling is None or every > 1):
                steps.append(stepping(name, instance, self.values, self.settings.step * every, self.values.note_ending))
                steps[-1].every = every
        return steps

    def terminate(self) -> None:
        """Our own FMUs may still fail here, in a check under terminal()."""
        for name, instance in self.instances.items():
            if self.plan.fmus[name].description.is_ours:
                self.turn_to(name)
                instance.terminate()
        self.turn_to("")

    def undo_settings(self) -> None:
        """What was set during the run does not outlast it, on a block just as on an FMU."""
        for (name, attribute), value in self.first_settings.items():
            setattr(self.blocks[name].block, attribute, value)
