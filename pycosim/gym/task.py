"""The settings of an environment, and their checked form."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pycosim.blocks.settings import numbers, vector
from pycosim.support import checks
from pycosim.support.errors import InputError, unknown

Bounds = Mapping[str, tuple[float | None, float | None]]
Schedule = float | Sequence[float] | Callable[[float], float]


@dataclass
class Task:
    """The settings of FMUEnv and FMUVectorEnv, in the model's own names and units.

    model: a Modelica model's name, with `source` as for `pycosim.build`, or the path of an .fmu file.
    step, steps: the seconds between actions, and their number in an episode.
    actions, observations: each input's and each variable's (low, high).
    setpoints: for observed variables. A schedule is a number, a list with a value for each instant from
        t = 0, of which the last holds, or a function of time. They follow the observations, as "<name>_SP".
    r_scale, move_penalty: the reward is -Σ r_scale (y - setpoint)² - Σ move_penalty (change of action)²,
        after the step. Each is one number, or a table by name.
    reward: instead, a function of a dict with the observed and constrained variables, the setpoints,
        the actions and "time". In a vector environment the values are arrays.
    constraints: (low, high) of variables, with None for no bound. A violation costs `constraint_penalty`,
        and ends the episode unless `terminate_on_violation` is false.
    disturbances: schedules for other inputs, and for tunable parameters.
    noise: the standard deviation of each observation's noise.
    parameters: fixed values, as for `pycosim.FMU`.
    randomize: parameters drawn at each reset: (low, high), or a function of a NumPy generator.
    state: the parameters that `reset(options={"state": [...]})` sets.
    solver, tolerance: as for `pycosim.FMU`.
    """

    model: str | os.PathLike[str]
    step: float
    steps: int
    actions: Bounds
    observations: Bounds
    setpoints: Mapping[str, Schedule] = field(default_factory=dict)
    r_scale: Any = 1.0
    move_penalty: Any = 0.0
    reward: Callable[[dict[str, Any]], Any] | None = None
    constraints: Bounds = field(default_factory=dict)
    constraint_penalty: float = 0.0
    terminate_on_violation: bool = True
    disturbances: Mapping[str, Schedule] = field(default_factory=dict)
    noise: Any = 0.0
    parameters: Mapping[str, Any] = field(default_factory=dict)
    randomize: Mapping[str, Any] = field(default_factory=dict)
    state: Sequence[str] = ()
    source: str | os.PathLike[str] | None = None
    solver: str | None = None
    tolerance: float | None = None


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
