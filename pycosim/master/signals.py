"""The scalar signals of a system, and the ports that group them."""

from __future__ import annotations

from collections.abc import Sequence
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
    """One scalar of a system: an element of a block's port or of an FMU's variable."""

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
    is_fed_once: bool = False  # a parameter that takes its source's value only during initialisation
    slot: int = -1

    @property
    def unit(self) -> str:
        return self.named_unit.name

    @property
    def causality(self) -> str:
        if self.variable:
            return self.variable.causality
        return "input" if self.is_input else "output"

    @property
    def is_driven(self) -> bool:
        """Whether a connection gives it a value at each instant."""
        return self.source is not None and not self.is_fed_once

    @property
    def is_port(self) -> bool:
        """Whether it is recorded by default. A parameter is, if its source is not just another parameter."""
        return self.causality in ("input", "output") or (self.source is not None and not self.source.is_parameter)

    @property
    def is_parameter(self) -> bool:
        return self.variable is not None and self.variable.variability in ("constant", "fixed", "tunable")

    def label_as(self, other: Signal) -> None:
        self.named_unit = other.named_unit
        self.has_borrowed_unit = True

    def __str__(self) -> str:
        return f"{self.component}.{self.name}"


@dataclass
class Port:
    signals: list[Signal]
    is_vector: bool


def are_real(signals: Sequence[Signal]) -> bool:
    return all(signal.kind in ("Real", "") for signal in signals)
