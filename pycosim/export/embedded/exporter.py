"""Translates a model with our own front end and CasADi, and compiles it."""

from __future__ import annotations

import functools
import importlib.metadata
from collections.abc import Sequence
from pathlib import Path

from pycosim.export.archive import describing_files, in_folder, own_digest, runtime_files, token_for, zipped
from pycosim.export.inputs import InputFiles
from pycosim.export.optimisation import OptimisationLimits
from pycosim.modelica.sources import Sources
from pycosim.support.compiler import Compiler, Platform, find_compiler, fmi_headers
from pycosim.support.objects import cached_objects, folder_with
from pycosim.support.version import __version__

_SOURCE_FILES = ("all.c", "hot_kernels.c", "cold_kernels.c")
_FLAGS = ["-std=c99", "-fvisibility=hidden", "-g0", "-fno-sanitize=all"]  # zig sanitises at -O0
_OPTIMISATION_LIMITS = {
    "hot_kernels": OptimisationLimits(full=80_000, light=600_000),
    "cold_kernels": OptimisationLimits(full=0, light=60_000),
    "model": OptimisationLimits(full=0, light=0),
}


@functools.cache
def toolchain_version() -> str:
    """This leaves out the compiler, so that a cached FMU also serves where there is none."""
    return f"pycosim {__version__} {own_digest()}, casadi {importlib.metadata.version('casadi')}"


class EmbeddedExporter:
    """Exports for one FMI version and a list of platforms. It keeps nothing from one export to the next."""

    name = "embedded"
    uses_all_cores = False

    def __init__(self, fmi: int, platforms: Sequence[Platform]) -> None:
        self.fmi = fmi
        self.platforms = platforms

    @property
    def version(self) -> str:
        return toolchain_version()

    def export(self, sources: Sources, target: Path) -> InputFiles:
        from pycosim.export.embedded.codegen import generate
        from pycosim.export.embedded.interface import interface_of
        from pycosim.export.embedded.layout import SlotLayout
        from pycosim.modelica.model import translate

        layout = SlotLayout(translate(sources))
        compilers = [find_compiler(platform) for platform in self.platforms]
        interface = interface_of(layout)
        token = token_for(f"{sources.digest()} {self.version} {self.fmi}")
        runtime = runtime_files(self.name, self.fmi)
        code = {name: text.encode() for name, text in generate(layout, interface, token, self.fmi).items()}
        files = describing_files(sources, interface, _SOURCE_FILES, token, self.fmi)
        files |= in_folder("sources", code | runtime)
        for compiler in compilers:
            name = f"binaries/{compiler.platform.folder(self.fmi)}/{sources.identifier}{compiler.platform.suffix}"
            files[name] = self._compile(compiler, code, runtime, sources.identifier)
        target.write_bytes(zipped(files))
        return InputFiles()

    def _compile(self, compiler: Compiler, code: dict[str, bytes], runtime: dict[str, bytes], identifier: str) -> bytes:
        runtime_flags = [*_FLAGS, "-O3", f"-DFMI_VERSION={self.fmi}", f"-I{fmi_headers()}"]
        objects = cached_objects(compiler, runtime, ["runtime.c"], runtime_flags)
        with folder_with(code | runtime) as folder:
            for stem, limits in _OPTIMISATION_LIMITS.items():
                level = limits.option_for(len(code[f"{stem}.c"]))
                compiler.run([*_FLAGS, level, "-c", f"{stem}.c", "-o", f"{stem}.o"], folder)
                objects.append(f"{stem}.o")
            return compiler.link(["-O2", *objects], identifier, folder).read_bytes()
