"""What happens to a value on its way: conversions of units, linear transformations and mapping tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pycosim.ssp.documents import Element
from pycosim.ssp.structure import End, Link
from pycosim.support.units import SAME, NamedUnit, Scale, UnitMismatch, scale_between


def as_boolean(text: str) -> bool:
    if text not in ("true", "1", "false", "0"):
        raise ValueError(f"{text!r} is neither true nor false")
    return text in ("true", "1")


_MAPPED: dict[str, Callable[[str], Any]] = {"Boolean": as_boolean, "Integer": int, "Enumeration": str}


@dataclass
class Way:
    """The steps so far, joined. Numbers are scaled; other values go through the tables."""

    unit: NamedUnit
    warnings: list[str]
    scale: Scale = SAME
    tables: list[dict[Any, Any]] = field(default_factory=list)

    def follow(self, route: Sequence[Link]) -> None:
        for link in route:
            self.step(link.connection, link.end)

    def step(self, element: Element, end: End) -> None:
        """Through a connection or a mapping entry, to a connector."""
        wanted = end.unit
        if not element.is_true("suppressUnitConversion"):
            try:
                what = f'{element.place}: the value for "{end}"'
                self.scale = self.scale.then(scale_between(self.unit, wanted, what, self.warnings))
            except UnitMismatch:
                raise element.refusal(
                    f"{end} is in {wanted.name}, and {self.unit.name} cannot be converted to that. "
                    'Correct the units, or set suppressUnitConversion="true".'
                ) from None
        if wanted.name or element.is_true("suppressUnitConversion"):
            self.unit = wanted
        with element.reading_numbers():
            for linear in element.all("LinearTransformation"):
                self.scale = self.scale.then(Scale(float(linear.get("factor") or 1), float(linear.get("offset") or 0)))
            for kind, read in _MAPPED.items():
                if entries := element.all(f"{kind}MappingTransformation/MapEntry"):
                    self.tables.append({read(x.required("source")): read(x.required("target")) for x in entries})

    def cross(self, end: End, inwards: bool) -> None:
        """Between a connector and the FMU's variable behind it, which may declare another unit for the same thing."""
        units = (end.unit, end.own_unit) if inwards else (end.own_unit, end.unit)
        if end.unit.name == end.own_unit.name or end.own_unit.name in ("", "1"):
            return  # the connector only says what the variable does not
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
