"""A declared component: its type, its prefixes, its size and its elements."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pycosim.modelica import values as v
from pycosim.modelica.flattening.classes import Layer, Resolved
from pycosim.modelica.flattening.modifiers import (
    Modifier,
    binding_in,
    redeclaration_of,
    require_not_final,
)
from pycosim.modelica.flattening.redeclarations import history_of
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Value

if TYPE_CHECKING:
    from pycosim.modelica.flattening.instances import Instance, Scope

_VARIABILITIES = ("constant", "parameter", "discrete")  # the most restrictive first
_GROUPS_OF_PREFIXES = ({*_VARIABILITIES}, {"input", "output"}, {"flow", "stream"}, {"inner", "outer"})


class Component:
    def __init__(
        self, original: n.Declaration, scope: Scope, modifiers: Sequence[Modifier], is_protected: bool
    ) -> None:
        assert scope.instance is not None
        self.instance: Instance = scope.instance
        self.original = original
        self.original_scope = scope
        self.is_protected = is_protected
        self.history = history = history_of(redeclaration_of(original, scope), modifiers)
        self.prefixes = original.prefixes
        self._dimensions = (original.subscripts, scope)
        for declaration, version in history.versions:
            assert isinstance(declaration, n.Declaration) and version.modifier is not None
            self.declaration = declaration
            self.scope = version.scope
            own = version.modifier
            self._inherit_from_earlier_version()
        own = replace(own, is_final=True) if "final" in self.declaration.prefixes else own
        self.outer_modifiers = history.above
        self.modifiers = [*history.above, own, *history.below]
        require_not_final(self.modifiers, original.name)
        self.name = self.instance.tree.name_of(self.instance, original.name)
        self.given_size: tuple[int, ...] | None = None  # in the place of the declared one
        self._elements: Value = None
        self._is_being_built = False
        self._lengths: list[int] = []  # of the dimensions that are known so far

    def _inherit_from_earlier_version(self) -> None:
        """A redeclaration keeps the dimensions, and each kind of prefix, that it does not give itself."""
        new = self.declaration.prefixes
        self.prefixes = new.union(*(self.prefixes & group for group in _GROUPS_OF_PREFIXES if not new & group))
        if self.declaration.subscripts:
            self._dimensions = (self.declaration.subscripts, self.scope)

    @property
    def place(self) -> str:
        return self.declaration.place

    @property
    def owner(self) -> Component | None:
        return self.instance.owner

    @functools.cached_property
    def type(self) -> Resolved:
        return self.scope.find_class(self.declaration.type).resolved

    @functools.cached_property
    def variability(self) -> str:
        """Empty if it is continuous, or discrete only by its type."""
        inherited = self.owner.variability if self.owner else ""
        return next((word for word in _VARIABILITIES if word in self.prefixes or word == inherited), "")

    @functools.cached_property
    def causality(self) -> str:
        own = (self.prefixes | self.type.prefixes) & {"input", "output"}
        return min(own) if own else self.owner.causality if self.owner else ""

    @functools.cached_property
    def connector_prefix(self) -> str:
        own = self.prefixes & {"flow", "stream"}
        return min(own) if own else self.owner.connector_prefix if self.owner else ""

    @functools.cached_property
    def is_public(self) -> bool:
        return not self.is_protected and (self.owner is None or self.owner.is_public)

    @functools.cached_property
    def is_on_top(self) -> bool:
        """Whether it is a component of the model itself, or part of a connector or a record that is one."""
        owner = self.owner
        return owner is None or (owner.is_on_top and owner.type.kind in ("connector", "record"))

    @property
    def is_outer(self) -> bool:
        return "outer" in self.prefixes and "inner" not in self.prefixes and self.instance.parent is not None

    @functools.cached_property
    def is_present(self) -> bool:
        condition = self.original.condition
        return condition is None or self.instance.tree.evaluator.holds(condition, self.original_scope, self.place)

    @property
    def layers(self) -> list[Layer]:
        return [Layer(self.modifiers, *self._dimensions), *self.type.layers]

    @property
    def is_array(self) -> bool:
        if self.given_size is not None:
            return bool(self.given_size)
        return any(layer.subscripts for layer in self.layers)

    @property
    def rank(self) -> int:
        return sum(len(layer.subscripts) for layer in self.layers)

    @functools.cached_property
    def prototype(self) -> Instance:
        """An instance of its class, for looking up members without working out any size."""
        return self.instance.tree.instance_for(self, [*self.modifiers, *self.type.modifiers], self.name)

    @property
    def elements(self) -> Value:
        """Nested lists, of variables if its type is simple and of instances otherwise."""
        if self._elements is None:
            if self._is_being_built:
                raise Invalid(f"the size of {self.name} depends on itself. Give it another", self.place)
            self._is_being_built = True
            self._elements = self._build()
            self._is_being_built = False
        return self._elements

    @property
    def declared_size(self) -> tuple[int, ...]:
        return tuple(dimension.length for group in self._declared_dimensions(self.layers) for dimension in group)

    def length_while_being_built(self, dimension: int) -> int | None:
        """For `A[:, size(A, 1)]`."""
        return self._lengths[dimension] if self._is_being_built and dimension < len(self._lengths) else None

    def resize(self, size: tuple[int, ...]) -> None:
        self.given_size = size
        self._elements = None

    def _build(self) -> Value:
        if not self.is_array and not self.type.simple:
            return self.prototype
        layers = self.layers
        if self.given_size is not None:
            dimensions = [[v.Dimension(length) for length in self.given_size], *([] for _ in layers[1:])]
        else:
            dimensions = self._declared_dimensions(layers)
        size = tuple(dimension.length for group in dimensions for dimension in group)
        if not all(size):
            return v.filled(0.0, size)

        def build(level: int, left: list[v.Dimension], modifiers: list[Modifier], index: tuple[int, ...]) -> Value:
            while not left and level < len(layers):
                modifiers, left, level = [*modifiers, *layers[level].modifiers], dimensions[level], level + 1
            if not left:
                return self.instance.tree.element_of(self, modifiers, index, size)
            length = left[0].length
            return left[0].array_of(
                build(level, left[1:], [x.for_element(i, length) for x in modifiers], (*index, i + 1))
                for i in range(length)
            )

        return build(0, [], [], ())

    def _declared_dimensions(self, layers: list[Layer]) -> list[list[v.Dimension]]:
        evaluator = self.instance.tree.evaluator
        dimensions: list[list[v.Dimension]] = []
        self._lengths = []
        for layer in layers:
            dimensions.append([])
            for subscript in layer.subscripts:
                if isinstance(subscript, n.Colon):
                    dimensions[-1].append(
                        v.Dimension(evaluator.length_of_value(self, binding_in(self.modifiers), len(self._lengths)))
                    )
                else:
                    dimensions[-1].append(evaluator.dimension(subscript, layer.scope, self))
                self._lengths.append(dimensions[-1][-1].length)
        return dimensions
