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
    """A controller that computes action = policy(observation), with both as vectors.

    Parameters
    ----------
    policy
        A callable, or an object with Stable-Baselines3's `predict(observation, deterministic=True)`.
    u_min, u_max
        The limits of the action, in its unit. It is clipped to them, as an environment clips it to its box.

    Raises
    ------
    InputError
        If the policy cannot be called, or `u_min` is above `u_max`.

    Examples
    --------
    >>> from pycosim.blocks import Policy
    >>> Policy(lambda observation: 10 * observation, u_max=5).output(0.0, 0.25)
    2.5
    """

    inputs = ("observation",)
    outputs = ("action",)
    __role__ = BlockRole.CONTROLLER
    __changes_during_run__ = True

    def __init__(self, policy: Any, u_min: Any = -np.inf, u_max: Any = np.inf) -> None:
        if not (callable(policy) or hasattr(policy, "predict")):
            raise InputError(f"policy is {policy!r}, but must be callable or have a predict method.", ("policy",))
        self._policy = policy
        self._u_min = numbers("u_min", u_min, infinite=True)
        self._u_max = numbers("u_max", u_max, infinite=True)
        require_ordered("u", self._u_min, self._u_max)
        predict = getattr(policy, "predict", None)
        self._predict_options = {}
        if predict and "deterministic" in inspect.signature(predict).parameters:
            self._predict_options["deterministic"] = True

    def output(self, t: float, observation: Any) -> Any:
        if hasattr(self._policy, "predict"):
            action = self._policy.predict(np.atleast_1d(observation), **self._predict_options)
            if isinstance(action, tuple):
                action = action[0]  # The second item is a recurrent policy's state.
        else:
            action = self._policy(np.atleast_1d(observation))
        action = np.clip(action, self._u_min, self._u_max)
        return action.item() if action.size == 1 else action
