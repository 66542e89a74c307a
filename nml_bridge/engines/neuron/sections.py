"""Respelling a cell so that it meets none of the exporter's faults.

Every segment is put in an unbranched cable, since the exporter otherwise reverses tapers. Every other group
includes whole cables, since the exporter drops members, paths and subtrees. All get names that hoc has no use
for.
"""

from __future__ import annotations

import re

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.morphology import read_morphology
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.morphology import ALL, Point
from nml_bridge.morphology.sections import Section

# The NeuroLex id that marks a segment group as an unbranched cable.
CABLE = "sao864921383"


class Sections:
    """A <cell> divided into NEURON's sections. `cell` is the respelled element.

    The exporter takes one threshold for a whole cell, so `threshold`, in mV, replaces those that it has.
    """

    def __init__(self, cell: Element, threshold: float | None = None) -> None:
        self._threshold = threshold
        self._given = cell.all("morphology")[0]
        self._shape = read_morphology(self._given)
        self._lines = {f"section_{n}": line for n, line in enumerate(self._shape.cable.lines)}
        self._pieces = {
            segment.id: (name, piece)
            for name, line in self._lines.items()
            for piece, segment in enumerate(line.segments)
        }
        # Where no segment is named, jLEMS means segment 0, and the exporter the first.
        self._first = 0 if 0 in self._pieces else self._shape.segments[0].id
        self._groups: dict[str, Element] = {}
        self._starts: list[Element] = []
        others = [self._rewrite_groups(child) for child in cell.children if child is not self._given]
        segments = [item for line in self._lines.values() for item in self._segments(line)]
        segments.sort(key=lambda item: item.id != str(self._first))
        cables = [self._cable(name, line) for name, line in self._lines.items()]
        morphology = element(
            "morphology", *segments, *cables, *self._groups.values(), id=self._given.id or None
        )
        self.cell = cell.with_children([morphology, *others])

    def piece_of(self, segment: int | None) -> tuple[str, int] | None:
        """Return a segment's section, and which of that section's segments it is."""
        return self._pieces.get(self._first if segment is None else segment)

    def patch_template(self, hoc: str) -> str:
        """Put into the cell's hoc template what the exporter could not be told."""
        return self._set_starting_potentials(self._connect_branches(hoc))

    def _set_starting_potentials(self, hoc: str) -> str:
        """Apply every <initMembPotential>. The exporter keeps only one, and so was given only one."""
        lines = []
        for item in self._starts:
            value = units.coherent_value(item.get("value"), units.VOLTAGE, item.label)
            lines.append(f"    forsec {item.get('segmentGroup', ALL)} v = {value!r}\n")
        if not lines:
            return hoc
        return re.sub(r"(proc set_initial_v\(\) \{)[^}]*", lambda found: f"{found[1]}\n{''.join(lines)}", hoc)

    def _connect_branches(self, hoc: str) -> str:
        """Let branches leave inside a segment where the source says so.

        The exporter refuses such branches, and so was given them at the segment's end.
        """

        def connection(statement: re.Match[str]) -> str:
            head = self._lines[statement[1]].segments[0]
            if head.parent is None or head.fraction_along in (0, 1):
                return statement[0]
            parent, piece = self._pieces[head.parent]
            along = self._lines[parent].position(piece, head.fraction_along)
            # In single precision, as the exporter has it, a boundary lies in the distal compartment.
            return f"connect {statement[1]}(0), {parent}({min(along + 1e-7, 1.0)!r})"

        return re.sub(r"connect (section_\d+)\(0\), \w+\([^()]*\)", connection, hoc)

    def _segments(self, line: Section) -> list[Element]:
        written = []
        for segment in line.segments:
            # A sphere that is no cable of the file's leaves its children where they were.
            is_stated = segment is line.segments[0] and line.name not in self._shape.groups
            ends = line.points if is_stated else (segment.proximal, segment.distal)
            parts = [
                _point(tag, point) for tag, point in zip(("proximal", "distal"), ends, strict=True) if point
            ]
            if segment.parent is not None:
                along = "0" if segment.fraction_along == 0 else "1"
                parts.insert(0, element("parent", segment=str(segment.parent), fractionAlong=along))
            written.append(element("segment", *parts, id=str(segment.id)))
        return written

    def _cable(self, name: str, line: Section) -> Element:
        divisions = element("property", tag="numberInternalDivisions", value=str(line.divisions))
        members = (element("member", segment=str(segment.id)) for segment in line.segments)
        return element("segmentGroup", divisions, *members, id=name, neuroLexId=CABLE)

    def _rewrite_groups(self, item: Element) -> Element:
        """Copy a part of the cell, with a group of cables for each segment or group that it names."""
        name = item.get("segment") or item.get("segmentGroup")
        if item.tag == "variableParameter":
            group = self._group(name or ALL, item)
            values = (self._gradient(value, group) for value in item.all("inhomogeneousValue"))
            return item.with_attributes(segmentGroup=group).with_children(values)
        if item.first("spikeThresh") and self._threshold is not None:
            others = [child for child in item.children if child.tag != "spikeThresh"]
            item = item.with_children([*others, element("spikeThresh", value=f"{self._threshold!r}mV")])
        if name not in ("", ALL):
            item = item.with_attributes(segment=None, segmentGroup=self._group(name, item))
        item = item.with_children(map(self._rewrite_groups, item.children))
        if len(starts := item.all("initMembPotential")) > 1:
            self._starts = starts
            others = [child for child in item.children if child.tag != "initMembPotential"]
            item = item.with_children([*others, starts[-1]])
        return item

    def _gradient(self, value: Element, group: str) -> Element:
        """Declare an inhomogeneous value's parameter on the density's group, and point the value to it.

        The exporter applies the value wherever its parameter is declared.
        """
        holder, wanted = self._groups[group], value.get("inhomogeneousParameter")
        owner, declared = next(
            (owner, item)
            for owner in self._given.all("segmentGroup")
            for item in owner.all("inhomogeneousParameter")
            if item.id == wanted
        )
        if declared.children and self._groups[self._group(owner.id, value)].all("include") != holder.all(
            "include"
        ):
            cause = f"NEURON cannot run this: '{wanted}' is scaled to '{owner.id}', and used elsewhere"
            raise BridgeError(cause, value.where)
        declared = declared.with_attributes(id=f"{wanted}_on_{group}")
        if declared not in holder.children:
            self._groups[group] = holder.with_children([*holder.children, declared])
        return value.with_attributes(inhomogeneousParameter=declared.id)

    def _group(self, name: str, user: Element) -> str:
        identifier = f"group_{name}"
        if identifier not in self._groups:
            segments = self._shape.segments_in(name)
            cables = sorted({self._pieces[segment][0] for segment in segments})
            if sum(len(self._lines[cable].segments) for cable in cables) > len(segments):
                cause = (
                    f"NEURON cannot run this: {user.label} lies on '{name}', which is only part of a cable"
                )
                raise BridgeError(cause, user.where, "NEURON gives properties to whole cables")
            includes = (element("include", segmentGroup=cable) for cable in cables)
            self._groups[identifier] = element("segmentGroup", *includes, id=identifier)
        return identifier


def _point(tag: str, point: Point) -> Element:
    return Element(tag, {name: repr(value) for name, value in point._asdict().items()})
