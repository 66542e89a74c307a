"""Splitting a projection or input list of a shared table, where some of its rows have values of their own.

NeuroML gives all its rows one synapse or input. So each stretch of equal values becomes a projection or list,
which then gets its own copy of the component as any other does. The table keeps its order.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from nml_bridge import limits
from nml_bridge.flatten.on_sets.grouping import component_of
from nml_bridge.flatten.on_sets.outline import ROWS, TABLE
from nml_bridge.flatten.on_sets.source_groups import rows_of, source_groups, target_network
from nml_bridge.lift.restore.group_components import columns_of
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel


def with_projections_split(model: FlatModel, notices: list[str]) -> FlatModel:
    """Return the model with an outline in which the rows of each projection have the same component."""
    network, shared = target_network(model), source_groups(model)
    if not (model.outline and network and shared):
        return model
    document = model.outline.document
    components = {item.id: item for item in document.children if item.id and item.tag != "network"}
    ids, children, own_notices = Ids(item.id for item in network.children), list[Element](), list[str]()
    for holder in network.children:
        stretches: list[list[Element]] = [[]]
        for pattern in holder.children:
            component = components.get(component_of(holder, pattern))
            is_shared = pattern.get(TABLE) in shared
            first, *others = (
                _cut(model, components, component, pattern) if component and is_shared else [pattern]
            )
            stretches[-1].append(first)
            stretches += ([other] for other in others)
        children.append(holder.with_children(stretches[0]))
        for rows in stretches[1:]:
            children.append(Element(holder.tag, {**holder.attributes, "id": ids.new(holder.id)}, tuple(rows)))
        if len(stretches) > 1:
            own_notices.append(
                f"the rows of '{holder.id}' differ in their values, so it is split in {len(stretches)}"
            )
    if not 0 < len(children) - len(network.children) <= limits.VARIANTS:
        return model
    notices += own_notices
    tops = (network.with_children(children) if item is network else item for item in document.children)
    return replace(model, outline=replace(model.outline, document=document.with_children(tops)))


def _cut(
    model: FlatModel, components: dict[str, Element], component: Element, pattern: Element
) -> list[Element]:
    """Cut a pattern wherever a number of its component changes from one row to the next."""
    over = pattern.get(TABLE)
    rows = rows_of(pattern, model.layout.size(over))
    if rows is None or len(rows) < 2 or rows.stop > model.layout.size(over):
        return [pattern]
    columns = [
        np.asarray(column.column)[rows.start : rows.stop]
        for _, column in columns_of(model, components, component, over)
    ]
    changes = np.flatnonzero(np.any(np.diff(columns) != 0, axis=0)) + 1 if columns else ()
    if not 0 < len(changes) <= limits.VARIANTS:
        return [pattern]
    return [_part_of(pattern, rows, low, high) for low, high in pairwise([0, *map(int, changes), len(rows)])]


def _part_of(pattern: Element, rows: range, low: int, high: int) -> Element:
    """Return the pattern for some of its rows, with the ids and other numbers that those had."""
    head, *lines = pattern.text.splitlines() or [""]
    text = "\n".join([head, *(lines[low:high] or lines[-1:]), ""]) if lines else pattern.text
    first_id = str(int(pattern.id) + low) if pattern.id.isdecimal() else pattern.id or None
    return replace(pattern, text=text).with_attributes(
        id=first_id, **{ROWS: f"{rows[low]}..{rows[high - 1]}"}
    )
