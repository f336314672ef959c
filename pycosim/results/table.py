"""The recorded signals of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.support.errors import InputError, unknown
from pycosim.support.names import elements_among


class Column(NamedTuple):
    position: int  # in the rows; signals that are the same share one
    kind: str
    unit: str
    description: str
    causality: str  # "output", "input", or what else an FMU calls the variable


@dataclass
class SignalTable:
    """A row of doubles for each instant, with the time first. A String is stored as its number in `texts`."""

    rows: np.ndarray
    columns: dict[str, Column]
    texts: list[str]

    @property
    def time(self) -> np.ndarray:
        return self.rows[:, 0]

    @property
    def units(self) -> dict[str, str]:
        return {name: column.unit for name, column in self.columns.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        """One signal in its own type. For a vector's name, it has a column for each element."""
        if column := self.columns.get(name):
            return self._typed(column)
        if elements := elements_among(name, self.columns):
            return np.column_stack([self[element] for element in elements])
        raise InputError(unknown(name, "recorded signal", self.columns))

    def _typed(self, column: Column) -> np.ndarray:
        values = self.rows[:, column.position]
        if column.kind == "Real":
            return values
        if column.kind == "String":
            return np.array(self.texts, dtype=object)[values.astype(int)]
        return values.astype(bool if column.kind == "Boolean" else np.int64)

    def expanded(self, names: Sequence[str]) -> list[str]:
        """The names, with each vector's elements in its place."""
        return [element for name in names for element in elements_among(name, self.columns) or [name]]
