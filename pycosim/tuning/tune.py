"""Runs a tuning, from its arguments to its folder."""

from __future__ import annotations

import contextlib
import io
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pycosim.master.run import Progress
from pycosim.results.recording import Recording
from pycosim.support import checks
from pycosim.support.errors import InputError
from pycosim.support.ownership import Content
from pycosim.sweep.job import TIMED_OUT, PendingCase
from pycosim.sweep.runners import Batch, Pool, PoolChoice
from pycosim.tuning import result
from pycosim.tuning.folder import TuningFolder, tuning_folder
from pycosim.tuning.goal import Candidate, Goal
from pycosim.tuning.problem import TuningProblem, uncertain_cases
from pycosim.tuning.result import Tuning
from pycosim.tuning.space import KeyRange

_BUDGET_FOR_EACH_KEY = 140
_LEAST_BUDGET = 10


def tune(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    minimize: str,
    vary: Mapping[str, str | Sequence[float]],
    require: Sequence[str] = (),
    random: Mapping[str, str] | None = None,
    samples: int | None = None,
    corners: Mapping[str, str | Sequence[Any]] | None = None,
    over: str = "worst",
    budget: int | None = None,
    seed: int = 0,
    regime: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Tuning:
    """Finds the settings of a scenario that minimise one of its metrics, under requirements on others.

    Each candidate is judged by running the scenario, so any block and any metric can be tuned. Differential evolution
    searches the whole range with half of the budget, and local searches then refine the best candidate. A setting is
    named by its key, which is its path in the scenario file joined by dots, such as "components.pid.parameters.kp".

    For a robust tuning, name the uncertain settings under `random` or `corners`. Each candidate then runs in all of
    these cases.

    Parameters
    ----------
    scenario : str or path-like
        The scenario's file, or its folder.
    out : str or path-like
        The folder to write. It gets tune.json, regime.toml, trials.csv, tune.png and report.html. A later call with
        the same folder reuses the runs that it holds.
    minimize : str
        The name of the scenario's metric to minimise.
    vary : dict of str to (float, float), in each setting's unit
        For each key to tune, its lower and its upper bound, as a pair or as a text such as "5:200". Bounds that have
        one sign and are at least tenfold apart are searched on a logarithmic scale.
    require : list of str, default ()
        Requirements on the scenario's metrics, in their own units, such as "overshoot<=5" and "phase_margin>=45". They
        must hold in every uncertain case.
    random : dict of str to str, in each setting's unit, optional
        For each uncertain key, a distribution: "uniform(low,high)" or "normal(mean,std)".
    samples : int, default 8
        The number of samples to draw from `random`. The same samples serve all candidates.
    corners : dict of str to list or str, in each setting's unit, optional
        For each uncertain key, a list of its values. Every combination is a case, with each sample if there are any.
    over : {"worst", "mean"}, default "worst"
        Whether to minimise the metric's largest value over the uncertain cases, or its mean.
    budget : int, optional
        The largest number of candidates to try, which must be at least 10. By default it is 140 for each key in `vary`.
    seed : int, default 0
        Seed for the search and for the samples.
    regime : str, optional
        The scenario's regime to use in all runs.
    overrides : dict, optional
        Values by key that replace the file's in all runs.
    jobs : int, optional
        The number of local worker processes. By default there is one for each core. It does not affect the outcome.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs. It needs pycosim's `cluster` extra, and cannot
        be given with `jobs`.
    timeout : float, in s, optional
        The longest real time that one run may take. By default there is no limit.
    force : bool, default False
        Whether to start anew if the scenario has changed, and to replace files that pycosim did not write.
    progress : callable, optional
        A function that is called with the share of the budget that is used, from 0 to 1.

    Returns
    -------
    Tuning
        The outcome, with these attributes:

        - `status`: "ok" if `best` meets all requirements, "unmet" if no candidate does, or "failed" if none ran to the
          end.
        - `best`: a dict of the best value of each key, ready for the `overrides` of a `Scenario`. Under "unmet" it is
          the candidate that comes nearest, and under "failed" it is empty.
        - `metrics`, `before`: dicts of the metrics with the best values, and with the scenario's own. Over uncertain
          cases, the objective is as `over` says, a required metric is at its worst, and any other is the mean.
        - `warnings`: a list of reasons for doubt, such as a value that lies on its bound.
        - `regime`: the best values as the text of a regime, to paste into the scenario file.
        - `trials`: a DataFrame with each candidate's values, status and metrics.
        - `info`: a dict of all that tune.json holds.
        - `folder`: the path of the folder that was written.

    Raises
    ------
    InputError
        If a setting cannot be used, or the folder holds the tuning of a different scenario.
    RunError
        If a worker cannot start, the cluster fails, or one of the scenario's files changes during a local tuning.

    Notes
    -----
    A run that fails only makes its candidate bad, and raises nothing, so check `status` and `warnings`.

    With nothing against it, the highest gain usually wins. Require a margin, or add sensor noise and bound the total
    variation of the actuator's signal. No search can promise the global optimum, and another seed is a cheap check.

    Examples
    --------
    This looks for the integral time with the least error and at most 5 % overshoot. A real tuning needs a larger
    budget.

    >>> import pathlib
    >>> import pycosim
    >>> _ = pathlib.Path("level.toml").write_text('''
    ... simulation = { stop = 300, step = 1 }
    ... [components]
    ... plant = { model = "Tanks.Systems.TwoTank" }
    ... target = { block = "Constant", parameters = { value = 0.1 } }
    ... pid = { block = "PID", parameters = { kp = 30, ti = 150, u_min = 0, u_max = 5 } }
    ... [connections]
    ... "pid.setpoint" = "target.y"
    ... "pid.measurement" = "plant.h2"
    ... "plant.u" = "pid.u"
    ... [metrics]
    ... iae = { kind = "iae", signal = "plant.h2", reference = "target.y" }
    ... overshoot = { kind = "overshoot", signal = "plant.h2", reference = "target.y" }
    ... ''')
    >>> tuning = pycosim.tune(
    ...     "level.toml",
    ...     "tuned",
    ...     minimize="iae",
    ...     vary={"components.pid.parameters.ti": (10, 200)},
    ...     require=["overshoot<=5"],
    ...     budget=20,
    ...     jobs=1,
    ... )
    >>> tuning.status, round(tuning.before["iae"]), round(tuning.metrics["iae"])
    ('ok', 10, 3)
    >>> 20 < tuning.best["components.pid.parameters.ti"] < 30
    True
    """
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario is {scenario!r:.60}, but must be the path of a file, which the workers can load.")
    if not vary or not isinstance(vary, Mapping):
        raise InputError('Say what to tune: --vary KEY=lo:hi, or from Python vary={"KEY": (lo, hi)}.')
    choice = PoolChoice.checked(jobs, scheduler, timeout)
    goal = Goal.parsed(minimize, require, over)
    ranges = [KeyRange.parsed(key, bounds) for key, bounds in vary.items()]
    budget = (
        _BUDGET_FOR_EACH_KEY * len(ranges) if budget is None else checks.whole("--budget", budget, least=_LEAST_BUDGET)
    )
    seed = checks.whole("--seed", seed)
    cases = uncertain_cases(corners or {}, random or {}, samples, seed)
    with tuning_folder(Path(out), force) as place:
        problem = TuningProblem(Path(scenario), regime, overrides or {}, ranges, cases, random or {})
        goal.require_known(problem.job.metrics)
        folder = TuningFolder(place, problem.job, choice.timeout, force)
        with contextlib.closing(folder):
            with choice.pool_for(problem.job) as pool:
                tuner = _Tuner(problem, goal, folder, budget, progress)
                tuner.search(pool, seed)
            return tuner.finish(place.path, seed)


class _Tuner:
    def __init__(
        self, problem: TuningProblem, goal: Goal, folder: TuningFolder, budget: int, progress: Progress | None
    ) -> None:
        self._problem = problem
        self._goal = goal
        self._folder = folder
        self._budget = budget
        self._progress = progress
        self._judged = 0

    def search(self, pool: Pool, seed: int) -> None:
        from pycosim.tuning.search import Search

        problem = self._problem
        present = problem.present_values()
        is_within = all(each.share_of(present[each.key]) is not None for each in problem.ranges)
        (self._before,) = self._judge(pool, [present if is_within else {}])
        self._before.values = present
        search = Search(problem.ranges, lambda candidates: self._judge(pool, candidates), self._budget, seed)
        search.run(self._before if is_within else None)
        self._candidates = search.candidates
        self._best = search.best

    def _judge(self, pool: Pool, candidates: list[dict[str, float]]) -> list[Candidate]:
        folder = self._folder
        runs = [[values | case for case in self._problem.cases] for values in candidates]
        missing = [run for of_one in runs for run in of_one if folder.outcome_of(run) is None]

        def batches(workers: int) -> Iterator[Batch]:
            return ([PendingCase(number, run)] for number, run in enumerate(missing))

        for outcome in pool.run(batches) if missing else ():
            folder.add(missing[outcome.case], outcome)
        self._judged += len(candidates)
        if self._progress:
            self._progress(min(self._judged / self._budget, 1.0))
        outcomes = [list(filter(None, map(folder.outcome_of, of_one))) for of_one in runs]
        return [self._goal.judge(values, of_one) for values, of_one in zip(candidates, outcomes)]

    def finish(self, path: Path, seed: int) -> Tuning:
        import pandas as pd

        info = self._info(seed)
        trials = result.trials_table(self._candidates, self._problem.job.metrics)
        files: dict[str, Content] = {"trials.csv": trials}
        regime = ""
        if not self._best.failure:
            regime = result.regime_text(self._problem, self._best.values)
            files |= {"regime.toml": regime.encode(), **self._pictures()}
        self._folder.write(info, files)
        for warning in info["warnings"]:
            logging.getLogger("pycosim").warning("%s", warning)
        return Tuning(info, regime, pd.read_csv(io.BytesIO(trials)), path, list(files))

    def _info(self, seed: int) -> dict[str, Any]:
        problem = self._problem
        best = self._best
        before = self._before
        return {
            "status": result.status_of(best),
            "best": {} if best.failure else best.values,
            "metrics": {} if best.failure else best.metrics,
            "metric_ranges": {} if best.failure else result.ranges_of(best),
            "before": {"values": before.values, "status": before.status, "metrics": before.metrics},
            "warnings": list(result.warnings_about(problem, self._goal, self._candidates, before, self._budget)),
            "runs": self._judged * len(problem.cases),
            "minimize": self._goal.metric,
            "over": self._goal.over,
            "require": list(map(str, self._goal.requirements)),
            "vary": {each.key: [each.low, each.high] for each in problem.ranges},
            "cases": problem.cases,
            "budget": self._budget,
            "seed": seed,
            "file": str(problem.job.document.path),
            "regime": problem.regime,
            "overrides": problem.overrides,
        }

    def _pictures(self) -> dict[str, bytes]:
        from pycosim.report.figure import as_png
        from pycosim.report.page import page
        from pycosim.tuning.picture import picture

        runs: dict[str, Recording] = {}
        is_harmless = not any(run.status.startswith(("crashed", TIMED_OUT)) for run in self._before.outcomes)
        with _without_warnings():
            if is_harmless and (before := self._problem.recording({})):
                runs["before"] = before
            if after := self._problem.recording(self._best.values):
                runs["after"] = after
        files = {"tune.png": as_png(picture(runs, self._goal, self._candidates, self._before))}
        return files | ({"report.html": page(runs)} if runs else {})


@contextlib.contextmanager
def _without_warnings() -> Iterator[None]:
    """The report has those of its runs, each under its label. On the console they would pass for the outcome's."""
    log = logging.getLogger("pycosim")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
