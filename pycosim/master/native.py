"""The structures of executor.c, and the operations in that form."""

from __future__ import annotations

import ctypes
import enum
import functools
from collections.abc import Callable, Sequence
from ctypes import addressof, c_double, c_int, c_longlong, c_size_t, c_void_p
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pycosim.fmi.instance import Batch, Instance, address_of
from pycosim.support.errors import InputError
from pycosim.support.objects import cached_library


class OperationKind(enum.IntEnum):
    CALL_PYTHON = 0
    GET = 1
    SET = 2
    STEP = 3
    RECORD = 4
    WATCH = 5
    NEXT_INSTANT = 6


class _Transfer(ctypes.Structure):
    _fields_ = [
        ("fmi", c_int),
        ("function", c_void_p),
        ("instance", c_void_p),
        ("references", c_void_p),
        ("n_references", c_size_t),
        ("buffer", c_void_p),
        ("n_values", c_size_t),
        ("sources", c_void_p),
        ("targets", c_void_p),
    ]


class _DoStep(ctypes.Structure):
    _fields_ = [
        ("fmi", c_int),
        ("function", c_void_p),
        ("instance", c_void_p),
        ("time_slot", c_int),
        ("length", c_double),
        ("never_goes_back", c_void_p),
        ("needs_event", c_void_p),
        ("ends", c_void_p),
        ("returned_early", c_void_p),
        ("reached", c_void_p),
    ]


class _Selection(ctypes.Structure):
    _fields_ = [("slots", c_void_p), ("n_slots", c_size_t), ("numbers", c_void_p)]


class _TimeGrid(ctypes.Structure):
    _fields_ = [("origin", c_double), ("step", c_double)]


class _Details(ctypes.Union):
    _fields_ = [
        ("callable", c_void_p),
        ("transfer", _Transfer),
        ("do_step", _DoStep),
        ("selection", _Selection),
        ("grid", _TimeGrid),
    ]


class NativeOperation(ctypes.Structure):
    _anonymous_ = ("details",)
    _fields_ = [("kind", c_int), ("every", c_longlong), ("details", _Details)]


class NativeProgram(ctypes.Structure):
    _fields_ = [
        ("operations", c_void_p),
        ("count", c_int),
        ("body", c_int),
        ("at", c_int),
        ("steps_left", c_int),
        ("status", c_int),
        ("slots", c_void_p),
        ("call", c_void_p),
        ("release", c_void_p),
    ]


def _ignore(status: int) -> None:
    """For operations that never need Python, or that raise their own exceptions."""


class NativeForm(NamedTuple):
    """An operation for executor.c."""

    operation: NativeOperation
    on_trouble: Callable[[int], None] = _ignore  # gets the FMI status, if C cannot finish the operation
    memory: object = None  # keeps alive what the operation points to


def python_call(function: Callable[[], None]) -> NativeForm:
    return NativeForm(NativeOperation(kind=OperationKind.CALL_PYTHON, callable=id(function)), memory=function)


def transfer(
    kind: OperationKind, batch: Batch, sources: Sequence[int], targets: Sequence[int], on_trouble: Callable[[int], None]
) -> NativeForm:
    source_slots = (c_int * len(sources))(*sources)
    target_slots = (c_int * len(targets))(*targets)
    details = _Transfer(
        fmi=batch.fmi,
        function=address_of(batch.function),
        instance=batch.arguments[0],
        references=addressof(batch.references),
        n_references=len(batch.references),
        buffer=addressof(batch.buffer),
        n_values=len(batch.buffer),
        sources=addressof(source_slots),
        targets=addressof(target_slots),
    )
    return NativeForm(NativeOperation(kind=kind, transfer=details), on_trouble, (batch, source_slots, target_slots))


def do_step(instance: Instance, time_slot: int, length: float, on_trouble: Callable[[int], None]) -> NativeForm:
    details = _DoStep(
        fmi=instance.step_call.fmi,
        function=address_of(instance.step_call.function),
        instance=instance.step_call.subject,
        time_slot=time_slot,
        length=length,
        never_goes_back=addressof(instance.never_goes_back),
        needs_event=addressof(instance.outcome.needs_event),
        ends=addressof(instance.outcome.ends),
        returned_early=addressof(instance.outcome.returned_early),
        reached=addressof(instance.outcome.reached),
    )
    return NativeForm(NativeOperation(kind=OperationKind.STEP, do_step=details), on_trouble, instance)


def selection(
    kind: OperationKind, slots: np.ndarray, numbers: np.ndarray, on_trouble: Callable[[int], None] = _ignore
) -> NativeForm:
    details = _Selection(slots=slots.ctypes.data, n_slots=len(slots), numbers=numbers.ctypes.data)
    return NativeForm(NativeOperation(kind=kind, selection=details), on_trouble, (slots, numbers))


def next_instant(origin: float, step: float) -> NativeForm:
    return NativeForm(NativeOperation(kind=OperationKind.NEXT_INSTANT, grid=_TimeGrid(origin=origin, step=step)))


@functools.cache
def native_library() -> ctypes.PyDLL:
    """It holds the interpreter's lock, so that a block costs one plain call."""
    source = Path(__file__).with_name("executor.c")
    library = ctypes.PyDLL(str(cached_library({source.name: source.read_bytes()}, source.name)))
    if library.operation_size() != ctypes.sizeof(NativeOperation):
        raise InputError('The C compiler lays structures out otherwise than Python. Use executor = "python".')
    return library


@functools.cache
def has_native_executor() -> bool:
    try:
        native_library()
    except (InputError, OSError, AttributeError):
        return False
    return ctypes.sizeof(c_void_p) == 8
