"""A batch of episodes of one task. The single and the vector environment share this."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pycosim.gym.opening import open_plants
from pycosim.gym.rewards import Rewards, Verdict, columns_at
from pycosim.gym.task import Rules, Task
from pycosim.support.errors import InputError, unknown

_RESET_OPTIONS = ("state", "parameters")


class _RulesAsLists(NamedTuple):
    """For a single episode, since NumPy is slow on so few numbers."""

    action_limits: list[list[float]]
    observation_limits: list[list[float]]
    setpoints: list[list[float]]
    weights: list[tuple[int, float]]  # with the place of each tracked observation


class Episodes:
    """Owns the plants, and knows how far each episode has come and how it got there, so that it can be repeated."""

    def __init__(self, task: Task, count: int) -> None:
        rules = Rules(task)
        self.task = task
        self.rules = rules
        self.count = count
        self.steps_done = np.zeros(count, dtype=int)
        self._plants = open_plants(task, rules, count)
        self._rewards = Rewards(task, rules, self._plants.output_places, count)
        self._acted = columns_at(self._plants.input_places[: len(task.actions)])
        self._disturbed = columns_at(self._plants.input_places[len(task.actions) :])
        self._observed = columns_at(self._plants.output_places[: len(task.observations)])
        self._everyone = np.arange(count)
        self._draws = np.zeros((count, len(task.observations)))
        self._changes: list[dict[str, Any] | None] = [None] * count  # of parameters, at each episode's reset
        self._history = np.zeros((rules.steps, *self._plants.inputs.shape))
        has_extras = task.reward or task.constraints or task.disturbances or rules.has_noise or rules.has_move_penalty
        self.is_plain = not has_extras and self._plants.is_in_order
        self._as_lists = _RulesAsLists(
            action_limits=np.transpose(rules.action_bounds).tolist(),
            observation_limits=np.transpose(rules.observation_bounds).tolist(),
            setpoints=rules.setpoints.tolist(),
            weights=list(zip(rules.tracked_places, rules.weights.tolist())),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_plants"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Not every FMU can hand over its state, but every one can repeat the episode so far."""
        vars(self).update(state)
        self._plants = open_plants(self.task, self.rules, self.count)
        for number, changes in enumerate(self._changes):
            if changes is not None:
                self._plants.restart(number, changes)
                self._plants.replay(number, self._history[: self.steps_done[number], number])

    def close(self) -> None:
        self._plants.close()
        self._changes = [None] * self.count

    def restart(self, number: int, rng: np.random.Generator, options: Mapping[str, Any]) -> None:
        draws = self.task.randomize.items()
        changes = {name: draw(rng) if callable(draw) else rng.uniform(*draw) for name, draw in draws}
        for key, value in options.items():
            if key not in _RESET_OPTIONS:
                raise InputError(unknown(key, "option", _RESET_OPTIONS))
            changes.update(value if key == "parameters" else self._start_state(number, value))
        self._changes[number] = changes
        self.rewind(number)

    def _start_state(self, number: int, given: Any) -> dict[str, Any]:
        names = list(self.task.state)
        if np.shape(given) not in ((len(names),), (self.count, len(names))):
            raise InputError(f"The state must have a value for each of {names}, but is {given!r}.")
        return dict(zip(names, given[number] if np.ndim(given) == 2 else given))

    def rewind(self, number: int) -> None:
        self._plants.restart(number, self._changes[number] or {})
        self.steps_done[number] = 0

    def observe(self, generators: Sequence[np.random.Generator | None]) -> tuple[np.ndarray, np.ndarray]:
        """The observations, with the setpoints that the next rewards use, and the true values.

        Each episode draws its noise from its own generator. One with none keeps the noise that it had.
        """
        rules = self.rules
        true = self._plants.outputs[:, self._observed].copy()
        seen = true
        if rules.has_noise:
            for row, rng in zip(self._draws, generators):
                if rng:
                    rng.standard_normal(out=row)
            seen = true + rules.noise * self._draws
        observation = np.concatenate((seen, rules.setpoints.take(self.steps_done + 1, 0)), 1)
        return rules.observation_bounds.clipped(observation), true

    def advance(self, actions: np.ndarray) -> Verdict:
        plants = self._plants
        done = self.steps_done
        applied = self.rules.action_bounds.clipped(actions)
        if not math.isfinite(np.vdot(applied, applied)):
            raise InputError(f"The action is {actions.tolist() if self.count > 1 else actions[0]}, but must be finite.")
        moves = None
        if self.rules.has_move_penalty:
            moves = applied - plants.inputs[:, self._acted]
            moves[done == 0] = 0  # the first action is no move
        plants.inputs[:, self._acted] = applied
        if self.task.disturbances:
            plants.inputs[:, self._disturbed] = self.rules.disturbances[done]
        self._history[done, self._everyone] = plants.inputs
        plants.clocks[:, 0] = done * self.task.step
        plants.step()
        done += 1
        verdict = self._rewards.judge(plants.outputs, applied, moves, done)
        if plants.ended:
            return verdict._replace(is_over=verdict.is_over | np.isin(self._everyone, list(plants.ended)))
        return verdict

    def step_plainly(self, action: list[float]) -> tuple[np.ndarray, np.ndarray, float, bool]:
        """`advance` and `observe` for one episode that `is_plain`.

        Returns the observation, the true values, the reward, and whether the model has ended the episode.
        """
        action_limits, observation_limits, setpoints, weights = self._as_lists
        plants = self._plants
        applied = [low if x < low else high if x > high else x for x, (low, high) in zip(action, action_limits)]
        if not math.isfinite(sum(applied)):
            raise InputError(f"The action is {action}, but must be finite.")
        done = self.steps_done.item()
        self._history[done] = applied
        plants.inputs[0] = applied
        plants.clocks[0, 0] = done * self.task.step
        self.steps_done[0] = done + 1
        plants.step()
        true = plants.outputs[0].copy()
        values = true.tolist()
        reward = 0.0
        for (place, weight), setpoint in zip(weights, setpoints[done + 1]):
            reward += (values[place] - setpoint) ** 2 * weight
        shown = zip(values + setpoints[done + 2], observation_limits)
        observation = np.array([low if x < low else high if x > high else x for x, (low, high) in shown])
        return observation, true, reward, bool(plants.ended)
