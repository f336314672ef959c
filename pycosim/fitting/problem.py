"""The unknowns of a fit, and the residuals and Jacobian that least squares needs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pycosim.fitting.records import FitFile, GuessTable, MeasuredRecord
from pycosim.fitting.simulators import FmuSimulator, SymbolicSimulator
from pycosim.fmi.description import Description
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError, at_key, unknown
from pycosim.support.names import suffixed

Simulator = FmuSimulator | SymbolicSimulator

_START_FACTOR = 3  # how far a random start may lie from a guess that is not bounded on both sides


class ModelValues(NamedTuple):
    """What is set on the model for one value of theta."""

    by_name: dict[str, float]
    jacobian: np.ndarray  # has a row for each value, and a column for each element of theta


class _SensorTerm(NamedTuple):
    """The gains, or the offsets, of all outputs."""

    values: np.ndarray
    jacobian: np.ndarray  # has a row for each output, with a 1 where its term lies in theta


class FitProblem:
    """Maps the vector theta of fitted values to the model's parameters, and to residuals.

    It owns the fitted names with their guesses and bounds, all checked against the model. It does not change once
    it is made. A measured output is gain * output + offset, and both terms may be fitted, as "<output>_gain" and
    "<output>_offset". Where a method takes `measured_start`, the run then starts from the record's first samples.
    """

    def __init__(self, file: FitFile, description: Description, starts_from_data: bool) -> None:
        self.names = list(file.fit)
        self.outputs = list(file.data.outputs)
        self._variables = {
            element: variable
            for variable in description.variables
            if variable.settable and variable.kind == "Real"
            for element in variable.elements
            if element not in file.data.inputs
        }
        self.model_names = [name for name in self.names if name in self._variables]
        if not self.names:
            raise InputError("[fit] names no parameter.", ("fit",))

        self.guess = np.zeros(len(self.names))
        self.low = np.zeros(len(self.names))
        self.high = np.zeros(len(self.names))
        for number, (name, entry) in enumerate(file.fit.items()):
            with at_key("fit", name):
                self._require_fittable(name, file, description.model)
                self.low[number], self.high[number] = self._range_of(name, entry)
                self.guess[number] = entry.guess

        for key in ("weights", "start_parameters"):
            for name in getattr(file.options, key):
                if name not in self.outputs:
                    raise InputError(unknown(name, "measured output", self.outputs), ("options", key, name))
        with at_key("options", "weights"):
            self.weights = np.array([checks.positive(name, file.options.weights.get(name, 1)) for name in self.outputs])

        self.start_names = [self._start_name(file, output) for output in self.outputs] if starts_from_data else []
        fitted_starts = set(self.start_names) & set(self.names)
        if fitted_starts and file.options.start == "measured":
            name = min(fitted_starts)
            raise InputError(f'{name} is fitted, but start = "measured" takes it from the data.', ("fit", name))

    def _require_fittable(self, name: str, file: FitFile, model: str) -> None:
        sensor_terms = [f"{output}_{term}" for output in self.outputs for term in ("offset", "gain")]
        if name not in self._variables and name not in sensor_terms:
            top_level_first = sorted([*self._variables, *sensor_terms], key=lambda other: "." in other)
            raise InputError(unknown(name, "parameter", top_level_first, model))
        if name in file.model.parameters:
            raise InputError(f"{name} is both held fixed under [model] and fitted. Remove one.")

    def _range_of(self, name: str, entry: GuessTable) -> tuple[float, float]:
        """The file's bounds, narrowed to the model's own. They must hold the guess."""
        low = checks.number("min", entry.min, infinite=True)
        high = checks.number("max", entry.max, infinite=True)
        if variable := self._variables.get(name):
            low = max(low, variable.min)
            high = min(high, variable.max)
        if not low <= checks.number("guess", entry.guess) <= high or low == high:
            raise InputError(f"The guess for {name}, {entry.guess:g}, must lie in its range, {low:g} to {high:g}.")
        return low, high

    def _start_name(self, file: FitFile, output: str) -> str:
        """The variable that sets the output's first value."""
        name = file.options.start_parameters.get(output, suffixed(output, "_start"))
        if name in self._variables:
            return name
        if output in self._variables:
            return output
        raise InputError(
            f"To start from the measured {output}, the model needs a parameter for its first value, but has no "
            f'{name}.\nName one with start_parameters = {{ {output} = "..." }} under [options].',
            ("options",),
        )

    def _sensor_term(self, theta: np.ndarray, term: str, default: float) -> _SensorTerm:
        is_term = np.zeros((len(self.outputs), len(self.names)), dtype=bool)
        for row, output in enumerate(self.outputs):
            name = f"{output}_{term}"
            if name in self.names and name not in self._variables:
                is_term[row, self.names.index(name)] = True
        return _SensorTerm(np.where(is_term.any(axis=1), is_term @ theta, default), is_term.astype(float))

    def _gains(self, theta: np.ndarray) -> _SensorTerm:
        return self._sensor_term(theta, "gain", default=1)

    def _offsets(self, theta: np.ndarray) -> _SensorTerm:
        return self._sensor_term(theta, "offset", default=0)

    def model_values(self, theta: np.ndarray, record: MeasuredRecord, measured_start: bool) -> ModelValues:
        identity = np.eye(len(theta))
        values = {name: float(theta[self.names.index(name)]) for name in self.model_names}
        derivatives = {name: identity[self.names.index(name)] for name in self.model_names}
        if measured_start:
            gains = self._gains(theta)
            offsets = self._offsets(theta)
            for i, name in enumerate(self.start_names):
                column = record.outputs[:, i]
                first_sample = column[np.isfinite(column)][0]
                start = (first_sample - offsets.values[i]) / gains.values[i]
                values[name] = float(np.clip(start, self._variables[name].min, self._variables[name].max))
                derivatives[name] = -(offsets.jacobian[i] + start * gains.jacobian[i]) / gains.values[i]
                if values[name] != start:  # A clipped value does not follow theta.
                    derivatives[name] *= 0
        return ModelValues(values, np.reshape(list(derivatives.values()), (len(values), len(theta))))

    def readings(
        self, simulator: Simulator, theta: np.ndarray, record: MeasuredRecord, measured_start: bool
    ) -> np.ndarray:
        """What the sensors would show in a free run of the model."""
        outputs = simulator.outputs(self.model_values(theta, record, measured_start).by_name, record)
        return self._gains(theta).values * outputs + self._offsets(theta).values

    def residuals(
        self, simulator: Simulator, theta: np.ndarray, record: MeasuredRecord, measured_start: bool
    ) -> np.ndarray:
        """The weighted errors. They are zero for a missing sample, and infinite if the model cannot be run."""
        try:
            errors = self.readings(simulator, theta, record, measured_start) - record.outputs
        except RunError:
            return np.full(record.outputs.shape, np.inf)
        return np.where(np.isfinite(record.outputs), errors * self.weights, 0.0)

    def jacobian(
        self, simulator: Simulator, theta: np.ndarray, record: MeasuredRecord, measured_start: bool
    ) -> np.ndarray:
        """The derivative of the residuals, indexed by row, output and element of theta."""
        values = self.model_values(theta, record, measured_start)
        gains = self._gains(theta)
        of_outputs = simulator.sensitivities(values.by_name, record) @ values.jacobian
        of_readings = gains.values[:, None] * of_outputs + self._offsets(theta).jacobian
        if gains.jacobian.any():
            of_readings += simulator.outputs(values.by_name, record)[:, :, None] * gains.jacobian
        sample_weights = np.where(np.isfinite(record.outputs), self.weights, 0.0)
        return np.nan_to_num(of_readings, posinf=0, neginf=0) * sample_weights[:, :, None]

    def starting_points(self, count: int, seed: int) -> list[np.ndarray]:
        """The guess, and then random points."""
        all_shares = np.random.default_rng(seed).uniform(size=(count - 1, len(self.guess)))
        return [self.guess, *map(self._random_point, all_shares)]

    def _random_point(self, shares: np.ndarray) -> np.ndarray:
        """Turns numbers between 0 and 1 into a point: between the bounds where there are two, else near the guess.

        A guess of 0 has no size. Its points lie from 0.01 to 100 away, on each side that is allowed.
        """
        has_both_bounds = np.isfinite(self.high - self.low)
        width = np.where(has_both_bounds, self.high - self.low, 0)
        between_bounds = np.where(has_both_bounds, self.low, 0) + shares * width
        side = np.select([self.low == 0, self.high == 0], [1.0, -1.0], default=np.sign(shares - 0.5))
        away_from_zero = side * 10 ** (8 * abs(shares - 0.5) - 2)
        near_guess = self.guess * _START_FACTOR ** (2 * shares - 1)
        point = np.select([has_both_bounds, self.guess == 0], [between_bounds, away_from_zero], default=near_guess)
        return np.clip(point, self.low, self.high)

    def units(self) -> Mapping[str, str]:
        return {name: self._variables[name].unit if name in self._variables else "" for name in self.names}
