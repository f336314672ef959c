"""Which signals of a result are drawn, in which style, and with how many points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycosim.master.result import Result

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7a5195", "#7f7f7f")
MOST_CURVES = 240


@dataclass
class Curve:
    name: str
    colour: str
    style: str  # "solid", "dash" for a setpoint, "dot" for an estimate, "faint" for a sensor
    is_held: bool


def panels(result: Result, names: Sequence[str] = ()) -> dict[str, list[Curve]]:
    """By unit. Without names: all but the inputs, which only repeat what feeds them."""
    columns, info = result._columns, result.info
    for name in names:
        result[name]  # refuses what is not recorded
    chosen = result._expanded(names) or [
        name
        for name, column in columns.items()
        if column.causality != "input" or info["connections"].get(name, name) not in columns
    ]
    chosen = [name for name in chosen if columns[name].kind != "String"]
    chosen.sort(key=lambda name: (name.partition(".")[0] not in info["fmus"], columns[name].causality != "output"))
    setpoints = {source for sink, source in info["connections"].items() if "setpoint" in sink or "_ref" in sink}
    found: dict[str, list[Curve]] = {}
    for name in chosen[:MOST_CURVES]:
        owner, _, port = name.partition(".")
        curves = found.setdefault(columns[name].unit, [])
        block = info["blocks"].get(owner, {}).get("class")
        twin = next(
            (c for c in curves if "_hat" in port and c.name.partition(".")[2] == port.replace("_hat", "")), None
        )
        is_setpoint = name in setpoints or (
            block and not any(sink.startswith(f"{owner}.") for sink in info["connections"]) and bool(curves)
        )
        style = "dot" if twin else "dash" if is_setpoint else "faint" if block == "Sensor" else "solid"
        own = COLOURS[sum(curve.style != "dot" for curve in curves) % len(COLOURS)]
        colour = twin.colour if twin else "#222222" if is_setpoint else own
        curves.append(Curve(name, colour, style, (bool(block) and not twin) or columns[name].kind != "Real"))
    return found


def thinned(time: np.ndarray, values: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest sample of each stretch, so that no peak is lost."""
    values = values.astype(float)
    if len(time) <= points:
        return time, values
    width = -(-2 * len(time) // points)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    offsets = width * np.arange(len(stretches))
    kept = np.unique(np.r_[0, offsets + stretches.argmin(axis=1), offsets + stretches.argmax(axis=1), len(time) - 1])
    return time[kept], values[kept]


def bounds_in(result: Result, curves: Sequence[Curve]) -> list[float]:
    """The limits on these curves that are near enough to be worth showing."""
    names = {curve.name for curve in curves}
    found = set()
    for limit in result.info["limits"]:
        if limit["signal"] in names:
            values = result[limit["signal"]].astype(float)
            low, high = values.min(), values.max()
            reach = (high - low) / 3
            found |= {
                limit[side] for side in ("min", "max") if side in limit and low - reach <= limit[side] <= high + reach
            }
    return sorted(found)


def title_of(result: Result) -> str:
    info = result.info
    return info.get("scenario", {}).get("description") or info.get("regime") or "Co-simulation result"
