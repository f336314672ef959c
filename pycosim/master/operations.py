"""The operations that the executors run, and those of them that call an FMU."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pycosim.fmi.instance import Instance
from pycosim.fmi.steppable import Steppable
from pycosim.master import native
from pycosim.master.failures import ComponentFailure
from pycosim.master.schedule import ExchangeTask
from pycosim.master.signal_values import STEP_NUMBER, TIME, SignalValues
from pycosim.master.signals import Signal
from pycosim.master.start_values import checked_value


@dataclass(eq=False)
class Operation:
    """`run` does the work. `make_native`, if there is one, tells the native executor how to do the same."""

    component: str
    run: Callable[[], None]
    every: int = 1
    make_native: Callable[[], native.NativeForm] | None = None

    @functools.cached_property
    def native_form(self) -> native.NativeForm:
        form = self.make_native() if self.make_native else native.python_call(self.run)
        form.operation.every = self.every
        return form


class NextInstant(Operation):
    """Moves the time on by one step. An executor stops before it if a model has ended the run."""

    def __init__(self, values: SignalValues, origin: float, step: float) -> None:
        slots = values.slots

        def run() -> None:
            slots[STEP_NUMBER] += 1
            slots[TIME] = origin + slots[STEP_NUMBER] * step

        super().__init__("", run, make_native=functools.partial(native.next_instant, origin, step))


def run_attributed(operation: Operation) -> None:
    """Runs an operation inside another, so that a failure still names its own component."""
    try:
        operation.run()
    except ComponentFailure:
        raise
    except Exception as error:
        raise ComponentFailure(operation.component) from error


def are_real(signals: Sequence[Signal]) -> bool:
    return all(signal.kind in ("Real", "") for signal in signals)


def _are_doubles(task: ExchangeTask) -> bool:
    return all(variable.storage in ("Real", "Float64") for variable in task.variables)


def getting(task: ExchangeTask, instance: Steppable, values: SignalValues) -> Operation:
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

    if not (isinstance(instance, Instance) and _are_doubles(task)):
        return Operation(task.component, run)

    def make_native() -> native.NativeForm:
        batch = instance.batch("Get", task.variables, task.is_early)

        def on_trouble(status: int) -> None:
            instance.check(status, batch.name)
            values.require_finite(task.signals)

        return native.transfer(native.OperationKind.GET, batch, task.sources, task.targets, on_trouble)

    return Operation(task.component, run, make_native=make_native)


def setting(task: ExchangeTask, instance: Steppable, values: SignalValues) -> Operation:
    slots = values.slots
    write = instance.writer(task.variables)
    has_text = any(signal.kind == "String" for signal in task.signals)

    def run() -> None:
        given = [slots[slot] for slot in task.sources]
        for slot, value in zip(task.targets, given):
            slots[slot] = value
        if has_text:
            given = [values.decode(x, value) if x.kind == "String" else value for x, value in zip(task.signals, given)]
        write(given)

    if not (isinstance(instance, Instance) and _are_doubles(task)):
        return Operation(task.component, run)

    def make_native() -> native.NativeForm:
        batch = instance.batch("Set", task.variables)
        on_trouble = functools.partial(instance.check, name=batch.name)
        return native.transfer(native.OperationKind.SET, batch, task.sources, task.targets, on_trouble)

    return Operation(task.component, run, make_native=make_native)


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


def stepping(
    name: str,
    instance: Steppable,
    values: SignalValues,
    length: float,
    on_end: Callable[[], None],
    time_slot: int = TIME,
) -> Operation:
    """Steps an FMU with its inputs held. `on_end` is called if its model ends the run."""
    slots = values.slots

    def run() -> None:
        instance.step(slots[time_slot], length)
        if instance.ended_at is not None:
            on_end()

    if not isinstance(instance, Instance) or instance.guards_steps:
        return Operation(name, run)

    def on_trouble(status: int) -> None:
        instance.after_unusual_step(status, slots[time_slot], length)
        if instance.ended_at is not None:
            on_end()

    return Operation(name, run, make_native=functools.partial(native.do_step, instance, time_slot, length, on_trouble))
