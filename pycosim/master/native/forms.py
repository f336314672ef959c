"""Builds operations in the form that executor.c runs."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from ctypes import addressof, c_double, c_int
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.fmi.instance import Batch, Instance, address_of
from pycosim.master.native import structures
from pycosim.master.native.structures import NativeOperation, OperationKind, Storage

_STORAGE_OF = {
    c_double: Storage.DOUBLE,
    ctypes.c_float: Storage.FLOAT,
    ctypes.c_bool: Storage.BOOL,
    ctypes.c_int8: Storage.INT8,
    ctypes.c_int16: Storage.INT16,
    ctypes.c_int32: Storage.INT32,
    ctypes.c_int64: Storage.INT64,
    ctypes.c_uint8: Storage.UINT8,
    ctypes.c_uint16: Storage.UINT16,
    ctypes.c_uint32: Storage.UINT32,
    ctypes.c_uint64: Storage.UINT64,
}


class NativeForm:
    """Owns an operation for executor.c, and keeps alive all that it points to."""

    def __init__(self, kind: OperationKind, on_trouble: Callable[[], None] | None = None) -> None:
        self.operation = NativeOperation(kind=kind)
        self._kept: list[object] = []
        if on_trouble:
            self.operation.on_trouble = self.reference(on_trouble)

    def reference(self, thing: object) -> int:
        """The address of a Python object."""
        self._kept.append(thing)
        return id(thing)

    def address(self, memory: Any) -> int:
        """The address of the values in a NumPy array or a ctypes object."""
        self._kept.append(memory)
        return memory.ctypes.data if isinstance(memory, np.ndarray) else addressof(memory)

    def integers(self, values: Sequence[int]) -> int:
        return self.address((c_int * len(values))(*values))

    def doubles(self, rows: ArrayLike) -> int:
        """An array of doubles is not copied, so its owner can change it later."""
        return self.address(np.ascontiguousarray(rows, dtype=float))

    def group_of(self, members: Sequence[NativeForm], required_slot: int = -1) -> structures.NativeGroup:
        self._kept.append(members)
        operations = (NativeOperation * len(members))(*(member.operation for member in members))
        return structures.NativeGroup(self.address(operations), len(members), required_slot)


def transfer(
    kind: OperationKind,
    instance: Instance,
    batch: Batch,
    sources: Sequence[int],
    targets: Sequence[int],
    on_trouble: Callable[[], None],
) -> NativeForm:
    form = NativeForm(kind, on_trouble)
    storage = _STORAGE_OF[batch.item_type]
    if storage is Storage.INT32 and batch.name.endswith("Boolean"):
        storage = Storage.INT_BOOL
    form.operation.transfer = structures.NativeTransfer(
        fmi=batch.fmi,
        storage=storage,
        function=address_of(batch.function),
        instance=batch.arguments[0],
        references=form.address(batch.references),
        n_references=len(batch.references),
        buffer=form.address(batch.buffer),
        n_values=len(batch.buffer),
        sources=form.integers(sources),
        targets=form.integers(targets),
        orders=None if batch.orders is None else form.address(batch.orders),
        has_ended=form.address(instance.has_ended),
    )
    return form


def do_step(
    instance: Instance, time_slot: int, length_slot: int, length: float, on_trouble: Callable[[], None]
) -> NativeForm:
    form = NativeForm(OperationKind.STEP, on_trouble)
    form.operation.do_step = structures.NativeDoStep(
        fmi=instance.step_call.fmi,
        function=address_of(instance.step_call.function),
        instance=instance.step_call.subject,
        time_slot=time_slot,
        length_slot=length_slot,
        length=length,
        never_goes_back=form.address(instance.never_goes_back),
        needs_event=form.address(instance.outcome.needs_event),
        ends=form.address(instance.outcome.ends),
        returned_early=form.address(instance.outcome.returned_early),
        reached=form.address(instance.outcome.reached),
    )
    return form


def rollback(kind: OperationKind, instance: Instance, on_trouble: Callable[[], None]) -> NativeForm:
    form = NativeForm(kind, on_trouble)
    calls = instance.rollback_calls()
    form.operation.rollback = structures.NativeRollback(
        instance=instance.handle,
        state=form.address(calls.state),
        get_state=address_of(calls.get_state),
        free_state=calls.free_state and address_of(calls.free_state),
        set_state=address_of(calls.set_state),
        solver=calls.solver,
        save_solver=calls.save_solver and address_of(calls.save_solver),
        restore_solver=calls.restore_solver and address_of(calls.restore_solver),
        never_goes_back=form.address(instance.never_goes_back),
        has_ended=form.address(instance.has_ended),
    )
    return form


def selection(kind: OperationKind, slots: np.ndarray, numbers: np.ndarray) -> NativeForm:
    form = NativeForm(kind)
    form.operation.selection = structures.NativeSelection(form.address(slots), len(slots), form.address(numbers))
    return form


def next_instant(origin: float, step: float) -> NativeForm:
    form = NativeForm(OperationKind.NEXT_INSTANT)
    form.operation.grid = structures.NativeTimeGrid(origin, step)
    return form


def copy(sources: Sequence[int], targets: Sequence[int], scales: ArrayLike | None) -> NativeForm:
    form = NativeForm(OperationKind.COPY)
    form.operation.copy = structures.NativeCopy(
        sources=form.integers(sources),
        targets=form.integers(targets),
        count=len(sources),
        scales=None if scales is None else form.doubles(scales),
    )
    return form


def group(members: Sequence[NativeForm], required_slot: int = -1) -> NativeForm:
    form = NativeForm(OperationKind.GROUP)
    form.operation.group = form.group_of(members, required_slot)
    return form
