"""The unknowns of a fit, and the residuals and Jacobian that least squares needs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pycosim.fitting.records import FitFile, Record
from pycosim.fitting.simulators import FmuSimulator, SymbolicSimulator
from pycosim.fmi.description import Description
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError, at_key, unknown
from pycosim.support.names import suffixed

Simulator = FmuSimulator | SymbolicSimulator


class Problem:
    """A measured output is gain * output + offset. Both may be fitted, as "<output>_gain" and "<output>_offset"."""

    def __init__(self, file: FitFile, description: Description, starts_from_data: bool) -> None:
        self.names, self.outputs = list(file.fit), list(file.data.outputs)
        self._variables = {
            element: x for x in description.variables if x.settable and x.kind == "Real" for element in x.elements
            if element not in file.data.inputs
        }  # fmt: skip
        sensors = [f"{output}_{what}" for output in self.outputs for what in ("offset", "gain")]
        self.model_names = [name for name in self.names if name in self._variables]
        self.guess, self.low, self.high = np.zeros((3, len(self.names)))
        if not self.names:
            raise InputError("[fit] names no parameter.", ("fit",))
        for number, (name, entry) in enumerate(file.fit.items()):
            with at_key("fit", name):
                if name not in self._variables and name not in sensors:
                    known = sorted([*self._variables, *sensors], key=lambda other: "." in other)
                    raise InputError(unknown(name, "parameter", known, description.model))
                if name in file.model.parameters:
                    raise InputError(f"{name} is both held fixed under [model] and fitted. Remove one.")
                variable = self._variables.get(name)
                low = max(checks.number("min", entry.min, infinite=True), variable.min if variable else -np.inf)
                high = min(checks.number("max", entry.max, infinite=True), variable.max if variable else np.inf)
                if not low <= checks.number("guess", entry.guess) <= high or low == high:
                    raise InputError(
                        f"The guess for {name}, {entry.guess:g}, must lie in its range, {low:g} to {high:g}."
                    )
                self.guess[number], self.low[number], self.high[number] = entry.guess, low, high
        for key in ("weights", "start_parameters"):
            for name in getattr(file.options, key):
                if name not in self.outputs:
                    raise InputError(unknown(name, "measured output", self.outputs), ("options", key, name))
        with at_key("options", "weights"):
            self.weights = np.array([checks.positive(name, file.options.weights.get(name, 1)) for name in self.outputs])
        self.start_names = [self._start_name(file, output) for output in self.outputs] if starts_from_data else []
        if file.options.start == "measured" and (both := set(self.start_names) & set(self.names)):
            raise InputError(
                f'{min(both)} is fitted, but start = "measured" takes it from the data.', ("fit", min(both))
            )

    def _start_name(self, file: FitFile, output: str) -> str:
        name = file.options.start_parameters.get(output, suffixed(output, "_start"))
        name = output if name not in self._variables and output in self._variables else name
        if name not in self._variables:
            raise InputError(
                f"To start from the measured {output}, the model needs a parameter for its first value, but has no "
                f'{name}.\nName one with start_parameters = {{ {output} = "..." }} under [options].',
                ("options",),
            )
        return name

    def _sensor(self, theta: np.ndarray, what: str, usual: float) -> tuple[np.ndarray, np.ndarray]:
        """Each output's gain or offset, and a matrix that picks it out of theta."""
        picks = np.array(
            [
                [name == f"{output}_{what}" and name not in self._variables for name in self.names]
                for output in self.outputs
            ]
        )
        return np.where(picks.any(axis=1), picks @ theta, usual), picks.astype(float)

    def values(self, theta: np.ndarray, record: Record, measured_start: bool) -> tuple[dict[str, float], np.ndarray]:
        """What is set on the model, and the derivative of that with respect to theta."""
        values = {name: float(theta[self.names.index(name)]) for name in self.model_names}
        slopes = {name: np.eye(len(theta))[self.names.index(name)] for name in self.model_names}
        (gain, of_gain), (offset, of_offset) = self._sensor(theta, "gain", 1), self._sensor(theta, "offset", 0)
        for i, name in enumerate(self.start_names if measured_start else ()):
            column = record.outputs[:, i]
            level = (column[np.isfinite(column)][0] - offset[i]) / gain[i]
            values[name] = float(np.clip(level, self._variables[name].min, self._variables[name].max))
            slopes[name] = -(of_offset[i] + level * of_gain[i]) / gain[i] * (values[name] == level)
        return values, np.reshape(list(slopes.values()), (len(values), len(theta)))

    def readings(self, simulator: Simulator, theta: np.ndarray, record: Record, measured_start: bool) -> np.ndarray:
        outputs = simulator.outputs(self.values(theta, record, measured_start)[0], record)
        return self._sensor(theta, "gain", 1)[0] * outputs + self._sensor(theta, "offset", 0)[0]

    def residuals(self, simulator: Simulator, theta: np.ndarray, record: Record, measured_start: bool) -> np.ndarray:
        """Weighted, with zero for a missing sample, and infinite if the model cannot be run."""
        try:
            misfit = self.readings(simulator, theta, record, measured_start) - record.outputs
        except RunError:
            return np.full(record.outputs.shape, np.inf)
        return np.where(np.isfinite(record.outputs), misfit * self.weights, 0.0)

    def jacobian(self, simulator: Simulator, theta: np.ndarray, record: Record, measured_start: bool) -> np.ndarray:
        """Indexed by row, output and unknown."""
        values, chain = self.values(theta, record, measured_start)
        (gain, of_gain), (_, of_offset) = self._sensor(theta, "gain", 1), self._sensor(theta, "offset", 0)
        slopes = gain[:, None] * (simulator.sensitivities(values, record) @ chain) + of_offset
        if of_gain.any():
            slopes += simulator.outputs(values, record)[:, :, None] * of_gain
        return np.nan_to_num(slopes, posinf=0, neginf=0) * (np.isfinite(record.outputs) * self.weights)[:, :, None]

    def first_points(self, count: int, seed: int) -> list[np.ndarray]:
        """The guess, then random points: within the bounds where there are two, else within a factor of 3.

        A guess of 0 has no size. Its points lie from 0.01 to 100 away, on each side that is allowed.
        """
        rng, is_boxed = np.random.default_rng(seed), np.isfinite(self.high - self.low)
        points = [self.guess]
        for shares in rng.uniform(size=(count - 1, len(self.guess))):
            boxed = np.where(is_boxed, self.low, 0) + shares * np.where(is_boxed, self.high - self.low, 0)
            side = np.where(self.low == 0, 1, np.where(self.high == 0, -1, np.sign(shares - 0.5)))
            from_zero = side * 10 ** (8 * abs(shares - 0.5) - 2)
            unboxed = np.where(self.guess == 0, from_zero, self.guess * 3 ** (2 * shares - 1))
            points.append(np.clip(np.where(is_boxed, boxed, unboxed), self.low, self.high))
        return points

    def units(self) -> Mapping[str, str]:
        return {name: self._variables[name].unit if name in self._variables else "" for name in self.names}
