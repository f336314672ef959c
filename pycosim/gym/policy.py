"""A controller block as a policy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from pycosim.master.binding import BoundBlock
from pycosim.master.block import Block, refresh
from pycosim.support.errors import InputError, unknown
from pycosim.support.names import element_names


class BlockPolicy:
    """Call it with each observation of an episode, and call `reset` before the next episode.

    inputs: for a port of the block, the observation or the list of observations that feeds it. By default
        a port takes the observation of its own name, and "<name>_ref" takes "<name>_SP".

    The action is the block's outputs in their order; in the environment's, if they have its actions' names.
    """

    def __init__(
        self, block: Block, env: gymnasium.Env, inputs: Mapping[str, str | Sequence[str]] | None = None
    ) -> None:
        names: list[str] = env.get_wrapper_attr("observation_names")
        actions: list[str] = env.get_wrapper_attr("action_names")
        self.block, self._period, self._places = block, env.get_wrapper_attr("dt"), dict[str, Any]()
        inputs = inputs or {}
        for port in inputs.keys() - set(block.inputs):
            raise InputError(unknown(port, "input", block.inputs, type(block).__name__))
        for port in block.inputs:
            stem, suffix = (port.removesuffix("_ref"), "_SP") if port.endswith("_ref") else (port, "")
            size = block.sizes.get(port)
            feed = inputs.get(
                port,
                [name + suffix for name in element_names(stem, [size])] if isinstance(size, int) else stem + suffix,
            )
            for name in [feed] if isinstance(feed, str) else feed:
                if name not in names:
                    raise InputError(
                        f"{unknown(name, 'observation', names)}\nSay with `inputs` what feeds the port {port}."
                    )
            self._places[port] = names.index(feed) if isinstance(feed, str) else [names.index(name) for name in feed]
        self._order = (
            [block.outputs.index(name) for name in actions] if set(block.outputs) == set(actions) else slice(None)
        )
        self.reset()

    def reset(self, seed: int = 0) -> None:
        self._steps = 0
        refresh(self.block)
        self._bound = BoundBlock(self.block)
        if self._bound.reset:
            self._bound.reset(self._period, np.random.default_rng(seed))

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        block, t = self.block, self._steps * self._period
        values = {port: observation[place] for port, place in self._places.items()}
        outputs = self._bound.output(t, *(values[port] for port in self._bound.feedthrough))
        if self._bound.update:
            self._bound.update(t, *values.values())
        self._steps += 1
        return np.hstack(outputs if len(block.outputs) > 1 else [outputs])[self._order]
