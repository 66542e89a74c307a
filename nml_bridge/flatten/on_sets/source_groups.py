"""The source's populations, projections and input lists as ranges of the sets that they share.

They are read from a model's outline, without flattening it.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from zlib import crc32

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.on_sets.grouping import Grouping, component_of
from nml_bridge.flatten.on_sets.outline import ROWS, TABLE
from nml_bridge.formats.lems.connection_tables.cells import size_of
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, POPULATIONS
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.model.element import SHARES_WITH, Element
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached, Compartments, Population

_SPAN = re.compile(r"([0-9]{1,18})\.\.([0-9]{0,18})")


class SourceGroup(NamedTuple):
    """The `members` of the set `over` that a population is, or a block of rows in a projection or list."""

    id: str
    component: str
    over: str
    members: range


def rows_of(pattern: Element, size: int) -> range | None:
    """Read the rows that an element of the outline stands for. An open range ends with the set's `size`."""
    span = _SPAN.fullmatch(pattern.get(ROWS))
    return range(int(span[1]), int(span[2]) + 1 if span[2] else size) if span else None


def groups_in(model: FlatModel, network: Element) -> dict[str, list[SourceGroup]]:
    """List the groups of each set of point cells, connections or inputs, given the outline's network."""
    found = defaultdict[str, list[SourceGroup]](list)
    for group in _list_groups(model, network):
        found[group.over].append(group)
    return dict(found)


def target_network(model: FlatModel) -> Element | None:
    """Return the outline's network, if that is what was flattened."""
    outline = model.outline
    networks = outline.document.all("network") if outline else ()
    return next((item for item in networks if outline and item.id == outline.target), None)


def all_groups(model: FlatModel) -> list[SourceGroup]:
    """List the populations of point cells, and then the blocks of rows in the order of the file."""
    network = target_network(model) if model.sets else None
    return _list_groups(model, network) if network else []


def cable_groups(model: FlatModel) -> list[SourceGroup]:
    """List the populations of cells with compartments. Their `members` are cells."""
    network = target_network(model) if model.morphologies else None
    return cable_groups_in(model, network) if network else []


def cable_groups_in(model: FlatModel, network: Element) -> list[SourceGroup]:
    try:
        return list(_populations(model, network, Compartments))
    except BridgeError:  # the outline is untrusted text
        return []


def source_groups(model: FlatModel) -> dict[str, list[SourceGroup]]:
    """List the groups of each set that has several."""
    return _of_shared_sets(all_groups(model))


def _of_shared_sets(groups: list[SourceGroup]) -> dict[str, list[SourceGroup]]:
    found = defaultdict[str, list[SourceGroup]](list)
    for group in groups:
        found[group.over].append(group)
    return {over: own for over, own in found.items() if len({group.id for group in own}) > 1}


def is_up_to_date(model: FlatModel, groups: list[SourceGroup]) -> bool:
    """Whether the groups of a set still hold their own members. Edits to its rows can end that."""
    over = groups[0].over
    item, kept = model.sets[over], model.outline.row_checksums.get(over) if model.outline else None
    if kept and isinstance(item, Attached) and kept != _checksum(item):
        return False
    return sum(len(group.members) for group in groups) == model.layout.size(over)


def with_row_checksums(model: FlatModel) -> FlatModel:
    """Note the rows of each shared table in the outline of a model that was just flattened."""
    tables = ((over, model.sets[over]) for over in source_groups(model))
    checksums = {over: _checksum(item) for over, item in tables if isinstance(item, Attached)}
    return replace(model, outline=model.outline and replace(model.outline, row_checksums=checksums))


def _checksum(table: Attached) -> str:
    """Sum up where the rows start and end. Their weights and other numbers play no part."""
    import numpy as np

    found = 0
    for link in filter(None, (table.at, table.pre)):
        for column in (link.members, link.segments, link.fractions):
            found = crc32(np.asarray(column, "<f8").data, found)
    return f"crc-{found:08x}"


def grouping_of(model: FlatModel) -> Grouping:
    """Return the grouping with which flattening the model's source gives the model's own sets."""
    groups, populations, tables = all_groups(model), dict[str, str](), dict[tuple[str, str], str]()
    shared = _of_shared_sets(groups)
    for group in groups if shared else ():
        if isinstance(model.sets[group.over], Population):
            populations |= {group.id: group.over} if group.over in shared else {}
            continue
        tables[group.id, group.component] = group.over if group.over in shared else ""
        if group.over in shared:  # this serves for a copy of the component
            tables.setdefault((group.id, ""), group.over)
    cables = cable_groups(model)
    components = Counter(over for over, _ in {(group.over, group.component) for group in cables})
    populations |= {group.id: group.over for group in cables if components[group.over] > 1}
    return Grouping(populations, tables, shares_pools(model))


def shares_pools(model: FlatModel) -> bool:
    """Whether some pools of the source are one pool in the model."""
    tops = model.outline.document.children if model.outline and model.morphologies else ()
    return any(item.get(SHARES_WITH) for top in tops if top.tag != "network" for item in top.walk())


def _list_groups(model: FlatModel, network: Element) -> list[SourceGroup]:
    try:
        return [*_populations(model, network, Population), *_holders(model, network)]
    except BridgeError:  # the outline is untrusted text
        return []


def _populations(
    model: FlatModel, network: Element, kind: type[Population | Compartments]
) -> Iterator[SourceGroup]:
    by_id = {item.id: item for item in network.children if type_name(item) in POPULATIONS}
    with_cables = {item.within for item in model.sets.values() if not isinstance(item, Attached)}
    for name, item in model.sets.items():
        if isinstance(item, kind) and (kind is Compartments or name not in with_cables):
            size = model.layout.cells(name) if kind is Compartments else model.layout.size(name)
            own, start = [by_id[key] for key in item.origin.split() if key in by_id], 0
            for population in own:
                # Cells are added to, or taken from, the last population.
                stop = size if population is own[-1] else min(start + _size(population), size)
                yield SourceGroup(population.id, population.get("component"), name, range(start, stop))
                start = stop


def _size(population: Element) -> int:
    located = (item for item in population.all("instance") if item.get(ROWS))
    return next((len(item.text.splitlines()) - 1 for item in located), 0) or size_of(population)


def _holders(model: FlatModel, network: Element) -> Iterator[SourceGroup]:
    for holder in network.children:
        for pattern in holder.children if type_name(holder) in HOLDERS else ():
            table = model.sets.get(pattern.get(TABLE))
            if isinstance(table, Attached) and (rows := rows_of(pattern, table.size)) is not None:
                yield SourceGroup(holder.id, component_of(holder, pattern), pattern.get(TABLE), rows)
