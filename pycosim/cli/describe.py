"""`pycosim inspect` and `doctor`."""

from __future__ import annotations

import importlib.metadata
import math
import platform
from collections.abc import Callable
from pathlib import Path

from pycosim.cli.console import figure, print_table, printable
from pycosim.support.compiler import find_compiler, host_platform
from pycosim.support.errors import InputError, listing
from pycosim.support.folders import cache_folder
from pycosim.support.version import __version__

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
    from pycosim.export.openmodelica import OpenModelica, find_omc

    if omc := find_omc():
        return f"{OpenModelica(omc).version} ({omc})"
    raise InputError("Optional. Install it from openmodelica.org, and put omc on the PATH.")


def _standard_library() -> str:
    from pycosim.modelica.sources import installed_libraries

    if path := installed_libraries().get("Modelica"):
        return str(path)
    raise InputError("Optional. Get github.com/modelica/ModelicaStandardLibrary, and put its folder on MODELICAPATH.")


def _native_executor() -> str:
    from pycosim.master.executors import has_native_executor

    if not has_native_executor():
        raise InputError("It needs a C compiler. The Python executor gives the same results, more slowly.")
    return "ready"


def examine_machine() -> int:
    """1 if no exporter can work."""
    probes: dict[str, Callable[[], object]] = {
        "OpenModelica": _openmodelica,
        "rumoca": _package("rumoca", "The embedded exporter needs it: pip install rumoca==0.10.2"),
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
    from pycosim.export.openmodelica import find_omc

    exporter, needs = ("openmodelica", ["OpenModelica"]) if find_omc() else ("embedded", ["rumoca", "C compiler"])
    missing = [name for name in (*needs, "Cache") if rows[name][0] == "missing"]
    print(f"The {exporter} exporter " + (f"cannot work without: {listing(missing)}." if missing else "will be used."))
    return int(bool(missing))
