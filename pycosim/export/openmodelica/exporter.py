"""Makes an FMU of omc's translation of a model."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path

from pycosim.export.archive import own_digest
from pycosim.export.inputs import Inputs
from pycosim.modelica.sources import Sources
from pycosim.openmodelica.installation import Installation
from pycosim.support.compiler import Platform, find_compiler
from pycosim.support.version import __version__


class OpenModelica:
    name = "openmodelica"
    uses_all_cores = True

    def __init__(self, installation: Installation, fmi: int, platforms: Sequence[Platform]) -> None:
        self.installation = installation
        self.fmi = fmi
        self.platforms = platforms

    @property
    def version(self) -> str:
        return f"OpenModelica {self.installation.version}, pycosim {__version__} {own_digest()}"

    def export(self, sources: Sources, target: Path) -> Inputs:
        from pycosim.export.openmodelica.assembly import Assembly
        from pycosim.export.openmodelica.translation import translate

        compilers = [find_compiler(platform, self._own_compilers()) for platform in self.platforms]
        with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as folder:
            translation = translate(self.installation, sources, Path(folder))
            assembly = Assembly(translation, sources, self.installation, self.fmi)
        assembly.write(target, compilers, f"{sources.digest()} {self.version} {self.fmi}")
        return assembly.inputs

    def _own_compilers(self) -> list[Path]:
        """conda's builds and the Windows installer bring one along."""
        home = self.installation.home
        return [*home.glob("bin/*-conda-*-cc"), *home.glob("tools/msys/*64/bin/gcc.exe")]
