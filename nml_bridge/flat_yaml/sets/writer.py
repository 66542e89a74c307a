"""Sets, varying values, tables and morphologies as plain data for the emitter."""

from __future__ import annotations

from typing import Any

from nml_bridge.errors import BridgeError
from nml_bridge.flat_yaml.emitter import Bare, Formula, Inline
from nml_bridge.flat_yaml.sets.geometry import morphology_data
from nml_bridge.flat_yaml.sets.grid import grid_text
from nml_bridge.flat_yaml.sets.values import TABLE
from nml_bridge.model.expr import Expr, Name, Num, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import number_text, to_text
from nml_bridge.model.sets import Attached, Compartments, Link, Population, Region, Set
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import ByGroup, Tabulated
from nml_bridge.morphology import ALL


def sets_data(model: FlatModel) -> dict[str, Inline]:
    return {
        name: Inline(
            {**_definition(model, item), **({"origin": item.origin} if item.origin else {}), **item.info}
        )
        for name, item in model.sets.items()
    }


def _definition(model: FlatModel, item: Set) -> dict[str, Any]:
    if isinstance(item, Population):
        return {"size": item.size}
    if isinstance(item, Compartments):
        return {"morphology": item.morphology, **({"within": item.within} if item.within else {})}
    if isinstance(item, Region):
        return {"within": item.within, "groups": item.groups}
    return {
        key: Bare(f"{link.to}@{_places(model, link)[0]}") if item.size == 1 else link.to
        for key, link in _links(item).items()
    }


def _links(item: Attached) -> dict[str, Link]:
    return {**({"pre": item.pre} if item.pre else {}), "at": item.at}


def _places(model: FlatModel, link: Link) -> list[str]:
    if not model.layout.is_spatial(link.to):
        return list(map(str, link.members))
    has_cells = model.layout.cells(link.to) > 1
    return [
        f"{cell}/" * has_cells + str(segment) + f":{number_text(fraction)}" * (fraction != 0.5)
        for cell, segment, fraction in zip(link.members, link.segments, link.fractions, strict=True)
    ]


def value_data(parameter: Parameter) -> Any:
    if isinstance(parameter, Tabulated):
        return TABLE
    if not isinstance(parameter, ByGroup):
        return float(parameter.value)
    if len(parameter.groups) == 1 and parameter.groups[0][0] == ALL and names(parameter.groups[0][1]):
        return _formula(parameter.groups[0][1])
    last = {group: position for position, (group, _) in enumerate(parameter.groups)}
    return {g: _formula(value) for position, (g, value) in enumerate(parameter.groups) if last[g] == position}


def _formula(expr: Expr) -> float | str:
    return (
        float(expr.value)
        if isinstance(expr, Num)
        else expr.name
        if isinstance(expr, Name)
        else Formula(to_text(expr))
    )


def tables_data(model: FlatModel) -> dict[str, str]:
    tables: dict[str, dict[str, list[str]]] = {
        name: {key: _places(model, link) for key, link in _links(item).items()}
        for name, item in model.sets.items()
        if isinstance(item, Attached) and item.size != 1
    }
    for name, parameter in model.parameters.items():
        if isinstance(parameter, Tabulated) and (over := parameter.over):
            if name in ("at", "pre"):
                raise BridgeError(f"a parameter in a table cannot be named '{name}'", parameter.where)
            if over not in tables:
                tables[over] = {"at": model.layout.labels(over)} if model.layout.is_spatial(over) else {}
            tables[over][name] = list(map(number_text, parameter.column))
    return {name: grid_text(tables[name]) for name in model.sets if name in tables}


def morphologies_data(model: FlatModel) -> dict[str, Any]:
    return {name: morphology_data(morphology) for name, morphology in model.morphologies.items()}
