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
    """The recorded signals of one run, with its status, settings and metrics.

    `System.run`, `Scenario.run`, `Simulation.result` and `Result.load` return one. You do not construct it yourself.

    `result["plant.h2"]` gives a signal as an array with a value for each entry of `time`, in the signal's own unit.
    The name of a vector, such as "plant.h", gives a column for each element. A row holds the outputs at its instant,
    and the inputs that are held from there to the next communication point.

    Attributes
    ----------
    info : dict
        All that run.json says of the run, such as its settings, its FMUs and its "warnings". `info["status"]` is "ok",
        "ended" if a model ended the run, "limit", "failed" or "interrupted", and `info["message"]` says why. What you
        add to the dict is saved too.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
    >>> result = system.run(stop=30, step=10)
    >>> result.time.tolist()
    [0.0, 10.0, 20.0, 30.0]
    >>> result["plant.h2"].round(3).tolist()
    [0.0, 0.021, 0.041, 0.057]
    >>> result.units["plant.h2"], result.info["status"]
    ('m', 'ok')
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
        # The typed form, made from `info` as that is now. A docstring would put it on the API page.
        return Recording(self._table, RunRecord.from_info(self.info), self._state, self.info)

    @property
    def time(self) -> np.ndarray:
        """The time of each recorded row, as an array in seconds."""
        return self._table.time

    @property
    def names(self) -> list[str]:
        """The names of the recorded signals, such as "plant.h2". A vector has a name for each element."""
        return list(self._table.columns)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each recorded signal by its name, or "" where it has none."""
        return self._table.units

    @property
    def metrics(self) -> dict[str, float | None]:
        """The values of a scenario's metrics, by name.

        A metric that has no value is None, such as the settling time of a signal that does not settle. The dict is
        empty for a run that did not end well, and for a `System` that was run without a scenario.
        """
        return self.info["metrics"]

    @property
    def coupling_error(self) -> dict[str, float]:
        """For each output, an estimate of the largest error that the communication step causes, in its unit.

        The dict is empty unless the run was made with `check_step=True`. The estimate assumes that the error shrinks
        with the step, so it says little about a signal that jumps.
        """
        check = self.internal.record.step_check
        return check.coupling_error if check else {}

    def step_for(self, tolerance: float) -> dict[str, float]:
        """Estimates the longest communication step at which each output's coupling error is within a tolerance.

        With this run's step h, and the output's error e and order p as `check_step` measured them::

            step = h (tolerance / e)^(1 / p)

        This holds only while each block keeps its sample time. A block with no `period` of its own runs at every step,
        so another step makes it another controller.

        Parameters
        ----------
        tolerance : float, in each output's unit
            The largest absolute error that you accept.

        Returns
        -------
        dict of str to float
            The step for each output, in seconds. It is inf for an output that has no coupling error.

        Raises
        ------
        InputError
            If the run was not made with `check_step=True`, or the tolerance is not positive.

        Examples
        --------
        A tank and its outlet are two FMUs. The flow between them is held over each step, so a tenth of the error needs
        a tenth of the step.

        >>> import pycosim
        >>> system = pycosim.System()
        >>> _ = system.add("tank", pycosim.FMU(pycosim.build("Tanks.Parts.Tank"), {"h_start": 0.2}))
        >>> _ = system.add("outlet", pycosim.FMU(pycosim.build("Tanks.Parts.Outlet")))
        >>> system.connect("tank.h", "outlet.h")
        >>> system.connect("outlet.q", "tank.q_out")
        >>> result = system.run(stop=10, step=1, check_step=True)
        >>> error = result.coupling_error["tank.h"]
        >>> round(result.step_for(error / 10)["tank.h"], 1)
        0.1
        """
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
        """Returns one recorded signal.

        Parameters
        ----------
        name : str
            The signal, as "component.variable". It may be a whole vector, "plant.h", or an element, "plant.h[1]".

        Returns
        -------
        ndarray
            A value for each row, in the signal's unit. A vector has a column for each element.

        Raises
        ------
        InputError
            If no such signal was recorded.
        """
        return self._table[name]

    @functools.cached_property
    def frame(self) -> pd.DataFrame:
        """The signals as a pandas DataFrame, with a column for each name and the time in seconds as its index."""
        import pandas as pd

        signals = {name: self[name] for name in self.names}
        return pd.DataFrame(signals, index=pd.Index(self.time, name="time"), copy=False)

    def plot(self, *names: str) -> Figure:
        """Draws signals over time, with a panel for each unit.

        Parameters
        ----------
        *names : str
            The signals to draw. By default all are drawn, except inputs that only repeat their source.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Import `matplotlib.pyplot` before this call if `pyplot.show()` is to show it.

        Raises
        ------
        InputError
            If a signal was not recorded.
        """
        from pycosim.report.figure import plot

        return plot(self.internal, names)

    def save(
        self, folder: str | os.PathLike[str], *, report: bool = True, force: bool = False, parquet: bool = False
    ) -> Path:
        """Writes the result to a folder, which `Result.load` reads back.

        The signals go to result.csv and `info` goes to run.json. If the run was made with `save_state=True`, its last
        state goes to state.json.

        Parameters
        ----------
        folder : str or path-like
            The folder to write. It is created if need be, and an earlier result in it is replaced.
        report : bool, default True
            Whether to write the picture plot.png and the interactive page report.html too.
        force : bool, default False
            Whether to replace a file that pycosim did not write, or that was changed since.
        parquet : bool, default False
            Whether to write the signals as result.parquet too. That needs pycosim's `parquet` extra.

        Returns
        -------
        pathlib.Path
            The folder that was written. A run that did not end well never replaces one that did. It goes to a folder
            beside that one, with "-failed" added to the name.

        Raises
        ------
        InputError
            If a file is in the way and `force` is not given, or the `parquet` extra is needed and missing.

        Examples
        --------
        >>> import pycosim
        >>> system = pycosim.System()
        >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
        >>> folder = system.run(stop=30, step=10).save("filling", report=False)
        >>> sorted(file.name for file in folder.glob("r*"))
        ['result.csv', 'run.json']
        >>> pycosim.Result.load(folder).time.tolist()
        [0.0, 10.0, 20.0, 30.0]
        """
        recording = self.internal
        pictures = {}
        if report and len(self.time):
            from pycosim.report.files import report_files

            pictures = report_files(recording)
        return result_folder.save(recording, Path(folder), pictures, force, parquet)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Result:
        """Reads a result from a folder that `save` or the command `pycosim run` wrote.

        Parameters
        ----------
        folder : str or path-like
            The folder that holds result.csv and run.json.

        Returns
        -------
        Result
            The signals at full precision, with the run's `info`.

        Raises
        ------
        InputError
            If the folder holds no result, or one that cannot be read.
        """
        return as_result(result_folder.load(Path(folder)))

    def __repr__(self) -> str:
        return f"<{self.internal.headline}>"

    def _repr_html_(self) -> str:
        from pycosim.report.files import notebook_html

        return notebook_html(self.internal)


def as_result(recording: Recording) -> Result:
    table = recording.table
    return Result(table.rows, table.columns, recording.info, table.texts, recording.state)
