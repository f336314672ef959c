"""The two executors. Each runs the same operations, with identical results.

An executor has a prologue, which it does once for each call, and a body, which it does once for each step.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Sequence

from pycosim.fmi.instance import address_of
from pycosim.master.native.library import has_native_executor, native_library
from pycosim.master.native.structures import NativeOperation, NativeProgram
from pycosim.master.operations import NextInstant, Operation
from pycosim.master.signal_values import IS_ENDING, STEP_NUMBER, SignalValues

MOST_STEPS_AT_ONCE = 2**30  # C counts them in an int


class PythonExecutor:
    """The plain statement of what the native executor does."""

    def __init__(self, prologue: Sequence[Operation], body: Sequence[Operation], values: SignalValues) -> None:
        self._prologue = prologue
        self._body = body
        self._slots = values.slots
        self.failed_component = ""  # after an exception

    def execute(self, steps: int) -> None:
        self._perform(self._prologue)
        for _ in range(steps):
            if not self._perform(self._body):
                break

    def _perform(self, operations: Sequence[Operation]) -> bool:
        """Returns False if a model has ended the run."""
        slots = self._slots
        for operation in operations:
            if slots[IS_ENDING] and isinstance(operation, NextInstant):
                return False
            if slots[STEP_NUMBER] % operation.every == 0:
                self.failed_component = operation.component
                operation.run()
        return True


class NativeExecutor:
    """Runs in executor.c, which calls Python only for what it cannot do."""

    execute: Callable[[int], None]

    def __init__(self, prologue: Sequence[Operation], body: Sequence[Operation], values: SignalValues) -> None:
        assert body, "executor.c counts a step at the body's first operation"
        self._forms = [operation.native_form for operation in (*prologue, *body)]
        self._array = (NativeOperation * len(self._forms))(*(form.operation for form in self._forms))
        self._values = values
        self._program = NativeProgram(
            operations=ctypes.addressof(self._array),
            count=len(self._array),
            body=len(prologue),
            slots=values.view.ctypes.data,
            call=address_of(ctypes.pythonapi.PyObject_CallNoArgs),
            release=address_of(ctypes.pythonapi.Py_DecRef),
        )
        self.execute = functools.partial(native_library().execute, ctypes.byref(self._program))

    @property
    def failed_component(self) -> str:
        address = self._program.failed_component
        return ctypes.cast(address, ctypes.py_object).value if address else ""


Executor = PythonExecutor | NativeExecutor


def executor_class(choice: str) -> type[Executor]:
    """For the setting "executor". Raises InputError if the native one is asked for and cannot be built."""
    if choice == "native":
        native_library()
    return NativeExecutor if choice != "python" and has_native_executor() else PythonExecutor
