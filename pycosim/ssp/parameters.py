"""Resolves parameter bindings and mappings to a value for each variable and connector that they reach."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pycosim.fmi.archive import open_fmu
from pycosim.ssp.documents import Element, File
from pycosim.ssp.structure import End, Node
from pycosim.ssp.transformations import Way, as_boolean
from pycosim.support.units import NamedUnit

_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("Real", "Float64", "Float32"), float),
    **dict.fromkeys(("Integer", *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))), int),
    **dict.fromkeys(("String", "Enumeration"), str),
    "Boolean": as_boolean,
}
_FORMATS = ("", "application/x-ssp-parameter-set", "application/x-ssp-parameter-mapping")


class Value(NamedTuple):
    value: Any
    unit: NamedUnit  # the connector's; if that has none, the parameter's
    place: str


def bound_values(top: Node, warnings: list[str]) -> dict[End, Value]:
    """A later binding takes the place of an earlier one, and an outer system's that of an inner one's."""
    values: dict[End, Value] = {}
    for node in top.walk():
        for binding, source in node.bindings:
            for name, parameter, entry in _applied(binding, source):
                targets = list(_named(node, name))
                if not targets:  # SSP has such names ignored, so that one file can serve several systems
                    full_name = f"{node.path}.{name}".lstrip(".")
                    warnings.append(f"{parameter.place}: the parameter {full_name} matches nothing, and is not used.")
                for ends in targets:
                    values.update(_values_for(ends, parameter, entry, warnings))
    return values


def _applied(binding: Element, source: File | None) -> Iterator[tuple[str, Element, Element | None]]:
    """Each parameter with the name that it is applied to. With a mapping, one that it leaves out is not applied."""
    parameters = _content(binding, "ParameterValues/ParameterSet", source).all("Parameters/Parameter")
    named = [(binding.get("prefix") + parameter.required("name"), parameter) for parameter in parameters]
    mapping = binding.first("ParameterMapping")
    if mapping is None:
        yield from ((name, parameter, None) for name, parameter in named)
        return
    entries: dict[str, list[Element]] = {}
    for entry in _content(mapping, "ParameterMapping", source).all("MappingEntry"):
        entries.setdefault(entry.required("source"), []).append(entry)
    for name, parameter in named:
        yield from ((entry.required("target"), parameter, entry) for entry in entries.get(name, ()))


def _content(holder: Element, inline: str, source: File | None) -> Element:
    if holder.get("type") not in _FORMATS:
        raise holder.refusal(f"parameters of the type {holder.get('type')} cannot be read. Save them as an .ssv file.")
    if not holder.get("source"):
        return holder.one(inline)
    if holder.get("sourceBase") != "component":
        return holder.source().root()
    if source is None:
        raise holder.refusal('sourceBase="component" needs a component with a source.')
    if source.path.suffix.lower() == ".fmu":
        source = source.inside(open_fmu(source.path).folder, "modelDescription.xml")
    return holder.source(source).root()


def _named(node: Node, name: str) -> Iterator[list[End]]:
    """Names may have dots in them, so several variables can have one hierarchical name. It means all of them."""
    if node.columns is None and (ends := node.ends(name)):
        yield ends
    for position, character in enumerate(name):
        if character == "." and (child := node.children.get(name[:position])):
            yield from _named(child, name[position + 1 :])


def _values_for(ends: list[End], parameter: Element, entry: Element | None, warnings: list[str]) -> dict[End, Value]:
    typed = next((x for x in parameter.all("*") if x.tag in _READERS), None)
    if typed is None:
        raise parameter.refusal(f"{parameter.get('name')} must be a number, a Boolean, a string or an enumeration.")
    if listed := typed.all("Value"):
        words = [x.required("value") for x in listed]
    else:
        words = [typed.required("value")] if _READERS[typed.tag] is str else typed.required("value").split()
    if len(words) not in (1, len(ends)):
        raise parameter.refusal(
            f"{parameter.get('name')} has {len(words)} values, but {ends[0].connector} takes {len(ends)}."
        )
    with parameter.reading_numbers():
        items = [_READERS[typed.tag](word) for word in words]
    values = {}
    for end, item in zip(ends, items * len(ends)):
        way = Way(typed.unit(), warnings)
        way.step(entry or parameter, end)
        values[end] = Value(way.applied(item), way.unit, parameter.place)
    return values
