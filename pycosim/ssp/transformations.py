"""What happens to a value on its way: conversions of units, linear transformations and mapping tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pycosim.ssp.documents import XmlElement
from pycosim.ssp.structure import Endpoint, Link
from pycosim.support.units import SAME, NamedUnit, Scale, UnitMismatch, scale_between


def as_boolean(text: str) -> bool:
    if text not in ("true", "1", "false", "0"):
        raise ValueError(f"{text!r} is neither true nor false")
    return text in ("true", "1")


_MAPPED: dict[str, Callable[[str], Any]] = {"Boolean": as_boolean, "Integer": int, "Enumeration": str}


@dataclass
class ValueTransform:
    """All that has happened to a value so far on its route. `unit` is the unit that the value has by now.

    Unit conversions and linear transformations are joined into one scale, for numbers. Mapping tables stay in order.
    """

    unit: NamedUnit
    warnings: list[str]
    scale: Scale = SAME
    tables: list[dict[Any, Any]] = field(default_factory=list)

    def follow(self, route: Sequence[Link]) -> None:
        for link in route:
            self.step(link.connection, link.end)

    def step(self, element: XmlElement, end: Endpoint) -> None:
        """Adds the step through a connection or a mapping entry, to a connector."""
        wanted = end.unit
        converts_units = not element.is_true("suppressUnitConversion")
        if converts_units:
            try:
                what = f'{element.place}: the value for "{end}"'
                self.scale = self.scale.then(scale_between(self.unit, wanted, what, self.warnings))
            except UnitMismatch:
                raise element.refusal(
                    f"{end} is in {wanted.name}, and {self.unit.name} cannot be converted to that. "
                    'Correct the units, or set suppressUnitConversion="true".'
                ) from None
        if wanted.name or not converts_units:
            self.unit = wanted
        with element.reading_numbers():
            for linear in element.all("LinearTransformation"):
                self.scale = self.scale.then(Scale(float(linear.get("factor") or 1), float(linear.get("offset") or 0)))
            for kind, read in _MAPPED.items():
                if entries := element.all(f"{kind}MappingTransformation/MapEntry"):
                    self.tables.append(
                        {read(entry.required("source")): read(entry.required("target")) for entry in entries}
                    )

    def cross_connector(self, end: Endpoint, inwards: bool) -> None:
        """Adds the step between a connector and the FMU's variable behind it, which may declare another unit."""
        units = (end.unit, end.own_unit) if inwards else (end.own_unit, end.unit)
        if end.unit.name == end.own_unit.name or end.own_unit.name in ("", "1"):
            return  # The units agree, or the variable has none.
        place = f'{end.node.connectors[end.connector].place}: the connector "{end}"'
        differ = f"{place} is in {end.unit.name}, but its variable is in {end.own_unit.name}."
        try:
            scale = scale_between(*units, place, self.warnings)
        except UnitMismatch:
            self.warnings.append(f"{differ} One cannot be converted to the other, so values pass as they are.")
            return
        if not scale.is_close_to(SAME):
            self.scale = self.scale.then(scale)
            self.warnings.append(f"{differ} Values are converted between them, which other tools may not do.")

    def applied(self, value: Any) -> Any:
        for table in self.tables:
            value = table.get(value, value)
        is_scaled = self.scale != SAME and not isinstance(value, str | bool)
        return value * self.scale.factor + self.scale.offset if is_scaled else value
