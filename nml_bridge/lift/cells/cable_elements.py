"""The channels, pools and properties that were found for a cell, in place of those that it had."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from nml_bridge.flatten.on_sets.cells import PROPERTIES
from nml_bridge.lift.restore.density_groups import GroupWriter, at_new_place
from nml_bridge.lift.restore.distribution import SegmentValues
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.on_sets import (
    ElementGroup,
    in_place_of,
    with_members,
)
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import Num


@dataclass(eq=False)
class Distributed:
    """A channel, pool or property on a region. `item` shows what its elements are to be like.

    `paths` lead from its channel or pool to the model's states. It replaces an `element_group` of the
    source, whose elements can stay as they are if it `is_kept`.
    """

    item: Element
    distributions: dict[str, SegmentValues]
    region: frozenset[int]
    paths: Mapping[str, str] = field(default_factory=dict)
    element_group: ElementGroup | None = None
    is_kept: bool = False

    @property
    def component(self) -> str:
        return self.item.get("ionChannel") or self.item.get("concentrationModel")


def empty_cell(name: str, parts: list[Distributed]) -> Element:
    ending = "2CaPools" * any(part.item.get("ion") == "ca2" for part in parts)
    membrane = element(
        f"membraneProperties{ending}", element("spikeThresh", value=PROPERTIES["spikeThresh"].default)
    )
    biophysics = element(
        f"biophysicalProperties{ending}",
        membrane,
        Element(f"intracellularProperties{ending}"),
        id="biophysics",
    )
    return at_new_place(
        element(f"cell{ending}", element("morphology", id=f"{name}_morphology"), biophysics, id=name)
    )


def with_parts(
    holder: Element, parts: list[Distributed], element_groups: list[ElementGroup], writer: GroupWriter
) -> Element:
    """Membrane or intracellular properties with the parts that belong there."""
    is_inside = holder.tag.startswith("intracellular")
    own = [part for part in parts if (part.item.tag in ("species", "resistivity")) == is_inside]
    ids, replaced, added = (
        Ids(child.id for child in holder.children),
        dict[int, list[Element]](),
        list[Element](),
    )
    for element_group in element_groups:
        if (
            element_group.items
            and element_group.items[0].tag != "spikeThresh"
            and any(c.key == element_group.items[0].key for c in holder.children)
        ):
            successors = [
                p
                for p in own
                if p.element_group is element_group or p.item.tag == element_group.items[0].tag in PROPERTIES
            ]
            own = [part for part in own if part not in successors]
            replaced |= in_place_of(
                element_group.items, list(_succeeding(element_group, successors, writer, ids))
            )
    for part in own:
        if (
            part.item.tag in PROPERTIES
            and not holder.all(part.item.tag)
            and element_groups
            and _is_default(part)
        ):
            continue
        item = part.item.with_attributes(id=ids.new(part.item.id)) if part.item.id else part.item
        added += writer.anew([at_new_place(item)], part.distributions, part.region, ids)
    return with_members(holder, replaced, added)


def _is_default(part: Distributed) -> bool:
    number, unit = units.split_quantity(PROPERTIES[part.item.tag].default)
    distribution = part.distributions["value"]
    return all(
        distribution.in_unit(local_value, unit).formula == Num(number)
        for local_value in set(distribution.by_segment.values())
    )


def _succeeding(
    element_group: ElementGroup, parts: list[Distributed], writer: GroupWriter, ids: Ids
) -> Iterator[Element]:
    for number, part in enumerate(parts):
        key = {
            name: part.item.get(name)
            for name in ("ionChannel", "concentrationModel", "ion")
            if part.item.get(name)
        }
        is_same = part.is_kept or (part.item.tag in PROPERTIES and _same_values(part, element_group))
        if len(parts) == 1 and is_same:
            yield from (item.with_attributes(**key) for item in element_group.items)
        elif number:
            item = at_new_place(part.item.with_children(())).with_attributes(id=ids.new(part.component))
            yield from writer.anew([item], part.distributions, part.region, ids)
        else:
            is_alike = part.is_kept or part.item.tag in (
                *PROPERTIES,
                "species",
                *(i.tag.replace("NonUniform", "") for i in element_group.items),
            )
            like = (
                [item.with_attributes(**key) for item in element_group.items]
                if is_alike
                else [at_new_place(part.item)]
            )
            yield from writer.anew(like, part.distributions, part.region, ids)


def _same_values(part: Distributed, element_group: ElementGroup) -> bool:
    new, old = part.distributions["value"], element_group.distributions.get("value")
    pairs = (
        {(local_value, old.by_segment.get(segment)) for segment, local_value in new.by_segment.items()}
        if old
        else ()
    )
    return bool(old) and all(old and b and new.in_unit(a, old.unit) == b for a, b in pairs)
