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


class Dynamics:
    """The equations x' = f(x, u), y = g(x, u) of a Modelica model without when-clauses, or of an FMU.

    Where OpenModelica is there, it flattens the model. One that cannot be turned into symbolic equations is then
    called through its FMU.

    Parameters
    ----------
    model, source, parameters, backend
        As for `pycosim.build`.

    Attributes
    ----------
    states, inputs, outputs
        The names of the elements of x, u and y. A state that an output repeats has that output's name.
    parameters, units
        The parameters' values, and each variable's unit. All values are in these units.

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
    ) -> None:
        sources = Sources(model, None if source is None else Path(source), parameters or {})
        stored = stored_translation(sources, installation_for(backend))
        if "beyond" not in stored:
            self._adopt(_whole(FromModelica(stored)))
            return
        self._adopt(_whole(FromFmu(build(model, source=source, parameters=parameters, backend="openmodelica"), {})))
        say_once(
            f"The Dynamics of {sources.model} calls its Model Exchange FMU, which is slower, because pycosim cannot "
            f"translate {stored['beyond']}."
        )

    @classmethod
    def from_fmu(cls, path: str | os.PathLike[str], parameters: Mapping[str, Any] | None = None) -> Dynamics:
        """From an FMU's Model Exchange side. Calls are then slower."""
        dynamics = cls.__new__(cls)
        Dynamics._adopt(dynamics, _whole(FromFmu(path, parameters or {})))
        return dynamics

    def _adopt(self, plant: SymbolicPlant) -> None:
        self.internal = plant
        self.model = plant.names.model
        self.states = list(plant.states)
        self.inputs = list(plant.inputs)
        self.outputs = list(plant.outputs)
        self.parameters = dict(plant.names.parameters)
        self.units = dict(plant.names.units)
        for state in self.states:
            unit = self.units.get(state)
            self.units[suffixed(state, DRIFT)] = f"({unit})/s" if unit else ""

    def _with(self, plant: SymbolicPlant) -> Dynamics:
        twin = copy.copy(self)
        Dynamics._adopt(twin, plant)
        twin.units = self.units
        return twin

    def __comparable__(self) -> object:
        """What a saved state knows a block's model by."""
        return self.model, self.parameters, self.internal.names.inputs, self.inputs, self.outputs

    def with_values(self, values: Mapping[str, ArrayLike]) -> Dynamics:
        """The same plant with other values of its parameters, or other start values of its inputs."""
        names = self.internal.names
        if fixed := [name for name in values if name in names.built_in]:
            raise InputError(
                f"{fixed[0]} is calculated from other parameters of {self.model}, or shapes its equations.\n"
                "Give it in the `parameters` of the Dynamics instead."
            )
        numbers = self._by_element(values, [*names.parameters, *names.inputs], "parameter")
        for name, value in numbers.items():
            low, high = names.bounds.get(name, (-np.inf, np.inf))
            checks.within(name, value, low, high, self.units.get(name, ""))
        return self._with(SymbolicPlant(self.internal.equations.with_values(numbers), self.inputs, self.outputs))

    def select(self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> Dynamics:
        """The same plant with only these inputs and outputs. The other inputs keep their start values."""
        readable = [*self.internal.names.outputs, *self.states]
        inputs = self.inputs if inputs is None else expand(inputs, self.inputs, "input", self.model)
        outputs = self.outputs if outputs is None else expand(outputs, readable, "output", self.model)
        return self._with(SymbolicPlant(self.internal.equations, inputs, outputs))

    def function(self, parameters: Sequence[str] = ()) -> ca.Function:
        """The CasADi function (x, u, theta, t) -> (x', y), where theta holds the named parameters."""
        return self.internal.function(parameters)

    def discretized(self, substeps: int = 4, parameters: Sequence[str] = ()) -> ca.Function:
        """The CasADi function (x, u, theta, t, dt) -> x after dt with u held, by `substeps` steps of RK4."""
        return self.internal.discretized(checks.whole("substeps", substeps, least=1), parameters)

    @property
    def start(self) -> OperatingPoint:
        """Where the model starts."""
        return self.internal.start()

    def evaluate(self, x: ArrayLike, u: ArrayLike, t: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The rates x' and the outputs y."""
        rates, outputs = self.internal.values(_vector(x, self.states, "x"), _vector(u, self.inputs, "u"), (), t)
        return rates, outputs

    def linearize(self, x: OperatingPoint | ArrayLike, u: ArrayLike | None = None) -> LinearModel:
        """The Jacobians at an operating point, or at any x and u. A `u` takes the place of the point's own."""
        if u is None:
            u = x.u if isinstance(x, OperatingPoint) else self.start.u
        if isinstance(x, OperatingPoint):
            x = x.x
        a, b, c, d = self.internal.jacobians(_vector(x, self.states, "x"), _vector(u, self.inputs, "u"), (), 0.0)
        return LinearModel(a, b, c, d, self.states, self.inputs, self.outputs)

    def steady_state(
        self, given: Mapping[str, ArrayLike], guess: OperatingPoint | Mapping[str, ArrayLike] | None = None
    ) -> OperatingPoint:
        """The point at rest at which the named states, inputs or outputs have the given values.

        As many values must be given as there are inputs. `guess` is a point, or some states and inputs by name.
        """
        if guess is not None and not isinstance(guess, OperatingPoint):
            start = self.start
            names = [*self.states, *self.inputs]
            guessed = dict(zip(names, [*start.x, *start.u])) | self._by_element(guess, names, "state or input")
            guess = self.internal.point(*np.split(np.array(list(guessed.values())), [len(self.states)]))
        values = self._by_element(given, [*self.states, *self.inputs, *self.outputs], "variable")
        return SteadyStates(self.internal, list(values)).at(np.array(list(values.values())), guess)

    def _by_element(self, given: Mapping[str, ArrayLike], known: list[str], kind: str) -> dict[str, float]:
        if not isinstance(given, Mapping):
            raise InputError(
                f"The values are {given!r:.60}, but must be a table by name, such as {{{known[-1]!r}: 1}}."
            )
        values: dict[str, float] = {}
        for name, value in given.items():
            members = expand([name], known, kind, self.model)
            numbers = [checks.number(name, item, infinite=kind == "parameter") for item in np.ravel(value).tolist()]
            if len(numbers) == 1:
                numbers *= len(members)
            values.update(zip(members, _vector(numbers, members, name).tolist()))
        return values


def _whole(equations: FromModelica | FromFmu) -> SymbolicPlant:
    return SymbolicPlant(equations, list(equations.names.inputs), equations.names.outputs)


def _vector(values: ArrayLike, names: list[str], what: str) -> np.ndarray:
    try:
        vector = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{what} is {values!r:.60}, but must be a list of numbers for {listing(names)}.") from None
    if vector.shape != (len(names),):
        raise InputError(f"{what} must have a value for each of {listing(names)}, but has the shape {vector.shape}.")
    return vector
