"""Turning a model's geometry, tables and values by group back into plain elements of its outline."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.cells import PROPERTIES
from nml_bridge.flatten.on_sets.densities import UNIFORM
from nml_bridge.flatten.on_sets.outline import FORMULA, TABLE
from nml_bridge.flatten.on_sets.pools import STARTS
from nml_bridge.flatten.on_sets.values import CONDUCTANCE_DENSITY, PERMEABILITY
from nml_bridge.flatten.overlaps import DENSITY_ORDER, STRENGTHS, in_order_of_effect
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.lift.restore.density_groups import (
    GRADED,
    GroupWriter,
    groups_of,
    quantity_in,
    value_references,
)
from nml_bridge.lift.restore.distribution import Distributor, SegmentValues, segments_of
from nml_bridge.lift.restore.geometry import MorphologyWriter
from nml_bridge.lift.restore.group_components import GroupComponents
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.own_components import OwnComponents, with_values_of_rows
from nml_bridge.lift.restore.wiring import Wiring, with_sizes
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Name, Num
from nml_bridge.model.flat import FlatModel, Outline
from nml_bridge.model.sets import Compartments
from nml_bridge.model.variables import Parameter
from nml_bridge.morphology import ALL

DIMENSIONS = {
    **{"condDensity": CONDUCTANCE_DENSITY, "permeability": PERMEABILITY},
    **dict.fromkeys(("erev", "vShift"), units.VOLTAGE),
    **dict.fromkeys(STARTS, units.CONCENTRATION),
}


@dataclass(eq=False)
class SourcePart:
    """One channel, pool or property of a source's cell, which may take several elements on several groups.

    `by_attribute` has the model's values for it, and is empty if they are lost. `names` has the model's name
    for each attribute, as the outline had it.
    """

    items: list[Element]
    by_attribute: dict[str, SegmentValues] = field(default_factory=dict)
    region: frozenset[int] = frozenset()
    names: dict[str, str] = field(default_factory=dict)


def can_vary(tag: str, attribute: str) -> bool:
    """Whether NeuroML has a non-uniform kind of this density, in which this attribute is a formula."""
    return attribute in STRENGTHS and (UNIFORM[tag] if "NonUniform" in tag else tag) in GRADED


def with_members(
    holder: Element, replaced: Mapping[int, list[Element]], added: Iterable[Element] = ()
) -> Element:
    """Replace children of membrane or intracellular properties by key, and add others in schema order."""
    kind = "MembraneProperties" if holder.tag.startswith("membrane") else "IntracellularProperties"
    children: list[Element] = []
    late = list(added)
    for child in holder.children:
        new = replaced.get(child.key, [child])
        children += (item for item in new if item.tag == child.tag)
        late += (item for item in new if item.tag != child.tag)
    for item in late:
        rank = rank_in(kind, item.tag)
        before = (n + 1 for n, child in enumerate(children) if rank_in(kind, child.tag) <= rank)
        children.insert(max(before, default=0), item)
    return holder.with_children(children)


def in_place_of(old: Sequence[Element], new: Sequence[Element]) -> dict[int, list[Element]]:
    """Plan a replacement for `with_members`. Elements with old keys stay put, and others follow the last."""
    replaced: dict[int, list[Element]] = {item.key: [] for item in old}
    for item in new:
        replaced.get(item.key, replaced[old[-1].key]).append(item)
    return replaced


class RestoredOutline:
    """The `outline` of a model with sets, as ordinary NeuroML elements that hold the model's values.

    `shapes` are by the name of a morphology, `cells` and `source_parts` by set of compartments, and
    `patterns` by set of connections or inputs. If it `copies_components`, a set with values of its own gets
    its own copy.
    """

    def __init__(self, model: FlatModel, outline: Outline, *, copies_components: bool = True) -> None:
        self.model, self.notices = model, list[str]()
        document = outline.document
        target = next((item for item in document.all("network") if item.id == outline.target), None)
        if target:
            document, target = self._with_own_components(document, target, copies_components)
        document = document.with_children(with_values_of_rows(model, c) for c in document.children)
        tabled = {
            item.get(TABLE): item for item in document.walk() if item.tag == "morphology" and item.get(TABLE)
        }
        if len(tabled) == len(model.morphologies) == 1:
            tabled = dict(zip(model.morphologies, tabled.values(), strict=True))
        if lost := tabled.keys() - model.morphologies.keys():
            raise NotApplicable(f"the model no longer has the morphology '{min(lost)}'")
        self.shapes = {
            name: MorphologyWriter(model.morphologies[name], item) for name, item in tabled.items()
        }
        self.cells: dict[str, str] = {}
        self.source_parts: dict[str, list[SourcePart]] = {}
        users = {item.id: item.get("component") for item in (target.children if target else ())}
        new: dict[int, Element] = {}
        for name, item in model.sets.items():
            wanted = users.get(item.origin.partition(" ")[0]) if target else outline.target
            cell = next(
                (c for c in document.children if c.id == wanted and not c.tag.startswith("ion")), None
            )
            if isinstance(item, Compartments) and cell and item.morphology in self.shapes:
                self.cells[name] = cell.id
                for holder in holders_of(cell, document):
                    new[holder.key] = self._fill_properties(holder, name)
        self.patterns: dict[str, list[tuple[Element, Element]]] = {}
        if target:
            resized = with_sizes(model, target, self.notices)
            wiring = Wiring(model, resized, self.notices)
            new[target.key], self.patterns = wiring.write_out(resized), wiring.patterns
        document = replace_elements(document, {**new, **self.morphologies()})
        self.outline = replace(outline, document=_without_formula_marks(document))

    def _with_own_components(
        self, document: Element, network: Element, copies: bool
    ) -> tuple[Element, Element]:
        """Give each set, and then each group in a shared set, a component with its numbers."""
        if copies:
            for_sets = OwnComponents(self.model, document, self.notices)
            network = for_sets.network(network)
            document = document.with_children([*document.children, *for_sets.added])
        for_groups = GroupComponents(self.model, document, self.notices, makes_copies=copies)
        network = for_groups.network(network)
        filled = (
            for_groups.changed.get(c.id, c) if c is for_groups.components.get(c.id) else c
            for c in document.children
        )
        return document.with_children([*filled, *for_groups.added]), network

    def morphologies(self) -> dict[int, Element]:
        return {shape.kept.key: shape.element() for shape in self.shapes.values()}

    def _fill_properties(self, holder: Element, home: str) -> Element:
        """Give membrane or intracellular properties the model's values, on new groups if need be."""
        item = self.model.sets[home]
        assert isinstance(item, Compartments)
        writer, ids = GroupWriter(self.shapes[item.morphology]), Ids(child.id for child in holder.children)
        densities, replaced = in_order_of_effect(holder.children), dict[int, list[Element]]()
        by_key: dict[tuple[str, ...], list[Element]] = {}
        for child in (*densities, *(child for child in holder.children if child.tag not in DENSITY_ORDER)):
            if key := _part_key(child):
                by_key.setdefault(key, []).append(child)
        for key, items in by_key.items():
            part = self._read_part(items, home, writer)
            # Where a later density of the same channel lies, these have no effect.
            rivals = [d for d in densities if d.get("ionChannel") == items[0].get("ionChannel")]
            later = rivals[next((n for n, d in enumerate(rivals) if d is items[0]), len(rivals)) :]
            hidden = writer.segments(
                [g for d in later if _part_key(d) not in (key, ()) for g in groups_of(d)]
            )
            hidden |= self._left_to_default(part, writer)
            written = writer.refill(items, part.by_attribute, part.region, hidden)
            if written is None:
                written = writer.write_anew(items, part.by_attribute, part.region - hidden, ids)
                replaced |= {d.key: [] for d in rivals if not _part_key(d)}
            part.items = [_without_references(item) for item in written]
            replaced |= in_place_of(items, part.items)
            self.source_parts.setdefault(home, []).append(part)
        return with_members(holder, replaced)

    def _value(self, name: str) -> Parameter | None:
        """Find the parameter for a reference.

        A number that only starts a state has become its initial value.
        """
        if state := self.model.states.get(name):
            if isinstance(state.initial, Num):
                return Parameter(state.initial.value)
            name = state.initial.name if isinstance(state.initial, Name) else ""
        return self.model.parameters.get(name)

    def _read_part(self, items: list[Element], home: str, writer: GroupWriter) -> SourcePart:
        """Collect the model's values and region for the elements of one channel, pool or property."""
        model, first = self.model, items[0]
        names = {ref.attribute: ref.name for item in items for ref in value_references(item)}
        values = {attribute: value for attribute, name in names.items() if (value := self._value(name))}
        region = writer.segments(
            [ALL] if first.tag in PROPERTIES else [g for item in items for g in groups_of(item)]
        )
        homes = {model.layout.compartments_of(value.over) for value in values.values()} - {None}
        if len(values) < len(names) or homes - {home}:
            return SourcePart(items, names=names)
        pool = f"/{first.get('concentrationModel')}/concentration"
        sets = [values[a].over for a in STRENGTHS if a in values]
        sets += (
            state.over
            for state in model.states.values()
            if first.tag == "species" and state.origin.endswith(pool)
        )
        for over in sets:
            if over and model.layout.is_spatial(over) and model.layout.compartments_of(over) == home:
                region = segments_of(model, over)
        distributor, by_attribute = Distributor(model, home), {}
        for attribute, value in values.items():
            kind = PROPERTIES.get(first.tag)
            dimension = kind.dimension if kind else DIMENSIONS.get(attribute) or value.dimension or units.NONE
            is_formula = any(
                ref.key == FORMULA and ref.attribute == attribute
                for item in items
                for ref in value_references(item)
            )
            is_graded = is_formula or (
                all(can_vary(item.tag, attribute) for item in items) and "vShift" not in values
            )
            by_attribute[attribute] = distributor.distribute(
                names[attribute], value, dimension, graded=is_graded
            )
        return SourcePart(items, by_attribute, region, names)

    def _left_to_default(self, part: SourcePart, writer: GroupWriter) -> frozenset[int]:
        """Return the segments for which the source gave no value, and which still have their default."""
        first, values = part.items[0], part.by_attribute.get("value")
        if first.tag not in PROPERTIES or values is None:
            return frozenset()
        stated = writer.segments([group for item in part.items for group in groups_of(item)])
        unstated = (part.region - stated) & values.by_segment.keys()
        if first.tag == "spikeThresh":  # these segments got the first threshold that was stated
            usual = {values.by_segment.get(segment) for segment in writer.segments(groups_of(first))}
            return frozenset(segment for segment in unstated if usual == {values.by_segment[segment]})
        number, unit = units.split_quantity(PROPERTIES[first.tag].default)
        return frozenset(
            segment
            for segment in unstated
            if values.in_unit(values.by_segment[segment], unit).formula == Num(number)
        )


def _part_key(item: Element) -> tuple[str, ...]:
    """Return a key that the elements of one SourcePart share. It is empty for one that has no references."""
    refs = value_references(item)
    if not refs:
        return ()
    if item.tag in PROPERTIES:
        return (item.tag,)
    if item.tag == "species":
        return item.get("ion") or item.id, item.get("concentrationModel")
    return ("", next((ref.name for ref in refs if ref.attribute in STRENGTHS), item.id))


def _without_references(item: Element) -> Element:
    """Put a placeholder for each value that the model has lost, so that its equation is seen to be edited."""
    kind, changes = PROPERTIES.get(item.tag), dict[str, str | None]()
    for ref in value_references(item):
        dimension = kind.dimension if kind else DIMENSIONS.get(ref.attribute)
        if ref.holder is item and dimension:
            changes[ref.attribute] = quantity_in(1.0, units.unit_name(dimension), item.get(ref.attribute))
    return _without_formula_marks(item.with_attributes(**changes))


def _without_formula_marks(item: Element) -> Element:
    """Take our attribute off each <variableParameter>. One that has no effect has it too, but empty."""
    if item.tag == "variableParameter":
        return item.with_attributes(**{FORMULA: None})
    if item.tag in ("morphology", "network") or not item.children:
        return item
    return item.with_children(map(_without_formula_marks, item.children))


def holders_of(cell: Element, document: Element) -> list[Element]:
    """List the membrane and intracellular properties of a cell, whose biophysics may stand by itself."""
    outside = (
        item for item in document.all("biophysicalProperties") if item.id == cell.get("biophysicalProperties")
    )
    biophysics = (
        cell.first("biophysicalProperties2CaPools")
        or cell.first("biophysicalProperties")
        or next(outside, cell)
    )
    return [
        item
        for item in biophysics.children
        if item.tag.startswith(("membraneProperties", "intracellularProperties"))
    ]


def replace_elements(item: Element, new: Mapping[int, Element]) -> Element:
    """Replace elements anywhere in a tree, by their keys."""
    if item.where and item.key in new:
        return new[item.key]
    return (
        item.with_children(replace_elements(child, new) for child in item.children) if item.children else item
    )
