"""Checks of single settings, with the wording that all of them share."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any

from pycosim.support.errors import InputError, unknown


def number(name: str, value: Any, *, least: float = -math.inf, infinite: bool = False) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or math.isnan(value) or (math.isinf(value) and not infinite):
        raise InputError(f"{name} is {value!r}, but must be a {'' if infinite else 'finite '}number.", (name,))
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


def multiple(name: str, length: float, step: float, what: str) -> int:
    """How many steps `length` is. `name` is the setting to blame."""
    count = round(length / step)
    if count < 1 or abs(length / step - count) > 1e-9 + 1e-14 * count:
        nearest = max(count, 1)
        raise InputError(
            f"The step {step:g} does not divide {what}, {length:g}.\n"
            f"Make the step {length / nearest:.12g}, or {what} {nearest * step:.12g}.",
            (name,),
        )
    return count


def within(name: str, value: float, low: float, high: float, unit: str) -> None:
    if not low <= value <= high:
        side, bound = ("below its min", low) if value < low else ("above its max", high)
        raise InputError(f"{name} = {value:g} is {side}, {f'{bound:g} {unit}'.strip()}.")
