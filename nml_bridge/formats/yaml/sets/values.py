"""Reading the values of a parameter that differ between members: by group, by a formula, or in a table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.formats.yaml.sets.grid import TextTable, number
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Name, Num, names, uses
from nml_bridge.model.parsing import NAME, parse
from nml_bridge.model.sets import pack_column
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import MEASURES, ByGroup, Tabulated
from nml_bridge.morphology import ALL

if TYPE_CHECKING:
    from nml_bridge.formats.yaml.sets.structure import Structure

TABLE = "table"


def varies(value: YamlNode) -> bool:
    """Whether a `value` differs between members: a list, a mapping, `table` or a formula of the MEASURES."""
    if not isinstance(value.value, str):
        return True
    return value.value == TABLE or not MEASURES.keys().isdisjoint(re.findall(NAME, value.value))


def unit_among(value: YamlNode) -> str:
    """The first unit that is written after one of the numbers."""
    given = value.value
    if isinstance(given, str):
        return ""
    nodes = given.values() if isinstance(given, dict) else given
    quantities = (_quantity(node.value) for node in nodes if isinstance(node.value, str))
    return next((quantity[1] for quantity in quantities if quantity and quantity[1]), "")


def _quantity(text: str) -> tuple[float, str] | None:
    try:
        value, unit = units.split_quantity(text)
        if unit and not (re.match(r"[^\W\d_]|°|/|1/", unit) and units.parse_unit(unit)):
            return None
    except BridgeError:
        return None
    return value, unit


def read_varying(structure: Structure, name: str, plain: Parameter, value: YamlNode) -> Parameter:
    """Read a value that `varies`. The parameter `plain` supplies the unit, the set and the descriptions."""
    reader, layout, over = structure.reader, structure.layout, plain.over or structure.only_compartments()
    if over is None:
        raise BridgeError("its value differs between members, but it has no 'over'")
    if isinstance(value.value, list) or value.value == TABLE:
        column: Sequence[float]
        if isinstance(value.value, list):
            column = [_in_unit(name, plain, *reader.quantity(item, "a value")) for item in value.value]
        else:
            column = _from_table(structure, name, over, value)
        if len(column) != layout.size(over):
            raise BridgeError(
                f"there are {len(column)} values for the {layout.size(over)} members of '{over}'"
            )
        return Tabulated(unit=plain.unit, over=over, column=column, info=plain.info, where=plain.where)
    if not layout.is_spatial(over):
        raise BridgeError(f"values by group or by a formula are for compartments, and not for '{over}'")
    groups = []
    for group, node in (value.value if isinstance(value.value, dict) else {ALL: value}).items():
        try:
            layout.morphology(over).segments_in(group)
            groups.append((group, _formula(name, plain, reader.text(node, f"the value in '{group}'"))))
        except BridgeError as error:
            raise error.located(reader.at(node), f"'{name}': ") from None
    return ByGroup(unit=plain.unit, over=over, groups=tuple(groups), info=plain.info, where=plain.where)


def _from_table(structure: Structure, name: str, over: str, value: YamlNode) -> Sequence[float]:
    """Read a column. Rows are members in order, unless they are compartments that say where they are `at`."""
    grid = structure.table(over, value)
    if not isinstance(grid, TextTable):
        return pack_column("d", grid.numbers(name))
    column = grid.column(name, number)
    if not structure.layout.is_spatial(over) or "at" not in grid.headings:
        return column
    rows: dict[int, int] = {}
    for row, member in enumerate(grid.column("at", partial(structure.layout.member, over))):
        if rows.setdefault(member.number, row) != row:
            raise BridgeError(
                f"this compartment is also on line {grid.lines[rows[member.number]]}", grid.where(row)
            )
    return [column[rows[member]] for member in sorted(rows)]


def _in_unit(name: str, plain: Parameter, value: float, unit: str) -> float:
    if not unit or not plain.unit or unit == plain.unit:
        return value
    coherent = units.coherent_value(f"{value!r} {unit}", plain.dimension, name)
    return units.parse_unit(plain.unit).from_coherent(coherent)


def _formula(name: str, plain: Parameter, text: str) -> Expr:
    """Read the value in one group: a number with an optional unit, or a formula of the MEASURES."""
    if quantity := _quantity(text):
        return Num(_in_unit(name, plain, *quantity))
    if re.fullmatch(r"\s*[-+0-9.]+\s+[^\W\d][\w/^]*\s*", text):
        units.parse_unit(units.split_quantity(text)[1])
    formula = parse(text)
    for used in names(formula):
        if used not in MEASURES:
            hint = did_you_mean(used, MEASURES) or "with other names, make it one of the 'derived_parameters'"
            raise BridgeError(f"a value can use {', '.join(MEASURES)}, but not '{used[:80]}'", hint=hint)
    if isinstance(formula, Name) and units.parse_unit(plain.unit or "1") != units.parse_unit(
        MEASURES[formula.name]
    ):
        raise BridgeError(f"{formula.name} is in {MEASURES[formula.name]}", hint="give that as the unit")
    if uses(formula, "random"):
        raise BridgeError("a value cannot be random")
    return formula
