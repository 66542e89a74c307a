"""A <cell> as one compartment, with only the densities, species and properties that lie on it.

jLEMS knows no segment groups, and would apply everything to the whole cell. So the cell's XML is reduced
before it is interpreted. One segment of several gets what the cable has there, by the rule in
`flatten/overlaps.py`. A cell that has only one segment follows jNeuroML, which adds its densities and pools,
and its capacitances too unless `--segment` is given.
"""

from __future__ import annotations

from collections.abc import Iterator

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.overlaps import (
    DENSITY_ORDER,
    MEMBRANE_PROPERTIES,
    STRENGTHS,
    find_replaced,
    group_of,
    replaced_density_notice,
    replaced_pool_notices,
)
from nml_bridge.formats.lems.morphology import (
    plain_number,
    point_element,
    read_group,
    read_point,
    whole_number,
)
from nml_bridge.formats.lems.read.document import Document, list_ids
from nml_bridge.model.element import Element
from nml_bridge.morphology import ALL
from nml_bridge.morphology.groups import Membership


def is_cell(document: Document, item: Element) -> bool:
    """Whether it has a morphology, and the equations of NeuroML's own <cell>."""
    kind = document.type_of(item)
    return kind.is_a("cell") and all(
        ancestor.is_core or not ancestor.element.first("Dynamics") for ancestor in kind.lineage
    )


def single_compartment(document: Document, cell: Element, wanted: str | None, notices: list[str]) -> Element:
    """Reduce a cell to the segment with the id or name `wanted`. Without that, it must have only one."""
    cell = with_parts_in_place(document, cell)
    morphology = cell.first("morphology")
    if morphology is None or not morphology.all("segment"):
        raise BridgeError(f"{cell.label} has no morphology with a segment", cell.where)
    segments = morphology.all("segment")
    if wanted is None and len(segments) > 1:
        raise BridgeError(
            f"{cell.label} has {len(segments)} segments, so it can only be converted alone or in a <network>",
            cell.where,
            f"or extract one with --segment ID, such as --segment {segments[0].id}",
        )
    segment = _with_proximal(_find_segment(segments, wanted, cell), segments)
    has_several = len(segments) > 1
    place = _CableSegment(morphology, segment) if has_several else _LoneSegment(morphology, notices)
    if has_several:
        notices.append(
            f"only segment {segment.id} of {cell.label} is converted: the cable, with its"
            f" {len(segments) - 1} other segments and their axial currents, is left out"
        )
    _note_taper(segment, notices)

    def keep_on_segment(item: Element) -> Iterator[Element]:
        if item is morphology:
            yield place.morphology
        elif place.has(item):
            yield item.with_children(part for child in item.children for part in keep_on_segment(child))
        elif wanted is None:
            raise BridgeError(
                f"{item.label} is placed on no segment of {cell.label}, yet jNeuroML would apply it",
                item.where,
                f"correct its segment group, or leave it out with --segment {segment.id}",
            )

    result = next(keep_on_segment(cell))
    capacitances = [item for item in result.walk() if item.tag == "specificCapacitance"]
    if not capacitances and any(item.tag.startswith("membraneProperties") for item in result.walk()):
        raise BridgeError(f"{cell.label} lacks its <specificCapacitance>", cell.where)
    if len(capacitances) > 1 and wanted is None:
        notices.append(f"{capacitances[1].where}: the capacitances of {cell.label} are added, as in jNeuroML")
    if has_several:
        # Resistivities all stay, since one compartment does not read them.
        return _resolve_overlaps(result, (*DENSITY_ORDER, "species", *MEMBRANE_PROPERTIES), notices)
    return result if wanted is None else _resolve_overlaps(result, MEMBRANE_PROPERTIES, notices)


def _resolve_overlaps(item: Element, tags: tuple[str, ...], notices: list[str]) -> Element:
    """Drop the elements with these tags that a rival replaces, at any depth.

    A replaced density stays, at zero, so that its variables keep their names.
    """
    children = {id(child): child for child in item.children}
    for earlier, last in find_replaced(item.all(*tags)):
        if earlier.tag in DENSITY_ORDER:
            notices.append(replaced_density_notice(earlier, last))
            zeros = {name: f"0 {unit}" for name, unit in STRENGTHS.items() if earlier.get(name)}
            children[id(earlier)] = earlier.with_attributes(**zeros)
            continue
        if earlier.tag == "species":
            notices += replaced_pool_notices(earlier, last)
        del children[id(earlier)]
    return item.with_children(_resolve_overlaps(child, tags, notices) for child in children.values())


def with_parts_in_place(document: Document, cell: Element) -> Element:
    """Move the morphology and biophysics that a cell refers to by id into the cell, in the schema's order."""
    for tag in ("biophysicalProperties", "morphology"):
        if cell.get(tag):
            if cell.first(tag):
                raise BridgeError(f"{cell.label} both holds and refers to a <{tag}>", cell.where)
            part = document.component(cell.get(tag), tag, cell)
            cell = cell.with_attributes(**{tag: None}).with_children((*cell.children, part))
    rank = {"morphology": 1, "biophysicalProperties": 2, "biophysicalProperties2CaPools": 2}
    return cell.with_children(sorted(cell.children, key=lambda child: rank.get(child.tag, 0)))


def _find_segment(segments: list[Element], wanted: str | None, cell: Element) -> Element:
    for attribute in ("id", "name"):
        found = [segment for segment in segments if wanted in (None, segment.get(attribute))]
        if len(found) > 1:
            raise BridgeError(f"several segments have the {attribute} '{wanted}'", found[1].where)
        if found:
            return found[0]
    hint = f"its segments are {list_ids(segment.id for segment in segments)}"
    raise BridgeError(f"{cell.label} has no segment '{wanted}'", cell.where, hint)


def _with_proximal(segment: Element, segments: list[Element]) -> Element:
    """Return a segment without its <parent>, and with the proximal point that the parent gave it."""
    by_id, chain = {item.id: item for item in segments}, [segment]
    while not chain[-1].first("proximal") and (link := chain[-1].first("parent")):
        if link.get("segment") not in by_id or len(chain) > len(segments):
            raise BridgeError(f"{chain[-1].label} has no valid parent segment", link.where)
        chain.append(by_id[link.get("segment")])
    start = read_point(chain[-1], "proximal")
    for parent, child in zip(chain[:0:-1], chain[-2::-1], strict=True):
        along = plain_number(child.all("parent")[0], "fractionAlong", "1")
        start = start.towards(read_point(parent, "distal"), along)
    children = [child for child in segment.children if child.tag != "parent"]
    if len(chain) > 1:
        children.insert([child.tag for child in children].count("notes"), point_element("proximal", start))
    return segment.with_children(children)


def _note_taper(segment: Element, notices: list[str]) -> None:
    near, far = (read_point(segment, end).diameter for end in ("proximal", "distal"))
    if far <= 0:
        raise BridgeError(f"the diameter of {segment.label} must be greater than zero", segment.where)
    if near != far:
        notices.append(
            f"{segment.where}: {segment.label} tapers from {near:g} to {far:g} um. Its area is taken from the"
            " distal diameter alone, as in jNeuroML; NEURON would use a frustum"
        )


class _CableSegment:
    """One segment of several. Elements are placed on it as they are in the whole cable.

    `morphology` has only that segment, and the groups that hold it.
    """

    def __init__(self, morphology: Element, segment: Element) -> None:
        parents: dict[int, int | None] = {}
        for item in morphology.all("segment"):
            link = item.first("parent")
            parents[whole_number(item, "id")] = whole_number(link, "segment") if link else None
        groups = {group.id: group for group in morphology.all("segmentGroup")}
        self._membership = Membership(parents, {name: read_group(group) for name, group in groups.items()})
        self._number = whole_number(segment, "id")
        holding, member = self._membership.holding(self._number), Element("member", {"segment": segment.id})
        kept = [group.with_children([member]) for name, group in groups.items() if name in holding]
        others = [child for child in morphology.children if child.tag not in ("segment", "segmentGroup")]
        self.morphology = morphology.with_children([*others, segment, *kept])

    def has(self, item: Element) -> bool:
        """Whether an element is placed on the segment."""
        groups = (group_of(place, self._membership) for place in item.all("variableParameter") or [item])
        holding = [
            found for group in groups if self._number in (found := self._membership.segments_in(group))
        ]
        if holding and len(holding[0]) > 1 and item.tag.startswith("channelPopulation"):
            cause = (
                f"the channels of {item.label} are shared among several segments, so one has no whole number"
            )
            raise BridgeError(cause, item.where, "convert the whole cell, without --segment")
        return bool(holding)


class _LoneSegment:
    """The only segment of a cell, as jNeuroML reads it: any text is an id, and unknown groups hold it."""

    def __init__(self, morphology: Element, notices: list[str]) -> None:
        self.morphology, self._notices = morphology, notices
        self._id = morphology.all("segment")[0].id
        self._groups = {
            group.id: read_group(group, lambda item, attribute: 0 if item.get(attribute) == self._id else -1)
            for group in morphology.all("segmentGroup")
        }
        self._holding = Membership({0: None}, self._groups).holding(0)
        for name, group in self._groups.items():
            if name in self._holding and (group.divisions or 1) > 1:
                notices.append(
                    f"{group.where}: a cell of one segment is one compartment, as in jNeuroML;"
                    f" NEURON would cut '{name}' into {group.divisions}"
                    " (to run it as a cable, make it two segments)"
                )
                break

    def has(self, item: Element) -> bool:
        """Whether an element is placed on the segment."""
        if item.get("segment"):
            return item.get("segment") == self._id
        for place in item.all("variableParameter") or [item]:
            name = place.get("segmentGroup", ALL)
            if name in self._holding:
                return True
            if name not in self._groups:
                self._notices.append(
                    f"{place.where}: {place.label} names the unknown segment group '{name}'; it is applied"
                    " to the only segment, as in jNeuroML"
                )
                return True
        return False
