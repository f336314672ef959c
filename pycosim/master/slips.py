"""Finds what is allowed in a system, but is probably not meant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pycosim.master.binding import BoundBlock
from pycosim.master.block import Block, Role, traits_of
from pycosim.master.fmu import FMU
from pycosim.master.signals import Signal
from pycosim.master.wiring import Wiring
from pycosim.support.errors import listing


def slips_in(wiring: Wiring, recorded: Sequence[Signal]) -> Iterator[str]:
    fmus = {name: x for name, x in wiring.components.items() if isinstance(x, FMU)}
    used = {signal.source.component for signal in wiring.signals() if signal.source}
    free: list[Signal] = []
    for name, fmu in fmus.items():
        for variable, signals in wiring.fmu_signals[name].items():
            if variable not in fmu._values:
                free += [x for x in signals if x.is_input and not x.source]
            elif all(signal.source for signal in signals):
                yield f"{name}.{variable.name} is given a value, but it is also connected, and the connection decides."
    seen = used | {signal.component for signal in recorded if not signal.is_input}
    for name, fmu in fmus.items():
        if name not in seen and not fmu._description.having("output"):
            yield (
                f"{name} ({fmu._description.model}) has no outputs, so the result shows nothing of it. "
                "Declare variables as output, or name them under record."
            )
    for name, block in wiring.components.items():
        if isinstance(block, Block):
            yield from (f"{name}: {doubt}" for doubt in BoundBlock(block).doubts)
        if isinstance(block, Block) and block.inputs and block.outputs and name not in used:
            if free and traits_of(block).role is not Role.OBSERVER:
                yield (
                    f"The output of {name} goes nowhere, while nothing feeds {listing(free)}. "
                    "Connect them, or give the input a value under parameters."
                )
            elif fmus and traits_of(block).role is Role.CONTROLLER:
                yield f"The output of {name} goes nowhere, so it controls nothing. Connect it, or remove the block."
