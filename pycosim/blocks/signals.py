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
    """Scales and shifts a signal, from the input `u` to the output `y`.

    A vector is scaled element by element::

        y = k u + offset

    Parameters
    ----------
    k : float or array_like, in units of y per unit of u
        The factor. A list has one for each element of u.
    offset : float or array_like, in the unit of y, default 0
        The constant that is added. A list has one for each element of u.

    Raises
    ------
    InputError
        If `k` is a matrix, or `k` and `offset` are lists of different lengths.

    Notes
    -----
    The ports have no units, so no value is converted on its way into or out of this block.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> ramp = system.add("ramp", pycosim.blocks.Ramp(slope=1))
    >>> gain = system.add("gain", pycosim.blocks.Gain(k=2, offset=1))
    >>> system.connect("ramp.y", "gain.u")
    >>> system.run(stop=3, step=1)["gain.y"].tolist()
    [1.0, 3.0, 5.0, 7.0]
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
    """Adds and subtracts signals, from the inputs `u1`, `u2`, ... to the output `y`.

    The inputs are numbers, or vectors of one length. They are converted to the unit of u1, which y has too::

        y = ± u1 ± u2 ...

    Parameters
    ----------
    signs : str, default "++"
        A "+" or a "-" for each input. The block has as many inputs as there are signs.

    Raises
    ------
    InputError
        If `signs` is empty or has another character.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> setpoint = system.add("setpoint", pycosim.blocks.Constant(5))
    >>> level = system.add("level", pycosim.blocks.Ramp(slope=2))
    >>> error = system.add("error", pycosim.blocks.Sum("+-"))
    >>> system.connect("setpoint.y", "error.u1")
    >>> system.connect("level.y", "error.u2")
    >>> system.run(stop=3, step=1)["error.y"].tolist()
    [5.0, 3.0, 1.0, -1.0]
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
    """Keeps a signal within limits, from the input `u` to the output `y`.

    The output has the unit of u. A vector is limited element by element::

        y = clip(u, u_min, u_max)

    Parameters
    ----------
    u_min : float or array_like, in the unit of u, default -inf
        The lower limit. A list has one for each element of u.
    u_max : float or array_like, in the unit of u, default inf
        The upper limit. A list has one for each element of u.

    Raises
    ------
    InputError
        If `u_min` is above `u_max`, or they are lists of different lengths.

    Notes
    -----
    A controller does not know of a Saturation that follows it, so its integral winds up. Give the limits to the
    controller instead.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> ramp = system.add("ramp", pycosim.blocks.Ramp(slope=5, before=-5))
    >>> pump = system.add("pump", pycosim.blocks.Saturation(u_min=0, u_max=12))
    >>> system.connect("ramp.y", "pump.u")
    >>> system.run(stop=4, step=1)["pump.y"].tolist()
    [0.0, 0.0, 5.0, 10.0, 12.0]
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
    """Turns the true value `u` into a reading `y` with noise, an offset and a finite resolution.

    The output has the unit of u. With a standard normal number n that is drawn anew at each of the block's instants,
    and for each element of a vector::

        y = resolution round((u + offset + noise n) / resolution)

    The random numbers depend only on the run's seed and the block's name, so a run can be repeated.

    Parameters
    ----------
    noise : float or array_like, in the unit of u, default 0
        The standard deviation of the noise. A list has one for each element of u.
    offset : float or array_like, in the unit of u, default 0
        A constant error. A list has one for each element of u.
    resolution : float, in the unit of u, default 0
        The step between two readings. With 0 there is no rounding.

    Raises
    ------
    InputError
        If `noise` or `resolution` is negative, or `noise` and `offset` are lists of different lengths.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> level = system.add("level", pycosim.blocks.Ramp(slope=0.3))
    >>> coarse = system.add("coarse", pycosim.blocks.Sensor(resolution=0.5))
    >>> noisy = system.add("noisy", pycosim.blocks.Sensor(noise=0.02))
    >>> system.connect("level.y", "coarse.u")
    >>> system.connect("level.y", "noisy.u")
    >>> result = system.run(stop=1000, step=1)
    >>> result["coarse.y"][:5].tolist()
    [0.0, 0.5, 0.5, 1.0, 1.0]
    >>> print(f"{(result['noisy.y'] - result['level.y']).std():.2f}")
    0.02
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
    """Records signals under names and in units of your choice. It has an input for each, and no output.

    Parameters
    ----------
    ports : dict of str to str
        Each input's name with its unit, such as {"level": "cm"}. The signal is converted to that unit. An input whose
        unit is "" takes the signal as it is.

    Raises
    ------
    InputError
        If `ports` is not a dict of units.

    Examples
    --------
    The level of a tank, which the model gives in metres, is recorded in centimetres:

    >>> import pycosim
    >>> system = pycosim.System()
    >>> fmu = pycosim.build("Tanks.Systems.TwoTank")
    >>> plant = system.add("plant", pycosim.FMU(fmu, {"h1_start": 0.25}))
    >>> probe = system.add("probe", pycosim.blocks.Probe({"level": "cm"}))
    >>> system.connect("plant.h1", "probe.level")
    >>> print(f"{system.run(stop=1, step=1)['probe.level'][0]:.1f}")
    25.0
    """

    def __init__(self, ports: Mapping[str, str]) -> None:
        if not isinstance(ports, Mapping) or not all(isinstance(unit, str) for unit in ports.values()):
            raise InputError('ports must be a table of names with their units, such as { level = "cm" }.', ("ports",))
        self.inputs = tuple(ports)
        self.units = dict(ports)


class Lookup(BuiltIn):
    """Maps whole numbers or Booleans at the input `u` to other values at the output `y`.

    The output is `values[i]` where u equals `keys[i]`. Both ports are single numbers.

    Parameters
    ----------
    keys : list of int
        The values of u that are mapped. Write 0 and 1 for false and true.
    values : array_like, in the unit of y
        The output for each key.

    Raises
    ------
    InputError
        If `keys` and `values` are not lists of numbers of one length.

    Notes
    -----
    It does not interpolate. An input that equals no key passes unchanged.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> gear = system.add("gear", pycosim.blocks.Steps(times=[0, 1, 2], values=[1, 2, 7]))
    >>> ratio = system.add("ratio", pycosim.blocks.Lookup(keys=[1, 2], values=[3.5, 2.1]))
    >>> system.connect("gear.y", "ratio.u")
    >>> system.run(stop=2, step=1)["ratio.y"].tolist()
    [3.5, 2.1, 7.0]
    """

    inputs = ("u",)
    outputs = ("y",)

    def __init__(self, keys: Sequence[int], values: Sequence[float]) -> None:
        if np.ndim(keys) != 1 or np.shape(keys) != np.shape(values):
            raise InputError("keys and values must be lists of one length.", ("values",))
        self._table = dict(zip(numbers("keys", keys).tolist(), numbers("values", values).tolist()))

    def output(self, t: float, u: float) -> float:
        return self._table.get(u, u)
