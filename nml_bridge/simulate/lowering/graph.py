"""A graph of operations in which equal terms are one node and constant terms are already computed.

A constant's value is data for the kernel, not part of its code. It is a float, or in a sweep an array
with one entry for each parameter set.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from nml_bridge.model.evaluate import evaluate, evaluate_arrays
from nml_bridge.model.expr import Name, Op

# What a node depends on, as bits. A constant has none, and a discrete term changes only between steps.
TIME, DISCRETE, CONTINUOUS = 1, 2, 4

_ARGUMENTS = "abc"
_COMMUTING = frozenset({"+", "*", "and", "or"})


class Node:
    """`op` is number, constant, variable, one of an Expr's, or an operation that only kernels have:

    select(value, condition, otherwise), copy(x), phi1(z) = (exp(z) - 1)/z, draw(key, count), and
    trap(x, y, x/y, exp(x/y)) = vtrap(x, y).
    """

    __slots__ = ("args", "exact", "graph", "index", "kind", "op", "value")

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], kind: int, value: Any = None) -> None:
        self.graph, self.op, self.args, self.kind, self.value = graph, op, args, kind, value
        self.exact = False  # whether it must round just as written
        self.index = len(graph.nodes)
        graph.nodes.append(self)

    def is_number(self, value: float) -> bool:
        return self.op == "number" and bool(self.value == value)

    def __add__(self, other: Node) -> Node:
        return self.graph.apply("+", self, other)

    def __sub__(self, other: Node) -> Node:
        return self.graph.apply("-", self, other)

    def __mul__(self, other: Node) -> Node:
        return self.graph.apply("*", self, other)

    def __truediv__(self, other: Node) -> Node:
        return self.graph.apply("/", self, other)

    def __neg__(self) -> Node:
        return self.graph.apply("neg", self)

    def __and__(self, other: Node) -> Node:
        return self.graph.apply("and", self, other)

    def __invert__(self) -> Node:
        return self.graph.apply("not", self)

    def __pow__(self, exponent: int) -> Node:
        if exponent <= 0:
            return self.graph.one / self**-exponent if exponent else self.graph.one
        if exponent == 1:
            return self
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root

    def choose(self, value: Node, otherwise: Node) -> Node:
        """`value` where this condition holds."""
        return value if value is otherwise else self.graph.apply("select", value, self, otherwise)


# Variables and their new values, all of which are computed before any is assigned.
Block = dict[Node, Node]


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.variables: list[Node] = []
        self.origins: dict[Node, tuple[str, tuple[Node, ...]]] = {}  # how each constant was computed
        self._known: dict[object, Node] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def number(self, value: float) -> Node:
        key = float(value).hex()
        if key not in self._known:
            self._known[key] = Node(self, "number", (), 0, float(value))
        return self._known[key]

    def constant(self, value: Any) -> Node:
        return Node(self, "constant", (), 0, value)

    def variable(self, kind: int = CONTINUOUS) -> Node:
        self.variables.append(Node(self, "variable", (), kind))
        return self.variables[-1]

    def apply(self, op: str, *args: Node) -> Node:
        if op in _COMMUTING and args[0].index > args[1].index:
            args = args[::-1]
        if op in ("+", "-", "*", "/"):
            neutral = self.zero if op in "+-" else self.one
            if args[1] is neutral or (args[0] is neutral and op in _COMMUTING):
                return args[0] if args[1] is neutral else args[1]
        key = (op, args)
        if key not in self._known:
            kind = 0
            for arg in args:
                kind |= arg.kind
            self._known[key] = Node(self, op, args, kind) if kind else self._folded(op, args)
        return self._known[key]

    def _folded(self, op: str, args: tuple[Node, ...]) -> Node:
        values = dict(zip(_ARGUMENTS, (arg.value for arg in args), strict=False))
        expr = Op("piecewise" if op == "select" else op, tuple(map(Name, values)))
        value: Any
        if op == "phi1":
            z = values["a"]
            value = np.where(z == 0, 1.0, np.expm1(z) / z)[()]
        elif op == "trap":
            return self.apply("vtrap", *args[:2])
        elif any(isinstance(value, np.ndarray) for value in values.values()):
            value = evaluate_arrays(expr, values)
        else:
            value = evaluate(expr, values)
        if isinstance(value, float) and all(arg.op == "number" for arg in args):
            return self.number(value)
        constant = self.constant(value)
        self.origins[constant] = (op, args)
        return constant

    def replaced(self, root: Node, replacements: Mapping[Node, Node], kind: int) -> Node:
        """`root` with other nodes for some variables, all of which are of `kind`."""
        new = dict(replacements)
        for node in operations([root], lambda node: node.kind & kind):
            new[node] = self.apply(node.op, *(new.get(arg, arg) for arg in node.args))
        return new.get(root, root)


def operations(roots: Iterable[Node], within: Callable[[Node], object] = bool) -> list[Node]:
    """The operations that `roots` need, each after its arguments, going only through nodes `within`."""
    order, seen = [], set()
    pending = [(root, False) for root in roots][::-1]
    while pending:
        node, ready = pending.pop()
        if ready:
            order.append(node)
        elif node.args and node not in seen and within(node):
            seen.add(node)
            pending.append((node, True))
            pending.extend([(arg, False) for arg in node.args[::-1]])
    return order
