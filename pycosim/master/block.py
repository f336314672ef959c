"""The base class of Python components."""

from __future__ import annotations

import enum
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


class BlockRole(enum.Enum):
    """Whether it is likely to be a mistake if a block's output goes nowhere."""

    UNKNOWN = enum.auto()
    CONTROLLER = enum.auto()
    OBSERVER = enum.auto()


class Block:
    """A sampled component: a source, a sensor, a controller or an observer.

    At each of its instants the master calls `output(t, *inputs)` with the inputs named in
    `feedthrough`, and after the row is recorded `update(t, *inputs)` with all of them. `output` may
    be called more than once for an instant, so state changes belong in `update`.

    An argument that has an input's name gets that input, wherever it stands. Arguments with other names
    get what is left, in the order above.

    A port is a number, or a NumPy array if it is connected to a vector or listed in `sizes`.

    A saved state holds the block's attributes. It does not hold global variables, or those of closures.
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    feedthrough: tuple[str, ...] | None = None  # None: all inputs
    period: float | None = None  # None: the communication step
    sizes: Mapping[str, int | str | None] = {}  # a port's length, the port whose length it has, or None for a number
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


@dataclass(frozen=True)
class BlockTraits:
    """What a built-in block tells the master beside its ports."""

    role: BlockRole = BlockRole.UNKNOWN
    differences: tuple[str, ...] = ()  # ports that carry a difference, to which no unit's offset applies
    likely_units: Mapping[str, str] = field(default_factory=dict)  # of ports that have none, as far as their names tell
    # Each input's factor and offset in the output.
    linear_terms: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)  # the arguments that it was made with
    state_rests_on: tuple[str, ...] = ()  # settings, or "period", with other values of which its state is void


def feedthrough_of(block: Block) -> tuple[str, ...]:
    """The inputs that `output` takes."""
    return tuple(block.inputs if block.feedthrough is None else block.feedthrough)


# The built-in blocks answer the master through methods with reserved names, since users' subclasses may use any other.
# Each is optional:
#
#   __traits__()              gives its BlockTraits
#   __refresh__()             is called before a run is planned
#   __plan_for__(period)      is told its period after that, if its feedthrough depends on it
#   __respell__(port)         is told how a connection spells one of its outputs
#   __state_names__()         names the attributes that a saved state holds; an object inside a block may have it too
#   __restore__(attributes)   takes these back
#   __law__(method)           gives "output" or "update" as a LawChain of machine code, or None
#   __comparable__()          of a setting that is an object, gives the plain data by which a saved state knows it


def traits_of(block: Block) -> BlockTraits:
    return getattr(block, "__traits__", BlockTraits)()


def settings_on(block: Block) -> list[str]:
    """The attributes that a simulation reads and sets by name: a built-in block's arguments, and public values."""
    names = dict.fromkeys([*traits_of(block).settings, *getattr(block, "__dict__", ()), *dir(type(block))])
    return [
        name
        for name in names
        if name[0] != "_" and not hasattr(Block, name) and not inspect.isroutine(getattr(type(block), name, None))
    ]


def refresh(block: Block) -> None:
    """Before a run is planned, for a block that rests on something that may have changed."""
    if method := getattr(block, "__refresh__", None):
        method()


def plan_for(block: Block, period: float) -> None:
    """Before a run is planned, for a block whose feedthrough depends on its period."""
    if method := getattr(block, "__plan_for__", None):
        method(period)


def respell(block: Block, port: str) -> None:
    """Tells a block whose names come from a file how a connection spells an output."""
    if method := getattr(block, "__respell__", None):
        method(port)


def outline_of(block: Block) -> str:
    """All that a system's plan takes from the block."""
    defaults: Any = block.defaults
    if isinstance(defaults, Mapping):
        defaults = {name: np.ravel(value).tolist() for name, value in defaults.items()}
    return repr((block.inputs, block.outputs, block.feedthrough, block.sizes, block.units, defaults))
