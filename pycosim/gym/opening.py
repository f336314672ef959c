"""Finds or builds a task's FMU, and gives it the values that its episodes start with."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from pycosim.gym.plants import Plants
from pycosim.gym.task import Rules, Task
from pycosim.master.first_inputs import NO_DEAD_TIME_AT_THE_START
from pycosim.master.fmu import FMU
from pycosim.master.fmu_setup import FmuSetup
from pycosim.master.start_values import checked_value
from pycosim.scenario.resources import Resources
from pycosim.scenario.schema import PlantTable
from pycosim.support.errors import InputError
from pycosim.support.notices import say_once


def shown_names(task: Task) -> list[str]:
    """The variables that are read after each step."""
    return list(dict.fromkeys([*task.observations, *task.constraints]))


def open_plants(task: Task, rules: Rules, count: int) -> Plants:
    setup = _setup_for(task)
    if setup.warning:
        say_once(setup.warning)
    if setup.file.has_delays:
        say_once(
            f"{setup.description.model} has a delay, and {NO_DEAD_TIME_AT_THE_START}. If the model delays an action, "
            "an episode's first action therefore acts with no dead time. Let each episode rest for its first step."
        )
    for parameter in (*task.randomize, *task.state):
        setup.values.settable(parameter)
    plants = Plants(setup, count, [*task.actions, *task.disturbances], shown_names(task), task.step)
    _check_parameter_schedules(task, rules, setup)
    # The model starts inside the actions' box. Disturbances act from the reset on.
    first_values = dict(zip(task.disturbances, rules.disturbances[0]))
    for name, low, high in zip(task.actions, *rules.action_bounds):
        variable, position = setup.description.by_name[name][0]
        start = setup.values.of(variable)[position]
        if not low <= start <= high:
            first_values[name] = float(np.clip(start, max(low, variable.min), min(high, variable.max)))
    setup.values = setup.values.updated({name: x for name, x in first_values.items() if name not in task.parameters})
    return plants


def _setup_for(task: Task) -> FmuSetup:
    name = os.fspath(task.model)
    origin = (
        {"fmu": name} if name.endswith(".fmu") else {"model": name, "source": task.source and os.fspath(task.source)}
    )
    path, parameters = Resources(Path()).fmu(PlantTable.model_validate({**origin, "parameters": dict(task.parameters)}))
    return FMU(path, parameters, solver=task.solver, tolerance=task.tolerance).internal


def _check_parameter_schedules(task: Task, rules: Rules, setup: FmuSetup) -> None:
    for name, schedule in zip(task.disturbances, rules.disturbances.T):
        variable = setup.description.by_name[name][0].variable
        if variable.causality != "parameter":
            continue
        if name in (*task.randomize, *task.state):
            raise InputError(
                f"{name} is a disturbance, so its schedule would replace its value under randomize or state."
            )
        for extreme in (schedule.min(), schedule.max()):
            checked_value(variable, name, extreme)
