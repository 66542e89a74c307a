"""Writing a NeuroML document in the HDF5 form that libNeuroML and jNeuroML read."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nml_bridge.errors import BridgeError, listed
from nml_bridge.formats.lems.connection_tables.cells import cell_numbers, instance_ids, size_of
from nml_bridge.formats.lems.connection_tables.hdf5 import TOP_LEVEL, as_decimals, column_names
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, KIND_OF, POPULATIONS, Kind, is_wiring
from nml_bridge.formats.lems.connection_tables.row_blocks import PLACEHOLDER, pack_rows, row_block_of
from nml_bridge.formats.lems.neuroml_file import neuroml_text
from nml_bridge.formats.lems.types import Definitions, type_name
from nml_bridge.model.element import Element

_COMPONENTS = ("synapse", "preComponent", "postComponent", "component", "input")
_DEFAULTS = {"segment_id": 0.0, "fraction_along": 0.5, "weight": 1.0, "delay": 0.0}


@dataclass
class _Table:
    """One projection or input list of the file. `parts` has the columns of each of its blocks."""

    kind: Kind
    attributes: dict[str, str]
    parts: list[dict[str, Any]] = field(default_factory=list)


def hdf5_bytes(document: Element) -> tuple[bytes, list[str]]:
    """Return the file, and notices of what it holds in another way or not at all."""
    import tables  # type: ignore[import-untyped]

    networks = document.all("network")
    if len(networks) != 1:
        raise BridgeError(f"NeuroML's HDF5 form holds one network, and the model has {len(networks)}")
    writer = _Writer(pack_rows(networks[0]), Definitions(document.children))
    filters = tables.Filters(complib="zlib", complevel=1)
    with (
        warnings.catch_warnings(action="ignore"),  # of names that are no Python identifiers
        tables.open_file(
            "in memory", "w", document.id, filters=filters, driver="H5FD_CORE", driver_core_backing_store=0
        ) as file,
    ):
        rest = document.with_children(child for child in document.children if child is not networks[0])
        top = _write_group(
            file, file.root, "neuroml", {"id": document.id, TOP_LEVEL: neuroml_text(rest).partition("\n")[2]}
        )
        writer.write(file, top)
        return file.get_file_image(), list(dict.fromkeys(writer.notices))


def _write_group(file: Any, parent: Any, name: str, attributes: dict[str, Any]) -> Any:
    group = file.create_group(parent, name)
    for key, value in attributes.items():
        group._f_setattr(key, value)
    return group


def _write_array(file: Any, group: Any, name: str, columns: dict[str, Any]) -> None:
    """Write columns as one array: in single precision, as is usual, unless that would change a number."""
    is_single = all(np.array_equal(as_decimals(c.astype(np.float32)), c) for c in columns.values())
    values = np.stack(
        [c.astype(np.float32 if is_single else float, copy=False) for c in columns.values()], axis=1
    )
    array = file.create_carray(group, name, obj=values, title=name)  # libNeuroML needs a title
    for number, column in enumerate(columns):
        array._f_setattr(f"column_{number}", column)


class _Writer:
    """Writes one network, all of whose rows are in blocks."""

    def __init__(self, network: Element, types: Definitions) -> None:
        self.network, self.types, self.notices = network, types, list[str]()
        self.populations = {item.id: item for item in network.children if type_name(item) in POPULATIONS}
        self._ids = {name: instance_ids(item) for name, item in self.populations.items()}

    def write(self, file: Any, top: Any) -> None:
        network = self.network
        notes = "\n".join(item.text for item in network.all("notes"))
        stated = {"id": network.id, "notes": notes, "temperature": network.get("temperature")}
        group = _write_group(file, top, "network", {name: text for name, text in stated.items() if text})
        others = [
            c.label
            for c in network.children
            if not (type_name(c) in POPULATIONS or is_wiring(c) or c.tag == "notes")
        ]
        if others:
            self.notices.append(f"the HDF5 form has no place for {listed(others)} of the network")
        for position, population in enumerate(self.populations.values()):
            self._write_population(file, group, population, position)
        for position, table in enumerate(self._gather_tables()):
            name, is_input = table.attributes["id"], table.kind.pre is None
            stated = table.attributes if is_input else {**table.attributes, "type": table.kind.holder}
            part = _write_group(
                file,
                group,
                f"{'inputList' if is_input else 'projection'}_{name}",
                {**stated, "position": position},
            )
            if table.parts:
                _write_array(file, part, name, _join_blocks(table))

    def _write_population(self, file: Any, parent: Any, item: Element, position: int) -> None:
        stated = {
            "id": item.id,
            "component": item.get("component"),
            "size": size_of(item),
            "position": position,
        }
        stated |= {f"property:{part.get('tag')}": part.get("value") for part in item.all("property")}
        instances = item.all("instance")
        group = _write_group(
            file, parent, f"population_{item.id}", stated | ({"type": "populationList"} if instances else {})
        )
        if list(self._ids[item.id]) != list(map(str, range(len(instances)))):
            self.notices.append(f"the HDF5 form numbers the cells of '{item.id}' from 0, in their order")
        if instances:
            points = [instance.first("location") or instance for instance in instances]
            _write_array(
                file,
                group,
                item.id,
                {axis: np.array([float(p.get(axis, "0")) for p in points]) for axis in "xyz"},
            )

    def _gather_tables(self) -> Iterator[_Table]:
        """Sort the blocks into tables. The form allows each table one synapse and one pair of populations."""
        found: dict[tuple[object, ...], _Table] = {}
        ids = {item.id for item in self.network.children if type_name(item) in HOLDERS}
        used = set[str]()
        for holder in filter(is_wiring, self.network.children):
            is_holder = type_name(holder) in HOLDERS
            rows = list(filter(row_block_of, holder.children if is_holder else [holder]))
            if is_holder and not rows:
                found[id(holder),] = _Table(
                    HOLDERS[type_name(holder)], {k: t for k, t in holder.attributes.items() if k != "type"}
                )
            for row in rows:
                kind, attributes, columns = self._convert_block(row, holder)
                key = (id(holder) * is_holder, kind.holder, *attributes.items())
                if key not in found:
                    name = (
                        holder.id if is_holder else f"{row.get('synapse') or row.get('input')}_{kind.holder}"
                    )
                    while name in used or (name in ids and name != holder.id):
                        name += "_"
                    used.add(name)
                    if not is_holder or name != holder.id:
                        self.notices.append(
                            f"in the HDF5 form, <{row.tag}>s become the <{kind.holder}> '{name}'"
                        )
                    found[key] = _Table(kind, {"id": name, **attributes})
                found[key].parts.append(columns)
        return iter(found.values())

    def _convert_block(self, row: Element, holder: Element) -> tuple[Kind, dict[str, str], dict[str, Any]]:
        """Return the kind and the attributes of the table that a block belongs in, and its columns."""
        own, block = KIND_OF[type_name(row)], row_block_of(row)
        kind = own if own.holder else HOLDERS["projection" if own.pre else "inputList"]
        assert block
        named = {name: row.get(name) or holder.get(name) for name in _COMPONENTS}
        attributes = {"component" if name == "input" else name: text for name, text in named.items() if text}
        if row.get("destination", "synapses") != "synapses" or row.get("sourcePort") or row.get("targetPort"):
            raise BridgeError(
                f"the HDF5 form cannot say the ports or the destination of {row.label}", block.place()
            )
        names, columns = column_names(kind), {}
        for end, target in zip(own.ends, kind.ends, strict=True):
            population, _, columns[names[target.cell]] = cell_numbers(
                row, end.cell, holder.get(end.population), self.populations, self._ids.__getitem__
            )
            attributes[target.population] = population.id
            columns |= {names[a]: block.columns[a] for a in (end.segment, end.fraction) if a in block.columns}
        if "id" in block.columns and not kind.by_spikes:
            columns["id"] = block.columns["id"]
        for name in (name for name in own.numbers if name in block.columns):
            unit = block.pattern[name].removeprefix(PLACEHOLDER).strip()
            scale = self.types.unit(unit).to_coherent(1.0) if unit else 1.0
            columns[name] = block.columns[name] if scale == 1 else np.round(block.columns[name] * scale, 12)
        return kind, attributes, columns


def _join_blocks(table: _Table) -> dict[str, Any]:
    """Join a table's blocks into the columns that libNeuroML writes, in its order."""
    kind, present = table.kind, {name for part in table.parts for name in part}
    places = [
        f"{end}{what}"
        for what in ("segment_id", "fraction_along")
        for end in (("pre_", "post_") if kind.pre else ("",))
    ]
    names = ["id"] * (not kind.by_spikes) + (
        ["pre_cell_id", "post_cell_id"] if kind.pre else ["target_cell_id"]
    )
    names += places * (not kind.by_spikes or not present.isdisjoint(places))
    names += list(kind.numbers) * (not present.isdisjoint(kind.numbers))
    sizes = [len(next(iter(part.values()))) for part in table.parts]
    columns = {}
    for name in names:
        default = _DEFAULTS.get(name.removeprefix("pre_").removeprefix("post_"), 0.0)
        parts = [
            part[name] if name in part else np.full(size, default)
            for part, size in zip(table.parts, sizes, strict=True)
        ]
        is_unnumbered = name == "id" and not all("id" in part for part in table.parts)
        columns[name] = np.arange(sum(sizes)) if is_unnumbered else np.concatenate(parts)
    return columns
