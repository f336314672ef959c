"""The installed Modelica libraries, and the choice between versions of one."""

from __future__ import annotations

import functools
import logging
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from pycosim.modelica.outline import Class, Use, read_class, stored_classes
from pycosim.openmodelica.packages import user_library_folder
from pycosim.support.folders import bundled
from pycosim.support.notices import say_once


class Match(IntEnum):
    """How well a library serves a version that is asked for."""

    NONE = 0
    SAME_MAJOR = 1  # It is a later release with the same major number, which by custom breaks nothing.
    DECLARED = 2  # It lists that version in conversion(noneFromVersion=...).
    EXACT = 3


class _Version(NamedTuple):
    numbers: tuple[int, ...]
    pre_release: str

    def is_minor_update_of(self, older: _Version) -> bool:
        """Tells whether this is a later release with the same major number. Major number 0 promises nothing."""
        if not older.numbers or older.numbers[0] == 0:
            return False
        return self.numbers[:1] == older.numbers[:1] and self.numbers > older.numbers


@dataclass
class InstalledLibrary:
    """One installed version of a library. `label` is the version in its file's name, as in "Modelica 4.1.0"."""

    name: str
    label: str
    path: Path

    @functools.cached_property
    def root(self) -> Class:
        return read_class(self.path, self.name)

    @property
    def version(self) -> str:
        return self.root.version or self.label

    def match(self, wanted: str) -> Match:
        asked = _parse_version(wanted)
        if asked in (_parse_version(self.label), _parse_version(self.version)):
            return Match.EXACT
        if asked in map(_parse_version, self.root.converts_from(by_script=False)):
            return Match.DECLARED
        needs_script = asked in map(_parse_version, self.root.converts_from(by_script=True))
        if _parse_version(self.version).is_minor_update_of(asked) and not needs_script:
            return Match.SAME_MAJOR
        return Match.NONE


class Libraries:
    """The installed versions of every library, and the versions that `uses` annotations ask for.

    Each list in `versions` is in order of preference: by folder, and within one folder from the highest version down.
    """

    def __init__(self, beside: Path | None = None) -> None:
        self.versions: dict[str, list[InstalledLibrary]] = {}
        self._wanted: dict[str, str] = {}
        folders = [beside, *library_folders()] if beside else library_folders()
        for folder in folders:
            entries = {folder.name: folder} if (folder / "package.mo").is_file() else stored_classes(folder)
            for entry in sorted(entries, key=_numbers_in, reverse=True):
                name, _, label = entry.partition(" ")
                if not label or label[0].isdigit():
                    self.versions.setdefault(name, []).append(InstalledLibrary(name, label, entries[entry]))

    def chosen(self, name: str) -> InstalledLibrary:
        """Returns the installed version that best matches the one asked for."""
        versions = self.versions[name]
        wanted = self._wanted.get(name)
        if wanted is None:
            return versions[0]
        # The labels are tried first, so that the other versions need not be read.
        maybe_exact = (
            found for found in versions if not found.label or _parse_version(found.label) == _parse_version(wanted)
        )
        exact = next((found for found in maybe_exact if found.match(wanted) is Match.EXACT), None)
        return exact or max(versions, key=lambda found: found.match(wanted))

    def follow(self, uses: Iterable[Use]) -> None:
        """Makes `chosen` give the versions that are asked for. Of several for one library, the first counts."""
        self._wanted = {}
        for use in uses:
            self._wanted.setdefault(use.library, use.version)

    def report_mismatch(self, use: Use, taken: InstalledLibrary) -> None:
        """Logs a notice unless `taken` is the version asked for, or declares itself compatible with it."""
        match = taken.match(use.version)
        asked = f"{use.place}: this uses {use.library} {use.version}"
        instead = f"{taken.name} {taken.version or 'with no version'} ({taken.path})"
        if match is Match.SAME_MAJOR:
            say_once(f"{asked}; the later {instead} is taken.", logging.INFO)
        elif match is Match.NONE:
            if any(found.match(use.version) is Match.EXACT for found in self.versions.get(use.library, ())):
                cause = "but another part of the model needs another version, and only one can be loaded"
                remedy = "Make their `uses` annotations agree."
            else:
                cause = "which is not installed"
                remedy = f"Run `pycosim setup library {use.library} {use.version}`, or change the `uses` annotation."
            say_once(f"{asked}, {cause}. {instead} is taken instead, so the results may differ.\n{remedy}")


def library_folders() -> list[Path]:
    """Returns the folders in which libraries are looked for: ours, MODELICAPATH, then OpenModelica's."""
    folders = [bundled("modelica"), *map(Path, filter(None, os.getenv("MODELICAPATH", "").split(os.pathsep)))]
    for variable, below in (
        ("HOME", ".openmodelica/libraries"),
        ("APPDATA", ".openmodelica/libraries"),
        ("OPENMODELICAHOME", "lib/omlibrary"),
    ):
        if variable in os.environ:
            folders.append(Path(os.environ[variable], below))
    return [folder for folder in dict.fromkeys([*folders, user_library_folder()]) if os.path.isdir(folder)]


def installed_libraries(beside: Path | None = None) -> dict[str, Path]:
    """Returns the path of each library in the version that a model with no `uses` annotation gets."""
    return {name: versions[0].path for name, versions in Libraries(beside).versions.items()}


def _parse_version(version: str) -> _Version:
    """Parses a version, so that "1.0" equals "1.0.0". What follows a "+" only names a build, and is dropped."""
    release = version.partition("+")[0].strip()
    numbers: list[int] = []
    if digits := re.match(r"\d+(\.\d+)*", release):
        numbers = [int(number) for number in digits[0].split(".")]
        release = release[digits.end() :]
    while len(numbers) > 1 and numbers[-1] == 0:
        numbers.pop()
    return _Version(tuple(numbers), re.sub(r"\W", "", release).lower())


def _numbers_in(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", name)]
