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
    """A controller block as the policy of an environment, such as a PID or an NMPC to compare a learnt policy with.

    `policy(observation)` returns the action as an array, and advances the block by one step. The action holds the
    block's outputs in their own order, or in the environment's order if they have the names of its actions.

    Parameters
    ----------
    block : pycosim.Block
        The controller. Its sample time is the environment's step.
    env : gymnasium.Env
        An `FMUEnv`, which may be wrapped. It supplies only the step, and the names of its observations and actions.
    inputs : dict of str to str or list of str, optional
        For an input of the block, the name of the observation that feeds it, or a list of names for a vector. By
        default an input takes the observation of its own name, and `<name>_ref` takes the setpoint `<name>_SP`.

    Attributes
    ----------
    block : pycosim.Block
        The controller.

    Raises
    ------
    InputError
        If an input or an observation does not exist.

    Notes
    -----
    The block keeps its state between calls, so call `reset` before each further episode. It gets the observations as
    they are, so do not put a wrapper that rescales observations or actions between it and the environment.

    Examples
    --------
    A PI controller plays one episode, and brings the second level near its setpoint of 0.15 m.

    >>> import gymnasium
    >>> from pycosim.blocks import PID
    >>> from pycosim.gym import BlockPolicy
    >>> env = gymnasium.make("pycosim/TwoTank-v0")
    >>> pid = PID(kp=50, ti=40, u_min=0, u_max=5)
    >>> policy = BlockPolicy(pid, env, {"setpoint": "h2_SP", "measurement": "h2"})
    >>> observation, info = env.reset()
    >>> terminated = truncated = False
    >>> while not (terminated or truncated):
    ...     observation, reward, terminated, truncated, info = env.step(policy(observation))
    >>> print(info["time"], observation[1].round(2))
    200.0 0.15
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
        """Puts the block into its initial state, and its time to 0, for a new episode.

        Parameters
        ----------
        seed : int, default 0
            Seed for the block's random generator.
        """
        self._steps = 0
        refresh(self.block)
        self._bound = BoundBlock(self.block)
        if self._bound.reset:
            self._bound.reset(self._period, np.random.default_rng(seed))

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """Computes the action for an observation, and advances the block by one step.

        Parameters
        ----------
        observation : ndarray, in the model's units
            The observation, as the environment's `reset` or `step` returned it.

        Returns
        -------
        ndarray
            The action, in the model's units.
        """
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
