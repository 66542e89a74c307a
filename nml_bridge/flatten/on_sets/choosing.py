"""Deciding whether a model goes on sets. Cables always do, and networks if large."""

from __future__ import annotations

from contextlib import suppress

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.on_sets.grouping import NetworkCensus
from nml_bridge.flatten.reduce.one_segment import is_cell, with_parts_in_place
from nml_bridge.formats.lems.connection_tables.cells import size_of
from nml_bridge.formats.lems.connection_tables.kinds import POPULATIONS
from nml_bridge.formats.lems.connection_tables.row_blocks import count_rows
from nml_bridge.formats.lems.read.document import Document, type_name
from nml_bridge.model.element import Element

# Up to these sizes, a name for each cell's variables still reads well, and each can be edited by itself.
MOST_SPELLED_CELLS, MOST_SPELLED_ROWS = 16, 64
FEWEST_PER_SET = 3


def has_cables(document: Document, target: Element) -> bool:
    """Whether it is a cell of several segments, or a network that holds one."""
    candidates = [target]
    if document.type_of(target).is_a("network"):
        users = {item.get("component"): item for item in target.children if type_name(item) in POPULATIONS}
        known = users.keys() & document.components.keys()
        candidates = [document.component(name, "baseCell", users[name]) for name in known]
    cells = (item for item in candidates if type_name(item) in document.types and is_cell(document, item))
    shapes = (with_parts_in_place(document, cell).first("morphology") for cell in cells)
    return any(shape and len(shape.all("segment")) > 1 for shape in shapes)


def _count_cells_and_rows(network: Element) -> tuple[int, int]:
    """Count a network's cells, and its connections and inputs."""
    cells = 0
    for item in network.children:
        with suppress(BridgeError):  # flattening says what is wrong with it
            cells += size_of(item) if type_name(item) in POPULATIONS else 0
    return cells, count_rows(network.children)


def can_be_spelled_out(network: Element) -> bool:
    """Whether a network is within the limits for having an instance of each cell and connection."""
    cells, rows = _count_cells_and_rows(network)
    return cells <= limits.CELLS and rows <= limits.CONNECTIONS


def has_several_members(document: Document, target: Element) -> bool:
    """Whether it is a network with more than one cell, or more than one connection or input."""
    kind = document.type_of(target)
    return kind.is_core and kind.is_a("network") and max(_count_cells_and_rows(target)) > 1


def is_large(document: Document, target: Element) -> bool:
    """Whether it is a network that is too large to spell out, or much shorter on sets."""
    kind = document.type_of(target)
    if not (kind.is_core and kind.is_a("network")):
        return False
    cells, rows = _count_cells_and_rows(target)
    if cells <= 1 and rows <= limits.CONNECTIONS:
        return False
    is_shorter = cells + rows >= FEWEST_PER_SET * NetworkCensus(document, target).count_sets()
    return not can_be_spelled_out(target) or (
        is_shorter and (cells > MOST_SPELLED_CELLS or rows > MOST_SPELLED_ROWS)
    )
