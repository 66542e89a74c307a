"""A table as a block of text: a line of headings, and then a line for each row, with spaces between cells."""

from __future__ import annotations

import math
import re
import string
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TypeVar
from urllib.parse import quote, unquote

from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.yaml.node_reader import NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode

EMPTY = "-"
_Cell = TypeVar("_Cell")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_PLAIN = "".join(sorted(set(string.punctuation) - set("%#")))
_WIDEST = 24


def grid_text(columns: Mapping[str, Sequence[str]]) -> str:
    """Lay out columns of cells under their headings, aligned."""
    widths = [
        max(len(name), min(_WIDEST, max(map(len, cells), default=0))) for name, cells in columns.items()
    ]
    rows = (tuple(columns), *zip(*columns.values(), strict=True))
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def escape(text: str) -> str:
    """Percent-encode any text so that it is one cell."""
    return "%2D" if text == EMPTY else quote(text, safe=_PLAIN) or EMPTY


def unescape(cell: str) -> str:
    text = unquote(cell)
    if not text.replace("\t", "").replace("\n", "").replace("\xa0", "").isprintable():
        raise BridgeError("an escape for a control character")
    return text


def number(cell: str) -> float:
    if not _NUMBER.fullmatch(cell) or math.isinf(value := float(cell)):
        hint = "write decimals with a point, and no commas between cells" if "," in cell else ""
        raise BridgeError(f"'{cell[:80]}' is not a number", hint=hint)
    return value


def whole_number(cell: str) -> int:
    if not (cell.isascii() and cell.isdigit() and len(cell) < 16):
        raise BridgeError(f"'{cell[:80]}' is not a whole number from 0 up")
    return int(cell)


class TextTable:
    """A table read from a block of text, in which `#` starts a comment. `what` names it in messages."""

    def __init__(self, reader: NodeReader, node: YamlNode, what: str, known: Collection[str]) -> None:
        self.reader, self.what = reader, what
        if not isinstance(node.value, str) or "\n" not in node.value.lstrip():
            raise reader.error(node, f"{what} must be a table", "write '|', then headings and rows, indented")
        numbered = enumerate(node.value.split("\n"), node.line + 1)
        rows = [(line, cells) for line, text in numbered if (cells := text.partition("#")[0].split())]
        if not rows:
            raise reader.error(node, f"{what} has no headings")
        (self.line, self.headings), before = rows.pop(0), len(reader.problems)
        for position, heading in enumerate(self.headings):
            if heading not in known:
                hint = reader.nearest(heading, known) or f"its columns can be {', '.join(known)}"
                self.report(self.line, f"unknown column '{heading[:80]}' in {what}", hint)
            elif heading in self.headings[:position]:
                self.report(self.line, f"a second column '{heading}' in {what}")
        for line, cells in rows:
            if len(cells) != len(self.headings):
                cause = f"this row of {what} has {len(cells)} cells for {len(self.headings)} columns"
                self.report(line, cause, f"write {EMPTY} in an empty cell")
        stop_if_more(reader, before)
        self.lines, self.rows = [line for line, _ in rows], [cells for _, cells in rows]

    def report(self, line: int, cause: str, hint: str = "") -> None:
        self.reader.report(YamlNode("", line), cause, hint)

    def where(self, row: int) -> Location:
        return Location(self.reader.file, self.lines[row])

    def optional(self, heading: str, read: Callable[[str], _Cell]) -> list[_Cell | None]:
        """Read a column, with None for an empty cell, and for every cell if the column is not there."""
        if heading not in self.headings:
            return [None] * len(self.rows)
        position, before = self.headings.index(heading), len(self.reader.problems)
        values: dict[str, _Cell | None] = {EMPTY: None}
        for row, cells in enumerate(self.rows):
            if cells[position] not in values:
                try:
                    values[cells[position]] = read(cells[position])
                except BridgeError as error:
                    self.reader.add(error.located(self.where(row), f"'{heading}' in {self.what}: ").problems)
        stop_if_more(self.reader, before)
        return [values[cells[position]] for cells in self.rows]

    def column(self, heading: str, read: Callable[[str], _Cell]) -> list[_Cell]:
        """Read a column that must be there, and have no empty cell."""
        if heading not in self.headings:
            raise BridgeError(f"{self.what} has no column '{heading}'", Location(self.reader.file, self.line))
        cells = self.optional(heading, read)
        filled = [cell for cell in cells if cell is not None]
        if len(filled) < len(cells):
            raise BridgeError(f"this row of {self.what} has no '{heading}'", self.where(cells.index(None)))
        return filled


def stop_if_more(reader: NodeReader, before: int) -> None:
    """End the present `attempt` if there are more problems than `before`: the rest would echo them."""
    if len(reader.problems) > before:
        raise BridgeError([])
