"""A system's components, connections and limits, and the plans made of them. Users hold it as a `System`."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pycosim.master.block import Block, outline_of, plan_for, refresh
from pycosim.master.block_checks import check_block
from pycosim.master.fmu import FMU
from pycosim.master.limits import Limit, LimitedSignal
from pycosim.master.mistakes import likely_mistakes
from pycosim.master.plan import Plan
from pycosim.master.recorder import recorded_signals
from pycosim.master.signals import Signal, Transform
from pycosim.master.wiring import Connection, Wiring
from pycosim.results.settings import RunSettings
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key, unknown

Component = FMU | Block


@dataclass(frozen=True)
class CompiledSystem:
    """All that a run needs of a system."""

    plan: Plan
    recorded: list[Signal]
    limited: list[LimitedSignal]
    warnings: list[str]
    every: Mapping[str, int]  # each component's period, in steps


class RunHooks:
    """Lets whoever made a system take part in its runs. These ones do nothing."""

    has_user_code = False

    def before_run(self) -> None:
        """Called before the system is checked and planned."""

    def user_code(self) -> contextlib.AbstractContextManager[object]:
        """Is entered whenever a block may be called."""
        return contextlib.nullcontext()

    def after_run(self) -> None:
        """Called however the run has ended."""


class Assembly:
    """Owns what a system is made of. It keeps its plans until that, or a component's outline, changes."""

    def __init__(self) -> None:
        self.components: dict[str, Component] = {}
        self.connections: list[Connection] = []
        self.transforms: dict[str, Transform] = {}
        self.limits: list[Limit] = []
        self.warnings: list[str] = []  # from whoever built the system
        self.hooks = RunHooks()
        self._periods: dict[str, float | None] = {}
        self._seen_periods: dict[str, float | None] = {}  # as the components had them when they were last looked at
        self._block_ids: set[int] = set()
        self._outlines: list[object] = []  # of the components, when the plans were made
        self._fresh_wiring: Wiring | None = None
        self._compiled: dict[tuple[str, ...] | None, CompiledSystem] = {}  # by what is recorded

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "hooks": RunHooks()}  # a copy belongs to no scenario

    def component(self, name: str) -> Component:
        if name not in self.components:
            raise InputError(unknown(name, "component", self.components))
        return self.components[name]

    def add(self, name: str, component: Component, period: float | None) -> None:
        if isinstance(component, Block):
            check_block(component)
            if id(component) in self._block_ids:
                raise InputError(f"{name} is a block that was added before. Make a new one: a block has one state.")
            self._block_ids.add(id(component))
        self.components[name] = component
        self._periods[name] = component.period if period is None else period
        self._seen_periods[name] = component.period
        self.forget_plans()

    def replace(self, name: str, new: Component) -> None:
        """The old object becomes the new one, so that whoever holds it goes on changing the right one."""
        self._follow_periods()
        old = self.components[name]
        try:
            object.__setattr__(old, "__class__", type(new))
            object.__setattr__(old, "__dict__", vars(new))
        except TypeError:  # a class with slots, or with a base written in C++
            self.components[name] = new
        self._seen_periods[name] = new.period
        self.forget_plans()

    def forget_plans(self) -> None:
        self._compiled.clear()
        self._fresh_wiring = None

    def wiring(self) -> Wiring:
        """The checked connections. The next plan takes them over, and gives their signals its slots."""
        if not self.components:
            raise InputError("The system has no components. Add an FMU or a block.", ("components",))
        if self._fresh_wiring is None:
            for name, component in self.components.items():
                if isinstance(component, Block):  # it may have changed since it was added
                    with at_key("components", name):
                        check_block(component)
            members = {name: x.internal if isinstance(x, FMU) else x for name, x in self.components.items()}
            self._fresh_wiring = Wiring(members, self.connections, self.transforms)
            self._outlines = self._present_outlines()
        return self._fresh_wiring

    def wiring_to_plan(self) -> Wiring:
        """A wiring that the caller may change, and that no other plan will take."""
        wiring = self.wiring()
        self._fresh_wiring = None
        return wiring

    def limited_signals(self, wiring: Wiring) -> list[LimitedSignal]:
        limited = []
        for limit in self.limits:
            with at_key("limits", limit.name):
                limited += [LimitedSignal(signal, limit) for signal in wiring.find(limit.name)]
        return limited

    def compile(self, settings: RunSettings) -> CompiledSystem:
        self._follow_changes(settings.step)
        key = None if settings.record is None else tuple(settings.record)
        if key not in self._compiled:
            self._compiled[key] = self._planned(settings.record)
        return dataclasses.replace(self._compiled[key], every=self._periods_in_steps(settings.step))

    def after_run(self) -> None:
        """A period that a block has kept from its `reset` is not the user's choice."""
        self._seen_periods = {name: component.period for name, component in self.components.items()}
        self.hooks.after_run()

    def _planned(self, record: Sequence[str] | None) -> CompiledSystem:
        wiring = self.wiring_to_plan()
        limited = self.limited_signals(wiring)
        recorded = recorded_signals(wiring, record)
        plan = Plan(wiring)
        warnings = list(dict.fromkeys([*self.warnings, *wiring.warnings, *likely_mistakes(wiring, recorded)]))
        for warning in warnings:
            logging.getLogger("pycosim").warning("%s", warning)
        return CompiledSystem(plan, recorded, limited, warnings, every={})

    def _present_outlines(self) -> list[object]:
        return [x.internal.outline() if isinstance(x, FMU) else outline_of(x) for x in self.components.values()]

    def _follow_changes(self, step: float) -> None:
        """A component's file or settings may have changed since the last run, and with them its ports."""
        for name, component in self.components.items():
            with at_key("components", name):
                if isinstance(component, FMU):
                    component.internal = component.internal.as_on_disk()
                else:
                    refresh(component)
        self._follow_periods()
        for name, every in self._periods_in_steps(step).items():
            if isinstance(block := self.components[name], Block):
                plan_for(block, every * step)
        if self._outlines and self._outlines != self._present_outlines():
            self.forget_plans()

    def _follow_periods(self) -> None:
        """Takes a period that the user has assigned to a component."""
        for name, component in self.components.items():
            if component.period != self._seen_periods[name]:
                self._periods[name] = component.period
                self._seen_periods[name] = component.period

    def _periods_in_steps(self, step: float) -> dict[str, int]:
        every = dict.fromkeys(self._periods, 1)
        for name, period in self._periods.items():
            if period is not None:
                with at_key("components", name):
                    seconds = checks.positive("period", period)
                    every[name] = checks.multiple("period", seconds, step, f"the period of {name}")
        return every
