"""Finds the types of expressions, and with that the misspelt names, also in branches that are never taken.

Sizes are checked when expressions are evaluated.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pycosim.modelica.flattening.classes import FoundClass, Resolved, SimpleType
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance, Role
from pycosim.modelica.flattening.lookup import Member, Scope, public_member
from pycosim.modelica.flattening.modifiers import binding_in
from pycosim.modelica.flattening.signatures import BUILT_IN, bind, built_in_arguments, callee, inputs_of
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Untranslatable
from pycosim.support.errors import suggestion


class Type(NamedTuple):
    name: str  # a basic type, Enumeration, record, function, or any
    literals: tuple[str, ...] = ()
    instance: Instance | None = None  # of a record

    def __str__(self) -> str:
        if self.instance:
            return f"the {self.instance.found.definition.kind} {self.instance.found.definition.name}"
        if self.name == "Enumeration":
            return f"an enumeration({', '.join(self.literals)})" if self.literals else "an enumeration"
        return f"an {self.name}" if self.name == "Integer" else f"a {self.name}"


ANY, REAL, INTEGER, BOOLEAN, STRING, FUNCTION = map(Type, ("any", "Real", "Integer", "Boolean", "String", "function"))


def simple_type(simple: SimpleType) -> Type:
    return Type(simple.name, simple.literals)


def type_of_component(component: Component) -> Type:
    if component.type.simple:
        return simple_type(component.type.simple)
    return FUNCTION if component.type.kind == "function" else Type("record", instance=component.prototype)


def field_type(record: Type, name: str) -> Type:
    if record == ANY:
        return ANY
    if record.instance is None:
        raise Invalid(f"{record} has no field {name}. Correct the name")
    if "expandable" in record.instance.found.definition.prefixes and not record.instance.member(name):
        return ANY  # a connection may add it
    member = public_member(record.instance, name)
    if not isinstance(member, Component):
        raise Invalid(f"{name} is a class, and has no value. Name a variable")
    return type_of_component(member)


def fits(given: Type, wanted: Type) -> bool:
    if ANY in (given, wanted) or (given, wanted) == (INTEGER, REAL):
        return True
    if given.instance and wanted.instance:
        ours, theirs = ({x.declaration.name: x for x in type.components} for type in (given.instance, wanted.instance))
        return given.instance.found.definition is wanted.instance.found.definition or (
            ours.keys() == theirs.keys()
            and all(fits(type_of_component(ours[name]), type_of_component(theirs[name])) for name in ours)
        )
    return given.name == wanted.name and (given.literals == wanted.literals or not wanted.literals)


def require_fit(given: Type, wanted: Type, what: str, place: str = "") -> None:
    if not fits(given, wanted):
        advice = "Round it with integer()" if (given, wanted) == (REAL, INTEGER) else "Correct it"
        raise Invalid(f"{what} must be {wanted}, but is {given}. {advice}", place)


def joined(types: Iterable[Type], what: str) -> Type:
    """The type that covers all."""
    result = ANY
    for type in types:
        if not (fits(type, result) or fits(result, type)):
            raise Invalid(f"{what} are {result} and {type}. Make their types agree")
        if result == ANY or type == REAL:
            result = type
    return result


class Types:
    """For the expressions in one scope, inside the for-loops whose `indices` are given."""

    def __init__(self, scope: Scope, indices: Mapping[str, Type], found: Findings) -> None:
        self.scope = scope
        self.indices = indices
        self.found = found

    def require(self, expression: n.Expression, wanted: Type, what: str) -> None:
        require_fit(self.of(expression), wanted, what)

    def inside(self, index: n.Index) -> Types:
        type = ANY if index.values is None else self.of(index.values, may_be_type=True)
        return Types(self.scope, {**self.indices, index.name: type}, self.found)

    def of(self, node: n.Expression, may_be_type: bool = False) -> Type:
        match node:
            case n.Reference():
                return self._reference(node, may_be_type)
            case n.Literal():
                return Type(node.type)
            case n.Binary():
                return self._binary(node.operator, self.of(node.left), self.of(node.right))
            case n.Call():
                outputs = self.outputs(node)
                if not outputs:
                    raise Invalid(f"{node.function} gives no value. Call it on a line of its own")
                return outputs[0]
            case n.Unary():
                return self._operand(node.operator, self.of(node.operand), BOOLEAN if node.operator == "not" else REAL)
            case n.Conditional():
                self.require(node.condition, BOOLEAN, "the condition")
                return joined((self.of(node.yes), self.of(node.no)), "the branches of this if-expression")
            case n.Range():
                return joined((self.of(x) for x in (node.first, node.step, node.last) if x), "the bounds of this range")
            case n.Array():
                return joined(map(self.of, node.items), "the elements of this array")
            case n.Matrix():
                return joined((self.of(item) for row in node.rows for item in row), "the elements of this matrix")
            case n.Comprehension():
                inner = self
                for index in node.indices:
                    inner = inner.inside(index)
                return inner.of(node.item)
            case n.Selection():
                self._subscripts(node.part)
                return field_type(self.of(node.whole), node.part.name) if node.part.name else self.of(node.whole)
            case n.Outputs():
                raise Invalid("a list in ( ) can only take a function's outputs. Write an array with { }")
        return ANY

    def _subscripts(self, part: n.Part) -> None:
        for subscript in part.subscripts:
            type = self.of(subscript, may_be_type=True)
            if type.name not in ("Boolean", "Enumeration"):
                require_fit(type, INTEGER, "a subscript")

    def _reference(self, reference: n.Reference, may_be_type: bool) -> Type:
        for part in reference.parts:
            self._subscripts(part)
        first = reference.parts[0].name
        if first in self.indices and not reference.is_global:
            type, used = self.indices[first], 1
        elif first == "time" and self.scope.first_of(reference) is None:
            if self.scope.instance and self.scope.instance.role == Role.CALL:
                raise Invalid("a function does not know the time. Pass it in as an input")
            type, used = REAL, 1
        else:
            member, used = self.scope.follow(reference)
            if isinstance(member, FoundClass):
                return _type_of_class(member.resolved, reference, used, may_be_type)
            type = type_of_component(member)
            self._require_index_types(member, reference.parts[used - 1])
        for part in reference.parts[used:]:
            type = field_type(type, part.name)
        return type

    def _require_index_types(self, component: Component, part: n.Part) -> None:
        dimensions = (
            ((x, layer.scope) for layer in component.layers for x in layer.subscripts) if part.subscripts else ()
        )
        for subscript, (dimension, scope) in zip(part.subscripts, dimensions):
            if not isinstance(dimension, n.Colon):
                wanted = Types(scope, {}, self.found).of(dimension, may_be_type=True)
                require_fit(self.of(subscript, may_be_type=True), wanted, f"this subscript of {part.name}")

    def _operand(self, operator: str, given: Type, wanted: Type) -> Type:
        if given.instance and "operator" in given.instance.found.definition.prefixes:
            raise Untranslatable(f"the operator record {given.instance.found.name}")
        require_fit(given, wanted, f'an operand of "{operator}"')
        return given

    def _binary(self, operator: str, left: Type, right: Type) -> Type:
        if operator in ("<", "<=", ">", ">=", "==", "<>"):
            for side in (left, right):
                self._operand(operator, side, REAL if side.instance else ANY)
            joined((left, right), f'the sides of "{operator}"')
            return BOOLEAN
        wanted = BOOLEAN if operator in ("and", "or") else STRING if operator[-1] == "+" and left == STRING else REAL
        type = joined((self._operand(operator, side, wanted) for side in (left, right)), "the operands")
        return REAL if operator[-1] in "/^" else type

    def outputs(self, call: n.Call) -> list[Type]:
        function = callee(call, self.scope)
        if isinstance(function, str):
            return self._built_in(function, call)
        resolved = function.type if isinstance(function, Component) else function.resolved
        if resolved.simple:
            self.require(bind(call, ["i"], ["i"])["i"], INTEGER, f"the argument of {call.function}")
            return [simple_type(resolved.simple)]
        instance = self.found.signature(function, resolved)
        inputs = {x.declaration.name: x for x in inputs_of(instance)}
        required = [name for name, x in inputs.items() if not binding_in(x.modifiers) and x.type.simple]
        for name, argument in bind(call, list(inputs), required).items():
            self.require(argument, type_of_component(inputs[name]), f"the input {name} of {call.function}")
        if call.is_partial:
            return [FUNCTION]
        if resolved.kind == "record":
            return [Type("record", instance=instance)]
        return [type_of_component(output) for output in instance.ports[1]]

    def _built_in(self, name: str, call: n.Call) -> list[Type]:
        types = []
        for input, wanted, argument in built_in_arguments(name, call):
            types.append(self.of(argument))
            require_fit(types[-1], ANY if wanted == "any" else Type(wanted), f"the argument {input} of {name}()")
        if name == "der" and types[0] == INTEGER and isinstance(call.arguments[0], n.Reference):
            raise Invalid("only a Real has a derivative. Correct the argument of der()")
        if name == "String":
            self.found.converted[call] = types[0]
        result = BUILT_IN[name].result
        if result == "joined":
            return [joined(types[name in ("cat", "smooth") :], f"the arguments of {name}()")]
        return [types[0] if result == "same" else Type(result)] if result else []


class Findings:
    """What is kept of all the checks of one model."""

    def __init__(self) -> None:
        self.converted: dict[n.Call, Type] = {}  # the first argument's type, for each String()
        self.checked: set[Instance] = set()  # the signatures whose bodies have been checked
        self._signatures: dict[Member, Instance] = {}

    def signature(self, function: Member, resolved: Resolved) -> Instance:
        if function not in self._signatures:
            self._signatures[function] = Instance(resolved.core, resolved.modifiers, Role.CALL, "").expand()
        return self._signatures[function]


def _type_of_class(resolved: Resolved, reference: n.Reference, used: int, may_be_type: bool) -> Type:
    simple, rest = resolved.simple, reference.parts[used:]
    if simple and simple.literals and len(rest) == 1:
        if rest[0].name not in simple.literals:
            spelling = suggestion(rest[0].name, simple.literals)
            raise Invalid(f"{simple.enumeration} has no literal {rest[0].name}. Correct its spelling.{spelling}")
        return simple_type(simple)
    if resolved.kind == "function":
        return FUNCTION
    if may_be_type and not rest and simple and simple.name in ("Boolean", "Enumeration"):
        return simple_type(simple)
    raise Invalid(f"{reference} is a class, and has no value. Name a variable")
