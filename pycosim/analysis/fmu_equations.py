"""The equations of a Dynamics, from a Model Exchange FMU."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.callbacks import PlantCallback
from pycosim.analysis.equations import PlantNames
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.description import Variable
from pycosim.fmi.exchange import ExchangeInstance
from pycosim.fmi.instance import warnings_of
from pycosim.master.fmu import FMU
from pycosim.master.startup import Starter, start_up
from pycosim.support.errors import InputError

# The relative steps of finite differences.
_PARAMETER_STEP = 1e-6
_TIME_STEP = 1e-7
_SIZE_OF_ZERO_PARAMETER = 1e-3


class FromFmu:
    """A plant's equations, evaluated by calling an FMU. It has the methods of `FromModelica`.

    It owns one instance of the FMU, which it replaces whenever other parameter values are asked for. The FMU's
    directional derivatives give the Jacobians. If it has none, finite differences do.
    """

    symbol_type = ca.MX

    def __init__(self, path: str | os.PathLike[str], parameters: Mapping[str, Any]) -> None:
        self._path = path
        self._given_parameters = parameters
        if not open_fmu(path).description.exchange:
            raise InputError(
                f"{path}: has no Model Exchange side, so its equations cannot be read. Export it with Model Exchange, "
                "or give the Modelica source."
            )
        self._fmu = FMU(path, parameters, solver="euler").internal
        description = self._fmu.description
        self._inputs = self._real_variables("input")
        self._outputs = self._real_variables("output")
        self.names = PlantNames(
            model=description.model,
            states=description.state_names,
            inputs=self._start_values(self._inputs),
            outputs=[name for variable in self._outputs for name in variable.elements],
            parameters=self._start_values(self._real_variables("parameter")),
            units={name: variable.unit for variable in description.variables for name in variable.elements},
        )
        self._callbacks: dict[tuple[str, ...], PlantCallback] = {}
        self._equations: ExchangeInstance | None = None
        self._instance_parameters: dict[str, float] | None = None
        self._name_states_after_outputs()
        self.hides_delays = self._fmu.file.has_delays

    def delay_times(self) -> dict[str, float]:
        return {}

    def __reduce__(self) -> tuple[Any, ...]:
        return FromFmu, (self._path, self._given_parameters)

    def __del__(self) -> None:
        equations = getattr(self, "_equations", None)  # The constructor may have failed.
        if equations:
            equations.instance.close()

    def _real_variables(self, causality: str) -> list[Variable]:
        return [variable for variable in self._fmu.description.having(causality) if variable.kind == "Real"]

    def _start_values(self, variables: list[Variable]) -> dict[str, float]:
        return {
            name: float(value)
            for variable in variables
            for name, value in zip(variable.elements, self._fmu.values.of(variable))
        }

    def _name_states_after_outputs(self) -> None:
        """An output that equals a state bit for bit, at two arbitrary points, is taken to be that state."""
        u = np.array(list(self.names.inputs.values()))
        self._instance_with({})
        first_x = _near(self._x_start, seed=1)
        second_x = _near(self._x_start, seed=2)
        _, first_y = self.evaluate(first_x, u, {}, 0.0)
        _, second_y = self.evaluate(second_x, u, {}, 0.0)
        output_by_values = dict(zip(zip(first_y, second_y), self.names.outputs))
        self.names.states = [
            output_by_values.get(values, name) for values, name in zip(zip(first_x, second_x), self.names.states)
        ]

    def _instance_with(self, parameters: dict[str, float]) -> ExchangeInstance:
        """Parameters are fixed after initialisation, so other values need a new instance."""
        if self._equations is not None and parameters == self._instance_parameters:
            return self._equations
        if self._equations:
            self._equations.instance.close()
        setup = self._fmu.with_parameters(parameters)
        self._equations = ExchangeInstance(setup.file, "dynamics", warnings_of(self.names.model))
        self._instance_parameters = parameters
        instance = self._equations.instance
        start_up([Starter("dynamics", setup, instance)], time=0.0)
        self._equations.finish_event()
        self._x_start = self._equations.states()
        self._write_inputs = instance.writer(self._inputs)
        self._read_outputs = instance.reader(self._outputs)
        return self._equations

    def with_values(self, values: Mapping[str, float]) -> FromFmu:
        return FromFmu(self._path, {**self._given_parameters, **values})

    def direct_inputs(self, outputs: Sequence[str]) -> set[str]:
        """The inputs on which these outputs depend directly. An output that does not say depends on all."""
        names: set[str] = set()
        for output in self._outputs:
            if set(output.elements).isdisjoint(outputs):
                continue
            dependencies = self._inputs if output.depends_on is None else output.depends_on
            for variable in dependencies:
                if variable.causality == "input":
                    names.update(variable.elements)
        return names

    def evaluate(
        self, x: np.ndarray, u: np.ndarray, parameters: dict[str, float], t: float
    ) -> tuple[np.ndarray, list[float]]:
        """Returns the rates and the outputs."""
        equations = self._instance_with(parameters)
        equations.move_to(t, x)
        self._write_inputs(u.tolist())
        if self._fmu.description.n_indicators:  # An event lets the model's relations follow the new point.
            equations.instance.call("EnterEventMode")
            equations.finish_event()
        return equations.rates(), self._read_outputs()

    @property
    def has_derivatives(self) -> bool:
        description = self._fmu.description
        return self._fmu.capabilities.directional_derivatives and len(description.rates) == len(description.states)

    def jacobian(self, x: np.ndarray, u: np.ndarray, parameters: dict[str, float], t: float) -> np.ndarray:
        """Has rows for the rates and outputs, and columns for the states, the inputs, `parameters` and the time."""

        def values_at(parameters: dict[str, float], t: float) -> np.ndarray:
            return np.concatenate(self.evaluate(x, u, parameters, t))

        differences = []
        for name, value in parameters.items():
            step = _PARAMETER_STEP * (abs(value) or _SIZE_OF_ZERO_PARAMETER)
            above = values_at(parameters | {name: value + step}, t)
            below = values_at(parameters | {name: value - step}, t)
            differences.append((above - below) / (2 * step))
        step = _TIME_STEP * (1 + abs(t))
        later = values_at(parameters, t + step)
        now = values_at(parameters, t)  # This comes last, to leave the instance at the point for its derivatives.
        differences.append((later - now) / step)

        description = self._fmu.description
        unknowns = [*description.rates, *self._outputs]
        knowns = [*description.states, *self._inputs]
        equations = self._instance_with(parameters)
        exact = [equations.derivatives(unknowns, knowns, seeds) for seeds in np.eye(len(x) + len(u))]
        return np.column_stack([*exact, *differences])

    def running(self, x: Any, u: Any, free: Sequence[str], theta: Any, t: Any) -> tuple[Any, Any]:
        """Returns expressions for the rates and for all outputs."""
        key = tuple(free)
        if key not in self._callbacks:
            self._callbacks[key] = PlantCallback(self, list(free))
        return self._callbacks[key](x, u, theta, t)

    def initial(self, u: Any, free: Sequence[str], theta: Any) -> Any:
        """Returns the initial state as a constant, which does not follow `u` or `theta`."""
        self._instance_with({})
        return ca.MX(ca.DM(self._x_start))


def _near(x: np.ndarray, seed: int) -> np.ndarray:
    """An arbitrary point a percent or two above `x`."""
    return x + (abs(x) + 1e-2) * np.random.default_rng(seed).uniform(0.01, 0.02, len(x))
