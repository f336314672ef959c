"""Resolves parameter bindings and mappings to a value for each variable and connector that they reach."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pycosim.fmi.archive import open_fmu
from pycosim.ssp.documents import SspFile, XmlElement
from pycosim.ssp.structure import Endpoint, Node
from pycosim.ssp.transformations import ValueTransform, as_boolean
from pycosim.support.units import NamedUnit

_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("Real", "Float64", "Float32"), float),
    **dict.fromkeys(("Integer", *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))), int),
    **dict.fromkeys(("String", "Enumeration"), str),
    "Boolean": as_boolean,
}
_FORMATS = ("", "application/x-ssp-parameter-set", "application/x-ssp-parameter-mapping")


class BoundValue(NamedTuple):
    """A constant value at an endpoint, with the place in the files that it comes from."""

    value: Any
    unit: NamedUnit  # the connector's unit, or the parameter's if the connector has none
    place: str


class _AppliedParameter(NamedTuple):
    target: str  # the name that it is applied to
    parameter: XmlElement
    mapping_entry: XmlElement | None


def bound_values(top: Node, warnings: list[str]) -> dict[Endpoint, BoundValue]:
    """Applies all bindings. A later one overrides an earlier one, and an outer system overrides an inner one."""
    values: dict[Endpoint, BoundValue] = {}
    for node in top.walk():
        for binding, source in node.bindings:
            for name, parameter, entry in _applied_parameters(binding, source):
                targets = list(_endpoints_named(node, name))
                if not targets:  # SSP says to ignore such names, so that one file can serve several systems.
                    full_name = f"{node.path}.{name}".lstrip(".")
                    warnings.append(f"{parameter.place}: the parameter {full_name} matches nothing, and is not used.")
                for ends in targets:
                    values.update(_values_for(ends, parameter, entry, warnings))
    return values


def _applied_parameters(binding: XmlElement, source: SspFile | None) -> Iterator[_AppliedParameter]:
    """If the binding has a mapping, only the parameters that the mapping names are applied."""
    parameters = _content(binding, "ParameterValues/ParameterSet", source).all("Parameters/Parameter")
    named = [(binding.get("prefix") + parameter.required("name"), parameter) for parameter in parameters]
    mapping = binding.first("ParameterMapping")
    if mapping is None:
        for name, parameter in named:
            yield _AppliedParameter(name, parameter, None)
        return
    entries: dict[str, list[XmlElement]] = {}
    for entry in _content(mapping, "ParameterMapping", source).all("MappingEntry"):
        entries.setdefault(entry.required("source"), []).append(entry)
    for name, parameter in named:
        for entry in entries.get(name, ()):
            yield _AppliedParameter(entry.required("target"), parameter, entry)


def _content(holder: XmlElement, inline: str, source: SspFile | None) -> XmlElement:
    """A parameter set or a mapping: from the holder's source file if it names one, or else at the path `inline`."""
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


def _endpoints_named(node: Node, name: str) -> Iterator[list[Endpoint]]:
    """Names may have dots in them, so several variables can have one hierarchical name. It means all of them."""
    if node.columns is None and (ends := node.ends(name)):
        yield ends
    for position, character in enumerate(name):
        if character == "." and (child := node.children.get(name[:position])):
            yield from _endpoints_named(child, name[position + 1 :])


def _values_for(
    ends: list[Endpoint], parameter: XmlElement, entry: XmlElement | None, warnings: list[str]
) -> dict[Endpoint, BoundValue]:
    typed = next((child for child in parameter.all("*") if child.tag in _READERS), None)
    if typed is None:
        raise parameter.refusal(f"{parameter.get('name')} must be a number, a Boolean, a string or an enumeration.")
    if listed := typed.all("Value"):
        words = [item.required("value") for item in listed]
    elif _READERS[typed.tag] is str:
        words = [typed.required("value")]
    else:
        words = typed.required("value").split()
    if len(words) not in (1, len(ends)):
        raise parameter.refusal(
            f"{parameter.get('name')} has {len(words)} values, but {ends[0].connector} takes {len(ends)}."
        )
    with parameter.reading_numbers():
        items = [_READERS[typed.tag](word) for word in words]
    if len(items) == 1:
        items *= len(ends)
    values = {}
    for end, item in zip(ends, items):
        transform = ValueTransform(typed.unit(), warnings)
        transform.step(entry or parameter, end)
        values[end] = BoundValue(transform.applied(item), transform.unit, parameter.place)
    return values
