"""The base of the blocks whose ports are named after a model's variables."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.blocks.builtin import BuiltIn
from pycosim.master.block import Block, BlockRole
from pycosim.support.errors import InputError
from pycosim.support.names import element_names, split_element, suffixed

Group = tuple[Sequence[str], str]  # variables of the model, and what their ports' names end in


def require_dynamics(dynamics: Any) -> Dynamics:
    if not isinstance(dynamics, Dynamics):
        raise InputError(f"dynamics is {dynamics!r}, but must be a pycosim.Dynamics.", ("dynamics",))
    return dynamics


def require_preview(preview: Any) -> Block:
    if not isinstance(preview, Block) or preview.inputs or type(preview).update is not Block.update:
        raise InputError("preview must be a source that depends on time alone, such as Steps or Table.", ("preview",))
    return preview


class ModelBased(BuiltIn):
    """h[1], h[2], ... become one vector port h; any other variable is a port of its own."""

    __role__ = BlockRole.CONTROLLER

    def _declare(
        self, units: Mapping[str, str], now: Sequence[Group], later: Sequence[Group], made: Sequence[Group]
    ) -> None:
        """`now` are the inputs that output() takes, and `later` those that only update() does."""
        self.sizes: dict[str, int] = {}
        self.units: dict[str, str] = {}
        self.feedthrough = self._ports(now, units)
        self.inputs = (*self.feedthrough, *self._ports(later, units))
        self.outputs = self._ports(made, units)
        lengths = [self.sizes.get(port, 1) for port in self.outputs]
        self._places = [
            slice(first, first + length) if port in self.sizes else first
            for port, first, length in zip(self.outputs, itertools.accumulate([0, *lengths]), lengths)
        ]

    def _ports(self, groups: Sequence[Group], units: Mapping[str, str]) -> tuple[str, ...]:
        ports = []
        for variables, suffix in groups:
            for stem, run in itertools.groupby(variables, lambda name: split_element(name).array):
                members = list(run)
                is_vector = members == element_names(stem, [len(members)])
                if is_vector:
                    self.sizes[stem + suffix] = len(members)
                for port, variable in (
                    [(stem + suffix, members[0])] if is_vector else [(suffixed(x, suffix), x) for x in members]
                ):
                    ports.append(port)
                    self.units[port] = units.get(variable, "")
        return tuple(ports)

    def _joined(self, arguments: Sequence[Any]) -> np.ndarray:
        return np.hstack(arguments) if self.sizes and arguments else np.array(arguments, dtype=float)

    def _parted(self, values: np.ndarray) -> Any:
        parts = tuple(values[place] for place in self._places)
        return parts if len(parts) > 1 else parts[0]
