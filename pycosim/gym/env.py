"""Gymnasium environments over a model or an FMU."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pycosim.gym.episodes import Episodes
from pycosim.gym.picture import picture
from pycosim.gym.task import Bounds, Box, PerName, Reward, Schedule, Task, task_from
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


def _make_episodes(count: int, render_mode: str | None, task: Task) -> Episodes:
    if render_mode is not None:
        checks.choice("render_mode", render_mode, ["rgb_array"])
    return Episodes(task, count)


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

    At each step, the action is held at the model's inputs for `step` seconds. The reward is then computed from the true
    values y at the end of the step::

        reward = -Σ r_scale (y - setpoint)² - Σ move_penalty (action - previous action)²

    `constraint_penalty` is subtracted too if a constraint is violated. An observation holds the observed variables, and
    after them the setpoints that the next reward will use.

    Names and units are the model's own, and an element of an array is named as in "u[1]". A task needs `step`, `steps`,
    `actions` and `observations`, and either `setpoints` or `reward`.

    Parameters
    ----------
    model : str or path-like
        A Modelica model's full name, or the path of an .fmu file.
    step : float, in s
        The time between two actions.
    steps : int
        The number of actions in an episode, after which it is truncated.
    actions : dict of str to (float, float), in the inputs' units
        The inputs that the agent sets, each with its (low, high). An action outside these bounds is clipped.
    observations : dict of str to (float, float), in the variables' units
        The variables that the agent sees, each with its (low, high). An observation outside these bounds is clipped.
    setpoints : dict of str to float, list or callable, in the variables' units, optional
        A schedule for each observed variable that is to be controlled. A schedule is a number, a function of the time
        in seconds, or a list with a value for each instant from t = 0, of which the last holds. In the observation, a
        setpoint is called `<name>_SP`.
    r_scale : float, list or dict, in reward per squared unit of the variable, default 1
        The weight of each setpoint's squared error. Give one number for all, a list in order, or a dict by name.
    move_penalty : float, list or dict, in reward per squared unit of the input, default 0
        The weight of each action's squared change, in the same forms. An episode's first action counts as no change.
    reward : callable, optional
        A function that returns the reward, in place of the term with `r_scale`. It gets a dict of the observed and the
        constrained variables, the setpoints, the actions and "time". The two penalties are still subtracted.
    constraints : dict of str to (float, float), in the variables' units, optional
        The allowed (low, high) of any variables, with None for no bound. They are checked after each step.
    constraint_penalty : float, in the unit of the reward, default 0
        What a step costs if it ends with any constraint violated.
    terminate_on_violation : bool, default True
        Whether a violation ends the episode.
    disturbances : dict of str to float, list or callable, in the variables' units, optional
        Schedules, as for `setpoints`, for tunable parameters and for inputs that are not actions.
    noise : float, list or dict, in the observations' units, default 0
        The standard deviation of the Gaussian noise on each observed variable, in the forms of `r_scale`. The reward
        and the constraints use the true values.
    parameters : dict, in the model's units, optional
        Values by name for parameters and start values, which hold in all episodes.
    randomize : dict of str to (float, float) or callable, in the parameters' units, optional
        Parameters that are drawn anew at each reset. Each has the (low, high) of a uniform distribution, or a function
        that takes a NumPy generator and returns the value.
    state : list of str, default ()
        The parameters that `reset(options={"state": [...]})` sets, in order. These are usually the start values.
    source : str or path-like, optional
        The .mo file or the package folder that holds a model of your own, as for `pycosim.build`.
    solver : {"adaptive", "cvode", "euler", "rk4"}, optional
        A solver for the FMU's Model Exchange side, as for `pycosim.FMU`. By default the FMU steps itself.
    tolerance : float, no unit, optional
        The relative tolerance of the solver, as for `pycosim.FMU`. A looser one makes the steps faster.
    render_mode : {None, "rgb_array"}, default None
        With "rgb_array", `render` returns a picture.
    **settings : keyword arguments
        There are no further settings. Any other name raises `InputError`, which suggests the nearest known one.

    Attributes
    ----------
    observation_space, action_space : gymnasium.spaces.Box
        The bounds of an observation and of an action.
    observation_names, action_names : list of str
        The names of the elements of an observation and of an action.
    dt : float, in s
        The time between two actions.

    Raises
    ------
    InputError
        If a setting is missing or unknown, or does not fit the model.

    Notes
    -----
    Nothing is normalised. With levels in metres, for one, the rewards are small, so choose `r_scale` to suit the
    learning algorithm.

    An environment can be pickled in the middle of an episode, if the functions among its settings can be.

    Examples
    --------
    >>> from pycosim.gym import FMUEnv
    >>> env = FMUEnv(
    ...     "Tanks.Systems.TwoTank",
    ...     step=10.0,
    ...     steps=100,
    ...     actions={"u": (0, 5)},
    ...     observations={"h2": (0, 0.8)},
    ...     setpoints={"h2": 0.15},
    ... )
    >>> env.observation_names
    ['h2', 'h2_SP']
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step([3.0])
    >>> observation.round(3).tolist(), round(reward, 3)
    ([0.021, 0.15], -0.017)
    >>> env.close()
    """

    metadata = _METADATA

    def __init__(
        self,
        model: str | os.PathLike[str],
        *,
        step: float | None = None,
        steps: int | None = None,
        actions: Bounds | None = None,
        observations: Bounds | None = None,
        setpoints: Mapping[str, Schedule] | None = None,
        r_scale: PerName = Task.r_scale,
        move_penalty: PerName = Task.move_penalty,
        reward: Reward | None = Task.reward,
        constraints: Bounds | None = None,
        constraint_penalty: float = Task.constraint_penalty,
        terminate_on_violation: bool = Task.terminate_on_violation,
        disturbances: Mapping[str, Schedule] | None = None,
        noise: PerName = Task.noise,
        parameters: Mapping[str, Any] | None = None,
        randomize: Mapping[str, Any] | None = None,
        state: Sequence[str] = Task.state,
        source: str | os.PathLike[str] | None = Task.source,
        solver: str | None = Task.solver,
        tolerance: float | None = Task.tolerance,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        # Released calls gave all settings through **settings, so each has a default, and `task_from` requires the four.
        task = task_from(locals(), unknown_names=settings)
        episodes = _make_episodes(1, render_mode, task)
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
        """Starts an episode at the time 0.

        Parameters
        ----------
        seed : int, optional
            Seed for the noise and the randomised parameters. By default the random numbers go on from where they were.
        options : dict, in the model's units, optional
            Values for this episode only. "state" is a list with a value for each parameter in the setting `state`, and
            "parameters" is a dict of any parameters by name. They take the place of randomised values.

        Returns
        -------
        observation : ndarray
            The first observation, in the order of `observation_names`.
        info : dict
            "state" has the observed variables with no noise and no clipping, and "time" is 0.

        Raises
        ------
        InputError
            If an option is unknown, or a value does not fit the model.
        RunError
            If the model cannot be initialised.
        """
        super().reset(seed=seed)
        self._is_running = False  # It stays so if the restart fails.
        self._episodes.restart(0, self.np_random, options or {})
        self._is_running = True
        observations, states = self._episodes.observe([self.np_random])
        return observations[0], {"state": states[0], "time": 0.0}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Holds an action for `dt` seconds, and computes its reward.

        Parameters
        ----------
        action : array_like, in the inputs' units
            A value for each of `action_names`. It is clipped to the action space.

        Returns
        -------
        observation : ndarray
            The observation at the end of the step, in the order of `observation_names`.
        reward : float
            The reward for this step.
        terminated : bool
            Whether a violated constraint, or the model itself, has ended the episode.
        truncated : bool
            Whether the episode's `steps` are used up.
        info : dict
            "state" has the observed variables with no noise and no clipping, "time" is the time in seconds, and
            "violated" says whether a constraint is violated.

        Raises
        ------
        InputError
            If the action has the wrong shape or holds a NaN, or the reward function's value is not finite.
        RunError
            If the model fails.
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
        """Draws each observed variable as a filled column, with its setpoint as a line.

        Returns
        -------
        ndarray or None
            An RGB image of the shape (height, width, 3), or None if `render_mode` is None.
        """
        return picture(self._episodes, 0) if self.render_mode else None

    def close(self) -> None:
        """Ends the episode, and frees the FMU's instance."""
        self._is_running = False
        self._episodes.close()


class FMUVectorEnv(VectorEnv):
    """Several episodes of one task, which are stepped together in one call of machine code.

    It is a Gymnasium vector environment, so actions, observations and rewards have a row for each episode. With the
    same seeds, it gives the same numbers as Gymnasium's `SyncVectorEnv` of `FMUEnv` environments, and is faster.

    It takes all the settings of `FMUEnv`, which has the reward's equation and describes them more fully.

    Parameters
    ----------
    model : str or path-like
        A Modelica model's full name, or the path of an .fmu file.
    num_envs : int, default 1
        The number of episodes that run side by side.
    step : float, in s
        The time between two actions.
    steps : int
        The number of actions in an episode.
    actions : dict of str to (float, float), in the inputs' units
        The inputs that the agent sets, each with its (low, high).
    observations : dict of str to (float, float), in the variables' units
        The variables that the agent sees, each with its (low, high).
    setpoints : dict of str to float, list or callable, in the variables' units, optional
        For observed variables, a number, a function of the time, or a list with a value for each instant.
    r_scale : float, list or dict, in reward per squared unit of the variable, default 1
        The weight of each setpoint's squared error.
    move_penalty : float, list or dict, in reward per squared unit of the input, default 0
        The weight of each action's squared change.
    reward : callable, optional
        A function of a dict of variables, in place of the term with `r_scale`. With more than one episode, each value
        in the dict is an array with an entry for each episode, and the function returns such an array.
    constraints : dict of str to (float, float), in the variables' units, optional
        The allowed (low, high) of any variables, with None for no bound.
    constraint_penalty : float, in the unit of the reward, default 0
        What a step costs if it ends with any constraint violated.
    terminate_on_violation : bool, default True
        Whether a violation ends its episode.
    disturbances : dict of str to float, list or callable, in the variables' units, optional
        Schedules, as for `setpoints`, for tunable parameters and for inputs that are not actions.
    noise : float, list or dict, in the observations' units, default 0
        The standard deviation of the Gaussian noise on each observed variable.
    parameters : dict, in the model's units, optional
        Values by name for parameters and start values, which hold in all episodes.
    randomize : dict of str to (float, float) or callable, in the parameters' units, optional
        Parameters that each episode draws for itself when it starts.
    state : list of str, default ()
        The parameters that `reset(options={"state": [...]})` sets, in order.
    source : str or path-like, optional
        The .mo file or the package folder that holds a model of your own.
    solver : {"adaptive", "cvode", "euler", "rk4"}, optional
        A solver for the FMU's Model Exchange side. By default the FMU steps itself.
    tolerance : float, no unit, optional
        The relative tolerance of the solver.
    render_mode : {None, "rgb_array"}, default None
        With "rgb_array", `render` returns a picture of each episode.
    max_episode_steps : int, optional
        Truncates episodes after this many steps, if that is fewer than `steps`.
    **settings : keyword arguments
        There are no further settings. Any other name raises `InputError`, which suggests the nearest known one.

    Attributes
    ----------
    num_envs : int
        The number of episodes.
    single_observation_space, single_action_space : gymnasium.spaces.Box
        The bounds of one episode's observation and action.
    observation_space, action_space : gymnasium.spaces.Box
        The same bounds, with a row for each episode.
    observation_names, action_names : list of str
        The names of the columns of the observations and of the actions.
    dt : float, in s
        The time between two actions.

    Raises
    ------
    InputError
        If a setting is missing or unknown, or does not fit the model.

    Notes
    -----
    An episode that has ended restarts at the next call of `step`. That call ignores its action, and gives its first
    observation and the reward 0. The `options` of an earlier `reset` do not apply to such a restart.

    Examples
    --------
    Three pump voltages are tried at once.

    >>> from pycosim.gym import FMUVectorEnv
    >>> envs = FMUVectorEnv(
    ...     "Tanks.Systems.TwoTank",
    ...     num_envs=3,
    ...     step=10.0,
    ...     steps=100,
    ...     actions={"u": (0, 5)},
    ...     observations={"h2": (0, 0.8)},
    ...     setpoints={"h2": 0.15},
    ... )
    >>> observations, info = envs.reset(seed=0)
    >>> observations, rewards, terminated, truncated, info = envs.step([[1.0], [3.0], [5.0]])
    >>> observations[:, 0].round(3).tolist()
    [0.006, 0.021, 0.035]
    >>> envs.close()
    """

    metadata = {**_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        model: str | os.PathLike[str],
        *,
        num_envs: int = 1,
        step: float | None = None,
        steps: int | None = None,
        actions: Bounds | None = None,
        observations: Bounds | None = None,
        setpoints: Mapping[str, Schedule] | None = None,
        r_scale: PerName = Task.r_scale,
        move_penalty: PerName = Task.move_penalty,
        reward: Reward | None = Task.reward,
        constraints: Bounds | None = None,
        constraint_penalty: float = Task.constraint_penalty,
        terminate_on_violation: bool = Task.terminate_on_violation,
        disturbances: Mapping[str, Schedule] | None = None,
        noise: PerName = Task.noise,
        parameters: Mapping[str, Any] | None = None,
        randomize: Mapping[str, Any] | None = None,
        state: Sequence[str] = Task.state,
        source: str | os.PathLike[str] | None = Task.source,
        solver: str | None = Task.solver,
        tolerance: float | None = Task.tolerance,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        task = task_from(locals(), unknown_names=settings)
        self.num_envs = checks.whole("num_envs", num_envs, least=1)
        self.render_mode = render_mode
        episodes = _make_episodes(self.num_envs, render_mode, task)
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
        """Starts all episodes, or some of them, at the time 0.

        Parameters
        ----------
        seed : int or list of int, optional
            Seeds for the noise and the randomised parameters. With one number, episode i takes seed + i. A list has a
            seed or None for each episode.
        options : dict, in the model's units, optional
            "state" and "parameters" are as for `FMUEnv.reset`, and "state" may also have a row for each episode.
            "reset_mask" is an array with a Boolean for each episode, which says whether to reset it.

        Returns
        -------
        observations : ndarray
            A row for each episode, also for those that were not reset.
        info : dict
            "state" and "time" as for `FMUEnv.reset`, with a row for each episode. "_state" and "_time" say which
            episodes were reset.

        Raises
        ------
        InputError
            If the seeds or an option cannot be used.
        RunError
            If the model cannot be initialised.
        gymnasium.error.ResetNeeded
            If the first reset is of only some episodes.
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
        """Returns an attribute of each episode, as Gymnasium's own vector environments do.

        Parameters
        ----------
        name : str
            One of "observation_space", "action_space", "observation_names", "action_names", "dt", "render_mode",
            "metadata", "spec", "np_random" and "np_random_seed".

        Returns
        -------
        tuple
            For each episode, the value that an `FMUEnv` would have.

        Raises
        ------
        AttributeError
            If the name is not one of these.
        """
        own: dict[str, list[Any]] = {"np_random": self._generators, "np_random_seed": self._seeds}
        if name in own:
            return tuple(own[name])
        if name not in _SHARED_ATTRIBUTES:
            raise AttributeError(unknown(name, "attribute", [*_SHARED_ATTRIBUTES, *own], "an episode"))
        value = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        return (value,) * self.num_envs

    def call(self, name: str) -> tuple[Any, ...]:
        """Renders each episode or reads an attribute of each, for code that expects Gymnasium's `call`.

        Parameters
        ----------
        name : str
            "render", or a name that `get_attr` takes. No other method can be called in this way.

        Returns
        -------
        tuple
            What `render` or `get_attr` returns.

        Raises
        ------
        AttributeError
            If the name is not one of these.
        """
        return self.render() if name == "render" else self.get_attr(name)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Holds each episode's action for `dt` seconds. An episode that ended in the last step restarts instead.

        Parameters
        ----------
        actions : array_like, in the inputs' units
            A row for each episode, with a column for each of `action_names`. It is clipped to the action space.

        Returns
        -------
        observations : ndarray
            A row for each episode, with a column for each of `observation_names`.
        rewards : ndarray
            Each episode's reward, which is 0 for one that has just restarted.
        terminated : ndarray of bool
            Whether a violated constraint, or the model itself, has ended each episode.
        truncated : ndarray of bool
            Whether each episode's steps are used up.
        info : dict
            "state", "time" and "violated" as for `FMUEnv.step`, with a row for each episode.

        Raises
        ------
        InputError
            If the actions have the wrong shape or hold a NaN, or the reward function's value is not finite.
        RunError
            If the model fails in any episode.
        gymnasium.error.ResetNeeded
            If `reset` has not been called.
        """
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
        """Draws each episode, as `FMUEnv.render` does.

        Returns
        -------
        tuple of ndarray or None
            An RGB image for each episode, or None if `render_mode` is None.
        """
        if not self.render_mode:
            return None
        return tuple(picture(self._episodes, number) for number in range(self.num_envs))

    def close_extras(self, **_: Any) -> None:
        """Frees the FMU's instances. Call `close`, which Gymnasium provides and which calls this.

        Parameters
        ----------
        **_ : keyword arguments
            Whatever was given to `close`. It is ignored.
        """
        self._finished = None
        self._episodes.close()
