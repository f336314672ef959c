"""The runtime library that omc's generated code calls, taken from the installation and patched."""

from __future__ import annotations

import functools
import re
from pathlib import Path
from typing import NamedTuple

from pycosim.export.openmodelica.code import SETTINGS_FILE, fitted, unknown_layout
from pycosim.openmodelica.installation import Installation
from pycosim.support.errors import InputError

# With no counts of the model's loops and delays in it, one compiled runtime serves every model.
_SETTINGS = b"""/* The same for every model that pycosim exports. */
#ifndef OMC_SIM_SETTINGS_CMDLINE
#define OMC_SIM_SETTINGS_CMDLINE
#define OMC_MINIMAL_RUNTIME 1
#define OMC_FMI_RUNTIME 1
#define CMINPACK_NO_DLL
#define OMC_DISABLE_OPT
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#endif
"""
# We have a solver and a delay() of our own, and our own FMI functions.
_UNUSED = re.compile(r"(cvode_solver|sundials_error|delay)\.c|fmi-export/.*\.c|\.inc$|^ModelicaExternalC/")


class _Patch(NamedTuple):
    file: str
    old: bytes
    new: bytes


_FIRST_GUESS = b"vecCopy(homotopyData->n, homotopyData->xStart, homotopyData->x0);"
_PATCHES = (
    # Without threads omc's runtime finds no data for the thread, and crashes when it throws.
    _Patch("util/omc_init.h", b"return NULL;", b"return OMC_MAIN_THREADDATA_NAME;"),
    # If the first guess solves a nonlinear loop, omc returns the solution of the call before, and it judges
    # the guess by that call's scales.
    _Patch(
        "simulation/solver/nonlinearSolverHomotopy.c",
        _FIRST_GUESS,
        _FIRST_GUESS
        + b"\n  vecCopy(homotopyData->n, homotopyData->xStart, homotopyData->x);"
        + b"\n  vecConst(homotopyData->n, 1.0, homotopyData->resScaling);",
    ),
    # Its copy of LAPACK reads beyond these texts.
    _Patch("external_solvers/ilaenv.c", b"char subnam[1];", b'char subnam[8] = "";'),
    _Patch("external_solvers/ilaenv.c", b"c2[1], c3[1], c4[1];", b'c2[4] = "", c3[4] = "", c4[4] = "";'),
)


@functools.cache
def runtime_library(installation: Installation) -> dict[str, bytes]:
    """Gives the whole library, although omc copies for each model only the solvers that this one needs."""
    sources = installation.home / "share/omc/sources/c"
    headers = installation.home / "include/omc/c"
    if not sources.is_dir() or not headers.is_dir():
        raise InputError(
            f"{installation.home}: this OpenModelica has no C sources for FMUs in share/omc/sources/c.\n"
            "Run `pycosim setup openmodelica` with it out of the way, or use --backend embedded."
        )
    files = {
        name: fitted(name, file.read_bytes())
        for folder in (headers, sources)
        for file in _c_files(folder)
        if not _UNUSED.search(name := file.relative_to(folder).as_posix())
    }
    files[SETTINGS_FILE] = _SETTINGS
    for patch in _PATCHES:
        if files.get(patch.file, b"").count(patch.old) != 1:
            raise unknown_layout(f"{patch.file} has changed")
        files[patch.file] = files[patch.file].replace(patch.old, patch.new)
    return files


def _c_files(folder: Path) -> list[Path]:
    return [file for file in sorted(folder.rglob("*")) if file.suffix in (".c", ".h")]


def only_included(files: dict[str, bytes], by: list[bytes]) -> dict[str, bytes]:
    """The C files, and the headers that these or the texts in `by` may include."""
    kept = {name: text for name, text in files.items() if name.endswith(".c")}
    waiting = [*kept.values(), *by]
    while waiting:
        included = {Path(name.decode()).name for name in re.findall(rb'#\s*include\s*["<]([\w./-]+)', waiting.pop())}
        for name, text in files.items():
            if name not in kept and name.rpartition("/")[2] in included:
                kept[name] = text
                waiting.append(text)
    return kept
