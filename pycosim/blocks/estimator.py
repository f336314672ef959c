"""What observers and filters share: their ports, their first estimate, and their timing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.points import expand
from pycosim.blocks.model_based import Group, ModelBased, require_dynamics
from pycosim.blocks.settings import bounds, vector
from pycosim.master.block import BlockRole
from pycosim.support.errors import at_key


class Estimator(ModelBased):
    """Inputs: the measured outputs and the plant's inputs, by their names. Outputs: each state's name with "_hat".

    The estimate is that for t_k, from the measurements up to t_k and the inputs before it, so a loop through a
    controller is not algebraic. Only an input that acts on a measurement directly is also taken at t_k.
    """

    __role__ = BlockRole.OBSERVER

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
            self._plant = plant = require_dynamics(dynamics).select(outputs=measured)
        with at_key("inputs"):
            self._plant = plant = plant.select(inputs)
        with at_key("parameters"):
            free = plant.internal.free_parameters(parameters)
        self._free, self._names = list(free), [*plant.states, *free]
        self._input_start = plant.start.u
        self._low, self._high = bounds("x", x_min, x_max, self._names)
        self._x_start = vector("x_start", x_start, self._names, [*plant.start.x, *free.values()])
        self._declare_ports([(self._names, "_hat")])

    def _declare_ports(self, made: Sequence[Group]) -> None:
        plant = self._plant
        self._declare(plant.units, [(plant.outputs, "")], [(plant.inputs, "")], made)
        measured = self.feedthrough or ()
        direct = plant.internal.direct_inputs()
        self._direct: list[int] = []  # the places in u of what output() takes after the measurements
        for port in self.inputs[len(measured) :]:
            members = expand(port, plant.inputs, "input")
            if direct.intersection(members):
                self.feedthrough = (*(self.feedthrough or ()), port)
                self._direct += map(plant.inputs.index, members)

    def _bounded(self, estimate: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(estimate, self._low), self._high)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period, self._u = period, self._input_start

    def output(self, t: float, *ports: Any) -> Any:
        values, u = self._joined(ports), self._u
        count = len(self._plant.outputs)
        if self._direct:
            u = u.copy()
            u[self._direct] = values[count:]
        return self._parted(self._correct(t, values[:count], u))

    def update(self, t: float, *ports: Any) -> None:
        self._u = self._joined(ports)[len(self._plant.outputs) :]
        self._predict(t)

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The estimate at `t`. It may be asked for again, so it changes nothing that it reads."""
        raise NotImplementedError

    def _predict(self, t: float) -> None:
        """Takes the last correction as final, and prepares the next instant under the input `_u`."""
        raise NotImplementedError
