"""Splitting the cables along which a value varies that NeuroML has only once in each, such as a reversal.

The compartments stay as they are, but places get other names. So this is done for a model that has no
source, and only where the NeuroML is all that the caller gets.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nml_bridge.errors import listed
from nml_bridge.model import units
from nml_bridge.model.flat import Column, FlatModel
from nml_bridge.model.sets import Attached, Link, Set
from nml_bridge.model.varying import Tabulated
from nml_bridge.morphology.splitting import SplitCables

_GRADED = (units.CONDUCTANCE.per(units.AREA), units.LENGTH.per(units.TIME))


def with_uniform_cables(model: FlatModel) -> tuple[FlatModel, list[str]]:
    """Return an equal model in which only densities are tables that vary within a cable, and any notice."""
    notices = []
    for shape in model.morphologies if model.outline is None else ():
        tables = _tables_on(model, shape)
        uneven = {
            name: _uneven_cables(model, table)
            for name, table in tables.items()
            if table.dimension not in _GRADED
        }
        if cables := set().union(*uneven.values()):
            model = _split(model, shape, SplitCables(model.morphologies[shape], cables))
            varying = listed([name for name, found in uneven.items() if found])
            notices.append(
                f"{len(cables)} of the cables of '{shape}' are split into their compartments, with new"
                f" segments, since NeuroML has one value of {varying} in a cable"
            )
    return model, notices


def _lies_on(model: FlatModel, over: str | None, shape: str) -> bool:
    return model.layout.is_spatial(over) and model.layout.morphology(over or "") is model.morphologies[shape]


def _tables_on(model: FlatModel, shape: str) -> dict[str, Tabulated]:
    found = {name: item for name, item in model.parameters.items() if isinstance(item, Tabulated)}
    return {name: item for name, item in found.items() if _lies_on(model, item.over, shape)}


def _uneven_cables(model: FlatModel, table: Tabulated) -> set[str]:
    over, first = table.over or "", dict[str, float]()
    names = (model.layout.cable(over).sections[index][0] for index in model.layout.in_one_cell(over))
    return {
        name
        for name, value in zip(names, table.column, strict=False)
        if first.setdefault(name, value) != value
    }


def _split(model: FlatModel, shape: str, split: SplitCables) -> FlatModel:
    """Give the model the new morphology, with its tables, links and recorded places to match."""
    layout = model.layout

    def moved_link(link: Link) -> Link:
        if not (link.segments and _lies_on(model, link.to, shape)):
            return link
        segments, fractions = zip(*map(split.place, link.segments, link.fractions), strict=True)
        return replace(link, segments=segments, fractions=fractions)

    def moved_set(item: Set) -> Set:
        if not isinstance(item, Attached):
            return item
        return replace(item, at=moved_link(item.at), pre=item.pre and moved_link(item.pre))

    def moved_column(column: Column) -> Column:
        (variable, _, place), over = column.name.partition("@"), model.set_of(column.name)
        if not (place and over and _lies_on(model, over, shape)):
            return column
        cell, *old = layout.place(over, place)
        segment, fraction = split.place(int(old[0]), old[1])
        return replace(column, name=f"{variable}@{cell}/{segment}:{fraction!r}")

    moved = replace(
        model,
        morphologies={**model.morphologies, shape: split.morphology},
        sets={name: moved_set(item) for name, item in model.sets.items()},
        outputs=tuple(
            replace(file, columns=tuple(map(moved_column, file.columns))) for file in model.outputs
        ),
    )
    parameters = dict(model.parameters)
    for name, table in _tables_on(model, shape).items():
        over = table.over or ""
        rows = layout.in_one_cell(over).searchsorted(np.array(split.order)[moved.layout.in_one_cell(over)])
        column = np.asarray(table.column).reshape(layout.cells(over), -1)[:, rows].ravel()
        parameters[name] = replace(table, column=column.tolist())
    return replace(moved, parameters=parameters)
