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

from pycosim.modelica.outline import Class, Use, read_class, stored_classes
from pycosim.openmodelica.packages import user_library_folder
from pycosim.support.folders import bundled
from pycosim.support.notices import say_once


class Match(IntEnum):
    """How well a library serves a version that is asked for."""

    NONE = 0
    SAME_MAJOR = 1  # a later release with the same first number, which by custom breaks nothing
    DECLARED = 2  # it says conversion(noneFromVersion=...)
    EXACT = 3


@dataclass
class Library:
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
        asked = _parsed(wanted)
        if asked in (_parsed(self.label), _parsed(self.version)):
            return Match.EXACT
        if asked in map(_parsed, self.root.converts_from(by_script=False)):
            return Match.DECLARED
        old, new = asked[0], _parsed(self.version)[0]
        needs_script = asked in map(_parsed, self.root.converts_from(by_script=True))
        if old and old[0] > 0 and old[:1] == new[:1] and old < new and not needs_script:
            return Match.SAME_MAJOR
        return Match.NONE


class Libraries:
    """All that are installed. Unless `uses` decides, the first folder wins, and within one the highest version."""

    def __init__(self, beside: Path | None = None) -> None:
        self.versions: dict[str, list[Library]] = {}
        self._wanted: dict[str, str] = {}
        for folder in [*([beside] if beside else []), *library_folders()]:
            entries = {folder.name: folder} if (folder / "package.mo").is_file() else stored_classes(folder)
            for entry in sorted(entries, key=lambda n: [int(d) for d in re.findall(r"\d+", n)], reverse=True):
                name, _, label = entry.partition(" ")
                if not label or label[0].isdigit():
                    self.versions.setdefault(name, []).append(Library(name, label, entries[entry]))

    def chosen(self, name: str) -> Library:
        versions, wanted = self.versions[name], self._wanted.get(name)
        if wanted is None:
            return versions[0]
        # The others need not be read if the name of a file says that it is the one.
        maybe_exact = (found for found in versions if not found.label or _parsed(found.label) == _parsed(wanted))
        exact = next((found for found in maybe_exact if found.match(wanted) is Match.EXACT), None)
        return exact or max(versions, key=lambda found: found.match(wanted))

    def follow(self, uses: Iterable[Use]) -> None:
        """Makes `chosen` give the versions that are asked for. Of several for one library, the first counts."""
        self._wanted = {}
        for use in uses:
            self._wanted.setdefault(use.library, use.version)

    def report_mismatch(self, use: Use, taken: Library) -> None:
        """Says so if `taken` is neither the version that is asked for nor one that declares itself as good."""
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
    """Where libraries are looked for: ours, MODELICAPATH, then OpenModelica's."""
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
    """The version of each library that a model with no `uses` annotation gets."""
    return {name: versions[0].path for name, versions in Libraries(beside).versions.items()}


def _parsed(version: str) -> tuple[tuple[int, ...], str]:
    """The numbers and the pre-release name. "1.0" equals "1.0.0", and what follows a "+" names only a build."""
    release = version.partition("+")[0].strip()
    start = re.match(r"\d+(\.\d+)*", release)
    numbers = [int(number) for number in start[0].split(".")] if start else []
    while len(numbers) > 1 and numbers[-1] == 0:
        numbers.pop()
    return tuple(numbers), re.sub(r"\W", "", release[start.end() if start else 0 :]).lower()
