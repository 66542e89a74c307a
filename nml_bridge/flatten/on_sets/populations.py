"""The cells of a network as sets, and the paths that lead to one of them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from nml_bridge import limits
from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.compartments import POPULATIONS, is_cell
from nml_bridge.flatten.naming import identifier
from nml_bridge.flatten.on_sets.cells import CableCell
from nml_bridge.lems.document import Document, type_name
from nml_bridge.lems.morphology import whole_number
from nml_bridge.model import sets
from nml_bridge.model.element import Element

_PATH = re.compile(r"(?:\.{0,2}/)*([^/\[\]]+)(?:\[([0-9]{1,18})\]|/([0-9]{1,18}))(?:/(.*))?")


class Place(NamedTuple):
    """A member of a set of cells. One without compartments has the default segment and fraction."""

    cell: int
    segment: int = 0
    fraction: float = 0.5

    def label(self, cells: int) -> str:
        along = "" if self.fraction == 0.5 else f":{self.fraction!r}"
        return f"{self.cell}/" * (cells > 1) + f"{self.segment}{along}"


class Names(set[str]):
    """The names of sets that are taken."""

    def fresh(self, wanted: str) -> str:
        name = stem = identifier(wanted)
        number = 1
        while name in self:
            name = f"{stem}_{(number := number + 1)}"
        self.add(name)
        return name


@dataclass(eq=False)
class Cells:
    """Cells that obey the same equations. With a `cable`, `name` is that of their compartments."""

    name: str
    component: Element
    cable: CableCell | None
    size: int = 0
    populations: list[Population] = field(default_factory=list)
    # With a cable: the names of its morphology, its cells, its spike detectors and its regions.
    morphology: str = ""
    whole: str = ""
    sites: str = ""
    regions: dict[object, tuple[str, tuple[str, ...]]] = field(default_factory=dict)
    detectors: dict[Place, int] = field(default_factory=dict)

    def detector(self, place: Place) -> int:
        return self.detectors.setdefault(place, len(self.detectors))

    def region(self, groups: tuple[str, ...]) -> str:
        assert self.cable
        key = frozenset(self.cable.cable.cover(*groups).items())
        return self.regions[key][0] if key in self.regions else self.name

    def link(self, places: list[Place]) -> sets.Link:
        members, segments, fractions = zip(*places, strict=True) if places else ((), (), ())
        return (
            sets.Link(self.name, members, segments, fractions)
            if self.cable
            else sets.Link(self.name, members)
        )

    def sets(self) -> Iterator[tuple[str, sets.Set]]:
        origin = " ".join(population.element.id for population in self.populations)
        if self.cable is None:
            yield self.name, sets.Population(self.size, origin)
            return
        if self.size > 1:
            yield self.whole, sets.Population(self.size, origin)
        yield (
            self.name,
            sets.Compartments(
                self.morphology, self.whole if self.size > 1 else None, origin or self.component.id
            ),
        )
        for name, groups in self.regions.values():
            yield name, sets.Region(self.name, groups)
        yield self.sites, sets.Attached(self.link(list(self.detectors)))


@dataclass(frozen=True, eq=False)
class Population:
    """Its members are those of `cells` from `offset` on. `ids` are those of any <instance>s."""

    element: Element
    cells: Cells
    offset: int
    size: int
    ids: dict[str, int]

    def member(self, number: str, *, is_id: bool) -> int:
        position = self.ids.get(number, self.size) if is_id and self.ids else int(number)
        if position >= self.size:
            raise BridgeError(f"{self.element.label} has no cell {number}", hint=f"its size is {self.size}")
        return self.offset + position


def size_of(population: Element) -> int:
    is_listed = population.first("instance") or type_name(population) == "populationList"
    return len(population.all("instance")) if is_listed else whole_number(population, "size")


def instance_ids(population: Element) -> dict[str, int]:
    ids: dict[str, int] = {}
    for position, instance in enumerate(population.all("instance")):
        if ids.setdefault(instance.id or str(position), position) != position:
            raise BridgeError(f"duplicate id '{instance.id}' in {population.label}", instance.where)
    return ids


class Populations:
    """All the populations of one cell with compartments are one set, since they share its values by group."""

    def __init__(self, document: Document, target: Element, names: Names, notices: list[str]) -> None:
        self.document, self.names, self.notices = document, names, notices
        self.by_id: dict[str, Population] = {}
        self.cells: list[Cells] = []
        self._cabled: dict[int, Cells] = {}
        self._shapes, self._shape_names = dict[int, str](), Names()
        if is_cell(document, target):
            self._cells_of(target, target.id).size = 1
        for item in target.children:
            if type_name(item) in POPULATIONS:
                self._add(item)
        for cells in self._cabled.values():
            self._name(cells, prefix=f"{cells.component.id}_" * (len(self._cabled) > 1))
        total = sum(cells.size * (cells.cable.cable.size if cells.cable else 1) for cells in self.cells)
        if total > limits.COMPARTMENTS:
            raise BridgeError(
                f"the model has more than the limit of {limits.COMPARTMENTS} compartments", target.where
            )

    def _add(self, item: Element) -> None:
        if item.id in self.by_id:
            hint = f"the first is at {self.by_id[item.id].element.where}"
            raise BridgeError(f"duplicate id '{item.id}'", item.where, hint)
        component, size = self.document.component(item.get("component"), "baseCell", item), size_of(item)
        cells = self._cells_of(component, item.id) if size else Cells(item.id, component, None)
        self.by_id[item.id] = population = Population(item, cells, cells.size, size, instance_ids(item))
        cells.populations.append(population)
        cells.size += size

    def _cells_of(self, component: Element, name: str) -> Cells:
        if not is_cell(self.document, component):
            self.cells.append(Cells(self.names.fresh(name), component, None))
            return self.cells[-1]
        if id(component) not in self._cabled:
            self.cells.append(Cells("", component, CableCell(self.document, component, self.notices)))
            self._cabled[id(component)] = self.cells[-1]
        return self._cabled[id(component)]

    def _name(self, cells: Cells, prefix: str) -> None:
        assert cells.cable
        owner = (
            cells.populations[0].element.id if len(cells.populations) == 1 else f"{cells.component.id}_cells"
        )
        # Cells that refer to one morphology share its table.
        if (shape := id(cells.cable.shape)) not in self._shapes:
            self._shapes[shape] = self._shape_names.fresh(
                cells.component.get("morphology") or cells.component.id
            )
        cells.morphology = self._shapes[shape]
        cells.whole = self.names.fresh(owner)
        cells.name, cells.sites = (
            self.names.fresh(prefix + name) for name in ("compartments", "spike_sites")
        )
        for spread in cells.cable.spreads.values():
            key = frozenset(cells.cable.cable.cover(*spread.groups).items())
            if key not in cells.regions and not cells.cable.is_everywhere(spread.groups):
                is_plain = len(spread.groups) == 1 and not spread.groups[0].isdigit()
                name = spread.groups[0] if is_plain else f"with_{spread.element.id}"
                cells.regions[key] = self.names.fresh(prefix + name), spread.groups

    def population(self, name: str) -> Population:
        if name not in self.by_id:
            raise BridgeError(f"there is no population '{name}'", hint=did_you_mean(name, self.by_id))
        return self.by_id[name]

    def split(self, path: str) -> tuple[str, str, bool, str]:
        """Of `pop[3]/...` or `../pop/3/...`: the population, the number, whether it is an id, the rest."""
        match = _PATH.fullmatch(path)
        if match is None:
            raise BridgeError(
                f"'{path[:80]}' is no path to a cell", hint="write POPULATION[0] or POPULATION/0/CELL"
            )
        return match[1], match[2] or match[3], not match[2], match[4] or ""
