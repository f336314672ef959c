"""The rules of a task, for a batch of episodes. The single and the vector environment share them."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.blocks.settings import numbers, vector
from pycosim.files.resources import Resources
from pycosim.files.schema import Plant
from pycosim.gym.plants import Plants
from pycosim.master.fmu import FMU
from pycosim.support import checks
from pycosim.support.errors import InputError, unknown
from pycosim.support.notices import say_once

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
    disturbances: schedules for other inputs.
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


def _box(kind: str, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
    rows = []
    for name, pair in bounds.items():
        ends = (
            [side * np.inf if end is None else end for end, side in zip(pair, (-1, 1))]
            if np.asarray(pair).shape == (2,)
            else []
        )
        if not ends or not np.diff(numbers(name, ends, infinite=True))[0] > 0:
            raise InputError(f"{kind}: {name} needs (low, high) with low below high, but has {pair!r}.")
        rows.append(ends)
    low, high = np.array(rows, dtype=float).reshape(-1, 2).T
    return low.copy(), high.copy()


def _table(schedules: Mapping[str, Schedule], step: float, count: int) -> np.ndarray:
    table = np.zeros((count, len(schedules)))
    for column, (name, schedule) in enumerate(schedules.items()):
        values = np.ravel(numbers(name, [schedule(k * step) for k in range(count)] if callable(schedule) else schedule))
        if not len(values):
            raise InputError(f"The schedule of {name} is empty.")
        table[:, column] = values[np.minimum(np.arange(count), len(values) - 1)]
    return table


def _index(places: Sequence[int]) -> Any:
    """A slice where that will do, because it is several times faster."""
    return (
        slice(places[0], places[-1] + 1)
        if len(places) and list(places) == list(range(places[0], places[-1] + 1))
        else list(places)
    )


class Episodes:
    def __init__(self, task: Task, count: int) -> None:
        self.task, self.count = task, count
        step, steps = checks.positive("step", task.step), checks.whole("steps", task.steps, least=1)
        observed, tracked, driven = list(task.observations), list(task.setpoints), list(task.actions)
        if not observed or not driven or (not tracked and task.reward is None):
            raise InputError("A task needs actions, observations, and setpoints or a reward function.")
        for name in tracked:
            if name not in observed:
                raise InputError(f"setpoints: {unknown(name, 'observation', observed)}")
        if both := set(driven) & set(task.disturbances):
            raise InputError(f"{min(both)} cannot be both an action and a disturbance.")
        self.observation_names = [*observed, *(f"{name}_SP" for name in tracked)]
        self.action_bounds, (low, high) = _box("actions", task.actions), _box("observations", task.observations)
        of_setpoints = [observed.index(name) for name in tracked]
        self.observation_bounds = np.r_[low, low[of_setpoints]], np.r_[high, high[of_setpoints]]
        self._allowed = _box("constraints", task.constraints)
        self._penalty = checks.number("constraint_penalty", task.constraint_penalty, least=0)
        self._setpoints, self._disturbances = (
            _table(task.setpoints, step, steps + 2),
            _table(task.disturbances, step, steps),
        )
        self._weights = -vector("r_scale", task.r_scale, tracked, 1.0, least=0)
        self._move_weights = vector("move_penalty", task.move_penalty, driven, 0.0, least=0)
        self._noise = vector("noise", task.noise, observed, 0.0, least=0)
        self._draws = np.zeros((count, len(observed)))
        self._has_noise, self._has_move_penalty = bool(self._noise.any()), bool(self._move_weights.any())
        _box("randomize", {name: pair for name, pair in task.randomize.items() if not callable(pair)})
        self.steps_done = np.zeros(count, dtype=int)
        self._changes: list[dict[str, Any] | None] = [None] * count
        self._open()
        self._history = np.zeros((steps, *self._plants.inputs.shape))
        has_extras = task.reward or task.constraints or task.disturbances or self._has_noise or self._has_move_penalty
        self.is_plain = not has_extras and self._plants.is_in_order
        self._as_lists = (
            np.transpose(self.action_bounds).tolist(),
            np.transpose(self.observation_bounds).tolist(),
            self._setpoints.tolist(),
            list(zip(of_setpoints, self._weights.tolist())),
        )

    def _open(self) -> None:
        task, name = self.task, os.fspath(self.task.model)
        origin = (
            {"fmu": name}
            if name.endswith(".fmu")
            else {"model": name, "source": task.source and os.fspath(task.source)}
        )
        path, parameters = Resources(Path()).fmu(Plant.model_validate({**origin, "parameters": dict(task.parameters)}))
        fmu = FMU(path, parameters, solver=task.solver, tolerance=task.tolerance)
        if fmu._warning:
            say_once(fmu._warning)
        for parameter in (*task.randomize, *task.state):
            fmu._settable(parameter)
        self._shown = list(dict.fromkeys([*task.observations, *task.constraints]))
        self._plants = plants = Plants(fmu, self.count, [*task.actions, *task.disturbances], self._shown, task.step)
        for name, low, high in zip(task.actions, *self.action_bounds):  # so that the model starts inside their box
            variable, position = fmu._description.by_name[name][0]
            if name not in task.parameters and not low <= (start := fmu._start_of(variable)[position]) <= high:
                fmu.set_parameters({name: float(np.clip(start, max(low, variable.min), min(high, variable.max)))})
        # Disturbances act from the reset on, unless `parameters` says what they were before it.
        first = zip(task.disturbances, self._disturbances[0])
        fmu.set_parameters({name: value for name, value in first if name not in task.parameters})
        self._acted, self._disturbed = (
            _index(plants.input_places[: len(task.actions)]),
            _index(plants.input_places[len(task.actions) :]),
        )
        self._observed, self._tracked, self._constrained = (
            _index([plants.output_places[self._shown.index(name)] for name in names])
            for names in (task.observations, task.setpoints, task.constraints)
        )
        self._everyone, self._nobody = np.arange(self.count), np.zeros(self.count, dtype=bool)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_plants"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Not every FMU can hand over its state, but every one can repeat the episode so far."""
        vars(self).update(state)
        self._open()
        for number, changes in enumerate(self._changes):
            if changes is not None:
                self._plants.restart(number, changes)
                self._plants.replay(number, self._history[: self.steps_done[number], number])

    def close(self) -> None:
        self._plants.close()
        self._changes = [None] * self.count

    def restart(self, number: int, rng: np.random.Generator, options: Mapping[str, Any]) -> None:
        changes = {
            name: draw(rng) if callable(draw) else rng.uniform(*draw) for name, draw in self.task.randomize.items()
        }
        for key, value in options.items():
            if key not in ("state", "parameters"):
                raise InputError(unknown(key, "option", ("state", "parameters")))
            if key == "state" and np.shape(value) not in ((len(self.task.state),), (self.count, len(self.task.state))):
                raise InputError(f"The state must have a value for each of {list(self.task.state)}, but is {value!r}.")
            changes.update(
                value if key == "parameters" else zip(self.task.state, value[number] if np.ndim(value) == 2 else value)
            )
        self._changes[number] = changes
        self.rewind(number)

    def rewind(self, number: int) -> None:
        self._plants.restart(number, self._changes[number] or {})
        self.steps_done[number] = 0

    def observe(self, generators: Sequence[np.random.Generator | None]) -> tuple[np.ndarray, np.ndarray]:
        """The observations, with the setpoints that the next rewards use, and the true values.

        Each episode draws its noise from its own generator. One with none keeps the noise that it had.
        """
        seen = true = self._plants.outputs[:, self._observed].copy()
        if self._has_noise:
            for row, rng in zip(self._draws, generators):
                if rng:
                    rng.standard_normal(out=row)
            seen = true + self._noise * self._draws
        observation = np.concatenate((seen, self._setpoints.take(self.steps_done + 1, 0)), 1)
        low, high = self.observation_bounds
        return np.minimum(np.maximum(observation, low), high), true

    def advance(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the rewards, and which episodes violate a constraint and which are over."""
        task, plants, done = self.task, self._plants, self.steps_done
        applied = np.minimum(np.maximum(actions, self.action_bounds[0]), self.action_bounds[1])
        if (total := float(np.vdot(applied, applied))) - total:
            raise InputError(f"The action is {actions.tolist() if self.count > 1 else actions[0]}, but must be finite.")
        cost: Any = 0.0
        if self._has_move_penalty:  # the first action is no move
            cost = (applied - plants.inputs[:, self._acted]) ** 2 @ self._move_weights * (done > 0)
        plants.inputs[:, self._acted] = applied
        if task.disturbances:
            plants.inputs[:, self._disturbed] = self._disturbances[done]
        self._history[done, self._everyone] = plants.inputs
        plants.clocks[:, 0] = done * task.step
        plants.step()
        done += 1
        setpoints = self._setpoints.take(done, 0)
        if task.reward:
            rewards = self._own_rewards(task.reward, applied, setpoints)
        else:
            error = plants.outputs[:, self._tracked] - setpoints
            rewards = np.dot(error * error, self._weights)
        violated: Any = self._nobody
        over = violated
        if task.constraints:
            values = plants.outputs[:, self._constrained]
            violated = ((values < self._allowed[0]) | (values > self._allowed[1])).any(axis=1)
            cost, over = cost + self._penalty * violated, violated & task.terminate_on_violation
        if plants.ended:
            over = over | np.isin(self._everyone, list(plants.ended))
        return rewards if isinstance(cost, float) else rewards - cost, violated, over

    def step_plainly(self, action: list[float]) -> tuple[np.ndarray, np.ndarray, float, bool]:
        """advance() and observe() of one episode that `is_plain`, on lists: NumPy is slow on so few numbers."""
        (action_limits, observation_limits, setpoints, weights), plants = self._as_lists, self._plants
        applied = [low if x < low else high if x > high else x for x, (low, high) in zip(action, action_limits)]
        if (total := sum(applied)) - total:
            raise InputError(f"The action is {action}, but must be finite.")
        done = self.steps_done.item()
        self._history[done] = plants.inputs[0] = applied
        plants.clocks[0, 0], self.steps_done[0] = done * self.task.step, done + 1
        plants.step()
        true = plants.outputs[0].copy()
        values, reward = true.tolist(), 0.0
        for (place, weight), setpoint in zip(weights, setpoints[done + 1]):
            reward += (values[place] - setpoint) ** 2 * weight
        shown = zip(values + setpoints[done + 2], observation_limits)
        observation = np.array([low if x < low else high if x > high else x for x, (low, high) in shown])
        return observation, true, reward, bool(plants.ended)

    def _own_rewards(
        self, reward: Callable[[dict[str, Any]], Any], actions: np.ndarray, setpoints: np.ndarray
    ) -> np.ndarray:
        names = [*self._shown, *self.observation_names[len(self.task.observations) :], *self.task.actions, "time"]
        table = np.column_stack(
            [self._plants.outputs[:, self._plants.output_places], setpoints, actions, self.steps_done * self.task.step]
        )
        rewards = np.zeros(self.count) + reward(dict(zip(names, table.T if self.count > 1 else table[0].tolist())))
        if not np.isfinite(rewards).all():
            raise InputError(f"The reward function gave {rewards} at t = {self.steps_done[0] * self.task.step:g} s.")
        return rewards
