"""What stands for what: the sets of a cell or network, and the stand-in that is flattened in its place."""

from __future__ import annotations

from collections import defaultdict

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.instantiate.components import Component
from nml_bridge.flatten.instantiate.instances import MEMBERS, Instance, InstanceTree
from nml_bridge.flatten.on_sets.connections import ConnectionTable, ConnectionTables
from nml_bridge.flatten.on_sets.grouping import Grouping, NetworkCensus
from nml_bridge.flatten.on_sets.merging import TableMerger
from nml_bridge.flatten.on_sets.populations import Cells, Places, Populations, SetNames
from nml_bridge.flatten.on_sets.values import GroupedElement
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, KIND_OF, POPULATIONS, is_wiring
from nml_bridge.formats.lems.connection_tables.row_blocks import pack_rows
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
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
        census = NetworkCensus(document, target)
        if grouping is None and not census.repeats_equations:
            grouping = Grouping()
        shared = census.shared_populations() if grouping is None else grouping.populations
        self.populations = Populations(census, target, shared, self.names, self.notices, as_cables)
        self.cells = {cells.name: cells for cells in self.populations.cells}
        self.stand_ins = {
            id(cells.component): cells.cable.stand_in for cells in self.cells.values() if cells.cable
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
        for name, components in self.own_components().items():
            first = next((item for item, _ in components if item.id == name), components[0][0])
            self.stand_ins[id(first)] = first.with_attributes(id=name)

    def own_components(self) -> dict[str, list[tuple[Element, int]]]:
        """For each set whose parameters are columns, list its components, each with a number of members."""
        found = {
            name: [(population.component, population.size) for population in cells.populations]
            for name, cells in self.cells.items()
            if cells.has_columns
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
        "component": cells.name if cells.has_columns else cells.component.id,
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
