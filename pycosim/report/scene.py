"""What the animated schematic and the diagram of components need, as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from pycosim.master.result import Result
from pycosim.support.graph import ordered_groups

_MOST_BOXES = 60


def scene(result: Result, frames: int) -> dict[str, Any] | None:
    """The schematic with its view box, its tanks' limits, and its signals at up to `frames` instants."""
    drawing = result.info.get("schematic")
    if not drawing or not any(drawing.values()) or not len(result.time):
        return None
    rows = np.unique(np.linspace(0, len(result.time) - 1, frames).round().astype(int))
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
    highest = {limit["signal"]: limit.get("max") for limit in result.info["limits"]}
    recorded = sorted(names & set(result.names))
    shown = {tank[key] for tank in drawing["tanks"] for key in ("level", "setpoint")}
    brim = 1.15 * max((float(result[name].max()) for name in recorded if name in shown), default=0) or 1.0
    return {
        **drawing,
        "tanks": [
            {**tank, "full": tank["full"] or brim, "limit": highest.get(tank["level"])} for tank in drawing["tanks"]
        ],
        "box": [*low.tolist(), *(high - low).tolist()],
        "time": result.time[rows],
        "signals": {name: result[name][rows].astype(float) for name in recorded},
        "units": {name: result._columns[name].unit for name in recorded},
    }


def diagram(result: Result) -> dict[str, Any]:
    """Boxes in the order of the signal flow, and a link for each pair of connected components."""
    info = result.info
    kinds = {name: fmu["model"].rpartition(".")[2] for name, fmu in info["fmus"].items()}
    kinds |= {name: block["class"] for name, block in info["blocks"].items()}
    links: dict[tuple[str, str], list[str]] = {}
    for sink, source in info["connections"].items():
        links.setdefault((source.partition(".")[0], sink.partition(".")[0]), []).append(f"{source} → {sink}")
    needs: dict[str, list[str]] = {name: [] for name in kinds}
    for start, end in links:
        needs[end].append(start)
    order = [name for group in ordered_groups(needs) for name in reversed(group)][:_MOST_BOXES]
    place = {name: number for number, name in enumerate(order)}
    return {
        "boxes": [{"name": name, "kind": kinds[name], "is_fmu": name in info["fmus"]} for name in order],
        "links": [
            {"start": place[a], "end": place[b], "signals": x}
            for (a, b), x in links.items()
            if a in place and b in place
        ],
        "left_out": len(kinds) - len(order),
    }
