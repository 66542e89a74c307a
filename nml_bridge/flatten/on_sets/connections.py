"""Connections and inputs as tables: one for all that are alike but for their ends, weight and delay."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Problem, collect, did_you_mean, misspelt_as
from nml_bridge.flatten.on_sets.populations import Cells, Names, Place, Population, Populations
from nml_bridge.flatten.on_sets.values import read_quantity
from nml_bridge.lems.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.lems.morphology import plain_number, whole_number
from nml_bridge.model import sets, units
from nml_bridge.model.element import Element
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Tabulated


class End(NamedTuple):
    """The attributes that say where one end is. `population` is that of the element around it."""

    cell: str
    segment: str = ""
    fraction: str = ""
    population: str = ""


class Kind(NamedTuple):
    """`tags` go from the plainest to the one that has the `numbers`. The last two serve as stand-ins."""

    holder: str
    tags: tuple[str, ...]
    numbers: tuple[str, ...]
    post: End
    pre: End | None = None
    by_spikes: bool = False

    @property
    def ends(self) -> list[End]:
        return [self.post, *filter(None, [self.pre])]


_PRE = End("preCell", "preSegment", "preFractionAlong", "presynapticPopulation")
_POST = End("postCell", "postSegment", "postFractionAlong", "postsynapticPopulation")
_GRADED = ("Connection", "ConnectionInstance", "ConnectionInstanceW")
KINDS = (
    Kind(
        "projection",
        ("connection", "connectionWD"),
        ("weight", "delay"),
        _POST._replace(cell="postCellId", segment="postSegmentId"),
        _PRE._replace(cell="preCellId", segment="preSegmentId"),
        by_spikes=True,
    ),
    Kind(
        "", ("synapticConnection", "synapticConnectionWD"), ("weight", "delay"), End("to"), End("from"), True
    ),
    Kind("electricalProjection", tuple(f"electrical{tag}" for tag in _GRADED), ("weight",), _POST, _PRE),
    Kind("continuousProjection", tuple(f"continuous{tag}" for tag in _GRADED), ("weight",), _POST, _PRE),
    Kind(
        "inputList",
        ("input", "inputW"),
        ("weight",),
        End("target", "segmentId", "fractionAlong", "population"),
    ),
    Kind("", ("explicitInput",), (), End("target")),
)
KIND_OF = {tag: kind for kind in KINDS for tag in kind.tags}
HOLDERS = {kind.holder: kind for kind in KINDS if kind.holder}
NUMBERS = {"weight": (units.NONE, 1.0), "delay": (units.TIME, 0.0)}


class Row(NamedTuple):
    """`serial` counts through the whole network. `numbers` are those of its kind, in coherent units."""

    element: Element
    serial: int
    post: Place
    pre: Place | None
    numbers: tuple[float, ...]


@dataclass(eq=False)
class Table:
    name: str
    kind: Kind
    holder: Element | None
    post: Cells
    pre: Cells | None
    rows: list[Row] = field(default_factory=list)

    def stand_in(self) -> Element:
        """One connection between the stand-ins of its cells, in its projection."""
        kind, first = self.kind, self.rows[0].element
        has_numbers = bool(kind.numbers) and any(type_name(row.element) == kind.tags[-1] for row in self.rows)
        changes: dict[str, str | None] = {
            name: None for end in kind.ends for name in (end.segment, end.fraction)
        }
        changes |= dict.fromkeys(kind.numbers, "0" if has_numbers else None)
        changes |= {
            end.cell: f"{c.name}[0]" for end, c in zip(kind.ends, (self.post, self.pre), strict=False) if c
        }
        tag = kind.tags[-1 if has_numbers or not kind.numbers else -2]
        row = Element(tag, first.attributes, where=first.where).with_attributes(
            id=self.name, type=None, **changes
        )
        return self.holder.with_attributes(id=self.name).with_children([row]) if self.holder else row

    def column(self, name: str) -> Parameter:
        values = [row.numbers[self.kind.numbers.index(name)] for row in self.rows]
        unit, where = units.unit_name(NUMBERS[name][0]), self.rows[0].element.where
        if len(set(values)) == 1:
            return Parameter(values[0], unit, where=where)
        return Tabulated(unit=unit, column=values, where=where)

    def as_set(self) -> sets.Attached:
        starts, pre = [row.pre for row in self.rows if row.pre], None
        if self.pre and self.pre.cable and self.kind.by_spikes:
            pre = sets.Link(self.pre.sites, list(map(self.pre.detector, starts)))
        elif self.pre:
            pre = self.pre.link(starts)
        return sets.Attached(
            self.post.link([row.post for row in self.rows]), pre, self.holder.id if self.holder else ""
        )


def is_wiring(item: Element) -> bool:
    name = type_name(item)
    return name in HOLDERS or (name in KIND_OF and not KIND_OF[name].holder)


class Tables:
    def __init__(self, document: Document, network: Element, populations: Populations, names: Names) -> None:
        self.document, self.populations, self.names = document, populations, names
        self._tables: dict[object, Table] = {}
        self._delays: dict[str, float] = {}
        problems: list[Problem] = []
        for serial, (holder, item) in enumerate(_rows(network)):
            if serial >= limits.TABLE_ROWS:
                cause = f"the model has more than the limit of {limits.TABLE_ROWS} connections and inputs"
                raise BridgeError(cause, item.where)
            try:
                self._add(holder, item, serial)
            except BridgeError as error:
                collect(problems, error.located(item.where, f"{item.label}: "))
        if problems:
            raise BridgeError(problems)
        self.by_name = {table.name: table for table in self._tables.values()}

    def _add(self, holder: Element | None, item: Element, serial: int) -> None:
        kind = KIND_OF[type_name(item)]
        (post, at), *others = (self._end(holder, item, end, kind) for end in kind.ends)
        pre, start = others[0] if others else (None, None)
        placing = [name for end in kind.ends for name in end[:3] if name]
        own = {"id", *placing, *kind.numbers}
        rest = {name: text for name, text in item.attributes.items() if name not in own}
        key = (id(holder), kind.tags, post, pre, *sorted(rest.items()))
        if key not in self._tables:
            for name in rest:
                if hint := did_you_mean(name, placing, 0.8):
                    raise BridgeError(f"the attribute '{name}' is unknown", hint=hint)
            name = holder.id if holder else f"{item.get('synapse') or item.get('input')}_{item.tag}s"
            self._tables[key] = Table(self.names.fresh(name), kind, holder, post, pre)
        is_stated = type_name(item) == kind.tags[-1]
        numbers = tuple(self._number(item, name) if is_stated else NUMBERS[name][1] for name in kind.numbers)
        if not is_stated and (name := next((name for name in kind.numbers if item.get(name)), "")):
            raise BridgeError(f"it has no attribute '{name}'", hint=f"write <{kind.tags[-1]}>")
        self._tables[key].rows.append(Row(item, serial, at, start, numbers))

    def _number(self, item: Element, name: str) -> float:
        if name == "weight":
            return plain_number(item, name)
        if (text := item.get(name)) not in self._delays:
            self._delays[text] = read_quantity(self.document.types, item, name, units.TIME).value
        if self._delays[text] < 0:
            raise BridgeError("its delay is negative")
        return self._delays[text]

    def _end(self, holder: Element | None, item: Element, end: End, kind: Kind) -> tuple[Cells, Place]:
        population, cell = self._cell(holder, item, end)
        cable = population.cells.cable
        if cable is None:
            return population.cells, Place(cell)
        if kind.by_spikes and not end.segment:
            return population.cells, Place(cell, *cable.middle)
        segment = whole_number(item, end.segment, str(cable.first_segment))
        place = Place(cell, segment, plain_number(item, end.fraction, "0.5"))
        cable.cable.locate(segment, place.fraction)
        return population.cells, place

    def _cell(self, holder: Element | None, item: Element, end: End) -> tuple[Population, int]:
        path, stated = item.get(end.cell), holder.get(end.population) if holder else ""
        if not path:
            raise BridgeError(
                f"the attribute '{end.cell}' is missing", hint=misspelt_as(end.cell, item.attributes)
            )
        if path.isascii() and path.isdigit():
            name, number, is_id = stated, str(whole_number(item, end.cell)), False
        else:
            name, number, is_id, _ = self.populations.split(path)
        if holder and end.population != "population" and name != stated and stated in self.populations.by_id:
            raise BridgeError(f"'{path}' is not in '{stated}', the {end.population} of {holder.label}")
        population = self.populations.population(name)
        return population, population.member(number, is_id=is_id)


def _rows(network: Element) -> Iterator[tuple[Element | None, Element]]:
    for item in filter(is_wiring, network.children):
        if type_name(item) not in HOLDERS:
            yield None, item
            continue
        tags = HOLDERS[type_name(item)].tags
        for child in item.children:
            if type_name(child) in tags:
                yield item, child
            elif child.tag not in DESCRIPTIVE_TAGS:
                cause = f"{child.label} in {item.label} is unknown or not supported"
                raise BridgeError(cause, child.where, did_you_mean(child.tag, tags))
