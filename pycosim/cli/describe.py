"""`pycosim inspect` and `doctor`."""

from __future__ import annotations

import importlib.metadata
import math
import os
import platform
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.cli.console import figure, print_table, printable
from pycosim.support.compiler import find_compiler, host_platform
from pycosim.support.errors import InputError, listing, unknown
from pycosim.support.folders import cache_folder
from pycosim.support.names import element_name
from pycosim.support.version import __version__

if TYPE_CHECKING:
    from pycosim.fmi.archive import FmuFile
    from pycosim.fmi.description import Capabilities, Variable

_NEEDS = {"openmodelica": ["OpenModelica", "C compiler"], "embedded": ["C compiler"]}  # for each exporter
_BACKENDS = ("auto", *_NEEDS)
_CAPABILITIES = {
    "saves_state": "saves its state",
    "directional_derivatives": "directional derivatives",
    "variable_step": "variable step",
    "input_derivatives": "input derivatives",
    "once_per_process": "one instance a process",
}
_HEADINGS = {
    "input": "Inputs",
    "output": "Outputs",
    "parameter": "Parameters",
    "structuralParameter": "Structural parameters",
}
_HEADINGS_WITH_ALL = {**_HEADINGS, "calculatedParameter": "Calculated parameters", "local": "Locals"}
_SMALL_MODEL = 30  # With fewer variables, the parameters of components are listed even without --all.
_MOST_START_VALUES = 3


def inspect_fmu(path: Path, everything: bool) -> None:
    """Prints what an FMU can do, and its variables."""
    from pycosim.fmi.archive import open_fmu

    file = open_fmu(path)
    description = file.description
    print(printable(f"{description.model}: {description.summary}".removesuffix(": ")))
    print_table(_facts_of(file))
    lists_inner_parameters = everything or len(description.variables) < _SMALL_MODEL
    headings = _HEADINGS_WITH_ALL if everything else _HEADINGS
    for causality, heading in headings.items():
        variables = list(description.having(causality))
        if causality == "parameter" and not lists_inner_parameters:
            variables = [variable for variable in variables if "." not in variable.name]
        if variables:
            print(f"\n{heading}")
            print_table([["name", "type", "unit", "start", "range", "description"], *map(_row_of, variables)])
    if not everything:
        print(f"\nIt has {len(description.variables)} variables in all; --all also lists those inside its components.")


def _facts_of(file: FmuFile) -> list[tuple[str, Any]]:
    description = file.description
    platforms = list(file.platforms)
    if description.source_files:
        platforms.append("C sources")
    return [
        ("FMI", f"{description.fmi}.0"),
        ("Exported by", description.tool or "not stated"),
        ("Co-Simulation", _capabilities_in_words(description.co_simulation)),
        ("Model Exchange", _capabilities_in_words(description.exchange, left_out="variable_step")),
        ("Platforms", ", ".join(platforms) or "none"),
        ("States", description.n_states),
        ("Event indicators", description.n_indicators),
    ]


def _capabilities_in_words(interface: Capabilities | None, left_out: str = "") -> str:
    if interface is None:
        return "no"
    present = [words for key, words in _CAPABILITIES.items() if key != left_out and getattr(interface, key)]
    return ", ".join(["yes", *present])


def _row_of(variable: Variable) -> list[str]:
    start_values = variable.start or []
    start = ", ".join(map(figure, start_values[:_MOST_START_VALUES]))
    if len(start_values) > _MOST_START_VALUES:
        start += ", ..."
    is_unbounded = math.isinf(variable.min) and math.isinf(variable.max)
    bounds = "" if is_unbounded else f"{variable.min:g} to {variable.max:g}"
    name_with_size = element_name(variable.name, variable.size)
    return [name_with_size, variable.kind, variable.unit, start, bounds, variable.description]


def _package(name: str, remedy: str) -> Callable[[], str]:
    def version() -> str:
        try:
            return importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            raise InputError(remedy) from None

    return version


def _openmodelica() -> str:
    from pycosim.openmodelica.installation import OLDEST, search

    found = search()
    if found and found.is_usable:
        return f"{found.version} ({found.omc})"
    cause = f"{found.version} ({found.omc}) is older than {OLDEST}." if found else "Optional, for all of Modelica."
    raise InputError(f"{cause} Run: pycosim setup openmodelica")


def _standard_library() -> str:
    from pycosim.modelica.libraries import installed_libraries

    libraries = installed_libraries()
    companions = [name for name in ("ModelicaServices", "Complex") if name not in libraries]
    by_hand = "put the folder that holds Modelica, ModelicaServices and Complex.mo on MODELICAPATH"
    if "Modelica" not in libraries:
        raise InputError(f"Optional. Run `pycosim setup library Modelica`, or {by_hand}.")
    if companions:
        commands = listing(f"`pycosim setup library {name}`" for name in companions)
        raise InputError(f"{libraries['Modelica']} needs {listing(companions)}. Run {commands}, or {by_hand}.")
    return str(libraries["Modelica"])


def _native_executor() -> str:
    from pycosim.master.native.library import has_native_executor

    if not has_native_executor():
        raise InputError("It needs a C compiler. The Python executor gives the same results, more slowly.")
    return "ready"


def _exporter() -> str:
    """The exporter that a build with no --backend would use."""
    from pycosim.openmodelica.installation import search

    backend = os.environ.get("PYCOSIM_BACKEND") or "auto"
    if backend not in _BACKENDS:
        raise InputError("PYCOSIM_BACKEND: " + unknown(backend, "backend", _BACKENDS))
    if backend != "auto":
        return backend
    try:
        found = search()
    except InputError:  # An omc that does not run would stop a build too.
        return "openmodelica"
    return "openmodelica" if found and found.is_usable else "embedded"


def examine_machine() -> int:
    """Prints what is installed. Returns the exit code, which is 1 if the default exporter cannot work."""
    # A probe returns what it found, or raises an InputError that says what to do.
    probes: dict[str, Callable[[], object]] = {
        "OpenModelica": _openmodelica,
        "C compiler": lambda: find_compiler().version,
        "Native executor": _native_executor,
        "Standard Library": _standard_library,
        "zig extra": _package("ziglang", "Optional, to cross-compile FMUs: pip install ziglang"),
        "gym extra": _package("gymnasium", "Optional, for pycosim.gym: pip install gymnasium"),
        "cluster extra": _package("distributed", "Optional, for sweeps on Dask: pip install distributed"),
        "Cache": lambda: cache_folder(""),
    }
    rows = []
    missing = set()
    for name, probe in probes.items():
        try:
            rows.append([name, "found", str(probe())])
        except InputError as error:
            rows.append([name, "missing", " ".join(str(error).split())])
            missing.add(name)
    print(f"pycosim {__version__}, Python {platform.python_version()}, {host_platform().name}")
    print_table(rows)
    exporter = _exporter()
    if os.environ.get("PYCOSIM_BACKEND") == exporter:
        print(f"PYCOSIM_BACKEND is {exporter}.")
    if lacking := [name for name in (*_NEEDS[exporter], "Cache") if name in missing]:
        print(f"The {exporter} exporter cannot work without: {listing(lacking)}.")
        return 1
    print(f"The {exporter} exporter will be used.")
    return 0
