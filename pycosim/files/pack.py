"""Writes a scenario of FMUs as an SSP 1.0 package."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any
from urllib.parse import quote

from lxml import etree

from pycosim.export.archive import write_archive
from pycosim.files.scenario import Scenario
from pycosim.files.ssp import ANNOTATION
from pycosim.master.fmu import FMU
from pycosim.master.wiring import Wiring
from pycosim.support.errors import InputError, listing
from pycosim.support.folders import replacing

_SPACES = {
    prefix: f"http://ssp-standard.org/SSP1/SystemStructure{name}"
    for prefix, name in (("ssd", "Description"), ("ssc", "Common"), ("ssv", "ParameterValues"))
}
_OWN_SETTINGS = ("step", "algorithm", "extrapolation", "tolerance")


def _add(parent: Any, *tags: str, **attributes: Any) -> Any:
    """Nests the tags, and gives the attributes to the innermost."""
    for prefix, _, name in (tag.partition(":") for tag in tags):
        parent = etree.SubElement(parent, f"{{{_SPACES[prefix]}}}{name}")
    parent.attrib.update(
        {key: str(value).lower() if isinstance(value, bool) else str(value) for key, value in attributes.items()}
    )
    return parent


def pack(scenario: Scenario, path: Path) -> None:
    file = scenario._file
    with scenario._document.locating():
        _require_packable(scenario)
    wiring = scenario.system._wiring()
    root = etree.Element(
        f"{{{_SPACES['ssd']}}}SystemStructureDescription", {"version": "1.0", "name": path.stem}, _SPACES
    )
    system = _add(root, "ssd:System", name=path.stem)
    elements, files, sources = _add(system, "ssd:Elements"), dict[str, bytes](), dict[str, str]()
    for name, fmu in wiring.components.items():
        assert isinstance(fmu, FMU)
        if fmu._file.sha256 not in sources:
            source = f"resources/{fmu._file.path.name}"
            sources[fmu._file.sha256] = (
                source if source not in files else f"resources/{len(files)}-{fmu._file.path.name}"
            )
            files[sources[fmu._file.sha256]] = fmu._file.path.read_bytes()
        element = _add(
            elements,
            "ssd:Component",
            name=name,
            source=quote(sources[fmu._file.sha256]),
            type="application/x-fmu-sharedlibrary",
        )
        _component(element, name, fmu, wiring)
    if links := [signal for signal in wiring.signals() if signal.source]:
        connections = _add(system, "ssd:Connections")
        for sink in links:
            assert sink.source is not None
            ends = {
                "startElement": sink.source.component,
                "startConnector": sink.source.name,
                "endElement": sink.component,
                "endConnector": sink.name,
            }
            connection = _add(connections, "ssd:Connection", **ends)
            if sink.scale:  # spelt out, because few importers convert units
                connection.set("suppressUnitConversion", "true")
            if sink.scale and sink.scale != (1, 0):
                _add(connection, "ssc:LinearTransformation", factor=sink.scale[0], offset=sink.scale[1])
    experiment = _add(root, "ssd:DefaultExperiment", startTime=file.simulation.start, stopTime=file.simulation.stop)
    annotation = _add(experiment, "ssd:Annotations", "ssc:Annotation", type=ANNOTATION)
    etree.SubElement(annotation, "Simulation", {key: str(getattr(file.simulation, key)) for key in _OWN_SETTINGS})
    files["SystemStructure.ssd"] = etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)
    with replacing(path) as draft:
        write_archive(draft, files)


def _require_packable(scenario: Scenario) -> None:
    file = scenario._file
    if blocks := [name for name, entry in file.components.items() if entry.block]:
        raise InputError(
            f"Python blocks cannot go into an SSP package, which holds only FMUs: {listing(blocks)}.\n"
            "Write them in Modelica, or give constant inputs under the FMU's parameters.",
            ("components", blocks[0], "block"),
        )
    for name, entry in file.components.items():
        for key in ("solver", "period", "tolerance"):
            if getattr(entry, key) is not None:
                raise InputError(f"SSP has no place for the {key} of {name}. Remove it.", ("components", name, key))
    left_out = [key for key in ("limits", "metrics") if getattr(file, key)]
    if left_out:
        logging.getLogger("pycosim").warning(
            "SSP has no place for the scenario's %s; they are left out.", listing(left_out)
        )
    if file.simulation.algorithm != "jacobi" or file.simulation.extrapolation:
        logging.getLogger("pycosim").warning(
            "Only pycosim will read the algorithm and the extrapolation from the package."
        )


def _component(element: Any, name: str, fmu: FMU, wiring: Wiring) -> None:
    if signals := [
        x for group in wiring.fmu_signals[name].values() for x in group if x.causality in ("input", "output")
    ]:
        connectors = _add(element, "ssd:Connectors")
        for signal in signals:
            connector = _add(
                connectors, "ssd:Connector", name=signal.name, kind="input" if signal.is_input else "output"
            )
            if signal.kind != "Enumeration":
                _add(connector, f"ssc:{signal.kind}")
    if fmu._values:
        binding = _add(element, "ssd:ParameterBindings", "ssd:ParameterBinding")
        values = _add(
            _add(binding, "ssd:ParameterValues", "ssv:ParameterSet", version="1.0", name="initialValues"),
            "ssv:Parameters",
        )
        for variable, items in fmu._values.items():
            words = {number: word for word, number in variable.items.items()}
            for label, value in zip(variable.elements, items):
                value = int(value) if variable.kind == "Integer" else words.get(value, value)
                _add(_add(values, "ssv:Parameter", name=label), f"ssv:{variable.kind}", value=value)
