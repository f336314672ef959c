"""A tuning's folder. Each run is noted in runs.jsonl as it ends, so that a search can be replayed and go on."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pycosim.support.errors import InputError
from pycosim.support.ownership import Content, FolderKind, OwnedFolder, Record, owned_folder, require_ours
from pycosim.support.strict_json import plain
from pycosim.support.text import read_text
from pycosim.sweep.job import CaseOutcome, SweepJob, deserves_more_time

FORMAT_VERSION = 1
_FILES = ("regime.toml", "trials.csv", "tune.png", "report.html")
_KIND = FolderKind("tune.json", _FILES, wrote_unsealed=lambda path, record: False)
_JOURNAL = "runs.jsonl"


@contextlib.contextmanager
def tuning_folder(folder: Path, force: bool) -> Iterator[OwnedFolder]:
    with owned_folder(folder, _KIND, _FILES, force) as place:
        has_record = (folder / _KIND.record).exists()
        require_ours([folder / _JOURNAL], lambda path: has_record and _is_journal(path), force)
        yield place


def _name_of(values: Mapping[str, Any]) -> str:
    return json.dumps(plain(values), sort_keys=True)


def _runs_in(path: Path) -> Iterator[tuple[bytes, str, CaseOutcome]]:
    """Yields each line with its run, up to the first damaged one."""
    with contextlib.suppress(FileNotFoundError, ValueError), path.open("rb") as file:
        for line in file:
            match json.loads(line):
                case [dict(values), str(status), dict(metrics), list(warnings)] if line.endswith(b"\n"):
                    yield line, _name_of(values), CaseOutcome(0, status, metrics, {}, tuple(warnings))
                case _:
                    return


def _is_journal(path: Path) -> bool:
    """Whether all lines are runs, but for a last one that a kill has cut short."""
    return path.read_bytes().count(b"\n") == sum(1 for _ in _runs_in(path))


class TuningFolder:
    """Owns the open journal. It holds only runs of the scenario as that is now, and knows them by their values.

    So a tuning with another goal, other bounds or a larger budget uses the runs that are there.
    """

    def __init__(self, place: OwnedFolder, job: SweepJob, timeout: float | None, force: bool) -> None:
        self._place = place
        self._identity = {
            "format_version": FORMAT_VERSION,
            "scenario": job.fingerprint(),
            "sources": job.watched.digest(job.folder),
        }
        journal = place.path / _JOURNAL
        if not self._is_the_same():
            if (place.path / _KIND.record).exists() and not force:
                raise InputError(
                    f"{place.path}: holds a different tuning: the scenario, a file that it uses, --regime or --set is "
                    "not the same.\nChoose another folder with --out, or give --force to start anew there."
                )
            journal.unlink(missing_ok=True)
            self.write({"status": "unfinished"}, {})
        runs = list(_runs_in(journal))
        self._known = {name: outcome for _, name, outcome in runs if not deserves_more_time(outcome.status, timeout)}
        self._file = journal.open("a+b")
        self._file.truncate(sum(len(line) for line, _, _ in runs))

    def _is_the_same(self) -> bool:
        try:
            stored = json.loads(read_text(self._place.path / _KIND.record))
            return all(stored[key] == value for key, value in self._identity.items())
        except (InputError, ValueError, LookupError, TypeError):
            return False

    def outcome_of(self, values: Mapping[str, Any]) -> CaseOutcome | None:
        return self._known.get(_name_of(values))

    def add(self, values: Mapping[str, Any], outcome: CaseOutcome) -> None:
        line = json.dumps([plain(values), outcome.status, outcome.metrics, outcome.warnings])
        self._file.write(f"{line}\n".encode())
        self._file.flush()
        self._known[_name_of(values)] = outcome

    def write(self, record: Record, files: Mapping[str, Content]) -> None:
        self._place.write({"format_version": FORMAT_VERSION, **record, **self._identity}, files)

    def close(self) -> None:
        self._file.close()
