"""Lowers the whole flat form to a Dae. Whatever is not understood is refused, never skipped."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import casadi as ca

from pycosim.modelica import values as v
from pycosim.modelica.dae import Dae, Equation, Kind, Variable
from pycosim.modelica.declarations import nodes_in
from pycosim.modelica.expressions import tagged
from pycosim.modelica.frontend import USE_OPENMODELICA, Flat
from pycosim.modelica.statements import Action, Statements
from pycosim.modelica.values import Node, Scalar, Text, Untranslatable, Value
from pycosim.support.errors import InputError

# Every other part of the flat form must be empty.
_UNDERSTOOD = {
    "variables", "equations", "structured_equations", "assert_equations", "initial_equations",
    "initial_structured_equations", "initial_assert_equations", "algorithms", "initial_algorithms",
    "when_chains", "functions", "predefined_string_declaration", "predefined_types", "effective_types",
    "enumeration_types", "type_ids_by_def_id", "enumeration_type_roots", "record_instances", "record_types",
    "variable_type_names", "variable_final_flags", "class_type", "model_description", "instance_relations",
    "parameter_branch_selections", "top_level_connectors", "top_level_input_components",
    "enum_literal_ordinals",
}  # fmt: skip


def refusal(place: str, construct: object) -> InputError:
    return InputError(f"{place}: the embedded exporter cannot translate {construct}.\n{USE_OPENMODELICA}")


def lower(flat: Flat) -> Dae:
    lowering = _Lowering(flat, Dae())
    try:
        lowering.lower()
    except Untranslatable as error:
        raise refusal(lowering.place, error) from None
    except RecursionError:
        raise refusal(lowering.place, "a definition that refers to itself or is nested too deeply") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise refusal(lowering.place, f"what stands here ({type(error).__name__}: {error})") from error
    return lowering.dae


class _Lowering(Statements):
    _in_when_equation = False

    def lower(self) -> None:
        data = self.flat.data
        for key in data.keys() - _UNDERSTOOD:
            if data[key]:
                raise Untranslatable(f"the model's {key.replace('_', ' ')}")
        for variable in self.declarations.structural():
            self.freeze(variable)
        for chain in data["when_chains"]:
            for variable in self._assigned_in(chain):
                variable.kind = Kind.DISCRETE
        for statement in nodes_in(data["algorithms"], "When"):
            for variable in self._assigned_in(statement):
                variable.kind = Kind.DISCRETE
        for variable in self.declarations.declared_by:
            self._declaration(variable)
        self._section("", self.dae.equations)
        for chain in data["when_chains"]:
            self._when_chain(chain)
        with self.context(with_events=False, guard=self.dae.initial.symbol):
            self._section("initial_", self.dae.initial_equations)
        self._drop_unused_bus_signals()

    def _drop_unused_bus_signals(self) -> None:
        declared = self.declarations.declared_by
        if signals := {x for x, (declaration, _) in declared.items() if declaration["from_expandable_connector"]}:
            for signal in signals - {x for equation in self.dae.equations for x in self.dae.used_in(equation.residual)}:
                signal.kind, signal.binding, signal.public = Kind.CONSTANT, 0.0, False

    def _declaration(self, variable: Variable) -> None:
        self.place = variable.place
        if variable.type == "String":
            if "Parameter" not in self.declarations.declared_by[variable][0]["variability"]:
                self.freeze(variable)
            return
        binding = self.attribute(variable, "binding")
        is_parameter = variable.kind in (Kind.PARAMETER, Kind.CONSTANT)
        if not (is_parameter and binding is not None):
            variable.start = self.attribute(variable, "start")
            if variable.previous:
                variable.previous.start = variable.start
        for name in ("min", "max", "nominal"):
            setattr(variable, name, self.attribute(variable, name))
        if variable.kind == Kind.CONSTANT:
            self.freeze(variable)
        elif is_parameter:
            variable.binding = variable.guess if binding is None and variable.fixed else binding
        elif binding is not None:
            self._equate(variable.symbol, binding, self.dae.equations)
        if is_parameter:
            self._check_range(variable)

    def _check_range(self, variable: Variable) -> None:
        value = self.read(variable)
        for bound, operator, words in ((variable.min, "Lt", "below its min"), (variable.max, "Gt", "above its max")):
            if bound is not None:
                message = Text((f"the parameter {variable.name} = ", value, f" is {words}, ", bound))
                self.check(v.compare(operator, value, bound), message)

    def _section(self, prefix: str, into: list[Equation]) -> None:
        data = self.flat.data
        for assertion in data[f"{prefix}assert_equations"]:
            self.place = self.flat.place(assertion.get("span"))
            self.assertion(assertion)
        for equation, residual, indices in self._residuals(prefix):
            self.place = self.flat.place(equation.get("span"))
            with self.context(scope=indices):
                self._equation(residual, into)
        for algorithm in data[f"{prefix}algorithms"]:
            self.place = self.flat.place(algorithm.get("span"))
            targets = self._assigned_in(algorithm)
            first = {x: self.dae.pre(x) if x.kind == Kind.DISCRETE and not prefix else x.guess for x in targets}
            self._assigning(first, self._action(algorithm["statements"]), into)

    def _residuals(self, prefix: str) -> Iterator[tuple[Node, Node, dict[str, float]]]:
        """Inside a regular `for`, rumoca leaves wrong placeholders and the truth in a template."""
        equations = self.flat.data[f"{prefix}equations"]
        from_template = {}
        for family in self.flat.data[f"{prefix}structured_equations"]:
            if family["interiors_materialized"]:
                continue
            binders, body = family["domain"]["binders"], family["template"]["body"]
            if len(body) != family["equations_per_point"]:
                raise Untranslatable("a for-equation of this form")
            ranges = [range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]) for b in binders]
            turns = itertools.product(itertools.product(*ranges), body)
            for number, (point, residual) in enumerate(turns, family["first_equation_index"]):
                from_template[number] = residual, {b["display_name"]: float(i) for b, i in zip(binders, point)}
        for number, equation in enumerate(equations):
            yield equation, *from_template.get(number, (equation["residual"], {}))

    def _equation(self, residual: Node, into: list[Equation]) -> None:
        tag, body = tagged(residual)
        if tag != "Binary" or body["op"] != "Sub":
            value = self.evaluate(residual)
            self._equate(value, v.each(lambda _: 0.0, value), into)
        elif "Tuple" in body["lhs"]:
            call = body["rhs"]["FunctionCall"]
            for target, value in zip(body["lhs"]["Tuple"]["elements"], self.call(call["name"]["name"], call["args"])):
                if "Empty" not in target:
                    self._equate(self.evaluate(target), value, into)
        else:
            self._equate(self.evaluate(body["lhs"]), self.evaluate(body["rhs"]), into)

    def _equate(self, left: Value, right: Value, into: list[Equation]) -> None:
        def scalar(a: Scalar, b: Scalar) -> None:
            if isinstance(a, Text):
                raise Untranslatable("an equation between strings")
            residual, target = ca.SX(a - b), self.dae.named_by(a)
            discrete = bool(target and target.type != "Real") or not any(
                used.kind == Kind.CONTINUOUS for used in self.dae.used_in(residual)
            )
            into.append(Equation(residual, self.place, discrete))

        if v.shape(left) != v.shape(right) and (any(True for _ in v.leaves([left, right]))):
            raise Untranslatable("an equation whose sides differ in size")
        v.each(scalar, left, right)

    def _assigned_in(self, tree: Node) -> list[Variable]:
        names = [assign["target"] for assign in nodes_in(tree, "Assign")]
        names += [name for call in nodes_in(tree, "FunctionCallOutputs") for name in call["outputs"]]
        found = [self.named(name) for name in names]
        references = [assignment["comp"] for assignment in nodes_in(tree, "Assignment")]
        references += [x for call in nodes_in(tree, "FunctionCall") for x in call.get("outputs", ()) if x]
        for reference in references:
            # An algorithm that assigns one element of an array defines all of it.
            parts = [
                part if part is not reference["parts"][-1] and not any(nodes_in(part, "Expr")) else {**part, "subs": []}
                for part in reference["parts"]
            ]
            found.append(self.along(parts))
        return list(dict.fromkeys(v.leaves(found)))

    def _assigning(self, first: dict[Variable, Scalar], action: Action, into: list[Equation]) -> None:
        with self.context(scope={"$break": 0.0, "$return": 0.0, **first}):
            action()
            for target in first:
                into.append(Equation(target.symbol - self.scope[target], self.place, target.kind == Kind.DISCRETE))

    def _when_chain(self, chain: Node) -> None:
        branches = [chain["first"], *chain["else_when"]]
        self.place = self.flat.place(chain["first"].get("span"))
        first = {target: self.dae.pre(target) for target in self._assigned_in(chain)}
        actions = [(branch["condition"], self._when_body(branch["equations"])) for branch in branches]
        with self.context(_in_when_equation=True):
            self._assigning(first, lambda: self.when(actions), self.dae.equations)

    def read(self, leaf: object) -> Scalar:
        """When-equations are not ordered: each sees the final value of what the others assign."""
        if self._in_when_equation and isinstance(leaf, Variable) and leaf.kind != Kind.CONSTANT:
            return leaf.symbol
        return super().read(leaf)

    def _when_body(self, equations: list[Node]) -> Action:
        def action() -> None:
            for tag, body in map(tagged, equations):
                with self.context(place=self.flat.place(body.get("span"))):
                    self._when_equation(tag, body)

        return action

    def _when_equation(self, tag: str, body: Node) -> None:
        if tag == "Assign":
            self.assign_variables(self.named(body["target"]), self.evaluate(body["value"]))
        elif tag == "Reinit":
            self.reinit(self.named(body["state"]), self.evaluate(body["value"]))
        elif tag == "Assert":
            self.assertion(body)
        elif tag == "Conditional":
            branches = [(condition, self._when_body(inner)) for condition, inner in body["branches"]]
            self.cases(branches, self._when_body(body["else_branch"] or []))
        elif tag == "FunctionCallOutputs":
            call = body["function"]["FunctionCall"]
            for name, value in zip(body["outputs"], self.call(call["name"]["name"], call["args"])):
                self.assign_variables(self.named(name), value)
        else:
            raise Untranslatable(f"{tag} in a when-equation")
