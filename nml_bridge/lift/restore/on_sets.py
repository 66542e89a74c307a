"""Turning a model's geometry, tables and values by group back into plain elements of its outline."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.cells import PROPERTIES
from nml_bridge.flatten.on_sets.densities import UNIFORM
from nml_bridge.flatten.on_sets.outline import FORMULA, TABLE
from nml_bridge.flatten.on_sets.pools import OF_POOL, STARTS
from nml_bridge.flatten.on_sets.source_groups import cable_groups_in
from nml_bridge.flatten.on_sets.values import CONDUCTANCE_DENSITY, PERMEABILITY
from nml_bridge.flatten.overlaps import DENSITY_ORDER, STRENGTHS, in_order_of_effect
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.lift.restore.density_groups import (
    GRADED,
    GroupWriter,
    groups_of,
    quantity_in,
    value_references,
)
from nml_bridge.lift.restore.distribution import Distributor, SegmentValues, segments_of
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.geometry import MorphologyWriter
from nml_bridge.lift.restore.group_components import GroupComponents
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.own_components import OwnComponents, with_values_of_rows
from nml_bridge.lift.restore.pool_components import PoolComponents
from nml_bridge.lift.restore.population_cells import cells_by_component, with_own_cables, with_values_of_cells
from nml_bridge.lift.restore.wiring import Wiring, with_sizes
from nml_bridge.model import units
from nml_bridge.model.element import SHARES_WITH, Element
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


@dataclass(frozen=True)
class SourceCell:
    """One of the source's cells with compartments, and its parts. `cells` are those of its set that it is."""

    id: str
    cells: list[int]
    shape: MorphologyWriter
    parts: list[SourcePart] = field(default_factory=list)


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

    `cells` are by set of compartments, and `patterns` by set of connections or inputs. If it `is_exact`,
    members with values of their own get elements of their own. Else the source's elements stay as they were,
    with the values of their first members.
    """

    def __init__(self, model: FlatModel, outline: Outline, *, is_exact: bool = True) -> None:
        self.model, self.notices, self._is_exact = model, list[str](), is_exact
        document = outline.document
        target = next((item for item in document.all("network") if item.id == outline.target), None)
        if target:
            document, target = self._with_own_components(document, target, is_exact)
        filler = _filler_for(model, document)
        document = document.with_children(with_values_of_rows(filler, c) for c in document.children)
        self._pools = PoolComponents(filler, self.notices, makes_copies=is_exact)
        self._shapes = _morphology_writers(model, document)
        self.cells: dict[str, list[SourceCell]] = {}
        new: dict[int, Element] = {}
        components = {item.id: item for item in document.children if not item.tag.startswith("ion")}
        groups = cable_groups_in(model, target) if target else []
        for home in (name for name, item in model.sets.items() if isinstance(item, Compartments)):
            for name, cells in (cells_by_component(groups, home) if target else {outline.target: []}).items():
                cell = components.get(name, Element(""))
                shape = cell.first("morphology") or components.get(cell.get("morphology"), cell)
                if shape.key in self._shapes and self._shapes[
                    shape.key
                ].morphology is model.layout.morphology(home):
                    own = SourceCell(name, cells, self._shapes[shape.key])
                    self.cells.setdefault(home, []).append(own)
                    new |= {h.key: self._fill_properties(h, home, own) for h in holders_of(cell, document)}
        self.patterns: dict[str, list[tuple[Element, Element]]] = {}
        if target:
            resized = with_sizes(model, target, self.notices)
            wiring = Wiring(model, resized, self.notices)
            new[target.key], self.patterns = wiring.write_out(resized), wiring.patterns
        shapes = {key: shape.element() for key, shape in self._shapes.items()}
        document = self._pools.into(replace_elements(document, {**new, **shapes}))
        self.outline = replace(outline, document=_without_formula_marks(document))

    def _with_own_components(
        self, document: Element, network: Element, copies: bool
    ) -> tuple[Element, Element]:
        """Give each set, and then each group in a shared set, a component with its numbers."""
        if copies:
            for_sets = OwnComponents(self.model, document, self.notices)
            network = for_sets.network(network)
            document = document.with_children([*document.children, *for_sets.added])
            groups = cable_groups_in(self.model, network)
            document, network = with_own_cables(self.model, groups, document, network, self.notices)
        for_groups = GroupComponents(_filler_for(self.model, document), self.notices, makes_copies=copies)
        network = for_groups.network(network)
        filled = (
            for_groups.changed.get(c.id, c) if c is for_groups.components.get(c.id) else c
            for c in document.children
        )
        return document.with_children([*filled, *for_groups.added]), network

    def _fill_properties(self, holder: Element, home: str, cell: SourceCell) -> Element:
        """Give membrane or intracellular properties the model's values, on new groups if need be."""
        model = with_values_of_cells(self.model, home, cell.cells if self._is_exact else cell.cells[:1])
        writer, ids = GroupWriter(cell.shape), Ids(child.id for child in holder.children)
        densities, replaced = in_order_of_effect(holder.children), dict[int, list[Element]]()
        by_key: dict[tuple[str, ...], list[Element]] = {}
        for child in (*densities, *(child for child in holder.children if child.tag not in DENSITY_ORDER)):
            if key := _part_key(child):
                by_key.setdefault(key, []).append(child)
        for key, items in by_key.items():
            part = _read_part(model, items, home, writer)
            # Where a later density of the same channel lies, these have no effect.
            rivals = [d for d in densities if d.get("ionChannel") == items[0].get("ionChannel")]
            later = rivals[next((n for n, d in enumerate(rivals) if d is items[0]), len(rivals)) :]
            hidden = writer.segments(
                [g for d in later if _part_key(d) not in (key, ()) for g in groups_of(d)]
            )
            hidden |= _left_to_default(part, writer)
            written = writer.refill(items, part.by_attribute, part.region, hidden)
            if written is None and not self._is_exact:
                written = writer.refill_roughly(items, part.by_attribute)
            if written is None:
                written = writer.write_anew(items, part.by_attribute, part.region - hidden, ids)
                replaced |= {d.key: [] for d in rivals if not _part_key(d)}
            if items[0].get(SHARES_WITH):
                written = self._pools.take_out(written, part.by_attribute, writer)
                part.by_attribute = {a: x for a, x in part.by_attribute.items() if not a.startswith(OF_POOL)}
            part.items = [_without_references(item) for item in written]
            replaced |= in_place_of(items, part.items)
            cell.parts.append(part)
        return with_members(holder, replaced)


def _morphology_writers(model: FlatModel, document: Element) -> dict[int, MorphologyWriter]:
    """Make a writer for each <morphology> that the model has as a table, by its key."""
    tops = (top for top in document.children if top.tag != "network")
    tabled = [
        item for top in tops for item in (top, *top.children) if item.tag == "morphology" and item.get(TABLE)
    ]
    names = {item.get(TABLE): item.get(TABLE) for item in tabled}
    if len(names) == len(model.morphologies) == 1:  # it may have been renamed
        names = dict(zip(names, model.morphologies, strict=True))
    if lost := set(names.values()) - model.morphologies.keys():
        raise NotApplicable(f"the model no longer has the morphology '{min(lost)}'")
    return {item.key: MorphologyWriter(model.morphologies[names[item.get(TABLE)]], item) for item in tabled}


def _value(model: FlatModel, name: str) -> Parameter | None:
    """Find the parameter for a reference.

    A number that only starts a state has become its initial value.
    """
    if state := model.states.get(name):
        if isinstance(state.initial, Num):
            return Parameter(state.initial.value)
        name = state.initial.name if isinstance(state.initial, Name) else ""
    return model.parameters.get(name)


def _read_part(model: FlatModel, items: list[Element], home: str, writer: GroupWriter) -> SourcePart:
    """Collect the model's values and region for the elements of one channel, pool or property."""
    first = items[0]
    names = {ref.attribute: ref.name for item in items for ref in value_references(item)}
    values = {attribute: value for attribute, name in names.items() if (value := _value(model, name))}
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
        by_attribute[attribute] = distributor.distribute(names[attribute], value, dimension, graded=is_graded)
    return SourcePart(items, by_attribute, region, names)


def _left_to_default(part: SourcePart, writer: GroupWriter) -> frozenset[int]:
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


def _filler_for(model: FlatModel, document: Element) -> Filler:
    return Filler(model, document, Definitions(document.children))


def _part_key(item: Element) -> tuple[str, ...]:
    """Return a key that the elements of one SourcePart share. It is empty for one that has no references."""
    refs = value_references(item)
    if not refs and not item.get(SHARES_WITH):
        return ()
    if item.tag in PROPERTIES:
        return (item.tag,)
    if item.tag == "species":
        return item.get("ion") or item.id, item.get(SHARES_WITH) or item.get("concentrationModel")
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
