"""A sweep's folder: sweep.json says which sweep it holds, and a sweep goes on only with its own."""

from __future__ import annotations

import contextlib
import csv
import functools
import io
import json
import math
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.results.folder import result_folder
from pycosim.support.errors import InputError
from pycosim.support.ownership import (
    OWNERSHIP_KEYS,
    Content,
    FolderKind,
    OwnedFolder,
    Record,
    is_figure,
    owned_folder,
    require_ours,
)
from pycosim.support.strict_json import plain
from pycosim.support.text import as_cell, as_csv, read_text
from pycosim.sweep.cases import Cases
from pycosim.sweep.job import CaseOutcome, SweepJob
from pycosim.sweep.journal import Journal, is_journal, outcomes_in

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
Runner = Callable[[Sequence[int]], Generator[CaseOutcome, None, None]]
_METRIC_TOLERANCE = 1e-4  # relative; the two exporters agree well within it
_PLOT_WIDTHS = [620, 1240]  # pixels, for one and for two columns
_REMEDY = "Choose another folder with --out, or give --force to start anew there."
_WORDS_FOR_KEYS = {
    "format_version": "format_version",
    "scenario": "the scenario, its files, --regime or --set",
    "sources": "a model, library, table or Python module that it uses",
}


def _wrote_unsealed(path: Path, record: Record) -> bool:
    """Whether a release that did not yet seal its files wrote this one."""
    if not {"format_version", "vary", "random", "scenario"} <= record.keys():
        return False
    if path.name == "sweep.json":
        return True
    if path.name == "plot.png":
        return is_figure(path, _PLOT_WIDTHS)
    with path.open(encoding="utf-8", newline="") as file:
        header = next(csv.reader(file), [])
    first_columns = ["case", *map(as_cell, (*record["vary"], *record["random"])), "status"]
    metrics = {as_cell(name) for outcome in outcomes_in(path.with_name("cases.jsonl")) for name in outcome.metrics}
    if header[: len(first_columns)] != first_columns:
        return False
    return not metrics or set(header[len(first_columns) :]) == metrics


def _is_same_metric(first: float | None, second: float | None) -> bool:
    if first is None or second is None:
        return first is second
    return math.isclose(first, second, rel_tol=_METRIC_TOLERANCE)


_SWEEP_FOLDER = FolderKind("sweep.json", ("summary.csv", "plot.png"), _wrote_unsealed)


@contextlib.contextmanager
def sweep_folder(folder: Path, force: bool) -> Iterator[OwnedFolder]:
    """Takes a folder for a sweep. Without `force`, it refuses to replace files that pycosim did not write."""
    with owned_folder(folder, _SWEEP_FOLDER, _SWEEP_FOLDER.files, force) as place:
        has_record = (folder / "sweep.json").exists()
        require_ours([folder / "cases.jsonl"], lambda path: has_record and is_journal(path), force)
        yield place


class SweepFolder:
    """Owns the journal of one sweep, and writes the sweep's other files.

    Once it is made, the folder holds this sweep and no other: earlier cases are kept only if nothing that they depend
    on has changed. `run` runs cases, which is needed to check a folder from an older release.
    """

    def __init__(self, place: OwnedFolder, job: SweepJob, cases: Cases, force: bool, run: Runner) -> None:
        self._place = place
        self._job = job
        self._cases = cases
        self._force = force
        self._has_summary = False
        identity = {
            "format_version": FORMAT_VERSION,
            **cases.definition,
            "keep": job.keep,
            "scenario": job.fingerprint(),
            "sources": job.watched.digest(job.folder),
        }
        self._record = {**identity, "file": job.document.path, "regime": job.regime, "overrides": job.overrides}
        is_new = not (place.path / "sweep.json").exists()
        difference = "" if is_new else self._difference(identity, run)
        if difference and not force:
            raise InputError(f"{place.path}: holds a different sweep: {difference}.\n{_REMEDY}")
        if is_new or difference:
            self._start_anew()
        self.journal = Journal(place.path / "cases.jsonl", cases.count)

    def _difference(self, identity: Record, run: Runner) -> str:
        """Says how the stored sweep differs from this one. It is empty if they are the same."""
        try:
            stored = dict(json.loads(read_text(self._place.path / "sweep.json")))
        except (ValueError, TypeError):
            return "its sweep.json is damaged"
        is_older = not stored.keys() & {"sources", *OWNERSHIP_KEYS}
        if is_older:
            identity = identity | {"scenario": self._job.fingerprint(with_files=True), "sources": None}
        for key, value in plain(identity).items():
            if json.dumps(stored.get(key)) != json.dumps(value):
                return f"{_WORDS_FOR_KEYS.get(key, f'--{key}')} is not the same"
        return self._difference_in_a_case(run) if is_older else ""

    def _difference_in_a_case(self, run: Runner) -> str:
        """An older folder does not say which libraries it rests on, so one of its cases is run again."""
        outcomes = outcomes_in(self._place.path / "cases.jsonl")
        old = next((outcome for outcome in outcomes if outcome.status == "ok"), None)
        if old is None:
            return ""
        (new,) = run([old.case])
        for name, value in old.metrics.items():
            now = new.metrics.get(name)
            if not _is_same_metric(now, value):
                return f"case {old.case} had {name} = {value}, and now gives {now if new.metrics else new.status}"
        return ""

    def _start_anew(self) -> None:
        folder = self._place.path
        (folder / "cases.jsonl").unlink(missing_ok=True)
        for record in folder.glob("cases/*/run.json"):
            with result_folder(record.parent, extras=(), force=True) as kept:
                kept.remove()
        self._place.write(self._record, {})

    def claim(self, numbers: Sequence[int]) -> None:
        """Checks, before anything runs, that the existing result folders of these cases may be replaced."""
        kept = self._place.path / "cases"
        if not self._job.keep or not kept.is_dir():
            return
        for name in set(os.listdir(kept)).intersection(map(str, numbers)):
            with result_folder(kept / name, extras=(), force=self._force):
                pass

    def add(self, outcome: CaseOutcome) -> None:
        if outcome.files:
            record = json.loads(outcome.files["run.json"])
            with result_folder(self._place.path / "cases" / str(outcome.case), (), self._force, wait=True) as kept:
                kept.write(record, {"result.csv": outcome.files["result.csv"]})
        self.journal.add(outcome)

    def _rows(self) -> Iterator[list[Any]]:
        yield ["case", *self._cases.keys, "status", *self._job.metrics]
        for outcome in self.journal:
            values = self._cases[outcome.case].values()
            settings = [
                json.dumps(plain(value)) if isinstance(value, bool | list | dict) else value for value in values
            ]
            yield [outcome.case, *settings, outcome.status, *map(outcome.metrics.get, self._job.metrics)]

    def _summary(self) -> bytes:
        return as_csv(self._rows())

    def finish(self) -> pd.DataFrame:
        """Writes summary.csv and plot.png, and returns the summary."""
        import pandas as pd

        table = self._summary()
        summary = pd.read_csv(io.BytesIO(table))
        files: dict[str, Content] = {"summary.csv": table}
        if self._job.metrics:
            from pycosim.sweep.picture import picture

            files["plot.png"] = functools.partial(picture(summary, self._cases, self._job.metrics).savefig, dpi=100)
        self._place.write(self._record, files)
        self._has_summary = True
        return summary

    def close(self) -> None:
        """A sweep that is cut short still gets the summary of its cases so far."""
        with contextlib.closing(self.journal):
            if not self._has_summary:
                self._place.write(self._record, {"summary.csv": self._summary()})
