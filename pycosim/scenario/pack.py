"""Writes a scenario of FMUs as an SSP 1.0 package."""

from __future__ import annotations

import logging
from pathlib import Path

from pycosim.export.archive import is_our_archive, zipped
from pycosim.scenario.loaded import LoadedScenario
from pycosim.ssp.writer import Package
from pycosim.support.errors import InputError, listing
from pycosim.support.ownership import write_file

log = logging.getLogger("pycosim")


def pack(scenario: LoadedScenario, path: Path, force: bool) -> None:
    """Writes the package, and warns of what it leaves out and of what other tools will not read."""
    with scenario.document.locating():
        _require_packable(scenario)
    wiring = scenario.system.internal.wiring()
    package = Package(path.stem, wiring, scenario.settings)
    for warning in (*wiring.warnings, *package.warnings()):
        log.warning("%s", warning)
    write_file(path, zipped(package.files()), force, is_our_archive)


def _require_packable(scenario: LoadedScenario) -> None:
    file = scenario.file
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
    if file.changes:
        raise InputError("SSP has no place for changes during a run. Remove them.", ("changes",))
    simulation = file.simulation
    left_out = [key for key in ("limits", "metrics") if getattr(file, key)]
    left_out += [key for key in ("record", "record_every") if key in simulation.model_fields_set]
    if left_out:
        log.warning("SSP has no place for the scenario's %s; they are left out.", listing(left_out))
