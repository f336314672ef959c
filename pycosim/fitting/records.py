"""The tables of a fit file, and the measured records that they describe."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from pycosim.fmi.description import Description
from pycosim.measurements.reader import Measurements, read_quietly
from pycosim.scenario.document import FileTable
from pycosim.scenario.resources import Resources
from pycosim.scenario.schema import PlantTable
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.units import SAME, NamedUnit, UnitMismatch, conversion, likely_unit, scale_between

FORMAT_VERSION = 1
STARTS = ("model", "measured")
VALIDATION_STARTS = ("continue", "measured", "model")
_FEWEST_ROWS = 3


class DataTable(FileTable):
    """A file of measurements, with the column of each of the model's inputs and outputs."""

    file: str = Field(description="The path of a text, .xlsx or .mat file.")
    time: str | int | None = Field(default=None, description="The column of times, by name or by number from 1.")
    period: float | None = Field(default=None, description="The time between rows, in s, if no column holds times.")
    sheet: str | None = Field(default=None, description="The sheet of a workbook that has several.")
    decimal: str | None = Field(default=None, description="The decimal mark, if the file leaves it in doubt.")
    units: dict[str, str] = Field(default={}, description="Units by column, in place of those in the file.")
    inputs: dict[str, str | int] = Field(default={}, description="Each input's column, by name or by number from 1.")
    outputs: dict[str, str | int] = Field(description="Each measured output's column, by name or by number from 1.")


class EstimationDataTable(DataTable):
    """The measurements that the model is fitted to."""

    validate_from: float | None = Field(
        default=None, description="The share of the rows that is fitted, such as 0.5. The rest validates the fit."
    )


class GuessTable(FileTable):
    """A value to fit."""

    guess: float = Field(description="The value that the search starts from, in the parameter's unit.")
    min: float = Field(default=-math.inf, description="The lower bound. The model's own bound holds too.")
    max: float = Field(default=math.inf, description="The upper bound. The model's own bound holds too.")


class OptionsTable(FileTable):
    """How the fit's runs start, and how it searches."""

    start: str = Field(default="model", description="The state that the fitted run starts from.")
    validation_start: str | None = Field(default=None, description="The state that the validation starts from.")
    start_parameters: dict[str, str] = Field(default={}, description="The parameter for each output's first value.")
    weights: dict[str, float] = Field(default={}, description="A factor on each output's residuals.")
    starts: int = Field(default=1, description="The number of searches. All but the first start at random.")
    seed: int = Field(default=0, description="The seed for the random starts.")


class FitFile(FileTable):
    """A pycosim fit: a model, measurements, and the parameters to fit to them."""

    format_version: int = Field(default=FORMAT_VERSION, description="The version of this file's format.")
    model: PlantTable
    data: EstimationDataTable
    validation: DataTable | None = Field(default=None, description="Other measurements, to validate the fit on.")
    fit: dict[str, GuessTable] = Field(description="The values to fit, by name.")
    options: OptionsTable = OptionsTable()


@dataclass(frozen=True)
class MeasuredRecord:
    """Measurements in the model's units, with a row for each instant.

    A missing output is NaN. No input is missing, because a gap has been filled with the value before it.
    """

    time: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray

    def part(self, rows: slice) -> MeasuredRecord:
        return MeasuredRecord(self.time[rows], self.inputs[rows], self.outputs[rows])

    def from_first_full_row(self) -> MeasuredRecord:
        """Drops the rows before the first that has all outputs, or if none has, before the first that has any."""
        is_measured = np.isfinite(self.outputs)
        is_full = is_measured.all(axis=1)
        first = is_full.argmax() if is_full.any() else is_measured.argmax(axis=0).min()
        return self.part(slice(first, None))

    def followed_by(self, other: MeasuredRecord) -> MeasuredRecord:
        """Joins two records. If their times overlap, the other is moved to start one sample after this one."""
        later_time = other.time
        if other.time[0] <= self.time[-1]:
            later_time = other.time - other.time[0] + 2 * self.time[-1] - self.time[-2]
        return MeasuredRecord(
            np.concatenate([self.time, later_time]),
            np.concatenate([self.inputs, other.inputs]),
            np.concatenate([self.outputs, other.outputs]),
        )


class RecordReader:
    """Reads measurements into the model's units, and collects the warnings about them.

    The columns of every record come in the order of the [data] table.
    """

    def __init__(
        self, file: FitFile, description: Description, resources: Resources, frames: Mapping[str, Any]
    ) -> None:
        """`frames` are DataFrames, by the labels that stand in place of files."""
        self._frames = frames
        self._file = file
        self._description = description
        self._resources = resources
        self.warnings: list[str] = []

    def read(self, data: DataTable) -> MeasuredRecord:
        with at_key("file"):
            source = self._frames[data.file] if data.file in self._frames else self._resources.path(data.file)
            table = read_quietly(source, data.time, data.period, data.sheet, data.decimal, data.units)
        self.warnings += table.warnings
        if data.time is None and data.period is None and not table.has_named_time:
            self._check_first_column_as_time(table, data)
        if not data.outputs or len(table.time) < _FEWEST_ROWS:
            raise InputError("A fit needs at least one output, and at least three rows.")
        inputs = self._columns(table, "input", data.inputs, list(self._file.data.inputs))
        outputs = self._columns(table, "output", data.outputs, list(self._file.data.outputs))
        return MeasuredRecord(table.time, inputs, outputs)

    def _check_first_column_as_time(self, table: Measurements, data: DataTable) -> None:
        signals = [*data.inputs.values(), *data.outputs.values()]
        if table.name_of(1) in map(table.name_of, signals):
            raise InputError('Say when the rows were measured: time = "column", or period = seconds.')
        self.warnings.append(
            f'{table.origin}: no column is called time, so the first is taken. Name it with time = "…".'
        )

    def _columns(self, table: Measurements, role: str, keys: Mapping[str, str | int], names: list[str]) -> np.ndarray:
        """A column for each of the model's `names`. The role is "input" or "output", and `keys` name their columns."""
        if set(keys) != set(names):
            raise InputError(f"The {role}s must be the same as under [data].", (f"{role}s",))
        columns = np.empty((len(table.time), len(names)))
        for number, name in enumerate(names):
            with at_key(f"{role}s", name):
                values = self._converted(table, keys[name], name, role)
                if not np.isfinite(values).any():
                    raise InputError(f"{table.place(0)}: the column {keys[name]} has no numbers.")
                columns[:, number] = _with_gaps_filled(values, table, name) if role == "input" else values
        return columns

    def _converted(self, table: Measurements, key: str | int, name: str, role: str) -> np.ndarray:
        """The column `key` in the unit of the model's variable `name`."""
        description = self._description
        reals = [variable for variable in description.having(role) if variable.kind == "Real"]
        variables = {element: variable for variable in reals for element in variable.elements}
        if name not in variables:
            raise InputError(unknown(name, role, variables, description.model))
        given = NamedUnit.of(table.unit(key))
        wanted = description.unit_of(variables[name])
        what = f"{table.origin}: the column {key}"
        remedy = f'give its unit under [data], as in units = {{ "{table.name_of(key)}" = "{wanted.name}" }}'
        likely = NamedUnit.of(likely_unit(table.name_of(key)))
        if not given.name and conversion(likely.meaning, wanted.meaning) not in (None, SAME):
            self.warnings.append(
                f"{what} is taken to be in {wanted.name}, though its name suggests {likely.name}. To be sure, {remedy}."
            )
        try:
            factor, offset = scale_between(given, wanted, what, self.warnings)
        except UnitMismatch:
            if role == "output" and f"{name}_gain" in self._file.fit:  # The gain converts, as from volts to metres.
                return table[key]
            sensor = f"If it is a sensor's reading, fit {name}_gain too. " if role == "output" else ""
            raise InputError(
                f"{what} is in {given.name}, and {name} is in {wanted.name}. One cannot be converted to the other.\n"
                f"{sensor}If its numbers are right as they are, {remedy}."
            ) from None
        return table[key] * factor + offset


def _with_gaps_filled(values: np.ndarray, table: Measurements, name: str) -> np.ndarray:
    """A missing input keeps the value before it."""
    is_given = np.isfinite(values)
    if not is_given[0]:
        raise InputError(f"{table.place(0)}: the input {name} has no first value. Fill it in, or remove the row.")
    last_given_rows = np.maximum.accumulate(np.where(is_given, np.arange(len(values)), 0))
    return values[last_given_rows]
