"""A scenario, as users hold it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.master.launch import StartFrom
from pycosim.master.result import Result
from pycosim.master.run import Progress
from pycosim.master.simulation import Simulation
from pycosim.scenario.loaded import LoadedScenario, read_scenario

if TYPE_CHECKING:
    from pycosim.master.margins.margins import Margins


class Scenario:
    """A system with its run settings, limits and metrics, read from a file.

    It is what the command `pycosim run` runs. The Modelica models that it names are built when it is read, unless the
    cache has them. The command `pycosim new` writes a scenario to start from.

    Parameters
    ----------
    path : str or path-like
        A scenario file in TOML, a folder that holds a scenario.toml, an SSP package or an .ssd file. An .fmu or a .mo
        file is run alone, as the component "model", with its default experiment.
    regime : str, optional
        The name of one of the file's regimes, which are sets of changes under `[regimes]`. By default none is applied.
    overrides : dict, optional
        Values that replace the file's, after the regime. A key is a setting's path in the file, joined by dots, as in
        `{"components.pid.parameters.kp": 10}`.

    Attributes
    ----------
    system : System
        The system that the file describes. Change its components to affect later runs. Its own `run` does not use the
        file's `[simulation]` settings, and computes no metrics.
    regimes : list of str
        The names of the file's regimes.

    Raises
    ------
    InputError
        If the file or a setting cannot be used. The message gives the file and the line.

    Notes
    -----
    The scenario file is read only once. If a model, library, table or Python module that it uses changes on disk, the
    next run makes the components anew, with the values that you have set on them.

    Examples
    --------
    >>> import pathlib
    >>> import pycosim
    >>> _ = pathlib.Path("filling.toml").write_text('''
    ... simulation = { stop = 600, step = 1 }
    ... components.plant = { model = "Tanks.Systems.TwoTank", parameters = { u = 3 } }
    ... metrics.level = { kind = "final_value", signal = "plant.h2" }
    ... ''')
    >>> round(pycosim.Scenario("filling.toml").run().metrics["level"], 3)
    0.124
    >>> scenario = pycosim.Scenario("filling.toml", overrides={"components.plant.parameters.u": 2})
    >>> round(scenario.run().metrics["level"], 3)
    0.055
    """

    def __init__(
        self, path: str | os.PathLike[str], regime: str | None = None, overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.internal = LoadedScenario(*read_scenario(Path(path)), regime, overrides or {})
        self.internal.follow_files()
        self.system = self.internal.system
        self.regimes = list(self.internal.file.regimes)

    def run(
        self,
        *,
        check_step: bool = False,
        only_metrics: bool = False,
        log: bool = False,
        progress: Progress | None = None,
        realtime: float | None = None,
        save_state: bool = False,
        start_from: StartFrom | None = None,
    ) -> Result:
        """Runs the scenario with the file's settings, and computes its metrics.

        For another stop time, step or seed, give the scenario `overrides`, such as `{"simulation.stop": 100}`.

        Parameters
        ----------
        check_step : bool, default False
            Whether to repeat the run at a half and a quarter of the step, to estimate `Result.coupling_error`. It
            cannot be combined with `realtime` or `start_from`.
        only_metrics : bool, default False
            Whether to record only the signals that the metrics need, which saves time and memory.
        log : bool, default False
            Whether to turn on the FMUs' own logging. It goes to the logger "pycosim", at the level INFO.
        progress : callable, optional
            A function that is called now and then with the share of the run that is done, from 0 to 1.
        realtime : float, no unit, optional
            Paces the run by the clock, at this many simulated seconds for each real second.
        save_state : bool, default False
            Whether to keep the last state with the result, and in the folder that `Result.save` writes.
        start_from : Result, SavedState, str or path-like, optional
            A result that was made with `save_state`, its folder, or what `Simulation.save_state` returned. The run goes
            on from that state at the saved time, and the metrics are those of the new rows.

        Returns
        -------
        Result
            The recorded signals, with the metrics' values in `metrics`.

        Raises
        ------
        InputError
            If a setting, a connection or a limit cannot be used.
        RunError
            If a component fails, or a limit stops the run. The error's `result` has the rows so far.
        """
        return self.internal.run(
            check_step=check_step,
            only_metrics=only_metrics,
            log=log,
            progress=progress,
            realtime=realtime,
            save_state=save_state,
            start_from=start_from,
        )

    def start(
        self,
        *,
        stop: float | None = ...,  # type: ignore[assignment]
        log: bool = False,
        realtime: float | None = None,
        start_from: StartFrom | None = None,
        keep_last: int | None = None,
    ) -> Simulation:
        """Initialises the scenario, and returns it as a `Simulation` for your own loop to step.

        Parameters
        ----------
        stop : float or None, in s, optional
            The last time. By default it is the file's. With None, the simulation can go on for ever.
        log : bool, default False
            Whether to turn on the FMUs' own logging. It goes to the logger "pycosim", at the level INFO.
        realtime : float, no unit, optional
            Paces the steps by the clock, at this many simulated seconds for each real second.
        start_from : Result, SavedState, str or path-like, optional
            A saved state from which to go on, as for `run`.
        keep_last : int, optional
            Keeps only this many of the latest rows, so that an endless simulation does not fill the memory. A metric
            whose rows were dropped has no value.

        Returns
        -------
        Simulation
            It stands at the first instant. The metrics of its `result()` are those of the rows so far. Metrics that are
            margins have no value, because they need runs of their own.

        Raises
        ------
        InputError
            If a setting, a connection or a limit cannot be used.
        RunError
            If a component fails during initialisation.
        """
        stop = self.internal.settings.stop if stop is ... else stop
        return self.internal.start(stop=stop, log=log, realtime=realtime, start_from=start_from, keep_last=keep_last)

    def margins(
        self, loop: str, at: float | None = None, *, size: float | None = None, duration: float | None = None
    ) -> Margins:
        """Measures the stability margins of one loop, with the file's settings. `System.margins` has the method.

        Parameters
        ----------
        loop : str
            The input at which the loop is broken, such as "plant.u". All other loops stay closed.
        at : float, in s, optional
            The time whose state is the operating point. The loop should have come to rest by then. By default it is
            the file's stop time, and it may be later.
        size : float, in the unit of the input, optional
            The size of the small step that is added to the input. By default it is chosen from the signal's size.
        duration : float, in s, optional
            How long the response is followed. By default that is until it has died away.

        Returns
        -------
        Margins
            The margins and the frequency response. Check its `status`, because a loop that is unstable or saturated
            raises nothing.

        Raises
        ------
        InputError
            If a setting cannot be used, or no loop passes through the input.
        RunError
            If the run fails before `at`, or a limit stops it before then.
        """
        from pycosim.master.margins.margins import shown

        return shown(self.internal.margins(loop, at, size, duration))
