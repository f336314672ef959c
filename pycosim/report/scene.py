"""What the animated schematic and the diagram of components need, as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from pycosim.results.recording import Recording
from pycosim.support.graph import ordered_groups
from pycosim.support.names import natural_order

_MOST_BOXES = 60
# The room around the drawing, in its own units.
_MARGIN_BEFORE = 34
_MARGIN_AFTER = 38
_HEADROOM = 1.15  # A tank with no stated height is this much higher than the highest level.


def scene(result: Recording, frames: int) -> dict[str, Any] | None:
    """The schematic with its view box, its tanks' limits, and its signals at up to `frames` instants."""
    origin = result.record.origin
    drawing = origin.schematic if origin else None
    if not drawing or not any(drawing.values()) or not len(result.table.time):
        return None
    rows = np.unique(np.linspace(0, len(result.table.time) - 1, frames).round().astype(int))
    recorded = sorted(_signals_in(drawing) & set(result.table.columns))
    upper_limits = {limit.signal: limit.max for limit in result.record.limits}
    default_full = _default_tank_height(drawing, result, recorded)
    tanks = [
        {**tank, "full": tank["full"] or default_full, "limit": upper_limits.get(tank["level"])}
        for tank in drawing["tanks"]
    ]
    return {
        **drawing,
        "tanks": tanks,
        "box": _view_box(drawing),
        "time": result.table.time[rows],
        "signals": {name: result.table[name][rows].astype(float) for name in recorded},
        "units": {name: result.table.columns[name].unit for name in recorded},
    }


def _signals_in(drawing: dict[str, Any]) -> set[str]:
    """Every text in an item, except its label, is a signal's name."""
    items = [item for group in drawing.values() for item in group]
    return {value for item in items for key, value in item.items() if key != "label" and isinstance(value, str)}


def _default_tank_height(drawing: dict[str, Any], result: Recording, recorded: list[str]) -> float:
    levels = {tank[key] for tank in drawing["tanks"] for key in ("level", "setpoint")}
    highest = max((float(result.table[name].max()) for name in recorded if name in levels), default=0)
    return _HEADROOM * highest or 1.0


def _view_box(drawing: dict[str, Any]) -> list[float]:
    """Returns the left, the top, the width and the height."""
    corners = [point for pipe in drawing["pipes"] for point in pipe["points"]]
    corners += [(item["x"], item["y"]) for group in ("tanks", "pumps", "valves") for item in drawing[group]]
    corners += [(tank["x"] + tank["width"], tank["y"] + tank["height"]) for tank in drawing["tanks"]]
    low = np.min(corners, axis=0) - _MARGIN_BEFORE
    high = np.max(corners, axis=0) + _MARGIN_AFTER
    return [*low.tolist(), *(high - low).tolist()]


def diagram(result: Recording) -> dict[str, Any]:
    """Boxes in the order of the signal flow, and a link for each pair of connected components."""
    record = result.record
    kinds = {name: fmu.model.rpartition(".")[2] for name, fmu in record.fmus.items()}
    kinds |= {name: block.class_name for name, block in record.blocks.items()}
    links: dict[tuple[str, str], list[str]] = {}
    for sink, source in record.connections.items():
        start, _, _ = source.partition(".")
        end, _, _ = sink.partition(".")
        links.setdefault((start, end), []).append(f"{source} → {sink}")
    connected = set(links)
    for user, source in record.previews.items():
        if user in kinds and source in kinds:
            links.setdefault((source, user), []).append(f"{user} looks ahead at {source}")
    feeders: dict[str, list[str]] = {name: [] for name in sorted(kinds, key=natural_order)}
    for start, end in links:
        feeders[end].append(start)
    order = [name for group in ordered_groups(feeders) for name in reversed(group)][:_MOST_BOXES]
    position = {name: number for number, name in enumerate(order)}
    return {
        "boxes": [{"name": name, "kind": kinds[name], "is_fmu": name in record.fmus} for name in order],
        "links": [
            {
                "start": position[start],
                "end": position[end],
                "signals": signals,
                "is_preview": (start, end) not in connected,
            }
            for (start, end), signals in links.items()
            if start in position and end in position
        ],
        "left_out": len(kinds) - len(order),
    }
