"""What observers and filters share: their ports, their first estimate, and their timing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycosim.analysis import algebra
from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.points import expand
from pycosim.blocks.model_based import PortGroup, for_own_states, require_dynamics, state_bounds
from pycosim.blocks.settings import vector
from pycosim.blocks.traceable import Traceable
from pycosim.master.block import BlockRole
from pycosim.support.errors import at_key


class Estimator(Traceable):
    """The base of the blocks that estimate a plant's states. A subclass supplies `_correct` and `_predict`.

    The inputs are the measured outputs and the plant's inputs, under their own names. The outputs are the states,
    each with "_hat" added to its name.

    The estimate for t_k rests on the measurements up to t_k and the inputs before t_k, so a loop through a controller
    is not algebraic. Only an input that acts directly on a measurement is also taken at t_k.
    """

    __role__ = BlockRole.OBSERVER
    __memory__: tuple[str, ...] = ("_u",)

    def __init__(
        self,
        dynamics: Dynamics,
        measured: Sequence[str],
        inputs: Sequence[str] | None,
        x_start: Any,
        x_min: Any,
        x_max: Any,
        parameters: Sequence[str] = (),
    ) -> None:
        with at_key("measured"):
            plant = require_dynamics(dynamics).select(outputs=measured)
        with at_key("inputs"):
            plant = plant.select(inputs)
        with at_key("parameters"):
            free_parameters = plant.internal.free_parameters(parameters)
        self._plant = plant
        self._free_parameters = list(free_parameters)
        self._estimated = [*plant.states, *free_parameters]
        self._u_start = plant.start.u
        self._x_min, self._x_max = state_bounds(plant, x_min, x_max, self._estimated)
        x_start = for_own_states(plant, x_start, self._estimated)
        self._x_start = vector("x_start", x_start, self._estimated, [*plant.start.x, *free_parameters.values()])
        self._declare_estimator_ports([PortGroup(self._estimated, "_hat")])

    def _declare_estimator_ports(self, outputs: Sequence[PortGroup]) -> None:
        plant = self._plant
        self._declare_ports(plant.units, [PortGroup(plant.outputs)], outputs, update_only=[PortGroup(plant.inputs)])
        feedthrough = list(self.feedthrough or ())
        input_ports = self.inputs[len(feedthrough) :]
        direct_inputs = plant.internal.direct_inputs()
        self._direct_indices: list[int] = []  # where in u the values belong that output() takes after the measurements
        for port in input_ports:
            elements = expand(port, plant.inputs, "input")
            if direct_inputs.intersection(elements):
                feedthrough.append(port)
                self._direct_indices += map(plant.inputs.index, elements)
        self.feedthrough = tuple(feedthrough)

    def _clip(self, estimate: Any) -> Any:
        return algebra.clip(estimate, self._x_min, self._x_max)

    def _reset_law(self) -> None:
        self._u = self._u_start

    def _output_law(self, t: Any, values: Any) -> Any:
        n_measured = len(self._plant.outputs)
        u = self._u
        if self._direct_indices:
            present = {index: values[n_measured + number] for number, index in enumerate(self._direct_indices)}
            u = algebra.joined([present.get(index, u[index]) for index in range(len(self._u_start))])
        return self._correct(t, values[:n_measured], u)

    def _update_law(self, t: Any, values: Any) -> None:
        self._u = values[len(self._plant.outputs) :]
        self._predict(t)

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns the estimate at `t`. It may be called again for the same `t`, so it changes nothing that it reads."""
        raise NotImplementedError

    def _predict(self, t: float) -> None:
        """Takes the last correction as final, and prepares the next instant under the input `_u`."""
        raise NotImplementedError
