"""Refuses a block whose declarations cannot be used."""

from __future__ import annotations

from collections.abc import Mapping

from pycosim.master.binding import BoundBlock
from pycosim.master.block import Block
from pycosim.support.errors import InputError, listing, unknown


def check_block(block: Block) -> None:
    label = type(block).__name__
    for attribute in ("inputs", "outputs", "feedthrough"):
        names = getattr(block, attribute)
        if names is not None and (isinstance(names, str) or not all(isinstance(name, str) for name in names)):
            raise InputError(f'{label}.{attribute} is {names!r}, but must be a tuple of names, such as ("u",).')
    for attribute in ("sizes", "units", "defaults"):
        if not isinstance(table := getattr(block, attribute), Mapping):
            raise InputError(f"{label}.{attribute} is {table!r}, but must be a dict by the ports' names.")
    ports = [*block.inputs, *block.outputs]
    if len(set(ports)) < len(ports):
        raise InputError(f"{label} has more than one port called {listing({x for x in ports if ports.count(x) > 1})}.")
    for name in (*(block.feedthrough or ()), *block.defaults):
        if name not in block.inputs:
            raise InputError(unknown(name, "input", block.inputs, label))
    for name in (*block.sizes, *block.units):
        if name not in ports:
            raise InputError(unknown(name, "port", ports, label))
    BoundBlock(block)
