"""What a morphology is made of, as a file states it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from nml_bridge.errors import Location

ALL = "all"


class Point(NamedTuple):
    """A point on the axis of a neurite, with the diameter there."""

    x: float
    y: float
    z: float
    diameter: float

    def distance_to(self, other: Point) -> float:
        return math.dist(self[:3], other[:3])

    def towards(self, other: Point, fraction: float) -> Point:
        return Point(*((1 - fraction) * a + fraction * b for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, slots=True)
class Segment:
    """A frustum that joins its parent at `fraction_along`.

    Without `proximal`, it starts at the parent's end.
    """

    id: int
    distal: Point
    proximal: Point | None = None
    parent: int | None = None
    fraction_along: float = 1.0
    name: str = ""
    where: Location | None = field(default=None, compare=False, repr=False)

    @property
    def label(self) -> str:
        return f"segment {self.id} ({self.name})" if self.name else f"segment {self.id}"


class Span(NamedTuple):
    """The path between two segments. With only a start, all below it; with only an end, all above it."""

    start: int | None
    end: int | None


@dataclass(frozen=True, slots=True)
class Group:
    """A NeuroML segment group. With `divisions`, it is an unbranched cable of that many compartments."""

    members: tuple[int, ...] = ()
    includes: tuple[str, ...] = ()
    paths: tuple[Span, ...] = ()
    subtrees: tuple[Span, ...] = ()
    divisions: int | None = None
    where: Location | None = field(default=None, compare=False, repr=False)
