"""Runs algorithms symbolically: loops are unrolled, and the results of branches are merged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from pycosim.modelica import values
from pycosim.modelica.dae import FlatVariable
from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance, InstanceRole
from pycosim.modelica.flattening.modifiers import binding_in
from pycosim.modelica.flattening.tree import present_components
from pycosim.modelica.lowering import events
from pycosim.modelica.lowering.operators import OperatorLowering
from pycosim.modelica.lowering.references import ElementChoice
from pycosim.modelica.lowering.variables import LocalVariable
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Scalar, Text, Untranslatable, Value

_MAX_SYMBOLIC_ITERATIONS = 100  # A while loop whose end depends on the run is unrolled this often.
_MAX_KNOWN_ITERATIONS = 100_000

# `assigned` also has these two keys, each with the condition under which that statement has been executed.
_BREAK = "break"
_RETURN = "return"
NOT_LEFT = {_BREAK: 0.0, _RETURN: 0.0}

Action = Callable[[], None]


class StatementLowering(OperatorLowering):
    """Runs statements, and keeps their results in `assigned`.

    It also runs the bodies of when-equations. There `in_equations` is set, so a name means the variable itself, and
    the order of the equations does not matter.
    """

    call_guard: Scalar = 1.0  # The guard under which the running function was called.

    def run(self, statements: Sequence[nodes.Clause]) -> None:
        for number, statement in enumerate(statements):
            if not values.is_false(self._has_left()):
                self._if_running(1.0, self._action(statements[number:]))
                return
            with self.context(place=statement.place):
                self._run_one(statement)

    def _run_one(self, statement: nodes.Clause) -> None:
        match statement:
            case nodes.Assignment() | nodes.Equality():
                for target, value in self.sides(statement):
                    self._resize_if_flexible(target, value)
                    self.assign(self.referenced(target), value)
            case nodes.CallClause():
                self.call(statement.call)
            case nodes.If():
                self._if(statement.branches, statement.otherwise)
            case nodes.For():
                self._for(statement)
            case nodes.While():
                self._while(statement, _MAX_SYMBOLIC_ITERATIONS)
                self.assigned[_BREAK] = 0.0
            case nodes.When():
                self._when(statement.branches)
            case nodes.Jump():
                self.assigned[statement.keyword] = 1.0

    def sides(self, clause: nodes.Assignment | nodes.Equality) -> list[tuple[nodes.Expression, Value]]:
        """Returns each target on the left with its value. A call may have several."""
        if isinstance(clause.left, nodes.OutputList) and isinstance(clause.right, nodes.Call):
            return [(target, value) for target, value in zip(clause.left.targets, self.call(clause.right)) if target]
        return [(clause.left, self.evaluate(clause.right))]

    def assign(self, target: Value, value: Value, condition: Scalar = 1.0) -> None:
        if isinstance(target, ElementChoice):
            for option in target.options:
                self.assign(option.element, value, values.both(condition, option.condition))
        elif isinstance(target, list) or isinstance(value, list):
            values.require_same_size(target, value, "the sides of this assignment")
            for item, part in zip(target, value):
                self.assign(item, part, condition)
        elif isinstance(target, ClassInstance):
            for field in present_components(target):
                if field.variability != "constant" and (
                    field.variability != "parameter" or target.role == InstanceRole.CALL
                ):
                    self.assign(field.elements, value[field.declaration.name], condition)
        elif isinstance(target, LocalVariable) or target in self.assigned:
            is_certain = values.is_number(condition) and condition
            if not is_certain:
                value = values.choose(condition, value, self._value_so_far(target))
            self.assigned[target] = value
        elif isinstance(target, FlatVariable) and target.type == "String":
            raise Untranslatable(f"the String variable {target.name}")
        else:
            raise InvalidModel(f"{getattr(target, 'name', 'this')} cannot be assigned here. Name a variable")

    def _value_so_far(self, target: FlatVariable | LocalVariable) -> Scalar:
        return self.assigned[target] if target in self.assigned else self.read(target)

    def _resize_if_flexible(self, target: nodes.Expression, value: Value) -> None:
        """In a function, an array that is declared with `:` takes the size of what is assigned to all of it."""
        if not isinstance(target, nodes.Reference) or target.parts != (nodes.NamePart(target.parts[0].name),):
            return
        component = self.scope.first_of(target)
        if not isinstance(component, ComponentInstance) or component.instance.role != InstanceRole.CALL:
            return
        is_flexible = any(isinstance(x, nodes.Colon) for layer in component.layers for x in layer.subscripts)
        if is_flexible and values.shape(component.elements) != values.shape(value):
            if self.guard is not self.call_guard or binding_in(component.modifiers):
                raise Untranslatable(f"the array {component.name}, whose size changes during the run")
            component.resize(values.shape(value))

    def branch(self, condition: Scalar, if_true: Action, if_false: Action = lambda: None) -> None:
        """Runs the action that the condition chooses. If that depends on the run, both are run and merged."""
        condition = values.folded(condition)
        if values.is_number(condition):
            action = if_true if condition else if_false
            action()
            return
        opposite = values.negated(condition)
        assigned_if_true = self._assigned_after(if_true, condition)
        assigned_if_false = self._assigned_after(if_false, opposite)
        for target in self.assigned:
            self.assigned[target] = values.choose(condition, assigned_if_true[target], assigned_if_false[target])

    def _assigned_after(self, action: Action, condition: Scalar) -> dict[Any, Scalar]:
        """Runs the action on a copy of the assigned values, and returns that copy."""
        with self.context(assigned=dict(self.assigned)), self.guarded_by(condition):
            action()
            return self.assigned

    def _action(self, statements: Sequence[nodes.Clause]) -> Action:
        return lambda: self.run(statements)

    def _if(self, branches: Sequence[nodes.Branch], otherwise: Sequence[nodes.Clause]) -> None:
        if not branches:
            self.run(otherwise)
            return
        first, *others = branches
        self.branch(self.condition(first.condition), self._action(first.body), lambda: self._if(others, otherwise))

    def _when(self, branches: Sequence[nodes.Branch]) -> None:
        if not branches:
            return
        first, *others = branches
        conditions = self.evaluate(first.condition)
        if len(values.shape(conditions)) > 1:
            raise InvalidModel("the condition of a when-clause is a matrix. Make it a scalar or a vector")

        def fire() -> None:
            with self.context(with_events=False, in_when=True):
                self.run(first.body)

        at_start = events.names_initial(first.condition)
        is_active = events.when_active(self.dae, list(values.leaves(conditions)), at_start, self.place)
        self.branch(is_active, fire, lambda: self._when(others))

    def _has_left(self) -> Scalar:
        """Returns the condition under which a break or a return has been executed."""
        return values.folded(values.either(self.assigned.get(_BREAK, 0.0), self.assigned.get(_RETURN, 0.0)))

    def _if_running(self, condition: Scalar, action: Action) -> None:
        """Runs the action under the condition, unless a break or a return has been executed."""

        def resume() -> None:
            self.assigned.update(NOT_LEFT)
            action()

        self.branch(values.both(values.negated(self._has_left()), condition), resume)

    def _for(self, loop: nodes.For) -> None:
        for value in self.values_for(loop.index, loop.body):
            with self.context(indices={**self.indices, loop.index.name: value}):
                self._if_running(1.0, self._action(loop.body))
        self.assigned[_BREAK] = 0.0

    def _while(self, loop: nodes.While, iterations_left: int) -> None:
        """Iterates for as long as the condition is known, and from then on unrolls the loop under the condition."""
        for _ in range(_MAX_KNOWN_ITERATIONS):
            running = values.negated(self._has_left())
            if values.is_false(running):
                return
            with self.context(with_events=False), self.guarded_by(running):
                condition = values.folded(values.both(running, self.condition(loop.condition)))
            if not values.is_number(condition):
                break
            if not condition:
                return
            self.run(loop.body)
        else:
            raise Untranslatable("a while loop that does not end")

        def iterate() -> None:
            self.run(loop.body)
            self._while(loop, iterations_left - 1)

        if iterations_left:
            self._if_running(condition, iterate)
        else:
            self.check(condition, Text((f"a while loop needs more than {_MAX_SYMBOLIC_ITERATIONS} turns",)))
