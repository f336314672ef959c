"""omc's C code, made to fit our runtime: the model's own, and the runtime library that it calls."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from pathlib import Path

from pycosim.export.openmodelica.translation import PREFIX, Translation
from pycosim.openmodelica.installation import Installation
from pycosim.support.errors import InputError

SETTINGS_FILE = "omc_simulation_settings.h"
# With no counts of the model's loops and delays in it, one compiled runtime serves every model.
_SETTINGS = b"""/* The same for every model that pycosim exports. */
#ifndef OMC_SIM_SETTINGS_CMDLINE
#define OMC_SIM_SETTINGS_CMDLINE
#define OMC_MINIMAL_RUNTIME 1
#define OMC_FMI_RUNTIME 1
#define CMINPACK_NO_DLL
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#endif
"""
# We have a solver and a delay() of our own, and our own FMI functions.
_UNUSED = re.compile(r"(cvode_solver|sundials_error|delay)\.c|fmi-export/.*\.c|\.inc$|^ModelicaExternalC/")


@dataclass
class ModelCode:
    files: dict[str, bytes]

    @property
    def units(self) -> list[str]:
        return sorted(name for name in self.files if name.endswith(".c"))

    def count(self, name: str) -> int:
        """One of the sizes that the model's code gives its MODEL_DATA, such as nRelations."""
        found = re.search(rf"data->modelData->{name} = (\d+);".encode(), self.files[f"{PREFIX}.c"])
        if found is None:
            raise _unknown_layout(f"{PREFIX}.c does not set {name}")
        return int(found[1])

    def mentions(self, pattern: str, *suffixes: str) -> bool:
        return any(re.search(pattern.encode(), self.files[f"{PREFIX}{suffix}.c"]) for suffix in suffixes)


def model_code(translation: Translation) -> ModelCode:
    texts = {
        file.name: file.read_bytes()
        for file in sorted(translation.sources.glob(f"{PREFIX}*"))
        if file.suffix in (".c", ".h") and file.name != f"{PREFIX}_info.c"
    }
    keeps_folders = any(b"OpenModelica_uriToFilename(" in text for text in texts.values())
    texts[f"{PREFIX}_model.h"] += b'\n#include "pycosim/hooks.h"\n'
    files = {name: _fitted(name, _mended(_without_paths(text, keeps_folders))) for name, text in texts.items()}
    return ModelCode(files)


def _without_paths(code: bytes, keeps_folders: bool) -> bytes:
    """An FMU names the files of its model, but not where they lay, nor when it was made."""
    code = re.sub(rb'((?:FILE_INFO info = \{|\.filename = )")(?:[^"\\]|\\.)*/', rb"\1", code)
    code = re.sub(rb'((?:modelDir|OPENMODELICAHOME|modelGUID) = |define MODEL_GUID )"(?:[^"\\]|\\.)*"', rb'\1""', code)
    if not keeps_folders:
        code = re.sub(rb'(_OMC_LIT_RESOURCE_\d+_dir_data) "(?:[^"\\]|\\.)*"', rb'\1 ""', code)
        code = re.sub(rb"(_OMC_LIT_RESOURCE_\d+_dir),\d+,", rb"\1,0,", code)
    return code


def _mended(code: bytes) -> bytes:
    # omc would warn once for each process; we do for each run.
    code = re.sub(rb"static int (tmp\d+) = 0;", rb"int \1 = 0;", code).replace(b"$outputAlias_", b"")
    # An assertion in a when-clause is not tested again after the event, so it may not be put off.
    equations = re.split(rb"(?=/\*\r?\nequation index: )", code)
    return b"".join(
        equation.replace(b"data->simulationInfo->noThrowAsserts", b"0") if _is_when_clause(equation) else equation
        for equation in equations
    )


def _is_when_clause(equation: bytes) -> bool:
    comment = equation.partition(b"\n*/")[0]
    return comment.startswith(b"/*") and b"end when;" in comment


def _fitted(name: str, code: bytes) -> bytes:
    """So that a file compiles with no definitions on the command line, no threads library and no FMI 2 headers."""
    code = re.sub(rb'#include "(fmi2\w+\.h)"', rb'#include "fmi/\1"', code) if not name.startswith("fmi/") else code
    code = re.sub(rb"\bpthread_getspecific\b", b"omc_thread_data", code).replace(b"__declspec( dllexport )", b"")
    return f'#include "{SETTINGS_FILE}"\n'.encode() + code if name.endswith(".c") else code


@functools.cache
def runtime_library(installation: Installation) -> dict[str, bytes]:
    """All of it, although omc copies for each model only the solvers that this one needs."""
    sources, headers = installation.home / "share/omc/sources/c", installation.home / "include/omc/c"
    if not sources.is_dir() or not headers.is_dir():
        raise InputError(
            f"{installation.home}: this OpenModelica has no C sources for FMUs in share/omc/sources/c.\n"
            "Run `pycosim setup openmodelica` with it out of the way, or use --backend embedded."
        )
    files = {
        name: _fitted(name, file.read_bytes())
        for folder in (headers, sources)
        for file in _c_files(folder)
        if not _UNUSED.search(name := file.relative_to(folder).as_posix())
    }
    files[SETTINGS_FILE] = _SETTINGS
    # Without threads omc's runtime finds no data for the thread, and crashes when it throws.
    files["util/omc_init.h"], count = re.subn(
        rb"return NULL;", b"return OMC_MAIN_THREADDATA_NAME;", files["util/omc_init.h"]
    )
    if count != 1:
        raise _unknown_layout("util/omc_init.h has changed")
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


def _unknown_layout(detail: str) -> InputError:
    return InputError(
        f"pycosim does not know the code that this version of OpenModelica generates: {detail}.\n"
        "Versions 1.26 and 1.27 work. Name one of them in OPENMODELICAHOME, or use --backend embedded."
    )
