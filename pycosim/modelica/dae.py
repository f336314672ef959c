"""A flat model as scalar variables, equations and events over CasADi symbols."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import casadi as ca

from pycosim.modelica.values import Scalar, Text, Untranslatable, folded, is_number


class Kind(Enum):
    TIME = auto()
    CONSTANT = auto()  # also a parameter that shaped the equations, and so cannot change
    PARAMETER = auto()
    INPUT = auto()
    CONTINUOUS = auto()
    DISCRETE = auto()
    PRE = auto()
    DELAYED = auto()  # read from the past by the runtime
    HELD = auto()  # set by the runtime at events: a relation's value, sample() or initial()


@dataclass(eq=False)
class FlatVariable:
    """One scalar of the flat model. It owns its CasADi symbol, and is compared by identity."""

    name: str
    kind: Kind
    type: str = "Real"
    place: str = ""
    description: str = ""
    unit: str = ""
    public: bool = False  # shown in the FMU
    is_output: bool = False
    array: tuple[str, tuple[int, ...]] | None = None  # name and size of the array that holds it
    enumeration: tuple[str, tuple[str, ...]] | None = None
    fixed: bool = False
    final: bool = False
    state_select: int = 0  # never is -2, always is 2
    binding: Scalar = None
    start: Scalar = None
    start_rank: tuple[bool, int] = (True, 0)  # the lowest wins among variables that are equal
    min: Scalar = None
    max: Scalar = None
    nominal: Scalar = None
    derivative: FlatVariable | None = None
    integral: FlatVariable | None = None
    previous: FlatVariable | None = None
    symbol: ca.SX = field(init=False)

    def __post_init__(self) -> None:
        self.symbol = ca.SX.sym(self.name)

    @property
    def guess(self) -> Scalar:
        if self.start is not None:
            return self.start
        return 1.0 if self.type == "Enumeration" else 0.0

    @property
    def varies_continuously(self) -> bool:
        return self.kind in (Kind.TIME, Kind.CONTINUOUS, Kind.DELAYED) or (
            self.kind == Kind.INPUT and self.type == "Real"
        )


@dataclass(eq=False)
class Equation:
    residual: ca.SX
    place: str
    discrete: bool = False  # never differentiated


@dataclass
class Relation:
    """Something that keeps its value between events, such as `x > 0` or `floor(x)`."""

    held: FlatVariable
    fresh: Scalar
    margin: Scalar = None  # positive while the held value is right
    instant: Scalar = None  # instead of a margin, when the time of the change is known beforehand


@dataclass
class Sample:
    due: FlatVariable
    start: Scalar
    interval: Scalar


@dataclass
class DelayedValue:
    past: FlatVariable
    value: Scalar
    time: Scalar
    longest: Scalar


@dataclass
class Check:
    fails: Scalar
    message: Text
    place: str
    action: str = "error"  # or "warning", "terminate"
    in_when: bool = False


@dataclass
class Reinit:
    active: Scalar
    state: FlatVariable
    value: Scalar
    place: str


class _KnownUses(NamedTuple):
    expression: ca.SX  # While it is kept alive, no other node can get its hash.
    variables: list[FlatVariable]


class Dae:
    """Owns the variables, equations and events of a flat model.

    Every symbol in its expressions is that of one of its variables. The first four variables are the time,
    initial(), homotopy() and terminal(), on which the embedded runtime's slots rely.
    """

    def __init__(self) -> None:
        self.variables: list[FlatVariable] = []
        self._by_symbol: dict[int, FlatVariable] = {}
        self._uses: dict[int | None, _KnownUses] = {}
        self.time = self.add(FlatVariable("time", Kind.TIME, unit="s"))
        self.initial = self.add(FlatVariable("initial()", Kind.HELD, "Boolean"))
        self.homotopy = self.add(FlatVariable("homotopy()", Kind.HELD))  # goes from 0 to 1 in initialisation
        self.terminal = self.add(FlatVariable("terminal()", Kind.HELD, "Boolean"))
        self.equations: list[Equation] = []
        self.initial_equations: list[Equation] = []
        self.relations: list[Relation] = []
        self.samples: list[Sample] = []
        self.delays: list[DelayedValue] = []
        self.checks: list[Check] = []
        self.reinits: list[Reinit] = []

    def add(self, variable: FlatVariable) -> FlatVariable:
        self.variables.append(variable)
        self._by_symbol[variable.symbol.element_hash()] = variable
        return variable

    def add_internal(self, stem: str, kind: Kind, type: str, place: str) -> FlatVariable:
        return self.add(FlatVariable(f"{stem}{len(self.variables)}", kind, type, place))

    def of_kind(self, *kinds: Kind) -> list[FlatVariable]:
        return [variable for variable in self.variables if variable.kind in kinds]

    def used_in(self, expression: Scalar) -> list[FlatVariable]:
        if is_number(expression):
            return []
        key = expression.element_hash() if expression.is_scalar(True) else None
        if key in self._uses:
            return list(self._uses[key].variables)
        used = [self._by_symbol[symbol.element_hash()] for symbol in ca.symvar(expression)]
        if key is not None:
            self._uses[key] = _KnownUses(expression, used)
        return list(used)

    def named_by(self, expression: Scalar) -> FlatVariable | None:
        """The variable, if the expression is nothing but its symbol."""
        return None if is_number(expression) else self._by_symbol.get(expression.element_hash())

    def pre(self, variable: FlatVariable) -> Scalar:
        if variable.kind in (Kind.CONSTANT, Kind.PARAMETER, Kind.TIME):
            return variable.symbol
        if variable.previous is None:
            previous = FlatVariable(f"pre({variable.name})", Kind.PRE, variable.type, variable.place)
            previous.start = variable.start
            variable.previous = self.add(previous)
        return variable.previous.symbol

    def der(self, variable: FlatVariable) -> Scalar:
        if variable.kind == Kind.TIME:
            return 1.0
        if variable.kind == Kind.INPUT:
            raise Untranslatable(f"the derivative of the input {variable.name}, which these equations need")
        if variable.kind == Kind.DELAYED:
            raise Untranslatable("the derivative of a delay(), which these equations need")
        if variable.derivative is None:
            derivative = FlatVariable(f"der({variable.name})", Kind.CONTINUOUS, place=variable.place)
            derivative.integral = variable
            variable.derivative = self.add(derivative)
        return variable.derivative.symbol

    def differentiate(self, expression: Scalar) -> Scalar:
        """The total derivative with respect to time."""
        moving = [variable for variable in self.used_in(expression) if variable.varies_continuously]
        if not moving:
            return 0.0
        rates = column(self.der(variable) for variable in moving)
        return folded(ca.densify(ca.jtimes(expression, symbols(moving), rates)))


def column(values: Any) -> ca.SX:
    items = [value if isinstance(value, ca.SX) else ca.SX(value) for value in values]
    return ca.vcat(items) if items else ca.SX(0, 1)


def symbols(variables: Any) -> ca.SX:
    return column(variable.symbol for variable in variables)


def elements(vector: ca.SX) -> list[ca.SX]:
    return list(ca.vertsplit(ca.densify(vector))) if vector.numel() else []


def substituted(expressions: Any, values: dict[FlatVariable, Scalar]) -> list[ca.SX]:
    vector = column(expressions)
    if values and vector.numel():
        vector = ca.substitute(vector, symbols(values), column(values.values()))
    return elements(vector)


def chained(definitions: dict[FlatVariable, Scalar]) -> dict[FlatVariable, ca.SX]:
    """Each definition with the earlier ones put in."""
    if not definitions:
        return {}
    resolved = ca.substitute_inplace([symbols(definitions)], [column(definitions.values())], [], False)
    return dict(zip(definitions, elements(resolved[0][0])))
