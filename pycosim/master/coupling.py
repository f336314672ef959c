"""Advances FMUs that see more of each other during a step than held values."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from pycosim.fmi.steppable import Steppable
from pycosim.master.binder import Binder
from pycosim.master.failures import Failure
from pycosim.master.fixed_point import FixedPoint, FixedPointState, NoConvergence
from pycosim.master.operations import Operation, run_attributed
from pycosim.master.plan import Plan
from pycosim.master.schedule import Action
from pycosim.master.signal_values import TIME
from pycosim.master.signals import Signal
from pycosim.support.graph import ordered_groups
from pycosim.support.units import SAME

# With no history, the first step would cap the order of the whole run at 2. So it is taken in pieces
# that double in size, from 2^-_START_HALVINGS of the step on.
_START_HALVINGS = 8


class Sample(NamedTuple):
    """The coupled signals at one time."""

    time: float
    values: np.ndarray


class CouplingState(NamedTuple):
    history: list[Sample]  # the latest first
    has_history: np.ndarray  # for each signal, whether it is smooth enough to be extrapolated
    solver: FixedPointState


class _CoupledFmu:
    """One FMU, with its inputs that come from other FMUs."""

    def __init__(self, name: str, plan: Plan, instance: Steppable, position: Mapping[Signal, int]) -> None:
        self.name = name
        self.instance = instance
        by_variable = plan.wiring.fmu_signals[name]
        fed = {x: signals for x, signals in by_variable.items() if any(s.source in position for s in signals)}
        self.variables = [x for x in fed if x.kind == "Real" and x.variability == "continuous"]
        self.takes_slopes = plan.fmus[name].takes_slopes
        self.forbids_get_after_set = plan.fmus[name].forbids_get_after_set
        inputs = [signal for variable in self.variables for signal in fed[variable]]
        self.slots = [signal.slot for signal in inputs]
        self.linked = np.array([signal.source in position for signal in inputs], dtype=bool)
        self.positions = [position[x.source] for x in inputs if x.source and x.source in position]
        scales = [signal.scale or SAME for signal in inputs if signal.source in position]
        self.factors = np.array([scale.factor for scale in scales])
        self.offsets = np.array([scale.offset for scale in scales])
        self.write = instance.writer(self.variables)
        made = {x: signals for x, signals in by_variable.items() if any(s in position for s in signals)}
        self.read = instance.reader(list(made), early=True)
        self.made = [position.get(signal) for signals in made.values() for signal in signals]

    def inputs(self, held: np.ndarray, coupled: np.ndarray) -> list[float]:
        values = held.copy()
        values[self.linked] = coupled[self.positions] * self.factors + self.offsets
        return values.tolist()

    def input_derivatives(self, coupled: np.ndarray) -> list[float]:
        values = np.zeros(len(self.linked))
        values[self.linked] = coupled[self.positions] * self.factors
        return values.tolist()


class Coupling:
    """Each continuous signal between FMUs is a polynomial over the step, through its last values.

    Under Jacobi these end at t_k. Under Gauss-Seidel they end at t_k+1 for FMUs that have already
    stepped, and under iteration for all. An FMU that takes no input derivatives gets the mean.
    """

    def __init__(self, binder: Binder, instances: Mapping[str, Steppable], algorithm: str, order: int) -> None:
        plan = binder.plan
        self._values = binder.values
        self._algorithm = algorithm
        self._order = order
        links = [x for x in plan.signals if x.component in instances and x.source and x.source.component in instances]
        self._signals = list(dict.fromkeys(x.source for x in links if x.source and _is_smooth(x.source)))
        self._slots = [signal.slot for signal in self._signals]
        jumping = plan.follows_a_block()
        self._has_history = np.array([signal not in jumping for signal in self._signals], dtype=bool)
        position = {signal: number for number, signal in enumerate(self._signals)}
        names = _stepping_order(plan, list(instances), links)
        self._members = [_CoupledFmu(name, plan, instances[name], position) for name in names]
        self._exchange = [
            binder.bind(task)
            for task in plan.between_fmus()
            if task.component in instances or task.action is Action.SCALE
        ]
        self._starts_in_pieces = order > 0 and all(plan.fmus[name].capabilities.variable_step for name in names)
        self._history: list[Sample] = []
        self._solver = FixedPoint(np.ones(len(self._slots), dtype=bool), binder.tolerance)

    @property
    def state(self) -> CouplingState:
        return CouplingState(self._history, self._has_history, self._solver.state)

    @state.setter
    def state(self, state: CouplingState) -> None:
        self._history = state.history
        self._has_history = state.has_history
        self._solver.state = state.solver

    def after_jump_of(self, slots: Collection[int]) -> list[Operation]:
        """A signal that jumps with what the user sets is no longer extrapolated, like one that follows a block."""
        is_smooth = np.array([slot not in slots for slot in self._slots], dtype=bool)

        def forget_history() -> None:
            self._has_history = self._has_history & is_smooth

        return [] if is_smooth.all() else [Operation("", forget_history)]

    def advance(self, step: float) -> bool:
        """Returns False if a model has ended the run."""
        start = self._values.slots[TIME]
        take_piece = self._iterate if self._algorithm == "iterative" else self._sweep
        ends = [step]
        if self._starts_in_pieces and not self._history:
            ends = [step / 2**halvings for halvings in range(_START_HALVINGS, -1, -1)]
        for done, end in zip([0.0, *ends], ends):
            if done:
                self._exchange_again()
            self._history = [Sample(start + done, self._values.view[self._slots]), *self._history[: self._order]]
            take_piece(start + done, end - done)
            if any(member.instance.ended_at is not None for member in self._members):
                return False
        return True

    def _exchange_again(self) -> None:
        for operation in self._exchange:
            run_attributed(operation)

    def _each(self, action: Callable[[_CoupledFmu], None]) -> None:
        for member in self._members:
            run_attributed(Operation(member.name, functools.partial(action, member)))

    def _sweep(self, time: float, length: float) -> None:
        ahead = np.full(len(self._slots), np.nan)

        def step(member: _CoupledFmu) -> None:
            self._step(member, time, length, ahead)
            if self._algorithm == "gauss-seidel" and member.instance.ended_at is None:
                for position, value in zip(member.made, member.read()):
                    if position is not None:
                        if not math.isfinite(value):
                            raise Failure(f"{self._signals[position]} is {value}.")
                        ahead[position] = value

        self._each(step)

    def _iterate(self, time: float, length: float) -> None:
        view = self._values.view
        before = view.copy()
        self._each(lambda member: member.instance.save())

        def outcome(ahead: np.ndarray) -> np.ndarray:
            view[:] = before
            self._each(lambda member: member.instance.restore())
            self._each(lambda member: self._step(member, time, length, ahead))
            self._exchange_again()
            return view[self._slots]

        value, slope, bend = self._polynomial(time, length, np.full(len(self._slots), np.nan))
        try:
            self._solver.solve(outcome, value + length * (slope + length * bend / 2))
        except NoConvergence as stuck:
            rows = [f"{x}: {a:.9g} in, {b:.9g} out" for x, a, b in zip(self._signals, stuck.guess, stuck.outcome)]
            raise Failure(
                "The coupling does not converge:\n  " + "\n  ".join(rows) + "\nUse a shorter step or a wider tolerance."
            ) from None

    def _polynomial(self, time: float, length: float, ahead: np.ndarray) -> np.ndarray:
        """Value, slope and second derivative at `time`, for each signal. `ahead` is NaN where unknown."""
        terms = np.zeros((3, len(ahead)))
        for is_ahead in (False, True):
            for has_history in (False, True):
                chosen = (np.isnan(ahead) != is_ahead) & (self._has_history == has_history)
                if chosen.any():
                    points = self._history if has_history else self._history[:1]
                    if is_ahead:
                        points = [Sample(time + length, ahead), *points]
                    terms[:, chosen] = _fit([(t - time, y[chosen]) for t, y in points[: self._order + 1]])
        return terms

    def _step(self, member: _CoupledFmu, time: float, length: float, ahead: np.ndarray) -> None:
        if not member.variables:
            member.instance.step(time, length)
            return
        held = self._values.view[member.slots]
        value, slope, bend = self._polynomial(time, length, ahead)
        if member.takes_slopes:
            member.write(member.inputs(held, value))
            for order, term in enumerate((slope, bend)[: self._order], 1):
                member.instance.set_slopes(member.variables, order, member.input_derivatives(term))
        else:
            member.write(member.inputs(held, value + length * (slope / 2 + length * bend / 6)))
        member.instance.step(time, length)
        if not member.forbids_get_after_set:  # none of its outputs follows an input
            member.write(member.inputs(held, value + length * (slope + length * bend / 2)))


def _stepping_order(plan: Plan, names: list[str], links: list[Signal]) -> list[str]:
    """Upstream first. A cycle is entered at an FMU with no feedthrough, and followed along its signals."""
    needs: dict[str, list[str]] = {name: [] for name in names}
    feeds: dict[str, set[str]] = {name: set() for name in names}
    for link in links:
        assert link.source is not None
        needs[link.component].append(link.source.component)
        feeds[link.source.component].add(link.component)

    order: list[str] = []
    for group in ordered_groups(needs):
        walk = [min(group, key=lambda name: (plan.fmus[name].description.has_feedthrough, name))]
        waiting = set(group) - set(walk)
        for name in walk:
            walk += sorted(feeds[name] & waiting)
            waiting -= feeds[name]
        order += walk
    return order


def _is_smooth(signal: Signal) -> bool:
    return signal.variable is not None and signal.kind == "Real" and signal.variable.variability == "continuous"


def _fit(points: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """Newton's divided differences through one to three points, evaluated at zero."""
    (t0, y0), *older = points
    first = 0 * y0
    second = 0 * y0
    t1 = 0.0
    if older:
        t1, y1 = older[0]
        first = (y0 - y1) / (t0 - t1)
        if older[1:]:
            t2, y2 = older[1]
            second = (first - (y1 - y2) / (t1 - t2)) / (t0 - t2)
    return np.array([y0 - first * t0 + second * t0 * t1, first - second * (t0 + t1), 2 * second])
