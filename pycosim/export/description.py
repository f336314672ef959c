"""Writes modelDescription.xml for FMI 2.0 and 3.0."""

from __future__ import annotations

import re
from typing import Any
from xml.etree import ElementTree as xml

from pycosim.export.interface import Entry
from pycosim.export.layout import Layout
from pycosim.modelica.dae import Kind, Variable
from pycosim.modelica.values import is_number
from pycosim.support.units import BASES, parse_unit
from pycosim.support.version import __version__

SOURCE_FILES = ("all.c", "often.c", "seldom.c")
_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32"}
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _add(parent: xml.Element | None, tag: str, **attributes: Any) -> xml.Element:
    words = {
        key: _NOT_XML.sub(" ", str(value).lower() if isinstance(value, bool) else str(value))
        for key, value in attributes.items()
        if value is not None and (value != "" or key == "dependencies")
    }
    return xml.Element(tag, words) if parent is None else xml.SubElement(parent, tag, words)


def _document(root: xml.Element) -> bytes:
    xml.indent(root)
    return xml.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


def literal(value: float, type: str) -> str:
    if type == "Boolean":
        return "true" if value else "false"
    return repr(value).replace("inf", "INF").replace("nan", "NaN") if type == "Real" else str(round(value))


def build_description(identifier: str) -> bytes:
    root = _add(None, "fmiBuildDescription", fmiVersion="3.0")
    files = _add(_add(root, "BuildConfiguration", modelIdentifier=identifier), "SourceFileSet", language="C99")
    for name in SOURCE_FILES:
        _add(files, "SourceFile", name=name)
    return _document(root)


class Description:
    def __init__(self, layout: Layout, entries: list[Entry], fmi: int) -> None:
        self.layout, self.model, self.entries, self.fmi = layout, layout.model, entries, fmi
        self.entry_of = {scalar: entry for entry in entries for scalar in entry.scalars}
        # FMI 2 refers to variables by their place, counted from 1, and FMI 3 by their value reference.
        self.number = {entry: reference + (fmi == 2) for reference, entry in enumerate(entries)}

    def write(self, token: str) -> bytes:
        sources = self.model.sources
        root = _add(
            None,
            "fmiModelDescription",
            fmiVersion=f"{self.fmi}.0",
            modelName=sources.model,
            **{"guid" if self.fmi == 2 else "instantiationToken": token},
            description=sources.target.description,
            generationTool=f"pycosim {__version__} (embedded)",
            variableNamingConvention="structured",
            numberOfEventIndicators=self.layout.n_indicators if self.fmi == 2 else None,
        )
        self._capabilities(root)
        self._definitions(root)
        categories = _add(root, "LogCategories")
        for name in ("logEvents", "logStatusWarning", "logStatusError"):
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
        shared: dict[str, Any] = {
            "modelIdentifier": self.model.sources.identifier,
            "canNotUseMemoryManagementFunctions": True if self.fmi == 2 else None,
            f"canGetAndSet{state}": True,
            f"canSerialize{state}": True,
            "providesDirectionalDerivative" + "s" * (self.fmi == 3): True,
        }
        exchange = _add(root, "ModelExchange", **shared, needsCompletedIntegratorStep=True if self.fmi == 3 else None)
        simulation = _add(
            root,
            "CoSimulation",
            **shared,
            canHandleVariableCommunicationStepSize=True,
            canInterpolateInputs=True if self.fmi == 2 else None,
        )
        for interface in (exchange, simulation) if self.fmi == 2 else ():
            files = _add(interface, "SourceFiles")
            for name in SOURCE_FILES:
                _add(files, "File", name=name)

    def _definitions(self, root: xml.Element) -> None:
        if names := sorted({entry.unit for entry in self.entries if entry.traits.type == "Real"} - {""}):
            units = _add(root, "UnitDefinitions")
            for name in names:
                element = _add(units, "Unit", name=name)
                if unit := parse_unit(name):
                    exponents = {base: power for base, power in zip(BASES, unit.exponents) if power}
                    factor = None if abs(unit.factor - 1) < 1e-14 else f"{unit.factor:.15g}"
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

    def _variable(self, parent: xml.Element, reference: int, entry: Entry) -> None:
        traits, first = entry.traits, entry.scalars[0]
        general: dict[str, Any] = {
            "name": entry.name,
            "valueReference": reference,
            "description": entry.description,
            "causality": traits.causality,
            "variability": traits.variability,
            "initial": "exact" if traits.exact and traits.causality != "input" else None,
        }
        typed: dict[str, Any] = {
            "declaredType": _type_name(first.enumeration[0]) if first.enumeration else None,
            "unit": entry.unit if traits.type == "Real" else None,
            "derivative": self.number[entry.derivative_of] if entry.derivative_of else None,
        }
        for name in {"Real": ("min", "max", "nominal"), "Integer": ("min", "max")}.get(traits.type, ()):
            values = {value if is_number(value := getattr(x, name)) else None for x in entry.scalars}
            if len(values) == 1 and (value := values.pop()) is not None:
                typed[name] = literal(value, traits.type)
        if traits.exact:
            typed["start"] = " ".join(literal(self.model.start[x], traits.type) for x in entry.scalars)
        if any(reinit.state in entry.scalars for reinit in self.model.dae.reinits):
            typed["reinit"] = True
        if self.fmi == 2:
            _add(_add(parent, "ScalarVariable", **general), traits.type, **typed)
        else:
            element = _add(parent, _FMI3_TYPES.get(traits.type, traits.type), **general, **typed)
            for length in entry.size:
                _add(element, "Dimension", start=length)

    def _dependencies(self, entry: Entry, initially: bool) -> str:
        needed: set[Variable] = set() if initially else set(entry.scalars)
        for scalar in entry.scalars:
            needed |= self.model.depends_on(scalar, initially)
        if self.fmi == 3:  # where parameters count as knowns during the run too
            calculated = [self.model.calculated[x] for x in needed if x in self.model.calculated]
            needed.update(parameter for value in calculated for parameter in self.model.dae.used_in(value))
        always_known = ("input", "independent", "parameter") if self.fmi == 3 else ("input", "independent")
        knowns = [
            other
            for other in {self.entry_of[x] for x in needed if x in self.entry_of and x.kind != Kind.CONSTANT}
            if other.traits.causality in always_known or (other.traits.exact if initially else other.traits.is_state)
        ]
        return " ".join(map(str, sorted(self.number[other] for other in knowns)))

    def _structure(self, structure: xml.Element, variables: xml.Element) -> None:
        outputs = [entry for entry in self.entries if entry.traits.causality == "output"]
        derivatives = list(dict.fromkeys(self.entry_of[x] for x in self.model.derivatives))
        initial = [
            entry
            for entry in self.entries
            if not entry.traits.exact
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
        for number in range(self.layout.n_indicators if self.fmi == 3 else 0):
            reference = len(self.entries) + number
            _add(variables, "Float64", name=f"_eventIndicator{number + 1}", valueReference=reference)
            _add(structure, "EventIndicator", valueReference=reference)


def _type_name(name: str) -> str:
    """FMI forbids a type with the name of a variable."""
    return f"{name} (enumeration)"
