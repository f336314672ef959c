"""The operations that call an FMU."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from pycosim.fmi.description import Variable
from pycosim.fmi.instance import Instance
from pycosim.fmi.steppable import Steppable
from pycosim.master.native import forms
from pycosim.master.native.forms import NativeForm
from pycosim.master.native.structures import OperationKind
from pycosim.master.operations import Operation, grouped
from pycosim.master.schedule import ExchangeTask
from pycosim.master.signal_values import FMI_STATUS, TIME, SignalValues
from pycosim.master.signals import are_real
from pycosim.master.start_values import checked_value


def _by_type(task: ExchangeTask) -> Iterator[ExchangeTask]:
    """An FMI call takes variables of one type."""
    first = 0
    for _, group in itertools.groupby(task.variables, lambda variable: (variable.storage, variable.kind)):
        variables = list(group)
        if len(variables) == len(task.variables):
            yield task
            return
        part = slice(first, first + sum(len(variable.elements) for variable in variables))
        first = part.stop
        yield replace(
            task,
            variables=variables,
            signals=task.signals[part],
            sources=task.sources[part],
            targets=task.targets[part],
        )


def _checking(instance: Instance, function_name: str, values: SignalValues) -> Callable[[], None]:
    return lambda: instance.check(int(values.slots[FMI_STATUS]), function_name)


def _native_transfer(kind: OperationKind, task: ExchangeTask, instance: Instance, values: SignalValues) -> NativeForm:
    batch = instance.batch("Get" if kind is OperationKind.GET else "Set", task.variables, task.is_early)
    return forms.transfer(kind, instance, batch, task.sources, task.targets, _checking(instance, batch.name, values))


def _transfer(
    kind: OperationKind, run: Callable[[], None], task: ExchangeTask, instance: Steppable, values: SignalValues
) -> Operation:
    operation = Operation(task.component, run)
    if isinstance(instance, Instance) and instance.takes_plain_calls(task.variables[0]):
        operation.make_native = functools.partial(_native_transfer, kind, task, instance, values)
    return operation


def getting(task: ExchangeTask, instance: Steppable, values: SignalValues) -> Operation:
    return grouped(task.component, [_getting(part, instance, values) for part in _by_type(task)], values)


def _getting(task: ExchangeTask, instance: Steppable, values: SignalValues) -> Operation:
    slots = values.slots
    read = instance.reader(task.variables, task.is_early)
    needs_encoding = not are_real(task.signals)

    def run() -> None:
        total = 0.0
        for slot, value in zip(task.targets, map(values.encode, task.signals, read()) if needs_encoding else read()):
            slots[slot] = value
            total += value
        if not math.isfinite(total):
            values.require_finite(task.signals)

    return _transfer(OperationKind.GET, run, task, instance, values)


def setting(task: ExchangeTask, instance: Steppable, values: SignalValues) -> Operation:
    return grouped(task.component, [_setting(part, instance, values) for part in _by_type(task)], values)


def _setting(task: ExchangeTask, instance: Steppable, values: SignalValues) -> Operation:
    slots = values.slots
    write = instance.writer(task.variables)
    is_text = task.variables[0].kind == "String"

    def run() -> None:
        given = [slots[slot] for slot in task.sources]
        for slot, value in zip(task.targets, given):
            slots[slot] = value
        write(list(map(values.decode, task.signals, given)) if is_text else given)

    return _transfer(OperationKind.SET, run, task, instance, values)


def tuning(task: ExchangeTask, instance: Steppable, values: SignalValues) -> Operation:
    """Sets parameters of another tool's FMU. It may not check their bounds, and may take each call for an event."""
    slots = values.slots
    write = setting(task, instance, values).run

    def run() -> None:
        has_changed = False
        for signal, source in zip(task.signals, task.sources):
            if slots[source] != slots[signal.slot]:
                assert signal.variable is not None
                checked_value(signal.variable, signal.name, values.decode(signal, slots[source]))
                has_changed = True
        if has_changed:
            write()

    return Operation(task.component, run)


def setting_slopes(
    name: str,
    instance: Steppable,
    variables: Sequence[Variable],
    order: int,
    sources: Sequence[int],
    values: SignalValues,
) -> Operation:
    """Gives inputs their derivatives of this order, for the next step."""

    def run() -> None:
        instance.set_slopes(variables, order, [values.slots[slot] for slot in sources])

    if not isinstance(instance, Instance):
        return Operation(name, run)

    def make_native() -> NativeForm:
        batch = instance.slopes_batch(variables, order)
        on_trouble = _checking(instance, batch.name, values)
        return forms.transfer(OperationKind.SET_SLOPES, instance, batch, sources, (), on_trouble)

    return Operation(name, run, make_native=make_native)


def stepping(
    name: str,
    instance: Steppable,
    values: SignalValues,
    length: float,
    on_end: Callable[[], None],
    time_slot: int = TIME,
    length_slot: int = -1,
) -> Operation:
    """Steps an FMU, by the length in `length_slot` if there is one. `on_end` is called if its model ends the run."""
    slots = values.slots

    def run() -> None:
        instance.step(slots[time_slot], length if length_slot < 0 else slots[length_slot])
        if instance.ended_at is not None:
            on_end()

    if not isinstance(instance, Instance) or instance.guards_steps:
        return Operation(name, run)

    def on_trouble() -> None:
        status = int(slots[FMI_STATUS])
        instance.after_unusual_step(status, slots[time_slot], length if length_slot < 0 else slots[length_slot])
        if instance.ended_at is not None:
            on_end()

    make_native = functools.partial(forms.do_step, instance, time_slot, length_slot, length, on_trouble)
    return Operation(name, run, make_native=make_native)


def saving(name: str, instance: Steppable, values: SignalValues) -> Operation:
    """Keeps the state from which a step can be repeated."""
    return _rollback(OperationKind.SAVE, Operation(name, instance.save), instance, values)


def restoring(name: str, instance: Steppable, values: SignalValues) -> Operation:
    return _rollback(OperationKind.RESTORE, Operation(name, instance.restore), instance, values)


def _rollback(kind: OperationKind, operation: Operation, instance: Steppable, values: SignalValues) -> Operation:
    if isinstance(instance, Instance):
        function_name = "GetFMUstate" if kind is OperationKind.SAVE else "SetFMUstate"
        operation.make_native = functools.partial(
            forms.rollback, kind, instance, _checking(instance, function_name, values)
        )
    return operation
