"""Blocks that pass a signal on, changed. Each works on numbers and on vectors."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import numbers, require_ordered, sizes_of
from pycosim.master.block import BlockRole, BlockTraits
from pycosim.support import checks
from pycosim.support.errors import InputError


class _Through(BuiltIn):
    inputs = ("u",)
    outputs = ("y",)
    units = {"y": "=u"}
    __changes_during_run__ = True

    def _size_from(self, *settings: Any) -> None:
        self.sizes = {"y": "u", **sizes_of("u", *settings)}


class Gain(_Through):
    """y = k u + offset, element by element."""

    units = {}

    def __init__(self, k: ArrayLike, offset: ArrayLike = 0.0) -> None:
        self._k, self._offset = numbers("k", k), numbers("offset", offset)
        self._size_from(self._k, self._offset)

    def output(self, t: float, u: Any) -> Any:
        return self._k * u + self._offset

    def __traits__(self) -> BlockTraits:
        is_plain = type(self).output is Gain.output  # a subclass may do anything
        return replace(
            super().__traits__(),
            linear_terms={"u": (self._k, self._offset)} if is_plain and self.inputs == ("u",) else {},
        )


class Sum(BuiltIn):
    """y = ±u1 ± u2 ..., with an input for each character of `signs`."""

    outputs = ("y",)

    def __init__(self, signs: str = "++") -> None:
        if not isinstance(signs, str) or not signs or set(signs) - {"+", "-"}:
            raise InputError(f'signs is {signs!r}, but must be made of + and -, such as "+-".', ("signs",))
        self._signs = [1.0 if sign == "+" else -1.0 for sign in signs]
        self.inputs = tuple(f"u{number}" for number in range(1, len(signs) + 1))
        self.sizes = dict.fromkeys(self.inputs, "y")
        self.units = dict.fromkeys(("y", *self.inputs[1:]), "=u1")

    def output(self, t: float, *terms: Any) -> Any:
        return sum(sign * term for sign, term in zip(self._signs, terms))

    def __traits__(self) -> BlockTraits:
        terms = {port: (sign, 0.0) for port, sign in zip(self.inputs, self._signs)}
        return replace(super().__traits__(), linear_terms=terms if type(self).output is Sum.output else {})


class Saturation(_Through):
    """y = u, kept between `u_min` and `u_max`."""

    def __init__(self, u_min: ArrayLike = -math.inf, u_max: ArrayLike = math.inf) -> None:
        self._low, self._high = numbers("u_min", u_min, infinite=True), numbers("u_max", u_max, infinite=True)
        self._size_from(self._low, self._high)
        require_ordered("u", self._low, self._high)

    def output(self, t: float, u: Any) -> Any:
        return min(max(u, self._low), self._high) if type(u) is float else np.clip(u, self._low, self._high)


class Delay(_Through):
    """y(t) = u(t - delay), and `initial` before that. The delay is a multiple of the period; one by default."""

    feedthrough = ()
    __state_rests_on__ = ("delay", "period")
    __changes_during_run__ = False

    def __init__(self, delay: float | None = None, initial: ArrayLike = 0.0) -> None:
        self._delay = None if delay is None else checks.positive("delay", delay)
        self._initial = numbers("initial", initial)
        self._size_from(self._initial)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._count = checks.multiple("delay", self._delay or period, period, "the delay")
        self._past: deque[Any] = deque(maxlen=self._count)

    def output(self, t: float) -> Any:
        return self._past[0] if len(self._past) == self._count else self._initial

    def update(self, t: float, u: Any) -> None:
        self._past.append(u)


class Sensor(_Through):
    """y = u + offset + Gaussian noise of standard deviation `noise`, rounded to a multiple of `resolution`."""

    __role__ = BlockRole.OBSERVER

    def __init__(self, noise: ArrayLike = 0.0, offset: ArrayLike = 0.0, resolution: float = 0.0) -> None:
        self._noise, self._offset = numbers("noise", noise, least=0), numbers("offset", offset)
        self._resolution = checks.number("resolution", resolution, least=0)
        self._size_from(self._noise, self._offset)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._rng, self._drawn_at = rng, math.nan

    def output(self, t: float, u: Any) -> Any:
        if t != self._drawn_at:  # one draw for each instant, however often it is asked for
            self._drawn_at, self._draw = t, self._rng.standard_normal(u.shape if isinstance(u, np.ndarray) else None)
        reading = u + self._offset + self._noise * self._draw
        return self._resolution * np.round(reading / self._resolution) if self._resolution else reading


class Probe(BuiltIn):
    """Records signals under names of your choice. `ports` has each input's name with its unit, or "" for any."""

    def __init__(self, ports: Mapping[str, str]) -> None:
        if not isinstance(ports, Mapping) or not all(isinstance(unit, str) for unit in ports.values()):
            raise InputError('ports must be a table of names with their units, such as { level = "cm" }.', ("ports",))
        self.inputs = tuple(ports)
        self.units = dict(ports)


class Lookup(BuiltIn):
    """y = values[i] where u equals keys[i], and u itself where it equals none. For whole numbers and Booleans."""

    inputs = ("u",)
    outputs = ("y",)

    def __init__(self, keys: Sequence[int], values: Sequence[float]) -> None:
        if np.ndim(keys) != 1 or np.shape(keys) != np.shape(values):
            raise InputError("keys and values must be lists of one length.", ("values",))
        self._table = dict(zip(numbers("keys", keys).tolist(), numbers("values", values).tolist()))

    def output(self, t: float, u: float) -> float:
        return self._table.get(u, u)
