"""All that a worker needs to run a sweep's cases, and how it is gathered."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pycosim.master.native.library import has_native_executor
from pycosim.scenario.document import Document
from pycosim.scenario.loaded import LoadedScenario, read_scenario
from pycosim.support.errors import InputError
from pycosim.support.strict_json import as_json
from pycosim.support.watched import WatchedFiles
from pycosim.sweep.cases import Cases

TIMED_OUT = "timeout: it took more than "  # The seconds follow.
_MOST_PROBES = 50  # values of one axis that are tried before the sweep starts


def deserves_more_time(status: str, timeout: float | None) -> bool:
    """Whether a case with this status ran out of a shorter timeout than this one, which is rounded as in a status."""
    if not status.startswith(TIMED_OUT):
        return False
    return timeout is None or float(f"{timeout:g}") > float(status.removeprefix(TIMED_OUT).split()[0])


class PendingCase(NamedTuple):
    number: int
    values: dict[str, Any]  # by the keys that the sweep varies


class CaseOutcome(NamedTuple):
    case: int
    status: str  # "ok", or a word with its cause, such as "failed: ..."
    metrics: dict[str, float | None]
    files: dict[str, bytes]  # the case's result folder, if that is kept
    warnings: tuple[str, ...] = ()


@dataclass
class SweepJob:
    """What all cases of a sweep share. It is sent to each worker once."""

    document: Document
    regime: str | None
    overrides: dict[str, Any]
    keep: bool
    folder: Path  # the scenario's folder
    files: dict[str, Path]  # as in Resources
    built: dict[str, Path]  # as in Resources
    metrics: list[str]
    watched: WatchedFiles
    contents: dict[Path, bytes] = field(default_factory=dict)  # for workers that share no files with us

    def _user_files(self) -> Iterator[Path]:
        """The files that the scenario names. A Modelica source brings the others of its folder or package."""
        for path in self.files.values():
            if path.is_dir():
                yield from sorted(path.rglob("*.mo"))
            elif path.name == "package.mo":
                yield from sorted(path.parent.rglob("*.mo"))
            elif path.is_file() and path.suffix == ".mo":
                yield from sorted(path.parent.glob("*.mo"))
            elif path.is_file():
                yield path

    def fingerprint(self, with_files: bool = False) -> str:
        """A digest of the scenario's settings. In an older sweep.json, with no "sources", it covers the files too."""
        digest = hashlib.sha256(as_json([self.document.tree, self.regime, self.overrides]).encode())
        if with_files:
            file_digests = {hashlib.sha256(path.read_bytes()).digest() for path in self._user_files()}
            for file_digest in sorted(file_digests):
                digest.update(file_digest)
        return digest.hexdigest()

    def load_contents(self) -> None:
        """Reads the user's files and the built FMUs, so that they travel with the job."""
        used = (path.resolve() for path in self.watched if path.is_file() and path.suffix in (".py", ".mo"))
        self.contents = {path: path.read_bytes() for path in (*self._user_files(), *used, *self.built.values())}


class _TrialLoader:
    """Loads cases without running them, which builds their FMUs. It notes their metrics and their errors."""

    def __init__(self, path: Path, regime: str | None, overrides: Mapping[str, Any], keep: bool) -> None:
        self.document, self.resources = read_scenario(path)
        self._regime = regime
        self._overrides = overrides
        self._keep = keep
        self.metrics: dict[str, None] = {}  # an ordered set
        self.first_error: InputError | None = None
        self.has_loaded_one = False

    def load(self, values: Mapping[str, Any]) -> bool:
        """Returns whether the case needed a file or a build that no earlier one did."""
        before = self._count_resources()
        overrides = {**self._overrides, **values}
        try:
            scenario = LoadedScenario(self.document, self.resources, self._regime, overrides, drawn=self._keep)
        except InputError as error:
            self.first_error = self.first_error or error
        else:
            self.metrics.update(dict.fromkeys(scenario.file.metrics))
            self.has_loaded_one = True
        return self._count_resources() > before

    def _count_resources(self) -> int:
        return len(self.resources.files) + len(self.resources.built)


def prepare(path: Path, regime: str | None, overrides: Mapping[str, Any], cases: Cases, keep: bool) -> SweepJob:
    """Loads enough cases here to refuse a misspelt key at once, and to build every FMU that is needed."""
    loader = _TrialLoader(path, regime, overrides, keep)
    loader.load(cases[0])
    loader.load(cases[0] if loader.has_loaded_one else cases[cases.count - 1])
    _load_each_combination(loader, cases, _structural_keys(loader, cases))
    if not loader.has_loaded_one:
        raise InputError(_as_varied(str(loader.first_error), cases))
    if not loader.metrics and not keep:
        logging.getLogger("pycosim").warning("The scenario has no [metrics], so only each case's status is kept.")
    has_native_executor()  # It is compiled once here, not by every worker at the same time.
    resources = loader.resources
    return SweepJob(
        document=loader.document,
        regime=regime,
        overrides=dict(overrides),
        keep=keep,
        folder=resources.folder.resolve(),
        files={name: file.resolve() for name, file in resources.files.items()},
        built=resources.built,
        metrics=list(loader.metrics),
        watched=resources.watched,
    )


def _structural_keys(loader: _TrialLoader, cases: Cases) -> list[str]:
    """Varies one key at a time, and returns those whose values need other files or builds."""
    first_case = cases[0]
    last_case = cases[cases.count - 1]
    keys = []
    for key in cases.keys:
        axis = cases.axes.get(key) or [last_case[key]]
        probes = axis if len(axis) <= _MOST_PROBES else [axis[1], axis[-1]]
        needed_more = [loader.load({**first_case, key: value}) for value in probes]  # Every probe must be loaded.
        if any(needed_more):
            keys.append(key)
    return keys


def _load_each_combination(loader: _TrialLoader, cases: Cases, keys: list[str]) -> None:
    """Loads one case for each combination of the values of these keys."""
    if not keys:
        return
    seen = set()
    for number in range(cases.count):
        values = cases[number]
        combination = repr([values[key] for key in keys])
        if combination not in seen:
            seen.add(combination)
            loader.load(values)


def _as_varied(message: str, cases: Cases) -> str:
    """A case's values are applied as --set is, but the user gave them under another option."""
    for key in cases.keys:
        option = "--vary" if key in cases.axes else "--random"
        message = message.replace(f"--set {key}:", f"{option} {key}:")
    return message
