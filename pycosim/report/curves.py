"""Which signals of a result are drawn, in which style, and with how many points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycosim.results.recording import Recording
from pycosim.support.names import natural_order

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7a5195", "#7f7f7f")
MOST_CURVES = 240
_CROWDED = 12  # curves of one unit
_MOST_BLOCK_PANELS = 3  # of one unit
_SETPOINT_COLOUR = "#222222"


@dataclass
class Curve:
    """How one recorded signal is drawn."""

    name: str
    colour: str
    style: str  # "solid", "dash" for a setpoint, "dot" for an estimate, "faint" for a sensor
    is_held: bool  # whether it is drawn as steps


def panels(result: Recording, names: Sequence[str] = ()) -> dict[str, list[Curve]]:
    """The curves of each panel, by its label. With no names, all are drawn but inputs that repeat their source."""
    found = {}
    for unit, curves in _curves_by_unit(result, names).items():
        found.update(_uncrowded(result, unit, curves))
    return found


def _uncrowded(result: Recording, unit: str, curves: list[Curve]) -> dict[str, list[Curve]]:
    """Among many, what blocks have computed, such as errors, is drawn apart from the plant and its setpoints."""
    computed: dict[str, list[Curve]] = {}
    for curve in curves:
        owner = curve.name.partition(".")[0]
        if curve.style == "solid" and owner in result.record.blocks:
            computed.setdefault(owner, []).append(curve)
    apart = [curve for group in computed.values() for curve in group]
    if len(curves) <= _CROWDED or len(apart) in (0, len(curves)):
        return {unit: curves}
    if len(computed) > _MOST_BLOCK_PANELS:
        computed = {"blocks": apart}
    own_panels = {f"{owner} ({unit})" if unit else owner: group for owner, group in computed.items()}
    return {unit: [curve for curve in curves if curve not in apart], **own_panels}


def _curves_by_unit(result: Recording, names: Sequence[str]) -> dict[str, list[Curve]]:
    record = result.record
    setpoints = {source for sink, source in record.connections.items() if "setpoint" in sink or "_ref" in sink}
    fed_components = {sink.partition(".")[0] for sink in record.connections}
    found: dict[str, list[Curve]] = {}
    for name in _drawn_signals(result, names):
        column = result.table.columns[name]
        owner = name.partition(".")[0]
        block = record.blocks.get(owner)
        curves = found.setdefault(column.unit, [])
        estimated = _estimated_by(name, curves)
        is_source = block is not None and owner not in fed_components
        colour = COLOURS[sum(curve.style != "dot" for curve in curves) % len(COLOURS)]
        style = "solid"
        if estimated:
            colour = estimated.colour
            style = "dot"
        elif name in setpoints or (is_source and curves):
            colour = _SETPOINT_COLOUR
            style = "dash"
        elif block and block.class_name == "Sensor":
            style = "faint"
        is_held = (block is not None and not estimated) or column.kind != "Real"
        curves.append(Curve(name, colour, style, is_held))
    return found


def _drawn_signals(result: Recording, names: Sequence[str]) -> list[str]:
    """The FMUs' signals come before the blocks', and within each of those groups the outputs come first."""
    record = result.record
    columns = result.table.columns
    for name in names:
        result.table[name]  # This raises an error for a signal that is not recorded.
    chosen = result.table.expanded(names) or [
        name
        for name, column in columns.items()
        if column.causality != "input" or record.connections.get(name, name) not in columns
    ]
    chosen = [name for name in chosen if columns[name].kind != "String"]
    if not names:
        chosen.sort(key=lambda name: natural_order(name.partition(".")[0]))
    chosen.sort(key=lambda name: (name.partition(".")[0] not in record.fmus, columns[name].causality != "output"))
    return chosen[:MOST_CURVES]


def _estimated_by(name: str, curves: Sequence[Curve]) -> Curve | None:
    """The curve of h, if the name is that of an estimate h_hat."""
    port = name.partition(".")[2]
    if "_hat" not in port:
        return None
    return next((curve for curve in curves if curve.name.partition(".")[2] == port.replace("_hat", "")), None)


def thinned(time: np.ndarray, values: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Reduces a signal to about `points` samples. It keeps the extremes of each interval, so that no peak is lost."""
    values = values.astype(float)
    if len(time) <= points:
        return time, values
    width = math.ceil(2 * len(time) / points)
    intervals = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    offsets = width * np.arange(len(intervals))
    lowest = offsets + intervals.argmin(axis=1)
    highest = offsets + intervals.argmax(axis=1)
    kept = np.unique(np.r_[0, lowest, highest, len(time) - 1])
    return time[kept], values[kept]


def bounds_in(result: Recording, curves: Sequence[Curve]) -> list[float]:
    """The limits on these curves that are near enough to be worth showing."""
    names = {curve.name for curve in curves}
    found: set[float] = set()
    for limit in result.record.limits:
        if limit.signal in names:
            values = result.table[limit.signal].astype(float)
            margin = (values.max() - values.min()) / 3
            bounds = (bound for bound in (limit.min, limit.max) if bound is not None)
            found.update(bound for bound in bounds if values.min() - margin <= bound <= values.max() + margin)
    return sorted(found)


def title_of(result: Recording) -> str:
    origin = result.record.origin
    title = (origin.scenario.get("description") or origin.regime) if origin else None
    return title or "Co-simulation result"
