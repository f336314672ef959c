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
from xml.parsers import expat

from pycosim.fmi.description import Description, describe
from pycosim.support.errors import InputError
from pycosim.support.folders import scratch_folder
from pycosim.support.text import require_file

MOST_ENTRIES = 100_000
MOST_BYTES = 4 * 2**30
MOST_XML_BYTES = 256 * 2**20
MOST_COMPRESSION = 200  # for whatever unpacks to more than _SMALL_BYTES
_SMALL_BYTES = 32 * 2**20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, UnicodeError)


class _RootReached(Exception):
    pass


@contextlib.contextmanager
def checked_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Opens an FMU or an SSP package, and refuses one that would do harm when unpacked."""
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            _check_entries(path, archive.infolist())
            yield archive
    except _DAMAGE as error:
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
        if re.search(r"^[/\\]|^[A-Za-z]:|(^|[/\\])\.\.([/\\]|$)", entry.filename):
            raise InputError(f'{path}: the entry "{entry.filename}" would unpack outside its folder.')
        if entry.filename.endswith((".xml", ".ssd", ".ssv", ".ssm")) and entry.file_size > MOST_XML_BYTES:
            raise InputError(
                f"{path}: {entry.filename} has {entry.file_size:,} bytes; the limit is {MOST_XML_BYTES:,}."
            )


def unpack(archive: zipfile.ZipFile, folder: Path) -> None:
    for entry in archive.infolist():
        entry.filename = entry.filename.replace("\\", "/")  # as some Windows tools write them
        archive.extract(entry, folder)


def check_xml(content: bytes, place: str) -> dict[str, str]:
    """Refuses a document type, which could declare entities. Returns the root's attributes."""
    parser, root = expat.ParserCreate(), {}

    def refuse(*_: object) -> None:
        raise InputError(f"{place}:{parser.CurrentLineNumber}: has a DOCTYPE, and XML entities are not allowed.")

    def stop(_: str, attributes: dict[str, str]) -> None:
        root.update(attributes)
        raise _RootReached

    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse, stop
    try:
        parser.Parse(content, True)
    except _RootReached:
        pass
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{place}: is not valid XML ({error}). Export it again.") from None
    return root


class FmuFile:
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
    def folder(self) -> Path:
        folder = scratch_folder()
        with checked_zip(self.path) as archive:
            unpack(archive, folder)
        return folder


_opened: dict[tuple[str, int, int, int], FmuFile] = {}


def open_fmu(path: str | os.PathLike[str]) -> FmuFile:
    """The same object for the same file, because some FMUs leak each time their library is loaded."""
    try:
        status = os.stat(path)
    except OSError:
        return FmuFile(Path(path))  # which explains
    key = (os.path.abspath(path), status.st_ino, status.st_size, status.st_mtime_ns)
    if key not in _opened:
        _opened[key] = FmuFile(Path(path))
        _opened[key].path = Path(key[0])
    return _opened[key]
