"""Calls functions and record constructors. A call is an instance of the function, with its arguments as modifiers."""

from __future__ import annotations

from pycosim.modelica import values as v
from pycosim.modelica.flattening.classes import FoundClass
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance, Role
from pycosim.modelica.flattening.modifiers import giving
from pycosim.modelica.flattening.restrictions import check_class, check_component
from pycosim.modelica.flattening.rules import check_sections
from pycosim.modelica.flattening.signatures import bind, callee, inputs_of
from pycosim.modelica.lowering import builtins
from pycosim.modelica.lowering.references import FunctionValue
from pycosim.modelica.lowering.statements import RUNNING, Statements
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Text, Untranslatable, Value

_DEEPEST_CALL = 300
_MOST_OPEN_CALLS = 500  # recursive ones whose need depends on the run


class Functions(Statements):
    _calling: tuple[n.Definition, ...] = ()
    _open_calls = 0

    def call(self, call: n.Call) -> list[Value]:
        found = callee(call, self.scope)
        if isinstance(found, str):
            return [self.built_in(found, call)]
        function = self.elements_of(found) if isinstance(found, Component) else FunctionValue(found, {})
        resolved = function.function.resolved
        if resolved.simple:
            number = self.evaluate(call.arguments[0])
            outside = v.either(
                v.compare("<", number, 1.0), v.compare(">", number, float(len(resolved.simple.literals)))
            )
            self.check(outside, Text((f"{call.function} has no literal number ", number)))
            return [number]
        signature = self._checked_signature(function.function)
        inputs = {x.declaration.name: x for x in inputs_of(signature) if x.declaration.name not in function.arguments}
        arguments = {name: self.evaluate(node) for name, node in bind(call, list(inputs), ()).items()}
        if call.is_partial:
            return [FunctionValue(function.function, function.arguments | arguments)]
        return self._for_each_element(function, inputs, arguments)

    def _checked_signature(self, function: FoundClass) -> Instance:
        signature = self.findings.signature(function, function.resolved)
        if self.is_checked and signature not in self.findings.checked:
            self.findings.checked.add(signature)
            if "partial" in function.resolved.prefixes:
                raise Invalid(f"{function.name} is partial. Call a function that extends it, or redeclare it")
            for component in signature.components:
                with self.context(place=component.place):
                    check_component(component)
            check_class(signature)
            check_sections(signature, self.findings)
        return signature

    def _for_each_element(
        self, function: FunctionValue, inputs: dict[str, Component], arguments: dict[str, Value]
    ) -> list[Value]:
        """A function that is given arrays for its scalars applies to each element."""
        spread = [name for name, value in arguments.items() if len(v.shape(value)) > inputs[name].rank]
        if not spread:
            return self._apply(function.function, function.arguments | arguments)
        if len({len(arguments[name]) for name in spread}) > 1:
            raise Invalid(f"the arrays that {function.function.name} gets differ in size. Make them agree")
        rows = (arguments | dict(zip(spread, items)) for items in zip(*(arguments[name] for name in spread)))
        return [[self._for_each_element(function, inputs, row)[0] for row in rows]]

    def _apply(self, function: FoundClass, arguments: dict[str, Value]) -> list[Value]:
        resolved = function.resolved
        definition = resolved.core.definition
        is_open = definition in self._calling and not v.is_number(self.guard)
        self._open_calls = self._open_calls + is_open if self._calling else 0
        if self._open_calls > _MOST_OPEN_CALLS or len(self._calling) > _DEEPEST_CALL:
            raise Untranslatable(f"the recursion of {function.name}, which is too deep or depends on the run")
        instance = Instance(resolved.core, [giving(arguments, self.place), *resolved.modifiers], Role.CALL, "").expand()
        with self.context(
            assigned=dict(RUNNING),
            indices={},
            with_events=False,
            in_equations=False,
            guard_of_call=self.guard,
            _calling=(*self._calling, definition),
        ):
            data = [x for x in instance.components if x.type.kind != "function"]
            first_values = {x.declaration.name: self.value_at(x.elements) for x in data}
            if definition.kind == "record":
                return [first_values]
            for scope in instance.scopes:
                with self.context(scope=scope):
                    if scope.definition.external:
                        return [self._external(instance, scope.definition)]
                    for section in scope.definition.sections:
                        self.run(section.clauses)
            return [self.value_at(output.elements) for output in instance.ports[1]]

    def _external(self, instance: Instance, definition: n.Definition) -> Value:
        """Only C's own mathematical functions, and the Standard Library's error()."""
        assert definition.external is not None
        call = definition.external.call
        name = str(call.function) if call else definition.name
        if call:
            values = [self.evaluate(argument) for argument in call.arguments]
        else:
            values = [self.value_at(input.elements) for input in instance.ports[0]]
        if name in builtins.ELEMENTARY:
            return builtins.OF_VALUES[name](*values)
        if name == "ModelicaError":
            return self.check(1.0, values[0])
        if v.is_number(self.guard) and not self.guard and not instance.ports[1]:
            return None
        raise Untranslatable(f"the external function {instance.found.name}")
