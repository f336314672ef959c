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
    """The values of a plant's states, inputs and outputs at one point.

    `Dynamics.steady_state` and `Dynamics.start` give one. `point["h1"]` is a variable's value, and the name of a vector
    gives an array. The parameters are also its attributes.

    Parameters
    ----------
    x, u, y : ndarray, in the model's units
        The states, the inputs and the outputs, in the orders that the `Dynamics` has for them.
    names : tuple of str
        The names of the elements of x, u and y, one after another.

    Examples
    --------
    >>> import pycosim
    >>> point = pycosim.Dynamics("Tanks.Systems.TwoTank").steady_state({"h2": 0.15})
    >>> round(point["u"], 2), point.x.round(3).tolist()
    (3.3, [0.3, 0.15])
    """

    x: np.ndarray
    u: np.ndarray
    y: np.ndarray
    names: tuple[str, ...]

    def __getitem__(self, name: str) -> Any:
        """Returns the value of a state, an input or an output.

        Parameters
        ----------
        name : str
            The variable's name, or that of a whole vector.

        Returns
        -------
        float or ndarray
            The value in the model's unit, or a vector's elements as an array.

        Raises
        ------
        InputError
            If there is no such variable.
        """
        indices = [self.names.index(element) for element in expand([name], self.names, "variable")]
        values = np.concatenate([self.x, self.u, self.y])[indices]
        return float(values[0]) if name in self.names else values


def expand(names: Sequence[str] | str, known: Sequence[str], kind: str, owner: str = "") -> list[str]:
    """Checks names against the `known` ones, and replaces the name of an array by the names of its elements.

    The array may be a vector or an array of components. `kind` and `owner` are words for the error message.
    """
    if not isinstance(names, Iterable):
        raise InputError(f"{names!r} is given for the {kind}s, but they must be a list of names.")
    if isinstance(names, str):
        names = [names]
    found: list[str] = []
    known_names = set(known)
    for name in names:
        elements = [name] if name in known_names else [other for other in known if is_within(other, str(name))]
        if not elements:
            raise InputError(unknown(str(name), kind, dict.fromkeys(known), owner))
        found += dict.fromkeys(elements)
    return found
