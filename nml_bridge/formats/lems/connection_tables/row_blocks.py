"""Holding consecutive connections or inputs that differ only in their numbers as one element.

That element is the first of the rows, with their `count`. Its location is a RowBlock, which has the numbers
of all the rows, and so travels with every copy of the element. Code that needs an element for each row calls
`unpack_rows`.

>>> from nml_bridge.model.element import element
>>> rows = [element("explicitInput", target=f"cells[{n}]", input="pulse") for n in (4, 7, 9)]
>>> packed = pack_rows(element("network", *rows))
>>> (block,) = map(row_block_of, packed.children)
>>> block.pattern, block.columns["target"].tolist()
({'target': 'cells[*]'}, [4, 7, 9])
>>> list(unpack_rows(packed).children) == rows
True
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from typing import TYPE_CHECKING, Any

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, KIND_OF
from nml_bridge.formats.lems.types import type_name
from nml_bridge.model.element import Element
from nml_bridge.model.units import parse_unit

if TYPE_CHECKING:
    from numpy.typing import NDArray

PLACEHOLDER = "*"  # the placeholder for a row's number in the pattern of an attribute
COUNT = "count"  # the attribute that gives a block's number of rows
WHOLE = "(?:0|[1-9][0-9]{0,14})"
REAL = r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"
Columns = Mapping[str, "NDArray[Any]"]


@dataclass(frozen=True, eq=False, kw_only=True)
class RowBlock(Location):
    """The numbers of a block of rows, and the place of its first row.

    Each attribute with a number has an entry in `columns`, and a `pattern` of its text in which HELD stands
    for the number. `lines` has each row's line, if they are known.
    """

    size: int
    pattern: Mapping[str, str]
    columns: Columns = field(repr=False)
    lines: Sequence[int] = field(default=(), repr=False)

    def place(self, row: int = 0) -> Location:
        return Location(self.file, self.lines[row] if self.lines else self.line)

    def column(self, attribute: str, otherwise: float) -> NDArray[Any]:
        import numpy as np

        return self.columns[attribute] if attribute in self.columns else np.full(self.size, otherwise)

    def texts(self, attribute: str, start: int = 0, stop: int | None = None) -> list[str]:
        """Return an attribute's text in each of a range of rows."""
        before, _, after = self.pattern[attribute].partition(PLACEHOLDER)
        return [before + number + after for number in numbers_text(self.columns[attribute][start:stop])]


def numbers_text(column: NDArray[Any]) -> list[str]:
    """Format a column of numbers. Each distinct one is formatted only once."""
    numbers = column.tolist()
    texts = {number: repr(number).removesuffix(".0") for number in set(numbers)}
    return list(map(texts.__getitem__, numbers))


@cache
def number_patterns(tag: str) -> dict[str, tuple[re.Pattern[str], bool]]:
    """Return, for each attribute of a row that may hold a number, a regex and whether the number is whole.

    The regex has three groups: the text before the number, the number, and the text after it.
    """
    kind, whole, real = KIND_OF[tag], re.compile(f"()({WHOLE})()"), re.compile(f"()({REAL})()")
    path = re.compile(rf"((?:[./]*[^*/\[\]]+[/\[])?)({WHOLE})((?:[/\]][^*]*)?)")
    found = {
        "id": (whole, True),
        "weight": (real, False),
        "delay": (re.compile(rf"()({REAL})( *[a-z]*)"), False),
    }
    for end in kind.ends:
        found |= {end.cell: (path, True), end.segment: (whole, True), end.fraction: (real, False)}
    return {
        name: form
        for name, form in found.items()
        if name and (name in kind.numbers or name not in ("weight", "delay"))
    }


def convert_unit(values: NDArray[Any], unit: str, wanted: str) -> NDArray[Any]:
    """Convert numbers to another unit in decimal arithmetic, so that 0.0041 s is exactly 4.1 ms."""
    import numpy as np

    if not (unit and wanted) or unit == wanted:
        return values
    old, new, (distinct, which) = parse_unit(unit), parse_unit(wanted), np.unique(values, return_inverse=True)
    found: NDArray[Any] = np.array([new.from_coherent(old.to_coherent(x)) for x in distinct.tolist()])[which]
    return found


def row_block_of(item: Element) -> RowBlock | None:
    """Return the block that an element stands for, or None if it is an ordinary element."""
    return item.where if isinstance(item.where, RowBlock) and item.get(COUNT) else None


def as_row_block(
    like: Element, pattern: Mapping[str, str], columns: Columns, size: int, lines: Sequence[int] = ()
) -> Element:
    """Make the element for a block. `like` gives the tag, the place and the attributes that all share."""
    where = like.where or Location("the NeuroML that was written")
    block = RowBlock(where.file, where.line, size=size, pattern=pattern, columns=columns, lines=lines)
    first = {attribute: block.texts(attribute, 0, 1)[0] for attribute in columns}
    return replace(like, attributes={**like.attributes, **first, COUNT: str(size)}, where=block)


def _is_holder(item: Element) -> bool:
    return item.tag == "network" or type_name(item) in HOLDERS


def pack_rows(network: Element) -> Element:
    """Return a network with every connection and input in a block, even one that is alone."""
    import numpy as np

    children: list[Element] = []
    for key, group in groupby(map(_split_row, network.children), key=lambda found: found[0]):
        found = list(group)
        first = found[0][1]
        if key is None:
            children += (pack_rows(item) if _is_holder(item) else item for _, item, _ in found)
            continue
        forms = number_patterns(type_name(first))
        columns = {
            name: np.array(
                [float(numbers[name]) for _, _, numbers in found], np.int64 if forms[name][1] else float
            )
            for name in found[0][2]
        }
        lines = [item.where.line for _, item, _ in found if item.where and item.where.line]
        pattern = {name: text for name, text in key[2] if name in columns}
        children.append(
            as_row_block(first, pattern, columns, len(found), lines if len(lines) == len(found) else ())
        )
    return network.with_children(children)


_Key = tuple[str, int, tuple[tuple[str, str], ...]]


def _split_row(item: Element) -> tuple[_Key | None, Element, dict[str, str]]:
    """Return what a row shares with the others of its block (None for no row), itself, and its numbers."""
    if type_name(item) not in KIND_OF or row_block_of(item):
        return None, item, {}
    pattern, numbers = dict(item.attributes), {}
    for name, (form, _) in number_patterns(type_name(item)).items():
        if match := form.fullmatch(pattern.get(name, "")):
            pattern[name], numbers[name] = match[1] + PLACEHOLDER + match[3], match[2]
    return (item.tag, id(item) if item.children else 0, tuple(pattern.items())), item, numbers


def row_blocks_in(item: Element) -> Iterator[Element]:
    """Yield the elements that stand for blocks, in the order of the document."""
    for child in item.children:
        if row_block_of(child):
            yield child
        elif _is_holder(child) or child.first("network"):
            yield from row_blocks_in(child)


def count_rows(items: Iterable[Element]) -> int:
    """Count the connections and inputs among a network's children, whether packed or not."""
    rows = (row for item in items for row in (item.children if type_name(item) in HOLDERS else [item]))
    return sum(block.size if (block := row_block_of(row)) else type_name(row) in KIND_OF for row in rows)


def unpack_rows(item: Element) -> Element:
    """Return a document, or any part of one, with an element for each row.

    If it has no block, the very same object is returned.
    """
    blocks = [block for part in row_blocks_in(item) if (block := row_block_of(part))]
    if sum(block.size for block in blocks) > limits.XML_ELEMENTS:
        cause = f"the model has more than the limit of {limits.XML_ELEMENTS} XML elements"
        raise BridgeError(
            cause, blocks[0].place(), "a network of this size can only be converted, or run locally"
        )
    return item.with_children(row for child in item.children for row in _unpack(child)) if blocks else item


def _unpack(item: Element) -> Iterator[Element]:
    block = row_block_of(item)
    if block is None:
        yield unpack_rows(item)
        return
    same = {name: text for name, text in item.attributes.items() if name != COUNT}
    texts = {attribute: block.texts(attribute) for attribute in block.columns}
    for row in range(block.size):
        own = {attribute: column[row] for attribute, column in texts.items()}
        yield Element(item.tag, {**same, **own}, item.children, item.text, block.place(row))
