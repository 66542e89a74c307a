"""Parameters whose value differs between the members of a set."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nml_bridge.model.expr import Expr, Name
from nml_bridge.model.sets import pack_column
from nml_bridge.model.variables import Parameter
from nml_bridge.morphology import ALL

# What a formula may use, and its unit. `distance` is the path from the root to a compartment's centre;
# `nearest` and `farthest` are its extremes over the formula's group, the ends of cables included.
MEASURES: Mapping[str, str] = {
    **dict.fromkeys(("distance", "nearest", "farthest", "length", "diameter"), "um"),
    "area": "um2",
}


@dataclass(frozen=True)
class Varying(Parameter):
    """A parameter with a value for each member, which `Layout.values` gives. Its own `value` is NaN."""

    value: float = field(default=math.nan, init=False, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class ByGroup(Varying):
    """A parameter over compartments or a region, with a number or a formula for each segment group.

    A formula uses the MEASURES. Either gives the value in `unit`. Where groups overlap the last wins, and
    every member needs a value. A compartment that lies in several takes their mean by area, in which a
    density is zero where none lies.
    """

    groups: tuple[tuple[str, Expr], ...]


@dataclass(frozen=True, kw_only=True)
class Tabulated(Varying):
    """A parameter with one number in `unit` for each member."""

    column: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "column", pack_column("d", self.column))


def measure(name: str, over: str) -> ByGroup:
    """The parameter through which equations read one of the MEASURES, such as `area`."""
    return ByGroup(unit=MEASURES[name], over=over, groups=((ALL, Name(name)),))
