"""The built-in functions that make events, or need more than their arguments' values."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from pycosim.modelica import values
from pycosim.modelica.dae import FlatVariable, Kind, Reinit
from pycosim.modelica.flattening.instances import ComponentInstance
from pycosim.modelica.flattening.signatures import built_in_arguments
from pycosim.modelica.flattening.tree import ASSERTION_LEVEL
from pycosim.modelica.flattening.types import REAL, Type
from pycosim.modelica.lowering import builtins, events
from pycosim.modelica.lowering.expressions import ExpressionLowering, array_of
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Scalar, Text, Untranslatable, Value

_DEFAULT_SIGNIFICANT_DIGITS = 6.0
_WARNING_LEVEL = float(ASSERTION_LEVEL.index("warning") + 1)


class OperatorLowering(ExpressionLowering):
    """Evaluates calls of built-in functions and operators."""

    model_name = ""

    def of_connections(self, name: str, argument: nodes.Expression) -> Value:
        """Evaluates inStream, actualStream or cardinality."""
        raise NotImplementedError

    def built_in(self, name: str, call: nodes.Call) -> Value:
        given = {argument.name: argument.expression for argument in built_in_arguments(name, call)}
        arguments = list(given.values())
        if arguments and isinstance(arguments[0], nodes.Comprehension) and arguments[0].is_reduced:
            return self._reduction(name, arguments[0])
        if name == "sqrt":
            return values.elementwise(self.root, self.evaluate(arguments[0]))
        if name in builtins.OF_VALUES:
            return builtins.OF_VALUES[name](*map(self.evaluate, arguments))
        if name in builtins.OF_SIZES:
            return self._with_sizes(builtins.OF_SIZES[name], arguments)
        if name in ("floor", "integer", "ceil", "div", "mod", "rem"):
            return values.elementwise(functools.partial(self._rounded, name), *map(self.evaluate, arguments))
        if name in ("pre", "edge", "change"):
            return values.elementwise(functools.partial(self._with_pre, name), self.referenced(arguments[0]))
        if name in ("inStream", "actualStream", "cardinality"):
            return self.of_connections(name, arguments[0])
        if name == "String":
            return self._string(call, given)
        return self._method_for(name)(*arguments)

    def _method_for(self, name: str) -> Callable[..., Value]:
        """Returns the method for an operator that takes its arguments unevaluated."""
        methods: dict[str, Callable[..., Value]] = {
            "array": self._array,
            "assert": self._assert,
            "delay": self._delay,
            "der": self._der,
            "getInstanceName": self._get_instance_name,
            "homotopy": self._homotopy,
            "initial": self._initial,
            "ndims": self._ndims,
            "noEvent": self._no_event,
            "pure": self._pure,
            "reinit": self._reinit,
            "sample": self._sample,
            "size": self._size,
            "smooth": self._smooth,
            "terminal": self._terminal,
            "terminate": self._terminate,
        }
        return methods[name]

    def _with_sizes(self, sized: builtins.SizedFunction, arguments: list[nodes.Expression]) -> Value:
        size_positions = range(len(arguments))[sized.size_arguments]
        evaluated = [
            self._size_argument(argument) if position in size_positions else self.evaluate(argument)
            for position, argument in enumerate(arguments)
        ]
        return sized.function(*evaluated)

    def _size_argument(self, node: nodes.Expression) -> int:
        count = self.integer(node)
        if count < 0:
            raise InvalidModel(f"a size is {count}. Make it 0 or more")
        return count

    def _reduction(self, name: str, node: nodes.Comprehension) -> Value:
        items = self.evaluate(node)
        if name == "array":
            return items
        if name not in ("sum", "product", "min", "max"):
            raise InvalidModel(f"{name}() cannot take a for-expression. Put it in braces")
        for _ in node.indices[1:]:
            items = [item for inner in items for item in inner]
        if name == "sum" and items:
            return functools.reduce(functools.partial(values.elementwise, values.add), items)
        if len(values.shape(items)) > 1:
            raise InvalidModel(f"{name}() takes only scalars from a for-expression. Correct it")
        return builtins.OF_VALUES[name](items)

    def _array(self, *arguments: nodes.Expression) -> Value:
        return array_of([self.evaluate(node) for node in arguments])

    def _der(self, node: nodes.Expression) -> Value:
        return values.elementwise(self.dae.differentiate, self.evaluate(node))

    def _size(self, array: nodes.Expression, dimension: nodes.Expression | None = None) -> Value:
        component = None
        if isinstance(array, nodes.Reference) and len(array.parts) == 1:
            component = self.scope.first_of(array)
        if dimension and isinstance(component, ComponentInstance):
            length = component.length_while_being_built(self.integer(dimension) - 1)
            if length is not None:
                return float(length)
        size = values.shape(self.referenced(array))
        if dimension is None:
            return [float(length) for length in size]
        number = self.integer(dimension)
        if number < 1 or (number > len(size) and 0 not in size):
            raise InvalidModel(f"size() is asked for dimension {number} of {values.describe_size(size)}. Correct it")
        return float(size[number - 1]) if number <= len(size) else 0.0

    def _ndims(self, array: nodes.Expression) -> Value:
        return float(len(values.shape(self.referenced(array))))

    def _no_event(self, node: nodes.Expression) -> Value:
        with self.context(with_events=False):
            return self.evaluate(node)

    def _smooth(self, order: nodes.Expression, node: nodes.Expression) -> Value:
        return self.evaluate(node)

    def _pure(self, node: nodes.Expression) -> Value:
        return self.evaluate(node)

    def _homotopy(self, actual: nodes.Expression, simplified: nodes.Expression) -> Value:
        share = self.dae.homotopy.symbol

        def blend(actual: Scalar, simplified: Scalar) -> Scalar:
            return values.choose(share < 1, share * actual + (1 - share) * simplified, actual)

        return values.elementwise(blend, self.evaluate(actual), self.evaluate(simplified))

    def _initial(self) -> Value:
        return self.dae.initial.symbol

    def _terminal(self) -> Value:
        return self.dae.terminal.symbol

    def _get_instance_name(self) -> Value:
        path = self.scope.instance.name if self.scope.instance else ""
        return Text((f"{self.model_name}.{path}" if path else self.model_name,))

    def _parameter_expression(self, node: nodes.Expression, what: str) -> Scalar:
        value = self.evaluate(node)
        if varying := [x for x in self.dae.used_in(value) if x.kind not in (Kind.PARAMETER, Kind.CONSTANT)]:
            raise InvalidModel(f"{what} cannot depend on {varying[0].name}, which varies. Use a parameter")
        return value

    def _sample(self, *arguments: nodes.Expression) -> Value:
        start, interval = (self._parameter_expression(node, "an argument of sample()") for node in arguments)
        self.check(values.compare("<=", interval, 0.0), Text(("the interval of sample() is ", interval)))
        return events.sample(self.dae, start, interval, self.place)

    def _delay(self, node: nodes.Expression, time: nodes.Expression, longest: nodes.Expression | None = None) -> Value:
        max_delay = self._parameter_expression(longest or time, "a delay's third argument, or with none its second,")
        delay = self.evaluate(time) if longest else max_delay
        is_outside = values.is_outside(delay, 0.0, max_delay)
        demand = (", but must be between 0 and ", max_delay) if longest else (", but cannot be negative",)
        self.check(is_outside, Text(("a delay is ", delay, *demand)))
        return values.elementwise(
            lambda value: events.delayed(self.dae, value, delay, max_delay, self.place), self.evaluate(node)
        )

    def _rounded(self, name: str, dividend: Scalar, divisor: Scalar = 1.0) -> Scalar:
        """Evaluates floor, integer, ceil, div, mod or rem, all in terms of floor."""

        def floor(argument: Scalar) -> Scalar:
            return events.floor(self.dae, values.folded(argument), self.place, self.with_events)

        ratio = values.divide(dividend, divisor)
        if name in ("div", "rem"):
            whole = values.choose(self.compare("<", ratio, 0.0), -floor(-ratio), floor(ratio))
        else:
            whole = -floor(-ratio) if name == "ceil" else floor(ratio)
        return dividend - whole * divisor if name in ("mod", "rem") else whole

    def _with_pre(self, name: str, item: Any) -> Scalar:
        """Evaluates pre, edge or change."""
        now = self.value_at(item)
        variable = item if isinstance(item, FlatVariable) else self.dae.named_by(now)
        if variable is None and not values.is_number(now):
            raise Untranslatable(f"{name}() of something that is not one variable")
        before = now if variable is None or variable.kind == Kind.CONSTANT else self.dae.pre(variable)
        if name == "pre":
            return before
        if name == "edge":
            return values.both(now, values.negated(before))
        return values.compare("<>", now, before)

    def _string(self, call: nodes.Call, given: dict[str, nodes.Expression]) -> Text:
        value = values.folded(self.evaluate(given["x"]))
        if isinstance(value, Text):
            return value
        if not values.is_number(value):
            return Text((value,))  # It is printed during the run, and the options are not applied.
        options = {name: self.evaluate(node) for name, node in given.items() if name != "x"}
        if "format" in options:
            specification = "%" + "".join(options["format"].parts)
            return Text((specification % value,))
        text = self._formatted(value, self.check_record.string_argument_types.get(call, REAL), options)
        is_left_justified = self.constant(options.get("leftJustified", 1.0))
        length = round(self.constant(options.get("minimumLength", 0.0)))
        return Text((text.ljust(length) if is_left_justified else text.rjust(length),))

    def _formatted(self, value: float, value_type: Type, options: dict[str, Value]) -> str:
        if value_type.name == "Real":
            digits = round(self.constant(options.get("significantDigits", _DEFAULT_SIGNIFICANT_DIGITS)))
            return f"{value:.{digits}g}"
        if value_type.name == "Boolean":
            return "true" if value else "false"
        if value_type.name == "Enumeration":
            literal_by_number = ("", *value_type.literals)
            return literal_by_number[round(value)]
        return str(round(value))

    def _assert(
        self, condition: nodes.Expression, message: nodes.Expression, level: nodes.Expression | None = None
    ) -> None:
        with self.context(with_events=False):
            fails = values.negated(self.condition(condition))
        if values.is_false(fails):
            return
        warns = values.compare("==", self.evaluate(level), _WARNING_LEVEL) if level else 0.0
        text = self._message(message)
        self.check(values.both(fails, warns), text, "warning")
        self.check(values.both(fails, values.negated(warns)), text, "error")

    def _terminate(self, message: nodes.Expression) -> None:
        self.check(1.0, self._message(message), "terminate")

    def _message(self, node: nodes.Expression) -> Text:
        saved_context = dict(vars(self))
        try:
            with self.context(with_events=False, guard=0.0):
                return self.evaluate(node)
        except Untranslatable:  # A message is no reason to refuse a model, so only its literal strings are kept.
            vars(self).update(saved_context)
            return Text(
                tuple(x.value for x in nodes.nodes_in(node) if isinstance(x, nodes.Literal) and x.type == "String")
            )

    def _reinit(self, target: nodes.Expression, node: nodes.Expression) -> None:
        def add(state: Any, value: Scalar) -> None:
            if not isinstance(state, FlatVariable):
                raise Untranslatable("a reinit of something that is not one variable")
            self.dae.reinits.append(Reinit(self.guard, state, value, self.place))

        states = self.referenced(target)
        new_values = self.evaluate(node)
        values.require_same_size(states, new_values, "the arguments of reinit")
        values.elementwise(add, states, new_values)
