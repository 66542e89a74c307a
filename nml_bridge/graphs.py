"""Walking a directed graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

_Node = TypeVar("_Node", bound=Hashable)


def reachable(starts: Iterable[_Node], successors: Callable[[_Node], Iterable[_Node]]) -> set[_Node]:
    """Return the starts and every node that they lead to. This does not recurse, so paths may be long.

    >>> sorted(reachable([2], lambda n: [2 * n] if n < 10 else []))
    [2, 4, 8, 16]
    """
    found: set[_Node] = set()
    pending = list(starts)
    while pending:
        node = pending.pop()
        if node not in found:
            found.add(node)
            pending.extend(successors(node))
    return found


def along(edges: Iterable[tuple[_Node, _Node]]) -> Callable[[_Node], Iterable[_Node]]:
    """Turn (from, to) pairs into the `successors` that `reachable` takes."""
    targets: dict[_Node, list[_Node]] = defaultdict(list)
    for source, target in edges:
        targets[source].append(target)
    return lambda node: targets.get(node, ())
