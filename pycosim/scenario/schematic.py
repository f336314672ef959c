"""A drawing of a plant as data: tanks, pipes, pumps and valves, tied to signals."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection
from typing import Annotated, Any

import pydantic

from pycosim.scenario.document import Document, FileTable
from pycosim.support.errors import InputError, at_key
from pycosim.support.names import element_name

Signal = str | list[str] | None  # From a list, the first name whose component is in the system is used.
Number = Annotated[float, pydantic.Field(allow_inf_nan=False)]
Size = Annotated[float, pydantic.Field(gt=0, allow_inf_nan=False)]
Point = Annotated[list[Number], pydantic.Field(min_length=2, max_length=2)]
_SIGNAL_KEYS = ("level", "setpoint", "estimate", "signal", "flow")


class Placed(FileTable):
    x: Number
    y: Number
    label: str = ""


class Tank(Placed):
    width: Size
    height: Size
    full: Size | None = None  # the level at which it is drawn full
    level: Signal
    setpoint: Signal = None
    estimate: Signal = None


class Pump(Placed):
    signal: Signal = None


class Pipe(FileTable):
    points: Annotated[list[Point], pydantic.Field(min_length=2)]
    flow: Signal = None


class Schematic(FileTable):
    tanks: list[Tank] = []
    pipes: list[Pipe] = []
    pumps: list[Pump] = []
    valves: list[Placed] = []


def resolve(
    document: Document, components: Collection[str], find: Callable[[str], list[Any]]
) -> tuple[dict[str, Any], list[str]]:
    """Returns the drawing with one name for each signal, and a list of those names.

    A signal whose component is not there is left out, so that one drawing serves every regime.
    """
    drawing = document.validated(Schematic).model_dump()
    names = []
    for group, items in drawing.items():
        for item, key in itertools.product(items, _SIGNAL_KEYS):
            if not item.get(key):
                continue
            name = _choose_signal(item[key], components, is_required=key == "level")
            item[key] = name
            if name:
                with document.locating(), at_key(group, key):
                    if len(find(name)) > 1:
                        raise InputError(f'"{name}" is a vector. Name one element, such as {element_name(name, [1])}.')
                names.append(name)
    return drawing, names


def _choose_signal(given: str | list[str], components: Collection[str], is_required: bool) -> str | None:
    """The first name whose component is present. A required signal falls back on the first, which is then refused."""
    options = [given] if isinstance(given, str) else given
    for name in options:
        if name.partition(".")[0] in components:
            return name
    return options[0] if is_required else None
