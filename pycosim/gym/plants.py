"""Many instances of one FMU that step together, each at its own time."""

from __future__ import annotations

import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pycosim.fmi.description import Description, Variable
from pycosim.fmi.instance import Instance, warnings_of
from pycosim.fmi.steppable import FmuError, Steppable
from pycosim.master.executors import Executor, executor_class
from pycosim.master.failures import Failure
from pycosim.master.fmu_operations import getting, setting, stepping
from pycosim.master.fmu_setup import FmuSetup
from pycosim.master.operations import Operation
from pycosim.master.schedule import Action, ExchangeTask
from pycosim.master.signal_values import FIRST_FREE_SLOT, SignalValues
from pycosim.master.signals import Signal
from pycosim.master.start_values import why_not_tunable
from pycosim.master.startup import Starter, start_up
from pycosim.support.errors import InputError, RunError, unknown


class _NamedScalars(NamedTuple):
    """The variables that hold some named scalars, and each name's place among their elements."""

    variables: list[Variable]
    places: list[int]

    @property
    def size(self) -> int:
        return sum(len(variable.elements) for variable in self.variables)


def _named_scalars(
    description: Description, names: Sequence[str], candidates: Sequence[Variable], role: str
) -> _NamedScalars:
    known = {element: variable for variable in candidates if variable.kind == "Real" for element in variable.elements}
    for name in names:
        if name not in known:
            raise InputError(unknown(name, role, known, description.model))
    variables = list(dict.fromkeys(known[name] for name in names))
    elements = [element for variable in variables for element in variable.elements]
    return _NamedScalars(variables, [elements.index(name) for name in names])


def _driven_scalars(description: Description, names: Sequence[str]) -> _NamedScalars:
    """Of inputs and tunable parameters."""
    parameters = []
    for name in names:
        for variable, _ in description.by_name.get(name, ()):
            if variable.causality == "parameter" and (reason := why_not_tunable(variable, description)):
                raise InputError(
                    f"{name} cannot change during an episode, because {reason}. Give it under parameters or randomize."
                )
            if variable.causality == "parameter":
                parameters.append(variable)
    return _named_scalars(description, names, [*description.having("input"), *parameters], "input")


class _FirstRow(NamedTuple):
    inputs: np.ndarray
    outputs: np.ndarray


@dataclass
class _Member:
    """One instance. Its operations set the inputs, step, and read the outputs."""

    instance: Steppable | None = None
    operations: list[Operation] = field(default_factory=list)
    first_row: _FirstRow | None = None  # if the instance has saved its state after a start with no changes


def _close_all(members: Sequence[_Member]) -> None:
    for member in members:
        if member.instance:
            member.instance.close()
        member.instance = None
        member.first_row = None


class Plants:
    """Owns the instances. `inputs`, `outputs` and `clocks` are views with a row for each.

    `step` runs them all in one call of an executor. Tunable parameters count as inputs.
    """

    def __init__(self, setup: FmuSetup, count: int, inputs: Sequence[str], outputs: Sequence[str], step: float) -> None:
        description = setup.description
        self._setup = setup
        self._step = step
        self._listener = warnings_of(description.model)
        self._written = _driven_scalars(description, inputs)
        self._read = _named_scalars(description, outputs, description.variables, "variable")
        self.input_places = self._written.places
        self.output_places = self._read.places
        self.is_in_order = all(part.places == list(range(part.size)) for part in (self._written, self._read))
        widths = (1, self._written.size, self._read.size)
        self._values = SignalValues(FIRST_FREE_SLOT + count * sum(widths))
        cuts = count * np.cumsum(widths[:-1])
        slots = np.split(np.arange(FIRST_FREE_SLOT, len(self._values.view)), cuts)
        self._clock_slots, self._input_slots, self._output_slots = (part.reshape(count, -1) for part in slots)
        views = np.split(self._values.view[FIRST_FREE_SLOT:], cuts)
        self.clocks, self.inputs, self.outputs = (part.reshape(count, -1) for part in views)
        self.ended: set[int] = set()
        self._members = [_Member() for _ in range(count)]
        self._executor: Executor | None = None
        weakref.finalize(self, _close_all, self._members)

    def close(self) -> None:
        _close_all(self._members)
        self._executor = None

    def restart(self, number: int, changes: Mapping[str, Any]) -> None:
        """With no changes, it goes back to the state that was saved after the first start."""
        member = self._members[number]
        self.ended.discard(number)
        if member.instance and member.first_row and not changes:
            member.instance.restore()
            self.inputs[number] = member.first_row.inputs
            self.outputs[number] = member.first_row.outputs
            return
        member.first_row = None
        setup = self._setup.with_parameters(changes)
        try:
            instance = self._fresh_instance(number)
            start_up([Starter(_name_of(number), setup, instance)], time=0.0)
            self.inputs[number] = [value for variable in self._written.variables for value in setup.values.of(variable)]
            member.operations[-1].run()
            if not changes and setup.capabilities.saves_state:
                instance.save()
                member.first_row = _FirstRow(self.inputs[number].copy(), self.outputs[number].copy())
        except (FmuError, Failure) as error:
            raise RunError(f"{setup.description.model} could not start: {error}") from None

    def _fresh_instance(self, number: int) -> Steppable:
        member = self._members[number]
        if isinstance(member.instance, Instance) and member.instance.reset():
            return member.instance
        if member.instance:
            member.instance.close()
        member.instance = self._setup.instantiate(_name_of(number), self._listener)
        member.operations = self._operations_of(number, member.instance)
        self._executor = None
        return member.instance

    def _operations_of(self, number: int, instance: Steppable) -> list[Operation]:
        name = _name_of(number)
        ended = self.ended  # so that the operations do not keep the plants alive
        free_slots = iter([*self._input_slots[number].tolist(), *self._output_slots[number].tolist()])

        def task(action: Action, variables: list[Variable]) -> ExchangeTask:
            signals = [
                Signal(name, element, action is Action.SET, "Real", slot=next(free_slots))
                for variable in variables
                for element in variable.elements
            ]
            slots = [signal.slot for signal in signals]
            return ExchangeTask(action, name, signals, variables, slots, slots)

        time_slot = self._clock_slots[number].item()
        return [
            setting(task(Action.SET, self._written.variables), instance, self._values),
            stepping(name, instance, self._values, self._step, lambda: ended.add(number), time_slot),
            getting(task(Action.GET, self._read.variables), instance, self._values),
        ]

    def step(self) -> None:
        if self._executor is None:
            operations = [operation for member in self._members for operation in member.operations]
            self._executor = executor_class("auto")([], operations, self._values)
        try:
            self._executor.execute(1)
        except (FmuError, Failure) as error:
            name = self._executor.failed_component
            raise RunError(f"{self._setup.description.model} ({name}) failed: {error}") from None

    def replay(self, number: int, inputs: np.ndarray) -> None:
        """Steps one instance through a row of inputs for each step."""
        for step_number, row in enumerate(inputs):
            self.clocks[number] = step_number * self._step
            self.inputs[number] = row
            for operation in self._members[number].operations:
                operation.run()


def _name_of(number: int) -> str:
    return f"instance {number}"
