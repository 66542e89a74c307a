"""A <cell> as one compartment: stand-alone parts put in place, and segment groups applied."""

from __future__ import annotations

from collections.abc import Iterator

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.lems.document import Document, listed
from nml_bridge.model.element import Element
from nml_bridge.model.printing import number_text
from nml_bridge.model.units import NONE, coherent_value

_COORDINATES = ("x", "y", "z", "diameter")


def single_compartment(document: Document, cell: Element, wanted: str | None, notices: list[str]) -> Element:
    """The cell with only the segment `wanted`. Without one, the cell must have a single segment."""
    cell = _with_parts_in_place(document, cell)
    morphology = cell.first("morphology")
    if morphology is None or not morphology.all("segment"):
        raise BridgeError(f"{cell.label} has no morphology with a segment", cell.where)
    segments = morphology.all("segment")
    if wanted is None and len(segments) > 1:
        raise BridgeError(
            f"{cell.label} has {len(segments)} segments, and only single compartments are supported",
            cell.where,
            f"extract one with --segment ID, such as --segment {segments[0].id}",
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
    return result if wanted is None else _with_last_settings(result)


def _with_parts_in_place(document: Document, cell: Element) -> Element:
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
    hint = f"its segments are {listed(segment.id for segment in segments)}"
    raise BridgeError(f"{cell.label} has no segment '{wanted}'", cell.where, hint)


def _point(segment: Element, end: str) -> list[float]:
    point = segment.first(end)
    if point is None:
        raise BridgeError(f"{segment.label} has no <{end}> point", segment.where)
    return [_number(point, name, "") for name in _COORDINATES]


def _number(item: Element, name: str, default: str) -> float:
    try:
        return coherent_value(item.get(name, default), NONE, name)
    except BridgeError as error:
        raise error.located(item.where, f"{name} of {item.label}: ") from None


def _with_proximal(segment: Element, segments: list[Element]) -> Element:
    """Without its parent, and with the proximal point that the parent gave it."""
    by_id, chain = {item.id: item for item in segments}, [segment]
    while not chain[-1].first("proximal") and (link := chain[-1].first("parent")):
        if link.get("segment") not in by_id or len(chain) > len(segments):
            raise BridgeError(f"{chain[-1].label} has no valid parent segment", link.where)
        chain.append(by_id[link.get("segment")])
    start = _point(chain[-1], "proximal")
    for parent, child in zip(chain[:0:-1], chain[-2::-1], strict=True):
        along = _number(child.all("parent")[0], "fractionAlong", "1")
        start = [(1 - along) * a + along * b for a, b in zip(start, _point(parent, "distal"), strict=True)]
    children = [child for child in segment.children if child.tag != "parent"]
    if len(chain) > 1:
        proximal = Element("proximal", dict(zip(_COORDINATES, map(number_text, start), strict=True)))
        children.insert([child.tag for child in children].count("notes"), proximal)
    return segment.with_children(children)


def _note_taper(segment: Element, notices: list[str]) -> None:
    near, far = _point(segment, "proximal")[3], _point(segment, "distal")[3]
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
        links = ((item.id, item.first("parent")) for item in morphology.all("segment"))
        self.parents = {name: link.get("segment") if link else "" for name, link in links}
        self.holding = {name for name, group in self.groups.items() if self._lists_segment(group)}
        includers: dict[str, list[str]] = {}
        for name, group in self.groups.items():
            for include in group.all("include"):
                includers.setdefault(include.get("segmentGroup"), []).append(name)
        pending = [*self.holding, *({"all"} - self.groups.keys())]
        while pending:
            self.holding.add(name := pending.pop())
            pending += includers.pop(name, [])

    def _ancestry(self, segment: str) -> list[str]:
        chain = [segment]
        while self.parents.get(chain[-1]) and len(chain) <= len(self.parents):
            chain.append(self.parents[chain[-1]])
        return chain

    def _lists_segment(self, group: Element) -> bool:
        for item in group.all("path", "subTree"):
            start, end = (next((e.get("segment") for e in item.all(tag)), "") for tag in ("from", "to"))
            below_start = not start or start in self._ancestry(self.segment)
            if below_start and (not end or self.segment in self._ancestry(end)):
                return True
        return any(member.get("segment") == self.segment for member in group.all("member"))

    def applies(self, item: Element) -> bool:
        places = item.all("variableParameter") or [item]
        if item.get("segment"):
            return item.get("segment") == self.segment
        for place in places:
            name = place.get("segmentGroup", "all")
            if name == "all" and (len(self.parents) == 1 or not place.get("segmentGroup")):
                return True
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
