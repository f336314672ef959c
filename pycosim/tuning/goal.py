"""What a tuning aims at, and how good one candidate is."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from pycosim.support import checks
from pycosim.support.errors import InputError, unknown
from pycosim.sweep.job import CaseOutcome

_REQUIREMENT = re.compile(r"\s*(?P<metric>[^<>=]*[^<>=\s])\s*(?P<sign><=?|>=?)\s*(?P<bound>[^<>=]+)")
# Merits below these belong to candidates that will do: asinh of a double is below 711.
_UNMET = 1e3
_FAILED = 1e4


@dataclass(frozen=True)
class Requirement:
    metric: str
    sign: str
    bound: float

    @staticmethod
    def parsed(text: str) -> Requirement:
        match = _REQUIREMENT.fullmatch(str(text))
        try:
            if match:
                return Requirement(match["metric"], match["sign"], checks.number("bound", float(match["bound"])))
        except (InputError, ValueError):
            pass
        raise InputError(
            f'--require {text}: write it as "METRIC<=X" or "METRIC>=X", with a number for X. A shell needs the quotes.'
        )

    def slack(self, value: float) -> float:
        """How far the value is on the right side, as a share of the bound."""
        distance = self.bound - value if "<" in self.sign else value - self.bound
        return distance / (abs(self.bound) or 1)

    def is_met_by(self, value: float) -> bool:
        return self.slack(value) > 0 or (value == self.bound and "=" in self.sign)

    def __str__(self) -> str:
        return f"{self.metric} {self.sign} {self.bound:g}"


@dataclass
class Candidate:
    """One set of values, judged over all the uncertain cases."""

    values: dict[str, float]
    outcomes: list[CaseOutcome]
    failure: str = ""  # of its first case that failed, or that lacks a metric that counts
    merit: float = _FAILED  # lower is better; only the order means anything
    objective: float = math.nan
    slacks: list[float] = field(default_factory=list)  # of the requirements, each in its worst case
    unmet: list[str] = field(default_factory=list)
    metrics: dict[str, float | None] = field(default_factory=dict)

    @property
    def will_do(self) -> bool:
        return not self.failure and not self.unmet

    @property
    def status(self) -> str:
        return self.failure or (f"unmet: {'; '.join(self.unmet)}" if self.unmet else "ok")


@dataclass(frozen=True)
class Goal:
    """A requirement must hold in every case. The objective is that of the worst case, or the mean."""

    metric: str
    requirements: tuple[Requirement, ...]
    over: str

    @staticmethod
    def parsed(minimize: str, require: str | Sequence[str], over: str) -> Goal:
        texts = [require] if isinstance(require, str) else require
        requirements = tuple(map(Requirement.parsed, texts))
        return Goal(minimize, requirements, checks.choice("--over", over, ("worst", "mean")))

    @property
    def metrics(self) -> list[str]:
        return list(dict.fromkeys([self.metric, *(each.metric for each in self.requirements)]))

    def require_known(self, metrics: Collection[str]) -> None:
        for name in self.metrics:
            if name not in metrics:
                option = "--minimize" if name == self.metric else "--require"
                problem = unknown(str(name), "metric", metrics, "the scenario")
                raise InputError(f"{option}: {problem}\nA metric is defined under [metrics], or with --set.")

    def judge(self, values: Mapping[str, float], outcomes: Sequence[CaseOutcome]) -> Candidate:
        candidate = Candidate(dict(values), list(outcomes))
        names = dict.fromkeys(name for outcome in outcomes for name in outcome.metrics)
        columns = {name: [_number(outcome.metrics.get(name)) for outcome in outcomes] for name in names}
        candidate.metrics = {name: self._summary_of(name, column) for name, column in columns.items()}
        if failures := [failure for failure in map(self._failure_of, outcomes) if failure]:
            candidate.failure = failures[0]
            candidate.merit = _FAILED + len(failures) / len(outcomes)
            return candidate
        candidate.objective = _number(candidate.metrics[self.metric])
        for requirement in self.requirements:
            worst = min(columns[requirement.metric], key=requirement.slack)
            candidate.slacks.append(requirement.slack(worst))
            if not requirement.is_met_by(worst):
                candidate.unmet.append(f"{requirement} (it is {worst:.6g})")
        shortfall = -sum(slack for slack in candidate.slacks if slack < 0)
        candidate.merit = _UNMET + _squeezed(shortfall) if candidate.unmet else _squeezed(candidate.objective)
        return candidate

    def _summary_of(self, name: str, column: list[float]) -> float | None:
        """A metric that neither is minimised nor is required gets its mean."""
        if any(map(math.isnan, column)):
            return None
        if name == self.metric:
            return max(column) if self.over == "worst" else statistics.fmean(column)
        if requirements := [each for each in self.requirements if each.metric == name]:
            return min(column, key=lambda value: min(each.slack(value) for each in requirements))
        return sum(column) / len(column)

    def _failure_of(self, outcome: CaseOutcome) -> str:
        if outcome.status != "ok":
            return outcome.status
        for name in self.metrics:
            if math.isnan(_number(outcome.metrics.get(name))):
                return " ".join([f"no value: {name} has none.", *outcome.warnings[-1:]]).replace("\n", " ")
        return ""


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _squeezed(value: float) -> float:
    return math.asinh(min(max(value, -1e308), 1e308))
