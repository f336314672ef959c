"""Operating points, and the lookup of variables by their names."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.support.errors import InputError, unknown
from pycosim.support.names import is_within


@dataclass(frozen=True)
class OperatingPoint:
    """States, inputs and outputs, in the orders of the Dynamics. `point["h1"]` gives one by name."""

    x: np.ndarray
    u: np.ndarray
    y: np.ndarray
    names: tuple[str, ...]

    def __getitem__(self, name: str) -> Any:
        """A number, or for a vector's name an array of its elements."""
        places = [self.names.index(member) for member in expand([name], self.names, "variable")]
        values = np.concatenate([self.x, self.u, self.y])[places]
        return float(values[0]) if name in self.names else values


def expand(names: Sequence[str] | str, known: Sequence[str], kind: str, owner: str = "") -> list[str]:
    """The names, with the name of a vector, or of an array of components, replaced by those of its elements."""
    if not isinstance(names, Iterable):
        raise InputError(f"{names!r} is given for the {kind}s, but they must be a list of names.")
    found: list[str] = []
    known_names = set(known)
    for name in [names] if isinstance(names, str) else names:
        members = [name] if name in known_names else [other for other in known if is_within(other, str(name))]
        if not members:
            raise InputError(unknown(str(name), kind, dict.fromkeys(known), owner))
        found += dict.fromkeys(members)
    return found
