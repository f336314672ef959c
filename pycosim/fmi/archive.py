"""An FMU file: checked before anything in it is trusted, and unpacked once for each process."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from pycosim.fmi.description import Description, describe
from pycosim.support.errors import InputError
from pycosim.support.folders import scratch_folder
from pycosim.support.text import require_file

MOST_ENTRIES = 100_000
MOST_BYTES = 4 * 2**30
MOST_XML_BYTES = 256 * 2**20
MOST_COMPRESSION = 200  # This ratio applies only to an archive that unpacks to more than _SMALL_BYTES.
_SMALL_BYTES = 32 * 2**20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, UnicodeError)
_MODEL_SOURCES = ("sources/model.c", "sources/pycosim/model.c")  # where our two exporters state the number of delays
# An absolute path, a drive letter, or a part that is "..".
_ESCAPING_PATH = re.compile(r"^[/\\]|^[A-Za-z]:|(^|[/\\])\.\.([/\\]|$)")


class _RootReached(Exception):
    """Stops the XML parser at the root element, after which no DOCTYPE can come."""


@contextlib.contextmanager
def checked_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Opens an FMU or an SSP package, and refuses one that would do harm when unpacked."""
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            _check_entries(path, archive.infolist())
            yield archive
    except _DAMAGE as error:
        if path.suffix.lower() == ".mo":
            raise InputError(f"{path}: is Modelica source, not an FMU. Export it with `pycosim build` first.") from None
        with path.open("rb") as file:
            cause = f"is damaged or cut short ({error})" if file.read(2) == b"PK" else "is not a zip file"
        raise InputError(f"{path}: {cause}. Export or copy it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read or unpacked ({error.strerror}).") from None


def _check_entries(path: Path, entries: list[zipfile.ZipInfo]) -> None:
    size = sum(entry.file_size for entry in entries)
    if len(entries) > MOST_ENTRIES:
        raise InputError(f"{path}: has {len(entries):,} entries; the limit is {MOST_ENTRIES:,}.")
    if size > MOST_BYTES:
        raise InputError(f"{path}: would unpack to {size:,} bytes; the limit is {MOST_BYTES:,}.")
    if size > max(_SMALL_BYTES, MOST_COMPRESSION * path.stat().st_size):
        raise InputError(f"{path}: would unpack to {size:,} bytes; the limit is {MOST_COMPRESSION} times its size.")
    for entry in entries:
        if _ESCAPING_PATH.search(entry.filename):
            raise InputError(f'{path}: the entry "{entry.filename}" would unpack outside its folder.')
        if entry.filename.endswith((".xml", ".ssd", ".ssv", ".ssm")) and entry.file_size > MOST_XML_BYTES:
            raise InputError(
                f"{path}: {entry.filename} has {entry.file_size:,} bytes; the limit is {MOST_XML_BYTES:,}."
            )


def unpack(archive: zipfile.ZipFile, folder: Path) -> None:
    for entry in archive.infolist():
        entry.filename = entry.filename.replace("\\", "/")  # Some Windows tools write backslashes.
        archive.extract(entry, folder)


def check_xml(content: bytes, place: str) -> dict[str, str]:
    """Refuses a document type, which could declare entities. Returns the root's attributes."""
    parser = expat.ParserCreate()
    root: dict[str, str] = {}

    def refuse(*_: object) -> None:
        raise InputError(f"{place}:{parser.CurrentLineNumber}: has a DOCTYPE, and XML entities are not allowed.")

    def stop(_: str, attributes: dict[str, str]) -> None:
        root.update(attributes)
        raise _RootReached

    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = stop
    try:
        parser.Parse(content, True)
    except _RootReached:
        pass
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{place}: is not valid XML ({error}). Export it again.") from None
    return root


class FmuFile:
    """An FMU file that has passed the checks, with its description. Use `open_fmu` to get one.

    It is unpacked into a scratch folder when `folder` is first read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with checked_zip(path) as archive:
            self.entries = [name.replace("\\", "/") for name in archive.namelist()]
            if "modelDescription.xml" not in self.entries:
                raise InputError(f"{path}: has no modelDescription.xml at its top, so it is not an FMU.")
            content = archive.read("modelDescription.xml")
            root = check_xml(content, f"{path}: modelDescription.xml")
        version = root.get("fmiVersion", "")
        if version[:2] not in ("2.", "3."):
            raise InputError(f"{path}: is FMI {version or 'of no stated version'}. Export it as FMI 2 or 3.")
        self.description: Description = describe(path, content)

    @property
    def platforms(self) -> list[str]:
        binaries = (re.fullmatch(r"binaries/([^/]+)/.+\.(so|dll|dylib)", name) for name in self.entries)
        return sorted({match[1] for match in binaries if match})

    @functools.cached_property
    def sha256(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @functools.cached_property
    def has_delays(self) -> bool:
        """FMI has no word for a delay, so this is known only of our own FMUs."""
        if not self.description.is_ours:
            return False
        with checked_zip(self.path) as archive:
            sources = [archive.read(name) for name in _MODEL_SOURCES if name in self.entries]
        return any(re.search(rb"\.n_delays = [1-9]", source) for source in sources)

    @functools.cached_property
    def folder(self) -> Path:
        folder = scratch_folder()
        with checked_zip(self.path) as archive:
            unpack(archive, folder)
        return folder


class _FileIdentity(NamedTuple):
    """Changes whenever the file at a path is replaced or edited."""

    path: str
    inode: int
    size: int
    modified: int


_opened: dict[_FileIdentity, FmuFile] = {}


def open_fmu(path: str | os.PathLike[str]) -> FmuFile:
    """Returns the same object for the same file, because some FMUs leak memory each time their library is loaded."""
    try:
        status = os.stat(path)
    except OSError:
        return FmuFile(Path(path))  # This raises an error that explains what is wrong with the path.
    identity = _FileIdentity(os.path.abspath(path), status.st_ino, status.st_size, status.st_mtime_ns)
    if identity not in _opened:
        # Errors in opening show the path as it was given. Later use must not depend on the working folder.
        file = FmuFile(Path(path))
        file.path = Path(identity.path)
        _opened[identity] = file
    return _opened[identity]
