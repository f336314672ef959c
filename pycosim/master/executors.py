"""The two executors. Each runs the same operations, with identical results.

An executor has a prologue, which it does once for each call, and a body, which it does once for each step.
"""

from __future__ import annotations

import ctypes
from collections.abc import Sequence

from pycosim.fmi.instance import address_of
from pycosim.master import native
from pycosim.master.operations import NextInstant, Operation
from pycosim.master.signal_values import IS_ENDING, STEP_NUMBER, SignalValues

MOST_STEPS_AT_ONCE = 2**30  # C counts them in an int


class PythonExecutor:
    """The plain statement of what the native executor does."""

    def __init__(self, prologue: Sequence[Operation], body: Sequence[Operation], values: SignalValues) -> None:
        self._prologue = prologue
        self._body = body
        self._slots = values.slots
        self.current: Operation | None = None  # the one at work, or the one that raised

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
                self.current = operation
                operation.run()
        return True


class NativeExecutor:
    """Runs in executor.c, and returns to Python only for what that cannot do."""

    def __init__(self, prologue: Sequence[Operation], body: Sequence[Operation], values: SignalValues) -> None:
        assert body, "executor.c counts a step at the body's first operation"
        self._operations = [*prologue, *body]
        self._forms = [operation.native_form for operation in self._operations]
        self._array = (native.NativeOperation * len(self._forms))(*(form.operation for form in self._forms))
        self._values = values
        self._program = native.NativeProgram(
            operations=ctypes.addressof(self._array),
            count=len(self._array),
            body=len(prologue),
            at=-1,
            slots=values.view.ctypes.data,
            call=address_of(ctypes.pythonapi.PyObject_CallNoArgs),
            release=address_of(ctypes.pythonapi.Py_DecRef),
        )
        self._pointer = ctypes.byref(self._program)
        self._execute = native.native_library().execute
        self._resume = native.native_library().resume

    @property
    def current(self) -> Operation | None:
        return self._operations[self._program.at] if self._program.at >= 0 else None

    def execute(self, steps: int) -> None:
        is_finished = self._execute(self._pointer, steps)
        while not is_finished:  # a Python operation that failed has raised its exception by now
            self._forms[self._program.at].on_trouble(self._program.status)
            is_finished = self._resume(self._pointer)


Executor = PythonExecutor | NativeExecutor


def executor_class(choice: str) -> type[Executor]:
    """For the setting "executor". Raises InputError if the native one is asked for and cannot be built."""
    if choice == "native":
        native.native_library()
    return NativeExecutor if choice != "python" and native.has_native_executor() else PythonExecutor
