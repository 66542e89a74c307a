"""Merging a cell's species into one for each concentration model, and finding where each holds."""

from __future__ import annotations

from nml_bridge.flatten.on_sets.values import GroupedElement, Layer, read_quantity
from nml_bridge.flatten.overlaps import Setting, find_rivals, group_of, ion_of, replaced_pool_notices
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ONE, ZERO
from nml_bridge.model.varying import ByGroup
from nml_bridge.morphology import ALL, Morphology
from nml_bridge.morphology.discretisation_warnings import DIFFERS

STARTS = ("initialConcentration", "initialExtConcentration")


class Pools:
    """The ion pools of one cell. Where species of one ion overlap, channels read the later."""

    def __init__(
        self, types: Definitions, species: list[Element], morphology: Morphology, notices: list[str]
    ) -> None:
        self.morphology = morphology
        pools: dict[tuple[str, str], GroupedElement] = {}
        rivals = find_rivals(species)
        placed: dict[int, tuple[str, GroupedElement]] = {}  # by id() of each species read so far
        starts: dict[str, float] = {}
        for item in species:
            ion, model = ion_of(item), item.get("concentrationModel")
            group = group_of(item, morphology.membership)
            if not morphology.segments_in(group):
                continue
            attributes = {"id": model, "ion": ion, **dict.fromkeys(STARTS, "0")}
            stand_in = Element("species", attributes, where=item.where).with_attributes(
                concentrationModel=model or None
            )
            pool = pools.setdefault((ion, model), GroupedElement(stand_in, (), {name: [] for name in STARTS}))
            pool.groups = tuple(dict.fromkeys((*pool.groups, group)))
            pool.sources.append(item)
            values = {name: read_quantity(types, item, name, units.CONCENTRATION) for name in STARTS}
            for name, value in values.items():
                pool.layers[name].append(Layer(group, value, item))
            if starts.setdefault(ion, values[STARTS[0]].value) != values[STARTS[0]].value:
                notices.append(
                    f"{species[0].where}: each pool of {ion} starts as the file says. The export to"
                    f" NEURON starts all as the last, {DIFFERS}"
                )
            segments = morphology.segments_in(group)
            for earlier in rivals[Setting("species", ion)]:
                if id(earlier) in placed and segments & morphology.segments_in(placed[id(earlier)][0]):
                    notices += replaced_pool_notices(earlier, item)
            placed[id(item)] = group, pool
        # By ion, the group and the pool of each species. A later one replaces the earlier ones.
        self._placed = {
            setting.name: [placed[id(item)] for item in items if id(item) in placed]
            for setting, items in rivals.items()
        }
        self.grouped_elements = list(pools.values())
        self._holders = {ion: self._by_compartment(ion) for ion in self._placed}

    def of(self, ion: str) -> list[GroupedElement]:
        """List the pools of an ion."""
        return [pool for pool in self.grouped_elements if pool.element.get("ion") == ion]

    def _by_compartment(self, ion: str) -> dict[int, GroupedElement]:
        layers = self.morphology.cable.layers([group for group, _ in self._placed[ion]])
        covers = list(zip((pool for _, pool in self._placed[ion]), layers, strict=True))
        return {
            index: pool for pool in self.of(ion) for own, cover in covers if own is pool for index in cover
        }

    def at(self, ion: str, compartment: int) -> GroupedElement | None:
        """Return the pool of an ion that holds in a compartment, if any does."""
        return self._holders.get(ion, {}).get(compartment)

    def marks(self, pool: GroupedElement) -> ByGroup:
        """Make a parameter that is above zero where the pool holds.

        A compartment may have the marks of two pools. The later in `of` its ion holds there.
        """
        placed = self._placed[pool.element.get("ion")]
        layers = {ALL: ZERO}
        for group, other in placed[[other for _, other in placed].index(pool) :]:
            layers.pop(group, None)
            layers[group] = ONE if other is pool else ZERO
        return ByGroup(unit="dimensionless", groups=tuple(layers.items()))
