"""Cutting a block into pieces that run one after another: loops over members, sums, and single values.

Operations over one set are fused into one loop, until a gather or a sum needs another loop to have finished.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from nml_bridge.simulate.lowering.graph import CROSS_SET_OPS, Block, Node, operations

# These count nodes. LLVM's time grows faster than a function's length, so long pieces are cut.
_SHORTEST_PIECE, _LONGEST_PIECE = 6, 300
_MOST_NODES_WITHOUT_TEMPLATES = 1500


@dataclass
class MemberLoop:
    """A piece of a block: for each of `size` members, it computes the nodes and then makes the stores.

    A sum to which no two members add is made in passing, in the loop of its terms. Any other stands alone.
    """

    size: int
    nodes: list[Node] = field(default_factory=list)
    stores: Block = field(default_factory=dict)

    @property
    def is_sum(self) -> bool:
        return bool(self.nodes) and _stands_alone(self.nodes[0])


def _stands_alone(node: Node) -> bool:
    return node.op == "sum" and len(node.link.reached) < len(node.link)


def _span(node: Node) -> int:
    """Return the number of members in the loop that computes a node."""
    return len(node.link) if node.op == "sum" else node.size


class Schedule:
    """A block as a list of `pieces`.

    A long block without sets `uses_templates`: it is cut after each assignment, so that like parts of the
    model give like pieces. A target that is no variable stands for its own value, and only says when that is
    best computed.
    """

    def __init__(self, block: Block) -> None:
        block = {target: _as_operation(value) for target, value in block.items()}
        order = operations(block.values())
        has_sets = any(node.size != 1 or node.op in CROSS_SET_OPS for node in (*order, *block))
        self.uses_templates = len(order) > _MOST_NODES_WITHOUT_TEMPLATES and not has_sets
        ends = set(block.values()) if self.uses_templates else set()
        loops = _loops(order, list(block.values())) if has_sets else [order]
        self._pieces = [piece for nodes in loops for piece in _cut(nodes, ends)] or [MemberLoop(1)]
        self._add_stores({target: value for target, value in block.items() if target.op == "variable"})
        self.pieces = [piece for piece in self._pieces if piece.nodes or piece.stores]

    def _add_stores(self, block: Block) -> None:
        """Assign each variable as soon as its value is known and nothing needs its old one.

        A value that a later piece reads is stored too.
        """
        pieces = self._pieces
        made = {node: number for number, piece in enumerate(pieces) for node in piece.nodes}
        last_use = {arg: number for node, number in made.items() for arg in node.args}
        crossed = {(node.args[0], number) for node, number in made.items() if node.op == "gather"}
        copying: dict[int, int] = {}
        for target, value in block.items():
            number = max(made.get(value, 0), last_use.get(target, 0))
            piece = pieces[number]
            if piece.size != target.size or piece.is_sum or value.op == "sum" or (target, number) in crossed:
                number = copying.setdefault(target.size, len(pieces))
                if number == len(pieces):
                    pieces.append(MemberLoop(target.size))
            pieces[number].stores[target] = value
            last_use[value] = max(last_use.get(value, 0), number)
        for node, number in made.items():
            if last_use.get(node, 0) > number and node.op != "sum":
                pieces[number].stores[node] = node


def _loops(order: list[Node], values: list[Node]) -> list[list[Node]]:
    """Group the nodes into loops. What another loop reads is computed early, and all else when needed."""
    levels: dict[Node, int] = {}
    handed_on: dict[Node, None] = {node: None for node in order if node.op == "sum"}
    for node in order:
        levels[node] = 0
        for arg in filter(levels.__contains__, node.args):
            crosses = node.op == "gather" or _stands_alone(node) or arg.op == "sum" or arg.size != _span(node)
            levels[node] = max(levels[node], levels[arg] + crosses)
            if crosses:
                handed_on[arg] = None
    groups: dict[tuple[int, int, int], list[Node]] = defaultdict(list)
    for node in handed_on:
        groups[levels[node], _span(node), node.index if _stands_alone(node) else 0].append(node)

    loops: list[list[Node]] = []
    pending = set(order)
    for (level, size, _), roots in sorted(groups.items()):
        needed = set(operations(roots, pending.__contains__))
        ready = (v for v in values if v in pending and v.size == _span(v) == size and levels[v] <= level)
        sharing = [v for v in ready if not needed.isdisjoint(operations([v], pending.__contains__))]
        loops.append(operations([*sharing, *roots], pending.__contains__))
        pending.difference_update(loops[-1])
    for size in dict.fromkeys(value.size for value in values):
        loops.append(operations([value for value in values if value.size == size], pending.__contains__))
    return loops


def _cut(nodes: list[Node], ends: set[Node]) -> list[MemberLoop]:
    pieces, is_full = [], True
    for node in nodes:
        if is_full:
            pieces.append(MemberLoop(_span(node)))
        pieces[-1].nodes.append(node)
        is_full = len(pieces[-1].nodes) >= (_SHORTEST_PIECE if node in ends else _LONGEST_PIECE)
    return pieces


def _as_operation(value: Node) -> Node:
    """Wrap a bare variable in a copy, so that it is read before it is assigned."""
    return value.graph.apply("copy", value) if value.op == "variable" else value
