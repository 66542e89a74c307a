"""Putting the channels, pools and properties that were found for a cable in place of those that it had."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from nml_bridge.flatten.on_sets.cells import PROPERTIES
from nml_bridge.lift.restore.density_groups import GroupWriter, at_new_place
from nml_bridge.lift.restore.distribution import SegmentValues
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.on_sets import (
    SourcePart,
    in_place_of,
    with_members,
)
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import Num


@dataclass(eq=False)
class Distributed:
    """A channel, pool or property on a region of segments, with its values by attribute.

    `item` is the template for its elements, and `paths` lead from its channel or pool to the model's states.
    It `replaces` a part of the source, whose elements can stay as they are if it `is_kept`.
    """

    item: Element
    by_attribute: dict[str, SegmentValues]
    region: frozenset[int]
    paths: Mapping[str, str] = field(default_factory=dict)
    replaces: SourcePart | None = None
    is_kept: bool = False

    @property
    def component(self) -> str:
        return self.item.get("ionChannel") or self.item.get("concentrationModel")


def empty_cell(name: str, parts: list[Distributed], threshold: str | None) -> Element:
    """Make a cell without segments or biophysics, of the kind that can hold these parts."""
    ending = "2CaPools" if any(part.item.get("ion") == "ca2" for part in parts) else ""
    membrane = element(
        f"membraneProperties{ending}",
        element("spikeThresh", value=threshold or PROPERTIES["spikeThresh"].default),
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
    holder: Element, parts: list[Distributed], old_parts: list[SourcePart], writer: GroupWriter
) -> Element:
    """Put the parts that belong in membrane or intracellular properties in place of the old ones."""
    is_inside = holder.tag.startswith("intracellular")
    own = [part for part in parts if (part.item.tag in ("species", "resistivity")) == is_inside]
    ids = Ids(child.id for child in holder.children)
    replaced, added = dict[int, list[Element]](), list[Element]()
    for old in old_parts:
        first = old.items[0] if old.items else None
        if first is None or first.tag == "spikeThresh" or all(c.key != first.key for c in holder.children):
            continue
        is_property = first.tag in PROPERTIES
        successors = [p for p in own if p.replaces is old or (is_property and p.item.tag == first.tag)]
        own = [part for part in own if part not in successors]
        replaced |= in_place_of(old.items, list(_write_successors(old, successors, writer, ids)))
    for part in own:
        was_left_out = part.item.tag in PROPERTIES and old_parts and not holder.all(part.item.tag)
        if was_left_out and _is_default(part):
            continue
        item = part.item.with_attributes(id=ids.new(part.item.id)) if part.item.id else part.item
        added += writer.write_anew([at_new_place(item)], part.by_attribute, part.region, ids)
    return with_members(holder, replaced, added)


def _is_default(part: Distributed) -> bool:
    number, unit = units.split_quantity(PROPERTIES[part.item.tag].default)
    values = part.by_attribute["value"]
    return all(
        values.in_unit(value, unit).formula == Num(number) for value in set(values.by_segment.values())
    )


def _write_successors(
    old: SourcePart, parts: list[Distributed], writer: GroupWriter, ids: Ids
) -> Iterator[Element]:
    """Write the parts that replace one of the source's. The first takes over its elements where it can."""
    for number, part in enumerate(parts):
        names = ("ionChannel", "concentrationModel", "ion")
        identity = {name: part.item.get(name) for name in names if part.item.get(name)}
        if part.is_kept:  # pools that share their equations are still several
            identity.pop("concentrationModel", None)
        old_items = [item.with_attributes(**identity) for item in old.items]
        is_same = part.is_kept or _has_same_values(part, old)
        if len(parts) == 1 and is_same:
            yield from old_items
        elif number:
            item = at_new_place(part.item.with_children(())).with_attributes(id=ids.new(part.component))
            yield from writer.write_anew([item], part.by_attribute, part.region, ids)
        else:
            old_tags = (item.tag.replace("NonUniform", "") for item in old.items)
            is_alike = part.is_kept or part.item.tag in (*PROPERTIES, "species", *old_tags)
            templates = old_items if is_alike else [at_new_place(part.item)]
            yield from writer.write_anew(templates, part.by_attribute, part.region, ids)


def _has_same_values(part: Distributed, old: SourcePart) -> bool:
    """Whether the old elements of a property, or of a density whose channel was edited, still say it all."""
    is_alike = part.item.tag in PROPERTIES or (
        part.item.tag != "species"
        and part.region == old.region
        and all(item.tag.replace("NonUniform", "") == part.item.tag for item in old.items)
    )
    if not is_alike or part.by_attribute.keys() != old.by_attribute.keys():
        return False
    for attribute, now in part.by_attribute.items():
        before = old.by_attribute[attribute]
        pairs = {(now.by_segment.get(segment), before.by_segment.get(segment)) for segment in part.region}
        if not all(
            value and earlier and now.in_unit(value, before.unit) == earlier for value, earlier in pairs
        ):
            return False
    return True
