"""A plant as x' = f(x, u), y = g(x, u), for analysis and for model-based blocks."""

from __future__ import annotations

import copy
import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pycosim.analysis.equations import FromModelica, stored_translation
from pycosim.analysis.fmu_equations import FromFmu
from pycosim.analysis.linear import LinearModel
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.steady import SteadyStates
from pycosim.export.build import build, installation_for
from pycosim.modelica.sources import Sources
from pycosim.support import checks
from pycosim.support.errors import InputError, listing, unknown
from pycosim.support.notices import say_once

DRIFT = "_drift"


@dataclass(frozen=True)
class OperatingPoint:
    """States, inputs and outputs, in the orders of the Dynamics. `point["h1"]` gives one by name."""

    x: np.ndarray
    u: np.ndarray
    y: np.ndarray
    names: tuple[str, ...]

    def __getitem__(self, name: str) -> Any:
        """A number, or for a vector's name an array of its elements."""
        places = [self.names.index(member) for member in expand([name], self.names, "variable")]
        values = np.concatenate([self.x, self.u, self.y])[places]
        return float(values[0]) if name in self.names else values


def expand(names: Sequence[str] | str, known: Sequence[str], kind: str, owner: str = "") -> list[str]:
    """The names, with a vector's name replaced by those of its elements."""
    if not isinstance(names, Iterable):
        raise InputError(f"{names!r} is given for the {kind}s, but they must be a list of names.")
    found, is_known = list[str](), set(known)
    for name in [names] if isinstance(names, str) else names:
        members = [name] if name in is_known else [other for other in known if other.startswith(f"{name}[")]
        if not members:
            raise InputError(unknown(str(name), kind, dict.fromkeys(known), owner))
        found += dict.fromkeys(members)
    return found


def suffixed(name: str, suffix: str) -> str:
    """h_hat for h, and h_hat[2] for h[2]."""
    stem, bracket, index = name.rpartition("[") if name.endswith("]") else (name, "", "")
    return f"{stem}{suffix}{bracket}{index}"


class Dynamics:
    """The equations of a Modelica model without when-clauses, or of a Model Exchange FMU.

    `states`, `inputs` and `outputs` name the elements of x, u and y. A state that an output repeats
    has that output's name. The arguments are those of `pycosim.build`. Where OpenModelica is there, it flattens
    the model, and one that cannot be turned into symbolic equations is called through its FMU.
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
            self._adopt(FromModelica(stored))
            return
        self._adopt(FromFmu(build(model, source=source, parameters=parameters, backend="openmodelica"), {}))
        say_once(
            f"The Dynamics of {sources.model} calls its Model Exchange FMU, which is slower, because pycosim cannot "
            f"translate {stored['beyond']}."
        )

    @classmethod
    def from_fmu(cls, path: str | os.PathLike[str], parameters: Mapping[str, Any] | None = None) -> Dynamics:
        """From an FMU's Model Exchange side. Calls are then slower."""
        dynamics = cls.__new__(cls)
        dynamics._adopt(FromFmu(path, parameters or {}))
        return dynamics

    def _adopt(self, equations: FromModelica | FromFmu) -> None:
        self._equations, names = equations, equations.names
        self.model = names.model
        self.states, self.inputs, self.outputs = list(names.states), list(names.inputs), list(names.outputs)
        self.parameters, self.units = dict(names.parameters), dict(names.units)
        for state in self.states:
            self.units[suffixed(state, DRIFT)] = self.units.get(state, "") and f"({self.units[state]})/s"

    def _copy(self) -> Dynamics:
        twin = copy.copy(self)
        for cached in ("_values", "_jacobians"):
            vars(twin).pop(cached, None)
        return twin

    def with_values(self, values: Mapping[str, ArrayLike]) -> Dynamics:
        """The same plant with other values of its parameters, or other start values of its inputs."""
        names = self._equations.names
        if fixed := [name for name in values if name in names.built_in]:
            raise InputError(
                f"{fixed[0]} is calculated from other parameters of {self.model}, or shapes its equations.\n"
                "Give it in the `parameters` of the Dynamics instead."
            )
        numbers = self._by_element(values, [*names.parameters, *names.inputs], "parameter")
        for name, value in numbers.items():
            low, high = names.bounds.get(name, (-np.inf, np.inf))
            checks.within(name, value, low, high, self.units.get(name, ""))
        changed = self._copy()
        changed._equations = self._equations.with_values(numbers)
        changed.parameters = dict(changed._equations.names.parameters)
        return changed

    def _by_element(self, given: Mapping[str, ArrayLike], known: list[str], kind: str) -> dict[str, float]:
        if not isinstance(given, Mapping):
            raise InputError(
                f"The values are {given!r:.60}, but must be a table by name, such as {{{known[-1]!r}: 1}}."
            )
        values: dict[str, float] = {}
        for name, value in given.items():
            members, items = expand([name], known, kind, self.model), np.ravel(value).tolist()
            numbers = [
                checks.number(name, item, infinite=kind == "parameter")
                for item in items * (len(members) if len(items) == 1 else 1)
            ]
            values.update(zip(members, self._vector(numbers, members, name).tolist()))
        return values

    def select(self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> Dynamics:
        """The same plant with only these inputs and outputs. The other inputs keep their start values."""
        selected = self._copy()
        selected.inputs = self.inputs if inputs is None else expand(inputs, self.inputs, "input", self.model)
        readable = [*self._equations.names.outputs, *self.states]
        selected.outputs = self.outputs if outputs is None else expand(outputs, readable, "output", self.model)
        return selected

    def _symbols(self, n_free: int = 0) -> list[Any]:
        sizes = {"x": len(self.states), "u": len(self.inputs), "theta": n_free, "t": 1}
        return [self._equations.symbol.sym(name, size) for name, size in sizes.items()]

    def _all_inputs(self, u: Any) -> Any:
        position = {name: number for number, name in enumerate(self.inputs)}
        return ca.vertcat(
            *(u[position[name]] if name in position else value for name, value in self._equations.names.inputs.items())
        )

    def _free(self, names: Sequence[str]) -> dict[str, float]:
        """Parameters to leave open, with their values. "<state>_drift" is a constant added to a state's rate."""
        known = self.parameters | {suffixed(state, DRIFT): 0.0 for state in self.states}
        return {name: known[name] for name in expand(names, list(known), "parameter", self.model)}

    def function(self, parameters: Sequence[str] = ()) -> ca.Function:
        """The CasADi function (x, u, theta, t) -> (x', y), where theta holds the named parameters."""
        free = list(self._free(parameters))
        x, u, theta, t = self._symbols(len(free))
        own = [name for name in free if name in self.parameters]
        rates, all_outputs = self._equations.running(
            x, self._all_inputs(u), own, ca.vertcat(*(theta[free.index(n)] for n in own)), t
        )
        drifts = [suffixed(state, DRIFT) for state in self.states]
        rates = rates + ca.vertcat(*(theta[free.index(name)] if name in free else 0 for name in drifts))
        named = dict(zip(self._equations.names.outputs, ca.vertsplit(all_outputs))) | dict(
            zip(self.states, ca.vertsplit(x))
        )
        outputs = ca.vertcat(type(x)(0, 1), *(named[name] for name in self.outputs))
        return ca.Function("dynamics", [x, u, theta, t], [ca.densify(rates), ca.densify(outputs)])

    def discretized(self, substeps: int = 4, parameters: Sequence[str] = ()) -> ca.Function:
        """The CasADi function (x, u, theta, t, dt) -> x after dt with u held, by `substeps` steps of RK4."""
        f = self.function(parameters)
        start, u, theta, t = self._symbols(f.numel_in(2))
        dt = self._equations.symbol.sym("dt")
        x, h = start, dt / checks.whole("substeps", substeps, least=1)
        for number in range(substeps):
            k1 = f(x, u, theta, t + number * h)[0]
            k2 = f(x + h / 2 * k1, u, theta, t + (number + 0.5) * h)[0]
            k3 = f(x + h / 2 * k2, u, theta, t + (number + 0.5) * h)[0]
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + f(x + h * k3, u, theta, t + (number + 1) * h)[0])
        return ca.Function("step", [start, u, theta, t, dt], [x])

    def _direct_inputs(self) -> set[str]:
        """Those on which an output depends other than through the states."""
        if isinstance(self._equations, FromFmu):
            return self._equations.direct_inputs([name for name in self.outputs if name not in self.states])
        x, u, theta, t = self._symbols()
        y = self.function()(x, u, theta, t)[1]
        return {self.inputs[column] for column in ca.jacobian_sparsity(y, u).get_col()} if self.inputs else set()

    def _initial(self, parameters: Sequence[str] = ()) -> ca.Function:
        """(u, theta) -> the model's own first state."""
        _, u, theta, _ = self._symbols(len(parameters))
        return ca.Function(
            "initial", [u, theta], [ca.densify(self._equations.initial(self._all_inputs(u), list(parameters), theta))]
        )

    @property
    def start(self) -> OperatingPoint:
        """Where the model starts."""
        u = np.array([self._equations.names.inputs[name] for name in self.inputs])
        return self._point(self._initial()(u, []).full().ravel(), u)

    def _point(self, x: np.ndarray, u: np.ndarray) -> OperatingPoint:
        return OperatingPoint(x, u, self._values(x, u, (), 0.0)[1], (*self.states, *self.inputs, *self.outputs))

    @functools.cached_property
    def _values(self) -> Numeric:
        return Numeric(self.function())

    @functools.cached_property
    def _jacobians(self) -> Numeric:
        x, u, theta, t = self._symbols()
        results = self.function()(x, u, theta, t)
        blocks = [ca.jacobian(result, argument) for result in results for argument in (x, u)]
        return Numeric(ca.Function("jacobians", [x, u, theta, t], blocks), matrices=(0, 1, 2, 3))

    def _vector(self, values: ArrayLike, names: list[str], what: str) -> np.ndarray:
        try:
            vector = np.atleast_1d(np.asarray(values, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"{what} is {values!r:.60}, but must be a list of numbers for {listing(names)}.") from None
        if vector.shape != (len(names),):
            raise InputError(
                f"{what} must have a value for each of {listing(names)}, but has the shape {vector.shape}."
            )
        return vector

    def evaluate(self, x: ArrayLike, u: ArrayLike, t: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The rates x' and the outputs y."""
        rates, outputs = self._values(self._vector(x, self.states, "x"), self._vector(u, self.inputs, "u"), (), t)
        return rates, outputs

    def linearize(self, x: OperatingPoint | ArrayLike, u: ArrayLike | None = None) -> LinearModel:
        """The Jacobians at an operating point, or at any x and u. A `u` takes the place of the point's own."""
        if u is None:
            u = x.u if isinstance(x, OperatingPoint) else self.start.u
        x = x.x if isinstance(x, OperatingPoint) else x
        a, b, c, d = self._jacobians(self._vector(x, self.states, "x"), self._vector(u, self.inputs, "u"), (), 0.0)
        return LinearModel(a, b, c, d, self.states, self.inputs, self.outputs)

    def steady_state(
        self, given: Mapping[str, ArrayLike], guess: OperatingPoint | Mapping[str, ArrayLike] | None = None
    ) -> OperatingPoint:
        """The point at rest at which the named states, inputs or outputs have the given values.

        As many values must be given as there are inputs. `guess` is a point, or some states and inputs by name.
        """
        if guess is not None and not isinstance(guess, OperatingPoint):
            start, names = self.start, [*self.states, *self.inputs]
            guessed = dict(zip(names, [*start.x, *start.u])) | self._by_element(guess, names, "state or input")
            guess = self._point(*np.split(np.array(list(guessed.values())), [len(self.states)]))
        values = self._by_element(given, [*self.states, *self.inputs, *self.outputs], "variable")
        return SteadyStates(self, list(values)).at(np.array(list(values.values())), guess)
