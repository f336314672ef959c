"""Lets the native executor call a block's compiled `output` or `update` with no Python in between."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.master.native.forms import NativeForm
from pycosim.master.native.structures import NativeKernel, NativeLiveMatrix, OperationKind

# A law's verdicts, as in native/operations.h.
LAW_HOLDS = 0
LAW_TRY_NEXT = 1
LAW_NEEDS_PYTHON = 2

_MOST_LAWS = 8


@dataclass(eq=False)
class LawArrays:
    """What all laws of one block work on."""

    arguments: np.ndarray
    memory: np.ndarray  # Its last value is no part of the laws' memory: while that is nonzero, Python is called.
    results: np.ndarray


class LiveMatrices:
    """Tells the native executor where the matrices are that users may edit, and where the laws expect their values."""

    def __init__(self, places: Sequence[np.ndarray]) -> None:
        self.table = (NativeLiveMatrix * len(places))()
        self._places = places
        self._kept: Sequence[Any] = ()

    def point_at(self, matrices: Sequence[Any]) -> None:
        self._kept = matrices
        for number, (matrix, place) in enumerate(zip(matrices, self._places)):
            self.table[number] = NativeLiveMatrix()
            if isinstance(matrix, np.ndarray) and matrix.dtype == float and matrix.shape == place.shape:
                layout = (*matrix.shape, *matrix.strides)
                self.table[number] = NativeLiveMatrix(matrix.ctypes.data, *layout, place.ctypes.data)


class LawChain:
    """Compiled functions that are tried in turn until one holds. Otherwise the block's method is called instead.

    Each is `int law(const double *arguments, double *memory, double *results, const double *constants)`. The arguments
    begin with the time and the method's inputs. The block owns the arrays, and may add laws during a run.
    """

    def __init__(self, arrays: LawArrays, matrices: LiveMatrices) -> None:
        self._arrays = arrays
        self._matrices = matrices
        self._count = ctypes.c_int(0)
        self._functions = (ctypes.c_void_p * _MOST_LAWS)()
        self._constants = (ctypes.c_void_p * _MOST_LAWS)()

    def __len__(self) -> int:
        return self._count.value

    def append(self, function_address: int | None, constants: np.ndarray) -> None:
        self._functions[len(self)] = function_address
        self._constants[len(self)] = constants.ctypes.data
        self._count.value += 1

    def native_form(self, sources: Sequence[int], targets: Sequence[int]) -> NativeForm:
        form = NativeForm(OperationKind.KERNEL)
        form.operation.kernel = NativeKernel(
            n_laws=form.address(self._count),
            laws=form.address(self._functions),
            constants=form.address(self._constants),
            memory=form.address(self._arrays.memory),
            arguments=form.address(self._arrays.arguments),
            results=form.address(self._arrays.results),
            sources=form.integers(sources),
            targets=form.integers(targets),
            needs_python=form.address(self._arrays.memory[-1:]),
            matrices=form.address(self._matrices.table),
            n_sources=len(sources),
            n_targets=len(targets),
            n_matrices=len(self._matrices.table),
        )
        return form
