"""What stands for what: the sets of a cell or network, and the stand-in that is flattened in its place."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.instantiate.components import Component
from nml_bridge.flatten.instantiate.instances import MEMBERS, Instance, InstanceTree
from nml_bridge.flatten.on_sets.alike import ids_in
from nml_bridge.flatten.on_sets.choosing import has_cables
from nml_bridge.flatten.on_sets.connections import ConnectionTable, ConnectionTables
from nml_bridge.flatten.on_sets.grouping import Grouping, NetworkCensus
from nml_bridge.flatten.on_sets.merging import TableMerger
from nml_bridge.flatten.on_sets.pools import pool_ids
from nml_bridge.flatten.on_sets.populations import Cells, Places, Populations, SetNames
from nml_bridge.flatten.on_sets.values import GroupedElement
from nml_bridge.flatten.reduce.one_segment import is_cell
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, KIND_OF, POPULATIONS, is_wiring
from nml_bridge.formats.lems.connection_tables.row_blocks import pack_rows
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.element import Element
from nml_bridge.model.sets import Set

# These say nothing of who is connected to whom.
_INERT = (*DESCRIPTIVE_TAGS, "space", "region", "cellSet", "extracellularProperties")


class Plan:
    """The sets of a target, and the elements that stand in for them.

    `stand_ins` replace top-level elements, by id(). `network` is the target with its connections packed into
    blocks, or None if the target is a cell. Without a `grouping`, one is chosen.
    """

    def __init__(
        self, document: Document, target: Element, as_cables: bool, grouping: Grouping | None
    ) -> None:
        self.target, self.notices, self.names = target, list[str](), SetNames()
        # Beside a cable, even a cell of one segment is what NEURON makes of it.
        census = NetworkCensus(
            document, target, as_cables or has_cables(document, target) or is_cell(document, target)
        )
        if grouping is None and not census.repeats_equations:
            grouping = Grouping(shares_pools=True)
        of_cells = Grouping(census.shared_populations(), shares_pools=True) if grouping is None else grouping
        self.alike = census.alike
        self.populations = Populations(census, target, of_cells, self.names, self.notices)
        self.cells = {cells.name: cells for cells in self.populations.cells}
        self.stand_ins = {
            id(cells.component): cells.cable.stand_in.with_attributes(id=cells.stand_in_id)
            for cells in self.cells.values()
            if cells.cable
        }
        self.network = None if id(target) in self.stand_ins else pack_rows(target)
        self.tables: dict[str, ConnectionTable] = {}
        self._unmerged: list[ConnectionTable] = []
        if self.network is None:
            return
        self._unmerged = ConnectionTables(document, self.network, self.populations, self.names).tables
        self.tables = {t.name: t for t in TableMerger(census, self._unmerged, self.names).merge(grouping)}
        for item in self.network.children:
            if not (type_name(item) in POPULATIONS or is_wiring(item) or item.tag in _INERT):
                hint = did_you_mean(item.tag, [*POPULATIONS, *HOLDERS, *KIND_OF])
                raise BridgeError(
                    f"{item.label} in {target.label} is unknown or not supported", item.where, hint
                )
        tables = (table.stand_in() for table in self.tables.values())
        others = self.network.all("extracellularProperties")
        self.stand_ins[id(target)] = target.with_children(
            [*map(_population_of_one, self.cells.values()), *tables, *others]
        )
        for name in self.own_components:
            first = self.first_component(name)
            self.stand_ins[id(first)] = first.with_attributes(id=name)

    def cells_with(self, others: Cells) -> Cells:
        """Find the set that has the first cells of a set in another plan of the same source."""
        if not others.populations:
            return next(iter(self.cells.values()))
        return self.populations.by_id[others.populations[0].element.id].cells

    def table_with(self, serial: int) -> ConnectionTable:
        """Find the table that has a block of rows."""
        return self._tables_by_block[serial]

    @cached_property
    def _tables_by_block(self) -> dict[int, ConnectionTable]:
        return {block.serial: table for table in self.tables.values() for block in table.blocks}

    def first_component(self, name: str) -> Element:
        """Return the one of a set's `own_components` that stands in for them all."""
        components = self.own_components[name]
        return next((item for item, _ in components if item.id == name), components[0][0])

    def ids_of(self, name: str, component: str) -> dict[str, str]:
        """Give the id that one of a set's components has for each in the stand-in, where the two differ."""
        components, cells = self.alike.document.components, self.cells.get(name)
        if cells and cells.cable and cells.has_columns:
            return ids_in(cells.component, components[component], components)
        if name not in self.own_components or not component:
            return {}
        return {**ids_in(self.first_component(name), components[component], components), name: component}

    @cached_property
    def own_components(self) -> dict[str, list[tuple[Element, int]]]:
        """By set of point cells or rows whose parameters are columns: its components, and their sizes."""
        found = {
            name: [(population.component, population.size) for population in cells.populations]
            for name, cells in self.cells.items()
            if cells.has_columns and not cells.cable
        }
        for name, table in self.tables.items():
            if table.components:
                found[name] = [(c, b.run.size) for c, b in zip(table.components, table.blocks, strict=True)]
        return found

    def sets(self) -> dict[str, Set]:
        # Spike detectors are numbered projection by projection, whichever of these share a table.
        heard = defaultdict[Cells, list[Places]](list)
        for table in self._unmerged:
            if table.pre and table.pre.cable and table.kind.by_spikes:
                heard[table.pre] += (block.pre for block in table.blocks if block.pre)
        for cells, places in heard.items():
            cells.link_to_detectors(Places.concatenate(places))
        tables = {name: table.as_set() for name, table in self.tables.items()}
        return {**dict(pair for cells in self.cells.values() for pair in cells.sets()), **tables}


def _population_of_one(cells: Cells) -> Element:
    attributes = {
        "id": cells.name,
        "component": cells.stand_in_id,
        "size": "1",
    }
    return Element("population", attributes, where=cells.populations[0].element.where)


class StandIns(InstanceTree):
    """The instances of a plan's stand-in, each of which knows the set that it stands for.

    `attached` has the table of each synapse or input, and whether it is the half at the `pre` end.
    """

    def __init__(self, component: Component, plan: Plan) -> None:
        self.plan = plan
        self.attached: dict[Instance, tuple[ConnectionTable, bool]] = {}
        super().__init__(component)
        for instance in self.instances:
            cells, table = self.cells_of(instance), self.attached.get(instance, (self.table_of(instance),))[0]
            if (owner := table or cells) and instance.parent:
                instance.label = owner.label if isinstance(owner, Cells) else owner.name
        self._give_aliases()
        # jLEMS sends a cell's spikes to its inputs. NEURON, which alone runs a cable, does not.
        self.connections = [
            link
            for link in self.connections
            if not (
                link.target in self.attached
                and not self.attached[link.target][0].pre
                and self.is_cable(link.source)
            )
        ]

    def _give_aliases(self) -> None:
        """Keep a variable that stands for more than an earlier release's from getting the name of that."""
        for instance, (table, _) in self.attached.items():
            own_parts = self.plan.ids_of(table.name, table.components[-1].id) if table.components else {}
            for part in (part for found in instance.slots.values() for part in found):
                if part.element.id in own_parts:  # such as the first input's synapse
                    part.alias = f"{table.name}_{part.slot}"
        if not any(map(self.shared_pool_of, self.instances)):
            return
        # Plain caConc was the cell's, which chose between its pools and had a value where there is none.
        for species in (item for item in self.instances if item.type.is_a("species")):
            if (grouped := self.grouped_element_of(species)) and (host := self.host(species)):
                is_only = len(self.plan.cells) == 1 and host[1].region(grouped.groups) == host[1].name
                # Plain caConc_init was that of the one pool whose start differed between its groups.
                starts = {layer.value for layer in grouped.layers["initialConcentration"]}
                shared = (
                    ""
                    if is_only and len(starts) == 1
                    else fresh_name("pool", self.plan.alike.document.components, suffix="s")
                )
                species.alias = shared if len(pool_ids(grouped)) > 1 else species.element.id

    @property
    def runs_in_jlems(self) -> bool:
        return not self.plan.populations.has_cables

    def _attach(self, owner: Instance, rule: Element, host: Instance, attribute: str) -> Instance:
        attached = super()._attach(owner, rule, host, attribute)
        if table := self.table_of(owner):
            self.attached[attached] = table, attribute == "componentA"
        return attached

    def table_of(self, connection: Instance) -> ConnectionTable | None:
        """Return the table that an instance stands for, if it is a projection, connection or input."""
        is_outside_cells = not any(item.slot == MEMBERS for item in connection.lineage())
        return self.plan.tables.get(connection.element.id) if is_outside_cells and connection.parent else None

    def cells_of(self, cell: Instance) -> Cells | None:
        """Return what an instance stands for, if it is a cell."""
        if cell.parent is None:
            return None if cell.type.is_a("network") else next(iter(self.plan.cells.values()))
        is_member = cell.slot == MEMBERS and cell.parent.parent is self.root
        return self.plan.cells.get(cell.parent.element.id) if is_member else None

    def is_cable(self, cell: Instance) -> bool:
        cells = self.cells_of(cell)
        return bool(cells and cells.cable)

    def host(self, instance: Instance) -> tuple[Instance, Cells] | None:
        """Find the cell that an instance is, or is in or on."""
        return next(((item, cells) for item in instance.lineage() if (cells := self.cells_of(item))), None)

    def grouped_element_of(self, part: Instance) -> GroupedElement | None:
        """Return what an instance stands for, if it is a density, species or property of a cable."""
        host = self.host(part)
        is_in_biophysics = part.parent and part.parent.type.is_a(
            "membraneProperties", "intracellularProperties"
        )
        cable = host[1].cable if host and is_in_biophysics else None
        return cable.grouped_elements.get((part.element.tag, part.element.id)) if cable else None

    def shared_pool_of(self, instance: Instance) -> GroupedElement | None:
        """Return what an instance stands for, if it is a concentration model that stands for several."""
        is_pool = instance.parent and instance.parent.type.is_a("species")
        grouped = self.grouped_element_of(instance.parent) if instance.parent and is_pool else None
        return grouped if grouped and len(pool_ids(grouped)) > 1 else None

    def at_pre_end(self, instance: Instance) -> Instance | None:
        """Find the half of a connection that sits at its `pre` end, if the instance is or is in one."""
        return next((item for item in instance.lineage() if self.attached.get(item, (None, False))[1]), None)

    def steps_to(self, instance: Instance) -> list[str]:
        """List the source's steps from a cell, synapse or input. A `pre` half starts with `pre`."""
        if instance in self.attached:
            _, is_pre = self.attached[instance]
            return ["pre"] if is_pre else []
        if instance.parent is None or self.cells_of(instance) or self.table_of(instance):
            return []
        grouped = self.grouped_element_of(instance)
        step = grouped.sources[0].id if grouped and grouped.sources else ""
        return [*self.steps_to(instance.parent), step or instance.path.rpartition("/")[2]]

    def set_of(self, instance: Instance) -> str | None:
        """Name the set that an instance's variables are over, or return None if it lies in none."""
        for item in instance.lineage():
            if item in self.attached:
                return self.attached[item][0].name
            if (grouped := self.grouped_element_of(item)) and (host := self.host(item)):
                return host[1].region(grouped.groups)
            if found := self.cells_of(item) or self.table_of(item):
                return found.name
        return None
