"""What a run gives back."""

from __future__ import annotations

import functools
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pycosim.results import folder as result_folder
from pycosim.results.record import RunRecord
from pycosim.results.recording import Recording
from pycosim.results.table import Column, SignalTable
from pycosim.support import checks
from pycosim.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result:
    """The recorded signals of one run. `result["plant.h2"]` is one of them, as an array.

    Attributes
    ----------
    info
        All that run.json says of the run, such as `info["status"]`. What you add to it is saved too.
    """

    def __init__(
        self,
        table: np.ndarray,
        columns: dict[str, Column],
        info: dict[str, Any],
        texts: list[str],
        state: bytes | None = None,
    ) -> None:
        self._table = SignalTable(table, columns, texts)
        self._state = state
        self.info = info

    @property
    def internal(self) -> Recording:
        """The typed form, for the package's own use. It is made from `info` as that is now."""
        return Recording(self._table, RunRecord.from_info(self.info), self._state, self.info)

    @property
    def time(self) -> np.ndarray:
        """The recorded instants, in seconds."""
        return self._table.time

    @property
    def names(self) -> list[str]:
        return list(self._table.columns)

    @property
    def units(self) -> dict[str, str]:
        return self._table.units

    @property
    def metrics(self) -> dict[str, float | None]:
        """A scenario's metrics. One that has no value is None."""
        return self.info["metrics"]

    @property
    def coupling_error(self) -> dict[str, float]:
        """Each output's estimated largest error from the communication step. It is empty without `check_step`."""
        check = self.internal.record.step_check
        return check.coupling_error if check else {}

    def step_for(self, tolerance: float) -> dict[str, float]:
        """For each output, about the longest step at which its coupling error is within `tolerance`."""
        record = self.internal.record
        if record.step_check is None:
            raise InputError("The step was not checked. Run with check_step=True.")
        tolerance = checks.positive("tolerance", tolerance)
        orders = record.step_check.coupling_order
        return {
            name: record.settings.step * (tolerance / error) ** (1 / orders[name]) if error else math.inf
            for name, error in record.step_check.coupling_error.items()
        }

    def __getitem__(self, name: str) -> np.ndarray:
        """One signal. For a vector such as "plant.h", it has a column for each element."""
        return self._table[name]

    @functools.cached_property
    def frame(self) -> pd.DataFrame:
        """The signals as a DataFrame indexed by time."""
        import pandas as pd

        signals = {name: self[name] for name in self.names}
        return pd.DataFrame(signals, index=pd.Index(self.time, name="time"), copy=False)

    def plot(self, *names: str) -> Figure:
        """The named signals, or the system's outputs, with a panel for each unit."""
        from pycosim.report.figure import plot

        return plot(self.internal, names)

    def save(
        self, folder: str | os.PathLike[str], *, report: bool = True, force: bool = False, parquet: bool = False
    ) -> Path:
        """Writes result.csv and run.json, and state.json if the state was saved.

        Parameters
        ----------
        folder
            Where to write. A run that did not end well never replaces one that did: it goes to a folder beside
            this one, whose name ends in "-failed".
        report
            Also writes plot.png and report.html.
        force
            Also replaces a file that pycosim did not write, or that was changed since.
        parquet
            Also writes the table as result.parquet. That needs the parquet extra.

        Returns
        -------
        Path
            The folder that was written.
        """
        recording = self.internal
        pictures = {}
        if report and len(self.time):
            from pycosim.report.files import report_files

            pictures = report_files(recording)
        return result_folder.save(recording, Path(folder), pictures, force, parquet)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Result:
        """Reads a folder that `save` or `pycosim run` wrote."""
        return as_result(result_folder.load(Path(folder)))

    def __repr__(self) -> str:
        return f"<{self.internal.headline}>"

    def _repr_html_(self) -> str:
        from pycosim.report.files import notebook_html

        return notebook_html(self.internal)


def as_result(recording: Recording) -> Result:
    table = recording.table
    return Result(table.rows, table.columns, recording.info, table.texts, recording.state)
