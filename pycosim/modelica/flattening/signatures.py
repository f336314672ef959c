"""The signatures of the built-in functions, and the matching of a call's arguments to a function's inputs."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

from pycosim.modelica.flattening.classes import FoundClass
from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance, Member, Scope, public_member
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Untranslatable
from pycosim.support.errors import suggestion


class Signature(NamedTuple):
    """The inputs and the result type of a built-in function.

    Each input is written `name:Type`, followed by `?` if it is optional and by `*` if it repeats. The result is a
    type's name, "same" for the first argument's type, "common" for the type that covers all arguments, or "" for none.
    """

    inputs: str
    result: str


class _Input(NamedTuple):
    name: str
    type: str
    is_optional: bool = False


class BuiltInArgument(NamedTuple):
    """An argument of a call, with the name and the type of the input that it is for."""

    name: str
    type: str
    expression: nodes.Expression


_ELEMENTARY = ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10")
BUILT_IN = {
    **dict.fromkeys((*_ELEMENTARY, "floor", "ceil", "der", "inStream", "actualStream"), Signature("x:Real", "Real")),
    **dict.fromkeys(("abs", "sum", "product", "diagonal", "skew", "symmetric"), Signature("x:Real", "same")),
    **dict.fromkeys(("pre", "noEvent", "pure", "scalar", "vector", "matrix", "transpose"), Signature("x:any", "same")),
    **dict.fromkeys(("div", "mod", "rem", "cross", "outerProduct"), Signature("x:Real y:Real", "common")),
    **dict.fromkeys(("min", "max"), Signature("x:any y:any?", "common")),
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
    "cat": Signature("k:Integer A:any*", "common"),
    "array": Signature("A:any*", "common"),
    "smooth": Signature("p:Integer expr:any", "common"),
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
_UNSUPPORTED = (
    "spatialDistribution", "rooted", "previous", "hold", "subSample", "superSample", "shiftSample",
    "backSample", "noClock", "interval", "firstTick", "transition", "initialState", "activeState", "promote",
)  # fmt: skip


def callee(call: nodes.Call, scope: Scope) -> str | FoundClass | ComponentInstance:
    """Returns what is called: a built-in function's name, a class, or a function's input that is itself a function."""
    name = str(call.function)
    first = scope.first_of(call.function)
    is_variable = isinstance(first, ComponentInstance) and first.type.kind != "function"
    if name in BUILT_IN and (first is None or is_variable or name in ("Integer", "String")):
        if name == "sample" and len(call.arguments) + len(call.named) != 2:
            raise Untranslatable("a clock")
        return name
    if name in _UNSUPPORTED and first is None:
        raise Untranslatable(f"{name}()")
    found = _look_up_function(call.function, scope)
    _require_callable(found, name)
    return found


def _look_up_function(reference: nodes.Reference, scope: Scope) -> Member:
    """A function, unlike any other class, may also be looked up through scalar components."""
    found, parts_used = scope.follow(reference)
    for part in reference.parts[parts_used:]:
        if isinstance(found, FoundClass):
            owner = scope.tree.contents_of(found)
        elif found.is_array or found.type.simple:
            raise InvalidModel(f"{reference} is not a function. Correct the name")
        else:
            owner = found.prototype
        found = public_member(owner, part.name)
    return found


def _require_callable(found: Member, name: str) -> None:
    resolved = found.type if isinstance(found, ComponentInstance) else found.resolved
    if "operator" in resolved.prefixes and resolved.kind == "record":
        raise Untranslatable(f"the operator record {name}")
    is_enumeration = resolved.simple and resolved.simple.literals
    is_constructor = isinstance(found, FoundClass) and (resolved.kind == "record" or is_enumeration)
    if resolved.kind != "function" and not is_constructor:
        raise InvalidModel(f"{name} is not a function. Use [ ] for a subscript, or correct the name")


def built_in_arguments(name: str, call: nodes.Call) -> list[BuiltInArgument]:
    """Returns the arguments of a call of a built-in function, in the order of its signature."""
    inputs = _built_in_inputs(name, len(call.arguments))
    required = [x.name for x in inputs if not x.is_optional]
    given = match_arguments(call, [x.name for x in inputs], required)
    return [BuiltInArgument(x.name, x.type, given[x.name]) for x in inputs if x.name in given]


@functools.cache
def _built_in_inputs(function: str, argument_count: int) -> tuple[_Input, ...]:
    """Reads a signature. An input that repeats is numbered, and takes all arguments that are left, or at least one."""
    inputs: list[_Input] = []
    for word in BUILT_IN[function].inputs.split():
        name, type_name = word.split(":")
        if type_name.endswith("*"):
            count = max(argument_count - len(inputs), 1)
            inputs += [_Input(f"{name}{number}", type_name.removesuffix("*")) for number in range(1, count + 1)]
        else:
            inputs.append(_Input(name, type_name.removesuffix("?"), is_optional=type_name.endswith("?")))
    return tuple(inputs)


def inputs_of(instance: ClassInstance) -> list[ComponentInstance]:
    """Returns the inputs of a function, or the fields that a record's constructor takes."""
    if instance.found.definition.kind == "function":
        return instance.inputs
    public = (x for x in instance.components if not x.is_protected)
    return [x for x in public if not (x.prefixes & {"constant", "final"} and x.declaration.modification.value)]


def match_arguments(call: nodes.Call, inputs: Sequence[str], required: Sequence[str]) -> dict[str, nodes.Expression]:
    """Returns the call's positional and named arguments by the name of the input that each is for."""
    function = call.function
    if len(call.arguments) > len(inputs):
        raise InvalidModel(
            f"{function} takes {len(inputs)} arguments, but gets {len(call.arguments)}. Remove the others"
        )
    given = dict(zip(inputs, call.arguments))
    for name, argument in call.named.items():
        if name in given:
            raise InvalidModel(f"the input {name} of {function} is given twice. Remove one")
        if name not in inputs:
            raise InvalidModel(f"{function} has no input {name}. Correct the name.{suggestion(name, inputs)}")
        given[name] = argument
    if missing := [name for name in required if name not in given and not call.is_partial]:
        raise InvalidModel(f"{function} gets no value for its input {missing[0]}. Give it one")
    return given
