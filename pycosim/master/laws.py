"""Lets the native executor call a block's compiled `output` or `update` with no Python in between."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence

import numpy as np

from pycosim.master.native.forms import NativeForm
from pycosim.master.native.structures import NativeKernel, OperationKind

# A law's verdicts, as in native/operations.h.
LAW_HOLDS = 0
LAW_TRY_NEXT = 1
LAW_NEEDS_PYTHON = 2

_MOST_LAWS = 8


class LawChain:
    """Compiled functions that are tried in turn until one holds. Otherwise the block's method is called instead.

    Each is `int law(const double *arguments, double *memory, double *results, const double *constants)`. The arguments
    begin with the time and the method's inputs. The block owns the arrays, and may add laws during a run.
    """

    def __init__(self, arguments: np.ndarray, memory: np.ndarray, results: np.ndarray) -> None:
        self._arguments = arguments
        self._memory = memory
        self._results = results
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
            memory=form.address(self._memory),
            arguments=form.address(self._arguments),
            results=form.address(self._results),
            sources=form.integers(sources),
            targets=form.integers(targets),
            n_sources=len(sources),
            n_targets=len(targets),
        )
        return form
