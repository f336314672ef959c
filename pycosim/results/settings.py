"""The settings of a run, with their defaults and their checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pycosim.support import checks
from pycosim.support.errors import InputError, at_key

ALGORITHMS = ("jacobi", "gauss-seidel", "iterative")
EXECUTORS = ("auto", "native", "python")
HIGHEST_EXTRAPOLATION = 2
MOST_STEPS = 2**53  # the step's number is kept in a double


@dataclass(frozen=True)
class RunSettings:
    """What `System.run` and a scenario's [simulation] table say. Both take their defaults from here."""

    stop: float | None
    step: float
    start: float = 0.0
    algorithm: str = "jacobi"
    extrapolation: int = 0
    tolerance: float = 1e-8
    seed: int = 0
    record: Sequence[str] | None = None
    record_every: int = 1
    executor: str = "auto"

    def checked(self) -> RunSettings:
        """The same settings in their proper types. Raises InputError for one that cannot be used."""
        with at_key("simulation"):
            settings = RunSettings(
                start=checks.number("start", self.start),
                stop=None if self.stop is None else checks.number("stop", self.stop),
                step=checks.positive("step", self.step),
                algorithm=checks.choice("algorithm", self.algorithm, ALGORITHMS),
                extrapolation=checks.whole("extrapolation", self.extrapolation),
                tolerance=checks.positive("tolerance", self.tolerance),
                seed=checks.whole("seed", self.seed),
                record=_as_list(self.record),
                record_every=checks.whole("record_every", self.record_every, least=1),
                executor=checks.choice("executor", self.executor, EXECUTORS),
            )
            if settings.extrapolation > HIGHEST_EXTRAPOLATION:
                message = f"extrapolation is {settings.extrapolation}, but must be 0, 1 or 2."
                raise InputError(message, ("extrapolation",))
            settings.step_count()
        return settings

    @property
    def is_coupled(self) -> bool:
        """Whether FMUs see more of each other during a step than held values."""
        return self.algorithm != "jacobi" or self.extrapolation > 0

    def step_count(self) -> int:
        """The number of steps from the start to the stop. With no stop, it is as many as can be counted."""
        if self.stop is None:
            return MOST_STEPS
        if self.stop <= self.start:
            raise InputError(f"stop is {self.stop:g}, but must be after the start, {self.start:g}.", ("stop",))
        if not (self.stop - self.start) / self.step < MOST_STEPS:
            raise InputError(f"The step {self.step:g} is too short to count through this run.", ("step",))
        return checks.multiple("step", self.stop - self.start, self.step, "the run's length")


def _as_list(names: Sequence[str] | None) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else list(names)
