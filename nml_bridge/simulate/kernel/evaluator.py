"""Emitting graph nodes as IR values, within one function."""

from __future__ import annotations

from collections.abc import Callable
from itertools import groupby

from nml_bridge.simulate.kernel.functions import operation
from nml_bridge.simulate.kernel.ir import REAL, Value, with_element
from nml_bridge.simulate.lowering.graph import CROSS_SET_OPS, Node

_PACKED, _PACK = ("exp", "phi1"), 4


class Evaluator:
    """Computes nodes within one function, and loads any argument that it has not computed.

    `load` reads a node from the workspace, and `cross` emits a gather or a sum.
    """

    def __init__(self, load: Callable[[Node], Value], cross: Callable[[Node], Value], width: int) -> None:
        self._load, self._cross, self._width = load, cross, width
        self._values: dict[Node, Value] = {}

    def _value(self, node: Node) -> Value:
        if node not in self._values:
            self._values[node] = self._load(node)
        return self._values[node]

    def number(self, node: Node) -> Value:
        """Return a node's value as doubles, in which a condition is 0 or 1."""
        value = self._value(node)
        return value if REAL in value.type else value.cast("uitofp", with_element(value.type, REAL))

    def flag(self, node: Node) -> Value:
        """Return a node's value as a condition."""
        value = self._value(node)
        return value.compare("!=", 0) if REAL in value.type else value

    def compute(self, nodes: list[Node]) -> None:
        # A single run leaves the SIMD lanes free, so its costly functions can share them.
        packs = _packs(nodes) if self._width == 1 else ([node] for node in nodes)
        for node, *others in packs:
            if others:
                self._compute_together([node, *others])
                continue
            if node.op in CROSS_SET_OPS:
                self._values[node] = self._cross(node)
                continue
            logical = node.op in ("and", "or", "not")
            args = [
                self.flag(arg) if logical or (node.op == "select" and place == 1) else self.number(arg)
                for place, arg in enumerate(node.args)
            ]
            self._values[node] = operation(node.op, args, exact=node.exact)

    def _compute_together(self, nodes: list[Node]) -> None:
        args = [self.number(node.args[0]) for node in nodes]
        results = operation(nodes[0].op, [args[0].function.vector(args)], exact=False)
        self._values.update((node, results.lane(place)) for place, node in enumerate(nodes))


def _packs(nodes: list[Node]) -> list[list[Node]]:
    """Order the nodes, each after its arguments, with independent calls of one costly function together."""
    depths: dict[Node, int] = {}
    for node in nodes:
        depths[node] = (node.op in _PACKED) + max(depths.get(arg, 0) for arg in node.args)

    def rank(node: Node) -> tuple[int, int]:
        return depths[node], _PACKED.index(node.op) if node.op in _PACKED else len(_PACKED)

    packs: list[list[Node]] = []
    for _, group in groupby(sorted(nodes, key=rank), rank):
        members = list(group)
        size = _PACK if members[0].op in _PACKED else 1
        packs += [members[first : first + size] for first in range(0, len(members), size)]
    return packs
