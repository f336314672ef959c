"""Chooses an exporter, and keeps what it makes in a cache."""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pycosim.export.embedded.exporter import EmbeddedExporter
from pycosim.export.inputs import InputFiles
from pycosim.export.openmodelica.exporter import OpenModelicaExporter
from pycosim.modelica.sources import Sources
from pycosim.openmodelica.installation import Installation, find_installation, require_installation
from pycosim.support.compiler import Platform, host_platform, platform_named
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.folders import cache_folder, mark_used, replacing, write_text

BACKENDS = ("auto", "openmodelica", "embedded")
FMI_VERSIONS = (2, 3)


def build(
    model: str,
    *,
    source: str | os.PathLike[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    backend: str = "auto",
    fmi: int = 2,
    platforms: Sequence[str] = (),
) -> Path:
    """Exports a Modelica model as an FMU, and returns the path of the file.

    The FMU has both a Co-Simulation and a Model Exchange side. It is kept in a cache, and is built again only if the
    model, a file that it uses or one of these arguments has changed. Building needs a C compiler.

    Parameters
    ----------
    model : str
        The model's full name, such as "Tanks.Systems.TwoTank", or the path of a .mo file that holds one model.
    source : str or path-like, optional
        The .mo file or the package folder that holds the model. It is not needed for the Tanks library, which comes
        with pycosim, or for an installed library.
    parameters : dict, in the model's units, optional
        Values by name, which become the FMU's defaults. Only a parameter that shapes the equations, such as an array's
        size, has to be given here. The others can be given to `FMU`, with no new build.
    backend : {"auto", "openmodelica", "embedded"}, default "auto"
        The exporter. "embedded" comes with pycosim and takes a large part of the Modelica language. "openmodelica"
        needs OpenModelica to be installed. "auto" is what the environment variable PYCOSIM_BACKEND says, or else
        OpenModelica if it is found, or else "embedded".
    fmi : {2, 3}, default 2
        The version of the FMI standard.
    platforms : list of str, optional
        The platforms for which to compile, among "linux64", "win64", "darwin64", "aarch64-linux", "aarch64-windows"
        and "aarch64-darwin". By default it is this machine's. Any other needs pycosim's `zig` extra.

    Returns
    -------
    pathlib.Path
        The .fmu file in the cache. Copy it if you want to keep it, because the cache may be pruned.

    Raises
    ------
    InputError
        If the model is not found, has an error or uses something that the exporter does not take, or if a setting
        cannot be used.

    Examples
    --------
    >>> import pathlib
    >>> import pycosim
    >>> pycosim.build("Tanks.Systems.TwoTank").name
    'TwoTank.fmu'

    A first-order lag of your own reaches 63 % of a step after one time constant.

    >>> _ = pathlib.Path("Lag.mo").write_text('''
    ... model Lag
    ...   parameter Real T = 2;
    ...   input Real u;
    ...   output Real y(start = 0, fixed = true);
    ... equation
    ...   T * der(y) = u - y;
    ... end Lag;
    ... ''')
    >>> system = pycosim.System()
    >>> _ = system.add("lag", pycosim.FMU(pycosim.build("Lag", source="Lag.mo"), {"u": 1}))
    >>> print(system.run(stop=2, step=1)["lag.y"][-1].round(3))
    0.632
    """
    return Build(model, source, parameters, backend, fmi, platforms).run()


class Build:
    """One export that is planned, and may already be in the cache.

    Only an export shows which other files a model uses. So the cache keeps a list of them for each model and
    place, and the FMU's own key holds what these files contain.
    """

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
        self._key = f"{self.sources.digest()} {self.exporter.name} {self.exporter.version} {fmi} {targets}"
        self.file_name = f"{self.sources.identifier}.fmu"

    def _path(self, inputs: InputFiles) -> Path:
        return _cache_entry(f"{self._key} {inputs.digest()}") / self.file_name

    @property
    def _list_of_inputs(self) -> Path:
        places = sorted(os.path.abspath(root.head.file) for root in self.sources.roots.values())
        return _cache_entry(f"{self._key} {places}") / "inputs.json"

    def cached(self) -> Path | None:
        """The FMU, if the cache has one that was made from the files as they are now."""
        path = self._path(InputFiles())
        if not path.is_file() and self._list_of_inputs.is_file():
            path = self._path(InputFiles.as_they_are_now(self._list_of_inputs.read_text(encoding="utf-8")))
            mark_used(self._list_of_inputs.parent)
        if not path.is_file():
            return None
        mark_used(path.parent)
        return path

    def files(self) -> list[Path]:
        """What the FMU is made from: Modelica files, and once it is built also tables, C code and libraries."""
        files = list(dict.fromkeys(Path(found.head.file) for found in self.sources.needed))
        if self._list_of_inputs.is_file():
            files += InputFiles.as_they_are_now(self._list_of_inputs.read_text(encoding="utf-8"))
        return files

    def run(self) -> Path:
        if path := self.cached():
            return path
        with tempfile.TemporaryDirectory(prefix="pycosim-") as folder:
            exported = Path(folder, self.file_name)
            inputs = self.exporter.export(self.sources, exported)
            path = self._path(inputs)
            # Two builds at once each write a whole file of their own; the later one replaces the earlier.
            with replacing(path) as draft:
                shutil.copyfile(exported, draft)
        if inputs:
            write_text(self._list_of_inputs, inputs.listing())
        return path


def _cache_entry(key: str) -> Path:
    return cache_folder("fmus") / hashlib.sha256(key.encode()).hexdigest()[:24]


def installation_for(backend: str) -> Installation | None:
    """The OpenModelica that this backend uses, or None for the embedded exporter."""
    if backend == "auto":
        backend = os.environ.get("PYCOSIM_BACKEND") or backend
    if backend not in BACKENDS:
        raise InputError(unknown(backend, "backend", BACKENDS), ("backend",))
    if backend == "embedded":
        return None
    with at_key("backend"):
        return find_installation() if backend == "auto" else require_installation()


def _exporter(backend: str, fmi: int, platforms: list[Platform]) -> EmbeddedExporter | OpenModelicaExporter:
    if fmi not in FMI_VERSIONS:
        raise InputError(f"FMI {fmi} cannot be exported. Choose 2 or 3.", ("fmi",))
    installation = installation_for(backend)
    return OpenModelicaExporter(installation, fmi, platforms) if installation else EmbeddedExporter(fmi, platforms)
