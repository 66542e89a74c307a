"""Where a cell's densities, species and properties lie, and which of them holds where they overlap.

The rule is NEURON's. Elements that set the same thing are rivals: the densities of one channel, the species
of one ion, or the values of one property. Rivals never add. On each segment, the last that lies there holds.

A cable (`on_sets/`) makes each list of rivals the layers of a value by group. `--segment`
(`reduce/one_segment.py`) keeps the last of those on its segment. A cell that has only one segment follows
jNeuroML instead, which adds them.

>>> from nml_bridge.model.element import element
>>> membrane = [
...     element("channelDensityNernst", id="nernst", ionChannel="cal"),
...     element("channelDensity", id="fixed", ionChannel="cal"),
...     element("channelDensity", id="leak", ionChannel="passive"),
... ]
>>> [(earlier.id, last.id) for earlier, last in find_replaced(membrane)]
[('fixed', 'nernst')]
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.model.element import Element
from nml_bridge.morphology import ALL
from nml_bridge.morphology.groups import Membership

# Of two densities of one channel, NEURON keeps the later in this order, and then in that of the file.
DENSITY_ORDER = (
    *("channelDensity", "channelDensityVShift", "channelDensityNernst", "channelDensityNernstCa2"),
    *("channelDensityGHK", "channelDensityGHK2"),
    *("channelDensityNonUniform", "channelDensityNonUniformNernst", "channelDensityNonUniformGHK"),
)
# The attributes that say how much of a channel there is, and their SI units. A replaced density has zero.
STRENGTHS = {"condDensity": "S_per_m2", "permeability": "m_per_s"}
MEMBRANE_PROPERTIES = ("specificCapacitance", "spikeThresh", "initMembPotential")
PLACING_ATTRIBUTES = ("segmentGroup", "segment")


class Setting(NamedTuple):
    """What an element sets: the "density" of a channel, the "species" of an ion, or a "property"."""

    kind: str
    name: str


def group_of(item: Element, membership: Membership) -> str:
    """Return the group that an element is placed on. A single segment is named by its id."""
    name = item.get("segment") or item.get("segmentGroup", ALL)
    for attribute in item.attributes.keys() - {*PLACING_ATTRIBUTES}:
        if hint := did_you_mean(attribute, PLACING_ATTRIBUTES, 0.8):
            raise BridgeError(f"{item.label} has the unknown attribute '{attribute}'", item.where, hint)
    if name != ALL and name not in membership.groups and not item.get("segment"):
        hint = did_you_mean(name, membership.groups)
        raise BridgeError(f"{item.label} names the unknown segment group '{name}'", item.where, hint)
    try:
        membership.segments_in(name)
    except BridgeError as error:
        raise error.located(item.where, f"{item.label}: ") from None
    return name


def ion_of(species: Element) -> str:
    return species.get("ion") or species.id


def setting_of(item: Element) -> Setting | None:
    """Return what an element sets, or None if it has no rivals, as with a population of channels."""
    if item.tag in DENSITY_ORDER:
        return Setting("density", item.get("ionChannel"))
    if item.tag == "species":
        return Setting("species", ion_of(item))
    if item.tag in (*MEMBRANE_PROPERTIES, "resistivity"):
        return Setting("property", item.tag)
    return None


def in_order_of_effect(densities: Iterable[Element]) -> list[Element]:
    """Sort densities so that a later one replaces an earlier one. Other elements are left out."""
    return sorted(
        (item for item in densities if item.tag in DENSITY_ORDER), key=lambda e: DENSITY_ORDER.index(e.tag)
    )


def _in_order(items: Sequence[Element]) -> list[Element]:
    return [*in_order_of_effect(items), *(item for item in items if item.tag not in DENSITY_ORDER)]


def find_rivals(items: Sequence[Element]) -> dict[Setting, list[Element]]:
    """Group sibling elements by what they set. In each list, a later one replaces the earlier ones."""
    rivals: dict[Setting, list[Element]] = {}
    for item in _in_order(items):
        if setting := setting_of(item):
            rivals.setdefault(setting, []).append(item)
    return rivals


def find_replaced(items: Sequence[Element]) -> list[tuple[Element, Element]]:
    """Of siblings that all lie on one segment, pair each that does not hold with the rival that does."""
    holding = {id(item): rivals[-1] for rivals in find_rivals(items).values() for item in rivals[:-1]}
    return [(item, holding[id(item)]) for item in _in_order(items) if id(item) in holding]


def replaced_density_notice(earlier: Element, later: Element) -> str:
    return (
        f"{later.where}: where they overlap, {later.label} replaces '{earlier.id}' and does not add to it,"
        f" since NEURON has one density of '{later.get('ionChannel')}' in each place"
    )


def replaced_pool_notices(earlier: Element, later: Element) -> list[str]:
    """Return the notice for two overlapping species of one ion, unless they have the same kind of pool."""
    old, new = earlier.get("concentrationModel"), later.get("concentrationModel")
    if old == new:
        return []
    return [
        f"{later.where}: where they overlap, the pool '{new}' takes the place of"
        f" '{old}'. In NEURON both set the concentration, so its results may differ"
    ]
