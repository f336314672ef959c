"""Chooses an exporter, and keeps what it makes in a cache."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pycosim.export.embedded import Embedded
from pycosim.export.openmodelica import OpenModelica, find_omc
from pycosim.modelica.sources import Sources
from pycosim.support.compiler import host_platform, platform_named
from pycosim.support.errors import InputError, unknown
from pycosim.support.folders import cache_folder, replacing

BACKENDS = ("auto", "openmodelica", "embedded")


def build(
    model: str,
    *,
    source: str | os.PathLike[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    backend: str = "auto",
    fmi: int = 2,
    platforms: Sequence[str] = (),
) -> Path:
    """Exports a Modelica model as an FMU, unless the cache has it, and returns the file's path.

    model: the full name, such as "Tanks.Systems.TwoTank".
    source: the file or package folder that holds a model of your own.
    parameters: values built into the FMU as its defaults. Only structural ones, such as an array's
        size, have to be given here; the others can be set on the FMU.
    backend: "auto" takes OpenModelica if it is found, else "embedded". PYCOSIM_BACKEND overrides "auto".
    fmi: 2 or 3. FMI 3 needs the embedded exporter.
    platforms: such as ["linux64", "win64"]; this machine's by default. Others need the embedded
        exporter and the zig extra.
    """
    return Build(model, source, parameters, backend, fmi, platforms).run()


class Build:
    """One export that is planned, and may already be in the cache."""

    def __init__(
        self,
        model: str,
        source: str | os.PathLike[str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        backend: str = "auto",
        fmi: int = 2,
        platforms: Sequence[str] = (),
    ) -> None:
        names = platforms.split(",") if isinstance(platforms, str) else platforms
        targets = sorted({platform_named(name.strip()) for name in names} or {host_platform()}, key=str)
        self.exporter = _exporter(backend, fmi, targets)
        self.sources = Sources(model, None if source is None else Path(source), parameters or {})
        key = f"{self.sources.digest()} {self.exporter.name} {self.exporter.version} {fmi} {targets}"
        self.path = (
            cache_folder("fmus") / hashlib.sha256(key.encode()).hexdigest()[:24] / f"{self.sources.identifier}.fmu"
        )

    @property
    def is_cached(self) -> bool:
        return self.path.is_file()

    def run(self) -> Path:
        if not self.is_cached:
            # Two builds at once each write a whole file of their own; the later one replaces the earlier.
            with replacing(self.path) as draft:
                self.exporter.export(self.sources, draft)
        return self.path


def _exporter(backend: str, fmi: int, platforms: list[Any]) -> Embedded | OpenModelica:
    if backend == "auto":
        backend = os.environ.get("PYCOSIM_BACKEND") or backend
    if backend not in BACKENDS:
        raise InputError(unknown(backend, "backend", BACKENDS), ("backend",))
    if fmi not in (2, 3):
        raise InputError(f"FMI {fmi} cannot be exported. Choose 2 or 3.", ("fmi",))
    beyond_omc = fmi == 3 or platforms != [host_platform()]
    omc = find_omc()
    if backend == "embedded" or (backend == "auto" and (beyond_omc or not omc)):
        return Embedded(fmi, platforms)
    if beyond_omc:
        raise InputError("OpenModelica exports FMI 2 for this machine only. Use --backend embedded.")
    if not omc:
        raise InputError(
            "OpenModelica was not found: omc is neither in OPENMODELICAHOME nor on the PATH.\n"
            "Install it from openmodelica.org, or use --backend embedded.",
            ("backend",),
        )
    return OpenModelica(omc)
