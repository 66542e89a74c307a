"""The tables that `inspect` adds for a model with sets: the sets, the groups, and densities by group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nml_bridge.errors import listed
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import Name, names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.printing import to_text
from nml_bridge.model.sets import OPERATORS, Attached, Compartments, Population, Region, Set
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import ByGroup, Tabulated
from nml_bridge.morphology import ALL
from nml_bridge.simulate.trace import Array
from nml_bridge.views.tables import Table

_CONDUCTANCE_DENSITY, _PERMEABILITY = units.CONDUCTANCE.per(units.AREA), units.LENGTH.per(units.TIME)
_MOST_GROUPS, _LONGEST_FORMULA = 24, 30


def set_tables(model: FlatModel) -> list[Table]:
    rows = [(name, f"{model.layout.size(name):,}", _describe_set(item)) for name, item in model.sets.items()]
    return [
        Table("Sets", ("name", "members", "what"), rows),
        *(_group_table(model, name) for name, item in model.sets.items() if isinstance(item, Compartments)),
        Table(
            "Densities by group",
            ("name", "group", "compartments", "value", "unit", "in one cell"),
            [row for name, item in densities(model).items() for row in _density_rows(model, name, item)],
        ),
    ]


def spatial_set_of(model: FlatModel, name: str) -> str | None:
    """Return the set of compartments, or the region, that a parameter belongs to, if there is one."""
    over = model.home_of(name)
    return over if model.layout.is_spatial(over) and model.layout.size(over) else None


def densities(model: FlatModel) -> dict[str, Parameter]:
    """Find the conductance densities and permeabilities, each over the set that it belongs to.

    One that is computed from constants, as a gradient is, replaces the parameters that it is made of.
    """
    found = {
        name: replace(item, over=home)
        for name, item in model.parameters.items()
        if item.dimension in (_CONDUCTANCE_DENSITY, _PERMEABILITY) and (home := spatial_set_of(model, name))
    }
    for name, expression in model.definitions.items():
        parts = [part for part in names(expression) if part in found]
        is_density = parts and model.derived[name].dimension == found[parts[0]].dimension
        if is_density and (gradient := _as_parameter(model, name, found[parts[0]].unit)):
            found = {key: item for key, item in found.items() if key not in parts} | {name: gradient}
    return found


def _as_parameter(model: FlatModel, name: str, unit: str | None) -> Parameter | None:
    """Tabulate a derived variable, if it is constant in time and belongs to compartments."""
    layout, over = model.layout, spatial_set_of(model, name)
    needed = {key: model.definitions[key] for key in dependency_order(model.definitions, [name])}
    is_coupled = any(uses(expr, operator) for expr in needed.values() for operator in OPERATORS)
    if over is None or is_coupled or model.varying_in(Name(name)):
        return None
    values: dict[str, Any] = {}
    for key in filter(model.parameters.__contains__, names(*needed.values())):
        owner = model.set_of(key)
        given = np.broadcast_to(layout.values(model.parameters[key]), layout.size(owner))
        values[key] = np.append(given, 0.0)[layout.index(over, owner)]
    for key, expression in needed.items():
        values[key] = evaluate_arrays(expression, values)
    column = np.broadcast_to(values[name], layout.size(over)) / units.parse_unit(unit or "1").to_coherent(1)
    return Tabulated(unit=unit, over=over, column=column.tolist())


def on_first_cell(model: FlatModel, parameter: Parameter) -> Array:
    """Return a parameter's value in each compartment of one cell, in its own unit; NaN outside its region."""
    layout, over = model.layout, parameter.over or ""
    values, members = np.full(layout.cable(over).size, np.nan), layout.in_one_cell(over)
    values[members] = layout.written(parameter)[: len(members)]
    return values


def value_text(model: FlatModel, parameter: Parameter) -> str:
    """Describe a parameter whose value differs between members, by a short formula or else its range."""
    if isinstance(parameter, ByGroup) and len(parameter.groups) == 1:
        formula = to_text(parameter.groups[0][1])
        if len(formula) <= _LONGEST_FORMULA:
            return formula
    return _range_text(model.layout.written(parameter))


def _range_text(values: Array) -> str:
    ends = (values.min(), values.max()) if len(values) else ()
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in ends))


def _describe_set(item: Set) -> str:
    if isinstance(item, Population):
        return "a population"
    if isinstance(item, Compartments):
        return f"the compartments of {item.morphology}" + (
            f", in each of {item.within}" if item.within else ""
        )
    if isinstance(item, Attached):
        return f"connections from {item.pre.to} to {item.at.to}" if item.pre else f"placed in {item.at.to}"
    return f"the {item.within} in {listed(item.groups, 3)}"


def _group_table(model: FlatModel, name: str) -> Table:
    """List the segment groups: first those that the equations use, then other groups, then single cables."""
    layout, used = model.layout, [ALL]
    morphology, cable = layout.morphology(name), layout.cable(name)
    for item in model.sets.values():
        used += item.groups if isinstance(item, Region) and item.within == name else ()
    for parameter in model.parameters.values():
        if isinstance(parameter, ByGroup) and layout.compartments_of(parameter.over) == name:
            used += (group for group, _ in parameter.groups)
    others = sorted(morphology.groups, key=lambda group: morphology.groups[group].divisions is not None)
    groups = list(dict.fromkeys([*used, *others]))
    shown = groups if len(groups) <= _MOST_GROUPS else list(dict.fromkeys(used))[:_MOST_GROUPS]
    rows = [
        (
            group,
            f"{len(morphology.segments_in(group)):,}",
            f"{len(cable.cover(group)):,}",
            f"{sum(share * cable.areas[index] for index, share in cable.cover(group).items()):,.1f}",
            "{:.1f} to {:.1f}".format(*cable.extent(group)),
        )
        for group in shown
    ]
    title = f"Groups of {name}" + (f" ({len(shown)} of {len(groups)})" if len(shown) < len(groups) else "")
    return Table(title, ("group", "segments", "compartments", "area (um2)", "distance (um)"), rows)


def _density_rows(model: FlatModel, name: str, parameter: Parameter) -> Iterator[tuple[str, ...]]:
    item, cable = model.sets[parameter.over or ""], model.layout.cable(parameter.over or "")
    groups = list(item.groups) if isinstance(item, Region) else [ALL]
    if isinstance(parameter, ByGroup) and [group for group, _ in parameter.groups] != [ALL]:
        groups = [group for group, _ in parameter.groups]
    values = on_first_cell(model, parameter)
    in_coherent = units.parse_unit(parameter.unit or "").to_coherent(1)
    layers = [
        (group if layer == cable.cover(group) else f"the rest of {group}", layer)
        for group, layer in zip(groups, cable.layers(groups), strict=True)
    ]
    if len(layers) > _MOST_GROUPS:
        layers = [(f"{len(groups)} groups", cable.cover(*groups))]
    for group, layer in layers:
        if inside := [index for index in layer if not np.isnan(values[index])]:
            whole = in_coherent * sum(values[index] * layer[index] * cable.areas[index] for index in inside)
            is_same = not isinstance(parameter, Tabulated) or model.layout.cells(parameter.over or "") == 1
            total = f"{whole:,.5g} nS" if parameter.dimension == _CONDUCTANCE_DENSITY else ""
            label = group if is_same else f"{group} in cell 0"
            yield name, label, f"{len(inside):,}", _range_text(values[inside]), parameter.unit or "", total
