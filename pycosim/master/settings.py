"""The settings of one run, checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pycosim.support import checks
from pycosim.support.errors import InputError, at_key

ALGORITHMS = ("jacobi", "gauss-seidel", "iterative")
EXECUTORS = ("auto", "native", "python")


@dataclass
class Settings:
    stop: float
    step: float
    start: float = 0.0
    algorithm: str = "jacobi"
    extrapolation: int = 0
    tolerance: float = 1e-8
    seed: int = 0
    record: Sequence[str] | None = None
    record_every: int = 1
    executor: str = "auto"
    log: bool = False

    def __post_init__(self) -> None:
        with at_key("simulation"):
            self.start, self.stop = checks.number("start", self.start), checks.number("stop", self.stop)
            self.step, self.tolerance = checks.positive("step", self.step), checks.positive("tolerance", self.tolerance)
            if self.stop <= self.start:
                raise InputError(f"stop is {self.stop:g}, but must be after the start, {self.start:g}.", ("stop",))
            if not (self.stop - self.start) / self.step < 2**53:
                raise InputError(f"The step {self.step:g} is too short to count through this run.", ("step",))
            self.steps = checks.multiple("step", self.stop - self.start, self.step, "the run's length")
            checks.choice("algorithm", self.algorithm, ALGORITHMS)
            checks.choice("executor", self.executor, EXECUTORS)
            self.seed = checks.whole("seed", self.seed)
            self.record_every = checks.whole("record_every", self.record_every, least=1)
            self.extrapolation = checks.whole("extrapolation", self.extrapolation)
            if self.extrapolation > 2:
                raise InputError(f"extrapolation is {self.extrapolation}, but must be 0, 1 or 2.", ("extrapolation",))
            if self.record is not None:
                self.record = [self.record] if isinstance(self.record, str) else list(self.record)
