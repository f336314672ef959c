"""The root of the instance tree: the top-level classes, the predefined types and the model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pycosim.modelica.flattening.classes import BASIC_TYPES, FoundClass
from pycosim.modelica.flattening.inheritance import expand
from pycosim.modelica.flattening.instances import (
    ClassInstance,
    ComponentInstance,
    Evaluator,
    InstanceRole,
    ScalarElement,
    Scope,
)
from pycosim.modelica.flattening.modifiers import Modifier
from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes
from pycosim.modelica.syntax.classes import parse_class
from pycosim.modelica.values import InvalidModel, Untranslatable, Value
from pycosim.support.names import element_name

STATE_SELECT = ("never", "avoid", "default", "prefer", "always")
ASSERTION_LEVEL = ("warning", "error")
_MAX_NESTING = 100  # If components are nested deeper than this, a class is taken to contain itself.
_UNSUPPORTED_PREDEFINED = {
    "ExternalObject": "an external object, such as a table",
    "Clock": "a clock",
    "Connections": "an overconstrained connection",
}


class InstanceTree:
    """Owns the top scope, the model's instance and the instances of packages, and makes all other instances.

    Each class is parsed at most once, and each package is instantiated at most once. Whatever needs the value of an
    expression is left to the `evaluator`.
    """

    def __init__(self, roots: Mapping[str, Class], evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.top = Scope(self, nodes.ClassDefinition("", "package", ""))
        self.model: ClassInstance | None = None
        self._roots = roots
        self.plain_name: Callable[[str], str] = str  # It gives the name under which a component is shown.
        self.advice_on_missing: Callable[[str], str] = lambda name: ""
        self._definitions: dict[Class, nodes.ClassDefinition] = {}
        self._top_level: dict[str, FoundClass] = {}
        self._contents: dict[FoundClass, ClassInstance] = {}
        definitions = [nodes.ClassDefinition(name, "predefined", "") for name in BASIC_TYPES]
        definitions.append(nodes.ClassDefinition("StateSelect", "type", "", literals=STATE_SELECT))
        definitions.append(nodes.ClassDefinition("AssertionLevel", "type", "", literals=ASSERTION_LEVEL))
        self._predefined = {definition.name: FoundClass(definition, self.top) for definition in definitions}

    def parsed(self, outline: Class) -> nodes.ClassDefinition:
        if outline not in self._definitions:
            self._definitions[outline] = parse_class(outline)
        return self._definitions[outline]

    def predefined(self, name: str) -> FoundClass | None:
        if name in _UNSUPPORTED_PREDEFINED:
            raise Untranslatable(_UNSUPPORTED_PREDEFINED[name])
        return self._predefined.get(name)

    def top_level(self, name: str) -> FoundClass | None:
        if name in self._roots and name not in self._top_level:
            self._top_level[name] = FoundClass(self.parsed(self._roots[name]), self.top)
        return self._top_level.get(name) or self.predefined(name)

    def contents_of(self, found: FoundClass) -> ClassInstance:
        """Returns an instance for looking inside a class, as into a package."""
        if found not in self._contents:
            resolved = found.resolved
            is_plain_alias = resolved.underlying is not found and all(x.is_empty for x in resolved.modifiers)
            if is_plain_alias:
                self._contents[found] = self.contents_of(resolved.underlying)
            else:
                # It is stored before it is expanded, because the lookup of its base classes may lead back to it.
                contents = ClassInstance(resolved.underlying, resolved.modifiers, InstanceRole.PACKAGE, found.name)
                self._contents[found] = contents
                expand(contents)
        return self._contents[found]

    def class_at(self, path: Sequence[str]) -> FoundClass:
        return self.top.find_class(nodes.Reference(tuple(map(nodes.NamePart, path)), "", is_global=True))

    def instantiate(self, found: FoundClass, modifiers: Sequence[Modifier]) -> ClassInstance:
        """Makes the instance of the model."""
        resolved = found.resolved
        if "partial" in resolved.prefixes:
            raise InvalidModel(f"{found.name} is partial. Name a model that extends it", found.definition.place)
        self.model = ClassInstance(resolved.underlying, [*modifiers, *resolved.modifiers], InstanceRole.MODEL, "")
        return expand(self.model)

    def name_of(self, instance: ClassInstance, name: str) -> str:
        return f"{instance.name}.{self.plain_name(name)}" if instance.name else self.plain_name(name)

    def instance_for(self, component: ComponentInstance, modifiers: Sequence[Modifier], name: str) -> ClassInstance:
        if name.count(".") > _MAX_NESTING:
            raise InvalidModel(f"{component.type.underlying.name} contains itself. Break the circle", component.place)
        return expand(ClassInstance(component.type.underlying, modifiers, component.instance.role, name, component))

    def element_of(
        self, component: ComponentInstance, size: tuple[int, ...], modifiers: list[Modifier], index: tuple[int, ...]
    ) -> Value:
        """Makes one element of a component: a variable if its type is simple, and else a class instance."""
        name = element_name(component.name, index)
        if component.type.simple:
            return self.evaluator.variable_for(ScalarElement(component, modifiers, name, size))
        return self.instance_for(component, modifiers, name)

    def missing_inner(self, outer: ComponentInstance) -> ComponentInstance:
        """Adds an inner component that nobody declared to the model, as the specification asks tools to."""
        assert self.model is not None
        name = outer.declaration.name
        if name in self.model.entries or "partial" in outer.type.prefixes:
            raise InvalidModel(f"{name} is outer, but nothing around it is inner. Declare an inner {name}", outer.place)
        prefixes = outer.prefixes - {"outer"} | {"inner"}
        declaration = replace(outer.declaration, prefixes=prefixes, modification=nodes.Modification(outer.place))
        inner = component_for(declaration, outer.scope, self.model)
        self.model.add_component(inner)
        return inner


def present_components(instance: ClassInstance) -> list[ComponentInstance]:
    """Returns the components that have variables: those that are neither outer nor conditionally removed."""
    return [component for component in instance.components if not component.is_outer and component.is_present]


def component_for(declaration: nodes.ComponentDeclaration, written_in: Scope, into: ClassInstance) -> ComponentInstance:
    """Makes a component for another instance than the one in whose text its type is looked up."""
    component = ComponentInstance(declaration, written_in, modifiers=[], is_protected=False)
    component.instance = into
    component.name = into.tree.name_of(into, declaration.name)
    return component
