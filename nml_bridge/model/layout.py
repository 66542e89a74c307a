"""The members of a model's sets as arrays: who reads whom, each one's values, and the tree of each cable."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import Expr, names
from nml_bridge.model.sets import Attached, Compartments, Link, Region, Set, lineage
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import ByGroup, Tabulated
from nml_bridge.morphology import Cable, Morphology

Indices = NDArray[np.int64]
Values = NDArray[np.float64]
ABSENT = -1

# Conductance, current and permeability: membrane that no group covers has none of them.
_DENSITIES = (units.CONDUCTANCE.per(units.AREA), units.CURRENT.per(units.AREA), units.LENGTH.per(units.TIME))
_NUMBER = re.compile("[0-9]{1,18}")
_PLACE = re.compile(
    r"(?:([0-9]{1,18})/)?(.+?)(?::([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?) ?([uµμmc]?m)?)?"
)


class Member(NamedTuple):
    """One member of a set, by its number.

    `end` is the `Cable.node` of a place at the very end of a cable, and otherwise ABSENT.
    """

    number: int
    end: int = ABSENT


@dataclass(frozen=True, eq=False)
class Tree:
    """The resistors of a set of compartments, one tree for each cell, parents first, in nS.

    Nodes below `size` are the compartments. The rest, up to `nodes`, are the junctions that fork or on which
    something is placed; the others change nothing, and are left out.
    """

    size: int
    nodes: int
    parents: Indices
    children: Indices
    conductances: Values
    _per_cell: int
    _junctions: Mapping[int, int]

    def nodes_at(self, compartments: Indices, ends: Indices) -> Indices:
        """The nodes at places, given by `Layout.index` and `Layout.ends`."""
        nodes, at_end = compartments.copy(), ends != ABSENT
        own = np.array([self._junctions[end] for end in ends[at_end].tolist()], dtype=np.int64)
        cells = compartments[at_end] // self._per_cell
        nodes[at_end] = self.size + cells * len(self._junctions) + own - self._per_cell
        return nodes

    def node_at(self, member: Member) -> int:
        return int(self.nodes_at(np.array([member.number]), np.array([member.end]))[0])


class Layout:
    """The sizes of a model's sets, and the index arrays by which the members of one read those of another.

    Methods take the name of a set. None stands for no set, which has one member. Results are shared, and must
    not be changed.
    """

    def __init__(self, sets: Mapping[str, Set], morphologies: Mapping[str, Morphology]) -> None:
        self.sets, self.morphologies = sets, morphologies
        self._parents: dict[tuple[str, bool], tuple[Indices, Indices]] = {}
        self._segment_names: dict[str, dict[str, int]] = {}

    def compartments_of(self, name: str | None) -> str | None:
        """The set of compartments that a set is, or lies within."""
        return next((n for n in lineage(self.sets, name) if isinstance(self.sets[n], Compartments)), None)

    def is_spatial(self, name: str | None) -> bool:
        """Whether the members of a set are compartments."""
        return name is not None and isinstance(self.sets[name], Compartments | Region)

    def _compartments(self, name: str) -> Compartments:
        item = self.sets[self.compartments_of(name) or name]
        assert isinstance(item, Compartments)
        return item

    def morphology(self, name: str) -> Morphology:
        return self.morphologies[self._compartments(name).morphology]

    def cable(self, name: str) -> Cable:
        return self.morphology(name).cable

    def cells(self, name: str) -> int:
        """The number of cells that a set of compartments, or a region, spans."""
        return self.size(self._compartments(name).within)

    def in_one_cell(self, name: str) -> Indices:
        """The compartments of the `Cable` that a region, or a set of compartments, has."""
        item, cable = self.sets[name], self.cable(name)
        if isinstance(item, Region):
            return np.fromiter(cable.cover(*item.groups), np.int64)
        return np.arange(cable.size)

    def size(self, name: str | None) -> int:
        if name is None:
            return 1
        item = self.sets[name]
        if isinstance(item, Region):
            return self.cells(name) * len(self.cable(name).cover(*item.groups))
        return self.cells(name) * self.cable(name).size if isinstance(item, Compartments) else item.size

    def link(self, name: str, pre: bool = False) -> Link:
        """The link of an `Attached` set to where it sits, or to its `pre` end."""
        item = self.sets[name]
        assert isinstance(item, Attached)
        return item.pre if pre and item.pre else item.at

    def _parent_members(self, name: str, pre: bool) -> tuple[Indices, Indices]:
        """For each member, the member that it lies within or its `pre` end; and the `Member.end` there."""
        if (name, pre) not in self._parents:
            item, ends = self.sets[name], np.broadcast_to(np.int64(ABSENT), self.size(name))
            if isinstance(item, Attached):
                link = self.link(name, pre)
                above = np.asarray(link.members)
                if self.is_spatial(link.to):
                    above, ends = _locate(link, self.cable(link.to))
                elif isinstance(self.sets[link.to], Attached):
                    ends = self.ends(link.to)[above]
            else:
                cells, size = np.arange(self.cells(name)), self.cable(name).size
                if isinstance(item, Region):
                    above = (cells[:, None] * size + self.in_one_cell(name)).ravel()
                else:
                    above = cells.repeat(size)
            self._parents[name, pre] = above, ends
        return self._parents[name, pre]

    def index(self, reader: str | None, owner: str | None, pre: bool = False) -> Indices:
        """For each member of `reader`, the member of `owner` that it reads, or ABSENT outside a region.

        A name is `x[index(here, set_of(x))]`, and `sum(x)` adds each x to `index(set_of(x), here)`.
        """
        if owner is None or reader is None:
            return np.zeros(self.size(reader), np.int64)
        if reader == owner and not pre:
            return np.arange(self.size(reader))
        if not pre and isinstance(region := self.sets[owner], Region):
            members = np.full(self.size(region.within), ABSENT)
            members[self._parent_members(owner, False)[0]] = np.arange(self.size(owner))
            return members[self.index(reader, region.within)]
        above = self.link(reader, pre).to if pre else self.sets[reader].within
        step = self._parent_members(reader, pre)[0]
        return step if above == owner else self.index(above, owner)[step]

    def ends(self, name: str, pre: bool = False) -> Indices:
        """For each member of a set that is `Attached`, its `Member.end`."""
        return self._parent_members(name, pre)[1]

    def placed_on(self, compartments: str) -> list[tuple[str, bool]]:
        """The sets that read from these compartments, and whether by their `pre` end."""
        return [
            (name, pre)
            for name, item in self.sets.items()
            if isinstance(item, Attached)
            for pre, link in ((False, item.at), (True, item.pre))
            if link and compartments in lineage(self.sets, link.to)
        ]

    def tree(self, name: str, resistivity: Parameter, recorded: Sequence[Member] = ()) -> Tree:
        """Build the axial resistors of a set of compartments, with a node for each `recorded` place."""
        cable, cells = self.cable(name), self.cells(name)
        keep = {member.end for member in recorded}
        keep.update(*(np.unique(self.ends(*placed)).tolist() for placed in self.placed_on(name)))
        junctions = cable.junctions(keep)
        given = np.broadcast_to(self.values(resistivity), self.size(resistivity.over))
        by_cell = given[self.index(name, resistivity.over)].reshape(cells, cable.size)
        distinct = by_cell[:1] if (by_cell == by_cell[:1]).all() else by_cell
        links = np.array([cable.links(row, keep) for row in distinct.tolist()])
        links = np.broadcast_to(
            links.reshape(len(distinct), -1, 3), (cells, cable.size + len(junctions) - 1, 3)
        )
        # Renumber from one cell to all: the compartments of every cell come before any junction.
        size, cell = cells * cable.size, np.arange(cells)[:, None, None]
        own = links[:, :, :2].astype(np.int64)
        nodes = own + np.where(own < cable.size, cell * cable.size, size - cable.size + cell * len(junctions))
        columns = nodes[:, :, 0].ravel(), nodes[:, :, 1].ravel(), links[:, :, 2].flatten()
        return Tree(size, size + cells * len(junctions), *columns, cable.size, junctions)

    def values(self, parameter: Parameter) -> float | Values:
        """A parameter's one value, or each member's, in the coherent system."""
        if not isinstance(parameter, ByGroup | Tabulated):
            return parameter.coherent
        written = self.written(parameter)
        if not parameter.unit:
            return written
        unit = units.parse_unit(parameter.unit)
        if unit.offset:
            return written * float(unit.scale) + float(unit.offset)
        # Dividing by 100 rounds as the decimal conversion of one number does; multiplying by 0.01 does not.
        factor = unit.scale.scaleb(-unit.dimension.si_exponent)
        return written * float(factor) if factor >= 1 else written / float(1 / factor)

    def written(self, parameter: Parameter) -> Values:
        """Each member's value in the parameter's own unit, and NaN where no group gives one."""
        if isinstance(parameter, Tabulated):
            return np.asarray(parameter.column)
        if not isinstance(parameter, ByGroup) or parameter.over is None:
            return np.full(self.size(parameter.over), parameter.value)
        cable = self.cable(parameter.over)
        sums, shares = np.zeros(cable.size), np.zeros(cable.size)
        layers = cable.layers([group for group, _ in parameter.groups])
        for (group, formula), layer in zip(parameter.groups, layers, strict=True):
            covered, share = list(layer), np.fromiter(layer.values(), float)
            sums[covered] += share * _evaluate_on_cable(formula, cable, group, covered)
            shares[covered] += share
        # A density is averaged over the whole compartment, and anything else over the part that is covered.
        with np.errstate(invalid="ignore"):
            values = sums / (shares > 0 if parameter.dimension in _DENSITIES else shares)
        return np.tile(values[self.in_one_cell(parameter.over)], self.cells(parameter.over))

    def segment(self, name: str, text: str) -> int:
        """Find the id of a segment, given its id or name, or a group that has only one."""
        morphology, key = self.morphology(name), self._compartments(name).morphology
        if _NUMBER.fullmatch(text):
            return int(text)
        if key not in self._segment_names:
            self._segment_names[key] = known = {}
            for segment in morphology.segments:
                known[segment.name] = ABSENT if segment.name in known else segment.id
        known = self._segment_names[key]
        if text not in known and text not in morphology.groups:
            raise BridgeError(f"there is no segment '{text[:80]}'", hint=did_you_mean(text, known))
        found = {known[text]} if text in known else morphology.segments_in(text)
        if len(found) != 1 or ABSENT in found:
            raise BridgeError(f"'{text}' does not name one segment", hint="give a segment's id")
        return min(found)

    def group(self, name: str, text: str) -> str:
        """Return a group's name as it is, and for a segment's name its id, which stands for a group too."""
        morphology = self.morphology(name)
        is_segment = text not in morphology.groups and any(s.name == text for s in morphology.segments)
        return str(self.segment(name, text)) if is_segment else text

    def is_place(self, name: str, text: str) -> bool:
        """Whether the text after `@` names one compartment, and not a group or a whole segment."""
        return bool(re.search("[/:]", text)) and text not in self.morphology(name).groups

    def select(self, name: str, text: str) -> Indices:
        """The members that the text after `@` names: a range, a group, one member, or for "" all."""
        if not text:
            return np.arange(self.size(name))
        if numbers := self.range_of(name, text):
            return np.array(numbers)
        if not self.is_spatial(name) or self.is_place(name, text):
            return np.array([self.member(name, text).number])
        covered = list(self.cable(name).cover(self.group(name, text)))
        return np.flatnonzero(np.tile(np.isin(self.in_one_cell(name), covered), self.cells(name)))

    def place(self, name: str, text: str) -> tuple[int, int, float]:
        """The cell, the segment and the fraction in text such as `soma`, `2/12:0.3` or `apical:300um`."""
        match = _PLACE.fullmatch(text)
        if not match:
            raise BridgeError("the place is missing", hint="write SEGMENT, or CELL/SEGMENT:FRACTION")
        cell, cells = int(match[1] or 0), self.cells(name)
        if cell >= cells:
            raise BridgeError(f"there is no cell {cell}: '{name}' has {cells}, counted from 0")
        if match[4]:
            distance = units.coherent_value(match[3] + match[4], units.LENGTH, "the distance")
            return cell, *_place_at_distance(self.morphology(name), self.group(name, match[2]), distance)
        segment, fraction = self.segment(name, match[2]), float(match[3] or 0.5)
        self.cable(name).locate(segment, fraction)
        return cell, segment, fraction

    def member(self, name: str, text: str) -> Member:
        """The member of a set that the text after `@` names."""
        if not self.is_spatial(name):
            if not _NUMBER.fullmatch(text) or int(text) >= self.size(name):
                cause = f"there is no member '{text[:80]}': '{name}' has {self.size(name)}, counted from 0"
                raise BridgeError(cause)
            return Member(int(text))
        cable, (cell, segment, fraction) = self.cable(name), self.place(name, text)
        members, compartment = self.in_one_cell(name), cable.locate(segment, fraction)
        position, node = int(members.searchsorted(compartment)), cable.node(segment, fraction)
        if compartment not in members[position : position + 1]:
            raise BridgeError(f"the region '{name}' does not reach the place {text}")
        return Member(cell * len(members) + position, ABSENT if node < cable.size else node)

    def range_of(self, name: str, text: str) -> range | None:
        """The members that text such as `100-199` names, in a set that is not of compartments."""
        match = re.fullmatch("([0-9]+)-([0-9]+)", text)
        if not match or self.is_spatial(name):
            return None
        first, last = (self.member(name, end).number for end in match.groups())
        if last < first:
            raise BridgeError(f"the range {text} runs backwards")
        return range(first, last + 1)

    def labels(self, name: str) -> list[str]:
        """The text after `@` that names each member. For a compartment, that is the place of its centre."""
        if not self.is_spatial(name):
            return list(map(str, range(self.size(name))))
        places = [
            _centre_label(self.cable(name), compartment) for compartment in self.in_one_cell(name).tolist()
        ]
        cells = self.cells(name)
        return places if cells == 1 else [f"{cell}/{place}" for cell in range(cells) for place in places]

    def label(self, name: str, number: int) -> str:
        if not self.is_spatial(name):
            return str(number)
        members = self.in_one_cell(name)
        cell, position = divmod(number, len(members))
        place = _centre_label(self.cable(name), int(members[position]))
        return f"{cell}/{place}" if self.cells(name) > 1 else place


def _place_at_distance(morphology: Morphology, group: str, distance: float) -> tuple[int, float]:
    """The segment and fraction at a distance from the root, on the path to a group's farthest tip."""
    cable, inside = morphology.cable, morphology.segments_in(group)
    on_path: list[int] = []
    segment = max(sorted(inside), key=lambda segment: cable.span(segment)[1], default=None)
    end = np.inf
    while segment is not None:
        near, far = cable.span(segment)
        # A branch may start part of the way along its parent, and the rest of that is not on the path.
        if segment in inside and near <= distance <= min(far, end) * (1 + 1e-12) and near < far:
            return segment, min((distance - near) / (far - near), 1.0)
        on_path += [segment] if segment in inside else []
        segment, end = morphology.by_id[segment].parent, near
    cause = f"'{group}' has no place at {distance:g} um from the root"
    if not on_path:
        raise BridgeError(cause)
    first, last = cable.span(on_path[-1])[0], cable.span(on_path[0])[1]
    raise BridgeError(cause, hint=f"its longest path goes from {first:.6g} to {last:.6g} um")


def _centre_label(cable: Cable, compartment: int) -> str:
    """Name the centre of a compartment, with as few digits as still lead back to it."""
    segment, fraction = cable.centre(compartment)
    short = (round(fraction, digits) for digits in range(3, 17))
    fraction = next((f for f in short if cable.node(segment, f) == compartment), fraction)
    return str(segment) if fraction == 0.5 else f"{segment}:{fraction:.16g}"


def _locate(link: Link, cable: Cable) -> tuple[Indices, Indices]:
    """The compartment and the `Member.end` at each of a link's places."""
    # As one complex number, a segment and a fraction can be made unique together.
    places, which = np.unique(
        np.asarray(link.segments) + 1j * np.asarray(link.fractions), return_inverse=True
    )
    pairs = [(int(place.real), place.imag) for place in places.tolist()]
    compartments = np.array([cable.locate(*pair) for pair in pairs], dtype=np.int64)
    nodes = np.array([cable.node(*pair) for pair in pairs], dtype=np.int64)
    ends = np.where(nodes < cable.size, ABSENT, nodes)
    return np.asarray(link.members) * cable.size + compartments[which], ends[which]


def _evaluate_on_cable(formula: Expr, cable: Cable, group: str, covered: list[int]) -> Values:
    """Evaluate a group's formula of distance, diameter and so on, in each compartment that it covers."""
    columns = {
        "distance": cable.distances,
        "area": cable.areas,
        "length": cable.lengths,
        "diameter": cable.diameters,
    }
    used = names(formula)
    measures: dict[str, object] = {
        n: np.array([columns[n][i] for i in covered]) for n in used if n in columns
    }
    if len(measures) < len(used):
        measures["nearest"], measures["farthest"] = cable.extent(group)
    return np.asarray(evaluate_arrays(formula, measures), dtype=float)
