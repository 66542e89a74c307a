"""Converting between a <morphology> element and a Morphology."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from nml_bridge.errors import BridgeError, Problem, collect, did_you_mean
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS
from nml_bridge.model.element import Element, element
from nml_bridge.model.printing import number_text
from nml_bridge.model.units import NONE, coherent_value
from nml_bridge.morphology import Group, Morphology, Point, Segment, Span

UNBRANCHED = "sao864921383"  # NeuroLex's term for an unbranched cable
DIVISIONS = "numberInternalDivisions"
# Older files state the divisions in an annotation, which is kept as text.
ANNOTATED_DIVISIONS = re.compile(rf'<property(?=[^>]*\btag="{DIVISIONS}")[^>]*\bvalue="([^"]*)"')
_CONTENT = {
    "morphology": ("segment", "segmentGroup"),
    "segment": ("parent", "proximal", "distal"),
    "segmentGroup": ("member", "include", "path", "subTree", "inhomogeneousParameter"),
}
SegmentIds = Callable[[Element, str], int]


def read_morphology(item: Element) -> Morphology:
    """Read the segments and groups of a <morphology>. One error reports all that are faulty."""
    problems: list[Problem] = []
    segments, groups = [], dict[str, Group]()
    _check_content(item)
    for child in item.all("segment", "segmentGroup"):
        try:
            _check_content(child)
            if child.tag == "segment":
                segments.append(_read_segment(child))
            elif not child.id:
                raise BridgeError("a <segmentGroup> lacks its id", child.where)
            elif groups.setdefault(child.id, group := read_group(child)) != group:
                hint = f"the first is at {groups[child.id].where}"
                raise BridgeError(f"a second segment group has the id '{child.id}'", child.where, hint)
        except BridgeError as error:
            collect(problems, error)
    if problems:
        raise BridgeError(problems)
    return Morphology(tuple(segments), groups, item.where)


def _check_content(item: Element) -> None:
    for child in item.children:
        if child.tag not in _CONTENT[item.tag] and child.tag not in DESCRIPTIVE_TAGS:
            hint = did_you_mean(child.tag, _CONTENT[item.tag])
            raise BridgeError(f"<{child.tag}> in {item.label} is unknown", child.where, hint)


def whole_number(item: Element, attribute: str, default: str = "") -> int:
    """Read an attribute that must be a whole number, zero or more."""
    return _parse_whole(item.get(attribute, default), f"{attribute} of {item.label}", item)


def _parse_whole(text: str, what: str, item: Element) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        found = f"not '{text[:80]}'" if text else "and is missing"
        raise BridgeError(f"{what} must be a whole number, zero or more, {found}", item.where)
    return int(text)


def plain_number(item: Element, attribute: str, default: str = "") -> float:
    """Read an attribute that must be a finite, dimensionless number."""
    text = item.get(attribute, default)
    try:
        if text.isascii() and "_" not in text and math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass  # the slower reader says what is wrong
    try:
        if not text:
            raise BridgeError("it is missing")
        return coherent_value(text, NONE, attribute)
    except BridgeError as error:
        raise error.located(item.where, f"{attribute} of {item.label}: ") from None


def read_point(segment: Element, end: str) -> Point:
    """Read the `proximal` or `distal` end of a <segment>."""
    point = segment.first(end)
    if point is None:
        raise BridgeError(f"{segment.label} has no <{end}> point", segment.where)
    return Point(*(plain_number(point, name) for name in Point._fields))


def _read_segment(item: Element) -> Segment:
    parts: dict[str, Element] = {}
    for child in item.all(*_CONTENT["segment"]):
        if parts.setdefault(child.tag, child) is not child:
            raise BridgeError(f"a second <{child.tag}> in {item.label}", child.where)
    link = parts.get("parent")
    if link and (unknown := link.attributes.keys() - {"segment", "fractionAlong"}):
        name = next(iter(unknown))
        hint = did_you_mean(name, ["segment", "fractionAlong"])
        raise BridgeError(f"<parent> has the unknown attribute '{name}'", link.where, hint)
    return Segment(
        whole_number(item, "id"),
        read_point(item, "distal"),
        read_point(item, "proximal") if "proximal" in parts else None,
        whole_number(link, "segment") if link else None,
        plain_number(link, "fractionAlong", "1") if link else 1.0,
        item.get("name"),
        item.where,
    )


def read_group(item: Element, segment_id: SegmentIds = whole_number) -> Group:
    """Read a <segmentGroup>. `segment_id` reads an attribute that refers to a segment."""

    def span(way: Element) -> Span:
        ends = (way.first(tag) for tag in ("from", "to"))
        return Span(*(segment_id(end, "segment") if end else None for end in ends))

    return Group(
        tuple(segment_id(member, "segment") for member in item.all("member")),
        tuple(include.get("segmentGroup") for include in item.all("include")),
        tuple(map(span, item.all("path"))),
        tuple(map(span, item.all("subTree"))),
        _read_divisions(item) if item.get("neuroLexId") == UNBRANCHED else None,
        item.where,
    )


def _read_divisions(group: Element) -> int:
    stated = [item.get("value") for item in group.all("property") if item.get("tag") == DIVISIONS]
    stated += (text for item in group.all("annotation") for text in ANNOTATED_DIVISIONS.findall(item.text))
    return (
        _parse_whole(stated[-1].strip().removesuffix(".0"), f"{DIVISIONS} of {group.label}", group)
        if stated
        else 1
    )


def states_divisions(item: Element) -> bool:
    """Whether a child of a segment group gives its number of internal divisions."""
    if item.tag == "annotation":
        return bool(ANNOTATED_DIVISIONS.search(item.text))
    return (item.tag, item.get("tag")) == ("property", DIVISIONS)


def point_element(tag: str, point: Point) -> Element:
    return Element(tag, dict(zip(Point._fields, map(number_text, point), strict=True)))


def segment_element(segment: Segment) -> Element:
    children = []
    if segment.parent is not None:
        along = None if segment.fraction_along == 1 else number_text(segment.fraction_along)
        children.append(element("parent", segment=str(segment.parent), fractionAlong=along))
    if segment.proximal:
        children.append(point_element("proximal", segment.proximal))
    children.append(point_element("distal", segment.distal))
    return element("segment", *children, id=str(segment.id), name=segment.name or None)


def group_element(name: str, group: Group) -> Element:
    def way(tag: str, span: Span) -> Element:
        ends = zip(("from", "to"), span, strict=True)
        return element(tag, *(element(end, segment=str(n)) for end, n in ends if n is not None))

    properties = []
    if group.divisions not in (None, 1):
        properties.append(element("property", tag=DIVISIONS, value=str(group.divisions)))
    return element(
        "segmentGroup",
        *properties,
        *(element("member", segment=str(member)) for member in group.members),
        *(element("include", segmentGroup=included) for included in group.includes),
        *(way("path", span) for span in group.paths),
        *(way("subTree", span) for span in group.subtrees),
        id=name,
        neuroLexId=None if group.divisions is None else UNBRANCHED,
    )
