"""Where a kernel finds things: slots of its workspace, lists in its table, and its templates."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from nml_bridge.simulate.lowering.graph import Graph, IndexMap, Indices, Node

# The members of a set are followed by spare slots up to a multiple of this, so no loop has a remainder.
PADDING = 16


def padded_size(size: int) -> int:
    return size if size == 1 else -(-size // PADDING) * PADDING


class WorkspaceLayout:
    """Hands out slots and room in the table. `layout[node]` is the slot of a node's first member.

    Variables come first, in the graph's order, and any other node gets its slots when it is first asked for.
    Each of `spans` is some variables that get a stretch of their own, so that one loop can cover them all.
    `read` collects the nodes that the emitted code loads.
    """

    def __init__(self, graph: Graph, spans: Iterable[Iterable[Node]] = ()) -> None:
        self.slots: dict[Node, int] = {}
        self.size = 0
        self.read: set[Node] = set()
        self.templates: dict[str, int] = {}  # each one's number, by symbol
        self._lists: list[Indices] = []
        self._table_size = 0
        self._links: dict[IndexMap, int] = {}
        self._contiguity: dict[IndexMap, int] = {}
        for variables in (*spans, graph.variables):
            self.size += -self.size % PADDING
            self.slots |= {node: self.reserve(node.size) for node in variables if node not in self.slots}
        self.variable_slots = self.size

    def __getitem__(self, node: Node) -> int:
        if node not in self.slots:
            self.slots[node] = self.reserve(node.size)
        return self.slots[node]

    def reserve(self, count: int) -> int:
        """Reserve some new slots, which start as zeros, and return the first."""
        first = self.size if count == 1 else -(-self.size // PADDING) * PADDING
        self.size = first + padded_size(count)
        return first

    def members(self, nodes: Iterable[Node]) -> Indices:
        """Return the slots of all the members of some nodes."""
        firsts, sizes = np.array([(self[node], node.size) for node in nodes], np.int64).reshape(-1, 2).T
        slots: Indices = np.arange(sizes.sum()) + np.repeat(firsts - sizes.cumsum() + sizes, sizes)
        return slots

    def add_list(self, entries: Iterable[int] | Indices) -> int:
        """Add a list to the table and return where it starts. Code that loops over lists stays short."""
        self._lists.append(entries if isinstance(entries, np.ndarray) else np.fromiter(entries, np.int64))
        self._table_size += len(self._lists[-1])
        return self._table_size - len(self._lists[-1])

    def link(self, link: IndexMap) -> int:
        """Return where the table has a link's members, and the last of them again for each spare slot."""
        if link not in self._links:
            self._links[link] = self.add_list(link.members)
            self.add_list([link.members[-1]] * (padded_size(len(link)) - len(link)))
        return self._links[link]

    def contiguity(self, link: IndexMap, width: int) -> int:
        """Return where the table says, for each `width` members of a link, whether they are contiguous."""
        if link not in self._contiguity:
            members = np.pad(link.members, (0, -len(link) % width), "edge").reshape(-1, width)
            self._contiguity[link] = self.add_list((np.diff(members) == 1).all(axis=1).astype(np.int64))
        return self._contiguity[link]

    def table(self) -> Indices:
        return np.concatenate([np.zeros(0, np.int64), *self._lists])
