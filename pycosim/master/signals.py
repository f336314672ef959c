"""The scalar signals of a system, and the ports that group them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from pycosim.fmi.description import Variable
from pycosim.support.units import NamedUnit, Scale

NO_UNIT = NamedUnit()


class Transform(NamedTuple):
    """What the user asked of a connection. `scale` comes after any conversion of units."""

    scale: Scale
    converts_units: bool


@dataclass(eq=False)
class Signal:
    component: str
    name: str
    is_input: bool
    kind: str = ""  # a block's port takes the kind of what it is connected to
    named_unit: NamedUnit = NO_UNIT
    variable: Variable | None = None
    source: Signal | None = None
    connection: str = ""  # its target, as the user wrote it
    transform: Transform | None = None
    scale: Scale | None = None  # from the source's value to this one's
    default: float | None = None
    has_borrowed_unit: bool = False  # of what it feeds
    slot: int = -1

    @property
    def unit(self) -> str:
        return self.named_unit.name

    @property
    def causality(self) -> str:
        return self.variable.causality if self.variable else "input" if self.is_input else "output"

    def label_as(self, other: Signal) -> None:
        self.named_unit = other.named_unit
        self.has_borrowed_unit = True

    def __str__(self) -> str:
        return f"{self.component}.{self.name}"


@dataclass
class Port:
    signals: list[Signal]
    is_vector: bool
