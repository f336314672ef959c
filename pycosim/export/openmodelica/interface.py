"""Describes omc's translation as an FMU's interface, with the names that the embedded exporter gives."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from xml.etree import ElementTree as xml

from pycosim.export.interface import Enumeration, FmiScalar, FmiTraits
from pycosim.export.openmodelica.names import OUTPUT_ALIAS, OmcNames
from pycosim.modelica.omc_declarations import Declaration, FlatModel
from pycosim.modelica.sources import Sources
from pycosim.support.errors import InputError
from pycosim.support.names import split_element


@dataclass
class OmcReferences:
    """omc's value references of one variable. They differ for an output that omc has split in two."""

    value: int
    start: int


class RequiredStart(NamedTuple):
    """A variable with fixed=true, and the parameter or else the number that it is to start at."""

    scalar: FmiScalar
    parameter: FmiScalar | None = None
    number: float = 0.0


class OmcVariables:
    """Owns the scalars of omc's translation, in the order of their declarations.

    Each has its slots, and all but the time and the constants have omc's value references. An output that omc has
    split in two is one scalar here.
    """

    def __init__(self, description: xml.Element, flat: FlatModel) -> None:
        self._root = description
        self._names = OmcNames(declaration.name for declaration in flat.declarations)
        self._declarations = {self._names.plain(x.name): x for x in flat.declarations}
        self._elements = list(description.iter("ScalarVariable"))
        self._enumerations = {
            kind.get("name"): Enumeration(kind.get("name", ""), tuple(x.get("name", "") for x in kind.iter("Item")))
            for kind in description.iter("SimpleType")
        }
        self.references: dict[FmiScalar, OmcReferences] = {}
        self._by_name: dict[str, FmiScalar] = {}
        self._by_index = [self._add(element) for element in self._elements]
        self.time = FmiScalar("time", FmiTraits("Real", "independent", "continuous"), unit="s", is_stored=True)
        self.states = self._link_states()
        self._add_dependencies(flat.uses_time)
        self.declared = self._shown()
        self.all = [*self.declared, *(state.derivative for state in self.states if state.derivative)]
        self._give_slots()

    def _add(self, element: xml.Element) -> FmiScalar:
        scalar = self._scalar_of(element)
        reference = int(element.get("valueReference", ""))
        twin = self._by_name.setdefault(scalar.name, scalar)
        if twin is scalar:
            self.references[scalar] = OmcReferences(reference, reference)
            return scalar
        is_alias = OUTPUT_ALIAS in element.get("name", "")
        inner, output = (scalar, twin) if is_alias else (twin, scalar)
        twin.traits = replace(output.traits, initial=inner.traits.initial)
        twin.start = inner.start
        twin.is_reinitialised = inner.is_reinitialised
        if is_alias:
            self.references[twin].start = reference
        else:
            self.references[twin].value = reference
        return twin

    def _scalar_of(self, element: xml.Element) -> FmiScalar:
        typed = element[0]
        name = self._names.plain(element.get("name", ""))
        declaration = self._declarations.get(name)
        traits = _traits(element, declaration)
        scalar = FmiScalar(
            name,
            traits,
            unit=typed.get("unit", "") if not declaration or not declaration.unit else declaration.unit,
            description=element.get("description", ""),
            start=_start_value(typed),
            enumeration=self._enumerations.get(typed.get("declaredType")) if typed.tag == "Enumeration" else None,
            array=self._names.array_of(name),
            is_reinitialised=typed.get("reinit") == "true",
            is_stored=traits.variability == "fixed",
        )
        for attribute in ("min", "max", "nominal"):
            if text := typed.get(attribute):
                setattr(scalar, attribute, float(text) if _is_number(text) else None)
        return scalar

    def _link_states(self) -> list[FmiScalar]:
        """Returns the states in omc's order, in which its first value references are the states."""
        states = []
        for unknown in self._root.iterfind("ModelStructure/Derivatives/Unknown"):
            index = int(unknown.get("index", "")) - 1
            rate = self._by_index[index]
            state = self._by_index[int(self._elements[index][0].get("derivative", "")) - 1]
            state.traits = replace(state.traits, is_state=True)
            state.derivative = rate
            states.append(state)
        for state in states:
            assert state.derivative is not None
            state.adopt_derivative(state.derivative)
        for scalar in self.references:
            # omc also calls a variable "exact" if it has found its value to be constant.
            traits = scalar.traits
            is_calculated = traits.variability == "continuous" and traits.causality != "input" and not traits.is_state
            if is_calculated and traits.initial == "exact":
                scalar.traits = replace(traits, initial="")
        return sorted(states, key=lambda state: self.references[state].start)

    def _needs(self, group: str) -> dict[FmiScalar, set[FmiScalar] | None]:
        needs: dict[FmiScalar, set[FmiScalar] | None] = {}
        for unknown in self._root.iterfind(f"ModelStructure/{group}/Unknown"):
            indices = unknown.get("dependencies")
            needed = None if indices is None else {self._by_index[int(index) - 1] for index in indices.split()}
            needs[self._by_index[int(unknown.get("index", "")) - 1]] = needed
        return needs

    def _add_dependencies(self, uses_time: bool) -> None:
        """omc's lists for the initialisation miss what when-clauses read, so they serve only to find parameters."""
        initially = self._needs("InitialUnknowns")
        parameters = {scalar for scalar in self.references if scalar.traits.causality == "parameter"}
        for scalar, needed in (self._needs("Outputs") | self._needs("Derivatives")).items():
            if needed is not None:
                at_start = initially.get(scalar)
                scalar.needs = needed | (parameters if at_start is None else parameters & at_start)
                if uses_time:
                    scalar.needs.add(self.time)

    def _shown(self) -> list[FmiScalar]:
        shown = {self.time: None}
        for name, declaration in self._declarations.items():
            scalar = self._by_name.get(name)
            if "protected" not in declaration.prefixes and declaration.fixed_value is not None:
                shown[self._constant(name, declaration, scalar)] = None
            elif scalar:
                shown[scalar] = None
        rates = {state.derivative for state in self.states}
        # Among them are the states that omc chooses during the run.
        shown.update(dict.fromkeys(x for x in self.references if x.traits.is_state or x.traits.causality == "input"))
        hidden = {scalar for scalar in self.references if scalar not in shown and scalar not in rates}
        for scalar in self.references:
            scalar.needs = scalar.needs and scalar.needs - hidden
        return [scalar for scalar in shown if scalar not in rates]

    def _constant(self, name: str, declaration: Declaration, listed: FmiScalar | None) -> FmiScalar:
        assert declaration.fixed_value is not None
        enumeration = listed.enumeration if listed else None
        if declaration.items and not enumeration:
            enumeration = Enumeration(declaration.binding.rpartition(".")[0], declaration.items)
        causality = "output" if listed and listed.traits.causality == "output" else "local"
        return FmiScalar(
            name,
            FmiTraits(declaration.type, causality, "constant", "exact"),
            declaration.unit,
            declaration.description,
            start=declaration.fixed_value,
            enumeration=enumeration,
            array=self._names.array_of(name),
            needs=set(),
            is_stored=True,
        )

    def mark_outputs(self, records: Sequence[str]) -> bool:
        """omc takes the fields of `output Record y` for local variables. Returns whether there were any."""
        fields = [x for x in self.declared if _is_field(x.name, records) and x.traits.causality == "local"]
        for scalar in fields:
            scalar.traits = replace(scalar.traits, causality="output")
            scalar.needs = {scalar} if scalar.traits.is_state else None
        return bool(fields)

    def take_input_values(self, sources: Sources) -> None:
        """omc drops the value of `input Real u = 3`. A number can at least be what the input starts at."""
        for scalar in self.declared:
            declaration = self._declarations.get(scalar.name)
            if scalar.traits.causality != "input" or declaration is None or not declaration.binding:
                continue
            value = replace(declaration, prefixes=frozenset({"constant"})).fixed_value
            if value is None:
                raise InputError(
                    f"{sources.target.head.place}: the input {scalar.name} has the value {declaration.binding}, which "
                    "OpenModelica would drop.\nRemove `input` to keep the value, or the value to keep the input."
                )
            scalar.start = value

    def required_starts(self, has_events: bool) -> Iterator[RequiredStart]:
        """The fixed start values that the runtime has to verify.

        Where variables are equal, omc keeps the start value of one and drops the others'. With events, only the
        states are sure to have their start values still when omc's initialisation ends.
        """
        shown = {scalar.name: scalar for scalar in self.declared}
        states = {self.references[state].start for state in self.states}
        for name, declaration in self._declarations.items():
            scalar = shown.get(name)
            start = declaration.required_start
            if not start or scalar not in self.references or scalar.traits.variability != "continuous":
                continue
            if scalar.traits.is_settable or (has_events and self.references[scalar].start not in states):
                continue
            if _is_number(start):
                yield RequiredStart(scalar, number=float(start))
            elif parameter := shown.get(self._names.plain(start)):
                yield RequiredStart(scalar, parameter)

    def _give_slots(self) -> None:
        numbers = itertools.count()
        texts = itertools.count()
        for scalar in self.all:
            slots = texts if scalar.traits.type == "String" else numbers
            scalar.slot = next(slots)
            scalar.start_slot = scalar.slot
            if scalar.traits.is_settable and scalar.traits.causality != "parameter":
                scalar.start_slot = next(slots)
        self.n_slots = next(numbers)


def _is_field(name: str, records: Sequence[str]) -> bool:
    """Whether the name is that of a field of one of the records, or of an element of an array of them."""
    owners = (name[:position] for position, character in enumerate(name) if character == ".")
    return any(split_element(owner).array in records for owner in owners)


def _traits(element: xml.Element, declaration: Declaration | None) -> FmiTraits:
    typed = element[0]
    causality = element.get("causality", "local")
    variability = element.get("variability", "continuous" if typed.tag == "Real" else "discrete")
    if causality == "calculatedParameter" and declaration and not declaration.is_parameter:
        causality = "local"  # a variable that depends on parameters alone
    if causality in ("local", "output") and variability not in ("continuous", "discrete"):
        variability = "continuous" if typed.tag == "Real" else "discrete"
    if causality in ("parameter", "calculatedParameter"):
        variability = "fixed"
    if causality in ("parameter", "input"):
        initial = "exact"
    else:
        has_start = typed.get("start") is not None and element.get("initial") in ("exact", "approx")
        initial = element.get("initial", "") if has_start else ""
    return FmiTraits(typed.tag, causality, variability, initial)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text))


def _start_value(typed: xml.Element) -> float | str:
    text = typed.get("start", "")
    if typed.tag == "String":
        return text
    if typed.tag == "Boolean":
        return 1.0 if text in ("true", "1") else 0.0
    if text:
        return float(text)
    return 1.0 if typed.tag == "Enumeration" else 0.0
