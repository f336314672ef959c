"""What the executors run, and the operations that only move values or hold other operations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pycosim.master.failures import ComponentFailure
from pycosim.master.native import forms
from pycosim.master.native.forms import NativeForm
from pycosim.master.native.structures import OperationKind
from pycosim.master.signal_values import STEP_NUMBER, TIME, SignalValues
from pycosim.support.units import Scale


@dataclass(eq=False)
class Operation:
    """`run` does the work. `make_native`, if there is one, tells the native executor how to do the same."""

    component: str
    run: Callable[[], None]
    every: int = 1
    make_native: Callable[[], NativeForm] | None = None

    @functools.cached_property
    def native_form(self) -> NativeForm:
        form = self.make_native() if self.make_native else NativeForm(OperationKind.CALL_PYTHON)
        form.operation.every = self.every
        form.operation.component = form.reference(self.component)
        form.operation.in_python = form.reference(self.run)
        return form


class NextInstant(Operation):
    """Moves the time on by one step. An executor stops before it if a model has ended the run."""

    def __init__(self, values: SignalValues, origin: float, step: float) -> None:
        slots = values.slots

        def run() -> None:
            slots[STEP_NUMBER] += 1
            slots[TIME] = origin + slots[STEP_NUMBER] * step

        super().__init__("", run, make_native=functools.partial(forms.next_instant, origin, step))


def run_attributed(operation: Operation) -> None:
    """Runs an operation inside another, so that a failure still names its own component."""
    try:
        operation.run()
    except ComponentFailure:
        raise
    except Exception as error:
        raise ComponentFailure(operation.component) from error


def run_due(operations: Sequence[Operation], values: SignalValues) -> None:
    for operation in operations:
        if values.slots[STEP_NUMBER] % operation.every == 0:
            run_attributed(operation)


def native_forms(operations: Sequence[Operation]) -> list[NativeForm]:
    return [operation.native_form for operation in operations]


def grouped(component: str, operations: Sequence[Operation], values: SignalValues) -> Operation:
    """One operation that does these in their order."""
    if len(operations) == 1:
        return operations[0]
    run = functools.partial(run_due, operations, values)
    return Operation(component, run, make_native=lambda: forms.group(native_forms(operations)))


def copying(
    sources: Sequence[int], targets: Sequence[int], values: SignalValues, scales: Sequence[Scale] | None = None
) -> Operation:
    """Copies slots, each through its scale if there are scales."""
    slots = values.slots

    def run() -> None:
        for number, (source, target) in enumerate(zip(sources, targets)):
            value = slots[source]
            slots[target] = value * scales[number].factor + scales[number].offset if scales else value

    return Operation("", run, make_native=functools.partial(forms.copy, sources, targets, scales))
