"""Resolving the LEMS path of a recording to an instance of the stand-in, and one member of its set."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.instantiate.instances import Instance
from nml_bridge.flatten.on_sets.connections import ConnectionTable, TableBlock
from nml_bridge.flatten.on_sets.plan import StandIns
from nml_bridge.flatten.on_sets.pools import pool_ids
from nml_bridge.flatten.on_sets.populations import Cells, Place, Places
from nml_bridge.formats.lems.connection_tables.cells import split_path
from nml_bridge.model.element import element

_ATTACHMENT = re.compile(r"(\w+):(.+):([0-9]{1,9})")


@dataclass(frozen=True)
class RecordedMember:
    """An instance of the stand-in, and which of the members that it stands for is meant.

    `row` is the member's number in the `table`, if what is recorded is part of a synapse or input.
    """

    instance: Instance
    cells: Cells | None = None
    place: Place = Place(0)
    table: ConnectionTable | None = None
    row: int = 0

    def member(self, over: str) -> str:
        """Return what follows `@` for a variable over a set."""
        if self.table and over == self.table.name:
            return str(self.row)
        if self.cells is None:
            raise BridgeError(f"it does not say which member of '{over}' to record")
        if over == self.cells.sites:
            return str(self.cells.detector(self.place))
        return self.place.label(self.cells.size) if self.cells.cable else str(self.place.cell)


class RecordedMembers:
    """Follows the source's paths, which name single cells and synapses, through the stand-in."""

    def __init__(self, tree: StandIns) -> None:
        self.tree, self.populations = tree, tree.plan.populations

    def find(self, path: str, *, is_spike: bool = False) -> RecordedMember:
        """Follow a path to a cell or a part of one. The id of a segment may stand after the cell's."""
        cell, cells = self.tree.root, self.tree.cells_of(self.tree.root)
        number, steps = 0, [step for step in path.split("/") if step]
        if cells is None:
            if not steps or steps[0].partition("[")[0] not in self.populations.by_id:
                return RecordedMember(cell.find(path))
            name, stated, is_id, rest = split_path(path)
            own = f"{name}/{stated}" if is_id else f"{name}[{stated}]"
            population, members = self.populations.members(element("path", to=own), "to")
            number, cells = int(members[0]), population.cells
            cell, steps = cell.find(f"{cells.name}[0]"), [step for step in rest.split("/") if step]
            # After `pop/0` stands the cell's id. NEURON does not read it, so files may have another.
            is_part = (
                not steps
                or steps[0].isdigit()
                or ":" in steps[0]
                or cell.step(steps[0])
                or (cells, steps[0]) in self.attachments
            )
            is_named = is_id and self.populations.has_cables and not is_part
            if is_named or steps[:1] == [population.component.id]:
                steps = steps[1:]
            steps = self._in_stand_in(cells.name, population.component.id, steps)
        place = Place(number)
        if cells.cable and steps and steps[0].isascii() and steps[0].isdigit() and len(steps[0]) < 19:
            place = Place(number, int(steps.pop(0)))
            cells.cable.cable.locate(place.segment)
        elif cells.cable:
            place = (
                Place(number, *cells.cable.middle) if is_spike else Place(number, cells.cable.first_segment)
            )
        if steps and (match := _ATTACHMENT.fullmatch(steps[0])):
            return self._find_attached(cells, place, match[2], int(match[3]), steps)
        if steps and (cells, steps[0]) in self.attachments:
            return self._find_attached(cells, place, steps[0], 0, steps)
        return RecordedMember(self._find_part(cell, cells, place, steps), cells, place)

    def _find_part(self, cell: Instance, cells: Cells, place: Place, steps: list[str]) -> Instance:
        """Find a part of a cell. A density or species answers to the id of any that was merged into it."""
        found = cell
        for step in steps:
            grouped = (
                (part, self.tree.grouped_element_of(part)) for parts in found.slots.values() for part in parts
            )
            named = [(part, s.groups) for part, s in grouped if s and any(x.id == step for x in s.sources)]
            if not named or cells.cable is None:
                found = found.find("concentrationModel" if self._is_pool_of(found, step) else step)
                continue
            cable = cells.cable.cable
            here = [part for part, groups in named if cable.locate(place.segment) in cable.cover(*groups)]
            if not here:
                raise BridgeError(
                    f"there is no '{step}' in segment {place.segment} of {cells.component.label}"
                )
            found = here[0]
        return found

    def _is_pool_of(self, species: Instance, step: str) -> bool:
        """Whether a step names any of the concentration models that a merged species stands for."""
        grouped = self.tree.grouped_element_of(species)
        return bool(grouped and species.type.is_a("species") and step in pool_ids(grouped))

    def _find_attached(
        self, cells: Cells, place: Place, component: str, index: int, steps: list[str]
    ) -> RecordedMember:
        """Find a synapse or input by its component, and its number among those at a place."""
        found = []
        for instance, start, block, places in self.attachments.get((cells, component), ()):
            is_here = places.cells == place.cell
            is_here &= places.segments is None or places.segments == place.segment
            # Of a junction between a cell and itself, the `pre` half comes first.
            turn = places is block.post
            found += [
                ((block.serial, row, turn), instance, start + row, places.at(row))
                for row in is_here.nonzero()[0].tolist()
            ]
        if index >= len(found):
            where = f" in segment {place.segment}" if cells.cable else ""
            raise BridgeError(
                f"there is no '{steps[0]}'{where}", hint=f"it has {len(found)} of '{component}'"
            )
        _, instance, row, place = sorted(found, key=lambda entry: entry[0])[index]
        table = self.tree.attached[instance][0]
        inner = (
            self._in_stand_in(table.name, component, steps[1:])
            if table.has_columns_for(instance.element)
            else steps[1:]
        )
        return RecordedMember(instance.find("/".join(inner)), cells, place, table, row)

    def _in_stand_in(self, over: str, component: str, steps: list[str]) -> list[str]:
        """Translate steps into one of a set's components, whose parts may have other ids in the stand-in."""
        ids = {
            own: first for first, own in self.tree.plan.ids_of(over, component).items() if own != component
        }
        return [ids.get(step, step) for step in steps]

    @cached_property
    def attachments(self) -> dict[tuple[Cells, str], list[tuple[Instance, int, TableBlock, Places]]]:
        """The blocks of synapses and inputs, each with its first row, by their cells and component id."""
        found: dict[tuple[Cells, str], list[tuple[Instance, int, TableBlock, Places]]] = {}
        for instance, (table, is_pre) in self.tree.attached.items():
            for start, block in table.with_starts():
                cells, places = (table.pre, block.pre) if is_pre else (table.post, block.post)
                component = (
                    block.component(table.attribute)
                    if table.has_columns_for(instance.element)
                    else instance.element.id
                )
                if cells and places:
                    found.setdefault((cells, component), []).append((instance, start, block, places))
        return found
