"""The source without what the model's tables hold, for the outline.

A <morphology> names its `table`, and keeps only what a Morphology lacks, such as notes. A block of
connections or inputs becomes one pattern, with its `table`, its `rows`, and `*` for each number. Those that
the model does not hold, such as ids out of order, stand in its text, as do the locations of many cells.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from nml_bridge.flatten.on_sets.connections import ConnectionTable, TableBlock
from nml_bridge.flatten.on_sets.plan import Plan
from nml_bridge.flatten.on_sets.pools import OF_POOL, pool_ids
from nml_bridge.formats.lems.connection_tables.kinds import POPULATIONS
from nml_bridge.formats.lems.connection_tables.row_blocks import COUNT, PLACEHOLDER, numbers_text, unpack_rows
from nml_bridge.formats.lems.morphology import UNBRANCHED, plain_number, states_divisions
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.model.element import SHARES_WITH, Element, element

TABLE, ROWS, FORMULA = "table", "rows", "formula"
LOCATED = ("id", "x", "y", "z")
_FEWEST_LOCATED = 17  # from this many cells on, their locations are a table of text
_LISTED = ("member", "include", "path", "subTree")


class Skeleton:
    """Copies of the source's elements, without the geometry and the rows that the model holds.

    `elements` replace top-level ones, by id(). `numbers` are the weights and delays that the model holds,
    each as the name of its table and its attribute. `of_pools` are the numbers of pools that it holds by
    segment group, each as a species and its attribute.
    """

    def __init__(
        self,
        document: Document,
        plan: Plan,
        numbers: Collection[tuple[str, str]],
        of_pools: Collection[tuple[Element, str]],
    ) -> None:
        self._shapes = {id(one.shape): c.morphology for c in plan.cells.values() for one in c.cables.values()}
        self._copies: dict[int, Element] = {}
        self._patterns: dict[str, list[Element]] = {}
        for table in plan.tables.values():
            held = [name for name in table.kind.numbers if (table.name, name) in numbers]
            self._patterns[table.name] = [
                _make_pattern(table, start, block, held) for start, block in table.with_starts()
            ]
            self._copies |= zip(
                (id(block.element) for block in table.blocks), self._patterns[table.name], strict=True
            )
        self._mark_own_components(plan)
        self._mark_shared_pools(document, plan, of_pools)
        parts = ("morphology", "biophysicalProperties", "biophysicalProperties2CaPools")
        cables = {id(cable.source) for cells in plan.cells.values() for cable in cells.cables.values()}
        self.elements = {}
        for item in document.elements:
            if item is plan.target and plan.network:
                self.elements[id(item)] = self._reduce(plan.network)
            elif (
                id(item) in plan.stand_ins
                or id(item) in cables
                or id(item) in self._copies
                or item.tag in parts
            ):
                self.elements[id(item)] = self._reduce(item)
            elif (whole := unpack_rows(item)) is not item:
                self.elements[id(item)] = whole

    def _mark_own_components(self, plan: Plan) -> None:
        """Say of each component whose numbers are in columns which table that is, and its first row there."""
        for name, components in plan.own_components.items():
            start = 0
            for item, size in components:
                for whole in plan.alike.with_own_parts(item) if id(item) not in self._copies else ():
                    if whole.tag != "morphology":
                        self._copies[id(whole)] = whole.with_attributes(**{TABLE: name, ROWS: str(start)})
                start += size

    def _mark_shared_pools(
        self, document: Document, plan: Plan, of_pools: Collection[tuple[Element, str]]
    ) -> None:
        """Move the numbers of pools that share equations to their species, which say where they hold."""
        for cable in (cable for cells in plan.cells.values() for cable in cells.cables.values()):
            for grouped in (pool for pool in cable.pools.grouped_elements if len(pool_ids(pool)) > 1):
                for item in grouped.sources:
                    self._copies[id(item)] = item.with_attributes(**{SHARES_WITH: pool_ids(grouped)[0]})
        for species, attribute in of_pools:
            pool = document.components[species.get("concentrationModel")]
            self._copies[id(species)] = self.copy_of(species).with_attributes(**{attribute: ""})
            self._copies[id(pool)] = self.copy_of(pool).with_attributes(
                **{attribute.removeprefix(OF_POOL): PLACEHOLDER}
            )

    def patterns(self, table: ConnectionTable, attribute: str) -> Iterator[tuple[Element, str]]:
        """Yield the patterns of a table that have the attribute, each with its unit."""
        found = (p for p in self._patterns[table.name] if p.get(attribute).startswith(PLACEHOLDER))
        return ((pattern, pattern.get(attribute)[1:].strip()) for pattern in found)

    def copy_of(self, source: Element) -> Element:
        """Return the copy of an element, or the element itself if it has none.

        That of a <variableParameter> has the attribute FORMULA, to refer to a parameter.
        """
        return self._copies.get(id(source), source)

    def _reduce(self, item: Element) -> Element:
        if item.tag == "morphology":
            return _without_geometry(item, self._shapes[id(item)]) if id(item) in self._shapes else item
        if type_name(item) in POPULATIONS:
            return _with_locations_as_text(item)
        if item.tag == "variableParameter":
            self._copies[id(item)] = item.with_attributes(**{FORMULA: ""})
        elif item.children and id(item) not in self._copies:
            self._copies[id(item)] = item.with_children(map(self._reduce, item.children))
        return self.copy_of(item)


def _make_pattern(table: ConnectionTable, start: int, block: TableBlock, numbers: list[str]) -> Element:
    """Make the one element that stands for a block of rows. A table's last also serves for added rows.

    In a shared table even that has an end, which shows later whether rows were added or removed.
    """
    source, held = block.run, set(numbers)
    for end, cells in zip(table.kind.ends, (table.post, table.pre), strict=False):
        held |= {end.cell, *(end[1:3] if cells and cells.cable else ())}
    ids = source.columns.get("id")
    is_counted = ids is not None and bool((np.diff(ids) == 1).all())
    own = {
        name: column
        for name, column in source.columns.items()
        if name not in held and not (name == "id" and is_counted)
    }
    listed = {name: column for name, column in own.items() if (column != column[0]).any() or name == "id"}
    attributes = {name: source.pattern[name] for name in source.columns if name in held or name in listed}
    is_open = block is table.blocks[-1] and not table.is_shared
    rows = f"{start}..{'' if is_open else start + source.size - 1}"
    lines = map(" ".join, zip(*map(numbers_text, listed.values()), strict=True))
    pattern = block.element.with_attributes(**attributes, **{COUNT: None, TABLE: table.name, ROWS: rows})
    return replace(
        pattern, text="\n".join([" ".join(listed), *lines]) if listed else "", where=source.place()
    )


def _with_locations_as_text(population: Element) -> Element:
    instances = population.all("instance")
    is_plain = all(
        item.attributes.keys() == {"id"}
        and [(c.tag, set(c.attributes)) for c in item.children] == [("location", {*"xyz"})]
        for item in instances
    )
    if len(instances) < _FEWEST_LOCATED or not is_plain:
        return population
    rows = [(item.id, *map(item.children[0].get, "xyz")) for item in instances]
    if any(len(text.split()) != 1 for row in rows for text in row):
        return population
    text = "\n".join(map(" ".join, [LOCATED, *rows]))
    others = (child for child in population.children if child.tag != "instance")
    return population.with_children(
        [*others, Element("instance", {ROWS: f"0..{len(rows) - 1}"}, text=text, where=instances[0].where)]
    )


def _without_geometry(item: Element, table: str) -> Element:
    """Keep of a <morphology> only what its table lacks.

    The result has the attribute `fractionAlong` if every <parent> states that, even where it is 1.
    """
    links = [link for segment in item.all("segment") for link in segment.all("parent")]
    is_stated = bool(links) and all(link.get("fractionAlong") for link in links)
    kept = []
    for child in item.children:
        if child.tag == "segment":
            rest = _rest_of_segment(child, is_stated)
        elif child.tag == "segmentGroup":
            rest = _rest_of_group(child)
        else:
            rest = child
        if rest.tag in DESCRIPTIVE_TAGS or rest.children or len(rest.attributes) > 1:
            kept.append(rest)
    return item.with_attributes(**{TABLE: table}, fractionAlong="1" if is_stated else None).with_children(
        kept
    )


def _rest_of_segment(segment: Element, is_stated: bool) -> Element:
    children = segment.all(*DESCRIPTIVE_TAGS)
    for link in segment.all("parent"):
        if not is_stated and link.get("fractionAlong") and plain_number(link, "fractionAlong") == 1:
            children.append(element("parent", fractionAlong="1"))
    attributes = {name: text for name, text in segment.attributes.items() if name != "name" or not text}
    return Element(segment.tag, attributes, tuple(children), where=segment.where)


def _rest_of_group(group: Element) -> Element:
    children = [child for child in group.children if child.tag not in _LISTED]
    if group.get("neuroLexId") != UNBRANCHED:
        return group.with_children(children)
    stating = list(filter(states_divisions, children))
    if len(stating) == 1 and stating[0].tag == "property" and stating[0].get("value") != "1":
        children.remove(stating[0])
    return group.with_attributes(neuroLexId=None).with_children(children)
