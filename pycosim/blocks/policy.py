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
    """A controller that applies a policy, such as one that was trained by reinforcement learning.

    Its input is `observation` and its output is `action`. Each is a number or a vector, as its connections decide::

        action = clip(policy(observation), u_min, u_max)

    Parameters
    ----------
    policy : callable or object with a predict method
        It gets the observation as a one-dimensional array, and returns the action. An object such as a model of
        Stable-Baselines3 is called as `predict(observation)`, with `deterministic=True` if it takes that argument.
    u_min : float or array_like, in the unit of the action, default -inf
        The lower limit of the action. A list has one for each element.
    u_max : float or array_like, in the unit of the action, default inf
        The upper limit of the action. A list has one for each element.

    Raises
    ------
    InputError
        If the policy cannot be called, or `u_min` is above `u_max`.

    Notes
    -----
    The block does not scale the observation or the action. Give it the signals, the limits and the period with which
    the policy was trained.

    The policy may be called more than once for an instant, and the state of a recurrent policy is not kept.

    Examples
    --------
    A plain function stands in for a trained policy, and fills an integrator up to 1:

    >>> import pycosim
    >>> system = pycosim.System()
    >>> policy = pycosim.blocks.Policy(lambda observation: 1 - observation[0], u_max=0.4)
    >>> agent = system.add("agent", policy)
    >>> plant = system.add("plant", pycosim.blocks.TransferFunction([1], [1, 0]))
    >>> system.connect("plant.y", "agent.observation")
    >>> system.connect("agent.action", "plant.u")
    >>> system.run(stop=4, step=1)["plant.y"].round(3).tolist()
    [0.0, 0.4, 0.8, 1.0, 1.0]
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
