"""A sweep's folder. Each case is appended to a journal as it ends, so that a sweep survives being killed."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.master.folder import as_json, plain
from pycosim.support.errors import InputError
from pycosim.support.folders import replacing, write_text
from pycosim.support.text import as_cell, read_text
from pycosim.sweep.cases import Cases
from pycosim.sweep.job import Job, Outcome

FORMAT_VERSION = 1


class Journal:
    def __init__(self, folder: Path, job: Job, cases: Cases) -> None:
        self._folder, self._cases, self._metrics = folder, cases, job.metrics
        self._claim(
            {"format_version": FORMAT_VERSION, **cases.definition, "keep": job.keep, "scenario": job.fingerprint()}, job
        )
        self._file = (folder / "cases.jsonl").open("a+b")
        self._offsets = np.full(cases.count, -1)  # where each finished case's line starts
        self.failures = 0
        self._file.seek(0)
        end = 0
        for line in self._file:
            try:
                case, status, _ = json.loads(line if line.endswith(b"\n") else b"")
                self._note(case, status, end)
            except (ValueError, TypeError, IndexError):
                break  # cut short by a kill; what follows is run again
            end += len(line)
        self._file.truncate(end)
        self._end = end

    def _claim(self, definition: dict[str, Any], job: Job) -> None:
        path = self._folder / "sweep.json"
        if not path.exists():
            if self._folder.is_dir() and any(not entry.name.startswith(".") for entry in self._folder.iterdir()):
                raise InputError(
                    f"{self._folder}: is not empty, and is not a sweep's folder. Choose another with --out."
                )
            write_text(
                path,
                as_json({**definition, "file": job.document.path, "regime": job.regime, "overrides": job.overrides}),
            )
            return
        try:
            stored = dict(json.loads(read_text(path)))
        except (ValueError, TypeError):
            raise InputError(f"{path}: is damaged. Choose another folder with --out.") from None
        for key, value in plain(definition).items():
            if json.dumps(stored.get(key)) != json.dumps(value):
                what = (
                    "the scenario, its files, --regime or --set"
                    if key == "scenario"
                    else key
                    if "_" in key
                    else f"--{key}"
                )
                raise InputError(
                    f"{self._folder}: holds a different sweep: {what} is not the same.\n"
                    "Choose another folder with --out."
                )

    def _note(self, case: int, status: str, offset: int) -> None:
        self.failures += status != "ok" and self._offsets[case] < 0
        self._offsets[case] = offset

    def open_cases(self) -> np.ndarray:
        return np.flatnonzero(self._offsets < 0)

    def add(self, outcome: Outcome) -> None:
        for name, content in outcome.files.items():
            with replacing(self._folder / "cases" / str(outcome.case) / name) as draft:
                draft.write_bytes(content)
        line = json.dumps([outcome.case, outcome.status, outcome.metrics]).encode() + b"\n"
        self._file.write(line)
        self._file.flush()
        self._note(outcome.case, outcome.status, self._end)
        self._end += len(line)

    def _rows(self) -> Iterator[list[Any]]:
        yield ["case", *self._cases.keys, "status", *self._metrics]
        for offset in self._offsets[self._offsets >= 0]:
            self._file.seek(offset)
            case, status, metrics = json.loads(self._file.readline())
            settings = [
                json.dumps(plain(x)) if isinstance(x, bool | list | dict) else x for x in self._cases[case].values()
            ]
            yield [case, *settings, status, *map(metrics.get, self._metrics)]

    def close(self) -> None:
        """Writes summary.csv, in the order of the cases."""
        with (
            self._file,
            replacing(self._folder / "summary.csv") as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            csv.writer(file, lineterminator="\n").writerows(
                [as_cell(x) if isinstance(x, str) else x for x in row] for row in self._rows()
            )
