"""Checks that refuse a morphology: bad segments, anything but one tree, and faulty groups."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import islice

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location, Problem, did_you_mean, listed
from nml_bridge.morphology.groups import Membership
from nml_bridge.morphology.parts import ALL, Group, Segment


def check_morphology(segments: Sequence[Segment], membership: Membership, where: Location | None) -> None:
    """Raise the problems of the first check that finds any, since each check relies on those before it."""
    if not segments:
        raise BridgeError("the morphology has no segment", where)
    if len(segments) > limits.SEGMENTS:
        raise BridgeError(f"the morphology has more than the limit of {limits.SEGMENTS} segments", where)
    for faults in (
        _segment_problems(segments, membership.parents),
        _tree_problems(segments, membership),
        _group_problems(membership.groups, membership.parents),
    ):
        if problems := list(islice(faults, limits.REPORTED_PROBLEMS)):
            raise BridgeError(problems).located(where)


def _segment_problems(segments: Sequence[Segment], known: Mapping[int, object]) -> Iterator[Problem]:
    seen: dict[int, Segment] = {}
    for segment in segments:
        if (first := seen.setdefault(segment.id, segment)) is not segment:
            hint = f"the first is at {first.where}" if first.where else ""
            yield Problem(f"a second segment has the id {segment.id}", segment.where, hint)
        if segment.parent is not None and segment.parent not in known:
            yield Problem(f"the parent {segment.parent} of {segment.label} does not exist", segment.where)
        if segment.parent is None and segment.proximal is None:
            yield Problem(f"{segment.label} has neither a parent nor a proximal point", segment.where)
        if not 0 <= segment.fraction_along <= 1:
            cause = f"the fractionAlong of {segment.label} is {segment.fraction_along:g}, outside 0 to 1"
            yield Problem(cause, segment.where)
        for point in filter(None, (segment.proximal, segment.distal)):
            if not math.isfinite(sum(value * value for value in point)):
                yield Problem(f"{segment.label} has a number that is too large", segment.where)
            elif point.diameter <= 0:
                cause = f"the diameter of {segment.label} must be greater than zero, not {point.diameter:g}"
                yield Problem(cause, segment.where)


def _tree_problems(segments: Sequence[Segment], membership: Membership) -> Iterator[Problem]:
    roots = [segment for segment in segments if segment.parent is None]
    for root in roots[1:]:
        cause = f"{root.label} has no parent, so nothing joins it to {roots[0].label}"
        yield Problem(cause, root.where, "a cell has one root")
    reached = {found for root in roots for found in membership.below(root.id)}
    if len(reached) < len(segments):
        by_id, way = {segment.id: segment for segment in segments}, dict[int, None]()
        segment = next(item for item in segments if item.id not in reached)
        while segment.id not in way and segment.parent is not None:
            way[segment.id] = None
            segment = by_id[segment.parent]
        cycle = [str(number) for number in way][list(way).index(segment.id) :]
        yield Problem(f"{segment.label} is its own ancestor, in the cycle {listed(cycle)}", segment.where)


def _group_problems(groups: Mapping[str, Group], known: Mapping[int, object]) -> Iterator[Problem]:
    for name, group in groups.items():
        ends = (end for span in (*group.paths, *group.subtrees) for end in span if end is not None)
        for segment in (*group.members, *ends):
            if segment not in known:
                yield Problem(f"the segment group '{name}' names the unknown segment {segment}", group.where)
        for included in group.includes:
            if included != ALL and included not in groups:
                cause = f"the segment group '{name}' includes the unknown group '{included}'"
                yield Problem(cause, group.where, did_you_mean(included, groups))
        if group.divisions is not None and group.divisions < 1:
            yield Problem(
                f"the cable '{name}' needs at least one division, not {group.divisions}", group.where
            )
    try:
        TopologicalSorter(
            {name: group.includes for name, group in groups.items() if group.includes}
        ).prepare()
    except CycleError as error:
        cycle = error.args[1][:0:-1]
        cause = f"the segment group '{cycle[0]}' includes itself, in the cycle {listed(cycle)}"
        yield Problem(cause, groups[cycle[0]].where)
