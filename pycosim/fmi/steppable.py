"""What the master asks of an FMU's instance, whether it runs directly, under a solver or in another process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from pycosim.fmi.description import Variable
from pycosim.support.errors import PycosimError

OK, WARNING, DISCARD, ERROR, FATAL = range(5)

ReadValues = Callable[[], list[Any]]
WriteValues = Callable[[Sequence[Any]], None]
Listener = Callable[[int, str], None]  # takes the status and the text of a log message


class FmuError(PycosimError):
    """An FMU refused a call. The message has what it logged."""


class PointRefused(FmuError):
    """An FMU answered Discard: its model is not defined at this time and state, but may be at others."""


class StepDiscarded(FmuError):
    """An FMI 2 FMU gave up a step that it could take in pieces, from a state that was saved before."""


class InstanceState(NamedTuple):
    """A saved state. If the FMU cannot serialise it, `fmu` is the number under which the instance holds it."""

    fmu: bytes | int
    solver: tuple[float, ...] = ()  # the state of our solver, if it steps the Model Exchange side


class Steppable(Protocol):
    """Anything that steps like a Co-Simulation FMU. Arrays count as their elements in readers and writers.

    A reader is `early` if inputs of the same instant are set after it. `save` and `restore` keep one state for
    repeating a step; `get_state` and `set_state` hand out any number.
    """

    ended_at: float | None  # the time at which the model ended the run itself
    is_thread_safe: bool  # whether it may step while other instances do

    @property
    def end_reason(self) -> str: ...
    def log_everything(self) -> None: ...
    def guard_steps(self) -> None: ...
    def reader(self, variables: Sequence[Variable], early: bool = False) -> ReadValues: ...
    def writer(self, variables: Sequence[Variable]) -> WriteValues: ...
    def enter_initialization(self, start: float, tolerance: float | None) -> None: ...
    def exit_initialization(self) -> None: ...
    def set_slopes(self, variables: Sequence[Variable], order: int, values: Sequence[float]) -> None: ...
    def step(self, time: float, length: float) -> None: ...
    def save(self) -> None: ...
    def restore(self) -> None: ...
    def get_state(self) -> InstanceState: ...
    def set_state(self, state: InstanceState) -> None: ...
    def free_state(self, state: InstanceState) -> None: ...
    def terminate(self) -> None: ...
    def close(self) -> None: ...
