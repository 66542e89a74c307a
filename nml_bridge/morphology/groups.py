"""Which segments a group holds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.graphs import along, reachable
from nml_bridge.morphology.parts import ALL, Group, Span


class Membership:
    """Resolves segment groups, through their members, includes, paths and subtrees.

    `all` is always every segment. Unknown segments and groups in a group are passed over, and `checks`
    reports them.
    """

    def __init__(self, parents: Mapping[int, int | None], groups: Mapping[str, Group]) -> None:
        self.parents, self.groups = parents, groups

    @cached_property
    def children(self) -> Mapping[int | None, list[int]]:
        found: dict[int | None, list[int]] = defaultdict(list)
        for segment, parent in self.parents.items():
            found[parent].append(segment)
        return dict(found)

    def segments_in(self, name: str) -> frozenset[int]:
        """The segments that a group holds. A segment's id, as text, serves as the name of a group of one."""
        if name != ALL and name not in self.groups:
            if name.isascii() and name.isdigit() and len(name) < 20:
                if int(name) not in self.parents:
                    raise BridgeError(f"the morphology has no segment {name}")
                return frozenset({int(name)})
            raise BridgeError(f"there is no segment group '{name}'", hint=did_you_mean(name, self.groups))
        reached = self.included_in(name)
        return frozenset(self.parents if ALL in reached else self.listed_in(reached))

    def included_in(self, name: str) -> set[str]:
        """The group, and those that it includes directly or through others."""
        return reachable([name], lambda group: self.groups[group].includes if group in self.groups else ())

    def listed_in(self, names: Iterable[str]) -> Iterator[int]:
        """The segments that these groups name themselves, without their includes."""
        for group in filter(None, map(self.groups.get, names)):
            yield from (member for member in group.members if member in self.parents)
            for span in (*group.paths, *group.subtrees):
                yield from self._segments_of_span(span)

    def holding(self, segment: int) -> set[str]:
        """The names of the groups that hold a segment."""
        return reachable(
            [ALL, *(name for name in self.groups if segment in self.listed_in([name]))],
            along((included, name) for name, group in self.groups.items() for included in group.includes),
        )

    def _segments_of_span(self, span: Span) -> Iterable[int]:
        if span.end is None:
            return self.parents if span.start is None else self.below(span.start)
        upwards = self._path_to_root(span.end)
        if span.start is None:
            return upwards
        downwards = self._path_to_root(span.start)
        shared = [segment for segment in upwards if segment in downwards]
        return [*(upwards.keys() ^ downwards.keys()), shared[0]] if shared else []

    def _path_to_root(self, segment: int | None) -> dict[int, None]:
        chain: dict[int, None] = {}
        while segment is not None and segment in self.parents and segment not in chain:
            chain[segment] = None
            segment = self.parents[segment]
        return chain

    def below(self, segment: int) -> list[int]:
        """The segment and its descendants, depth first."""
        found = []
        pending = [segment] if segment in self.parents else []
        while pending:
            found.append(last := pending.pop())
            pending += (child for child in reversed(self.children.get(last, ())) if child != segment)
        return found
