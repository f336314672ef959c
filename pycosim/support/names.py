"""Names of variables and their elements, such as "h[1]" and "A[2,3]". They are parsed here and nowhere else."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class ElementName(NamedTuple):
    """A name, split before its last subscript. A scalar's `subscript` is empty."""

    array: str
    subscript: str  # with its brackets

    @property
    def indices(self) -> tuple[int, ...]:
        """The subscript's numbers, from 1. It is empty unless all of them are whole numbers."""
        words = self.subscript[1:-1].split(",")
        return tuple(map(int, words)) if all(word.isdecimal() for word in words) else ()


def split_element(name: str) -> ElementName:
    """Gives ("tank[2].h", "[1]") for "tank[2].h[1]", and ("tank[2].h", "") for "tank[2].h"."""
    array, bracket, rest = name.rpartition("[")
    if array and name.endswith("]"):
        return ElementName(array, bracket + rest)
    return ElementName(name, "")


def natural_order(name: str) -> list[str | int]:
    """A key by which cell2 sorts before cell10."""
    return [int(part) if number % 2 else part for number, part in enumerate(re.split(r"(\d{1,18})", name))]


def element_name(array: str, index: Sequence[int]) -> str:
    """The array's own name if the index is empty."""
    return f"{array}[{','.join(map(str, index))}]" if index else array


def element_names(array: str, shape: Sequence[int]) -> list[str]:
    """All elements, in row-major order. A scalar's shape is empty."""
    indices = itertools.product(*(range(1, length + 1) for length in shape))
    return [element_name(array, index) for index in indices]


def elements_among(array: str, names: Iterable[str]) -> list[str]:
    """Those of the names that are elements of this array."""
    return [name for name in names if name != array and split_element(name).array == array]


def suffixed(name: str, suffix: str) -> str:
    """Gives "h_hat" for "h", and "h_hat[2]" for "h[2]"."""
    array, subscript = split_element(name)
    return f"{array}{suffix}{subscript}"


def is_within(name: str, array: str) -> bool:
    """Whether the name is of an element of the array, or of something inside one, as "tank[2].h" is of "tank"."""
    return name.startswith(f"{array}[")
