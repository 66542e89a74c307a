"""Splitting a <cell> into its morphology, and a stand-in of one compartment that has one of everything."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from nml_bridge.errors import BridgeError, listed
from nml_bridge.flatten.on_sets.alike import AlikeComponents
from nml_bridge.flatten.on_sets.densities import Densities
from nml_bridge.flatten.on_sets.gradients import Gradients
from nml_bridge.flatten.on_sets.pools import Pools
from nml_bridge.flatten.on_sets.values import (
    AS_WRITTEN,
    RESISTIVITY,
    SPECIFIC_CAPACITANCE,
    GroupedElement,
    Layer,
    read_quantity,
)
from nml_bridge.flatten.overlaps import Setting, find_rivals, group_of
from nml_bridge.flatten.reduce.one_segment import with_parts_in_place
from nml_bridge.formats.lems.morphology import read_morphology, segment_element
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.types import Quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.morphology import ALL, Point, Segment
from nml_bridge.morphology.discretisation_warnings import discretisation_warnings


class Property(NamedTuple):
    """A property that every compartment has, such as its capacitance.

    `holder` is the tag of the element that states it. `default` is NEURON's, for where a file gives none.
    `name` is the parameter's, unless the usual naming rule gives that.
    """

    holder: str
    dimension: units.Dimension
    default: str
    name: str = ""


PROPERTIES = {
    "specificCapacitance": Property("membraneProperties", SPECIFIC_CAPACITANCE, "1 uF_per_cm2", "c_m"),
    "initMembPotential": Property("membraneProperties", units.VOLTAGE, "-65 mV"),
    "spikeThresh": Property("membraneProperties", units.VOLTAGE, "0 mV"),
    "resistivity": Property("intracellularProperties", RESISTIVITY, "35.4 ohm_cm", "r_a"),
}
_ANY_SEGMENT = segment_element(Segment(0, Point(0, 1, 0, 1), Point(0, 0, 0, 1)))


class CableCell:
    """A cell that is cut into compartments by NEURON's rules.

    `stand_in` is the cell of one compartment. `grouped_elements` say what its densities, species and
    properties stand for, by tag and id. `shape` is the <morphology> element.
    """

    def __init__(
        self, alike: AlikeComponents, source: Element, notices: list[str], *, shares_pools: bool
    ) -> None:
        self.document = document = alike.document
        self.source, self.notices = source, notices
        cell = with_parts_in_place(document, source)
        self.shape = _require_part(cell, "morphology")
        self.morphology = read_morphology(self.shape)
        self.cable = self.morphology.cable
        self.grouped_elements: dict[tuple[str, str], GroupedElement] = {}
        biophysics = _require_part(cell, "biophysicalProperties")
        suffix = biophysics.tag.removeprefix("biophysicalProperties")
        membrane = _require_part(biophysics, "membraneProperties")
        inside = biophysics.first(f"intracellularProperties{suffix}")
        children = [child for child in biophysics.children if child is not membrane and child is not inside]
        inside = inside or Element(f"intracellularProperties{suffix}", where=biophysics.where)
        self.pools = Pools(alike, inside.all("species"), self.morphology, notices, shares=shares_pools)
        reduced = biophysics.with_children(
            [self._reduce_membrane(membrane), self._reduce_inside(inside), *children]
        )
        replaced = {id(self.shape): self.shape.with_children([_ANY_SEGMENT]), id(biophysics): reduced}
        self.stand_in = cell.with_children(replaced.get(id(child), child) for child in cell.children)
        layers = (
            layer for s in self.grouped_elements.values() for found in s.layers.values() for layer in found
        )
        notices += discretisation_warnings(
            self.morphology, {layer.group for layer in layers} & self.morphology.groups.keys()
        )

    @property
    def first_segment(self) -> int:
        """The segment that is meant where an input, synapse or recording names none."""
        return 0 if 0 in self.morphology.by_id else self.cable.lines[0].segments[0].id

    @property
    def middle(self) -> tuple[int, float]:
        """The middle of the first segment's cable, at which NEURON listens for a cell's own spikes."""
        own = self.cable.locate(self.first_segment)
        first = own - self.cable.sections[own][1]
        count = next(
            s.divisions for s in self.cable.lines if any(x.id == self.first_segment for x in s.segments)
        )
        return (
            (self.first_segment, 0.5) if own == first + count // 2 else self.cable.centre(first + count // 2)
        )

    def is_everywhere(self, groups: Sequence[str]) -> bool:
        return len(self.cable.cover(*groups)) == self.cable.size

    def fixed_values(self) -> Hashable:
        """List the values that other cells must have too, to share a set with this one.

        Others may differ, and are then a table of compartments. That must give the source's numbers again,
        which it does not for a formula, nor for a group that holds a part of a compartment.
        """
        fixed: list[Hashable] = []
        for layers in (
            found for item in self.grouped_elements.values() for found in item.layers.values() if found
        ):
            if isinstance(first := layers[0].value, Quantity) and first.dimension in AS_WRITTEN:
                fixed.append(first.unit)  # that of a bare number for this cell's parameter
            shares = (share for layer in layers for share in self.cable.cover(layer.group).values())
            if any(share < 1 for share in shares) or not all(isinstance(x.value, Quantity) for x in layers):
                fixed.append(
                    tuple(x.value.value if isinstance(x.value, Quantity) else x.value for x in layers)
                )
        return tuple(fixed)

    def _register(self, elements: Sequence[GroupedElement]) -> list[Element]:
        """Remember what each of these stands for, and return their elements for the stand-in."""
        for grouped in elements:
            if (
                self.grouped_elements.setdefault((grouped.element.tag, grouped.element.id), grouped)
                is not grouped
            ):
                raise BridgeError(
                    f"duplicate id '{grouped.element.id}' in {self.source.label}", grouped.element.where
                )
        return [grouped.element for grouped in elements]

    def _is_current(self, item: Element) -> bool:
        types, name = self.document.types, type_name(item)
        return name in types and types[name].is_a(
            "baseChannelDensity", "channelPopulation", "channelPopulationNernst"
        )

    def _reduce_membrane(self, membrane: Element) -> Element:
        densities = Densities(
            self.document, self.morphology, Gradients(self.shape, self.morphology), self.notices
        )
        currents = densities.merge([child for child in membrane.children if self._is_current(child)])
        others = (
            child
            for child in membrane.children
            if not self._is_current(child) and child.tag not in PROPERTIES
        )
        return membrane.with_children(
            [*self._register([*self._merge_properties(membrane), *currents]), *others]
        )

    def _reduce_inside(self, inside: Element) -> Element:
        others = (child for child in inside.children if child.tag not in ("species", "resistivity"))
        return inside.with_children(
            [*self._register([*self._merge_properties(inside), *self.pools.grouped_elements]), *others]
        )

    def _merge_properties(self, holder: Element) -> list[GroupedElement]:
        tags = (tag for tag, kind in PROPERTIES.items() if holder.tag.startswith(kind.holder))
        return [self._merge_property(holder, tag) for tag in tags]

    def _merge_property(self, holder: Element, tag: str) -> GroupedElement:
        """Merge the elements that state one property. NEURON's default fills any gaps."""
        kind, types = PROPERTIES[tag], self.document.types
        items = find_rivals(holder.children).get(Setting("property", tag), [])
        stand_in = Element(tag, {"value": kind.default}, where=next((x.where for x in items), holder.where))
        layers = []
        for item in items:
            value = read_quantity(types, item, "value", kind.dimension)
            if kind.dimension != units.VOLTAGE and value.value <= 0:
                raise BridgeError(
                    f"{item.label} must be greater than zero, not {item.get('value')}", item.where
                )
            layers.append(Layer(group_of(item, self.morphology.membership), value, item))
        is_needless = tag == "spikeThresh" or (tag == "resistivity" and self.cable.size == 1)
        if not layers and kind.dimension != units.VOLTAGE and not is_needless:
            raise BridgeError(f"{self.source.label} lacks its <{tag}>", holder.where)
        uncovered = self.morphology.by_id.keys() - set().union(
            *(self.morphology.segments_in(x.group) for x in layers)
        )
        if uncovered:
            default = read_quantity(types, stand_in, "value", kind.dimension)
            layers.insert(0, Layer(ALL, layers[0].value if layers and tag == "spikeThresh" else default))
        if uncovered and not is_needless:
            self.notices.append(
                f"{holder.where}: {self.source.label} has no <{tag}> for the segments"
                f" {listed(list(map(str, sorted(uncovered))))}, so they get NEURON's default, {kind.default}"
            )
        return GroupedElement(stand_in, (ALL,), {"value": layers}, items)


def _require_part(holder: Element, tag: str) -> Element:
    found = holder.first(f"{tag}2CaPools") or holder.first(tag)
    if found is None:
        raise BridgeError(f"{holder.label} lacks its <{tag}>", holder.where)
    return found
