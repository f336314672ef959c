"""The rules of the language that equations and statements have to keep."""

from __future__ import annotations

from collections.abc import Sequence

from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance
from pycosim.modelica.flattening.lookup import Scope
from pycosim.modelica.flattening.types import BOOLEAN, Findings, Type, Types, joined, require_fit
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Refusal

_NOT_IN_FUNCTIONS = ("der", "pre", "edge", "change", "sample", "initial", "reinit", "delay", "inStream", "cardinality")


def check_sections(instance: Instance, found: Findings) -> None:
    sections = [section for scope in instance.scopes for section in scope.definition.sections]
    if instance.found.definition.kind == "function" and len(sections) > 1:
        raise Invalid(f"{instance.found.name} has two algorithms. Join them, or remove one", sections[1].place)
    for scope in instance.scopes:
        kind = scope.definition.kind
        for section in scope.definition.sections:
            if kind == "function" and section.is_algorithm and not section.is_initial:
                _check_clauses(section.clauses, Types(scope, {}, found), ("function",))
                _require_no_operators_of_time(section, scope)
            elif kind in ("model", "block", "class"):
                _check_clauses(section.clauses, Types(scope, {}, found), ("initial",) if section.is_initial else ())
            else:
                raise Invalid(f"a {kind} cannot have this kind of section. Move it into a model", section.place)


def _require_no_operators_of_time(section: n.Section, scope: Scope) -> None:
    for function in (node.function for node in n.nodes_in(section.clauses) if isinstance(node, n.Call)):
        if str(function) in _NOT_IN_FUNCTIONS and not scope.first_of(function):
            raise Invalid(f"{function}() cannot stand in a function. Use it in the model", function.place)


def _check_clauses(clauses: Sequence[n.Clause], types: Types, around: tuple[str, ...]) -> None:
    for clause in clauses:
        try:
            _check_clause(clause, types, around)
        except Refusal as refusal:
            refusal.place = refusal.place or clause.place
            raise


def _check_clause(clause: n.Clause, types: Types, around: tuple[str, ...]) -> None:
    match clause:
        case n.Equality() | n.Assignment():
            _check_sides(clause, types, around)
        case n.Invocation():
            types.outputs(clause.call)
            if str(clause.call.function) == "reinit" and "when" not in around:
                raise Invalid("reinit acts only at an event. Put it into a when-clause")
        case n.Connect():
            if "when" in around or "initial" in around:
                raise Invalid(f"a connect cannot stand in this {around[0]} part. Move it out")
            for end in clause.ends:
                types.of(end)
        case n.If():
            _check_branches(clause.branches, types, around)
            _check_clauses(clause.otherwise, types, around)
        case n.When():
            if {"when", "while", "function", "initial"} & {*around}:
                raise Invalid(f"a when-clause cannot stand in this {around[-1]} part. Move it out")
            _check_branches(clause.branches, types, (*around, "when"))
        case n.While():
            _check_branches([n.Branch(clause.condition, clause.body)], types, (*around, "while"))
        case n.For():
            _check_clauses(clause.body, types.inside(clause.index), (*around, "for"))
        case n.Jump():
            if not {*around} & ({"for", "while"} if clause.keyword == "break" else {"function"}):
                raise Invalid(f"there is nothing here for {clause.keyword} to leave. Remove it")


def _check_branches(branches: Sequence[n.Branch], types: Types, around: tuple[str, ...]) -> None:
    for branch in branches:
        types.require(branch.condition, BOOLEAN, "the condition")
        _check_clauses(branch.body, types, around)


def _check_sides(clause: n.Equality | n.Assignment, types: Types, around: tuple[str, ...]) -> None:
    pairs: list[tuple[n.Expression, Type]]
    if not isinstance(clause.left, n.Outputs):
        pairs = [(clause.left, types.of(clause.right))]
    else:
        outputs = types.outputs(clause.right) if isinstance(clause.right, n.Call) else []
        if len(clause.left.targets) > len(outputs):
            raise Invalid(f"{len(clause.left.targets)} outputs are taken, but {len(outputs)} given. Make them agree")
        pairs = [(target, type) for target, type in zip(clause.left.targets, outputs) if target]
    for target, type in pairs:
        if isinstance(clause, n.Assignment) or "when" in around or isinstance(clause.left, n.Outputs):
            _check_target(target, types, around)
            require_fit(type, types.of(target), f"the value for {target}")
        else:
            joined((types.of(target), type), "the sides of this equation")


def _check_target(target: n.Expression, types: Types, around: tuple[str, ...]) -> None:
    if not isinstance(target, n.Reference):
        raise Invalid("only a variable can stand on the left here. Solve for one")
    if target.parts[0].name in types.indices:
        raise Invalid(f"{target} is the loop's index, so it cannot be assigned. Use another variable")
    component = types.scope.first_of(target)
    if not isinstance(component, Component):
        raise Invalid(f"{target} cannot be assigned. Name a variable of this class")
    if component.variability == "constant" or (component.variability == "parameter" and "initial" not in around):
        raise Invalid(f"{target} is a {component.variability}, so it cannot be assigned. Make it a variable")
    if component.causality == "input" and "function" in around:
        raise Invalid(f"{target} is an input, so it cannot be assigned. Copy it to a protected variable")
