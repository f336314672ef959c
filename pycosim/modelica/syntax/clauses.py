"""Parses equations and statements."""

from __future__ import annotations

from typing import NamedTuple

from pycosim.modelica.syntax import nodes
from pycosim.modelica.syntax.expressions import ExpressionParser
from pycosim.support.errors import InputError

_ENDS_OF_BODIES = ("", "end", "else", "elseif", "elsewhen", "equation", "algorithm", "public", "protected", "external")


class Comment(NamedTuple):
    """What follows an element: its description, and the names in the few annotations that the outline keeps."""

    description: str
    annotations: set[str]


class ClauseParser(ExpressionParser):
    """Parses sections. A `for` with several indices becomes nested loops with one index each."""

    @property
    def is_at_section(self) -> bool:
        keyword = self.following if self.word == "initial" else self.word
        return keyword in ("equation", "algorithm")

    def section(self) -> nodes.Section:
        place = self.place
        is_initial = self.accept("initial")
        is_algorithm = self.take() == "algorithm"
        return nodes.Section(place, self._body(is_algorithm), is_algorithm, is_initial)

    def _body(self, is_algorithm: bool) -> list[nodes.Clause]:
        clauses = []
        while self.word not in _ENDS_OF_BODIES and not self.is_at_section:
            if self.word != "annotation":
                clauses.append(self._clause(is_algorithm))
            self.comment()
            self.expect(";")
        return clauses

    def comment(self) -> Comment:
        description = self.description()
        annotations = set()
        while self.accept("annotation"):
            annotations.add(self.following)
            self.skip_brackets()
        return Comment(description, annotations)

    def _clause(self, is_algorithm: bool) -> nodes.Clause:
        place = self.place
        if self.word in ("if", "when", "for") or (self.word == "while" and is_algorithm):
            keyword = self.take()
            block = self._block(keyword, place, is_algorithm)
            if not (self.accept("end") and self.accept(keyword)):
                raise InputError(f'{place}: this "{keyword}" has no "end {keyword};".')
            return block
        if self.word in ("break", "return") and is_algorithm:
            return nodes.Jump(place, self.take())
        if not is_algorithm and self.accept("connect"):
            return self._connect(place)
        return self._simple_clause(place, is_algorithm)

    def _connect(self, place: str) -> nodes.Connect:
        self.expect("(")
        first = self.reference()
        self.expect(",")
        second = self.reference()
        self.expect(")")
        return nodes.Connect(place, (first, second))

    def _simple_clause(self, place: str, is_algorithm: bool) -> nodes.Clause:
        """Parses an equality, an assignment or a call."""
        left = self.expression()
        wrong_operator = "=" if is_algorithm else ":="
        if self.word == wrong_operator:
            raise InputError(f'{self.place}: an algorithm assigns with ":=", and an equation is written with "=".')
        if isinstance(left, nodes.Call) and self.word not in ("=", ":="):
            return nodes.CallClause(place, left)
        if is_algorithm:
            self.expect(":=")
            return nodes.Assignment(place, left, self.expression())
        self.expect("=")
        return nodes.Equality(place, left, self.expression())

    def _block(self, keyword: str, place: str, is_algorithm: bool) -> nodes.Clause:
        if keyword == "for":
            indices = self.indices()
            self.expect("loop")
            body = self._body(is_algorithm)
            for index in reversed(indices):
                body = [nodes.For(place, index, body)]
            return body[0]
        if keyword == "while":
            return nodes.While(place, *self._branch("loop", is_algorithm))
        branches = self.separated(lambda: self._branch("then", is_algorithm), f"else{keyword}")
        if keyword == "when":
            return nodes.When(place, branches)
        return nodes.If(place, branches, self._body(is_algorithm) if self.accept("else") else [])

    def _branch(self, opener: str, is_algorithm: bool) -> nodes.Branch:
        condition = self.expression()
        self.expect(opener)
        return nodes.Branch(condition, self._body(is_algorithm))
