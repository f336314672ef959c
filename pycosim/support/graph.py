"""Ordering of dependency graphs, for equations and for connected components alike."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

Node = TypeVar("Node", bound=Hashable)


class _Visit(NamedTuple, Generic[Node]):
    """A node on the path of the depth-first search."""

    node: Node
    remaining_needs: Iterator[Node]
    stack_position: int


def ordered_groups(needs: Mapping[Node, Iterable[Node]]) -> list[list[Node]]:
    """Returns the strongly connected components, each after all those that it needs.

    This is Tarjan's algorithm, without recursion. Needs that are not keys of the mapping are ignored. The result
    follows the mapping's order wherever the dependencies leave a choice.
    """
    index: dict[Node, int] = {}  # The nodes are numbered in the order in which they are reached.
    lowlink: dict[Node, int] = {}  # Only the nodes on the stack have one.
    stack: list[Node] = []
    path: list[_Visit[Node]] = []
    groups: list[list[Node]] = []

    def enter(node: Node) -> None:
        index[node] = len(index)
        lowlink[node] = index[node]
        path.append(_Visit(node, iter(needs[node]), len(stack)))
        stack.append(node)

    def leave() -> None:
        visit = path.pop()
        if lowlink[visit.node] == index[visit.node]:
            group = stack[visit.stack_position :]
            del stack[visit.stack_position :]
            for member in group:
                del lowlink[member]
            groups.append(group)
        else:
            parent = path[-1].node
            lowlink[parent] = min(lowlink[parent], lowlink[visit.node])

    for root in needs:
        if root not in index:
            enter(root)
        while path:
            visit = path[-1]
            for needed in visit.remaining_needs:
                if needed in needs and needed not in index:
                    enter(needed)
                    break
                if needed in lowlink:
                    lowlink[visit.node] = min(lowlink[visit.node], index[needed])
            else:
                leave()
    return groups
