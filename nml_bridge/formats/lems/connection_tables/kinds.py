"""The elements that NeuroML has for connections and inputs, and which of their attributes say what."""

from __future__ import annotations

from typing import NamedTuple

from nml_bridge.formats.lems.types import type_name
from nml_bridge.model import units
from nml_bridge.model.element import Element

POPULATIONS = ("population", "populationList")


class End(NamedTuple):
    """The attributes that say where one end is. `population` is that of the element around it."""

    cell: str
    segment: str = ""
    fraction: str = ""
    population: str = ""


class Kind(NamedTuple):
    """`tags` go from the plainest to the one that has the `numbers`. The last two serve as stand-ins."""

    holder: str
    tags: tuple[str, ...]
    numbers: tuple[str, ...]
    post: End
    pre: End | None = None
    by_spikes: bool = False

    @property
    def ends(self) -> list[End]:
        return [self.post, *filter(None, [self.pre])]


_PRE = End("preCell", "preSegment", "preFractionAlong", "presynapticPopulation")
_POST = End("postCell", "postSegment", "postFractionAlong", "postsynapticPopulation")
_GRADED = ("Connection", "ConnectionInstance", "ConnectionInstanceW")
KINDS = (
    Kind(
        "projection",
        ("connection", "connectionWD"),
        ("weight", "delay"),
        _POST._replace(cell="postCellId", segment="postSegmentId"),
        _PRE._replace(cell="preCellId", segment="preSegmentId"),
        by_spikes=True,
    ),
    Kind(
        "", ("synapticConnection", "synapticConnectionWD"), ("weight", "delay"), End("to"), End("from"), True
    ),
    Kind("electricalProjection", tuple(f"electrical{tag}" for tag in _GRADED), ("weight",), _POST, _PRE),
    Kind("continuousProjection", tuple(f"continuous{tag}" for tag in _GRADED), ("weight",), _POST, _PRE),
    Kind(
        "inputList",
        ("input", "inputW"),
        ("weight",),
        End("target", "segmentId", "fractionAlong", "population"),
    ),
    Kind("", ("explicitInput",), (), End("target")),
)
KIND_OF = {tag: kind for kind in KINDS for tag in kind.tags}
HOLDERS = {kind.holder: kind for kind in KINDS if kind.holder}
NUMBERS = {"weight": (units.NONE, 1.0), "delay": (units.TIME, 0.0)}


def is_wiring(item: Element) -> bool:
    """Whether a child of a network is a projection, an input list, or one connection or input."""
    name = type_name(item)
    return name in HOLDERS or (name in KIND_OF and not KIND_OF[name].holder)
