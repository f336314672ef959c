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
    """The equations of a plant, for analysis and for model-based controllers and observers.

    It reads a Modelica model, and brings it into the state-space form::

        x' = f(x, u)
        y  = g(x, u)

    with the states x, the inputs u and the outputs y. `from_fmu` takes the equations from an FMU instead. All values
    are in the model's own units, and the time is in seconds. The methods do not change the object: `with_values` and
    `select` return a new one.

    Parameters
    ----------
    model : str
        The model's full name, such as "Tanks.Systems.TwoTank", or the path of a .mo file that holds one model.
    source : str or path-like, optional
        The .mo file or the package folder that holds the model. It is not needed for the Tanks library, which comes
        with pycosim, or for an installed library.
    parameters : dict, in the model's units, optional
        Values by name that replace the model's own. They may include those that shape the equations, such as an
        array's size.
    backend : {"auto", "openmodelica", "embedded"}, default "auto"
        The front end that reads the model, as for `pycosim.build`. With OpenModelica, a model that cannot be turned
        into symbolic equations is called through its FMU. That is slower, and a warning says so.
    delay_order : int, default 3
        The number of states that stand in for each `delay()` in the model, from 1 to 20.

    Attributes
    ----------
    model : str
        The model's name.
    states, inputs, outputs : list of str
        The names of the elements of x, u and y, in order. A state that an output repeats has that output's name.
    parameters : dict of str to float, in the model's units
        The values of the parameters. Use `with_values` to change them.
    units : dict of str to str
        The unit of each variable.
    delays : dict of str to float, in s
        The time of each approximated delay, by the name of its states. It is empty if there is no such delay.
    delay_order : int or None
        The order of those approximations, or None if there are none.

    Raises
    ------
    InputError
        If the model has a when-clause, `pre()`, `sample()` or a `delay()` whose time varies, or cannot be translated.

    Notes
    -----
    A `delay()` by a fixed time T becomes the Padé approximation of exp(-sT) whose two polynomials have the degree
    `delay_order`, and a warning says so. Its gain is exact, and its phase is within 1° up to ωT = 0.6, 1.7, 3.0, 4.5
    and 6.1 for the orders 1 to 5. The states of the first delay are called `delay1[1]`, `delay1[2]` and so on.

    Examples
    --------
    The pump voltage that holds the second tank at 0.15 m, and the time constants there, in seconds:

    >>> import pycosim
    >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> plant.states, plant.inputs
    (['h1', 'h2'], ['u'])
    >>> point = plant.steady_state({"h2": 0.15})
    >>> round(point["u"], 2)
    3.3
    >>> (-1 / plant.linearize(point).poles()).round(1).tolist()
    [8.7, 59.8]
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
        """Takes the equations from the Model Exchange side of an FMU.

        Use it when you have no Modelica source. Each evaluation then calls the FMU, which is far slower. Jacobians
        come from finite differences if the FMU has no directional derivatives.

        Parameters
        ----------
        path : str or path-like
            The .fmu file.
        parameters : dict, in the model's units, optional
            Values for the FMU's parameters, by name.

        Returns
        -------
        Dynamics
            The plant, with all of the FMU's inputs and outputs.

        Raises
        ------
        InputError
            If the file is not an FMU with a Model Exchange side, or a name or a value does not fit it.

        Notes
        -----
        A `delay()` inside an FMU cannot be seen, so linear models and predictions are wrong wherever it matters.

        Examples
        --------
        >>> import pycosim
        >>> plant = pycosim.Dynamics.from_fmu(pycosim.build("Tanks.Systems.TwoTank"))
        >>> round(plant.steady_state({"h2": 0.15})["u"], 2)
        3.3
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

        The model is not translated again, so this is much quicker than making a new `Dynamics`.

        Parameters
        ----------
        values : dict of str to array_like, in the model's units
            The new values by name. One number for an array sets all of its elements.

        Returns
        -------
        Dynamics
            A new plant. This one keeps its values.

        Raises
        ------
        InputError
            If a name is unknown, a value lies outside its min and max, or the parameter is calculated from others or
            shapes the equations. Give such a parameter in the `parameters` of a new `Dynamics`.

        Examples
        --------
        A pump that is twice as strong needs half the voltage.

        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
        >>> stronger = plant.with_values({"K": 2 * plant.parameters["K"]})
        >>> round(stronger.steady_state({"h2": 0.15})["u"], 2)
        1.65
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
        """Returns the same plant with only some of its inputs and outputs.

        Parameters
        ----------
        inputs : list of str, optional
            The inputs that make up u, in order. The others keep their start values. By default u stays as it is.
        outputs : list of str, optional
            The outputs or states that make up y, in order. By default y stays as it is.

        Returns
        -------
        Dynamics
            A new plant with the same states. The name of an array has been replaced by those of its elements.

        Raises
        ------
        InputError
            If a name is unknown.

        Examples
        --------
        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
        >>> plant.outputs, plant.select(outputs=["h2"]).outputs
        (['h1', 'h2'], ['h2'])
        """
        readable = [*self.internal.names.outputs, *self.states]
        inputs = self.inputs if inputs is None else expand(inputs, self.inputs, "input", self.model)
        outputs = self.outputs if outputs is None else expand(outputs, readable, "output", self.model)
        return self._copy_with(SymbolicPlant(self.internal.equations, inputs, outputs))

    def function(self, parameters: Sequence[str] = ()) -> ca.Function:
        """Returns the equations as a CasADi function, for an optimisation or an estimator of your own.

        Parameters
        ----------
        parameters : list of str, default ()
            The parameters that become the argument theta, in order. All others keep their values. A name such as
            "h1_drift" stands for a constant that is added to the rate of the state h1.

        Returns
        -------
        casadi.Function
            The function `(x, u, theta, t) -> (x', y)`, with t in seconds. With no parameters, pass `[]` as theta.

        Raises
        ------
        InputError
            If a name is not that of a parameter.

        Examples
        --------
        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
        >>> rates, outputs = plant.function(["K"])([0.2, 0.1], [3], [2e-5], 0)
        >>> round(float(rates[0]), 4)
        0.0012
        """
        return self.internal.function(parameters)

    def discretized(self, substeps: int = 4, parameters: Sequence[str] = ()) -> ca.Function:
        """Returns a CasADi function that advances the state over one sample, with the inputs held.

        Parameters
        ----------
        substeps : int, default 4
            The number of fourth-order Runge-Kutta steps in the sample. There is no error control, so a stiff model or
            a long sample needs many.
        parameters : list of str, default ()
            The parameters that become the argument theta, as for `function`.

        Returns
        -------
        casadi.Function
            The function `(x, u, theta, t, dt) -> x(t + dt)`, with t and dt in seconds. With no parameters, pass `[]` as
            theta.

        Raises
        ------
        InputError
            If `substeps` is below 1, or a name is not that of a parameter.

        Examples
        --------
        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
        >>> advance = plant.discretized()
        >>> advance([0.2, 0.1], [3], [], 0, 10).full().ravel().round(3).tolist()
        [0.21, 0.102]
        """
        return self.internal.discretized(checks.whole("substeps", substeps, least=1), parameters)

    @property
    def start(self) -> OperatingPoint:
        """The model's initial state as an `OperatingPoint`, with the inputs at their start values."""
        return self.internal.start()

    def evaluate(self, x: ArrayLike, u: ArrayLike, t: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Evaluates the equations at one point.

        Parameters
        ----------
        x : array_like, in the states' units
            The states, in the order of `states`.
        u : array_like, in the inputs' units
            The inputs, in the order of `inputs`.
        t : float, in s, default 0
            The time. It matters only for a model that depends on it.

        Returns
        -------
        rates : ndarray
            The derivatives x', in each state's unit per second.
        outputs : ndarray
            The outputs y, in the order of `outputs`.

        Raises
        ------
        InputError
            If `x` or `u` has the wrong length.

        Examples
        --------
        With the pump off and equal levels, only the second tank drains.

        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
        >>> rates, outputs = plant.evaluate([0.2, 0.2], [0])
        >>> round(float(rates[1]), 4), outputs.tolist()
        (-0.0152, [0.2, 0.2])
        """
        rates, outputs = self.internal.values(_vector(x, self.states, "x"), _vector(u, self.inputs, "u"), (), t)
        return rates, outputs

    def linearize(self, x: OperatingPoint | ArrayLike, u: ArrayLike | None = None) -> LinearModel:
        """Linearises the equations at a point, at the time 0.

        The matrices are the Jacobians there::

            A = ∂f/∂x    B = ∂f/∂u
            C = ∂g/∂x    D = ∂g/∂u

        Parameters
        ----------
        x : OperatingPoint or array_like, in the states' units
            An operating point, or the values of the states in the order of `states`.
        u : array_like, in the inputs' units, optional
            The values of the inputs. By default they are the operating point's own, or else the start values.

        Returns
        -------
        LinearModel
            The model in deviations from the point.

        Raises
        ------
        InputError
            If `x` or `u` has the wrong length.

        Notes
        -----
        The point need not be a steady state. If it is not, the linear model leaves out the constant rate f(x, u).

        Examples
        --------
        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
        >>> plant.linearize(plant.steady_state({"h2": 0.15})).A.round(3).tolist()
        [[-0.044, 0.044], [0.044, -0.088]]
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
        """Finds the equilibrium, with x' = 0, at which some variables have given values.

        It uses a damped Newton method. The search starts from `guess`, and if that fails, from the model's initial
        state and then from points around it.

        Parameters
        ----------
        given : dict of str to array_like, in the model's units
            Values of states, inputs or outputs by name. There must be as many values as the plant has inputs.
        guess : OperatingPoint or dict, in the model's units, optional
            Where the search starts: a point, or some states and inputs by name. Give it to choose among several
            equilibria.

        Returns
        -------
        OperatingPoint
            The states, inputs and outputs at the equilibrium.

        Raises
        ------
        InputError
            If a name is unknown, the number of values is wrong, or no isolated steady state is found.

        Notes
        -----
        The equilibrium may be unstable, and it is not checked against the variables' min and max.

        Examples
        --------
        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
        >>> point = plant.steady_state({"u": 3})
        >>> round(point["h1"], 3), round(point["h2"], 3)
        (0.248, 0.124)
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
