"""What each built-in function takes and gives, and how a call's arguments meet a function's inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pycosim.modelica.flattening.classes import FoundClass
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance
from pycosim.modelica.flattening.lookup import Scope, public_member
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Untranslatable
from pycosim.support.errors import suggestion


class Signature(NamedTuple):
    """Arguments are `name:Type`, with `?` if optional and `*` if it repeats.

    A result of `same` has the first argument's type, and one of `joined` the type that covers all of them.
    """

    arguments: str
    result: str


_OF_ONE_REAL = ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10")
BUILT_IN = {
    **dict.fromkeys((*_OF_ONE_REAL, "floor", "ceil", "der", "inStream", "actualStream"), Signature("x:Real", "Real")),
    **dict.fromkeys(("abs", "sum", "product", "diagonal", "skew", "symmetric"), Signature("x:Real", "same")),
    **dict.fromkeys(("pre", "noEvent", "pure", "scalar", "vector", "matrix", "transpose"), Signature("x:any", "same")),
    **dict.fromkeys(("div", "mod", "rem", "cross", "outerProduct"), Signature("x:Real y:Real", "joined")),
    **dict.fromkeys(("min", "max"), Signature("x:any y:any?", "joined")),
    **dict.fromkeys(("zeros", "ones"), Signature("n:Integer*", "Integer")),
    **dict.fromkeys(("sign", "integer"), Signature("x:Real", "Integer")),
    **dict.fromkeys(("ndims", "cardinality"), Signature("x:any", "Integer")),
    "atan2": Signature("y:Real x:Real", "Real"),
    "Integer": Signature("e:Enumeration", "Integer"),
    "String": Signature(
        "x:any significantDigits:Integer? minimumLength:Integer? leftJustified:Boolean? format:String?", "String"
    ),
    "size": Signature("A:any i:Integer?", "Integer"),
    "identity": Signature("n:Integer", "Integer"),
    "fill": Signature("s:any n:Integer*", "same"),
    "linspace": Signature("x1:Real x2:Real n:Integer", "Real"),
    "cat": Signature("k:Integer A:any*", "joined"),
    "array": Signature("A:any*", "joined"),
    "smooth": Signature("p:Integer expr:any", "joined"),
    "semiLinear": Signature("x:Real positiveSlope:Real negativeSlope:Real", "Real"),
    "homotopy": Signature("actual:Real simplified:Real", "Real"),
    "delay": Signature("expr:any delayTime:Real delayMax:Real?", "same"),
    "edge": Signature("b:Boolean", "Boolean"),
    "change": Signature("v:any", "Boolean"),
    **dict.fromkeys(("initial", "terminal"), Signature("", "Boolean")),
    "sample": Signature("start:Real interval:Real", "Boolean"),
    "getInstanceName": Signature("", "String"),
    "assert": Signature("condition:Boolean message:String level:Enumeration?", ""),
    "terminate": Signature("message:String", ""),
    "reinit": Signature("x:Real expr:Real", ""),
}  # fmt: skip
_BEYOND_US = (
    "spatialDistribution", "rooted", "previous", "hold", "subSample", "superSample", "shiftSample",
    "backSample", "noClock", "interval", "firstTick", "transition", "initialState", "activeState", "promote",
)  # fmt: skip


def callee(call: n.Call, scope: Scope) -> str | FoundClass | Component:
    """A built-in function's name, a function or record, or an input that takes a function."""
    name = str(call.function)
    first = scope.first_of(call.function)
    is_hidden = isinstance(first, Component) and first.type.kind != "function"
    if name in BUILT_IN and (first is None or is_hidden or name in ("Integer", "String")):
        if name == "sample" and (len(call.arguments) + len(call.named) != 2):
            raise Untranslatable("a clock")
        return name
    if name in _BEYOND_US and first is None:
        raise Untranslatable(f"{name}()")
    found, used = scope.follow(call.function)
    for part in call.function.parts[used:]:
        if isinstance(found, Component) and (found.is_array or found.type.simple):
            raise Invalid(f"{name} is not a function. Correct the name")
        found = public_member(found.prototype if isinstance(found, Component) else found.contents, part.name)
    resolved = found.type if isinstance(found, Component) else found.resolved
    is_enumeration = resolved.simple and resolved.simple.literals
    if "operator" in resolved.prefixes and resolved.kind == "record":
        raise Untranslatable(f"the operator record {name}")
    if resolved.kind != "function" and (
        isinstance(found, Component) or not (resolved.kind == "record" or is_enumeration)
    ):
        raise Invalid(f"{name} is not a function. Use [ ] for a subscript, or correct the name")
    return found


def built_in_arguments(name: str, call: n.Call) -> list[tuple[str, str, n.Expression]]:
    """Each argument with its name and its type, in the order of the signature."""
    declared = [word.split(":") for word in BUILT_IN[name].arguments.split()]
    if declared and declared[-1][1].endswith("*"):
        repeated, type = declared.pop()
        count = max(len(call.arguments) - len(declared), 1)
        declared += [[f"{repeated}{number}", type[:-1]] for number in range(1, count + 1)]
    required = [input for input, type in declared if not type.endswith("?")]
    given = bind(call, [input for input, _ in declared], required)
    return [(input, type.rstrip("?"), given[input]) for input, type in declared if input in given]


def inputs_of(instance: Instance) -> list[Component]:
    """A record's are the fields that its constructor takes."""
    if instance.found.definition.kind == "function":
        return instance.ports[0]
    public = (x for x in instance.components if not x.is_protected)
    return [x for x in public if not (x.prefixes & {"constant", "final"} and x.declaration.modification.value)]


def bind(call: n.Call, inputs: Sequence[str], required: Sequence[str]) -> dict[str, n.Expression]:
    function = call.function
    if len(call.arguments) > len(inputs):
        raise Invalid(f"{function} takes {len(inputs)} arguments, but gets {len(call.arguments)}. Remove the others")
    given = dict(zip(inputs, call.arguments))
    for name, argument in call.named.items():
        if name in given:
            raise Invalid(f"the input {name} of {function} is given twice. Remove one")
        if name not in inputs:
            raise Invalid(f"{function} has no input {name}. Correct the name.{suggestion(name, inputs)}")
        given[name] = argument
    if missing := [name for name in required if name not in given and not call.is_partial]:
        raise Invalid(f"{function} gets no value for its input {missing[0]}. Give it one")
    return given
