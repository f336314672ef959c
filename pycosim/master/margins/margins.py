"""The margins of a loop, as users hold them."""

from __future__ import annotations

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.results.margins import MarginsRecord, margins_folder
from pycosim.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Margins:
    """How near a feedback loop is to instability. `System.margins` and `Scenario.margins` measure it.

    L is the loop's frequency response from an input round to what feeds it, with the sign that makes 1 + L the
    return difference. A margin is inf where there is no crossover. All figures are NaN where they would mean
    nothing, and `status` and `warnings` then say why.

    Attributes
    ----------
    gain : float
        The factor on the loop's gain at which it becomes unstable. It is below 1 if a lower gain is the nearer
        danger, as it may be for an unstable plant.
    phase : float
        The phase margin, in degrees. Of several, it is the smallest in size.
    delay : float
        The added dead time at which the loop becomes unstable, in seconds.
    peak_sensitivity : float
        The largest value of 1 / |1 + L|.
    gain_crossover, phase_crossover : float
        The frequencies of the phase margin and of the gain margin, in rad/s.
    frequencies, loop : numpy.ndarray
        The frequencies at which the measurement can be trusted, in rad/s, and L at each.
    status : str
        "ok", "not at rest", "on a limit", "unstable", "nonlinear", "noisy" or "failed".
    warnings : list of str
        What speaks against the figures.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> _ = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> _ = system.add("target", pycosim.blocks.Constant(0.1))
    >>> _ = system.add("pid", pycosim.blocks.PID(kp=50, ti=60, u_min=0, u_max=5))
    >>> system.connect("target.y", "pid.setpoint")
    >>> system.connect("plant.h2", "pid.measurement")
    >>> system.connect("pid.u", "plant.u")
    >>> margins = system.margins("plant.u", at=600, step=0.5)
    >>> margins.status, round(margins.phase)
    ('ok', 66)
    """

    def __init__(self, internal: MarginsRecord) -> None:
        self.internal = internal
        figures = internal.figures
        self.gain = figures.gain
        self.phase = figures.phase
        self.delay = figures.delay
        self.peak_sensitivity = figures.peak_sensitivity
        self.gain_crossover = figures.gain_crossover
        self.phase_crossover = figures.phase_crossover
        self.frequencies = internal.frequencies
        self.loop = internal.response
        self.status = internal.status.value
        self.warnings = internal.warnings

    def plot(self) -> Figure:
        """Draws the Bode and the Nyquist plot. It raises InputError if no response could be measured."""
        from pycosim.report.loop_figure import plot_margins

        self._require_response()
        return plot_margins(self.internal)

    def to_control(self) -> Any:
        """Returns L as a python-control FrequencyResponseData.

        Raises
        ------
        InputError
            If no response could be measured, or python-control is not installed.
        """
        self._require_response()
        try:
            import control
        except ImportError:
            raise InputError("python-control is not installed: pip install control") from None
        return control.frd(self.loop, self.frequencies, smooth=True)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Writes margins.json, report.html and, if a response was measured, margins.png. It returns the folder.

        A file that pycosim did not write, or that was changed since, is replaced only with `force`.
        """
        from pycosim.report.files import margins_files

        files = margins_files(self.internal)
        with margins_folder(Path(folder), force, wait=True) as place:
            place.write(self.internal.as_file(), files)
        return place.path

    def _require_response(self) -> None:
        if not len(self.frequencies):
            raise InputError(f"No frequency response could be measured. {self.warnings[0]}")

    def __repr__(self) -> str:
        return f"<Margins {self.status}: gain {self.gain:.4g}, phase {self.phase:.4g}°, delay {self.delay:.4g} s>"


def shown(record: MarginsRecord) -> Margins:
    """Logs the warnings, as a run does."""
    for warning in record.warnings:
        logging.getLogger("pycosim").warning("%s", warning)
    return Margins(record)
