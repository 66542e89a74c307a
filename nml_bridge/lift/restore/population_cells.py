"""The model as each of the cells in one set has it, and a copy of the cell for a population that differs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nml_bridge.flatten.on_sets.source_groups import SourceGroup
from nml_bridge.lift.restore.density_groups import at_new_place
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.own_components import with_component
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import Values
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Tabulated


def _tables_by_cell(model: FlatModel, over: str) -> dict[str, Values]:
    """Give each table over a set of cells, or over their compartments, one row for each cell."""
    layout = model.layout
    size = layout.cells(over) if layout.is_spatial(over) else layout.size(over)
    return {
        name: np.asarray(item.column).reshape(size, -1)
        for name, item in model.parameters.items()
        if isinstance(item, Tabulated) and size
        if (layout.compartments_of(item.over) if layout.is_spatial(item.over) else item.over) == over
    }


def with_values_of_cells(model: FlatModel, over: str, cells: Sequence[int]) -> FlatModel:
    """Return the model with the values of some cells repeated in all of their set.

    What is the same in all of them, and in all of their compartments, becomes one number.
    """
    changed: dict[str, Parameter] = {}
    for name, table in _tables_by_cell(model, over).items() if cells else ():
        own, old = table[list(cells)], model.parameters[name]
        if (own == own.flat[0]).all():
            changed[name] = Parameter(
                float(own.flat[0]), old.unit, over=old.over, info=old.info, where=old.where
            )
        elif isinstance(old, Tabulated):
            changed[name] = replace(old, column=np.resize(own, table.size).tolist())
    return replace(model, parameters={**model.parameters, **changed}) if changed else model


def cells_by_component(groups: Sequence[SourceGroup], over: str) -> dict[str, list[int]]:
    """List the cells of a set that each of its components has."""
    found = defaultdict[str, list[int]](list)
    for group in (group for group in groups if group.over == over and group.members):
        found[group.component] += group.members
    return dict(found)


def with_own_cables(
    model: FlatModel, groups: Sequence[SourceGroup], document: Element, network: Element, notices: list[str]
) -> tuple[Element, Element]:
    """Give a population of cables a copy of its cell, if others have that cell with other values.

    Return the document and the network. The most usual values stay with the cell itself.
    """
    components = {item.id: item for item in document.children if item.id and item.tag != "network"}
    ids, added = Ids(components), list[Element]()
    tables = {over: _tables_by_cell(model, over).values() for over in {group.over for group in groups}}
    users = defaultdict[str, dict[bytes, list[SourceGroup]]](dict)
    for group in (group for group in groups if group.members and group.component in components):
        values = b"".join(table[group.members[0]].tobytes() for table in tables[group.over])
        users[group.component].setdefault(values, []).append(group)
    for name, alike in users.items():
        for own in sorted(alike.values(), key=len, reverse=True)[1:]:
            cell = components[name]
            if biophysics := components.get(cell.get("biophysicalProperties")):
                cell = cell.with_attributes(biophysicalProperties=None).with_children(
                    [*cell.children, biophysics]
                )
            added.append(at_new_place(cell).with_attributes(id=ids.new(f"{name}_{own[0].id}")))
            notices.append(
                f"'{own[0].id}' has values of its own, so it gets '{added[-1].id}', a copy of '{name}'"
            )
            for group in own:
                network = with_component(network, group.id, added[-1].id)
    return document.with_children([*document.children, *added]), network
