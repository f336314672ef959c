"""Checks the language's restrictions on classes and declarations.

Those that catch mistakes are enforced. Some that tools commonly waive, and that change no result, are not.
"""

from __future__ import annotations

import contextlib

from pycosim.modelica import values
from pycosim.modelica.flattening.classes import FoundClass, ResolvedClass
from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance, InstanceRole, scope_around
from pycosim.modelica.flattening.modifiers import binding_in
from pycosim.modelica.flattening.redeclarations import ElementVersion, RedeclarationHistory
from pycosim.modelica.flattening.types import is_compatible, simple_type
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Untranslatable

_DATA_KINDS = ("type", "record", "connector")
_DATA_PREFIXES = frozenset({"parameter", "constant", "discrete", "input", "output", "flow"})
_MAY_EXTEND = {
    "package": ("package",),
    "function": ("function",),
    "type": ("type",),
    "record": ("record",),
    "connector": _DATA_KINDS,
    "block": ("block", "record"),
    "model": ("model", "block", "record"),
}


def check_class(instance: ClassInstance) -> None:
    for scope in instance.scopes:
        for base in scope.bases:
            _check_base_kind(scope.definition, base.definition)
    for name, entry in list(instance.entries.items()):
        if isinstance(entry.element, nodes.NestedClass) and "replaceable" in entry.element.prefixes:
            with contextlib.suppress(Untranslatable):  # That matters only if the class is used.
                found = instance.declared(name)
                assert isinstance(found, FoundClass) and found.history is not None
                _check_constraints(found.history, found.resolved)


def _check_base_kind(derived: nodes.ClassDefinition, base: nodes.ClassDefinition) -> None:
    is_restricted = derived.kind in _MAY_EXTEND and base.kind != "class"
    if is_restricted and base.kind not in _MAY_EXTEND[derived.kind]:
        raise InvalidModel(
            f"the {derived.kind} {derived.name} cannot extend the {base.kind} {base.name}. "
            "Make both the same kind of class",
            derived.place,
        )


def check_component(component: ComponentInstance) -> None:
    _check_kind(component)
    if component.declaration is not component.original or component.original.constraint:
        _check_constraints(component.history, component.type)
    if not component.type.simple and component.type.kind != "function":
        _check_modified_are_public(component)
    if component.connector_prefix and component.type.simple and component.type.simple.name != "Real":
        raise InvalidModel(f"{component.name} is a flow or a stream, so it must be a Real. Correct its type")
    if "stream" in component.prefixes and not _has_one_scalar_flow(component.instance):
        raise InvalidModel(f"the stream {component.name} needs one flow variable beside it, in a connector. Correct it")


def _has_one_scalar_flow(connector: ClassInstance) -> bool:
    flows = [component for component in connector.components if component.connector_prefix == "flow"]
    return [flow.rank for flow in flows] == [0]


def check_outer(outer: ComponentInstance) -> None:
    """Checks that an outer component has no modification, and agrees with its inner one."""
    name = outer.declaration.name
    if any(modifier.is_explicit for modifier in outer.modifiers):
        raise InvalidModel(f"{name} is outer, so its modification would have no effect. Put it on the inner {name}")
    inner = outer.instance.member(name)
    if not isinstance(inner, ComponentInstance):
        raise InvalidModel(f"the inner {name} is a class, and the outer one is not. Make them agree")
    is_sized_alike = outer.rank == inner.rank and (
        not outer.type.simple or not outer.rank or outer.declared_size == values.shape(inner.elements)
    )
    if not is_sized_alike or _what_is_lacking(inner.type, outer.type):
        raise InvalidModel(
            f"the inner {name} ({inner.place}) has another type or size than this outer one. Make them agree"
        )


def _check_kind(component: ComponentInstance) -> None:
    """Checks that a component of this kind of class may stand where it does, with the prefixes that it has."""
    name = component.declaration.name
    resolved = component.type
    kind = resolved.kind
    owner_kind = component.instance.found.definition.kind
    is_in_call = component.instance.role == InstanceRole.CALL
    if kind == "package" or (kind == "function" and not is_in_call):
        raise InvalidModel(
            f"{resolved.underlying.name} is a {kind}, so {name} cannot be one. Name a model, record or type"
        )
    if "partial" in resolved.prefixes and kind != "function":
        raise InvalidModel(f"{resolved.underlying.name} is partial. Give {name} a class that extends it")
    if kind in ("model", "block"):
        if is_in_call or owner_kind in _DATA_KINDS or component.prefixes & _DATA_PREFIXES:
            raise InvalidModel(
                f"{name} is a {kind}, but only a type, a record or a connector can stand here. Correct it"
            )
        if binding := binding_in(component.modifiers):
            raise InvalidModel(f"{name} is a {kind}, so it takes no value. Modify its parameters", binding.source.place)
    if kind == "connector" and component.prefixes & {"parameter", "constant"} and not resolved.simple:
        raise InvalidModel(f"the connector {name} cannot be a {component.variability}. Remove that word")
    if owner_kind == "function" and not component.variability:
        is_input_or_output = bool(component.causality)
        if is_input_or_output == component.is_protected:
            raise InvalidModel(f"{name} must be an input, an output or protected, and only one of these. Correct it")


def _check_modified_are_public(component: ComponentInstance) -> None:
    entries = component.prototype.entries
    for modifier in component.modifiers:
        for name, argument in modifier.arguments.items():
            if name in entries and entries[name].is_protected:
                raise InvalidModel(f"{name} is protected, so it cannot be modified here. Remove this", argument.place)


def _check_constraints(history: RedeclarationHistory, given: ResolvedClass) -> None:
    """Checks that the class that applies in the end is a subtype of each constraining type on the way."""
    last = history.versions[-1].element
    # A constraint says nothing about the dimensions that a short class definition adds.
    own_rank = len(last.subscripts) if isinstance(last, nodes.ClassDefinition) else 0
    for number, version in enumerate(history.versions):
        is_replaced_original = number == 0 and len(history.versions) > 1
        if not (version.element.constraint or is_replaced_original):
            continue
        wanted = _constraining_type(version)
        has_same_rank = given.rank - own_rank == wanted.resolved.rank
        lacking = _what_is_lacking(given, wanted.resolved) if has_same_rank else "its dimensions"
        if lacking:
            raise InvalidModel(
                f"{given.underlying.name} cannot stand for {wanted.name}, because it lacks {lacking}. "
                "Choose another class",
                last.place,
            )


def _constraining_type(version: ElementVersion) -> FoundClass:
    """Returns the class after `constrainedby`, or else the declaration's own."""
    element = version.element
    if element.constraint:
        return version.scope.find_class(element.constraint.type)
    if isinstance(element, nodes.ComponentDeclaration):
        return version.scope.find_class(element.type)
    if element.base:
        return version.scope.find_class(element.base)
    return FoundClass(element, version.scope)


def _what_is_lacking(given: ResolvedClass, wanted: ResolvedClass) -> str:
    """Returns "" if `given` can stand for `wanted`, and else "its type" or the name of a missing element."""
    if given.underlying.definition is wanted.underlying.definition and not given.simple:
        return ""
    if given.simple and wanted.simple:
        has_same_name = given.simple.name == wanted.simple.name
        is_alike = has_same_name and is_compatible(simple_type(given.simple), simple_type(wanted.simple))
        return "" if is_alike else "its type"
    if given.simple or wanted.simple:
        return "its type"
    tree = scope_around(wanted.underlying).tree
    for name, entry in tree.contents_of(wanted.underlying).entries.items():
        if not entry.is_protected and not tree.contents_of(given.underlying).scope.declares(name):
            return name
    return ""
