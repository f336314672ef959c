"""Ports that are named after a model's variables."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pycosim.analysis import algebra
from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.points import expand
from pycosim.master.block import Block
from pycosim.support.names import element_names, split_element, suffixed


class PortGroup(NamedTuple):
    """Variables of the model that become ports. Each port is named after its variable, with the suffix added."""

    variables: Sequence[str]
    suffix: str = ""


class ModelPorts:
    """A block's ports, and the conversion between their values and the flat arrays on which the block computes.

    The elements h[1], h[2], ... become one vector port h, and any other variable is a port of its own. An array has
    the variables in the order of the groups. The block's `output` takes the `feedthrough` inputs, and its `update`
    takes those and then the `update_only` inputs.
    """

    def __init__(
        self,
        units: Mapping[str, str],
        feedthrough: Sequence[PortGroup],
        outputs: Sequence[PortGroup],
        update_only: Sequence[PortGroup] = (),
    ) -> None:
        self._sizes: dict[str, int] = {}
        self._units: dict[str, str] = {}
        self._feedthrough = self._add(feedthrough, units)
        self._inputs = (*self._feedthrough, *self._add(update_only, units))
        self._outputs = self._add(outputs, units)
        self._output_indices = self._indices_of(self._outputs)

    def _add(self, groups: Sequence[PortGroup], units: Mapping[str, str]) -> tuple[str, ...]:
        """Notes the sizes and units of the groups' ports, and returns their names."""
        ports = []
        for group in groups:
            for array, adjacent in itertools.groupby(group.variables, lambda name: split_element(name).array):
                elements = list(adjacent)
                if elements == element_names(array, [len(elements)]):
                    port = array + group.suffix
                    ports.append(port)
                    self._sizes[port] = len(elements)
                    self._units[port] = units.get(elements[0], "")
                else:
                    for variable in elements:
                        port = suffixed(variable, group.suffix)
                        ports.append(port)
                        self._units[port] = units.get(variable, "")
        return tuple(ports)

    def _indices_of(self, ports: Sequence[str]) -> list[int | slice]:
        """Where each port lies in a flat array of all of them."""
        indices: list[int | slice] = []
        start = 0
        for port in ports:
            length = self._sizes.get(port, 1)
            indices.append(slice(start, start + length) if port in self._sizes else start)
            start += length
        return indices

    def declare_on(self, block: Block) -> None:
        block.sizes = dict(self._sizes)
        block.units = dict(self._units)
        block.feedthrough = self._feedthrough
        block.inputs = self._inputs
        block.outputs = self._outputs

    def flatten(self, ports: Sequence[Any]) -> np.ndarray:
        """Joins the values of input ports into a new array."""
        return np.hstack(ports, dtype=float) if self._sizes and ports else np.array(ports, dtype=float)

    def as_outputs(self, values: np.ndarray) -> Any:
        """Splits an array into what `output` returns."""
        outputs = tuple(values[index] for index in self._output_indices)
        return outputs if len(outputs) > 1 else outputs[0]


class EstimatorPorts(ModelPorts):
    """Ports whose inputs are the plant's outputs y, followed by the plant's inputs u.

    An element of u has feedthrough only if it acts directly on y, so that a loop through a controller is not
    algebraic otherwise.
    """

    def __init__(self, plant: Dynamics, outputs: Sequence[PortGroup]) -> None:
        super().__init__(plant.units, [PortGroup(plant.outputs)], outputs, update_only=[PortGroup(plant.inputs)])
        self._n_measured = len(plant.outputs)
        self._n_inputs = len(plant.inputs)
        self._direct_indices: list[int] = []  # where in u the values belong that output() takes after y
        direct_inputs = plant.internal.direct_inputs()
        for port in self._inputs[len(self._feedthrough) :]:
            elements = expand(port, plant.inputs, "input")
            if direct_inputs.intersection(elements):
                self._feedthrough = (*self._feedthrough, port)
                self._direct_indices += map(plant.inputs.index, elements)

    def for_correction(self, values: Any, u_before: Any) -> tuple[Any, Any]:
        """Splits the values that `output` takes into y and u. An input with no feedthrough keeps its earlier value."""
        y = values[: self._n_measured]
        if not self._direct_indices:
            return y, u_before
        present = {index: values[self._n_measured + number] for number, index in enumerate(self._direct_indices)}
        return y, algebra.joined([present.get(index, u_before[index]) for index in range(self._n_inputs)])

    def for_prediction(self, values: Any) -> Any:
        """Picks u from the values that `update` takes."""
        return values[self._n_measured :]
