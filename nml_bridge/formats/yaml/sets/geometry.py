"""Writing and reading a morphology: a table of segments in um, and their groups."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from nml_bridge import limits
from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.formats.yaml.emitter import Inline, UnquotedText
from nml_bridge.formats.yaml.keys import Keys
from nml_bridge.formats.yaml.node_reader import NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.formats.yaml.sets.grid import (
    EMPTY,
    TextTable,
    escape,
    grid_text,
    number,
    stop_if_more,
    unescape,
    whole_number,
)
from nml_bridge.formats.yaml.sets.sketch import Stick, draw_morphology
from nml_bridge.model.parsing import NAME
from nml_bridge.model.printing import number_text
from nml_bridge.morphology import Group, Morphology, Point, Segment, Span

MORPHOLOGY = Keys(read="segments groups")
GROUP = Keys(read="segments includes paths subtrees divisions")
SPAN = Keys(read="from to")
_PROXIMAL, _DISTAL = ("x0", "y0", "z0", "diam0"), ("x", "y", "z", "diam")
_COLUMNS = ("id", "name", "parent", "along", *_PROXIMAL, *_DISTAL, "length", "divisions")
_RANGE = re.compile("([0-9]{1,15})-([0-9]{1,15})")
_GROUPS_A_SEGMENT = 50


def morphology_data(morphology: Morphology) -> dict[str, Any]:
    segments = morphology.segments
    columns = {
        "id": [str(s.id) for s in segments],
        "name": [escape(s.name) for s in segments],
        "parent": [EMPTY if s.parent is None else str(s.parent) for s in segments],
        "along": [EMPTY if s.fraction_along == 1 else number_text(s.fraction_along) for s in segments],
        **{
            heading: [number_text(s.proximal[axis]) if s.proximal else EMPTY for s in segments]
            for axis, heading in enumerate(_PROXIMAL)
        },
        **{heading: [number_text(s.distal[axis]) for s in segments] for axis, heading in enumerate(_DISTAL)},
    }
    table = grid_text({heading: cells for heading, cells in columns.items() if set(cells) != {EMPTY}})
    groups = {name: _group_data(group) for name, group in morphology.groups.items()}
    return {"segments": table, **({"groups": groups} if groups else {})}


def _group_data(group: Group) -> Inline:
    def spans(items: Sequence[Span]) -> list[dict[str, int]]:
        return [
            {key: n for key, n in zip(("from", "to"), span, strict=True) if n is not None} for span in items
        ]

    # Along consecutive ids, the id less its position stays the same.
    consecutive = groupby(enumerate(group.members), lambda pair: pair[1] - pair[0])
    ranges = [[member for _, member in pairs] for _, pairs in consecutive]
    data = {
        "segments": [ids[0] if len(ids) == 1 else UnquotedText(f"{ids[0]}-{ids[-1]}") for ids in ranges],
        "includes": group.includes,
        "paths": spans(group.paths),
        "subtrees": spans(group.subtrees),
        "divisions": group.divisions,
    }
    return Inline({key: value for key, value in data.items() if value})


class MorphologyReader:
    """Reads one entry of `morphologies` into `morphology`. Segments have coordinates, or only lengths."""

    def __init__(self, reader: NodeReader, name: str, node: YamlNode) -> None:
        self.reader, what, before = reader, f"the morphology '{name}'", len(reader.problems)
        fields = reader.fields(node, MORPHOLOGY, what)
        self.grid = grid = TextTable(
            reader, reader.required(fields, "segments", node, what), f"the segments of '{name}'", _COLUMNS
        )
        if len(grid.rows) > limits.SEGMENTS:
            raise reader.error(node, f"{what} has more than the limit of {limits.SEGMENTS} segments")
        self.ids = grid.column("id", whole_number) if "id" in grid.headings else list(range(len(grid.rows)))
        self.names = [text or "" for text in grid.optional("name", unescape)]
        self.by_name: dict[str, int | None] = {}
        for text, segment in zip(self.names, self.ids, strict=True):
            self.by_name[text] = None if text in self.by_name else segment
        self.ids_in_ranges = 0
        segments, groups = self._segments(), self._cables()
        for key, entry in reader.mapping(fields.get("groups"), f"the groups of '{name}'").items():
            with reader.attempt(entry, f"the group '{key}': "):
                if key in groups:
                    raise BridgeError("a row of the table is a cable of this name already")
                groups[key] = self._group(key, entry)
        stop_if_more(reader, before)
        self.morphology = Morphology(tuple(segments), groups, reader.at(node))

    def _id(self, text: str) -> int:
        if text.isascii() and text.isdigit():
            return whole_number(text)
        if text not in self.by_name:
            raise BridgeError(
                f"there is no segment '{text[:80]}'", hint=did_you_mean(text[:80], self.by_name)
            )
        if (found := self.by_name[text]) is None:
            raise BridgeError(f"several segments are named '{text[:80]}'", hint="give the id")
        return found

    def _segments(self) -> list[Segment]:
        grid, rows = self.grid, range(len(self.grid.rows))
        parents = grid.optional("parent", lambda cell: self._id(unescape(cell)))
        along = [1.0 if fraction is None else fraction for fraction in grid.optional("along", number)]
        ends: Sequence[tuple[Point | None, Point]]
        if "length" in grid.headings:
            if set(grid.headings) & {*_PROXIMAL[:3], *_DISTAL[:3]}:
                grid.report(grid.line, f"{grid.what} have a 'length' and coordinates", "keep one of the two")
            sizes = (
                grid.column("length", _length),
                grid.optional("diam0", number),
                grid.column("diam", number),
            )
            ends = draw_morphology(list(map(Stick, self.ids, parents, along, *sizes)))
        else:
            distal = map(Point, *(grid.column(heading, number) for heading in _DISTAL))
            given = zip(*(grid.optional(heading, number) for heading in _PROXIMAL), strict=True)
            ends = list(zip(map(self._proximal, rows, given), distal, strict=True))
        return [
            Segment(self.ids[n], ends[n][1], ends[n][0], parents[n], along[n], self.names[n], grid.where(n))
            for n in rows
        ]

    def _proximal(self, row: int, cells: Sequence[float | None]) -> Point | None:
        given = [cell for cell in cells if cell is not None]
        if 0 < len(given) < len(cells):
            self.grid.report(self.grid.lines[row], f"give all of {', '.join(_PROXIMAL)}, or none")
        return Point(*given) if len(given) == len(cells) else None

    def _cables(self) -> dict[str, Group]:
        """Make each row a cable, and a group under its name, if the table has lengths or divisions."""
        grid = self.grid
        if not {"length", "divisions"} & set(grid.headings):
            return {}
        groups = {}
        for row, divisions in enumerate(grid.optional("divisions", whole_number)):
            name = self.names[row] or f"segment_{self.ids[row]}"
            if name in groups or not re.fullmatch(NAME, name):
                hint = "use letters, digits and '_', and each name once"
                grid.report(grid.lines[row], f"'{name[:80]}' cannot be the name of this cable", hint)
            count = 1 if divisions is None else divisions
            groups[name] = Group((self.ids[row],), divisions=count, where=grid.where(row))
        return groups

    def _group(self, name: str, node: YamlNode) -> Group:
        reader, what = self.reader, f"the group '{name}'"
        fields = reader.fields(node, GROUP, what, shorthand="includes")

        def texts(key: str) -> list[str]:
            return [reader.text(item, f"'{key}' of {what}") for item in reader.items(fields.get(key))]

        def spans(key: str) -> tuple[Span, ...]:
            given = [
                reader.fields(item, SPAN, f"'{key}' of {what}") for item in reader.items(fields.get(key))
            ]
            return tuple(Span(self._end(span, "from"), self._end(span, "to")) for span in given)

        return Group(
            tuple(member for text in texts("segments") for member in self._members(text)),
            tuple(texts("includes")),
            spans("paths"),
            spans("subtrees"),
            reader.integer(fields["divisions"], "'divisions'") if "divisions" in fields else None,
            reader.at(node),
        )

    def _end(self, span: Mapping[str, YamlNode], key: str) -> int | None:
        return self._id(self.reader.text(span[key], f"'{key}'")) if key in span else None

    def _members(self, text: str) -> Sequence[int]:
        if not (match := _RANGE.fullmatch(text)):
            return [self._id(text)]
        members = range(int(match[1]), int(match[2]) + 1)
        if not 0 < len(members) <= len(self.ids):
            raise BridgeError(f"the range {text} runs backwards, or past the segments that there are")
        self.ids_in_ranges += len(members)
        if self.ids_in_ranges > _GROUPS_A_SEGMENT * limits.SEGMENTS:
            raise BridgeError(
                f"the groups list more than the limit of {_GROUPS_A_SEGMENT * limits.SEGMENTS} segments"
            )
        return members


def _length(cell: str) -> float:
    if (length := number(cell)) <= 0:
        raise BridgeError(f"it must be greater than zero, not {cell}")
    return length
