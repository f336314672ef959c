"""The base class of Python components."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


class Block:
    """A sampled component: a source, a sensor, a controller or an observer.

    At each of its instants the master calls `output(t, *inputs)` with the inputs named in
    `feedthrough`, and after the row is recorded `update(t, *inputs)` with all of them. `output` may
    be called more than once for an instant, so state changes belong in `update`.

    A port is a number, or a NumPy array if it is connected to a vector or listed in `sizes`.
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    feedthrough: tuple[str, ...] | None = None  # None: all inputs
    period: float | None = None  # None: the communication step
    sizes: Mapping[str, int | str] = {}  # a vector port's length, or the port whose length it has
    units: Mapping[str, str] = {}  # a port's unit, or "=" and the port whose unit it has
    defaults: Mapping[str, Any] = {}  # values of inputs that may be left unconnected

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
