"""Connections and inputs as tables: one for all that are alike but for their ends, weight and delay.

The reader has packed consecutive rows of the file into blocks, with a column for each number. A table is a
list of such blocks, and becomes one set of the model.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Problem, collect, did_you_mean
from nml_bridge.flatten.on_sets.populations import Cells, Places, Populations, SetNames
from nml_bridge.flatten.on_sets.values import read_quantity
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, KIND_OF, NUMBERS, End, Kind, is_wiring
from nml_bridge.formats.lems.connection_tables.row_blocks import COUNT, RowBlock, convert_unit, row_block_of
from nml_bridge.formats.lems.connection_tables.text import too_many_rows
from nml_bridge.formats.lems.morphology import plain_number, whole_number
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.model import sets, units
from nml_bridge.model.element import Element
from nml_bridge.model.layout import Values
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Tabulated

_FEWEST_MERGED = 8


class TableBlock(NamedTuple):
    """A block of rows in a table, with the places that they lead to.

    `run` has the rows as they were read, and `holder` is their projection or input list. `serial` counts
    blocks through the whole network. `numbers` has the weights and delays, each with its unit.
    """

    element: Element
    run: RowBlock
    holder: Element | None
    serial: int
    post: Places
    pre: Places | None
    numbers: dict[str, tuple[Values, str]]

    def component(self, attribute: str) -> str:
        return self.element.get(attribute) or (self.holder.get(attribute) if self.holder else "")


@dataclass(eq=False)
class ConnectionTable:
    """Connections or inputs that share their equations. `pre` is None for inputs.

    If each block has an input component of its own, `inputs` are those, and their parameters are columns too.
    """

    name: str
    kind: Kind
    post: Cells
    pre: Cells | None
    blocks: list[TableBlock] = field(default_factory=list)
    inputs: list[Element] = field(default_factory=list)

    @property
    def input_attribute(self) -> str:
        return "component" if self.kind.holder else "input"

    def with_starts(self) -> Iterator[tuple[int, TableBlock]]:
        """Yield each block with the number of its first row in the table."""
        start = 0
        for block in self.blocks:
            yield start, block
            start += block.run.size

    def stand_in(self) -> Element:
        """Make one connection between the stand-ins of its cells, in its projection."""
        kind, first = self.kind, self.blocks[0]
        has_numbers = any(block.numbers for block in self.blocks)
        changes: dict[str, str | None] = {name: None for end in kind.ends for name in end[1:3]}
        changes |= dict.fromkeys(kind.numbers, "0" if has_numbers else None) | {COUNT: None, "type": None}
        changes |= {
            end.cell: f"{c.name}[0]" for end, c in zip(kind.ends, (self.post, self.pre), strict=False) if c
        }
        tag = kind.tags[-1 if has_numbers or not kind.numbers else -2]
        row = Element(tag, first.element.attributes, where=first.run.place()).with_attributes(
            id=self.name, **changes
        )
        whole = first.holder.with_attributes(id=self.name).with_children([row]) if first.holder else row
        return whole.with_attributes(**{self.input_attribute: self.name}) if self.inputs else whole

    def column(self, name: str) -> Parameter:
        """Return the weights or delays as a parameter, in the unit of the first block that states them."""
        dimension, default = NUMBERS[name]
        unit = next(block.numbers[name][1] for block in self.blocks if block.numbers) or units.unit_name(
            dimension
        )
        parts = [
            convert_unit(*block.numbers[name], unit) if block.numbers else np.full(block.run.size, default)
            for block in self.blocks
        ]
        return tabulate(np.concatenate(parts), unit, self.blocks[0])

    def as_set(self) -> sets.Attached:
        pre, holder = None, self.blocks[0].holder
        if self.pre:
            starts = Places.concatenate([block.pre for block in self.blocks if block.pre])
            pre = self.pre.link_to_detectors(starts) if self.kind.by_spikes else self.pre.link(starts)
        at = self.post.link(Places.concatenate([block.post for block in self.blocks]))
        return sets.Attached(at, pre, holder.id if holder and not self.inputs else "")


def tabulate(values: Values, unit: str, first: TableBlock) -> Parameter:
    """Make a parameter with a value for each row, or a single number if all are equal."""
    if (values == values[0]).all():
        return Parameter(float(values[0]), unit, where=first.run.place())
    return Tabulated(unit=unit, column=sets.pack_column("d", values), where=first.run.place())


class ConnectionTables:
    """Sorts the blocks of a network whose rows are packed into tables, which are in `by_name`."""

    def __init__(
        self, document: Document, network: Element, populations: Populations, names: SetNames
    ) -> None:
        self.document, self.populations = document, populations
        self._tables: dict[object, ConnectionTable] = {}
        problems: list[Problem] = []
        size = 0
        for serial, (holder, item, rows) in enumerate(_row_blocks(network)):
            if (size := size + rows.size) > limits.TABLE_ROWS:
                raise too_many_rows(rows.place())
            try:
                self._add(holder, item, rows, serial)
            except BridgeError as error:
                collect(problems, error.located(rows.place(), f"{item.label}: "))
        if problems:
            raise BridgeError(problems)
        names.update(item.id for item in document.all_components if item.id.endswith("_inputs"))
        self.by_name = {}
        for table in self._with_inputs_merged(list(self._tables.values())):
            table.name = names.fresh(table.name)
            self.by_name[table.name] = table

    def _add(self, holder: Element | None, item: Element, rows: RowBlock, serial: int) -> None:
        kind = KIND_OF[type_name(item)]
        (post, at), *others = (self._read_end(holder, item, rows, end) for end in kind.ends)
        pre, start = others[0] if others else (None, None)
        placing = [name for end in kind.ends for name in end[:3] if name]
        is_stated = type_name(item) == kind.tags[-1]  # the last tag of a kind has its weight and delay
        rest = {
            n: text for n, text in item.attributes.items() if n not in ("id", COUNT, *placing, *kind.numbers)
        }
        if not is_stated and (name := next((name for name in kind.numbers if item.get(name)), "")):
            raise BridgeError(f"it has no attribute '{name}'", hint=f"write <{kind.tags[-1]}>")
        numbers = {name: self._read_numbers(item, rows, name) for name in kind.numbers if is_stated}
        block = TableBlock(item, rows, holder, serial, at, start, numbers)
        used = filter(None, map(self.document.components.get, map(block.component, ("synapse", "component"))))
        is_plain = kind.holder != "continuousProjection" and all(map(self._has_default_weight_one, used))
        # Spelled out, each delay has its own unit, which is that of a bare number given for it.
        is_apart = "delay" in numbers and numbers["delay"][1] == "s" and not self.populations.has_cables
        key = (id(holder), kind.tags, post, pre, is_plain or is_stated, is_apart, *sorted(rest.items()))
        if key not in self._tables:
            for name in rest.keys() - {"destination", "synapse", "input"}:
                if hint := did_you_mean(name, placing, 0.8):
                    raise BridgeError(f"the attribute '{name}' is unknown", hint=hint)
            name = holder.id if holder else f"{item.get('synapse') or item.get('input')}_{item.tag}s"
            self._tables[key] = ConnectionTable(name, kind, post, pre)
        self._tables[key].blocks.append(block)

    def _has_default_weight_one(self, component: Element) -> bool:
        """Whether a connection that states no weight is one with a weight of 1."""
        kind = self.document.type_of(component)
        weight = kind.declared("Property").get("weight")
        return kind.is_core or bool(weight and weight.get("defaultValue") == "1")

    def _read_numbers(self, item: Element, rows: RowBlock, name: str) -> tuple[Values, str]:
        if name == "weight":
            return rows.column(name, plain_number(item, name)), ""
        first = read_quantity(self.document.types, item, name, units.TIME)
        values = rows.column(name, units.split_quantity(item.get(name))[0])
        if (values < 0).any():
            raise BridgeError(
                f"the delay of this <{item.tag}> is negative", rows.place(int((values < 0).argmax()))
            )
        if not first.unit and values.any():
            raise BridgeError(
                f"the delay of this <{item.tag}> has no unit", rows.place(int((values != 0).argmax()))
            )
        if first.unit in ("", "ms", "s"):
            return values, first.unit or "ms"
        return values * self.document.types.unit(first.unit).to_coherent(1.0), "ms"

    def _read_end(
        self, holder: Element | None, item: Element, rows: RowBlock, end: End
    ) -> tuple[Cells, Places]:
        """Find the cells at one end of a block, and check the place of each row on them."""
        stated = holder.get(end.population) if holder else ""
        population, members = self.populations.members(item, end.cell, stated)
        name, cable = population.element.id, population.cells.cable
        if holder and end.population != "population" and stated in self.populations.by_id and name != stated:
            raise BridgeError(
                f"'{item.get(end.cell)}' is not in '{stated}', the {end.population} of {holder.label}"
            )
        if cable is None:
            return population.cells, Places(members)
        if KIND_OF[type_name(item)].by_spikes and not end.segment:
            segment, fraction = cable.middle
        else:
            segment = whole_number(item, end.segment, str(cable.first_segment))
            fraction = plain_number(item, end.fraction, "0.5")
        places = Places(members, rows.column(end.segment, segment), rows.column(end.fraction, fraction))
        for row, place in places.distinct(with_cells=False)[0]:
            try:
                cable.cable.locate(place.segment, place.fraction)
            except BridgeError as error:
                raise error.located(rows.place(row), f"this <{item.tag}>: ") from None
        return population.cells, places

    def _with_inputs_merged(self, tables: list[ConnectionTable]) -> list[ConnectionTable]:
        """Merge the tables of inputs of one type, since scripts often give each cell its own generator."""
        uses = Counter(table.blocks[0].component(table.input_attribute) for table in tables)
        alike: dict[object, list[ConnectionTable]] = {}
        for table in tables:
            first = table.blocks[0]
            name = first.component(table.input_attribute)
            item = self.document.components.get(name) if not table.pre and uses[name] == 1 else None
            key: object = table
            if item and all(child.tag in DESCRIPTIVE_TAGS for child in item.children):
                kind = self.document.type_of(item)
                if kind.is_core and item.attributes.keys() == {"id", *kind.declared("Parameter")}:
                    key = kind, table.kind, table.post, first.element.get("destination")
            alike.setdefault(key, []).append(table)
        merged = []
        for group in alike.values():
            if len(group) < _FEWEST_MERGED:
                merged += group
                continue
            blocks = sorted(
                (block for table in group for block in table.blocks), key=lambda block: block.serial
            )
            inputs = [self.document.components[block.component(group[0].input_attribute)] for block in blocks]
            merged.append(
                ConnectionTable(f"{inputs[0].tag}_inputs", group[0].kind, group[0].post, None, blocks, inputs)
            )
        return sorted(merged, key=lambda table: table.blocks[0].serial)


def _row_blocks(network: Element) -> Iterator[tuple[Element | None, Element, RowBlock]]:
    for item in filter(is_wiring, network.children):
        holder = item if type_name(item) in HOLDERS else None
        tags = HOLDERS[type_name(item)].tags if holder else (type_name(item),)
        for child in item.children if holder else [item]:
            if type_name(child) in tags and (rows := row_block_of(child)):
                yield holder, child, rows
            elif child.tag not in DESCRIPTIVE_TAGS:
                cause = f"{child.label} in {item.label} is unknown or not supported"
                raise BridgeError(cause, child.where, did_you_mean(child.tag, tags))
