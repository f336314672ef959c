"""Checks of the settings that blocks share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycosim.analysis.weights import symmetric_weights
from pycosim.support import checks
from pycosim.support.errors import InputError, listing, unknown

_TIME_TOLERANCE = 1e-9  # relative


def just_after(t: float) -> float:
    """The time to compare with switching times, since k * step may fall a rounding error short of the time meant."""
    return t + _TIME_TOLERANCE * abs(t)


def numbers(name: str, value: Any, *, infinite: bool = False, least: float = -np.inf) -> Any:
    """Checks a number or a list of numbers, and returns a float or an array."""
    is_numeric_array = isinstance(value, np.ndarray) and value.ndim > 0 and value.dtype.kind in "fiu"
    if is_numeric_array and (np.isfinite(value) & (value >= least)).all():
        return value.astype(float)
    items = np.asarray(value, dtype=object)
    checked = [checks.number(name, item, infinite=infinite, least=least) for item in items.ravel()]
    return np.reshape(checked, items.shape) if items.ndim else checked[0]


def vector(name: str, value: Any, labels: Sequence[str], default: Any = None, **limits: Any) -> np.ndarray:
    """An array with a value for each label, from one number for all, a list, or a table by label.

    A table may leave out labels only if there is a default. `limits` are passed to `numbers`.
    """
    if value is None:
        value = default
    if isinstance(value, Mapping):
        value = _in_order_of_labels(name, value, labels, default)
    values = numbers(name, value, **limits)
    if np.ndim(values) and values.shape != (len(labels),):
        raise InputError(f"{name} needs one number, or one for each of {listing(labels)}.", (name,))
    return np.zeros(len(labels)) + values


def _in_order_of_labels(name: str, table: Mapping[str, Any], labels: Sequence[str], default: Any) -> list[Any]:
    for label in table:
        if label not in labels:
            raise InputError(f"{name}: {unknown(label, 'name', labels)}", (name,))
    missing = [label for label in labels if label not in table]
    if missing and default is None:
        raise InputError(f"{name} has no value for {listing(missing)}.", (name,))
    defaults = np.broadcast_to(default, len(labels))
    return [table.get(label, fallback) for label, fallback in zip(labels, defaults)]


def bounds(stem: str, low: Any, high: Any, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Checks the settings <stem>_min and <stem>_max, and returns them as arrays. A missing bound is infinite."""
    low = vector(f"{stem}_min", low, labels, -np.inf, infinite=True)
    high = vector(f"{stem}_max", high, labels, np.inf, infinite=True)
    require_ordered(stem, low, high)
    return low, high


def require_ordered(stem: str, low: Any, high: Any) -> None:
    if np.any(low > high):
        raise InputError(f"{stem}_min is above {stem}_max.", (f"{stem}_min",))


def matrix(name: str, value: Any, rows: int, columns: int) -> np.ndarray:
    """Checks a matrix. One with a single row or column may be given as a flat list."""
    values = np.asarray(numbers(name, value))
    is_flat_form = values.ndim < 2 and values.size == rows * columns and 1 in (rows, columns)
    if values.shape != (rows, columns) and not is_flat_form:
        raise InputError(f"{name} must be a matrix of {rows} rows and {columns} columns.", (name,))
    return values.reshape(rows, columns)


def weights(name: str, value: Any, labels: Sequence[str]) -> np.ndarray:
    """A weight matrix, from the full matrix or from its diagonal in any form that `vector` takes."""
    if not isinstance(value, Mapping) and np.asarray(value, dtype=object).ndim == 2:
        return symmetric_weights(name, matrix(name, value, len(labels), len(labels)))
    return np.diag(vector(name, value, labels, 0.0, least=0))


def sizes_of(port: str, *values: Any) -> dict[str, int | str]:
    """A block's `sizes` for a port that is a vector if any of the values is a list."""
    lengths = {len(value) for value in values if np.ndim(value)}
    if len(lengths) > 1 or any(np.ndim(value) > 1 for value in values):
        raise InputError("The values must be numbers, or lists of one length.")
    return {port: lengths.pop()} if lengths else {}
