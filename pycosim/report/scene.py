"""What the animated schematic and the diagram of components need, as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from pycosim.results.recording import Recording
from pycosim.support.graph import ordered_groups

_MOST_BOXES = 60


def scene(result: Recording, frames: int) -> dict[str, Any] | None:
    """The schematic with its view box, its tanks' limits, and its signals at up to `frames` instants."""
    origin = result.record.origin
    drawing = origin.schematic if origin else None
    if not drawing or not any(drawing.values()) or not len(result.table.time):
        return None
    rows = np.unique(np.linspace(0, len(result.table.time) - 1, frames).round().astype(int))
    names = {
        value
        for items in drawing.values()
        for item in items
        for key, value in item.items()
        if key != "label" and isinstance(value, str)
    }
    corners = [point for pipe in drawing["pipes"] for point in pipe["points"]]
    corners += [(item["x"], item["y"]) for group in ("tanks", "pumps", "valves") for item in drawing[group]]
    corners += [(tank["x"] + tank["width"], tank["y"] + tank["height"]) for tank in drawing["tanks"]]
    low, high = np.min(corners, axis=0) - 34, np.max(corners, axis=0) + 38
    highest = {limit.signal: limit.max for limit in result.record.limits}
    recorded = sorted(names & set(result.table.columns))
    shown = {tank[key] for tank in drawing["tanks"] for key in ("level", "setpoint")}
    brim = 1.15 * max((float(result.table[name].max()) for name in recorded if name in shown), default=0) or 1.0
    return {
        **drawing,
        "tanks": [
            {**tank, "full": tank["full"] or brim, "limit": highest.get(tank["level"])} for tank in drawing["tanks"]
        ],
        "box": [*low.tolist(), *(high - low).tolist()],
        "time": result.table.time[rows],
        "signals": {name: result.table[name][rows].astype(float) for name in recorded},
        "units": {name: result.table.columns[name].unit for name in recorded},
    }


def diagram(result: Recording) -> dict[str, Any]:
    """Boxes in the order of the signal flow, and a link for each pair of connected components."""
    record = result.record
    kinds = {name: fmu.model.rpartition(".")[2] for name, fmu in record.fmus.items()}
    kinds |= {name: block.class_name for name, block in record.blocks.items()}
    links: dict[tuple[str, str], list[str]] = {}
    for sink, source in record.connections.items():
        links.setdefault((source.partition(".")[0], sink.partition(".")[0]), []).append(f"{source} → {sink}")
    needs: dict[str, list[str]] = {name: [] for name in kinds}
    for start, end in links:
        needs[end].append(start)
    order = [name for group in ordered_groups(needs) for name in reversed(group)][:_MOST_BOXES]
    place = {name: number for number, name in enumerate(order)}
    return {
        "boxes": [{"name": name, "kind": kinds[name], "is_fmu": name in record.fmus} for name in order],
        "links": [
            {"start": place[a], "end": place[b], "signals": x}
            for (a, b), x in links.items()
            if a in place and b in place
        ],
        "left_out": len(kinds) - len(order),
    }
