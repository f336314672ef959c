"""Calls CasADi functions on NumPy arrays without the cost of converting."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np


class Numeric:
    """A function of dense vectors. Column outputs come back as vectors, the others as matrices."""

    def __init__(self, function: ca.Function, matrices: tuple[int, ...] = ()) -> None:
        self._function, self._matrices = function, matrices
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._results = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._places = [np.array(function.sparsity_out(i).find(), dtype=int) for i in range(function.n_out())]
        self._shapes = [function.size_out(i) for i in range(function.n_out())]
        for number, argument in enumerate(self._arguments):
            if argument.size:
                self._buffer.set_arg(number, argument.data)
        for number, result in enumerate(self._results):
            if result.size:
                self._buffer.set_res(number, result.data)

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        for place, argument in zip(self._arguments, arguments):
            place[:] = argument
        self._evaluate()
        outputs = []
        for number, (result, places, (rows, columns)) in enumerate(zip(self._results, self._places, self._shapes)):
            if len(places) == rows * columns:
                dense = result.copy()
            else:
                dense = np.zeros(rows * columns)
                dense[places] = result
            outputs.append(dense.reshape(columns, rows).T if number in self._matrices else dense)
        return outputs

    def succeeded(self) -> bool:
        return self._buffer.ret() == 0 and self._buffer.stats().get("success", True)

    def __reduce__(self) -> tuple[Any, ...]:
        return Numeric, (self._function, self._matrices)
