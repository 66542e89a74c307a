"""Emitting a block of assignments as IR, with its loops over members vectorised in SIMD lanes."""

from __future__ import annotations

import numpy as np

from nml_bridge.simulate.kernel.evaluator import Evaluator
from nml_bridge.simulate.kernel.frame import Frame
from nml_bridge.simulate.kernel.ir import INDEX, REAL, Memory, Module, Value
from nml_bridge.simulate.kernel.layout import PADDING, WorkspaceLayout
from nml_bridge.simulate.kernel.schedule import MemberLoop, Schedule
from nml_bridge.simulate.kernel.templates import call_template, template_entries
from nml_bridge.simulate.kernel.threads import TaskSharing
from nml_bridge.simulate.lowering.graph import CROSS_SET_OPS, Block, IndexMap, Node


def members_at_once(size: int) -> int:
    """Return the vector width for a loop over a set. Several registers' worth of lanes hide latency."""
    return PADDING if size > 2 * PADDING else 4


class Lanes:
    """The workspace as a function sees it: with runs in its SIMD lanes, or the members from `first` on."""

    def __init__(
        self, frame: Frame, layout: WorkspaceLayout, first: Value | None = None, width: int = 0
    ) -> None:
        self._frame, self._layout, self._first = frame, layout, first
        self._width = width or frame.module.width
        self.memory = frame.workspace.at(first).wide(width) if first else frame.workspace
        self.evaluator = Evaluator(self._load, self._cross, self._width)

    def _load(self, node: Node) -> Value:
        frame, layout = self._frame, self._layout
        if node.op == "number":
            return frame.constant(self.memory.element, node.data)
        layout.read.add(node)
        if node.size == 1 and (self._first or not (node.varies or isinstance(node.data, np.ndarray))):
            return Memory(frame.workspace.at(layout[node]).address, REAL)[0].broadcast(self._width)
        return self.memory[layout[node]]

    def _cross(self, node: Node) -> Value:
        return self._gather(node) if node.op == "gather" else self._scatter(node)

    def _link_members(self, link: IndexMap, first: Value) -> tuple[Memory, Value]:
        """Return these lanes' members of the other set, and whether they are contiguous, as most are."""
        table, layout = self._frame.table(), self._layout
        is_contiguous = (
            table[(first >> (self._width.bit_length() - 1)) + layout.contiguity(link, self._width)] > 0
        )
        return table.at(first + layout.link(link)), is_contiguous

    def _gather(self, node: Node) -> Value:
        frame, slot, link = self._frame, self._layout[node.args[0]], node.link
        if link.is_range or not self._first:
            return self.memory[slot + int(link.members[0])]
        source, (members, is_contiguous) = frame.workspace.at(slot), self._link_members(link, self._first)
        value = frame.local(source.wide(self._width)[members[0]])
        with frame.when(~is_contiguous):
            value[0] = source.gather(members, self._width)
        return value[0]

    def _scatter(self, node: Node) -> Value:
        frame, value = self._frame, self.evaluator.number(node.args[0])
        totals = frame.workspace.at(self._layout[node])
        if not self._first:
            totals[int(node.link.members[0])] = value
            return value
        members, is_contiguous = self._link_members(node.link, self._first)
        with frame.when(is_contiguous):
            totals[members[0]] = value
        with frame.when(~is_contiguous):
            for lane in reversed(range(self._width)):  # spare lanes name the last member, so they go first
                totals[members[lane]] = value.lane(lane)
        return value


class CompiledBlock:
    """A block as a chain of functions, one for each piece of its `Schedule`.

    Those of a long block are templates. All the cells or synapses of one kind then run the same code, which
    is compiled once and stays in the processor's cache.
    """

    def __init__(self, module: Module, layout: WorkspaceLayout, block: Block) -> None:
        self._module, self._layout = module, layout
        schedule = Schedule(block)
        own, templated = ([], schedule.pieces) if schedule.uses_templates else (schedule.pieces, [])
        self._pieces = [(piece, self._define_piece(piece)) for piece in own]
        entries = list(template_entries(module, layout, templated))
        self._entries, self._count = layout.add_list(n for entry in entries for n in entry), len(entries)

    def _define_piece(self, piece: MemberLoop) -> str:
        """Define a piece's function, which takes the first member and the end, and return its symbol."""
        frame = Frame(self._module, integers=2)
        if piece.is_sum:
            self._sum(frame, piece.nodes[0])
        elif piece.size == 1:
            self._compute(Lanes(frame, self._layout), piece)
        else:
            width = members_at_once(piece.size)
            with frame.between(frame.integers[0], frame.integers[1], width) as first:
                self._compute(Lanes(frame, self._layout, first, width), piece)
        return frame.finish(frame.index(0))

    def _compute(self, lanes: Lanes, piece: MemberLoop) -> None:
        lanes.evaluator.compute(piece.nodes)
        for target, value in [(target, lanes.evaluator.number(n)) for target, n in piece.stores.items()]:
            lanes.memory[self._layout[target]] = value

    def _sum(self, frame: Frame, node: Node) -> None:
        """Emit a scatter-add. Members to which nothing is added are never written, and stay zero."""
        layout, link, source = self._layout, node.link, node.args[0]
        layout.read.add(source)
        totals, terms = frame.workspace.at(layout[node]), frame.workspace.at(layout[source])
        members, reached = (
            frame.table().at(layout.link(link)),
            frame.table().at(layout.add_list(link.reached)),
        )
        with frame.each(len(link.reached)) as place:
            totals[reached[place]] = 0
        with frame.each(len(link)) as place:
            total = totals.at(members[place])
            total[0] = total[0] + terms[place if source.size > 1 else 0]

    def emit(self, tasks: TaskSharing) -> None:
        """Emit the calls of the block's functions, in the function whose tasks these are."""
        frame = tasks.frame
        for piece, symbol in self._pieces:
            read = [*(arg for node in piece.nodes for arg in node.args), *piece.stores.values()]
            cross_set = [node for node in piece.nodes if node.op in CROSS_SET_OPS]
            with tasks.members(1 if piece.is_sum else piece.size, read, piece.stores, cross_set) as members:
                frame.call(INDEX, symbol, *frame.arguments[:2], *members)
        if self._count:
            with tasks.alone(), frame.each(self._count) as place:
                call_template(frame, frame.table().at(place * 2 + self._entries))
