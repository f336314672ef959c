"""The whole outcome of a run, as the package handles it. Users get it wrapped in a `Result`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pycosim.results.record import RunRecord
from pycosim.results.table import SignalTable


@dataclass
class Recording:
    table: SignalTable
    record: RunRecord
    state: bytes | None = None  # the content of state.json, if the last state was saved
    stored_info: dict[str, Any] | None = None  # the record as a user or a folder has it, with whatever was added

    @property
    def info(self) -> dict[str, Any]:
        return self.record.as_info() if self.stored_info is None else self.stored_info

    @property
    def headline(self) -> str:
        time = self.table.time
        span = f", t = {time[0]:g} to {time[-1]:g} s" if len(time) else ""
        return f"Result {self.info.get('status')}: {len(time):,} rows of {len(self.table.columns)} signals{span}"
