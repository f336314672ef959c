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


def _axis(key: str, given: str | Sequence[Any]) -> list[Any]:
    values: Any = given
    if isinstance(given, str) and re.fullmatch(r"[-+.\deE ]*(:[-+.\deE ]*)+", given):
        ends = [parse_value(part) for part in given.split(":")]
        if (
            len(ends) != 3
            or any(isinstance(end, str) for end in ends)
            or not isinstance(ends[2], int)
            or not 0 < ends[2] <= MOST_CASES
        ):
            raise InputError(f"--vary {key}={given}: write a range as lo:hi:n, with n the number of values.")
        values = [float(f"{value:.14g}") for value in np.linspace(*ends)]
        if isinstance(ends[0] + ends[1], int) and all(value.is_integer() for value in values):
            values = list(map(int, values))
    elif isinstance(given, str):
        values = parse_value(f"[{given}]")
        values = values if isinstance(values, list) else [parse_value(part.strip()) for part in given.split(",")]
    values = (
        values.tolist()
        if isinstance(values, np.ndarray)
        else [plain(x) if isinstance(x, np.generic) else x for x in values]
    )
    if not values or "" in values:
        raise InputError(f"--vary {key}: a value is missing. Write KEY=1,2,5 or KEY=lo:hi:n.")
    return values


def _sampled(key: str, law: str, shares: np.ndarray) -> np.ndarray:
    match = re.fullmatch(r"\s*(uniform|normal)\s*\((.*),(.*)\)\s*", law)
    try:
        a, b = (float(match[2]), float(match[3])) if match else (math.nan, math.nan)
    except ValueError:
        a = b = math.nan
    if not match or not math.isfinite(a + b) or b <= (a if match[1] == "uniform" else 0):
        raise InputError(
            f"--random {key}={law}: write uniform(low,high) with low below high, or normal(mean,std) with std above 0."
        )
    return (
        a + (b - a) * shares
        if match[1] == "uniform"
        else np.array([statistics.NormalDist(a, b).inv_cdf(share) for share in shares])
    )


class Cases:
    """Case n is worked out from n, so a million cases take no memory. The last key changes fastest."""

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
        rng, n = np.random.default_rng(checks.whole("--seed", seed)), self._samples
        # A Latin hypercube: one sample in each of n equally likely stretches of every key.
        self._drawn = {
            key: _sampled(key, law, (rng.permutation(n) + rng.uniform(1e-12, 1, n)) / n) for key, law in random.items()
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
