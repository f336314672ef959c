"""Where a Dynamics gets its equations: Modelica sources, or a Model Exchange FMU."""

from __future__ import annotations

import copy
import hashlib
import itertools
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from pycosim.export.embedded.exporter import toolchain_version
from pycosim.fmi.exchange import Equations
from pycosim.master.fmu import FMU
from pycosim.modelica.sources import Sources
from pycosim.support.errors import InputError, listing
from pycosim.support.folders import cache_folder, write_text


@dataclass
class Names:
    model: str
    states: list[str]
    inputs: dict[str, float]  # with their start values
    outputs: list[str]
    parameters: dict[str, float]
    units: dict[str, str]


class FromModelica:
    """Translated once, then read from the cache."""

    def __init__(self, model: str, source: Path | None, parameters: Mapping[str, Any]) -> None:
        sources = Sources(model, source, parameters)
        key = hashlib.sha256(f"{sources.digest()} {toolchain_version()}".encode() + Path(__file__).read_bytes())
        path = cache_folder("dynamics") / f"{key.hexdigest()[:24]}.json"
        if not path.exists():
            write_text(path, json.dumps(_translated(sources)))
        stored = json.loads(path.read_text(encoding="utf-8"))
        self.names = Names(**stored["names"])
        self._running, self._initial = (ca.Function.deserialize(stored[name]) for name in ("running", "initial"))
        self.symbol = ca.SX if all(f.is_a("SXFunction") for f in (self._running, self._initial)) else ca.MX

    def with_values(self, values: Mapping[str, float]) -> FromModelica:
        changed, names = copy.copy(self), self.names
        inputs, parameters = (
            {name: values.get(name, old) for name, old in group.items()} for group in (names.inputs, names.parameters)
        )
        changed.names = replace(names, inputs=inputs, parameters=parameters)
        return changed

    def _parameters(self, free: Sequence[str], theta: Any) -> Any:
        values = self.names.parameters
        return ca.vertcat(*(theta[free.index(name)] if name in free else value for name, value in values.items()))

    def running(self, x: Any, u: Any, free: Sequence[str], theta: Any, t: Any) -> tuple[Any, Any]:
        return self._running(x, u, self._parameters(free, theta), t)

    def initial(self, u: Any, free: Sequence[str], theta: Any) -> Any:
        return self._initial(u, self._parameters(free, theta))


def _translated(sources: Sources) -> dict[str, Any]:
    from pycosim.modelica.dae import Kind, column, substituted, symbols
    from pycosim.modelica.model import translate

    model = translate(sources)
    dae = model.dae
    if remembering := [x for x in dae.variables if x.previous] or [sample.due for sample in dae.samples]:
        raise InputError(
            f"{remembering[0].place}: {sources.model} has a when-clause, pre() or sample(), so it is not of the "
            "form x' = f(x, u). Give the block a continuous model of the plant."
        )
    if model.open_parameters:
        raise InputError(
            f"{sources.model} finds {listing(x.name for x in model.open_parameters)} during initialisation. "
            "Use Dynamics.from_fmu for it."
        )
    inputs, time = [x for x in model.inputs if x.type == "Real"], dae.time.symbol
    outputs = [x for x in model.outputs if x.type == "Real"]
    fixed = {x: model.start[x] for x in dae.of_kind(Kind.INPUT) if x.type != "Real"}

    def closed(name: str, solution: Any, wanted: list[Any], arguments: list[ca.SX], given: dict[Any, Any]) -> str:
        """The function with relations evaluated as they stand, and the loops solved."""
        residuals = [residual for loop in solution.loops for residual in loop.residuals]
        unknowns = [x for loop in solution.loops for x in loop.unknowns]
        fresh = dict(zip((r.held for r in dae.relations), solution.of(r.fresh for r in dae.relations)))
        values = [*solution.of(x.symbol for x in wanted), *residuals]
        for _ in range(len(fresh) + 1):
            if not fresh.keys() & set(dae.used_in(column(values))):
                break
            values = substituted(values, fresh)
        else:
            raise InputError(f"{sources.model} switches inside an algebraic loop. Use Dynamics.from_fmu for it.")
        values = substituted(substituted(values, {**fixed, **given, dae.homotopy: 1.0}), model.calculated)
        cuts = [0, len(model.states), len(wanted)] if name == "running" else [0, len(wanted)]
        results = [column(values[first:last]) for first, last in itertools.pairwise(cuts)]
        if not unknowns:
            return ca.Function(name, arguments, results, {"cse": True}).serialize()
        residual, w = column(values[len(wanted) :]), symbols(unknowns)
        rootfinder = ca.rootfinder("loops", "newton", ca.Function("g", [w, *arguments], [residual]), {"abstol": 1e-13})
        free = [ca.MX.sym("argument", argument.numel()) for argument in arguments]
        solved = rootfinder([model.start.get(x, 0.0) or 1e-3 for x in unknowns], *free)
        return ca.Function(name, free, ca.Function("f", [w, *arguments], results).call([solved, *free])).serialize()

    u, p = symbols(inputs), symbols(model.parameters)
    alias = {dae.named_by(value): x.name for x, value in zip(outputs, model.running.of(x.symbol for x in outputs))}
    state_names = [x.name if x.is_output else alias.get(x, x.name) for x in model.states]
    units = {x.name: x.unit for x in (*inputs, *outputs, *model.parameters)}
    names = Names(
        sources.model,
        state_names,
        {x.name: model.start[x] for x in inputs},
        [x.name for x in outputs],
        {x.name: model.start[x] for x in model.parameters},
        {name: x.unit for name, x in zip(state_names, model.states)} | units,
    )
    at_start = {dae.time: 0.0, dae.initial: 1.0, **{x: model.start[x] for x in model.settable_states}}
    arguments = [symbols(model.states), u, p, time]
    return {
        "names": asdict(names),
        "running": closed("running", model.running, [*model.derivatives, *outputs], arguments, {dae.initial: 0.0}),
        "initial": closed("initial", model.initial, model.states, [u, p], at_start),
    }


class FromFmu:
    """Calls the FMU. CasADi sees it as a function with finite-difference derivatives."""

    symbol = ca.MX

    def __init__(self, path: str | os.PathLike[str], parameters: Mapping[str, Any]) -> None:
        self._arguments = (path, parameters)
        self._fmu = FMU(path, parameters, solver="euler")
        description = self._fmu._description
        self._inputs, self._outputs, parameter_variables = (
            [x for x in description.having(causality) if x.kind == "Real"]
            for causality in ("input", "output", "parameter")
        )

        def values(variables: list[Any]) -> dict[str, float]:
            return {name: float(value) for x in variables for name, value in zip(x.elements, self._fmu._start_of(x))}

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
            fmu = FMU(self._arguments[0], {**self._arguments[1], **changes}, solver="euler")
            self._equations, self._changes = Equations(fmu._file, "dynamics", lambda status, message: None), changes
            instance = self._equations.instance
            fmu._apply_values(instance, to_inputs=False)
            instance.enter_initialization(0.0, None)
            fmu._apply_values(instance, to_inputs=True)
            instance.exit_initialization()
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
        if self._fmu._description.n_indicators:  # lets the relations follow the new point
            equations.instance.call("EnterEventMode")
            equations.finish_event()
        return equations.rates(), self._read()

    def running(self, x: Any, u: Any, free: Sequence[str], theta: Any, t: Any) -> tuple[Any, Any]:
        if tuple(free) not in self._callbacks:
            self._callbacks[tuple(free)] = _Callback(self, list(free))
        return self._callbacks[tuple(free)](x, u, theta, t)

    def initial(self, u: Any, free: Sequence[str], theta: Any) -> Any:
        self._use({})
        return ca.MX(ca.DM(self._start))


class _Callback(ca.Callback):
    def __init__(self, source: FromFmu, free: list[str]) -> None:
        ca.Callback.__init__(self)
        names = source.names
        self._source, self._free = source, free
        self._sizes = (len(names.states), len(names.inputs), len(free), 1), (len(names.states), len(names.outputs))
        self.construct("fmu", {"enable_fd": True, "fd_method": "central", "fd_options": {"h": 1e-7, "h_iter": 0}})

    def get_n_in(self) -> int:
        return 4

    def get_n_out(self) -> int:
        return 2

    def get_sparsity_in(self, number: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[0][number], 1)

    def get_sparsity_out(self, number: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[1][number], 1)

    def eval(self, arguments: list[ca.DM]) -> list[ca.DM]:
        x, u, theta, t = (np.array(argument.nonzeros()) for argument in arguments)
        if not np.isfinite([*x, *u, *theta]).all():
            return [ca.DM.nan(size, 1) for size in self._sizes[1]]
        return [ca.DM(part) for part in self._source.evaluate(x, u, dict(zip(self._free, theta.tolist())), t[0])]
