"""Merging the tables of projections and input lists that obey the same equations.

If they have one component, their rows are simply joined. If they have several that are alike, each number in
which those differ becomes a column.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator

from nml_bridge.flatten.on_sets.alike import type_of_kind
from nml_bridge.flatten.on_sets.connections import ConnectionTable
from nml_bridge.flatten.on_sets.grouping import (
    FEWEST_AS_COLUMNS,
    FEWEST_MERGED,
    Grouping,
    NetworkCensus,
)
from nml_bridge.flatten.on_sets.populations import SetNames
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.fresh_names import numbered_name

_Groups = Iterator[tuple[str, list[ConnectionTable]]]


class TableMerger:
    """Merges tables that each have the rows of one projection or input list, and one component."""

    def __init__(self, census: NetworkCensus, tables: list[ConnectionTable], names: SetNames) -> None:
        self.alike, self.document, self.tables, self.names = census.alike, census.document, tables, names
        self._users = defaultdict[str, set[ConnectionTable]](set)
        for table in tables:
            self._users[table.component].add(table)
        self._other_uses = {*census.cells.values(), *(t.blocks[0].component("preComponent") for t in tables)}

    def merge(self, grouping: Grouping | None) -> list[ConnectionTable]:
        """Return the tables in the order of the file. Without a `grouping`, merge all that are alike."""
        own_inputs = list(self._group_own_inputs())
        taken = {table for _, group in own_inputs for table in group}
        rest = [table for table in self.tables if table not in taken]
        groups = self._group_by_type(rest) if grouping is None else self._group_as_given(rest, grouping)
        merged = {table: table for table in self.tables}
        for name, group in (*own_inputs, *groups):
            if len(group) > 1:
                merged |= dict.fromkeys(group, self._join(name, group))
        return list(dict.fromkeys(merged.values()))

    def _join(self, name: str, group: list[ConnectionTable]) -> ConnectionTable:
        first, blocks = group[0], sorted((b for t in group for b in t.blocks), key=lambda b: b.serial)
        whole = ConnectionTable(name, first.kind, first.post, first.pre, blocks)
        if len({table.component for table in group}) == 1:
            whole.name = self.names.fresh(name)
        else:  # the stand-in's component takes the table's name
            others = self.document.components.keys() - {table.component for table in group}
            whole.name = self.names.fresh(name, others)
            whole.components = [self.document.components[b.component(whole.attribute)] for b in blocks]
        return whole

    def _can_be_columns(self, name: str, group: set[ConnectionTable]) -> bool:
        """Whether a component can be like others, and has no users but these."""
        is_own = name not in self._other_uses and self._users[name] <= group
        return is_own and bool(self.alike.kind_of(name))

    def _split_by_type(self, tables: list[ConnectionTable]) -> Iterable[list[ConnectionTable]]:
        """Split tables of one form into those that can be joined."""
        group, found = set(tables), defaultdict[Hashable, list[ConnectionTable]](list)
        fit = {name for name in {table.component for table in tables} if self._can_be_columns(name, group)}
        for table in tables:
            name = table.component
            found[(self.alike.kind_of(name),) if name in fit else name].append(table)
        return found.values()

    def _group_as_given(self, among: list[ConnectionTable], grouping: Grouping) -> _Groups:
        alike = defaultdict[tuple[str, Hashable], list[ConnectionTable]](list)
        for table in among:
            holder = table.blocks[0].holder
            keys = ((holder.id, table.component), (holder.id, "")) if holder else ()
            if name := next((grouping.tables[key] for key in keys if key in grouping.tables), ""):
                alike[name, table.form].append(table)
        for (name, _), tables in alike.items():
            yield from ((name, group) for group in self._split_by_type(tables))

    def _group_by_type(self, among: list[ConnectionTable]) -> _Groups:
        alike = defaultdict[Hashable, list[ConnectionTable]](list)
        for table in among:
            if (holder := table.blocks[0].holder) and holder.id:
                alike[table.form].append(table)
        for tables in alike.values():
            ending = "s" if tables[0].pre else "_inputs"
            for group in self._split_by_type(tables):
                by_component = _group_by(group, [table.component for table in group])
                if len(by_component) >= FEWEST_AS_COLUMNS:
                    # A component's id is in the names of its own numbers, and must not come to mean all.
                    name = type_of_kind(self.alike.kind_of(group[0].component)) + ending
                    yield numbered_name(name, self.document.components), group
                else:
                    yield from ((own[0].component, own) for own in by_component)

    def _group_own_inputs(self) -> _Groups:
        """Group inputs of one type in any network, since scripts often give each cell its own generator."""
        alike = defaultdict[Hashable, list[ConnectionTable]](list)
        for table in self.tables:
            is_own = not table.pre and len(self._users[table.component]) == 1
            if (
                is_own
                and table.component not in self._other_uses
                and (kind := self.alike.kind_of(table.component))
            ):
                destination = table.blocks[0].element.get("destination")
                alike[kind, table.kind, table.post, destination].append(table)
        for group in alike.values():
            if len(group) >= FEWEST_MERGED:
                yield f"{type_name(self.document.components[group[0].component])}_inputs", group


def _group_by(tables: list[ConnectionTable], keys: Iterable[Hashable]) -> list[list[ConnectionTable]]:
    groups = defaultdict[Hashable, list[ConnectionTable]](list)
    for key, table in zip(keys, tables, strict=True):
        groups[key].append(table)
    return list(groups.values())
