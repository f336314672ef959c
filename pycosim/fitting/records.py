"""The tables of a fit file, and the measured records that they describe."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pycosim.files.document import Table
from pycosim.files.resources import Resources
from pycosim.files.schema import Plant
from pycosim.fmi.description import Description
from pycosim.measurements.reader import Measurements, read_measurements
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.units import conversion, parse_unit

FORMAT_VERSION = 1


class Data(Table):
    file: str
    time: str | int | None = None
    period: float | None = None
    sheet: str | None = None
    decimal: str | None = None
    inputs: dict[str, str | int] = {}
    outputs: dict[str, str | int]


class EstimationData(Data):
    validate_from: float | None = None


class Guess(Table):
    guess: float
    min: float = -math.inf
    max: float = math.inf


class Options(Table):
    start: str = "model"
    validation_start: str | None = None
    start_parameters: dict[str, str] = {}
    weights: dict[str, float] = {}
    starts: int = 1
    seed: int = 0


class FitFile(Table):
    format_version: int = FORMAT_VERSION
    model: Plant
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

    def followed_by(self, other: Record) -> Record:
        if other.time[0] <= self.time[-1]:
            other = replace(other, time=other.time - other.time[0] + 2 * self.time[-1] - self.time[-2])
        return Record(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values())))


def read_record(data: Data, like: Data, description: Description, resources: Resources) -> Record:
    """The columns come in the order of `like`, the estimation's table."""
    if data.time is None and data.period is None:
        raise InputError('Say when the rows were measured: time = "column", or period = seconds.')
    with at_key("file"):
        table = read_measurements(
            resources.path(data.file), time=data.time, period=data.period, sheet=data.sheet, decimal=data.decimal
        )
    if not data.outputs or len(table.time) < 3:
        raise InputError("A fit needs at least one output, and at least three rows.")
    columns = {}
    for role in ("input", "output"):
        given, names = getattr(data, f"{role}s"), list(getattr(like, f"{role}s"))
        if set(given) != set(names):
            raise InputError(f"The {role}s must be the same as under [data].", (f"{role}s",))
        columns[role] = np.empty((len(table.time), len(names)))
        for number, name in enumerate(names):
            with at_key(f"{role}s", name):
                columns[role][:, number] = _column(table, given[name], name, role, description)
    return Record(table.time, columns["input"], columns["output"])


def _column(table: Measurements, key: str | int, name: str, role: str, description: Description) -> np.ndarray:
    variables = {element: x for x in description.having(role) if x.kind == "Real" for element in x.elements}
    if name not in variables:
        raise InputError(unknown(name, role, variables, description.model))
    # A unit of another kind, such as a sensor's volts, is left for the fitted gain to absorb.
    factor, offset = conversion(parse_unit(table.unit(key)), description.unit(variables[name].unit)) or (1.0, 0.0)
    values = table[key] * factor + offset
    is_given = np.isfinite(values)
    if not is_given.any():
        raise InputError(f"{table.place(0)}: the column {key} has no numbers.")
    if role == "input":
        if not is_given[0]:
            raise InputError(f"{table.place(0)}: the input {name} has no first value. Fill it in, or remove the row.")
        values = values[np.maximum.accumulate(np.arange(len(values)) * is_given)]
    return values
