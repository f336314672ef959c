"""Runs a scenario over many cases."""

from __future__ import annotations

import contextlib
import functools
import logging
import os
from collections.abc import Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.master.run import Progress
from pycosim.support.errors import InputError
from pycosim.sweep.cases import Cases
from pycosim.sweep.folder import SweepFolder, sweep_folder
from pycosim.sweep.job import CaseOutcome, PendingCase, SweepJob, prepare
from pycosim.sweep.runners import PoolChoice

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("pycosim")
_LARGEST_BATCH = 50
_BATCHES_FOR_EACH_WORKER = 20
_MOST_WARNINGS = 10


def sweep(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    vary: Mapping[str, str | Sequence[Any]] | None = None,
    random: Mapping[str, str] | None = None,
    samples: int | None = None,
    seed: int = 0,
    regime: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    keep: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Runs a scenario for many values of its settings, and collects the metrics of each case.

    Each case runs in a worker process, so one that crashes or hangs does not end the sweep. A setting is named by its
    key, which is its path in the scenario file joined by dots, such as "components.pid.parameters.kp". Give `vary`,
    `random` or both.

    Parameters
    ----------
    scenario : str or path-like
        The scenario's file, or its folder.
    out : str or path-like
        The folder to write. It gets the table as summary.csv, a picture of the metrics as plot.png, and the files
        that let an interrupted sweep go on.
    vary : dict of str to list or str, in each setting's unit, optional
        The grid. Each key has a list of values, or a text such as "1,2,5", or "10:50:5" for 5 evenly spaced values from
        10 to 50. Every combination is a case.
    random : dict of str to str, in each setting's unit, optional
        For each key, a distribution: "uniform(low,high)" or "normal(mean,std)". With `vary` too, every sample runs at
        every point of the grid.
    samples : int, optional
        The number of Latin hypercube samples to draw. It must be given with `random`, and only then.
    seed : int, default 0
        Seed for those samples. The noise of blocks has its own, the key "simulation.seed".
    regime : str, optional
        The scenario's regime to use in all cases.
    overrides : dict, optional
        Values by key that replace the file's in all cases. A key cannot be both overridden and varied.
    jobs : int, optional
        The number of local worker processes. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the cases. It needs pycosim's `cluster` extra, and
        cannot be given with `jobs`.
    timeout : float, in s, optional
        The longest real time that one case may take. By default there is no limit.
    keep : bool, default False
        Whether to save each case's signals too, in the folder `cases/<number>`, for `pycosim.Result.load`.
    force : bool, default False
        Whether to start anew if the folder holds a different sweep, and to replace files that pycosim did not write.
    progress : callable, optional
        A function that is called with the share of the cases that are done, from 0 to 1.

    Returns
    -------
    pandas.DataFrame
        A row for each case. The columns are "case", each varied key, "status" and each of the scenario's metrics. The
        status is "ok", or else starts with "ended", "invalid", "failed", "limit", "crashed" or "timeout" and says why.

    Raises
    ------
    InputError
        If a setting cannot be used, or the folder holds a different sweep.
    RunError
        If a worker cannot start, the cluster fails, or one of the scenario's files changes during a local sweep.

    Notes
    -----
    A case that fails raises nothing, so look at the column "status".

    A second call with the same arguments runs only the cases that are missing, and those that ran out of a shorter
    timeout.

    Examples
    --------
    The steady level grows with the square of the pump's voltage.

    >>> import pathlib
    >>> from pycosim.sweep import sweep
    >>> _ = pathlib.Path("filling.toml").write_text('''
    ... simulation = { stop = 900, step = 1 }
    ... components.plant = { model = "Tanks.Systems.TwoTank" }
    ... metrics.level = { kind = "final_value", signal = "plant.h2" }
    ... ''')
    >>> sweep("filling.toml", "levels", vary={"components.plant.parameters.u": [1, 2, 4]}, jobs=1).round(3)
       case  components.plant.parameters.u status  level
    0     0                              1     ok  0.014
    1     1                              2     ok  0.055
    2     2                              4     ok  0.220
    """
    choice = PoolChoice.checked(jobs, scheduler, timeout)
    cases = Cases(vary or {}, random or {}, samples, seed)
    if both := set(cases.keys) & set(overrides or ()):
        raise InputError(f"{min(both)} is both set and varied.")
    with sweep_folder(Path(out), force) as place:
        job = prepare(Path(scenario), regime, overrides or {}, cases, keep)

        def run(numbers: Sequence[int]) -> Generator[CaseOutcome, None, None]:
            with choice.pool_for(job) as pool:
                yield from pool.run(functools.partial(_batches, job, cases, numbers))

        with contextlib.closing(SweepFolder(place, job, cases, force, run)) as folder:
            shown: set[str] = set()
            for earlier_outcome in folder.journal:
                _show_warnings(earlier_outcome, shown)
            if missing := folder.journal.open_cases(choice.timeout).tolist():
                folder.claim(missing)
                with contextlib.closing(run(missing)) as outcomes:
                    _collect(outcomes, folder, shown, cases.count - len(missing), cases.count, progress)
            return folder.finish()


def _batches(job: SweepJob, cases: Cases, numbers: Sequence[int], workers: int) -> Iterator[list[PendingCase]]:
    even_size = len(numbers) // (_BATCHES_FOR_EACH_WORKER * workers)
    size = 1 if job.keep else max(1, min(_LARGEST_BATCH, even_size))
    for first in range(0, len(numbers), size):
        yield [PendingCase(number, cases[number]) for number in numbers[first : first + size]]


def _collect(
    outcomes: Iterator[CaseOutcome],
    folder: SweepFolder,
    shown: set[str],
    done: int,
    count: int,
    progress: Progress | None,
) -> None:
    """Saves each outcome as it arrives."""
    for outcome in outcomes:
        folder.add(outcome)
        _show_warnings(outcome, shown)
        done += 1
        if progress:
            progress(done / count)


def _show_warnings(outcome: CaseOutcome, shown: set[str]) -> None:
    """Shows the first few different warnings of a sweep, and adds them to `shown`."""
    for warning in outcome.warnings:
        if warning not in shown and len(shown) < _MOST_WARNINGS:
            shown.add(warning)
            log.warning("Case %d: %s", outcome.case, warning)
            if len(shown) == _MOST_WARNINGS:
                log.warning("No more of the cases' warnings are shown. They are all in cases.jsonl.")
