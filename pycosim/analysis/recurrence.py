"""Runs a step function over the rows of a record, in machine code once that pays."""

from __future__ import annotations

import ctypes

import casadi as ca
import numpy as np

from pycosim.analysis.compiled import MachineCode, compiled
from pycosim.analysis.numeric import Numeric

# Compiling a function takes about as long as CasADi takes to evaluate it this often.
_STEPS_BEFORE_COMPILING = 20_000
_LOOP = """
typedef struct { size_t states, row, outputs, rows, substeps; } Sizes;

EXPORT void run(const Sizes *size, double *state, double *scratch, const double *rows, const double *parameters,
                double *outputs, const double *constants) {
    for (size_t k = 0; k < size->rows; k++) {
        for (size_t substep = 0; substep < size->substeps; substep++) {
            double number = (double)substep, count = (double)size->substeps;
            const double *arguments[] = {state, rows + k * size->row, parameters, &number, &count};
            double *results[] = {scratch, substep == 0 ? outputs + k * size->outputs : scratch + size->states};
            EVALUATE(arguments, results, constants);
            memcpy(state, scratch, size->states * sizeof(double));
        }
    }
}
"""


class Recurrence:
    """Repeats (state, output) = substep(state, row, parameters, number, count), `count` times for each row.

    The arguments and results are dense vectors. A row's output is that of its first substep, whose number is 0.
    """

    def __init__(self, substep: ca.Function, count: int) -> None:
        self._substep = substep
        self._count = count
        self._steps_taken = 0
        self._has_tried_compiling = False
        self._code: MachineCode | None = None
        self._interpreted: dict[int, Numeric] = {}  # by the number of rows

    def outputs(self, start: np.ndarray, rows: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Returns the outputs of all rows, as one flat array."""
        self._steps_taken += len(rows) * self._count
        if self._steps_taken > _STEPS_BEFORE_COMPILING and not self._has_tried_compiling:
            self._has_tried_compiling = True
            self._code = compiled(self._substep, _LOOP)
        if self._code:
            return self._by_machine_code(self._code, start, rows, parameters)
        if len(rows) not in self._interpreted:
            self._interpreted[len(rows)] = Numeric(self._whole_step().mapaccum(len(rows)))
        _, outputs = self._interpreted[len(rows)](start, rows.ravel(), np.tile(parameters, len(rows)))
        return outputs

    def _whole_step(self) -> ca.Function:
        start, row, parameters, _, _ = self._substep.mx_in()
        state, output = self._substep(start, row, parameters, 0, self._count)
        for number in range(1, self._count):
            state, _ = self._substep(state, row, parameters, number, self._count)
        return ca.Function("step", [start, row, parameters], [state, output])

    def _by_machine_code(
        self, code: MachineCode, start: np.ndarray, rows: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        state = np.array(start, dtype=float)
        rows = np.ascontiguousarray(rows, dtype=float)
        parameters = np.ascontiguousarray(parameters, dtype=float)
        row_count, row_size = rows.shape
        output_size = self._substep.nnz_out(1)
        sizes = (ctypes.c_size_t * 5)(len(state), row_size, output_size, row_count, self._count)
        scratch = np.empty(len(state) + output_size)
        outputs = np.empty(row_count * output_size)
        arrays = (state, scratch, rows, parameters, outputs, code.constants)
        code.library.run(sizes, *(array.ctypes for array in arrays))
        return outputs
