"""Writes a system of FMUs as the files of an SSP 1.0 package."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote

from lxml import etree

from pycosim.master.fmu_setup import FmuSetup
from pycosim.master.signals import Signal
from pycosim.master.wiring import Wiring
from pycosim.results.settings import RunSettings
from pycosim.ssp.documents import DEFAULT_DESCRIPTION
from pycosim.ssp.reader import ANNOTATION, OWN_SETTINGS
from pycosim.support.errors import listing
from pycosim.support.units import BASES, SAME, Scale, conversion

_NAMESPACES = {
    "ssd": "http://ssp-standard.org/SSP1/SystemStructureDescription",
    "ssc": "http://ssp-standard.org/SSP1/SystemStructureCommon",
    "ssv": "http://ssp-standard.org/SSP1/SystemStructureParameterValues",
    "oms": "https://raw.githubusercontent.com/OpenModelica/OMSimulator/master/schema/oms.xsd",
    "osp": "http://opensimulationplatform.com/SSP/OSPAnnotations",
}
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]*")  # as OMSimulator wants names


def _add(parent: Any, *tags: str, **attributes: Any) -> Any:
    """Adds nested elements, each written as "prefix:name". Returns the innermost, which gets the attributes."""
    for tag in tags:
        prefix, name = tag.split(":")
        parent = etree.SubElement(parent, f"{{{_NAMESPACES[prefix]}}}{name}")
    parent.attrib.update({key: _literal(value) for key, value in attributes.items()})
    return parent


def _literal(value: Any) -> str:
    """A value as XML Schema writes it."""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).replace("inf", "INF") if isinstance(value, float) else str(value)


class Package:
    """The contents of an SSP package for a checked wiring of FMUs. An FMU file that several use is stored once."""

    def __init__(self, name: str, wiring: Wiring, settings: RunSettings) -> None:
        self._name = name if _IDENTIFIER.fullmatch(name) else re.sub(r"[^A-Za-z0-9]", "_", f"ssp_{name}")
        self._wiring = wiring
        self._settings = settings
        self._fmus = {name: fmu for name, fmu in wiring.components.items() if isinstance(fmu, FmuSetup)}
        self._sinks = [signal for signal in wiring.signals() if signal.source]

    def files(self) -> dict[str, bytes]:
        """The package's entries, by name."""
        attributes = {"version": "1.0", "name": self._name, "generationTool": "pycosim"}
        root = etree.Element(f"{{{_NAMESPACES['ssd']}}}SystemStructureDescription", attributes, _NAMESPACES)
        system = _add(root, "ssd:System", name=self._name)
        files = self._add_components(_add(system, "ssd:Elements"))
        connections = _add(system, "ssd:Connections") if self._sinks else None
        for sink in self._sinks:
            _add_connection(connections, sink)
        self._add_units(root)
        self._add_settings(root, system)
        description = etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)
        return files | {DEFAULT_DESCRIPTION: description}

    def warnings(self) -> Iterator[str]:
        """Warns of what other tools are known to ignore or refuse."""
        if scaled := [sink for sink in self._sinks if _explicit_scale(sink) not in (None, SAME)]:
            yield (
                f"OMSimulator ignores the factor and the offset on the connection to {listing(scaled)}, "
                "without a word. For that tool, put them into a model."
            )
        if clashing := [sink for sink in self._sinks if _differ_in_base_units(sink)]:
            yield f"OMSimulator refuses the connection to {listing(clashing)}, whose ends differ in base units."
        by_units = [sink for sink in self._sinks if sink.scale and _explicit_scale(sink) is None]
        if converted := [sink for sink in by_units if sink not in clashing]:
            yield f"The connection to {listing(converted)} converts units, as OMSimulator does and FMPy does not."
        if names := [name for name in self._fmus if not _IDENTIFIER.fullmatch(name)]:
            yield f"OMSimulator refuses the name of {listing(names)}. For that tool, use letters, digits and _ alone."
        if newer := [name for name, fmu in self._fmus.items() if fmu.description.fmi == 3]:
            yield f"OMSimulator, as of OpenModelica 1.27, refuses the FMI 3 of {listing(newer)}. For it, use fmi = 2."
        if self._settings.is_coupled:
            yield "Only pycosim will read the algorithm and the extrapolation from the package."

    def _add_components(self, elements: Any) -> dict[str, bytes]:
        """Adds an element for each FMU, and returns the FMU files by their names in the package."""
        files: dict[str, bytes] = {}
        sources: dict[str, str] = {}  # each file's name, by its digest
        for name, fmu in self._fmus.items():
            file = fmu.file
            if file.sha256 not in sources:
                source = f"resources/{re.sub(r'[^A-Za-z0-9_.-]', '_', file.path.name)}"
                if source in files:
                    source = source.replace("/", f"/{len(files)}-")
                sources[file.sha256] = source
                files[source] = file.path.read_bytes()
            kind = "application/x-fmu-sharedlibrary"
            element = _add(elements, "ssd:Component", name=name, source=quote(sources[file.sha256]), type=kind)
            if signals := self._ports_of(name):
                _add_connectors(element, signals)
            if fmu.values.by_variable:
                _add_values(element, fmu)
        return files

    def _ports_of(self, name: str) -> list[Signal]:
        """The signals of an FMU that need a connector: its inputs and outputs, and all that are connected."""
        sources = {sink.source for sink in self._sinks}
        signals = (signal for group in self._wiring.fmu_signals[name].values() for signal in group)
        return [each for each in signals if each.causality in ("input", "output") or each.source or each in sources]

    def _add_units(self, root: Any) -> None:
        ports = (signal for name in self._fmus for signal in self._ports_of(name))
        units = {port.unit: port.named_unit.meaning for port in ports if _has_unit(port)}
        parent = _add(root, "ssd:Units") if units else None
        for name, unit in sorted(units.items()):
            assert unit is not None
            exponents = {base: power for base, power in zip(BASES, unit.exponents) if power}
            scale = {"factor": float(f"{unit.factor:.15g}"), "offset": unit.offset}
            _add(_add(parent, "ssc:Unit", name=name), "ssc:BaseUnit", **exponents, **scale)

    def _add_settings(self, root: Any, system: Any) -> None:
        """SSP has no place for the step, so each tool has an annotation of its own."""
        settings = self._settings
        _add(
            _add(system, "ssd:Annotations", "ssc:Annotation", type="org.openmodelica"),
            "oms:Annotations",
            "oms:SimulationInformation",
            "oms:FixedStepMaster",
            description="oms-ma",
            stepSize=settings.step,
            absoluteTolerance=settings.tolerance,
            relativeTolerance=settings.tolerance,
        )
        experiment = _add(root, "ssd:DefaultExperiment", startTime=settings.start, stopTime=settings.stop)
        annotations = _add(experiment, "ssd:Annotations")
        own = {key: str(getattr(settings, key)) for key in OWN_SETTINGS}
        etree.SubElement(_add(annotations, "ssc:Annotation", type=ANNOTATION), "Simulation", own)
        for_libcosim = _add(annotations, "ssc:Annotation", type="com.opensimulationplatform")
        _add(for_libcosim, "osp:Algorithm", "osp:FixedStepAlgorithm", baseStepSize=settings.step)


def _has_unit(signal: Signal) -> bool:
    return signal.kind == "Real" and signal.named_unit.meaning is not None and not signal.has_borrowed_unit


def _differ_in_base_units(sink: Signal) -> bool:
    units = (signal.named_unit.meaning for signal in (sink, sink.source) if signal and _has_unit(signal))
    return len({unit.exponents for unit in units if unit}) > 1


def _explicit_scale(sink: Signal) -> Scale | None:
    """The scale to write on the connection. It is None if the connectors' units already give that scale."""
    source = sink.source
    assert source is not None
    if sink.scale is None:
        return None
    units = [signal.named_unit.meaning for signal in (source, sink) if _has_unit(signal)]
    # SSP cannot say that a temperature is a difference, or that a unit counts turns.
    is_plain = len(units) == 2 and not any(unit and (unit.is_difference or unit.counts_turns) for unit in units)
    # OMSimulator leaves out a unit's offset.
    if is_plain and conversion(*units) == sink.scale and not sink.scale.offset:
        return None
    return sink.scale


def _add_connection(connections: Any, sink: Signal) -> None:
    source = sink.source
    assert source is not None
    start = {"startElement": source.component, "startConnector": source.name}
    connection = _add(connections, "ssd:Connection", **start, endElement=sink.component, endConnector=sink.name)
    scale = _explicit_scale(sink)
    units_differ = source.unit != sink.unit and _has_unit(source) and _has_unit(sink)
    if scale or (units_differ and sink.scale is None):
        connection.set("suppressUnitConversion", "true")
    if scale and scale != SAME:
        _add(connection, "ssc:LinearTransformation", factor=scale.factor, offset=scale.offset)


def _add_connectors(element: Any, signals: list[Signal]) -> None:
    connectors = _add(element, "ssd:Connectors")
    for signal in signals:
        kind = "output" if signal.causality == "local" else signal.causality
        connector = _add(connectors, "ssd:Connector", name=signal.name, kind=kind)
        if signal.kind != "Enumeration":
            _add(connector, f"ssc:{signal.kind}", **({"unit": signal.unit} if _has_unit(signal) else {}))


def _add_values(element: Any, fmu: FmuSetup) -> None:
    binding = _add(element, "ssd:ParameterBindings", "ssd:ParameterBinding")
    parameter_set = _add(binding, "ssd:ParameterValues", "ssv:ParameterSet", version="1.0", name="initialValues")
    values = _add(parameter_set, "ssv:Parameters")
    for variable, items in fmu.values.by_variable.items():
        words: Mapping[Any, str] = {number: word for word, number in variable.items.items()}
        for label, value in zip(variable.elements, items):
            value = int(value) if variable.kind == "Integer" else words.get(value, value)
            _add(_add(values, "ssv:Parameter", name=label), f"ssv:{variable.kind}", value=value)
