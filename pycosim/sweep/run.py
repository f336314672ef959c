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
    """Runs a scenario for many values of its settings, each case in a worker process.

    Parameters
    ----------
    scenario
        The scenario's file.
    out
        The folder to write.
    vary
        The grid. For each key, as `--set` takes them, a list of values, or text such as "1,2,5" or "lo:hi:n".
    random
        For each key, "uniform(a,b)" or "normal(mean,std)". With `vary` too, each sample runs at each grid point.
    samples, seed
        The number of Latin hypercube samples for `random`, and the seed from which they are drawn.
    regime, overrides
        As for `pycosim.Scenario`.
    jobs
        The number of local processes. By default all cores are used.
    scheduler
        The address of a Dask scheduler, to use instead of local processes.
    timeout
        The seconds that one case may take.
    keep
        Whether each case's result folder is saved too, as cases/<number>.
    force
        Whether to start anew if the folder holds another sweep, and to replace files that pycosim did not write.
    progress
        A function that is called with the share of the cases that are done.

    Returns
    -------
    pandas.DataFrame
        The folder's summary.csv, with each case's values, status and metrics.

    Raises
    ------
    InputError
        If a setting cannot be used, or the folder holds a different sweep.
    RunError
        If a worker cannot start, the cluster fails, or one of the scenario's files changes during a local sweep.

    Notes
    -----
    A case that fails raises nothing, so look at the column "status". When it is called again with the same folder, it
    runs only the cases that are missing, and those that ran out of a shorter timeout.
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
            if missing := folder.journal.open_cases(choice.timeout).tolist():
                folder.claim(missing)
                with contextlib.closing(run(missing)) as outcomes:
                    _collect(outcomes, folder, cases.count - len(missing), cases.count, progress)
            return folder.finish()


def _batches(job: SweepJob, cases: Cases, numbers: Sequence[int], workers: int) -> Iterator[list[PendingCase]]:
    even_size = len(numbers) // (_BATCHES_FOR_EACH_WORKER * workers)
    size = 1 if job.keep else max(1, min(_LARGEST_BATCH, even_size))
    for first in range(0, len(numbers), size):
        yield [PendingCase(number, cases[number]) for number in numbers[first : first + size]]


def _collect(
    outcomes: Iterator[CaseOutcome], folder: SweepFolder, done: int, count: int, progress: Progress | None
) -> None:
    """Saves each outcome as it arrives, and shows the first few warnings."""
    shown: set[str] = set()
    for outcome in outcomes:
        folder.add(outcome)
        for warning in outcome.warnings:
            if warning not in shown and len(shown) < _MOST_WARNINGS:
                shown.add(warning)
                log.warning("Case %d: %s", outcome.case, warning)
                if len(shown) == _MOST_WARNINGS:
                    log.warning("No more of the cases' warnings are shown. With --keep, each run.json has its own.")
        done += 1
        if progress:
            progress(done / count)
