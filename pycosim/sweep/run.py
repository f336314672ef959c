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
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError, listing
from pycosim.support.processes import core_count
from pycosim.sweep.cases import Cases
from pycosim.sweep.folder import SweepFolder, sweep_folder
from pycosim.sweep.job import Job, Outcome, prepare
from pycosim.sweep.runners import Batch, run_locally, run_on_dask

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
    """Runs each case in a worker process, writes the folder `out`, and returns its summary.csv.

    vary: for each key, as `--set` takes them, a list of values, or text such as "1,2,5" or "lo:hi:n".
    random: for each key "uniform(a,b)" or "normal(mean,std)", drawn as `samples` Latin hypercube
        samples from `seed`.
    regime, overrides: as for `pycosim.Scenario`.
    jobs: the number of local processes; all cores by default.
    scheduler: instead, the address of a Dask scheduler.
    timeout: the seconds that one case may take.
    keep: also saves each case's result folder, as cases/<number>.
    force: starts anew if the folder holds another sweep, and replaces files that pycosim did not write.

    Called again with the same folder, it runs only the cases that are missing, and those that ran out of
    a shorter timeout.
    """
    if jobs is not None and scheduler:
        raise InputError("--jobs is for local processes, and --scheduler for a cluster. Give one of them.")
    jobs = core_count() if jobs is None else checks.whole("--jobs", jobs, least=1)
    timeout = None if timeout is None else checks.positive("--timeout", timeout)
    cases, folder = Cases(vary or {}, random or {}, samples, seed), Path(out)
    if both := set(cases.keys) & set(overrides or ()):
        raise InputError(f"{min(both)} is both set and varied.")
    with sweep_folder(folder, force) as place:
        job = prepare(Path(scenario), regime, overrides or {}, cases, keep)

        def run(numbers: Sequence[int]) -> Generator[Outcome, None, None]:
            batches = functools.partial(_batches, job, cases, numbers)
            return (
                run_on_dask(job, batches, scheduler, timeout) if scheduler else run_locally(job, batches, jobs, timeout)
            )

        with contextlib.closing(SweepFolder(place, job, cases, force, run)) as store:
            if missing := store.journal.open_cases(timeout).tolist():
                store.claim(missing)
                with contextlib.closing(run(missing)) as outcomes:
                    _collect(
                        outcomes if scheduler else _while_unchanged(outcomes, job),
                        store,
                        cases.count - len(missing),
                        cases.count,
                        progress,
                    )
            return store.finish()


def _batches(job: Job, cases: Cases, numbers: Sequence[int], workers: int) -> Iterator[Batch]:
    size = 1 if job.keep else max(1, min(_LARGEST_BATCH, len(numbers) // (_BATCHES_FOR_EACH_WORKER * workers)))
    for first in range(0, len(numbers), size):
        yield [(number, cases[number]) for number in numbers[first : first + size]]


def _while_unchanged(outcomes: Iterator[Outcome], job: Job) -> Iterator[Outcome]:
    """Local workers read the user's files, so a case that ends after an edit may rest on either version."""
    for outcome in outcomes:
        if touched := job.watched.touched():
            raise RunError(
                f"{listing(touched)}: changed during the sweep, which was stopped. The cases before that are saved.\n"
                "Undo the change and run the same command to go on, or give --force to start anew."
            )
        yield outcome


def _collect(outcomes: Iterator[Outcome], store: SweepFolder, done: int, count: int, progress: Progress | None) -> None:
    said: set[str] = set()
    for outcome in outcomes:
        store.add(outcome)
        for warning in outcome.warnings:
            if warning not in said and len(said) < _MOST_WARNINGS:
                said.add(warning)
                log.warning("Case %d: %s", outcome.case, warning)
                if len(said) == _MOST_WARNINGS:
                    log.warning("No more of the cases' warnings are shown. With --keep, each run.json has its own.")
        done += 1
        if progress:
            progress(done / count)
