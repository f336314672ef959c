"""cases.jsonl. Each case is appended as it ends, so that a sweep survives being killed."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pycosim.sweep.job import TIMED_OUT, CaseOutcome, deserves_more_time

_NOT_RUN = -1


def _outcome_of(line: bytes) -> CaseOutcome:
    if not line.endswith(b"\n"):
        raise ValueError("this line is cut short")
    match json.loads(line):
        case [int(case), str(status), dict(metrics)]:
            return CaseOutcome(case, status, metrics, {})
        case [int(case), str(status), dict(metrics), list(warnings)]:
            return CaseOutcome(case, status, metrics, {}, tuple(warnings))
    raise ValueError("this is no case")


def outcomes_in(path: Path) -> Iterator[CaseOutcome]:
    """Yields the cases in a journal, up to the first damaged line."""
    with contextlib.suppress(FileNotFoundError, ValueError), path.open("rb") as file:
        yield from map(_outcome_of, file)


def is_journal(path: Path) -> bool:
    """Whether all lines are cases, but for a last one that a kill has cut short."""
    with path.open("rb") as file:
        return sum(line.endswith(b"\n") for line in file) == sum(1 for _ in outcomes_in(path))


class Journal:
    """Owns the open file, and knows where each case's line starts in it.

    The file holds only whole lines once it is open. A later line for a case takes the place of an earlier one.
    """

    def __init__(self, path: Path, count: int) -> None:
        self._file = path.open("a+b")
        self._offsets = np.full(count, _NOT_RUN)  # where each case's line starts
        self._timeouts: dict[int, str] = {}  # the status of each case that timed out
        self._end = 0
        self._file.seek(0)
        for line in self._file:
            try:
                outcome = _outcome_of(line)
                self._note(outcome.case, outcome.status, len(line))
            except (ValueError, IndexError):
                break  # A kill has cut this line short. The cases from here on are run again.
        self._file.truncate(self._end)

    def _note(self, case: int, status: str, length: int) -> None:
        self._timeouts.pop(case, None)
        if status.startswith(TIMED_OUT):
            self._timeouts[case] = status
        self._offsets[case] = self._end
        self._end += length

    def open_cases(self, timeout: float | None) -> np.ndarray:
        """The numbers of the cases that have not run, or that ran out of a shorter timeout."""
        is_open = self._offsets == _NOT_RUN
        is_open[[case for case, status in self._timeouts.items() if deserves_more_time(status, timeout)]] = True
        return np.flatnonzero(is_open)

    def add(self, outcome: CaseOutcome) -> None:
        fields: list[object] = [outcome.case, outcome.status, outcome.metrics]
        if outcome.warnings:
            fields.append(outcome.warnings)
        line = json.dumps(fields).encode() + b"\n"
        self._file.write(line)
        self._file.flush()
        self._note(outcome.case, outcome.status, len(line))

    def __iter__(self) -> Iterator[CaseOutcome]:
        """Yields the outcomes in the order of the cases."""
        for offset in self._offsets[self._offsets != _NOT_RUN]:
            self._file.seek(offset)
            yield _outcome_of(self._file.readline())

    def close(self) -> None:
        self._file.close()
