"""Makes the scalar variables, and works out their attributes and the values that are fixed at export."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pycosim.modelica import values as v
from pycosim.modelica.dae import Check, Dae, Kind, Variable, substituted
from pycosim.modelica.flattening import types
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Role
from pycosim.modelica.flattening.lookup import Scope
from pycosim.modelica.flattening.modifiers import Binding, binding_in, for_member, require_not_final
from pycosim.modelica.flattening.tree import STATE_SELECT, Leaf, Tree
from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Scalar, Text, Untranslatable, Value
from pycosim.support.errors import suggestion

VALUE = ""  # in the place of an attribute's name
_COMMON = ("quantity", "start", "fixed")
_ATTRIBUTES = {
    "Real": (*_COMMON, "min", "max", "unit", "displayUnit", "nominal", "unbounded", "stateSelect"),
    "Integer": (*_COMMON, "min", "max"),
    "Enumeration": (*_COMMON, "min", "max"),
    "Boolean": _COMMON,
    "String": _COMMON,
}
_ATTRIBUTE_TYPES = {
    **dict.fromkeys(("quantity", "unit", "displayUnit"), types.STRING),
    **dict.fromkeys(("fixed", "unbounded"), types.BOOLEAN),
    "stateSelect": types.Type("Enumeration", STATE_SELECT),
}
_UNASSIGNED = {"Real": math.nan, "String": Text(("",))}
_BEING_EVALUATED = object()


@dataclass(eq=False)
class Local:
    """A scalar that lasts for one call of a function."""

    leaf: Leaf


class Variables:
    """Also holds the context of an evaluation."""

    def __init__(self, roots: Mapping[str, Class], place: str) -> None:
        self.dae = Dae()
        self.tree = Tree(roots, self)
        self.is_checked = True  # against the language's rules; omc has done that for its own flat model
        self.findings = types.Findings()
        self.leaves: dict[Variable, Leaf] = {}
        self.assigned_at_events: set[Variable] = set()
        self._frozen: dict[Variable, Scalar] = {}
        self._fixed: dict[Variable, bool] = {}

        self.place = place
        self.scope = self.tree.top
        self.indices: dict[str, Value] = {}  # of the for-loops around
        self.assigned: dict[Any, Scalar] = {}  # so far, by the algorithm or the function that is running
        self.guard: Scalar = 1.0  # true when what is being evaluated takes effect
        self.with_events = True
        self.in_when = False
        self.in_equations = True  # and not in an algorithm, whose order counts

    def evaluate(self, node: n.Expression) -> Value:
        raise NotImplementedError

    def values_of(self, node: n.Expression) -> Value:
        """Like evaluate(), but Boolean or an enumeration stands for all its values."""
        raise NotImplementedError

    @contextmanager
    def context(self, **changes: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in changes}
        vars(self).update(changes)
        yield  # on an error the context stays, so that its place is reported
        vars(self).update(before)

    def under(self, condition: Scalar) -> Any:
        return self.context(guard=v.both(self.guard, condition))

    def in_declaration(self, scope: Scope, place: str) -> Any:
        """A declaration means the same wherever it is first needed, unless it belongs to the running function."""
        if scope.instance and scope.instance.role == Role.CALL:
            return self.context(scope=scope, place=place, indices={})
        return self.context(
            scope=scope, place=place, indices={}, assigned={}, guard=1.0, with_events=True, in_when=False
        )

    def checker(self) -> types.Types:
        return types.Types(self.scope, {}, self.findings)

    def check(self, fails: Scalar, message: Text, action: str = "error") -> None:
        fails = v.folded(v.both(self.guard, fails))
        if not (v.is_number(fails) and not fails):
            self.dae.checks.append(Check(fails, message, self.place, action, self.in_when))

    def holds(self, condition: n.Expression, scope: Scope, place: str) -> bool:
        with self.in_declaration(scope, place):
            self.checker().require(condition, types.BOOLEAN, "a component's condition")
            return bool(self.constant(self.evaluate(condition), "a component's condition"))

    def dimension(self, subscript: n.Expression, scope: Scope, component: Component) -> v.Dimension:
        with self.in_declaration(scope, component.place):
            type = self.checker().of(subscript, may_be_type=True)
            length = self.values_of(subscript)
            if type.name in ("Boolean", "Enumeration") and isinstance(length, list):
                return v.Dimension(len(length), type == types.BOOLEAN)
            types.require_fit(type, types.INTEGER, f"the size of {component.name}")
            count = round(self.constant(length, f"the size of {component.name}"))
            if count < 0:
                raise Invalid(f"the size of {component.name} is {count}. Make it 0 or more")
            return v.Dimension(count)

    def length_of_value(self, component: Component, binding: Binding | None, dimension: int) -> int:
        if binding is None and component.instance.role == Role.CALL:
            return 0  # it grows when it is assigned
        if binding is None and not component.variability:
            raise Untranslatable(
                f"the array {component.name}, which has no value to take its size from", component.place
            )
        if binding is None:
            raise Invalid(f"{component.name} has no value to take its size from. Give it one", component.place)
        size = v.shape(self.value_of(binding, types.type_of_component(component), component.name))
        if len(size) <= dimension and 0 not in size:
            raise Invalid(f"the value for {component.name} has too few dimensions. Correct it", binding.source.place)
        return size[dimension] if dimension < len(size) else 0

    def variable_for(self, leaf: Leaf) -> Variable | Local:
        component = leaf.component
        simple = component.type.simple
        assert simple is not None
        for modifier in leaf.modifiers:
            for name, argument in modifier.arguments.items():
                if name not in _ATTRIBUTES[simple.name] or argument.arguments or argument.redeclaration:
                    spelling = suggestion(name, set(_ATTRIBUTES[simple.name]) - {name})
                    raise Invalid(
                        f"{component.name} has no such attribute as {name}. Correct it.{spelling}", argument.place
                    )
        if component.instance.role == Role.CALL:
            return Local(leaf)
        is_port = component.is_on_top and component.is_public
        variable = Variable(
            leaf.name,
            _kind_of(leaf, is_port),
            simple.name,
            component.place,
            description=next(
                (x.description for x in leaf.modifiers if x.description), component.declaration.description
            ),
            public=component.is_public and simple.name != "String",
            is_output=is_port and component.causality == "output",
            array=(component.name, leaf.size) if leaf.size else None,
            enumeration=(simple.enumeration, simple.literals) if simple.literals else None,
            final=_is_final(component),
        )
        self.leaves[variable] = leaf
        return self.dae.add(variable) if component.instance.role == Role.MODEL else variable

    def value_of(self, binding: Binding, wanted: types.Type, name: str) -> Value:
        source = binding.source
        literal = source.expression
        if isinstance(literal, n.Literal) and literal.type == wanted.name and not binding.steps:  # as most are
            return self.evaluate(literal)
        if source.value is _BEING_EVALUATED:
            raise Untranslatable(f"the value of {name}, which is needed to work out itself", source.place)
        if source.expression and source.scope and source.value is None:
            with self.in_declaration(source.scope, source.place):
                source.type = self.checker().of(source.expression) if self.is_checked else None
                source.value = _BEING_EVALUATED
                source.value = self.evaluate(source.expression)
        given = source.type or types.ANY
        with self.context(place=source.place):
            for step in binding.steps:
                given = types.field_type(given, step) if isinstance(step, str) else given
            types.require_fit(given, wanted, f"the value for {name}")
        return binding.picked_from(source.value, name)

    def attribute(self, leaf: Leaf, name: str) -> Scalar:
        """None if it is not given."""
        modifiers = for_member(leaf.modifiers, name) if name else leaf.modifiers
        shown = f"{leaf.name}.{name}" if name else leaf.name
        require_not_final(modifiers, shown)
        binding = binding_in(modifiers)
        if binding is None:
            return None
        value = self.value_of(binding, _ATTRIBUTE_TYPES.get(name) or types.type_of_component(leaf.component), shown)
        if isinstance(value, list):
            raise Invalid(f"the value for {shown} has too many dimensions. Correct its size", binding.source.place)
        return v.folded(value)

    def is_fixed(self, variable: Variable) -> bool:
        if variable not in self._fixed:
            fixed = self.attribute(self.leaves[variable], "fixed")
            by_default = self.leaves[variable].component.variability in ("parameter", "constant")
            self._fixed[variable] = by_default if fixed is None else bool(self.constant(fixed, "fixed"))
        return self._fixed[variable]

    def is_known_at_export(self, variable: Variable) -> bool:
        if variable.kind != Kind.PARAMETER or not self.is_fixed(variable):
            return variable.kind == Kind.CONSTANT
        value = self.attribute(self.leaves[variable], VALUE)
        return value is None or all(map(self.is_known_at_export, self.dae.used_in(value)))

    def parameter_value(self, variable: Variable) -> Scalar:
        leaf = self.leaves[variable]
        value = self.attribute(leaf, VALUE)
        if value is None and leaf.component.variability == "parameter":
            value = self.attribute(leaf, "start")
        if value is None and leaf.component.variability in ("parameter", "constant"):
            raise Invalid(f"the {leaf.component.variability} {variable.name} has no value. Give it one", variable.place)
        return value

    def freeze(self, variable: Variable, purpose: str = "a size or a range") -> Scalar:
        """Fixes a parameter at its present value, with all that it is calculated from."""
        if variable not in self._frozen:
            if variable.kind == Kind.PARAMETER and not self.is_fixed(variable):
                raise Untranslatable(f"{purpose} that depends on {variable.name}, which has fixed=false")
            if variable.kind not in (Kind.CONSTANT, Kind.PARAMETER):
                raise self._varying(purpose, variable)
            self._frozen[variable] = _BEING_EVALUATED
            with self.context(place=variable.place):
                self._frozen[variable] = self._constant_value(variable, purpose)
            variable.kind, variable.binding = Kind.CONSTANT, self._frozen[variable]
        if self._frozen[variable] is _BEING_EVALUATED:
            raise Invalid(f"the value of {variable.name} depends on itself. Break the circle", variable.place)
        return self._frozen[variable]

    def _varying(self, purpose: str, variable: Variable) -> Exception:
        if self.in_equations and not self.assigned:
            return Invalid(f"{purpose} cannot depend on {variable.name}, which varies. Use a parameter")
        return Untranslatable(f"{purpose} that depends on {variable.name}, which varies")

    def _constant_value(self, variable: Variable, purpose: str) -> Scalar:
        variability = self.leaves[variable].component.variability
        value = self.parameter_value(variable)
        if variable.type == "String":
            if value is None or not all(isinstance(part, str) for part in value.parts):
                raise Untranslatable(f"the String variable {variable.name}")
            return value
        if variability == "constant" and (used := self.dae.used_in(value)):
            raise Invalid(f"the constant {variable.name} depends on {used[0].name}. Make it a parameter or a variable")
        return self.constant(value, purpose)

    def constant(self, value: Scalar, purpose: str = "a size or a range") -> float:
        if v.is_number(value):
            return value
        if isinstance(value, list):
            raise Invalid(f"{purpose} must be a scalar, but is {v.described(v.shape(value))}. Correct it")
        return float(substituted([value], {used: self.freeze(used, purpose) for used in self.dae.used_in(value)})[0])

    def read(self, item: Variable | Local) -> Scalar:
        if item in self.assigned and not (self.in_equations and isinstance(item, Variable)):
            return self.assigned[item]
        if isinstance(item, Local):
            self.assigned[item] = self._first_value(item.leaf)
            return self.assigned[item]
        if item.kind == Kind.CONSTANT:
            return self.freeze(item)
        if item in self.leaves and self.leaves[item].component.instance.role == Role.PACKAGE:
            raise Invalid(f"{item.name} is no constant, so it has no value outside a model. Make it one")
        return item.symbol

    def _first_value(self, leaf: Leaf) -> Scalar:
        value = self.attribute(leaf, VALUE)
        assert leaf.component.type.simple is not None
        return _UNASSIGNED.get(leaf.component.type.simple.name, 0.0) if value is None else value


def _kind_of(leaf: Leaf, is_port: bool) -> Kind:
    component = leaf.component
    assert component.type.simple is not None
    type = component.type.simple.name
    if component.variability == "constant" or type == "String":
        return Kind.CONSTANT
    if component.variability == "parameter":
        return Kind.PARAMETER
    if is_port and component.causality == "input" and not binding_in(leaf.modifiers):
        return Kind.INPUT
    return Kind.DISCRETE if type != "Real" or component.variability == "discrete" else Kind.CONTINUOUS


def _is_final(component: Component | None) -> bool:
    return component is not None and (any(x.is_final for x in component.modifiers) or _is_final(component.owner))
