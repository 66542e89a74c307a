"""Segments as NEURON's sections: unbranched lines of points, whose diameter is linear between them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from nml_bridge.errors import BridgeError
from nml_bridge.morphology.groups import Membership
from nml_bridge.morphology.parts import Point, Segment

# A section without length would have no resistance, and perhaps no area.
SHORTEST = 1e-4


class Piece(NamedTuple):
    """The frustum that a segment has in one half of a compartment.

    Halves count from the section's start. `near` and `far` are the diameters at its ends.
    """

    half: int
    segment: int
    length: float
    near: float
    far: float

    @property
    def area(self) -> float:
        return math.pi / 2 * (self.near + self.far) * math.hypot(self.length, (self.near - self.far) / 2)

    @property
    def resistance(self) -> float:
        """The axial resistance, for a resistivity of one."""
        return 4 * self.length / (math.pi * self.near * self.far)


@dataclass(frozen=True, slots=True)
class Section:
    """An unbranched line of segments, to be cut into `divisions` compartments of equal length.

    Segment k reaches from `points[k]` to the next. `arcs` says how far along each point lies.
    """

    name: str
    segments: tuple[Segment, ...]
    points: tuple[Point, ...]
    arcs: tuple[float, ...]
    divisions: int

    @property
    def length(self) -> float:
        return self.arcs[-1]

    def position(self, index: int, fraction: float) -> float:
        """Convert a fraction along segment number `index` to a fraction along the section."""
        return ((1 - fraction) * self.arcs[index] + fraction * self.arcs[index + 1]) / self.length

    def pieces(self) -> Iterator[Piece]:
        """Cut the segments at the centre and at the ends of each compartment."""
        halves, half = 2 * self.divisions, 0
        for segment, (a, b), (start, end) in zip(
            self.segments, pairwise(self.points), pairwise(self.arcs), strict=True
        ):
            at, diameter = start, a.diameter
            while half < halves - 1 and (edge := self.length * (half + 1) / halves) < end:
                there = a.diameter + (b.diameter - a.diameter) * (edge - start) / (end - start)
                yield Piece(half, segment.id, edge - at, diameter, there)
                half, at, diameter = half + 1, edge, there
            yield Piece(half, segment.id, end - at, diameter, b.diameter)

    def traces(self) -> list[list[Point]]:
        """The points along each compartment."""
        found: list[list[Point]] = [[self.points[0]]]
        for (a, b), (start, end) in zip(pairwise(self.points), pairwise(self.arcs), strict=True):
            while len(found) < self.divisions and (edge := self.length * len(found) / self.divisions) < end:
                found[-1].append(cut := a.towards(b, (edge - start) / (end - start)))
                found.append([cut])
            found[-1].append(b)
        return found


def sections_of(by_id: Mapping[int, Segment], membership: Membership) -> list[Section]:
    """Join the segments into sections, parents first. A segment in no cable is a section of its own."""
    cables = _cables(by_id, membership)
    chains: dict[str | int, list[Segment]] = {}
    for number in membership.below(membership.children[None][0]):
        segment, cable = by_id[number], cables.get(number)
        chain = chains.setdefault(number if cable is None else cable, [])
        if cable is not None and chain and chain[-1].id != segment.parent:
            cause = (
                f"the cable '{cable}' forks or has a gap: {segment.label} does not follow {chain[-1].label}"
            )
            raise BridgeError(cause, membership.groups[cable].where)
        chain.append(segment)
    moved: dict[int, Point] = {}
    sections = []
    for key, chain in chains.items():
        first = chain[0]
        parent = first if first.parent is None else by_id[first.parent]
        points = [first.proximal or moved.get(parent.id, parent.distal), *(item.distal for item in chain)]
        if len(chain) == 1 and points[0] == points[1]:  # a sphere becomes a cylinder of the same area
            points[1] = points[1]._replace(y=points[1].y + points[1].diameter)
            if isinstance(key, str):
                moved[first.id] = points[1]
        arcs = [0.0, *accumulate(a.distance_to(b) for a, b in pairwise(points))]
        arcs[-1] = max(arcs[-1], SHORTEST)
        name = key if isinstance(key, str) else first.name or f"segment_{key}"
        divisions = membership.groups[key].divisions if isinstance(key, str) else 1
        sections.append(Section(name, tuple(chain), tuple(points), tuple(arcs), divisions or 1))
    return sections


def _cables(by_id: Mapping[int, Segment], membership: Membership) -> dict[int, str]:
    """Map each segment that lies in an unbranched cable to the name of that group."""
    found: dict[int, str] = {}
    for name, group in membership.groups.items():
        if group.divisions is None:
            continue
        for segment in membership.segments_in(name):
            if found.setdefault(segment, name) != name:
                cause = (
                    f"{by_id[segment].label} lies in two unbranched cables, '{found[segment]}' and '{name}'"
                )
                raise BridgeError(cause, group.where)
    return found
