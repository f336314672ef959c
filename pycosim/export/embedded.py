"""The exporter that needs only pip packages and a C compiler."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import shutil
import tempfile
import uuid
import zipfile
from collections.abc import Sequence
from pathlib import Path

from pycosim.modelica.sources import Sources
from pycosim.support.compiler import Compiler, Platform, find_compiler, fmi_headers
from pycosim.support.folders import cache_folder, replacing
from pycosim.support.version import __version__

_RUNTIME = Path(__file__).parent / "runtime"
_FLAGS = ["-std=c99", "-fvisibility=hidden", "-g0", "-fno-sanitize=all"]  # zig sanitises at -O0
# Sizes in bytes up to which a file gets -O2 and -O1. Beyond them gcc takes far longer than it saves.
_OPTIMISATION_LIMITS = {"often": (80_000, 600_000), "seldom": (0, 60_000), "model": (0, 0)}


@functools.cache
def _own_digest() -> str:
    """Of the exporter's own files, so that an edited clone never serves a stale FMU."""
    package, digest = _RUNTIME.parents[1], hashlib.sha256()
    for folder in ("modelica", "export", "support"):
        for file in sorted((package / folder).rglob("*.*")):
            if file.suffix in (".py", ".c", ".h", ".jinja", ".html"):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


@functools.cache
def toolchain_version() -> str:
    """Without the compiler, so that a cached FMU also serves where there is none."""
    packages = [f"{name} {_installed(name)}" for name in ("rumoca", "casadi")]
    return f"pycosim {__version__} {_own_digest()}, {', '.join(packages)}"


class Embedded:
    name = "embedded"

    def __init__(self, fmi: int, platforms: Sequence[Platform]) -> None:
        self.fmi, self.platforms = fmi, platforms

    @property
    def version(self) -> str:
        return toolchain_version()

    def export(self, sources: Sources, target: Path) -> None:
        from pycosim.export import codegen, description
        from pycosim.export.interface import entries_of
        from pycosim.export.layout import Layout
        from pycosim.modelica.model import translate

        model = translate(sources)
        compilers = [find_compiler(platform) for platform in self.platforms]
        layout, entries = Layout(model), entries_of(model, with_arrays=self.fmi == 3)
        token = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, f'{sources.digest()} {self.version} {self.fmi}')}}}"
        code = {name: text.encode() for name, text in codegen.generate(layout, entries, token, self.fmi).items()}
        code.update(_runtime_files(self.fmi))
        page = codegen.render(
            "index.html", sources=sources, entries=entries, start=model.start, fmi=self.fmi, version=__version__
        )
        files = {
            "modelDescription.xml": description.Description(layout, entries, self.fmi).write(token),
            "documentation/index.html": page.encode(),
            **{f"sources/{name}": content for name, content in code.items()},
        }
        if self.fmi == 3:
            files["sources/buildDescription.xml"] = description.build_description(sources.identifier)
        for compiler in compilers:
            name = f"binaries/{compiler.platform.folder(self.fmi)}/{sources.identifier}{compiler.platform.suffix}"
            files[name] = self._compile(compiler, code, sources.identifier)
        write_archive(target, files)

    def _compile(self, compiler: Compiler, code: dict[str, bytes], identifier: str) -> bytes:
        with tempfile.TemporaryDirectory(prefix="pycosim-") as name:
            folder = Path(name)
            for file, content in code.items():
                (folder / file).write_bytes(content)
            self._runtime_object(compiler, folder)
            for stem, limits in _OPTIMISATION_LIMITS.items():
                level = sum(len(code[f"{stem}.c"]) < limit for limit in limits)
                compiler.run([*_FLAGS, f"-O{level}", "-c", f"{stem}.c", "-o", f"{stem}.o"], folder)
            return compiler.link(
                ["-O2", "runtime.o", "model.o", "often.o", "seldom.o"], identifier, folder
            ).read_bytes()

    def _runtime_object(self, compiler: Compiler, folder: Path) -> None:
        """The runtime is the same for every model, so it is compiled once."""
        key = hashlib.sha256(f"{_own_digest()} {compiler} {compiler.version} {self.fmi}".encode()).hexdigest()
        cached = cache_folder("runtime") / f"{key[:24]}.o"
        if cached.exists():
            shutil.copyfile(cached, folder / "runtime.o")
            return
        flags = [*_FLAGS, "-O3", f"-DFMI_VERSION={self.fmi}", f"-I{fmi_headers()}"]
        compiler.run([*flags, "-c", "runtime.c", "-o", "runtime.o"], folder)
        with replacing(cached) as draft:
            shutil.copyfile(folder / "runtime.o", draft)


def _installed(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "missing"


def _runtime_files(fmi: int) -> dict[str, bytes]:
    other_version = "fmi3.c" if fmi == 2 else "fmi2.c"
    return {file.name: file.read_bytes() for file in _RUNTIME.glob("*.[ch]") if file.name != other_version}


def write_archive(path: Path, files: dict[str, bytes]) -> None:
    """A zip file whose bytes depend on the contents alone."""
    with zipfile.ZipFile(path, "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            archive.writestr(entry, files[name], zipfile.ZIP_DEFLATED)
