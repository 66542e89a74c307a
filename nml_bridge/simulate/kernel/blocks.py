"""Straight-line assignments in IR, over a workspace that has a slot for each variable and constant."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from nml_bridge.simulate.kernel.evaluator import Evaluator
from nml_bridge.simulate.kernel.frame import Frame
from nml_bridge.simulate.kernel.ir import POINTER, REAL, VOID, Function, Memory, Module, Value
from nml_bridge.simulate.kernel.layout import Layout
from nml_bridge.simulate.kernel.templates import Template, call_template
from nml_bridge.simulate.lowering.graph import Block, Node, operations

# These count nodes. LLVM's time grows faster than a function's length, so blocks are cut into pieces.
_SHORTEST_PIECE, _LONGEST_PIECE = 6, 300
_LONGEST_UNSHARED_BLOCK = 1500


class CompiledBlock:
    """A block as a chain of functions.

    A long block is cut after each assignment, into templates. All the cells or synapses of one kind then
    run the same code, which is compiled once and stays in the processor's cache.
    """

    def __init__(self, module: Module, layout: Layout, block: Block) -> None:
        self._module, self._layout = module, layout
        block = {target: _as_operation(value) for target, value in block.items()}
        order = operations(block.values())
        shared = len(order) > _LONGEST_UNSHARED_BLOCK
        pieces = _pieces(order, set(block.values()) if shared else set())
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
        work = [(nodes, stores[number]) for number, nodes in enumerate(pieces) if nodes or stores[number]]
        self._symbols = [] if shared else [self._piece(*piece) for piece in work]
        entries = [Template(module, layout).piece(*piece) for piece in work] if shared else []
        self._entries, self._count = layout.listed(n for entry in entries for n in entry), len(entries)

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

        evaluator = Evaluator(load, self._module.width)
        evaluator.compute(nodes)
        for target, value in [(target, evaluator.number(node)) for target, node in stores.items()]:
            workspace[self._layout[target]] = value
        return function.finish()

    def run(self, frame: Frame) -> None:
        for symbol in self._symbols:
            frame.call(VOID, symbol, frame.workspace.address)
        if self._count:
            with frame.each(self._count) as place:
                call_template(frame, frame.table().at(place * 2 + self._entries))


def _pieces(order: list[Node], ends: set[Node]) -> list[list[Node]]:
    pieces: list[list[Node]] = [[]]
    for node in order:
        pieces[-1].append(node)
        if len(pieces[-1]) >= (_SHORTEST_PIECE if node in ends else _LONGEST_PIECE):
            pieces.append([])
    return pieces


def _as_operation(value: Node) -> Node:
    """A variable's value is read by an operation, so that it is read before the variable is assigned."""
    return value.graph.apply("copy", value) if value.op == "variable" else value
