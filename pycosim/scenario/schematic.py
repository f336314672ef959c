"""A drawing of a plant as data: tanks, pipes, pumps and valves, tied to signals."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Annotated, Any

import pydantic

from pycosim.scenario.document import Document, FileTable
from pycosim.support.errors import InputError, at_key

Signal = str | list[str] | None  # of a list, the first whose component is in the system
Number = Annotated[float, pydantic.Field(allow_inf_nan=False)]
Size = Annotated[float, pydantic.Field(gt=0, allow_inf_nan=False)]
_SIGNAL_KEYS = ("level", "setpoint", "estimate", "signal", "flow")


class Placed(FileTable):
    x: Number
    y: Number
    label: str = ""


class Tank(Placed):
    width: Size
    height: Size
    full: Size | None = None
    level: Signal
    setpoint: Signal = None
    estimate: Signal = None


class Pump(Placed):
    signal: Signal = None


class Pipe(FileTable):
    points: Annotated[
        list[Annotated[list[Number], pydantic.Field(min_length=2, max_length=2)]], pydantic.Field(min_length=2)
    ]
    flow: Signal = None


class Schematic(FileTable):
    tanks: list[Tank] = []
    pipes: list[Pipe] = []
    pumps: list[Pump] = []
    valves: list[Placed] = []


def resolve(
    document: Document, components: Collection[str], find: Callable[[str], list[Any]]
) -> tuple[dict[str, Any], list[str]]:
    """The drawing with each signal chosen, and those signals' names.

    A signal whose component is not there is left out, so that one drawing serves every regime.
    """
    drawing, names = document.validated(Schematic).model_dump(), []
    for group, items in drawing.items():
        for item in items:
            for key in (key for key in _SIGNAL_KEYS if item.get(key)):
                options = [item[key]] if isinstance(item[key], str) else item[key]
                present = [name for name in options if name.partition(".")[0] in components]
                item[key] = next(iter(present or (options if key == "level" else ())), None)
                with document.locating(), at_key(group, key):
                    if item[key] and len(find(item[key])) > 1:
                        raise InputError(f'"{item[key]}" is a vector. Name one element, such as {item[key]}[1].')
                names += [item[key]] if item[key] else []
    return drawing, names
