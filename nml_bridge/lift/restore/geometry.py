"""Writing a model's morphology as an element, with what the outline kept and the groups that values need."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from graphlib import TopologicalSorter

from nml_bridge.flatten.on_sets.gradients import PATH_LENGTH, Gradients
from nml_bridge.flatten.on_sets.outline import TABLE
from nml_bridge.formats.lems.morphology import (
    ANNOTATED_DIVISIONS,
    group_element,
    segment_element,
    states_divisions,
)
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.model.element import Element, element
from nml_bridge.morphology import ALL, Group, Morphology, Segment
from nml_bridge.morphology.discretisation_warnings import as_exported

_ORDER = (
    *("notes", "property", "annotation", "parent", "proximal", "distal"),
    *("member", "include", "path", "subTree", "inhomogeneousParameter"),
)


def with_two_segments(morphology: Morphology) -> Morphology:
    """Add a segment without length to a lone cable, since one segment is read as one compartment."""
    first = morphology.segments[0]
    if len(morphology.segments) > 1 or morphology.cable.size == 1:
        return morphology
    start, end = morphology.cable.lines[0].points
    segments = (
        replace(first, proximal=start, distal=end),
        Segment(first.id + 1, end, None, first.id, name="end"),
    )
    groups = {
        name: replace(group, members=(first.id, first.id + 1)) if group.members else group
        for name, group in morphology.groups.items()
    }
    return Morphology(segments, groups, morphology.where)


class MorphologyWriter:
    """Writes a <morphology>, with the segment groups and path lengths that were asked of it.

    `kept` is the outline's element, which holds what the model does not, such as notes.
    """

    def __init__(self, morphology: Morphology, kept: Element) -> None:
        self.morphology, self.kept = morphology, kept
        self.gradients = Gradients(kept, morphology)
        self._added: dict[str, Group] = {}
        self._chosen: dict[frozenset[int], str] = {}
        self._lengths: dict[str, Element] = {}
        names = (segment.name for segment in morphology.segments)
        self._ids = Ids([ALL, *morphology.groups, *names, *(item.id for _, item in self.gradients.declared)])

    @cached_property
    def _usable_groups(self) -> dict[str, frozenset[int]]:
        """The groups other than cables that hold the same segments in NEURON's export, largest first."""
        shape = self.morphology
        plain = (name for name, group in shape.groups.items() if group.divisions is None and name != ALL)
        found = {
            name: held for name in plain if (held := shape.segments_in(name)) == as_exported(shape, name)
        }
        return dict(sorted(found.items(), key=lambda pair: -len(pair[1])))

    def group_for(self, segments: frozenset[int], wanted: str, *, is_graded: bool = False) -> str:
        """Name a group that has just these segments, adding one named like `wanted` if there is none.

        The export to NEURON has no path length on `all`, and no values on a cable's own group.
        """
        if len(segments) == len(self.morphology.segments) and not is_graded:
            return ALL
        if segments not in self._chosen:
            found = [name for name, held in self._usable_groups.items() if held == segments]
            self._chosen[segments] = found[-1] if found else self._new_group(segments, wanted)
        return self._chosen[segments]

    def _new_group(self, segments: frozenset[int], wanted: str) -> str:
        """Add a group that includes whole groups and cables where it can, and lists the other segments."""
        left, includes, groups = set(segments), [], self.morphology.groups
        cables = {
            line.name: frozenset(segment.id for segment in line.segments)
            for line in self.morphology.cable.lines
            if line.name in groups and groups[line.name].divisions
        }
        for name, held in (*self._usable_groups.items(), *cables.items()):
            if held and held <= left:
                includes.append(name)
                left -= held
        name = self._ids.new(f"{includes[0]}_group" if len(includes) == 1 and not left else wanted)
        self._added[name] = Group(tuple(sorted(left)), tuple(includes))
        return name

    def path_length(self, group: str) -> Element:
        """Find or add an <inhomogeneousParameter> of the group that is the distance itself."""
        for owner, item in self.gradients.declared:
            if owner == group and not item.all("proximal", "distal") and item.get("metric") == PATH_LENGTH:
                return item
        if group not in self._lengths:
            name = self._ids.new(f"path_length_{group}")
            self._lengths[group] = element(
                "inhomogeneousParameter", id=name, variable="p", metric=PATH_LENGTH
            )
        return self._lengths[group]

    def element(self) -> Element:
        kept = self.kept
        kept_parts = {(child.tag, child.id): child for child in kept.children}
        segments = (
            self._segment(s, kept_parts.get(("segment", str(s.id)))) for s in self.morphology.segments
        )
        groups = {**self.morphology.groups, **self._added}
        # NEURON's export fills groups in the order of the file. One that came from a file keeps its order.
        order = groups if kept.get(TABLE) else _included_first(groups)
        written = (self._group(name, groups[name], kept_parts.get(("segmentGroup", name))) for name in order)
        whole = kept.with_children([*kept.all(*DESCRIPTIVE_TAGS), *segments, *written])
        return whole.with_attributes(**{TABLE: None}, fractionAlong=None)

    def _segment(self, segment: Segment, kept_part: Element | None) -> Element:
        written = segment_element(segment)
        if self.kept.get("fractionAlong") or (kept_part and kept_part.first("parent")):
            written = written.with_children(
                c.with_attributes(fractionAlong=c.get("fractionAlong", "1")) if c.tag == "parent" else c
                for c in written.children
            )
        return replace(
            _merge(written, kept_part and kept_part.with_children(kept_part.all(*DESCRIPTIVE_TAGS))),
            where=segment.where,
        )

    def _group(self, name: str, group: Group, kept_part: Element | None) -> Element:
        written = group_element(name, group)
        if kept_part and group.divisions and any(map(states_divisions, kept_part.children)):
            written = written.with_children(c for c in written.children if not states_divisions(c))
            kept_part = kept_part.with_children(
                _with_divisions(child, str(group.divisions)) for child in kept_part.children
            )
        if name in self._lengths:
            written = written.with_children([*written.children, self._lengths[name]])
        return replace(_merge(written, kept_part), where=group.where)


def _included_first(groups: dict[str, Group]) -> list[str]:
    order = TopologicalSorter({name: group.includes for name, group in groups.items()}).static_order()
    return [name for name in order if name in groups]


def _merge(written: Element, kept_part: Element | None) -> Element:
    """Add to a written element what the outline kept of it."""
    if kept_part is None:
        return written
    children = sorted(
        (*kept_part.children, *written.children),
        key=lambda c: _ORDER.index(c.tag) if c.tag in _ORDER else len(_ORDER),
    )
    return Element(written.tag, {**kept_part.attributes, **written.attributes}, tuple(children))


def _with_divisions(item: Element, number: str) -> Element:
    if item.tag == "annotation":
        text = ANNOTATED_DIVISIONS.sub(
            lambda match: f'{match[0][: match.start(1) - match.start()]}{number}"', item.text
        )
        return replace(item, text=text)
    return item.with_attributes(value=number) if states_divisions(item) else item
