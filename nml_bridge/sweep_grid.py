"""The values of a sweep as people give them, checked and put in each parameter's own unit."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import dropwhile
from pathlib import Path
from typing import Any

from nml_bridge import limits
from nml_bridge.algebra.checks import check_values
from nml_bridge.errors import BridgeError, Location, Problem
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel, is_factor
from nml_bridge.model.quantities import as_text
from nml_bridge.model.sets import variable_of
from nml_bridge.model.unit_system import holds_length, system_of
from nml_bridge.spreadsheets import Row, name_and_unit, rows, table_text

Columns = dict[str, list[float]]


def grid_axes(model: FlatModel, vary: Mapping[str, str | Iterable[float | str]]) -> Columns:
    """The values along each axis of a grid, where text stands for START:STOP:COUNT."""
    axes = {
        name: _parse_range(model, name, values) if isinstance(values, str) else _column(model, name, values)
        for name, values in vary.items()
    }
    _check_count(math.prod(map(len, axes.values())) if axes else 0)
    return axes


def table_columns(model: FlatModel, table: Mapping[str, Iterable[float | str]]) -> Columns:
    """Convert a table that has one value of each parameter for each run."""
    return {name: _column(model, name, values) for name, values in table.items()}


def frame_columns(frame: Any) -> dict[str, list[float | str]]:
    """Take the columns of a data frame. A unit is in a heading, as in `I (nA)`, or in `attrs["units"]`."""
    columns: dict[str, list[float | str]] = {}
    for heading in frame.columns:
        name, unit = name_and_unit(str(heading))
        unit = unit or getattr(frame, "attrs", {}).get("units", {}).get(name, "")
        if name in columns or list(frame.columns).count(heading) > 1:
            raise BridgeError(f"two columns have the name '{name}'")
        cells = map(as_text, frame[heading])
        columns[name] = [_with_unit(str(cell), unit) if unit else cell for cell in cells]
    return columns


def read_table(model: FlatModel, path: Path, notices: list[str] | None = None) -> Columns:
    """Read a CSV file with a heading such as `g_na` or `g_na (uS)` for each column, and a run in each row."""
    (line, headings), *body = _read_rows(path, notices)
    named = list(map(name_and_unit, headings))
    columns: Columns = {name: [] for name, _ in named}
    try:
        if len(columns) < len(named):
            raise BridgeError("two columns have the same name")
        for name, unit in named:
            model.set({name: f"1 {unit}"})  # refuses a wrong name or unit
        _check_count(len(body))
    except BridgeError as error:
        raise error.located(Location(str(path), line)) from None

    problems: list[Problem] = []
    for line, cells in body:
        try:
            if len(cells) != len(named):
                hint = "write decimals with a point" if len(cells) > len(named) else ""
                raise BridgeError(f"this row has {len(cells)} values for {len(named)} columns", hint=hint)
            for (name, unit), cell in zip(named, cells, strict=True):
                if not cell:
                    raise BridgeError(f"this row has no value for {name}")
                columns[name].append(model.in_own_unit(name, _with_unit(cell, unit)))
        except BridgeError as error:
            problems += error.located(Location(str(path), line)).problems
            if len(problems) >= limits.REPORTED_PROBLEMS:
                break
    if problems:
        raise BridgeError(problems)
    return columns


def bare_start_notices(model: FlatModel, values: Mapping[str, float | str]) -> list[str]:
    """Warn where a bare number for a state is read in the unit of its trace, and not in the one typed."""
    notices, system = [], system_of(model.typed_units)
    for name, value in values.items():
        dimension = model.dimension_of(name) if variable_of(name) in model.states else None
        if dimension and system.exponent(dimension) and not holds_length(dimension):
            number, unit = units.split_quantity(str(as_text(value)))
            if number and not unit:
                read, typed = units.unit_name(dimension), system.name(dimension)
                notices.append(f"{name}={value} is read in {read}, not in {typed} as typed (add the unit)")
    return notices


def unitless_target_notices(model: FlatModel, values: Mapping[str, float | str]) -> list[str]:
    """Warn where text with a unit goes to a name that has none, and so becomes another number."""
    notices = []
    for name, value in values.items():
        if isinstance(value, str) and not model.has_unit(name) and not is_factor(value):
            number, unit = units.split_quantity(value)
            if unit and (taken := model.in_own_unit(name, value)) != number:
                read = units.unit_name(units.parse_unit(unit).dimension)
                notices.append(f"'{name}' has no unit, so {value} becomes {taken:g}, as if it were in {read}")
    return notices


def check_columns(model: FlatModel, columns: Mapping[str, Sequence[float]]) -> None:
    """Refuse a value with which no run could start, such as a capacitance of zero."""
    for name, values in columns.items():
        if len(values):
            for suspect in {float(min(values)), float(min(values, key=abs))}:
                check_values(model.set({name: suspect}))


def _read_rows(path: Path, notices: list[str] | None) -> list[Row]:
    """Read the rows from the heading on. The separator is the one that the heading holds most often."""
    text = table_text(path, notices)
    heading = next((line for line in text.splitlines() if line.strip()[:1] not in ("", "#")), "")
    # Below the heading, "#" starts a spreadsheet's error value, which must not pass as a comment.
    found = rows(text, max(",;\t", key=heading.count), path)
    if not (table := list(dropwhile(lambda row: row[1][0].startswith("#"), found))):
        raise BridgeError("the table is empty", Location(str(path)))
    return table


def _parse_range(model: FlatModel, name: str, text: str) -> list[float]:
    model.set({name: 0})  # refuses a name that cannot be set
    *ends, count_text = text.split(":")
    if len(ends) != 2 or not re.fullmatch(r"\s*[0-9]{1,18}\s*", count_text):
        raise BridgeError(
            f"cannot read the range '{text}' of {name}", hint="write START:STOP:COUNT, as 0:50pA:11"
        )
    count = _check_count(int(count_text))
    unit = units.split_quantity(ends[0])[1] or units.split_quantity(ends[1])[1]
    # Decimal steps give 0.3 where binary ones give 0.30000000000000004.
    start, stop = (Decimal(repr(model.in_own_unit(name, _with_unit(end, unit)))) for end in ends)
    model.set({name: _with_unit(ends[1], unit).strip()})  # warns if a bare number has two readings
    return [float(start + (stop - start) * index / max(count - 1, 1)) for index in range(count)]


def _column(model: FlatModel, name: str, values: Iterable[float | str]) -> list[float]:
    model.set({name: 0})  # refuses a name that cannot be set
    if units.carries_unit(values) and not model.has_unit(name):
        raise BridgeError(f"'{name}' has no unit to convert these values to", hint="give plain numbers")
    given = list(as_text(values))
    column = [model.in_own_unit(name, value) for value in given]
    model.set({name: given[-1] if given else 0})  # warns if a bare number has two readings
    return column


def _with_unit(quantity: str, unit: str) -> str:
    return quantity if units.split_quantity(quantity)[1] else f"{quantity} {unit}"


def _check_count(runs: int) -> int:
    if not 1 <= runs <= limits.SWEEP_RUNS:
        raise BridgeError(f"there must be from 1 run to the limit of {limits.SWEEP_RUNS:,}, not {runs:,}")
    return runs
