"""What would own a variable of the stand-in if the network were spelled out, for `legacy_names.py`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.naming import id_qualifiers, part_qualifiers, shared_qualifiers
from nml_bridge.flatten.on_sets.connections import ConnectionTable
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation
from nml_bridge.flatten.on_sets.members import NetworkMembers
from nml_bridge.flatten.on_sets.populations import Cells
from nml_bridge.model.flat import FlatModel

_MOST_NAMED = 1_000_000  # members of one set


class Owner(NamedTuple):
    """What owns a name in the spelled-out network: a cell, an attachment, a connection or a component.

    `position` orders the owners as the file does.
    """

    key: Hashable
    members: Sequence[int]
    qualifiers: Sequence[str]
    position: tuple[int, ...]
    family: str = ""


class Owners:
    """Lists the owners that each instance of the stand-in stands for."""

    def __init__(
        self, interpretation: SetInterpretation, on_sets: FlatModel, members: NetworkMembers
    ) -> None:
        self._tree, self._plan, self.on_sets, self.members = (
            interpretation.tree,
            interpretation.plan,
            on_sets,
            members,
        )
        self._owners: dict[tuple[Instance, bool], list[Owner]] = {}
        self._ids_of = cache(self._plan.ids_of)

    def of(self, instance: Instance, is_shared: bool) -> list[Owner]:
        """List what an instance of the stand-in stands for, or its component if a value is shared."""
        if (instance, is_shared) not in self._owners:
            self._owners[instance, is_shared] = list(self._list_owners(instance, is_shared))
        return self._owners[instance, is_shared]

    def _list_owners(self, instance: Instance, is_shared: bool) -> Iterator[Owner]:
        tree = self._tree
        attached = next((item for item in instance.lineage() if item in tree.attached), None)
        over, host = tree.set_of(instance), tree.host(instance)
        if self.on_sets.layout.size(over) > _MOST_NAMED:
            return
        if table := tree.table_of(instance):
            yield from self._list_connections(instance, table)
        elif attached and not is_shared:
            yield from self._list_attachments(instance, attached)
        elif attached and self._has_columns(instance, attached):
            yield from self._list_attached_components(instance, attached, tree.attached[attached][0])
        elif host and not is_shared:
            yield from self._list_cells(instance, *host)
        elif host and not attached and host[1].has_columns and self._is_own(instance, host[1].name):
            yield from self._list_cell_components(instance, host[1])
        elif is_shared:
            yield Owner(instance.component, (), shared_qualifiers(instance), self._position(instance))
        else:
            qualifiers = [*part_qualifiers(instance), "", "", "", *id_qualifiers(instance)]
            yield Owner(instance, (), qualifiers, self._position(instance))

    def _position(self, instance: Instance) -> tuple[int, ...]:
        """Place what exists once: a cell's values around its first population, and a synapse's after all."""
        host = self._tree.host(instance)
        if host is None or any(item.is_attached for item in instance.lineage()):
            return 0, len(self._plan.populations.by_id) if instance.parent else -1, instance.serial
        return 0, host[1].populations[0].serial, 0 if instance is host[0] else 2, instance.serial

    def _list_attachments(self, instance: Instance, attached: Instance) -> Iterator[Owner]:
        table, found = self._tree.attached[attached][0], self.members.attachments(attached)
        parts, ids = part_qualifiers(instance), id_qualifiers(instance)
        has_columns = table.has_columns_for(attached.element)
        cells, numbers = found.cells.tolist(), found.numbers.tolist()
        for start, block in table.with_starts():
            own_ids = (
                _with_ids(ids, self._ids_of(table.name, found.components[start])) if has_columns else ids
            )
            for row in range(start, start + block.run.size):
                population = found.host.population_of(cells[row])
                cell = str(cells[row] - population.offset) if population.size > 1 else ""
                qualifiers = [*parts, population.element.id, cell, str(numbers[row]), *own_ids]
                position = (1, block.serial, row, attached.serial)
                family = self._family(instance, attached, found.components[row]) if has_columns else ""
                yield Owner((instance, row), (row,), qualifiers, position, family)

    def _list_connections(self, instance: Instance, table: ConnectionTable) -> Iterator[Owner]:
        """List the connections, which own the weights and delays. One that states neither has none."""
        *outer, _, _ = shared_qualifiers(instance)
        for start, block in table.with_starts():
            if not block.numbers:
                continue
            rows, first = block.run, self._first_positions[block.serial]
            ids = rows.texts("id") if "id" in rows.columns else [block.element.id] * rows.size
            for row, own_id in enumerate(ids):
                qualifiers = [*outer, block.holder.id if block.holder else "", own_id or str(first + row)]
                yield Owner((instance, start + row), (start + row,), qualifiers, (1, block.serial, row))

    @cached_property
    def _first_positions(self) -> dict[int, int]:
        """By the serial of a block of rows, how many connections of its kind its parent has before it."""
        tables = self._plan.tables.values()
        blocks = sorted(
            ((b, table.kind) for table in tables for b in table.blocks), key=lambda b: b[0].serial
        )
        counts, firsts = Counter[object](), {}
        for block, kind in blocks:
            firsts[block.serial] = counts[id(block.holder), kind.tags]
            counts[id(block.holder), kind.tags] += block.run.size
        return firsts

    def _has_columns(self, instance: Instance, attached: Instance) -> bool:
        table = self._tree.attached[attached][0]
        return table.has_columns_for(attached.element) and self._is_own(instance, table.name)

    def _is_own(self, instance: Instance, over: str) -> bool:
        """Whether each of a set's components has its own version of an instance's, and does not share it."""
        first = self._plan.first_component(over)
        return instance.component.top in (over, *(item.id for item in self._plan.alike.with_own_parts(first)))

    def _family(self, instance: Instance, attached: Instance, component: str) -> str:
        """Return the id that names a part of a synapse or input, in one of its table's components."""
        holder = instance if instance.element.id and not instance.element.id.isdigit() else attached
        ids = self._ids_of(self._tree.attached[attached][0].name, component)
        return ids.get(holder.element.id, holder.element.id)

    def _list_cells(self, instance: Instance, cell: Instance, cells: Cells) -> Iterator[Owner]:
        parts, first_ids = part_qualifiers(instance), id_qualifiers(instance)
        for population in cells.populations:
            name, instance_ids = population.element.id, list(population.ids)
            ids = _with_ids(first_ids, self._ids_of(cells.name, population.component.id))
            for number in range(population.size):
                if instance is cell:  # its parent is the population, or its <instance>
                    ids = [instance_ids[number] if instance_ids else name, ""]
                qualifiers = [*parts, name, str(number) if population.size > 1 else "", "", *ids]
                member = population.offset + number
                yield Owner((instance, member), (member,), qualifiers, (0, population.serial, 1, member))

    def _list_cell_components(self, instance: Instance, cells: Cells) -> Iterator[Owner]:
        """List the components of a set of cells whose populations have their own."""
        members, firsts = defaultdict[str, list[int]](list), dict[str, int]()
        for population in cells.populations:
            members[population.component.id] += range(population.offset, population.offset + population.size)
            firsts.setdefault(population.component.id, population.serial)
        current, gate, *ids = shared_qualifiers(instance)
        for name, own in members.items():
            qualifiers = [current, gate, *_with_ids(ids, self._ids_of(cells.name, name))]
            yield Owner((instance, name), own, qualifiers, (0, firsts[name], *self._position(instance)[2:]))

    def _list_attached_components(
        self, instance: Instance, attached: Instance, table: ConnectionTable
    ) -> Iterator[Owner]:
        """List the components of a table in which the blocks of rows have their own."""
        rows, first_blocks = defaultdict[str, list[int]](list), dict[str, int]()
        for (start, block), component in zip(table.with_starts(), table.components, strict=True):
            rows[component.id] += range(start, start + block.run.size)
            first_blocks.setdefault(component.id, block.serial)
        current, gate, _, *ids = shared_qualifiers(instance)
        for name, members in rows.items():
            qualifiers = [current, gate, "", *_with_ids(ids, self._ids_of(table.name, name))]
            family = self._family(instance, attached, name)
            yield Owner((instance, name), members, qualifiers, (1, first_blocks[name]), family)


def _with_ids(qualifiers: Sequence[str], ids: Mapping[str, str]) -> list[str]:
    return [ids.get(text, text) for text in qualifiers]
