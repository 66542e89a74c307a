"""Saying again which rows of a shared table are whose, after rows were added, removed or sent elsewhere.

A projection joins two populations, so the table is cut where those change. Each stretch goes to the
projections that had a like stretch at that point of the table, or else to a new one.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nml_bridge.flatten.on_sets.outline import ROWS, TABLE
from nml_bridge.flatten.on_sets.source_groups import rows_of, source_groups
from nml_bridge.formats.lems.connection_tables.kinds import KIND_OF, POPULATIONS, End
from nml_bridge.formats.lems.connection_tables.row_blocks import PLACEHOLDER
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.same_members import resolve_link
from nml_bridge.lift.restore.wiring import CellPaths, with_sizes
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached

_Ends = tuple[str, ...]  # the populations at the `post` end and at the `pre` end


class _Block(NamedTuple):
    """A pattern of the outline, in its projection or input list, and how many rows it had."""

    holder: Element
    pattern: Element
    size: int

    @property
    def ends(self) -> _Ends:
        return tuple(self._population(end) for end in KIND_OF[type_name(self.pattern)].ends)

    def _population(self, end: End) -> str:
        named = re.match(r"[./]*([^/\[]+)[/\[]", self.pattern.get(end.cell))
        return named[1] if named else self.holder.get(end.population)


def with_rows_reassigned(model: FlatModel) -> FlatModel:
    """Return the model with an outline whose patterns name the rows that its shared tables now have."""
    shared = [name for name in source_groups(model) if isinstance(model.sets[name], Attached)]
    if not shared or model.outline is None:
        return model
    document = model.outline.document
    network = next(item for item in document.all("network") if item.id == model.outline.target)
    rewriter = _Reassignment(model, network)
    for name in shared:
        rewriter.reassign(name)
    children = (rewriter.result() if item is network else item for item in document.children)
    return replace(model, outline=replace(model.outline, document=document.with_children(children)))


class _Reassignment:
    """Collects the new rows of each pattern, and the new projections after each old one, by id()."""

    def __init__(self, model: FlatModel, network: Element) -> None:
        self.model, self.network = model, network
        self.cells, self.ids = (
            CellPaths(model, with_sizes(model, network, [])),
            Ids(c.id for c in network.children),
        )
        self.rows: dict[int, range] = {}
        self.before, self.after = defaultdict[int, list[Element]](list), defaultdict[int, list[Element]](list)
        self.blocks = defaultdict[str, list[_Block]](list)
        for holder in (item for item in network.children if type_name(item) not in POPULATIONS):
            for pattern in holder.children:
                table = model.sets.get(pattern.get(TABLE))
                rows = rows_of(pattern, table.size) if isinstance(table, Attached) else None
                if rows is not None and type_name(pattern) in KIND_OF:
                    self.blocks[pattern.get(TABLE)].append(_Block(holder, pattern, len(rows)))

    def _stretches(self, table: Attached) -> list[tuple[_Ends, range]]:
        """Cut a table into stretches of rows that join the same populations."""
        if not table.size:
            return []
        links = [table.at, *([resolve_link(self.model, table.pre)] if table.pre else [])]
        which = [self.cells.locate(link.to, np.asarray(link.members))[0] for link in links]
        ids = [[population.id for population in self.cells.of_set(link.to)] for link in links]
        edges = [0, *(np.any(np.diff(which) != 0, axis=0).nonzero()[0] + 1).tolist(), table.size]
        return [
            (tuple(names[own[start]] for names, own in zip(ids, which, strict=True)), range(start, stop))
            for start, stop in zip(edges, edges[1:], strict=False)
        ]

    def reassign(self, name: str) -> None:
        table, blocks = self.model.sets[name], self.blocks[name]
        assert isinstance(table, Attached)
        if not blocks or any(len(block.ends) != 1 + bool(table.pre) for block in blocks):
            return
        old, new = (
            [(ends, list(run)) for ends, run in groupby(blocks, lambda b: b.ends)],
            self._stretches(table),
        )
        if [(e, sum(b.size for b in run)) for e, run in old] == [(e, len(rows)) for e, rows in new]:
            return
        matcher = SequenceMatcher(None, [ends for ends, _ in old], [ends for ends, _ in new], autojunk=False)
        owners = {b + n: old[a + n][1] for a, b, size in matcher.get_matching_blocks() for n in range(size)}
        self.rows |= {id(block.pattern): range(0) for block in blocks}
        previous = None
        for position, (ends, rows) in enumerate(new):
            if position not in owners:
                like = previous or blocks[0]
                (self.after if previous else self.before)[id(like.holder)].append(
                    self._new_holder(like, ends, rows)
                )
                continue
            for previous in owners[position]:  # the last of them takes what was added
                size = len(rows) if previous is owners[position][-1] else previous.size
                self.rows[id(previous.pattern)], rows = rows[:size], rows[size:]

    def _new_holder(self, like: _Block, ends: _Ends, rows: range) -> Element:
        kind = KIND_OF[type_name(like.pattern)]
        paths, stated = {}, {}
        for end, name in zip(kind.ends, ends, strict=True):
            population, stated[end.population] = self.cells.populations[name], name
            is_listed = population.first("instance")
            paths[end.cell] = (
                f"../{name}/{PLACEHOLDER}/{population.get('component')}"
                if is_listed
                else f"../{name}[{PLACEHOLDER}]"
            )
        # Whatever only the old rows had, such as their ids, stays with them.
        own = dict.fromkeys(like.pattern.text.partition("\n")[0].split())
        pattern = Element(like.pattern.tag, like.pattern.attributes).with_attributes(
            **{**own, **paths, "id": "0"}
        )
        name = self.ids.new("_to_".join(ends[::-1]) if kind.pre else f"into_{ends[0]}")
        holder = Element(like.holder.tag, like.holder.attributes, (_with_rows(pattern, rows),))
        return holder.with_attributes(id=name, **stated)

    def result(self) -> Element:
        children: list[Element] = []
        for item in self.network.children:
            own = [item]
            if any(id(child) in self.rows for child in item.children):
                kept = [c for c in item.children if self.rows.get(id(c), True)]
                kept = [_with_rows(c, self.rows[id(c)]) if id(c) in self.rows else c for c in kept]
                own = [item.with_children(kept)] if any(c.get(TABLE) for c in kept) else []
            children += (*self.before.get(id(item), ()), *own, *self.after.get(id(item), ()))
        return self.network.with_children(children)


def _with_rows(pattern: Element, rows: range) -> Element:
    return pattern.with_attributes(**{ROWS: f"{rows[0]}..{rows[-1]}"})
