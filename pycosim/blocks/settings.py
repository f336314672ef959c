"""Checks of the settings that blocks share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycosim.support import checks
from pycosim.support.errors import InputError, listing, unknown

SLACK = 1e-9  # relative: k * step may fall a rounding error short of the instant that is meant


def reached(t: float) -> float:
    """`t`, a hair later, to compare with the instants at which something switches."""
    return t + SLACK * abs(t)


def numbers(name: str, value: Any, *, infinite: bool = False, least: float = -np.inf) -> Any:
    """A float for a number, and an array for a list."""
    if (
        isinstance(value, np.ndarray)
        and value.ndim
        and value.dtype.kind in "fiu"
        and (np.isfinite(value) & (value >= least)).all()
    ):
        return value.astype(float)
    items = np.asarray(value, dtype=object)
    checked = [checks.number(name, item, infinite=infinite, least=least) for item in items.ravel()]
    return np.reshape(checked, items.shape) if items.ndim else checked[0]


def vector(name: str, value: Any, labels: Sequence[str], default: Any = None, **limits: Any) -> np.ndarray:
    """From one number for all, a list, or a table by label. A table may leave out what has a default."""
    if value is None:
        value = default
    if isinstance(value, Mapping):
        for label in value:
            if label not in labels:
                raise InputError(f"{name}: {unknown(label, 'name', labels)}", (name,))
        if default is None and (missing := [label for label in labels if label not in value]):
            raise InputError(f"{name} has no value for {listing(missing)}.", (name,))
        value = [value.get(label, usual) for label, usual in zip(labels, np.broadcast_to(default, len(labels)))]
    values = numbers(name, value, **limits)
    if np.ndim(values) and values.shape != (len(labels),):
        raise InputError(f"{name} needs one number, or one for each of {listing(labels)}.", (name,))
    return np.zeros(len(labels)) + values


def bounds(stem: str, low: Any, high: Any, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    low = vector(f"{stem}_min", low, labels, -np.inf, infinite=True)
    high = vector(f"{stem}_max", high, labels, np.inf, infinite=True)
    require_ordered(stem, low, high)
    return low, high


def require_ordered(stem: str, low: Any, high: Any) -> None:
    if np.any(low > high):
        raise InputError(f"{stem}_min is above {stem}_max.", (f"{stem}_min",))


def matrix(name: str, value: Any, rows: int, columns: int) -> np.ndarray:
    values = np.asarray(numbers(name, value))
    if values.shape != (rows, columns) and not (
        values.ndim < 2 and values.size == rows * columns and 1 in (rows, columns)
    ):
        raise InputError(f"{name} must be a matrix of {rows} rows and {columns} columns.", (name,))
    return values.reshape(rows, columns)


def weights(name: str, value: Any, labels: Sequence[str]) -> np.ndarray:
    """A full matrix, or its diagonal in any form that `vector` takes."""
    if not isinstance(value, Mapping) and np.asarray(value, dtype=object).ndim == 2:
        return matrix(name, value, len(labels), len(labels))
    return np.diag(vector(name, value, labels, 0.0, least=0))


def sizes_of(port: str, *values: Any) -> dict[str, int | str]:
    """The port is a vector if any of the values is."""
    lengths = {len(value) for value in values if np.ndim(value)}
    if len(lengths) > 1 or any(np.ndim(value) > 1 for value in values):
        raise InputError("The values must be numbers, or lists of one length.")
    return {port: lengths.pop()} if lengths else {}
