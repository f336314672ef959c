"""A plant's equations as CasADi functions, for some of its inputs and outputs. Users hold it as a `Dynamics`."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis.equations import FromModelica
from pycosim.analysis.fmu_equations import FromFmu
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.points import OperatingPoint, expand
from pycosim.support.errors import InputError, listing
from pycosim.support.names import split_element, suffixed

DRIFT = "_drift"  # After a state's name, it names a constant that is added to the state's rate.


class Symbols(NamedTuple):
    """CasADi symbols for the arguments of a plant's function."""

    x: Any
    u: Any
    theta: Any  # the free parameters
    t: Any


class SymbolicPlant:
    """Builds CasADi functions from a model's equations, for a choice of its inputs and outputs.

    It never changes, so the functions that it has built stay valid. The model's other inputs keep their start values.
    """

    def __init__(self, equations: FromModelica | FromFmu, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.equations = equations
        self.names = equations.names
        self.states = list(equations.names.states)
        self.inputs = list(inputs)
        self.outputs = list(outputs)
        self.symbol = equations.symbol_type.sym

    def __reduce__(self) -> tuple[Any, ...]:
        return SymbolicPlant, (self.equations, self.inputs, self.outputs)

    @property
    def is_symbolic(self) -> bool:
        """Whether the equations are CasADi expressions. Otherwise its functions call an FMU."""
        return isinstance(self.equations, FromModelica)

    @property
    def is_scalar_code(self) -> bool:
        """Whether its functions are plain arithmetic, with no call of an FMU or of a solver."""
        return self.equations.symbol_type is ca.SX

    def is_delay_state(self, name: str) -> bool:
        return split_element(name).array in self.names.delays

    def warnings(self) -> list[str]:
        """Says where the equations are not the model's own. Returns a new list."""
        names = self.names
        if names.delays:
            return [
                f"The Dynamics of {names.model} replaces each delay() by a Padé approximation of order "
                f"{names.delay_order}, with the states {listing(names.delays)}. Set delay_order for another order. "
                "The FMU stays exact."
            ]
        if isinstance(self.equations, FromFmu) and self.equations.hides_delays:
            return [
                f"The Dynamics of {names.model} calls an FMU whose delay() it cannot see, so its linear models and "
                "predictions are wrong wherever that delay matters. A delay is approximated only in Modelica sources "
                "that pycosim can translate."
            ]
        return []

    def symbols(self, n_free: int = 0) -> Symbols:
        return Symbols(
            self.symbol("x", len(self.states)),
            self.symbol("u", len(self.inputs)),
            self.symbol("theta", n_free),
            self.symbol("t", 1),
        )

    def free_parameters(self, names: Sequence[str]) -> dict[str, float]:
        """Checks the names of parameters that are to be arguments, and returns each element with its value."""
        known = self.names.parameters | {suffixed(state, DRIFT): 0.0 for state in self.states}
        if inputs := [name for name in self.names.inputs if isinstance(names, list | tuple) and name in names]:
            raise InputError(
                f'"{inputs[0]}" is an input of {self.names.model}, not a parameter. To estimate it, make it a '
                f'parameter of the model, or estimate its effect on a state as "<state>{DRIFT}".'
            )
        return {name: known[name] for name in expand(names, list(known), "parameter", self.names.model)}

    def _all_inputs(self, u: Any) -> Any:
        """The model's whole input vector, with start values for the inputs that are not in `u`."""
        chosen = {name: u[index] for index, name in enumerate(self.inputs)}
        return ca.vertcat(*(chosen.get(name, start) for name, start in self.names.inputs.items()))

    def function(self, parameters: Sequence[str] = ()) -> ca.Function:
        """Builds the function (x, u, theta, t) -> (x', y), where theta holds the named parameters."""
        free = list(self.free_parameters(parameters))
        x, u, theta, t = self.symbols(len(free))
        model_parameters = [name for name in free if name in self.names.parameters]
        model_theta = ca.vertcat(*(theta[free.index(name)] for name in model_parameters))
        rates, all_outputs = self.equations.running(x, self._all_inputs(u), model_parameters, model_theta, t)
        drifts = [suffixed(state, DRIFT) for state in self.states]
        rates = rates + ca.vertcat(*(theta[free.index(name)] if name in free else 0 for name in drifts))
        by_name = dict(zip(self.names.outputs, ca.vertsplit(all_outputs))) | dict(zip(self.states, ca.vertsplit(x)))
        empty_column = self.equations.symbol_type(0, 1)  # It gives y the right type even if there are no outputs.
        y = ca.vertcat(empty_column, *(by_name[name] for name in self.outputs))
        return ca.Function("dynamics", [x, u, theta, t], [ca.densify(rates), ca.densify(y)])

    def discretized(self, substeps: int, parameters: Sequence[str]) -> ca.Function:
        """Builds the function (x, u, theta, t, dt) -> x after dt, by RK4."""
        f = self.function(parameters)
        start, u, theta, t = self.symbols(f.numel_in(2))
        dt = self.symbol("dt")
        h = dt / substeps
        x = start
        for number in range(substeps):
            k1 = f(x, u, theta, t + number * h)[0]
            k2 = f(x + h / 2 * k1, u, theta, t + (number + 0.5) * h)[0]
            k3 = f(x + h / 2 * k2, u, theta, t + (number + 0.5) * h)[0]
            k4 = f(x + h * k3, u, theta, t + (number + 1) * h)[0]
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return ca.Function("step", [start, u, theta, t, dt], [x])

    def direct_inputs(self) -> set[str]:
        """The inputs on which an output depends other than through the states."""
        if isinstance(self.equations, FromFmu):
            return self.equations.direct_inputs([name for name in self.outputs if name not in self.states])
        symbols = self.symbols()
        _, y = self.function()(*symbols)
        columns = ca.jacobian_sparsity(y, symbols.u).get_col() if self.inputs else ()
        return {self.inputs[column] for column in columns}

    def initial(self, parameters: Sequence[str] = ()) -> ca.Function:
        """Builds the function (u, theta) -> the model's initial state."""
        _, u, theta, _ = self.symbols(len(parameters))
        x_start = self.equations.initial(self._all_inputs(u), list(parameters), theta)
        return ca.Function("initial", [u, theta], [ca.densify(x_start)])

    def start(self) -> OperatingPoint:
        u = np.array([self.names.inputs[name] for name in self.inputs])
        return self.point(self.initial()(u, []).full().ravel(), u)

    def point(self, x: np.ndarray, u: np.ndarray) -> OperatingPoint:
        return OperatingPoint(x, u, self.outputs_at(x, u, 0.0), (*self.states, *self.inputs, *self.outputs))

    def outputs_at(self, x: np.ndarray, u: np.ndarray, t: float) -> np.ndarray:
        _, y = self.values(x, u, (), t)
        return y

    @functools.cached_property
    def values(self) -> Numeric:
        """The function (x, u, theta, t) -> (x', y) on arrays, with an empty theta."""
        return Numeric(self.function())

    @functools.cached_property
    def jacobians(self) -> Numeric:
        """The function (x, u, theta, t) -> (A, B, C, D) on arrays, with an empty theta."""
        symbols = self.symbols()
        results = self.function()(*symbols)
        blocks = [ca.jacobian(result, argument) for result in results for argument in (symbols.x, symbols.u)]
        return Numeric(ca.Function("jacobians", list(symbols), blocks), matrices=(0, 1, 2, 3))
