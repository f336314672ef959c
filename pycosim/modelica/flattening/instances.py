"""The nodes of the instance tree, and the lookup of names in them.

A ClassInstance has members, which are components and classes. A ComponentInstance has elements, which are class
instances or scalars. A Scope is the text of one class within an instance, and looks up the names in that text.
The three are defined in terms of each other, which is why they share a module.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol

from pycosim.modelica import values
from pycosim.modelica.flattening.arrays import SizedLayer, build_elements, size_of
from pycosim.modelica.flattening.classes import FoundClass, ResolvedClass, TypeLayer, declared_class
from pycosim.modelica.flattening.modifiers import (
    Binding,
    Modifier,
    binding_in,
    for_member,
    redeclaration_of,
    require_not_final,
)
from pycosim.modelica.flattening.redeclarations import ElementVersion, history_of
from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Untranslatable, Value
from pycosim.support.errors import suggestion

_VARIABILITIES = ("constant", "parameter", "discrete")  # The most restrictive comes first.
_PREFIX_GROUPS = ({*_VARIABILITIES}, {"input", "output"}, {"flow", "stream"}, {"inner", "outer"})


class InstanceRole(Enum):
    """What a class is instantiated for."""

    MODEL = auto()  # Its variables are the model's.
    PACKAGE = auto()  # Only its constants and classes count.
    CALL = auto()  # Its variables last for one call of a function.


class Evaluator(Protocol):
    """What building the tree needs of the evaluation of expressions."""

    def condition_holds(self, condition: nodes.Expression, scope: Scope, place: str) -> bool: ...
    def dimension(
        self, subscript: nodes.Expression, scope: Scope, component: ComponentInstance
    ) -> values.Dimension: ...
    def length_of_value(self, component: ComponentInstance, binding: Binding | None, dimension: int) -> int: ...
    def variable_for(self, scalar: ScalarElement) -> Value: ...


class TreeRoot(Protocol):
    """What the nodes need of the tree as a whole. InstanceTree provides it."""

    evaluator: Evaluator
    model: ClassInstance | None
    advice_on_missing: Callable[[str], str]

    def parsed(self, outline: Class) -> nodes.ClassDefinition: ...
    def predefined(self, name: str) -> FoundClass | None: ...
    def top_level(self, name: str) -> FoundClass | None: ...
    def contents_of(self, found: FoundClass) -> ClassInstance: ...
    def name_of(self, instance: ClassInstance, name: str) -> str: ...
    def instance_for(self, component: ComponentInstance, modifiers: Sequence[Modifier], name: str) -> ClassInstance: ...
    def element_of(
        self, component: ComponentInstance, size: tuple[int, ...], modifiers: list[Modifier], index: tuple[int, ...]
    ) -> Value: ...
    def missing_inner(self, outer: ComponentInstance) -> ComponentInstance: ...


@dataclass(eq=False)
class ScalarElement:
    """A component of a simple type, or one element of it."""

    component: ComponentInstance
    modifiers: list[Modifier]
    name: str
    size: tuple[int, ...]  # The size of the whole component.


class ComponentInstance:
    """A component of a class instance: its type, its prefixes, its size and its elements.

    `original` is its first declaration, and `declaration` is the one that applies after all redeclarations. `modifiers`
    has the outermost first, and `name` is its full dotted name. The type, the size and the elements are worked out when
    they are first asked for, and then stay the same unless `resize` is called.
    """

    def __init__(
        self, original: nodes.ComponentDeclaration, scope: Scope, modifiers: Sequence[Modifier], is_protected: bool
    ) -> None:
        assert scope.instance is not None
        self.instance: ClassInstance = scope.instance
        self.original = original
        self.original_scope = scope
        self.is_protected = is_protected
        self.history = history_of(redeclaration_of(original, scope), modifiers, scope.tree.parsed)
        self.prefixes = original.prefixes
        self._subscripts = original.subscripts
        self._scope_of_subscripts = scope
        for version in self.history.versions:
            self._apply(version)
        own = self.history.versions[-1].modifier
        assert own is not None
        if "final" in self.declaration.prefixes:
            own = replace(own, is_final=True)
        self.modifiers = [*self.history.overrides, own, *self.history.defaults]
        require_not_final(self.modifiers, original.name)
        self.name = self.instance.tree.name_of(self.instance, original.name)
        self.given_size: tuple[int, ...] | None = None  # If this is set, it replaces the declared size.
        self._elements: Value = None
        self._is_being_built = False
        self._known_lengths: list[int] = []

    def _apply(self, version: ElementVersion) -> None:
        """Takes on a declaration. It keeps the earlier dimensions, and each kind of prefix, unless it gives its own."""
        assert isinstance(version.element, nodes.ComponentDeclaration)
        self.declaration: nodes.ComponentDeclaration = version.element
        self.scope: Scope = version.scope
        new = self.declaration.prefixes
        self.prefixes = new.union(*(self.prefixes & group for group in _PREFIX_GROUPS if not new & group))
        if self.declaration.subscripts:
            self._subscripts = self.declaration.subscripts
            self._scope_of_subscripts = self.scope

    @property
    def place(self) -> str:
        return self.declaration.place

    @property
    def owner(self) -> ComponentInstance | None:
        """The component that this one is a part of, if there is one."""
        return self.instance.owner

    @functools.cached_property
    def type(self) -> ResolvedClass:
        return self.scope.find_class(self.declaration.type).resolved

    @functools.cached_property
    def variability(self) -> str:
        """One of "constant", "parameter" and "discrete" if it or its owner is declared so, and else ""."""
        inherited = self.owner.variability if self.owner else ""
        return next((word for word in _VARIABILITIES if word in self.prefixes or word == inherited), "")

    @functools.cached_property
    def causality(self) -> str:
        """One of "input", "output" and "". It may come from the type or from the owner."""
        if own := (self.prefixes | self.type.prefixes) & {"input", "output"}:
            return min(own)
        return self.owner.causality if self.owner else ""

    @functools.cached_property
    def connector_prefix(self) -> str:
        """One of "flow", "stream" and "". It may come from the owner."""
        if own := self.prefixes & {"flow", "stream"}:
            return min(own)
        return self.owner.connector_prefix if self.owner else ""

    @functools.cached_property
    def is_public(self) -> bool:
        return not self.is_protected and (self.owner is None or self.owner.is_public)

    @functools.cached_property
    def is_top_level(self) -> bool:
        """Whether it is a component of the model itself, or part of a connector or a record that is one."""
        owner = self.owner
        return owner is None or (owner.is_top_level and owner.type.kind in ("connector", "record"))

    @property
    def is_outer(self) -> bool:
        return "outer" in self.prefixes and "inner" not in self.prefixes and self.instance.parent is not None

    @functools.cached_property
    def is_present(self) -> bool:
        """False for a conditional component whose condition is false."""
        condition = self.original.condition
        return condition is None or self.instance.tree.evaluator.condition_holds(
            condition, self.original_scope, self.place
        )

    @property
    def layers(self) -> list[TypeLayer]:
        """The declaration's own dimensions and modifiers, followed by those of its type."""
        return [TypeLayer(self.modifiers, self._subscripts, self._scope_of_subscripts), *self.type.layers]

    @property
    def is_array(self) -> bool:
        if self.given_size is not None:
            return bool(self.given_size)
        return any(layer.subscripts for layer in self.layers)

    @property
    def rank(self) -> int:
        return sum(len(layer.subscripts) for layer in self.layers)

    @functools.cached_property
    def prototype(self) -> ClassInstance:
        """An instance of its class, for looking up members without working out any size."""
        return self.instance.tree.instance_for(self, [*self.modifiers, *self.type.modifiers], self.name)

    @property
    def elements(self) -> Value:
        """Its value, in nested lists if it is an array: variables if its type is simple, and else class instances."""
        if self._elements is None:
            if self._is_being_built:
                raise InvalidModel(f"the size of {self.name} depends on itself. Give it another", self.place)
            self._is_being_built = True
            self._elements = self._build()
            self._is_being_built = False
        return self._elements

    @property
    def declared_size(self) -> tuple[int, ...]:
        return size_of(self._declared_layers())

    def length_while_being_built(self, dimension: int) -> int | None:
        """Returns the length of an earlier dimension while a later one is evaluated, as in `A[:, size(A, 1)]`."""
        if self._is_being_built and dimension < len(self._known_lengths):
            return self._known_lengths[dimension]
        return None

    def resize(self, size: tuple[int, ...]) -> None:
        self.given_size = size
        self._elements = None

    def _build(self) -> Value:
        if not self.is_array and not self.type.simple:
            return self.prototype
        layers = self._declared_layers() if self.given_size is None else self._resized_layers(self.given_size)
        size = size_of(layers)
        if 0 in size:
            return values.filled(0.0, size)
        return build_elements(layers, functools.partial(self.instance.tree.element_of, self, size))

    def _resized_layers(self, size: tuple[int, ...]) -> list[SizedLayer]:
        own = SizedLayer(self.modifiers, [values.Dimension(length) for length in size])
        return [own, *(SizedLayer(layer.modifiers, []) for layer in self.type.layers)]

    def _declared_layers(self) -> list[SizedLayer]:
        self._known_lengths = []
        sized = []
        for layer in self.layers:
            dimensions = [self._next_dimension(subscript, layer.scope) for subscript in layer.subscripts]
            sized.append(SizedLayer(layer.modifiers, dimensions))
        return sized

    def _next_dimension(self, subscript: nodes.Expression, scope: Scope) -> values.Dimension:
        evaluator = self.instance.tree.evaluator
        if isinstance(subscript, nodes.Colon):
            length = evaluator.length_of_value(self, binding_in(self.modifiers), len(self._known_lengths))
            dimension = values.Dimension(length)
        else:
            dimension = evaluator.dimension(subscript, scope, self)
        self._known_lengths.append(dimension.length)
        return dimension


Member = ComponentInstance | FoundClass


@dataclass(eq=False)
class ElementEntry:
    """An element of an instance, which becomes a Member when it is first used."""

    element: nodes.ComponentDeclaration | nodes.NestedClass
    scope: Scope
    modifiers: list[Modifier]
    is_protected: bool
    member: Member | None = field(default=None, repr=False)


class ClassInstance:
    """A class with modifiers applied. It owns its members, the inherited ones too, and makes each on first use.

    It is empty until `inheritance.expand` has filled `entries` and `scopes`. `owner` is the component that it is the
    value of, or an element of. The model itself, packages and function calls have no owner.
    """

    scope: Scope  # The scope of the class's own text. `inheritance.expand` sets it.

    def __init__(
        self,
        found: FoundClass,
        modifiers: Sequence[Modifier],
        role: InstanceRole,
        name: str,
        owner: ComponentInstance | None = None,
    ) -> None:
        self.enclosing = scope_around(found)
        self.tree: TreeRoot = self.enclosing.tree
        self.found = found
        self.modifiers = modifiers
        self.role = role
        self.name = name
        self.owner = owner
        self.entries: dict[str, ElementEntry] = {}
        self.scopes: list[Scope] = []  # The class's own scope, and those of its base classes.
        self.declaration_order: dict[str, None] = {}  # The keys are an ordered set of names.

    @property
    def parent(self) -> ClassInstance | None:
        return self.owner.instance if self.owner else None

    @property
    def components(self) -> list[ComponentInstance]:
        """The components, in the order of their declarations."""
        names = (
            name
            for name in self.declaration_order
            if isinstance(self.entries[name].element, nodes.ComponentDeclaration)
        )
        return [member for name in names if isinstance(member := self.declared(name), ComponentInstance)]

    @functools.cached_property
    def inputs(self) -> list[ComponentInstance]:
        return [component for component in self.components if component.causality == "input"]

    @functools.cached_property
    def outputs(self) -> list[ComponentInstance]:
        return [component for component in self.components if component.causality == "output"]

    def declared(self, name: str) -> Member:
        """Returns the member as it is declared here, even if it is outer."""
        entry = self.entries[name]
        if entry.member is None:
            if isinstance(entry.element, nodes.ComponentDeclaration):
                entry.member = ComponentInstance(entry.element, entry.scope, entry.modifiers, entry.is_protected)
            else:
                entry.member = declared_class(entry.element, entry.scope, entry.modifiers, self.tree.parsed)
        return entry.member

    def member(self, name: str) -> Member | None:
        """Returns the member of this name, or None. For an outer element it returns the matching inner one."""
        if name not in self.entries and not any(self._add_stored(scope, name) for scope in self.scopes):
            return None
        declared = self.declared(name)
        if "outer" in self.entries[name].element.prefixes:
            return self._inner(name, declared)
        return declared

    def component_at(self, path: Sequence[str]) -> ComponentInstance | None:
        """Follows the parts of a dotted name without subscripts. It evaluates nothing."""
        first, *rest = path
        member = self.member(first)
        if not isinstance(member, ComponentInstance):
            return None
        if not rest:
            return member
        return None if member.type.simple else member.prototype.component_at(rest)

    def member_names(self) -> list[str]:
        outlines = (scope.definition.outline for scope in self.scopes)
        return [*self.entries, *(name for outline in outlines if outline for name in outline.child_names())]

    def add_component(self, component: ComponentInstance) -> None:
        """Adds a signal to an expandable connector, or an inner component that nobody declared to the model."""
        name = component.declaration.name
        self.entries[name] = ElementEntry(
            component.declaration, component.scope, [], is_protected=False, member=component
        )
        self.declaration_order[name] = None

    def ancestors(self) -> Iterator[ClassInstance]:
        """Yields the instances around this one, from the nearest outwards."""
        instance = self.parent or self.enclosing.instance
        while instance:
            yield instance
            instance = instance.parent or instance.enclosing.instance

    def _inner(self, name: str, outer: Member) -> Member:
        for instance in self.ancestors():
            entry = instance.entries.get(name)
            if entry and "inner" in entry.element.prefixes:
                return instance.declared(name)
        if isinstance(outer, FoundClass) or self is self.tree.model:
            return outer
        return self.tree.missing_inner(outer)

    def _add_stored(self, scope: Scope, name: str) -> bool:
        """Adds the class of this name if the package has a file for it, and tells whether it has."""
        outline = scope.definition.outline
        child = outline.child(name) if outline and outline.folder else None
        if child:
            element = nodes.NestedClass(child, prefixes=frozenset())
            self.entries[name] = ElementEntry(element, scope, for_member(scope.modifiers, name), is_protected=False)
        return child is not None


class Scope:
    """The text of one class as a part of an instance, in which names are looked up by chapter 5 of the specification.

    An instance has one scope for its class and one for each base class. The top scope has no instance and nothing
    around it. Results are kept only once the scope `is_complete`, because until then it lacks the inherited names.
    """

    def __init__(
        self,
        tree: TreeRoot,
        definition: nodes.ClassDefinition,
        instance: ClassInstance | None = None,
        enclosing: Scope | None = None,
        modifiers: Sequence[Modifier] = (),
    ) -> None:
        self.tree = tree
        self.definition = definition
        self.instance = instance
        self.enclosing = enclosing
        self.modifiers = modifiers
        self.names: set[str] = set()
        self.inherited: set[str] = set()  # These join `names` only after the base classes have been looked up.
        self.bases: list[Scope] = []
        self.is_complete = False
        self._found: dict[str, Member | None] = {}

    @property
    def class_name(self) -> str:
        outer = self.enclosing.class_name if self.enclosing else ""
        return f"{outer}.{self.definition.name}" if outer else self.definition.name

    def declares(self, name: str) -> bool:
        """Tells whether the class has an element of this name: in its text, in a file of its own, or inherited."""
        outline = self.definition.outline
        has_own_file = outline is not None and outline.folder is not None and outline.child(name) is not None
        if has_own_file or name in self.names:
            return True
        return self.is_complete and any(base.declares(name) for base in self.bases)

    def find(self, name: str) -> Member | None:
        """Looks up a simple name, in this class and then in those around it."""
        if name in self._found:
            return self._found[name]
        found = self._search(name)
        if self.is_complete:
            self._found[name] = found
        return found

    def _search(self, name: str) -> Member | None:
        for scope in self._outwards():
            if scope.instance is None:
                return self.tree.top_level(name)
            found = scope.instance.member(name) if scope.declares(name) else scope.imported(name)
            if found:
                if scope is not self:
                    _require_constant(found, "a class around this one")
                return found
        return self.tree.predefined(name)

    def _outwards(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = None if "encapsulated" in scope.definition.prefixes else scope.enclosing

    def imported(self, name: str) -> Member | None:
        """Looks among this class's imports. One that gives the name wins over those of whole packages."""
        imports = self.definition.imports
        found = [self._import(clause) for clause in imports if clause.name == name]
        if not found:
            packages = (self.tree.contents_of(self.find_class(clause.source)) for clause in imports if not clause.name)
            found = [public_member(package, name) for package in packages if package.member(name)]
        if len(set(found)) > 1:
            raise InvalidModel(f"{name} is imported twice. Remove one import", imports[0].source.place)
        return found[0] if found else None

    def _import(self, clause: nodes.ImportClause) -> Member:
        source = clause.source
        found, parts_used = self.follow(source)
        if parts_used == len(source.parts):
            return found
        if isinstance(found, ComponentInstance) or scope_around(found).instance is None:
            raise Untranslatable(f"the import of {source}", source.place)
        # Tools let one literal of an enumeration be imported, as if it were a constant.
        constant = nodes.ComponentDeclaration(
            name=clause.name,
            place=source.place,
            prefixes=frozenset({"constant"}),
            type=replace(source, parts=source.parts[:parts_used]),
            subscripts=(),
            modification=nodes.Modification(source.place, value=source),
        )
        return ComponentInstance(constant, scope_around(found), modifiers=[], is_protected=False)

    def first_of(self, reference: nodes.Reference) -> Member | None:
        """Looks up the first identifier of a dotted name."""
        name = reference.parts[0].name
        return self.tree.top_level(name) if reference.is_global else self.find(name)

    def follow(self, reference: nodes.Reference) -> tuple[Member, int]:
        """Follows a dotted name up to its first component or simple type. Also returns the number of parts used."""
        found = self.first_of(reference)
        if found is None:
            raise self._unknown(reference)
        for parts_used, part in enumerate(reference.parts[1:], 1):
            if isinstance(found, ComponentInstance) or found.resolved.simple:
                return found, parts_used
            owner = found
            found = public_member(self.tree.contents_of(owner), part.name, reference.place)
            _require_constant(found, owner.name, reference.place)
        return found, len(reference.parts)

    def find_class(self, reference: nodes.Reference) -> FoundClass:
        found, parts_used = self.follow(reference)
        if isinstance(found, ComponentInstance) or parts_used < len(reference.parts):
            raise InvalidModel(
                f"{reference} is not a class. Name a class here, or rename what hides it", reference.place
            )
        return found

    def _unknown(self, reference: nodes.Reference) -> InvalidModel:
        name = reference.parts[0].name
        if advice := self.tree.advice_on_missing(str(reference)):
            return InvalidModel(f"{reference} was not found. {advice}", reference.place)
        known = sorted({known for scope in self._outwards() for known in scope.names} | {"time", "Real", "Integer"})
        return InvalidModel(
            f"{name} is not declared. Declare it, or correct its spelling.{suggestion(name, known)}", reference.place
        )


def scope_around(found: FoundClass) -> Scope:
    """Returns the scope that a class is declared in, with all that a Scope offers."""
    assert isinstance(found.enclosing, Scope)
    return found.enclosing


def public_member(instance: ClassInstance, name: str, place: str = "") -> Member:
    """Returns a member that is reached by dot notation, which must exist and be public."""
    owner = instance.found.name
    found = instance.member(name)
    if found is None:
        advice = instance.tree.advice_on_missing(f"{owner}.{name}") if owner == "Modelica" else ""
        spelling = f"Correct its spelling.{suggestion(name, instance.member_names())}"
        raise InvalidModel(f"{owner} has no member {name}. {advice or spelling}", place)
    if instance.entries[name].is_protected:
        raise InvalidModel(f"{name} is protected in {owner}. Make it public, or do without it", place)
    return found


def _require_constant(found: Member, owner: str, place: str = "") -> None:
    if isinstance(found, ComponentInstance) and found.variability != "constant":
        name = found.declaration.name
        raise InvalidModel(
            f"{name} belongs to {owner} and is no constant. Make it one, or pass it in by a modifier", place
        )
