"""Runs algorithms symbolically: loops are unrolled, and branches merged."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pycosim.modelica import values as v
from pycosim.modelica.dae import Variable
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance, Role
from pycosim.modelica.flattening.modifiers import binding_in
from pycosim.modelica.flattening.tree import present_components
from pycosim.modelica.lowering import events
from pycosim.modelica.lowering.operators import Operators
from pycosim.modelica.lowering.references import Choice
from pycosim.modelica.lowering.variables import Local
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Scalar, Text, Untranslatable, Value

MOST_OPEN_TURNS = 100  # of a while loop whose end depends on the run
_MOST_KNOWN_TURNS = 100_000
_BREAK, _RETURN = "break", "return"
RUNNING = {_BREAK: 0.0, _RETURN: 0.0}  # beside the assigned values, whether the algorithm has been left

Action = Callable[[], None]


class Statements(Operators):
    """Also runs the bodies of when-equations, in which `in_equations` lets each see what the others assign."""

    guard_of_call: Scalar = 1.0  # the guard at which the running function was called

    def run(self, statements: Sequence[n.Clause]) -> None:
        for number, statement in enumerate(statements):
            stopped = self._stopped()
            if not v.is_number(stopped) or stopped:
                self._if_running(1.0, self._action(statements[number:]))
                return
            with self.context(place=statement.place):
                self._run_one(statement)

    def _run_one(self, statement: n.Clause) -> None:
        match statement:
            case n.Assignment() | n.Equality():
                for target, value in self.sides(statement):
                    self._fit_size(target, value)
                    self.assign(self.referenced(target), value)
            case n.Invocation():
                self.call(statement.call)
            case n.If():
                self._cases(statement.branches, statement.otherwise)
            case n.For():
                self._for(statement)
            case n.While():
                self._turns(statement, MOST_OPEN_TURNS)
                self.assigned[_BREAK] = 0.0
            case n.When():
                self._when(statement.branches)
            case n.Jump():
                self.assigned[statement.keyword] = 1.0

    def sides(self, clause: n.Assignment | n.Equality) -> list[tuple[n.Expression, Value]]:
        """What stands on the left, with its value. A call may give several."""
        if isinstance(clause.left, n.Outputs) and isinstance(clause.right, n.Call):
            return [(target, value) for target, value in zip(clause.left.targets, self.call(clause.right)) if target]
        return [(clause.left, self.evaluate(clause.right))]

    def assign(self, target: Value, value: Value, condition: Scalar = 1.0) -> None:
        if isinstance(target, Choice):
            for here, option in target.options:
                self.assign(option, value, v.both(condition, here))
        elif isinstance(target, list) or isinstance(value, list):
            v.require_same_size(target, value, "the sides of this assignment")
            for item, part in zip(target, value):
                self.assign(item, part, condition)
        elif isinstance(target, Instance):
            for field in present_components(target):
                if field.variability != "constant" and (field.variability != "parameter" or target.role == Role.CALL):
                    self.assign(field.elements, value[field.declaration.name], condition)
        elif isinstance(target, Local) or target in self.assigned:
            self.assigned[target] = (
                value if v.is_number(condition) and condition else v.choose(condition, value, self._so_far(target))
            )
        elif isinstance(target, Variable) and target.type == "String":
            raise Untranslatable(f"the String variable {target.name}")
        else:
            raise Invalid(f"{getattr(target, 'name', 'this')} cannot be assigned here. Name a variable")

    def _so_far(self, target: Variable | Local) -> Scalar:
        return self.assigned[target] if target in self.assigned else self.read(target)

    def _fit_size(self, target: n.Expression, value: Value) -> None:
        """In a function, an array that is declared with `:` takes the size of what is assigned to all of it."""
        if not isinstance(target, n.Reference) or target.parts != (n.Part(target.parts[0].name),):
            return
        component = self.scope.first_of(target)
        if not isinstance(component, Component) or component.instance.role != Role.CALL:
            return
        is_flexible = any(isinstance(x, n.Colon) for layer in component.layers for x in layer.subscripts)
        if is_flexible and v.shape(component.elements) != v.shape(value):
            if self.guard is not self.guard_of_call or binding_in(component.modifiers):
                raise Untranslatable(f"the array {component.name}, whose size changes during the run")
            component.resize(v.shape(value))

    def branch(self, condition: Scalar, yes: Action, no: Action = lambda: None) -> None:
        """Runs both actions, and merges what they assign."""
        condition = v.folded(condition)
        if v.is_number(condition):
            (yes if condition else no)()
            return
        outcomes = []
        for action, taken in ((yes, condition), (no, v.negated(condition))):
            with self.context(assigned=dict(self.assigned)), self.under(taken):
                action()
                outcomes.append(self.assigned)
        for key in self.assigned:
            self.assigned[key] = v.choose(condition, outcomes[0][key], outcomes[1][key])

    def _action(self, statements: Sequence[n.Clause]) -> Action:
        return lambda: self.run(statements)

    def _cases(self, branches: Sequence[n.Branch], otherwise: Sequence[n.Clause]) -> None:
        if not branches:
            self.run(otherwise)
            return
        first, *others = branches
        self.branch(self.condition(first.condition), self._action(first.body), lambda: self._cases(others, otherwise))

    def _when(self, branches: Sequence[n.Branch]) -> None:
        if not branches:
            return
        first, *others = branches
        conditions = self.evaluate(first.condition)
        if len(v.shape(conditions)) > 1:
            raise Invalid("the condition of a when-clause is a matrix. Make it a scalar or a vector")

        def fire() -> None:
            with self.context(with_events=False, in_when=True):
                self.run(first.body)

        at_start = events.names_initial(first.condition)
        is_active = events.when_active(self.dae, list(v.leaves(conditions)), at_start, self.place)
        self.branch(is_active, fire, lambda: self._when(others))

    def _stopped(self) -> Scalar:
        return v.folded(v.either(self.assigned.get(_BREAK, 0.0), self.assigned.get(_RETURN, 0.0)))

    def _if_running(self, condition: Scalar, action: Action) -> None:
        def resume() -> None:
            self.assigned.update(RUNNING)
            action()

        self.branch(v.both(v.negated(self._stopped()), condition), resume)

    def _for(self, loop: n.For) -> None:
        for value in self.values_for(loop.index, loop.body):
            with self.context(indices={**self.indices, loop.index.name: value}):
                self._if_running(1.0, self._action(loop.body))
        self.assigned[_BREAK] = 0.0

    def _turns(self, loop: n.While, left: int) -> None:
        for _ in range(_MOST_KNOWN_TURNS):
            running = v.negated(self._stopped())
            if v.is_number(running) and not running:
                return
            with self.context(with_events=False), self.under(running):
                condition = v.folded(v.both(running, self.condition(loop.condition)))
            if not v.is_number(condition):
                break
            if not condition:
                return
            self.run(loop.body)
        else:
            raise Untranslatable("a while loop that does not end")

        def again() -> None:
            self.run(loop.body)
            self._turns(loop, left - 1)

        if left:
            self._if_running(condition, again)
        else:
            self.check(condition, Text((f"a while loop needs more than {MOST_OPEN_TURNS} turns",)))
