"""Functions that find their operands through a list of slots, so that like parts of a model share one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count

from nml_bridge.simulate.kernel.evaluator import Evaluator
from nml_bridge.simulate.kernel.frame import Frame
from nml_bridge.simulate.kernel.ir import INDEX, POINTER, Function, Memory, Module, Value
from nml_bridge.simulate.kernel.layout import WorkspaceLayout
from nml_bridge.simulate.kernel.schedule import MemberLoop
from nml_bridge.simulate.lowering.graph import Block, Node, operations

# In the table: a template's number, and where its list of slots starts.
Entry = tuple[int, int]


class Template:
    """One function of (workspace, slots, mask, member, table), made by `piece`, `test` or `assign`.

    Its code names no slot, so templates that compute the same on other operands are one function.
    """

    def __init__(self, module: Module, layout: WorkspaceLayout) -> None:
        self._function = function = Function(module, INDEX, POINTER, POINTER, INDEX, INDEX, POINTER)
        self._layout = layout
        self._workspace = Memory(function.arguments[0], module.lanes)
        self._places: dict[Node, Memory] = {}
        self._slots: list[int] = []
        self._evaluator = Evaluator(self._load, self._load, module.width)

    def _from_slot_list(self, number: int) -> Value:
        """Append a number to this template's list of slots, and emit its load from there."""
        self._slots.append(number)
        return Memory(self._function.arguments[1], INDEX)[len(self._slots) - 1]

    def _place(self, node: Node) -> Memory:
        if node not in self._places:
            layout, (member, table) = self._layout, self._function.arguments[3:]
            if node.op != "gather":
                slot = self._from_slot_list(layout[node])
                slot = slot if node.size == 1 else slot + member
            elif node.size == 1:
                slot = self._from_slot_list(layout[node.args[0]] + int(node.link.members[0]))
            else:
                linked = Memory(table, INDEX)[self._from_slot_list(layout.link(node.link)) + member]
                slot = self._from_slot_list(layout[node.args[0]]) + linked
            self._places[node] = self._workspace.at(slot)
        return self._places[node]

    def _load(self, node: Node) -> Value:
        self._layout.read.add(node)
        return self._place(node)[0]

    def _finish(self, stores: dict[Node, Value]) -> Entry:
        for target, value in stores.items():
            self._place(target)[0] = value
        layout, symbol = self._layout, self._function.finish(self._function.constant(INDEX, 0))
        number = layout.templates.setdefault(symbol, len(layout.templates))
        return number, layout.add_list(self._slots)

    def piece(self, nodes: list[Node], stores: Block) -> tuple[int, list[Node]]:
        """Compute the nodes and store in every lane. Return its number, and whose slots it takes."""
        self._evaluator.compute(nodes)
        number, _ = self._finish({target: self._evaluator.number(node) for target, node in stores.items()})
        return number, list(self._places)

    def test(self, condition: Node) -> Entry:
        """Make the function that returns the mask of the lanes in which the condition holds."""
        self._evaluator.compute(operations([condition]))
        holds = self._evaluator.flag(condition)
        with self._function.when(holds.any()):
            self._function.leave(holds.mask())
        return self._finish({})

    def assign(self, block: Block) -> Entry:
        """Make the function that assigns a block in the lanes of the mask."""
        self._evaluator.compute(operations(block.values()))
        chosen, number = self._function.arguments[2].flags(), self._evaluator.number
        return self._finish({old: chosen.choose(number(new), number(old)) for old, new in block.items()})


def template_entries(
    module: Module, layout: WorkspaceLayout, pieces: Iterable[MemberLoop]
) -> Iterator[Entry]:
    """Yield the entry that runs each piece. Code is written only for the first piece of each shape."""
    known: dict[object, tuple[int, list[int]]] = {}
    for piece in pieces:
        numbers: dict[Node, int] = defaultdict(count().__next__)
        steps = [(n.op, n.exact, *map(numbers.__getitem__, (n, *n.args))) for n in piece.nodes]
        shape = (*steps, *((numbers[target], numbers[value]) for target, value in piece.stores.items()))
        if shape not in known:
            template, operands = Template(module, layout).piece(piece.nodes, piece.stores)
            known[shape] = template, [numbers[node] for node in operands]
        nodes, (template, places) = list(numbers), known[shape]
        layout.read.update(nodes)
        yield template, layout.add_list([layout[nodes[place]] for place in places])


def call_template(
    frame: Frame, entry: Memory, mask: Value | None = None, member: Value | None = None
) -> Value:
    """Emit an indirect call of the template that an entry of the table names."""
    callee = Memory(Value(frame, POINTER, "@templates"), POINTER)[entry[0]]
    table, zero = frame.table(), frame.index(0)
    slots = table.at(entry[1]).address
    return frame.call(
        INDEX, callee.text, frame.workspace.address, slots, mask or zero, member or zero, table.address
    )


def list_templates(module: Module, layout: WorkspaceLayout) -> None:
    """Once all are made, define the array through which they are called."""
    pointers = ", ".join(f"ptr {symbol}" for symbol in layout.templates)
    module.add(f"@templates = internal constant [{len(layout.templates)} x ptr] [{pointers}]")
