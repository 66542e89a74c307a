"""Where a coupled system's numbers lie: arrays in the workspace, and lists in the kernel's table."""

from __future__ import annotations

from itertools import accumulate, compress

import numpy as np
from numpy.typing import NDArray

from nml_bridge.simulate.kernel.elimination import SPARE, Band, Elimination, TooDenseError, strongest_forest
from nml_bridge.simulate.kernel.layout import WorkspaceLayout
from nml_bridge.simulate.lowering.actions import CoupledStates
from nml_bridge.simulate.lowering.graph import Indices

# The arrays that have a slot for each position.
_TO_ITERATE = ("start", "own_source", "guess")
_ARRAYS = ("mass", "source", "drift", "value", "forward", "lower", "to_head", "upper", "from_head")


class Matrix:
    """The memory of a coupled system, in the order of its `Elimination`.

    `arrays` gives the first slot of each array, and `lists` the place of each list in the table. The array
    `given` holds the entries off the diagonal: each `Band` by position, then for each edge of the core the
    one below the diagonal and the one above. `factors` has the diagonal by position, then the edges likewise.

    Where loops are so many that elimination would be dense, only the strongest entries that form no loop are
    eliminated. The rest are *loose*, and the solver iterates on them.
    """

    def __init__(self, layout: WorkspaceLayout, system: CoupledStates, with_chains: bool) -> None:
        self._layout, size = layout, sum(unknown.state.size for unknown in system.unknowns)
        self.length_slot = layout[system.length]
        rows, columns, slots = entries = self._entries(system)
        pairs, is_kept = list(zip(rows.tolist(), columns.tolist(), strict=True)), np.ones(len(rows), bool)
        try:
            self._order = order = Elimination(size, pairs, with_chains)
        except TooDenseError:
            strongest_first = np.argsort(-_strengths(system), kind="stable").tolist()
            forest = strongest_forest(size, map(pairs.__getitem__, strongest_first))
            is_kept = np.array([pair in forest for pair in pairs])
            pairs = list(compress(pairs, is_kept))
            self._order = order = Elimination(size, pairs, with_chains)
        self.has_loose = not is_kept.all()
        self.positions, self.edges, self.parts = len(order.unknowns), len(order.edges), len(order.parts)
        self.has_chains, self.entries = bool(order.groups), len(pairs)
        self.given_size = len(Band) * self.positions + 2 * self.edges
        names = _ARRAYS + _TO_ITERATE if self.has_loose else _ARRAYS
        self.arrays = {name: layout.reserve(self.positions) for name in names}
        self.arrays["given"] = layout.reserve(self.given_size)
        self.arrays["factors"] = layout.reserve(self.positions + 2 * self.edges)

        self._factors = {pair: self.positions + 2 * n + 1 for n, pair in enumerate(order.edges)}
        self._factors |= {(other, pivot): place - 1 for (pivot, other), place in self._factors.items()}
        self.lists = {
            "slots": layout.add_list(slots[is_kept]),
            "targets": layout.add_list(map(self._in_given, pairs)),
        }
        self._list_unknowns(system)
        self._list_order()
        self._list_loose(entries[:, ~is_kept])

    def _entries(self, system: CoupledStates) -> Indices:
        """Return the row, the column and the slot of each entry off the diagonal."""
        states = [unknown.state for unknown in system.unknowns]
        firsts = dict(zip(states, accumulate((state.size for state in states), initial=0), strict=False))
        found = [np.zeros((3, 0), np.int64)]
        for state, (driver, rows, columns), factor in system.drives:
            slots = self._layout[factor] + np.arange(len(rows)) * (factor.size > 1)
            found.append(np.array([firsts[state] + rows.members, firsts[driver] + columns.members, slots]))
        return np.concatenate(found, axis=1)

    def _in_given(self, pair: tuple[int, int]) -> int:
        if pair in self._order.bands:
            band, position = self._order.bands[pair]
            return band * self.positions + position
        at = self._order.positions
        return (len(Band) - 1) * self.positions + self._factors[at[pair[0]], at[pair[1]]]

    def _in_factors(self, row: int, column: int) -> int:
        return row if row == column else self._factors[row, column]

    def _list_unknowns(self, system: CoupledStates) -> None:
        """List each position's slots. A spare position has a slot of its own, which stays zero."""
        layout, at = self._layout, np.array(self._order.unknowns)
        for field in ("state", "slope", "source", "drift", "estimate"):
            slots = layout.members(getattr(unknown, field) for unknown in system.unknowns)
            self.lists[field] = layout.add_list(np.where(at == SPARE, layout.reserve(1), slots[at]))
        masses = np.repeat(
            [not u.is_junction for u in system.unknowns], [u.state.size for u in system.unknowns]
        )
        self.lists["mass"] = layout.add_list(np.where(at == SPARE, 1, masses[at]))

    def _list_order(self) -> None:
        layout, order = self._layout, self._order
        pivots, others = np.array(order.edges, np.int64).reshape(-1, 2).T
        starts = np.searchsorted(pivots, np.arange(self.positions + 1))
        parts: list[int] = []
        groups: list[int] = []
        updates: list[int] = []
        for part in order.parts:
            parts += [*part, len(updates)]
            for pivot in range(part.first, part.core_end):
                around = [other for _, other in order.edges[starts[pivot] : starts[pivot + 1]]]
                updates += [self._in_factors(row, column) for row in around for column in around]
            for first, end, heads, tails in order.groups[part.first_group : part.end_group]:
                groups += [first, end, *heads, *tails]
                for ends in (zip(heads, tails, strict=True), zip(tails, heads, strict=True)):
                    groups += [
                        part.core_end if part.core_end in two else self._in_factors(*two) for two in ends
                    ]
        lists = {"parts": parts, "groups": groups, "updates": updates}
        self.lists |= {name: layout.add_list(entries) for name, entries in lists.items()}
        self.lists |= {"pivots": layout.add_list(pivots), "others": layout.add_list(others)}
        self.lists["starts"] = layout.add_list(starts)

    def _list_loose(self, entries: Indices) -> None:
        """List the loose entries in compressed sparse rows, by position."""
        layout, (rows, columns) = self._layout, np.array(self._order.positions)[entries[:2]]
        order = np.argsort(rows, kind="stable")
        self.lists["loose_starts"] = layout.add_list(
            np.searchsorted(rows[order], np.arange(self.positions + 1))
        )
        self.lists["loose_columns"] = layout.add_list(columns[order])
        self.lists["loose_slots"] = layout.add_list(entries[2][order])


def _strengths(system: CoupledStates) -> NDArray[np.float64]:
    """Return the size of each entry. One that varies counts as the weakest."""
    sizes = (
        np.broadcast_to(
            0.0 if factor.varies else np.abs(np.atleast_2d(factor.value)).max(axis=1), len(at.rows)
        )
        for _, at, factor in system.drives
    )
    return np.concatenate(list(sizes))
