"""Parses a class: its elements and their modifications."""

from __future__ import annotations

import itertools

from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.syntax.clauses import ClauseParser
from pycosim.modelica.syntax.reader import NESTED_CLASS
from pycosim.modelica.tokens import Token
from pycosim.modelica.values import Untranslatable
from pycosim.support.errors import InputError

_ELEMENT_PREFIXES = ("redeclare", "final", "inner", "outer", "replaceable")
_TYPE_PREFIXES = ("flow", "stream", "discrete", "parameter", "constant", "input", "output")
_CLASS_PREFIXES = ("encapsulated", "partial", "expandable", "pure", "impure", "operator")
_KINDS = ("class", "model", "record", "block", "connector", "type", "package", "function")


def parse_class(outline: Class) -> n.Definition:
    parser = _ClassParser(outline.items)
    definition = parser.definition(parser.accept_any(_ELEMENT_PREFIXES))
    parser.expect(";")
    definition.outline = outline
    return definition


def parse_modification(tokens: list[Token]) -> n.Modification:
    return _ClassParser(tokens).modification()


def _prefixes_of(outline: Class) -> set[str]:
    words = (item.text for item in outline.items if isinstance(item, Token))
    return set(itertools.takewhile(lambda word: word in _ELEMENT_PREFIXES + _CLASS_PREFIXES, words))


class _ClassParser(ClauseParser):
    def definition(self, prefixes: set[str]) -> n.Definition:
        prefixes = prefixes | self.accept_any(_CLASS_PREFIXES)
        kind = self.take() if self.word in _KINDS else "operator"
        extends_inherited = self.accept("extends")
        place = self.place
        definition = n.Definition(self.name(), kind, place, frozenset(prefixes))
        if self.accept("="):
            self._short_form(definition)
        else:
            if extends_inherited:
                definition.elements.append(n.Extends(place, None, self.modification()))
            self.description()
            self._composition(definition)
            self.expect("end")
            self.expect(definition.name)
        definition.constraint = self._constraint()
        return definition

    def _short_form(self, definition: n.Definition) -> None:
        if self.word == "der":
            raise Untranslatable("a function that is defined as a partial derivative", self.place)
        if self.accept("enumeration"):
            self.expect("(")
            is_open = self.accept(":") or self.word == ")"
            definition.literals = () if is_open else tuple(self.separated(self._literal))
            self.expect(")")
            if reserved := {"quantity", "min", "max", "start", "fixed"} & set(definition.literals):
                raise InputError(f"{definition.place}: {min(reserved)} is an attribute's name. Rename the literal.")
            if len(set(definition.literals)) < len(definition.literals):
                raise InputError(f"{definition.place}: {definition.name} lists one literal twice. Remove one.")
        else:
            definition.prefixes |= self.accept_any(("input", "output"))
            definition.base = self.reference(with_subscripts=False)
            definition.subscripts = self.subscripts()
            definition.modification = self.modification()
        self.comment()

    def _literal(self) -> str:
        name = self.name()
        self.comment()
        return name

    def _composition(self, definition: n.Definition) -> None:
        visibility: set[str] = set()
        while self.word not in ("end", ""):
            if self.word in ("public", "protected"):
                visibility = {self.take()} - {"public"}
            elif self.is_at_section:
                definition.sections.append(self.section())
            elif self.word == NESTED_CLASS:
                outline = self.items[self.position]
                assert isinstance(outline, Class)
                definition.elements.append(n.Nested(outline, frozenset(visibility | _prefixes_of(outline))))
                self.take()
            else:
                self._element(definition, visibility)
                self.comment()
                self.expect(";")

    def _element(self, definition: n.Definition, visibility: set[str]) -> None:
        place = self.place
        if self.accept("import"):
            definition.imports += self._imports()
        elif self.accept("extends"):
            base = self.reference(with_subscripts=False)
            definition.elements.append(n.Extends(place, base, self.modification(), bool(visibility)))
        elif self.accept("external"):
            definition.external = self._external()
        elif self.word != "annotation":
            definition.elements += self._declarations(visibility | self.accept_any(_ELEMENT_PREFIXES))

    def _imports(self) -> list[n.Import]:
        place = self.place

        def path(names: list[str]) -> n.Reference:
            return n.Reference(tuple(map(n.Part, names)), place, is_global=True)

        if self.following == "=":
            alias = self.name()
            self.take()
            return [n.Import(alias, path(self.separated(self.name, ".")))]
        names = [self.name()]
        while self.word in (".", ".*"):
            if self.take() == ".*" or self.accept("*"):
                return [n.Import("", path(names))]
            if self.accept("{"):
                members = self.separated(self.name)
                self.expect("}")
                return [n.Import(member, path([*names, member])) for member in members]
            names.append(self.name())
        return [n.Import(names[-1], path(names))]

    def _external(self) -> n.External:
        language = self.description() or "C"
        if not self.is_at_name:
            return n.External(language, None)
        function = self.reference()
        return n.External(language, self.call(self.reference() if self.accept("=") else function))

    def _declarations(self, prefixes: set[str], is_alone: bool = False) -> list[n.Declaration]:
        all_prefixes = frozenset(prefixes | self.accept_any(_TYPE_PREFIXES))
        start = self.position
        type, type_subscripts = self.reference(with_subscripts=False), self.subscripts()
        type_text = self.words[start : self.position]

        def declaration() -> n.Declaration:
            start, place, name = self.position, self.place, self.name()
            subscripts = self.subscripts() + type_subscripts
            found = n.Declaration(name, place, all_prefixes, type, subscripts, self.modification())
            found.condition = self.expression() if self.accept("if") else None
            found.text = (*sorted(all_prefixes), *type_text, *self.words[start : self.position])
            found.description, annotations = self.comment()
            found.is_evaluated = "Evaluate" in annotations
            found.is_difference = "absoluteValue" in annotations
            return found

        declarations = [declaration()] if is_alone else self.separated(declaration)
        constraint = self._constraint()
        description = self.comment()[0] if constraint else ""
        for found in declarations:
            found.constraint = constraint
            found.description = found.description or description
        return declarations

    def _constraint(self) -> n.Constraint | None:
        if not self.accept("constrainedby"):
            return None
        constraint = n.Constraint(self.reference(with_subscripts=False), self.modification())
        self.comment()
        return constraint

    def modification(self) -> n.Modification:
        modification = n.Modification(self.place)
        if self.accept("("):
            if self.word != ")":
                self.separated(lambda: _add(modification, *self._argument_of_modification()))
            self.expect(")")
        if self.accept("=") or self.accept(":="):
            self._refuse_break()
            modification.value = self.expression()
        return modification

    def _refuse_break(self) -> None:
        if self.word == "break":
            raise Untranslatable("break in a modification", self.place)

    def _argument_of_modification(self) -> tuple[str, n.Modification]:
        self._refuse_break()
        place, prefixes = self.place, self.accept_any(("each", *_ELEMENT_PREFIXES))
        is_each = "each" in prefixes
        if prefixes & {"redeclare", "replaceable"}:
            is_class = self.word in _KINDS or self.word in _CLASS_PREFIXES
            element = self.definition(prefixes) if is_class else self._declarations(prefixes, is_alone=True)[0]
            return element.name, n.Modification(place, redeclaration=element, is_each=is_each)
        names = self.separated(self.name, ".")
        modification = self.modification()
        modification.place = place
        modification.description = self.description()
        modification.is_final = "final" in prefixes
        for name in reversed(names[1:]):
            modification = n.Modification(place, {name: modification})
        modification.is_each = is_each
        return names[0], modification


def _add(whole: n.Modification, name: str, new: n.Modification) -> None:
    """`a.b=1, a.c=2` modify one element."""
    old = whole.arguments.setdefault(name, new)
    if old is new:
        return
    if (old.value and new.value) or old.redeclaration or new.redeclaration:
        raise InputError(f"{new.place}: {name} is modified twice. Remove one of the two.")
    if old.is_each != new.is_each:
        raise Untranslatable(f"two modifications of {name} of which only one has `each`", new.place)
    old.value = old.value or new.value
    old.is_final |= new.is_final
    for inner_name, inner in new.arguments.items():
        _add(old, inner_name, inner)
