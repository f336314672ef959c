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
    """A scenario file, an SSP package, an .ssd file or a single model, ready to run. Models are built on demand.

    If a model, library, table or Python module has changed on disk, the next run makes the components anew, with
    what was set on them.

    Parameters
    ----------
    path
        The file. An .fmu or a .mo file is run alone, with its default experiment.
    regime
        One of the file's named overlays.
    overrides
        Settings by their keys, as `--set` takes them, such as {"components.pid.parameters.kp": 10}.

    Attributes
    ----------
    system
        The `System` that it describes.
    regimes
        The names of the file's regimes.

    Raises
    ------
    InputError
        With the file and the line of a setting that cannot be used.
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
        """Runs it, as `System.run` does, and fills `result.metrics`. `only_metrics` records just what they need."""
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
        """Starts it, as `System.start` does. The metrics of its result are those of the rows so far.

        `stop` takes the place of the file's. With None, the simulation can go on for ever.
        """
        stop = self.internal.settings.stop if stop is ... else stop
        return self.internal.start(stop=stop, log=log, realtime=realtime, start_from=start_from, keep_last=keep_last)

    def margins(
        self, loop: str, at: float | None = None, *, size: float | None = None, duration: float | None = None
    ) -> Margins:
        """Measures the margins of the loop through an input, as `System.margins` does. `at` is the stop by default."""
        from pycosim.master.margins.margins import shown

        return shown(self.internal.margins(loop, at, size, duration))
