"""A whole morphology, which is checked and cut into compartments when they are first needed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from nml_bridge.errors import Location
from nml_bridge.morphology.cable import Cable
from nml_bridge.morphology.checks import check_morphology
from nml_bridge.morphology.groups import Membership
from nml_bridge.morphology.parts import Group, Segment


@dataclass(frozen=True)
class Morphology:
    """The segments and segment groups of a cell."""

    segments: tuple[Segment, ...]
    groups: Mapping[str, Group] = field(default_factory=dict)
    where: Location | None = field(default=None, compare=False, repr=False)

    def __repr__(self) -> str:
        return f"<Morphology: {len(self.segments)} segments, {len(self.groups)} groups>"

    @cached_property
    def by_id(self) -> Mapping[int, Segment]:
        return {segment.id: segment for segment in self.segments}

    @cached_property
    def membership(self) -> Membership:
        return Membership({segment.id: segment.parent for segment in self.segments}, self.groups)

    @cached_property
    def has_cables(self) -> bool:
        """Whether any group is an unbranched cable."""
        return any(group.divisions is not None for group in self.groups.values())

    def segments_in(self, group: str) -> frozenset[int]:
        return self.membership.segments_in(group)

    @cached_property
    def cable(self) -> Cable:
        """The compartments. This is where a bad morphology is refused."""
        check_morphology(self.segments, self.membership, self.where)
        return Cable(self.by_id, self.membership)
