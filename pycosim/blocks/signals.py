"""Blocks that pass a signal on, changed. Each works on numbers and on vectors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import numbers, require_ordered, sizes_of
from pycosim.master.block import BlockRole, BlockTraits
from pycosim.support import checks
from pycosim.support.errors import InputError


class Elementwise(BuiltIn):
    """A block from `u` to a `y` of the same length. The ports are vectors if a setting is a list."""

    inputs = ("u",)
    outputs = ("y",)
    units = {"y": "=u"}
    __changes_during_run__ = True

    def _size_from(self, *settings: Any) -> None:
        self.sizes = {"y": "u", **sizes_of("u", *settings)}


class Gain(Elementwise):
    """Scales and shifts a signal: y = k u + offset, element by element.

    Parameters
    ----------
    k
        The factor, in units of y for each unit of u. A list has one for each element.
    offset
        A constant in the unit of y, or a list of them.

    Examples
    --------
    >>> from pycosim.blocks import Gain
    >>> Gain(2, offset=1).output(0.0, 3.0)
    7.0
    """

    units = {}

    def __init__(self, k: ArrayLike, offset: ArrayLike = 0.0) -> None:
        self._k = numbers("k", k)
        self._offset = numbers("offset", offset)
        self._size_from(self._k, self._offset)

    def output(self, t: float, u: Any) -> Any:
        return self._k * u + self._offset

    def __traits__(self) -> BlockTraits:
        traits = super().__traits__()
        if type(self).output is not Gain.output or self.inputs != ("u",):
            return traits  # A subclass may compute anything.
        return replace(traits, linear_terms={"u": (self._k, self._offset)})


class Sum(BuiltIn):
    """Adds and subtracts signals: y = ±u1 ± u2 ..., in the unit of u1.

    Parameters
    ----------
    signs
        A "+" or a "-" for each of the inputs u1, u2, ...

    Examples
    --------
    >>> from pycosim.blocks import Sum
    >>> Sum("+-").output(0.0, 5.0, 2.0)
    3.0
    """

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
        traits = super().__traits__()
        if type(self).output is not Sum.output:
            return traits  # A subclass may compute anything.
        return replace(traits, linear_terms={port: (sign, 0.0) for port, sign in zip(self.inputs, self._signs)})


class Saturation(Elementwise):
    """Limits a signal: y = clip(u, u_min, u_max).

    Parameters
    ----------
    u_min, u_max
        The limits, in the unit of u. A list has one for each element.

    Examples
    --------
    >>> from pycosim.blocks import Saturation
    >>> Saturation(0, 12).output(0.0, 15.0)
    12.0
    """

    def __init__(self, u_min: ArrayLike = -math.inf, u_max: ArrayLike = math.inf) -> None:
        self._u_min = numbers("u_min", u_min, infinite=True)
        self._u_max = numbers("u_max", u_max, infinite=True)
        self._size_from(self._u_min, self._u_max)
        require_ordered("u", self._u_min, self._u_max)

    def output(self, t: float, u: Any) -> Any:
        if type(u) is float:  # NumPy is slow on single numbers.
            return min(max(u, self._u_min), self._u_max)
        return np.clip(u, self._u_min, self._u_max)


@dataclass(slots=True)
class _Draw:
    """A sensor's latest noise. It is an object of its own, since assigning to a built-in block is slow."""

    time: float = math.nan
    value: Any = 0.0


class Sensor(Elementwise):
    """An imperfect measurement: y = u + offset + Gaussian noise, rounded to a multiple of the resolution.

    Parameters
    ----------
    noise
        The standard deviation of the noise, in the unit of u. A list has one for each element.
    offset
        A constant error in the unit of u, or a list of them.
    resolution
        The step between readings, in the unit of u. With 0 there is no rounding.
    """

    __role__ = BlockRole.OBSERVER

    def __init__(self, noise: ArrayLike = 0.0, offset: ArrayLike = 0.0, resolution: float = 0.0) -> None:
        self._noise = numbers("noise", noise, least=0)
        self._offset = numbers("offset", offset)
        self._resolution = checks.number("resolution", resolution, least=0)
        self._size_from(self._noise, self._offset)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._rng = rng
        self._draw = _Draw()

    def output(self, t: float, u: Any) -> Any:
        draw = self._draw
        if t != draw.time:  # The noise is drawn once for an instant, however often the output is asked for.
            draw.value = self._rng.standard_normal(u.shape if isinstance(u, np.ndarray) else None)
            draw.time = t
        reading = u + self._offset + self._noise * draw.value
        if self._resolution:
            return self._resolution * np.round(reading / self._resolution)
        return reading


class Probe(BuiltIn):
    """Records signals under names of your choice. It has no output.

    Parameters
    ----------
    ports
        Each input's name with its unit, such as {"level": "cm"}. An input whose unit is "" takes any.
    """

    def __init__(self, ports: Mapping[str, str]) -> None:
        if not isinstance(ports, Mapping) or not all(isinstance(unit, str) for unit in ports.values()):
            raise InputError('ports must be a table of names with their units, such as { level = "cm" }.', ("ports",))
        self.inputs = tuple(ports)
        self.units = dict(ports)


class Lookup(BuiltIn):
    """Maps whole numbers or Booleans to other values: y = values[i] where u equals keys[i].

    Parameters
    ----------
    keys, values
        Two lists of one length.

    Notes
    -----
    It does not interpolate. An input that equals no key passes unchanged.

    Examples
    --------
    >>> from pycosim.blocks import Lookup
    >>> gears = Lookup([1, 2], [3.5, 2.1])
    >>> gears.output(0.0, 2), gears.output(0.0, 7)
    (2.1, 7)
    """

    inputs = ("u",)
    outputs = ("y",)

    def __init__(self, keys: Sequence[int], values: Sequence[float]) -> None:
        if np.ndim(keys) != 1 or np.shape(keys) != np.shape(values):
            raise InputError("keys and values must be lists of one length.", ("values",))
        self._table = dict(zip(numbers("keys", keys).tolist(), numbers("values", values).tolist()))

    def output(self, t: float, u: float) -> float:
        return self._table.get(u, u)
