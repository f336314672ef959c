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
    """The stability margins and the frequency response of a feedback loop.

    `System.margins` and `Scenario.margins` measure them. You do not construct this class yourself.

    L(jω) is the loop's frequency response, from the input at which it is broken round to the signal that feeds that
    input. Its sign is the usual one for negative feedback, so L = C P for a controller C and a plant P. With ωg the
    gain crossover and ωp the phase crossover::

        gain             = 1 / |L(jωp)|          where arg L(jωp) = -180°
        phase            = 180° + arg L(jωg)     where |L(jωg)| = 1
        peak_sensitivity = max 1 / |1 + L(jω)|

    A margin is inf where there is no crossover. The figures are NaN where they would mean nothing, and `status` and
    `warnings` then say why.

    Attributes
    ----------
    gain : float, no unit
        The gain margin: the factor on the loop's gain at which it becomes unstable. It is not in decibels. It is below
        1 if a lower gain is the nearer danger, as it may be for an unstable plant.
    phase : float, in degrees
        The phase margin. If there are several crossovers, it is the margin that is smallest in size.
    delay : float, in s
        The delay margin: the added dead time at which the loop becomes unstable.
    peak_sensitivity : float, no unit
        The largest size of the sensitivity function, also known as Ms.
    gain_crossover, phase_crossover : float, in rad/s
        The frequencies at which the phase margin and the gain margin are taken, in that order.
    frequencies : ndarray, in rad/s
        The frequencies at which the measurement can be trusted.
    loop : ndarray of complex, no unit
        L at each of those frequencies.
    status : str
        "ok" if the figures hold. Otherwise it is one of these:

        - "not at rest": the loop still moves, although its setpoints are held. There are figures only if its response
          stays the same meanwhile.
        - "on a limit": a block's output is saturated, or no response comes back. There are figures only if another
          path closes the loop.
        - "unstable": a disturbance does not die away, or the loop oscillates by itself.
        - "nonlinear": the response depends on the sign, size or moment of the added step.
        - "noisy": noise drives the loop into a limit, or the run does not repeat from the same state.
        - "failed": a component fails during the measurement, or the response has not died away at its end.
    warnings : list of str
        Reasons to distrust the figures, or why there are none.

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

    def __init__(self, record: MarginsRecord) -> None:
        self.internal = record
        figures = record.figures
        self.gain = figures.gain
        self.phase = figures.phase
        self.delay = figures.delay
        self.peak_sensitivity = figures.peak_sensitivity
        self.gain_crossover = figures.gain_crossover
        self.phase_crossover = figures.phase_crossover
        self.frequencies = record.frequencies
        self.loop = record.response
        self.status = record.status.value
        self.warnings = record.warnings

    def plot(self) -> Figure:
        """Draws the Bode plot and the Nyquist plot of L.

        Returns
        -------
        matplotlib.figure.Figure
            Both plots in one figure.

        Raises
        ------
        InputError
            If no frequency response could be measured.
        """
        from pycosim.report.loop_figure import plot_margins

        self._require_response()
        return plot_margins(self.internal)

    def to_control(self) -> Any:
        """Converts the measured frequency response for the python-control package.

        Returns
        -------
        control.FrequencyResponseData
            L at `frequencies`, in rad/s.

        Raises
        ------
        InputError
            If no frequency response could be measured, or python-control is not installed.
        """
        self._require_response()
        try:
            import control
        except ImportError:
            raise InputError("python-control is not installed: pip install control") from None
        return control.frd(self.loop, self.frequencies, smooth=True)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Writes margins.json and report.html to a folder, and margins.png if a response was measured.

        Parameters
        ----------
        folder : str or path-like
            The folder to write. It is created if need be.
        force : bool, default False
            Whether to replace a file that pycosim did not write, or that was changed since.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If such a file is in the way, and `force` is not given.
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
