"""Finding which members of two models correspond, where no translator says so.

Sets of cells pair by origin, name or variables, and their members by number. If that puts unlike members
together, `renumbering.py` looks for a better numbering. Synapses and inputs then pair by their ends,
so their order and their grouping into projections mean nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from zlib import crc32

import numpy as np

from nml_bridge.equivalence.sets.correspondence import Correspondence, Match, Rows, home_of, whole_sets
from nml_bridge.equivalence.sets.renumbering import find_renumbering, is_symmetric, mix_bits, parameters_of
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT, Indices
from nml_bridge.model.sets import Attached, Compartments, Population
from nml_bridge.model.varying import Varying


def infer_correspondence(
    a: FlatModel, b: FlatModel, names: Mapping[str, str], tolerance: float
) -> Correspondence:
    """`names` are pairs of variables that are known."""
    by_number = [
        Match(Rows(x, members), (Rows(y, members),))
        for x, y in _pair_cell_sets(a, b, names)
        for members in [np.arange(min(a.layout.size(x), b.layout.size(y)))]
    ]
    natural = _with_rows(a, b, by_number, names)
    renumbering = find_renumbering(natural, tolerance)
    if renumbering is None:
        # As many cells in other populations may be the same cells, in an order that their values do not show.
        sizes = [
            [m.layout.size(n) for n, item in m.sets.items() if isinstance(item, Population)] for m in (a, b)
        ]
        natural.is_certain = sorted(sizes[0]) == sorted(sizes[1]) or sum(sizes[0]) != sum(sizes[1])
        return natural
    found = _with_rows(a, b, renumbering.matches, names)
    found.is_certain = renumbering.is_certain
    return found


def _affinity(a: FlatModel, x: str, b: FlatModel, y: str, names: Mapping[str, str]) -> tuple[float, ...]:
    """Rate two sets as partners: by their variables' known pairs, origin, name, and then values and size."""
    ours, theirs = (
        {n for n, state in m.states.items() if home_of(m, state.over) == s} for m, s in ((a, x), (b, y))
    )
    values = [
        {f"{item.coherent:.5g}" for item in parameters_of(m, s).values() if not isinstance(item, Varying)}
        for m, s in ((a, x), (b, y))
    ]
    return (
        any(names.get(name) in theirs for name in ours),
        a.sets[x].origin == b.sets[y].origin != "",
        x == y,
        len(ours) == len(theirs),
        -len(values[0] ^ values[1]),
        bool(ours & theirs),
        a.layout.size(x) == b.layout.size(y),
    )


def _pair_cell_sets(a: FlatModel, b: FlatModel, names: Mapping[str, str]) -> list[tuple[str, str]]:
    pairs: dict[str, str] = {}
    for kind in (Compartments, Population):
        ours, theirs = ([name for name, item in m.sets.items() if isinstance(item, kind)] for m in (a, b))
        for x, y in sorted(
            product(ours, theirs), key=lambda p: _affinity(a, p[0], b, p[1], names), reverse=True
        ):
            if x not in pairs and y not in pairs.values():
                pairs[x] = y
                if (cells := a.sets[x].within) and (other_cells := b.sets[y].within):
                    pairs.setdefault(cells, other_cells)
    return list(pairs.items())


def _with_rows(a: FlatModel, b: FlatModel, cells: list[Match], names: Mapping[str, str]) -> Correspondence:
    """Add the matches of synapses and inputs. Spike detectors come first, since connections start at them."""
    known = {(x, y) for x, y in names.items() if x in a.equations and y in b.equations}
    correspondence = Correspondence(a, b, [whole_sets(a, None, None), *cells], known)
    depths = [
        {name: _depth(m, name) for name, item in m.sets.items() if isinstance(item, Attached)} for m in (a, b)
    ]
    matcher = _RowMatcher(correspondence)
    for depth in sorted(set(depths[0].values())):
        ours, theirs = ([name for name, own in side.items() if own == depth] for side in depths)
        rated = {
            (x, y): _affinity(a, x, b, y, names) for x, y in product(ours, theirs) if matcher.can_meet(x, y)
        }
        ranked = sorted(rated, key=rated.__getitem__, reverse=True)
        # Sets with other numbers of states pair only if something says that they are the same.
        likely = [pair for pair in ranked if any(rated[pair][:4])]
        # Rows that are alike in all go first, since a projection may have been split or joined.
        for needs_values, (x, y) in product((True, False), likely):
            correspondence.matches += matcher.match_by_ends(x, y, needs_values)
        for x, y in (pair for pair in ranked if any(rated[pair][:3])):
            correspondence.matches += matcher.match_the_rest(x, y)
    return correspondence


def _depth(model: FlatModel, name: str) -> int:
    item = model.sets[name]
    if not isinstance(item, Attached):
        return 0
    return 1 + max(_depth(model, link.to) for link in (item.at, item.pre) if link)


class _RowMatcher:
    def __init__(self, correspondence: Correspondence) -> None:
        self.correspondence, self.a, self.b = correspondence, correspondence.a, correspondence.b
        self._is_free = [
            {
                name: np.ones(item.size, bool)
                for name, item in model.sets.items()
                if isinstance(item, Attached)
            }
            for model in (self.a, self.b)
        ]

    def can_meet(self, x: str, y: str) -> bool:
        return any(True for _ in self._directions(x, y))

    def _directions(self, x: str, y: str) -> Iterator[bool]:
        """List whether the second set is reversed, for each way round in which the ends' sets correspond."""
        a, b, first, second = self.a.layout, self.b.layout, self.a.sets[x], self.b.sets[y]
        assert isinstance(first, Attached) and isinstance(second, Attached)
        if bool(first.pre) == bool(second.pre):
            can_reverse = is_symmetric(self.a, x) and is_symmetric(self.b, y)
            for is_reversed in (False, True) if can_reverse else (False,):
                ends = ((a.link(x, pre).to, b.link(y, pre != is_reversed).to) for pre in (False, True))
                if all(theirs in self.correspondence.partners(ours) for ours, theirs in ends):
                    yield is_reversed

    def match_by_ends(self, x: str, y: str, needs_values: bool) -> Iterator[Match]:
        """Pair rows that have the same ends: those with the same tables, and then the rest in their order.

        With `needs_values`, pair only those that agree in every value, whether it is in a table or not.
        """
        for with_values, is_reversed in product(
            (True,) if needs_values else (True, False), self._directions(x, y)
        ):
            ours, theirs = np.flatnonzero(self._is_free[0][x]), np.flatnonzero(self._is_free[1][y])
            if not (len(ours) and len(theirs)):
                return
            keys = [
                table[:, rows]
                for table, rows in zip(self._ends(x, y, is_reversed), (ours, theirs), strict=True)
            ]
            values = _value_columns(self.a, x)[:, ours], _value_columns(self.b, y)[:, theirs]
            if needs_values:
                prints = _fingerprints(self.a, x)[ours], _fingerprints(self.b, y)[theirs]
                keys = [np.vstack([key, own]) for key, own in zip(keys, prints, strict=True)]
            elif with_values and len(values[0]) == len(values[1]):
                keys = [
                    np.vstack([key, own.astype(np.float32)]) for key, own in zip(keys, values, strict=True)
                ]
            first, second = _pair_equal_columns(keys, values)
            if len(first):
                yield self._take(x, ours[first], y, theirs[second], is_reversed)

    def match_the_rest(self, x: str, y: str) -> Iterator[Match]:
        """Pair the rows that are left in two versions of one set, so that a moved row is reported as such."""
        ours, theirs = np.flatnonzero(self._is_free[0][x]), np.flatnonzero(self._is_free[1][y])
        if len(ours) == len(theirs) > 0:
            yield self._take(x, ours, y, theirs, is_reversed=False)

    def _take(self, x: str, ours: Indices, y: str, theirs: Indices, is_reversed: bool) -> Match:
        self._is_free[0][x][ours] = self._is_free[1][y][theirs] = False
        order = np.argsort(ours)
        return Match(Rows(x, ours[order]), (Rows(y, theirs[order], is_reversed),))

    def _ends(self, x: str, y: str, is_reversed: bool) -> tuple[np.ndarray, np.ndarray]:
        """Say where each row's ends are, in the second model's numbers."""
        a, b, ours, theirs = self.a.layout, self.b.layout, [], []
        for pre in (False, True):
            there = pre != is_reversed
            host, other_host = a.link(x, pre).to, b.link(y, there).to
            partners = self.correspondence.partners(host)[other_host]
            ours += [partners[a.index(x, host, pre and host != x)], a.ends(x, pre) != ABSENT]
            theirs += [b.index(y, other_host, there), b.ends(y, there) != ABSENT]
        return np.array(ours, float), np.array(theirs, float)


def _value_columns(model: FlatModel, over: str) -> np.ndarray:
    """Stack the tables of a set, in an order that does not depend on their names."""
    tables = [item for item in model.parameters.values() if item.over == over and isinstance(item, Varying)]
    columns = [(str(item.dimension), np.asarray(model.layout.values(item))) for item in tables]
    columns.sort(key=lambda column: (column[0], float(np.median(column[1]))))
    return np.array([values for _, values in columns]).reshape(len(columns), model.layout.size(over))


def _fingerprints(model: FlatModel, over: str) -> np.ndarray:
    """Give each row one number for all its values. 0 and 1 do not count, since a model often omits them."""
    total = np.zeros(model.layout.size(over), np.uint64)
    for item in parameters_of(model, over).values():
        values = np.atleast_1d(model.layout.values(item)).astype(np.float32)
        kind = np.uint64(crc32(str(item.dimension or units.NONE).encode()) << 32)
        total += np.where(
            (values == 0) | (values == 1), np.uint64(0), mix_bits(values.view(np.uint32) + kind)
        )
    return (total >> np.uint64(12)).astype(float)  # a double holds 52 bits


def _pair_equal_columns(
    keys: list[np.ndarray], values: tuple[np.ndarray, np.ndarray]
) -> tuple[Indices, Indices]:
    """Pair the n-th column that has some key in the first table with the n-th that has it in the second."""
    both = np.hstack(keys)
    order = np.lexsort(both)
    kinds = np.empty(both.shape[1], np.int64)
    kinds[order] = np.r_[0, np.cumsum((np.diff(both[:, order], axis=1) != 0).any(axis=0))]
    labels = []
    for own, columns in zip(np.split(kinds, [keys[0].shape[1]]), values, strict=True):
        order = np.lexsort([*columns, own])
        rank = np.empty(len(own), np.int64)
        rank[order] = np.arange(len(own)) - np.searchsorted(own[order], own[order])
        labels.append(own * len(kinds) + rank)
    _, first, second = np.intersect1d(labels[0], labels[1], assume_unique=True, return_indices=True)
    return first, second


def with_inputs_in_cells(correspondence: Correspondence) -> Correspondence | None:
    """Join each input without a partner to the match of its point cell, which may have it as a term.

    Return None if there are no such inputs.
    """
    matches, models = list(correspondence.matches), (correspondence.a, correspondence.b)
    is_changed = False
    for side, lone in list(correspondence.unmatched()):
        item = models[side].sets[lone.over or ""]
        has_states = any(state.over == lone.over for state in models[side].states.values())
        if isinstance(item, Attached) and not (item.pre or item.at.segments or has_states):
            row_at = np.full(models[side].layout.size(item.within), ABSENT)
            row_at[np.asarray(item.at.members)[lone.members]] = lone.members
            matches = [
                part for match in matches for part in _join_input(match, side, item.within, lone, row_at)
            ]
            is_changed = True
    return replace(correspondence, matches=matches, names=set(correspondence.names)) if is_changed else None


def _join_input(match: Match, side: int, host: str, lone: Rows, row_at: Indices) -> Iterator[Match]:
    cells = match.second[0] if side else match.first
    if cells.over != host:
        yield match
        return
    has_one = row_at[cells.members] != ABSENT
    if not has_one.all():
        yield match.take(np.flatnonzero(~has_one))
    if has_one.any():
        part, rows = match.take(np.flatnonzero(has_one)), Rows(lone.over, row_at[cells.members[has_one]])
        yield (
            replace(part, second=(*part.second, rows))
            if side
            else replace(part, first_inputs=(*part.first_inputs, rows))
        )
