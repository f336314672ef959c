"""Lowers a whole model to a Dae. Whatever is not understood is refused, never skipped."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from pycosim.modelica import values as v
from pycosim.modelica.dae import Dae, Kind, Variable
from pycosim.modelica.flattening.components import Component
from pycosim.modelica.flattening.instances import Instance
from pycosim.modelica.flattening.modifiers import Modifier, binding_in, bound, for_member
from pycosim.modelica.flattening.restrictions import check_class, check_component, check_outer
from pycosim.modelica.flattening.rules import check_sections
from pycosim.modelica.flattening.tree import STATE_SELECT, present_components
from pycosim.modelica.lowering.equations import Equations
from pycosim.modelica.lowering.variables import VALUE
from pycosim.modelica.outline import Class
from pycosim.modelica.refusals import explained
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Refusal, Text, Untranslatable
from pycosim.support.errors import InputError, unknown


@dataclass
class Job:
    """`path` leads from `roots` to the model. `name` is what users call it."""

    roots: Mapping[str, Class]
    path: list[str]
    name: str
    place: str
    modification: n.Modification | None = None
    parameters: list[str] = field(default_factory=list)  # those that the modification sets
    advice_on_missing: Callable[[str], str] = lambda name: ""
    prefixes_from_omc: dict[str, set[str]] | None = None  # if the roots are its flat model


def lower(job: Job) -> Dae:
    lowering = _Lowering(job.roots, job.place)
    try:
        lowering.lower(job)
    except Refusal as refusal:
        raise explained(refusal, lowering.place) from None
    except InputError:
        raise
    except RecursionError:
        raise explained(
            Untranslatable("a definition that refers to itself or is nested too deeply"), lowering.place
        ) from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise explained(
            Untranslatable(f"what stands here ({type(error).__name__}: {error})"), lowering.place
        ) from error
    return lowering.dae


class _Lowering(Equations):
    def lower(self, job: Job) -> None:
        self.model_name = job.name.rpartition(".")[2]
        self.tree.advice_on_missing = job.advice_on_missing
        if job.prefixes_from_omc is not None:
            self.is_checked = False
            self.tree.plain_name = lambda name: name.replace("\\'", "").replace("'", "")
        model = self._instantiate(job)
        instances = list(self._checked_instances(model))
        for section in self._sections(instances):
            self.survey(section.clauses, section.is_algorithm)
        self.join_connectors()
        variables = list(self._variables_of(model))
        unused = self.unused_bus_signals(variables)
        for variable in variables:
            with self.context(place=variable.place):
                self._declare(variable)
        for section in self._sections(instances):
            if section.is_initial:
                with self.context(with_events=False, guard=self.dae.initial.symbol):
                    self.dae.initial_equations += self.section(section)
            else:
                self.dae.equations += self.section(section)
        self.dae.equations += self.connection_equations([x for x in variables if x not in unused])
        self._drop_unless_used(unused)
        is_declared = set(variables)
        others = [x for x in self.dae.variables if x not in is_declared]
        first = others.index(self.dae.terminal) + 1
        self.dae.variables[:] = [*others[:first], *variables, *others[first:]]
        self._require_balance(job)
        for variable in variables if job.prefixes_from_omc else ():
            prefixes = (job.prefixes_from_omc or {}).get(variable.name, set())
            variable.final |= "final" in prefixes
            variable.public &= "protected" not in prefixes

    def _instantiate(self, job: Job) -> Instance:
        top = self.tree.top
        found = self.tree.class_at(job.path)
        if job.parameters:
            _require_parameters(self.tree.instantiate(found, []), job)
        return self.tree.instantiate(found, [bound(job.modification, top)] if job.modification else [])

    def _checked_instances(self, instance: Instance) -> Iterator[Instance]:
        if self.is_checked:
            check_class(instance)
            check_sections(instance, self.findings)
        yield instance
        done = 0
        while done < len(instance.components):  # the model may gain inner components on the way
            components, done = instance.components[done:], len(instance.components)
            for component in components:
                with self.context(place=component.place):
                    if component.is_outer and component.is_present:
                        check_outer(component)
                    if component.is_outer or not component.is_present:
                        continue
                    if self.is_checked:
                        check_component(component)
                    inner = [] if component.type.simple else list(v.leaves(component.elements))
                for element in inner:
                    yield from self._checked_instances(element)

    def _sections(self, instances: list[Instance]) -> Iterator[n.Section]:
        for instance in instances:
            for scope in instance.scopes:
                with self.context(scope=scope):
                    yield from scope.definition.sections

    def _variables_of(self, instance: Instance) -> Iterator[Variable]:
        for component in present_components(instance):
            with self.context(place=component.place):
                elements = list(v.leaves(component.elements))
            for element in elements:
                yield from self._variables_of(element) if isinstance(element, Instance) else [element]

    def _declare(self, variable: Variable) -> None:
        leaf = self.leaves[variable]
        component = leaf.component
        if variable.type == "String":
            if component.variability != "parameter":
                self.freeze(variable)
            return
        variable.fixed = self.is_fixed(variable)
        self._read_attributes(variable)
        is_evaluated = component.declaration.is_evaluated and variable.type != "Real"
        if component.variability == "constant" or (is_evaluated and self.is_known_at_export(variable)):
            self.freeze(variable)
        elif variable.kind == Kind.PARAMETER:
            variable.binding = self.parameter_value(variable) if variable.fixed else self.attribute(leaf, VALUE)
        elif variable.kind != Kind.CONSTANT and (binding := binding_in(leaf.modifiers)):
            self.dae.equations.append(
                self.equation(variable.symbol, self.attribute(leaf, VALUE), binding.source.place, True)
            )
        if variable.kind in (Kind.PARAMETER, Kind.CONSTANT):
            self._check_value(variable)
        elif component.variability == "discrete" and variable.kind == Kind.DISCRETE and variable.type == "Real":
            is_set = variable in self.assigned_at_events or self.is_connected(variable) or component.causality
            if not is_set:
                raise Invalid(f"{variable.name} is discrete, but no when-clause sets it. Remove `discrete`, or add one")

    def _read_attributes(self, variable: Variable) -> None:
        leaf = self.leaves[variable]
        given = {name for modifier in leaf.modifiers for name in modifier.arguments}
        values = {name: self.attribute(leaf, name) for name in sorted(given)}
        for name, value in values.items():
            used = [] if value is None or isinstance(value, Text) else self.dae.used_in(value)
            if varying := [x for x in used if x.kind not in (Kind.PARAMETER, Kind.CONSTANT)]:
                raise Invalid(
                    f"{variable.name}.{name} cannot depend on {varying[0].name}, which varies. Use a parameter"
                )
        variable.min, variable.max, variable.nominal = (values.get(name) for name in ("min", "max", "nominal"))
        variable.unit = "".join(values["unit"].parts) if values.get("unit") else ""
        if values.get("stateSelect") is not None:
            variable.state_select = round(self.constant(values["stateSelect"])) - 1 - STATE_SELECT.index("default")
        has_value = variable.kind in (Kind.PARAMETER, Kind.CONSTANT) and binding_in(leaf.modifiers)
        if values.get("start") is not None and not has_value:
            variable.start = values["start"]
            variable.start_rank = _rank_of_start(leaf.component, leaf.modifiers)
            if variable.previous:
                variable.previous.start = variable.start

    def _check_value(self, variable: Variable) -> None:
        value = self.read(variable)
        subject = (f"the parameter {variable.name} = ", value)
        for limit, operator, words in ((variable.min, "<", "below its min"), (variable.max, ">", "above its max")):
            if limit is not None:
                self.check(v.compare(operator, value, limit), Text((*subject, f" is {words}, ", limit)))
        if variable.type == "Real" and variable.binding is not None:
            binding = variable.binding
            is_finite = float(math.isfinite(binding)) if v.is_number(binding) else v.compare("<", abs(value), math.inf)
            self.check(
                v.negated(is_finite),
                Text((*subject, " is not finite. Look for a division by 0, or a function outside its range")),
            )

    def _drop_unless_used(self, signals: set[Variable]) -> None:
        if signals:
            for signal in signals - {x for equation in self.dae.equations for x in self.dae.used_in(equation.residual)}:
                signal.kind, signal.binding, signal.public, signal.is_output = Kind.CONSTANT, 0.0, False, False

    def _require_balance(self, job: Job) -> None:
        unknowns = [x for x in self.dae.of_kind(Kind.CONTINUOUS, Kind.DISCRETE) if not x.integral]
        surplus = len(self.dae.equations) - len(unknowns)
        if surplus:
            count = sum(x in self.leaves for x in unknowns)
            raise Invalid(
                f"{job.name} is unbalanced: it has {count + surplus} equations for {count} unknowns. "
                "Look for an input that is not connected, or an equation that is missing or too many",
                job.place,
            )


def _rank_of_start(component: Component, modifiers: list[Modifier]) -> tuple[bool, int]:
    """A start value that a type gives counts least; of the others, the one that is written nearest to the top."""
    binding = binding_in(for_member(modifiers, "start"))
    assert binding is not None and binding.source.scope is not None
    written_in = binding.source.scope.instance
    is_of_type = not binding_in(for_member(component.modifiers, "start"))
    return is_of_type, len(written_in.name.split(".")) if written_in and written_in.name else 0


def _parameter_names(instance: Instance, prefix: str = "") -> Iterator[str]:
    for component in instance.components:
        name = prefix + component.declaration.name
        if component.variability == "parameter" and not component.is_protected:
            yield name
        if not component.type.simple and not component.is_outer and prefix.count(".") < 5:
            yield from _parameter_names(component.prototype, f"{name}.")


def _component_at(instance: Instance, path: list[str]) -> Component | None:
    member = instance.member(path[0])
    if not isinstance(member, Component):
        return None
    if len(path) == 1:
        return member
    return None if member.type.simple else _component_at(member.prototype, path[1:])


def _require_parameters(model: Instance, job: Job) -> None:
    for name in job.parameters:
        found = _component_at(model, name.split("."))
        if found is None or found.variability != "parameter":
            raise InputError(unknown(name, "parameter", _parameter_names(model), job.name), ("parameters", name))
