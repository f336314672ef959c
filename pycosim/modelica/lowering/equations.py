"""Turns sections into scalar equations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import casadi as ca

from pycosim.modelica import values as v
from pycosim.modelica.dae import Equation, Kind, Variable
from pycosim.modelica.flattening.instances import Instance
from pycosim.modelica.flattening.tree import present_components
from pycosim.modelica.lowering.references import Choice
from pycosim.modelica.lowering.statements import RUNNING
from pycosim.modelica.lowering.streams import Streams
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Scalar, Text, Untranslatable, Value


class Sides(NamedTuple):
    left: Scalar
    right: Scalar
    place: str


class Equations(Streams):
    _is_initial = False

    def survey(self, clauses: Sequence[n.Clause], is_algorithm: bool) -> None:
        """Notes the connects, and makes discrete what a when-clause assigns. The equations need both."""
        for clause in clauses:
            with self.context(place=clause.place):
                if isinstance(clause, n.Connect):
                    self.note_connect(clause)
                elif is_algorithm:
                    self._make_discrete([node for node in n.nodes_in(clause) if isinstance(node, n.When)], True)
                elif isinstance(clause, n.When):
                    self._make_discrete([clause], False)
                elif _shapes_the_model(clause):
                    for body in self._unrolled(clause):
                        self.survey(body, False)

    def _make_discrete(self, clauses: Sequence[n.Clause], is_algorithm: bool) -> None:
        for variable in self._assigned_in(clauses, is_algorithm):
            if variable.kind == Kind.CONTINUOUS:
                variable.kind = Kind.DISCRETE
            self.assigned_at_events.add(variable)

    def _unrolled(self, clause: n.Clause) -> Iterator[Sequence[n.Clause]]:
        """Each turn of a for-equation, or the branch of an if-equation that the parameters choose."""
        if isinstance(clause, n.For):
            for value in self.values_for(clause.index, clause.body):
                if not isinstance(value, Text) and not self._is_fixed(value):
                    raise Invalid("the range of a for-equation cannot vary. Make it of parameters")
                with self.context(indices={**self.indices, clause.index.name: value}):
                    yield clause.body
        elif isinstance(clause, n.If):
            purpose = "a condition around a connect or a when-clause"
            taken = (x.body for x in clause.branches if self.constant(self.condition(x.condition), purpose))
            yield next(taken, clause.otherwise)

    def section(self, section: n.Section) -> list[Equation]:
        with self.context(place=section.place, _is_initial=section.is_initial, in_equations=not section.is_algorithm):
            sides = self._assigning(section.clauses) if section.is_algorithm else self._sides_of(section.clauses)
        return [self.equation(*pair) for pair in sides]

    def equation(self, left: Scalar, right: Scalar, place: str, is_written_equation: bool = False) -> Equation:
        for side in (left, right):
            if v.is_number(side) and not math.isfinite(side):
                raise Invalid(
                    f"a side of this equation is {side}. Look for a division by 0, or a function outside its range",
                    place,
                )
        residual, target = ca.SX(left - right), self.dae.named_by(left)
        if target and target.type != "Real" and target.kind == Kind.DISCRETE and is_written_equation:
            self._require_discrete(target, right, place)
        is_discrete = bool(
            target and target.kind == Kind.DISCRETE and (target.type != "Real" or target in self.assigned_at_events)
        )
        return Equation(
            residual, place, is_discrete or all(x.kind != Kind.CONTINUOUS for x in self.dae.used_in(residual))
        )

    def _require_discrete(self, target: Variable, value: Scalar, place: str) -> None:
        if moving := [x for x in self.dae.used_in(value) if x.varies_continuously]:
            raise Untranslatable(
                f"{target.name}, which may change only at events but follows {moving[0].name} with none. "
                "Take the relation or the rounding out of the function or the noEvent()",
                place,
            )

    def _sides_of(self, clauses: Sequence[n.Clause]) -> list[Sides]:
        sides: list[Sides] = []
        for clause in clauses:
            with self.context(place=clause.place):
                match clause:
                    case n.Equality():
                        for target, value in self.sides(clause):
                            sides += self._paired(self.evaluate(target), value)
                    case n.Invocation():
                        self.call(clause.call)
                    case n.When():
                        sides += self._when_equation(clause)
                    case n.If() if not _shapes_the_model(clause):
                        sides += self._if_equation(clause.branches, clause.otherwise)
                    case n.If() | n.For():
                        for body in self._unrolled(clause):
                            sides += self._sides_of(body)
        return sides

    def _paired(self, left: Value, right: Value) -> list[Sides]:
        v.require_same_size(left, right, "the sides of this equation")
        if isinstance(left, list):
            return [sides for pair in zip(left, right) for sides in self._paired(*pair)]
        if isinstance(left, dict):
            fields = [sides for name in left for sides in self._paired(left[name], right[name])]
            return [sides for sides in fields if not (self._is_fixed(sides.left) and self._is_fixed(sides.right))]
        if isinstance(left, Text):
            raise Untranslatable("an equation between Strings")
        return [Sides(left, right, self.place)]

    def _is_fixed(self, value: Scalar) -> bool:
        return all(map(self.is_known_at_export, self.dae.used_in(value)))

    def _if_equation(self, branches: Sequence[n.Branch], otherwise: Sequence[n.Clause]) -> list[Sides]:
        if not branches:
            return self._sides_of(otherwise)
        first, *others = branches
        condition = self.condition(first.condition)
        is_structure = self._is_fixed(condition) and not self._can_choose_on_the_fmu(condition, branches, otherwise)
        if v.is_number(condition) or is_structure:
            return self._sides_of(first.body) if self.constant(condition) else self._if_equation(others, otherwise)
        with self.under(condition):
            yes = self._sides_of(first.body)
        with self.under(v.negated(condition)):
            no = self._if_equation(others, otherwise)
        if len(yes) != len(no):
            raise Invalid(
                f"the branches of this if-equation have {len(yes)} and {len(no)} equations. Make the numbers agree"
            )
        return self._merged(condition, yes, no)

    def _can_choose_on_the_fmu(
        self, condition: Scalar, branches: Sequence[n.Branch], otherwise: Sequence[n.Clause]
    ) -> bool:
        """Whether the branches have one form, so that the parameters in the condition can stay open."""
        bodies = [*(branch.body for branch in branches), otherwise]
        first, *others = map(_form_of, bodies)
        if first is None or any(other != first for other in others) or self.may_name_what_is_absent(bodies):
            return False
        # A whole number or a Boolean often guards a size, so that the other branch makes no sense.
        names = (node for node in n.nodes_in(bodies) if isinstance(node, n.Reference))
        is_plain = all(len(name.parts) == 1 and not name.parts[0].subscripts for name in names)
        return is_plain or all(x.type == "Real" for x in self.dae.used_in(condition))

    def _merged(self, condition: Scalar, yes: list[Sides], no: list[Sides]) -> list[Sides]:
        """Equations for one variable go together, so that they stay solved for it."""
        merged, unpaired, left_over = [], [], list(no)
        for sides in yes:
            variable = self.dae.named_by(sides.left)
            at = next((i for i, x in enumerate(left_over) if variable and self.dae.named_by(x.left) is variable), None)
            if at is None:
                unpaired.append(sides)
            else:
                merged.append(sides._replace(right=v.choose(condition, sides.right, left_over.pop(at).right)))
        for a, b in zip(unpaired, left_over):
            merged.append(Sides(0.0, v.choose(condition, a.left - a.right, b.left - b.right), a.place))
        return merged

    def _when_equation(self, clause: n.When) -> list[Sides]:
        first, *others = (self._assigned_in(branch.body, False) for branch in clause.branches)
        for other in others:
            if differing := set(first) ^ set(other):
                name = min(variable.name for variable in differing)
                raise Invalid(
                    f"only some branches of this when-equation set {name}. Set it in each, perhaps to pre({name})"
                )
        if len(set(first)) < len(first) and not any(isinstance(node, n.If) for node in n.nodes_in(clause)):
            raise Invalid("this when-equation sets one variable twice. Remove one equation")
        return self._assigning([clause])

    def _assigning(self, clauses: Sequence[n.Clause]) -> list[Sides]:
        targets = dict.fromkeys(self._assigned_in(clauses, not self.in_equations))
        first = {x: self.dae.pre(x) if x.kind == Kind.DISCRETE and not self._is_initial else x.guess for x in targets}
        with self.context(assigned=RUNNING | first):
            self.run(clauses)
            return [Sides(target.symbol, self.assigned[target], self.place) for target in targets]

    def _assigned_in(self, clauses: Sequence[n.Clause], is_algorithm: bool) -> list[Variable]:
        found: list[Variable] = []
        for clause in clauses:
            if isinstance(clause, n.Assignment | n.Equality):
                targets = clause.left.targets if isinstance(clause.left, n.Outputs) else [clause.left]
                for target in targets:
                    if isinstance(target, n.Reference):
                        found += _variables_in(self.referenced(self._whole(target) if is_algorithm else target))
            elif isinstance(clause, n.For) and not is_algorithm:
                for body in self._unrolled(clause):
                    found += self._assigned_in(body, is_algorithm)
            elif isinstance(clause, n.For | n.While):
                found += self._assigned_in(clause.body, is_algorithm)
            elif isinstance(clause, n.If | n.When):
                bodies = [*(x.body for x in clause.branches), clause.otherwise if isinstance(clause, n.If) else []]
                found += [x for body in bodies for x in self._assigned_in(body, is_algorithm)]
        return [variable for variable in found if variable.type != "String"]

    def _whole(self, target: n.Reference) -> n.Reference:
        """An algorithm that assigns one element of an array defines all of it."""
        *owners, last = target.parts
        parts = [x if all(isinstance(at, n.Literal) for at in x.subscripts) else n.Part(x.name) for x in owners]
        return n.Reference((*parts, n.Part(last.name)), target.place)


def _variables_in(target: Value) -> Iterator[Variable]:
    for item in v.leaves(target):
        if isinstance(item, Choice):
            raise Invalid("a subscript on the left is out of range, or is no parameter. Correct it")
        if isinstance(item, Instance):
            fields = (x for x in present_components(item) if x.variability not in ("parameter", "constant"))
            yield from _variables_in([field.elements for field in fields])
        else:
            yield item


def _shapes_the_model(clause: n.Clause) -> bool:
    return isinstance(clause, n.For | n.If) and any(isinstance(x, n.Connect | n.When) for x in n.nodes_in(clause))


def _form_of(body: Sequence[n.Clause]) -> list[set[str]] | None:
    """For each equation, the variables that it differentiates, or else those on its left."""
    if any(isinstance(clause, n.If | n.For) for clause in body):
        return None

    def names_in(tree: object) -> set[str]:
        return {str(x) for x in n.nodes_in(tree) if isinstance(x, n.Reference)}

    form = []
    for equation in (clause for clause in body if isinstance(clause, n.Equality)):
        calls = (x for x in n.nodes_in(equation) if isinstance(x, n.Call) and str(x.function) == "der")
        form.append({f"der({name})" for call in calls for name in names_in(call.arguments)} or names_in(equation.left))
    return form
