"""The names of earlier releases for the members of a network: `v_pop_3` for `v@3`.

The first release gave every cell and synapse variables of its own, and small networks are still written so.
Such a name depends on the whole network, since it has only as many suffixes as it needs to be unique. This
module derives the names without spelling the network out. It flattens the stand-in, which has one member of
each set, and asks the naming rule what each of its variables would be called in each member.

A network is "spelled out" if each member has its own variables, and "on sets" if it has one variable for all.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from nml_bridge import limits
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.flatten.assembly import BOOKKEEPING
from nml_bridge.flatten.equations.parameters import ParameterOrigin
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.naming import (
    NameRequest,
    Proposal,
    assign_names,
    id_qualifiers,
    identifier,
    part_qualifiers,
    propose_name,
    shared_qualifiers,
)
from nml_bridge.flatten.on_sets.connections import ConnectionTable
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation, interpret_on_sets
from nml_bridge.flatten.on_sets.members import NetworkMembers
from nml_bridge.flatten.on_sets.pipeline import flatten_on_sets
from nml_bridge.flatten.on_sets.place_names import place_name
from nml_bridge.flatten.on_sets.populations import Cells
from nml_bridge.flatten.on_sets.source_groups import grouping_of
from nml_bridge.flatten.target import choose_target, resolve_columns
from nml_bridge.lift.restore.density_groups import groups_of
from nml_bridge.lift.restore.document import source_document
from nml_bridge.memory import collector_paused
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.expr import ZERO, Name, neg
from nml_bridge.model.flat import SECTIONS, TEMPERATURE, FlatModel
from nml_bridge.model.sets import Attached, Population, variable_of

# On sets, a gap junction has one current. This ends the name of its opposite, which the `pre` cell gets.
AT_PRE = "_at_pre"
_MOST_NAMED = 1_000_000  # members of one set


class FlatSource(NamedTuple):
    """A model's source flattened on sets, with the final name for each provisional one."""

    interpretation: SetInterpretation
    model: FlatModel
    final_names: dict[str, str]


class _Variable(NamedTuple):
    """A parameter, variable or event of the stand-in, under its name on sets."""

    name: str
    section: str
    over: str | None
    source: ParameterOrigin
    proposal: Proposal


class _Owner(NamedTuple):
    """What owns a name in the spelled-out network: a cell, an attachment, a connection or a component.

    `position` orders the owners as the file does.
    """

    key: Hashable
    members: Sequence[int]
    qualifiers: Sequence[str]
    position: tuple[int, ...]
    family: str = ""


def was_spelled_out(model: FlatModel) -> bool:
    """Whether the model is on sets, but is small enough that the first release could read its source."""
    if not model.sets or model.morphologies or model.outline is None:
        return False
    cells = sum(item.size for item in model.sets.values() if isinstance(item, Population))
    rows = sum(item.size for item in model.sets.values() if isinstance(item, Attached))
    return cells <= limits.CELLS and rows <= limits.CONNECTIONS


def add_pre_currents(model: FlatModel, wanted: Sequence[str]) -> FlatModel:
    """Add a variable for each wanted current of a gap junction into its `pre` cell."""
    for name in map(variable_of, wanted):
        current = name.removesuffix(AT_PRE)
        if current != name and current in model.derived and not model.defines(name):
            opposite = replace(model.derived[current], expression=neg(Name(current)), origin="")
            model = replace(model, derived={**model.derived, name: opposite})
    return model


def lone_member(model: FlatModel, name: str) -> str:
    """Return the member that the first release knew by the name of this variable on sets, if there is one.

    A constant of a synapse, or a state of the only synapse of its kind, has the same name in both forms.
    """
    over = model.set_of(name) if model.defines(name) else None
    if over is None or name in model.events or not was_spelled_out(model):
        return ""
    is_constant = name in model.derived and model.derived[name].is_parameter
    return f"{name}@0" if is_constant or model.layout.size(over) == 1 else ""


def with_pool_renamed(model: FlatModel, name: str) -> str:
    """Translate a name that has the long id of a cable's pool, which is now named for where it is."""
    variable, at, place = name.partition("@")
    for cell in model.outline.document.children if model.outline and model.morphologies else ():
        groups = defaultdict[str, dict[str, None]](dict)
        for species in (
            (item for item in cell.walk() if item.tag == "species") if cell.tag != "network" else ()
        ):
            groups[species.get("concentrationModel")][groups_of(species)[0]] = None
        for pool in sorted(
            (pool for pool in groups if pool and identifier(pool) in variable), key=len, reverse=True
        ):
            new = variable.replace(identifier(pool), place_name(list(groups[pool])))
            home = model.layout.compartments_of(model.set_of(new))
            owners = (item.over for item in model.states.values() if f"/{pool}/" in item.origin)
            if model.defines(new) and home in (None, *map(model.layout.compartments_of, owners)):
                return new + at + place
    return name


@collector_paused()
def flatten_source(model: FlatModel, grouping: Grouping) -> FlatSource | None:
    """Flatten the network in a model's outline on sets, or return None if it has none that sets can hold."""
    outline = model.outline
    if outline is None:
        return None
    if not any(item.id == outline.target for item in outline.document.all("network")):
        return None
    kelvin = model.parameters[TEMPERATURE].coherent if TEMPERATURE in model.parameters else None
    try:
        document = source_document(model)
        interpretation = interpret_on_sets(
            document, choose_target(document, outline.target, False), kelvin, grouping=grouping
        )
        # What is recorded is kept, and so has a say in the names.
        outputs = resolve_columns(model.outputs, interpretation.variable, interpretation.event)
        on_sets, final_names = flatten_on_sets(interpretation, outputs, kelvin)
    except (BridgeError, NotApplicable):  # the outline is untrusted text, and need not be a network on sets
        return None
    return FlatSource(interpretation, on_sets, final_names)


def find_legacy_names(model: FlatModel) -> LegacyNames | None:
    """Derive the names, or return None unless the model is a network of point cells that sets can hold."""
    found = None if model.morphologies else flatten_source(model, grouping_of(model))
    return None if found is None or found.model.morphologies else LegacyNames(*found)


class LegacyNames:
    """Both names of each member of a network. `on_sets` is the network flattened on sets."""

    def __init__(
        self, interpretation: SetInterpretation, on_sets: FlatModel, final_names: dict[str, str]
    ) -> None:
        self.on_sets, self.members = on_sets, NetworkMembers(interpretation)
        self._interpretation, self._tree = interpretation, interpretation.tree
        self._variables = list(self._list_variables(final_names))
        self._owners: dict[tuple[Instance, bool], list[_Owner]] = {}
        self._by_stems: dict[frozenset[str], dict[str, tuple[str, ...]]] = {}

    @cached_property
    def all(self) -> dict[str, tuple[str, ...]]:
        """The members that each spelled-out name stands for, in the order of the spelled-out model."""
        return self._name_members(self._variables)

    @cached_property
    def spelled_out(self) -> dict[str, str]:
        """The spelled-out name of each member."""
        return {member: name for name, members in self.all.items() for member in members}

    def names_for(self, variables: Container[str]) -> list[str]:
        """List the spelled-out names of all members of these variables."""
        return [name for name, members in self.all.items() if variable_of(members[0]) in variables]

    def columns_for(self, model: FlatModel) -> dict[str, str]:
        """Map each state of the spelled-out model to its member, as the columns of a default recording.

        The only synapse of its kind is `g_s` there, which on sets is the name of the variable. The second
        release headed its column `g_s@0`, so it gets both headings.
        """
        columns = {name: self.all[name][0] for name in self.names_for(model.states)}
        return columns | {member: member for name, member in columns.items() if model.defines(name)}

    def find_in(self, model: FlatModel, name: str) -> tuple[str, ...]:
        """Look up a spelled-out name for a model on sets, which may have been edited since it was read.

        A shared parameter also leads to the copies that sets were given of it.
        """
        found = []
        for member in self._members_named(name):
            if model.defines(variable_of(member).removesuffix(AT_PRE)):
                copies = {f"{member}_{over}": over for over in model.sets}
                found += [
                    member,
                    *(c for c in copies if c in model.parameters and model.set_of(c) == copies[c]),
                ]
        return tuple(found)

    def _members_named(self, name: str) -> tuple[str, ...]:
        """Look up one spelled-out name. For speed, only the variables that it could belong to are named."""
        if "all" in vars(self):
            return self.all.get(name, ())
        stems = frozenset(self._stem(v) for v in self._variables if name.startswith(self._stem(v)))
        if stems not in self._by_stems:
            families = {v.proposal.family for v in self._variables if self._stem(v) in stems}
            relatives = [v for v in self._variables if v.proposal.family in families]
            self._by_stems[stems] = self._name_members(relatives)
        return self._by_stems[stems].get(name, ())

    def _stem(self, variable: _Variable) -> str:
        """Return the text with which a variable's name begins in every member."""
        pattern, family, _ = variable.proposal
        table = self._interpretation.plan.tables.get(variable.over or "")
        before = pattern.partition("$")[0]
        return before if table and table.components else identifier(before + family)

    def _list_variables(self, final_names: dict[str, str]) -> Iterator[_Variable]:
        model, stand_in = self.on_sets, self._interpretation.stand_in
        for provisional, name in final_names.items():
            source = stand_in.sources[provisional]
            section = next(section for section in SECTIONS if name in getattr(model, section))
            proposal = propose_name(source, stand_in.events.handlers.get(provisional))
            yield _Variable(name, section, model.set_of(name), source, proposal)
            is_junction = source.instance.type.is_a("gapJunction") and source.instance.is_attached
            if is_junction and source.name == "i" and not source.is_recording:
                (peer,) = source.instance.peers.values()
                at_pre = replace(source, instance=peer)
                yield _Variable(
                    name + AT_PRE, section, model.set_of(name), at_pre, propose_name(at_pre, None)
                )

    @collector_paused()
    def _name_members(self, variables: list[_Variable]) -> dict[str, tuple[str, ...]]:
        """Name each member of the variables, and return the members that each name stands for."""
        entries = []
        for variable in variables:
            source, (pattern, family, instance) = variable.source, variable.proposal
            rank = ("states", "parameters", "derived", "events").index(variable.section)
            kept = self._members_that_need(variable)
            for owner in self._owners_of(instance, source.is_shared):
                if kept is None or not kept.isdisjoint(owner.members):
                    own_family = owner.family or family
                    request = NameRequest(
                        pattern,
                        own_family,
                        source.is_shared,
                        owner.key,
                        owner.qualifiers,
                        source.is_recording,
                    )
                    entries.append(((rank, owner.position), request, variable, owner.members))
        entries.sort(key=lambda entry: entry[0])
        fixed = self._interpretation.equations.external_inputs.parameters
        chosen = assign_names([request for _, request, _, _ in entries], fixed)
        found: dict[str, tuple[str, ...]] = {name: (name,) for name in fixed if self.on_sets.defines(name)}
        for name, (_, _, variable, members) in zip(chosen, entries, strict=True):
            is_one = variable.over is None or not members
            found[name] = (variable.name,) if is_one else tuple(f"{variable.name}@{n}" for n in members)
        return found

    def _members_that_need(self, variable: _Variable) -> set[int] | None:
        """Return the members that keep a variable when spelled out, or None for all.

        There, a cell keeps its spike only if something follows it.
        """
        if variable.source.is_shared or variable.name in self._always_needed:
            return None
        return self._needed_for_listeners.get(variable.name)

    @cached_property
    def _always_needed(self) -> set[str]:
        """The names that the states depend on, even if no connection listens to any spike."""
        model = self.on_sets
        unheard = replace(model, events={name: replace(e, after_pre=()) for name, e in model.events.items()})
        roots = [
            variable.name
            for variable in self._variables
            if variable.section == "states" and variable.source.name not in BOOKKEEPING
            if variable.name in model.assigned or model.states[variable.name].derivative != ZERO
        ]
        return dependencies(unheard, roots)

    @cached_property
    def _needed_for_listeners(self) -> dict[str, set[int]]:
        """By variable, the members in which a connection or a recording needs it."""
        model, listeners = self.on_sets, defaultdict[str, set[int]](set)
        for event in model.events.values():
            for leader in event.after_pre:
                listeners[leader].update(model.layout.link(event.over or "", pre=True).members)
        for name, _, member in (name.partition("@") for name in model.recorded):
            listeners[name].update([int(member)] if member else [])
        needed = defaultdict[str, set[int]](set)
        for root, members in listeners.items():
            for name in dependencies(model, [root]):
                if members and model.set_of(name) == model.set_of(root):
                    needed[name] |= members
        return dict(needed)

    def _owners_of(self, instance: Instance, is_shared: bool) -> list[_Owner]:
        """List what an instance of the stand-in stands for, or its component if a value is shared."""
        if (instance, is_shared) not in self._owners:
            self._owners[instance, is_shared] = list(self._list_owners(instance, is_shared))
        return self._owners[instance, is_shared]

    def _list_owners(self, instance: Instance, is_shared: bool) -> Iterator[_Owner]:
        tree = self._tree
        attached = next((item for item in instance.lineage() if item in tree.attached), None)
        over, host = tree.set_of(instance), tree.host(instance)
        if self.on_sets.layout.size(over) > _MOST_NAMED:
            return
        if table := tree.table_of(instance):
            yield from self._list_connections(instance, table)
        elif attached and not is_shared:
            yield from self._list_attachments(instance, attached)
        elif attached and tree.attached[attached][0].has_columns_for(attached.element):
            yield from _list_attached_components(instance, tree.attached[attached][0])
        elif host and not is_shared:
            yield from _list_cells(instance, *host)
        elif host and not attached and host[1].has_columns:
            yield from _list_cell_components(instance, host[1])
        elif is_shared:
            yield _Owner(instance.component, (), shared_qualifiers(instance), self._position(instance))
        else:
            qualifiers = [*part_qualifiers(instance), "", "", "", *id_qualifiers(instance)]
            yield _Owner(instance, (), qualifiers, self._position(instance))

    def _position(self, instance: Instance) -> tuple[int, ...]:
        """Place what exists once: a cell's values around its first population, and a synapse's after all."""
        host = self._tree.host(instance)
        if host is None or any(item.is_attached for item in instance.lineage()):
            return 0, len(self._tree.plan.populations.by_id) if instance.parent else -1, instance.serial
        return 0, host[1].populations[0].serial, 0 if instance is host[0] else 2, instance.serial

    def _list_attachments(self, instance: Instance, attached: Instance) -> Iterator[_Owner]:
        table, found = self._tree.attached[attached][0], self.members.attachments(attached)
        parts, ids = part_qualifiers(instance), id_qualifiers(instance)
        cells, numbers = found.cells.tolist(), found.numbers.tolist()
        for start, block in table.with_starts():
            for row in range(start, start + block.run.size):
                population = found.host.population_of(cells[row])
                cell = str(cells[row] - population.offset) if population.size > 1 else ""
                qualifiers = [*parts, population.element.id, cell, str(numbers[row]), *ids]
                position = (1, block.serial, row, attached.serial)
                family = found.components[row] if table.has_columns_for(attached.element) else ""
                yield _Owner((instance, row), (row,), qualifiers, position, family)

    def _list_connections(self, instance: Instance, table: ConnectionTable) -> Iterator[_Owner]:
        """List the connections, which own the weights and delays. One that states neither has none."""
        *outer, _, _ = shared_qualifiers(instance)
        for start, block in table.with_starts():
            if not block.numbers:
                continue
            rows, first = block.run, self._first_positions[block.serial]
            ids = rows.texts("id") if "id" in rows.columns else [block.element.id] * rows.size
            for row, own_id in enumerate(ids):
                qualifiers = [*outer, block.holder.id if block.holder else "", own_id or str(first + row)]
                yield _Owner((instance, start + row), (start + row,), qualifiers, (1, block.serial, row))

    @cached_property
    def _first_positions(self) -> dict[int, int]:
        """By the serial of a block of rows, how many connections of its kind its parent has before it."""
        tables = self._interpretation.plan.tables.values()
        blocks = sorted(
            ((b, table.kind) for table in tables for b in table.blocks), key=lambda b: b[0].serial
        )
        counts, firsts = Counter[object](), {}
        for block, kind in blocks:
            firsts[block.serial] = counts[id(block.holder), kind.tags]
            counts[id(block.holder), kind.tags] += block.run.size
        return firsts


def _list_cells(instance: Instance, cell: Instance, cells: Cells) -> Iterator[_Owner]:
    parts, ids = part_qualifiers(instance), id_qualifiers(instance)
    for population in cells.populations:
        name, instance_ids = population.element.id, list(population.ids)
        for number in range(population.size):
            if instance is cell:  # its parent is the population, or its <instance>
                ids = [instance_ids[number] if instance_ids else name, ""]
            qualifiers = [*parts, name, str(number) if population.size > 1 else "", "", *ids]
            member = population.offset + number
            yield _Owner((instance, member), (member,), qualifiers, (0, population.serial, 1, member))


def _list_cell_components(instance: Instance, cells: Cells) -> Iterator[_Owner]:
    """List the components of a set of cells whose populations have their own."""
    members, firsts = defaultdict[str, list[int]](list), dict[str, int]()
    for population in cells.populations:
        members[population.component.id] += range(population.offset, population.offset + population.size)
        firsts.setdefault(population.component.id, population.serial)
    for name, own in members.items():
        qualifiers = [name if text == cells.name else text for text in shared_qualifiers(instance)]
        yield _Owner((instance, name), own, qualifiers, (0, firsts[name], 0))


def _list_attached_components(instance: Instance, table: ConnectionTable) -> Iterator[_Owner]:
    """List the components of a table in which the blocks of rows have their own."""
    rows, first_blocks = defaultdict[str, list[int]](list), dict[str, int]()
    for (start, block), component in zip(table.with_starts(), table.components, strict=True):
        rows[component.id] += range(start, start + block.run.size)
        first_blocks.setdefault(component.id, block.serial)
    for name, members in rows.items():
        yield _Owner((instance, name), members, ["", "", "", name], (1, first_blocks[name]), name)
