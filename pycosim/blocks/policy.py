"""A trained policy as a block."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import numbers, require_ordered
from pycosim.master.block import BlockRole
from pycosim.support.errors import InputError


class Policy(BuiltIn):
    """action = policy(observation), with both as vectors.

    policy: a callable, or an object with Stable-Baselines3's `predict(observation, deterministic=True)`.
    The action is clipped to `u_min` and `u_max`, as an environment clips it to its box.
    """

    inputs = ("observation",)
    outputs = ("action",)
    __role__ = BlockRole.CONTROLLER
    __changes_during_run__ = True

    def __init__(self, policy: Any, u_min: Any = -np.inf, u_max: Any = np.inf) -> None:
        if not (callable(policy) or hasattr(policy, "predict")):
            raise InputError(f"policy is {policy!r}, but must be callable or have a predict method.", ("policy",))
        self._policy = policy
        self._low, self._high = numbers("u_min", u_min, infinite=True), numbers("u_max", u_max, infinite=True)
        require_ordered("u", self._low, self._high)
        predict = getattr(policy, "predict", None)
        self._options = (
            {"deterministic": True} if predict and "deterministic" in inspect.signature(predict).parameters else {}
        )

    def output(self, t: float, observation: Any) -> Any:
        if hasattr(self._policy, "predict"):
            action = self._policy.predict(np.atleast_1d(observation), **self._options)
            action = action[0] if isinstance(action, tuple) else action  # the rest is a recurrent state
        else:
            action = self._policy(np.atleast_1d(observation))
        action = np.clip(action, self._low, self._high)
        return action.item() if action.size == 1 else action
