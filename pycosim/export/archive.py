"""What goes into every FMU beside its model's code, and the zip file itself."""

from __future__ import annotations

import functools
import hashlib
import io
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from pycosim.export.interface import FmuInterface
from pycosim.modelica.sources import Sources
from pycosim.solver import solver_files
from pycosim.support.seals import BLANK_SEAL, has_seal, is_intact, sealed

_RUNTIME = Path(__file__).parent / "runtime"
_NO_DATE = (1980, 1, 1, 0, 0, 0)
_UNIX = 3  # as the zip format numbers the systems
_PLAIN_FILE_MODE = 0o100644


@functools.cache
def own_digest() -> str:
    """A digest of the exporters' own files, so that an edited clone never serves a stale FMU."""
    package = _RUNTIME.parents[1]
    digest = hashlib.sha256()
    for folder in ("modelica", "openmodelica", "export", "solver", "support"):
        for file in sorted((package / folder).rglob("*.*")):
            if file.suffix in (".py", ".c", ".h", ".jinja", ".html"):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def token_for(identity: str) -> str:
    return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, identity)}}}"


def runtime_files(exporter: str, fmi: int) -> dict[str, bytes]:
    """The solver, the FMI layer and the exporter's equations.c, which runtime.c makes one translation unit of."""
    other_version = "fmi3.c" if fmi == 2 else "fmi2.c"
    files = [*_RUNTIME.glob("*.[ch]"), *(_RUNTIME / exporter).glob("*.[ch]")]
    return solver_files() | {file.name: file.read_bytes() for file in files if file.name != other_version}


def describing_files(
    sources: Sources, interface: FmuInterface, source_files: Sequence[str], token: str, fmi: int
) -> dict[str, bytes]:
    from pycosim.export.description import DescriptionWriter, build_description
    from pycosim.export.tables import render

    writer = DescriptionWriter(sources, interface, source_files, fmi)
    page = render("index.html", sources=sources, entries=writer.entries, tool=interface.tool, fmi=fmi)
    files = {"modelDescription.xml": writer.write(token), "documentation/index.html": page.encode()}
    if fmi == 3:
        files["sources/buildDescription.xml"] = build_description(sources.identifier, source_files)
    return files


def in_folder(folder: str, files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {f"{folder}/{name}": content for name, content in files.items()}


def zipped(files: Mapping[str, bytes]) -> bytes:
    """A sealed zip file whose bytes depend on the contents alone."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.comment = BLANK_SEAL.encode()
        for name in sorted(files):
            entry = zipfile.ZipInfo(name, date_time=_NO_DATE)
            entry.create_system = _UNIX
            entry.external_attr = _PLAIN_FILE_MODE << 16
            archive.writestr(entry, files[name], zipfile.ZIP_DEFLATED)
    return sealed(content.getvalue())


def is_our_archive(path: Path) -> bool:
    """Whether pycosim wrote this FMU or SSP package. One from before there were seals has our name and no dates."""
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(path) as archive:
            description = archive.read("SystemStructure.ssd" if path.suffix == ".ssp" else "modelDescription.xml")
            has_no_dates = all(entry.date_time == _NO_DATE for entry in archive.infolist())
    except zipfile.BadZipFile:
        return False
    if has_seal(content):
        return is_intact(content)
    return has_no_dates and any(mark in description for mark in (b'generationTool="pycosim', b'type="pycosim.'))
