"""The settings that are tuned, and how a point of the unit cube stands for their values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pycosim.support import checks
from pycosim.support.errors import InputError

_LOGARITHMIC_FROM = 10  # the ratio of the bounds
_DIGITS = 6  # of a value's place in its range, so that the values can be written out as they were run
_ON_BOUND = 1e-3  # as a share of the range


@dataclass(frozen=True)
class KeyRange:
    key: str
    low: float
    high: float
    is_whole: bool = False

    @staticmethod
    def parsed(key: str, given: str | Sequence[float]) -> KeyRange:
        """From "lo:hi" or a pair."""
        try:
            low, high = map(float, given.split(":")) if isinstance(given, str) else given
            bounds = checks.number("low", low), checks.number("high", high)
        except (InputError, TypeError, ValueError):
            raise InputError(f"--vary {key}={given}: write its two bounds as lo:hi, such as {key}=1:100.") from None
        if not bounds[0] < bounds[1]:
            raise InputError(f"--vary {key}={given}: the lower bound must be below the upper. To fix it, use --set.")
        return KeyRange(key, *bounds)

    @property
    def is_logarithmic(self) -> bool:
        """Gains and times are searched by their ratios, if their bounds are decades apart and of one sign."""
        smaller, larger = sorted((abs(self.low), abs(self.high)))
        return self.low * self.high > 0 and larger >= _LOGARITHMIC_FROM * smaller

    def value_at(self, share: float) -> float:
        """A share outside 0 to 1 gives the bound."""
        if not 0 < share < 1:
            value = self.low if share <= 0 else self.high
        elif self.is_logarithmic:
            value = float(f"{self.low * (self.high / self.low) ** share:.{_DIGITS}g}")
        else:
            decimals = _DIGITS - math.floor(math.log10(self.high - self.low))
            value = round(float(self.low + share * (self.high - self.low)), decimals)
        value = min(max(value, self.low), self.high)
        return round(value) if self.is_whole else value

    def share_of(self, value: Any) -> float | None:
        """None for what is no number within the bounds."""
        if type(value) not in (int, float) or not self.low <= value <= self.high:
            return None
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def bound_at(self, value: float) -> str | None:
        """Says which bound the value lies on, if any."""
        share = self.share_of(value)
        if share is None or _ON_BOUND < share < 1 - _ON_BOUND:
            return None
        return f"lower bound, {self.low:g}" if share <= _ON_BOUND else f"upper bound, {self.high:g}"


def values_at(ranges: Sequence[KeyRange], point: Iterable[float]) -> dict[str, float]:
    return {each.key: each.value_at(share) for each, share in zip(ranges, point)}
