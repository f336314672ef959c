"""Checks of single settings, so that the same mistake gets the same message everywhere."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any

from pycosim.support.errors import InputError, unknown

# A ratio counts as a whole number if it is this close to one. The relative part allows for rounding in long runs.
_RATIO_ABSOLUTE_TOLERANCE = 1e-9
_RATIO_RELATIVE_TOLERANCE = 1e-14


def number(name: str, value: Any, *, least: float = -math.inf, infinite: bool = False) -> float:
    """Requires a real number that is not NaN, and that is finite unless `infinite` is set."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or math.isnan(value) or (math.isinf(value) and not infinite):
        wanted = "a number" if infinite else "a finite number"
        raise InputError(f"{name} is {value!r}, but must be {wanted}.", (name,))
    if value < least:
        raise InputError(f"{name} is {value:g}, but must be at least {least:g}.", (name,))
    return float(value)


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    if number(name, value, infinite=infinite) <= 0:
        raise InputError(f"{name} is {value:g}, but must be above zero.", (name,))
    return float(value)


def whole(name: str, value: Any, *, least: int = 0) -> int:
    if not number(name, value, least=least).is_integer():
        raise InputError(f"{name} is {value:g}, but must be a whole number.", (name,))
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(unknown(str(value), name, options), (name,))
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} is {value!r}, but must be true or false.", (name,))
    return value


def _divides(step: float, length: float) -> bool:
    count = round(length / step)
    return count >= 1 and abs(length / step - count) <= _RATIO_ABSOLUTE_TOLERANCE + _RATIO_RELATIVE_TOLERANCE * count


def multiple(name: str, length: float, step: float, what: str) -> int:
    """Returns the number of steps in `length`, which must be whole. `name` is the setting that an error blames."""
    count = round(length / step)
    if not _divides(step, length):
        nearest = max(count, 1)
        decade = 10.0 ** math.floor(math.log10(step))
        round_steps = (decade * digits for digits in (5, 4, 2.5, 2, 1, 0.5))
        other_step = next((x for x in round_steps if x < step and _divides(x, length)), length / nearest)
        raise InputError(
            f"The step {step:g} does not divide {what}, {length:g}.\n"
            f"Make the step {other_step:.12g}, or {what} {nearest * step:.12g}.",
            (name,),
        )
    return count


def within(name: str, value: float, low: float, high: float, unit: str) -> None:
    """Requires a value to lie between its variable's min and max."""
    if low <= value <= high:
        return
    violation = f"below its min, {low:g} {unit}" if value < low else f"above its max, {high:g} {unit}"
    raise InputError(f"{name} = {value:g} is {violation.rstrip()}.")
