"""Modelica unit strings, such as "m3/(V.s)", in the base units that FMI uses."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

BASES = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")


@dataclass(frozen=True)
class Unit:
    """value in base units = factor * value + offset"""

    exponents: tuple[int, ...] = (0,) * len(BASES)
    factor: float = 1.0
    offset: float = 0.0

    def times(self, other: Unit, power: int = 1) -> Unit:
        exponents = tuple(a + power * b for a, b in zip(self.exponents, other.exponents))
        return Unit(exponents, self.factor * other.factor**power)


def conversion(given: Unit | None, wanted: Unit | None) -> tuple[float, float] | None:
    """The factor and offset from one unit to another, or None if there are none."""
    # Radians are a pure number, which tools write or leave out as they please.
    if not given or not wanted or given.exponents[:-1] != wanted.exponents[:-1]:
        return None
    return float(f"{given.factor / wanted.factor:.15g}"), (given.offset - wanted.offset) / wanted.factor


_PREFIXES = {
    "T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "h": 1e2, "da": 10.0, "d": 0.1, "c": 1e-2,
    "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15,
}  # fmt: skip
_DERIVED = {
    "g": (1e-3, "kg"), "N": (1, "kg.m/s2"), "Pa": (1, "N/m2"), "J": (1, "N.m"), "W": (1, "J/s"),
    "C": (1, "A.s"), "V": (1, "W/A"), "F": (1, "C/V"), "Ohm": (1, "V/A"), "S": (1, "A/V"),
    "Wb": (1, "V.s"), "T": (1, "Wb/m2"), "H": (1, "Wb/A"), "Hz": (1, "1/s"), "sr": (1, "rad2"),
    "l": (1e-3, "m3"), "L": (1e-3, "m3"), "bar": (1e5, "Pa"), "min": (60, "s"), "h": (3600, "s"),
    "d": (86400, "s"), "deg": (math.pi / 180, "rad"), "rev": (2 * math.pi, "rad"),
    "rpm": (1, "rev/min"), "%": (0.01, "1"), "Wh": (3600, "J"),
}  # fmt: skip
_TOKEN = re.compile(r"([A-Za-zµ%]+)\^?([+-]?\d+)?|\S")


def parse_unit(text: str) -> Unit | None:
    """None for a unit that is not understood."""
    if text == "degC":
        return Unit(_symbol("K").exponents, 1.0, 273.15)
    tokens = list(_TOKEN.finditer(text))[::-1]
    try:
        unit = _product(tokens)
    except (KeyError, IndexError, OverflowError, RecursionError):
        return None
    return None if tokens else unit


def _product(tokens: list[re.Match[str]]) -> Unit:
    unit, sign = Unit(), 1
    while True:
        token = tokens.pop()
        if token[0] == "(":
            unit = unit.times(_product(tokens), sign)
            tokens.pop()
        elif token[0] != "1":
            unit = unit.times(_symbol(token[1] or token[0]), sign * int(token[2] or 1))
        if not tokens or tokens[-1][0] not in ".*/":
            return unit
        sign = -1 if tokens.pop()[0] == "/" else 1


def _symbol(name: str, prefixed: bool = True) -> Unit:
    if name in BASES:
        return Unit(tuple(int(base == name) for base in BASES))
    if name in _DERIVED:
        factor, definition = _DERIVED[name]
        return Unit(factor=factor).times(_product(list(_TOKEN.finditer(definition))[::-1]))
    for prefix, factor in _PREFIXES.items():
        rest = name.removeprefix(prefix)
        if prefixed and rest != name and (rest in BASES or rest in _DERIVED):
            return Unit(factor=factor).times(_symbol(rest, prefixed=False))
    raise KeyError(name)
