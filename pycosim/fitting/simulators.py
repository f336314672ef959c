"""Two ways to the outputs of a record and their sensitivities: the FMU, and the symbolic equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.numeric import Numeric
from pycosim.fitting.records import Record
from pycosim.master.block import Block
from pycosim.master.fmu import FMU
from pycosim.master.system import System

_FINEST_GRID = 50  # communication steps for each sample, when the samples fit no coarser grid


class _Playback(Block):
    outputs = ("y",)

    def __init__(self, count: int) -> None:
        self.sizes = {"y": count}
        self.rows, self.start, self.step = np.zeros((0, count)), 0.0, 1.0

    def output(self, t: float) -> np.ndarray:
        return self.rows[round((t - self.start) / self.step)]


def _grid_step(time: np.ndarray) -> float:
    """The longest step on whose multiples all samples lie."""
    gaps, span = np.diff(time), time[-1] - time[0]
    usual = float(np.median(gaps[gaps > 0]))
    for parts in range(1, _FINEST_GRID + 1):
        step = span / max(round(span / usual * parts), 1)
        positions = (time - time[0]) / step
        if np.abs(positions - positions.round()).max() < 1e-3:
            break
    return step


class FmuSimulator:
    """Free runs in the master. Sensitivities are central differences."""

    precision = 1e-4  # of the sensitivities

    def __init__(self, path: Path, known: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self._system, self._recorded = System(), [f"plant.{name}" for name in outputs]
        self.fmu = self._system.add("plant", FMU(path, known, tolerance=1e-9))
        self.record = self.fmu.internal.record()
        self._known = self.fmu.internal.values
        self._playback = self._system.add("data", _Playback(len(inputs))) if inputs else None
        for number, name in enumerate(inputs, 1):
            self._system.connect(f"data.y[{number}]", f"plant.{name}")

    def outputs(self, values: Mapping[str, float], record: Record) -> np.ndarray:
        time, step = record.time, _grid_step(record.time)
        if self._playback:
            grid = time[0] + step * (np.arange(round((time[-1] - time[0]) / step) + 1) + 0.5)
            self._playback.rows = record.inputs[time.searchsorted(grid, "right") - 1]
            self._playback.start, self._playback.step = time[0], step
        self.fmu.internal.values = self._known.updated(values)
        result = self._system.run(float(time[-1]), step, start=float(time[0]), record=self._recorded)
        return np.column_stack([np.interp(time, result.time, result[name]) for name in self._recorded])

    def sensitivities(self, values: Mapping[str, float], record: Record) -> np.ndarray:
        """Indexed by row, output and value."""
        slopes = []
        for name, value in values.items():
            variable = self.fmu.internal.description.by_name[name][0].variable
            delta = 1e-4 * abs(value) if abs(value) > 1e-12 else 1e-7
            low, high = max(value - delta, variable.min), min(value + delta, variable.max)
            above, below = (self.outputs({**values, name: side}, record) for side in (high, low))
            slopes.append((above - below) / (high - low))
        return np.stack(slopes, axis=-1) if slopes else np.zeros((*record.outputs.shape, 0))


class SymbolicSimulator:
    """RK4 with `substeps` steps a sample, and the exact derivatives of that."""

    precision = 1e-7

    def __init__(
        self, dynamics: Dynamics, names: Sequence[str], inputs: Sequence[str], outputs: Sequence[str], substeps: int
    ) -> None:
        free = [name for name in names if name in dynamics.parameters]
        constant = [name for name in names if name not in free]
        plant = dynamics.select([*inputs, *constant], outputs)
        symbol, count = plant.internal.symbol, len(plant.states)
        x, sensitivity, theta = symbol("x", count), symbol("s", count, len(names)), symbol("theta", len(names))
        row = symbol("row", 2 + len(inputs))  # the time, the time to the next row, the inputs
        u = ca.vertcat(row[2:], *(theta[names.index(name)] for name in constant))
        p = ca.vertcat(*(theta[names.index(name)] for name in free))
        following, y = (
            plant.discretized(substeps, free)(x, u, p, row[0], row[1]),
            plant.function(free)(x, u, p, row[0])[1],
        )
        seeds = ca.vertcat(sensitivity, ca.DM.eye(len(names)))
        slopes = ca.densify(ca.jtimes(ca.vertcat(following, y), ca.vertcat(x, theta), seeds))
        first = plant.internal.initial(free)(u, p)
        self._first = Numeric(ca.Function("first", [row, theta], [first, ca.densify(ca.jacobian(first, theta))]))
        self._steps = {
            False: ca.Function("plain", [x, row, theta], [following, y]),
            True: ca.Function(
                "sensitive",
                [ca.vertcat(x, ca.vec(sensitivity)), row, theta],
                [ca.vertcat(following, ca.vec(slopes[:count, :])), ca.vec(slopes[count:, :].T)],
            ),
        }
        self._runs: dict[tuple[bool, int], Numeric] = {}

    def _run(self, values: Mapping[str, float], record: Record, sensitive: bool) -> np.ndarray:
        count, theta = len(record.time), list(values.values())
        if (sensitive, count) not in self._runs:
            self._runs[sensitive, count] = Numeric(self._steps[sensitive].mapaccum(count))
        rows = np.column_stack([record.time, np.diff(record.time, append=record.time[-1]), record.inputs])
        first = np.concatenate(self._first(rows[0], theta)[: 1 + sensitive])
        return self._runs[sensitive, count](first, rows.ravel(), np.tile(theta, count))[1]

    def outputs(self, values: Mapping[str, float], record: Record) -> np.ndarray:
        return self._run(values, record, False).reshape(record.outputs.shape)

    def sensitivities(self, values: Mapping[str, float], record: Record) -> np.ndarray:
        return self._run(values, record, True).reshape(*record.outputs.shape, len(values))
