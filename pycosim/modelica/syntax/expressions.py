"""Parses expressions, by appendix A of the Modelica specification."""

from __future__ import annotations

import re
from collections.abc import Callable

from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.syntax.reader import Reader
from pycosim.support.errors import InputError

_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_SIGNS = ("+", "-", ".+", ".-")
_AFTER_EXPRESSION = frozenset(",;)]}=")
_OPENERS = frozenset(("(", "[", "{"))
_KEYWORD_FUNCTIONS = ("der", "initial", "pure")


def text_of(literal: str) -> str:
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), literal[1:-1], flags=re.DOTALL)


class ExpressionParser(Reader):
    def expression(self) -> n.Expression:
        if self.following in _AFTER_EXPRESSION and self.word not in _OPENERS:
            return self._primary()  # most are one word, and need not go through every level
        if self.accept("if"):
            return self._conditional()
        first = self._disjunction()
        if not self.accept(":"):
            return first
        second = self._disjunction()
        return n.Range(first, second, self._disjunction()) if self.accept(":") else n.Range(first, None, second)

    def _conditional(self) -> n.Expression:
        condition = self.expression()
        self.expect("then")
        yes = self.expression()
        if self.accept("elseif"):
            return n.Conditional(condition, yes, self._conditional())
        self.expect("else")
        return n.Conditional(condition, yes, self.expression())

    def _chain(
        self, left: n.Expression, operators: tuple[str, ...], operand: Callable[[], n.Expression]
    ) -> n.Expression:
        while self.word in operators:
            left = n.Binary(self.take(), left, operand())
        return left

    def _disjunction(self) -> n.Expression:
        return self._chain(self._conjunction(), ("or",), self._conjunction)

    def _conjunction(self) -> n.Expression:
        return self._chain(self._negation(), ("and",), self._negation)

    def _negation(self) -> n.Expression:
        if self.accept("not"):
            return n.Unary("not", self._negation())
        left = self._sum()
        return n.Binary(self.take(), left, self._sum()) if self.word in ("<", "<=", ">", ">=", "==", "<>") else left

    def _sum(self) -> n.Expression:
        first = n.Unary(self.take()[-1], self._product()) if self.word in _SIGNS else self._product()
        return self._chain(first, _SIGNS, self._product)

    def _product(self) -> n.Expression:
        return self._chain(self._power(), ("*", "/", ".*", "./"), self._power)

    def _power(self) -> n.Expression:
        if self.word in _SIGNS:  # the grammar forbids a * -b, but it has only one meaning
            return n.Unary(self.take()[-1], self._power())
        base = self._primary()
        if self.word not in ("^", ".^"):
            return base
        operator = self.take()
        exponent = n.Unary(self.take()[-1], self._primary()) if self.word in _SIGNS else self._primary()
        return n.Binary(operator, base, exponent)

    def _primary(self) -> n.Expression:
        word = self.word
        if self.is_at_name or word == ".":
            reference = self.reference()
            return self._selected(self.call(reference)) if self.word == "(" else reference
        if word.lstrip(".")[:1].isdigit():
            return n.Literal(float(self.take()), "Integer" if word.isdigit() else "Real")
        if word.startswith('"'):
            return n.Literal(text_of(self.take()), "String")
        if word in ("true", "false"):
            return n.Literal(float(self.take() == "true"), "Boolean")
        if word in _KEYWORD_FUNCTIONS:
            return self.call(n.Reference((n.Part(self.take()),), self.place, is_global=True))
        if self.accept("end"):
            return n.End()
        if self.accept("("):
            return self._selected(self._parenthesised())
        if self.accept("{"):
            return self._selected(self._array())
        if self.accept("["):
            rows = self.separated(lambda: self.separated(self.expression), ";")
            self.expect("]")
            return n.Matrix(rows)
        self.fail("an expression")

    def _selected(self, whole: n.Expression) -> n.Expression:
        while self.word in ("[", "."):
            name = self.name() if self.accept(".") else ""
            whole = n.Selection(whole, n.Part(name, self.subscripts()))
        return whole

    def _parenthesised(self) -> n.Expression:
        items = self.separated(lambda: None if self.word in (",", ")") else self.expression())
        self.expect(")")
        return items[0] if len(items) == 1 and items[0] else n.Outputs(items)

    def _array(self) -> n.Expression:
        items = [] if self.word == "}" else self.separated(self.expression)
        is_comprehension = len(items) == 1 and self.accept("for")
        array = n.Comprehension(items[0], self.indices()) if is_comprehension else n.Array(items)
        self.expect("}")
        return array

    def indices(self) -> list[n.Index]:
        return self.separated(lambda: n.Index(self.name(), self.expression() if self.accept("in") else None))

    def reference(self, with_subscripts: bool = True) -> n.Reference:
        place, is_global = self.place, self.accept(".")
        parts = self.separated(lambda: n.Part(self.name(), self.subscripts() if with_subscripts else ()), ".")
        return n.Reference(tuple(parts), place, is_global)

    def subscripts(self) -> tuple[n.Expression, ...]:
        if not self.accept("["):
            return ()
        subscripts = self.separated(lambda: n.Colon() if self.accept(":") else self.expression())
        self.expect("]")
        return tuple(subscripts)

    def call(self, function: n.Reference) -> n.Call:
        call = n.Call(function, [], {})
        self.expect("(")
        if self.word != ")":
            self.separated(lambda: self._add_argument(call))
        if len(call.arguments) == 1 and self.accept("for"):
            call.arguments = [n.Comprehension(call.arguments[0], self.indices(), is_reduced=True)]
        self.expect(")")
        return call

    def _add_argument(self, call: n.Call) -> None:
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

    def _argument(self) -> n.Expression:
        if not self.accept("function"):
            return self.expression()
        call = self.call(self.reference())
        call.is_partial = True
        return call

    def description(self) -> str:
        if not self.word.startswith('"'):
            return ""
        return "".join(map(text_of, self.separated(self.take, "+")))
