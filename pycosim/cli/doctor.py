"""`pycosim doctor`."""

from __future__ import annotations

import importlib.metadata
import os
import platform
from collections.abc import Callable

from pycosim.cli.console import print_table
from pycosim.support.compiler import find_compiler, host_platform
from pycosim.support.errors import InputError, listing, unknown
from pycosim.support.folders import cache_folder
from pycosim.support.version import __version__

_NEEDS = {"openmodelica": ["OpenModelica", "C compiler"], "embedded": ["C compiler"]}  # for each exporter
_BACKENDS = ("auto", *_NEEDS)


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
        "live extra": _package("tornado", "Optional, for pycosim live: pip install tornado"),
        "control extra": _package("control", "Optional, for to_control(): pip install control"),
        "parquet extra": _package("pyarrow", "Optional, for --parquet: pip install pyarrow"),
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
