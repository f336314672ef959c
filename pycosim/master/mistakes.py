"""Finds what is allowed in a system, but is probably not meant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pycosim.master.binding import BoundBlock
from pycosim.master.block import Block, BlockRole, traits_of
from pycosim.master.fmu_setup import FmuSetup
from pycosim.master.plan import follows
from pycosim.master.signals import Signal
from pycosim.master.wiring import Wiring
from pycosim.support.errors import listing


def likely_mistakes(wiring: Wiring, recorded: Sequence[Signal]) -> Iterator[str]:
    fmus = {name: x for name, x in wiring.components.items() if isinstance(x, FmuSetup)}
    used = {signal.source.component for signal in wiring.signals() if signal.source}
    free: list[Signal] = []
    for name, fmu in fmus.items():
        for variable, signals in wiring.fmu_signals[name].items():
            if variable not in fmu.values.by_variable:
                free += [x for x in signals if x.is_input and not x.source]
            elif all(signal.source for signal in signals):
                yield f"{name}.{variable.name} is given a value, but it is also connected, and the connection decides."
    yield from _stale_copies(wiring)
    seen = used | {signal.component for signal in recorded if not signal.is_input}
    for name, fmu in fmus.items():
        if name not in seen and not fmu.description.having("output"):
            yield (
                f"{name} ({fmu.description.model}) has no outputs, so the result shows nothing of it. "
                "Declare variables as output, or name them under record."
            )
    for name, block in wiring.components.items():
        if isinstance(block, Block):
            yield from (f"{name}: {warning}" for warning in BoundBlock(block).warnings)
        if isinstance(block, Block) and block.inputs and block.outputs and name not in used:
            if free and traits_of(block).role is not BlockRole.OBSERVER:
                yield (
                    f"The output of {name} goes nowhere, while nothing feeds {listing(free)}. "
                    "Connect them, or give the input a value under parameters."
                )
            elif fmus and traits_of(block).role is BlockRole.CONTROLLER:
                yield f"The output of {name} goes nowhere, so it controls nothing. Connect it, or remove the block."


def _stale_copies(wiring: Wiring) -> Iterator[str]:
    """A fixed parameter may be connected to a tunable one that another connection changes."""
    for sink in wiring.signals():
        source = sink.source
        if not (sink.is_fed_once and source and source.variable):
            continue
        for variable, signals in wiring.fmu_signals[source.component].items():
            is_tuned = variable.causality == "parameter" and any(signal.is_port for signal in signals)
            if is_tuned and follows(source.variable, variable):
                yield f'"{sink}" cannot change during a run, so it keeps the first value of "{source}".'
