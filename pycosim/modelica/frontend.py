"""Turns a model's sources into a Dae with our own flattening, and answers what omc's output leaves open."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pycosim.modelica.dae import Dae
from pycosim.modelica.flattening.instances import ClassInstance
from pycosim.modelica.flattening.modifiers import modifier_from, overriding_part_of_record
from pycosim.modelica.lowering.lower import LoweringRequest, lower
from pycosim.modelica.lowering.variables import VariableLowering
from pycosim.modelica.sources import Sources
from pycosim.modelica.syntax import nodes
from pycosim.modelica.syntax.classes import parse_modification
from pycosim.modelica.tokens import written_at
from pycosim.modelica.values import Refusal
from pycosim.support.errors import InputError
from pycosim.support.names import split_element

_MAX_DEPTH = 12  # The search needs a limit, because a class may contain itself under a condition.

# The functions for OpenModelica's route ignore these, because there omc decides whether the model is valid.
_OUR_OBJECTIONS = (Refusal, InputError)


class _OverriddenField(NamedTuple):
    name: str
    place: str


def flattened_by_us(sources: Sources) -> Dae:
    request = LoweringRequest(
        roots=sources.roots,
        path=sources.model.split("."),
        name=sources.model,
        place=sources.target.head.place,
        modification=_parameter_modification(sources),
        parameters=list(sources.parameters),
        advice_on_missing=sources.advice_on_missing,
    )
    return lower(request)


def require_no_dropped_fields(sources: Sources) -> None:
    """Refuses `R r = R(1, 2)` together with a later r(a=3), because OpenModelica silently drops one of them."""
    try:
        overridden = next(_overridden_fields(_instantiate(sources), depth=0), None)
    except _OUR_OBJECTIONS:
        return
    if overridden:
        raise InputError(
            f"{overridden.place}: {overridden.name} is given a value, but so is its record as a whole, "
            "and OpenModelica would drop one.\n"
            "Give the record's fields one by one, as in R r(a=1), or use --backend embedded."
        )


def output_records(sources: Sources) -> list[str]:
    """Returns the names of the model's own outputs that are records."""
    try:
        components = _instantiate(sources).components
        outputs = (x for x in components if "output" in x.prefixes and not x.is_protected)
        return [output.declaration.name for output in outputs if not output.type.simple]
    except _OUR_OBJECTIONS:
        return []


def differences_among(sources: Sources, names: Sequence[str]) -> set[str]:
    """Returns the variables that have annotation(absoluteValue=false), or whose type has it."""
    if not names:
        return set()
    try:
        model = _instantiate(sources)
    except _OUR_OBJECTIONS:
        return set()
    return {name for name in names if _is_difference(model, name)}


def _parameter_modification(sources: Sources) -> nodes.Modification:
    return parse_modification(written_at(sources.target.head, f"({sources.modification})"))


def _instantiate(sources: Sources) -> ClassInstance:
    """Returns the model's instance in a tree that cannot evaluate expressions, so only declarations can be read."""
    tree = VariableLowering(sources.roots, "").tree
    model_class = tree.class_at(sources.model.split("."))
    return tree.instantiate(model_class, [modifier_from(_parameter_modification(sources), tree.top)])


def _overridden_fields(instance: ClassInstance, depth: int) -> Iterator[_OverriddenField]:
    for component in instance.components:
        if modifier := overriding_part_of_record(component.modifiers):
            yield _OverriddenField(component.name, modifier.place)
        is_composite = not component.is_outer and not component.type.simple
        if is_composite and depth < _MAX_DEPTH:
            yield from _overridden_fields(component.prototype, depth + 1)


def _is_difference(model: ClassInstance, name: str) -> bool:
    try:
        component = model.component_at(_path_without_subscripts(name))
        return component is not None and (component.declaration.is_difference or component.type.is_difference)
    except _OUR_OBJECTIONS:
        return False


def _path_without_subscripts(name: str) -> list[str]:
    """Returns ["tank", "h"] for "tank[2].h[1]". It works from the right, because a subscript may contain dots."""
    path: list[str] = []
    while name:
        name, _, last = split_element(name).array.rpartition(".")
        path.insert(0, last)
    return path
