"""The schematic as an animated GIF."""

from __future__ import annotations

import io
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

_FRAMES, _MILLISECONDS = 80, 80
_WATER, _INK = "#8cc4ee", "#2b3540"


def animation(result: Recording) -> bytes:
    drawing = scene(result, _FRAMES)
    if drawing is None:
        raise InputError("There is nothing to animate: the scenario has no schematic.")
    left, top, width, height = drawing["box"]
    inches = 8 / max(width, height)
    figure = Figure(figsize=(width * inches, height * inches), dpi=100)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0, 0, 1, 1))
    frames = []
    for frame, time in enumerate(drawing["time"]):
        axes.clear()
        axes.set(xlim=(left, left + width), ylim=(top + height, top))
        axes.axis("off")
        _draw(axes, drawing, frame, 72 * inches)
        axes.text(left + 6, top + 4, f"t = {time:.4g} s", va="top", fontsize=10, color=_INK)
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    file = io.BytesIO()
    timing = {"duration": _MILLISECONDS, "loop": 0}
    frames[0].save(file, format="GIF", save_all=True, append_images=frames[1:], comment=BLANK_SEAL, **timing)
    return sealed(file.getvalue())


def _draw(axes: Any, drawing: dict[str, Any], frame: int, points: float) -> None:
    """`points` is the size of one unit of the drawing."""
    signals = drawing["signals"]

    def share(name: str | None) -> float:
        return signals[name][frame] / (abs(signals[name]).max() or 1) if name in signals else 0.0

    def caption(item: dict[str, Any], name: str | None, x: float, y: float) -> None:
        reading = f"{signals[name][frame]:.3g} {drawing['units'][name]}" if name in signals else ""
        axes.text(
            x,
            y,
            literal(f"{item['label']}\n{reading}".strip()),
            ha="center",
            va="top",
            fontsize=10 * points,
            color=_INK,
        )

    for pipe in drawing["pipes"]:
        x, y = zip(*pipe["points"])
        axes.plot(x, y, color="#d5dbe1", linewidth=7 * points, zorder=0)
        if abs(flow := share(pipe["flow"])) > 0.005:
            dashes = ((-frame * np.sign(flow)) % 4, (2, 2))
            axes.plot(x, y, color="#1f77c0", linewidth=(1 + 3 * abs(flow)) * points, linestyle=dashes, zorder=0.5)
    for tank in drawing["tanks"]:
        x, floor, width, height = tank["x"], tank["y"] + tank["height"], tank["width"], tank["height"]
        marks = {key: signals[tank[key]][frame] for key in ("level", "setpoint", "estimate") if tank[key] in signals}
        if tank["limit"] is not None and tank["limit"] <= tank["full"]:
            marks["limit"] = tank["limit"]
        rises = {key: height * min(max(value / tank["full"], 0), 1) for key, value in marks.items()}
        axes.add_patch(Rectangle((x, floor), width, -height, color="white"))
        axes.add_patch(Rectangle((x, floor), width, -rises.get("level", 0), color=_WATER, linewidth=0))
        axes.plot([x, x, x + width, x + width], [tank["y"], floor, floor, tank["y"]], color=_INK, linewidth=2 * points)
        for key, colour, style in (("setpoint", _INK, "--"), ("estimate", "#D55E00", ":"), ("limit", "#b00020", "-.")):
            if key in rises:
                axes.plot(
                    [x, x + width], [floor - rises[key]] * 2, color=colour, linestyle=style, linewidth=1.5 * points
                )
        caption(tank, tank["level"], x + width / 2, floor + 7)
    for valve in drawing["valves"]:
        corners = np.array([(-9, -7), (9, 7), (9, -7), (-9, 7)]) + np.array([valve["x"], valve["y"]])
        axes.add_patch(Polygon(corners, facecolor="white", edgecolor=_INK, linewidth=1.5 * points, zorder=3))
        caption(valve, None, valve["x"], valve["y"] + 11)
    for pump in drawing["pumps"]:
        centre = (pump["x"], pump["y"])
        axes.add_patch(Circle(centre, 12, facecolor="white", edgecolor=_INK, linewidth=1.5 * points, zorder=3))
        axes.add_patch(Circle(centre, 10 * abs(share(pump["signal"])) ** 0.5, color="#1f77c0", linewidth=0, zorder=4))
        caption(pump, pump["signal"], pump["x"], pump["y"] + 15)
