"""The built-in functions that make events, or need more than their arguments' values."""

from __future__ import annotations

import functools
from typing import Any

from pycosim.modelica import values as v
from pycosim.modelica.dae import Kind, Reinit, Variable
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.signatures import built_in_arguments
from pycosim.modelica.flattening.tree import ASSERTION_LEVEL
from pycosim.modelica.flattening.types import REAL
from pycosim.modelica.lowering import builtins, events
from pycosim.modelica.lowering.expressions import Expressions, array_of
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Scalar, Text, Untranslatable, Value


class Operators(Expressions):
    model_name = ""

    def of_connections(self, name: str, argument: n.Expression) -> Value:
        """inStream, actualStream and cardinality."""
        raise NotImplementedError

    def built_in(self, name: str, call: n.Call) -> Value:
        given = {input: node for input, _, node in built_in_arguments(name, call)}
        nodes = list(given.values())
        if nodes and isinstance(nodes[0], n.Comprehension) and nodes[0].is_reduced:
            return self._reduction(name, nodes[0])
        if name == "sqrt":
            return v.each(self.root, self.evaluate(nodes[0]))
        if name in builtins.OF_VALUES:
            return builtins.OF_VALUES[name](*map(self.evaluate, nodes))
        if name in builtins.OF_SIZES:
            sizes, function = builtins.OF_SIZES[name]
            counted = range(len(nodes))[sizes]
            return function(*(self._count(x) if i in counted else self.evaluate(x) for i, x in enumerate(nodes)))
        if name in ("floor", "integer", "ceil", "div", "mod", "rem"):
            return v.each(functools.partial(self._rounded, name), *map(self.evaluate, nodes))
        if name in ("pre", "edge", "change"):
            return v.each(functools.partial(self._since_before, name), self.referenced(nodes[0]))
        if name in ("inStream", "actualStream", "cardinality"):
            return self.of_connections(name, nodes[0])
        if name == "String":
            return self._string(call, given)
        return getattr(self, f"_{name}")(*nodes)

    def _count(self, node: n.Expression) -> int:
        count = self.integer(node)
        if count < 0:
            raise Invalid(f"a size is {count}. Make it 0 or more")
        return count

    def _reduction(self, name: str, node: n.Comprehension) -> Value:
        items = self.evaluate(node)
        if name == "array":
            return items
        if name not in ("sum", "product", "min", "max"):
            raise Invalid(f"{name}() cannot take a for-expression. Put it in braces")
        for _ in node.indices[1:]:
            items = [item for inner in items for item in inner]
        if name == "sum" and items:
            return functools.reduce(lambda a, b: v.each(v.add, a, b), items)
        if len(v.shape(items)) > 1:
            raise Invalid(f"{name}() takes only scalars from a for-expression. Correct it")
        return builtins.OF_VALUES[name](items)

    def _array(self, *nodes: n.Expression) -> Value:
        return array_of([self.evaluate(node) for node in nodes])

    def _der(self, node: n.Expression) -> Value:
        return v.each(self.dae.differentiate, self.evaluate(node))

    def _size(self, array: n.Expression, dimension: n.Expression | None = None) -> Value:
        component = self.scope.first_of(array) if isinstance(array, n.Reference) and len(array.parts) == 1 else None
        if dimension and isinstance(component, Component):
            length = component.length_while_being_built(self.integer(dimension) - 1)
            if length is not None:
                return float(length)
        size = v.shape(self.referenced(array))
        if dimension is None:
            return [float(length) for length in size]
        number = self.integer(dimension)
        if number < 1 or (number > len(size) and 0 not in size):
            raise Invalid(f"size() is asked for dimension {number} of {v.described(size)}. Correct it")
        return float(size[number - 1]) if number <= len(size) else 0.0

    def _ndims(self, array: n.Expression) -> Value:
        return float(len(v.shape(self.referenced(array))))

    def _noEvent(self, node: n.Expression) -> Value:
        with self.context(with_events=False):
            return self.evaluate(node)

    def _smooth(self, order: n.Expression, node: n.Expression) -> Value:
        return self.evaluate(node)

    def _pure(self, node: n.Expression) -> Value:
        return self.evaluate(node)

    def _homotopy(self, *nodes: n.Expression) -> Value:
        share = self.dae.homotopy.symbol
        return v.each(
            lambda actual, simple: v.choose(share < 1, share * actual + (1 - share) * simple, actual),
            *map(self.evaluate, nodes),
        )

    def _initial(self) -> Value:
        return self.dae.initial.symbol

    def _terminal(self) -> Value:
        return self.dae.terminal.symbol

    def _getInstanceName(self) -> Value:
        path = self.scope.instance.name if self.scope.instance else ""
        return Text((f"{self.model_name}.{path}" if path else self.model_name,))

    def _of_parameters(self, node: n.Expression, what: str) -> Scalar:
        value = self.evaluate(node)
        if varying := [x for x in self.dae.used_in(value) if x.kind not in (Kind.PARAMETER, Kind.CONSTANT)]:
            raise Invalid(f"{what} cannot depend on {varying[0].name}, which varies. Use a parameter")
        return value

    def _sample(self, *nodes: n.Expression) -> Value:
        start, interval = (self._of_parameters(node, "an argument of sample()") for node in nodes)
        self.check(v.compare("<=", interval, 0.0), Text(("the interval of sample() is ", interval)))
        return events.sample(self.dae, start, interval, self.place)

    def _delay(self, node: n.Expression, time: n.Expression, longest: n.Expression | None = None) -> Value:
        bound = self._of_parameters(longest or time, "a delay's third argument, or with none its second,")
        late = self.evaluate(time) if longest else bound
        outside = v.either(v.compare("<", late, 0.0), v.compare(">", late, bound))
        self.check(outside, Text(("a delay is ", late, ", but must be between 0 and ", bound)))
        return v.each(lambda value: events.delayed(self.dae, value, late, bound, self.place), self.evaluate(node))

    def _rounded(self, name: str, x: Scalar, y: Scalar = 1.0) -> Scalar:
        def floor(argument: Scalar) -> Scalar:
            return events.floor(self.dae, v.folded(argument), self.place, self.with_events)

        ratio = v.divide(x, y)
        if name in ("div", "rem"):
            whole = v.choose(self.compare("<", ratio, 0.0), -floor(-ratio), floor(ratio))
        else:
            whole = -floor(-ratio) if name == "ceil" else floor(ratio)
        return x - whole * y if name in ("mod", "rem") else whole

    def _since_before(self, name: str, item: Any) -> Scalar:
        now = self.value_at(item)
        variable = item if isinstance(item, Variable) else self.dae.named_by(now)
        if variable is None and not v.is_number(now):
            raise Untranslatable(f"{name}() of something that is not one variable")
        before = now if variable is None or variable.kind == Kind.CONSTANT else self.dae.pre(variable)
        if name == "pre":
            return before
        return v.both(now, v.negated(before)) if name == "edge" else v.compare("<>", now, before)

    def _string(self, call: n.Call, given: dict[str, n.Expression]) -> Text:
        value, type = v.folded(self.evaluate(given["x"])), self.findings.converted.get(call, REAL)
        if isinstance(value, Text):
            return value
        if not v.is_number(value):
            return Text((value,))
        options = {name: self.evaluate(node) for name, node in given.items() if name != "x"}
        if "format" in options:
            return Text((f"%{''.join(options['format'].parts)}" % value,))
        if type.name == "Real":
            word = f"{value:.{round(self.constant(options.get('significantDigits', 6.0)))}g}"
        else:
            words = {"Boolean": ("false", "true"), "Enumeration": ("", *type.literals)}.get(type.name)
            word = words[round(value)] if words else str(round(value))
        justified = word.ljust if self.constant(options.get("leftJustified", 1.0)) else word.rjust
        return Text((justified(round(self.constant(options.get("minimumLength", 0.0)))),))

    def _assert(self, condition: n.Expression, message: n.Expression, level: n.Expression | None = None) -> None:
        with self.context(with_events=False):
            fails = v.negated(self.condition(condition))
        if v.is_number(fails) and not fails:
            return
        warns = v.compare("==", self.evaluate(level), ASSERTION_LEVEL.index("warning") + 1.0) if level else 0.0
        text = self._message(message)
        self.check(v.both(fails, warns), text, "warning")
        self.check(v.both(fails, v.negated(warns)), text, "error")

    def _terminate(self, message: n.Expression) -> None:
        self.check(1.0, self._message(message), "terminate")

    def _message(self, node: n.Expression) -> Text:
        state = dict(vars(self))
        try:
            with self.context(with_events=False, guard=0.0):
                return self.evaluate(node)
        except Untranslatable:  # the wording is no reason to refuse a model
            vars(self).update(state)
            return Text(tuple(x.value for x in n.nodes_in(node) if isinstance(x, n.Literal) and x.type == "String"))

    def _reinit(self, target: n.Expression, node: n.Expression) -> None:
        def add(state: Any, value: Scalar) -> None:
            if not isinstance(state, Variable):
                raise Untranslatable("a reinit of something that is not one variable")
            self.dae.reinits.append(Reinit(self.guard, state, value, self.place))

        states, values = self.referenced(target), self.evaluate(node)
        v.require_same_size(states, values, "the arguments of reinit")
        v.each(add, states, values)
