"""Compiles and links an FMU of omc's code. All but the model's own files is compiled once, and cached."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pycosim.export.openmodelica.code import SETTINGS_FILE
from pycosim.export.openmodelica.externals import Binaries
from pycosim.export.openmodelica.library import runtime_library
from pycosim.export.openmodelica.translation import PREFIX, AnalysisFailed
from pycosim.export.optimisation import OptimisationLimits
from pycosim.openmodelica.installation import Installation
from pycosim.support.compiler import Compiler, CompilerError, fmi_headers, host_platform
from pycosim.support.errors import InputError, listing
from pycosim.support.notices import say_once
from pycosim.support.objects import cached_objects, folder_with

# Newer compilers make errors of what omc's runtime has always done. zig sanitises at -O0.
_FLAGS = [
    "-std=gnu11", "-I.", "-g0", "-w", "-fvisibility=hidden", "-fno-sanitize=all", "-fno-strict-aliasing",
    "-ffunction-sections", "-fdata-sections", "-Wno-incompatible-pointer-types", "-Wno-int-conversion",
]  # fmt: skip
# These files run at every step.
_HOT_FILES = re.compile(rf"{PREFIX}(_functions|_02nls|_03lsy|_05evt|_09alg|_FMU)?(_part\d+)?\.c")
# Most of omc's numbered files are nearly empty, so reading their headers once saves most of a build's time.
# The file of derivatives stays apart, so that the linker's errors name it.
_JOINABLE_FILES = re.compile(rf"{PREFIX}_(?!12jac)\d\d[a-z]+\.c")
_JOINED_FILE = "small_files.c"
_UNGUARDED_HEADER = f"{PREFIX}_12jac.h"  # It defines a constant, and many of them include it.
_OPTIMISATION_LIMITS = OptimisationLimits(full=200_000, light=3_000_000)
_TRIVIAL_SIZE = 3000  # in bytes
_MOST_LINES_QUOTED = 20  # of the compiler's output
_LONGEST_LINE_QUOTED = 200


@dataclass
class Compilation:
    """The source files of one FMU, by name, from which a binary is made for each platform."""

    model: str
    installation: Installation
    fmi: int
    model_files: dict[str, bytes]
    our_runtime: dict[str, bytes]
    standard_library: dict[str, bytes]

    def binary(self, compiler: Compiler, units: Sequence[str], binaries: Binaries) -> bytes:
        library = runtime_library(self.installation)
        headers = {name: text for name, text in (library | self.our_runtime).items() if name.endswith(".h")}
        objects = self._shared_objects(compiler, library, headers)
        small = sorted(filter(self._can_be_joined, units))
        joined = {_JOINED_FILE: "".join(f'#include "{unit}"\n' for unit in small).encode()}
        joined[_UNGUARDED_HEADER] = self.model_files[_UNGUARDED_HEADER] + b"\n#pragma once\n"
        units = [*(unit for unit in units if unit not in small), "pycosim/model.c"]
        units = [*sorted(units, key=lambda unit: -len(self.model_files[unit])), _JOINED_FILE]
        own_objects = [f"{number}.o" for number in range(len(units))]
        with folder_with(headers | self.model_files | joined) as folder:
            try:
                jobs = [[*_FLAGS, self._level(unit), "-c", unit, "-o", name] for unit, name in zip(units, own_objects)]
                compiler.run_all(jobs, folder)
                return self._link(compiler, [*own_objects, *objects], binaries, folder).read_bytes()
            except CompilerError as error:
                raise self._refusal(compiler, binaries, error) from None

    def _can_be_joined(self, unit: str) -> bool:
        return bool(_JOINABLE_FILES.fullmatch(unit)) and len(self.model_files[unit]) <= _TRIVIAL_SIZE

    def _level(self, unit: str) -> str:
        size = len(self.model_files.get(unit, b""))
        if _HOT_FILES.fullmatch(unit) and size > _TRIVIAL_SIZE:
            return _OPTIMISATION_LIMITS.option_for(size)
        return "-O0"

    def _shared_objects(self, compiler: Compiler, library: dict[str, bytes], headers: dict[str, bytes]) -> list[str]:
        our_flags = ["-O2", f"-DFMI_VERSION={self.fmi}", f"-I{fmi_headers()}", "-include", SETTINGS_FILE]
        objects = cached_objects(compiler, library, _units(library), [*_FLAGS, "-O2"])
        objects += cached_objects(compiler, headers | self.our_runtime, ["pycosim/runtime.c"], [*_FLAGS, *our_flags])
        if self.standard_library:
            objects += cached_objects(compiler, self.standard_library, _units(self.standard_library), [*_FLAGS, "-O1"])
        return objects

    def _link(self, compiler: Compiler, objects: list[str], binaries: Binaries, folder: Path) -> Path:
        options = {
            ".so": ["-Wl,--gc-sections", "-Wl,-z,defs"],
            ".dylib": ["-Wl,-dead_strip"],
            ".dll": ["-Wl,--gc-sections"],
        }[compiler.platform.suffix]
        own_folder = {".so": "$ORIGIN", ".dylib": "@loader_path"}.get(compiler.platform.suffix)
        if binaries.shipped and own_folder:
            options.append(f"-Wl,-rpath,{own_folder}")
        arguments = ["-O2", *objects, *options]
        for file in binaries.linked:  # by its path, a shared library would be looked for there at every load
            is_shared = file.suffix == ".so"
            arguments += [f"-L{file.parent}", f"-l:{file.name}"] if is_shared else [os.fspath(file)]
        try:
            return compiler.link(arguments, "model", folder)
        except CompilerError:
            if not binaries.missing or compiler.platform != host_platform():
                raise
        return self._link_with_installed_libraries(compiler, arguments, binaries.missing, folder)

    def _link_with_installed_libraries(
        self, compiler: Compiler, arguments: list[str], names: list[str], folder: Path
    ) -> Path:
        """This serves a model that calls more of a library, such as LAPACK, than omc's runtime has."""
        folders = [self.installation.home / "lib", *self.installation.home.glob("lib/**/omc")]
        options = [option for place in folders for option in (f"-L{place}", f"-Wl,-rpath,{place}")]
        linked = compiler.link([*arguments, *options, *(f"-l{name}" for name in names)], "model", folder)
        say_once(f"The FMU of {self.model} uses {listing(names)} from this machine, and may not run on another.")
        return linked

    def _refusal(self, compiler: Compiler, binaries: Binaries, error: CompilerError) -> InputError:
        platform = compiler.platform.name
        lines = [line[:_LONGEST_LINE_QUOTED] for line in error.output.splitlines() if line.strip(" |~^")][
            :_MOST_LINES_QUOTED
        ]
        if binaries.missing and re.search(r"undefined|cannot find|unable to find", error.output, re.IGNORECASE):
            cause = f"it needs the library {listing(binaries.missing)}, which was not found for that platform"
            advice = f"Put the library into the model's Resources/Library/{platform}, or Include its C source."
        else:
            cause = "its C code does not compile"
            advice = "Check the Include and Library annotations of its external functions, and the code that they name."
        output = "\n".join(lines)
        # omc's derivatives are in a file of their own, and in functions with this prefix.
        is_in_derivatives = f"{PREFIX}_12jac" in error.output or "omcQ_24DER" in error.output
        kind = AnalysisFailed if is_in_derivatives else InputError
        return kind(f"{self.model} cannot be built for {platform}: {cause}. The compiler said:\n{output}\n{advice}")


def _units(files: dict[str, bytes]) -> list[str]:
    """The C files with the largest first, so that the cores finish together."""
    return sorted((name for name in files if name.endswith(".c")), key=lambda name: (-len(files[name]), name))
