"""Reading and writing blocks of rows as XML text, without an XML element for each row.

On reading, regular expressions cut long blocks out of the text, and lxml parses only the rest. On writing,
lxml writes each block's first row, which then serves as the format of the others. Rows that do not follow one
another in exactly the same form are left to lxml.

This is for speed. The benchmarks that depend on it are `network_commands` in benchmarks/networks.py
(`to-yaml` and `to-neuroml` of 4,000 cells with 80,000 connections), and 200,000 connections in
benchmarks/scaling.py. docs/performance.md has their figures and targets. They time whole conversions, and
none compares this module with lxml alone.
"""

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
    PLACEHOLDER,
    REAL,
    WHOLE,
    Columns,
    as_row_block,
    number_patterns,
    numbers_text,
    row_block_of,
    row_blocks_in,
)
from nml_bridge.formats.lems.neuroml_file import neuroml_text
from nml_bridge.formats.lems.xml import to_xml
from nml_bridge.model.element import Element

_FEWEST_ROWS, _AT_ONCE = 16, 50_000
_MARK = "nml_bridge_block"  # a temporary attribute that numbers the blocks in the text
_ROW = re.compile(rb"<(%b)\s[^<>&]*(?:/>|>\s*</\1>)" % "|".join(KIND_OF).encode())
_ATTRIBUTE = re.compile(r'(?<=\s)(\w+)\s*=\s*"([^"]*)"')
_SPACE = re.compile(rb"\s*")
_BLOCK_LINE = re.compile(rf'^ *<(?:{"|".join(KIND_OF)}) [^<>]*?\b{COUNT}="[0-9]+"[^<>]*>\n', re.MULTILINE)

_Template = tuple[tuple[str, ...], tuple[tuple[str, str, bool], ...]]


@dataclass(frozen=True)
class BlockInText:
    """A block that was cut out of the text. `stride` is the number of lines from one row to the next."""

    pattern: dict[str, str]
    columns: Columns
    size: int
    stride: int


def _template(row: re.Match[bytes]) -> _Template:
    """Split a row into the text between its numbers, and each number's (attribute, pattern, is whole)."""
    text, forms = row[0].decode("latin-1"), number_patterns(row[1].decode())
    pieces, numbers, end = [], [], 0
    for attribute in _ATTRIBUTE.finditer(text):
        form, is_whole = forms.get(attribute[1], (None, False))
        if form and attribute[2].isascii() and (match := form.fullmatch(attribute[2])):
            pieces.append(text[end : attribute.start(2) + match.start(2)])
            numbers.append((attribute[1], match[1] + PLACEHOLDER + match[3], is_whole))
            end = attribute.start(2) + match.end(2)
    return (*pieces, text[end:]), tuple(numbers)


@lru_cache(maxsize=64)
def _compile_template(template: _Template, space: bytes) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    """Return two regexes: one finds how far a block goes on, and one captures the numbers of a row."""

    def row(opening: str) -> bytes:
        numbers = (f"{opening}{WHOLE if is_whole else REAL})" for _, _, is_whole in template[1])
        pieces = map(re.escape, template[0])
        return "".join(piece + next(numbers, "") for piece in pieces).encode("latin-1")

    return re.compile(b"(?:%b%b){0,%d}" % (re.escape(space), row("(?:"), _AT_ONCE)), re.compile(row("("))


def extract_blocks(data: bytes | mmap, where: Location) -> tuple[bytes, list[BlockInText]]:
    """Cut the long blocks out of XML text, and return the remaining text and the blocks.

    The first row of each block stays, with a mark. The others leave their line breaks behind, so that the
    parser's line numbers are still right.
    """
    import numpy as np

    kept: list[bytes] = []
    blocks: list[BlockInText] = []
    done = position = size = rows = 0
    while first := _ROW.search(data, position, position + limits.FILE_BYTES):
        template, space, position, count = _template(first), _space_after(data, first.end()), first.end(), 1
        while count < _FEWEST_ROWS and data[position : position + len(space)] == space:
            row = _ROW.match(data, position + len(space))
            if not row or _template(row) != template:
                break
            position, count = row.end(), count + 1
        if count == _FEWEST_ROWS and len(template[1]) > 1:
            (extent, numbers), parts = _compile_template(template, space), list[Any]()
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
            mark = f' {_MARK}="{len(blocks)}"'.encode()
            kept += [
                data[done : first.end(1)],
                mark,
                data[first.end(1) : first.end()],
                *_blank_lines(stride * (count - 1)),
            ]
            blocks.append(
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
    return b"".join([*kept, data[done:]]), blocks


def too_many_rows(where: Location | None) -> BridgeError:
    return BridgeError(
        f"the model has more than the limit of {limits.TABLE_ROWS} connections and inputs", where
    )


def _space_after(data: bytes | mmap, position: int) -> bytes:
    found = _SPACE.match(data, position)
    return found[0] if found else b""


def _blank_lines(lines: int) -> Iterator[bytes]:
    """Yield line breaks inside processing instructions: the parser limits plain white space."""
    return (b"<?lines %b?>" % (b"\n" * min(1_000_000, lines - done)) for done in range(0, lines, 1_000_000))


def restore_blocks(root: Element, blocks: list[BlockInText]) -> Element | None:
    """Put the blocks back into what was parsed from the text of `extract_blocks`.

    Return None if one turns out to have stood in a comment or in notes.
    """
    left = dict(enumerate(blocks))

    def restore(item: Element) -> Element:
        if number := item.get(_MARK):
            if (block := left.pop(int(number), None)) is None:
                return item
            line = (item.where.line if item.where else None) or 0
            lines = range(line, line + block.stride * block.size, block.stride) if block.stride else ()
            return as_row_block(
                item.with_attributes(**{_MARK: None}), block.pattern, block.columns, block.size, lines
            )
        is_around = item.children and not item.tag.startswith(("population", "cell", "morphology"))
        return item.with_children(map(restore, item.children)) if is_around else item

    whole = restore(root)
    return whole if sum(1 for _ in row_blocks_in(whole)) == len(blocks) and not left else None


def whole_text(document: Element) -> str:
    """Return a NeuroML or LEMS document as XML, with every row of each block written out."""
    blocks = list(row_blocks_in(document))
    text, written = to_xml(document) if document.tag == "Lems" else neuroml_text(document), iter(blocks)
    return (
        _BLOCK_LINE.sub(lambda line: "".join(_format_rows(next(written), line[0])), text) if blocks else text
    )


def _format_rows(item: Element, first: str) -> Iterator[str]:
    block = row_block_of(item)
    assert block
    line = first.replace(f' {COUNT}="{block.size}"', "").replace("%", "%%")
    order = [name for name in item.attributes if name in block.columns]
    for name in order:
        escaped = block.pattern[name].replace("%", "%%").replace("&", "&amp;").replace(PLACEHOLDER, "%s")
        line = re.sub(f' {name}="[^"]*"', f' {name}="{escaped}"'.replace("\\", "\\\\"), line, count=1)
    for start in range(0, block.size, _AT_ONCE):
        columns = (block.columns[name][start : start + _AT_ONCE] for name in order)
        numbers = [c.tolist() if c.dtype.kind == "i" else numbers_text(c) for c in columns]
        yield "".join([line % row for row in zip(*numbers, strict=True)]) if order else line % () * block.size
