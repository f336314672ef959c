"""What a tuning gives back, and the files that say the same."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from pycosim.support.strict_json import plain
from pycosim.support.text import as_csv
from pycosim.tuning.goal import Candidate, Goal
from pycosim.tuning.problem import TuningProblem

if TYPE_CHECKING:
    import pandas as pd

_LAST_SHARE = 0.15  # of the budget; a search that gains more than _STILL_GAINING in it has not converged
_STILL_GAINING = 0.01
_MOST_WARNINGS = 5  # of the best candidate's runs


class Tuning:
    """The outcome of `pycosim.tune`.

    Attributes
    ----------
    status : str
        "ok"; "unmet" if no candidate meets the requirements; or "failed" if none has run through.
    best : dict
        The value of each key. Under "unmet" it is the candidate that comes nearest, and under "failed" it is empty.
    metrics, before : dict
        The metrics with these values, and with the scenario's own. Over uncertain cases, each is the worst case of a
        required metric, what is minimised of the objective, and the mean of any other.
    warnings : list of str
        Such as that a value lies on its bound.
    regime : str
        The values as a regime, to paste into the scenario.
    trials : pandas.DataFrame
        Each candidate's values, status and metrics.
    info : dict
        All that tune.json holds.
    folder : pathlib.Path
        Where that is.
    files : list of str
        The other files that were written there.
    """

    def __init__(self, info: dict[str, Any], regime: str, trials: pd.DataFrame, folder: Path, files: list[str]) -> None:
        self.status: str = info["status"]
        self.best: dict[str, float] = info["best"]
        self.metrics: dict[str, float | None] = info["metrics"]
        self.before: dict[str, float | None] = info["before"]["metrics"]
        self.warnings: list[str] = info["warnings"]
        self.regime = regime
        self.trials = trials
        self.info = info
        self.folder = folder
        self.files = files

    def __repr__(self) -> str:
        return f"<Tuning {self.status}: {self.best}>"


def status_of(best: Candidate) -> str:
    if best.failure:
        return "failed"
    return "unmet" if best.unmet else "ok"


def ranges_of(candidate: Candidate) -> dict[str, list[float]]:
    """Each metric's lowest and highest value over the uncertain cases."""
    known = [name for name, value in candidate.metrics.items() if value is not None]
    columns: dict[str, list[Any]] = {name: [run.metrics[name] for run in candidate.outcomes] for name in known}
    return {name: [min(column), max(column)] for name, column in columns.items()}


def warnings_about(
    problem: TuningProblem, goal: Goal, candidates: Sequence[Candidate], before: Candidate, budget: int
) -> Iterator[str]:
    best = min(candidates, key=lambda candidate: candidate.merit)
    if best.failure:
        yield f"None of the {len(candidates)} candidates ran through. One gave: {best.failure}"
        return
    if best.unmet:
        yield f"No candidate meets the requirements. The nearest misses {'; '.join(best.unmet)}."
    for each in problem.ranges:
        if bound := each.bound_at(best.values[each.key]):
            yield f"{each.key} lies on its {bound}. A better value may lie beyond it."
    if before.merit < best.merit:
        yield "The scenario's own values are better than any that were found within the bounds."
    if failed := [candidate for candidate in candidates if candidate.failure]:
        yield f"{len(failed)} of {len(candidates)} candidates failed, and count as bad. One gave: {failed[0].failure}"
    sound = [candidate for candidate in candidates if not candidate.failure]
    if len(sound) > 1 and len({candidate.objective for candidate in sound}) == 1:
        yield f"{goal.metric} is the same for all candidates, so these keys do not act on it."
    earlier = min(candidates[: max(round((1 - _LAST_SHARE) * budget), 1)], key=lambda candidate: candidate.merit)
    gain = earlier.objective - best.objective
    if best.will_do and not (earlier.will_do and gain <= _STILL_GAINING * abs(best.objective)):
        yield "The search was still gaining at the end of its budget. Give a larger --budget."
    of_runs = dict.fromkeys(warning for outcome in best.outcomes for warning in outcome.warnings)
    yield from (f"With the best values: {warning}" for warning in itertools.islice(of_runs, _MOST_WARNINGS))


def regime_text(problem: TuningProblem, values: Mapping[str, float]) -> str:
    """It repeats --regime and --set, so that it alone gives the tuned run."""
    names = itertools.chain(["tuned"], (f"tuned_{number}" for number in itertools.count(2)))
    name = next(name for name in names if name not in problem.regimes)
    base = {} if problem.regime is None else {"extends": problem.regime}
    return tomli_w.dumps({"regimes": {name: {**base, **plain(problem.overrides), **values}}})


def trials_table(candidates: Sequence[Candidate], metrics: Sequence[str]) -> bytes:
    rows: list[list[Any]] = [["candidate", *candidates[0].values, "status", *metrics]]
    for number, candidate in enumerate(candidates):
        rows.append([number, *candidate.values.values(), candidate.status, *map(candidate.metrics.get, metrics)])
    return as_csv(rows)
