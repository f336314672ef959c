"""Decides which parameters can change during a run. Each exporter says how its model uses them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Generic, TypeVar

from pycosim.export.interface import FmiScalar

Node = TypeVar("Node", bound=Hashable)


class FixedReason(Enum):
    """Each text completes the sentence "... cannot change during a run, because"."""

    ONLY_STARTS = "it only sets start values"
    UNUSED = "no equation uses it"
    BUILT_IN = "its value is built into the FMU's equations"
    CALCULATED = "it is calculated once, at the start"
    FEEDS_OPEN_PARAMETER = "a parameter with fixed=false is found from it, once, at the start"
    SAMPLE_TIMING = "it sets the instants of a sample() or a clock"
    LONGEST_DELAY = "it sets how much of the past a delay() keeps"
    CONSTRAINT = "it is in an equation that is differentiated, so a variable that has a derivative would jump"
    EXTERNAL_OBJECT = "an external object, such as a table, is made from it at the start"
    SIDE_EFFECTS = "it goes into a function that may have side effects, and that is called only at the start"
    STRING = "it is a String, or a String parameter is made from it"
    EVALUATED_ONCE = "OpenModelica's code evaluates something that depends on it only at the start"
    HISTORY_DROPPED = "OpenModelica drops pre(), edge() or change() of a variable that depends on parameters alone"
    UNKNOWN_CODE = "pycosim cannot tell how OpenModelica's code for this model uses it"


class DependencyGraph(Generic[Node]):
    """Which values are computed from which. A node is whatever an exporter tells its variables apart by."""

    def __init__(self) -> None:
        self._arguments: dict[Node, list[Node]] = defaultdict(list)
        self._results: dict[Node, list[Node]] = defaultdict(list)

    def add(self, result: Node, arguments: Iterable[Node]) -> None:
        for argument in arguments:
            self._arguments[result].append(argument)
            self._results[argument].append(result)

    def upstream(self, nodes: Iterable[Node]) -> set[Node]:
        """The nodes, and all that they are computed from."""
        return _reachable(nodes, self._arguments)

    def downstream(self, nodes: Iterable[Node]) -> set[Node]:
        """The nodes, and all that is computed from them."""
        return _reachable(nodes, self._results)


def _reachable(nodes: Iterable[Node], neighbours: Mapping[Node, list[Node]]) -> set[Node]:
    reached = set(nodes)
    waiting = list(reached)
    while waiting:
        for neighbour in neighbours.get(waiting.pop(), ()):
            if neighbour not in reached:
                reached.add(neighbour)
                waiting.append(neighbour)
    return reached


@dataclass
class ParameterUses(Generic[Node]):
    """What a model does with its parameters, directly or through calculated parameters.

    A parameter is tunable if the running equations use it and no obstacle holds it.
    """

    running: set[Node]
    starting: set[Node]
    obstacles: dict[FixedReason, set[Node]] = field(default_factory=dict)  # the first that holds is the one reported

    def why_fixed(self, parameter: Node) -> FixedReason | None:
        for reason, held in self.obstacles.items():
            if parameter in held:
                return reason
        if parameter in self.running:
            return None
        return FixedReason.ONLY_STARTS if parameter in self.starting else FixedReason.UNUSED


def mark_tunable(
    scalars: Iterable[FmiScalar],
    nodes: Mapping[FmiScalar, Node],
    uses: ParameterUses[Node],
    graph: DependencyGraph[Node],
) -> set[Node]:
    """Notes on each scalar whether it follows the tunable parameters, and on each other parameter why it is fixed.

    `graph` holds the dependencies at one instant of the run. Returns the nodes that follow the tunable parameters.
    """
    scalars = list(scalars)
    reasons = {x: uses.why_fixed(nodes[x]) for x in scalars if x.traits.causality == "parameter"}
    tunable = {nodes[scalar]: scalar for scalar, reason in reasons.items() if reason is None}
    following = graph.downstream(tunable)
    for scalar in scalars:
        reason = reasons.get(scalar)
        if scalar.traits.variability == "constant":
            reason = FixedReason.BUILT_IN
        scalar.follows_parameters = reason is None and scalar in nodes and nodes[scalar] in following
        if scalar.traits.causality == "calculatedParameter" and not scalar.follows_parameters:
            reason = FixedReason.CALCULATED
        scalar.why_fixed = reason.value if reason else ""
        scalar.only_starts = reason in (FixedReason.ONLY_STARTS, FixedReason.UNUSED)
        if scalar.follows_parameters and scalar.needs is not None:
            scalar.needs |= {tunable[node] for node in graph.upstream([nodes[scalar]]) if node in tunable}
    return following
