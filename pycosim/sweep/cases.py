"""The cases of a sweep: a grid, random samples, or each sample at each grid point."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycosim.scenario.document import parse_value
from pycosim.support import checks
from pycosim.support.errors import InputError
from pycosim.support.strict_json import plain

MOST_CASES = 10_000_000
_RANGE = re.compile(r"[-+.\deE ]*(:[-+.\deE ]*)+")  # numbers with colons between them
_DISTRIBUTION = re.compile(r"\s*(uniform|normal)\s*\((.*),(.*)\)\s*")
_SMALLEST_SHARE = 1e-12  # A probability of zero would give an infinite normal sample.


def _axis(key: str, given: str | Sequence[Any]) -> list[Any]:
    """The values of one key of the grid."""
    if isinstance(given, np.ndarray):
        values = given.tolist()
    elif not isinstance(given, str):
        values = [plain(value) if isinstance(value, np.generic) else value for value in given]
    elif _RANGE.fullmatch(given):
        values = _range_values(key, given)
    else:
        values = _listed_values(given)
    if not values or "" in values:
        raise InputError(f"--vary {key}: a value is missing. Write KEY=1,2,5 or KEY=lo:hi:n.")
    return values


def _range_values(key: str, text: str) -> list[Any]:
    """Reads "lo:hi:n". The values are integers if both ends are, and all values between them are whole."""
    match [parse_value(part) for part in text.split(":")]:
        case [int() | float() as low, int() | float() as high, int(count)] if 0 < count <= MOST_CASES:
            # Rounding gives 0.3 in place of 0.30000000000000004.
            values = [float(f"{value:.14g}") for value in np.linspace(low, high, count)]
        case _:
            raise InputError(f"--vary {key}={text}: write a range as lo:hi:n, with n the number of values.")
    if isinstance(low, int) and isinstance(high, int) and all(value.is_integer() for value in values):
        return [int(value) for value in values]
    return values


def _listed_values(text: str) -> list[Any]:
    """Reads "1,2,5" as a TOML array, or else part by part, since words need no quotes."""
    values = parse_value(f"[{text}]")
    if isinstance(values, list):
        return values
    return [parse_value(part.strip()) for part in text.split(",")]


def _quantiles(key: str, distribution: str, probabilities: np.ndarray) -> np.ndarray:
    """The values of "uniform(low,high)" or "normal(mean,std)" at these cumulative probabilities."""
    problem = InputError(
        f"--random {key}={distribution}: write uniform(low,high) with low below high, "
        "or normal(mean,std) with std above 0."
    )
    match = _DISTRIBUTION.fullmatch(distribution)
    if not match:
        raise problem
    kind, *arguments = match.groups()
    try:
        first, second = map(float, arguments)
    except ValueError:
        raise problem from None
    if not math.isfinite(first + second):
        raise problem
    if kind == "uniform" and first < second:
        return first + (second - first) * probabilities
    if kind == "normal" and second > 0:
        normal = statistics.NormalDist(first, second)
        return np.array([normal.inv_cdf(probability) for probability in probabilities])
    raise problem


def _latin_hypercube(rng: np.random.Generator, count: int) -> np.ndarray:
    """One probability in each of `count` equal intervals, in a random order."""
    return (rng.permutation(count) + rng.uniform(_SMALLEST_SHARE, 1, count)) / count


class Cases:
    """The numbered cases of a sweep. `cases[n]` gives the value of each key in case n.

    A case is computed from its number, so a million cases take no memory, and the same definition always gives the
    same cases. The random samples change fastest, and then the last key of the grid.
    """

    def __init__(
        self, vary: Mapping[str, str | Sequence[Any]], random: Mapping[str, str], samples: int | None, seed: int
    ) -> None:
        if not vary and not random:
            raise InputError("Say what to vary: --vary KEY=1,2,5, or --random 'KEY=uniform(a,b)' with --samples.")
        if bool(random) != (samples is not None):
            raise InputError("--random and --samples go together.")
        if both := vary.keys() & random.keys():
            raise InputError(f"{min(both)} is under both --vary and --random.")
        self.axes = {key: _axis(key, values) for key, values in vary.items()}
        self._samples = checks.whole("--samples", 1 if samples is None else samples, least=1)
        self.count = math.prod(map(len, self.axes.values())) * self._samples
        if self.count > MOST_CASES:
            raise InputError(f"These are {self.count:,} cases; the limit is {MOST_CASES:,}.")
        rng = np.random.default_rng(checks.whole("--seed", seed))
        self._drawn = {
            key: _quantiles(key, distribution, _latin_hypercube(rng, self._samples))
            for key, distribution in random.items()
        }
        self.keys = [*self.axes, *self._drawn]
        self.definition = {"vary": self.axes, "random": dict(random), "samples": samples, "seed": seed}

    def __getitem__(self, number: int) -> dict[str, Any]:
        number, sample = divmod(number, self._samples)
        values = {key: float(drawn[sample]) for key, drawn in self._drawn.items()}
        for key, axis in reversed(self.axes.items()):
            number, position = divmod(number, len(axis))
            values[key] = axis[position]
        return {key: values[key] for key in self.keys}
