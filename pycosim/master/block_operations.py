"""The operations that call a block."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from pycosim.master.binding import BoundBlock
from pycosim.master.failures import Failure
from pycosim.master.native.forms import NativeForm
from pycosim.master.operations import Operation
from pycosim.master.signal_values import TIME, SignalValues
from pycosim.master.signals import Port, Signal, are_real


def block_output(name: str, bound: BoundBlock, ports: Mapping[str, Port], values: SignalValues) -> Operation:
    outputs = {port: ports[port] for port in bound.block.outputs}
    arguments = _arguments([ports[port] for port in bound.feedthrough], values)
    output = bound.output

    def store(result: Any) -> None:
        results = (result,) if len(outputs) == 1 else result
        if not isinstance(results, tuple | list | np.ndarray) or len(results) != len(outputs):
            raise Failure(f"output() must return a tuple of {len(outputs)} values, but returned {result!r}.")
        for (port_name, port), value in zip(outputs.items(), results):
            _store(port_name, port, value, values)

    make_native = _law(bound, "output", [ports[port] for port in bound.feedthrough], list(outputs.values()))
    first = next(iter(outputs.values()))
    if len(outputs) > 1 or first.is_vector or not are_real(first.signals):
        return Operation(name, lambda: store(output(*arguments())), make_native=make_native)
    slots = values.slots
    slot = first.signals[0].slot

    def run() -> None:  # one number out is the common case, and the master's hottest path
        value = output(*arguments())
        if type(value) is float and isfinite(value):
            slots[slot] = value
        else:
            store(value)

    return Operation(name, run, make_native=make_native)


def block_update(name: str, bound: BoundBlock, ports: Mapping[str, Port], values: SignalValues) -> Operation:
    update = bound.update
    assert update is not None
    inputs = [ports[port] for port in bound.block.inputs]
    arguments = _arguments(inputs, values)
    return Operation(name, lambda: update(*arguments()), make_native=_law(bound, "update", inputs, []))


def _law(
    bound: BoundBlock, method: str, inputs: Sequence[Port], outputs: Sequence[Port]
) -> Callable[[], NativeForm] | None:
    """The method as machine code, if the block has it in that form."""
    chain = bound.block.__law__(method) if hasattr(bound.block, "__law__") else None
    if chain is None:
        return None
    sources = [TIME, *(signal.slot for port in inputs for signal in port.signals)]
    targets = [signal.slot for port in outputs for signal in port.signals]
    return functools.partial(chain.native_form, sources, targets)


def _arguments(ports: Sequence[Port], values: SignalValues) -> Callable[[], Sequence[Any]]:
    """A function that gives the time and the ports' values."""
    slots = values.slots
    view = values.view
    if ports and all(not port.is_vector and are_real(port.signals) for port in ports):
        pick = operator.itemgetter(TIME, *(port.signals[0].slot for port in ports))
        return lambda: pick(slots)
    places = [
        np.array([signal.slot for signal in port.signals], dtype=int) if port.is_vector else port.signals[0]
        for port in ports
    ]
    return lambda: [
        slots[TIME],
        *[values.decode(place, slots[place.slot]) if isinstance(place, Signal) else view[place] for place in places],
    ]


def _store(name: str, port: Port, value: Any, values: SignalValues) -> None:
    if not port.is_vector and isinstance(value, tuple | list) and len(value) == 1:
        value = value[0]
    if not port.is_vector and isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    first = port.signals[0]
    try:
        if not port.is_vector:
            values.slots[first.slot] = values.encode(first, value)
            total = values.slots[first.slot]
        elif np.ndim(value) == 0 or len(value) == len(port.signals):
            place = values.view[first.slot : first.slot + len(port.signals)]
            place[:] = value
            total = float(place.sum())
        else:
            raise ValueError
    except (TypeError, ValueError):
        wanted = f"{len(port.signals)} numbers" if port.is_vector else "a number"
        hint = "" if port.is_vector or np.ndim(value) == 0 else f' For a vector, declare sizes = {{"{name}": n}}.'
        raise Failure(f"output() must give {wanted} for {name}, but gave {value!r:.80}.{hint}") from None
    if not isfinite(total):
        values.require_finite(port.signals)
