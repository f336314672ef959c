"""The FMI start-up sequence. Runs, environments, fits and `Dynamics.from_fmu` all start their FMUs here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pycosim.fmi.steppable import Steppable
from pycosim.master.fmu_setup import FmuSetup


class Starter(NamedTuple):
    """An instance that is new or has been reset."""

    name: str
    setup: FmuSetup
    instance: Steppable


def start_up(
    starters: Sequence[Starter],
    time: float,
    exchange: Callable[[], None] = lambda: None,
    on_turn: Callable[[str], None] = lambda name: None,
) -> None:
    """Gives the instances their values, and takes them through initialisation mode together.

    `exchange` is called while all are in that mode. `on_turn` is told which of them is at work.
    """
    for name, setup, instance in starters:
        on_turn(name)
        _write_values(setup, instance, to_inputs=False)
        instance.enter_initialization(time, setup.tolerance)
        _write_values(setup, instance, to_inputs=True)  # FMI lets inputs be set only from here on
    exchange()
    for name, _, instance in starters:
        on_turn(name)
        instance.exit_initialization()


def _write_values(setup: FmuSetup, instance: Steppable, to_inputs: bool) -> None:
    given = setup.values.by_variable
    variables = [variable for variable in given if (variable.causality == "input") == to_inputs]
    if variables:
        instance.writer(variables)([item for variable in variables for item in given[variable]])
