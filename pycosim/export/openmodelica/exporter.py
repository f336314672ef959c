"""Makes an FMU of omc's translation of a model."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pycosim.export.archive import own_digest
from pycosim.export.inputs import InputFiles
from pycosim.export.openmodelica.translation import ANALYSES, Analysis, AnalysisFailed, translate
from pycosim.modelica.sources import Sources
from pycosim.openmodelica.installation import Installation
from pycosim.openmodelica.session import Crash
from pycosim.support.compiler import Platform, find_compiler
from pycosim.support.version import __version__


class OpenModelicaExporter:
    """Exports with one installation of omc. If an analysis fails, it tries again with a simpler one."""

    name = "openmodelica"
    uses_all_cores = True

    def __init__(self, installation: Installation, fmi: int, platforms: Sequence[Platform]) -> None:
        self.installation = installation
        self.fmi = fmi
        self.platforms = platforms

    @property
    def version(self) -> str:
        return f"OpenModelica {self.installation.version}, pycosim {__version__} {own_digest()}"

    def export(self, sources: Sources, target: Path) -> InputFiles:
        for analysis in ANALYSES[:-1]:
            with contextlib.suppress(AnalysisFailed, Crash):
                return self._export(sources, target, analysis)
        return self._export(sources, target, ANALYSES[-1])

    def _export(self, sources: Sources, target: Path, analysis: Analysis) -> InputFiles:
        from pycosim.export.openmodelica.assembly import FmuAssembly

        compilers = [find_compiler(platform, self._own_compilers()) for platform in self.platforms]
        with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as folder:
            translation = translate(self.installation, sources, Path(folder), analysis)
            assembly = FmuAssembly(translation, sources, self.installation, self.fmi)
        assembly.write(target, compilers, f"{sources.digest()} {self.version} {self.fmi}")
        return assembly.inputs

    def _own_compilers(self) -> list[Path]:
        """conda's builds and the Windows installer bring one along."""
        home = self.installation.home
        return [*home.glob("bin/*-conda-*-cc"), *home.glob("tools/msys/*64/bin/gcc.exe")]
