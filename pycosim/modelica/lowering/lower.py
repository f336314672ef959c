"""Lowers a whole model to a Dae. Whatever is not understood is refused, never skipped."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pycosim.modelica import values
from pycosim.modelica.dae import Dae, FlatVariable, Kind
from pycosim.modelica.flattening.instances import ClassInstance, ComponentInstance
from pycosim.modelica.flattening.modifiers import Modifier, binding_in, for_member, modifier_from
from pycosim.modelica.flattening.restrictions import check_class, check_component, check_outer
from pycosim.modelica.flattening.rules import check_sections
from pycosim.modelica.flattening.tree import STATE_SELECT, present_components
from pycosim.modelica.lowering.equations import EquationLowering
from pycosim.modelica.lowering.variables import VALUE
from pycosim.modelica.outline import Class
from pycosim.modelica.refusals import BeyondLowering, explained
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Refusal, Scalar, Text
from pycosim.support.errors import InputError, unknown

_MAX_DEPTH_OF_SUGGESTIONS = 5  # Parameters that are nested deeper are not offered for a misspelt one.
# A construct that we did not foresee shows as one of these, and is then refused with its place.
_UNFORESEEN = (KeyError, IndexError, TypeError, ValueError, AttributeError, NotImplementedError)


@dataclass
class LoweringRequest:
    """The model to lower. `path` leads from `roots` to its class, and `name` is what users call it."""

    roots: Mapping[str, Class]
    path: list[str]
    name: str
    place: str
    modification: nodes.Modification | None = None
    parameters: list[str] = field(default_factory=list)  # The names of those that the modification sets.
    advice_on_missing: Callable[[str], str] = lambda name: ""
    prefixes_from_omc: dict[str, set[str]] | None = None  # This is given if the roots are omc's flat model.


def lower(request: LoweringRequest) -> Dae:
    """Returns the model's Dae. Raises InputError for a wrong model, and BeyondLowering for one we cannot translate."""
    lowering = _ModelLowering(request.roots, request.place)
    try:
        lowering.lower(request)
    except Refusal as refusal:
        raise explained(refusal, lowering.place) from None
    except InputError:
        raise
    except RecursionError:
        raise BeyondLowering(lowering.place, "a definition that refers to itself or is nested too deeply") from None
    except _UNFORESEEN as error:
        raise BeyondLowering(lowering.place, f"what stands here ({type(error).__name__}: {error})") from error
    return lowering.dae


class _ModelLowering(EquationLowering):
    """The last layer, which takes a whole model through the steps. An object serves for one model."""

    def lower(self, request: LoweringRequest) -> None:
        self.model_name = request.name.rpartition(".")[2]
        self.tree.advice_on_missing = request.advice_on_missing
        if request.prefixes_from_omc is not None:
            self.needs_checks = False
            self.tree.plain_name = _without_quotes
        model = self._instantiate(request)
        instances = list(self._checked_instances(model))
        for section in self._sections(instances):
            self.collect_structure(section.clauses, section.is_algorithm)
        self.join_connectors()

        variables = list(self._variables_of(model))
        unused = self.unused_bus_signals(variables)
        for variable in variables:
            with self.context(place=variable.place):
                self._declare(variable)
        self._add_sections(instances)
        self.dae.equations += self.connection_equations([x for x in variables if x not in unused])

        self._drop_unless_used(unused)
        self._sort_variables(variables)
        self._require_balance(request)
        if request.prefixes_from_omc:
            _apply_prefixes(variables, request.prefixes_from_omc)

    def _add_sections(self, instances: list[ClassInstance]) -> None:
        for section in self._sections(instances):
            if section.is_initial:
                with self.context(with_events=False, guard=self.dae.initial.symbol):
                    self.dae.initial_equations += self.section(section)
            else:
                self.dae.equations += self.section(section)

    def _sort_variables(self, declared: list[FlatVariable]) -> None:
        """Puts the Dae's own variables first, then the declared ones in their order, and then the generated ones."""
        is_declared = set(declared)
        others = [variable for variable in self.dae.variables if variable not in is_declared]
        first_generated = others.index(self.dae.terminal) + 1
        self.dae.variables[:] = [*others[:first_generated], *declared, *others[first_generated:]]

    def _instantiate(self, request: LoweringRequest) -> ClassInstance:
        top = self.tree.top
        found = self.tree.class_at(request.path)
        if request.parameters:
            _require_parameters(self.tree.instantiate(found, []), request)
        return self.tree.instantiate(found, [modifier_from(request.modification, top)] if request.modification else [])

    def _checked_instances(self, instance: ClassInstance) -> Iterator[ClassInstance]:
        """Yields the instance and all those in it, and checks each on the way."""
        if self.needs_checks:
            check_class(instance)
            check_sections(instance, self.check_record)
        yield instance
        done = 0
        while components := instance.components[done:]:  # The model may gain inner components on the way.
            done += len(components)
            for component in components:
                with self.context(place=component.place):
                    elements = self._checked_elements(component)
                for element in elements:
                    yield from self._checked_instances(element)

    def _checked_elements(self, component: ComponentInstance) -> list[ClassInstance]:
        """Checks a component, and returns the class instances that it consists of."""
        if not component.is_present:
            return []
        if component.is_outer:
            check_outer(component)
            return []
        if self.needs_checks:
            check_component(component)
        return [] if component.type.simple else list(values.leaves(component.elements))

    def _sections(self, instances: list[ClassInstance]) -> Iterator[nodes.Section]:
        """Yields each section of the instances, with its scope in force."""
        for instance in instances:
            for scope in instance.scopes:
                with self.context(scope=scope):
                    yield from scope.definition.sections

    def _variables_of(self, instance: ClassInstance) -> Iterator[FlatVariable]:
        for component in present_components(instance):
            with self.context(place=component.place):
                elements = list(values.leaves(component.elements))
            for element in elements:
                if isinstance(element, ClassInstance):
                    yield from self._variables_of(element)
                else:
                    yield element

    def _declare(self, variable: FlatVariable) -> None:
        """Gives a variable its attributes, and its binding or the equation for that."""
        scalar = self.scalar_elements[variable]
        component = scalar.component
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
            variable.binding = self.parameter_value(variable) if variable.fixed else self.attribute(scalar, VALUE)
        elif variable.kind != Kind.CONSTANT and (binding := binding_in(scalar.modifiers)):
            value = self.attribute(scalar, VALUE)
            self.dae.equations.append(self.equation(variable.symbol, value, binding.source.place, is_binding=True))
        if variable.kind in (Kind.PARAMETER, Kind.CONSTANT):
            self._check_value(variable)
        elif component.variability == "discrete" and variable.kind == Kind.DISCRETE and variable.type == "Real":
            is_set = variable in self.assigned_at_events or self.is_connected(variable) or component.causality
            if not is_set:
                raise InvalidModel(
                    f"{variable.name} is discrete, but no when-clause sets it. Remove `discrete`, or add one"
                )

    def _read_attributes(self, variable: FlatVariable) -> None:
        scalar = self.scalar_elements[variable]
        names = {name for modifier in scalar.modifiers for name in modifier.arguments}
        attributes = {name: self.attribute(scalar, name) for name in sorted(names)}
        for name, value in attributes.items():
            self._require_parameter_expression(value, f"{variable.name}.{name}")
        variable.min = attributes.get("min")
        variable.max = attributes.get("max")
        variable.nominal = attributes.get("nominal")
        variable.unit = "".join(attributes["unit"].parts) if attributes.get("unit") else ""
        if attributes.get("stateSelect") is not None:
            default_number = STATE_SELECT.index("default") + 1
            variable.state_select = round(self.constant(attributes["stateSelect"])) - default_number
        has_value = variable.kind in (Kind.PARAMETER, Kind.CONSTANT) and binding_in(scalar.modifiers)
        if attributes.get("start") is not None and not has_value:
            variable.start = attributes["start"]
            variable.start_rank = _rank_of_start(scalar.component, scalar.modifiers)
            if variable.previous:
                variable.previous.start = variable.start

    def _require_parameter_expression(self, value: Scalar, what: str) -> None:
        if value is None or isinstance(value, Text):
            return
        if varying := [x for x in self.dae.used_in(value) if x.kind not in (Kind.PARAMETER, Kind.CONSTANT)]:
            raise InvalidModel(f"{what} cannot depend on {varying[0].name}, which varies. Use a parameter")

    def _check_value(self, variable: FlatVariable) -> None:
        """Adds the checks that a parameter is finite and within its min and max."""
        value = self.read(variable)
        subject = (f"the parameter {variable.name} = ", value)
        for limit, operator, words in ((variable.min, "<", "below its min"), (variable.max, ">", "above its max")):
            if limit is not None:
                self.check(values.compare(operator, value, limit), Text((*subject, f" is {words}, ", limit)))
        if variable.type == "Real" and variable.binding is not None:
            binding = variable.binding
            is_finite = (
                float(math.isfinite(binding))
                if values.is_number(binding)
                else values.compare("<", abs(value), math.inf)
            )
            self.check(
                values.negated(is_finite),
                Text((*subject, " is not finite. Look for a division by 0, or a function outside its range")),
            )

    def _drop_unless_used(self, signals: set[FlatVariable]) -> None:
        """Turns the signals of buses that no equation uses into hidden constants."""
        if not signals:
            return
        used = {variable for equation in self.dae.equations for variable in self.dae.used_in(equation.residual)}
        for signal in signals - used:
            signal.kind = Kind.CONSTANT
            signal.binding = 0.0
            signal.public = False
            signal.is_output = False

    def _require_balance(self, request: LoweringRequest) -> None:
        unknowns = [x for x in self.dae.of_kind(Kind.CONTINUOUS, Kind.DISCRETE) if not x.integral]
        surplus = len(self.dae.equations) - len(unknowns)
        if surplus:
            count = len([x for x in unknowns if x in self.scalar_elements])  # Users know only the declared ones.
            raise InvalidModel(
                f"{request.name} is unbalanced: it has {count + surplus} equations for {count} unknowns. "
                "Look for an input that is not connected, or an equation that is missing or too many",
                request.place,
            )


class _StartRank(NamedTuple):
    """Of variables that are equal, the one with the lowest rank gives the start value."""

    is_from_type: bool
    depth: int  # How far below the model the start value is written.


def _rank_of_start(component: ComponentInstance, modifiers: list[Modifier]) -> _StartRank:
    binding = binding_in(for_member(modifiers, "start"))
    assert binding is not None and binding.source.scope is not None
    written_in = binding.source.scope.instance
    return _StartRank(
        is_from_type=not binding_in(for_member(component.modifiers, "start")),
        depth=len(written_in.name.split(".")) if written_in and written_in.name else 0,
    )


def _without_quotes(name: str) -> str:
    """Base Modelica writes each flat name as a quoted identifier, such as 'tank.h'."""
    return name.replace("\\'", "").replace("'", "")


def _apply_prefixes(variables: list[FlatVariable], prefixes_by_name: dict[str, set[str]]) -> None:
    for variable in variables:
        prefixes = prefixes_by_name.get(variable.name, set())
        if "final" in prefixes:
            variable.final = True
        if "protected" in prefixes:
            variable.public = False


def _parameter_names(instance: ClassInstance, prefix: str = "") -> Iterator[str]:
    for component in instance.components:
        name = prefix + component.declaration.name
        if component.variability == "parameter" and not component.is_protected:
            yield name
        if not component.type.simple and not component.is_outer and prefix.count(".") < _MAX_DEPTH_OF_SUGGESTIONS:
            yield from _parameter_names(component.prototype, f"{name}.")


def _require_parameters(model: ClassInstance, request: LoweringRequest) -> None:
    for name in request.parameters:
        found = model.component_at(name.split("."))
        if found is None or found.variability != "parameter":
            raise InputError(unknown(name, "parameter", _parameter_names(model), request.name), ("parameters", name))
