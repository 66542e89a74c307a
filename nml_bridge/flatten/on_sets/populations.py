"""The cells of a network as sets, and the paths that lead to one of them."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.instantiate.components import TOO_LARGE_HINT
from nml_bridge.flatten.naming import identifier
from nml_bridge.flatten.on_sets.cells import CableCell
from nml_bridge.flatten.on_sets.grouping import Grouping, NetworkCensus
from nml_bridge.flatten.on_sets.place_names import region_name
from nml_bridge.flatten.reduce.one_segment import is_cell
from nml_bridge.formats.lems.connection_tables.cells import cell_numbers, instance_ids, size_of
from nml_bridge.formats.lems.connection_tables.kinds import POPULATIONS
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, type_name
from nml_bridge.fresh_names import numbered_name
from nml_bridge.model import sets
from nml_bridge.model.element import Element
from nml_bridge.model.layout import Indices, Values


class Place(NamedTuple):
    """A member of a set of cells. One without compartments has the default segment and fraction."""

    cell: int
    segment: int = 0
    fraction: float = 0.5

    def label(self, cells: int) -> str:
        """Return the text after `@` for this place, in a set of so many cells.

        >>> Place(2, 12, 0.3).label(cells=5), Place(0, 12).label(cells=1)
        ('2/12:0.3', '12')
        """
        along = "" if self.fraction == 0.5 else f":{self.fraction!r}"
        cell = f"{self.cell}/" if cells > 1 else ""
        return f"{cell}{self.segment}{along}"


class Places(NamedTuple):
    """A Place for each row. Cells without compartments need no segments and fractions."""

    cells: Indices
    segments: Indices | None = None
    fractions: Values | None = None

    @staticmethod
    def of(places: Sequence[Place]) -> Places:
        cells, segments, fractions = (np.array([place[n] for place in places]) for n in range(3))
        return Places(cells, segments, fractions)

    @staticmethod
    def concatenate(parts: Sequence[Places]) -> Places:
        cells, *others = (
            None if part[0] is None else np.concatenate(part) for part in zip(*parts, strict=True)
        )
        return Places(np.asarray(cells), *others)

    def at(self, row: int) -> Place:
        if self.segments is None or self.fractions is None:
            return Place(int(self.cells[row]))
        return Place(int(self.cells[row]), int(self.segments[row]), float(self.fractions[row]))

    def distinct(self, *, with_cells: bool) -> tuple[list[tuple[int, Place]], Indices]:
        """List each place with the first row that has it, in that order, and which of them each row has."""
        codes = self.cells if with_cells else np.zeros_like(self.cells)
        for column in (self.segments, self.fractions):
            values, numbers = np.unique(np.asarray(column), return_inverse=True)
            codes = np.unique(codes * len(values) + numbers, return_inverse=True)[1]
        firsts = np.unique(codes, return_index=True)[1]
        return [(row, self.at(row)) for row in sorted(firsts.tolist())], firsts.argsort().argsort()[codes]


class SetNames(set[str]):
    """The names of sets that are taken."""

    def fresh(self, wanted: str, also_taken: Collection[str] = ()) -> str:
        """Take a name that is still free, with a number after it if need be."""
        name = numbered_name(identifier(wanted), self.union(also_taken) if also_taken else self)
        self.add(name)
        return name


@dataclass(eq=False)
class Cells:
    """Cells that obey the same equations. With a `cable`, `name` is that of their compartments.

    `component` is the first population's. If others have their own, its parameters are columns.
    """

    name: str
    component: Element
    cable: CableCell | None
    size: int = 0
    populations: list[SourcePopulation] = field(default_factory=list)
    # With a cable: that of each component, and the id of the cell that stands in for them.
    cables: dict[str, CableCell] = field(default_factory=dict)
    cable_id: str = ""
    # With a cable: the names of its morphology, its cells, its spike detectors and its regions.
    morphology: str = ""
    whole: str = ""
    sites: str = ""
    regions: dict[object, tuple[str, tuple[str, ...]]] = field(default_factory=dict)
    region_names: dict[tuple[str, ...], str] = field(default_factory=dict)
    detectors: dict[Place, int] = field(default_factory=dict)

    @property
    def has_columns(self) -> bool:
        return any(population.component is not self.component for population in self.populations)

    def population_of(self, member: int) -> SourcePopulation:
        return self.populations[bisect_right(self.populations, member, key=lambda p: p.offset) - 1]

    def detector(self, place: Place) -> int:
        """Return the number of the spike detector at a place, adding one if there is none."""
        return self.detectors.setdefault(place, len(self.detectors))

    @property
    def label(self) -> str:
        """What distinguishes the names of its variables from those of other cells."""
        return self.cable_id or self.name

    @property
    def stand_in_id(self) -> str:
        """The id of its cell in the stand-in."""
        return self.label if self.has_columns else self.component.id

    def region(self, groups: tuple[str, ...]) -> str:
        """Name the set of the compartments in these segment groups."""
        return self.region_names.get(groups, self.name)

    def link(self, places: Places) -> sets.Link:
        columns = (
            sets.pack_column(kind, column)
            for kind, column in zip("qqd", places, strict=True)
            if column is not None
        )
        return sets.Link(self.name, *columns)

    def link_to_detectors(self, places: Places) -> sets.Link:
        """Link to the places as `link` does, but in a cable to the spike detector at each."""
        if self.cable is None:
            return self.link(places)
        distinct, which = places.distinct(with_cells=True)
        return sets.Link(
            self.sites,
            sets.pack_column("q", np.array([self.detector(place) for _, place in distinct])[which]),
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
        yield self.sites, sets.Attached(self.link(Places.of(list(self.detectors))))


@dataclass(frozen=True, eq=False)
class SourcePopulation:
    """A <population> of the source, whose members are those of `cells` from `offset` on.

    `ids` are those of its <instance>s, if it has any. `serial` counts populations through the network.
    """

    element: Element
    cells: Cells
    offset: int
    size: int
    ids: dict[str, int]
    component: Element
    serial: int


class Populations:
    """The cells of a target, as sets.

    All the populations of one cell with compartments are one set, since they share its values by group.
    Other populations share the set that the `grouping` names for their id, if their cells are alike.
    """

    def __init__(
        self,
        census: NetworkCensus,
        target: Element,
        grouping: Grouping,
        names: SetNames,
        notices: list[str],
    ) -> None:
        self.document = document = census.document
        self.census, self.names, self.notices = census, names, notices
        self._shared, self._point_cells = grouping.populations, dict[tuple[str, str], Cells]()
        self._shares_pools = grouping.shares_pools
        self._sets_of_component = Counter(
            name for name, _ in {(c, self._shared.get(p)) for p, c in census.cells.items()}
        )
        self.has_cables = census.has_cables
        self.by_id: dict[str, SourcePopulation] = {}
        self._elements: dict[str, Element] = {}
        self.cells: list[Cells] = []
        # The set of each cell with compartments, and of each kind of those that share one.
        self._cables, self._alike_cables = dict[int, Cells](), dict[Hashable, Cells]()
        self._shapes, self._shape_names = dict[int, str](), SetNames()
        if is_cell(document, target):
            self._cells_of(target, target.id).size = 1
        for item in target.children:
            if type_name(item) in POPULATIONS:
                self._add(item)
        self._name_shared_sets(target)
        cables = [cells for cells in self.cells if cells.cable]
        for cells in cables:
            if cells.has_columns:  # the id of the first would name only that one
                taken = {*document.components, *(other.cable_id for other in cables)}
                cells.cable_id = numbered_name(f"{type_name(cells.component)}s", taken)
            self._name_sets(cells, prefix=f"{cells.label}_" if len(cables) > 1 else "")
        total = sum(cells.size * (cells.cable.cable.size if cells.cable else 1) for cells in self.cells)
        if total > limits.COMPARTMENTS:
            raise BridgeError(
                f"the model has more than the limit of {limits.COMPARTMENTS} cells and compartments",
                target.where,
                TOO_LARGE_HINT,
            )

    def _add(self, item: Element) -> None:
        if item.id in self.by_id:
            hint = f"the first is at {self.by_id[item.id].element.where}"
            raise BridgeError(f"duplicate id '{item.id}'", item.where, hint)
        for child in item.children:
            if child.tag not in (*DESCRIPTIVE_TAGS, "instance", "layout"):
                raise BridgeError(f"{child.label} in {item.label} is unknown or not supported", child.where)
        component, size = self.document.component(item.get("component"), "baseCell", item), size_of(item)
        cells = self._cells_of(component, item.id) if size else Cells(item.id, component, None)
        population = SourcePopulation(
            item, cells, cells.size, size, instance_ids(item), component, len(self.by_id)
        )
        self.by_id[item.id] = population
        self._elements[item.id] = item
        cells.populations.append(population)
        cells.size += size

    def _cells_of(self, component: Element, name: str) -> Cells:
        if not (self.has_cables and is_cell(self.document, component)):
            return self._point_cells_of(component, name)
        if id(component) not in self._cables:
            cable = CableCell(self.census.alike, component, self.notices, shares_pools=self._shares_pools)
            cells = Cells("", component, cable, cable_id=component.id)
            if name in self._shared and (kind := self.census.kind_of_cell(component.id)):
                cells = self._alike_cables.setdefault((self._shared[name], kind, cable.fixed_values()), cells)
            if not cells.cables:
                self.cells.append(cells)
            cells.cables[component.id], self._cables[id(component)] = cable, cells
        return self._cables[id(component)]

    def _point_cells_of(self, component: Element, population: str) -> Cells:
        cells = Cells(self.names.fresh(population), component, None)
        if population in self._shared:
            kind = (
                self.census.kind_of_cell(component.id) if self._sets_of_component[component.id] == 1 else ""
            )
            cells = self._point_cells.setdefault(
                (self._shared[population], kind or f"#{component.id}"), cells
            )
        if not cells.populations:
            self.cells.append(cells)
        return cells

    def _name_shared_sets(self, network: Element) -> None:
        ids = {item.id for item in network.children}  # a projection keeps its id as the name of its set
        for (name, _), cells in self._point_cells.items():
            if len(cells.populations) > 1:  # with columns, the stand-in's component takes this name too
                own = {population.component.id for population in cells.populations}
                others = self.document.components.keys() - own if cells.has_columns else ()
                cells.name = self.names.fresh(name, ids.union(others))

    def _name_sets(self, cells: Cells, prefix: str) -> None:
        """Name a cable's morphology and sets. Groups that cover the same membrane share one region."""
        assert cells.cable
        owner = cells.label if cells.has_columns else f"{cells.label}_cells"
        if len(cells.populations) == 1:
            owner = cells.populations[0].element.id
        # Cells that refer to one morphology share its table.
        if (shape := id(cells.cable.shape)) not in self._shapes:
            self._shapes[shape] = self._shape_names.fresh(cells.component.get("morphology") or cells.label)
        cells.morphology = self._shapes[shape]
        cells.whole = self.names.fresh(owner)
        cells.name, cells.sites = (
            self.names.fresh(prefix + name) for name in ("compartments", "spike_sites")
        )
        for grouped in cells.cable.grouped_elements.values():
            if grouped.groups in cells.region_names or cells.cable.is_everywhere(grouped.groups):
                continue
            key = frozenset(cells.cable.cable.cover(*grouped.groups).items())
            if key not in cells.regions:
                name = region_name(cells.cable.morphology, grouped.groups)
                cells.regions[key] = self.names.fresh(prefix + name), grouped.groups
            cells.region_names[grouped.groups] = cells.regions[key][0]

    def members(self, row: Element, attribute: str, stated: str = "") -> tuple[SourcePopulation, Indices]:
        """Find the cells that a block of rows, or one element, names in an attribute."""
        item, rest, positions = cell_numbers(
            row, attribute, stated, self._elements, lambda n: self.by_id[n].ids
        )
        population = self.by_id[item.id]
        # NEURON does not read the cell's id in a path, so files that only it runs may have another.
        if rest.strip("/") not in ("", item.get("component")) and (
            "/" in rest.strip("/") or not self.has_cables
        ):
            raise BridgeError(f"'{row.get(attribute)}' does not lead to a cell of '{item.id}'")
        return population, positions + population.offset if population.offset else positions
