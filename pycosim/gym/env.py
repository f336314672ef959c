"""The environments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pycosim.gym.episodes import Episodes
from pycosim.gym.task import Task
from pycosim.support import checks
from pycosim.support.errors import InputError, unknown

_METADATA = {"render_modes": ["rgb_array"], "render_fps": 10}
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


def _episodes(count: int, render_mode: str | None, settings: dict[str, Any]) -> Episodes:
    if render_mode is not None:
        checks.choice("render_mode", render_mode, ["rgb_array"])
    for name in settings.keys() - Task.__dataclass_fields__.keys():
        raise InputError(unknown(name, "setting", Task.__dataclass_fields__, "the environment"))
    return Episodes(Task(**settings), count)


def _spaces(episodes: Episodes) -> list[gymnasium.spaces.Box]:
    return [
        gymnasium.spaces.Box(*ends, dtype=np.float64)
        for ends in (episodes.rules.observation_bounds, episodes.rules.action_bounds)
    ]


def _actions(given: Any, shape: tuple[int, ...] | None) -> np.ndarray:
    try:
        actions = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The action is {given!r}, but must be numbers of the shape {shape}.") from None
    if actions.shape != shape:
        raise InputError(f"The action has the shape {actions.shape}, but must have {shape}.")
    return actions


class FMUEnv(gymnasium.Env):
    """Any model or FMU as an environment. `pycosim.gym.task.Task` and docs/gym.md list the settings.

    An action outside its box is clipped. So is an observation; `info["state"]` has the true values,
    with no noise. `terminated` means that a constraint was violated or the FMU ended the run;
    `truncated` that the episode's steps are used up.
    """

    metadata = _METADATA

    def __init__(self, model: Any, *, render_mode: str | None = None, **settings: Any) -> None:
        self._episodes = _episodes(1, render_mode, {"model": model, **settings})
        self.render_mode, self._is_running = render_mode, False
        self.observation_space, self.action_space = _spaces(self._episodes)
        self.observation_names, self.action_names = (
            self._episodes.rules.observation_names,
            list(self._episodes.task.actions),
        )
        self.dt = self._episodes.task.step

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The options are "state", values for the task's `state` parameters, and "parameters", a dict of any."""
        super().reset(seed=seed)
        self._is_running = False
        self._episodes.restart(0, self.np_random, options or {})
        self._is_running = True
        observation, true = self._episodes.observe([self.np_random])
        return observation[0], {"state": true[0], "time": 0.0}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("There is no episode under way. Call reset().")
        action, violated = _actions(action, self.action_space.shape), False
        if episodes.is_plain:
            observation, true, reward, terminated = episodes.step_plainly(action.tolist())
        else:
            reward, violated, terminated = (values.item() for values in episodes.advance(action[None]))
            observation, true = (rows[0] for rows in episodes.observe([self.np_random]))
        done = episodes.steps_done.item()
        truncated = done >= episodes.task.steps
        self._is_running = not (terminated or truncated)
        return observation, reward, terminated, truncated, {"state": true, "time": done * self.dt, "violated": violated}

    def render(self) -> Any:
        return _picture(self._episodes, 0) if self.render_mode else None

    def close(self) -> None:
        self._is_running = False
        self._episodes.close()


class FMUVectorEnv(VectorEnv):
    """`num_envs` episodes of one task, stepped in one native call. One that has ended restarts at the next step.

    With the same seeds it gives what Gymnasium's SyncVectorEnv of FMUEnvs gives.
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
        self.num_envs, self.render_mode = checks.whole("num_envs", num_envs, least=1), render_mode
        self._episodes = _episodes(self.num_envs, render_mode, {"model": model, **settings})
        self.single_observation_space, self.single_action_space = _spaces(self._episodes)
        self.observation_space, self.action_space = (
            batch_space(space, self.num_envs) for space in _spaces(self._episodes)
        )
        self._finished: np.ndarray | None = None
        self._most_steps = self._episodes.task.steps
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways to ask for no limit
            self._most_steps = min(self._most_steps, checks.whole("max_episode_steps", max_episode_steps, least=1))
        self._generators, self._seeds = map(list, zip(*(seeding.np_random() for _ in range(self.num_envs))))
        self.observation_names = self._episodes.rules.observation_names
        self.action_names = list(self._episodes.task.actions)
        self.dt = self._episodes.task.step

    def _observed(self, is_new: np.ndarray | None = None, **more: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        generators = (
            self._generators if is_new is None else [x if new else None for x, new in zip(self._generators, is_new)]
        )
        observation, true = self._episodes.observe(generators)
        info = {"state": true, "time": self._episodes.steps_done * self._episodes.task.step, **more}
        given = np.ones(self.num_envs, dtype=bool) if is_new is None else is_new
        return observation, info | {f"_{key}": given.copy() for key in info}

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """As FMUEnv's. Episode i takes seed + i, or its own from a list. A "state" may have a row for each episode,
        and "reset_mask" says which episodes to reset.
        """
        options = dict(options or {})
        is_chosen = self._chosen(options.pop("reset_mask", None))
        seeds = self._seed_of_each(seed)
        finished = np.zeros(self.num_envs, dtype=bool) if self._finished is None else self._finished & ~is_chosen
        self._finished = None
        for number in np.flatnonzero(is_chosen).tolist():
            if seeds[number] is not None:
                self._generators[number], self._seeds[number] = seeding.np_random(seeds[number])
            self._episodes.restart(number, self._generators[number], options)
        self._finished = finished
        return self._observed(is_chosen)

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
        """An attribute of each episode, as an FMUEnv would have it."""
        own = {"np_random": self._generators, "np_random_seed": self._seeds}
        if name in own:
            return tuple(own[name])
        if name not in _SHARED_ATTRIBUTES:
            raise AttributeError(unknown(name, "attribute", [*_SHARED_ATTRIBUTES, *own], "an episode"))
        return (getattr(self, f"single_{name}" if name.endswith("_space") else name),) * self.num_envs

    def call(self, name: str) -> tuple[Any, ...]:
        return self.render() if name == "render" else self.get_attr(name)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        episodes, finished = self._episodes, self._finished
        if finished is None:
            raise gymnasium.error.ResetNeeded("There is no episode under way. Call reset().")
        actions, restarted = _actions(actions, self.action_space.shape), np.flatnonzero(finished).tolist()
        for number in restarted:
            episodes.restart(number, self._generators[number], {})
        rewards, violated, over = np.zeros(self.num_envs), finished, finished
        if len(restarted) < self.num_envs:
            rewards, violated, over = episodes.advance(actions)
            for number in restarted:  # they were carried along by the one call
                episodes.rewind(number)
        rewards[finished] = 0
        terminated, truncated = over & ~finished, episodes.steps_done >= self._most_steps
        self._finished = terminated | truncated
        observation, info = self._observed(violated=violated & ~finished)
        return observation, rewards, terminated, truncated, info

    def render(self) -> Any:
        return tuple(_picture(self._episodes, number) for number in range(self.num_envs)) if self.render_mode else None

    def close_extras(self, **_: Any) -> None:
        self._finished = None
        self._episodes.close()


def _picture(episodes: Episodes, number: int) -> np.ndarray:
    """A column for each observation, filled to its value, with its setpoint as a line."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    observation, true = (rows[number] for rows in episodes.observe(()))
    named = dict(zip(episodes.rules.observation_names, observation))
    figure = Figure(figsize=(6, 4), dpi=80)
    figure.subplots_adjust(wspace=0.8)
    figure.suptitle(f"t = {episodes.steps_done[number] * episodes.task.step:.4g} s")
    columns = figure.subplots(1, len(true), squeeze=False)[0]
    for axes, name, value, low, high in zip(columns, named, true, *episodes.rules.observation_bounds):
        reach = 2 * abs(value) or 1.0
        low, high = low if np.isfinite(low) else -reach, high if np.isfinite(high) else reach
        axes.axhspan(low, value, color="#8cc4ee")
        if f"{name}_SP" in named:
            axes.axhline(named[f"{name}_SP"], color="#222222", linestyle="--")
        axes.set(ylim=(low, high), xticks=[], xlabel=f"{name}\n{value:.3g}")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
