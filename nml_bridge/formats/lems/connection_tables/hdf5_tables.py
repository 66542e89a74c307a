"""A network's connections and inputs as the tables of NeuroML's HDF5 form.

That form has only projections and input lists. Each has one synapse or input and one pair of populations,
and names its cells by the ids of their instances.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.connection_tables.cells import cell_numbers, instance_ids, size_of
from nml_bridge.formats.lems.connection_tables.hdf5 import column_names
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, KIND_OF, POPULATIONS, Kind, is_wiring
from nml_bridge.formats.lems.connection_tables.row_blocks import PLACEHOLDER, row_block_of
from nml_bridge.formats.lems.types import Definitions, type_name
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.element import Element

LARGEST_ID = 2**24  # single precision holds every whole number up to this
USE_XML = "write XML, to a name that ends in .nml"
_COMPONENTS = ("synapse", "preComponent", "postComponent", "component", "input")
_DEFAULTS = {"segment_id": 0, "fraction_along": 0.5, "weight": 1.0, "delay": 0.0}


@dataclass
class Table:
    """One projection or input list. `blocks` has the columns of each of its blocks of rows."""

    kind: Kind
    attributes: dict[str, str]
    blocks: list[dict[str, Any]] = field(default_factory=list)

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The blocks joined into the columns that libNeuroML writes, in its order."""
        columns = {name: self._join(name) for name in self._column_names()}
        if self.kind.by_spikes:
            return columns
        size = len(next(iter(columns.values())))
        has_ids = all("id" in block and block["id"].max() <= LARGEST_ID for block in self.blocks)
        return {"id": self._join("id") if has_ids else np.arange(size), **columns}

    def _column_names(self) -> list[str]:
        present = {name for block in self.blocks for name in block}
        if self.kind.pre:
            names = ["pre_cell_id", "post_cell_id"]
            places = ["pre_segment_id", "post_segment_id", "pre_fraction_along", "post_fraction_along"]
        else:
            names, places = ["target_cell_id"], ["segment_id", "fraction_along"]
        if not self.kind.by_spikes or present.intersection(places):
            names += places
        if present.intersection(self.kind.numbers):
            names += self.kind.numbers
        return names

    def _join(self, name: str) -> Any:
        parts = []
        for block in self.blocks:
            if name in block:
                parts.append(block[name])
            else:
                size = len(next(iter(block.values())))
                parts.append(np.full(size, _DEFAULTS[name.removeprefix("pre_").removeprefix("post_")]))
        return np.concatenate(parts)


class NetworkTables:
    """The `tables` of a network whose rows are all in blocks.

    `cell_ids` has the id of each cell, by population. `notices` say which rows got another holder.
    """

    def __init__(self, network: Element, types: Definitions) -> None:
        self._types, self.notices = types, list[str]()
        self.populations = {item.id: item for item in network.children if type_name(item) in POPULATIONS}
        self._positions = {name: instance_ids(item) for name, item in self.populations.items()}
        self.cell_ids = {name: self._number_cells(item) for name, item in self.populations.items()}
        self.tables: list[Table] = []
        self._stated_ids = {item.id for item in network.children}
        self._table_ids = set[str]()
        self._by_key: dict[tuple[object, ...], Table] = {}
        for item in filter(is_wiring, network.children):
            if type_name(item) in HOLDERS:
                self._add_holder(item)
            else:
                self._add_block(item, None)

    def _number_cells(self, population: Element) -> Any:
        ids = self._positions[population.id]
        for text in ids:
            if not (text.isdecimal() and len(text) < 10 and text == str(int(text))):
                cause = f"the HDF5 form cannot hold the instance id '{text[:80]}' of {population.label}"
                raise BridgeError(cause, population.where, USE_XML)
        return np.array(list(map(int, ids))) if ids else np.arange(size_of(population))

    def _add_holder(self, holder: Element) -> None:
        for row in holder.children:
            if row_block_of(row):
                self._add_block(row, holder)
            else:
                raise BridgeError(
                    f"the HDF5 form cannot hold {row.label} in {holder.label}", row.where, USE_XML
                )
        if not holder.children:
            self._add_table(
                HOLDERS[type_name(holder)], holder.with_attributes(type=None).attributes, holder.id
            )

    def _add_block(self, row: Element, holder: Element | None) -> None:
        kind, attributes, columns = self._convert_block(row, holder or row)
        key = (id(holder), kind.holder, *attributes.items())
        if key not in self._by_key:
            if holder and holder.id not in self._table_ids:
                name = holder.id
            else:
                wanted = holder.id if holder else f"{row.get('synapse') or row.get('input')}_{kind.holder}"
                name = fresh_name(wanted, self._stated_ids, self._table_ids)
                self.notices.append(f"in the HDF5 form, <{row.tag}>s become the <{kind.holder}> '{name}'")
            self._by_key[key] = self._add_table(kind, attributes, name)
        self._by_key[key].blocks.append(columns)

    def _add_table(self, kind: Kind, attributes: Mapping[str, str], name: str) -> Table:
        self._table_ids.add(name)
        self.tables.append(Table(kind, {**attributes, "id": name}))
        return self.tables[-1]

    def _convert_block(self, row: Element, holder: Element) -> tuple[Kind, dict[str, str], dict[str, Any]]:
        """Return the kind and the attributes of the table that a block belongs in, and its columns."""
        own, block = KIND_OF[type_name(row)], row_block_of(row)
        kind = own if own.holder else HOLDERS["projection" if own.pre else "inputList"]
        assert block
        named = {name: row.get(name) or holder.get(name) for name in _COMPONENTS}
        attributes = {"component" if name == "input" else name: text for name, text in named.items() if text}
        if row.get("destination", "synapses") != "synapses" or row.get("sourcePort") or row.get("targetPort"):
            cause = f"the HDF5 form cannot say the ports or the destination of {row.label}"
            raise BridgeError(cause, block.place(), USE_XML)
        names, columns, numbers = column_names(kind), {}, list(own.numbers)
        for end, target in zip(own.ends, kind.ends, strict=True):
            population, _, positions = cell_numbers(
                row, end.cell, holder.get(end.population), self.populations, self._positions.__getitem__
            )
            attributes[target.population] = population.id
            columns[names[target.cell]] = self.cell_ids[population.id][positions]
            numbers += (end.segment, end.fraction)
        columns |= {names[name]: self._numbers(row, name) for name in numbers if row.get(name)}
        if "id" in block.columns:
            columns["id"] = block.columns["id"]
        return kind, attributes, columns

    def _numbers(self, row: Element, attribute: str) -> Any:
        """Return an attribute's number in each row of a block. A delay is in ms."""
        block = row_block_of(row)
        assert block
        if attribute not in block.columns:  # an unusual spelling, which all rows of the block then share
            return np.full(block.size, self._types.quantity(row.get(attribute), None).value)
        unit = block.pattern[attribute].removeprefix(PLACEHOLDER).strip()
        scale = self._types.unit(unit).to_coherent(1.0) if unit else 1.0
        return block.columns[attribute] if scale == 1 else np.round(block.columns[attribute] * scale, 12)
