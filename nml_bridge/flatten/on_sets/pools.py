"""Merging a cell's species into one for each kind of pool, and finding where each holds.

Concentration models that differ only in their numbers are one kind. Those numbers then go by segment group,
as if they were attributes of the species, such as `pool.decayConstant`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from operator import is_not

from nml_bridge.flatten.on_sets.alike import (
    DESCRIPTIVE_ATTRIBUTES,
    AlikeComponents,
    equation_children,
    free_numbers,
    kind_of_number,
)
from nml_bridge.flatten.on_sets.place_names import place_name
from nml_bridge.flatten.on_sets.values import GroupedElement, Layer, read_quantity
from nml_bridge.flatten.overlaps import Setting, find_rivals, group_of, ion_of, replaced_pool_notices
from nml_bridge.formats.lems.types import Quantity
from nml_bridge.fresh_names import numbered_name
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ONE, ZERO
from nml_bridge.model.varying import ByGroup
from nml_bridge.morphology import ALL, Morphology
from nml_bridge.morphology.discretisation_warnings import DIFFERS

STARTS = ("initialConcentration", "initialExtConcentration")
OF_POOL = "pool."


def pool_ids(grouped: GroupedElement) -> list[str]:
    """List the concentration models that a merged species stands for."""
    return list(dict.fromkeys(item.get("concentrationModel") for item in grouped.sources))


class Pools:
    """The ion pools of one cell. Where species of one ion overlap, channels read the later.

    Unless it `shares`, each concentration model is a kind of its own.
    """

    def __init__(
        self,
        alike: AlikeComponents,
        species: list[Element],
        morphology: Morphology,
        notices: list[str],
        *,
        shares: bool,
    ) -> None:
        self.alike, self.morphology = alike, morphology
        groups = {id(item): group_of(item, morphology.membership) for item in species}
        species = [item for item in species if morphology.segments_in(groups[id(item)])]
        self._groups = groups
        kinds = defaultdict[tuple[str, str], list[Element]](list)
        for item in species:
            kinds[ion_of(item), self._first_alike(item, species) if shares else _model_of(item)].append(item)
        taken = {_model_of(item) for item in species}
        self.grouped_elements = [self._merge(items, taken) for items in kinds.values()]
        merged = {id(item): pool for pool in self.grouped_elements for item in pool.sources}
        rivals = find_rivals(species)
        notices += self._notices(species, rivals)
        # By ion, the group and the pool of each species. A later one replaces the earlier ones.
        self._placed = {
            setting.name: [(groups[id(item)], merged[id(item)]) for item in items]
            for setting, items in rivals.items()
        }
        self._holders = {ion: self._by_compartment(ion) for ion in self._placed}

    def _numbers(self, species: Element) -> dict[str, Quantity] | None:
        """Return the numbers of a species' concentration model, or None if that is missing or faulty."""
        model = self.alike.document.components.get(_model_of(species))
        resolved = model and self.alike.resolved(model)
        return free_numbers(resolved) if resolved else None

    def _form(self, species: Element) -> object:
        """Return what is equal for concentration models that differ only in their numbers."""
        if (numbers := self._numbers(species)) is None:
            return _model_of(species)
        model = self.alike.document.components[_model_of(species)]
        rest = model.with_attributes(**dict.fromkeys(("id", *DESCRIPTIVE_ATTRIBUTES, *numbers)))
        return rest.with_children(equation_children(model)), {
            n: kind_of_number(x) for n, x in numbers.items()
        }

    def _first_alike(self, item: Element, species: list[Element]) -> str:
        """Name the first concentration model of a species' ion that is like its own."""
        rivals = [other for other in species if ion_of(other) == ion_of(item)]
        holders: dict[int, str] = {}
        for other in rivals if len(set(map(_model_of, rivals))) > 1 else ():
            for index in self.morphology.cable.cover(self._groups[id(other)]):
                # Two pools in one compartment both run, which one state could not.
                if holders.setdefault(index, _model_of(other)) != _model_of(other):
                    return _model_of(item)
        form = self._form(item) if holders else None
        return _model_of(next(other for other in rivals if not holders or self._form(other) == form))

    def _merge(self, items: list[Element], taken: set[str]) -> GroupedElement:
        """Make one species of those of one kind. If it has several models, it is named for where it is."""
        first, types = items[0], self.alike.document.types
        groups = tuple(dict.fromkeys(self._groups[id(item)] for item in items))
        is_shared = len(set(map(_model_of, items))) > 1
        layers = defaultdict[str, list[Layer]](list)
        for item in items:
            values = {name: read_quantity(types, item, name, units.CONCENTRATION) for name in STARTS}
            if is_shared:
                values |= {OF_POOL + name: value for name, value in (self._numbers(item) or {}).items()}
            for name, value in values.items():
                layers[name].append(Layer(self._groups[id(item)], value, item))
        name = numbered_name(place_name(groups), taken) if is_shared else _model_of(first)
        taken.add(name)
        attributes = {"id": name, "ion": ion_of(first), **dict.fromkeys(STARTS, "0")}
        stand_in = Element("species", attributes, where=first.where)
        stand_in = stand_in.with_attributes(concentrationModel=_model_of(first) or None)
        return GroupedElement(stand_in, groups, dict(layers), items)

    def _notices(self, species: list[Element], rivals: dict[Setting, list[Element]]) -> Iterator[str]:
        starts: dict[str, float] = {}
        for item in species:
            ion, segments = ion_of(item), self.morphology.segments_in(self._groups[id(item)])
            start = read_quantity(self.alike.document.types, item, STARTS[0], units.CONCENTRATION).value
            if starts.setdefault(ion, start) != start:
                yield (
                    f"{species[0].where}: each pool of {ion} starts as the file says. The export to"
                    f" NEURON starts all as the last, {DIFFERS}"
                )
            for earlier in takewhile(partial(is_not, item), rivals[Setting("species", ion)]):
                if segments & self.morphology.segments_in(self._groups[id(earlier)]):
                    yield from replaced_pool_notices(earlier, item)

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


def _model_of(species: Element) -> str:
    return species.get("concentrationModel")
