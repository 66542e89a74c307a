"""Runs taken out of XML text before it is parsed, and put into it after the rest is written."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from mmap import mmap
from typing import Any

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.lems.connection_tables.kinds import KIND_OF
from nml_bridge.formats.lems.connection_tables.row_blocks import (
    COUNT,
    HELD,
    REAL,
    WHOLE,
    Columns,
    as_row_block,
    number_rows,
    numbers_text,
    row_block_of,
    row_blocks_in,
)
from nml_bridge.formats.lems.neuroml_file import neuroml_text
from nml_bridge.model.element import Element

_SHORTEST, _AT_ONCE = 16, 50_000
_MARK = "nml_bridge_run"
_ROW = re.compile(rb"<(%b)\s[^<>&]*(?:/>|>\s*</\1>)" % "|".join(KIND_OF).encode())
_ATTRIBUTE = re.compile(r'(?<=\s)(\w+)\s*=\s*"([^"]*)"')
_SPACE = re.compile(rb"\s*")
_WRITTEN = re.compile(rf'^ *<(?:{"|".join(KIND_OF)}) [^<>]*?\b{COUNT}="[0-9]+"[^<>]*>\n', re.MULTILINE)

_Template = tuple[tuple[str, ...], tuple[tuple[str, str, bool], ...]]


@dataclass(frozen=True)
class BlockInText:
    """A run of the text. `stride` is the number of lines from one of its rows to the next."""

    pattern: dict[str, str]
    columns: Columns
    size: int
    stride: int


def _template(row: re.Match[bytes]) -> _Template:
    """The text between its numbers; and each one's attribute, pattern, and whether it is whole."""
    text, forms = row[0].decode("latin-1"), number_rows(row[1].decode())
    pieces, numbers, end = [], [], 0
    for attribute in _ATTRIBUTE.finditer(text):
        form, is_whole = forms.get(attribute[1], (None, False))
        if form and attribute[2].isascii() and (match := form.fullmatch(attribute[2])):
            pieces.append(text[end : attribute.start(2) + match.start(2)])
            numbers.append((attribute[1], match[1] + HELD + match[3], is_whole))
            end = attribute.start(2) + match.end(2)
    return (*pieces, text[end:]), tuple(numbers)


@lru_cache(maxsize=64)
def _readers(template: _Template, space: bytes) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    """One finds how far the run goes on, and one the numbers of each row."""

    def row(opening: str) -> bytes:
        numbers = (f"{opening}{WHOLE if is_whole else REAL})" for _, _, is_whole in template[1])
        pieces = map(re.escape, template[0])
        return "".join(piece + next(numbers, "") for piece in pieces).encode("latin-1")

    return re.compile(b"(?:%b%b){0,%d}" % (re.escape(space), row("(?:"), _AT_ONCE)), re.compile(row("("))


def without_runs(data: bytes | mmap, where: Location) -> tuple[bytes, list[BlockInText]]:
    """Of each run the first row stays, with a mark, and the lines of the others stay as a comment."""
    import numpy as np

    kept: list[bytes] = []
    runs: list[BlockInText] = []
    done = position = size = rows = 0
    while first := _ROW.search(data, position, position + limits.FILE_BYTES):
        template, space, position, count = _template(first), _space_after(data, first.end()), first.end(), 1
        while count < _SHORTEST and data[position : position + len(space)] == space:
            row = _ROW.match(data, position + len(space))
            if not row or _template(row) != template:
                break
            position, count = row.end(), count + 1
        if count == _SHORTEST and len(template[1]) > 1:
            (extent, numbers), parts = _readers(template, space), list[Any]()
            start, position = first.start(), first.end()
            while (end := extent.match(data, position)) and end.end() > start:
                found = numbers.findall(data, start, end.end())
                parts.append(np.array([list(map(float, column)) for column in zip(*found, strict=True)]))
                start = position = end.end()
                if (rows := rows + len(found)) > limits.TABLE_ROWS:
                    raise too_many_rows(where)
            columns = {
                name: np.concatenate([part[n] for part in parts]).astype(
                    np.int64 if is_whole else float, copy=False
                )
                for n, (name, _, is_whole) in enumerate(template[1])
            }
            count, stride = sum(part.shape[1] for part in parts), (space + first[0]).count(b"\n")
            mark = f' {_MARK}="{len(runs)}"'.encode()
            kept += [
                data[done : first.end(1)],
                mark,
                data[first.end(1) : first.end()],
                *_blank(stride * (count - 1)),
            ]
            runs.append(
                BlockInText({name: pattern for name, pattern, _ in template[1]}, columns, count, stride)
            )
            size, done = size + first.end() - done, position
        if size + position - done > limits.FILE_BYTES:
            break
    if size + len(data) - done > limits.FILE_BYTES:
        cause = (
            f"but for regular connections, the file is larger than the limit of {limits.FILE_BYTES >> 20} MB"
        )
        raise BridgeError(cause, where)
    return b"".join([*kept, data[done:]]), runs


def too_many_rows(where: Location | None) -> BridgeError:
    return BridgeError(
        f"the model has more than the limit of {limits.TABLE_ROWS} connections and inputs", where
    )


def _space_after(data: bytes | mmap, position: int) -> bytes:
    found = _SPACE.match(data, position)
    return found[0] if found else b""


def _blank(lines: int) -> Iterator[bytes]:
    """As instructions and not white space, of which the parser takes only so much at a time."""
    return (b"<?lines %b?>" % (b"\n" * min(1_000_000, lines - done)) for done in range(0, lines, 1_000_000))


def with_runs(root: Element, runs: list[BlockInText]) -> Element | None:
    """What was parsed from the text `without_runs`. None if a run stood in a comment or in notes."""
    left = dict(enumerate(runs))

    def restored(item: Element) -> Element:
        if number := item.get(_MARK):
            if (run := left.pop(int(number), None)) is None:
                return item
            line = (item.where.line if item.where else None) or 0
            lines = range(line, line + run.stride * run.size, run.stride) if run.stride else ()
            return as_row_block(
                item.with_attributes(**{_MARK: None}), run.pattern, run.columns, run.size, lines
            )
        is_around = item.children and not item.tag.startswith(("population", "cell", "morphology"))
        return item.with_children(map(restored, item.children)) if is_around else item

    whole = restored(root)
    return whole if sum(1 for _ in row_blocks_in(whole)) == len(runs) and not left else None


def whole_text(document: Element) -> str:
    """As `neuroml_text`, with every row of each run."""
    runs = list(row_blocks_in(document))
    text, written = neuroml_text(document), iter(runs)
    return _WRITTEN.sub(lambda line: "".join(_lines(next(written), line[0])), text) if runs else text


def _lines(item: Element, first: str) -> Iterator[str]:
    run = row_block_of(item)
    assert run
    line = first.replace(f' {COUNT}="{run.size}"', "").replace("%", "%%")
    order = [name for name in item.attributes if name in run.columns]
    for name in order:
        escaped = run.pattern[name].replace("%", "%%").replace("&", "&amp;").replace(HELD, "%s")
        line = re.sub(f' {name}="[^"]*"', f' {name}="{escaped}"'.replace("\\", "\\\\"), line, count=1)
    for start in range(0, run.size, _AT_ONCE):
        columns = (run.columns[name][start : start + _AT_ONCE] for name in order)
        numbers = [c.tolist() if c.dtype.kind == "i" else numbers_text(c) for c in columns]
        yield "".join([line % row for row in zip(*numbers, strict=True)]) if order else line % () * run.size
