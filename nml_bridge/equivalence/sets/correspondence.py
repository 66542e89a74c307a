"""Which members of two models are the same cell, compartment, synapse or input."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT, Indices
from nml_bridge.model.sets import Attached, Compartments, Region


@dataclass(frozen=True)
class Rows:
    """Some members of a set that is no region. The set None has one member: all that is over no set.

    A connection `is_reversed` if its `pre` end corresponds to the other model's `at`.
    """

    over: str | None
    members: Indices
    is_reversed: bool = False

    def take(self, positions: Indices) -> Rows:
        return replace(self, members=self.members[positions])


@dataclass(frozen=True)
class Match:
    """Members that stand for each other, position by position.

    Several sets of the second model may together stand for one of the first, as two pulses do for a
    stimulus with two steps. A cell may be followed by inputs that the other model has in the cell's own
    equation; those of the first model are `first_inputs`.
    """

    first: Rows
    second: tuple[Rows, ...]
    first_inputs: tuple[Rows, ...] = ()

    @property
    def first_with_inputs(self) -> tuple[Rows, ...]:
        return self.first, *self.first_inputs

    @property
    def size(self) -> int:
        return len(self.first.members)

    def take(self, positions: Indices) -> Match:
        second, inputs = (
            tuple(rows.take(positions) for rows in side) for side in (self.second, self.first_inputs)
        )
        return Match(self.first.take(positions), second, inputs)


@dataclass
class Correspondence:
    """`names` pairs states, and events where that is known. A name may stand in several pairs.

    `events` are pairs that must fire together although nothing in the models follows them.
    It is not certain if the members might pair in another way that was not tried.
    """

    a: FlatModel
    b: FlatModel
    matches: list[Match]
    names: set[tuple[str, str]] = field(default_factory=set)
    events: list[tuple[str, str]] = field(default_factory=list)
    is_certain: bool = True

    def partners(self, over: str) -> Mapping[str, Indices]:
        """By set of the second model, the partner there of each member of one of the first, or ABSENT."""
        found: dict[str, Indices] = {}
        for match in self.matches:
            if match.first.over == over and (rows := match.second[0]).over:
                partners = found.setdefault(rows.over, np.full(self.a.layout.size(over), ABSENT))
                partners[match.first.members] = rows.members
        return found

    def partner_of(self, name: str) -> str | None:
        """Give the second model's name for one member of a state of the first, such as `v@3`."""
        variable, _, place = name.partition("@")
        over = self.a.set_of(variable)
        home = home_of(self.a, over)
        for other in sorted(y for x, y in self.names if x == variable):
            there = self.b.set_of(other)
            if over is None or home is None or there is None:
                return other if over == there else None
            member = self.a.layout.member(over, place or "0")
            partners = self.partners(home).get(other_home := home_of(self.b, there) or "")
            partner = ABSENT if partners is None else partners[self.a.layout.index(over, home)[member.number]]
            if (
                partner != ABSENT
                and (number := int(self.b.layout.index(other_home, there)[partner])) != ABSENT
            ):
                is_kept = self.a.layout.label(over, member.number) == (
                    label := self.b.layout.label(there, number)
                )
                if is_kept or member.end == ABSENT:  # the very end of a cable has no number of its own
                    return f"{other}@{place if is_kept and member.end != ABSENT else label}"
        return None

    def unmatched(self) -> Iterator[tuple[int, Rows]]:
        """List the members that have no partner, with 0 for the first model and 1 for the second."""
        for side, model in enumerate((self.a, self.b)):
            matched = [
                rows for match in self.matches for rows in (match.second if side else match.first_with_inputs)
            ]
            # Cells that are nothing but their compartments are matched by those.
            wholes = {item.within for item in model.sets.values() if isinstance(item, Compartments)}
            wholes -= {item.over for item in model.equations.values()}
            for name in model.sets:
                if not isinstance(model.sets[name], Region) and name not in wholes:
                    is_left = np.ones(model.layout.size(name), bool)
                    for rows in matched:
                        if rows.over == name:
                            is_left[rows.members] = False
                    if is_left.any():
                        yield side, Rows(name, np.flatnonzero(is_left))


def whole_sets(a: FlatModel, first: str | None, second: str | None) -> Match:
    """Match two sets of one size in their order."""
    members = np.arange(a.layout.size(first))
    return Match(Rows(first, members), (Rows(second, members),))


def home_of(model: FlatModel, over: str | None) -> str | None:
    """Return the set itself, or for a region its compartments."""
    item = model.sets.get(over or "")
    return item.within if isinstance(item, Region) else over


def describe_member(model: FlatModel, over: str | None, member: int) -> str:
    """Name a member for a message: by its place, and a row of a table also by its ends."""
    layout, item = model.layout, model.sets.get(over or "")
    if over is None:
        return ""
    if layout.is_spatial(over):
        return f"{over}@{layout.label(over, member)}"
    if not isinstance(item, Attached):
        return f"{over}@{member}"

    def end(is_pre: bool) -> str:
        link = layout.link(over, is_pre)
        if isinstance(model.sets[link.to], Attached):  # a spike detector is known by where it sits
            link, row = layout.link(link.to), link.members[member]
        else:
            row = member
        if not link.segments:
            return f"{link.to}@{link.members[row]}"
        cell = f"{link.members[row]}/" if layout.cells(link.to) > 1 else ""
        return f"{link.to}@{cell}{link.segments[row]}:{link.fractions[row]:g}"

    ends = f"from {end(True)} to {end(False)}" if item.pre else f"at {end(False)}"
    return f"row {member} of {over} ({ends})"
