"""Reads any variable of a running system by its name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pycosim.fmi.description import Element
from pycosim.master.block import settings_on
from pycosim.master.network import Network
from pycosim.master.signal_values import STEP_NUMBER
from pycosim.master.signals import Signal
from pycosim.master.wiring import split_name
from pycosim.support.errors import InputError, unknown
from pycosim.support.values import copied


class VariableReader(NamedTuple):
    read: Callable[[], Any]
    slot: int | None = None  # if the value is just the number there
    calls_fmu: bool = False


def require_name(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f'{name!r} is not a name. Write it as "component.variable".')
    return name


def elements_named(network: Network, owner: str, name: str) -> list[Element]:
    description = network.plan.fmus[owner].description
    if name not in description.by_name:
        variables = sorted(description.variables, key=lambda x: x.causality not in ("output", "input"))
        known = [variable.name for variable in variables]
        raise InputError(unknown(name, "variable", known, f"{owner} ({description.model})", prefix=f"{owner}."))
    return description.by_name[name]


def reader_of(network: Network, name: str) -> VariableReader:
    """A scalar is read as a Python value, and a vector as a new array."""
    wiring = network.plan.wiring
    owner, port = split_name(require_name(name), wiring.components)
    if owner in network.blocks:
        block = network.blocks[owner].block
        if port not in wiring.block_ports[owner] and port in settings_on(block):
            return VariableReader(lambda: copied(getattr(block, port)))
        signals = wiring.find(name)
        return _from_slots(network, signals, is_scalar=signals[0].name == port)
    elements = elements_named(network, owner, port)
    is_scalar = elements[0].name == port
    planned = wiring.fmu_signals[owner]
    if all(variable in planned for variable, _ in elements):
        return _from_slots(network, [planned[variable][position] for variable, position in elements], is_scalar)
    return _from_instance(network, owner, elements, is_scalar)


def _from_slots(network: Network, signals: Sequence[Signal], is_scalar: bool) -> VariableReader:
    values = network.values
    first = signals[0]
    if is_scalar:
        slot = first.slot if first.kind == "Real" else None
        return VariableReader(lambda: values.decode(first, values.slots[first.slot]), slot)
    return VariableReader(lambda: np.array([values.decode(signal, values.slots[signal.slot]) for signal in signals]))


def _from_instance(network: Network, owner: str, elements: Sequence[Element], is_scalar: bool) -> VariableReader:
    variables = list(dict.fromkeys(variable for variable, _ in elements))
    names = [name for variable in variables for name in variable.elements]
    place_of = {name: place for place, name in enumerate(names)}
    places = [place_of[element.name] for element in elements]
    read = network.instances[owner].reader(variables)
    is_parameter = all(variable.causality == "parameter" for variable in variables)

    def read_elements() -> Any:
        if network.values.slots[STEP_NUMBER] % network.every[owner] and not is_parameter:
            raise InputError(
                f"{owner} is between two of its instants, and has stepped ahead to the next. "
                f'Name "{owner}.{elements[0].name}" under record, to read the value of its last instant.'
            )
        network.turn_to(owner)
        values = read()
        network.turn_to("")
        return values[places[0]] if is_scalar else np.array([values[place] for place in places])

    return VariableReader(read_elements, calls_fmu=True)
