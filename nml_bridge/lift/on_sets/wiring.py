"""The outline's patterns of connections and inputs, with the model's tables written out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from nml_bridge.flatten.compartments import POPULATIONS
from nml_bridge.flatten.on_sets.connections import KIND_OF, NUMBERS, End
from nml_bridge.flatten.on_sets.outline import HELD, ROWS, TABLE, next_id
from nml_bridge.flatten.on_sets.populations import size_of
from nml_bridge.lems.document import type_name
from nml_bridge.lift.on_sets.families import number_in
from nml_bridge.lift.recognise.scope import UnliftableError
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import number_text
from nml_bridge.model.sets import Attached, Link
from nml_bridge.model.varying import Varying
from nml_bridge.sets.likeness import places

_ROWS = re.compile(r"([0-9]{1,18})\.\.([0-9]{0,18})")


def instance_at_origin(number: int) -> Element:
    return element("instance", element("location", x="0", y="0", z="0"), id=str(number))


class Members:
    """Which cell of which of a network's populations each member of a set of cells is."""

    def __init__(self, model: FlatModel, network: Element) -> None:
        self.model, self.network = model, network
        self.populations = {item.id: item for item in network.children if type_name(item) in POPULATIONS}
        self._cells: dict[str, list[tuple[Element, int]]] = {}

    def of_set(self, name: str) -> list[tuple[Element, int]]:
        if name not in self._cells:
            own = (
                self.populations[key]
                for key in self.model.sets[name].origin.split()
                if key in self.populations
            )
            self._cells[name] = [(item, position) for item in own for position in range(size_of(item))]
        return self._cells[name]

    def cell(self, name: str, member: int) -> tuple[Element, int]:
        if member >= len(self.of_set(name)):
            raise UnliftableError(
                f"no population of {self.network.label} holds the cell {member} of '{name}'"
            )
        return self.of_set(name)[member]

    def path(self, name: str, member: int) -> str:
        population, position = self.cell(name, member)
        return f"{population.id}/{_number(population, position)}/{population.get('component')}"


def _number(population: Element, position: int) -> str:
    offset = next((n for n, child in enumerate(population.children) if child.tag == "instance"), None)
    return ("" if offset is None else population.children[offset + position].id) or str(position)


def with_sizes(model: FlatModel, network: Element, notices: list[str]) -> Element:
    """Cells that were added to a set, or taken from it, are those at the end of its last population."""
    members, resized = Members(model, network), {}
    for name, item in model.sets.items():
        if not isinstance(item, Attached) and (cells := members.of_set(name)):
            layout, last = model.layout, cells[-1][0]
            size = (
                size_of(last)
                + (layout.cells(name) if layout.is_spatial(name) else layout.size(name))
                - len(cells)
            )
            if size >= 0 and size != size_of(last):
                resized[id(last)] = _resized(last, size, notices)
    return network.with_children(resized.get(id(child), child) for child in network.children)


def _resized(population: Element, size: int, notices: list[str]) -> Element:
    instances = population.all("instance")
    if population.get("size"):
        population = population.with_attributes(size=str(size))
    if not instances:
        return population
    if size > len(instances):
        notices.append(f"the cells that were added to {population.label} are placed at the origin")
    first = max((int(item.id) + 1 for item in instances if item.id.isdecimal()), default=len(instances))
    added = map(instance_at_origin, range(first, first + size - len(instances)))
    others = (child for child in population.children if child.tag != "instance")
    return population.with_children([*others, *instances[:size], *added])


class Wiring:
    """Afterwards `patterns` has those of each set, each after the element that holds it."""

    def __init__(self, model: FlatModel, network: Element, notices: list[str]) -> None:
        self.model, self.members, self.notices = model, Members(model, network), notices
        self.patterns: dict[str, list[tuple[Element, Element]]] = {}

    def written_out(self, item: Element) -> Element:
        """A projection or input list that has lost all its rows goes too."""
        children: list[Element] = []
        for child in item.children:
            if child.get(TABLE) and type_name(child) in KIND_OF:
                children += self._rows(child, item)
            elif any(part.get(TABLE) for part in child.children):
                written = self.written_out(child)
                children += [written] * any(type_name(part) in KIND_OF for part in written.children)
            else:
                children.append(child)
        return item.with_children(children)

    def _rows(self, pattern: Element, holder: Element) -> Iterator[Element]:
        name, span, kind = pattern.get(TABLE), _ROWS.fullmatch(pattern.get(ROWS)), KIND_OF[type_name(pattern)]
        renamed = (n for n, item in self.model.sets.items() if kind.holder and item.origin == holder.id)
        table = self.model.sets.get(name := name if name in self.model.sets else next(renamed, name))
        if not isinstance(table, Attached) or span is None or bool(table.pre) != bool(kind.pre):
            self.notices.append(
                f"the {pattern.tag}s of '{name}' are left out, since the model has no such set"
            )
            return
        self.patterns.setdefault(name, []).append((holder, pattern))
        links = [table.at, *([places(self.model, table.pre)] if table.pre else [])]
        columns = {
            key: self._column(pattern, key, table.size) for key in kind.numbers if reference(pattern, key)
        }
        start, plain = int(span[1]), pattern.with_attributes(**{TABLE: None, ROWS: None})
        for row in range(start, min(int(span[2]) + 1 if span[2] else table.size, table.size)):
            changes = {key: number_in(*column[row], pattern.get(key)) for key, column in columns.items()}
            for end, link in zip(kind.ends, links, strict=True):
                changes |= self._end(pattern, end, link, row)
            written = plain.with_attributes(id=next_id(pattern.id, row - start) or None, **changes)
            yield (
                written
                if row == start or not written.where
                else replace(written, where=replace(written.where))
            )

    def _column(self, pattern: Element, key: str, size: int) -> list[tuple[float, str]]:
        """What the model no longer has gets its default, and the equations then show whether that will do."""
        name, (dimension, default) = reference(pattern, key), NUMBERS[key]
        value, unit = self.model.parameters.get(name), units.unit_name(dimension)
        if value is None:
            start = getattr(self.model.states.get(name), "initial", None)
            return [(getattr(start, "value", default), unit)] * size
        values = (
            self.model.layout.written(value).tolist() if isinstance(value, Varying) else [value.value] * size
        )
        if len(values) != size or value.dimension not in (None, dimension):
            raise UnliftableError(f"'{name}' is no longer the {key} of each {pattern.tag}")
        return [(number, value.unit or unit) for number in values]

    def _end(self, pattern: Element, end: End, link: Link, row: int) -> dict[str, str]:
        population, position = self.members.cell(link.to, link.members[row])
        path = pattern.get(end.cell)
        number = str(position) if path == HELD or f"[{HELD}]" in path else _number(population, position)
        if path != HELD:
            path = re.sub(rf"[^/\[\]]+(?=[/\[]{re.escape(HELD)})", lambda _: population.id, path, count=1)
        changes = {end.cell: path.replace(HELD, number, 1)}
        if (
            not link.segments or not end.segment
        ):  # the equations show whether a place that cannot be said is right
            return changes
        morphology = self.model.layout.morphology(link.to)
        usual = 0 if 0 in morphology.by_id else morphology.cable.lines[0].segments[0].id
        if pattern.get(end.segment) or link.segments[row] != usual:
            changes[end.segment] = str(link.segments[row])
        if pattern.get(end.fraction) or link.fractions[row] != 0.5:
            changes[end.fraction] = number_text(link.fractions[row])
        return changes
