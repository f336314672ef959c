"""Sets the inputs and parameters of a running system by their names."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pycosim.fmi.description import Element, Variable
from pycosim.master.block import settings_on, traits_of
from pycosim.master.consequences import Cause
from pycosim.master.fmu_operations import setting
from pycosim.master.network import Network
from pycosim.master.operations import Operation
from pycosim.master.plan import follows
from pycosim.master.reading import elements_named, require_name
from pycosim.master.signals import Signal
from pycosim.master.start_values import assigned, checked_value, spread, why_not_tunable
from pycosim.master.wiring import split_name
from pycosim.support import checks
from pycosim.support.errors import InputError, unknown
from pycosim.support.names import split_element

_LARGEST_FINITE = float(np.finfo(float).max)


@dataclass(slots=True)
class Setter:
    """`assign` checks a value and stores it. `operations` then take it to the FMU, before the next read or step.

    A float from `low` to `high` needs no other check, and may go straight into `slot`.
    """

    assign: Callable[[Any], None]
    cause: Cause
    operations: list[Operation] = field(default_factory=list)
    is_parameter: bool = False
    slot: int = -1
    low: float = np.inf
    high: float = -np.inf
    bit: int = 0  # that stands for it among the pending changes


def setter_of(network: Network, name: str) -> Setter:
    """Raises InputError, with the reason, for what cannot be set during a run."""
    wiring = network.plan.wiring
    owner, port = split_name(require_name(name), wiring.components)
    if owner in network.blocks:
        ports = wiring.block_ports[owner]
        if port in ports or split_element(port).array in ports:
            return _for_block_input(network, name, wiring.find(name))
        return _for_block_setting(network, owner, port)
    elements = elements_named(network, owner, port)
    planned = wiring.fmu_signals[owner]
    signals = [planned[variable][position] for variable, position in elements if variable in planned]
    _require_unconnected(signals)
    if all(variable.causality == "input" for variable, _ in elements):
        return _for_input(network, name, signals)
    return _for_parameter(network, owner, name, elements)


def _require_unconnected(signals: Sequence[Signal]) -> None:
    for signal in signals:
        if signal.source:
            raise InputError(
                f'"{signal}" cannot be set, because "{signal.source}" feeds it. Remove that connection, '
                "or change what feeds it."
            )


def _for_input(network: Network, name: str, signals: Sequence[Signal]) -> Setter:
    values = network.values
    owner = signals[0].component

    def assign(value: Any) -> None:
        encoded = []
        for signal, item in zip(signals, spread(name, value, len(signals))):
            assert signal.variable is not None
            encoded.append(values.encode(signal, checked_value(signal.variable, str(signal), item)))
        values.view[[signal.slot for signal in signals]] = encoded

    variables = tuple(dict.fromkeys(signal.variable for signal in signals if signal.variable))
    tasks = [network.plan.setter_of(network.plan.wiring.fmu_signals[owner][variable]) for variable in variables]
    setter = Setter(
        assign,
        Cause(owner, tuple(signal.slot for signal in signals), variables),
        [setting(task, network.instances[owner], values) for task in tasks],
    )
    if len(signals) == 1 and variables[0].kind == "Real":
        setter.slot = signals[0].slot
        setter.low = max(variables[0].min, -_LARGEST_FINITE)
        setter.high = min(variables[0].max, _LARGEST_FINITE)
    return setter


def _for_parameter(network: Network, owner: str, name: str, elements: Sequence[Element]) -> Setter:
    variables = tuple(dict.fromkeys(variable for variable, _ in elements))
    for variable in variables:
        _require_tunable(network, owner, name, variable)
    instance = network.instances[owner]
    readers = {variable: instance.reader([variable], early=True) for variable in variables}
    write = instance.writer(variables)
    planned = network.plan.wiring.fmu_signals[owner]

    def assign(value: Any) -> None:
        network.turn_to(owner)
        changed = assigned(name, elements, value, lambda variable: readers[variable]())
        write([item for variable in variables for item in changed[variable]])
        network.turn_to("")
        for variable in variables:
            for signal, item in zip(planned.get(variable, ()), changed[variable]):
                network.values.slots[signal.slot] = network.values.encode(signal, item)

    slots = tuple(signal.slot for variable in variables for signal in planned.get(variable, ()))
    return Setter(assign, Cause(owner, slots, variables), is_parameter=True)


def _require_tunable(network: Network, owner: str, name: str, variable: Variable) -> None:
    description = network.plan.fmus[owner].description
    if reason := why_not_tunable(variable, description):
        remedy = "Give it a value before the run starts."
        if variable.causality != "parameter":
            remedy = "Only unconnected inputs and tunable parameters can be set."
        raise InputError(f'"{name}" cannot change during a run, because {reason}.\n{remedy}')
    for sink in network.plan.signals:
        source = sink.source
        if not (sink.is_fed_once and source and source.variable and source.component == owner):
            continue
        if follows(source.variable, variable):
            raise InputError(
                f'"{name}" cannot change during a run, because "{sink}" is connected to "{source}", '
                "and could not follow."
            )


def _for_block_input(network: Network, name: str, signals: Sequence[Signal]) -> Setter:
    if not signals[0].is_input:
        raise InputError(f'"{name}" cannot be set, because it is an output. Set an input or a setting of the block.')
    _require_unconnected(signals)
    slots = tuple(signal.slot for signal in signals)

    def assign(value: Any) -> None:
        items = spread(name, value, len(signals))
        network.values.view[list(slots)] = [x if isinstance(x, bool) else checks.number(name, x) for x in items]

    return Setter(assign, Cause(signals[0].component, slots))


def _for_block_setting(network: Network, owner: str, attribute: str) -> Setter:
    block = network.blocks[owner].block
    known = settings_on(block)
    if attribute not in known:
        label = f"{owner} ({type(block).__name__})"
        raise InputError(unknown(attribute, "setting", [*known, *block.inputs], label, prefix=f"{owner}."))

    def assign(value: Any) -> None:
        before = getattr(block, attribute)
        if _is_number(before) and attribute not in traits_of(block).settings:  # a built-in block checks its own
            checks.number(f"{owner}.{attribute}", value, infinite=True)
        setattr(block, attribute, value)
        network.first_settings.setdefault((owner, attribute), before)

    return Setter(assign, Cause(owner), is_parameter=True)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
