"""The rows and headings of delimited text, as spreadsheets and other programs save it."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from nml_bridge.errors import BridgeError, Location
from nml_bridge.files import read_text

Row = tuple[int, list[str]]
_HEADING = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)


def table_text(path: Path, notices: list[str] | None) -> str:
    """Read a table's text, without the `sep=;` line that Excel may put first."""
    return re.sub(r'\A"?sep=.?"?(?=\n)', "", read_text(path, notices))


def rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    """The cells of each line that has any, with its number. Empty cells at a line's end are left out."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = list(map(str.strip, row))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise BridgeError(f"not a CSV table: {error}", Location(str(path), reader.line_num)) from None


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as `g_na (uS)` or `g_na [uS]`. The unit may be ""."""
    match = _HEADING.fullmatch(heading)
    return (match[1], (match[2] or "").strip()) if match else (heading, "")
