"""Gymnasium environments over a model or an FMU."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pycosim.gym.episodes import Episodes
from pycosim.gym.picture import picture
from pycosim.gym.task import Box, Task
from pycosim.support import checks
from pycosim.support.errors import InputError, unknown

_METADATA = {"render_modes": ["rgb_array"], "render_fps": 10}
# These attributes are the same for all episodes of a vector environment.
_SHARED_ATTRIBUTES = (
    "observation_space",
    "action_space",
    "observation_names",
    "action_names",
    "dt",
    "render_mode",
    "metadata",
    "spec",
)


def _make_episodes(count: int, render_mode: str | None, settings: dict[str, Any]) -> Episodes:
    if render_mode is not None:
        checks.choice("render_mode", render_mode, ["rgb_array"])
    known = Task.__dataclass_fields__
    if misspelt := [name for name in settings if name not in known]:
        raise InputError(unknown(misspelt[0], "setting", known, "the environment"))
    return Episodes(Task(**settings), count)


def _space_of(bounds: Box) -> gymnasium.spaces.Box:
    return gymnasium.spaces.Box(bounds.low, bounds.high, dtype=np.float64)


def _actions(given: Any, shape: tuple[int, ...] | None) -> np.ndarray:
    try:
        actions = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The action is {given!r}, but must be numbers of the shape {shape}.") from None
    if actions.shape != shape:
        raise InputError(f"The action has the shape {actions.shape}, but must have {shape}.")
    return actions


class FMUEnv(gymnasium.Env):
    """Any Modelica model or FMU as a Gymnasium environment.

    Parameters
    ----------
    model
        A Modelica model's name, or the path of an .fmu file.
    render_mode
        None, or "rgb_array".
    **settings
        The task, in the model's own names and units. It needs `step` (in seconds), `steps`, `actions` and
        `observations`. `pycosim.gym.task.Task` and docs/gym.md list all settings.

    Attributes
    ----------
    observation_names, action_names
        The names of the elements of an observation and of an action.
    dt
        The seconds between actions.

    Raises
    ------
    InputError
        If a setting is unknown, or does not fit the model.

    Notes
    -----
    An action outside its box is clipped, and so is an observation. `info["state"]` has the true values, with no noise.

    Examples
    --------
    >>> from pycosim.gym import FMUEnv
    >>> env = FMUEnv(
    ...     "Tanks.Systems.TwoTank",
    ...     step=1.0,
    ...     steps=100,
    ...     actions={"u": (0, 5)},
    ...     observations={"h2": (0, 0.8)},
    ...     setpoints={"h2": 0.15},
    ... )
    >>> env.observation_names
    ['h2', 'h2_SP']
    >>> env.close()
    """

    metadata = _METADATA

    def __init__(self, model: Any, *, render_mode: str | None = None, **settings: Any) -> None:
        episodes = _make_episodes(1, render_mode, {"model": model, **settings})
        self._episodes = episodes
        self._is_running = False
        self.render_mode = render_mode
        self.observation_space = _space_of(episodes.rules.observation_bounds)
        self.action_space = _space_of(episodes.rules.action_bounds)
        self.observation_names = episodes.rules.observation_names
        self.action_names = list(episodes.task.actions)
        self.dt = episodes.task.step

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Starts an episode, and returns its first observation and info.

        Parameters
        ----------
        seed
            The seed for the noise and the randomised parameters.
        options
            "state" gives values for the task's `state` parameters, and "parameters" is a dict of any parameters.
        """
        super().reset(seed=seed)
        self._is_running = False  # It stays so if the restart fails.
        self._episodes.restart(0, self.np_random, options or {})
        self._is_running = True
        observations, states = self._episodes.observe([self.np_random])
        return observations[0], {"state": states[0], "time": 0.0}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Holds the action for `dt` seconds.

        Returns
        -------
        observation, reward, terminated, truncated, info
            `terminated` means that a constraint was violated or the FMU ended the run. `truncated` means that the
            episode's steps are used up. `info` has "state", "time" and "violated".

        Raises
        ------
        gymnasium.error.ResetNeeded
            If no episode is under way.
        """
        episodes = self._episodes
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("There is no episode under way. Call reset().")
        action = _actions(action, self.action_space.shape)
        if episodes.is_plain:
            observation, state, reward, terminated = episodes.step_plainly(action.tolist())
            violated = False
        else:
            verdict = episodes.advance(action[None])
            reward = verdict.rewards.item()
            violated = verdict.violated.item()
            terminated = verdict.is_over.item()
            observations, states = episodes.observe([self.np_random])
            observation = observations[0]
            state = states[0]
        steps_done = episodes.steps_done.item()
        truncated = steps_done >= episodes.task.steps
        self._is_running = not (terminated or truncated)
        info = {"state": state, "time": steps_done * self.dt, "violated": violated}
        return observation, reward, terminated, truncated, info

    def render(self) -> Any:
        return picture(self._episodes, 0) if self.render_mode else None

    def close(self) -> None:
        self._is_running = False
        self._episodes.close()


class FMUVectorEnv(VectorEnv):
    """Several episodes of one task, stepped together in one native call.

    An episode that has ended restarts at the next step. With the same seeds it gives what Gymnasium's SyncVectorEnv of
    `FMUEnv`s gives.

    Parameters
    ----------
    model, render_mode, **settings
        As for `FMUEnv`.
    num_envs
        The number of episodes.
    max_episode_steps
        Truncates episodes after this many steps, if that is fewer than the task's `steps`.
    """

    metadata = {**_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        model: Any,
        *,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs, least=1)
        self.render_mode = render_mode
        episodes = _make_episodes(self.num_envs, render_mode, {"model": model, **settings})
        self._episodes = episodes
        self.single_observation_space = _space_of(episodes.rules.observation_bounds)
        self.single_action_space = _space_of(episodes.rules.action_bounds)
        self.observation_space = batch_space(_space_of(episodes.rules.observation_bounds), self.num_envs)
        self.action_space = batch_space(_space_of(episodes.rules.action_bounds), self.num_envs)
        self.observation_names = episodes.rules.observation_names
        self.action_names = list(episodes.task.actions)
        self.dt = episodes.task.step
        self._finished: np.ndarray | None = None  # which episodes ended in the last step; None until a reset succeeds
        self._most_steps = episodes.task.steps
        if max_episode_steps not in (None, -1):  # These are Gymnasium's two ways to ask for no limit.
            self._most_steps = min(self._most_steps, checks.whole("max_episode_steps", max_episode_steps, least=1))
        self._generators = []
        self._seeds = []
        for _ in range(self.num_envs):
            generator, seed = seeding.np_random()
            self._generators.append(generator)
            self._seeds.append(seed)

    def _observe(self, is_new: np.ndarray | None = None, **more: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """Returns the observations and the info. With `is_new`, only those episodes draw new noise."""
        generators: Sequence[np.random.Generator | None] = self._generators
        if is_new is None:
            is_new = np.ones(self.num_envs, dtype=bool)
        else:
            generators = [generator if new else None for generator, new in zip(self._generators, is_new)]
        observations, states = self._episodes.observe(generators)
        info = {"state": states, "time": self._episodes.steps_done * self._episodes.task.step, **more}
        # In Gymnasium, the entry "_key" says which episodes have a value for "key".
        return observations, info | {f"_{key}": is_new.copy() for key in info}

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Starts episodes, and returns the observations and the info of all.

        Parameters
        ----------
        seed
            With one number, episode i takes seed + i. A list has a seed for each episode.
        options
            As for `FMUEnv.reset`. A "state" may have a row for each episode, and "reset_mask" says which episodes to
            reset.
        """
        options = dict(options or {})
        is_chosen = self._chosen(options.pop("reset_mask", None))
        seeds = self._seed_of_each(seed)
        finished = np.zeros(self.num_envs, dtype=bool) if self._finished is None else self._finished & ~is_chosen
        self._finished = None  # It stays so if a restart fails.
        for number in np.flatnonzero(is_chosen).tolist():
            if seeds[number] is not None:
                self._generators[number], self._seeds[number] = seeding.np_random(seeds[number])
            self._episodes.restart(number, self._generators[number], options)
        self._finished = finished
        return self._observe(is_chosen)

    def _chosen(self, mask: Any) -> np.ndarray:
        if mask is None:
            return np.ones(self.num_envs, dtype=bool)
        mask = np.asarray(mask)
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} Booleans, but is {mask!r}.")
        if self._finished is None and not mask.all():
            raise gymnasium.error.ResetNeeded("The first reset() must be of all episodes.")
        return mask

    def _seed_of_each(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            super().reset(seed=checks.whole("seed", seed))
            return [int(seed) + number for number in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"There are {len(seed)} seeds, but {self.num_envs} episodes.")
        return [None if each is None else checks.whole("seed", each) for each in seed]

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Returns an attribute of each episode, as an FMUEnv would have it."""
        own: dict[str, list[Any]] = {"np_random": self._generators, "np_random_seed": self._seeds}
        if name in own:
            return tuple(own[name])
        if name not in _SHARED_ATTRIBUTES:
            raise AttributeError(unknown(name, "attribute", [*_SHARED_ATTRIBUTES, *own], "an episode"))
        value = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        return (value,) * self.num_envs

    def call(self, name: str) -> tuple[Any, ...]:
        return self.render() if name == "render" else self.get_attr(name)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """As `FMUEnv.step`, with a row for each episode. One that has ended restarts and ignores its action."""
        episodes = self._episodes
        finished = self._finished
        if finished is None:
            raise gymnasium.error.ResetNeeded("There is no episode under way. Call reset().")
        actions = _actions(actions, self.action_space.shape)
        restarted = np.flatnonzero(finished).tolist()
        for number in restarted:
            episodes.restart(number, self._generators[number], {})
        if len(restarted) < self.num_envs:
            rewards, violated, is_over = episodes.advance(actions)
            for number in restarted:  # The one native call has stepped these too.
                episodes.rewind(number)
            rewards[finished] = 0
            terminated = is_over & ~finished
            violated = violated & ~finished
        else:
            rewards = np.zeros(self.num_envs)
            terminated = np.zeros(self.num_envs, dtype=bool)
            violated = np.zeros(self.num_envs, dtype=bool)
        truncated = episodes.steps_done >= self._most_steps
        self._finished = terminated | truncated
        observations, info = self._observe(violated=violated)
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        if not self.render_mode:
            return None
        return tuple(picture(self._episodes, number) for number in range(self.num_envs))

    def close_extras(self, **_: Any) -> None:
        self._finished = None
        self._episodes.close()
