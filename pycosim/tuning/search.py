"""The search for the best candidate: over the whole range first, and then near the best so far."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import optimize, stats

from pycosim.tuning.goal import Candidate
from pycosim.tuning.space import KeyRange, values_at

Judge = Callable[[list[dict[str, float]]], list[Candidate]]

# Shares of the budget, by the end of each stage.
_GLOBAL_SHARE = 0.5
_MODEL_SHARE = 0.8

_MEMBERS_FOR_EACH_KEY = 10
_FEWEST_MEMBERS = 5  # that differential evolution takes
_FEWEST_GENERATIONS = 4
_OVERHANG = 0.04  # beyond the unit cube, where a point stands for the bound; without it no point would lie on one
_FIRST_RADIUS = 0.08
_LAST_RADIUS = 1e-5
_SIMPLEX_SIZES = (0.03, 0.15, 0.005)
_SAFETY = 1e-5  # COBYQA ends on either side of a requirement, so it is given slightly stricter ones
_LARGEST_SLACK = 10.0  # A margin may be infinite.


class _BudgetSpent(Exception):
    pass


class Search:
    """Runs SciPy's optimisers in turn. Its path follows from the seed and the metrics alone.

    Differential evolution finds the valley. COBYQA follows smooth metrics to its floor, also along a requirement.
    Nelder and Mead's method uses what is left of the budget, since it copes with kinks and failed runs.
    """

    def __init__(self, ranges: Sequence[KeyRange], judge: Judge, budget: int, seed: int) -> None:
        self._ranges = ranges
        self._judge = judge
        self._budget = budget
        self._allowed = budget  # in the present stage
        self._rng = np.random.default_rng(seed)
        self._tried: dict[tuple[float, ...], Candidate] = {}

    @property
    def candidates(self) -> list[Candidate]:
        """In the order in which they were first tried."""
        return list(self._tried.values())

    @property
    def best(self) -> Candidate:
        return min(self._tried.values(), key=lambda candidate: candidate.merit)

    def run(self, known: Candidate | None) -> None:
        """`known` is a candidate within the bounds that has been judged already."""
        if known:
            self._tried[tuple(known.values.values())] = known
        self._stage(_GLOBAL_SHARE, self._evolve)
        if self.best.failure:
            self._stage(1, self._evolve)
        if not self.best.failure:
            self._stage(_MODEL_SHARE, self._follow_model)
            for size in _SIMPLEX_SIZES:
                self._stage(1, lambda size=size: self._follow_simplex(size))  # type: ignore[misc]

    def _stage(self, share: float, work: Callable[[], None]) -> None:
        self._allowed = max(round(share * self._budget), 1)
        with contextlib.suppress(_BudgetSpent), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", module="scipy")
            work()

    def _candidates_at(self, points: Iterable[np.ndarray]) -> list[Candidate]:
        wanted = [values_at(self._ranges, point) for point in points]
        keys = [tuple(values.values()) for values in wanted]
        new = {key: values for key, values in zip(keys, wanted) if key not in self._tried}
        room = max(self._allowed - len(self._tried), 0)
        self._tried.update(zip(new, self._judge(list(new.values())[:room])))
        if len(new) > room:
            raise _BudgetSpent
        return [self._tried[key] for key in keys]

    def _at(self, point: np.ndarray) -> Candidate:
        return self._candidates_at([point])[0]

    def _point_of(self, candidate: Candidate) -> np.ndarray:
        return np.array([each.share_of(candidate.values[each.key]) for each in self._ranges])

    def _evolve(self) -> None:
        """Each generation is run in parallel."""
        count = len(self._ranges)
        members = min(_MEMBERS_FOR_EACH_KEY * count, self._allowed // _FEWEST_GENERATIONS)
        sampler = stats.qmc.LatinHypercube(count, seed=self._rng)
        first = sampler.random(max(members, _FEWEST_MEMBERS)) * (1 + 2 * _OVERHANG) - _OVERHANG
        if self._tried:
            first[0] = self._point_of(self.best)
        optimize.differential_evolution(
            lambda points: np.array([candidate.merit for candidate in self._candidates_at(points.T)]),
            [(-_OVERHANG, 1 + _OVERHANG)] * count,
            init=first,
            maxiter=self._budget,
            tol=0,
            polish=False,
            updating="deferred",
            vectorized=True,
            seed=self._rng,
        )

    def _follow_model(self) -> None:
        """A failed candidate gets the worst values so far, because an infinite one would ruin the quadratic model."""
        start = self.best
        sound = [each for each in self._tried.values() if not each.failure and np.isfinite(each.objective)]
        if not np.isfinite(start.objective):
            return
        scale = abs(start.objective) or 1.0
        worst = max(candidate.objective for candidate in sound)

        def objective(point: np.ndarray) -> float:
            value = self._at(point).objective
            return (value if np.isfinite(value) else worst) / scale

        def slacks(point: np.ndarray) -> np.ndarray:
            known = self._at(point).slacks or [-1.0] * len(start.slacks)
            return np.clip(known, -_LARGEST_SLACK, _LARGEST_SLACK)

        optimize.minimize(
            objective,
            self._point_of(start),
            method="COBYQA",
            bounds=[(0, 1)] * len(self._ranges),
            constraints=[optimize.NonlinearConstraint(slacks, _SAFETY, np.inf)] if start.slacks else [],
            options={"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": _LAST_RADIUS, "maxfev": self._budget},
        )

    def _follow_simplex(self, size: float) -> None:
        start = self._point_of(self.best)
        inwards = np.where(start < 0.5, 1, -1)
        sizes = [max(size, 1 / (each.high - each.low)) if each.is_whole else size for each in self._ranges]
        simplex = np.vstack([start, start + np.diag(inwards * sizes)])
        self._candidates_at(list(simplex))
        optimize.minimize(
            lambda point: self._at(point).merit,
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": size / 100, "fatol": np.inf, "maxfev": 10 * self._budget},
        )
