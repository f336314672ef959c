"""What the page is told. A `Frame` never changes, so the server's thread can read it while the run goes on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pycosim.live.session import LiveSession, Mark
from pycosim.live.thinned_rows import ThinnedRows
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
        "title": scenario.file.description or scenario.regime or scenario.document.path.name,
        "regimes": list(scenario.file.regimes),
        "regime": scenario.regime,
        "controls": plain([{key: getattr(control, key) for key in keys} for control in session.controls.values()]),
        "readings": session.readings,
        "diagram": diagram(session.opening),
    }


@dataclass(frozen=True)
class Frame:
    run: int  # counts the restarts
    layout: dict[str, Any]
    state: dict[str, Any]
    opening: Recording
    trace: ThinnedRows
    present: np.ndarray
    earlier: tuple[np.ndarray, ...]
    marks: list[Mark]
    span: tuple[float, float]  # of the time axis

    def _recording(self, rows: np.ndarray) -> Recording:
        return Recording(replace(self.opening.table, rows=rows), self.opening.record)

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
        near: dict[str, Any] = {}  # the changes since the last mark with a text
        for mark, following in zip(self.marks, [*self.marks[1:], Mark(math.inf, "", 0)]):
            near[mark.name] = mark.value
            if following.time - mark.time >= room:
                text = ", ".join(f"{name} = {_short(value)}" for name, value in near.items())
                shown.append({"time": mark.time, "text": text})
                near = {}
            elif following.name != mark.name and following.time > mark.time:
                shown.append({"time": mark.time, "text": ""})
        return shown[-_MOST_MARKS:]


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()
