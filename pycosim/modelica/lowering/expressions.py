"""Evaluates expressions to numbers and CasADi values."""

from __future__ import annotations

import math
from typing import Any

from pycosim.modelica import values as v
from pycosim.modelica.lowering import builtins, events
from pycosim.modelica.lowering.references import References
from pycosim.modelica.symbolic import is_never_negative
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Scalar, Text, Untranslatable, Value

_UNARY = {"+": lambda x: x, "-": lambda x: -x, "not": v.negated}
_ELEMENTWISE = {
    "+": v.add, ".+": v.add, "-": lambda a, b: a - b, ".-": lambda a, b: a - b, ".*": v.multiply,
    "/": v.divide, "./": v.divide, ".^": v.power, "and": v.both, "or": v.either,
}  # fmt: skip


class Expressions(References):
    def call(self, call: n.Call) -> list[Value]:
        """The values of all outputs."""
        raise NotImplementedError

    def evaluate(self, node: n.Expression) -> Value:
        match node:
            case n.Reference() | n.Selection():
                return self.value_at(self.referenced(node))
            case n.Literal():
                return Text((node.value,)) if node.type == "String" else node.value
            case n.Binary():
                return self._binary(node.operator, self.evaluate(node.left), self.evaluate(node.right))
            case n.Call():
                return self.call(node)[0]
            case n.Unary():
                return v.each(_UNARY[node.operator], self.evaluate(node.operand))
            case n.Conditional():
                return self._conditional(node)
            case n.Array():
                return array_of([self.evaluate(item) for item in node.items])
            case n.Matrix():
                rows = [[v.as_matrix(self.evaluate(item)) for item in row] for row in node.rows]
                return v.concatenate(1, [v.concatenate(2, row) for row in rows])
            case n.Range():
                return self._range(node)
            case n.Comprehension():
                return self._comprehension(node.item, node.indices)
            case n.End():
                return float(self._end)
        raise Invalid("this cannot stand in an expression. Correct it")

    def integer(self, node: n.Expression) -> int:
        return round(self.constant(self.evaluate(node)))

    def condition(self, node: n.Expression) -> Scalar:
        value = self.evaluate(node)
        if isinstance(value, list):
            raise Invalid("the condition is an array. Make it a scalar")
        return v.folded(value)

    def compare(self, operator: str, left: Scalar, right: Scalar) -> Scalar:
        if self.with_events:
            return events.relation(self.dae, operator, left, right, self.place)
        return v.compare(operator, left, right)

    def root(self, value: Scalar) -> Scalar:
        return builtins.OF_VALUES["sqrt"](self._radicand(value))

    def _radicand(self, value: Scalar) -> Scalar:
        return value if is_never_negative(value) else events.above_zero(self.dae, value)

    def _binary(self, operator: str, left: Value, right: Value) -> Value:
        has_array = isinstance(left, list) or isinstance(right, list)
        are_arrays = isinstance(left, list) and isinstance(right, list)
        if has_array and (operator in ("+", "-", "and", "or") or (operator.startswith(".") and are_arrays)):
            v.require_same_size(left, right, f'the operands of "{operator}"')
        if operator in _ELEMENTWISE and not (operator == "/" and isinstance(right, list)):
            return v.each(_ELEMENTWISE[operator], left, right)
        if operator == "*":
            return v.multiply(left, right)
        if operator == "^" and len(v.shape(left)) == 2 and not isinstance(right, list):
            return self._matrix_power(left, self.constant(right))
        if has_array:
            raise Invalid(f'"{operator}" cannot take this array. Apply it to each element')
        if operator == "^":
            is_root = v.both(v.compare(">", right, 0.0), v.compare("<", right, 1.0))
            is_never_root = v.is_number(is_root) and not is_root
            return v.power(left if is_never_root else v.choose(is_root, self._radicand(left), left), right)
        if isinstance(left, Text):
            return v.compare(operator, _words(left), _words(right))
        return self.compare(operator, left, right)

    def _matrix_power(self, matrix: Value, exponent: float) -> Value:
        if exponent < 0 or exponent != round(exponent) or len(matrix) != len(matrix[0]):
            raise Invalid("only a square matrix has powers, and only whole ones from 0 on. Correct this")
        product = builtins.OF_SIZES["identity"][1](len(matrix))
        for _ in range(round(exponent)):
            product = v.multiply(product, matrix)
        return product

    def _conditional(self, node: n.Conditional) -> Value:
        condition = self.condition(node.condition)
        if v.is_number(condition):
            return self.evaluate(node.yes if condition else node.no)
        is_structure = all(map(self.is_known_at_export, self.dae.used_in(condition)))
        if is_structure and self.may_name_what_is_absent([node.yes, node.no]):
            return self.evaluate(node.yes if self.constant(condition) else node.no)
        with self.under(condition):
            yes = self.evaluate(node.yes)
        with self.under(v.negated(condition)):
            no = self.evaluate(node.no)
        if v.shape(yes) != v.shape(no) or any(isinstance(item, Text) for item in v.leaves(yes)):
            if is_structure:
                return yes if self.constant(condition) else no
            v.require_same_size(yes, no, "the branches of this if-expression")
        return v.each(lambda a, b: v.choose(condition, a, b), yes, no)

    def may_name_what_is_absent(self, branches: object) -> bool:
        """Such as x[1] of an empty array, or a conditional component, in the branch that is not taken."""
        for reference in n.nodes_in(branches):
            if isinstance(reference, n.Reference) and reference.parts[0].name not in self.indices:
                member: Any = self.scope.first_of(reference)
                if hasattr(member, "is_present") and (not member.is_present or isinstance(member.elements, v.Empty)):
                    return True
        return False

    def _range(self, node: n.Range) -> Value:
        first, last = (self.constant(self.evaluate(bound)) for bound in (node.first, node.last))
        step = self.constant(self.evaluate(node.step)) if node.step else 1.0
        if step == 0:
            raise Invalid("the step of this range is 0. Correct it")
        return [first + i * step for i in range(math.floor((last - first) / step + 1e-10) + 1)]

    def values_for(self, index: n.Index, body: object) -> list[Value]:
        values = self.values_of(index.values) if index.values else self._implied_range(index.name, body)
        if len(v.shape(values)) != 1:
            raise Invalid(f"{index.name} must run over a vector, not {v.described(v.shape(values))}. Correct the range")
        return values

    def _implied_range(self, name: str, body: object) -> list[Value]:
        ranges = []
        for reference in (node for node in n.nodes_in(body) if isinstance(node, n.Reference)):
            for at, part in enumerate(reference.parts):
                for dimension, subscript in enumerate(part.subscripts):
                    if isinstance(subscript, n.Reference) and subscript.parts == (n.Part(name),):
                        path = tuple(n.Part(earlier.name) for earlier in reference.parts[: at + 1])
                        array = self.referenced(n.Reference(path, reference.place, reference.is_global))
                        for _ in range(dimension + sum(len(x.subscripts) for x in reference.parts[:at])):
                            array = array[0] if array else array
                        ranges.append([i + float(not isinstance(array, v.ByBoolean)) for i in range(len(array))])
        if not ranges or any(other != ranges[0] for other in ranges):
            raise Invalid(f"the arrays that {name} subscripts do not give it one range. Write `{name} in 1:n`")
        return ranges[0]

    def _comprehension(self, item: n.Expression, indices: list[n.Index]) -> Value:
        if not indices:
            return self.evaluate(item)
        *inner, outer = indices  # the last index is the first dimension
        items = []
        for value in self.values_for(outer, item):
            with self.context(indices={**self.indices, outer.name: value}):
                items.append(self._comprehension(item, inner))
        return array_of(items)


def array_of(items: list[Value]) -> Value:
    for item in items[1:]:
        v.require_same_size(items[0], item, "the elements of this array")
    return items


def _words(text: Text) -> str:
    if not all(isinstance(part, str) for part in text.parts):
        raise Untranslatable("a comparison of Strings that change during the run")
    return "".join(text.parts)
