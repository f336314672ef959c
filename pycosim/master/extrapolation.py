"""The polynomials that stand for coupled signals during a step. native/extrapolation.c gives the same bits.

All their memory is in slots, as three kinds of record. One clock has the present piece of time and the times of the
samples. Each coupled signal has a track, with its samples. Each coupled input has a ramp, with what it is to be given.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from pycosim.master.native.forms import NativeForm
from pycosim.master.native.structures import NativeExtrapolation, OperationKind
from pycosim.master.operations import Operation
from pycosim.master.signal_values import SignalValues
from pycosim.results.settings import HIGHEST_EXTRAPOLATION
from pycosim.support.units import SAME, Scale

CLOCK_TIME = 0
CLOCK_LENGTH = 1
CLOCK_SAMPLES = 2  # how many there are so far
CLOCK_PAST = 3  # their times, the latest first
CLOCK_SIZE = CLOCK_PAST + HIGHEST_EXTRAPOLATION + 1

TRACK_AHEAD = 0  # its value at the piece's end, or NaN while that is unknown
TRACK_IS_SMOOTH = 1  # otherwise only its latest sample counts
TRACK_PAST = 2  # its samples, the latest first
TRACK_SIZE = TRACK_PAST + HIGHEST_EXTRAPOLATION + 1

RAMP_START = 0  # the polynomial's mean instead, for an FMU that takes no slopes
RAMP_SLOPE = 1
RAMP_BEND = 2
RAMP_END = 3
RAMP_SIZE = 4

NO_TRACK = -1


class Polynomial(NamedTuple):
    """At the piece's start."""

    value: float
    slope: float = 0.0
    bend: float = 0.0


class TrackRamp(NamedTuple):
    slot: int  # its first
    track: int  # the first slot of its source's, or NO_TRACK for an element that is held
    held: int  # the slot of the value that is then held
    scale: Scale = SAME


class Extrapolator:
    """Makes the operations on the records. `clock` is the clock's first slot."""

    def __init__(self, values: SignalValues, order: int) -> None:
        self._slots = values.slots
        self._order = order
        self.clock = values.allocate(CLOCK_SIZE).start

    def remembering(self, tracks: Sequence[int], presents: Sequence[int]) -> Operation:
        """Takes a sample of each signal at the clock's time, from the slots `presents`."""
        slots = self._slots

        def push(first: int, value: float) -> None:
            for slot in range(first + self._order, first, -1):
                slots[slot] = slots[slot - 1]
            slots[first] = value

        def run() -> None:
            for track, present in zip(tracks, presents):
                push(track + TRACK_PAST, slots[present])
                slots[track + TRACK_AHEAD] = math.nan
            push(self.clock + CLOCK_PAST, slots[self.clock + CLOCK_TIME])
            slots[self.clock + CLOCK_SAMPLES] = min(slots[self.clock + CLOCK_SAMPLES] + 1, self._order + 1)

        def make_native() -> NativeForm:
            form = NativeForm(OperationKind.REMEMBER)
            form.operation.extrapolation = NativeExtrapolation(
                clock=self.clock,
                order=self._order,
                count=len(tracks),
                tracks=form.integers(tracks),
                presents=form.integers(presents),
            )
            return form

        return Operation("", run, make_native=make_native)

    def extrapolating(self, ramps: Sequence[TrackRamp], takes_slopes: bool) -> Operation:
        """Fills the ramps for the clock's piece of time."""
        slots = self._slots

        def run() -> None:
            length = slots[self.clock + CLOCK_LENGTH]
            for ramp in ramps:
                factor, offset = ramp.scale
                value, slope, bend = Polynomial(slots[ramp.held]) if ramp.track == NO_TRACK else self._fit(ramp.track)
                start = value if takes_slopes else value + length * (slope / 2 + length * bend / 6)
                slots[ramp.slot + RAMP_START] = start * factor + offset
                slots[ramp.slot + RAMP_SLOPE] = slope * factor
                slots[ramp.slot + RAMP_BEND] = bend * factor
                slots[ramp.slot + RAMP_END] = (value + length * (slope + length * bend / 2)) * factor + offset

        def make_native() -> NativeForm:
            form = NativeForm(OperationKind.EXTRAPOLATE)
            form.operation.extrapolation = NativeExtrapolation(
                clock=self.clock,
                order=self._order,
                count=len(ramps),
                takes_slopes=takes_slopes,
                tracks=form.integers([ramp.track for ramp in ramps]),
                presents=form.integers([ramp.held for ramp in ramps]),
                ramps=form.integers([ramp.slot for ramp in ramps]),
                scales=form.doubles([ramp.scale for ramp in ramps]),
            )
            return form

        return Operation("", run, make_native=make_native)

    def _fit(self, track: int) -> Polynomial:
        """Newton's divided differences through the latest one to three points."""
        slots = self._slots
        now = slots[self.clock + CLOCK_TIME]
        samples = int(slots[self.clock + CLOCK_SAMPLES]) if slots[track + TRACK_IS_SMOOTH] else 1
        t = [slots[self.clock + CLOCK_PAST + age] - now for age in range(samples)]
        y = [slots[track + TRACK_PAST + age] for age in range(samples)]
        if not math.isnan(slots[track + TRACK_AHEAD]):
            t.insert(0, now + slots[self.clock + CLOCK_LENGTH] - now)
            y.insert(0, slots[track + TRACK_AHEAD])
        count = min(len(t), self._order + 1)
        first = (y[0] - y[1]) / (t[0] - t[1]) if count > 1 else 0.0
        second = (first - (y[1] - y[2]) / (t[1] - t[2])) / (t[0] - t[2]) if count > 2 else 0.0
        t1 = t[1] if count > 1 else 0.0
        return Polynomial(y[0] - first * t[0] + second * t[0] * t1, first - second * (t[0] + t1), 2 * second)
