"""Evaluates expressions to numbers and CasADi values."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from operator import neg, sub
from typing import Any

from pycosim.modelica import values
from pycosim.modelica.flattening.instances import ComponentInstance
from pycosim.modelica.lowering import builtins, events
from pycosim.modelica.lowering.references import ReferenceLowering
from pycosim.modelica.symbolic import is_never_negative
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Scalar, Text, Untranslatable, Value

_RANGE_TOLERANCE = 1e-10  # In steps. Rounding must not drop the last element of a range such as 0:0.1:0.3.

_UNARY: dict[str, Callable[[Any], Scalar]] = {"+": lambda operand: operand, "-": neg, "not": values.negated}
_ELEMENTWISE: dict[str, Callable[[Any, Any], Scalar]] = {
    "+": values.add,
    ".+": values.add,
    "-": sub,
    ".-": sub,
    ".*": values.multiply,
    "/": values.divide,
    "./": values.divide,
    ".^": values.power,
    "and": values.both,
    "or": values.either,
}


class ExpressionLowering(ReferenceLowering):
    """Evaluates every kind of expression but calls."""

    def call(self, call: nodes.Call) -> list[Value]:
        """Returns the values of all outputs."""
        raise NotImplementedError

    def evaluate(self, node: nodes.Expression) -> Value:
        match node:
            case nodes.Reference() | nodes.PartSelection():
                return self.value_at(self.referenced(node))
            case nodes.Literal():
                return Text((node.value,)) if node.type == "String" else node.value
            case nodes.Binary():
                return self._binary(node.operator, self.evaluate(node.left), self.evaluate(node.right))
            case nodes.Call():
                return self.call(node)[0]
            case nodes.Unary():
                return values.elementwise(_UNARY[node.operator], self.evaluate(node.operand))
            case nodes.IfExpression():
                return self._if_expression(node)
            case nodes.ArrayConstructor():
                return array_of([self.evaluate(item) for item in node.items])
            case nodes.Matrix():
                rows = [[values.as_matrix(self.evaluate(item)) for item in row] for row in node.rows]
                return values.concatenate(1, [values.concatenate(2, row) for row in rows])
            case nodes.Range():
                return self._range(node)
            case nodes.Comprehension():
                return self._comprehension(node.item, node.indices)
            case nodes.EndSubscript():
                return float(self.end_subscript)
        raise InvalidModel("this cannot stand in an expression. Correct it")

    def integer(self, node: nodes.Expression) -> int:
        return round(self.constant(self.evaluate(node)))

    def condition(self, node: nodes.Expression) -> Scalar:
        value = self.evaluate(node)
        if isinstance(value, list):
            raise InvalidModel("the condition is an array. Make it a scalar")
        return values.folded(value)

    def compare(self, operator: str, left: Scalar, right: Scalar) -> Scalar:
        """Evaluates a relation, which makes an event unless the context forbids that."""
        if self.with_events:
            return events.relation(self.dae, operator, left, right, self.place)
        return values.compare(operator, left, right)

    def root(self, value: Scalar) -> Scalar:
        return builtins.OF_VALUES["sqrt"](self._radicand(value))

    def _radicand(self, value: Scalar) -> Scalar:
        return value if is_never_negative(value) else events.above_zero(self.dae, value)

    def _binary(self, operator: str, left: Value, right: Value) -> Value:
        has_array = isinstance(left, list) or isinstance(right, list)
        are_arrays = isinstance(left, list) and isinstance(right, list)
        if has_array and (operator in ("+", "-", "and", "or") or (operator.startswith(".") and are_arrays)):
            values.require_same_size(left, right, f'the operands of "{operator}"')
        if operator in _ELEMENTWISE and not (operator == "/" and isinstance(right, list)):
            return values.elementwise(_ELEMENTWISE[operator], left, right)
        if operator == "*":
            return values.multiply(left, right)
        if operator == "^" and len(values.shape(left)) == 2 and not isinstance(right, list):
            return self._matrix_power(left, self.constant(right))
        if has_array:
            raise InvalidModel(f'"{operator}" cannot take this array. Apply it to each element')
        if operator == "^":
            return self._power(left, right)
        if isinstance(left, Text):
            return values.compare(operator, _known_string(left), _known_string(right))
        return self.compare(operator, left, right)

    def _power(self, base: Scalar, exponent: Scalar) -> Scalar:
        """A power between 0 and 1 is a root, and gets the same margin below zero as sqrt()."""
        is_root = values.both(values.compare(">", exponent, 0.0), values.compare("<", exponent, 1.0))
        if not values.is_false(is_root):
            base = values.choose(is_root, self._radicand(base), base)
        return values.power(base, exponent)

    def _matrix_power(self, matrix: Value, exponent: float) -> Value:
        if exponent < 0 or exponent != round(exponent) or len(matrix) != len(matrix[0]):
            raise InvalidModel("only a square matrix has powers, and only whole ones from 0 on. Correct this")
        product = builtins.identity(len(matrix))
        for _ in range(round(exponent)):
            product = values.multiply(product, matrix)
        return product

    def _if_expression(self, node: nodes.IfExpression) -> Value:
        """Keeps both branches where it can, so that the parameters in the condition stay settable."""
        condition = self.condition(node.condition)
        if values.is_number(condition):
            return self.evaluate(node.then_value if condition else node.else_value)
        is_structural = all(map(self.is_known_at_export, self.dae.used_in(condition)))
        if is_structural and self.may_name_what_is_absent([node.then_value, node.else_value]):
            return self.evaluate(node.then_value if self.constant(condition) else node.else_value)
        with self.guarded_by(condition):
            then_value = self.evaluate(node.then_value)
        with self.guarded_by(values.negated(condition)):
            else_value = self.evaluate(node.else_value)
        if values.shape(then_value) != values.shape(else_value) or any(
            isinstance(item, Text) for item in values.leaves(then_value)
        ):
            if is_structural:
                return then_value if self.constant(condition) else else_value
            values.require_same_size(then_value, else_value, "the branches of this if-expression")
        return values.elementwise(functools.partial(values.choose, condition), then_value, else_value)

    def may_name_what_is_absent(self, branches: object) -> bool:
        """Tells whether the branches name an empty array or a removed component, so that only one can be evaluated."""
        for reference in nodes.nodes_in(branches):
            if isinstance(reference, nodes.Reference) and reference.parts[0].name not in self.indices:
                member = self.scope.first_of(reference)
                if not isinstance(member, ComponentInstance):
                    continue
                if not member.is_present or isinstance(member.elements, values.EmptyArray):
                    return True
        return False

    def _range(self, node: nodes.Range) -> Value:
        first = self.constant(self.evaluate(node.first))
        last = self.constant(self.evaluate(node.last))
        step = self.constant(self.evaluate(node.step)) if node.step else 1.0
        if step == 0:
            raise InvalidModel("the step of this range is 0. Correct it")
        count = math.floor((last - first) / step + _RANGE_TOLERANCE) + 1
        return [first + i * step for i in range(count)]

    def values_for(self, index: nodes.ForIndex, body: object) -> list[Value]:
        """Returns the values that a for-loop's index takes."""
        vector = self.values_of(index.values) if index.values else self._implicit_range(index.name, body)
        size = values.shape(vector)
        if len(size) != 1:
            raise InvalidModel(
                f"{index.name} must run over a vector, not {values.describe_size(size)}. Correct the range"
            )
        return vector

    def _implicit_range(self, name: str, body: object) -> list[Value]:
        """Returns the range of `for name loop`, which is that of the dimensions that the name is a subscript for."""
        ranges: list[list[Value]] = []
        for node in nodes.nodes_in(body):
            if isinstance(node, nodes.Reference):
                ranges += self._ranges_subscripted_by(name, node)
        if not ranges or any(other != ranges[0] for other in ranges):
            raise InvalidModel(f"the arrays that {name} subscripts do not give it one range. Write `{name} in 1:n`")
        return ranges[0]

    def _ranges_subscripted_by(self, name: str, reference: nodes.Reference) -> Iterator[list[Value]]:
        path: list[nodes.NamePart] = []
        dimension = 0
        for part in reference.parts:
            path.append(nodes.NamePart(part.name))
            for subscript in part.subscripts:
                if isinstance(subscript, nodes.Reference) and subscript.parts == (nodes.NamePart(name),):
                    array = self.referenced(nodes.Reference(tuple(path), reference.place, reference.is_global))
                    yield _index_range(array, dimension)
                dimension += 1

    def _comprehension(self, item: nodes.Expression, indices: list[nodes.ForIndex]) -> Value:
        if not indices:
            return self.evaluate(item)
        *inner, outer = indices  # The last index gives the first dimension.
        items = []
        for value in self.values_for(outer, item):
            with self.context(indices={**self.indices, outer.name: value}):
                items.append(self._comprehension(item, inner))
        return array_of(items)


def _index_range(array: Value, dimension: int) -> list[Value]:
    """Returns the subscripts of one dimension, which is counted from 0."""
    for _ in range(dimension):
        if array:
            array = array[0]
    first = 0.0 if isinstance(array, values.BooleanIndexed) else 1.0
    return [first + offset for offset in range(len(array))]


def array_of(items: list[Value]) -> Value:
    for item in items[1:]:
        values.require_same_size(items[0], item, "the elements of this array")
    return items


def _known_string(text: Text) -> str:
    if not all(isinstance(part, str) for part in text.parts):
        raise Untranslatable("a comparison of Strings that change during the run")
    return "".join(text.parts)
