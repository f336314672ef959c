"""The two executors. Each runs the same operations over a range of steps, with identical results."""

from __future__ import annotations

import ctypes
import functools
from array import array
from collections.abc import Callable, Sequence
from ctypes import addressof, c_double, c_longlong, c_void_p
from pathlib import Path
from typing import Any

from pycosim.fmi.instance import Instance, address_of
from pycosim.master.operations import Board, Operation
from pycosim.master.plan import STEP_NUMBER, TIME
from pycosim.master.recording import Recorder, Watch
from pycosim.master.schedule import Task
from pycosim.support.errors import InputError
from pycosim.support.objects import cached_library

_PYTHON, _GET, _SET, _STEP, _RECORD, _WATCH = range(6)
_WORDS = 14  # in executor.c's Operation


class PythonExecutor:
    name = "python"

    def __init__(self, operations: Sequence[Operation], board: Board, start: float, step: float) -> None:
        self._operations, self._values, self._start, self._step = operations, board.values, start, step
        self.current: Operation | None = None
        self.end = 0  # the first step that is not to be run; an operation may lower it

    def execute(self, first: int, end: int) -> None:
        values, operation, self.end = self._values, None, end
        try:
            for k in range(first, end):
                if k >= self.end:
                    break
                values[TIME], values[STEP_NUMBER] = self._start + k * self._step, k
                for operation in self._operations:
                    if not k % operation.every:
                        operation.run()
        finally:
            self.current = operation

    def stop_after_this_step(self) -> None:
        self.end = 0


class _Cursor(ctypes.Structure):
    _fields_ = [
        *((name, c_double) for name in ("start", "step")),
        *((name, c_longlong) for name in ("k", "end", "at", "status")),
        *((name, c_void_p) for name in ("values", "call", "release")),
    ]


class NativeExecutor:
    """Runs in executor.c, holding the interpreter's lock, so that a block costs one plain call."""

    name = "native"

    def __init__(self, operations: Sequence[Operation], board: Board, start: float, step: float) -> None:
        self._operations, self._board = operations, board
        self._kept: list[Any] = []  # whatever the C side points to
        self._words = array("q")
        self._on_trouble: list[Callable[[int], None] | None] = []
        for operation in operations:
            words, on_trouble = (
                operation.native(self) if operation.native else ((_PYTHON, 0, 0, id(operation.run)), None)
            )
            self._words.extend([words[0], operation.every, *words[1:], *[0] * (_WORDS - 1 - len(words))])
            self._on_trouble.append(on_trouble)
        self._cursor = _Cursor(start, step, 0, 0, 0, 0, board.values.buffer_info()[0], *_interpreter_functions())
        arguments = c_void_p(self._words.buffer_info()[0]), c_longlong(len(operations)), ctypes.byref(self._cursor)
        self._run = functools.partial(native_library().execute, *arguments)

    @property
    def current(self) -> Operation:
        return self._operations[min(self._cursor.at, len(self._operations) - 1)]

    def execute(self, first: int, end: int) -> None:
        cursor = self._cursor
        cursor.k, cursor.end, cursor.at = first, end, 0
        while not self._run():
            on_trouble = self._on_trouble[cursor.at]
            assert on_trouble is not None  # a Python operation has raised its exception by now
            on_trouble(cursor.status)
            cursor.at += 1

    def stop_after_this_step(self) -> None:
        self._cursor.end = self._cursor.k + 1

    def _indices(self, slots: Sequence[int]) -> int:
        self._kept.append(array("i", slots))
        return self._kept[-1].buffer_info()[0]

    def _transfer(self, kind: int, instance: Instance, task: Task) -> tuple[tuple[Any, ...], str]:
        batch = instance.batch("Get" if kind == _GET else "Set", task.variables, task.is_early)
        self._kept.append(batch)
        call = (batch.fmi, address_of(batch.function), batch.arguments[0].value)
        arrays = (addressof(batch.references), len(batch.references), addressof(batch.buffer), len(batch.buffer))
        return (kind, *call, *arrays, self._indices(task.sources), self._indices(task.targets)), batch.name

    def get(self, instance: Instance, task: Task) -> Any:
        words, name = self._transfer(_GET, instance, task)
        board = self._board

        def on_trouble(status: int) -> None:
            instance.check(status, name)
            board.require_finite(task.signals)

        return words, on_trouble

    def set(self, instance: Instance, task: Task) -> Any:
        words, name = self._transfer(_SET, instance, task)
        return words, lambda status: instance.check(status, name)

    def step(self, instance: Instance, clock: int, length: float, afterwards: Callable[[], None]) -> Any:
        values = self._board.values

        def on_trouble(status: int) -> None:
            instance.after_unusual_step(status, values[clock], length)
            afterwards()

        *flags, reached = map(addressof, instance.outcome)
        fmi, subject, do_step = instance.step_call
        return (
            _STEP,
            fmi,
            address_of(do_step),
            subject.value,
            addressof(instance.never_goes_back),
            0,
            reached,
            clock,
            0,
            0,
            *flags,
        ), on_trouble

    def record(self, recorder: Recorder) -> Any:
        return (
            _RECORD,
            0,
            0,
            0,
            0,
            0,
            recorder.table.ctypes.data,
            len(recorder.slots),
            recorder.slots.ctypes.data,
        ), None

    def watch(self, watch: Watch) -> Any:
        words = (_WATCH, 0, 0, 0, 0, 0, watch.bounds.ctypes.data, len(watch.slots), watch.slots.ctypes.data)
        return words, lambda _: watch.check()


@functools.cache
def _interpreter_functions() -> tuple[int | None, int | None]:
    return address_of(ctypes.pythonapi.PyObject_CallNoArgs), address_of(ctypes.pythonapi.Py_DecRef)


@functools.cache
def native_library() -> ctypes.PyDLL:
    source = Path(__file__).with_name("executor.c")
    return ctypes.PyDLL(str(cached_library({source.name: source.read_bytes()}, source.name)))


@functools.cache
def has_native_executor() -> bool:
    try:
        native_library()
    except (InputError, OSError, AttributeError):
        return False
    return ctypes.sizeof(c_void_p) == 8
