"""Calls CasADi functions on NumPy arrays without the cost of converting."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np


class _ResultBuffer(NamedTuple):
    """Where CasADi writes one result, and how to make a dense array of it."""

    nonzeros: np.ndarray
    positions: np.ndarray  # of the nonzeros in the dense result, column by column
    rows: int
    columns: int
    is_matrix: bool


class Numeric:
    """A CasADi function that takes dense vectors and returns new NumPy arrays.

    The results whose numbers are in `matrices` come back as matrices, and the others as vectors. If its first
    argument is a symbol, it returns symbols. It owns the buffers
    that CasADi reads and writes, so two threads must not call it at once.
    """

    def __init__(self, function: ca.Function, matrices: tuple[int, ...] = ()) -> None:
        self._function = function
        self._matrices = matrices
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(number)) for number in range(function.n_in())]
        for number, argument in enumerate(self._arguments):
            if argument.size:
                self._buffer.set_arg(number, argument.data)
        self._results = []
        for number in range(function.n_out()):
            nonzeros = np.zeros(function.nnz_out(number))
            if nonzeros.size:
                self._buffer.set_res(number, nonzeros.data)
            positions = np.array(function.sparsity_out(number).find(), dtype=int)
            rows, columns = function.size_out(number)
            self._results.append(_ResultBuffer(nonzeros, positions, rows, columns, is_matrix=number in matrices))

    def __call__(self, *arguments: Any) -> list[Any]:
        if arguments and type(arguments[0]) is ca.SX:
            return self._on_symbols(arguments)
        for buffer, argument in zip(self._arguments, arguments):
            buffer[:] = argument
        self._evaluate()
        outputs = []
        for nonzeros, positions, rows, columns, is_matrix in self._results:
            if len(positions) == rows * columns:
                dense = nonzeros.copy()
            else:
                dense = np.zeros(rows * columns)
                dense[positions] = nonzeros
            outputs.append(dense.reshape(columns, rows).T if is_matrix else dense)
        return outputs

    def _on_symbols(self, arguments: tuple[Any, ...]) -> list[ca.SX]:
        function = self._function
        given = (argument if type(argument) is ca.SX else ca.SX(ca.DM(argument)) for argument in arguments)
        return function.call([ca.reshape(argument, *function.size_in(i)) for i, argument in enumerate(given)])

    def succeeded(self) -> bool:
        """Whether the last call succeeded, for a function that is a solver."""
        return self._buffer.ret() == 0 and self._buffer.stats().get("success", True)

    def __reduce__(self) -> tuple[Any, ...]:
        return Numeric, (self._function, self._matrices)
