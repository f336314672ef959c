"""The base class of Python components."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from typing import Any

import numpy as np


class Role(enum.Enum):
    """Whether it is a slip if a block's output goes nowhere."""

    UNKNOWN = enum.auto()
    CONTROLLER = enum.auto()
    OBSERVER = enum.auto()


class Block:
    """A sampled component: a source, a sensor, a controller or an observer.

    At each of its instants the master calls `output(t, *inputs)` with the inputs named in
    `feedthrough`, and after the row is recorded `update(t, *inputs)` with all of them. `output` may
    be called more than once for an instant, so state changes belong in `update`.

    An argument that has an input's name gets that input, wherever it stands, and one called `t` or `time`
    gets the time. Arguments with other names get what is left, in the order above.

    A port is a number, or a NumPy array if it is connected to a vector or listed in `sizes`.
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    feedthrough: tuple[str, ...] | None = None  # None: all inputs
    period: float | None = None  # None: the communication step
    sizes: Mapping[str, int | str] = {}  # a vector port's length, or the port whose length it has
    units: Mapping[str, str] = {}  # a port's unit, or "=" and the port whose unit it has
    defaults: Mapping[str, Any] = {}  # values of inputs that may be left unconnected

    _role = Role.UNKNOWN
    _differences: tuple[str, ...] = ()  # ports that carry a difference, to which no unit's offset applies
    _runs = 0  # that are under way

    def reset(self, period: float, rng: np.random.Generator) -> None:
        """Called before each run. `rng` depends only on the run's seed and the component's name."""

    def output(self, *arguments: Any, **named: Any) -> Any:
        """`output(t, *inputs)`: the output's value, or a tuple if there are several."""
        raise NotImplementedError(f"{type(self).__name__} has outputs but no output() method")

    def update(self, *arguments: Any, **named: Any) -> None:
        """`update(t, *inputs)`: moves the block's state on to its next instant."""

    def summary(self) -> dict[str, Any]:
        """Figures to keep with the result, under `info["blocks"]`. A list under "warnings" is also shown."""
        return {}

    def _respell(self, port: str) -> None:
        """Hears how a connection spells an output, for a block whose names come from a file."""

    def _refresh(self) -> None:
        """Called before a run is planned, for a block that rests on something that may have changed."""

    def _likely_units(self) -> Mapping[str, str]:
        """Of ports that have none, as far as their names tell."""
        return {}

    def _linear_terms(self) -> Mapping[str, tuple[Any, Any]]:
        """Each input's factor and offset, if the one output is their sum."""
        return {}

    def _outline(self) -> str:
        """All that a system's plan takes from the block."""
        defaults = {name: np.ravel(value).tolist() for name, value in self.defaults.items()}
        return repr((self.inputs, self.outputs, self.feedthrough, self.sizes, self.units, defaults))
