"""Evaluates the expressions of the flat form to CasADi values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pycosim.modelica import builtins, events
from pycosim.modelica import values as v
from pycosim.modelica.dae import Check, Dae, Kind, Variable, substituted
from pycosim.modelica.declarations import Declarations, path_of
from pycosim.modelica.frontend import Flat
from pycosim.modelica.values import Node, Scalar, Text, Untranslatable, Value

_ELEMENTWISE = {
    "Add": v.add, "AddElem": v.add, "Sub": lambda a, b: a - b, "SubElem": lambda a, b: a - b,
    "MulElem": v.multiply, "Div": v.divide, "DivElem": v.divide, "ExpElem": v.power,
    "And": v.both, "Or": v.either,
}  # fmt: skip
_ALL = slice(None)


def tagged(node: Node) -> tuple[str, Any]:
    return next(iter(node.items()))


class Expressions:
    """Holds the context of an evaluation. Calls of Modelica functions are left to a subclass."""

    def __init__(self, flat: Flat, dae: Dae) -> None:
        self.flat, self.dae = flat, dae
        self.declarations = Declarations(flat, dae)
        self.place = flat.place(None)
        self.scope: dict[Any, Value] = {}  # local names, and the Variables that an algorithm assigns
        self.guard: Scalar = 1.0  # true when what is being evaluated takes effect
        self.with_events = True
        self.in_when = False
        self._attributes: dict[tuple[str, str], Value] = {}
        self._frozen: dict[Variable, Scalar] = {}

    @contextmanager
    def context(self, **changes: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in changes}
        vars(self).update(changes)
        yield  # on an error the context stays, so that its place is reported
        vars(self).update(before)

    def under(self, condition: Scalar) -> Any:
        return self.context(guard=v.both(self.guard, condition))

    def evaluate(self, node: Node) -> Value:
        tag, body = tagged(node)
        method = getattr(self, f"_on_{tag}", None)
        if method is None:
            raise Untranslatable(f"an expression of the kind {tag}")
        return method(body)

    def check(self, fails: Scalar, message: Text, action: str = "error") -> None:
        fails = v.folded(v.both(self.guard, fails))
        if not (v.is_number(fails) and not fails):
            self.dae.checks.append(Check(fails, message, self.place, action, self.in_when))

    def attribute(self, variable: Variable, name: str) -> Scalar:
        """A declared variable's binding, start, min, max or nominal value, or None."""
        declaration, index = self.declarations.declared_by[variable]
        node, key = declaration[name], (declaration["name"], name)
        # rumoca fills in a start of zero, which stands at the declaration itself.
        if node is None or (name == "start" and tagged(node)[1].get("span") == declaration["source_span"]):
            return None
        if key not in self._attributes:
            with self.context(scope={}, guard=1.0, place=variable.place, with_events=True, in_when=False):
                self._attributes[key] = self.evaluate(node)
        value = self._attributes[key]
        rank = len(v.shape(value))
        if v.shape(value) != tuple(declaration["dims"][len(index) - rank :]):
            raise Untranslatable(f"the {name} of {declaration['name']}, whose size does not fit")
        for position in index[len(index) - rank :]:
            value = value[position]
        return v.folded(value)

    def freeze(self, variable: Variable) -> Scalar:
        """Fixes a parameter at its present value, with all that it is calculated from."""
        if variable not in self._frozen:
            if not (variable.kind == Kind.CONSTANT or (variable.kind == Kind.PARAMETER and variable.fixed)):
                raise Untranslatable(f"a size or range that depends on {variable.name}, which varies")
            value = self.attribute(variable, "binding")
            if value is None and variable.type == "String" and variable.fixed is False:
                raise Untranslatable(f"the String variable {variable.name}")
            value = self.attribute(variable, "start") if value is None else value
            value = Text(("",)) if value is None and variable.type == "String" else value
            self._frozen[variable] = (
                value if isinstance(value, Text) else self.constant(0.0 if value is None else value)
            )
            variable.kind, variable.binding = Kind.CONSTANT, self._frozen[variable]
        return self._frozen[variable]

    def constant(self, value: Scalar) -> float:
        if v.is_number(value):
            return value
        return float(substituted([value], {used: self.freeze(used) for used in self.dae.used_in(value)})[0])

    def integer(self, node: Node) -> int:
        return round(self.constant(self.evaluate(node)))

    def read(self, leaf: Any) -> Scalar:
        if not isinstance(leaf, Variable):
            return leaf
        if leaf in self.scope:
            return self.scope[leaf]
        return self.freeze(leaf) if leaf.kind == Kind.CONSTANT else leaf.symbol

    def referenced(self, node: Node) -> Value:
        """Like evaluate(), but leaves the model's Variables as they are."""
        tag, body = tagged(node)
        if tag == "VarRef":
            return self.subscripted(self.named(body["name"]), body["subscripts"])
        if tag == "Index":
            return self.subscripted(self.referenced(body["base"]), body["subscripts"])
        if tag == "FieldAccess":
            return _field(self.referenced(body["base"]), body["field"])
        return self.evaluate(node)

    def named(self, reference: Node | str) -> Value:
        name = reference if isinstance(reference, str) else reference["name"]
        for table in (self.scope, self.declarations.by_name):
            if name in table:
                return table[name]
        if name == "time":
            return self.dae.time
        if name in self.flat.data["enum_literal_ordinals"]:
            return float(self.flat.data["enum_literal_ordinals"][name])
        path = path_of(name)
        if all(text.strip().isdigit() for _, at in path for text in at):
            parts = [{"ident": part, "subs": [{"Index": {"value": int(i)}} for i in at]} for part, at in path]
            return self.along(parts)
        assert not isinstance(reference, str)
        return self.along(reference["component_ref"]["parts"])

    def along(self, parts: list[Node]) -> Value:
        value = self.scope if parts[0]["ident"] in self.scope else self.declarations.tree
        for part in parts:
            value = self.subscripted(_field(value, part["ident"]), part["subs"])
        return value

    def position(self, subscript: Node) -> Value:
        """A subscript's value, counted from 1; it stays symbolic if it changes during a run."""
        tag, body = tagged(subscript)
        if tag == "Colon":
            return _ALL
        if tag == "Index":
            return float(body["value"])

        def settled(index: Scalar) -> Scalar:
            used = self.dae.used_in(index)
            is_structure = all(x.kind == Kind.PARAMETER and x.fixed and x.type != "Real" for x in used)
            return self.constant(index) if is_structure else index

        return v.each(settled, self.evaluate(body["expr"]))

    def subscripted(self, array: Value, subscripts: list[Node]) -> Value:
        return self._pick(array, [self.position(subscript) for subscript in subscripts])

    def in_range(self, index: Scalar, size: int) -> bool:
        """Whether the index is a valid number. Otherwise the check is left to the run."""
        if v.is_number(index) and 1 <= index <= size:
            return True
        outside = v.either(v.compare("Lt", index, 1.0), v.compare("Gt", index, float(size)))
        self.check(outside, Text(("the subscript ", index, f" is outside 1 to {size}")))
        return False

    def _pick(self, array: Value, positions: list[Value]) -> Value:
        if not positions:
            return array
        first, *rest = positions
        if first is _ALL:
            return [self._pick(item, rest) for item in array]
        if isinstance(first, list):
            return [self._pick(array, [index, *rest]) for index in first]
        if self.in_range(first, len(array)):
            return self._pick(array[round(first) - 1], rest)
        options = [v.each(self.read, self._pick(item, rest)) for item in array]
        picked = options[0] if options else 0.0
        for number, option in enumerate(options[1:], 2):
            here = v.compare("Eq", first, float(number))
            picked = v.each(lambda a, b, here=here: v.choose(here, a, b), option, picked)
        return picked

    def _on_VarRef(self, body: Node) -> Value:
        return v.each(self.read, self.referenced({"VarRef": body}))

    def _on_Index(self, body: Node) -> Value:
        return v.each(self.read, self.referenced({"Index": body}))

    def _on_FieldAccess(self, body: Node) -> Value:
        return v.each(self.read, self.referenced({"FieldAccess": body}))

    def _on_Literal(self, body: Node) -> Value:
        kind, value = tagged(body["value"])
        return Text((value,)) if kind == "String" else float(value)

    def _on_StringConversion(self, body: Node) -> Value:
        return Text((self.evaluate(body["value"]),))

    def _on_Unary(self, body: Node) -> Value:
        operand = self.evaluate(body["rhs"])
        if body["op"] in ("Minus", "DotMinus"):
            return v.each(lambda x: -x, operand)
        return v.each(v.negated, operand) if body["op"] == "Not" else operand

    def _on_Binary(self, body: Node) -> Value:
        operator, left, right = body["op"], self.evaluate(body["lhs"]), self.evaluate(body["rhs"])
        if operator in _ELEMENTWISE:
            return v.each(_ELEMENTWISE[operator], left, right)
        if operator == "Mul":
            return v.multiply(left, right)
        if operator == "Exp" and isinstance(left, list):
            product = builtins.OF_SIZES["Identity"][1](len(left))
            for _ in range(round(self.constant(right))):
                product = v.multiply(product, left)
            return product
        if operator == "Exp":
            return v.power(left, right)
        if isinstance(left, Text):
            return v.compare(operator, "".join(left.parts), "".join(right.parts))
        return self._compare(operator, left, right)

    def _compare(self, operator: str, left: Scalar, right: Scalar) -> Scalar:
        if self.with_events:
            return events.relation(self.dae, operator, left, right, self.place)
        return v.compare(operator, left, right)

    def _on_If(self, body: Node) -> Value:
        if not body["branches"]:
            return self.evaluate(body["else_branch"])
        (test, value), *others = body["branches"]
        condition, rest = v.folded(self.evaluate(test)), {**body, "branches": others}
        if v.is_number(condition):
            return self.evaluate(value) if condition else self._on_If(rest)
        with self.under(condition):
            yes = self.evaluate(value)
        with self.under(v.negated(condition)):
            no = self._on_If(rest)
        if v.shape(yes) != v.shape(no):
            return yes if self.constant(condition) else no
        return v.each(lambda a, b: v.choose(condition, a, b), yes, no)

    def _on_Array(self, body: Node) -> Value:
        items = [self.evaluate(element) for element in body["elements"]]
        if body["kind"] == "Array":
            return items
        return v.concatenate({"Vertical": 1, "Horizontal": 2}[body["kind"]], [v.as_matrix(x) for x in items])

    def _on_Range(self, body: Node) -> Value:
        first, last = (self.constant(self.evaluate(body[key])) for key in ("start", "end"))
        step = self.constant(self.evaluate(body["step"])) if body["step"] else 1.0
        return [first + i * step for i in range(math.floor((last - first) / step + 1e-10) + 1)]

    def _on_ArrayComprehension(self, body: Node) -> Value:
        if body["filter"]:
            raise Untranslatable("an array constructor with a filter")
        if not body["indices"]:
            return self.evaluate(body["expr"])
        *inner, outer = body["indices"]  # the last iterator is the first dimension
        items = []
        for index in self.evaluate(outer["range"]):
            with self.context(scope={**self.scope, outer["name"]: index}):
                items.append(self._on_ArrayComprehension({**body, "indices": inner}))
        return items

    def _on_BuiltinCall(self, body: Node) -> Value:
        name, nodes = body["function"], body["args"]
        if name in builtins.OF_VALUES:
            return builtins.OF_VALUES[name](*map(self.evaluate, nodes))
        if name in builtins.OF_SIZES:
            sizes, function = builtins.OF_SIZES[name]
            counted = range(len(nodes))[sizes]
            return function(*(self.integer(n) if i in counted else self.evaluate(n) for i, n in enumerate(nodes)))
        if name in ("Floor", "Integer", "Ceil", "Div", "Mod", "Rem"):
            return v.each(lambda *x: self._rounded(name, *x), *map(self.evaluate, nodes))
        if name in ("Pre", "Edge", "Change"):
            return v.each(lambda x: self._since_before(name, x), self.referenced(nodes[0]))
        if name == "Der":
            return v.each(self.dae.differentiate, self.evaluate(nodes[0]))
        if name == "Size":
            return self._size(nodes)
        if name == "NoEvent":
            with self.context(with_events=False):
                return self.evaluate(nodes[0])
        if name == "Smooth":
            return self.evaluate(nodes[1])
        if name == "Homotopy":
            share = self.dae.homotopy.symbol
            return v.each(
                lambda actual, simple: v.choose(share < 1, share * actual + (1 - share) * simple, actual),
                *map(self.evaluate, nodes),
            )
        if name == "Initial":
            return self.dae.initial.symbol
        if name == "Sample" and len(nodes) == 2:
            start, interval = map(self.evaluate, nodes)
            self.check(v.compare("Le", interval, 0.0), Text(("the interval of sample() is ", interval)))
            return events.sample(self.dae, start, interval, self.place)
        raise Untranslatable(f"{name[0].lower()}{name[1:]}()")

    def _size(self, nodes: list[Node]) -> Value:
        array = self.referenced(nodes[0])
        size = v.shape(array)
        if size and not size[-1] and "VarRef" in nodes[0]:  # an empty list has lost its later dimensions
            declaration = self.flat.data["variables"].get(nodes[0]["VarRef"]["name"]["name"])
            size = declaration["dims"] if declaration else (*size, 0, 0)
        return float(size[self.integer(nodes[1]) - 1]) if nodes[1:] else [float(n) for n in size]

    def _rounded(self, name: str, x: Scalar, y: Scalar = 1.0) -> Scalar:
        def floor(argument: Scalar) -> Scalar:
            return events.floor(self.dae, v.folded(argument), self.place, self.with_events)

        ratio = v.divide(x, y)
        if name in ("Div", "Rem"):
            whole = v.choose(self._compare("Lt", ratio, 0.0), -floor(-ratio), floor(ratio))
        else:
            whole = -floor(-ratio) if name == "Ceil" else floor(ratio)
        return x - whole * y if name in ("Mod", "Rem") else whole

    def _since_before(self, name: str, leaf: Any) -> Scalar:
        variable = leaf if isinstance(leaf, Variable) else self.dae.named_by(leaf)
        if variable is None and not v.is_number(leaf):
            raise Untranslatable(f"{name.lower()}() of something that is not a variable")
        now = self.read(leaf)
        before = now if variable is None or variable.kind == Kind.CONSTANT else self.dae.pre(variable)
        if name == "Pre":
            return before
        return v.both(now, v.negated(before)) if name == "Edge" else v.compare("Neq", now, before)


def _field(value: Value, name: str) -> Value:
    if isinstance(value, list):
        return [_field(item, name) for item in value]
    if name not in value:
        raise Untranslatable(f'a use of "{name}", which has no value here')
    return value[name]
