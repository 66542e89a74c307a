"""Straight-line assignments in IR, over a workspace that has a slot for each variable and constant."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from nml_bridge.simulate.algebra.graph import Block, Graph, Node, operations
from nml_bridge.simulate.kernel.functions import LONG, operation
from nml_bridge.simulate.kernel.ir import INDEX, POINTER, REAL, VOID, Function, Memory, Module, Value

# LLVM's time grows faster than a function's length, so long blocks are cut into pieces of this many nodes.
_PIECE = 300
_MOST_INLINED = 60


class Layout:
    """The slot of each node that lives in the workspace. Variables come first, in the graph's order."""

    def __init__(self, graph: Graph) -> None:
        self.slots = {node: slot for slot, node in enumerate(graph.variables)}
        self.read: set[Node] = set()

    def __getitem__(self, node: Node) -> int:
        return self.slots.setdefault(node, len(self.slots))


class _Evaluator:
    """Computes nodes within one function, and loads any argument that it has not computed."""

    def __init__(self, load: Callable[[Node], Value], inline: bool) -> None:
        self._load, self._inline = load, inline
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
            self._values[node] = operation(node.op, args, exact=node.exact, inline=self._inline)


class CompiledBlock:
    """A block as a chain of functions of the workspace."""

    def __init__(self, module: Module, layout: Layout, block: Block) -> None:
        self._module, self._layout = module, layout
        block = {target: _as_operation(value) for target, value in block.items()}
        order = operations(block.values())
        self._inline = sum(node.op in LONG for node in order) <= _MOST_INLINED
        pieces = [order[first : first + _PIECE] for first in range(0, len(order), _PIECE)]
        made = {node: number for number, piece in enumerate(pieces) for node in piece}
        last_use = {arg: made[node] for node in order for arg in node.args}

        # A variable is assigned as soon as its value is known and nothing needs its old one.
        stores: dict[int, Block] = defaultdict(dict)
        for target, value in block.items():
            number = max(made.get(value, 0), last_use.get(target, 0))
            stores[number][target] = value
            last_use[value] = max(last_use.get(value, 0), number)
        for node, number in made.items():
            if last_use[node] > number:
                stores[number][node] = node
        count = max(len(pieces), len(stores) > 0)
        self._symbols = [self._piece(pieces[n] if pieces else [], stores[n]) for n in range(count)]

    def _piece(self, nodes: list[Node], stores: Block) -> str:
        function = Function(self._module, VOID, POINTER)
        workspace = Memory(function.arguments[0], self._module.lanes)

        def load(node: Node) -> Value:
            if node.op == "number":
                return function.constant(self._module.lanes, node.value)
            self._layout.read.add(node)
            if not node.kind and not isinstance(node.value, np.ndarray):  # the same in every lane
                return Memory(workspace.at(self._layout[node]).address, REAL)[0].spread()
            return workspace[self._layout[node]]

        evaluator = _Evaluator(load, self._inline)
        evaluator.compute(nodes)
        for target, value in [(target, evaluator.number(node)) for target, node in stores.items()]:
            workspace[self._layout[target]] = value
        return function.finish()

    def run(self, workspace: Memory) -> None:
        for symbol in self._symbols:
            workspace.function.call(VOID, symbol, workspace.address)


def _as_operation(value: Node) -> Node:
    """A variable's value is read by an operation, so that it is read before the variable is assigned."""
    return value.graph.apply("copy", value) if value.op == "variable" else value


class Template:
    """A function of (workspace, slots, mask) that finds its operands through a list of slots.

    The events of all the synapses of one kind thus share one function.
    """

    def __init__(self, module: Module, layout: Layout) -> None:
        self._function = function = Function(module, INDEX, POINTER, POINTER, INDEX)
        self._layout = layout
        self._workspace = Memory(function.arguments[0], module.lanes)
        self._places: dict[Node, Memory] = {}
        self._evaluator = _Evaluator(lambda node: self._place(node)[0], inline=False)
        self.slots: list[int] = []

    def _place(self, node: Node) -> Memory:
        if node not in self._places:
            slot = Memory(self._function.arguments[1], INDEX)[len(self.slots)]
            self._places[node] = self._workspace.at(slot)
            self._layout.read.add(node)
            self.slots.append(self._layout[node])
        return self._places[node]

    def test(self, condition: Node) -> str:
        """Returns the mask of the lanes in which the condition holds."""
        self._evaluator.compute(operations([condition]))
        function, holds = self._function, self._evaluator.flag(condition)
        with function.when(holds.any()):
            function.leave(holds.mask())
        return function.finish(function.constant(INDEX, 0))

    def assign(self, block: Block) -> str:
        """Assigns in the lanes of the mask."""
        evaluator, mask = self._evaluator, self._function.arguments[2]
        evaluator.compute(operations(block.values()))
        chosen = mask.flags()
        values = [chosen.choose(evaluator.number(new), evaluator.number(old)) for old, new in block.items()]
        for target, value in zip(block, values, strict=True):
            self._place(target)[0] = value
        return self._function.finish(mask)
