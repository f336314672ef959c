"""The trees that Modelica text is parsed into."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple

from pycosim.modelica.outline import Class


@dataclass(eq=False)
class Literal:
    value: float | str
    type: str


class Part(NamedTuple):
    name: str
    subscripts: tuple[Expression, ...] = ()


@dataclass(eq=False)
class Reference:
    """A name such as a.b[1].c. A global one starts with a dot."""

    parts: tuple[Part, ...]
    place: str
    is_global: bool = False

    def __str__(self) -> str:
        return ".".join(part.name for part in self.parts)


class Colon:
    """The subscript `:`."""


class End:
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
class Conditional:
    condition: Expression
    yes: Expression
    no: Expression


@dataclass(eq=False)
class Range:
    first: Expression
    step: Expression | None
    last: Expression


@dataclass(eq=False)
class Array:
    items: list[Expression]


@dataclass(eq=False)
class Matrix:
    rows: list[list[Expression]]


class Index(NamedTuple):
    """`name in values` of a for-loop. Without values, they follow from the arrays that the name subscripts."""

    name: str
    values: Expression | None


@dataclass(eq=False)
class Comprehension:
    item: Expression
    indices: list[Index]
    is_reduced: bool = False  # it stands in sum(...) or the like, and not in braces


@dataclass(eq=False)
class Call:
    function: Reference
    arguments: list[Expression]
    named: dict[str, Expression]
    is_partial: bool = False  # `function f(k=2)`, as an argument


@dataclass(eq=False)
class Outputs:
    """`(a, , b)`, which takes a function's outputs."""

    targets: list[Expression | None]


@dataclass(eq=False)
class Selection:
    """Subscripts or a field of an expression's value."""

    whole: Expression
    part: Part  # with no name if it only has subscripts


Expression = (
    Literal | Reference | Colon | End | Unary | Binary | Conditional | Range | Array | Matrix | Comprehension
    | Call | Outputs | Selection
)  # fmt: skip


@dataclass(eq=False)
class Equality:
    place: str
    left: Expression
    right: Expression


@dataclass(eq=False)
class Assignment:
    place: str
    left: Expression
    right: Expression


@dataclass(eq=False)
class Invocation:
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
    index: Index
    body: list[Clause]


@dataclass(eq=False)
class Jump:
    place: str
    keyword: str  # break or return


Clause = Equality | Assignment | Invocation | Connect | If | When | While | For | Jump  # an equation or a statement


@dataclass(eq=False)
class Section:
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
    redeclaration: Declaration | Definition | None = None
    is_each: bool = False
    is_final: bool = False
    description: str = ""


class Constraint(NamedTuple):
    type: Reference
    modification: Modification


@dataclass(eq=False)
class Declaration:
    name: str
    place: str
    prefixes: frozenset[str]
    type: Reference
    subscripts: tuple[Expression, ...]
    modification: Modification
    condition: Expression | None = None
    constraint: Constraint | None = None
    description: str = ""
    is_evaluated: bool = False  # by annotation(Evaluate=true)
    is_difference: bool = False  # by annotation(absoluteValue=false)
    text: tuple[str, ...] = ()  # two that are inherited under one name must have the same


@dataclass(eq=False)
class Extends:
    """With no base, it is the inherited class that `model extends A ... end A` replaces."""

    place: str
    base: Reference | None
    modification: Modification
    is_protected: bool = False


class Import(NamedTuple):
    name: str  # empty for `import A.*`
    source: Reference


class Nested(NamedTuple):
    """A class inside another. It is parsed only when it is used."""

    outline: Class
    prefixes: frozenset[str]


class External(NamedTuple):
    language: str
    call: Call | None


@dataclass(eq=False)
class Definition:
    """A class. A short one, `type T = Base[subscripts](modification)`, has a base and no elements."""

    name: str
    kind: str
    place: str
    prefixes: frozenset[str] = frozenset()
    base: Reference | None = None
    subscripts: tuple[Expression, ...] = ()
    modification: Modification | None = None
    literals: tuple[str, ...] | None = None  # of an enumeration
    constraint: Constraint | None = None
    elements: list[Declaration | Extends | Nested] = field(default_factory=list)
    imports: list[Import] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    external: External | None = None
    outline: Class | None = None


def nodes_in(tree: Any) -> Iterator[Any]:
    """Every node in an expression, a clause or a list of them, outer ones first."""
    if isinstance(tree, list | tuple | dict):
        for item in tree.values() if isinstance(tree, dict) else tree:
            yield from nodes_in(item)
    elif is_dataclass(tree):
        yield tree
        for member in fields(tree):
            yield from nodes_in(getattr(tree, member.name))
