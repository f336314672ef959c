"""Finds the types of expressions, and with that the misspelt names, also in branches that are never taken.

Sizes are checked when expressions are evaluated.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pycosim.modelica.flattening.classes import FoundClass, ResolvedClass, SimpleType
from pycosim.modelica.flattening.inheritance import expand
from pycosim.modelica.flattening.instances import (
    ClassInstance,
    ComponentInstance,
    InstanceRole,
    Member,
    Scope,
    public_member,
)
from pycosim.modelica.flattening.modifiers import binding_in
from pycosim.modelica.flattening.signatures import BUILT_IN, built_in_arguments, callee, inputs_of, match_arguments
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import RELATIONS, InvalidModel, Untranslatable
from pycosim.support.errors import suggestion


class Type(NamedTuple):
    """The type of an expression, or of its elements if it is an array."""

    name: str  # A basic type, "Enumeration", "record", "function" or "any".
    literals: tuple[str, ...] = ()
    instance: ClassInstance | None = None  # Only a record has one.

    def __str__(self) -> str:
        if self.instance:
            return f"the {self.instance.found.definition.kind} {self.instance.found.definition.name}"
        if self.name == "Enumeration":
            return f"an enumeration({', '.join(self.literals)})" if self.literals else "an enumeration"
        return f"an {self.name}" if self.name == "Integer" else f"a {self.name}"


ANY = Type("any")  # It is compatible with every type.
REAL = Type("Real")
INTEGER = Type("Integer")
BOOLEAN = Type("Boolean")
STRING = Type("String")
FUNCTION = Type("function")


def simple_type(simple: SimpleType) -> Type:
    return Type(simple.name, simple.literals)


def type_of_component(component: ComponentInstance) -> Type:
    if component.type.simple:
        return simple_type(component.type.simple)
    return FUNCTION if component.type.kind == "function" else Type("record", instance=component.prototype)


def field_type(record: Type, name: str) -> Type:
    if record == ANY:
        return ANY
    if record.instance is None:
        raise InvalidModel(f"{record} has no field {name}. Correct the name")
    if "expandable" in record.instance.found.definition.prefixes and not record.instance.member(name):
        return ANY  # A connection may yet add it.
    member = public_member(record.instance, name)
    if not isinstance(member, ComponentInstance):
        raise InvalidModel(f"{name} is a class, and has no value. Name a variable")
    return type_of_component(member)


def is_compatible(given: Type, wanted: Type) -> bool:
    """Tells whether a value of the given type may stand where the other is wanted."""
    if ANY in (given, wanted) or (given == INTEGER and wanted == REAL):
        return True
    if given.instance and wanted.instance:
        return _are_compatible_records(given.instance, wanted.instance)
    return given.name == wanted.name and (given.literals == wanted.literals or not wanted.literals)


def _are_compatible_records(given: ClassInstance, wanted: ClassInstance) -> bool:
    given_fields = {x.declaration.name: x for x in given.components}
    wanted_fields = {x.declaration.name: x for x in wanted.components}
    if given.found.definition is wanted.found.definition:
        return True
    return given_fields.keys() == wanted_fields.keys() and all(
        is_compatible(type_of_component(given_fields[name]), type_of_component(wanted_fields[name]))
        for name in given_fields
    )


def require_compatible(given: Type, wanted: Type, what: str, place: str = "") -> None:
    if not is_compatible(given, wanted):
        advice = "Round it with integer()" if (given, wanted) == (REAL, INTEGER) else "Correct it"
        raise InvalidModel(f"{what} must be {wanted}, but is {given}. {advice}", place)


def common_type(types: Iterable[Type], what: str) -> Type:
    """Returns the type that covers all the given ones. `what` names them in a message."""
    result = ANY
    for other in types:
        if not (is_compatible(other, result) or is_compatible(result, other)):
            raise InvalidModel(f"{what} are {result} and {other}. Make their types agree")
        if result == ANY or other == REAL:
            result = other
    return result


class TypeChecker:
    """Finds and checks the types of expressions in one scope. `indices` has the types of the enclosing for-loops."""

    def __init__(self, scope: Scope, indices: Mapping[str, Type], check_record: CheckRecord) -> None:
        self.scope = scope
        self.indices = indices
        self.check_record = check_record

    def require(self, expression: nodes.Expression, wanted: Type, what: str) -> None:
        require_compatible(self.of(expression), wanted, what)

    def inside(self, index: nodes.ForIndex) -> TypeChecker:
        """Returns the checker for the body of a loop over this index."""
        index_type = ANY if index.values is None else self.of(index.values, may_be_type=True)
        return TypeChecker(self.scope, {**self.indices, index.name: index_type}, self.check_record)

    def of(self, node: nodes.Expression, may_be_type: bool = False) -> Type:
        """Returns an expression's type. With `may_be_type`, Boolean or an enumeration may stand for all its values."""
        match node:
            case nodes.Reference():
                return self._reference(node, may_be_type)
            case nodes.Literal():
                return Type(node.type)
            case nodes.Binary():
                return self._binary(node.operator, self.of(node.left), self.of(node.right))
            case nodes.Call():
                outputs = self.outputs(node)
                if not outputs:
                    raise InvalidModel(f"{node.function} gives no value. Call it on a line of its own")
                return outputs[0]
            case nodes.Unary():
                wanted = BOOLEAN if node.operator == "not" else REAL
                return self._checked_operand(node.operator, self.of(node.operand), wanted)
            case nodes.IfExpression():
                self.require(node.condition, BOOLEAN, "the condition")
                return common_type(
                    (self.of(node.then_value), self.of(node.else_value)), "the branches of this if-expression"
                )
            case nodes.Range():
                bounds = [bound for bound in (node.first, node.step, node.last) if bound]
                return common_type(map(self.of, bounds), "the bounds of this range")
            case nodes.ArrayConstructor():
                return common_type(map(self.of, node.items), "the elements of this array")
            case nodes.Matrix():
                return common_type((self.of(item) for row in node.rows for item in row), "the elements of this matrix")
            case nodes.Comprehension():
                inner = self
                for index in node.indices:
                    inner = inner.inside(index)
                return inner.of(node.item)
            case nodes.PartSelection():
                self._check_subscripts(node.part)
                whole = self.of(node.whole)
                return field_type(whole, node.part.name) if node.part.name else whole
            case nodes.OutputList():
                raise InvalidModel("a list in ( ) can only take a function's outputs. Write an array with { }")
        return ANY

    def _check_subscripts(self, part: nodes.NamePart) -> None:
        for subscript in part.subscripts:
            subscript_type = self.of(subscript, may_be_type=True)
            if subscript_type.name not in ("Boolean", "Enumeration"):
                require_compatible(subscript_type, INTEGER, "a subscript")

    def _reference(self, reference: nodes.Reference, may_be_type: bool) -> Type:
        for part in reference.parts:
            self._check_subscripts(part)
        first = reference.parts[0].name
        parts_used = 1
        if first in self.indices and not reference.is_global:
            result = self.indices[first]
        elif first == "time" and self.scope.first_of(reference) is None:
            if self.scope.instance and self.scope.instance.role == InstanceRole.CALL:
                raise InvalidModel("a function does not know the time. Pass it in as an input")
            result = REAL
        else:
            member, parts_used = self.scope.follow(reference)
            if isinstance(member, FoundClass):
                return _type_of_class(member.resolved, reference, parts_used, may_be_type)
            result = type_of_component(member)
            self._require_index_types(member, reference.parts[parts_used - 1])
        for part in reference.parts[parts_used:]:
            result = field_type(result, part.name)
        return result

    def _require_index_types(self, component: ComponentInstance, part: nodes.NamePart) -> None:
        """Requires each subscript to have the type of its dimension: Integer, Boolean or an enumeration."""
        if not part.subscripts:
            return
        dimensions = ((dimension, layer.scope) for layer in component.layers for dimension in layer.subscripts)
        for subscript, (dimension, scope) in zip(part.subscripts, dimensions):
            if not isinstance(dimension, nodes.Colon):
                wanted = TypeChecker(scope, {}, self.check_record).of(dimension, may_be_type=True)
                require_compatible(self.of(subscript, may_be_type=True), wanted, f"this subscript of {part.name}")

    def _checked_operand(self, operator: str, given: Type, wanted: Type) -> Type:
        if given.instance and "operator" in given.instance.found.definition.prefixes:
            raise Untranslatable(f"the operator record {given.instance.found.name}")
        require_compatible(given, wanted, f'an operand of "{operator}"')
        return given

    def _binary(self, operator: str, left: Type, right: Type) -> Type:
        if operator in RELATIONS:
            for side in (left, right):
                self._checked_operand(operator, side, REAL if side.instance else ANY)  # Records cannot be compared.
            common_type((left, right), f'the sides of "{operator}"')
            return BOOLEAN
        plain_operator = operator.removeprefix(".")
        if operator in ("and", "or"):
            wanted = BOOLEAN
        elif plain_operator == "+" and left == STRING:
            wanted = STRING
        else:
            wanted = REAL
        result = common_type((self._checked_operand(operator, side, wanted) for side in (left, right)), "the operands")
        return REAL if plain_operator in ("/", "^") else result

    def outputs(self, call: nodes.Call) -> list[Type]:
        """Checks a call's arguments, and returns the types of its outputs."""
        function = callee(call, self.scope)
        if isinstance(function, str):
            return self._built_in(function, call)
        resolved = function.type if isinstance(function, ComponentInstance) else function.resolved
        if resolved.simple:  # It converts an Integer to an enumeration.
            number = match_arguments(call, inputs=["i"], required=["i"])["i"]
            self.require(number, INTEGER, f"the argument of {call.function}")
            return [simple_type(resolved.simple)]
        instance = self.check_record.signature(function, resolved)
        inputs = {x.declaration.name: x for x in inputs_of(instance)}
        required = [name for name, x in inputs.items() if not binding_in(x.modifiers) and x.type.simple]
        for name, argument in match_arguments(call, list(inputs), required).items():
            self.require(argument, type_of_component(inputs[name]), f"the input {name} of {call.function}")
        if call.is_partial:
            return [FUNCTION]
        if resolved.kind == "record":
            return [Type("record", instance=instance)]
        return [type_of_component(output) for output in instance.outputs]

    def _built_in(self, name: str, call: nodes.Call) -> list[Type]:
        types = []
        for argument in built_in_arguments(name, call):
            given = self.of(argument.expression)
            require_compatible(given, Type(argument.type), f"the argument {argument.name} of {name}()")
            types.append(given)
        if name == "der" and types[0] == INTEGER and isinstance(call.arguments[0], nodes.Reference):
            raise InvalidModel("only a Real has a derivative. Correct the argument of der()")
        if name == "String":
            self.check_record.string_argument_types[call] = types[0]
        result = BUILT_IN[name].result
        if result == "common":
            operands = types[1:] if name in ("cat", "smooth") else types  # Their first argument is only a count.
            return [common_type(operands, f"the arguments of {name}()")]
        if result == "same":
            return [types[0]]
        return [Type(result)] if result else []


class CheckRecord:
    """What the checks of one model have found so far. All its TypeCheckers share one."""

    def __init__(self) -> None:
        self.string_argument_types: dict[nodes.Call, Type] = {}  # The first argument's type in each String().
        self.checked_functions: set[ClassInstance] = set()  # Their bodies have been checked.
        self._signatures: dict[Member, ClassInstance] = {}

    def signature(self, function: Member, resolved: ResolvedClass) -> ClassInstance:
        """Returns an instance of the function with no arguments, for reading its inputs and outputs."""
        if function not in self._signatures:
            instance = ClassInstance(resolved.underlying, resolved.modifiers, InstanceRole.CALL, name="")
            self._signatures[function] = expand(instance)
        return self._signatures[function]


def _type_of_class(resolved: ResolvedClass, reference: nodes.Reference, parts_used: int, may_be_type: bool) -> Type:
    """Returns the type of a name that leads to a class: a literal, a function, or a type that stands for a range."""
    simple = resolved.simple
    rest = reference.parts[parts_used:]
    if simple and simple.literals and len(rest) == 1:
        if rest[0].name not in simple.literals:
            spelling = suggestion(rest[0].name, simple.literals)
            raise InvalidModel(f"{simple.enumeration} has no literal {rest[0].name}. Correct its spelling.{spelling}")
        return simple_type(simple)
    if resolved.kind == "function":
        return FUNCTION
    if may_be_type and not rest and simple and simple.name in ("Boolean", "Enumeration"):
        return simple_type(simple)
    raise InvalidModel(f"{reference} is a class, and has no value. Name a variable")
