"""Runs a scenario over many cases."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.master.run import Progress
from pycosim.support import checks
from pycosim.support.errors import InputError
from pycosim.support.folders import replacing, require_writable
from pycosim.support.processes import core_count
from pycosim.sweep.cases import Cases
from pycosim.sweep.job import prepare
from pycosim.sweep.journal import Journal
from pycosim.sweep.runners import run_locally, run_on_dask

if TYPE_CHECKING:
    import pandas as pd

_LARGEST_BATCH = 50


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

    Called again with the same folder, it runs only the cases that are missing.
    """
    import pandas as pd

    if jobs is not None and scheduler:
        raise InputError("--jobs is for local processes, and --scheduler for a cluster. Give one of them.")
    jobs = core_count() if jobs is None else checks.whole("--jobs", jobs, least=1)
    timeout = None if timeout is None else checks.positive("--timeout", timeout)
    cases, folder = Cases(vary or {}, random or {}, samples, seed), Path(out)
    if both := set(cases.keys) & set(overrides or ()):
        raise InputError(f"{min(both)} is both set and varied.")
    require_writable(folder)
    job = prepare(Path(scenario), regime, overrides or {}, cases, keep)
    with contextlib.closing(Journal(folder, job, cases)) as journal:
        missing = journal.open_cases()
        size = 1 if keep else max(1, min(_LARGEST_BATCH, len(missing) // (20 * jobs)))
        batches = (
            [(n, cases[n]) for n in missing[first : first + size].tolist()] for first in range(0, len(missing), size)
        )
        if len(missing):
            outcomes = (
                run_on_dask(job, batches, scheduler, timeout) if scheduler else run_locally(job, batches, jobs, timeout)
            )
            with contextlib.closing(outcomes):
                for done, outcome in enumerate(outcomes, cases.count - len(missing) + 1):
                    journal.add(outcome)
                    if progress:
                        progress(done / cases.count)
    summary = pd.read_csv(folder / "summary.csv")
    if job.metrics:
        from pycosim.sweep.picture import picture

        with replacing(folder / "plot.png") as draft:
            picture(summary, cases, job.metrics).savefig(draft, dpi=100)
    return summary
