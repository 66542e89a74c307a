"""Sets, varying values, tables and morphologies as plain data for the emitter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nml_bridge.errors import BridgeError
from nml_bridge.formats.yaml.emitter import Inline, QuotedText, UnquotedText
from nml_bridge.formats.yaml.sets.geometry import morphology_data
from nml_bridge.formats.yaml.sets.grid import grid_text
from nml_bridge.formats.yaml.sets.inference import sets_of_users, with_sets_inferred
from nml_bridge.formats.yaml.sets.values import TABLE
from nml_bridge.model.expr import Expr, Name, Num, is_op, names, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import number_text, to_text
from nml_bridge.model.sets import OPERATORS, Attached, Compartments, Link, Population, Region, Set
from nml_bridge.model.variables import Derived, Parameter
from nml_bridge.model.varying import ByGroup, Tabulated, Varying
from nml_bridge.morphology import ALL
from nml_bridge.sets.checks import additive

_MOST_ROWS_IN_TEXT, _FEW_ROWS = 250_000, 100


def sets_data(model: FlatModel) -> dict[str, Inline]:
    return {
        name: Inline(
            {**_definition(model, item), **({"origin": item.origin} if item.origin else {}), **item.info}
        )
        for name, item in model.sets.items()
    }


def stated_sets(model: FlatModel) -> dict[str, str]:
    """Give the `over` of each parameter and derived variable for which the reader would not infer it."""
    items: dict[str, Parameter | Derived] = {**model.parameters, **model.derived}
    if model.outline is None:
        implied = _list_implied_sets(model)
        return {name: item.over for name, item in items.items() if item.over and name not in implied}
    found = sets_of_users(model)
    return {
        name: item.over or UnquotedText("null")
        for name, item in items.items()
        if item.over != found.get(name) or isinstance(item, Varying)
    }


def _list_implied_sets(model: FlatModel) -> set[str]:
    """List the derived variables whose `over` can be left out, because the reader infers the same.

    A current keeps it, as does what is summed, since an edit could else move these to another set unnoticed.
    """
    operators = (node for expr in model.expressions() for node in walk(expr) if is_op(node, *OPERATORS))
    stated = {*additive(model), *names(*operators)}
    implied = {name for name, item in model.derived.items() if item.over and name not in stated}
    homes = [name for name, item in model.sets.items() if isinstance(item, Compartments)]
    while implied:
        derived = {n: replace(item, over=None) if n in implied else item for n, item in model.derived.items()}
        read = with_sets_inferred(replace(model, derived=derived), homes[0] if len(homes) == 1 else None)
        if not (wrong := {name for name in implied if read.derived[name].over != model.derived[name].over}):
            break
        # What reads a wrong one may be right once that is stated.
        implied -= {name for name in wrong if wrong.isdisjoint(names(model.derived[name].expression))}
    return implied


def _definition(model: FlatModel, item: Set) -> dict[str, Any]:
    if isinstance(item, Population):
        return {"size": item.size}
    if isinstance(item, Compartments):
        return {"morphology": item.morphology, **({"within": item.within} if item.within else {})}
    if isinstance(item, Region):
        return {"within": item.within, "groups": item.groups}
    return {
        key: UnquotedText(f"{link.to}@{_places(model, link)[0]}") if item.size == 1 else link.to
        for key, link in _links(item).items()
    }


def _links(item: Attached) -> dict[str, Link]:
    return {**({"pre": item.pre} if item.pre else {}), "at": item.at}


def _places(model: FlatModel, link: Link) -> list[str]:
    if not model.layout.is_spatial(link.to):
        return list(map(str, link.members))
    has_cells = model.layout.cells(link.to) > 1
    return [
        (f"{cell}/{segment}" if has_cells else str(segment))
        + ("" if fraction == 0.5 else f":{number_text(fraction)}")
        for cell, segment, fraction in zip(link.members, link.segments, link.fractions, strict=True)
    ]


def value_data(parameter: Parameter) -> Any:
    """The `value` of a parameter: a number, a formula, a mapping by group, or the word `table`."""
    if isinstance(parameter, Tabulated):
        return TABLE
    if not isinstance(parameter, ByGroup):
        return float(parameter.value)
    if len(parameter.groups) == 1 and parameter.groups[0][0] == ALL and names(parameter.groups[0][1]):
        return _formula(parameter.groups[0][1])
    last = {group: position for position, (group, _) in enumerate(parameter.groups)}
    return {g: _formula(value) for position, (g, value) in enumerate(parameter.groups) if last[g] == position}


def _formula(expr: Expr) -> float | str:
    if isinstance(expr, Num):
        return float(expr.value)
    return expr.name if isinstance(expr, Name) else QuotedText(to_text(expr))


def _columns(model: FlatModel) -> dict[str, dict[str, Link | Tabulated]]:
    """The columns of each set that needs a table."""
    tables: dict[str, dict[str, Link | Tabulated]] = {
        name: dict(_links(item)) if isinstance(item, Attached) and item.size != 1 else {}
        for name, item in model.sets.items()
    }
    for name, parameter in model.parameters.items():
        if isinstance(parameter, Tabulated) and parameter.over:
            if name in ("at", "pre"):
                raise BridgeError(f"a parameter in a table cannot be named '{name}'", parameter.where)
            tables[parameter.over][name] = parameter
    return {name: columns for name, columns in tables.items() if columns}


def archive_arrays(model: FlatModel) -> dict[str, dict[str, Any]]:
    """The arrays of the tables that go to a file of their own: none, unless there are very many rows."""
    tables = _columns(model)
    if sum(model.layout.size(name) for name in tables) <= _MOST_ROWS_IN_TEXT:
        return {}
    from nml_bridge.formats.yaml.sets.archive import link_arrays

    arrays: dict[str, dict[str, Any]] = {name: {} for name in tables if model.layout.size(name) > _FEW_ROWS}
    for name, found in arrays.items():
        for key, column in tables[name].items():
            found |= link_arrays(key, column) if isinstance(column, Link) else {key: column.column}
    return arrays


def tables_data(model: FlatModel, archive: str | None) -> dict[str, Any]:
    """The data under `tables`. `archive` names the file of the `archive_arrays`; without one, all is text."""
    data: dict[str, Any] = {}
    elsewhere = archive_arrays(model) if archive else {}
    for name, columns in _columns(model).items():
        if name in elsewhere:
            from nml_bridge.formats.yaml.sets.archive import checksum_of

            checksum = checksum_of(elsewhere[name])
            data[name] = Inline(file=archive, rows=model.layout.size(name), checksum=checksum)
            continue
        if model.layout.size(name) > _MOST_ROWS_IN_TEXT * 4:
            cause = f"the table of '{name}' is too long to write as text"
            raise BridgeError(cause, hint="name an output file with -o, and it goes to a file beside that")
        cells = {"at": model.layout.labels(name)} if model.layout.is_spatial(name) else {}
        for key, column in columns.items():
            cells[key] = _places(model, column) if isinstance(column, Link) else _numbers(column.column)
        data[name] = grid_text(cells)
    return data


def _numbers(column: Sequence[float]) -> list[str]:
    texts = {value: number_text(value) for value in set(column)}
    return [texts[value] for value in column]


def morphologies_data(model: FlatModel) -> dict[str, Any]:
    return {name: morphology_data(morphology) for name, morphology in model.morphologies.items()}
