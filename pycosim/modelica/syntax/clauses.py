"""Parses equations and statements."""

from __future__ import annotations

from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.syntax.expressions import ExpressionParser
from pycosim.support.errors import InputError

_ENDS_OF_BODIES = ("", "end", "else", "elseif", "elsewhen", "equation", "algorithm", "public", "protected", "external")


class ClauseParser(ExpressionParser):
    @property
    def is_at_section(self) -> bool:
        return (self.following if self.word == "initial" else self.word) in ("equation", "algorithm")

    def section(self) -> n.Section:
        place, is_initial = self.place, self.accept("initial")
        is_algorithm = self.take() == "algorithm"
        return n.Section(place, self._body(is_algorithm), is_algorithm, is_initial)

    def _body(self, is_algorithm: bool) -> list[n.Clause]:
        clauses = []
        while self.word not in _ENDS_OF_BODIES and not self.is_at_section:
            if self.word != "annotation":
                clauses.append(self._clause(is_algorithm))
            self.comment()
            self.expect(";")
        return clauses

    def comment(self) -> tuple[str, set[str]]:
        """The description, and the names in the few annotations that the outline leaves."""
        description, annotations = self.description(), set()
        while self.accept("annotation"):
            annotations.add(self.words[self.position + 1])
            self.skip_brackets()
        return description, annotations

    def _clause(self, is_algorithm: bool) -> n.Clause:
        place = self.place
        if self.word in ("if", "when", "for") or (self.word == "while" and is_algorithm):
            keyword = self.take()
            block = self._block(keyword, place, is_algorithm)
            if not (self.accept("end") and self.accept(keyword)):
                raise InputError(f'{place}: this "{keyword}" has no "end {keyword};".')
            return block
        if self.word in ("break", "return") and is_algorithm:
            return n.Jump(place, self.take())
        if not is_algorithm and self.accept("connect"):
            self.expect("(")
            first = self.reference()
            self.expect(",")
            second = self.reference()
            self.expect(")")
            return n.Connect(place, (first, second))
        left = self.expression()
        if self.word == ("=" if is_algorithm else ":="):
            raise InputError(f'{self.place}: an algorithm assigns with ":=", and an equation is written with "=".')
        if isinstance(left, n.Call) and self.word not in ("=", ":="):
            return n.Invocation(place, left)
        self.expect(":=" if is_algorithm else "=")
        return (n.Assignment if is_algorithm else n.Equality)(place, left, self.expression())

    def _block(self, keyword: str, place: str, is_algorithm: bool) -> n.Clause:
        if keyword == "for":
            indices = self.indices()
            self.expect("loop")
            body = self._body(is_algorithm)
            for index in reversed(indices):
                body = [n.For(place, index, body)]
            return body[0]
        if keyword == "while":
            return n.While(place, *self._branch("loop", is_algorithm))
        branches = self.separated(lambda: self._branch("then", is_algorithm), f"else{keyword}")
        if keyword == "when":
            return n.When(place, branches)
        return n.If(place, branches, self._body(is_algorithm) if self.accept("else") else [])

    def _branch(self, opener: str, is_algorithm: bool) -> n.Branch:
        condition = self.expression()
        self.expect(opener)
        return n.Branch(condition, self._body(is_algorithm))
