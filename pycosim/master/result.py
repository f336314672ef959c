"""What a run gives back."""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pycosim.support import checks
from pycosim.support.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Column(NamedTuple):
    position: int  # in the table; signals that are the same share one
    kind: str
    unit: str
    description: str
    causality: str  # "output", "input", or what else an FMU calls the variable


class Result:
    """The recorded signals of one run, and in `info` all that run.json says of it."""

    def __init__(self, table: np.ndarray, columns: dict[str, Column], info: dict[str, Any], texts: list[str]) -> None:
        self._table, self._columns, self._texts = table, columns, texts
        self.info = info

    @property
    def time(self) -> np.ndarray:
        return self._table[:, 0]

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    @property
    def units(self) -> dict[str, str]:
        return {name: column.unit for name, column in self._columns.items()}

    @property
    def metrics(self) -> dict[str, float | None]:
        return self.info["metrics"]

    @property
    def coupling_error(self) -> dict[str, float]:
        """Each output's estimated largest error from the communication step; empty without `check_step`."""
        return self.info.get("coupling_error", {})

    def step_for(self, tolerance: float) -> dict[str, float]:
        """For each output, about the longest step at which its coupling error is within `tolerance`."""
        if "coupling_error" not in self.info:
            raise InputError("The step was not checked. Run with check_step=True.")
        step, orders = self.info["simulation"]["step"], self.info["coupling_order"]
        tolerance = checks.positive("tolerance", tolerance)
        return {
            name: step * (tolerance / error) ** (1 / orders[name]) if error else float("inf")
            for name, error in self.coupling_error.items()
        }

    def __getitem__(self, name: str) -> np.ndarray:
        """One signal; for a vector such as "plant.h", a column for each element."""
        if column := self._columns.get(name):
            values = self._table[:, column.position]
            if column.kind == "String":
                return np.array(self._texts, dtype=object)[values.astype(int)]
            return values if column.kind == "Real" else values.astype(bool if column.kind == "Boolean" else np.int64)
        if elements := self._elements(name):
            return np.column_stack([self[element] for element in elements])
        raise InputError(unknown(name, "recorded signal", self._columns))

    def _elements(self, name: str) -> list[str]:
        return [other for other in self._columns if other.endswith("]") and other.rpartition("[")[0] == name]

    def _expanded(self, names: Sequence[str]) -> list[str]:
        """The names, with each vector's elements in its place."""
        return [element for name in names for element in self._elements(name) or [name]]

    @functools.cached_property
    def frame(self) -> pd.DataFrame:
        """The signals as a DataFrame indexed by time."""
        import pandas as pd

        return pd.DataFrame(
            {name: self[name] for name in self._columns}, index=pd.Index(self.time, name="time"), copy=False
        )

    def plot(self, *names: str) -> Figure:
        """The named signals, or the system's outputs, with a panel for each unit."""
        from pycosim.report.figure import plot

        return plot(self, names)

    def save(self, folder: str | os.PathLike[str], *, report: bool = True, force: bool = False) -> Path:
        """Writes result.csv and run.json, and with `report` also plot.png and report.html.

        Returns the folder. A run that did not end well never replaces one that did: it goes to
        a folder beside it whose name ends in "-failed". A file that pycosim did not write, or that was changed
        since, is replaced only with `force`.
        """
        from pycosim.master.folder import save

        pictures = {}
        if report and len(self.time):
            from pycosim.report.files import report_files

            pictures = report_files(self)
        return save(self, Path(folder), pictures, force)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Result:
        """Reads a folder that `save` or `pycosim run` wrote."""
        from pycosim.master.folder import load

        return load(Path(folder))

    def __repr__(self) -> str:
        span = f", t = {self.time[0]:g} to {self.time[-1]:g} s" if len(self.time) else ""
        return f"<Result {self.info['status']}: {len(self.time):,} rows of {len(self._columns)} signals{span}>"

    def _repr_html_(self) -> str:
        from pycosim.report.files import notebook_html

        return notebook_html(self)
