"""The top of the tree of instances: the top-level classes, the model, and what becomes of simple components."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from pycosim.modelica import values as v
from pycosim.modelica.flattening.classes import BASIC_TYPES, FoundClass
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance, Role
from pycosim.modelica.flattening.lookup import Scope
from pycosim.modelica.flattening.modifiers import Binding, Modifier
from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.syntax.classes import parse_class
from pycosim.modelica.values import Invalid, Untranslatable, Value

STATE_SELECT = ("never", "avoid", "default", "prefer", "always")
ASSERTION_LEVEL = ("warning", "error")
_DEEPEST = 100  # components inside each other; more means that a class contains itself


class Evaluator(Protocol):
    """What building the tree needs of the evaluation of expressions."""

    def holds(self, condition: n.Expression, scope: Scope, place: str) -> bool: ...
    def dimension(self, subscript: n.Expression, scope: Scope, component: Component) -> v.Dimension: ...
    def length_of_value(self, component: Component, binding: Binding | None, dimension: int) -> int: ...
    def variable_for(self, leaf: Leaf) -> Value: ...


@dataclass(eq=False)
class Leaf:
    """A component of a simple type, or one element of it."""

    component: Component
    modifiers: list[Modifier]
    name: str
    size: tuple[int, ...]  # of the whole component


class Tree:
    def __init__(self, roots: Mapping[str, Class], evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.top = Scope(self, n.Definition("", "package", ""))
        self.model: Instance | None = None
        self._roots = roots
        self.plain_name: Callable[[str], str] = str  # the name under which a component is shown
        self.advice_on_missing: Callable[[str], str] = lambda name: ""
        self._definitions: dict[Class, n.Definition] = {}
        self._top_level: dict[str, FoundClass] = {}
        self._contents: dict[FoundClass, Instance] = {}
        definitions = [n.Definition(name, "predefined", "") for name in BASIC_TYPES]
        definitions.append(n.Definition("StateSelect", "type", "", literals=STATE_SELECT))
        definitions.append(n.Definition("AssertionLevel", "type", "", literals=ASSERTION_LEVEL))
        self._predefined = {definition.name: FoundClass(definition, self.top) for definition in definitions}

    def parsed(self, outline: Class) -> n.Definition:
        if outline not in self._definitions:
            self._definitions[outline] = parse_class(outline)
        return self._definitions[outline]

    def predefined(self, name: str) -> FoundClass | None:
        if name in ("ExternalObject", "Clock", "Connections"):
            raise Untranslatable(
                {"ExternalObject": "an external object, such as a table", "Clock": "a clock"}.get(
                    name, "an overconstrained connection"
                )
            )
        return self._predefined.get(name)

    def top_level(self, name: str) -> FoundClass | None:
        if name in self._roots and name not in self._top_level:
            self._top_level[name] = FoundClass(self.parsed(self._roots[name]), self.top)
        return self._top_level.get(name) or self.predefined(name)

    def contents_of(self, found: FoundClass) -> Instance:
        if found not in self._contents:
            resolved = found.resolved
            if resolved.core is not found and all(modifier.is_empty for modifier in resolved.modifiers):
                return resolved.core.contents
            self._contents[found] = Instance(resolved.core, resolved.modifiers, Role.PACKAGE, found.name)
            self._contents[found].expand()
        return self._contents[found]

    def class_at(self, path: Sequence[str]) -> FoundClass:
        return self.top.find_class(n.Reference(tuple(map(n.Part, path)), "", is_global=True))

    def instantiate(self, found: FoundClass, modifiers: Sequence[Modifier]) -> Instance:
        resolved = found.resolved
        if "partial" in resolved.prefixes:
            raise Invalid(f"{found.name} is partial. Name a model that extends it", found.definition.place)
        self.model = Instance(resolved.core, [*modifiers, *resolved.modifiers], Role.MODEL, "")
        return self.model.expand()

    def name_of(self, instance: Instance, name: str) -> str:
        return f"{instance.name}.{self.plain_name(name)}" if instance.name else self.plain_name(name)

    def instance_for(self, component: Component, modifiers: Sequence[Modifier], name: str) -> Instance:
        if name.count(".") > _DEEPEST:
            raise Invalid(f"{component.type.core.name} contains itself. Break the circle", component.place)
        return Instance(component.type.core, modifiers, component.instance.role, name, component).expand()

    def element_of(
        self, component: Component, modifiers: list[Modifier], index: tuple[int, ...], size: tuple[int, ...]
    ) -> Value:
        name = f"{component.name}[{','.join(map(str, index))}]" if index else component.name
        if component.type.simple:
            return self.evaluator.variable_for(Leaf(component, modifiers, name, size))
        return self.instance_for(component, modifiers, name)

    def missing_inner(self, outer: Component) -> Component:
        """The specification has tools add it to the model, with its class's defaults."""
        assert self.model is not None
        name = outer.declaration.name
        if name in self.model.entries or "partial" in outer.type.prefixes:
            raise Invalid(f"{name} is outer, but nothing around it is inner. Declare an inner {name}", outer.place)
        prefixes = outer.prefixes - {"outer"} | {"inner"}
        declaration = replace(outer.declaration, prefixes=prefixes, modification=n.Modification(outer.place))
        self.model.add_component(inner := moved(declaration, outer.scope, self.model))
        return inner


def present_components(instance: Instance) -> list[Component]:
    return [component for component in instance.components if not component.is_outer and component.is_present]


def moved(declaration: n.Declaration, written_in: Scope, into: Instance) -> Component:
    """A component of another instance than the one whose text declares it."""
    component = Component(declaration, written_in, [], False)
    component.instance = into
    component.name = into.tree.name_of(into, declaration.name)
    return component
