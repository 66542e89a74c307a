"""NEURON's sections as a morphology whose compartments are NEURON's segments.

A section with 3-D points becomes a cable through them. One without is a row of cylinders, and is laid out in
a plane. A cable's diameter is continuous, so where those cylinders differ, each becomes a cable of its own.
Every compartment's area and axial resistance is then compared with NEURON's.
"""

from __future__ import annotations

import math
import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise

import numpy as np

from nml_bridge.errors import Problem
from nml_bridge.formats.neuron_cell.built import CABLE, BuiltCell, BuiltSection, Variable
from nml_bridge.formats.yaml.sets.sketch import Stick, draw_morphology
from nml_bridge.fresh_names import numbered_name
from nml_bridge.morphology import ALL, Group, Morphology, Point, Segment
from nml_bridge.morphology.sections import SHORTEST

SOMA = "soma_group"
_THINNEST = 1e-6  # um, in place of a diameter of zero
# NEURON keeps points in single precision. The bounds are in um2, and in megohm for a resistance that is none.
_RELATIVE, _NO_AREA, _NO_RESISTANCE, _OPEN_CIRCUIT = 5e-4, 0.01, 1e-3, 1e4


@dataclass(frozen=True)
class Geometry:
    """The morphology, with each section's name and the number of each of its compartments.

    `collections` has the sections of each group that stands for an array of sections or a section list.
    """

    morphology: Morphology
    names: list[str]
    compartments: list[list[int]]
    collections: dict[str, frozenset[int]]


def build_geometry(cell: BuiltCell) -> Geometry:
    names, collections = _name_sections(cell)
    builder = _Builder(cell.sections, {ALL, SOMA, *names, *collections})
    cables = [builder.add_section(number, name) for number, name in enumerate(names)]
    groups = {
        name: Group(includes=tuple(names[number] for number in sorted(members)))
        for name, members in collections.items()
    }
    groups[SOMA] = Group(includes=(names[cell.soma.section],))
    morphology = Morphology(tuple(builder.segments), groups | builder.groups)
    by_cable = defaultdict(list)
    for index, (name, _) in enumerate(morphology.cable.sections):
        by_cable[name].append(index)
    compartments = [[index for name in own for index in by_cable[name]] for own in cables]
    return Geometry(morphology, names, compartments, collections)


def identifier(text: str) -> str:
    """Make a name of NEURON's, such as `Cell[0].dend[3]`, one of ours, such as `dend_3`."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", text.rpartition(".")[2]).strip("_")
    return name if name[:1].isalpha() and not name.startswith("nrnsec_0x") else "section"


def _name_sections(cell: BuiltCell) -> tuple[list[str], dict[str, frozenset[int]]]:
    """Name each section, and each array or list of them. The only one of an array loses its index."""
    stems = [identifier(re.sub(r"(\[\d+\])+$|_?\d+$", "", section.name)) for section in cell.sections]
    counts, taken, names = Counter(stems), {ALL, SOMA}, []
    for section, stem in zip(cell.sections, stems, strict=True):
        is_alone = counts[stem] == 1 and section.name.endswith("]")
        names.append(numbered_name(stem if is_alone else identifier(section.name), taken))
        taken.add(names[-1])
    arrays = {stem: [n for n, own in enumerate(stems) if own == stem] for stem in counts if counts[stem] > 1}
    collections: dict[str, frozenset[int]] = {}
    for text, members in (*arrays.items(), *cell.lists.items()):
        name = identifier(text)
        is_named = collections.get(name) == frozenset(members) or [names[n] for n in members] == [name]
        if name != ALL and not is_named:
            name = numbered_name(f"{name}_list" if name in taken else name, taken)
            collections[name] = frozenset(members)
            taken.add(name)
    return names, collections


class _Builder:
    """Adds sections, parents first. `lines` has the segments of each, and `arcs` how far along they end."""

    def __init__(self, sections: list[BuiltSection], taken: set[str]) -> None:
        self.sections, self.taken = sections, taken
        self.segments: list[Segment] = []
        self.groups: dict[str, Group] = {}
        self.lines: list[list[Segment]] = []
        self.arcs: list[list[float]] = []
        sticks = [
            Stick(number, item.parent, self._along(item), max(item.length, SHORTEST), None, 1.0)
            for number, item in enumerate(sections)
        ]
        self.drawn = draw_morphology(sticks)

    def _along(self, section: BuiltSection) -> float:
        if section.parent is None:
            return 1.0
        return min(max((section.joint + 0.5) / self.sections[section.parent].nseg, 0.0), 1.0)

    def _joint(self, section: BuiltSection) -> tuple[int | None, float, Point]:
        """Return the segment that a section hangs from, the fraction along it, and the point there."""
        if section.parent is None:
            return None, 1.0, Point(0.0, 0.0, 0.0, 0.0)
        line, arcs, along = self.lines[section.parent], self.arcs[section.parent], self._along(section)
        if along in (0, 1) or not arcs[-1]:
            index, fraction = (len(line) - 1 if along else 0), along
        else:
            index = bisect(arcs, along * arcs[-1]) - 1
            fraction = round((along * arcs[-1] - arcs[index]) / (arcs[index + 1] - arcs[index]), 10)
        start = line[index].proximal or line[index - 1].distal
        return line[index].id, fraction, start.towards(line[index].distal, fraction)

    def add_section(self, number: int, name: str) -> list[str]:
        """Add a section, and return the names of its cables."""
        section = self.sections[number]
        parent, fraction, joint = self._joint(section)
        traced = [point for point, _ in groupby(map(_as_typed, section.points))]
        paths = [traced] if len(traced) > 1 else self._cylinders(number, joint)
        names, first = [], len(self.segments)
        for index, path in enumerate(paths):
            names.append(name if len(paths) == 1 else numbered_name(f"{name}_{index}", self.taken))
            self.taken.add(names[-1])
            start, label = len(self.segments), names[-1] if len(path) == 2 else ""
            for distal in path[1:]:
                own = len(self.segments)
                self.segments.append(
                    Segment(own, distal, path[0] if own == start else None, parent, fraction, label)
                )
                parent, fraction = own, 1.0
            members = tuple(range(start, len(self.segments)))
            self.groups[names[-1]] = Group(members, divisions=section.nseg // len(paths))
        if len(paths) > 1:
            self.groups[name] = Group(includes=tuple(names))
        self.lines.append(self.segments[first:])
        self.arcs.append([0.0, *accumulate(a.distance_to(b) for path in paths for a, b in pairwise(path))])
        return names

    def _cylinders(self, number: int, start: Point) -> list[list[Point]]:
        diameters, (near, far) = self.sections[number].diameters, self.drawn[number]
        diameters = diameters[:1] if len(set(diameters)) == 1 else diameters

        def point(index: int, diameter: float) -> Point:
            share = index / len(diameters)
            x, y, z = (round(start[axis] + share * (far[axis] - near[axis]), 10) for axis in range(3))
            return Point(x, y, z, max(diameter, _THINNEST))

        return [[point(n, diameter), point(n + 1, diameter)] for n, diameter in enumerate(diameters)]


def _as_typed(point: tuple[float, ...]) -> Point:
    """Give a point the shortest decimals that have its value in single precision."""
    x, y, z, diameter = (float(str(np.float32(value))) for value in point)
    return Point(x, y, z, max(diameter, _THINNEST))


def geometry_problems(cell: BuiltCell, geometry: Geometry) -> Iterator[Problem]:
    """Report each section in which a compartment's area or axial resistance is not NEURON's."""
    cable = geometry.morphology.cable
    halves, first = [0.0] * (2 * cable.size), 0
    for line in cable.lines:
        for piece in line.pieces():
            halves[2 * first + piece.half] += piece.resistance
        first += line.divisions
    for section, own in zip(cell.sections, geometry.compartments, strict=True):
        # An ohm*cm is 0.01 megohm*um.
        arms = [0.0, *(section.resistivity / 100 * halves[2 * n + side] for n in own for side in (0, 1)), 0.0]
        ours = (min(a + b, _OPEN_CIRCUIT) for a, b in zip(arms[::2], arms[1::2], strict=True))
        theirs = (
            min(r, _OPEN_CIRCUIT) for r in (*section.values[Variable(CABLE, "ri")], section.last_resistance)
        )
        areas = zip((cable.areas[n] for n in own), section.values[Variable(CABLE, "area")], strict=True)
        for what, pairs, least in (
            ("an area of {:.6g} um2", areas, _NO_AREA),
            ("an axial resistance of {:.6g} megohm", zip(ours, theirs, strict=True), _NO_RESISTANCE),
        ):
            wrong = [(a, b) for a, b in pairs if not math.isclose(a, b, rel_tol=_RELATIVE, abs_tol=least)]
            if wrong:
                cause = f"the shape of {section.name} gives a segment {what.format(wrong[0][0])}"
                yield Problem(f"{cause}, but NEURON has {wrong[0][1]:.6g}", hint="are spines marked on it?")
