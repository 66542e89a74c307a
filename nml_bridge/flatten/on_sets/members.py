"""Where each member of a set lies in a network of point cells that is spelled out.

LEMS knows no sets. It reaches a cell by a path such as `exc[3]`, and a synapse by one such as
`exc[3]/synapses:fast:1`, whose last number counts the synapses of that component on that cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.on_sets.alike import with_ids
from nml_bridge.flatten.on_sets.connections import TableBlock
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation
from nml_bridge.flatten.on_sets.populations import Cells, Places
from nml_bridge.model.layout import Indices


@dataclass(frozen=True)
class Attachments:
    """Where the rows of a table put their synapses or inputs.

    For each row it has the cell, the id of the component, and how many of those the cell had before it.
    """

    host: Cells
    cells: Indices
    components: list[str]
    numbers: Indices


class NetworkMembers:
    """Gives the LEMS path of each member of a set, as it would be in the spelled-out network."""

    def __init__(self, interpretation: SetInterpretation) -> None:
        self.plan, self.tree = interpretation.plan, interpretation.tree
        self._on_cells = interpretation.recordings.attachments
        self.attachments = cache(self._list_attachments)

    def _list_attachments(self, instance: Instance) -> Attachments:
        """List what one synapse or input of the stand-in stands for."""
        table, is_pre = self.tree.attached[instance]
        size = table.size
        cells, numbers, components = np.zeros(size, np.int64), np.zeros(size, np.int64), [""] * size
        for (_, component), found in self._on_cells.items():
            if not any(owner is instance for owner, *_ in found):
                continue
            counts = _count_on_each_cell([(block, places) for _, _, block, places in found])
            for (owner, start, block, places), count in zip(found, counts, strict=True):
                if owner is instance:
                    rows = slice(start, start + block.run.size)
                    cells[rows], numbers[rows] = places.cells, count
                    components[rows] = [component] * block.run.size
        return Attachments(table.pre if is_pre and table.pre else table.post, cells, components, numbers)

    def paths(self, over: str, member: int) -> list[str]:
        """List the paths of the instances that make up one member: a cell, or the halves of a connection."""
        if over in self.plan.cells:
            return [_cell_path(self.plan.cells[over], member)]
        halves = [item for item, (table, _) in self.tree.attached.items() if table.name == over]
        return [self._attachment_path(instance, member) for instance in halves]

    def path_to(self, over: str, member: int, origin: str) -> str:
        """Return the path of a variable with this origin in one member, or "" if LEMS has none."""
        if over in self.plan.cells:
            cells = self.plan.cells[over]
            ids = self.plan.ids_of(over, cells.population_of(member).component.id)
            return f"{_cell_path(cells, member)}/{with_ids(origin, ids)}"
        for instance, (table, is_pre) in self.tree.attached.items():
            if table.name == over and is_pre == origin.startswith("pre/"):
                inner = origin.removeprefix("pre/")
                if table.has_columns_for(instance.element):
                    inner = with_ids(
                        inner, self.plan.ids_of(over, self.attachments(instance).components[member])
                    )
                return f"{self._attachment_path(instance, member)}/{inner}"
        return ""

    def _attachment_path(self, instance: Instance, row: int) -> str:
        found = self.attachments(instance)
        cell = _cell_path(found.host, int(found.cells[row]))
        return f"{cell}/{instance.slot}:{found.components[row]}:{found.numbers[row]}"


def _cell_path(cells: Cells, member: int) -> str:
    found = cells.population_of(member)
    population, member = found.element, member - found.offset
    instances = population.all("instance")
    if not instances:
        return f"{population.id}[{member}]"
    return f"{population.id}/{instances[member].id or f'instances[{member}]'}/{found.component.id}"


def _count_on_each_cell(blocks: list[tuple[TableBlock, Places]]) -> list[Indices]:
    """For each row of each block, count the rows before it in the file that end on the same cell."""
    sizes = [block.run.size for block, _ in blocks]
    cells = np.concatenate([places.cells for _, places in blocks])
    serials = np.repeat([block.serial for block, _ in blocks], sizes)
    rows = np.concatenate([np.arange(size) for size in sizes])
    # Of a junction between a cell and itself, the `pre` half comes first.
    is_post = np.repeat([places is block.post for block, places in blocks], sizes)
    order = np.lexsort((is_post, rows, serials, cells))
    counts = np.empty(len(cells), np.int64)
    counts[order] = np.arange(len(cells)) - cells[order].searchsorted(cells[order])
    return np.split(counts, np.cumsum(sizes)[:-1])
