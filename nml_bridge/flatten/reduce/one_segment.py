"""A <cell> as one compartment: stand-alone parts put in place, and segment groups applied."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.formats.lems.morphology import plain_number, point_element, read_group, read_point
from nml_bridge.formats.lems.read.document import Document, list_ids
from nml_bridge.model.element import Element
from nml_bridge.morphology import ALL
from nml_bridge.morphology.groups import Membership

# Of two densities of one channel, NEURON keeps the later in this order, and then in that of the file.
DENSITY_ORDER = (
    *("channelDensity", "channelDensityVShift", "channelDensityNernst", "channelDensityNernstCa2"),
    *("channelDensityGHK", "channelDensityGHK2"),
    *("channelDensityNonUniform", "channelDensityNonUniformNernst", "channelDensityNonUniformGHK"),
)
STRENGTHS = {"condDensity": "S_per_m2", "permeability": "m_per_s"}


def is_cell(document: Document, item: Element) -> bool:
    """Whether it has a morphology, and the equations of NeuroML's own <cell>."""
    kind = document.type_of(item)
    return kind.is_a("cell") and all(
        ancestor.is_core or not ancestor.element.first("Dynamics") for ancestor in kind.lineage
    )


def single_compartment(document: Document, cell: Element, wanted: str | None, notices: list[str]) -> Element:
    """The cell with only the segment `wanted`. Without one, the cell must have a single segment."""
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
    groups = _Groups(morphology, segment.id, notices)
    if len(segments) > 1:
        notices.append(
            f"only segment {segment.id} of {cell.label} is converted: the cable, with its"
            f" {len(segments) - 1} other segments and their axial currents, is left out"
        )
    _note_taper(segment, notices)

    def kept(item: Element) -> Iterator[Element]:
        if item is morphology:
            yield groups.reduced(segment) if len(segments) > 1 else morphology
        elif groups.applies(item):
            yield item.with_children(part for child in item.children for part in kept(child))
        elif wanted is None:
            raise BridgeError(
                f"{item.label} is placed on no segment of {cell.label}, yet jNeuroML would apply it",
                item.where,
                f"correct its segment group, or leave it out with --segment {segment.id}",
            )

    result = next(kept(cell))
    capacitances = [item for item in result.walk() if item.tag == "specificCapacitance"]
    if not capacitances and any(item.tag.startswith("membraneProperties") for item in result.walk()):
        raise BridgeError(f"{cell.label} lacks its <specificCapacitance>", cell.where)
    if len(capacitances) > 1 and wanted is None:
        notices.append(f"{capacitances[1].where}: the capacitances of {cell.label} are added, as in jNeuroML")
    if len(segments) > 1:
        result = _with_last_densities(result, notices)
    return result if wanted is None else _with_last_settings(result)


def in_order_of_effect(densities: Iterable[Element]) -> list[Element]:
    return sorted(
        (item for item in densities if item.tag in DENSITY_ORDER), key=lambda e: DENSITY_ORDER.index(e.tag)
    )


def replacement_notice(earlier: Element, later: Element) -> str:
    return (
        f"{later.where}: where they overlap, {later.label} replaces '{earlier.id}' and does not add to it,"
        f" since NEURON has one density of '{later.get('ionChannel')}' in each place"
    )


def _with_last_densities(item: Element, notices: list[str]) -> Element:
    """A density that a later one replaces stays, at zero, so that its variables keep their names."""
    densities, silenced = in_order_of_effect(item.children), {}
    last = {density.get("ionChannel"): density for density in densities}
    for density in densities:
        if (later := last[density.get("ionChannel")]) is not density:
            notices.append(replacement_notice(density, later))
            zeros = {name: f"0 {unit}" for name, unit in STRENGTHS.items() if density.get(name)}
            silenced[id(density)] = density.with_attributes(**zeros)
    return item.with_children(silenced.get(id(c)) or _with_last_densities(c, notices) for c in item.children)


def with_parts_in_place(document: Document, cell: Element) -> Element:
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
    """Without its parent, and with the proximal point that the parent gave it."""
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


def _with_last_settings(item: Element) -> Element:
    """Where groups overlap, a later capacitance, threshold or start potential replaces an earlier one."""
    last = {child.tag: child for child in item.all("specificCapacitance", "spikeThresh", "initMembPotential")}
    return item.with_children(_with_last_settings(c) for c in item.children if last.get(c.tag, c) is c)


class _Groups:
    """Which segment groups hold one segment."""

    def __init__(self, morphology: Element, segment: str, notices: list[str]) -> None:
        self.morphology, self.segment, self.notices = morphology, segment, notices
        self.groups = {group.id: group for group in morphology.all("segmentGroup")}
        # jNeuroML takes any text for the id of a lone segment, so segments are numbered by position here.
        segments = morphology.all("segment")
        numbers = {item.id: number for number, item in enumerate(segments)}
        links = (item.first("parent") for item in segments)
        self.parents = {n: numbers.get(link.get("segment")) if link else None for n, link in enumerate(links)}
        groups = {
            name: read_group(group, lambda item, attribute: numbers.get(item.get(attribute), -1))
            for name, group in self.groups.items()
        }
        self.holding = Membership(self.parents, groups).holding(numbers[segment])
        cables = (name for name in self.holding & groups.keys() if (groups[name].divisions or 1) > 1)
        if len(segments) == 1 and (name := next(cables, None)):
            notices.append(
                f"{groups[name].where}: a cell of one segment is one compartment, as in jNeuroML;"
                f" NEURON would cut '{name}' into {groups[name].divisions}"
                " (to run it as a cable, make it two segments)"
            )

    def applies(self, item: Element) -> bool:
        places = item.all("variableParameter") or [item]
        if item.get("segment"):
            return item.get("segment") == self.segment
        for place in places:
            name = place.get("segmentGroup", ALL)
            if name in self.holding:
                return True
            if name not in self.groups and len(self.parents) == 1:
                self.notices.append(
                    f"{place.where}: {place.label} names the unknown segment group '{name}'; it is applied"
                    " to the only segment, as in jNeuroML"
                )
                return True
            if name not in self.groups:
                hint = did_you_mean(name, self.groups)
                raise BridgeError(
                    f"{place.label} names the unknown segment group '{name}'", place.where, hint
                )
        return False

    def reduced(self, segment: Element) -> Element:
        member = Element("member", {"segment": segment.id})
        groups = [
            group.with_children([member]) for name, group in self.groups.items() if name in self.holding
        ]
        others = [child for child in self.morphology.children if child.tag not in ("segment", "segmentGroup")]
        return self.morphology.with_children([*others, segment, *groups])
