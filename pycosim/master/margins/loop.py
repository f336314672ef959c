"""Finds the feedback loop that passes through an input, and the best place to disturb it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from pycosim.master.signals import Signal, are_real
from pycosim.master.wiring import Wiring
from pycosim.support.errors import InputError
from pycosim.support.graph import ordered_groups

_MOST_PHASES = 128  # of a slower sampling in the loop; each takes two runs
_MOST_WATCHED = 16  # links whose values are kept, beside those of the chain


class Beat(NamedTuple):
    """A link takes new values at the steps whose number leaves the remainder `phase` when divided by `every`."""

    every: int
    phase: int = 0


def source_of(link: Signal) -> Signal:
    assert link.source is not None
    return link.source


def input_to_break(wiring: Wiring, name: str) -> Signal:
    for fed in wiring.signals():
        if fed.source and not fed.source.is_input and not fed.source.is_parameter and str(fed.source) == name:
            raise InputError(f'"{name}" is not an input. Break the loop at an input that it feeds, such as "{fed}".')
    signals = wiring.target_signals(name)
    if len(signals) != 1:
        raise InputError(
            f'"{name}" is a vector. Break the loop at one element, such as "{signals[0]}"; the others stay closed.'
        )
    (signal,) = signals
    if not signal.is_driven:
        raise InputError(f'"{name}" is not connected, so no loop passes through it. Name an input in the loop.')
    if not are_real([signal]):
        raise InputError(f'"{name}" is {signal.kind}, so it has no small changes. Break the loop at a Real input.')
    return signal


class FeedbackLoop:
    """The components that lie on a cycle with one input. A link is a connected input of theirs that one of them feeds.

    The `chain` has the links that lie on exactly the same cycles as that input. The loop has the same frequency
    response at all of them.
    """

    def __init__(
        self, wiring: Wiring, name: str, every: Mapping[str, int], found: Mapping[str, Beat], held: Collection[str] = ()
    ) -> None:
        """`every` has the components' periods in steps. `found` has the beats that links were seen to have.

        The `held` components are taken to lie outside the loop.
        """
        self._every = every
        self._found = found
        self.input = input_to_break(wiring, name)
        connected = [signal for signal in wiring.signals() if signal.is_driven and not source_of(signal).is_parameter]
        connected = [signal for signal in connected if signal.component not in held]
        self.components = _cycle_through(self.input, connected)
        self.links = [x for x in connected if {x.component, source_of(x).component} <= self.components]
        self._into: dict[str, list[Signal]] = defaultdict(list)
        self._out_of: dict[str, list[Signal]] = defaultdict(list)
        for link in self.links:
            self._into[link.component].append(link)
            self._out_of[source_of(link).component].append(link)
        self.chain = [link for link in self._series_links() if are_real([link])]

    def _series_links(self) -> list[Signal]:
        chain = [self.input]
        for link in chain:
            for component in (link.component, source_of(link).component):
                if len(self._into[component]) == len(self._out_of[component]) == 1:
                    chain += [x for x in (*self._into[component], *self._out_of[component]) if x not in chain]
        return chain

    def beat_of(self, link: Signal) -> Beat:
        declared = Beat(max(self._every[link.component], self._every[source_of(link).component]))
        return self._found.get(str(link), declared)

    @property
    def cycle(self) -> int:
        """The number of steps after which the sampling of the whole loop repeats."""
        return math.lcm(*(self._every[name] for name in self.components), *(x.every for x in self._found.values()))

    def best_link(self, is_awkward: Callable[[Signal], bool]) -> Signal:
        """The slowest link of the chain. Seen at its instants, the loop does not vary in time."""
        return max(self.chain, key=lambda link: (self.beat_of(link).every, not is_awkward(link)))

    def far_slower_than(self, link: Signal) -> list[str]:
        return sorted(name for name in self.components if self._every[name] > _MOST_PHASES * self.beat_of(link).every)

    def require_few_phases(self, link: Signal) -> None:
        phases = self.cycle // self.beat_of(link).every
        if phases > _MOST_PHASES:
            raise InputError(
                f'The sampling of the loop through "{self.input}" repeats only after {phases:,} of its periods, and '
                f"margins take up to {_MOST_PHASES}.\nBreak it at the slowest component, or choose periods that "
                "divide each other."
            )

    def shares_its_source(self, link: Signal) -> bool:
        return sum(other.source is link.source for other in self.links) > 1

    def watched(self, first: Signal) -> list[Signal]:
        """The chain, and the links that are nearest to it."""
        nearest = list(self.chain)
        for link in nearest:
            if len(nearest) >= len(self.chain) + _MOST_WATCHED:
                break
            neighbours = (*self._into[source_of(link).component], *self._out_of[link.component])
            nearest += [x for x in dict.fromkeys(neighbours) if x not in nearest][:_MOST_WATCHED]
        return [first, *(link for link in nearest if link is not first and link.kind != "String")]


def _cycle_through(link: Signal, connected: list[Signal]) -> set[str]:
    needs: dict[str, list[str]] = defaultdict(list)
    for signal in connected:
        needs[signal.component].append(source_of(signal).component)
    members = next((set(group) for group in ordered_groups(needs) if link.component in group), set())
    if link not in connected or source_of(link).component not in members:
        raise InputError(
            f'No loop passes through "{link}": nothing leads from {link.component} back to "{link.source}", '
            "which feeds it.\nName an input that lies in a feedback loop, such as the plant's."
        )
    return members
