"""Reading a waveform from a table: a column of times and one of values, under a header that gives units.

The file may come from a spreadsheet or an acquisition program. So the separator, the decimal mark and the row
of the header are found from the text, and lines above the header are skipped.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nml_bridge.errors import BridgeError, Location, listed
from nml_bridge.memory import collector_paused
from nml_bridge.model import units
from nml_bridge.model.typography import INVISIBLE, SPACES
from nml_bridge.model.units import Dimension
from nml_bridge.simulate.trace import Array
from nml_bridge.spreadsheets import Row, name_and_unit, rows, table_text

_SEPARATORS = "\t;|, "
_MOST_ROWS_ABOVE, _MOST_ABOVE = 500, 200_000  # rows, and characters
_EXAMPLE = "as in: t (ms),I (nA)"
_NUMBER = re.compile(r"[-+−–]?[.,]?[0-9][0-9.,'’\s]*(?:[eE][-+−]?[0-9]+)?")
_ERROR_VALUE = re.compile("#[A-Z/0]+[!?]?")
_NAMED_LIKE_TIME = re.compile(r"t|time\w*( .*)?", re.IGNORECASE)
_UNIT_AFTER_NAME = re.compile(r"(.+?)(?: in |\s*/\s*|[_ ])(\S+)")
_WORDS = {
    "seconds": "s",
    "second": "s",
    "milliseconds": "ms",
    "msecs": "ms",
    "secs": "s",
    "ms": "ms",
    "-": "",
}
_PLAIN = str.maketrans(
    {
        "（": "(",
        "）": ")",
        **dict.fromkeys("−–", "-"),
        **dict.fromkeys(INVISIBLE, ""),
        **dict.fromkeys(SPACES, " "),
    }
)


@dataclass(frozen=True)
class Waveform:
    """Samples at `times` in ms, with `values` in `unit` if that is known.

    If they come from a file, `lines` has the line of each, for errors.
    """

    times: Array
    values: Array
    unit: str = ""
    file: str = ""
    lines: Sequence[int] = ()

    def where(self, sample: int | None = None) -> Location | None:
        return Location(self.file, None if sample is None else self.lines[sample]) if self.file else None


class _Heading(NamedTuple):
    name: str
    unit: str

    @property
    def dimension(self) -> Dimension | None:
        with suppress(BridgeError):
            return units.parse_unit(self.unit).dimension
        return None

    @property
    def is_time(self) -> bool:
        return self.dimension == units.TIME or bool(_NAMED_LIKE_TIME.fullmatch(self.name))


class _Header(NamedTuple):
    """The headings of a table. They start on `line`, and reach to `end` if units have their own row."""

    separator: str
    headings: list[_Heading]
    line: int
    end: int


@collector_paused()
def read_waveform(path: Path, name: str, dimension: Dimension | None, notices: list[str]) -> Waveform:
    """Read the times and one column of values.

    Of several columns, the one called `name` is taken, or else the only one that has the dimension.
    """
    text = table_text(path, notices)
    header = _find_header(text, path, name)
    where, headings = Location(str(path), header.line), header.headings
    time_columns = [n for n, heading in enumerate(headings) if heading.is_time]
    time_column = next(
        (n for n in time_columns if headings[n].name.lower() in ("t", "time")), time_columns[0]
    )
    column = _choose_column(headings, time_column, name, dimension, where)
    try:
        ms_per_unit = units.coherent_value(
            f"1 {headings[time_column].unit}", units.TIME, f"'{headings[time_column].name}'"
        )
    except BridgeError as error:
        raise error.located(where) from None
    if not headings[time_column].unit:
        notices.append(f"{where}: the times have no unit, and are read in ms (give it {_EXAMPLE})")

    if (table := _read_plain_table(text, header)) is not None:
        times, values = table[:, time_column], table[:, column]
        lines: Sequence[int] = range(header.end + 1, header.end + 1 + len(table))
    else:
        cells = _read_cells(text, header, path, (time_column, column))
        (times, values), lines = cells.numbers(header.separator).reshape(-1, 2).T, cells.lines
    return Waveform(times * ms_per_unit, values, headings[column].unit, str(path), lines)


def _read_plain_table(text: str, header: _Header) -> Array | None:
    """Read with NumPy, which is several times as fast, if all below the header is plain numbers."""
    lines = text.rstrip("\n").split("\n")[header.end :]
    if lines and lines[0]:
        with suppress(ValueError):
            table = np.loadtxt(lines, delimiter=header.separator, comments=None, ndmin=2)
            if table.shape == (len(lines), len(header.headings)) and np.isfinite(table).all():
                return table
    return None


def _read_cells(text: str, header: _Header, path: Path, columns: tuple[int, int]) -> _Cells:
    lines, cells, widths = list[int](), list[str](), range(max(columns) + 1, len(header.headings) + 1)
    for line, row in rows(text, header.separator, path):
        if line <= header.end or row[0][:2] in ("#", "# "):  # "#N/A" is no comment
            continue
        if len(row) not in widths:
            hint = "with decimal commas, separate columns by semicolons" if len(row) > widths[-1] else ""
            cause = f"this row has {len(row)} value{'s' if len(row) > 1 else ''} for {widths[-1]} columns"
            raise BridgeError(cause, Location(str(path), line), hint)
        lines.append(line)
        cells += row[columns[0]], row[columns[1]]
    return _Cells(cells, lines, path)


def _find_header(text: str, path: Path, name: str) -> _Header:
    """Find the first row that names a time and has numbers below it, or else the first with a time unit."""
    without_data: list[_Header] = []
    for separator in filter(text.__contains__, _SEPARATORS):
        top: list[Row] = []
        with suppress(BridgeError):  # under the wrong separator, a quote may never close
            top.extend(islice(rows(text[:_MOST_ABOVE], separator, path), _MOST_ROWS_ABOVE))
        for place, row in enumerate(top):
            if not _starts_like_data(row[1]) and (
                header := _read_header(top[place : place + 2], separator, name)
            ):
                if any(_starts_like_data(cells) for _, cells in islice(_rows_below(top, header.end), 1)):
                    return header
                if any(heading.dimension == units.TIME for heading in header.headings):
                    without_data.append(header)
    if not without_data:
        cause = "no header with a time and a value was found above rows of numbers"
        raise BridgeError(cause, Location(str(path)), f"the header gives their units, {_EXAMPLE}")
    return without_data[0]


def _rows_below(top: list[Row], line: int) -> Iterator[Row]:
    return (row for row in top if row[0] > line and row[1][0][:2] not in ("#", "# "))


def _starts_like_data(cells: list[str]) -> bool:
    """Whether a row starts with a number or a spreadsheet's error value, and not with a label."""
    first = next(filter(None, cells)).translate(_PLAIN).strip()
    return bool(_NUMBER.fullmatch(first) or _ERROR_VALUE.fullmatch(first))


def _read_header(two_rows: list[Row], separator: str, name: str) -> _Header | None:
    """Read a row as headings, and the next as their units if it has a time's. None if it is no header."""
    line = end = two_rows[0][0]
    texts = [_heading_texts(cells, separator) for _, cells in two_rows]
    headings = [_read_heading(text, name) for text in texts[0]]
    if len(two_rows) == 2 and len(texts[1]) <= len(headings):
        below = [_normalise_unit(text.strip("()[]")) for text in texts[1]]
        paired = [
            _Heading(h.name, h.unit or unit)
            for h, unit in zip(headings, chain(below, repeat("")), strict=False)
        ]
        if any(_Heading("", unit).dimension == units.TIME for unit in below):
            headings, end = paired, two_rows[1][0]
    is_header = len(headings) > 1 and any(heading.is_time for heading in headings)
    return _Header(separator, headings, line, end) if is_header else None


def _heading_texts(cells: list[str], separator: str) -> list[str]:
    texts = [cell.translate(_PLAIN).strip() for cell in (cells[0].lstrip("#% "), *cells[1:])]
    if separator != " ":
        return texts
    joined: list[str] = []
    for text in filter(None, texts):
        if joined and text[0] in "([" and joined[-1][-1] not in ")]":  # the unit of the heading before it
            joined[-1] += f" {text}"
        else:
            joined.append(text)
    return joined


def _read_heading(text: str, wanted: str) -> _Heading:
    """Split a heading into name and unit.

    `I/nA`, `I in nA` and `I_nA` are split too, unless that is the name that is wanted.
    """
    name, unit = name_and_unit(text)
    if not unit and name != wanted and (match := _UNIT_AFTER_NAME.fullmatch(name)):
        split = _Heading(match[1], _normalise_unit(match[2]))
        if split.dimension not in (None, units.NONE):
            return split
    return _Heading(name, _normalise_unit(unit))


def _normalise_unit(unit: str) -> str:
    """Turn a word such as "Seconds" into a unit. Case is ignored, except that mS is no ms."""
    return unit if unit == "mS" else _WORDS.get(unit.lower(), unit)


def _choose_column(
    headings: list[_Heading], time_column: int, name: str, dimension: Dimension | None, where: Location
) -> int:
    others = [n for n, heading in enumerate(headings) if n != time_column and any(heading)]
    for chosen in (
        others,
        [n for n in others if headings[n].name == name],
        [n for n in others if headings[n].name.lower() == name.lower()],
        [n for n in others if dimension and headings[n].dimension == dimension],
    ):
        if len(chosen) == 1:
            return chosen[0]
    known = listed([headings[n].name for n in others])
    raise BridgeError(f"cannot tell which column holds {name}: {known}", where, f"name one of them {name}")


class _Cells:
    """The time and value cells of every line. They are worked on as one string: there may be millions."""

    def __init__(self, cells: list[str], lines: list[int], path: Path) -> None:
        self._cells, self.lines, self._path = cells, lines, path
        self._text = "\0".join(cells) if all(map(str.isascii, cells)) else "\0".join(cells).translate(_PLAIN)

    def numbers(self, separator: str) -> Array:
        """Convert every cell, allowing for decimal commas and for marks between thousands."""
        text = self._text
        if any(mark in text for mark in ",'’ "):
            decimal = self._decimal_mark(separator)
            others = "'’ " + ",.".replace(decimal, "")
            grouped = rf"(?<![^\0+-])[1-9][0-9]{{0,2}}(?:[{others}][0-9]{{3}})+(?![0-9{others}])"
            if any(mark in text for mark in others):
                text = re.sub(grouped, lambda match: re.sub("[^0-9]", "", match[0]), text)
            text = text.translate(str.maketrans(",.", ".,")) if decimal == "," else text
        cells = text.replace("_", "?").split("\0")[: len(self._cells)]  # Python would read 1_0
        with suppress(ValueError):
            if np.isfinite(numbers := np.fromiter(map(float, cells), float)).all():
                return numbers
        place = next(n for n, cell in enumerate(cells) if not _is_finite(cell))
        cell = self._cells[place][:80]
        hint = "other rows have another decimal mark" if _NUMBER.fullmatch(cell) and "," in self._text else ""
        raise self._error(place, f"'{cell}' is not a number" if cell else "a value is missing", hint)

    def _decimal_mark(self, separator: str) -> str:
        """Decide by the first number in which a mark cannot be one between thousands."""
        text = self._text
        if "," not in text:
            return "."
        certain = r"[.,](?![0-9]{3}(?![0-9]))|(?<![0-9])0[.,]|[0-9]{4}[.,]|\.[0-9]{3},|,[0-9]{3}\."
        if match := re.search(certain, text):
            return match[0][-1]
        if separator == ";" and "." not in text:
            return ","
        place = text.count("\0", 0, text.index(","))
        cause = f"'{self._cells[place]}' has a decimal comma, or one between thousands"
        raise self._error(place, cause, "write 1.25 or 1250")

    def _error(self, place: int, cause: str, hint: str) -> BridgeError:
        return BridgeError(cause, Location(str(self._path), self.lines[place // 2]), hint)


def _is_finite(cell: str) -> bool:
    with suppress(ValueError):
        return bool(np.isfinite(float(cell)))
    return False
