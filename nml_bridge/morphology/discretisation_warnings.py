"""Where the compartments are not what a reader of the file, or a user of NEURON's export, would expect."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from nml_bridge.errors import Location, listed
from nml_bridge.morphology.parts import ALL, Segment
from nml_bridge.morphology.sections import SHORTEST
from nml_bridge.morphology.shape import Morphology

_SAME_PLACE = 1e-3
DIFFERS = "so NEURON's results will differ"


def discretisation_warnings(morphology: Morphology, used_groups: Iterable[str]) -> list[str]:
    """List the warnings for one morphology. `used_groups` are those that carry a property or a channel."""
    found = [*_point_warnings(morphology), *_group_warnings(morphology, set(used_groups))]
    return [f"{where}: {text}" if where else text for where, text in found]


def _warn_about(segments: list[Segment], text: str) -> Iterator[tuple[Location | None, str]]:
    """Yield one warning, with the segments named in place of `{}`, if there are any."""
    if segments:
        ids = listed([str(segment.id) for segment in segments])
        yield segments[0].where, text.format(f"segments {ids}" if len(segments) > 1 else f"segment {ids}")


def _point_warnings(morphology: Morphology) -> Iterator[tuple[Location | None, str]]:
    sections = morphology.cable.lines
    overridden = [
        segment
        for section in sections
        for segment, start in zip(section.segments[1:], section.points[1:], strict=False)
        if segment.fraction_along < 1 - _SAME_PLACE
        or max(abs(a - b) for a, b in zip(segment.proximal or start, start, strict=True)) > _SAME_PLACE
    ]
    yield from _warn_about(
        overridden,
        "inside an unbranched cable each segment starts where the last one ends, as in NEURON, which"
        " overrides the start of {}",
    )
    heads = [section.segments[0] for section in sections]
    yield from _warn_about(
        [head for head in heads if head.proximal is None and head.fraction_along < 1 - _SAME_PLACE],
        "for want of a proximal point, the length of {} is measured from the parent's distal end, as in"
        " NEURON, and not from fractionAlong",
    )
    is_long = {segment.id: len(section.segments) > 1 for section in sections for segment in section.segments}
    yield from _warn_about(
        [
            h
            for h in heads
            if h.parent is not None and is_long[h.parent] and 0 < h.fraction_along < 1 - _SAME_PLACE
        ],
        "the parent of {} is joined part way along, as the file says, which the export to NEURON refuses",
    )
    yield from _warn_about(
        [section.segments[0] for section in sections if section.length <= SHORTEST],
        f"a length of {SHORTEST:g} um is given to {{}}, for want of any",
    )
    if not morphology.has_cables:
        yield from _warn_about(
            [line.segments[0] for line in sections if line.points[0].diameter != line.points[1].diameter],
            "the taper of {} runs as the file says. Without unbranched cables among the groups, the export to"
            f" NEURON reverses it, {DIFFERS}",
        )


def _group_warnings(morphology: Morphology, used: set[str]) -> Iterator[tuple[Location | None, str]]:
    groups, membership = morphology.groups, morphology.membership
    reached = {name for group in used - {ALL} for name in membership.included_in(group)} - {ALL}
    plain = {name: group for name, group in groups.items() if name in reached and group.divisions is None}
    for what, names in {
        "<member>s": [name for name, group in plain.items() if group.members and morphology.has_cables],
        "paths and subtrees": [name for name, group in plain.items() if group.paths or group.subtrees],
    }.items():
        # What a group also holds through a cable that it includes is not lost.
        lacking = [name for name in names if as_exported(morphology, name) != membership.segments_in(name)]
        if lacking:
            text = f"the {what} of {listed(lacking)} count, as the file says. The export to NEURON drops them"
            yield groups[lacking[0]].where, f"{text}, {DIFFERS}"
    if ALL in groups and ALL in used:
        parts = {name for part in groups[ALL].includes for name in membership.included_in(part)}
        if len(set(membership.listed_in({ALL, *parts}))) < len(morphology.segments):
            yield (
                groups[ALL].where,
                "the group 'all' leaves segments out; as in NEURON, it stands for every one",
            )


def as_exported(morphology: Morphology, name: str) -> set[int]:
    """The segments that a group holds in the export to NEURON."""
    groups = (morphology.groups.get(part) for part in morphology.membership.included_in(name))
    return {
        member
        for group in filter(None, groups)
        if group.divisions is not None or not morphology.has_cables
        for member in group.members
    }
