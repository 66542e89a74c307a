"""Coordinates for a cell that was typed as lengths and diameters. Branches fan out in a plane."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from nml_bridge.morphology import Point

# The angle of a 3-4-5 triangle, which keeps coordinates short decimals and so lengths exact.
_TURN = complex(0.8, 0.6)
_DIGITS = 10


class Stick(NamedTuple):
    """A segment given by its length. Without `first_diameter`, it is a cylinder."""

    id: int
    parent: int | None
    along: float
    length: float
    first_diameter: float | None
    diameter: float


def draw_morphology(sticks: Sequence[Stick]) -> list[tuple[Point, Point]]:
    """Return the two ends of each stick, with complex numbers for the points of the plane.

    A stick that no root leads to stays at the origin, for the morphology to refuse.
    """
    children: dict[int | None, list[int]] = defaultdict(list)
    for row, stick in enumerate(sticks):
        children[stick.parent].append(row)
    starts, directions = [0j] * len(sticks), [1 + 0j] * len(sticks)
    pending = children.pop(None, [])
    while pending:
        parent = pending.pop()
        rows, span = children.pop(sticks[parent].id, []), directions[parent] * sticks[parent].length
        fans: dict[float, list[int]] = defaultdict(list)
        for row in rows:
            fans[sticks[row].along].append(row)
        for along, fan in fans.items():
            ahead = directions[parent] * (1 if along == 1 else -1 if along == 0 else 1j)
            turns = [n for n in range(len(fan) // 2, -(len(fan) // 2) - 1, -1) if n or len(fan) % 2]
            for row, turn in zip(fan, turns, strict=True):
                starts[row], directions[row] = starts[parent] + along * span, ahead * _TURN**turn
        pending += rows
    return [
        (
            _point(start, stick.diameter if stick.first_diameter is None else stick.first_diameter),
            _point(start + direction * stick.length, stick.diameter),
        )
        for stick, start, direction in zip(sticks, starts, directions, strict=True)
    ]


def _point(place: complex, diameter: float) -> Point:
    return Point(round(place.real, _DIGITS), round(place.imag, _DIGITS), 0.0, diameter)
