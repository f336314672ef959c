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
    """The base class of sampled components in Python, such as sources, sensors, controllers and observers.

    A subclass names its ports in `inputs` and `outputs`, and defines `output`. If it has a state x, it also defines
    `reset` and `update`. At each of its instants t[k], the master calls the two methods in this order::

        y[k]   = output(t[k], the inputs in feedthrough)
        x[k+1] = update(t[k], all inputs)

    The outputs are held until the block's next instant. A port carries a number, or a NumPy array if it is connected
    to a vector or has a length in `sizes`.

    An argument of these methods that has an input's name gets that input, wherever it stands. Arguments with other
    names get the remaining values in order: first the time, and then the inputs.

    Attributes
    ----------
    inputs, outputs : tuple of str
        The names of the ports. By default there are none.
    feedthrough : tuple of str or None
        The inputs on which the outputs depend at the same instant. Only these are passed to `output`. The default,
        None, means all inputs. A block with an empty tuple breaks an algebraic loop.
    period : float or None, in s
        The sample time, which must be a multiple of the communication step. The default, None, is that step.
    sizes : dict
        For a vector port, its length, or the name of the port whose length it shares, as in `{"y": "u"}`. None makes
        the port a scalar. A port that is not listed takes the size of what it is connected to.
    units : dict of str to str
        A port's unit, as in `{"u": "V"}`, or "=" and the name of the port whose unit it shares, as in `{"y": "=u"}`.
        Connections convert to these units, and plots show them.
    defaults : dict
        Values for the inputs that may be left unconnected. Any other unconnected input is an error.

    Notes
    -----
    `output` may be called more than once for an instant, during initialisation and in an algebraic loop. Change the
    state only in `update`.

    A saved state holds the block's attributes, with no code from you. It does not hold global variables or the
    variables of closures, so keep the state on `self`.

    For a block with no state, a plain function is enough; see `System.add`.

    Examples
    --------
    A discrete integrator, fed with the constant 2:

    >>> import pycosim
    >>> class Integrator(pycosim.Block):
    ...     inputs = ("u",)
    ...     outputs = ("y",)
    ...     feedthrough = ()
    ...
    ...     def reset(self, period, rng):
    ...         self.dt = period
    ...         self.total = 0.0
    ...
    ...     def output(self, t):
    ...         return self.total
    ...
    ...     def update(self, t, u):
    ...         self.total += self.dt * u
    >>> system = pycosim.System()
    >>> _ = system.add("rate", pycosim.blocks.Constant(2))
    >>> _ = system.add("integrator", Integrator())
    >>> system.connect("rate.y", "integrator.u")
    >>> system.run(stop=2, step=0.5)["integrator.y"].tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0]
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    feedthrough: tuple[str, ...] | None = None
    period: float | None = None
    sizes: Mapping[str, int | str | None] = {}
    units: Mapping[str, str] = {}
    defaults: Mapping[str, Any] = {}

    def reset(self, period: float, rng: np.random.Generator) -> None:
        """Puts the block into its initial state. The master calls it before each run.

        Set the state here and not in `__init__`, or a second run will start where the first one ended.

        Parameters
        ----------
        period : float, in s
            The time between the block's instants in this run.
        rng : numpy.random.Generator
            The block's own random generator. It depends only on the run's seed and the component's name, so a block
            that takes its random numbers from it is repeatable.
        """

    def output(self, *arguments: Any, **named: Any) -> Any:
        """Computes the outputs at one instant, and leaves the state as it is.

        Define it with the time and the inputs in `feedthrough`, as in `def output(self, t, setpoint, measurement)`.

        Parameters
        ----------
        *arguments : float or ndarray, in the ports' units
            The time in seconds, and then the inputs in `feedthrough`.
        **named : float or ndarray, in the ports' units
            The same values, for those arguments that your method takes by keyword only.

        Returns
        -------
        float, ndarray or tuple
            The output's value. With several outputs, it is a tuple in the order of `outputs`.
        """
        raise NotImplementedError(f"{type(self).__name__} has outputs but no output() method")

    def update(self, *arguments: Any, **named: Any) -> None:
        """Advances the block's state to its next instant. The master calls it once, after the row is recorded.

        Define it with the time and all the inputs, as in `def update(self, t, setpoint, measurement)`.

        Parameters
        ----------
        *arguments : float or ndarray, in the ports' units
            The time of the present instant in seconds, and then all the inputs.
        **named : float or ndarray, in the ports' units
            The same values, for those arguments that your method takes by keyword only.
        """

    def summary(self) -> dict[str, Any]:
        """Gives figures to keep with the result, such as how often an optimiser failed.

        Returns
        -------
        dict
            Plain values by name, which the result keeps under `info["blocks"]`. A list of texts under "warnings" is
            also shown with the run's warnings. By default the dict is empty.
        """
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
