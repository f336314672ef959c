"""The rules of the language on classes and declarations.

Those that guard against slips are kept. Some that tools commonly waive, and that change no result, are not.
"""

from __future__ import annotations

import contextlib

from pycosim.modelica import values as v
from pycosim.modelica.flattening.classes import FoundClass, Resolved
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance, Role
from pycosim.modelica.flattening.modifiers import binding_in
from pycosim.modelica.flattening.redeclarations import History
from pycosim.modelica.flattening.types import fits, simple_type
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Untranslatable

_DATA = ("type", "record", "connector")
_MAY_EXTEND = {
    "package": ("package",),
    "function": ("function",),
    "type": ("type",),
    "record": ("record",),
    "connector": _DATA,
    "block": ("block", "record"),
    "model": ("model", "block", "record"),
}


def check_class(instance: Instance) -> None:
    for scope in instance.scopes:
        kind = scope.definition.kind
        for base in scope.bases:
            if base.definition.kind not in ("class", *_MAY_EXTEND.get(kind, (base.definition.kind,))):
                raise Invalid(
                    f"the {kind} {scope.definition.name} cannot extend the {base.definition.kind} "
                    f"{base.definition.name}. Make both the same kind of class",
                    scope.definition.place,
                )
    for name, entry in list(instance.entries.items()):
        if isinstance(entry.element, n.Nested) and "replaceable" in entry.element.prefixes:
            with contextlib.suppress(Untranslatable):  # it matters only if the class is used
                found = instance.declared(name)
                assert isinstance(found, FoundClass) and found.history is not None
                _check_constraints(found.history, found.resolved)


def check_component(component: Component) -> None:
    _check_kind(component)
    if component.declaration is not component.original or component.original.constraint:
        _check_constraints(component.history, component.type)
    if not component.type.simple and component.type.kind != "function":
        _check_modified_are_public(component)
    if component.connector_prefix and component.type.simple and component.type.simple.name != "Real":
        raise Invalid(f"{component.name} is a flow or a stream, so it must be a Real. Correct its type")
    if "stream" in component.prefixes and not _has_one_scalar_flow(component.instance):
        raise Invalid(f"the stream {component.name} needs one flow variable beside it, in a connector. Correct it")


def _has_one_scalar_flow(connector: Instance) -> bool:
    return [x.rank for x in connector.components if x.connector_prefix == "flow"] == [0]


def check_outer(outer: Component) -> None:
    name = outer.declaration.name
    if not all(modifier.is_empty or modifier.is_field_of_record for modifier in outer.modifiers):
        raise Invalid(f"{name} is outer, so its modification would have no effect. Put it on the inner {name}")
    inner = outer.instance.member(name)
    if not isinstance(inner, Component):
        raise Invalid(f"the inner {name} is a class, and the outer one is not. Make them agree")
    is_sized_alike = outer.rank == inner.rank and (
        not outer.type.simple or not outer.rank or outer.declared_size == v.shape(inner.elements)
    )
    if not is_sized_alike or _lacking(inner.type, outer.type):
        raise Invalid(f"the inner {name} ({inner.place}) has another type or size than this outer one. Make them agree")


def _check_kind(component: Component) -> None:
    name, resolved = component.declaration.name, component.type
    kind, owner_kind = resolved.kind, component.instance.found.definition.kind
    is_in_call = component.instance.role == Role.CALL
    if kind == "package" or (kind == "function" and not is_in_call):
        raise Invalid(f"{resolved.core.name} is a {kind}, so {name} cannot be one. Name a model, record or type")
    if "partial" in resolved.prefixes and kind != "function":
        raise Invalid(f"{resolved.core.name} is partial. Give {name} a class that extends it")
    if kind in ("model", "block"):
        if (
            is_in_call
            or owner_kind in _DATA
            or component.prefixes & {"parameter", "constant", "discrete", "input", "output", "flow"}
        ):
            raise Invalid(f"{name} is a {kind}, but only a type, a record or a connector can stand here. Correct it")
        if binding := binding_in(component.modifiers):
            raise Invalid(f"{name} is a {kind}, so it takes no value. Modify its parameters", binding.source.place)
    if kind == "connector" and component.prefixes & {"parameter", "constant"} and not resolved.simple:
        raise Invalid(f"the connector {name} cannot be a {component.variability}. Remove that word")
    if owner_kind == "function" and bool(component.causality) == component.is_protected and not component.variability:
        raise Invalid(f"{name} must be an input, an output or protected, and only one of these. Correct it")


def _check_modified_are_public(component: Component) -> None:
    entries = component.prototype.entries
    for modifier in component.modifiers:
        for name, argument in modifier.arguments.items():
            if name in entries and entries[name].is_protected:
                raise Invalid(f"{name} is protected, so it cannot be modified here. Remove this", argument.place)


def _check_constraints(history: History, given: Resolved) -> None:
    """Whatever holds in the end must have all that each constraint on the way has."""
    for number, (element, version) in enumerate(history.versions):
        reference: n.Reference | None
        if element.constraint:
            reference = element.constraint.type
        elif number == 0 and len(history.versions) > 1:
            reference = element.type if isinstance(element, n.Declaration) else element.base
        else:
            continue
        wanted = version.scope.find_class(reference) if reference else FoundClass(element, version.scope)  # type: ignore[arg-type]
        last = history.versions[-1][0]
        own_rank = len(last.subscripts) if isinstance(last, n.Definition) else 0  # which the constraint leaves open
        has_other_rank = _rank(given) - own_rank != _rank(wanted.resolved)
        if lacking := "its dimensions" if has_other_rank else _lacking(given, wanted.resolved):
            raise Invalid(
                f"{given.core.name} cannot stand for {wanted.name}, because it lacks {lacking}. Choose another class",
                last.place,
            )


def _rank(resolved: Resolved) -> int:
    return sum(len(layer.subscripts) for layer in resolved.layers)


def _lacking(given: Resolved, wanted: Resolved) -> str:
    if given.core.definition is wanted.core.definition and not given.simple:
        return ""
    if given.simple and wanted.simple:
        is_alike = given.simple.name == wanted.simple.name and fits(
            simple_type(given.simple), simple_type(wanted.simple)
        )
        return "" if is_alike else "its type"
    if given.simple or wanted.simple:
        return "its type"
    public = (name for name, entry in wanted.core.contents.entries.items() if not entry.is_protected)
    return next((name for name in public if not given.core.contents.scope.declares(name)), "")
