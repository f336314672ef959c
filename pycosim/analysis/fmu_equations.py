"""The equations of a Dynamics, from a Model Exchange FMU."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.equations import Names
from pycosim.fmi.exchange import Equations
from pycosim.fmi.instance import warnings_of
from pycosim.fmi.steppable import PointRefused
from pycosim.master.fmu import FMU
from pycosim.master.startup import Starter, start_up


class FromFmu:
    """Calls the FMU. Its directional derivatives give the Jacobians; where it has none, differences do."""

    symbol = ca.MX

    def __init__(self, path: str | os.PathLike[str], parameters: Mapping[str, Any]) -> None:
        self._arguments = (path, parameters)
        self._fmu = FMU(path, parameters, solver="euler").internal
        description = self._fmu.description
        self._inputs, self._outputs, parameter_variables = (
            [x for x in description.having(causality) if x.kind == "Real"]
            for causality in ("input", "output", "parameter")
        )

        def values(variables: list[Any]) -> dict[str, float]:
            return {name: float(value) for x in variables for name, value in zip(x.elements, self._fmu.values.of(x))}

        self.names = Names(
            description.model,
            description.state_names,
            values(self._inputs),
            [name for x in self._outputs for name in x.elements],
            values(parameter_variables),
            {name: x.unit for x in description.variables for name in x.elements},
        )
        self._callbacks: dict[tuple[str, ...], ca.Callback] = {}
        self._equations: Equations | None = None
        self._changes: dict[str, float] | None = None
        self._name_states_after_outputs()

    def with_values(self, values: Mapping[str, float]) -> FromFmu:
        return FromFmu(self._arguments[0], {**self._arguments[1], **values})

    def direct_inputs(self, outputs: Sequence[str]) -> set[str]:
        """Those on which these outputs depend, as far as the FMU says."""
        variables = (x for x in self._outputs if set(x.elements) & set(outputs))
        known = (self._inputs if x.depends_on is None else x.depends_on for x in variables)
        return {name for group in known for x in group if x.causality == "input" for name in x.elements}

    def __reduce__(self) -> tuple[Any, ...]:
        return FromFmu, self._arguments

    def __del__(self) -> None:
        if getattr(self, "_equations", None):
            self._equations.instance.close()  # type: ignore[union-attr]

    def _name_states_after_outputs(self) -> None:
        """An output that repeats a state bit for bit, at two arbitrary points, is that state."""
        u = np.array(list(self.names.inputs.values()))
        self._use({})
        points = [
            self._start + (abs(self._start) + 1e-2) * np.random.default_rng(seed).uniform(0.01, 0.02, len(self._start))
            for seed in (1, 2)
        ]
        seen = dict(zip(zip(*(self.evaluate(x, u, {}, 0.0)[1] for x in points)), self.names.outputs))
        self.names.states = [seen.get(pair, name) for pair, name in zip(zip(*points), self.names.states)]

    def _use(self, changes: dict[str, float]) -> Equations:
        """Parameters are fixed after initialisation, so other values need a new instance."""
        if self._equations is None or changes != self._changes:
            if self._equations:
                self._equations.instance.close()
            setup = self._fmu.with_parameters(changes)
            self._equations = Equations(setup.file, "dynamics", warnings_of(self.names.model))
            self._changes = changes
            instance = self._equations.instance
            start_up([Starter("dynamics", setup, instance)], time=0.0)
            self._equations.finish_event()
            self._start = self._equations.states()
            self._write, self._read = instance.writer(self._inputs), instance.reader(self._outputs)
        return self._equations

    def evaluate(
        self, x: np.ndarray, u: np.ndarray, changes: dict[str, float], t: float
    ) -> tuple[np.ndarray, list[float]]:
        equations = self._use(changes)
        equations.move_to(t, x)
        self._write(u.tolist())
        if self._fmu.description.n_indicators:  # lets the relations follow the new point
            equations.instance.call("EnterEventMode")
            equations.finish_event()
        return equations.rates(), self._read()

    @property
    def has_derivatives(self) -> bool:
        description = self._fmu.description
        return self._fmu.capabilities.directional_derivatives and len(description.rates) == len(description.states)

    def slopes(self, x: np.ndarray, u: np.ndarray, changes: dict[str, float], t: float) -> np.ndarray:
        """Of the rates and the outputs, in columns for the states, the inputs, the changed parameters and the time."""

        def values(changes: dict[str, float], t: float) -> np.ndarray:
            return np.concatenate(self.evaluate(x, u, changes, t))

        differences = []
        for name, value in changes.items():
            step = 1e-6 * (abs(value) or 1e-3)
            above, below = (values(changes | {name: value + side}, t) for side in (step, -step))
            differences.append((above - below) / (2 * step))
        step = 1e-7 * (1 + abs(t))
        differences.append((values(changes, t + step) - values(changes, t)) / step)
        description = self._fmu.description
        unknowns, knowns = [*description.rates, *self._outputs], [*description.states, *self._inputs]
        exact = [self._use(changes).derivatives(unknowns, knowns, seeds) for seeds in np.eye(len(x) + len(u))]
        return np.column_stack([*exact, *differences])

    def running(self, x: Any, u: Any, free: Sequence[str], theta: Any, t: Any) -> tuple[Any, Any]:
        if tuple(free) not in self._callbacks:
            self._callbacks[tuple(free)] = _Callback(self, list(free))
        return self._callbacks[tuple(free)](x, u, theta, t)

    def initial(self, u: Any, free: Sequence[str], theta: Any) -> Any:
        self._use({})
        return ca.MX(ca.DM(self._start))


_DIFFERENCES = {"enable_fd": True, "fd_method": "central", "fd_options": {"h": 1e-7, "h_iter": 0}}


class _Shaped(ca.Callback):
    """A callback with dense inputs and outputs of the given shapes."""

    def __init__(self, name: str, shapes: tuple[list[tuple[int, int]], list[tuple[int, int]]], options: dict) -> None:
        ca.Callback.__init__(self)
        self.shapes = shapes
        self.construct(name, options)

    def get_n_in(self) -> int:
        return len(self.shapes[0])

    def get_n_out(self) -> int:
        return len(self.shapes[1])

    def get_sparsity_in(self, number: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self.shapes[0][number])

    def get_sparsity_out(self, number: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self.shapes[1][number])

    def eval(self, arguments: list[ca.DM]) -> list[ca.DM]:
        x, u, theta, t = (np.array(argument.nonzeros()) for argument in arguments[:4])
        if not np.isfinite([*x, *u, *theta]).all():
            return [ca.DM.nan(*shape) for shape in self.shapes[1]]
        try:
            parts = self.results(x, u, theta.tolist(), t[0])
        except PointRefused:  # as the symbolic equations do where they are not defined
            return [ca.DM.nan(*shape) for shape in self.shapes[1]]
        return [ca.DM(part) if np.size(part) else ca.DM(*shape) for part, shape in zip(parts, self.shapes[1])]

    def results(self, x: np.ndarray, u: np.ndarray, theta: list[float], t: float) -> Sequence[Any]:
        raise NotImplementedError


class _Callback(_Shaped):
    """(x, u, theta, t) -> (x', y)"""

    def __init__(self, source: FromFmu, free: list[str]) -> None:
        self.source = source
        self.free = free
        names = source.names
        sizes = (len(names.states), len(names.inputs), len(free), 1), (len(names.states), len(names.outputs))
        shapes = [(size, 1) for size in sizes[0]], [(size, 1) for size in sizes[1]]
        super().__init__("fmu", shapes, {} if source.has_derivatives else _DIFFERENCES)

    def results(self, x: np.ndarray, u: np.ndarray, theta: list[float], t: float) -> Sequence[Any]:
        return self.source.evaluate(x, u, dict(zip(self.free, theta)), t)

    def has_jacobian(self) -> bool:
        return self.source.has_derivatives

    def get_jacobian(self, name: str, input_names: list[str], output_names: list[str], options: dict) -> ca.Function:
        self._jacobian = _Jacobian(name, self)  # CasADi does not keep it alive
        return self._jacobian


class _Jacobian(_Shaped):
    """Takes a _Callback's inputs and outputs, and gives the block of each output for each input."""

    def __init__(self, name: str, function: _Callback) -> None:
        self._function = function
        inputs, outputs = function.shapes
        blocks = [(rows, columns) for rows, _ in outputs for columns, _ in inputs]
        super().__init__(name, ([*inputs, *outputs], blocks), _DIFFERENCES)

    def results(self, x: np.ndarray, u: np.ndarray, theta: list[float], t: float) -> Sequence[Any]:
        slopes = self._function.source.slopes(x, u, dict(zip(self._function.free, theta)), t)
        cuts = np.cumsum([len(x), len(u), len(theta)])
        return [block for rows in np.split(slopes, [len(x)]) for block in np.split(rows, cuts, axis=1)]
