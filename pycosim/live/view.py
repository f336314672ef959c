"""What the page is told. A `Frame` never changes, so the server's thread can read it while the run goes on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pycosim.live.session import LiveSession, Mark
from pycosim.live.trace import Trace
from pycosim.report.curves import title_of
from pycosim.report.page import panel_data
from pycosim.report.scene import diagram, scene
from pycosim.results.recording import Recording
from pycosim.support.strict_json import plain

_MOST_MARKS = 40
_LABEL_ROOM = 0.025  # of the time axis; a mark that has less before the next has no text


def layout_of(session: LiveSession) -> dict[str, Any]:
    """What stays the same until a restart."""
    scenario = session.scenario
    keys = ("name", "kind", "unit", "min", "max", "label", "items")
    return {
        "title": scenario.file.description or title_of(session.first),
        "regimes": list(scenario.file.regimes),
        "regime": scenario.regime,
        "controls": plain([{key: getattr(control, key) for key in keys} for control in session.controls.values()]),
        "readings": session.readings,
        "diagram": diagram(session.first),
    }


@dataclass(frozen=True)
class Frame:
    number: int
    run: int  # counts the restarts
    layout: dict[str, Any]
    state: dict[str, Any]
    first: Recording
    trace: Trace
    present: np.ndarray
    earlier: tuple[np.ndarray, ...]
    marks: tuple[Mark, ...]
    span: tuple[float, float]  # of the time axis

    def _recording(self, rows: np.ndarray) -> Recording:
        return Recording(replace(self.first.table, rows=rows), self.first.record)

    def drawn_values(self) -> dict[str, float]:
        """The present values of the schematic's signals."""
        drawn = scene(self._recording(self.present), frames=1)
        return {name: float(values[0]) for name, values in drawn["signals"].items()} if drawn else {}

    def has_curves_of(self, other: Frame | None) -> bool:
        return other is not None and other.present is self.present

    def curves(self) -> dict[str, Any]:
        """The data of the report's own plots and schematic."""
        recording = self._recording(self.trace.rows(self.present))
        panels = panel_data({"": recording})
        for rows in self.earlier:
            for panel, earlier in zip(panels, panel_data({"": self._recording(rows)})):
                panel["curves"] += [{**curve, "is_earlier": True} for curve in earlier["curves"]]
        drawn = scene(recording, frames=1)
        largest = {name: float(np.abs(recording.table[name]).max()) for name in drawn["signals"]} if drawn else {}
        return {"panels": panels, "span": self.span, "scene": drawn, "largest": largest}

    def shown_marks(self) -> list[dict[str, Any]]:
        """A slider that is dragged makes many changes in a row. Only the last of those is marked."""
        room = _LABEL_ROOM * (self.span[1] - self.span[0])
        shown = []
        for mark, following in zip(self.marks, [*self.marks[1:], Mark(math.inf, "", 0)]):
            has_room = following.time - mark.time >= room
            if has_room or following.name != mark.name:
                value = str(mark.value).lower() if isinstance(mark.value, bool) else f"{mark.value:.4g}"
                shown.append({"time": mark.time, "text": f"{mark.name} = {value}" if has_room else ""})
        return shown[-_MOST_MARKS:]
