"""Where a kernel finds things: slots of its workspace, lists in its table, and its shared functions."""

from __future__ import annotations

from collections.abc import Iterable

from nml_bridge.simulate.lowering.graph import Graph, Node


class Layout:
    """`layout[node]` is a node's slot. Variables come first, in the graph's order."""

    def __init__(self, graph: Graph) -> None:
        self.slots = {node: slot for slot, node in enumerate(graph.variables)}
        self.read: set[Node] = set()
        self.table: list[int] = []
        self.templates: dict[str, int] = {}  # each one's number, by symbol

    def __getitem__(self, node: Node) -> int:
        return self.slots.setdefault(node, len(self.slots))

    def listed(self, entries: Iterable[int]) -> int:
        """Add a list to the table and return where it starts. Code that loops over lists stays short."""
        start = len(self.table)
        self.table.extend(entries)
        return start
