"""Connections or inputs in a row that differ only in their numbers, as one element.

That element is the first of them, with their `count`. Its place is a Run, which holds all their numbers and
goes wherever the element's place goes. Whoever is not ready for that asks for the document `unpacked`.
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

HELD, COUNT = "*", "count"
WHOLE = "(?:0|[1-9][0-9]{0,14})"
REAL = r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"
Columns = Mapping[str, "NDArray[Any]"]


@dataclass(frozen=True, eq=False, kw_only=True)
class RowBlock(Location):
    """In the `pattern` of an attribute, HELD stands for the number in its column."""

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
        before, _, after = self.pattern[attribute].partition(HELD)
        return [before + number + after for number in numbers_text(self.columns[attribute][start:stop])]


def numbers_text(column: NDArray[Any]) -> list[str]:
    numbers = column.tolist()
    texts = {number: repr(number).removesuffix(".0") for number in set(numbers)}
    return list(map(texts.__getitem__, numbers))


@cache
def number_rows(tag: str) -> dict[str, tuple[re.Pattern[str], bool]]:
    """For each attribute with a number: what is before it, it and the rest; and whether it is whole."""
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
    """As each would be in decimals, so that 0.0041 s is exactly 4.1 ms."""
    import numpy as np

    if not (unit and wanted) or unit == wanted:
        return values
    old, new, (distinct, which) = parse_unit(unit), parse_unit(wanted), np.unique(values, return_inverse=True)
    found: NDArray[Any] = np.array([new.from_coherent(old.to_coherent(x)) for x in distinct.tolist()])[which]
    return found


def row_block_of(item: Element) -> RowBlock | None:
    return item.where if isinstance(item.where, RowBlock) and item.get(COUNT) else None


def as_row_block(
    like: Element, pattern: Mapping[str, str], columns: Columns, size: int, lines: Sequence[int] = ()
) -> Element:
    """`like` gives the tag, the place and the attributes that are the same in all."""
    where = like.where or Location("the NeuroML that was written")
    run = RowBlock(where.file, where.line, size=size, pattern=pattern, columns=columns, lines=lines)
    first = {attribute: run.texts(attribute, 0, 1)[0] for attribute in columns}
    return replace(like, attributes={**like.attributes, **first, COUNT: str(size)}, where=run)


def _is_holder(item: Element) -> bool:
    return item.tag == "network" or type_name(item) in HOLDERS


def pack_rows(network: Element) -> Element:
    """With every connection and input in a run, even one that is alone."""
    import numpy as np

    children: list[Element] = []
    for key, group in groupby(map(_split, network.children), key=lambda found: found[0]):
        found = list(group)
        first = found[0][1]
        if key is None:
            children += (pack_rows(item) if _is_holder(item) else item for _, item, _ in found)
            continue
        forms = number_rows(type_name(first))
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


def _split(item: Element) -> tuple[_Key | None, Element, dict[str, str]]:
    """What it has in common with others of its run, itself, and its numbers."""
    if type_name(item) not in KIND_OF or row_block_of(item):
        return None, item, {}
    pattern, numbers = dict(item.attributes), {}
    for name, (form, _) in number_rows(type_name(item)).items():
        if match := form.fullmatch(pattern.get(name, "")):
            pattern[name], numbers[name] = match[1] + HELD + match[3], match[2]
    return (item.tag, id(item) if item.children else 0, tuple(pattern.items())), item, numbers


def row_blocks_in(item: Element) -> Iterator[Element]:
    """In the order of the document."""
    for child in item.children:
        if row_block_of(child):
            yield child
        elif _is_holder(child) or child.first("network"):
            yield from row_blocks_in(child)


def count_rows(items: Iterable[Element]) -> int:
    """Of connections and inputs among a network's children, packed or not."""
    rows = (row for item in items for row in (item.children if type_name(item) in HOLDERS else [item]))
    return sum(run.size if (run := row_block_of(row)) else type_name(row) in KIND_OF for row in rows)


def unpack_rows(item: Element) -> Element:
    """A document, or any part of one, with an element for each connection. It is itself if it has no run."""
    runs = [run for part in row_blocks_in(item) if (run := row_block_of(part))]
    if sum(run.size for run in runs) > limits.XML_ELEMENTS:
        cause = f"the model has more than the limit of {limits.XML_ELEMENTS} XML elements"
        raise BridgeError(
            cause, runs[0].place(), "a network of this size can only be converted, or run locally"
        )
    return item.with_children(row for child in item.children for row in _rows(child)) if runs else item


def _rows(item: Element) -> Iterator[Element]:
    run = row_block_of(item)
    if run is None:
        yield unpack_rows(item)
        return
    same = {name: text for name, text in item.attributes.items() if name != COUNT}
    texts = {attribute: run.texts(attribute) for attribute in run.columns}
    for row in range(run.size):
        own = {attribute: column[row] for attribute, column in texts.items()}
        yield Element(item.tag, {**same, **own}, item.children, item.text, run.place(row))
