"""Parses expressions, by appendix A of the Modelica specification."""

from __future__ import annotations

import re
from collections.abc import Callable

from pycosim.modelica.syntax import nodes
from pycosim.modelica.syntax.reader import TokenCursor
from pycosim.modelica.values import RELATIONS
from pycosim.support.errors import InputError

_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_SIGNS = ("+", "-", ".+", ".-")
_AFTER_EXPRESSION = frozenset(",;)]}=")
_OPENERS = frozenset(("(", "[", "{"))
_KEYWORD_FUNCTIONS = ("der", "initial", "pure")


def text_of(literal: str) -> str:
    """Returns the text of a string literal, without its quotes and with its escapes resolved."""
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), literal[1:-1], flags=re.DOTALL)


class ExpressionParser(TokenCursor):
    """A recursive-descent parser. Its methods are named after the rules of the specification's grammar."""

    def expression(self) -> nodes.Expression:
        if self.following in _AFTER_EXPRESSION and self.word not in _OPENERS:
            return self._primary()  # Most expressions are one word, and can skip the levels of the grammar.
        if self.accept("if"):
            return self._if_expression()
        first = self._logical_expression()
        if not self.accept(":"):
            return first
        second = self._logical_expression()
        if self.accept(":"):
            return nodes.Range(first, step=second, last=self._logical_expression())
        return nodes.Range(first, step=None, last=second)

    def _if_expression(self) -> nodes.Expression:
        condition = self.expression()
        self.expect("then")
        then_value = self.expression()
        if self.accept("elseif"):
            return nodes.IfExpression(condition, then_value, self._if_expression())
        self.expect("else")
        return nodes.IfExpression(condition, then_value, self.expression())

    def _left_associative(
        self, left: nodes.Expression, operators: tuple[str, ...], operand: Callable[[], nodes.Expression]
    ) -> nodes.Expression:
        while self.word in operators:
            left = nodes.Binary(self.take(), left, operand())
        return left

    def _logical_expression(self) -> nodes.Expression:
        return self._left_associative(self._logical_term(), ("or",), self._logical_term)

    def _logical_term(self) -> nodes.Expression:
        return self._left_associative(self._logical_factor(), ("and",), self._logical_factor)

    def _logical_factor(self) -> nodes.Expression:
        if self.accept("not"):
            return nodes.Unary("not", self._logical_factor())
        left = self._arithmetic_expression()
        if self.word in RELATIONS:
            return nodes.Binary(self.take(), left, self._arithmetic_expression())
        return left

    def _sign(self) -> str:
        """Takes a unary sign. The dot of an element-wise one makes no difference, and is dropped."""
        return self.take()[-1]

    def _arithmetic_expression(self) -> nodes.Expression:
        first = nodes.Unary(self._sign(), self._term()) if self.word in _SIGNS else self._term()
        return self._left_associative(first, _SIGNS, self._term)

    def _term(self) -> nodes.Expression:
        return self._left_associative(self._factor(), ("*", "/", ".*", "./"), self._factor)

    def _factor(self) -> nodes.Expression:
        if self.word in _SIGNS:  # The grammar forbids a * -b, but it has only one meaning.
            return nodes.Unary(self._sign(), self._factor())
        base = self._primary()
        if self.word not in ("^", ".^"):
            return base
        operator = self.take()
        exponent = nodes.Unary(self._sign(), self._primary()) if self.word in _SIGNS else self._primary()
        return nodes.Binary(operator, base, exponent)

    def _primary(self) -> nodes.Expression:
        word = self.word
        if self.is_at_name or word == ".":
            reference = self.reference()
            return self._with_selections(self.call(reference)) if self.word == "(" else reference
        if word.lstrip(".")[:1].isdigit():
            return nodes.Literal(float(self.take()), "Integer" if word.isdigit() else "Real")
        if word.startswith('"'):
            return nodes.Literal(text_of(self.take()), "String")
        if word in ("true", "false"):
            return nodes.Literal(float(self.take() == "true"), "Boolean")
        if word in _KEYWORD_FUNCTIONS:
            return self.call(nodes.Reference((nodes.NamePart(self.take()),), self.place, is_global=True))
        if self.accept("end"):
            return nodes.EndSubscript()
        if self.accept("("):
            return self._with_selections(self._parenthesised())
        if self.accept("{"):
            return self._with_selections(self._array())
        if self.accept("["):
            rows = self.separated(lambda: self.separated(self.expression), ";")
            self.expect("]")
            return nodes.Matrix(rows)
        self.fail("an expression")

    def _with_selections(self, whole: nodes.Expression) -> nodes.Expression:
        while self.word in ("[", "."):
            name = self.name() if self.accept(".") else ""
            whole = nodes.PartSelection(whole, nodes.NamePart(name, self.subscripts()))
        return whole

    def _parenthesised(self) -> nodes.Expression:
        items = self.separated(lambda: None if self.word in (",", ")") else self.expression())
        self.expect(")")
        return items[0] if len(items) == 1 and items[0] else nodes.OutputList(items)

    def _array(self) -> nodes.Expression:
        items = [] if self.word == "}" else self.separated(self.expression)
        is_comprehension = len(items) == 1 and self.accept("for")
        array = nodes.Comprehension(items[0], self.indices()) if is_comprehension else nodes.ArrayConstructor(items)
        self.expect("}")
        return array

    def indices(self) -> list[nodes.ForIndex]:
        return self.separated(lambda: nodes.ForIndex(self.name(), self.expression() if self.accept("in") else None))

    def reference(self, with_subscripts: bool = True) -> nodes.Reference:
        place = self.place
        is_global = self.accept(".")
        parts = self.separated(lambda: nodes.NamePart(self.name(), self.subscripts() if with_subscripts else ()), ".")
        return nodes.Reference(tuple(parts), place, is_global)

    def subscripts(self) -> tuple[nodes.Expression, ...]:
        if not self.accept("["):
            return ()
        subscripts = self.separated(lambda: nodes.Colon() if self.accept(":") else self.expression())
        self.expect("]")
        return tuple(subscripts)

    def call(self, function: nodes.Reference) -> nodes.Call:
        call = nodes.Call(function, [], {})
        self.expect("(")
        if self.word != ")":
            self.separated(lambda: self._add_argument(call))
        if len(call.arguments) == 1 and self.accept("for"):
            call.arguments = [nodes.Comprehension(call.arguments[0], self.indices(), is_reduced=True)]
        self.expect(")")
        return call

    def _add_argument(self, call: nodes.Call) -> None:
        if self.following != "=":
            if call.named:
                self.fail("a named argument")
            call.arguments.append(self._argument())
            return
        name = self.name()
        if name in call.named:
            raise InputError(f"{self.place}: the argument {name} is given twice. Remove one.")
        self.take()
        call.named[name] = self._argument()

    def _argument(self) -> nodes.Expression:
        if not self.accept("function"):
            return self.expression()
        call = self.call(self.reference())
        call.is_partial = True
        return call

    def description(self) -> str:
        if not self.word.startswith('"'):
            return ""
        return "".join(map(text_of, self.separated(self.take, "+")))
