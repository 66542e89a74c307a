"""Writing a model's tables of connections and inputs back into its network.

For each table the outline keeps a pattern: one connection or input element, which names the set and the range
of rows that it stands for.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache, reduce
from itertools import pairwise
from operator import or_
from typing import Any

import numpy as np

from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.outline import LOCATED, ROWS, TABLE
from nml_bridge.flatten.on_sets.source_groups import rows_of
from nml_bridge.flatten.outline import NO_UNIT
from nml_bridge.formats.lems.connection_tables.cells import instance_ids, size_of
from nml_bridge.formats.lems.connection_tables.kinds import KIND_OF, NUMBERS, POPULATIONS, End
from nml_bridge.formats.lems.connection_tables.row_blocks import PLACEHOLDER, as_row_block, convert_unit
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.restore.same_members import resolve_link
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import Num
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import Indices, Values
from nml_bridge.model.sets import Attached, Link
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Varying

_POPULATION_IN_PATH = re.compile(rf"[^/\[\]]+(?=[/\[]{re.escape(PLACEHOLDER)})")
_TABLES_AT_ONCE = 16  # whose rows may alternate in a file; each keeps arrays as long as itself


def instance_at_origin(number: int) -> Element:
    return element("instance", element("location", x="0", y="0", z="0"), id=str(number))


class CellPaths:
    """Says which cell of which of a network's populations each member of a set of cells is."""

    def __init__(self, model: FlatModel, network: Element) -> None:
        self.model, self.network = model, network
        self.populations = {item.id: item for item in network.children if type_name(item) in POPULATIONS}
        self.size = cache(lambda name: size_of(self.populations[name]))
        self.of_set, self._starts = cache(self._list_populations), cache(self._count_cells)
        self._ids: dict[str, Indices] = {}

    def _list_populations(self, name: str) -> list[Element]:
        """List the populations that a set was made of, in order."""
        return [
            self.populations[key] for key in self.model.sets[name].origin.split() if key in self.populations
        ]

    def _count_cells(self, name: str) -> Indices:
        return np.cumsum([0, *(self.size(item.id) for item in self.of_set(name))])

    def locate(self, name: str, members: Indices) -> tuple[Indices, Indices]:
        """For each member, give the index of its population in `of_set`, and its position there."""
        starts = self._starts(name)
        if members.max() >= starts[-1]:
            raise NotApplicable(
                f"no population of {self.network.label} holds the cell {members.max()} of '{name}'"
            )
        if len(starts) == 2:
            return np.zeros(len(members), np.int64), members
        which = starts.searchsorted(members, "right") - 1
        return which, members - starts[which]

    def ids(self, population: Element) -> Indices:
        """List the number that stands in the path to each cell of a population."""
        if population.id not in self._ids:
            ids = list(instance_ids(population)) or range(self.size(population.id))
            if not all(str(text).isdecimal() and len(str(text)) < 16 for text in ids):
                raise NotApplicable(f"an instance of {population.label} has no number for its id")
            self._ids[population.id] = np.array(list(map(int, ids)))
        return self._ids[population.id]

    def population(self, name: str, member: int) -> Element:
        return self.of_set(name)[int(self.locate(name, np.array([member]))[0][0])]

    def path(self, name: str, member: int) -> str:
        population = self.population(name, member)
        position = int(self.locate(name, np.array([member]))[1][0])
        if not population.first("instance") and not self.model.morphologies:
            return f"{population.id}[{position}]"
        return f"{population.id}/{self.ids(population)[position]}/{population.get('component')}"


def with_sizes(model: FlatModel, network: Element, notices: list[str]) -> Element:
    """Resize the populations to their sets.

    Cells are added to, or taken from, the end of a set's last one.
    """
    network = network.with_children(
        with_locations(c) if type_name(c) in POPULATIONS else c for c in network.children
    )
    members, resized, layout = CellPaths(model, network), {}, model.layout
    for name, item in model.sets.items():
        if not isinstance(item, Attached) and (own := members.of_set(name)):
            cells = layout.cells(name) if layout.is_spatial(name) else layout.size(name)
            size = cells - sum(members.size(population.id) for population in own[:-1])
            if size >= 0 and size != members.size(own[-1].id):
                resized[id(own[-1])] = _resize(own[-1], size, notices)
    return network.with_children(resized.get(id(child), child) for child in network.children)


def _resize(population: Element, size: int, notices: list[str]) -> Element:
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


def with_locations(population: Element) -> Element:
    """Expand the outline's text table of cell locations into one <instance> for each line."""
    children: list[Element] = []
    for child in population.children:
        if child.tag != "instance" or not child.get(ROWS):
            children.append(child)
            continue
        for line in child.text.splitlines()[1:]:
            if len(fields := line.split()) != len(LOCATED):
                raise NotApplicable(f"a location in {population.label} is not {' '.join(LOCATED)}")
            location = Element("location", dict(zip(LOCATED[1:], fields[1:], strict=True)))
            children.append(Element("instance", {"id": fields[0]}, (location,)))
    return population.with_children(children)


class Wiring:
    """Replaces the patterns of a network by blocks of rows.

    Afterwards `patterns` has, by set, each pattern as a pair of the element that holds it and itself.
    """

    def __init__(self, model: FlatModel, network: Element, notices: list[str]) -> None:
        self.model, self.members, self.notices = model, CellPaths(model, network), notices
        self.patterns: dict[str, list[tuple[Element, Element]]] = {}
        self._ends: dict[str, list[Link]] = {}
        self._owners = lru_cache(maxsize=_TABLES_AT_ONCE)(self._locate_ends)

    def write_out(self, item: Element) -> Element:
        """Replace each pattern by its rows.

        A projection or input list that has lost all its rows goes too.
        """
        children: list[Element] = []
        for child in item.children:
            if child.get(TABLE) and type_name(child) in KIND_OF:
                children += self._row_blocks(child, item)
            elif any(part.get(TABLE) for part in child.children):
                written = self.write_out(child)
                if any(type_name(part) in KIND_OF for part in written.children):
                    children.append(written)
            else:
                children.append(child)
        return item.with_children(children)

    def _row_blocks(self, pattern: Element, holder: Element) -> Iterator[Element]:
        """Yield the rows that one pattern stands for, in blocks that differ only in their numbers."""
        name, kind = pattern.get(TABLE), KIND_OF[type_name(pattern)]
        renamed = (n for n, item in self.model.sets.items() if kind.holder and item.origin == holder.id)
        if name not in self.model.sets:
            name = next(renamed, name)
        table = self.model.sets.get(name)
        span = rows_of(pattern, table.size) if isinstance(table, Attached) else None
        if not isinstance(table, Attached) or span is None or bool(table.pre) != bool(kind.pre):
            self.notices.append(
                f"the {pattern.tag}s of '{name}' are left out, since the model has no such set"
            )
            return
        self.patterns.setdefault(name, []).append((holder, pattern))
        if name not in self._ends:
            self._ends[name] = [table.at, *([resolve_link(self.model, table.pre)] if table.pre else [])]
        start, stop = span.start, min(span.stop, table.size)
        if start >= stop:
            return
        owners = [(which[start:stop], positions[start:stop]) for which, positions in self._owners(name)]
        # A block ends where the population in its paths changes. A row that has notes stands alone.
        is_new = reduce(or_, (which[1:] != which[:-1] for which, _ in owners)) | bool(pattern.children)
        edges = [0, *(is_new.nonzero()[0] + 1).tolist(), stop - start]
        own = _own_columns(pattern, stop - start)
        like = replace(pattern, text="").with_attributes(**{TABLE: None, ROWS: None})
        for low, high in pairwise(edges):
            forms = {key: pattern.get(key) for key in own}
            columns: dict[str, Values | Indices] = {key: column[low:high] for key, column in own.items()}
            rows = slice(start + low, start + high)
            for key in (key for key in kind.numbers if reference(pattern, key)):
                columns[key], forms[key] = self._column(pattern, key, table.size, rows)
            for end, link, (which, positions) in zip(kind.ends, self._ends[name], owners, strict=True):
                population = self.members.of_set(link.to)[which[low]]
                forms[end.cell], columns[end.cell] = self._path(
                    pattern.get(end.cell), population, positions[low:high]
                )
                for key, column in self._places(pattern, end, link, rows).items():
                    forms[key], columns[key] = PLACEHOLDER, column
            if "id" in columns:
                forms["id"] = PLACEHOLDER
            yield as_row_block(like, forms, columns, high - low)

    def _locate_ends(self, name: str) -> list[tuple[Indices, Indices]]:
        return [self.members.locate(link.to, np.asarray(link.members)) for link in self._ends[name]]

    def _column(self, pattern: Element, key: str, size: int, rows: slice) -> tuple[Values, str]:
        """Return the weights or delays of some rows, and the attribute's text around the number.

        What the model has lost gets its default, and the equations then show whether that will do.
        """
        name, (dimension, default) = reference(pattern, key), NUMBERS[key]
        value, unit = self.model.parameters.get(name), units.unit_name(dimension)
        if value is None:
            start = self.model.states[name].initial if name in self.model.states else None
            value = Parameter(start.value if isinstance(start, Num) else default, unit)
        is_column = isinstance(value, Varying)
        values = self.model.layout.written(value) if is_column else np.broadcast_to(float(value.value), size)
        if len(values) != size or value.dimension not in (None, dimension):
            raise NotApplicable(f"'{name}' is no longer the {key} of each {pattern.tag}")
        if key == "weight":
            return convert_unit(values[rows], value.unit or unit, unit), PLACEHOLDER
        stated = pattern.get(key).partition(" ")[2].strip()
        if stated == NO_UNIT and not values[rows].any():
            return values[rows], PLACEHOLDER
        wanted = stated if stated in ("s", "ms") else unit
        return convert_unit(values[rows], value.unit or unit, wanted), PLACEHOLDER + wanted

    def _path(self, path: str, population: Element, positions: Indices) -> tuple[str, Indices]:
        """Return the form of the path to a population's cells, and the numbers that go in it."""
        if PLACEHOLDER not in path:
            path = f"../{population.id}[{PLACEHOLDER}]"
        if path != PLACEHOLDER:
            path = _POPULATION_IN_PATH.sub(lambda _: population.id, path, count=1)
        is_by_position = path == PLACEHOLDER or f"[{PLACEHOLDER}]" in path
        return path, positions if is_by_position else self.members.ids(population)[positions]

    def _places(self, pattern: Element, end: End, link: Link, rows: slice) -> dict[str, Values]:
        """Return the columns of segments and fractions that one end needs.

        Where NeuroML cannot state a place, comparing the sets shows whether its default is right.
        """
        if not link.segments or not end.segment:
            return {}
        morphology = self.model.layout.morphology(link.to)
        usual = 0 if 0 in morphology.by_id else morphology.cable.lines[0].segments[0].id
        found = {
            end.segment: (np.asarray(link.segments)[rows], usual),
            end.fraction: (np.asarray(link.fractions)[rows], 0.5),
        }
        return {
            key: column
            for key, (column, default) in found.items()
            if pattern.get(key) or (column != default).any()
        }


def _own_columns(pattern: Element, size: int) -> dict[str, Values]:
    """Read the numbers that the pattern itself holds.

    Added rows get new ids, and else the last row's values.
    """
    is_counted = pattern.id.isascii() and pattern.id.isdigit() and str(int(pattern.id[:15])) == pattern.id
    counted: dict[str, Any] = {"id": int(pattern.id) + np.arange(size)} if is_counted else {}
    if not pattern.text:
        return counted
    head, _, body = pattern.text.partition("\n")
    names = head.split()
    try:
        table = np.array(body.split(), dtype=float).reshape(-1, len(names) or 1)
    except ValueError:
        raise NotApplicable(f"the text of <{pattern.tag}> in the outline is no table of numbers") from None
    if names and (not len(table) or any(PLACEHOLDER not in pattern.get(name) for name in names)):
        raise NotApplicable(f"the text of <{pattern.tag}> in the outline does not fit its attributes")
    found = {
        name: np.pad(table[:size, n], (0, max(0, size - len(table))), "edge") for n, name in enumerate(names)
    }
    if "id" in found:
        found["id"][len(table) :] = (
            table[:, names.index("id")].max() + 1 + np.arange(max(0, size - len(table)))
        )
    return counted | found
