"""Binds a plan's tasks to live instances and blocks."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pycosim.fmi.steppable import Steppable
from pycosim.master.binding import BoundBlock
from pycosim.master.block_operations import block_output, block_update
from pycosim.master.disturbance import Disturbance
from pycosim.master.fixed_point import FixedPoint
from pycosim.master.fmu_operations import getting, setting, tuning
from pycosim.master.operations import Operation, copying, grouped
from pycosim.master.plan import Plan
from pycosim.master.schedule import Action, ExchangeTask
from pycosim.master.signal_values import SignalValues
from pycosim.master.signals import Signal, are_real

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
    disturbance: Disturbance | None = None

    def bind(self, task: ExchangeTask) -> Operation:
        if task.action is Action.LOOP:
            return self._loop(task)
        if task.action is Action.SCALE:
            scales = [signal.scale for signal in task.signals if signal.scale]
            return self._disturbed(task, copying(task.sources, task.targets, self.values, scales))
        operation = self._disturbed(task, self._call(task))
        operation.every = self.every[task.component]
        return operation

    def _disturbed(self, task: ExchangeTask, operation: Operation) -> Operation:
        if self.disturbance and self.disturbance.slot in task.targets:
            return self.disturbance.after(operation, self.disturbance.slot, self.values)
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

    def _loop(self, task: ExchangeTask) -> Operation:
        """Each cut signal keeps its guess through a pass, and what its task makes of it is put aside as its outcome."""
        values = self.values
        unknowns = [signal.slot for signal in task.signals]
        guess_of = dict(zip(unknowns, values.allocate(len(unknowns))))
        outcome_of = dict(zip(unknowns, values.allocate(len(unknowns))))
        guesses = list(guess_of.values())
        inner = [copying(guesses, unknowns, values)]
        for member in task.inner:
            inner.append(self.bind(member))
            if member.targets[0] in guess_of:
                inner.append(copying(member.targets, [outcome_of[slot] for slot in member.targets], values))
                inner.append(copying([guess_of[slot] for slot in member.targets], member.targets, values))
        is_real = [are_real([signal]) for signal in task.signals]
        tolerance = min(self.tolerance, _WIDEST_LOOP_TOLERANCE)
        solver = FixedPoint(inner, guesses, list(outcome_of.values()), is_real, tolerance, values)
        self.loop_solvers.append(solver)
        solving = solver.operation(task.component, functools.partial(self._no_convergence, task))
        first_guess = [self.bind(member) for member in task.first_guess]
        return grouped(task.component, [*first_guess, copying(unknowns, guesses, values), solving], values)

    def _no_convergence(self, loop: ExchangeTask, guesses: np.ndarray, outcomes: np.ndarray) -> str:
        problem = "This algebraic loop does not converge"
        remedy = "A Delay block or a state in the loop breaks it."
        if loop.first_guess:
            problem = "The initial values in this loop do not converge"
            remedy = "Noise or rounding in the loop can prevent one; a fixed start value breaks the loop."
        links = [f"{x.source} -> {x}" for member in loop.inner for x in self._inputs_of(member) if x.source]
        misfits = [
            f"{signal}: {guess:.6g} in, {outcome:.6g} out"
            for signal, guess, outcome in zip(loop.signals, guesses, outcomes)
        ]
        return f"{problem}:\n  " + "\n  ".join([*links, *misfits]) + f"\nIt may have no solution. {remedy}"

    def _inputs_of(self, task: ExchangeTask) -> list[Signal]:
        if task.action is Action.SET:
            return task.signals
        if task.action is not Action.OUTPUT:
            return []
        ports = self.plan.wiring.block_ports[task.component].values()
        return [signal for port in ports for signal in port.signals if signal.is_input and signal.slot in task.sources]
