"""Checks the types in equations and statements, and that each stands where the language allows it."""

from __future__ import annotations

from collections.abc import Sequence

from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance, Scope
from pycosim.modelica.flattening.types import BOOLEAN, CheckRecord, Type, TypeChecker, common_type, require_compatible
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Refusal

_NOT_IN_FUNCTIONS = ("der", "pre", "edge", "change", "sample", "initial", "reinit", "delay", "inStream", "cardinality")


def check_sections(instance: ClassInstance, check_record: CheckRecord) -> None:
    sections = [section for scope in instance.scopes for section in scope.definition.sections]
    if instance.found.definition.kind == "function" and len(sections) > 1:
        raise InvalidModel(f"{instance.found.name} has two algorithms. Join them, or remove one", sections[1].place)
    for scope in instance.scopes:
        kind = scope.definition.kind
        for section in scope.definition.sections:
            if kind == "function" and section.is_algorithm and not section.is_initial:
                _check_clauses(section.clauses, TypeChecker(scope, {}, check_record), ("function",))
                _require_no_model_operators(section, scope)
            elif kind in ("model", "block", "class"):
                enclosing = ("initial",) if section.is_initial else ()
                _check_clauses(section.clauses, TypeChecker(scope, {}, check_record), enclosing)
            else:
                raise InvalidModel(f"a {kind} cannot have this kind of section. Move it into a model", section.place)


def _require_no_model_operators(section: nodes.Section, scope: Scope) -> None:
    called = (node.function for node in nodes.nodes_in(section.clauses) if isinstance(node, nodes.Call))
    for function in called:
        if str(function) in _NOT_IN_FUNCTIONS and not scope.first_of(function):
            raise InvalidModel(f"{function}() cannot stand in a function. Use it in the model", function.place)


def _check_clauses(clauses: Sequence[nodes.Clause], checker: TypeChecker, enclosing: tuple[str, ...]) -> None:
    """`enclosing` names what the clauses stand in, outermost first: function, initial, when, while or for."""
    for clause in clauses:
        try:
            _check_clause(clause, checker, enclosing)
        except Refusal as refusal:
            refusal.place = refusal.place or clause.place
            raise


def _check_clause(clause: nodes.Clause, checker: TypeChecker, enclosing: tuple[str, ...]) -> None:
    match clause:
        case nodes.Equality() | nodes.Assignment():
            _check_sides(clause, checker, enclosing)
        case nodes.CallClause():
            checker.outputs(clause.call)
            if str(clause.call.function) == "reinit" and "when" not in enclosing:
                raise InvalidModel("reinit acts only at an event. Put it into a when-clause")
        case nodes.Connect():
            if "when" in enclosing or "initial" in enclosing:
                raise InvalidModel(f"a connect cannot stand in this {enclosing[0]} part. Move it out")
            for end in clause.ends:
                checker.of(end)
        case nodes.If():
            _check_branches(clause.branches, checker, enclosing)
            _check_clauses(clause.otherwise, checker, enclosing)
        case nodes.When():
            if {"when", "while", "function", "initial"} & set(enclosing):
                raise InvalidModel(f"a when-clause cannot stand in this {enclosing[-1]} part. Move it out")
            _check_branches(clause.branches, checker, (*enclosing, "when"))
        case nodes.While():
            _check_branches([nodes.Branch(clause.condition, clause.body)], checker, (*enclosing, "while"))
        case nodes.For():
            _check_clauses(clause.body, checker.inside(clause.index), (*enclosing, "for"))
        case nodes.Jump():
            can_leave = {"for", "while"} if clause.keyword == "break" else {"function"}
            if can_leave.isdisjoint(enclosing):
                raise InvalidModel(f"there is nothing here for {clause.keyword} to leave. Remove it")


def _check_branches(branches: Sequence[nodes.Branch], checker: TypeChecker, enclosing: tuple[str, ...]) -> None:
    for branch in branches:
        checker.require(branch.condition, BOOLEAN, "the condition")
        _check_clauses(branch.body, checker, enclosing)


def _check_sides(clause: nodes.Equality | nodes.Assignment, checker: TypeChecker, enclosing: tuple[str, ...]) -> None:
    pairs: list[tuple[nodes.Expression, Type]]
    if not isinstance(clause.left, nodes.OutputList):
        pairs = [(clause.left, checker.of(clause.right))]
    else:
        outputs = checker.outputs(clause.right) if isinstance(clause.right, nodes.Call) else []
        if len(clause.left.targets) > len(outputs):
            raise InvalidModel(
                f"{len(clause.left.targets)} outputs are taken, but {len(outputs)} given. Make them agree"
            )
        pairs = [(target, value_type) for target, value_type in zip(clause.left.targets, outputs) if target]
    for target, value_type in pairs:
        if isinstance(clause, nodes.Assignment) or "when" in enclosing or isinstance(clause.left, nodes.OutputList):
            _check_target(target, checker, enclosing)
            require_compatible(value_type, checker.of(target), f"the value for {target}")
        else:
            common_type((checker.of(target), value_type), "the sides of this equation")


def _check_target(target: nodes.Expression, checker: TypeChecker, enclosing: tuple[str, ...]) -> None:
    """Checks that the expression is something that can be assigned."""
    if not isinstance(target, nodes.Reference):
        raise InvalidModel("only a variable can stand on the left here. Solve for one")
    if target.parts[0].name in checker.indices:
        raise InvalidModel(f"{target} is the loop's index, so it cannot be assigned. Use another variable")
    component = checker.scope.first_of(target)
    if not isinstance(component, ComponentInstance):
        raise InvalidModel(f"{target} cannot be assigned. Name a variable of this class")
    if component.variability == "constant" or (component.variability == "parameter" and "initial" not in enclosing):
        raise InvalidModel(f"{target} is a {component.variability}, so it cannot be assigned. Make it a variable")
    if component.causality == "input" and "function" in enclosing:
        raise InvalidModel(f"{target} is an input, so it cannot be assigned. Copy it to a protected variable")
