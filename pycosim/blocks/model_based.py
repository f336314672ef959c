"""The base of the blocks whose ports are named after a model's variables."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import bounds
from pycosim.master.block import Block, BlockRole
from pycosim.support.errors import InputError
from pycosim.support.names import element_names, split_element, suffixed


class PortGroup(NamedTuple):
    """Variables of the model that become ports. Each port is named after its variable, with the suffix added."""

    variables: Sequence[str]
    suffix: str = ""


def require_dynamics(dynamics: Any) -> Dynamics:
    if not isinstance(dynamics, Dynamics):
        raise InputError(f"dynamics is {dynamics!r}, but must be a pycosim.Dynamics.", ("dynamics",))
    return dynamics


def state_bounds(plant: Dynamics, x_min: Any, x_max: Any, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    return bounds("x", for_own_states(plant, x_min, labels), for_own_states(plant, x_max, labels), labels)


def for_own_states(plant: Dynamics, value: Any, labels: Sequence[str]) -> Any:
    """One number for all states is not meant for those of a delay, which swing around zero whatever the signal does."""
    if not plant.delays or not np.isscalar(value):
        return value
    return {label: value for label in labels if not plant.internal.is_delay_state(label)}


def require_preview(preview: Any) -> Block:
    if not isinstance(preview, Block) or preview.inputs or type(preview).update is not Block.update:
        raise InputError("preview must be a source that depends on time alone, such as Steps or Table.", ("preview",))
    return preview


class ModelBased(BuiltIn):
    """A block whose ports are named after the variables of a `Dynamics`.

    The elements h[1], h[2], ... become one vector port h, and any other variable is a port of its own. A subclass
    computes on flat arrays, in the order in which it declared the variables. This class converts between those arrays
    and the ports.
    """

    __role__ = BlockRole.CONTROLLER
    _plant: Dynamics

    def summary(self) -> dict[str, Any]:
        warnings = self._plant.internal.warnings()
        return {"warnings": warnings} if warnings else {}

    def _declare_ports(
        self,
        units: Mapping[str, str],
        feedthrough: Sequence[PortGroup],
        outputs: Sequence[PortGroup],
        update_only: Sequence[PortGroup] = (),
    ) -> None:
        """`output` takes the `feedthrough` inputs. `update` takes those and then the `update_only` inputs."""
        self.sizes: dict[str, int] = {}
        self.units: dict[str, str] = {}
        self.feedthrough = self._add_ports(feedthrough, units)
        self.inputs = (*self.feedthrough, *self._add_ports(update_only, units))
        self.outputs = self._add_ports(outputs, units)
        self._output_indices = self._indices_of(self.outputs)

    def _add_ports(self, groups: Sequence[PortGroup], units: Mapping[str, str]) -> tuple[str, ...]:
        """Enters the groups' ports in `sizes` and `units`, and returns their names."""
        ports = []
        for group in groups:
            for array, adjacent in itertools.groupby(group.variables, lambda name: split_element(name).array):
                elements = list(adjacent)
                if elements == element_names(array, [len(elements)]):
                    port = array + group.suffix
                    ports.append(port)
                    self.sizes[port] = len(elements)
                    self.units[port] = units.get(elements[0], "")
                else:
                    for variable in elements:
                        port = suffixed(variable, group.suffix)
                        ports.append(port)
                        self.units[port] = units.get(variable, "")
        return tuple(ports)

    def _indices_of(self, ports: Sequence[str]) -> list[int | slice]:
        """Where each port lies in a flat array of all of them."""
        indices: list[int | slice] = []
        start = 0
        for port in ports:
            length = self.sizes.get(port, 1)
            indices.append(slice(start, start + length) if port in self.sizes else start)
            start += length
        return indices

    def _flatten(self, ports: Sequence[Any]) -> np.ndarray:
        """Joins the values of input ports into one array."""
        return np.hstack(ports) if self.sizes and ports else np.array(ports, dtype=float)

    def _as_outputs(self, values: np.ndarray) -> Any:
        """Splits an array into what `output` returns."""
        outputs = tuple(values[index] for index in self._output_indices)
        return outputs if len(outputs) > 1 else outputs[0]
