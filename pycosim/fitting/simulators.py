"""Two ways to the outputs of a record and their sensitivities: the FMU, and the symbolic equations."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.recurrence import Recurrence
from pycosim.fitting.records import MeasuredRecord
from pycosim.master.block import Block
from pycosim.master.first_inputs import NO_DEAD_TIME_AT_THE_START
from pycosim.master.fmu import FMU
from pycosim.master.system import System
from pycosim.support.errors import InputError, RunError
from pycosim.support.names import element_names

_FINEST_GRID = 50  # communication steps for each sample, when the samples fit no coarser grid
_GRID_TOLERANCE = 1e-3  # A sample lies on the grid if it is within this share of a step.
_FMU_TOLERANCE = 1e-9
# The steps of central differences. A value below _NEARLY_ZERO takes the absolute one.
_RELATIVE_STEP = 1e-4
_ABSOLUTE_STEP = 1e-7
_NEARLY_ZERO = 1e-12
_NEGATIVE_DELAY = re.compile(r"[Aa] delay is -")  # as the FMUs of our two exporters say it


class _Playback(Block):
    """Gives one of its rows at each step."""

    outputs = ("y",)

    def __init__(self, n_inputs: int) -> None:
        self.sizes = {"y": n_inputs}
        self.rows = np.zeros((0, n_inputs))
        self.start = 0.0
        self.step = 1.0

    def output(self, t: float) -> np.ndarray:
        return self.rows[round((t - self.start) / self.step)]


def _grid_step(time: np.ndarray) -> float:
    """The longest step on whose multiples all samples lie."""
    gaps = np.diff(time)
    usual_gap = float(np.median(gaps[gaps > 0]))
    span = time[-1] - time[0]
    for steps_per_gap in range(1, _FINEST_GRID + 1):
        step = span / max(round(span / usual_gap * steps_per_gap), 1)
        positions = (time - time[0]) / step
        if np.abs(positions - positions.round()).max() < _GRID_TOLERANCE:
            break
    return step


class FmuSimulator:
    """Runs the FMU over a record's inputs, in a system of its own. Its sensitivities are central differences."""

    precision = 1e-4  # the relative accuracy of the sensitivities

    def __init__(self, path: Path, known: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self._system = System()
        self._recorded = [f"plant.{name}" for name in outputs]
        self._fmu = self._system.add("plant", FMU(path, known, tolerance=_FMU_TOLERANCE)).internal
        self.description = self._fmu.description
        self.fmu_record = self._fmu.record()
        self.has_delays = self._fmu.file.has_delays
        self.warnings: set[str] = set()  # those of its runs that bear on the fitted values
        self._delay_times: list[str] = []
        self._known = self._fmu.values
        self._playback = self._system.add("data", _Playback(len(inputs))) if inputs else None
        for name, source in zip(inputs, element_names("data.y", [len(inputs)])):
            self._system.connect(source, f"plant.{name}")

    def outputs(self, values: Mapping[str, float], record: MeasuredRecord) -> np.ndarray:
        """The outputs at the record's times, with these values set on the model."""
        time = record.time
        step = _grid_step(time)
        if self._playback:
            # Each step takes the sample that holds at its middle, where rounding cannot pick the wrong one.
            middles = time[0] + step * (np.arange(round((time[-1] - time[0]) / step) + 1) + 0.5)
            self._playback.rows = record.inputs[time.searchsorted(middles, "right") - 1]
            self._playback.start = time[0]
            self._playback.step = step
        self._fmu.values = self._known.updated(values)
        result = self._system.run(float(time[-1]), step, start=float(time[0]), record=self._recorded)
        self.warnings |= {text for text in result.internal.record.warnings if NO_DEAD_TIME_AT_THE_START in text}
        return np.column_stack([np.interp(time, result.time, result[name]) for name in self._recorded])

    def find_delay_times(self, values: Mapping[str, float], record: MeasuredRecord) -> list[str]:
        """The names of the values that make a delay negative once they are negative themselves."""
        if self.has_delays:
            self._delay_times = [name for name in values if self._sets_a_delay(name, values, record)]
        return self._delay_times

    def _sets_a_delay(self, name: str, values: Mapping[str, float], record: MeasuredRecord) -> bool:
        if values[name] < 0:
            return False
        try:
            self.outputs({**values, name: -_ABSOLUTE_STEP}, record)
        except RunError as error:
            return _NEGATIVE_DELAY.search(str(error)) is not None
        except InputError:  # The model's own min forbids it.
            pass
        return False

    def sensitivities(self, values: Mapping[str, float], record: MeasuredRecord) -> np.ndarray:
        """The derivatives of the outputs, indexed by row, output and value."""
        if not values:
            return np.zeros((*record.outputs.shape, 0))
        derivatives = []
        for name, value in values.items():
            variable = self.description.by_name[name][0].variable
            delta = _RELATIVE_STEP * abs(value) if abs(value) > _NEARLY_ZERO else _ABSOLUTE_STEP
            least = variable.min
            if name in self._delay_times:  # Near zero, a relative step would be lost in the solver's error.
                delta = max(delta, _ABSOLUTE_STEP)
                least = max(least, 0.0)
            low = max(value - delta, least)
            high = min(value + delta, variable.max)
            above = self.outputs({**values, name: high}, record)
            below = self.outputs({**values, name: low}, record)
            derivatives.append((above - below) / (high - low))
        return np.stack(derivatives, axis=-1)


class SymbolicSimulator:
    """Integrates the model's equations with `substeps` RK4 steps a sample, and gives the exact derivatives of that.

    It has the methods of `FmuSimulator`. Their `values` must have the names given here, in the same order.
    """

    precision = 1e-7  # the relative accuracy of the sensitivities

    def __init__(
        self, dynamics: Dynamics, names: Sequence[str], inputs: Sequence[str], outputs: Sequence[str], substeps: int
    ) -> None:
        parameters = [name for name in names if name in dynamics.parameters]
        constant_inputs = [name for name in names if name not in parameters]
        plant = dynamics.select([*inputs, *constant_inputs], outputs)
        n_states = len(plant.states)
        symbol = plant.internal.symbol
        x = symbol("x", n_states)
        sensitivity = symbol("s", n_states, len(names))  # the derivative of x with respect to theta
        theta = symbol("theta", len(names))
        row = symbol("row", 2 + len(inputs))  # the time, the time to the next row, and the inputs
        number = symbol("number")  # of the substep
        count = symbol("count")
        dt = row[1] / count
        t = row[0] + number * dt
        u = ca.vertcat(row[2:], *(theta[names.index(name)] for name in constant_inputs))
        p = ca.vertcat(*(theta[names.index(name)] for name in parameters))

        def recurrence(state: ca.SX, next_state: ca.SX, output: ca.SX) -> Recurrence:
            results = ca.cse([ca.densify(next_state), ca.densify(output)])
            return Recurrence(ca.Function("substep", [state, row, theta, number, count], results), substeps)

        x_next = plant.discretized(1, parameters)(x, u, p, t, dt)
        _, y = plant.function(parameters)(x, u, p, t)
        self._plain = recurrence(x, x_next, y)

        seeds = ca.vertcat(sensitivity, ca.DM.eye(len(names)))
        derivatives = ca.jtimes(ca.vertcat(x_next, y), ca.vertcat(x, theta), seeds)
        self._with_sensitivities = recurrence(
            ca.vertcat(x, ca.vec(sensitivity)),
            ca.vertcat(x_next, ca.vec(derivatives[:n_states, :])),
            ca.vec(derivatives[n_states:, :].T),
        )

        x_start = plant.internal.initial(parameters)(u, p)
        start_sensitivity = ca.densify(ca.jacobian(x_start, theta))
        self._start = Numeric(ca.Function("first", [row, theta], [x_start, start_sensitivity]))

    def _run(self, values: Mapping[str, float], record: MeasuredRecord, with_sensitivities: bool) -> np.ndarray:
        """Returns the outputs, or their sensitivities, as one flat array."""
        theta = np.array(list(values.values()), dtype=float)
        rows = np.column_stack([record.time, np.diff(record.time, append=record.time[-1]), record.inputs])
        x_start, start_sensitivity = self._start(rows[0], theta)
        if with_sensitivities:
            return self._with_sensitivities.outputs(np.concatenate([x_start, start_sensitivity]), rows, theta)
        return self._plain.outputs(x_start, rows, theta)

    def outputs(self, values: Mapping[str, float], record: MeasuredRecord) -> np.ndarray:
        return self._run(values, record, with_sensitivities=False).reshape(record.outputs.shape)

    def sensitivities(self, values: Mapping[str, float], record: MeasuredRecord) -> np.ndarray:
        return self._run(values, record, with_sensitivities=True).reshape(*record.outputs.shape, len(values))
