"""Finds out how omc's code uses a model's parameters, and which of its equations must run again after a change."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pycosim.export.interface import FmiScalar
from pycosim.export.openmodelica.code import ModelCode
from pycosim.export.openmodelica.dataflow import Computation, Dataflow, OmcLocation, ReferenceTable
from pycosim.export.openmodelica.interface import OmcVariables
from pycosim.export.tuning import DependencyGraph, FixedReason, ParameterUses, mark_tunable
from pycosim.modelica.omc_declarations import FlatModel

Node = OmcLocation | str  # A string is the name of a C function, which stands between what it reads and writes.

_RUNNING = (
    "functionDAE", "functionODE", "functionAlgebraics", "function_ZeroCrossings", "function_storeDelayed",
    "function_equationsSynchronous", "function_storeSpatialDistribution",
)  # fmt: skip
_INITIAL = ("functionInitialEquations", "functionRemovedInitialEquations", "function_initSpatialDistribution")
_TIMING = ("function_initSample", "function_initSynchronous", "function_updateSynchronous")


class ParameterUpdate(NamedTuple):
    """What the runtime does when parameters have changed."""

    parameters: list[FmiScalar]  # it hands these to omc
    equations: list[str]  # and then calls these C functions, in this order


def mark_tunable_parameters(
    code: ModelCode, variables: OmcVariables, flat: FlatModel, flat_text: str
) -> ParameterUpdate:
    """omc's updateBoundParameters is not called again as a whole, because it also constructs external objects."""
    analysis = _ParameterAnalysis(code, variables, flat, flat_text)
    following = mark_tunable(variables.all, analysis.nodes, analysis.uses(), analysis.running_graph)
    return ParameterUpdate(
        parameters=[x for x in variables.all if x.traits.causality == "parameter" and x.follows_parameters],
        equations=[x.function for x in [*analysis.bound, *analysis.nominals] if x.reads & following],
    )


class _ParameterAnalysis:
    """Holds omc's computations by the time at which they run, and the graphs of their dependencies.

    The bound equations are those that omc evaluates once, from parameters alone.
    """

    def __init__(self, code: ModelCode, variables: OmcVariables, flat: FlatModel, flat_text: str) -> None:
        self._code = code
        self._flat = flat
        self._flat_text = flat_text
        table = ReferenceTable(code)
        self._locations = {x: table.location(x.traits.type, at.value) for x, at in variables.references.items()}
        self.nodes: dict[FmiScalar, Node] = dict(self._locations)
        self._settable = {at for x, at in self._locations.items() if x.traits.causality == "parameter"}
        inputs = {at for x, at in self._locations.items() if x.traits.causality == "input"}
        self._flow = Dataflow(code, never_written=self._settable | inputs)
        for scalar, location in self._locations.items():
            self._flow.note_name(location, scalar.name)

        self.bound = self._flow.run_by("updateBoundParameters")
        self._initial = self._flow.run_by(*_INITIAL)
        self._running = self._flow.run_by(*_RUNNING)
        self._attributes = self._flow.run_by("updateBoundVariableAttributes")
        for computation in self._attributes:
            computation.writes |= {at for at in computation.reads if at.table in ("start", "nominal")}
        state_nominals = {OmcLocation("nominal", "real", position) for position in range(len(variables.states))}
        self.nominals = [computation for computation in self._attributes if computation.writes & state_nominals]

        self._bound_graph = _graph_of(self.bound)
        self._initial_graph = _graph_of([*self.bound, *self._attributes, *self._initial])
        self.running_graph = _graph_of([*self.bound, *self._running])

    def uses(self) -> ParameterUses[Node]:
        flow = self._flow
        bound = self._bound_graph.upstream
        initial = self._initial_graph.upstream
        read_in_run = _reads([*self._running, *self.nominals])
        only_initial = _writes(self._initial) - _writes(self.bound) - _writes(self._running)
        differentiated = {at for at, kind in flow.kinds.items() if kind == "DUMMY_STATE"}
        starts = [x for x in self._attributes if any(at.table == "start" for at in x.writes)]
        obstacles = {
            FixedReason.SAMPLE_TIMING: bound(_reads(flow.run_by(*_TIMING))),
            FixedReason.LONGEST_DELAY: bound(self._longest_delays()),
            FixedReason.EXTERNAL_OBJECT: initial(
                at for at in _writes(self.bound + self._initial) if at.table == "extObjs"
            ),
            FixedReason.STRING: bound(
                at for at in self._settable | _writes(self.bound) if (at.table, at.type) == ("Parameter", "string")
            ),
            FixedReason.FEEDS_OPEN_PARAMETER: initial(at for at in only_initial if at.table == "Parameter"),
            FixedReason.CONSTRAINT: self.running_graph.upstream(differentiated)
            | bound(self._bound_arguments_of("der")),
            FixedReason.HISTORY_DROPPED: bound(self._bound_arguments_of("pre|edge|change|previous", or_any_alias=True)),
            FixedReason.SIDE_EFFECTS: bound(
                _reads(x for x in self.bound if x.calls_model_function and self._flat.has_side_effects)
            ),
            FixedReason.EVALUATED_ONCE: initial(self._evaluated_once(only_initial, read_in_run)),
        }
        if not flow.is_understood or self._code.count("nMixedSystems"):
            obstacles = {FixedReason.UNKNOWN_CODE: set(self._settable)}
        # A variable that omc computes from parameters alone is still one of the running equations.
        bound_variables = _writes(self.bound) - self._declared_parameters()
        return ParameterUses(
            running=bound(read_in_run | {at for at in bound_variables if at.table != "extObjs"}),
            starting=bound(_reads([*self._initial, *starts])),
            obstacles=obstacles,
        )

    def _evaluated_once(self, only_initial: set[OmcLocation], read_in_run: set[OmcLocation]) -> set[OmcLocation]:
        """The values that the run depends on, and that none of the equations to be repeated brings up to date."""
        needed = (read_in_run | set(self._locations.values())) - self._flow.assigned_at_start
        variables = {at for at in only_initial & needed if self._flow.kinds.get(at) == "variable"}
        starts = {at for at in read_in_run if at.table == "start"}
        overwritten = self._settable & _writes([*self.bound, *self._initial, *self._running])
        outside_equations = _reads(x for x in [*self.bound, *self._attributes] if not x.is_equation)
        return variables | starts | overwritten | outside_equations

    def _longest_delays(self) -> set[OmcLocation]:
        """What the last argument of each delay is computed from."""
        body = self._flow.body_of("function_storeDelayed")
        used: set[OmcLocation] = set()
        for call in re.findall(r"storeDelayedExpression\((.*)\);", body):
            argument = _last_argument(re.sub(r"/\*.*?\*/", "", call))
            is_self_contained = "tmp" not in argument and "&" not in argument
            used |= self._flow.computation_in("", argument if is_self_contained else body).reads
        return used

    def _declared_parameters(self) -> set[OmcLocation]:
        """Without the variables that omc has made parameters of, and without its own auxiliary ones."""
        declared = {x.name for x in self._flat.declarations if x.is_parameter}
        named = {at for at, name in self._flow.names.items() if name in declared or name.startswith("$cse")}
        return named | {at for x, at in self._locations.items() if x.traits.causality == "calculatedParameter"}

    def _bound_arguments_of(self, operators: str, or_any_alias: bool = False) -> set[OmcLocation]:
        """The variables that the model applies these operators to, and that omc takes for constant.

        A protected alias is named nowhere in omc's output. With `or_any_alias`, it stands for all of its type.
        """
        bound_variables = _writes(self.bound) - self._declared_parameters()
        by_name: dict[str, set[OmcLocation]] = defaultdict(set)
        for location, name in self._flow.names.items():
            by_name[name].add(location)
        for scalar, location in self._locations.items():
            by_name[scalar.name].add(location)
        declarations = {x.name: x for x in self._flat.declarations}
        *_, model = re.split(r"(?m)^class ", self._flat_text)
        found: set[OmcLocation] = set()
        for argument in set(re.findall(rf"\b(?:{operators})\(([^()]*)", model)):
            name = argument.replace(" ", "")
            declaration = declarations.get(name)
            if name in by_name:
                found |= by_name[name] & bound_variables
            elif or_any_alias:
                type = declaration.type.replace("Enumeration", "Integer").lower() if declaration else None
                found |= {at for at in bound_variables if type in (None, at.type)}
        return found


def _graph_of(computations: Iterable[Computation]) -> DependencyGraph[Node]:
    graph = DependencyGraph[Node]()
    for computation in computations:
        graph.add(computation.function, computation.reads)
        for location in computation.writes:
            graph.add(location, [computation.function])
    return graph


def _reads(computations: Iterable[Computation]) -> set[OmcLocation]:
    return {location for computation in computations for location in computation.reads}


def _writes(computations: Iterable[Computation]) -> set[OmcLocation]:
    return {location for computation in computations for location in computation.writes}


def _last_argument(arguments: str) -> str:
    depth = 0
    for position in reversed(range(len(arguments))):
        if arguments[position] == ")":
            depth += 1
        elif arguments[position] == "(":
            depth -= 1
        elif arguments[position] == "," and depth == 0:
            return arguments[position + 1 :]
    return arguments
