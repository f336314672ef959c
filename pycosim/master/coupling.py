"""Advances FMUs that see more of each other during a step than held values."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from pycosim.fmi.description import Variable
from pycosim.master import extrapolation as records
from pycosim.master.binder import Binder
from pycosim.master.extrapolation import NO_TRACK, Extrapolator, TrackRamp
from pycosim.master.fixed_point import FixedPoint
from pycosim.master.fmu_operations import getting, restoring, saving, setting, setting_slopes, stepping
from pycosim.master.native import forms
from pycosim.master.operations import Operation, copying, native_forms, run_due
from pycosim.master.plan import Plan
from pycosim.master.schedule import Action, ExchangeTask
from pycosim.master.signal_values import IS_ENDING, TIME
from pycosim.master.signals import Signal
from pycosim.support.graph import ordered_groups
from pycosim.support.units import SAME

# With no history, the first step would cap the order of the whole run at 2. So it is taken in pieces
# that double in size, from 2^-_START_HALVINGS of the step on.
_START_HALVINGS = 8


class Coupling:
    """Each continuous signal between FMUs is a polynomial over the step, through its last values.

    Under Jacobi these end at t_k. Under Gauss-Seidel they end at t_k+1 for FMUs that have already
    stepped, and under iteration for all. An FMU that takes no input derivatives gets the mean.

    `operation` takes one step of all these FMUs. Its memory is in slots, and so part of any saved state.
    """

    def __init__(self, binder: Binder, names: Collection[str], algorithm: str, order: int, step: float) -> None:
        plan = binder.plan
        self._binder = binder
        self._values = binder.values
        self._order = order
        self._step = step
        self._extrapolator = Extrapolator(self._values, order)
        self._clock = self._extrapolator.clock
        links = [x for x in plan.signals if x.component in names and x.source and x.source.component in names]
        sources = dict.fromkeys(link.source for link in links if link.source and _is_smooth(link.source))
        self._tracks = {signal: self._values.allocate(records.TRACK_SIZE).start for signal in sources}
        jumping = plan.follows_a_block()
        for signal, track in self._tracks.items():
            self._values.slots[track + records.TRACK_IS_SMOOTH] = signal not in jumping
        self._names = _stepping_order(plan, list(names), links)
        self._exchange = [
            binder.bind(task) for task in plan.between_fmus() if task.component in names or task.action is Action.SCALE
        ]
        remembering = self._extrapolator.remembering(list(self._tracks.values()), [x.slot for x in self._tracks])
        advance = self._iteration() if algorithm == "iterative" else self._sweep(algorithm == "gauss-seidel")
        self._piece = [remembering, *advance]
        self._starts_in_pieces = order > 0 and all(plan.fmus[name].capabilities.variable_step for name in names)
        self.operation = Operation("", self._advance, make_native=self._native_form)

    def after_jump_of(self, slots: Collection[int]) -> list[Operation]:
        """A signal that jumps with what the user sets is no longer extrapolated, like one that follows a block."""
        flags = [track + records.TRACK_IS_SMOOTH for signal, track in self._tracks.items() if signal.slot in slots]

        def forget_history() -> None:
            self._values.view[flags] = 0

        return [Operation("", forget_history)] if flags else []

    def _advance(self) -> None:
        slots = self._values.slots
        ends = [self._step]
        if self._starts_in_pieces and not slots[self._clock + records.CLOCK_SAMPLES]:
            ends = [self._step / 2**halvings for halvings in range(_START_HALVINGS, -1, -1)]
        for done, end in zip([0.0, *ends], ends):
            if done:
                run_due(self._exchange, self._values)
            slots[self._clock + records.CLOCK_TIME] = slots[TIME] + done
            slots[self._clock + records.CLOCK_LENGTH] = end - done
            run_due(self._piece, self._values)
            if slots[IS_ENDING]:
                return

    def _native_form(self) -> forms.NativeForm:
        """It leaves the first step to Python. From then on, a step is one piece."""
        whole_step = copying(
            [TIME, TIME],
            [self._clock + records.CLOCK_TIME, self._clock + records.CLOCK_LENGTH],
            self._values,
            [SAME, SAME._replace(factor=0.0, offset=self._step)],
        )
        return forms.group(native_forms([whole_step, *self._piece]), self._clock + records.CLOCK_SAMPLES)

    def _sweep(self, reads_ahead: bool) -> list[Operation]:
        operations = []
        for name in self._names:
            operations += self._step_of(name)
            if reads_ahead:
                operations += self._reading_ahead(name)
        return operations

    def _iteration(self) -> list[Operation]:
        values = self._values
        instances = self._binder.instances
        signals = [IS_ENDING, *self._binder.plan.slot_names.values()]
        kept = values.allocate(len(signals))
        aheads = [track + records.TRACK_AHEAD for track in self._tracks.values()]
        predictions = [TrackRamp(values.allocate(records.RAMP_SIZE).start, x, TIME) for x in self._tracks.values()]
        trial = [
            copying(kept, signals, values),
            *(restoring(name, instances[name], values) for name in self._names),
            *self._sweep(reads_ahead=False),
            *self._exchange,
        ]
        outcomes = [signal.slot for signal in self._tracks]
        solver = FixedPoint(trial, aheads, outcomes, [True] * len(aheads), self._binder.tolerance, values)
        self._binder.loop_solvers.append(solver)
        return [
            copying(signals, kept, values),
            *(saving(name, instances[name], values) for name in self._names),
            self._extrapolator.extrapolating(predictions, takes_slopes=True),
            copying([ramp.slot + records.RAMP_END for ramp in predictions], aheads, values),
            solver.operation("", self._no_convergence),
        ]

    def _no_convergence(self, guesses: np.ndarray, outcomes: np.ndarray) -> str:
        rows = [f"{x}: {guess:.9g} in, {outcome:.9g} out" for x, guess, outcome in zip(self._tracks, guesses, outcomes)]
        return "The coupling does not converge:\n  " + "\n  ".join(rows) + "\nUse a shorter step or a wider tolerance."

    def _step_of(self, name: str) -> list[Operation]:
        """Gives an FMU its coupled inputs for the piece of time, and steps it."""
        values = self._values
        setup = self._binder.plan.fmus[name]
        instance = self._binder.instances[name]
        clock = (self._clock + records.CLOCK_TIME, self._clock + records.CLOCK_LENGTH)
        step = stepping(name, instance, values, self._step, values.note_ending, *clock)
        inputs = {
            variable: signals
            for variable, signals in self._binder.plan.wiring.fmu_signals[name].items()
            if variable.variability == "continuous" and any(signal.source in self._tracks for signal in signals)
        }
        if not inputs:
            return [step]
        signals = [signal for group in inputs.values() for signal in group]
        ramps = [self._ramp_of(signal) for signal in signals]

        def giving(field: int) -> Operation:
            slots = [ramp.slot + field for ramp in ramps]
            return setting(ExchangeTask(Action.SET, name, signals, list(inputs), slots, slots), instance, values)

        operations = [self._extrapolator.extrapolating(ramps, setup.takes_slopes), giving(records.RAMP_START)]
        for order in range(1, self._order + 1) if setup.takes_slopes else ():
            sources = [ramp.slot + records.RAMP_START + order for ramp in ramps]
            operations.append(setting_slopes(name, instance, list(inputs), order, sources, values))
        if setup.forbids_get_after_set:  # none of its outputs follows an input
            return [*operations, step]
        return [*operations, step, giving(records.RAMP_END)]

    def _ramp_of(self, signal: Signal) -> TrackRamp:
        slot = self._values.allocate(records.RAMP_SIZE).start
        if signal.source and signal.source in self._tracks:
            return TrackRamp(slot, self._tracks[signal.source], signal.slot, signal.scale or SAME)
        return TrackRamp(slot, NO_TRACK, signal.slot)

    def _reading_ahead(self, name: str) -> list[Operation]:
        """Tells the FMUs that step later where this one's signals have got to."""
        variables: list[Variable] = []
        signals: list[Signal] = []
        for variable, elements in self._binder.plan.wiring.fmu_signals[name].items():
            if any(signal in self._tracks for signal in elements):
                variables.append(variable)
                signals += elements
        ahead = [replace(signal, slot=self._slot_ahead(signal)) for signal in signals]
        task = ExchangeTask(Action.GET, name, ahead, variables, targets=[x.slot for x in ahead], is_early=True)
        if not variables:
            return []
        reading = getting(task, self._binder.instances[name], self._values)
        disturbance = self._binder.disturbance
        for signal, later in zip(signals, ahead):
            if disturbance and signal.slot == disturbance.slot:
                reading = disturbance.after(reading, later.slot, self._values)
        return [reading]

    def _slot_ahead(self, signal: Signal) -> int:
        """An element of an array that feeds no FMU is read all the same, into a slot that nothing reads."""
        if signal in self._tracks:
            return self._tracks[signal] + records.TRACK_AHEAD
        return self._values.allocate(1).start


def _stepping_order(plan: Plan, names: list[str], links: Sequence[Signal]) -> list[str]:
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
