"""Parses a class: its elements and their modifications."""

from __future__ import annotations

import itertools

from pycosim.modelica.outline import Class
from pycosim.modelica.syntax import nodes
from pycosim.modelica.syntax.clauses import ClauseParser
from pycosim.modelica.syntax.reader import NESTED_CLASS
from pycosim.modelica.tokens import Token
from pycosim.modelica.values import Untranslatable
from pycosim.support.errors import InputError

_ELEMENT_PREFIXES = ("redeclare", "final", "inner", "outer", "replaceable")
_TYPE_PREFIXES = ("flow", "stream", "discrete", "parameter", "constant", "input", "output")
_CLASS_PREFIXES = ("encapsulated", "partial", "expandable", "pure", "impure", "operator")
_KINDS = ("class", "model", "record", "block", "connector", "type", "package", "function")


def parse_class(outline: Class) -> nodes.ClassDefinition:
    parser = _ClassParser(outline.items)
    definition = parser.definition(parser.accept_any(_ELEMENT_PREFIXES))
    parser.expect(";")
    definition.outline = outline
    return definition


def parse_modification(tokens: list[Token]) -> nodes.Modification:
    return _ClassParser(tokens).modification()


def _prefixes_of(outline: Class) -> set[str]:
    words = (item.text for item in outline.items if isinstance(item, Token))
    return set(itertools.takewhile(lambda word: word in _ELEMENT_PREFIXES + _CLASS_PREFIXES, words))


class _ClassParser(ClauseParser):
    """Parses one class. Its nested classes stay outlines until they are used."""

    def definition(self, prefixes: set[str]) -> nodes.ClassDefinition:
        prefixes = prefixes | self.accept_any(_CLASS_PREFIXES)
        kind = self.take() if self.word in _KINDS else "operator"
        extends_inherited = self.accept("extends")
        place = self.place
        definition = nodes.ClassDefinition(self.name(), kind, place, frozenset(prefixes))
        if self.accept("="):
            self._short_class_specifier(definition)
        else:
            if extends_inherited:
                definition.elements.append(nodes.Extends(place, None, self.modification()))
            self.description()
            self._composition(definition)
            self.expect("end")
            self.expect(definition.name)
        definition.constraint = self._constraint()
        return definition

    def _short_class_specifier(self, definition: nodes.ClassDefinition) -> None:
        if self.word == "der":
            raise Untranslatable("a function that is defined as a partial derivative", self.place)
        if self.accept("enumeration"):
            definition.literals = self._enumeration_literals(definition)
        else:
            definition.prefixes |= self.accept_any(("input", "output"))
            definition.base = self.reference(with_subscripts=False)
            definition.subscripts = self.subscripts()
            definition.modification = self.modification()
        self.comment()

    def _enumeration_literals(self, definition: nodes.ClassDefinition) -> tuple[str, ...]:
        self.expect("(")
        is_unspecified = self.accept(":") or self.word == ")"
        literals = () if is_unspecified else tuple(self.separated(self._literal))
        self.expect(")")
        if reserved := {"quantity", "min", "max", "start", "fixed"} & set(literals):
            raise InputError(f"{definition.place}: {min(reserved)} is an attribute's name. Rename the literal.")
        if len(set(literals)) < len(literals):
            raise InputError(f"{definition.place}: {definition.name} lists one literal twice. Remove one.")
        return literals

    def _literal(self) -> str:
        name = self.name()
        self.comment()
        return name

    def _composition(self, definition: nodes.ClassDefinition) -> None:
        visibility: set[str] = set()
        while self.word not in ("end", ""):
            if self.word in ("public", "protected"):
                visibility = {"protected"} if self.take() == "protected" else set()
            elif self.is_at_section:
                definition.sections.append(self.section())
            elif self.word == NESTED_CLASS:
                outline = self.items[self.position]
                assert isinstance(outline, Class)
                definition.elements.append(nodes.NestedClass(outline, frozenset(visibility | _prefixes_of(outline))))
                self.take()
            else:
                self._element(definition, visibility)
                self.comment()
                self.expect(";")

    def _element(self, definition: nodes.ClassDefinition, visibility: set[str]) -> None:
        place = self.place
        if self.accept("import"):
            definition.imports += self._imports()
        elif self.accept("extends"):
            base = self.reference(with_subscripts=False)
            definition.elements.append(nodes.Extends(place, base, self.modification(), "protected" in visibility))
        elif self.accept("external"):
            definition.external = self._external()
        elif self.word != "annotation":
            definition.elements += self._declarations(visibility | self.accept_any(_ELEMENT_PREFIXES))

    def _imports(self) -> list[nodes.ImportClause]:
        place = self.place

        def path(names: list[str]) -> nodes.Reference:
            return nodes.Reference(tuple(map(nodes.NamePart, names)), place, is_global=True)

        if self.following == "=":
            alias = self.name()
            self.take()
            return [nodes.ImportClause(alias, path(self.separated(self.name, ".")))]
        names = [self.name()]
        while self.word in (".", ".*"):
            if self.take() == ".*" or self.accept("*"):
                return [nodes.ImportClause("", path(names))]
            if self.accept("{"):
                members = self.separated(self.name)
                self.expect("}")
                return [nodes.ImportClause(member, path([*names, member])) for member in members]
            names.append(self.name())
        return [nodes.ImportClause(names[-1], path(names))]

    def _external(self) -> nodes.External:
        language = self.description() or "C"
        if not self.is_at_name:
            return nodes.External(language, None)
        function = self.reference()
        if self.accept("="):  # That was the variable that takes the result.
            function = self.reference()
        return nodes.External(language, self.call(function))

    def _declarations(self, prefixes: set[str], is_alone: bool = False) -> list[nodes.ComponentDeclaration]:
        """Parses a component clause such as `Real a, b[2]`. In a redeclaration it `is_alone`, with no list."""
        all_prefixes = frozenset(prefixes | self.accept_any(_TYPE_PREFIXES))
        start = self.position
        type_name = self.reference(with_subscripts=False)
        type_subscripts = self.subscripts()
        type_text = self.words[start : self.position]

        def declaration() -> nodes.ComponentDeclaration:
            start = self.position
            place = self.place
            name = self.name()
            subscripts = self.subscripts() + type_subscripts
            found = nodes.ComponentDeclaration(name, place, all_prefixes, type_name, subscripts, self.modification())
            found.condition = self.expression() if self.accept("if") else None
            found.text = (*sorted(all_prefixes), *type_text, *self.words[start : self.position])
            found.description, annotations = self.comment()
            found.is_evaluated = "Evaluate" in annotations
            found.is_difference = "absoluteValue" in annotations
            return found

        declarations = [declaration()] if is_alone else self.separated(declaration)
        constraint = self._constraint()
        description = self.comment().description if constraint else ""
        for found in declarations:
            found.constraint = constraint
            found.description = found.description or description
        return declarations

    def _constraint(self) -> nodes.Constraint | None:
        if not self.accept("constrainedby"):
            return None
        constraint = nodes.Constraint(self.reference(with_subscripts=False), self.modification())
        self.comment()
        return constraint

    def modification(self) -> nodes.Modification:
        modification = nodes.Modification(self.place)
        if self.accept("("):
            if self.word != ")":
                self.separated(lambda: _merge_argument(modification, *self._modification_argument()))
            self.expect(")")
        if self.accept("=") or self.accept(":="):
            self._refuse_break()
            modification.value = self.expression()
        return modification

    def _refuse_break(self) -> None:
        if self.word == "break":
            raise Untranslatable("break in a modification", self.place)

    def _modification_argument(self) -> tuple[str, nodes.Modification]:
        """Parses one argument of a modification. Returns the element's name, and its modification."""
        self._refuse_break()
        place = self.place
        prefixes = self.accept_any(("each", *_ELEMENT_PREFIXES))
        is_each = "each" in prefixes
        if prefixes & {"redeclare", "replaceable"}:
            is_class = self.word in _KINDS or self.word in _CLASS_PREFIXES
            element = self.definition(prefixes) if is_class else self._declarations(prefixes, is_alone=True)[0]
            return element.name, nodes.Modification(place, redeclaration=element, is_each=is_each)
        names = self.separated(self.name, ".")
        modification = self.modification()
        modification.place = place
        modification.description = self.description()
        modification.is_final = "final" in prefixes
        for name in reversed(names[1:]):
            modification = nodes.Modification(place, {name: modification})
        modification.is_each = is_each
        return names[0], modification


def _merge_argument(whole: nodes.Modification, name: str, new: nodes.Modification) -> None:
    """Adds an argument to a modification. Several may modify one element, as `a.b=1, a.c=2` do."""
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
        _merge_argument(old, inner_name, inner)
