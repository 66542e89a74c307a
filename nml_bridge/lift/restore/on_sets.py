"""The outline with the model's geometry, tables and values by group as plain elements again."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.cells import PROPERTIES
from nml_bridge.flatten.on_sets.densities import UNIFORM
from nml_bridge.flatten.on_sets.outline import FORMULA, TABLE
from nml_bridge.flatten.on_sets.pools import STARTS
from nml_bridge.flatten.on_sets.values import CONDUCTANCE_DENSITY, PERMEABILITY
from nml_bridge.flatten.reduce.one_segment import DENSITY_ORDER, STRENGTHS, in_order_of_effect
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.lift.restore.density_groups import GRADED, GroupWriter, groups_of, number_in, slots_of
from nml_bridge.lift.restore.distribution import Distributor, SegmentValues, segments_of
from nml_bridge.lift.restore.geometry import Shape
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
class ElementGroup:
    """The elements of one channel, pool or property. It has no `distributions` if its values are lost."""

    items: list[Element]
    distributions: dict[str, SegmentValues] = field(default_factory=dict)
    region: frozenset[int] = frozenset()
    # The model's name for each attribute, as the outline had it.
    names: dict[str, str] = field(default_factory=dict)


def can_vary(tag: str, attribute: str) -> bool:
    """Whether NeuroML has a non-uniform kind of this density, in which this attribute is a formula."""
    return attribute in STRENGTHS and (UNIFORM[tag] if "NonUniform" in tag else tag) in GRADED


def with_members(
    holder: Element, replaced: Mapping[int, list[Element]], added: Iterable[Element] = ()
) -> Element:
    """Children are replaced by the identity of their place, and new ones go in the schema's order."""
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
    """For `with_members`: each that has an old one's place stays there, and the others follow the last."""
    replaced: dict[int, list[Element]] = {item.key: [] for item in old}
    for item in new:
        replaced.get(item.key, replaced[old[-1].key]).append(item)
    return replaced


class RestoredOutline:
    """`shapes` are by the name of a morphology, and `cells` and `element_groups` by set of compartments."""

    def __init__(self, model: FlatModel, outline: Outline, *, unshares: bool = True) -> None:
        self.model, self.notices = model, list[str]()
        document = outline.document.with_children(
            with_values_of_rows(model, c) for c in outline.document.children
        )
        tabled = {
            item.get(TABLE): item for item in document.walk() if item.tag == "morphology" and item.get(TABLE)
        }
        if len(tabled) == len(model.morphologies) == 1:
            tabled = dict(zip(model.morphologies, tabled.values(), strict=True))
        for name in tabled.keys() - model.morphologies.keys():
            raise NotApplicable(f"the model no longer has the morphology '{name}'")
        self.shapes = {name: Shape(model.morphologies[name], item) for name, item in tabled.items()}
        self.cells: dict[str, str] = {}
        self.element_groups: dict[str, list[ElementGroup]] = {}
        target = next((item for item in document.all("network") if item.id == outline.target), None)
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
                    new[holder.key] = self._filled(holder, name)
        self.patterns: dict[str, list[tuple[Element, Element]]] = {}
        if target:
            unsharing = OwnComponents(model, document, self.notices)
            resized = with_sizes(model, unsharing.network(target) if unshares else target, self.notices)
            document = document.with_children([*document.children, *unsharing.added])
            wiring = Wiring(model, resized, self.notices)
            new[target.key], self.patterns = wiring.written_out(resized), wiring.patterns
        self.outline = replace(outline, document=replaced_in(document, {**new, **self.morphologies()}))

    def morphologies(self) -> dict[int, Element]:
        return {shape.kept.key: shape.element() for shape in self.shapes.values()}

    def _filled(self, holder: Element, home: str) -> Element:
        item = self.model.sets[home]
        assert isinstance(item, Compartments)
        writer, ids = GroupWriter(self.shapes[item.morphology]), Ids(child.id for child in holder.children)
        densities, replaced = in_order_of_effect(holder.children), dict[int, list[Element]]()
        by_key: dict[tuple[str, ...], list[Element]] = {}
        for child in (*densities, *(child for child in holder.children if child.tag not in DENSITY_ORDER)):
            if key := _key(child):
                by_key.setdefault(key, []).append(child)
        for key, items in by_key.items():
            element_group = self._read_group(items, home, writer)
            rivals = [d for d in densities if d.get("ionChannel") == items[0].get("ionChannel")]
            later = rivals[next((n for n, d in enumerate(rivals) if d is items[0]), len(rivals)) :]
            hidden = writer.segments([g for d in later if _key(d) not in (key, ()) for g in groups_of(d)])
            hidden |= self._left_to_default(element_group, writer)
            written = writer.refilled(items, element_group.distributions, element_group.region, hidden)
            if written is None:
                written = writer.anew(items, element_group.distributions, element_group.region - hidden, ids)
                replaced |= {d.key: [] for d in rivals if not _key(d)}
            element_group.items = [_without_references(item) for item in written]
            replaced |= in_place_of(items, element_group.items)
            self.element_groups.setdefault(home, []).append(element_group)
        return with_members(holder, replaced)

    def _value(self, name: str) -> Parameter | None:
        """A number that only starts a state has become its initial value."""
        if state := self.model.states.get(name):
            if isinstance(state.initial, Num):
                return Parameter(state.initial.value)
            name = state.initial.name if isinstance(state.initial, Name) else ""
        return self.model.parameters.get(name)

    def _read_group(self, items: list[Element], home: str, writer: GroupWriter) -> ElementGroup:
        model, first = self.model, items[0]
        names = {slot.attribute: slot.name for item in items for slot in slots_of(item)}
        values = {attribute: value for attribute, name in names.items() if (value := self._value(name))}
        region = writer.segments(
            [ALL] if first.tag in PROPERTIES else [g for item in items for g in groups_of(item)]
        )
        homes = {model.layout.compartments_of(value.over) for value in values.values()} - {None}
        if len(values) < len(names) or homes - {home}:
            return ElementGroup(items, names=names)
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
        distributor, distributions = Distributor(model, home), {}
        for attribute, value in values.items():
            kind = PROPERTIES.get(first.tag)
            dimension = kind.dimension if kind else DIMENSIONS.get(attribute) or value.dimension or units.NONE
            is_formula = any(
                s.key == FORMULA and s.attribute == attribute for item in items for s in slots_of(item)
            )
            is_graded = (
                is_formula or all(can_vary(item.tag, attribute) for item in items) and "vShift" not in values
            )
            distributions[attribute] = distributor.distribute(
                names[attribute], value, dimension, graded=is_graded
            )
        return ElementGroup(items, distributions, region, names)

    def _left_to_default(self, element_group: ElementGroup, writer: GroupWriter) -> frozenset[int]:
        """The segments for which the source said nothing, and the model still has what they then got."""
        first, distribution = element_group.items[0], element_group.distributions.get("value")
        if first.tag not in PROPERTIES or distribution is None:
            return frozenset()
        number, unit = units.split_quantity(PROPERTIES[first.tag].default)
        bare = element_group.region - writer.segments(
            [group for item in element_group.items for group in groups_of(item)]
        )
        own = {distribution.by_segment.get(segment) for segment in writer.segments(groups_of(first))}
        usual = own if first.tag == "spikeThresh" and len(own) == 1 else set()
        local_values = (
            (segment, distribution.by_segment[segment]) for segment in bare & distribution.by_segment.keys()
        )
        return frozenset(
            segment
            for segment, local_value in local_values
            if (
                local_value in usual
                if first.tag == "spikeThresh"
                else distribution.in_unit(local_value, unit).formula == Num(number)
            )
        )


def _key(item: Element) -> tuple[str, ...]:
    """The same for the elements of one element_group, and empty for one whose numbers are its own."""
    slots = slots_of(item)
    if not slots or item.tag in PROPERTIES:
        return (item.tag,) * bool(slots)
    if item.tag == "species":
        return item.get("ion") or item.id, item.get("concentrationModel")
    return ("", next((slot.name for slot in slots if slot.attribute in STRENGTHS), item.id))


def _without_references(item: Element) -> Element:
    """A value that the model has lost gets any number, so that its equation is seen to be edited."""
    kind, changes = PROPERTIES.get(item.tag), dict[str, str | None]()
    for slot in slots_of(item):
        dimension = kind.dimension if kind else DIMENSIONS.get(slot.attribute)
        if slot.holder is item and dimension:
            changes[slot.attribute] = number_in(1.0, units.unit_name(dimension), item.get(slot.attribute))
    children = (child.with_attributes(**{FORMULA: None}) for child in item.children)
    return item.with_attributes(**changes).with_children(children)


def holders_of(cell: Element, document: Element) -> list[Element]:
    """The membrane and intracellular properties of a cell, whose biophysics may stand by itself."""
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


def replaced_in(item: Element, new: Mapping[int, Element]) -> Element:
    """With elements replaced by the identity of their place."""
    if item.where and item.key in new:
        return new[item.key]
    return item.with_children(replaced_in(child, new) for child in item.children) if item.children else item
