"""Components, their connections and limits: what a user builds and runs."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from pycosim.master import step_check
from pycosim.master.binding import BoundBlock
from pycosim.master.block import Block, outline_of, refresh
from pycosim.master.fmu import FMU
from pycosim.master.plan import Plan
from pycosim.master.recording import Limit, recorded_signals
from pycosim.master.result import Result
from pycosim.master.run import NeedsGuardedSteps, Progress, Run, step_counts
from pycosim.master.settings import Settings
from pycosim.master.signals import Signal, Transform
from pycosim.master.slips import slips_in
from pycosim.master.wiring import Component, Connection, Wiring
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError, at_key, listing, unknown
from pycosim.support.units import Scale

Added = TypeVar("Added", bound=Component)


class _Compiled(NamedTuple):
    plan: Plan
    recorded: list[Signal]
    limits: list[tuple[Signal, Limit]]
    warnings: list[str]


class System:
    """FMUs and blocks, joined output to input. It is checked and planned at its first run."""

    def __init__(self) -> None:
        self._components: dict[str, Component] = {}
        self._periods: dict[str, float | None] = {}
        self._seen_periods: dict[str, float | None] = {}
        self._outlines: list[object] = []  # of the components, when the plans were made
        self._notes: list[str] = []  # warnings from whoever built the system
        self._connections: list[Connection] = []
        self._transforms: dict[str, Transform] = {}
        self._limits: list[Limit] = []
        self._block_ids: set[int] = set()
        self._fresh_wiring: Wiring | None = None
        self._compiled: dict[tuple[str, ...] | None, _Compiled] = {}
        self._around_a_run: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_around_a_run": contextlib.nullcontext}  # a copy belongs to no scenario

    def __getitem__(self, name: str) -> Component:
        if name not in self._components:
            raise InputError(unknown(name, "component", self._components))
        return self._components[name]

    def add(self, name: str, component: Added, *, period: float | None = None) -> Added:
        """Adds an FMU or a block, and returns it. With a `period` it runs at its own instants."""
        with at_key("components", name):
            if not re.fullmatch(r"[^\W\d][\w -]*", name):
                raise InputError(f'"{name}" cannot name a component. Start with a letter, and use no dots or brackets.')
            if name in self._components:
                raise InputError(f'There is already a component "{name}".')
            if isinstance(component, Block):
                _check_block(component)
                if id(component) in self._block_ids:
                    raise InputError(f"{name} is a block that was added before. Make a new one: a block has one state.")
                self._block_ids.add(id(component))
            elif not isinstance(component, FMU):
                raise InputError(
                    f"{name} is {component!r}, but must be a pycosim.FMU or an instance of a pycosim.Block."
                )
        self._components[name] = component
        self._periods[name] = component.period if period is None else period
        self._seen_periods[name] = component.period
        self._forget_plans()
        return component

    def connect(
        self,
        source: str | Sequence[str],
        target: str,
        *,
        factor: float = 1.0,
        offset: float = 0.0,
        convert_units: bool = True,
    ) -> None:
        """Feeds the input `target` from the output `source`, both as "component.port".

        A vector port is joined whole. A list of outputs feeds the elements of a vector input.
        The value is converted to the input's unit, then multiplied by `factor`, and `offset` is added.
        """
        if (factor, offset, convert_units) != (1, 0, True):
            with at_key("connections", target):
                scale = Scale(checks.number("factor", factor), checks.number("offset", offset))
                self._transforms[target] = Transform(scale, convert_units)
        self._connections.append(((source,) if isinstance(source, str) else tuple(source), target))
        self._forget_plans()

    def limit(self, name: str, *, min: float = -math.inf, max: float = math.inf, action: str = "stop") -> None:
        """Watches a signal at each communication point. `action` is "stop" or "warn"."""
        with at_key("limits", name):
            low, high = checks.number("min", min, infinite=True), checks.number("max", max, infinite=True)
            if low > high or (low, high) == (-math.inf, math.inf):
                raise InputError(f"The limit on {name} needs a min, a max, or a min that is below its max.")
            self._limits.append(Limit(name, low, high, checks.choice("action", action, ("stop", "warn"))))
        self._forget_plans()

    def run(
        self,
        stop: float,
        step: float,
        *,
        start: float = 0.0,
        algorithm: str = "jacobi",
        extrapolation: int = 0,
        tolerance: float = 1e-8,
        seed: int = 0,
        record: Sequence[str] | None = None,
        record_every: int = 1,
        executor: str = "auto",
        check_step: bool = False,
        log: bool = False,
        progress: Progress | None = None,
    ) -> Result:
        """Simulates from `start` to `stop` with the communication step `step`.

        algorithm: "jacobi", "gauss-seidel" or "iterative": what one FMU sees of another during a step.
        extrapolation: the order, 0 to 2, of the signals between FMUs.
        tolerance: relative, for the iterative algorithm.
        seed: of the blocks' random numbers.
        record: the signals to keep, with * as a wildcard; all ports by default.
        record_every: keeps every n-th row, and the last.
        executor: "auto", "native" or "python". They give identical results.
        check_step: also runs at a half and a quarter of the step, to fill `result.coupling_error`.
        log: turns on the FMUs' own logging. It goes to the logger "pycosim", at the level INFO.
        progress: is called now and then with the share that is done.

        Raises InputError before the run starts, and RunError, with the rows so far as its `result`,
        if it fails or a limit stops it.
        """
        settings = Settings(
            stop, step, start, algorithm, extrapolation, tolerance, seed, record, record_every, executor, log
        )
        with self._around_a_run():
            compiled = self._compile(settings.record)
            self._follow_periods()
            every = step_counts(self._periods, settings.step)
            try:
                return (_checked if check_step else _executed)(compiled, settings, every, progress)
            finally:
                self._seen_periods = {name: component.period for name, component in self._components.items()}

    def _follow_periods(self) -> None:
        """Takes a period that the user has assigned, but not one that a block has kept from its `reset`."""
        for name, component in self._components.items():
            if component.period != self._seen_periods[name]:
                self._periods[name] = self._seen_periods[name] = component.period

    def _replace(self, name: str, new: Component) -> None:
        """The old object becomes the new one, so that whoever holds it goes on changing the right one."""
        self._follow_periods()
        old = self._components[name]
        try:
            object.__setattr__(old, "__class__", type(new))
            object.__setattr__(old, "__dict__", vars(new))
        except TypeError:  # a class with slots, or with a base written in C++
            self._components[name] = new
        self._seen_periods[name] = new.period
        self._forget_plans()

    def _forget_plans(self) -> None:
        self._compiled.clear()
        self._fresh_wiring = None

    def _wiring(self) -> Wiring:
        """The checked connections. The next plan takes them over, and gives their signals its slots."""
        if not self._components:
            raise InputError("The system has no components. Add an FMU or a block.", ("components",))
        if self._fresh_wiring is None:
            for name, component in self._components.items():
                if isinstance(component, Block):  # it may have changed since it was added
                    with at_key("components", name):
                        _check_block(component)
            self._fresh_wiring = Wiring(self._components, self._connections, self._transforms)
            self._outlines = self._present_outlines()
        return self._fresh_wiring

    def _present_outlines(self) -> list[object]:
        return [x._outline() if isinstance(x, FMU) else outline_of(x) for x in self._components.values()]

    def _follow_changes(self) -> None:
        """A component's file or settings may have changed since the last run, and with them its ports."""
        for name, component in self._components.items():
            with at_key("components", name):
                if isinstance(component, FMU):
                    component._refresh()
                else:
                    refresh(component)
        if self._outlines and self._outlines != self._present_outlines():
            self._forget_plans()

    def _compile(self, record: Sequence[str] | None) -> _Compiled:
        self._follow_changes()
        key = None if record is None else tuple(record)
        if key not in self._compiled:
            wiring, self._fresh_wiring = self._wiring(), None
            limits = []
            for limit in self._limits:
                with at_key("limits", limit.name):
                    limits += [(signal, limit) for signal in wiring.find(limit.name)]
            recorded = recorded_signals(wiring, record)
            plan = Plan(wiring)
            warnings = list(dict.fromkeys([*self._notes, *wiring.warnings, *slips_in(wiring, recorded)]))
            self._compiled[key] = _Compiled(plan, recorded, limits, warnings)
            for warning in warnings:
                logging.getLogger("pycosim").warning("%s", warning)
        return self._compiled[key]


def _checked(compiled: _Compiled, settings: Settings, every: dict[str, int], progress: Progress | None) -> Result:
    """With the estimate of its coupling error."""

    def share(done: int, factor: int) -> Progress | None:
        return progress and (lambda part: progress((done + factor * part) / (1 + sum(step_check.REFINEMENTS))))

    result = _executed(compiled, settings, every, share(0, 1))
    outputs = [x for x in compiled.recorded if x.causality == "output" and x.kind in ("Real", "")]
    check = _Compiled(compiled.plan, outputs, [], result.info["warnings"])
    finer = []
    for factor in step_check.REFINEMENTS:
        refined = dataclasses.replace(
            settings, step=settings.step / factor, record_every=settings.record_every * factor, log=False
        )
        same_periods = {name: count * factor if name in check.plan.blocks else count for name, count in every.items()}
        with step_check.spoiling(result, refined.step):
            finer.append(_executed(check, refined, same_periods, share(factor - 1, factor)))
            if finer[-1].info["status"] == "ended" and result.info["status"] == "ok":
                raise RunError(finer[-1].info["message"])
    step_check.estimate(result, finer, list(map(str, outputs)), settings.extrapolation + 1)
    return result


def _executed(compiled: _Compiled, settings: Settings, every: dict[str, int], progress: Progress | None) -> Result:
    while True:
        run = Run(compiled.plan, settings, compiled.recorded, compiled.limits, every, compiled.warnings)
        try:
            return run.execute(progress)
        except NeedsGuardedSteps as need:  # saving the state at each step is too slow to do for every FMU
            compiled.plan.fmus[str(need)]._guards_steps = True


def _check_block(block: Block) -> None:
    label = type(block).__name__
    for attribute in ("inputs", "outputs", "feedthrough"):
        names = getattr(block, attribute)
        if names is not None and (isinstance(names, str) or not all(isinstance(name, str) for name in names)):
            raise InputError(f'{label}.{attribute} is {names!r}, but must be a tuple of names, such as ("u",).')
    for attribute in ("sizes", "units", "defaults"):
        if not isinstance(table := getattr(block, attribute), Mapping):
            raise InputError(f"{label}.{attribute} is {table!r}, but must be a dict by the ports' names.")
    ports = [*block.inputs, *block.outputs]
    if len(set(ports)) < len(ports):
        raise InputError(f"{label} has more than one port called {listing({x for x in ports if ports.count(x) > 1})}.")
    for name in (*(block.feedthrough or ()), *block.defaults):
        if name not in block.inputs:
            raise InputError(unknown(name, "input", block.inputs, label))
    for name in (*block.sizes, *block.units):
        if name not in ports:
            raise InputError(unknown(name, "port", ports, label))
    BoundBlock(block)
