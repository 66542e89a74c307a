"""Connections and inputs as tables: one for all that are alike but for their ends, weight and delay.

The reader has packed consecutive rows of the file into blocks, with a column for each number. A table is a
list of such blocks, and becomes one set of the model.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location, Problem, collect, did_you_mean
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

    If the blocks have different synapses or inputs, `components` has each one's, and their parameters are
    columns too. Tables with the same `form` differ at most in their component.
    """

    name: str
    kind: Kind
    post: Cells
    pre: Cells | None
    blocks: list[TableBlock] = field(default_factory=list)
    components: list[Element] = field(default_factory=list)
    form: Hashable = None

    @property
    def attribute(self) -> str:
        """The attribute that names the synapse or input."""
        if not self.pre:
            return "component" if self.kind.holder else "input"
        return "postComponent" if self.kind.holder == "continuousProjection" else "synapse"

    @property
    def component(self) -> str:
        """The id of the first row's synapse or input."""
        return self.blocks[0].component(self.attribute)

    @property
    def size(self) -> int:
        return sum(block.run.size for block in self.blocks)

    @property
    def is_shared(self) -> bool:
        """Whether it has the rows of several projections or input lists."""
        return self.blocks[0].holder is not self.blocks[-1].holder

    def has_columns_for(self, component: Element) -> bool:
        """Whether this component of the stand-in stands for all the `components`."""
        return bool(self.components) and component.id == self.name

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
        own = {self.attribute: self.name} if self.components else {}
        if first.holder is None:
            return row.with_attributes(**own)
        if row.get(self.attribute):
            row, own = row.with_attributes(**own), {}
        for end, cells in zip(kind.ends, (self.post, self.pre), strict=False):
            if cells and any(first.holder.get(end.population) == p.element.id for p in cells.populations):
                own[end.population] = cells.name
        return first.holder.with_attributes(id=self.name, **own).with_children([row])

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
        return tabulate(np.concatenate(parts), unit, self.blocks[0].run.place())

    def as_set(self) -> sets.Attached:
        pre, holder = None, self.blocks[0].holder
        if self.pre:
            starts = Places.concatenate([block.pre for block in self.blocks if block.pre])
            pre = self.pre.link_to_detectors(starts) if self.kind.by_spikes else self.pre.link(starts)
        at = self.post.link(Places.concatenate([block.post for block in self.blocks]))
        return sets.Attached(at, pre, holder.id if holder and not self.is_shared else "")


def tabulate(values: Values, unit: str, where: Location | None) -> Parameter:
    """Make a parameter with a value for each row, or a single number if all are equal."""
    if (values == values[0]).all():
        return Parameter(float(values[0]), unit, where=where)
    return Tabulated(unit=unit, column=sets.pack_column("d", values), where=where)


class ConnectionTables:
    """Sorts the blocks of a network whose rows are packed into `tables`.

    Each has the rows of one projection or input list, and one component.
    """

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
        self.tables = list(self._tables.values())
        for table in self.tables:
            table.name = names.fresh(table.name)
            table.form = table.form, _stated_units(table)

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
        form = (kind.tags, post, pre, is_plain or is_stated, is_apart)
        key = (id(holder), *form, *sorted(rest.items()))
        if key not in self._tables:
            for name in rest.keys() - {"destination", "synapse", "input", "preComponent", "postComponent"}:
                if hint := did_you_mean(name, placing, 0.8):
                    raise BridgeError(f"the attribute '{name}' is unknown", hint=hint)
            name = holder.id if holder else f"{item.get('synapse') or item.get('input')}_{item.tag}s"
            table = self._tables[key] = ConnectionTable(name, kind, post, pre)
            # The stand-in has the attributes of only one holder and row, so the others must have the same.
            apart = ("id", table.attribute, *(end.population for end in kind.ends))
            both = (*rest.items(), *(holder.attributes.items() if holder else ()))
            table.form = (*form, *sorted(pair for pair in both if pair[0] not in apart))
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


def _stated_units(table: ConnectionTable) -> tuple[str, ...]:
    """List the units of a table's weights and delays. It has none if no row states them."""
    return next((tuple(unit for _, unit in b.numbers.values()) for b in table.blocks if b.numbers), ())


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
