"""One run of a plan: starts the components, drives an executor, and says how it ended."""

from __future__ import annotations

import contextlib
import functools
import logging
import time as clock
import traceback
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pycosim.fmi.instance import DISCARD, WARNING, Simulation, StepDiscarded
from pycosim.master.binding import BoundBlock
from pycosim.master.block import running
from pycosim.master.coupling import Coupling
from pycosim.master.executors import NativeExecutor, PythonExecutor, has_native_executor, native_library
from pycosim.master.operations import Binder, Blamed, Board, Operation, run_as
from pycosim.master.plan import STEP_NUMBER, TIME, Plan
from pycosim.master.recording import Limit, LimitReached, Recorder, Watch
from pycosim.master.result import Column, Result
from pycosim.master.settings import Settings
from pycosim.master.signals import Signal
from pycosim.master.stepping import Stepping
from pycosim.support import checks
from pycosim.support.errors import InputError, PycosimError, RunError, at_key, listing

Progress = Callable[[float], None]

log = logging.getLogger("pycosim")
_SECONDS_BETWEEN_REPORTS = 0.05
_MOST_WARNINGS = 100
_TRIAL_STEPS = 2
_NOT_RECORDED = ("steps", "executor", "log")


class NeedsGuardedSteps(Exception):
    """The FMU that is named has discarded a step. It could repeat it in pieces if its state had been saved."""


class Run:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        recorded: Sequence[Signal],
        limits: Sequence[tuple[Signal, Limit]],
        every: dict[str, int],
        warnings: Sequence[str] = (),
    ) -> None:
        """`warnings` have been shown already, and are only kept with the result."""
        self._plan, self._settings, self._recorded, self._every = plan, settings, recorded, every
        self._board = Board(plan.size)
        self._board.values[TIME] = settings.start
        self._recorder = Recorder(self._board, recorded, settings.steps, settings.record_every)
        self._warnings = list(warnings)
        self._blocks = {name: BoundBlock(block) for name, block in plan.blocks.items()}
        self._watch = Watch(self._board, limits, self._warn)
        self._watches = [self._watch.operation()] if limits else []
        self._simulations: dict[str, Simulation] = {}
        self._executor: NativeExecutor | PythonExecutor | None = None
        self._component = ""  # at work outside the executor
        if settings.executor == "native":
            native_library()
        self._is_native = settings.executor != "python" and has_native_executor()
        if settings.algorithm == "iterative":
            self._require_rollback()

    def _require_rollback(self) -> None:
        if unable := [name for name, fmu in self._plan.fmus.items() if not fmu._interface.saves_state]:
            raise InputError(
                f'The algorithm "iterative" repeats steps, but {listing(unable)} cannot save its state.\n'
                'Use "gauss-seidel", or export the FMU with canGetAndSetFMUstate.',
                ("simulation", "algorithm"),
            )

    def execute(self, progress: Progress | None) -> Result:
        with contextlib.ExitStack() as cleanup:
            cleanup.enter_context(running(self._plan.wiring.components.values()))
            try:
                return self._result(*self._simulate(cleanup, progress))
            except KeyboardInterrupt as interrupt:
                message = f"Interrupted at t = {self._time:.10g} s" + (
                    f", in {name}." if (name := self._at_work()) else "."
                )
                interrupt.args, interrupt.result = (message,), self._result("interrupted", message)  # type: ignore[attr-defined]
                raise
            except LimitReached as reached:
                self._recorder.record_last()
                raise RunError(f"{reached} The run was stopped.", self._result("limit", str(reached))) from None
            except (Exception, SystemExit) as error:
                component = self._at_work()
                cause: BaseException = error
                if isinstance(error, Blamed) and error.__cause__:
                    component, cause = error.component, error.__cause__
                if isinstance(cause, StepDiscarded) and not self._plan.fmus[component]._guards_steps:
                    raise NeedsGuardedSteps(component) from cause
                if isinstance(cause, InputError) and self._executor is None:
                    raise InputError(f"{component}: {cause}", ("components", component)) from None
                component = getattr(cause, "component", None) or component or "The run"
                message = f"{component} failed at t = {self._time:.10g} s: {_explain(cause)}"
                raise RunError(message, self._result("failed", message)) from cause

    @property
    def _time(self) -> float:
        return self._board.values[TIME]

    def _at_work(self) -> str:
        current = self._executor.current if self._executor and not self._component else None
        return current.component if current else self._component

    def _perform(self, operations: Sequence[Operation]) -> None:
        for operation in operations:
            if self._board.values[STEP_NUMBER] % operation.every == 0:
                self._component = operation.component
                run_as(operation)
        self._component = ""

    def _each_fmu(self) -> Iterator[tuple[Any, Simulation]]:
        for name, simulation in self._simulations.items():
            self._component = name
            yield self._plan.fmus[name], simulation

    def _warn(self, message: str) -> None:
        if len(self._warnings) < _MOST_WARNINGS and message not in self._warnings:
            self._warnings.append(message)
            log.warning("%s", message)

    def _hear(self, name: str, status: int, message: str) -> None:
        if status == WARNING:
            self._warn(f"{name}: {message}")
        else:  # an error's text is also in the exception that follows
            is_shown = status < DISCARD or self._settings.log
            log.log(logging.INFO if is_shown else logging.DEBUG, "%s: %s", name, message)

    def _simulate(self, cleanup: contextlib.ExitStack, progress: Progress | None) -> tuple[str, str]:
        plan, settings, values = self._plan, self._settings, self._board.values
        self._start_blocks()
        for name, fmu in plan.fmus.items():
            self._component = name
            if fmu._warning:
                self._warn(f"{name}: {fmu._warning}")
            self._simulations[name] = fmu._instantiate(name, functools.partial(self._hear, name))
            cleanup.callback(self._simulations[name].close)
            if settings.log:
                self._simulations[name].log_everything()
            if fmu._guards_steps:
                self._simulations[name].guard_steps()
        binder = Binder(plan, self._board, self._simulations, self._blocks, self._every, settings.tolerance)
        exchange = [binder.bind(task) for task in plan.exchange]
        self._initialize([binder.bind(task) for task in plan.start])
        updates = [update for name in plan.blocks if (update := binder.update(name))]
        coupled, stepping = self._advancing(binder)
        common = [*exchange, self._recorder.operation(), *self._watches, *updates, *coupled]
        self._component, done, steps = "", 0, stepping.operations
        if settings.steps > _TRIAL_STEPS and stepping.candidates() and not self._ended():
            seconds: dict[str, float] = {}
            self._executor = PythonExecutor(
                [*common, *stepping.timed(seconds)], self._board, settings.start, settings.step
            )
            self._executor.execute(0, _TRIAL_STEPS)
            done, steps = int(values[STEP_NUMBER]) + 1, stepping.regroup(seconds, cleanup)
        kind = NativeExecutor if self._is_native else PythonExecutor
        self._executor = kind([*common, *steps], self._board, settings.start, settings.step)
        chunk = 1 if progress else 128
        ended = self._ended()
        while done < settings.steps and not ended:
            began = clock.perf_counter()
            self._executor.execute(done, min(done + chunk, settings.steps))
            done, ended = int(values[STEP_NUMBER]) + 1, self._ended()
            spent = max(clock.perf_counter() - began, 1e-9)
            chunk = max(1, min(16 * chunk, int(chunk * _SECONDS_BETWEEN_REPORTS / spent)))
            if progress:
                progress(done / settings.steps)
        last_time = settings.start + done * settings.step
        if not ended or ended[0] >= last_time - 1e-9 * settings.step:  # otherwise that row's instant never came
            values[TIME], values[STEP_NUMBER] = last_time, done
            self._perform([*exchange, Operation("", self._recorder.record_last), *self._watches])
        for fmu, simulation in self._each_fmu():
            if fmu._description.is_ours:
                simulation.terminate()
        if not ended:
            return "ok", ""
        reason = self._simulations[ended[1]].end_reason
        return "ended", f"{ended[1]} ended the run at t = {ended[0]:.10g} s" + (f": {reason}" if reason else ".")

    def _ended(self) -> tuple[float, str] | None:
        ends = [(x.ended_at, name) for name, x in self._simulations.items() if x.ended_at is not None]
        return min(ends, default=None)

    def _start_blocks(self) -> None:
        for signal in self._plan.signals:
            if signal.default is not None and not signal.source:
                self._board.values[signal.slot] = signal.default
        for name, block in self._blocks.items():
            self._component = name
            if block.reset:
                rng = np.random.default_rng([self._settings.seed, zlib.crc32(self._component.encode())])
                block.reset(self._every[self._component] * self._settings.step, rng)

    def _initialize(self, exchange: list[Operation]) -> None:
        board = self._board
        for fmu, simulation in self._each_fmu():
            fmu._apply_values(simulation, to_inputs=False)
            simulation.enter_initialization(self._settings.start, fmu._tolerance)
            fmu._apply_values(simulation, to_inputs=True)
            for variable, signals in self._plan.wiring.fmu_signals[self._component].items():
                if variable.causality in ("input", "parameter"):
                    for signal, value in zip(signals, fmu._start_of(variable)):
                        board.values[signal.slot] = board.encode(signal, value)
        self._perform(exchange)
        for _, simulation in self._each_fmu():
            simulation.exit_initialization()

    def _advancing(self, binder: Binder) -> tuple[list[Operation], Stepping]:
        settings = self._settings

        def stop() -> None:
            assert self._executor is not None
            self._executor.stop_after_this_step()

        alone, operations = dict(self._simulations), []
        if settings.algorithm != "jacobi" or settings.extrapolation:
            fastest = {name: alone.pop(name) for name in self._simulations if self._every[name] == 1}
            how = (settings.algorithm, settings.extrapolation, settings.tolerance)
            coupling = Coupling(self._plan, self._board, binder, fastest, *how)

            def advance() -> None:
                coupling.advance(settings.step)
                if self._ended():
                    stop()

            operations.append(Operation("", advance))
        return operations, Stepping(alone, self._every, self._board, settings.step, stop)

    def _result(self, status: str, message: str) -> Result:
        plan, settings = self._plan, self._settings
        summaries = {}
        for name, block in plan.blocks.items():
            with contextlib.suppress(Exception) if status != "ok" else contextlib.nullcontext():
                if summary := block.summary():
                    summaries[name] = summary
                    for warning in summary.get("warnings", ()):
                        self._warn(f"{name}: {warning}")
        info = {
            "status": status,
            "message": message,
            "simulation": {key: value for key, value in vars(settings).items() if key not in _NOT_RECORDED},
            "executor": "native" if self._is_native else "python",
            "fmus": {name: fmu._record() for name, fmu in plan.fmus.items()},
            "blocks": {name: {"class": type(x).__name__, **summaries.get(name, {})} for name, x in plan.blocks.items()},
            "connections": plan.connections,
            "limits": self._watch.limits,
            "violations": self._watch.violations,
            "warnings": self._warnings,
            "metrics": {},
        }
        columns = {
            str(x): Column(
                position, x.kind or "Real", x.unit, x.variable.description if x.variable else "", x.causality
            )
            for x, position in zip(self._recorded, self._recorder.columns)
        }
        return Result(self._recorder.rows, columns, info, list(self._board.texts))


def step_counts(periods: dict[str, float | None], step: float) -> dict[str, int]:
    """For each component, the number of steps from one of its instants to the next."""
    every = dict.fromkeys(periods, 1)
    for name, period in periods.items():
        if period is not None:
            with at_key("components", name):
                every[name] = checks.multiple(
                    "period", checks.positive("period", period), step, f"the period of {name}"
                )
    return every


def _explain(error: BaseException) -> str:
    if isinstance(error, PycosimError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [
        frame for frame in frames if "site-packages" not in frame.filename and "pycosim/master" not in frame.filename
    ]
    where = f" ({foreign[-1].filename}:{foreign[-1].lineno}, in {foreign[-1].name})" if foreign else ""
    return f"{type(error).__name__}: {error}{where}"
