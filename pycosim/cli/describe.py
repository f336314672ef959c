"""`pycosim inspect` and `doctor`."""

from __future__ import annotations

import importlib.metadata
import math
import os
import platform
from collections.abc import Callable
from pathlib import Path

from pycosim.cli.console import figure, print_table, printable
from pycosim.support.compiler import find_compiler, host_platform
from pycosim.support.errors import InputError, listing, unknown
from pycosim.support.folders import cache_folder
from pycosim.support.version import __version__

_NEEDS = {"openmodelica": ["OpenModelica", "C compiler"], "embedded": ["C compiler"]}
_BACKENDS = ("auto", *_NEEDS)
_CAPABILITIES = {
    "saves_state": "saves its state",
    "directional_derivatives": "directional derivatives",
    "variable_step": "variable step",
    "input_derivatives": "input derivatives",
    "once_per_process": "one instance a process",
}


def inspect_fmu(path: Path, everything: bool) -> None:
    from pycosim.fmi.archive import open_fmu

    file = open_fmu(path)
    description = file.description
    print(printable(f"{description.model}: {description.summary}".removesuffix(": ")))
    facts = [("FMI", f"{description.fmi}.0"), ("Exported by", description.tool or "not stated")]
    for label, interface in (("Co-Simulation", description.co_simulation), ("Model Exchange", description.exchange)):
        can = [words for key, words in _CAPABILITIES.items() if getattr(interface, key, False)]
        can = [words for words in can if words != "variable step" or label == "Co-Simulation"]
        facts.append((label, ", ".join(["yes", *can]) if interface else "no"))
    facts.append(("Platforms", ", ".join([*file.platforms, *["C sources"] * bool(description.source_files)]) or "none"))
    print_table([*facts, ("States", description.n_states), ("Event indicators", description.n_indicators)])
    shown = ("input", "output", "parameter", "structuralParameter")
    for causality in (*shown, *(("calculatedParameter", "local") if everything else ())):
        rows = [
            [
                x.name + (f"[{','.join(map(str, x.size))}]" if x.size else ""),
                x.kind,
                x.unit,
                ", ".join(map(figure, (x.start or [])[:3])) + ", ..." * (len(x.start or ()) > 3),
                "" if math.isinf(x.min) and math.isinf(x.max) else f"{x.min:g} to {x.max:g}",
                x.description,
            ]
            for x in description.having(causality)
            if everything or causality != "parameter" or "." not in x.name or len(description.variables) < 30
        ]
        if rows:
            print(f"\n{causality[0].upper()}{causality[1:].replace('P', ' p')}s")
            print_table([["name", "type", "unit", "start", "range", "description"], *rows])
    if not everything:
        print(f"\nIt has {len(description.variables)} variables in all; --all also lists those inside its components.")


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
    """The one that a build with no --backend takes."""
    from pycosim.openmodelica.installation import search

    backend = os.environ.get("PYCOSIM_BACKEND") or "auto"
    if backend not in _BACKENDS:
        raise InputError("PYCOSIM_BACKEND: " + unknown(backend, "backend", _BACKENDS))
    if backend != "auto":
        return backend
    try:
        found = search()
    except InputError:  # an omc that does not run stops a build too
        return "openmodelica"
    return "openmodelica" if found and found.is_usable else "embedded"


def examine_machine() -> int:
    """1 if the exporter that would be used cannot work."""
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
    rows = {}
    for name, probe in probes.items():
        try:
            rows[name] = ("found", str(probe()))
        except InputError as error:
            rows[name] = ("missing", " ".join(str(error).split()))
    print(f"pycosim {__version__}, Python {platform.python_version()}, {host_platform().name}")
    print_table([name, *row] for name, row in rows.items())
    exporter = _exporter()
    missing = [name for name in (*_NEEDS[exporter], "Cache") if rows[name][0] == "missing"]
    if os.environ.get("PYCOSIM_BACKEND") == exporter:
        print(f"PYCOSIM_BACKEND is {exporter}.")
    print(f"The {exporter} exporter " + (f"cannot work without: {listing(missing)}." if missing else "will be used."))
    return int(bool(missing))
