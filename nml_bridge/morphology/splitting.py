"""Making each compartment of a cable a cable of its own, which changes no area and no resistance.

>>> dendrite = Segment(0, proximal=Point(0, 0, 0, 3), distal=Point(100, 0, 0, 1.0))
>>> whole = Morphology((dendrite,), {"dend": Group(members=(0,), divisions=2)})
>>> split = SplitCables(whole, {"dend"})
>>> [segment.distal.diameter for segment in split.morphology.segments], split.place(0, 0.6)
([2.0, 1.0], (1, 0.5))
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from itertools import count, pairwise

from nml_bridge.fresh_names import numbered_name
from nml_bridge.morphology.parts import Group, Point, Segment
from nml_bridge.morphology.sections import Section
from nml_bridge.morphology.shape import Morphology

_SAME_PLACE = 1e-9  # of a cable's length: a boundary this near to a point is at that point


class SplitCables:
    """The `morphology` in which the named cables are split. Each one's name then stands for all its parts.

    A segment that is cut keeps its id for its first piece. `order` has, for each new compartment, the number
    that it had before.
    """

    def __init__(self, before: Morphology, cables: Collection[str]) -> None:
        self._before, self._new_ids = before, count(max(before.by_id) + 1)
        self._pieces: dict[int, list[Segment]] = defaultdict(list)
        self._centres: dict[int, tuple[int, float]] = {}
        self._parts: dict[str, Group] = {}
        numbers = {key: index for index, key in enumerate(before.cable.sections)}
        self._lines = {
            item.id: line for line in before.cable.lines if line.name in cables for item in line.segments
        }
        wholes = {}
        for line in (line for line in before.cable.lines if line.name in cables):
            names = self._split(line, numbers[line.name, 0])
            numbers |= {(name, 0): numbers[line.name, index] for index, name in enumerate(names)}
            wholes[line.name] = Group(includes=tuple(names))
        groups = {name: wholes.get(name) or self._with_pieces(name) for name in before.groups}
        segments = tuple(piece for item in before.segments for piece in self._rejoined(item))
        self.morphology = Morphology(segments, groups | self._parts, before.where)
        self.order = [numbers[key] for key in self.morphology.cable.sections]

    def _split(self, line: Section, first: int) -> list[str]:
        """Cut a cable's segments at the boundaries of its compartments, and return the new cables' names."""
        size, near = line.length / line.divisions, _SAME_PLACE * line.length
        parts: list[list[tuple[Segment, float]]] = [[] for _ in range(line.divisions)]
        for item, (a, b), (start, end) in zip(
            line.segments, pairwise(line.points), pairwise(line.arcs), strict=True
        ):
            cuts = [n * size for n in range(1, line.divisions) if start + near < n * size < end - near]
            points = [a, *(a.towards(b, (cut - start) / (end - start)) for cut in cuts), b]
            for (low, high), (proximal, distal) in zip(
                pairwise([start, *cuts, end]), pairwise(points), strict=True
            ):
                own, part = (
                    self._pieces[item.id],
                    parts[min(int((low + high) / 2 / size), line.divisions - 1)],
                )
                piece = Segment(next(self._new_ids), distal, parent=own[-1].id) if own else item
                own.append(replace(piece, distal=distal, proximal=None if part else proximal))
                part.append((own[-1], high - low))
        names = []
        for index, part in enumerate(parts):
            names.append(numbered_name(f"{line.name}_{index}", self._before.groups, self._parts))
            self._parts[names[-1]] = Group(tuple(piece.id for piece, _ in part), divisions=1)
            self._centres[first + index] = max(part, key=lambda pair: pair[1])[0].id, 0.5
        return names

    def place(self, segment: int, fraction: float) -> tuple[int, float]:
        """Return a place in the same compartment, or at the same end of a cable, as a place was before."""
        line, cable = self._lines.get(segment), self._before.cable
        if line is None:
            return segment, fraction
        if (node := cable.node(segment, fraction)) < cable.size:
            return self._centres[node]
        is_near_end = node == cable.node(line.segments[0].id, 0.0)
        return (line.segments[0].id, 0.0) if is_near_end else (self._pieces[line.segments[-1].id][-1].id, 1.0)

    def _rejoined(self, item: Segment) -> list[Segment]:
        """Return a segment's pieces, of which the first hangs from where the segment did."""
        first, *rest = self._pieces.get(item.id) or [item]
        if item.parent not in self._lines or item.parent is None:
            return [first, *rest]
        if self._lines.get(item.id) is self._lines[item.parent]:
            return [replace(first, parent=self._pieces[item.parent][-1].id, fraction_along=1.0), *rest]
        parent, fraction = self.place(item.parent, item.fraction_along)
        proximal: Point = first.proximal or self._before.by_id[item.parent].distal
        return [replace(first, parent=parent, fraction_along=fraction, proximal=proximal), *rest]

    def _with_pieces(self, name: str) -> Group:
        group = self._before.groups[name]
        listed = dict.fromkeys(self._before.membership.listed_in([name]))
        if self._lines.keys().isdisjoint(listed):
            return group
        members = (piece.id for n in listed for piece in self._pieces.get(n) or [self._before.by_id[n]])
        return replace(group, members=tuple(members), paths=(), subtrees=())
