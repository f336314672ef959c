"""A plant as x' = f(x, u), y = g(x, u), for analysis and for model-based blocks."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pycosim.analysis.equations import FromModelica, stored_translation
from pycosim.analysis.fmu_equations import FromFmu
from pycosim.analysis.linear import LinearModel
from pycosim.analysis.points import OperatingPoint, expand
from pycosim.analysis.steady import SteadyStates
from pycosim.analysis.symbolic_plant import DRIFT, SymbolicPlant
from pycosim.export.build import build, installation_for
from pycosim.modelica.sources import Sources
from pycosim.support import checks
from pycosim.support.errors import InputError, listing
from pycosim.support.names import suffixed
from pycosim.support.notices import say_once

DEFAULT_DELAY_ORDER = 3
_HIGHEST_DELAY_ORDER = 20


class Dynamics:
    """The equations x' = f(x, u), y = g(x, u) of a Modelica model without when-clauses, or of an FMU.

    Where OpenModelica is there, it flattens the model. One that cannot be turned into symbolic equations is then
    called through its FMU.

    A delay() by a fixed time T becomes the Padé approximation of exp(-sT) whose two polynomials have the degree
    `delay_order`, and a warning says so. Its gain is exact, and its phase is within 1° up to ωT = 0.6, 1.7, 3.0, 4.5
    and 6.1 for the orders 1 to 5. Its states are called delay1[1], delay1[2], ... for the first delay.

    Parameters
    ----------
    model, source, parameters, backend
        As for `pycosim.build`.
    delay_order
        The number of states that stand in for each delay, from 1 to 20.

    Attributes
    ----------
    states, inputs, outputs
        The names of the elements of x, u and y. A state that an output repeats has that output's name.
    parameters, units
        The parameters' values, and each variable's unit. All values are in these units.
    delays, delay_order
        The time of each approximated delay in seconds, by the name of its states, and the order. With no such delay
        they are empty and None.

    Raises
    ------
    InputError
        If the model has a when-clause, pre(), sample() or a delay() whose time varies, or cannot be translated.

    Examples
    --------
    >>> import pycosim
    >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> plant.linearize(plant.steady_state({"h2": 0.15})).A.shape
    (2, 2)
    """

    def __init__(
        self,
        model: str,
        *,
        source: str | os.PathLike[str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        backend: str = "auto",
        delay_order: int = DEFAULT_DELAY_ORDER,
    ) -> None:
        order = checked_delay_order(delay_order)
        sources = Sources(model, None if source is None else Path(source), parameters or {})
        stored = stored_translation(sources, installation_for(backend), order)
        if "untranslatable" not in stored:
            self._adopt(_whole_plant(FromModelica(stored)))
            return
        fmu = build(model, source=source, parameters=parameters, backend="openmodelica")
        self._adopt(_whole_plant(FromFmu(fmu, {})))
        say_once(
            f"The Dynamics of {sources.model} calls its Model Exchange FMU, which is slower, because pycosim cannot "
            f"translate {stored['untranslatable']}."
        )

    @classmethod
    def from_fmu(cls, path: str | os.PathLike[str], parameters: Mapping[str, Any] | None = None) -> Dynamics:
        """Takes the equations from an FMU's Model Exchange side. Calls are then slower.

        Parameters
        ----------
        path
            The FMU's file.
        parameters
            Values for its parameters, by name.
        """
        dynamics = cls.__new__(cls)
        Dynamics._adopt(dynamics, _whole_plant(FromFmu(path, parameters or {})))
        return dynamics

    def _adopt(self, plant: SymbolicPlant) -> None:
        self.internal = plant
        self.delays = plant.equations.delay_times()
        self.delay_order = plant.names.delay_order
        for name, time in self.delays.items():
            if not 0 <= time < np.inf:
                raise InputError(f"The time of {name} in {plant.names.model} is {time:g} s, but must be 0 or more.")
        self.model = plant.names.model
        self.states = list(plant.states)
        self.inputs = list(plant.inputs)
        self.outputs = list(plant.outputs)
        self.parameters = dict(plant.names.parameters)
        self.units = dict(plant.names.units)
        for state in self.states:
            unit = self.units.get(state)
            self.units[suffixed(state, DRIFT)] = f"({unit})/s" if unit else ""

    def _copy_with(self, plant: SymbolicPlant) -> Dynamics:
        duplicate = copy.copy(self)
        Dynamics._adopt(duplicate, plant)
        duplicate.units = self.units
        return duplicate

    def __comparable__(self) -> object:
        """The values by which a saved state recognises a block's model."""
        return self.model, self.parameters, self.internal.names.inputs, self.inputs, self.outputs

    def with_values(self, values: Mapping[str, ArrayLike]) -> Dynamics:
        """Returns the same plant with other values of its parameters, or other start values of its inputs.

        Parameters
        ----------
        values
            The new values by name, in the model's units. One number for an array sets all of its elements.

        Raises
        ------
        InputError
            If a value lies outside its min and max, or the parameter is calculated or shapes the equations.
        """
        names = self.internal.names
        if fixed := [name for name in values if name in names.fixed_parameters]:
            raise InputError(
                f"{fixed[0]} is calculated from other parameters of {self.model}, or shapes its equations.\n"
                "Give it in the `parameters` of the Dynamics instead."
            )
        numbers = self._by_element(values, [*names.parameters, *names.inputs], "parameter")
        for name, value in numbers.items():
            low, high = names.bounds.get(name, (-np.inf, np.inf))
            checks.within(name, value, low, high, self.units.get(name, ""))
        return self._copy_with(SymbolicPlant(self.internal.equations.with_values(numbers), self.inputs, self.outputs))

    def select(self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> Dynamics:
        """Returns the same plant with only these inputs and outputs.

        Parameters
        ----------
        inputs
            The inputs to keep; all by default. The others keep their start values.
        outputs
            The outputs or states that make up y. By default y stays as it is.
        """
        readable = [*self.internal.names.outputs, *self.states]
        inputs = self.inputs if inputs is None else expand(inputs, self.inputs, "input", self.model)
        outputs = self.outputs if outputs is None else expand(outputs, readable, "output", self.model)
        return self._copy_with(SymbolicPlant(self.internal.equations, inputs, outputs))

    def function(self, parameters: Sequence[str] = ()) -> ca.Function:
        """Returns the CasADi function (x, u, theta, t) -> (x', y).

        Parameters
        ----------
        parameters
            The names of the parameters in theta. "<state>_drift" is a constant added to that state's rate.
        """
        return self.internal.function(parameters)

    def discretized(self, substeps: int = 4, parameters: Sequence[str] = ()) -> ca.Function:
        """Returns the CasADi function (x, u, theta, t, dt) -> x after dt seconds, with u held.

        Parameters
        ----------
        substeps
            The number of RK4 steps. There is no error control, so a stiff model needs many.
        parameters
            The names of the parameters in theta, as for `function`.
        """
        return self.internal.discretized(checks.whole("substeps", substeps, least=1), parameters)

    @property
    def start(self) -> OperatingPoint:
        """The model's initial state, with its inputs at their start values."""
        return self.internal.start()

    def evaluate(self, x: ArrayLike, u: ArrayLike, t: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Evaluates the equations at one point.

        Parameters
        ----------
        x, u
            The values, in the orders of `states` and `inputs`.
        t
            The time, in seconds.

        Returns
        -------
        rates, outputs
            The arrays x' and y.
        """
        rates, outputs = self.internal.values(_vector(x, self.states, "x"), _vector(u, self.inputs, "u"), (), t)
        return rates, outputs

    def linearize(self, x: OperatingPoint | ArrayLike, u: ArrayLike | None = None) -> LinearModel:
        """Returns the linear model that the Jacobians give at a point, at the time 0.

        Parameters
        ----------
        x
            An operating point, or the values of the states. It need not be a steady state.
        u
            The values of the inputs. By default they are the operating point's own, or else the start values.
        """
        if u is None:
            u = x.u if isinstance(x, OperatingPoint) else self.start.u
        if isinstance(x, OperatingPoint):
            x = x.x
        a, b, c, d = self.internal.jacobians(_vector(x, self.states, "x"), _vector(u, self.inputs, "u"), (), 0.0)
        return LinearModel(a, b, c, d, self.states, self.inputs, self.outputs)

    def steady_state(
        self, given: Mapping[str, ArrayLike], guess: OperatingPoint | Mapping[str, ArrayLike] | None = None
    ) -> OperatingPoint:
        """Finds the point with x' = 0 at which some variables have given values.

        Parameters
        ----------
        given
            Values of states, inputs or outputs by name, as many as there are inputs.
        guess
            Where the search starts: a point, or some states and inputs by name.

        Raises
        ------
        InputError
            If the number of values is wrong, or no single steady state is found.
        """
        if guess is not None and not isinstance(guess, OperatingPoint):
            guess = self._start_with(guess)
        values = self._by_element(given, [*self.states, *self.inputs, *self.outputs], "variable")
        return SteadyStates(self.internal, list(values)).at(np.array(list(values.values())), guess)

    def _start_with(self, changes: Mapping[str, ArrayLike]) -> OperatingPoint:
        """The model's start, with other values for some states and inputs."""
        start = self.start
        names = [*self.states, *self.inputs]
        values = dict(zip(names, [*start.x, *start.u])) | self._by_element(changes, names, "state or input")
        x, u = np.split(np.array(list(values.values())), [len(self.states)])
        return self.internal.point(x, u)

    def _by_element(self, given: Mapping[str, ArrayLike], known: list[str], kind: str) -> dict[str, float]:
        """Checks a table of values, and returns it with an entry for each element of an array."""
        if not isinstance(given, Mapping):
            raise InputError(
                f"The values are {given!r:.60}, but must be a table by name, such as {{{known[-1]!r}: 1}}."
            )
        values: dict[str, float] = {}
        for name, value in given.items():
            elements = expand([name], known, kind, self.model)
            numbers = [checks.number(name, item, infinite=kind == "parameter") for item in np.ravel(value).tolist()]
            if len(numbers) == 1:
                numbers *= len(elements)
            values.update(zip(elements, _vector(numbers, elements, name).tolist()))
        return values


def checked_delay_order(order: Any) -> int:
    if checks.whole("delay_order", order, least=1) > _HIGHEST_DELAY_ORDER:
        raise InputError(f"delay_order is {order}, but must be at most {_HIGHEST_DELAY_ORDER}.", ("delay_order",))
    return int(order)


def _whole_plant(equations: FromModelica | FromFmu) -> SymbolicPlant:
    plant = SymbolicPlant(equations, list(equations.names.inputs), equations.names.outputs)
    for warning in plant.warnings():
        say_once(warning)
    return plant


def _vector(values: ArrayLike, names: list[str], what: str) -> np.ndarray:
    try:
        vector = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{what} is {values!r:.60}, but must be a list of numbers for {listing(names)}.") from None
    if vector.shape != (len(names),):
        raise InputError(f"{what} must have a value for each of {listing(names)}, but has the shape {vector.shape}.")
    return vector
