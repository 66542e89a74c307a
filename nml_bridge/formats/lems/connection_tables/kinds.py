"""NeuroML's elements for connections and inputs, and what each of their attributes says."""

from __future__ import annotations

from typing import NamedTuple

from nml_bridge.formats.lems.types import type_name
from nml_bridge.model import units
from nml_bridge.model.element import Element

POPULATIONS = ("population", "populationList")


class End(NamedTuple):
    """The names of the attributes that locate one end of a row. `population` is on the enclosing element."""

    cell: str
    segment: str = ""
    fraction: str = ""
    population: str = ""


class Kind(NamedTuple):
    """One family of elements for connections or inputs.

    - `holder` is the tag of the enclosing element, or "" if the rows stand directly in the network.
    - `tags` go from the plainest element to the one that has the `numbers`, such as a weight. The last two
      can stand for any row of the kind, without those numbers and with them.
    - `pre` is None for an input.
    - `by_spikes` is true if the connection carries events and not a continuous value.
    """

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
NUMBERS = {"weight": (units.NONE, 1.0), "delay": (units.TIME, 0.0)}  # the dimension and default of each


def is_wiring(item: Element) -> bool:
    """Whether a child of a network is a projection, an input list, or one connection or input."""
    name = type_name(item)
    return name in HOLDERS or (name in KIND_OF and not KIND_OF[name].holder)
