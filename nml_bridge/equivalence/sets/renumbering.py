"""Finding the numbering of cells and compartments under which two models may be the same.

This is a graph isomorphism, sought by colour refinement (Weisfeiler-Leman). The nodes are the members of all
sets, coloured by their values and by the columns that record them. Each round mixes the colours of a node's
neighbours into its own, until no more nodes are told apart. Remaining ties are broken by choosing one pair,
and refining again.

The result is only a proposal. The comparison of the equations has the last word.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nml_bridge.equivalence.recorded import shared_columns
from nml_bridge.equivalence.sets.correspondence import Correspondence, Match, Rows, home_of
from nml_bridge.equivalence.sets.places import misplaced_row
from nml_bridge.graphs import reachable
from nml_bridge.model import units
from nml_bridge.model.expr import Num, Op, names, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT, Indices, Values
from nml_bridge.model.sets import SUM_PRE, Attached, Compartments, Population, Region, operand
from nml_bridge.model.variables import Parameter

_Colours = NDArray[np.uint64]
_MOST_WORK = 300_000_000  # nodes and edges, times rounds
_MOST_ROUNDS = 20_000
_AT, _PRE, _WITHIN, _BESIDE = range(1, 5)


class Renumbering(NamedTuple):
    """The matches of cells and compartments. They are not certain if the search had to be cut short."""

    matches: list[Match]
    is_certain: bool


def is_symmetric(model: FlatModel, over: str) -> bool:
    """Whether connections act on both their ends, as gap junctions do, so that either may be `pre`."""
    nodes = (node for expr in model.expressions() for node in walk(expr) if isinstance(node, Op))
    return any(node.op == SUM_PRE and model.set_of(operand(node)) == over for node in nodes)


def parameters_of(model: FlatModel, over: str) -> dict[str, Parameter]:
    """List the parameters that a set's own equations read, and the numbers at which its states start."""
    states = {name: state for name, state in model.states.items() if home_of(model, state.over) == over}
    exprs = [expr for state in states.values() for expr in (state.derivative, state.initial)]
    exprs += [
        e
        for event in model.events.values()
        if home_of(model, event.over) == over
        for e in event.expressions()
    ]
    exprs += [item.expression for item in model.derived.values() if home_of(model, item.over) == over]

    def read_by(name: str) -> list[str]:
        item = model.derived.get(name)
        return list(names(item.expression)) if item and item.over is None else []

    used = reachable(names(*exprs), read_by)
    found = {
        n: p for n, p in model.parameters.items() if n in used and home_of(model, p.over) in (None, over)
    }
    for name, state in states.items():
        if isinstance(state.initial, Num):
            unit = state.dimension and units.unit_name(state.dimension)
            found[name] = Parameter(state.initial.value, unit, over=state.over)
    return found


def find_renumbering(natural: Correspondence, tolerance: float) -> Renumbering | None:
    """Return None if the natural correspondence already pairs like with like, or if none can."""
    graph = _Graph(natural.a, natural.b, tolerance)
    if graph.is_kept_by(natural):
        return None
    colours = graph.refine(graph.colours)
    if not graph.is_balanced(colours):
        return None
    while (tied := graph.first_tie(colours)) is not None and not graph.is_exhausted:
        if (chosen := graph.break_tie(colours, tied)) is None:
            break
        colours = chosen
    return Renumbering(list(graph.matches(colours)), is_certain=tied is None)


def mix_bits(x: _Colours) -> _Colours:
    """Scramble the bits, as SplitMix64 does, so that sums of colours tell multisets apart."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: _Colours = x ^ (x >> np.uint64(31))
    return mixed


def _shared_classes(columns: list[tuple[int, Values]], tolerance: float) -> list[_Colours]:
    """Number the values of these (side, column) pairs, giving one number to those that are nearly equal.

    A value that only one model has gets 0. So do 0 and 1, which a model often leaves out.
    """
    values = np.concatenate([column for _, column in columns])
    sides = np.concatenate([np.full(len(column), side) for side, column in columns])
    distinct, position = np.unique(values, return_inverse=True)
    classes = np.r_[1, 1 + np.cumsum(np.diff(distinct) > tolerance * np.abs(distinct[1:]))][position]
    is_shared = np.isin(classes, np.intersect1d(classes[sides == 0], classes[sides == 1]))
    classes = np.where(is_shared & (values != 0) & (values != 1), classes, 0).astype(np.uint64)
    return np.split(classes, np.cumsum([len(column) for _, column in columns])[:-1])


class _Graph:
    """The members of both models as one graph. `nodes` has those of each set, by the side and its name."""

    def __init__(self, a: FlatModel, b: FlatModel, tolerance: float) -> None:
        self.models, self.size = (a, b), 0
        self.nodes: dict[tuple[int, str], Indices] = {}
        kinds, sides = [], []
        for side, model in enumerate(self.models):
            for name, item in model.sets.items():
                if not isinstance(item, Region):
                    count = model.layout.size(name)
                    self.nodes[side, name] = np.arange(self.size, self.size + count)
                    kinds.append(np.full(count, 1 + [Population, Compartments, Attached].index(type(item))))
                    sides.append(np.full(count, side))
                    self.size += count
        self.sides, self.is_cell = np.concatenate([[], *sides]), np.concatenate([[], *kinds]) < 3
        self.colours = mix_bits(np.concatenate([[], *kinds]).astype(np.uint64))
        self._colour_by_values(tolerance)
        self._colour_by_columns()
        self._edges: tuple[Indices, Indices, _Colours] | None = None
        self._rounds = 0

    def _colour_by_values(self, tolerance: float) -> None:
        by_dimension: dict[object, list[tuple[int, Values, Indices]]] = {}
        for (side, name), nodes in self.nodes.items():
            layout = self.models[side].layout
            for item in parameters_of(self.models[side], name).values():
                members = layout.index(name, item.over)
                values = np.broadcast_to(layout.values(item), layout.size(item.over))[
                    members[members != ABSENT]
                ]
                column = side, np.nan_to_num(values), nodes[members != ABSENT]
                by_dimension.setdefault(item.dimension or units.NONE, []).append(column)
        for number, columns in enumerate(by_dimension.values(), 1):
            classes = _shared_classes([(side, values) for side, values, _ in columns], tolerance)
            for (_, _, nodes), own in zip(columns, classes, strict=True):
                self.colours[nodes] += mix_bits(own * np.uint64(2 * number + 1001))

    def _colour_by_columns(self) -> None:
        """A column of one id ties the members that it records to each other."""
        for number, pair in enumerate(shared_columns(*self.models)):
            nodes = [self._node_of(side, name) for side, name in enumerate(pair)]
            if None not in nodes:
                self.colours[np.array(nodes)] += mix_bits(np.full(2, 2 * number + 1_000_000, np.uint64))

    def _node_of(self, side: int, name: str) -> int | None:
        model = self.models[side]
        over = model.set_of(name) if "@" in name else None
        home = home_of(model, over)
        if over is None or home is None:
            return None
        member = model.layout.member(over, name.partition("@")[2]).number
        return int(self.nodes[side, home][model.layout.index(over, home)[member]])

    def is_kept_by(self, correspondence: Correspondence) -> bool:
        """Whether every member has a partner of its own colour, at the same place."""
        return not any(correspondence.unmatched()) and all(
            np.array_equal(
                self.colours[self.nodes[0, match.first.over][match.first.members]],
                self.colours[self.nodes[1, match.second[0].over or ""][match.second[0].members]],
            )
            and not misplaced_row(correspondence, match)
            and _has_same_tree(correspondence, match)
            for match in correspondence.matches
            if match.first.over
        )

    def _list_edges(self) -> Iterator[tuple[Indices, Indices, int]]:
        for (side, name), nodes in self.nodes.items():
            model = self.models[side]
            item, layout = model.sets[name], model.layout
            if isinstance(item, Attached):
                for is_pre in (False, True) if item.pre else (False,):
                    host = layout.link(name, is_pre).to
                    kind = _PRE if is_pre and not is_symmetric(model, name) else _AT
                    yield nodes, self.nodes[side, host][layout.index(name, host, is_pre)], kind
            elif isinstance(item, Compartments):
                if item.within:
                    yield nodes, self.nodes[side, item.within][layout.index(name, item.within)], _WITHIN
                cells = nodes.reshape(layout.cells(name), -1)
                first, second = _neighbours(model, name)
                yield cells[:, first].ravel(), cells[:, second].ravel(), _BESIDE

    def refine(self, colours: _Colours) -> _Colours:
        if self._edges is None:
            edges = [
                edge
                for x, y, kind in self._list_edges()
                for edge in (
                    (x, y, np.full(len(x), kind)),
                    (y, x, np.full(len(x), kind if kind == _BESIDE else kind + 10)),
                )
            ]
            x, y, kinds = (
                np.concatenate([np.zeros(0, np.int64), *(edge[n] for edge in edges)]) for n in range(3)
            )
            self._edges = x, y, mix_bits(kinds.astype(np.uint64))
        (readers, neighbours, labels), count = self._edges, len(np.unique(colours))
        while True:
            self._rounds += 1
            finer = mix_bits(colours)
            np.add.at(finer, readers, mix_bits(colours[neighbours] + labels))
            if (now := len(np.unique(finer))) == count or not self.is_balanced(finer) or self.is_exhausted:
                return finer
            colours, count = finer, now

    @property
    def is_exhausted(self) -> bool:
        edges = len(self._edges[0]) if self._edges else 0
        return self._rounds > _MOST_ROUNDS or self._rounds * (self.size + edges) > _MOST_WORK

    def is_balanced(self, colours: _Colours) -> bool:
        """Whether both models have as many nodes of each colour."""
        return np.array_equal(np.sort(colours[self.sides == 0]), np.sort(colours[self.sides == 1]))

    def first_tie(self, colours: _Colours) -> Indices | None:
        """Return the nodes of a colour that several cells or compartments with neighbours share."""
        assert self._edges
        has_neighbours = np.zeros(self.size, bool)
        has_neighbours[self._edges[0]] = True
        distinct, counts = np.unique(colours[self.is_cell & has_neighbours], return_counts=True)
        return np.flatnonzero(colours == distinct[counts > 2][0]) if (counts > 2).any() else None

    def break_tie(self, colours: _Colours, tied: Indices) -> _Colours | None:
        for partner in tied[self.sides[tied] == 1]:
            trial = colours.copy()
            trial[[tied[0], partner]] = mix_bits(trial[[tied[0], partner]] + np.uint64(1))
            if self.is_balanced(trial := self.refine(trial)):
                return trial
            if self.is_exhausted:
                break
        return None

    def matches(self, colours: _Colours) -> Iterator[Match]:
        ours, theirs = (np.flatnonzero((self.sides == side) & self.is_cell) for side in (0, 1))
        partners = np.full(self.size, ABSENT)
        partners[ours[np.argsort(colours[ours], kind="stable")]] = theirs[
            np.argsort(colours[theirs], kind="stable")
        ]
        for (side, x), nodes in self.nodes.items():
            for (other_side, y), others in self.nodes.items():
                if (side, other_side) == (0, 1) and len(others):
                    members = np.flatnonzero((partners[nodes] >= others[0]) & (partners[nodes] <= others[-1]))
                    if len(members):
                        yield Match(Rows(x, members), (Rows(y, partners[nodes[members]] - others[0]),))


def _neighbours(model: FlatModel, over: str) -> tuple[list[int], list[int]]:
    """List the pairs of one cell's compartments that touch, directly or at a fork."""
    cable = model.layout.cable(over)
    links = [(parent, child) for parent, child, _ in cable.links([1.0] * cable.size, ())]
    pairs = [link for link in links if max(link) < cable.size]
    arms: dict[int, list[int]] = {}
    for link in links:
        if max(link) >= cable.size:
            arms.setdefault(max(link), []).append(min(link))
    pairs += [(x, y) for fork in arms.values() for x in fork for y in fork if x < y < cable.size]
    return [x for x, _ in pairs], [y for _, y in pairs]


def _has_same_tree(correspondence: Correspondence, match: Match) -> bool:
    a, b, x, y = correspondence.a, correspondence.b, match.first.over, match.second[0].over
    return not (x and y and a.layout.is_spatial(x)) or _neighbours(a, x) == _neighbours(b, y)
