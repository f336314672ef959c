"""The settings of an environment, and their checked form."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pycosim.blocks.settings import numbers, vector
from pycosim.support import checks
from pycosim.support.errors import InputError, listing, unknown

Bounds = Mapping[str, tuple[float | None, float | None]]
Schedule = float | Sequence[float] | Callable[[float], float]
PerName = float | Sequence[float] | np.ndarray | Mapping[str, float]
Reward = Callable[[dict[str, Any]], Any]

_REQUIRED = ("model", "step", "steps", "actions", "observations")


@dataclass
class Task:
    """The settings of an environment, with their defaults. The docstring of `FMUEnv` says what each means."""

    model: str | os.PathLike[str]
    step: float
    steps: int
    actions: Bounds
    observations: Bounds
    setpoints: Mapping[str, Schedule] = field(default_factory=dict)
    r_scale: PerName = 1.0
    move_penalty: PerName = 0.0
    reward: Reward | None = None
    constraints: Bounds = field(default_factory=dict)
    constraint_penalty: float = 0.0
    terminate_on_violation: bool = True
    disturbances: Mapping[str, Schedule] = field(default_factory=dict)
    noise: PerName = 0.0
    parameters: Mapping[str, Any] = field(default_factory=dict)
    randomize: Mapping[str, Any] = field(default_factory=dict)
    state: Sequence[str] = ()
    source: str | os.PathLike[str] | None = None
    solver: str | None = None
    tolerance: float | None = None


def task_from(arguments: Mapping[str, Any], unknown_names: Iterable[str]) -> Task:
    """Picks the settings out of an environment's arguments. One that is None takes its default."""
    known = Task.__dataclass_fields__
    if misspelt := list(unknown_names):
        raise InputError(unknown(misspelt[0], "setting", known, "the environment"))
    given = {name: arguments[name] for name in known if arguments[name] is not None}
    if missing := [name for name in _REQUIRED if name not in given]:
        raise InputError(f"The environment needs {listing(missing)}. See help(pycosim.gym.FMUEnv).")
    return Task(**given)


class Box(NamedTuple):
    low: np.ndarray
    high: np.ndarray

    def clipped(self, values: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(values, self.low), self.high)


class Rules:
    """A task's settings as arrays, in the order of its names. They have been checked, but not against the model."""

    def __init__(self, task: Task) -> None:
        step = checks.positive("step", task.step)
        self.steps = checks.whole("steps", task.steps, least=1)
        _check_names(task)
        observed = list(task.observations)
        tracked = list(task.setpoints)
        self.observation_names = [*observed, *(f"{name}_SP" for name in tracked)]
        self.tracked_places = [observed.index(name) for name in tracked]  # among the observations
        self.action_bounds = _box("actions", task.actions)
        ends = _box("observations", task.observations)
        self.observation_bounds = Box(*(np.r_[end, end[self.tracked_places]] for end in ends))
        self.allowed = _box("constraints", task.constraints)
        self.penalty = checks.number("constraint_penalty", task.constraint_penalty, least=0)
        self.setpoints = _table(task.setpoints, step, self.steps + 2)  # the last observation looks one instant ahead
        self.disturbances = _table(task.disturbances, step, self.steps)
        self.weights = -vector("r_scale", task.r_scale, tracked, 1.0, least=0)
        self.move_weights = vector("move_penalty", task.move_penalty, list(task.actions), 0.0, least=0)
        self.noise = vector("noise", task.noise, observed, 0.0, least=0)
        self.has_noise = bool(self.noise.any())
        self.has_move_penalty = bool(self.move_weights.any())
        _box("randomize", {name: pair for name, pair in task.randomize.items() if not callable(pair)})


def _check_names(task: Task) -> None:
    if not task.observations or not task.actions or (not task.setpoints and task.reward is None):
        raise InputError("A task needs actions, observations, and setpoints or a reward function.")
    for name in task.setpoints:
        if name not in task.observations:
            raise InputError(f"setpoints: {unknown(name, 'observation', task.observations)}")
    if both := set(task.actions) & set(task.disturbances):
        raise InputError(f"{min(both)} cannot be both an action and a disturbance.")


def _box(kind: str, bounds: Bounds) -> Box:
    rows = []
    for name, pair in bounds.items():
        ends = []
        if np.asarray(pair).shape == (2,):
            ends = [-np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1]]
        if not ends or not np.diff(numbers(name, ends, infinite=True))[0] > 0:
            raise InputError(f"{kind}: {name} needs (low, high) with low below high, but has {pair!r}.")
        rows.append(ends)
    low, high = np.array(rows, dtype=float).reshape(-1, 2).T
    return Box(low.copy(), high.copy())


def _table(schedules: Mapping[str, Schedule], step: float, count: int) -> np.ndarray:
    table = np.zeros((count, len(schedules)))
    for column, (name, schedule) in enumerate(schedules.items()):
        values = np.ravel(numbers(name, [schedule(k * step) for k in range(count)] if callable(schedule) else schedule))
        if not len(values):
            raise InputError(f"The schedule of {name} is empty.")
        table[:, column] = values[np.minimum(np.arange(count), len(values) - 1)]
    return table
