"""Many instances of one FMU that step together, each at its own time."""

from __future__ import annotations

import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycosim.fmi.description import Variable
from pycosim.fmi.instance import FmuError, Instance, Simulation, warnings_of
from pycosim.master.executors import NativeExecutor, PythonExecutor, has_native_executor
from pycosim.master.fmu import FMU
from pycosim.master.operations import Board, Failure, Operation, getting, setting
from pycosim.master.plan import ROWS
from pycosim.master.schedule import Task
from pycosim.master.signals import Signal
from pycosim.master.stepping import stepping
from pycosim.support.errors import InputError, RunError, unknown


def _scalars(fmu: FMU, names: Sequence[str], role: str) -> tuple[list[Variable], list[int]]:
    """The variables that hold the named scalars, and each name's place among their elements."""
    description = fmu._description
    known = {
        element: x
        for x in description.variables
        if x.kind == "Real" and role in ("variable", x.causality)
        for element in x.elements
    }
    for name in names:
        if name not in known:
            raise InputError(unknown(name, role, known, description.model))
    variables = list(dict.fromkeys(known[name] for name in names))
    elements = [element for variable in variables for element in variable.elements]
    return variables, [elements.index(name) for name in names]


def _close_all(simulations: list[Any]) -> None:
    for simulation in filter(None, simulations):
        simulation.close()
    simulations[:] = [None] * len(simulations)


class Plants:
    """`inputs`, `outputs` and `clocks` are views with a row for each instance; `step` runs them all in one call."""

    def __init__(self, fmu: FMU, count: int, inputs: Sequence[str], outputs: Sequence[str], step: float) -> None:
        self._fmu, self._step = fmu, step
        self._listener = warnings_of(fmu._description.model)
        (self._written, self.input_places), (self._read, self.output_places) = (
            _scalars(fmu, inputs, "input"),
            _scalars(fmu, outputs, "variable"),
        )
        n_inputs, n_outputs = (sum(len(x.elements) for x in group) for group in (self._written, self._read))
        self.is_in_order = (self.input_places, self.output_places) == ([*range(n_inputs)], [*range(n_outputs)])
        self._board = Board(ROWS + 1 + count * (1 + n_inputs + n_outputs))
        self._slots = np.split(np.arange(ROWS + 1, len(self._board.view)), [count, count * (1 + n_inputs)])
        self.clocks, self.inputs, self.outputs = (
            self._board.view[part[0] : part[-1] + 1].reshape(count, -1) for part in self._slots
        )
        self._simulations: list[Any] = [None] * count
        self._restorable = [False] * count
        self._first_rows = [(self.inputs[0], self.outputs[0])] * count
        self._operations: list[list[Operation]] = [[] for _ in range(count)]
        self._executor: NativeExecutor | PythonExecutor | None = None
        self.ended: set[int] = set()
        weakref.finalize(self, _close_all, self._simulations)

    def close(self) -> None:
        _close_all(self._simulations)
        self._restorable, self._executor = [False] * len(self._simulations), None

    def restart(self, number: int, changes: Mapping[str, Any]) -> None:
        """With no changes, from the state that was saved after the first start."""
        self.ended.discard(number)
        if self._restorable[number] and not changes:
            self._simulations[number].restore()
            self.inputs[number], self.outputs[number] = self._first_rows[number]
            return
        self._restorable[number] = False
        try:
            with self._fmu._with_parameters(changes):
                self._start(number)
            if not changes and self._fmu._interface.saves_state:
                self._simulations[number].save()
                self._restorable[number] = True
                self._first_rows[number] = (self.inputs[number].copy(), self.outputs[number].copy())
        except (FmuError, Failure) as error:
            raise RunError(f"{self._fmu._description.model} could not start: {error}") from None

    def _start(self, number: int) -> None:
        fmu, simulation = self._fmu, self._fresh(number)
        fmu._apply_values(simulation, to_inputs=False)
        simulation.enter_initialization(0.0, fmu._tolerance)
        fmu._apply_values(simulation, to_inputs=True)
        simulation.exit_initialization()
        self.inputs[number] = [value for variable in self._written for value in fmu._start_of(variable)]
        self._operations[number][-1].run()

    def _fresh(self, number: int) -> Simulation:
        old = self._simulations[number]
        if isinstance(old, Instance) and old.reset():
            return old
        if old:
            old.close()
        name, board = f"instance {number}", self._board
        simulation = self._simulations[number] = self._fmu._instantiate(name, self._listener)
        clock, inputs, outputs = (part.reshape(len(self._simulations), -1)[number].tolist() for part in self._slots)

        def task(action: str, variables: list[Variable], slots: list[int]) -> Task:
            elements = [element for variable in variables for element in variable.elements]
            signals = [
                Signal(name, element, action == "set", "Real", slot=slot) for element, slot in zip(elements, slots)
            ]
            return Task(action, name, signals, variables, slots, slots)

        ended = self.ended
        self._operations[number] = [
            setting(task("set", self._written, inputs), simulation, board),
            stepping(name, simulation, board, self._step, 1, lambda: ended.add(number), clock[0]),
            getting(task("get", self._read, outputs), simulation, board),
        ]
        self._executor = None
        return simulation

    def step(self) -> None:
        if self._executor is None:
            kind = NativeExecutor if has_native_executor() else PythonExecutor
            self._executor = kind(
                [x for operations in self._operations for x in operations], self._board, 0.0, self._step
            )
        try:
            self._executor.execute(0, 1)
        except (FmuError, Failure) as error:
            name = self._executor.current.component if self._executor.current else ""
            raise RunError(f"{self._fmu._description.model} ({name}) failed: {error}") from None

    def replay(self, number: int, inputs: np.ndarray) -> None:
        """Steps one instance through a row of inputs for each step."""
        for k, row in enumerate(inputs):
            self.clocks[number], self.inputs[number] = k * self._step, row
            for operation in self._operations[number]:
                operation.run()
