"""Calls functions and record constructors. A call is an instance of the function, with its arguments as modifiers."""

from __future__ import annotations

from pycosim.modelica import values
from pycosim.modelica.flattening.classes import FoundClass
from pycosim.modelica.flattening.inheritance import expand
from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance, InstanceRole
from pycosim.modelica.flattening.modifiers import argument_modifier
from pycosim.modelica.flattening.restrictions import check_class, check_component
from pycosim.modelica.flattening.rules import check_sections
from pycosim.modelica.flattening.signatures import callee, inputs_of, match_arguments
from pycosim.modelica.lowering import builtins
from pycosim.modelica.lowering.references import FunctionValue
from pycosim.modelica.lowering.statements import NOT_LEFT, StatementLowering
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Text, Untranslatable, Value

_MAX_CALL_DEPTH = 300
_MAX_SYMBOLIC_RECURSIONS = 500  # This limits the recursive calls whose condition depends on the run.


class FunctionLowering(StatementLowering):
    """Inlines every call, so that the Dae has no functions in it."""

    _call_stack: tuple[nodes.ClassDefinition, ...] = ()
    _symbolic_recursions = 0

    def call(self, call: nodes.Call) -> list[Value]:
        found = callee(call, self.scope)
        if isinstance(found, str):
            return [self.built_in(found, call)]
        function = self.elements_of(found) if isinstance(found, ComponentInstance) else FunctionValue(found, {})
        resolved = function.function.resolved
        if resolved.simple:
            return [self._to_enumeration(call, len(resolved.simple.literals))]
        signature = self._checked_signature(function.function)
        inputs = {x.declaration.name: x for x in inputs_of(signature) if x.declaration.name not in function.arguments}
        arguments = {name: self.evaluate(node) for name, node in match_arguments(call, list(inputs), ()).items()}
        if call.is_partial:
            return [FunctionValue(function.function, function.arguments | arguments)]
        return self._for_each_element(function, inputs, arguments)

    def _to_enumeration(self, call: nodes.Call, literal_count: int) -> Value:
        number = self.evaluate(call.arguments[0])
        is_outside = values.is_outside(number, 1.0, float(literal_count))
        self.check(is_outside, Text((f"{call.function} has no literal number ", number)))
        return number

    def _checked_signature(self, function: FoundClass) -> ClassInstance:
        """Returns the function's signature, and checks its body the first time."""
        signature = self.check_record.signature(function, function.resolved)
        if self.needs_checks and signature not in self.check_record.checked_functions:
            self.check_record.checked_functions.add(signature)
            if "partial" in function.resolved.prefixes:
                raise InvalidModel(f"{function.name} is partial. Call a function that extends it, or redeclare it")
            for component in signature.components:
                with self.context(place=component.place):
                    check_component(component)
            check_class(signature)
            check_sections(signature, self.check_record)
        return signature

    def _for_each_element(
        self, function: FunctionValue, inputs: dict[str, ComponentInstance], arguments: dict[str, Value]
    ) -> list[Value]:
        """Calls the function, once for each element if it is given arrays for its scalars."""
        vectorised = [name for name, value in arguments.items() if len(values.shape(value)) > inputs[name].rank]
        if not vectorised:
            return self._apply(function.function, function.arguments | arguments)
        if len({len(arguments[name]) for name in vectorised}) > 1:
            raise InvalidModel(f"the arrays that {function.function.name} gets differ in size. Make them agree")
        rows = (arguments | dict(zip(vectorised, items)) for items in zip(*(arguments[name] for name in vectorised)))
        return [[self._for_each_element(function, inputs, row)[0] for row in rows]]

    def _apply(self, function: FoundClass, arguments: dict[str, Value]) -> list[Value]:
        resolved = function.resolved
        definition = resolved.underlying.definition
        self._limit_recursion(function)
        modifiers = [argument_modifier(arguments, self.place), *resolved.modifiers]
        instance = expand(ClassInstance(resolved.underlying, modifiers, InstanceRole.CALL, name=""))
        with self.context(
            assigned=dict(NOT_LEFT),
            indices={},
            with_events=False,
            in_equations=False,
            call_guard=self.guard,
            _call_stack=(*self._call_stack, definition),
        ):
            # Reading each variable once puts its initial value into `assigned`.
            variables = [x for x in instance.components if x.type.kind != "function"]
            initial_values = {x.declaration.name: self.value_at(x.elements) for x in variables}
            if definition.kind == "record":
                return [initial_values]
            return self._run_body(instance)

    def _limit_recursion(self, function: FoundClass) -> None:
        if not self._call_stack:
            self._symbolic_recursions = 0
        elif function.resolved.underlying.definition in self._call_stack and not values.is_number(self.guard):
            self._symbolic_recursions += 1
        if self._symbolic_recursions > _MAX_SYMBOLIC_RECURSIONS or len(self._call_stack) > _MAX_CALL_DEPTH:
            raise Untranslatable(f"the recursion of {function.name}, which is too deep or depends on the run")

    def _run_body(self, instance: ClassInstance) -> list[Value]:
        for scope in instance.scopes:
            with self.context(scope=scope):
                if scope.definition.external:
                    return [self._external(instance, scope.definition)]
                for section in scope.definition.sections:
                    self.run(section.clauses)
        return [self.value_at(output.elements) for output in instance.outputs]

    def _external(self, instance: ClassInstance, definition: nodes.ClassDefinition) -> Value:
        """Evaluates C's own mathematical functions and the Standard Library's error(), and refuses all others."""
        assert definition.external is not None
        call = definition.external.call
        name = str(call.function) if call else definition.name
        if call:
            arguments = [self.evaluate(argument) for argument in call.arguments]
        else:
            arguments = [self.value_at(component.elements) for component in instance.inputs]
        if name in builtins.ELEMENTARY:
            return builtins.OF_VALUES[name](*arguments)
        if name == "ModelicaError":
            return self.check(1.0, arguments[0])
        if values.is_false(self.guard) and not instance.outputs:
            return None
        raise Untranslatable(f"the external function {instance.found.name}")
