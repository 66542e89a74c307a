"""A morphology cut into compartments, and the resistors between their centres.

A cylinder, 100 um long and 2 um thick, in four compartments of 2*pi*25 um2 each:

>>> from nml_bridge.morphology import Group, Morphology
>>> dendrite = Segment(0, proximal=Point(0, 0, 0, 2), distal=Point(100, 0, 0, 2))
>>> cable = Morphology((dendrite,), {"dend": Group(members=(0,), divisions=4)}).cable
>>> cable.distances, round(cable.areas[0], 2)
([12.5, 37.5, 62.5, 87.5], 157.08)
>>> cable.locate(segment=0, fraction=0.6)
2
"""

from __future__ import annotations

from bisect import bisect
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.morphology.groups import Membership
from nml_bridge.morphology.parts import Point, Segment
from nml_bridge.morphology.sections import Section, sections_of

# The exporter passes positions in single precision, so that what is this near to a boundary is on it.
_ON_BOUNDARY, _AT_END, _NO_SHARE = 1e-7, 1e-4, 1e-9

Resistor = tuple[int, int, float]  # two nodes, and the conductance between them


class _End:
    """A node without area, at which sections end.

    Each of its `arms` is a compartment that touches it, with the resistance of that one's nearer half.
    """

    __slots__ = ("arms", "distance", "number")

    def __init__(self, number: int, distance: float) -> None:
        self.arms: list[tuple[int, float]] = []
        self.number, self.distance = number, distance

    def conductances(self, resistivity: Sequence[float]) -> dict[int, float]:
        return {index: 1 / (resistivity[index] * half) for index, half in self.arms}


class Cable:
    """The compartments of one morphology, numbered depth first so that each follows its parent (Hines order).

    `areas`, `diameters`, `lengths` and `distances` from the root are by compartment. So is `sections`, which
    has the name of its section and its position there; `lines` are the sections themselves. Methods take a
    resistivity for each compartment. In Gohm*um it gives conductances in nS.
    """

    def __init__(self, by_id: Mapping[int, Segment], membership: Membership) -> None:
        self.membership = membership
        self.lines = sections_of(by_id, membership)
        self.size = sum(section.divisions for section in self.lines)
        if self.size > limits.COMPARTMENTS:
            cause = f"the morphology has more than the limit of {limits.COMPARTMENTS} compartments"
            raise BridgeError(cause, self.lines[0].segments[0].where)
        self.areas = [0.0] * self.size
        self.diameters = [0.0] * self.size
        self.lengths: list[float] = []
        self.distances: list[float] = []
        self.sections: list[tuple[str, int]] = []
        self._half_resistances = [0.0] * (2 * self.size)
        self._membrane: dict[int, dict[int, float]] = {}
        self._places: dict[int, tuple[int, int]] = {}
        self._starts: list[int] = []
        self._ends: list[tuple[_End | int, _End]] = []
        self._covers: dict[tuple[str, ...], dict[int, float]] = {}
        self._layers: dict[tuple[str, ...], list[dict[int, float]]] = {}
        for section in self.lines:
            self._add_section(section)
        self._junctions = [self._root, *(far for _, far in self._ends)]

    def _add_section(self, section: Section) -> None:
        first, count, head = len(self.distances), section.divisions, section.segments[0]
        for piece in section.pieces():
            index, area = first + piece.half // 2, piece.area
            self.areas[index] += area
            self.diameters[index] += (piece.near + piece.far) / 2 * piece.length * count / section.length
            self._half_resistances[2 * first + piece.half] += piece.resistance
            shares = self._membrane.setdefault(piece.segment, {})
            shares[index] = shares.get(index, 0.0) + area
        near: _End | int
        if head.parent is None:
            near = self._root = _End(self.size, 0.0)
        else:
            near = self._node(head.parent, 1.0 if 1 - head.fraction_along < _AT_END else head.fraction_along)
        start = self._distance(near)
        far = _End(self.size + 1 + len(self._ends), start + section.length)
        if isinstance(near, _End):
            near.arms.append((first, self._half_resistances[2 * first]))
        far.arms.append((first + count - 1, self._half_resistances[2 * (first + count) - 1]))
        self.distances += (start + section.length * (i + 0.5) / count for i in range(count))
        self.lengths += [section.length / count] * count
        self.sections += ((section.name, i) for i in range(count))
        self._places.update({item.id: (len(self._starts), k) for k, item in enumerate(section.segments)})
        self._starts.append(first)
        self._ends.append((near, far))

    def _distance(self, node: _End | int) -> float:
        return node.distance if isinstance(node, _End) else self.distances[node]

    def _position(self, segment: int, fraction: float) -> tuple[int, float]:
        """The number of the section that holds a place, and how far along it the place is, from 0 to 1."""
        if segment not in self._places:
            raise BridgeError(f"the morphology has no segment {segment}")
        if not 0 <= fraction <= 1:
            raise BridgeError(f"a fraction along a segment must lie from 0 to 1, not at {fraction:g}")
        number, index = self._places[segment]
        return number, self.lines[number].position(index, fraction)

    def _node(self, segment: int, fraction: float) -> _End | int:
        number, x = self._position(segment, fraction)
        near, far = self._ends[number]
        if x <= 0:
            return near
        return far if x >= 1 else self.locate(segment, fraction)

    def locate(self, segment: int, fraction: float = 0.5) -> int:
        """The compartment that holds a place. A boundary belongs to the distal one."""
        number, x = self._position(segment, fraction)
        count = self.lines[number].divisions
        return self._starts[number] + min(int((x + _ON_BOUNDARY) * count), count - 1)

    def node(self, segment: int, fraction: float) -> int:
        """The compartment at a place; or at the very end of a section, that end's number, from `size` on."""
        node = self._node(segment, fraction)
        return node if isinstance(node, int) else node.number

    def centre(self, index: int) -> tuple[int, float]:
        """The segment and the fraction along it at which a compartment's centre lies."""
        number = bisect(self._starts, index) - 1
        section = self.lines[number]
        arc = section.length * (index - self._starts[number] + 0.5) / section.divisions
        k = bisect(section.arcs, arc) - 1
        return section.segments[k].id, (arc - section.arcs[k]) / (section.arcs[k + 1] - section.arcs[k])

    def cover(self, *groups: str) -> dict[int, float]:
        """The compartments with membrane in any of the groups, in order, with that share of their area."""
        if groups not in self._covers:
            segments = frozenset[int]().union(*map(self.membership.segments_in, groups))
            self._covers[groups] = self._shares(segments)
        return self._covers[groups]

    def layers(self, groups: Sequence[str]) -> list[dict[int, float]]:
        """For each group, the `cover` of what no later group holds."""
        if (key := tuple(groups)) not in self._layers:
            found, hidden = [], set[int]()
            for group in reversed(groups):
                segments = self.membership.segments_in(group)
                found.append(self._shares(segments - hidden))
                hidden |= segments
            self._layers[key] = found[::-1]
        return self._layers[key]

    def _shares(self, segments: frozenset[int]) -> dict[int, float]:
        areas: dict[int, float] = defaultdict(float)
        for segment in sorted(segments):
            for index, area in self._membrane[segment].items():
                areas[index] += area
        found = ((index, areas[index] / self.areas[index]) for index in sorted(areas))
        return {index: 1.0 if share > 1 - _NO_SHARE else share for index, share in found if share > _NO_SHARE}

    def extent(self, group: str) -> tuple[float, float]:
        """The least and the greatest distance in a group, counting the ends of its segments."""
        found = [end for segment in self.membership.segments_in(group) for end in self.span(segment)]
        return min(found, default=0.0), max(found, default=0.0)

    def span(self, segment: int) -> tuple[float, float]:
        """The distances of a segment's two ends."""
        number, index = self._places[segment]
        start, arcs = self._distance(self._ends[number][0]), self.lines[number].arcs
        return start + arcs[index], start + arcs[index + 1]

    def _direct_resistors(self, resistivity: Sequence[float]) -> list[Resistor]:
        """The links within sections, and those of sections that start at a compartment's centre."""
        links, halves = [], self._half_resistances
        for section, first, (near, _) in zip(self.lines, self._starts, self._ends, strict=True):
            if isinstance(near, int):
                links.append((near, first, 1 / (resistivity[first] * halves[2 * first])))
            for i in range(first + 1, first + section.divisions):
                resistance = resistivity[i - 1] * halves[2 * i - 1] + resistivity[i] * halves[2 * i]
                links.append((i - 1, i, 1 / resistance))
        return links

    def compartments_at_ends(self) -> dict[int, list[int]]:
        """By the number of each end of a section, the compartments that meet there."""
        return {end.number: [compartment for compartment, _ in end.arms] for end in self._junctions}

    def junctions(self, keep: Collection[int] = ()) -> dict[int, int]:
        """Renumber the ends that fork or are in `keep`, from their number by `node` to that in `links`."""
        kept = (end.number for end in self._junctions if len(end.arms) > 2 or end.number in keep)
        return {number: self.size + position for position, number in enumerate(kept)}

    def links(self, resistivity: Sequence[float], keep: Collection[int] = ()) -> list[Resistor]:
        """List (parent, child, conductance) for the tree of compartments and `junctions`, from 0 down."""
        # Sorted by the child, and a junction comes just before its first child.
        ranked = [(link[1], 1, link) for link in self._direct_resistors(resistivity)]
        junctions = self.junctions(keep)
        for end in self._junctions:
            (parent, above), *below = end.conductances(resistivity).items()
            if fork := junctions.get(end.number):
                ranked.append((below[0][0] if below else parent + 1, 0, (parent, fork, above)))
                ranked += ((child, 1, (fork, child, arm)) for child, arm in below)
            elif below:  # two arms in series
                child, arm = below[0]
                ranked.append((child, 1, (parent, child, above * arm / (above + arm))))
        return [link for _, _, link in sorted(ranked)]

    def couplings(self, resistivity: Sequence[float]) -> list[Resistor]:
        """List the `links` with each junction replaced by resistors between every pair of its neighbours.

        This is the star-mesh transform.
        """
        links = self._direct_resistors(resistivity)
        for end in self._junctions:
            arms = end.conductances(resistivity)
            total = sum(arms.values())
            links += ((a, b, arms[a] * arms[b] / total) for a, b in combinations(arms, 2))
        return sorted(links)

    def traces(self) -> list[list[Point]]:
        """The points along each compartment, for drawing."""
        return [trace for section in self.lines for trace in section.traces()]
