"""Finds what a name stands for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pycosim.modelica.flattening.classes import FoundClass
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.modifiers import Modifier
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Untranslatable
from pycosim.support.errors import suggestion

if TYPE_CHECKING:
    from pycosim.modelica.flattening.instances import Instance
    from pycosim.modelica.flattening.tree import Tree

Member = Component | FoundClass


class Scope:
    """The text of one class, as a part of an instance. The top scope has no instance and nothing around it."""

    def __init__(
        self,
        tree: Tree,
        definition: n.Definition,
        instance: Instance | None = None,
        enclosing: Scope | None = None,
        modifiers: Sequence[Modifier] = (),
    ) -> None:
        self.tree = tree
        self.definition = definition
        self.instance = instance
        self.enclosing = enclosing
        self.modifiers = modifiers
        self.names: set[str] = set()
        self.inherited: set[str] = set()  # they join `names` once the base classes have been looked up without them
        self.bases: list[Scope] = []
        self.is_complete = False
        self._found: dict[str, Member | None] = {}

    @property
    def class_name(self) -> str:
        outer = self.enclosing.class_name if self.enclosing else ""
        return f"{outer}.{self.definition.name}" if outer else self.definition.name

    def declares(self, name: str) -> bool:
        outline = self.definition.outline
        is_stored = outline is not None and outline.folder is not None and outline.child(name) is not None
        return name in self.names or is_stored or (self.is_complete and any(x.declares(name) for x in self.bases))

    def find(self, name: str) -> Member | None:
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
            found = scope.instance.member(name) if scope.declares(name) else scope._imported(name)
            if found and scope is not self:
                _require_constant(found, "a class around this one")
            if found:
                return found
        return self.tree.predefined(name)

    def _outwards(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = None if "encapsulated" in scope.definition.prefixes else scope.enclosing

    def _imported(self, name: str) -> Member | None:
        imports = self.definition.imports
        found = [self._import(entry) for entry in imports if entry.name == name]
        if not found:
            packages = (self.find_class(entry.source).contents for entry in imports if not entry.name)
            found = [public_member(package, name) for package in packages if package.member(name)]
        if len(set(found)) > 1:
            raise Invalid(f"{name} is imported twice. Remove one import", imports[0].source.place)
        return found[0] if found else None

    def _import(self, entry: n.Import) -> Member:
        found, used = self.follow(entry.source)
        if used == len(entry.source.parts):
            return found
        if isinstance(found, Component) or found.enclosing.instance is None:
            raise Untranslatable(f"the import of {entry.source}", entry.source.place)
        # Tools let one literal of an enumeration be imported, as if it were a constant.
        place, type = entry.source.place, replace(entry.source, parts=entry.source.parts[:used])
        literal = n.Declaration(
            entry.name, place, frozenset({"constant"}), type, (), n.Modification(place, value=entry.source)
        )
        return Component(literal, found.enclosing, [], False)

    def first_of(self, reference: n.Reference) -> Member | None:
        name = reference.parts[0].name
        return self.tree.top_level(name) if reference.is_global else self.find(name)

    def follow(self, reference: n.Reference) -> tuple[Member, int]:
        """Goes through classes up to the first component or enumeration. Also gives the number of parts used."""
        found = self.first_of(reference)
        if found is None:
            raise self._unknown(reference)
        for used, part in enumerate(reference.parts[1:], 1):
            if isinstance(found, Component) or found.resolved.simple:
                return found, used
            owner = found
            found = public_member(owner.contents, part.name, reference.place)
            _require_constant(found, owner.name, reference.place)
        return found, len(reference.parts)

    def find_class(self, reference: n.Reference) -> FoundClass:
        found, used = self.follow(reference)
        if isinstance(found, Component) or used < len(reference.parts):
            raise Invalid(f"{reference} is not a class. Name a class here, or rename what hides it", reference.place)
        return found

    def _unknown(self, reference: n.Reference) -> Invalid:
        name = reference.parts[0].name
        if advice := self.tree.advice_on_missing(str(reference)):
            return Invalid(f"{reference} was not found. {advice}", reference.place)
        known = sorted({known for scope in self._outwards() for known in scope.names} | {"time", "Real", "Integer"})
        return Invalid(
            f"{name} is not declared. Declare it, or correct its spelling.{suggestion(name, known)}", reference.place
        )


def public_member(instance: Instance, name: str, place: str = "") -> Member:
    """As reached by dot notation."""
    owner = instance.found.name
    found = instance.member(name)
    if found is None:
        advice = instance.tree.advice_on_missing(f"{owner}.{name}") if owner == "Modelica" else ""
        spelling = f"Correct its spelling.{suggestion(name, instance.member_names())}"
        raise Invalid(f"{owner} has no member {name}. {advice or spelling}", place)
    if instance.entries[name].is_protected:
        raise Invalid(f"{name} is protected in {owner}. Make it public, or do without it", place)
    return found


def _require_constant(found: Member, owner: str, place: str = "") -> None:
    if isinstance(found, Component) and found.variability != "constant":
        name = found.declaration.name
        raise Invalid(f"{name} belongs to {owner} and is no constant. Make it one, or pass it in by a modifier", place)
