"""Makes the scalar variables, and works out their attributes and the values that are fixed at export."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from pycosim.modelica import values
from pycosim.modelica.dae import Check, Dae, FlatVariable, Kind, substituted
from pycosim.modelica.flattening import types
from pycosim.modelica.flattening.instances import ComponentInstance, InstanceRole, ScalarElement, Scope
from pycosim.modelica.flattening.modifiers import Binding, binding_in, for_member, require_not_final
from pycosim.modelica.flattening.tree import STATE_SELECT, InstanceTree
from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Scalar, Text, Untranslatable, Value
from pycosim.support.errors import suggestion

VALUE = ""  # In place of an attribute's name, this stands for the variable's own binding.
_COMMON_ATTRIBUTES = ("quantity", "start", "fixed")
_ATTRIBUTES = {
    "Real": (*_COMMON_ATTRIBUTES, "min", "max", "unit", "displayUnit", "nominal", "unbounded", "stateSelect"),
    "Integer": (*_COMMON_ATTRIBUTES, "min", "max"),
    "Enumeration": (*_COMMON_ATTRIBUTES, "min", "max"),
    "Boolean": _COMMON_ATTRIBUTES,
    "String": _COMMON_ATTRIBUTES,
}
_ATTRIBUTE_TYPES = {
    **dict.fromkeys(("quantity", "unit", "displayUnit"), types.STRING),
    **dict.fromkeys(("fixed", "unbounded"), types.BOOLEAN),
    "stateSelect": types.Type("Enumeration", STATE_SELECT),
}
_UNASSIGNED = {"Real": math.nan, "String": Text(("",))}
_BEING_EVALUATED = object()


@dataclass(eq=False)
class LocalVariable:
    """A scalar that lasts for one call of a function."""

    scalar: ScalarElement


class VariableLowering:
    """The first layer. It owns the Dae that is being built, the instance tree, and the context of the evaluation.

    It is the tree's Evaluator, so each scalar variable is made when the tree first needs it. A parameter whose value
    has shaped the model, such as a size, is frozen: from then on it is a constant, and cannot be set on the FMU.
    """

    def __init__(self, roots: Mapping[str, Class], place: str) -> None:
        self.dae = Dae()
        self.tree = InstanceTree(roots, self)
        self.needs_checks = True  # omc's flat model needs none, because omc has checked the language's rules.
        self.check_record = types.CheckRecord()
        self.scalar_elements: dict[FlatVariable, ScalarElement] = {}
        self.assigned_at_events: set[FlatVariable] = set()
        self._frozen: dict[FlatVariable, Scalar] = {}
        self._fixed_attribute: dict[FlatVariable, bool] = {}

        # These make up the context, which `context` changes for the length of a block.
        self.place = place
        self.scope = self.tree.top
        self.indices: dict[str, Value] = {}  # The values of the enclosing for-loops' indices.
        self.assigned: dict[Any, Scalar] = {}  # What the running algorithm or function has assigned so far.
        self.guard: Scalar = 1.0  # The condition under which the code being evaluated takes effect.
        self.with_events = True
        self.in_when = False
        self.in_equations = True  # This is false in an algorithm, where the order of the statements counts.

    def evaluate(self, node: nodes.Expression) -> Value:
        raise NotImplementedError

    def values_of(self, node: nodes.Expression) -> Value:
        """Like evaluate(), but Boolean or an enumeration stands for all its values."""
        raise NotImplementedError

    @contextmanager
    def context(self, **changes: Any) -> Iterator[None]:
        """Sets attributes of the context for the length of a block."""
        before = {name: getattr(self, name) for name in changes}
        vars(self).update(changes)
        yield  # After an error the context is not restored, so that the error's place is reported.
        vars(self).update(before)

    def guarded_by(self, condition: Scalar) -> AbstractContextManager[None]:
        return self.context(guard=values.both(self.guard, condition))

    def declaration_context(self, scope: Scope, place: str) -> AbstractContextManager[None]:
        """Returns the context for a declaration's expressions.

        A declaration means the same wherever it is first needed, so nothing of the present context is kept, unless
        the declaration belongs to the running function.
        """
        if scope.instance and scope.instance.role == InstanceRole.CALL:
            return self.context(scope=scope, place=place, indices={})
        return self.context(
            scope=scope, place=place, indices={}, assigned={}, guard=1.0, with_events=True, in_when=False
        )

    def checker(self) -> types.TypeChecker:
        return types.TypeChecker(self.scope, {}, self.check_record)

    def check(self, fails: Scalar, message: Text, action: str = "error") -> None:
        """Adds a run-time check, which acts if `fails` is true under the present guard."""
        fails = values.folded(values.both(self.guard, fails))
        if not values.is_false(fails):
            self.dae.checks.append(Check(fails, message, self.place, action, self.in_when))

    def condition_holds(self, condition: nodes.Expression, scope: Scope, place: str) -> bool:
        with self.declaration_context(scope, place):
            self.checker().require(condition, types.BOOLEAN, "a component's condition")
            return bool(self.constant(self.evaluate(condition), "a component's condition"))

    def dimension(self, subscript: nodes.Expression, scope: Scope, component: ComponentInstance) -> values.Dimension:
        with self.declaration_context(scope, component.place):
            index_type = self.checker().of(subscript, may_be_type=True)
            length = self.values_of(subscript)
            if index_type.name in ("Boolean", "Enumeration") and isinstance(length, list):
                return values.Dimension(len(length), index_type == types.BOOLEAN)
            types.require_compatible(index_type, types.INTEGER, f"the size of {component.name}")
            count = round(self.constant(length, f"the size of {component.name}"))
            if count < 0:
                raise InvalidModel(f"the size of {component.name} is {count}. Make it 0 or more")
            return values.Dimension(count)

    def length_of_value(self, component: ComponentInstance, binding: Binding | None, dimension: int) -> int:
        """Returns the length of a dimension that is declared with `:`, which comes from the binding."""
        if binding is None and component.instance.role == InstanceRole.CALL:
            return 0  # It grows when it is assigned.
        if binding is None and not component.variability:
            raise Untranslatable(
                f"the array {component.name}, which has no value to take its size from", component.place
            )
        if binding is None:
            raise InvalidModel(f"{component.name} has no value to take its size from. Give it one", component.place)
        size = values.shape(self.value_of(binding, types.type_of_component(component), component.name))
        if len(size) <= dimension and 0 not in size:
            raise InvalidModel(
                f"the value for {component.name} has too few dimensions. Correct it", binding.source.place
            )
        return size[dimension] if dimension < len(size) else 0

    def variable_for(self, scalar: ScalarElement) -> FlatVariable | LocalVariable:
        """Makes the variable for one scalar of the tree. Only those of the model itself are added to the Dae."""
        component = scalar.component
        simple = component.type.simple
        assert simple is not None
        _check_attribute_names(scalar, simple.name)
        if component.instance.role == InstanceRole.CALL:
            return LocalVariable(scalar)
        is_port = component.is_top_level and component.is_public
        descriptions = (modifier.description for modifier in scalar.modifiers if modifier.description)
        variable = FlatVariable(
            scalar.name,
            _kind_of(scalar, is_port),
            simple.name,
            component.place,
            description=next(descriptions, component.declaration.description),
            public=component.is_public and simple.name != "String",
            is_output=is_port and component.causality == "output",
            array=(component.name, scalar.size) if scalar.size else None,
            enumeration=(simple.enumeration, simple.literals) if simple.literals else None,
            final=_is_final(component),
        )
        self.scalar_elements[variable] = scalar
        if component.instance.role == InstanceRole.MODEL:
            self.dae.add(variable)
        return variable

    def component_of_variable(self, variable: FlatVariable) -> ComponentInstance:
        return self.scalar_elements[variable].component

    def value_of(self, binding: Binding, wanted: types.Type, name: str) -> Value:
        """Returns the value that a binding gives, and checks its type. The whole expression is evaluated only once."""
        source = binding.source
        expression = source.expression
        if isinstance(expression, nodes.Literal) and expression.type == wanted.name and not binding.steps:
            return self.evaluate(expression)  # This shortcut covers most bindings.
        if source.value is _BEING_EVALUATED:
            raise Untranslatable(f"the value of {name}, which is needed to work out itself", source.place)
        if expression and source.scope and source.value is None:
            with self.declaration_context(source.scope, source.place):
                source.type = self.checker().of(expression) if self.needs_checks else None
                source.value = _BEING_EVALUATED
                source.value = self.evaluate(expression)
        given = source.type or types.ANY
        with self.context(place=source.place):
            for step in binding.steps:
                if isinstance(step, str):
                    given = types.field_type(given, step)
            types.require_compatible(given, wanted, f"the value for {name}")
        return binding.picked_from(source.value, name)

    def attribute(self, scalar: ScalarElement, name: str) -> Scalar:
        """Returns the value of an attribute such as "start", or of VALUE. Returns None if it is not given."""
        modifiers = scalar.modifiers if name == VALUE else for_member(scalar.modifiers, name)
        shown = scalar.name if name == VALUE else f"{scalar.name}.{name}"
        require_not_final(modifiers, shown)
        binding = binding_in(modifiers)
        if binding is None:
            return None
        wanted = _ATTRIBUTE_TYPES.get(name) or types.type_of_component(scalar.component)
        value = self.value_of(binding, wanted, shown)
        if isinstance(value, list):
            raise InvalidModel(f"the value for {shown} has too many dimensions. Correct its size", binding.source.place)
        return values.folded(value)

    def is_fixed(self, variable: FlatVariable) -> bool:
        """Returns the variable's `fixed` attribute."""
        if variable not in self._fixed_attribute:
            fixed = self.attribute(self.scalar_elements[variable], "fixed")
            by_default = self.component_of_variable(variable).variability in ("parameter", "constant")
            self._fixed_attribute[variable] = by_default if fixed is None else bool(self.constant(fixed, "fixed"))
        return self._fixed_attribute[variable]

    def is_known_at_export(self, variable: FlatVariable) -> bool:
        """Tells whether the variable could be frozen, without freezing it."""
        if variable.kind != Kind.PARAMETER or not self.is_fixed(variable):
            return variable.kind == Kind.CONSTANT
        value = self.attribute(self.scalar_elements[variable], VALUE)
        return value is None or all(map(self.is_known_at_export, self.dae.used_in(value)))

    def parameter_value(self, variable: FlatVariable) -> Scalar:
        """Returns the binding of a parameter or a constant. A parameter with none takes its start value."""
        scalar = self.scalar_elements[variable]
        value = self.attribute(scalar, VALUE)
        if value is None and scalar.component.variability == "parameter":
            value = self.attribute(scalar, "start")
        if value is None and scalar.component.variability in ("parameter", "constant"):
            raise InvalidModel(
                f"the {scalar.component.variability} {variable.name} has no value. Give it one", variable.place
            )
        return value

    def freeze(self, variable: FlatVariable, purpose: str = "a size or a range") -> Scalar:
        """Makes a parameter a constant, with all that it is calculated from. `purpose` says why, for messages."""
        if variable not in self._frozen:
            if variable.kind == Kind.PARAMETER and not self.is_fixed(variable):
                raise Untranslatable(f"{purpose} that depends on {variable.name}, which has fixed=false")
            if variable.kind not in (Kind.CONSTANT, Kind.PARAMETER):
                raise self._refusal_of_varying(purpose, variable)
            self._frozen[variable] = _BEING_EVALUATED
            with self.context(place=variable.place):
                self._frozen[variable] = self._constant_value(variable, purpose)
            variable.kind = Kind.CONSTANT
            variable.binding = self._frozen[variable]
        if self._frozen[variable] is _BEING_EVALUATED:
            raise InvalidModel(f"the value of {variable.name} depends on itself. Break the circle", variable.place)
        return self._frozen[variable]

    def _refusal_of_varying(self, purpose: str, variable: FlatVariable) -> Exception:
        if self.in_equations and not self.assigned:
            return InvalidModel(f"{purpose} cannot depend on {variable.name}, which varies. Use a parameter")
        return Untranslatable(f"{purpose} that depends on {variable.name}, which varies")

    def _constant_value(self, variable: FlatVariable, purpose: str) -> Scalar:
        variability = self.component_of_variable(variable).variability
        value = self.parameter_value(variable)
        if variable.type == "String":
            if value is None or not all(isinstance(part, str) for part in value.parts):
                raise Untranslatable(f"the String variable {variable.name}")
            return value
        if variability == "constant" and (used := self.dae.used_in(value)):
            raise InvalidModel(
                f"the constant {variable.name} depends on {used[0].name}. Make it a parameter or a variable"
            )
        return self.constant(value, purpose)

    def constant(self, value: Scalar, purpose: str = "a size or a range") -> float:
        """Returns the value as a number, and freezes every parameter in it."""
        if values.is_number(value):
            return value
        if isinstance(value, list):
            raise InvalidModel(
                f"{purpose} must be a scalar, but is {values.describe_size(values.shape(value))}. Correct it"
            )
        frozen = {variable: self.freeze(variable, purpose) for variable in self.dae.used_in(value)}
        return float(substituted([value], frozen)[0])

    def read(self, item: FlatVariable | LocalVariable) -> Scalar:
        """Returns what the running algorithm has assigned to a variable, or else its constant value or its symbol."""
        if item in self.assigned and not (self.in_equations and isinstance(item, FlatVariable)):
            return self.assigned[item]
        if isinstance(item, LocalVariable):
            self.assigned[item] = self._initial_value(item.scalar)
            return self.assigned[item]
        if item.kind == Kind.CONSTANT:
            return self.freeze(item)
        if item in self.scalar_elements and self.scalar_elements[item].component.instance.role == InstanceRole.PACKAGE:
            raise InvalidModel(f"{item.name} is no constant, so it has no value outside a model. Make it one")
        return item.symbol

    def _initial_value(self, scalar: ScalarElement) -> Scalar:
        value = self.attribute(scalar, VALUE)
        assert scalar.component.type.simple is not None
        return _UNASSIGNED.get(scalar.component.type.simple.name, 0.0) if value is None else value


def _check_attribute_names(scalar: ScalarElement, type_name: str) -> None:
    known = _ATTRIBUTES[type_name]
    for modifier in scalar.modifiers:
        for name, argument in modifier.arguments.items():
            if name not in known or argument.arguments or argument.redeclaration:
                spelling = suggestion(name, set(known) - {name})
                raise InvalidModel(
                    f"{scalar.component.name} has no such attribute as {name}. Correct it.{spelling}", argument.place
                )


def _kind_of(scalar: ScalarElement, is_port: bool) -> Kind:
    component = scalar.component
    assert component.type.simple is not None
    type_name = component.type.simple.name
    if component.variability == "constant" or type_name == "String":
        return Kind.CONSTANT
    if component.variability == "parameter":
        return Kind.PARAMETER
    if is_port and component.causality == "input" and not binding_in(scalar.modifiers):
        return Kind.INPUT
    return Kind.DISCRETE if type_name != "Real" or component.variability == "discrete" else Kind.CONTINUOUS


def _is_final(component: ComponentInstance | None) -> bool:
    return component is not None and (any(x.is_final for x in component.modifiers) or _is_final(component.owner))
