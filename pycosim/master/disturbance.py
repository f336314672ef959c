"""A number that is added to one signal while a run goes on."""

from __future__ import annotations

import numpy as np

from pycosim.master.native import forms
from pycosim.master.operations import Operation, grouped
from pycosim.master.signal_values import SignalValues


class Disturbance:
    """Is added to a slot each time that the slot is filled. Its amount can change without a new executor."""

    def __init__(self, slot: int) -> None:
        self.slot = slot
        self._scale = np.array([[1.0, 0.0]])  # the native executor reads this very array

    def set(self, amount: float) -> None:
        self._scale[0, 1] = amount

    def after(self, filling: Operation, slot: int, values: SignalValues) -> Operation:
        """The operation that fills `slot`, followed by the addition."""

        def add() -> None:
            values.slots[slot] += self._scale[0, 1]

        addition = Operation("", add, make_native=lambda: forms.copy([slot], [slot], self._scale))
        return grouped(filling.component, [filling, addition], values)
