"""The tables of a fit file, and the measured records that they describe."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pycosim.fmi.description import Description
from pycosim.measurements.reader import Measurements, read_quietly
from pycosim.scenario.document import FileTable
from pycosim.scenario.resources import Resources
from pycosim.scenario.schema import PlantTable
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.units import SAME, NamedUnit, UnitMismatch, conversion, likely_unit, scale_between

FORMAT_VERSION = 1


class Data(FileTable):
    file: str
    time: str | int | None = None
    period: float | None = None
    sheet: str | None = None
    decimal: str | None = None
    units: dict[str, str] = {}
    inputs: dict[str, str | int] = {}
    outputs: dict[str, str | int]


class EstimationData(Data):
    validate_from: float | None = None


class Guess(FileTable):
    guess: float
    min: float = -math.inf
    max: float = math.inf


class Options(FileTable):
    start: str = "model"
    validation_start: str | None = None
    start_parameters: dict[str, str] = {}
    weights: dict[str, float] = {}
    starts: int = 1
    seed: int = 0


class FitFile(FileTable):
    format_version: int = FORMAT_VERSION
    model: PlantTable
    data: EstimationData
    validation: Data | None = None
    fit: dict[str, Guess]
    options: Options = Options()


@dataclass(frozen=True)
class Record:
    """A row for each instant. A missing output is NaN; a missing input keeps its last value."""

    time: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray

    def part(self, rows: slice) -> Record:
        return Record(self.time[rows], self.inputs[rows], self.outputs[rows])

    def from_first_full_row(self) -> Record:
        """Where a run starts from the measurements, it starts when each output has been measured."""
        is_full = np.isfinite(self.outputs).all(axis=1)
        first = is_full.argmax() if is_full.any() else np.isfinite(self.outputs).argmax(axis=0).min()
        return self.part(slice(first, None))

    def followed_by(self, other: Record) -> Record:
        if other.time[0] <= self.time[-1]:
            other = replace(other, time=other.time - other.time[0] + 2 * self.time[-1] - self.time[-2])
        return Record(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values())))


class RecordReader:
    """Reads tables into the model's units. The columns come in the order of the estimation's table."""

    def __init__(
        self, file: FitFile, description: Description, resources: Resources, frames: Mapping[str, Any]
    ) -> None:
        """`frames` are DataFrames, by the labels that stand in place of files."""
        self._frames = frames
        self._file = file
        self._description = description
        self._resources = resources
        self.warnings: list[str] = []

    def read(self, data: Data) -> Record:
        with at_key("file"):
            source = self._frames[data.file] if data.file in self._frames else self._resources.path(data.file)
            table = read_quietly(source, data.time, data.period, data.sheet, data.decimal, data.units)
        self.warnings += table.warnings
        signals = [*data.inputs.values(), *data.outputs.values()]
        if data.time is None and data.period is None and not table.has_named_time:
            if table.name_of(1) in map(table.name_of, signals):
                raise InputError('Say when the rows were measured: time = "column", or period = seconds.')
            self.warnings.append(
                f'{table.origin}: no column is called time, so the first is taken. Name it with time = "…".'
            )
        if not data.outputs or len(table.time) < 3:
            raise InputError("A fit needs at least one output, and at least three rows.")
        columns = {}
        for role in ("input", "output"):
            given, names = getattr(data, f"{role}s"), list(getattr(self._file.data, f"{role}s"))
            if set(given) != set(names):
                raise InputError(f"The {role}s must be the same as under [data].", (f"{role}s",))
            columns[role] = np.empty((len(table.time), len(names)))
            for number, name in enumerate(names):
                with at_key(f"{role}s", name):
                    values = self._converted(table, given[name], name, role)
                    columns[role][:, number] = _checked(values, table, given[name], name, role)
        return Record(table.time, columns["input"], columns["output"])

    def _converted(self, table: Measurements, key: str | int, name: str, role: str) -> np.ndarray:
        description = self._description
        variables = {element: x for x in description.having(role) if x.kind == "Real" for element in x.elements}
        if name not in variables:
            raise InputError(unknown(name, role, variables, description.model))
        given, wanted = NamedUnit.of(table.unit(key)), description.unit_of(variables[name])
        what = f"{table.origin}: the column {key}"
        way_out = f'give its unit under [data], as in units = {{ "{table.name_of(key)}" = "{wanted.name}" }}'
        likely = NamedUnit.of(likely_unit(table.name_of(key)))
        if not given.name and conversion(likely.meaning, wanted.meaning) not in (None, SAME):
            self.warnings.append(
                f"{what} is taken to be in {wanted.name}, though its name suggests {likely.name}. To be sure, "
                f"{way_out}."
            )
        try:
            factor, offset = scale_between(given, wanted, what, self.warnings)
        except UnitMismatch:
            if role == "output" and f"{name}_gain" in self._file.fit:  # which takes a sensor's volts, say, to metres
                return table[key]
            sensor = f"If it is a sensor's reading, fit {name}_gain too. " if role == "output" else ""
            raise InputError(
                f"{what} is in {given.name}, and {name} is in {wanted.name}. One cannot be converted to the other.\n"
                f"{sensor}If its numbers are right as they are, {way_out}."
            ) from None
        return table[key] * factor + offset


def _checked(values: np.ndarray, table: Measurements, key: str | int, name: str, role: str) -> np.ndarray:
    is_given = np.isfinite(values)
    if not is_given.any():
        raise InputError(f"{table.place(0)}: the column {key} has no numbers.")
    if role == "input":
        if not is_given[0]:
            raise InputError(f"{table.place(0)}: the input {name} has no first value. Fill it in, or remove the row.")
        values = values[np.maximum.accumulate(np.arange(len(values)) * is_given)]
    return values
