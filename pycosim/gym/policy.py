"""A controller block as a policy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import gymnasium
import numpy as np

from pycosim.master.binding import BoundBlock
from pycosim.master.block import Block, refresh
from pycosim.support.errors import InputError, unknown
from pycosim.support.names import element_names


class BlockPolicy:
    """Lets a controller block act in an environment. Call it with each observation, and it returns the action.

    The action is the block's outputs in their own order, or in the environment's if they have its actions' names.

    Parameters
    ----------
    block
        The controller. Its period is the environment's step.
    env
        The environment, which may be wrapped.
    inputs
        For a port of the block, the name of the observation that feeds it, or a list of names for a vector. By default
        a port takes the observation of its own name, and "<name>_ref" takes "<name>_SP".

    Raises
    ------
    InputError
        If a port or an observation does not exist.

    Notes
    -----
    The block keeps its state between calls, so call `reset` before each further episode.

    Examples
    --------
    >>> import gymnasium
    >>> from pycosim.blocks import PID
    >>> from pycosim.gym import BlockPolicy
    >>> env = gymnasium.make("pycosim/TwoTank-v0")
    >>> policy = BlockPolicy(PID(kp=10), env, {"setpoint": "h2_SP", "measurement": "h2"})
    >>> observation, info = env.reset()
    >>> policy(observation).tolist()
    [1.5]
    >>> env.close()
    """

    def __init__(
        self, block: Block, env: gymnasium.Env, inputs: Mapping[str, str | Sequence[str]] | None = None
    ) -> None:
        observation_names: list[str] = env.get_wrapper_attr("observation_names")
        action_names: list[str] = env.get_wrapper_attr("action_names")
        self.block = block
        self._period = env.get_wrapper_attr("dt")
        inputs = inputs or {}
        if misspelt := [port for port in inputs if port not in block.inputs]:
            raise InputError(unknown(misspelt[0], "input", block.inputs, type(block).__name__))
        self._observation_indices = {
            port: _indices_of(inputs.get(port, _default_observations(block, port)), observation_names, port)
            for port in block.inputs
        }
        self._action_order: list[int] | slice = slice(None)
        if set(block.outputs) == set(action_names):
            self._action_order = [block.outputs.index(name) for name in action_names]
        self.reset()

    def reset(self, seed: int = 0) -> None:
        """Resets the block for a new episode. `seed` is for the block's random generator."""
        self._steps = 0
        refresh(self.block)
        self._bound = BoundBlock(self.block)
        if self._bound.reset:
            self._bound.reset(self._period, np.random.default_rng(seed))

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """Returns the action for this observation, and moves the block on by one step."""
        t = self._steps * self._period
        values = {port: observation[index] for port, index in self._observation_indices.items()}
        outputs = self._bound.output(t, *(values[port] for port in self._bound.feedthrough))
        if self._bound.update:
            self._bound.update(t, *values.values())
        self._steps += 1
        return np.hstack(outputs if len(self.block.outputs) > 1 else [outputs])[self._action_order]


def _default_observations(block: Block, port: str) -> str | list[str]:
    stem = port.removesuffix("_ref")
    suffix = "_SP" if port.endswith("_ref") else ""
    size = block.sizes.get(port)
    if isinstance(size, int):
        return [name + suffix for name in element_names(stem, [size])]
    return stem + suffix


def _indices_of(wanted: str | Sequence[str], names: list[str], port: str) -> int | list[int]:
    """Where the observations that feed a port lie among all of them."""

    def index_of(name: str) -> int:
        if name not in names:
            raise InputError(f"{unknown(name, 'observation', names)}\nSay with `inputs` what feeds the port {port}.")
        return names.index(name)

    return index_of(wanted) if isinstance(wanted, str) else [index_of(name) for name in wanted]
