"""Lets CasADi call a plant whose equations can only be evaluated, as an FMU's can."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from pycosim.analysis.equations import PlantNames
from pycosim.fmi.steppable import PointRefused

_FINITE_DIFFERENCES = {"enable_fd": True, "fd_method": "central", "fd_options": {"h": 1e-7, "h_iter": 0}}


class EvaluatedPlant(Protocol):
    """What the callbacks need of a plant. `parameters` has the values of the free parameters."""

    names: PlantNames

    @property
    def has_derivatives(self) -> bool: ...
    def evaluate(self, x: np.ndarray, u: np.ndarray, parameters: dict[str, float], t: float) -> Sequence[Any]: ...
    def jacobian(self, x: np.ndarray, u: np.ndarray, parameters: dict[str, float], t: float) -> np.ndarray: ...


class _MatrixShape(NamedTuple):
    rows: int
    columns: int = 1


class _DenseCallback(ca.Callback):
    """A callback with dense inputs and outputs, whose first inputs are x, u, theta and t.

    Where the plant is not defined it returns NaN, as symbolic equations do.
    """

    def __init__(
        self, name: str, input_shapes: list[_MatrixShape], output_shapes: list[_MatrixShape], options: dict[str, Any]
    ) -> None:
        ca.Callback.__init__(self)
        self.input_shapes = input_shapes
        self.output_shapes = output_shapes
        self.construct(name, options)

    def get_n_in(self) -> int:
        return len(self.input_shapes)

    def get_n_out(self) -> int:
        return len(self.output_shapes)

    def get_sparsity_in(self, number: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self.input_shapes[number])

    def get_sparsity_out(self, number: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self.output_shapes[number])

    def eval(self, arguments: list[ca.DM]) -> list[ca.DM]:
        x, u, theta, t = (np.array(argument.nonzeros()) for argument in arguments[:4])
        if not np.isfinite([*x, *u, *theta]).all():
            return self._undefined()
        try:
            results = self.results(x, u, theta.tolist(), t[0])
        except PointRefused:
            return self._undefined()
        return [ca.DM(each) if np.size(each) else ca.DM(*shape) for each, shape in zip(results, self.output_shapes)]

    def _undefined(self) -> list[ca.DM]:
        return [ca.DM.nan(*shape) for shape in self.output_shapes]

    def results(self, x: np.ndarray, u: np.ndarray, theta: list[float], t: float) -> Sequence[Any]:
        raise NotImplementedError


class PlantCallback(_DenseCallback):
    """The function (x, u, theta, t) -> (x', y), where theta holds the parameters named in `free`."""

    def __init__(self, plant: EvaluatedPlant, free: list[str]) -> None:
        self.plant = plant
        self.free = free
        names = plant.names
        input_shapes = [_MatrixShape(length) for length in (len(names.states), len(names.inputs), len(free), 1)]
        output_shapes = [_MatrixShape(len(names.states)), _MatrixShape(len(names.outputs))]
        super().__init__("fmu", input_shapes, output_shapes, {} if plant.has_derivatives else _FINITE_DIFFERENCES)

    def results(self, x: np.ndarray, u: np.ndarray, theta: list[float], t: float) -> Sequence[Any]:
        return self.plant.evaluate(x, u, dict(zip(self.free, theta)), t)

    def has_jacobian(self) -> bool:
        return self.plant.has_derivatives

    def get_jacobian(self, name: str, input_names: list[str], output_names: list[str], options: dict) -> ca.Function:
        self._jacobian = _JacobianCallback(name, self)  # CasADi does not keep it alive.
        return self._jacobian


class _JacobianCallback(_DenseCallback):
    """Takes a PlantCallback's inputs and outputs, and returns the Jacobian of each output for each input."""

    def __init__(self, name: str, function: PlantCallback) -> None:
        self._function = function
        blocks = [
            _MatrixShape(result.rows, argument.rows)
            for result in function.output_shapes
            for argument in function.input_shapes
        ]
        super().__init__(name, [*function.input_shapes, *function.output_shapes], blocks, _FINITE_DIFFERENCES)

    def results(self, x: np.ndarray, u: np.ndarray, theta: list[float], t: float) -> Sequence[Any]:
        jacobian = self._function.plant.jacobian(x, u, dict(zip(self._function.free, theta)), t)
        column_offsets = np.cumsum([len(x), len(u), len(theta)])
        return [block for rows in np.split(jacobian, [len(x)]) for block in np.split(rows, column_offsets, axis=1)]
