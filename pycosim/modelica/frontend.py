"""Turns a model's sources into a Dae, with our own flattening."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence

from pycosim.modelica.dae import Dae
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance
from pycosim.modelica.flattening.modifiers import bound, overriding_part_of_record
from pycosim.modelica.lowering.lower import Job, lower
from pycosim.modelica.lowering.variables import Variables
from pycosim.modelica.sources import Sources
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.syntax.classes import parse_modification
from pycosim.modelica.tokens import written_at
from pycosim.modelica.values import Refusal
from pycosim.support.errors import InputError

_DEEPEST = 12  # a class may hold itself under a condition


def _given(sources: Sources) -> n.Modification:
    return parse_modification(written_at(sources.target.head, f"({sources.modification})"))


def flattened_by_us(sources: Sources) -> Dae:
    head = sources.target.head
    modification = _given(sources)
    job = Job(
        sources.roots, sources.model.split("."), sources.model, head.place, modification, list(sources.parameters)
    )
    job.advice_on_missing = sources.advice_on_missing
    return lower(job)


def require_no_dropped_fields(sources: Sources) -> None:
    """OpenModelica silently drops either the one or the other of `R r = R(1, 2)` and a later r(a=3)."""
    try:
        found = next(_overridden_fields(_without_evaluation(sources), 0), None)
    except (Refusal, InputError):  # OpenModelica is the judge of this model
        return
    if found:
        name, place = found
        raise InputError(
            f"{place}: {name} is given a value, but so is its record as a whole, and OpenModelica would drop one.\n"
            "Give the record's fields one by one, as in R r(a=1), or use --backend embedded."
        )


def _overridden_fields(instance: Instance, depth: int) -> Iterator[tuple[str, str]]:
    for component in instance.components:
        if modifier := overriding_part_of_record(component.modifiers):
            yield component.name, modifier.place
        is_composite = not component.is_outer and not component.type.simple
        if is_composite and depth < _DEEPEST:
            yield from _overridden_fields(component.prototype, depth + 1)


def _without_evaluation(sources: Sources) -> Instance:
    tree = Variables(sources.roots, "").tree
    return tree.instantiate(tree.class_at(sources.model.split(".")), [bound(_given(sources), tree.top)])


def output_records(sources: Sources) -> list[str]:
    """The model's own outputs that are records. It takes no evaluation to find them."""
    try:
        components = _without_evaluation(sources).components
        outputs = (x for x in components if "output" in x.prefixes and not x.is_protected)
        return [x.declaration.name for x in outputs if not x.type.simple]
    except (Refusal, InputError):  # OpenModelica is the judge of this model
        return []


def differences_among(sources: Sources, names: Sequence[str]) -> set[str]:
    """The variables that have annotation(absoluteValue=false), or whose type has. OpenModelica does not say."""
    found = set()
    with contextlib.suppress(Refusal, InputError):  # OpenModelica is the judge of this model
        top = _without_evaluation(sources) if names else None
        for name in names if top else ():
            with contextlib.suppress(Refusal, InputError):
                component = _component_at(top, re.sub(r"\[[^\]]*\]", "", name).split("."))
                if component and (component.declaration.is_difference or component.type.is_difference):
                    found.add(name)
    return found


def _component_at(instance: Instance | None, path: Sequence[str]) -> Component | None:
    member = instance and instance.member(path[0])
    if not isinstance(member, Component):
        return None
    return _component_at(None if member.type.simple else member.prototype, path[1:]) if path[1:] else member
