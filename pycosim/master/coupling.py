"""Advances FMUs that see more of each other during a step than held values."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np

from pycosim.fmi.instance import Simulation
from pycosim.master.fixed_point import FixedPoint, NoConvergence
from pycosim.master.operations import Binder, Board, Failure, Operation, run_as
from pycosim.master.plan import STEP_NUMBER, TIME, Plan
from pycosim.master.signals import Signal
from pycosim.support.graph import ordered_groups

# With no history, the first step would cap the order of the whole run at 2. So it is taken in pieces
# that double in size, from 2^-_START_HALVINGS of the step on.
_START_HALVINGS = 8


class _Member:
    """One FMU, with its inputs that come from other FMUs."""

    def __init__(self, name: str, plan: Plan, simulation: Simulation, position: Mapping[Signal, int]) -> None:
        self.name, self.simulation = name, simulation
        by_variable = plan.wiring.fmu_signals[name]
        fed = {x: signals for x, signals in by_variable.items() if any(s.source in position for s in signals)}
        self.variables = [x for x in fed if x.kind == "Real" and x.variability == "continuous"]
        self.takes_slopes = plan.fmus[name]._takes_slopes
        self.forbids_get_after_set = plan.fmus[name]._forbids_get_after_set
        inputs = [signal for variable in self.variables for signal in fed[variable]]
        self.slots = [signal.slot for signal in inputs]
        self.linked = np.array([signal.source in position for signal in inputs], dtype=bool)
        self.positions = [position[x.source] for x in inputs if x.source and x.source in position]
        self.scales = np.array([x.scale or (1.0, 0.0) for x in inputs if x.source in position]).reshape(-1, 2).T
        self.write = simulation.writer(self.variables)
        made = {x: signals for x, signals in by_variable.items() if any(s in position for s in signals)}
        self.read = simulation.reader(list(made), early=True)
        self.made = [position.get(signal) for signals in made.values() for signal in signals]

    def inputs(self, held: np.ndarray, coupled: np.ndarray, with_offset: bool = True) -> list[float]:
        values = held.copy() if with_offset else np.zeros(len(held))
        values[self.linked] = coupled[self.positions] * self.scales[0] + self.scales[1] * with_offset
        return values.tolist()


class Coupling:
    """Each continuous signal between FMUs is a polynomial over the step, through its last values.

    Under Jacobi these end at t_k. Under Gauss-Seidel they end at t_k+1 for FMUs that have already
    stepped, and under iteration for all. An FMU that takes no input derivatives gets the mean.
    """

    def __init__(
        self,
        plan: Plan,
        board: Board,
        binder: Binder,
        simulations: Mapping[str, Simulation],
        algorithm: str,
        order: int,
        tolerance: float,
    ) -> None:
        self._board, self._algorithm, self._order = board, algorithm, order
        links = [
            x for x in plan.signals if x.component in simulations and x.source and x.source.component in simulations
        ]
        self._signals = list(dict.fromkeys(x.source for x in links if x.source and _is_smooth(x.source)))
        self._slots = [signal.slot for signal in self._signals]
        jumping = plan.follows_a_block()
        self._has_history = np.array([signal not in jumping for signal in self._signals], dtype=bool)
        position = {signal: number for number, signal in enumerate(self._signals)}
        names = _stepping_order(plan, list(simulations), links)
        self._members = [_Member(name, plan, simulations[name], position) for name in names]
        self._exchange = [
            binder.bind(task) for task in plan.between_fmus() if task.component in simulations or task.action == "scale"
        ]
        self._starts_in_pieces = order > 0 and all(plan.fmus[name]._interface.variable_step for name in names)
        self._history: list[tuple[float, np.ndarray]] = []
        self._solver = FixedPoint(np.ones(len(self._slots), dtype=bool), tolerance)

    def advance(self, step: float) -> None:
        start, ends = self._board.values[TIME], [step]
        if self._starts_in_pieces and self._board.values[STEP_NUMBER] == 0:
            ends = [step / 2**halvings for halvings in range(_START_HALVINGS, -1, -1)]
        for done, end in zip([0.0, *ends], ends):
            if done:
                self._exchange_again()
            self._history = [(start + done, self._board.view[self._slots]), *self._history[: self._order]]
            (self._iterate if self._algorithm == "iterative" else self._sweep)(start + done, end - done)
            if any(member.simulation.ended_at is not None for member in self._members):
                return

    def _exchange_again(self) -> None:
        for operation in self._exchange:
            run_as(operation)

    def _each(self, action: Callable[[_Member], None]) -> None:
        for member in self._members:
            run_as(Operation(member.name, functools.partial(action, member)))

    def _sweep(self, time: float, length: float) -> None:
        ahead = np.full(len(self._slots), np.nan)

        def step(member: _Member) -> None:
            self._step(member, time, length, ahead)
            if self._algorithm == "gauss-seidel" and member.simulation.ended_at is None:
                for position, value in zip(member.made, member.read()):
                    if position is not None:
                        if value - value:
                            raise Failure(f"{self._signals[position]} is {value}.")
                        ahead[position] = value

        self._each(step)

    def _iterate(self, time: float, length: float) -> None:
        view = self._board.view
        before = view.copy()
        self._each(lambda member: member.simulation.save())

        def outcome(ahead: np.ndarray) -> np.ndarray:
            view[:] = before
            self._each(lambda member: member.simulation.restore())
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
                    points = [(time + length, ahead)] * is_ahead + self._history[: None if has_history else 1]
                    terms[:, chosen] = _fit([(t - time, y[chosen]) for t, y in points[: self._order + 1]])
        return terms

    def _step(self, member: _Member, time: float, length: float, ahead: np.ndarray) -> None:
        if not member.variables:
            member.simulation.step(time, length)
            return
        held = self._board.view[member.slots]
        value, slope, bend = self._polynomial(time, length, ahead)
        if member.takes_slopes:
            member.write(member.inputs(held, value))
            for order, term in enumerate((slope, bend)[: self._order], 1):
                member.simulation.set_slopes(member.variables, order, member.inputs(held, term, with_offset=False))
        else:
            member.write(member.inputs(held, value + length * (slope / 2 + length * bend / 6)))
        member.simulation.step(time, length)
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
        walk = [min(group, key=lambda name: (plan.fmus[name]._description.has_feedthrough, name))]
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
    first = second = 0 * y0
    t1 = 0.0
    if older:
        t1, y1 = older[0]
        first = (y0 - y1) / (t0 - t1)
        if older[1:]:
            t2, y2 = older[1]
            second = (first - (y1 - y2) / (t1 - t2)) / (t0 - t2)
    return np.array([y0 - first * t0 + second * t0 * t1, first - second * (t0 + t1), 2 * second])
