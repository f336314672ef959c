"""Turns sections into scalar equations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import casadi as ca

from pycosim.modelica import values
from pycosim.modelica.dae import Equation, FlatVariable, Kind
from pycosim.modelica.flattening.instances import ClassInstance
from pycosim.modelica.flattening.tree import present_components
from pycosim.modelica.lowering.references import ElementChoice
from pycosim.modelica.lowering.statements import NOT_LEFT
from pycosim.modelica.lowering.streams import StreamLowering
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Scalar, Text, Untranslatable, Value


class ScalarEquation(NamedTuple):
    left: Scalar
    right: Scalar
    place: str


class EquationLowering(StreamLowering):
    """Turns equation sections and algorithm sections into equations, one for each scalar."""

    _is_initial = False

    def collect_structure(self, clauses: Sequence[nodes.Clause], is_algorithm: bool) -> None:
        """Notes the connects, and makes discrete what a when-clause assigns. This comes before any equation is made."""
        for clause in clauses:
            with self.context(place=clause.place):
                if isinstance(clause, nodes.Connect):
                    self.note_connect(clause)
                elif is_algorithm:
                    when_clauses = [node for node in nodes.nodes_in(clause) if isinstance(node, nodes.When)]
                    self._make_discrete(when_clauses, is_algorithm=True)
                elif isinstance(clause, nodes.When):
                    self._make_discrete([clause], is_algorithm=False)
                elif _is_structural(clause):
                    for body in self._unrolled(clause):
                        self.collect_structure(body, is_algorithm=False)

    def _make_discrete(self, clauses: Sequence[nodes.Clause], is_algorithm: bool) -> None:
        for variable in self._assigned_in(clauses, is_algorithm):
            if variable.kind == Kind.CONTINUOUS:
                variable.kind = Kind.DISCRETE
            self.assigned_at_events.add(variable)

    def _unrolled(self, clause: nodes.Clause) -> Iterator[Sequence[nodes.Clause]]:
        """Yields a for-equation's body once for each iteration, or the branch of an if-equation that is taken."""
        if isinstance(clause, nodes.For):
            for value in self.values_for(clause.index, clause.body):
                if not isinstance(value, Text) and not self._is_known_value(value):
                    raise InvalidModel("the range of a for-equation cannot vary. Make it of parameters")
                with self.context(indices={**self.indices, clause.index.name: value}):
                    yield clause.body
        elif isinstance(clause, nodes.If):
            purpose = "a condition around a connect or a when-clause"
            taken = (x.body for x in clause.branches if self.constant(self.condition(x.condition), purpose))
            yield next(taken, clause.otherwise)

    def section(self, section: nodes.Section) -> list[Equation]:
        with self.context(place=section.place, _is_initial=section.is_initial, in_equations=not section.is_algorithm):
            if section.is_algorithm:
                scalars = self._run_as_equations(section.clauses)
            else:
                scalars = self._scalar_equations(section.clauses)
        return [self.equation(scalar.left, scalar.right, scalar.place) for scalar in scalars]

    def equation(self, left: Scalar, right: Scalar, place: str, is_binding: bool = False) -> Equation:
        for side in (left, right):
            if values.is_number(side) and not math.isfinite(side):
                raise InvalidModel(
                    f"a side of this equation is {side}. Look for a division by 0, or a function outside its range",
                    place,
                )
        residual = ca.SX(left - right)
        target = self.dae.named_by(left)
        is_discrete = False
        if target and target.kind == Kind.DISCRETE:
            if is_binding and target.type != "Real":
                self._require_discrete(target, right, place)
            is_discrete = target.type != "Real" or target in self.assigned_at_events
        is_discrete = is_discrete or all(variable.kind != Kind.CONTINUOUS for variable in self.dae.used_in(residual))
        return Equation(residual, place, is_discrete)

    def _require_discrete(self, target: FlatVariable, value: Scalar, place: str) -> None:
        if varying := [x for x in self.dae.used_in(value) if x.varies_continuously]:
            raise Untranslatable(
                f"{target.name}, which may change only at events but follows {varying[0].name} with none. "
                "Take the relation or the rounding out of the function or the noEvent()",
                place,
            )

    def _scalar_equations(self, clauses: Sequence[nodes.Clause]) -> list[ScalarEquation]:
        scalars: list[ScalarEquation] = []
        for clause in clauses:
            with self.context(place=clause.place):
                match clause:
                    case nodes.Equality():
                        for target, value in self.sides(clause):
                            scalars += self._split_into_scalars(self.evaluate(target), value)
                    case nodes.CallClause():
                        self.call(clause.call)
                    case nodes.When():
                        scalars += self._when_equation(clause)
                    case nodes.If() if not _is_structural(clause):
                        scalars += self._if_equation(clause.branches, clause.otherwise)
                    case nodes.If() | nodes.For():
                        for body in self._unrolled(clause):
                            scalars += self._scalar_equations(body)
        return scalars

    def _split_into_scalars(self, left: Value, right: Value) -> list[ScalarEquation]:
        values.require_same_size(left, right, "the sides of this equation")
        if isinstance(left, list):
            return [scalar for pair in zip(left, right) for scalar in self._split_into_scalars(*pair)]
        if isinstance(left, dict):
            fields = [scalar for name in left for scalar in self._split_into_scalars(left[name], right[name])]
            # A record's parameters and constants give no equations.
            return [x for x in fields if not (self._is_known_value(x.left) and self._is_known_value(x.right))]
        if isinstance(left, Text):
            raise Untranslatable("an equation between Strings")
        return [ScalarEquation(left, right, self.place)]

    def _is_known_value(self, value: Scalar) -> bool:
        return all(map(self.is_known_at_export, self.dae.used_in(value)))

    def _if_equation(self, branches: Sequence[nodes.Branch], otherwise: Sequence[nodes.Clause]) -> list[ScalarEquation]:
        if not branches:
            return self._scalar_equations(otherwise)
        first, *others = branches
        condition = self.condition(first.condition)
        is_structural = self._is_known_value(condition) and not self._can_choose_at_run_time(
            condition, branches, otherwise
        )
        if values.is_number(condition) or is_structural:
            if self.constant(condition):
                return self._scalar_equations(first.body)
            return self._if_equation(others, otherwise)
        with self.guarded_by(condition):
            if_true = self._scalar_equations(first.body)
        with self.guarded_by(values.negated(condition)):
            if_false = self._if_equation(others, otherwise)
        if len(if_true) != len(if_false):
            raise InvalidModel(
                f"the branches of this if-equation have {len(if_true)} and {len(if_false)} equations. "
                "Make the numbers agree"
            )
        return self._merged(condition, if_true, if_false)

    def _can_choose_at_run_time(
        self, condition: Scalar, branches: Sequence[nodes.Branch], otherwise: Sequence[nodes.Clause]
    ) -> bool:
        """Tells whether the branches have one form, so that the parameters in the condition can stay settable."""
        bodies = [*(branch.body for branch in branches), otherwise]
        first, *others = map(_form_of, bodies)
        if first is None or any(other != first for other in others) or self.may_name_what_is_absent(bodies):
            return False
        # A whole number or a Boolean often guards a size, so that the other branch makes no sense.
        names = (node for node in nodes.nodes_in(bodies) if isinstance(node, nodes.Reference))
        is_plain = all(len(name.parts) == 1 and not name.parts[0].subscripts for name in names)
        return is_plain or all(x.type == "Real" for x in self.dae.used_in(condition))

    def _merged(
        self, condition: Scalar, if_true: list[ScalarEquation], if_false: list[ScalarEquation]
    ) -> list[ScalarEquation]:
        """Pairs the equations of two branches. Those for one variable go together, so that they stay solved for it."""
        merged = []
        unpaired_if_true = []
        unpaired_if_false = list(if_false)
        for equation in if_true:
            position = self._position_of_partner(equation, unpaired_if_false)
            if position is None:
                unpaired_if_true.append(equation)
            else:
                partner = unpaired_if_false.pop(position)
                merged.append(equation._replace(right=values.choose(condition, equation.right, partner.right)))
        for first, second in zip(unpaired_if_true, unpaired_if_false):
            residual = values.choose(condition, first.left - first.right, second.left - second.right)
            merged.append(ScalarEquation(0.0, residual, first.place))
        return merged

    def _position_of_partner(self, equation: ScalarEquation, others: list[ScalarEquation]) -> int | None:
        """Finds the first of the others that has the same variable alone on its left."""
        if variable := self.dae.named_by(equation.left):
            for position, other in enumerate(others):
                if self.dae.named_by(other.left) is variable:
                    return position
        return None

    def _when_equation(self, clause: nodes.When) -> list[ScalarEquation]:
        first, *others = (self._assigned_in(branch.body, is_algorithm=False) for branch in clause.branches)
        for other in others:
            if differing := set(first) ^ set(other):
                name = min(variable.name for variable in differing)
                raise InvalidModel(
                    f"only some branches of this when-equation set {name}. Set it in each, perhaps to pre({name})"
                )
        if len(set(first)) < len(first) and not any(isinstance(node, nodes.If) for node in nodes.nodes_in(clause)):
            raise InvalidModel("this when-equation sets one variable twice. Remove one equation")
        return self._run_as_equations([clause])

    def _run_as_equations(self, clauses: Sequence[nodes.Clause]) -> list[ScalarEquation]:
        """Runs an algorithm or a when-equation, and equates each variable that it assigns with its final value."""
        targets = dict.fromkeys(self._assigned_in(clauses, is_algorithm=not self.in_equations))
        initial_values = {target: self._value_if_unassigned(target) for target in targets}
        with self.context(assigned=NOT_LEFT | initial_values):
            self.run(clauses)
            return [ScalarEquation(target.symbol, self.assigned[target], self.place) for target in targets]

    def _value_if_unassigned(self, variable: FlatVariable) -> Scalar:
        if variable.kind == Kind.DISCRETE and not self._is_initial:
            return self.dae.pre(variable)
        return variable.guess

    def _assigned_in(self, clauses: Sequence[nodes.Clause], is_algorithm: bool) -> list[FlatVariable]:
        """Returns the variables on the left of the clauses, as often as they stand there."""
        found: list[FlatVariable] = []
        for clause in clauses:
            if isinstance(clause, nodes.Assignment | nodes.Equality):
                found += self._targets_of(clause, is_algorithm)
            elif isinstance(clause, nodes.For) and not is_algorithm:
                for body in self._unrolled(clause):
                    found += self._assigned_in(body, is_algorithm)
            elif isinstance(clause, nodes.For | nodes.While):
                found += self._assigned_in(clause.body, is_algorithm)
            elif isinstance(clause, nodes.If | nodes.When):
                for branch in clause.branches:
                    found += self._assigned_in(branch.body, is_algorithm)
                if isinstance(clause, nodes.If):
                    found += self._assigned_in(clause.otherwise, is_algorithm)
        return [variable for variable in found if variable.type != "String"]

    def _targets_of(self, clause: nodes.Assignment | nodes.Equality, is_algorithm: bool) -> Iterator[FlatVariable]:
        targets = clause.left.targets if isinstance(clause.left, nodes.OutputList) else [clause.left]
        for target in targets:
            if isinstance(target, nodes.Reference):
                yield from _variables_in(self.referenced(self._whole_array(target) if is_algorithm else target))

    def _whole_array(self, target: nodes.Reference) -> nodes.Reference:
        """Drops the subscripts, because an algorithm that assigns one element of an array defines all of it."""
        *owners, last = target.parts
        parts = []
        for owner in owners:
            is_one_instance = all(isinstance(subscript, nodes.Literal) for subscript in owner.subscripts)
            parts.append(owner if is_one_instance else nodes.NamePart(owner.name))
        return nodes.Reference((*parts, nodes.NamePart(last.name)), target.place)


def _variables_in(target: Value) -> Iterator[FlatVariable]:
    for item in values.leaves(target):
        if isinstance(item, ElementChoice):
            raise InvalidModel("a subscript on the left is out of range, or is no parameter. Correct it")
        if isinstance(item, ClassInstance):
            fields = (x for x in present_components(item) if x.variability not in ("parameter", "constant"))
            yield from _variables_in([field.elements for field in fields])
        else:
            yield item


def _is_structural(clause: nodes.Clause) -> bool:
    """Tells whether the clause is a `for` or an `if` with a connect or a when-clause in it."""
    return isinstance(clause, nodes.For | nodes.If) and any(
        isinstance(x, nodes.Connect | nodes.When) for x in nodes.nodes_in(clause)
    )


def _form_of(body: Sequence[nodes.Clause]) -> list[set[str]] | None:
    """Returns, for each equation, the variables that it differentiates, or else those on its left.

    Returns None if the body has an `if` or a `for` in it.
    """
    if any(isinstance(clause, nodes.If | nodes.For) for clause in body):
        return None

    def names_in(tree: object) -> set[str]:
        return {str(x) for x in nodes.nodes_in(tree) if isinstance(x, nodes.Reference)}

    form = []
    for equation in (clause for clause in body if isinstance(clause, nodes.Equality)):
        calls = (x for x in nodes.nodes_in(equation) if isinstance(x, nodes.Call) and str(x.function) == "der")
        derivatives = {f"der({name})" for call in calls for name in names_in(call.arguments)}
        form.append(derivatives or names_in(equation.left))
    return form
