"""What a step earns, and whether it breaks a constraint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pycosim.gym.opening import shown_names
from pycosim.gym.task import Rules, Task
from pycosim.support.errors import InputError


class Verdict(NamedTuple):
    """Each has a value for each episode."""

    rewards: np.ndarray
    violated: np.ndarray
    is_over: np.ndarray


def columns_at(places: Sequence[int]) -> Any:
    """An index for these columns. It is a slice where that will do, because that is several times faster."""
    if len(places) and list(places) == list(range(places[0], places[-1] + 1)):
        return slice(places[0], places[-1] + 1)
    return list(places)


class Rewards:
    def __init__(self, task: Task, rules: Rules, output_places: Sequence[int], count: int) -> None:
        """`output_places` are the columns of the shown variables among the plants' outputs."""
        self._task = task
        self._rules = rules
        self._shown = list(output_places)
        place_of = dict(zip(shown_names(task), output_places))
        self._tracked = columns_at([place_of[name] for name in task.setpoints])
        self._constrained = columns_at([place_of[name] for name in task.constraints])
        self._nobody = np.zeros(count, dtype=bool)

    def judge(self, outputs: np.ndarray, actions: np.ndarray, moves: np.ndarray | None, done: np.ndarray) -> Verdict:
        """After the step. `moves` are the changes of the actions, if they cost anything."""
        task = self._task
        rules = self._rules
        setpoints = rules.setpoints.take(done, 0)
        if task.reward:
            rewards = self._own_rewards(task.reward, outputs, setpoints, actions, done * task.step)
        else:
            error = outputs[:, self._tracked] - setpoints
            rewards = np.dot(error * error, rules.weights)
        if moves is None and not task.constraints:
            return Verdict(rewards, self._nobody, self._nobody)
        costs = 0.0 if moves is None else moves**2 @ rules.move_weights
        values = outputs[:, self._constrained]
        violated: Any = ((values < rules.allowed.low) | (values > rules.allowed.high)).any(axis=1)
        rewards = rewards - (costs + np.where(violated, rules.penalty, 0.0))
        return Verdict(rewards, violated, violated & task.terminate_on_violation)

    def _own_rewards(
        self,
        reward: Callable[[dict[str, Any]], Any],
        outputs: np.ndarray,
        setpoints: np.ndarray,
        actions: np.ndarray,
        times: np.ndarray,
    ) -> np.ndarray:
        task = self._task
        setpoint_names = self._rules.observation_names[len(task.observations) :]
        names = [*shown_names(task), *setpoint_names, *task.actions, "time"]
        table = np.column_stack([outputs[:, self._shown], setpoints, actions, times])
        rewards = np.zeros(len(table)) + reward(dict(zip(names, table.T if len(table) > 1 else table[0].tolist())))
        if not np.isfinite(rewards).all():
            raise InputError(f"The reward function gave {rewards} at t = {times[0]:g} s.")
        return rewards
