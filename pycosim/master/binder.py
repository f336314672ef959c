"""Binds a plan's tasks to live instances and blocks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pycosim.fmi.steppable import Steppable
from pycosim.master.binding import BoundBlock
from pycosim.master.block_operations import block_output, block_update
from pycosim.master.failures import Failure
from pycosim.master.fixed_point import FixedPoint, NoConvergence
from pycosim.master.operations import Operation, are_real, getting, run_attributed, setting, tuning
from pycosim.master.plan import Plan
from pycosim.master.schedule import Action, ExchangeTask
from pycosim.master.signal_values import STEP_NUMBER, SignalValues
from pycosim.master.signals import Signal

_WIDEST_LOOP_TOLERANCE = 1e-10


@dataclass
class Binder:
    """Turns tasks into operations on one run's values. It keeps each loop's solver, which is part of the state."""

    plan: Plan
    values: SignalValues
    instances: Mapping[str, Steppable]
    blocks: Mapping[str, BoundBlock]
    every: Mapping[str, int]  # each component's period, in steps
    tolerance: float
    loop_solvers: list[FixedPoint] = field(default_factory=list)

    def bind(self, task: ExchangeTask) -> Operation:
        if task.action is Action.LOOP:
            return self._loop(task)
        if task.action is Action.SCALE:
            return self._scale(task)
        operation = self._call(task)
        operation.every = self.every[task.component]
        return operation

    def updates(self) -> list[Operation]:
        operations = []
        for name, block in self.blocks.items():
            if block.update:
                operations.append(block_update(name, block, self.plan.wiring.block_ports[name], self.values))
                operations[-1].every = self.every[name]
        return operations

    def _call(self, task: ExchangeTask) -> Operation:
        name = task.component
        if task.action is Action.OUTPUT:
            return block_output(name, self.blocks[name], self.plan.wiring.block_ports[name], self.values)
        if task.action is Action.GET:
            return getting(task, self.instances[name], self.values)
        if task.sets_parameters and not self.plan.fmus[name].description.is_ours:
            return tuning(task, self.instances[name], self.values)
        return setting(task, self.instances[name], self.values)

    def _scale(self, task: ExchangeTask) -> Operation:
        slots = self.values.slots
        links = zip(task.sources, task.targets, task.signals)
        rows = [(source, target, *signal.scale) for source, target, signal in links if signal.scale]

        def run() -> None:
            for source, target, factor, offset in rows:
                slots[target] = slots[source] * factor + offset

        return Operation(task.component, run)

    def _loop(self, task: ExchangeTask) -> Operation:
        view = self.values.view
        inner = [(self.bind(member), member) for member in task.inner]
        first_guess = [self.bind(member) for member in task.first_guess]
        unknowns = np.array([signal.slot for signal in task.signals])
        cut_slots = set(unknowns.tolist())
        is_real = np.array([are_real([signal]) for signal in task.signals])
        solver = FixedPoint(is_real, min(self.tolerance, _WIDEST_LOOP_TOLERANCE))
        self.loop_solvers.append(solver)

        def once(guess: np.ndarray) -> np.ndarray:
            view[unknowns] = guess
            outcome: dict[int, float] = {}
            for operation, member in inner:
                before = view[member.targets]
                if self.values.slots[STEP_NUMBER] % operation.every == 0:
                    run_attributed(operation)
                if member.targets[0] in cut_slots:
                    outcome.update(zip(member.targets, view[member.targets]))
                    view[member.targets] = before
            return np.array([outcome[slot] for slot in unknowns])

        def run() -> None:
            for operation in first_guess:
                run_attributed(operation)
            try:
                solver.solve(once, view[unknowns])
            except NoConvergence as stuck:
                raise Failure(self._no_convergence(task, stuck)) from None

        return Operation(task.component, run)

    def _no_convergence(self, loop: ExchangeTask, stuck: NoConvergence) -> str:
        problem = "This algebraic loop does not converge"
        remedy = "A Delay block or a state in the loop breaks it."
        if loop.first_guess:
            problem = "The initial values in this loop do not converge"
            remedy = "Noise or rounding in the loop can prevent one; a fixed start value breaks the loop."
        links = [f"{x.source} -> {x}" for member in loop.inner for x in self._inputs_of(member) if x.source]
        misfits = [
            f"{signal}: {guess:.6g} in, {outcome:.6g} out"
            for signal, guess, outcome in zip(loop.signals, stuck.guess, stuck.outcome)
        ]
        return f"{problem}:\n  " + "\n  ".join([*links, *misfits]) + f"\nIt may have no solution. {remedy}"

    def _inputs_of(self, task: ExchangeTask) -> list[Signal]:
        if task.action is Action.SET:
            return task.signals
        if task.action is not Action.OUTPUT:
            return []
        ports = self.plan.wiring.block_ports[task.component].values()
        return [signal for port in ports for signal in port.signals if signal.is_input and signal.slot in task.sources]
