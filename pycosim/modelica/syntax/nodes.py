"""The syntax trees that Modelica text is parsed into. A node's `place` is its file and line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple

from pycosim.modelica.outline import Class


@dataclass(eq=False)
class Literal:
    value: float | str
    type: str


class NamePart(NamedTuple):
    """One identifier of a dotted name, with its subscripts."""

    name: str
    subscripts: tuple[Expression, ...] = ()


@dataclass(eq=False)
class Reference:
    """A name such as a.b[1].c. A global one starts with a dot."""

    parts: tuple[NamePart, ...]
    place: str
    is_global: bool = False

    def __str__(self) -> str:
        return ".".join(part.name for part in self.parts)


class Colon:
    """The subscript `:`."""


class EndSubscript:
    """`end` in a subscript."""


@dataclass(eq=False)
class Unary:
    operator: str
    operand: Expression


@dataclass(eq=False)
class Binary:
    operator: str
    left: Expression
    right: Expression


@dataclass(eq=False)
class IfExpression:
    condition: Expression
    then_value: Expression
    else_value: Expression


@dataclass(eq=False)
class Range:
    first: Expression
    step: Expression | None
    last: Expression


@dataclass(eq=False)
class ArrayConstructor:
    """`{a, b, c}`."""

    items: list[Expression]


@dataclass(eq=False)
class Matrix:
    """`[a, b; c, d]`."""

    rows: list[list[Expression]]


class ForIndex(NamedTuple):
    """`name in values` of a for-loop. Without values, they follow from the arrays that the name subscripts."""

    name: str
    values: Expression | None


@dataclass(eq=False)
class Comprehension:
    """`item for i in 1:n`."""

    item: Expression
    indices: list[ForIndex]
    is_reduced: bool = False  # It stands in a reduction such as sum(...), and not in braces.


@dataclass(eq=False)
class Call:
    function: Reference
    arguments: list[Expression]
    named: dict[str, Expression]
    is_partial: bool = False  # It is a partial application, as in `function f(k=2)`.


@dataclass(eq=False)
class OutputList:
    """`(a, , b)`, which takes a function's outputs."""

    targets: list[Expression | None]


@dataclass(eq=False)
class PartSelection:
    """Subscripts or a field of an expression's value."""

    whole: Expression
    part: NamePart  # Its name is empty if only subscripts are selected.


Expression = (
    Literal | Reference | Colon | EndSubscript | Unary | Binary | IfExpression | Range
    | ArrayConstructor | Matrix | Comprehension | Call | OutputList | PartSelection
)  # fmt: skip


@dataclass(eq=False)
class Equality:
    """The equation `left = right`."""

    place: str
    left: Expression
    right: Expression


@dataclass(eq=False)
class Assignment:
    """The statement `left := right`."""

    place: str
    left: Expression
    right: Expression


@dataclass(eq=False)
class CallClause:
    """A call that stands as an equation or a statement of its own, such as assert(...)."""

    place: str
    call: Call


@dataclass(eq=False)
class Connect:
    place: str
    ends: tuple[Reference, Reference]


class Branch(NamedTuple):
    condition: Expression
    body: list[Clause]


@dataclass(eq=False)
class If:
    place: str
    branches: list[Branch]
    otherwise: list[Clause]


@dataclass(eq=False)
class When:
    place: str
    branches: list[Branch]


@dataclass(eq=False)
class While:
    place: str
    condition: Expression
    body: list[Clause]


@dataclass(eq=False)
class For:
    place: str
    index: ForIndex
    body: list[Clause]


@dataclass(eq=False)
class Jump:
    place: str
    keyword: str  # break or return


# A clause is an equation or a statement.
Clause = Equality | Assignment | CallClause | Connect | If | When | While | For | Jump


@dataclass(eq=False)
class Section:
    """An equation section or an algorithm section."""

    place: str
    clauses: list[Clause]
    is_algorithm: bool
    is_initial: bool


@dataclass(eq=False)
class Modification:
    """`(a=1, b(c=2)) = value`, or a redeclaration. `b.c=2` is stored as `b(c=2)`."""

    place: str
    arguments: dict[str, Modification] = field(default_factory=dict)
    value: Expression | None = None
    redeclaration: ComponentDeclaration | ClassDefinition | None = None
    is_each: bool = False
    is_final: bool = False
    description: str = ""


class Constraint(NamedTuple):
    """A `constrainedby` clause."""

    type: Reference
    modification: Modification


@dataclass(eq=False)
class ComponentDeclaration:
    """The declaration of one component. `subscripts` holds its own, followed by those after the type."""

    name: str
    place: str
    prefixes: frozenset[str]
    type: Reference
    subscripts: tuple[Expression, ...]
    modification: Modification
    condition: Expression | None = None
    constraint: Constraint | None = None
    description: str = ""
    is_evaluated: bool = False  # It has annotation(Evaluate=true).
    is_difference: bool = False  # It has annotation(absoluteValue=false).
    text: tuple[str, ...] = ()  # Two declarations that are inherited under one name must have the same text.


@dataclass(eq=False)
class Extends:
    """An extends clause. In `model extends A ... end A` it has no base, and means the inherited class A."""

    place: str
    base: Reference | None
    modification: Modification
    is_protected: bool = False


class ImportClause(NamedTuple):
    name: str  # This is empty for `import A.*`.
    source: Reference


class NestedClass(NamedTuple):
    """A class inside another. It is parsed only when it is used."""

    outline: Class
    prefixes: frozenset[str]


class External(NamedTuple):
    language: str
    call: Call | None


@dataclass(eq=False)
class ClassDefinition:
    """A class. A short one, `type T = Base[subscripts](modification)`, has a base and no elements."""

    name: str
    kind: str
    place: str
    prefixes: frozenset[str] = frozenset()
    base: Reference | None = None
    subscripts: tuple[Expression, ...] = ()
    modification: Modification | None = None
    literals: tuple[str, ...] | None = None  # Only an enumeration has them.
    constraint: Constraint | None = None
    elements: list[ComponentDeclaration | Extends | NestedClass] = field(default_factory=list)
    imports: list[ImportClause] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    external: External | None = None
    outline: Class | None = None


def nodes_in(tree: Any) -> Iterator[Any]:
    """Yields every node in an expression, a clause or a list of them, outer ones first."""
    if isinstance(tree, list | tuple | dict):
        items = tree.values() if isinstance(tree, dict) else tree
        for item in items:
            yield from nodes_in(item)
    elif is_dataclass(tree):
        yield tree
        for member in fields(tree):
            yield from nodes_in(getattr(tree, member.name))
