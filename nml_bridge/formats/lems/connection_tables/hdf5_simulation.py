"""Making the LEMS file that runs a network record the same things once that network is written as HDF5."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from nml_bridge.errors import listed
from nml_bridge.formats.lems.connection_tables.hdf5_tables import NetworkTables
from nml_bridge.formats.lems.connection_tables.hdf5_writer import Hdf5Writer
from nml_bridge.formats.lems.xml import parse_xml, to_xml
from nml_bridge.model.element import Element

_PATHS = ("quantity", "select")
_CELL_BY_POSITION = re.compile(r"(\w+)\[(\d+)\]")
_NUMBERED_SYNAPSE = re.compile(r"(\w+)[\[/](\d+).*/\w+:(\w+):\d+(?:/.*)?")


def simulation_for(written: Hdf5Writer, text: str) -> tuple[str, list[str]]:
    """Return the LEMS file with the paths that the HDF5 file needs, and notices."""
    root = _with_paths_to_instances(parse_xml(text, "the simulation"), written)
    root = root.with_children(part for item in root.children for part in _with_side_files(item, written))
    paths = (item.get("quantity") for item in root.walk())
    notices = []
    if unsure := [path for path in paths if _may_be_renumbered(path, written.network)]:
        notices.append(
            f"jNeuroML reads the connections of an HDF5 file in an order of its own, so {listed(unsure)} may"
            " be another of that cell's synapses there (XML keeps their order)"
        )
    return to_xml(root), notices


def _with_side_files(item: Element, written: Hdf5Writer) -> Iterator[Element]:
    """Include first what the HDF5 file includes, since jNeuroML does not look for that beside it."""
    path = PurePosixPath(item.get("file"))
    if item.tag == "Include" and path.name == written.name:
        for name in written.files:
            if name != written.name:
                yield item.with_attributes(file=str(path.with_name(name)))
    yield item


def _with_paths_to_instances(item: Element, written: Hdf5Writer) -> Element:
    for attribute in _PATHS:
        cell = _CELL_BY_POSITION.match(item.get(attribute))
        if cell and cell[1] in written.given_instances:
            component = written.network.populations[cell[1]].get("component")
            rest = item.get(attribute)[cell.end() :]
            item = item.with_attributes(**{attribute: f"{cell[1]}/{cell[2]}/{component}{rest}"})
    return item.with_children(_with_paths_to_instances(child, written) for child in item.children)


def _may_be_renumbered(path: str, network: NetworkTables) -> bool:
    """Whether a path such as `cells/0/cell/synapses:ampa:1/g` counts synapses that jNeuroML may reorder.

    It reads the tables kind by kind, and in each the rows without a weight or delay first.
    """
    found = _NUMBERED_SYNAPSE.fullmatch(path)
    return found is not None and len(set(_batches(network, found[1], int(found[2]), found[3]))) > 1


def _batches(
    network: NetworkTables, population: str, cell: int, component: str
) -> Iterator[tuple[str, bool]]:
    """Yield, for each row that puts a component on a cell, its table and whether it is a plain row."""
    for table in network.tables:
        stated = table.attributes
        if not table.blocks or component not in (text for name, text in stated.items() if name != "id"):
            continue
        columns = table.columns
        ends = {"post_cell_id" if table.kind.pre else "target_cell_id": table.kind.post}
        if table.kind.pre and not table.kind.by_spikes:
            ends["pre_cell_id"] = table.kind.pre
        for name, end in ends.items():
            if stated[end.population] != population:
                continue
            for row in (columns[name] == cell).nonzero()[0]:
                is_weighted = "weight" in columns and columns["weight"][row] != 1
                is_delayed = "delay" in columns and columns["delay"][row] != 0
                yield stated["id"], not (is_weighted or is_delayed)
