"""Copies and compares plain values, to find out later whether one was changed in place."""

from __future__ import annotations

from typing import Any

import numpy as np


def copied(value: Any) -> Any:
    """Copies dicts, lists and arrays, also nested ones. Any other object is returned as it is."""
    if type(value) is dict:
        return {key: copied(item) for key, item in value.items()}
    if type(value) is list:
        return [copied(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray) else value


def is_same(one: Any, other: Any) -> bool:
    """Compares a value with its copy. Arrays are compared bit by bit, and unknown objects by identity."""
    if one is other:
        return True
    if type(one) is type(other) is dict:
        return one.keys() == other.keys() and all(is_same(one[key], other[key]) for key in one)
    if type(one) is type(other) is list:
        return len(one) == len(other) and all(map(is_same, one, other))
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return one.shape == other.shape and one.tobytes() == other.tobytes()
    return isinstance(one, int | float | str) and isinstance(other, int | float | str) and one == other
