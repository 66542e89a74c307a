"""The symbolic phase of sparse Gaussian elimination: the order of the unknowns, found once from the pattern.

Unbranched paths of unknowns are cut into *chains*, which are eliminated side by side in SIMD lanes. What is
left is the *core*: forks, cuts and loops. That is ordered by minimum degree, which on a tree goes from the
leaves inwards and fills nothing in, as in Hines's method. Cells that are not joined fall into *parts*, each
small enough for the cache.

Each unknown has a *position*. Those of a group of chains go row by row, with a lane for each chain.

Of a soma 0 with the dendrites 1, 2 and 3, the tips go first and the soma last:

>>> order = Elimination(4, [(0, 1), (0, 2), (0, 3)], with_chains=False)
>>> [unknown for unknown in order.unknowns if unknown != SPARE]
[3, 2, 1, 0]
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import count
from typing import NamedTuple

LANES = 8
SPARE = -1  # in place of an unknown: padding, or no neighbour
_SMALLEST_PART, _FEWEST_FOR_CHAINS = 512, 24
_SHORTEST_CUT, _LONGEST_CUT = 6, 64
_MOST_UPDATES_PER_ENTRY = 25

Pair = tuple[int, int]


class TooDenseError(Exception):
    """Elimination would fill in far more entries than there are."""


class Band(IntEnum):
    """The entries of a chain's row: with the next row (for the last, the tail), and with the head."""

    NEXT = 0
    OF_NEXT = 1
    HEAD = 2
    OF_HEAD = 3


class Chain(NamedTuple):
    """An unbranched path of unknowns. `head` and `tail` are its neighbours in the core, or SPARE."""

    head: int
    unknowns: list[int]
    tail: int


class LaneGroup(NamedTuple):
    """Chains eliminated together: their range of positions, and those of each lane's head and tail."""

    first: int
    end: int
    heads: list[int]
    tails: list[int]


class Partition(NamedTuple):
    """One part's ranges of groups and of positions. The core comes first, and `core_end` holds no unknown."""

    first_group: int
    end_group: int
    first: int
    core_end: int
    end: int


def strongest_forest(size: int, pairs: Iterable[Pair]) -> set[Pair]:
    """Find a maximum spanning forest by Kruskal's algorithm, from pairs that come strongest first.

    Each pair that closes no loop is returned, both ways round.
    """
    roots, kept = list(range(size)), set()

    def root(unknown: int) -> int:
        while roots[unknown] != unknown:
            roots[unknown] = roots[roots[unknown]]
            unknown = roots[unknown]
        return unknown

    for row, column in pairs:
        if root(row) != root(column):
            roots[root(row)] = root(column)
            kept |= {(row, column), (column, row)}
    return kept


class Elimination:
    """The order of elimination for `size` unknowns, of which `pairs` are coupled. May raise TooDenseError.

    `unknowns` says which is at each position, and `positions` is its inverse. The core's `edges` are (pivot,
    later neighbour), as positions.
    """

    def __init__(self, size: int, pairs: Iterable[Pair], with_chains: bool) -> None:
        self._neighbours: list[dict[int, None]] = [{} for _ in range(size)]
        for row, column in pairs:
            self._neighbours[row][column] = self._neighbours[column][row] = None
        self._updates_left = _MOST_UPDATES_PER_ENTRY * sum(map(len, self._neighbours))
        self.unknowns: list[int] = []
        self.positions = [SPARE] * size
        self.groups: list[LaneGroup] = []
        self.parts: list[Partition] = []
        self.edges: list[Pair] = []
        self.bands: dict[Pair, tuple[Band, int]] = {}  # by row and column, the band and position of an entry
        for unknowns in self._parts():
            self._add_part(unknowns, self._chains(unknowns) if with_chains else [])

    def _parts(self) -> Iterator[list[int]]:
        """Yield the connected components, with small ones put together."""
        seen, part = [False] * len(self._neighbours), list[int]()
        for root in range(len(seen)):
            pending = [] if seen[root] else [root]
            seen[root] = True
            while pending:
                part.append(pending.pop())
                for other in self._neighbours[part[-1]]:
                    if not seen[other]:
                        seen[other] = True
                        pending.append(other)
            if len(part) >= _SMALLEST_PART or (part and root == len(seen) - 1):
                yield part
                part = []

    def _chains(self, unknowns: list[int]) -> list[Chain]:
        if len(unknowns) < _FEWEST_FOR_CHAINS:
            return []
        longest = min(max(len(unknowns) // (2 * LANES), _SHORTEST_CUT), _LONGEST_CUT)
        free, chains = {unknown for unknown in unknowns if len(self._neighbours[unknown]) <= 2}, []
        for middle in unknowns:
            if middle not in free:
                continue
            free.remove(middle)
            sides = [
                self._walk(middle, other, free) for other in [*self._neighbours[middle], SPARE, SPARE][:2]
            ]
            is_ring = sides[0][-1] == middle
            path = [middle, *sides[0]] if is_ring else [*reversed(sides[0]), middle, *sides[1]]
            pieces = -(-(len(path) - 1) // (longest + 1))
            cuts = [(len(path) - 1) * n // pieces for n in range(pieces + 1)]
            chains += [Chain(path[a], path[a + 1 : b], path[b]) for a, b in zip(cuts, cuts[1:], strict=False)]
        return sorted(chains, key=lambda chain: -len(chain.unknowns))

    def _walk(self, last: int, here: int, free: set[int]) -> list[int]:
        """List the path onwards through free unknowns, up to and with the first that is not free."""
        path = [here]
        while here in free:
            free.remove(here)
            last, here = here, next((other for other in self._neighbours[here] if other != last), SPARE)
            path.append(here)
        return path

    def _add_part(self, unknowns: list[int], chains: list[Chain]) -> None:
        for chain in chains:
            self._bypass(chain)
        chained = {unknown for chain in chains for unknown in chain.unknowns}
        pivots = list(self._core_order([unknown for unknown in unknowns if unknown not in chained]))
        core_first, first_group = len(self.unknowns), len(self.groups)
        self._place([pivot for pivot, _ in pivots] + [SPARE] * (LANES - len(pivots) % LANES))
        at, nowhere = self.positions, core_first + len(pivots)
        self.edges += [(at[pivot], at[other]) for pivot, others in pivots for other in others]
        for first in range(0, len(chains), LANES):
            self._add_group(chains[first : first + LANES], nowhere)
        self.parts.append(Partition(first_group, len(self.groups), core_first, nowhere, len(self.unknowns)))

    def _bypass(self, chain: Chain) -> None:
        """Join a chain's head to its tail, as eliminating the chain does."""
        for end, inner, other in ((chain.head, 0, chain.tail), (chain.tail, -1, chain.head)):
            if end != SPARE:
                del self._neighbours[end][chain.unknowns[inner]]
                if other not in (SPARE, end):
                    self._neighbours[end][other] = None

    def _core_order(self, core: list[int]) -> Iterator[tuple[int, list[int]]]:
        """Yield each pivot with its remaining neighbours, by minimum degree.

        Ties go first in, first out, so that few pivots must wait for the result of the one before.
        """
        neighbours, tie_breaker, left = self._neighbours, count(), set(core)
        heap = [(len(neighbours[unknown]), next(tie_breaker), unknown) for unknown in core]
        heapq.heapify(heap)
        while heap:
            degree, _, pivot = heapq.heappop(heap)
            if pivot in left and degree == len(neighbours[pivot]):
                left.remove(pivot)
                self._updates_left -= degree**2
                if self._updates_left < 0:
                    raise TooDenseError
                for other in neighbours[pivot]:
                    neighbours[other] |= neighbours[pivot]
                    del neighbours[other][other], neighbours[other][pivot]
                    heapq.heappush(heap, (len(neighbours[other]), next(tie_breaker), other))
                yield pivot, list(neighbours[pivot])

    def _place(self, unknowns: list[int]) -> None:
        for position, unknown in enumerate(unknowns, len(self.unknowns)):
            if unknown != SPARE:
                self.positions[unknown] = position
        self.unknowns += unknowns

    def _add_group(self, chains: list[Chain], nowhere: int) -> None:
        """Place some chains side by side. Shorter ones begin with spare rows, so that all end together."""
        rows, first, at = len(chains[0].unknowns), len(self.unknowns), self.positions
        chains = chains + [Chain(SPARE, [], SPARE)] * (LANES - len(chains))
        lanes = [[SPARE] * (rows - len(chain.unknowns)) + chain.unknowns for chain in chains]
        self._place([lane[row] for row in range(rows) for lane in lanes])
        for head, unknowns, tail in chains:
            for unknown, following in zip(unknowns, [*unknowns[1:], tail], strict=False):
                self.bands[unknown, following] = Band.NEXT, at[unknown]
                self.bands[following, unknown] = Band.OF_NEXT, at[unknown]
            if unknowns:
                top = unknowns[0]
                self.bands[top, head] = Band.HEAD, at[top]
                self.bands[head, top] = Band.OF_HEAD, at[top]
        heads = [nowhere if chain.head == SPARE else at[chain.head] for chain in chains]
        tails = [nowhere if chain.tail == SPARE else at[chain.tail] for chain in chains]
        self.groups.append(LaneGroup(first, len(self.unknowns), heads, tails))
