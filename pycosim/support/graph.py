"""Ordering of dependency graphs, for equations and for connected components alike."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def ordered_groups(needs: Mapping[Node, Iterable[Node]]) -> list[list[Node]]:
    """The strongly connected components (Tarjan), each after all that it needs.

    Needs that are not keys of the mapping are ignored. The result follows the mapping's order
    wherever the dependencies leave a choice.
    """
    number: dict[Node, int] = {}
    lowest: dict[Node, int] = {}
    open_nodes: list[Node] = []
    groups: list[list[Node]] = []
    trail: list[tuple[Node, Iterator[Node], int]] = []

    def enter(node: Node) -> None:
        number[node] = lowest[node] = len(number)
        trail.append((node, iter(needs[node]), len(open_nodes)))
        open_nodes.append(node)

    for root in needs:
        if root not in number:
            enter(root)
        while trail:
            node, remaining, position = trail[-1]
            for other in remaining:
                if other in needs and other not in number:
                    enter(other)
                    break
                if other in lowest:
                    lowest[node] = min(lowest[node], number[other])
            else:
                trail.pop()
                if lowest[node] == number[node]:
                    groups.append(open_nodes[position:])
                    del open_nodes[position:]
                    for member in groups[-1]:
                        del lowest[member]
                else:
                    parent = trail[-1][0]
                    lowest[parent] = min(lowest[parent], lowest[node])
    return groups
