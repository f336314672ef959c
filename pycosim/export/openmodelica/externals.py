"""The external code of a model: included C files, the Standard Library's C sources, and binary libraries."""

from __future__ import annotations

import os
import posixpath
import re
from dataclasses import dataclass, field
from pathlib import Path

from pycosim.export.inputs import InputFiles
from pycosim.export.openmodelica.translation import PREFIX, Translation
from pycosim.modelica.sources import Sources
from pycosim.support.compiler import Platform, host_platform

_INCLUDE = re.compile(rb'^([ \t]*#[ \t]*include[ \t]*)["<]([^">\n]+)[">]', re.MULTILINE)
_ALWAYS_LINKED = ("m", "c", "pthread")
# The Standard Library's binary libraries are compiled from its own sources, so that any platform can have them.
_STANDARD_SOURCES = {
    "ModelicaExternalC": (
        "ModelicaFFT.c",
        "ModelicaInternal.c",
        "ModelicaRandom.c",
        "ModelicaStrings.c",
        "win32_dirent.c",
    ),
    "ModelicaStandardTables": ("ModelicaStandardTables.c", "ModelicaStandardTablesUsertab.c"),
    "ModelicaIO": ("ModelicaIO.c",),
    "ModelicaMatIO": ("ModelicaMatIO.c", "snprintf.c"),
    "zlib": ("zlib/*.c",),
}
_STANDARD_FOLDER = "standard_library"
_STANDARD_SETTINGS = (
    b"#define HAVE_ZLIB 1\n#define DUMMY_FUNCTION_USERTAB 1\n#define MODELICA_EXPORT\n#define HAVE_UNISTD_H 1\n"
)


@dataclass
class Binaries:
    """The binary libraries for one platform."""

    linked: list[Path] = field(default_factory=list)
    shipped: dict[str, bytes] = field(default_factory=dict)  # shared ones, which go beside the FMU's own
    missing: list[str] = field(default_factory=list)


class Externals:
    """Owns the copies of a model's external C files, and notes each file that it reads or looks for.

    omc says what a model needs only in the CMakeLists.txt that it writes.
    """

    def __init__(self, translation: Translation, sources: Sources, home: Path, inputs: InputFiles) -> None:
        self._inputs = inputs
        script = (translation.sources / "CMakeLists.txt").read_text(encoding="utf-8", errors="replace")
        self._include_folders = _folders(script, r"target_include_directories\([^)]*FILES_DIRECTORY\}")
        folders = _folders(script, r"set\(EXTERNAL_LIBDIRECTORIES")
        self._library_folders = [folder for folder in folders if home not in folder.parents]
        names = re.findall(r"^find_library\((.+)$", script, re.MULTILINE)
        self._libraries = [name.strip() for name in names if name.strip() not in _ALWAYS_LINKED]
        self.included: dict[str, bytes] = {}
        self._staged: dict[Path, str] = {}
        self.standard_library = self._standard_sources(sources)

    def with_includes_staged(self, code: bytes, folder: Path | None = None, own_name: str = f"{PREFIX}.h") -> bytes:
        """Notes each file that `code` includes from the model's folders, and points the directive at our copy."""

        def redirected(directive: re.Match[bytes]) -> bytes:
            name = os.fsdecode(directive[2])
            if name in ("ModelicaUtilities.h", "openmodelica.h"):  # each tool supplies its own
                return directive[0]
            for candidate in ((place / name) for place in [*([folder] if folder else []), *self._include_folders]):
                self._inputs.note(candidate)
                if candidate.is_file():
                    staged = posixpath.relpath(self._stage(candidate.resolve()), posixpath.dirname(own_name) or ".")
                    return directive[1] + f'"{staged}"'.encode()
            return directive[0]

        return _INCLUDE.sub(redirected, code)

    def _stage(self, file: Path) -> str:
        if file not in self._staged:
            name = f"external/{len(self._staged) + 1}_{re.sub(r'[^A-Za-z0-9_.-]', '_', file.name)}"
            self._staged[file] = name
            self.included[name] = self.with_includes_staged(self._inputs.read(file), file.parent, name)
        return self._staged[file]

    def _standard_sources(self, sources: Sources) -> dict[str, bytes]:
        library = sources.roots.get("Modelica")
        folder = library.folder / "Resources" / "C-Sources" if library and library.folder else None
        wanted = [name for name in self._libraries if name in _STANDARD_SOURCES]
        if not wanted or folder is None or not folder.is_dir():
            return {}
        self._libraries = [name for name in self._libraries if name not in wanted]
        units = [file for name in wanted for pattern in _STANDARD_SOURCES[name] for file in folder.glob(pattern)]
        headers = [file for file in folder.rglob("*.h") if file.parent == folder or "zlib" in wanted]
        return {
            f"{_STANDARD_FOLDER}/{file.relative_to(folder).as_posix()}": (
                (_STANDARD_SETTINGS if file in units else b"") + self._inputs.read(file)
            )
            .replace(b"<zlib.h>", b'"zlib/zlib.h"')
            .replace(b'"zlib.h"', b'"zlib.h"' if file.parent != folder else b'"zlib/zlib.h"')
            for file in sorted([*units, *headers])
        }

    def binaries_for(self, platform: Platform) -> Binaries:
        binaries = Binaries()
        for name in self._libraries:
            file = self._find(name, platform)
            if file is None:
                binaries.missing.append(name)
                continue
            binaries.linked.append(file)
            if file.suffix not in (".a", ".o"):
                # Also libx.so.1, under which name libx.so may be loaded, and x.dll, which x.lib stands for.
                versions = [*file.parent.glob(f"{file.stem}{platform.suffix}*")]
                binaries.shipped |= {other.name: self._inputs.read(other) for other in versions}
        return binaries

    def _find(self, name: str, platform: Platform) -> Path | None:
        folders = [base / folder for base in self._library_folders for folder in (platform.name, platform.fmi3_folder)]
        files = [f"{lead}{name}{suffix}" for suffix in (platform.suffix, ".a", ".lib") for lead in ("lib", "")]
        candidates = [folder / file for folder in folders for file in files]
        if platform == host_platform():
            candidates += [folder / file for folder in self._library_folders for file in files]
            candidates += [Path(name)] if os.path.isabs(name) else []
        for candidate in dict.fromkeys(candidates):
            self._inputs.note(candidate)
            if candidate.is_file():
                return candidate
        return None


def _folders(script: str, command: str) -> list[Path]:
    """The quoted arguments of a CMake command, which starts as the pattern `command` says."""
    arguments = re.search(command + r'((?:"[^"]*"|[^")])*)\)', script)
    names = re.findall(r'"([^"]*)"', arguments[1]) if arguments else []
    return [*dict.fromkeys(Path(os.path.normpath(name.replace("${DOCKER_VOL_DIR}", ""))) for name in names)]
