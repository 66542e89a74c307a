"""The source without what the model's tables hold, for the outline.

A <morphology> names its `table`, and keeps only what a Morphology lacks, such as notes. Connections or inputs
in a row that are written alike become one pattern, with their `table`, their `rows`, and `*` for each value.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from nml_bridge.flatten.on_sets.connections import Row, Table
from nml_bridge.flatten.on_sets.plan import Plan
from nml_bridge.lems.document import DESCRIPTIVE_TAGS, Document
from nml_bridge.lems.morphology import UNBRANCHED, plain_number, states_divisions
from nml_bridge.model import units
from nml_bridge.model.element import Element, element

TABLE, ROWS, HELD, FORMULA = "table", "rows", "*", "formula"
CELL_NUMBER = re.compile(r"(?<![^/\[])[0-9]+(?![^/\]])")
_LISTED = ("member", "include", "path", "subTree")


class Skeleton:
    """`elements` replace top-level ones by id(). The model holds the `numbers`: tables and attributes."""

    def __init__(self, document: Document, plan: Plan, numbers: Collection[tuple[str, str]]) -> None:
        self.numbers = numbers
        self._shapes = {id(c.cable.shape): c.morphology for c in plan.cells.values() if c.cable}
        self._rows = {id(r.element): (t, n, r) for t in plan.tables.values() for n, r in enumerate(t.rows)}
        self._patterns: dict[str, list[Element]] = {name: [] for name in plan.tables}
        self._copies: dict[int, Element] = {}
        parts = ("morphology", "biophysicalProperties", "biophysicalProperties2CaPools")
        changed = (item for item in document.elements if id(item) in plan.stand_ins or item.tag in parts)
        self.elements = {id(item): self._reduced(item) for item in changed}

    def patterns(self, table: Table, attribute: str) -> Iterator[tuple[Element, str]]:
        """Those that have the attribute, each with its unit."""
        return ((p, p.get(attribute)[1:].strip()) for p in self._patterns[table.name] if p.get(attribute))

    def copy_of(self, source: Element) -> Element:
        """That of a <variableParameter> has the attribute FORMULA, to refer to a parameter."""
        return self._copies.get(id(source), source)

    def _reduced(self, item: Element) -> Element:
        if item.tag == "morphology":
            return _without_geometry(item, self._shapes[id(item)]) if id(item) in self._shapes else item
        if item.tag == "variableParameter":
            self._copies[id(item)] = item.with_attributes(**{FORMULA: ""})
        elif item.children:
            self._copies[id(item)] = item.with_children(self._children(item.children))
        return self.copy_of(item)

    def _children(self, children: Iterable[Element]) -> Iterator[Element]:
        run: list[tuple[Table, int, Element]] = []
        for child in children:
            found = self._rows.get(id(child))
            pattern = self._pattern(found[0], found[2]) if found else None
            if run and not (found and pattern and found[0] is run[0][0] and _follows(run[-1][2], pattern)):
                yield self._of_run(run)
                run = []
            if found and pattern:
                run.append((found[0], found[1], pattern))
            else:
                yield self._reduced(child)
        if run:
            yield self._of_run(run)

    def _pattern(self, table: Table, row: Row) -> Element:
        attributes = dict(row.element.attributes)
        for end, cells in zip(table.kind.ends, (table.post, table.pre), strict=False):
            attributes[end.cell] = CELL_NUMBER.sub(HELD, attributes[end.cell], count=1)
            if cells and cells.cable:
                attributes |= {name: HELD for name in (end.segment, end.fraction) if name in attributes}
        for name in table.kind.numbers:
            if name in attributes and (table.name, name) in self.numbers:
                attributes[name] = HELD + units.split_quantity(attributes[name])[1]
        return replace(row.element, attributes=attributes)

    def _of_run(self, run: list[tuple[Table, int, Element]]) -> Element:
        """A table's last pattern also serves for rows that are added."""
        table, start, first = run[0]
        stop = start + len(run)
        rows = f"{start}..{stop - 1 if stop < len(table.rows) else ''}"
        self._patterns[table.name].append(pattern := first.with_attributes(**{TABLE: table.name, ROWS: rows}))
        return pattern


def next_id(text: str, step: int) -> str:
    is_number = text.isascii() and text.isdigit() and len(text) < 19
    return text if not (text and step) else str(int(text) + step) if is_number else f"{text}_{step}"


def _follows(last: Element, pattern: Element) -> bool:
    is_next = pattern.id == next_id(last.id, 1) and (pattern.id.isdigit() or not pattern.id)
    return (
        is_next
        and {**last.attributes, "id": ""} == {**pattern.attributes, "id": ""}
        and ((last.tag, last.children) == (pattern.tag, pattern.children))
    )


def _without_geometry(item: Element, table: str) -> Element:
    """With `fractionAlong`, every <parent> states it, even where it is 1."""
    links = [link for segment in item.all("segment") for link in segment.all("parent")]
    is_stated = bool(links) and all(link.get("fractionAlong") for link in links)
    rests = (
        _rest_of_segment(child, is_stated)
        if child.tag == "segment"
        else _rest_of_group(child)
        if child.tag == "segmentGroup"
        else child
        for child in item.children
    )
    kept = (
        rest for rest in rests if rest.tag in DESCRIPTIVE_TAGS or rest.children or len(rest.attributes) > 1
    )
    return item.with_attributes(**{TABLE: table}, fractionAlong="1" if is_stated else None).with_children(
        kept
    )


def _rest_of_segment(segment: Element, is_stated: bool) -> Element:
    children = segment.all(*DESCRIPTIVE_TAGS)
    for link in () if is_stated else segment.all("parent"):
        if link.get("fractionAlong") and plain_number(link, "fractionAlong") == 1:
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
