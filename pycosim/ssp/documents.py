"""The XML files of a system, and the folders and packages that they lie in."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from lxml import etree

from pycosim.fmi.archive import check_xml, checked_zip, unpack
from pycosim.support.errors import InputError
from pycosim.support.folders import scratch_folder
from pycosim.support.text import require_file
from pycosim.support.units import BASES, NamedUnit, Unit, as_declared

DEFAULT_DESCRIPTION = "SystemStructure.ssd"
_VERSIONS = ("1.", "2.")


@dataclass(frozen=True)
class SspFile:
    """A file of a system, on disk or in an unpacked package."""

    path: Path
    name: str  # relative to the outermost file's folder, and so the same each time that a package is unpacked
    label: str  # for messages
    package: Path | None = None  # the folder into which its package was unpacked

    def inside(self, folder: Path, entry: str) -> SspFile:
        """An entry of this archive, which was unpacked into `folder`."""
        return SspFile(folder / entry, f"{self.name}/{entry}".lstrip("/"), f"{self.label}: {entry}", folder)

    def beside(self, relative: str) -> SspFile:
        """The file at a path relative to this file's folder."""
        name = (Path(self.name).parent / relative).as_posix()
        path = self.path.parent / relative
        package_label, _, _ = self.label.rpartition(": ")
        label = f"{package_label}: {path.name}" if self.package else str(path)
        return SspFile(path, name, label, self.package)

    def leaves_its_package(self) -> bool:
        return self.package is not None and not self.path.resolve().is_relative_to(self.package.resolve())

    def description(self, variant: str = "") -> SspFile:
        """Unpacks this package, and returns its system structure description, or the named variant of that."""
        folder = scratch_folder()
        with checked_zip(self.path) as archive:
            unpack(archive, folder)
        found = self.inside(folder, Path(variant).name or DEFAULT_DESCRIPTION)
        if not found.path.is_file():
            raise InputError(f"{self.label}: has no {found.path.name} at its top, so it is not an SSP package.")
        return found

    def root(self) -> XmlElement:
        """Parses the file, and checks its SSP version."""
        require_file(self.path)
        content = self.path.read_bytes()
        check_xml(content, self.label)
        parser = etree.XMLParser(resolve_entities=False, remove_comments=True)
        try:
            root = XmlElement(etree.fromstring(content, parser), self)
        except etree.XMLSyntaxError as error:
            raise InputError(f"{self.label}:{error.lineno}: is not valid XML ({error.msg}).") from None
        if not (root.get("version") or "1.").startswith(_VERSIONS):
            raise root.refusal(f"is SSP {root.get('version')}. Save it as SSP 1.0 or 2.0.")
        return root


class XmlElement(NamedTuple):
    """An XML element that knows its file, so that errors can name a line. Tags are matched in any namespace."""

    xml: Any
    file: SspFile

    @property
    def tag(self) -> str:
        return etree.QName(self.xml).localname

    @property
    def place(self) -> str:
        return f"{self.file.label}:{self.xml.sourceline}"

    def get(self, attribute: str) -> str:
        return self.xml.get(attribute, "")

    def required(self, attribute: str) -> str:
        if attribute not in self.xml.attrib:
            raise self.refusal(f'this is not valid SSP: {self.tag} has no attribute "{attribute}".')
        return self.get(attribute)

    def is_true(self, attribute: str) -> bool:
        return self.get(attribute) in ("true", "1")

    def all(self, path: str) -> list[XmlElement]:
        pattern = "/".join(name if name in ("", ".") else f"{{*}}{name}" for name in path.split("/"))
        return [XmlElement(found, self.file) for found in self.xml.iterfind(pattern)]

    def first(self, path: str) -> XmlElement | None:
        return next(iter(self.all(path)), None)

    def one(self, path: str) -> XmlElement:
        if found := self.first(path):
            return found
        raise self.refusal(f"this is not valid SSP: {self.tag} has no {path}.")

    def top(self) -> XmlElement:
        return XmlElement(self.xml.getroottree().getroot(), self.file)

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    @contextlib.contextmanager
    def reading_numbers(self) -> Iterator[None]:
        """Turns a failed conversion of text into an error at this element."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            raise self.refusal(f"this is not valid SSP ({error}).") from None

    def source(self, base: SspFile | None = None) -> SspFile:
        """The file that its source attribute names, relative to its own file or to `base`."""
        written = self.required("source")
        base = base or self.file
        uri = urlsplit(written)
        file = base.beside(unquote(uri.path))
        if uri.scheme or file.leaves_its_package():
            where = "inside the package" if base.package else "on this machine"
            raise self.refusal(f'the source "{written}" is not a file {where}.')
        if not file.path.is_file():
            raise self.refusal(f'the source "{written}" does not exist.')
        return file

    def unit(self) -> NamedUnit:
        """The unit that this type of a connector or parameter names, with the file's definition of it."""
        name = self.get("unit")
        if not name:
            return NamedUnit()
        declared = None
        for unit in self.top().all(".//Units/Unit"):
            if unit.get("name") == name and (base := unit.first("BaseUnit")):
                with base.reading_numbers():
                    exponents = tuple(int(base.get(key) or 0) for key in BASES)
                    declared = Unit(exponents, float(base.get("factor") or 1), float(base.get("offset") or 0))
        return NamedUnit(name, as_declared(name, declared))
