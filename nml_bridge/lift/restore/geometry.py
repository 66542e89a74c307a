"""A model's morphology as an element, with what the outline kept and the groups that values need."""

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
    """A cell of one segment is read as one compartment, so a lone cable gets a second without length."""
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


class Shape:
    """`kept` is the outline's <morphology>. Groups and path lengths that are asked for are added to it."""

    def __init__(self, morphology: Morphology, kept: Element) -> None:
        self.morphology, self.kept = morphology, kept
        self.gradients = Gradients(kept, morphology)
        self._added: dict[str, Group] = {}
        self._chosen: dict[frozenset[int], str] = {}
        self._lengths: dict[str, Element] = {}
        names = (segment.name for segment in morphology.segments)
        self._ids = Ids([ALL, *morphology.groups, *names, *(item.id for _, item in self.gradients.declared)])

    @cached_property
    def _wholes(self) -> dict[str, frozenset[int]]:
        """The groups that hold the same in NEURON's export, other than cables, from the largest down."""
        shape = self.morphology
        plain = (name for name, group in shape.groups.items() if group.divisions is None and name != ALL)
        found = {
            name: held for name in plain if (held := shape.segments_in(name)) == as_exported(shape, name)
        }
        return dict(sorted(found.items(), key=lambda pair: -len(pair[1])))

    def group_for(self, segments: frozenset[int], wanted: str, *, is_graded: bool = False) -> str:
        """The export to NEURON has no path length on `all`, and no values on a cable's own group."""
        if len(segments) == len(self.morphology.segments) and not is_graded:
            return ALL
        if segments not in self._chosen:
            found = [name for name, held in self._wholes.items() if held == segments]
            self._chosen[segments] = found[-1] if found else self._new_group(segments, wanted)
        return self._chosen[segments]

    def _new_group(self, segments: frozenset[int], wanted: str) -> str:
        left, includes, groups = set(segments), [], self.morphology.groups
        cables = {
            line.name: frozenset(segment.id for segment in line.segments)
            for line in self.morphology.cable.lines
            if line.name in groups and groups[line.name].divisions
        }
        for name, held in (*self._wholes.items(), *cables.items()):
            if held and held <= left:
                includes.append(name)
                left -= held
        name = self._ids.new(f"{includes[0]}_group" if len(includes) == 1 and not left else wanted)
        self._added[name] = Group(tuple(sorted(left)), tuple(includes))
        return name

    def path_length(self, group: str) -> Element:
        """An <inhomogeneousParameter> of the group that is the distance itself."""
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
        rests = {(child.tag, child.id): child for child in kept.children}
        segments = (self._segment(s, rests.get(("segment", str(s.id)))) for s in self.morphology.segments)
        groups = {**self.morphology.groups, **self._added}
        # NEURON's export fills groups in the order of the file. One that came from a file keeps its order.
        order = groups if kept.get(TABLE) else _included_first(groups)
        written = (self._group(name, groups[name], rests.get(("segmentGroup", name))) for name in order)
        whole = kept.with_children([*kept.all(*DESCRIPTIVE_TAGS), *segments, *written])
        return whole.with_attributes(**{TABLE: None}, fractionAlong=None)

    def _segment(self, segment: Segment, rest: Element | None) -> Element:
        written = segment_element(segment)
        if self.kept.get("fractionAlong") or (rest and rest.first("parent")):
            written = written.with_children(
                c.with_attributes(fractionAlong=c.get("fractionAlong", "1")) if c.tag == "parent" else c
                for c in written.children
            )
        return replace(
            _merged(written, rest and rest.with_children(rest.all(*DESCRIPTIVE_TAGS))), where=segment.where
        )

    def _group(self, name: str, group: Group, rest: Element | None) -> Element:
        written = group_element(name, group)
        if rest and group.divisions and any(map(states_divisions, rest.children)):
            written = written.with_children(c for c in written.children if not states_divisions(c))
            rest = rest.with_children(_with_divisions(child, str(group.divisions)) for child in rest.children)
        if name in self._lengths:
            written = written.with_children([*written.children, self._lengths[name]])
        return replace(_merged(written, rest), where=group.where)


def _included_first(groups: dict[str, Group]) -> list[str]:
    order = TopologicalSorter({name: group.includes for name, group in groups.items()}).static_order()
    return [name for name in order if name in groups]


def _merged(written: Element, rest: Element | None) -> Element:
    if rest is None:
        return written
    children = sorted(
        (*rest.children, *written.children),
        key=lambda c: _ORDER.index(c.tag) if c.tag in _ORDER else len(_ORDER),
    )
    return Element(written.tag, {**rest.attributes, **written.attributes}, tuple(children))


def _with_divisions(item: Element, number: str) -> Element:
    if item.tag == "annotation":
        text = ANNOTATED_DIVISIONS.sub(
            lambda match: f'{match[0][: match.start(1) - match.start()]}{number}"', item.text
        )
        return replace(item, text=text)
    return item.with_attributes(value=number) if states_divisions(item) else item
