"""Graph nodes as IR values."""

from __future__ import annotations

from collections.abc import Callable

from nml_bridge.simulate.algebra.graph import Node
from nml_bridge.simulate.kernel.functions import operation
from nml_bridge.simulate.kernel.ir import REAL, Value


class Evaluator:
    """Computes nodes within one function, and loads any argument that it has not computed."""

    def __init__(self, load: Callable[[Node], Value]) -> None:
        self._load = load
        self._values: dict[Node, Value] = {}

    def _value(self, node: Node) -> Value:
        if node not in self._values:
            self._values[node] = self._load(node)
        return self._values[node]

    def number(self, node: Node) -> Value:
        value = self._value(node)
        return value if REAL in value.type else value.cast("uitofp", value.function.module.lanes)

    def flag(self, node: Node) -> Value:
        value = self._value(node)
        return value.compare("!=", 0) if REAL in value.type else value

    def compute(self, nodes: list[Node]) -> None:
        for node in nodes:
            logical = node.op in ("and", "or", "not")
            args = [
                self.flag(arg) if logical or (node.op == "select" and place == 1) else self.number(arg)
                for place, arg in enumerate(node.args)
            ]
            self._values[node] = operation(node.op, args, exact=node.exact)
