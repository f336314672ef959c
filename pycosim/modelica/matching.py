"""Assigns to each equation the unknown that it is solved for."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from pycosim.modelica.dae import Equation, FlatVariable
from pycosim.support.errors import InputError, listing


class _PathStep(NamedTuple):
    """An equation on an augmenting path, and the unknown that it is matched to so far, if any."""

    equation: Equation
    unknown: FlatVariable | None


class Matching:
    """Owns a matching that grows by one equation at a time. An equation that is matched stays so."""

    def __init__(self, unknowns_of: Callable[[Equation], Iterable[FlatVariable]]) -> None:
        self.unknowns_of = unknowns_of
        self.equation_for: dict[FlatVariable, Equation] = {}
        self.visited: dict[FlatVariable, None] = {}

    def add(self, equation: Equation) -> bool:
        """Looks for an augmenting path. If there is none, `visited` holds the overdetermined unknowns."""
        self.visited = {}
        reached_from: dict[FlatVariable, _PathStep] = {}
        queue = [_PathStep(equation, None)]
        for step in queue:  # also over those that this loop appends
            for unknown in self.unknowns_of(step.equation):
                if unknown in self.visited:
                    continue
                self.visited[unknown] = None
                reached_from[unknown] = step
                if unknown in self.equation_for:
                    queue.append(_PathStep(self.equation_for[unknown], unknown))
                    continue
                freed: FlatVariable | None = unknown
                while freed is not None:
                    self.equation_for[freed] = reached_from[freed].equation
                    freed = reached_from[freed].unknown
                return True
        return False

    def complete(self, equations: Iterable[Equation], unknowns: Iterable[FlatVariable]) -> None:
        """Matches all, or says what is left over."""
        surplus = [equation for equation in equations if not self.add(equation)]
        free = [unknown for unknown in unknowns if unknown not in self.equation_for]
        if surplus or free:
            causes = ["this equation has no unknown left to solve for"] if surplus else []
            causes += [f"no equation determines {listing(x.name for x in free)}"] if free else []
            raise InputError(
                f"{(surplus[0] if surplus else free[0]).place}: the model is singular: {', and '.join(causes)}.\n"
                "Look for a port that is not connected, or for two things that set the same variable."
            )
