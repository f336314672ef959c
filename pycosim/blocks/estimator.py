"""What the built-in observers and filters share: their ports, their first estimate, and their timing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycosim.analysis import algebra
from pycosim.analysis.dynamics import Dynamics
from pycosim.blocks.model_based import for_own_states, measured_plant, state_bounds
from pycosim.blocks.ports import EstimatorPorts, PortGroup
from pycosim.blocks.settings import vector
from pycosim.blocks.traceable import Traceable
from pycosim.master.block import BlockRole
from pycosim.support.errors import at_key


class BuiltInEstimator(Traceable):
    """The base of the built-in blocks that estimate a plant's states. A subclass supplies `_correct` and `_predict`.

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
        plant = measured_plant(dynamics, measured, inputs)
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
        self.__estimator_ports = EstimatorPorts(self._plant, outputs)
        self._declare_ports(self.__estimator_ports)

    def _clip(self, estimate: Any) -> Any:
        return algebra.clip(estimate, self._x_min, self._x_max)

    def _reset_law(self) -> None:
        self._u = self._u_start

    def _output_law(self, t: Any, values: Any) -> Any:
        y, u = self.__estimator_ports.for_correction(values, self._u)
        return self._correct(t, y, u)

    def _update_law(self, t: Any, values: Any) -> None:
        self._u = self.__estimator_ports.for_prediction(values)
        self._predict(t)

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns the estimate at `t`. It may be called again for the same `t`, so it changes nothing that it reads."""
        raise NotImplementedError

    def _predict(self, t: float) -> None:
        """Takes the last correction as final, and prepares the next instant under the input `_u`."""
        raise NotImplementedError
