"""Writes modelDescription.xml for FMI 2.0 and 3.0."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree as xml

from pycosim.export.interface import FmiScalar, FmiVariable, FmuInterface
from pycosim.modelica.frontend import differences_among
from pycosim.modelica.sources import Sources
from pycosim.support.units import BASES, conversion, parse_unit

_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32"}
_MOST_ENTRIES_LISTED = 500  # beyond which a list of all knowns for each unknown would be too long
_FACTOR_ROUNDING = 1e-14  # A unit's factor this near to 1 is left out.
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _add(parent: xml.Element | None, tag: str, **attributes: Any) -> xml.Element:
    words = {
        key: _NOT_XML.sub(" ", str(value).lower() if isinstance(value, bool) else str(value))
        for key, value in attributes.items()
        if value is not None and (value != "" or key in ("dependencies", "start", "value"))
    }
    return xml.Element(tag, words) if parent is None else xml.SubElement(parent, tag, words)


def _document(root: xml.Element) -> bytes:
    xml.indent(root)
    return xml.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


def literal(value: float | str, type: str) -> str:
    if isinstance(value, str):
        return value
    if type == "Boolean":
        return "true" if value else "false"
    return repr(value).replace("inf", "INF").replace("nan", "NaN") if type == "Real" else str(round(value))


def build_description(identifier: str, source_files: Sequence[str]) -> bytes:
    root = _add(None, "fmiBuildDescription", fmiVersion="3.0")
    files = _add(_add(root, "BuildConfiguration", modelIdentifier=identifier), "SourceFileSet", language="C99")
    for name in source_files:
        _add(files, "SourceFile", name=name)
    return _document(root)


class DescriptionWriter:
    """Writes one model description. It owns the list of FMI variables, whose positions are their value references."""

    def __init__(self, sources: Sources, interface: FmuInterface, source_files: Sequence[str], fmi: int) -> None:
        self.sources = sources
        self.interface = interface
        self.source_files = source_files
        self.fmi = fmi
        entries = interface.entries(with_arrays=fmi == 3)
        self.entries = entries
        self.differences = differences_among(sources, [x.name for x in entries if _is_temperature(x.first.unit)])
        self.entry_of = {scalar: entry for entry in entries for scalar in entry.scalars}
        # FMI 2 refers to variables by their place, counted from 1, and FMI 3 by their value reference.
        first_number = 1 if fmi == 2 else 0
        self.number = {entry: number for number, entry in enumerate(entries, first_number)}

    def write(self, token: str) -> bytes:
        sources = self.sources
        root = _add(
            None,
            "fmiModelDescription",
            fmiVersion=f"{self.fmi}.0",
            modelName=sources.model,
            **{"guid" if self.fmi == 2 else "instantiationToken": token},
            description=sources.target.description,
            generationTool=self.interface.tool,
            variableNamingConvention="structured",
            numberOfEventIndicators=len(self.interface.indicator_slots) if self.fmi == 2 else None,
        )
        self._capabilities(root)
        self._definitions(root)
        categories = _add(root, "LogCategories")
        for name in ("logEvents", "logStatusWarning", "logStatusDiscard", "logStatusError"):
            _add(categories, "Category", name=name)
        if settings := sources.target.experiment:
            names = {"startTime": "StartTime", "stopTime": "StopTime", "tolerance": "Tolerance", "stepSize": "Interval"}
            _add(root, "DefaultExperiment", **{ours: settings.get(theirs) for ours, theirs in names.items()})
        variables = _add(root, "ModelVariables")
        for reference, entry in enumerate(self.entries):
            self._variable(variables, reference, entry)
        self._structure(_add(root, "ModelStructure"), variables)
        return _document(root)

    def _capabilities(self, root: xml.Element) -> None:
        state = "FMUstate" if self.fmi == 2 else "FMUState"
        derivatives = "providesDirectionalDerivative" if self.fmi == 2 else "providesDirectionalDerivatives"
        shared: dict[str, Any] = {
            "modelIdentifier": self.sources.identifier,
            "canNotUseMemoryManagementFunctions": True if self.fmi == 2 else None,
            f"canGetAndSet{state}": self.interface.saves_state,
            f"canSerialize{state}": self.interface.saves_state,
            derivatives: True,
        }
        exchange = _add(root, "ModelExchange", **shared, needsCompletedIntegratorStep=True if self.fmi == 3 else None)
        simulation = _add(
            root,
            "CoSimulation",
            **shared,
            canHandleVariableCommunicationStepSize=True,
            canInterpolateInputs=True if self.fmi == 2 else None,
        )
        if self.fmi == 2:
            for interface in (exchange, simulation):
                files = _add(interface, "SourceFiles")
                for name in self.source_files:
                    _add(files, "File", name=name)

    def _definitions(self, root: xml.Element) -> None:
        if names := sorted({entry.first.unit for entry in self.entries if entry.traits.type == "Real"} - {""}):
            units = _add(root, "UnitDefinitions")
            for name in names:
                element = _add(units, "Unit", name=name)
                if unit := parse_unit(name):
                    exponents = {base: power for base, power in zip(BASES, unit.exponents) if power}
                    factor = None if abs(unit.factor - 1) < _FACTOR_ROUNDING else f"{unit.factor:.15g}"
                    _add(element, "BaseUnit", **exponents, factor=factor, offset=unit.offset or None)
        if enumerations := dict(x.enumeration for x in self.entry_of if x.enumeration):
            types = _add(root, "TypeDefinitions")
            for name, items in enumerations.items():
                if self.fmi == 2:
                    element = _add(_add(types, "SimpleType", name=_type_name(name)), "Enumeration")
                else:
                    element = _add(types, "EnumerationType", name=_type_name(name))
                for value, item in enumerate(items, 1):
                    _add(element, "Item", name=item, value=value)

    def _variable(self, parent: xml.Element, reference: int, entry: FmiVariable) -> None:
        traits = entry.traits
        first = entry.first
        general: dict[str, Any] = {
            "name": entry.name,
            "valueReference": reference,
            "description": first.description,
            "causality": traits.causality,
            "variability": entry.variability,
            "initial": traits.initial if traits.causality != "input" else None,
        }
        typed: dict[str, Any] = {
            "declaredType": _type_name(first.enumeration.name) if first.enumeration else None,
            "unit": first.unit if traits.type == "Real" else None,
            "relativeQuantity": True if entry.name in self.differences else None,
            "derivative": self.number[entry.derivative_of] if entry.derivative_of else None,
        }
        for name in {"Real": ("min", "max", "nominal"), "Integer": ("min", "max")}.get(traits.type, ()):
            values = {getattr(scalar, name) for scalar in entry.scalars}
            if len(values) == 1 and (value := values.pop()) is not None:
                typed[name] = literal(value, traits.type)
        starts = [literal(scalar.start, traits.type) for scalar in entry.scalars] if traits.initial else []
        has_start_elements = self.fmi == 3 and traits.type == "String"
        if starts and not has_start_elements:
            typed["start"] = " ".join(starts)
        if any(scalar.is_reinitialised for scalar in entry.scalars):
            typed["reinit"] = True
        if self.fmi == 2:
            element = _add(parent, "ScalarVariable", **general)
            _add(element, traits.type, **typed)
            self._annotate(element, entry)
        else:
            element = _add(parent, _FMI3_TYPES.get(traits.type, traits.type), **general, **typed)
            self._annotate(element, entry)
            for length in entry.size:
                _add(element, "Dimension", start=length)
            if has_start_elements:
                for start in starts:
                    _add(element, "Start", value=start)

    def _annotate(self, variable: xml.Element, entry: FmiVariable) -> None:
        """Says why a parameter is fixed, or that a variable does not jump with the tunable ones."""
        if entry.follows_parameters:
            return
        annotations = _add(variable, "Annotations")
        if self.fmi == 2:
            annotation = _add(annotations, "Tool", name="pycosim")
        else:
            annotation = _add(annotations, "Annotation", type="pycosim.tuning")
        only_starts = True if entry.only_starts else None
        _add(annotation, "Tuning", followsParameters=False, whyFixed=entry.why_fixed, onlyStarts=only_starts)

    def _is_known(self, scalar: FmiScalar, initially: bool) -> bool:
        traits = scalar.traits
        # In FMI 3 the parameters count as knowns during the run too.
        if traits.causality in ("input", "independent") or (traits.causality == "parameter" and self.fmi == 3):
            return True
        return traits.initial == "exact" if initially else traits.is_state

    def _dependencies(self, entry: FmiVariable, initially: bool) -> str | None:
        numbers = set()
        for scalar in entry.scalars:
            needs = scalar.needs_initially if initially else scalar.needs
            if needs is None:
                return self._all_knowns(initially)
            numbers |= {self.number[self.entry_of[other]] for other in needs if self._is_known(other, initially)}
        return " ".join(map(str, sorted(numbers)))

    def _all_knowns(self, initially: bool) -> str | None:
        """To leave the list out means the same, but CasADi's importer of FMI 3 refuses that."""
        if self.fmi == 2 or len(self.entries) > _MOST_ENTRIES_LISTED:
            return None
        return " ".join(str(self.number[entry]) for entry in self.entries if self._is_known(entry.first, initially))

    def _structure(self, structure: xml.Element, variables: xml.Element) -> None:
        outputs = [entry for entry in self.entries if entry.traits.causality == "output"]
        derivatives = list(dict.fromkeys(self.entry_of[x.derivative] for x in self.interface.states if x.derivative))
        initial = [
            entry
            for entry in self.entries
            if entry.traits.initial != "exact"
            and (
                entry.traits.causality in ("output", "calculatedParameter")
                or entry.traits.is_state
                or entry.derivative_of
            )
        ]
        for group, tag, entries in (
            ("Outputs", "Output", outputs),
            ("Derivatives", "ContinuousStateDerivative", derivatives),
            ("InitialUnknowns", "InitialUnknown", initial),
        ):
            parent = _add(structure, group) if self.fmi == 2 and entries else structure
            for entry in entries:
                dependencies = self._dependencies(entry, initially=entries is initial)
                if self.fmi == 2:
                    _add(parent, "Unknown", index=self.number[entry], dependencies=dependencies)
                else:
                    _add(parent, tag, valueReference=self.number[entry], dependencies=dependencies)
        if self.fmi == 3:
            self._event_indicators(structure, variables)

    def _event_indicators(self, structure: xml.Element, variables: xml.Element) -> None:
        for number in range(len(self.interface.indicator_slots)):
            reference = len(self.entries) + number
            _add(variables, "Float64", name=f"_eventIndicator{number + 1}", valueReference=reference)
            _add(structure, "EventIndicator", valueReference=reference)


def _is_temperature(unit: str) -> bool:
    """Only for a temperature does it matter whether a value is a difference."""
    return conversion(parse_unit(unit), parse_unit("K")) is not None


def _type_name(name: str) -> str:
    """FMI forbids a type with the name of a variable."""
    return f"{name} (enumeration)"
