"""The schematic as an animated GIF."""

from __future__ import annotations

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle
from PIL import Image

from pycosim.report.figure import literal
from pycosim.report.scene import scene
from pycosim.results.recording import Recording
from pycosim.support.errors import InputError
from pycosim.support.seals import BLANK_SEAL, sealed

_FRAMES = 80
_FRAME_MILLISECONDS = 80
_LONGER_SIDE_INCHES = 8
_POINTS_PER_INCH = 72
_SMALLEST_FLOW = 0.005  # A pipe looks empty below this share of its largest flow.
_WATER = "#8cc4ee"
_FLOW = "#1f77c0"
_PIPE = "#d5dbe1"
_INK = "#2b3540"
_LEVEL_MARKS = {
    "setpoint": {"color": _INK, "linestyle": "--"},
    "estimate": {"color": "#D55E00", "linestyle": ":"},
    "limit": {"color": "#b00020", "linestyle": "-."},
}


def animation(result: Recording) -> bytes:
    """Returns the GIF, sealed so that pycosim later knows it as its own."""
    drawing = scene(result, _FRAMES)
    if drawing is None:
        raise InputError("There is nothing to animate: the scenario has no schematic.")
    left, top, width, height = drawing["box"]
    inches_per_unit = _LONGER_SIDE_INCHES / max(width, height)
    figure = Figure(figsize=(width * inches_per_unit, height * inches_per_unit), dpi=100)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1))
    images = []
    for frame, time in enumerate(drawing["time"]):
        axes.clear()
        axes.set(xlim=(left, left + width), ylim=(top + height, top))
        axes.axis("off")
        _FramePainter(axes, drawing, frame, _POINTS_PER_INCH * inches_per_unit).paint()
        axes.text(left + 6, top + 4, f"t = {time:.4g} s", va="top", fontsize=10, color=_INK)
        canvas.draw()
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    file = io.BytesIO()
    timing = {"duration": _FRAME_MILLISECONDS, "loop": 0}
    images[0].save(file, format="GIF", save_all=True, append_images=images[1:], comment=BLANK_SEAL, **timing)
    return sealed(file.getvalue())


@dataclass
class _FramePainter:
    """Draws one frame of the schematic. The drawing's y points downwards."""

    axes: Any
    drawing: dict[str, Any]
    frame: int
    points: float  # the size of one unit of the drawing, for line widths and text

    def paint(self) -> None:
        for pipe in self.drawing["pipes"]:
            self._pipe(pipe)
        for tank in self.drawing["tanks"]:
            self._tank(tank)
        for valve in self.drawing["valves"]:
            self._valve(valve)
        for pump in self.drawing["pumps"]:
            self._pump(pump)

    def _value(self, signal: str | None) -> float | None:
        """Returns None for a signal that is not recorded."""
        values = self.drawing["signals"].get(signal)
        return None if values is None else values[self.frame]

    def _share_of_largest(self, signal: str | None) -> float:
        value = self._value(signal)
        if value is None:
            return 0.0
        return value / (abs(self.drawing["signals"][signal]).max() or 1)

    def _caption(self, label: str, signal: str | None, x: float, y: float) -> None:
        value = self._value(signal)
        reading = "" if value is None else f"{value:.3g} {self.drawing['units'][signal]}"
        text = literal(f"{label}\n{reading}".strip())
        self.axes.text(x, y, text, ha="center", va="top", fontsize=10 * self.points, color=_INK)

    def _pipe(self, pipe: dict[str, Any]) -> None:
        x, y = zip(*pipe["points"])
        self.axes.plot(x, y, color=_PIPE, linewidth=7 * self.points, zorder=0)
        flow = self._share_of_largest(pipe["flow"])
        if abs(flow) > _SMALLEST_FLOW:
            dash_offset = (-self.frame * np.sign(flow)) % 4  # The dashes move with the flow.
            width = (1 + 3 * abs(flow)) * self.points
            self.axes.plot(x, y, color=_FLOW, linewidth=width, linestyle=(dash_offset, (2, 2)), zorder=0.5)

    def _tank(self, tank: dict[str, Any]) -> None:
        left = tank["x"]
        right = left + tank["width"]
        top = tank["y"]
        floor = top + tank["height"]
        levels = {key: self._value(tank[key]) for key in ("level", "setpoint", "estimate")}
        if tank["limit"] is not None and tank["limit"] <= tank["full"]:
            levels["limit"] = tank["limit"]
        heights = {
            key: tank["height"] * min(max(level / tank["full"], 0), 1)
            for key, level in levels.items()
            if level is not None
        }
        axes = self.axes
        axes.add_patch(Rectangle((left, floor), tank["width"], -tank["height"], color="white"))
        axes.add_patch(Rectangle((left, floor), tank["width"], -heights.get("level", 0), color=_WATER, linewidth=0))
        axes.plot([left, left, right, right], [top, floor, floor, top], color=_INK, linewidth=2 * self.points)
        for key, style in _LEVEL_MARKS.items():
            if key in heights:
                y = floor - heights[key]
                axes.plot([left, right], [y, y], linewidth=1.5 * self.points, **style)
        self._caption(tank["label"], tank["level"], left + tank["width"] / 2, floor + 7)

    def _valve(self, valve: dict[str, Any]) -> None:
        corners = np.array([(-9, -7), (9, 7), (9, -7), (-9, 7)]) + np.array([valve["x"], valve["y"]])
        self.axes.add_patch(Polygon(corners, facecolor="white", edgecolor=_INK, linewidth=1.5 * self.points, zorder=3))
        self._caption(valve["label"], None, valve["x"], valve["y"] + 11)

    def _pump(self, pump: dict[str, Any]) -> None:
        centre = (pump["x"], pump["y"])
        radius = 10 * abs(self._share_of_largest(pump["signal"])) ** 0.5  # The disc's area shows the signal.
        self.axes.add_patch(
            Circle(centre, 12, facecolor="white", edgecolor=_INK, linewidth=1.5 * self.points, zorder=3)
        )
        self.axes.add_patch(Circle(centre, radius, color=_FLOW, linewidth=0, zorder=4))
        self._caption(pump["label"], pump["signal"], pump["x"], pump["y"] + 15)
