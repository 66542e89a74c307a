"""Assembling a whole document for a model with sets whose equations were typed or edited."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from nml_bridge.biophysics.roles import DEFAULTS
from nml_bridge.biophysics.spike_detector import find_spike_detector
from nml_bridge.equivalence.sets.correspondence import home_of
from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.alike import ids_in, with_ids
from nml_bridge.flatten.on_sets.source_groups import groups_in
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.harness.network import needs_temperature, network_at_temperature
from nml_bridge.lift.cells.cable import rewrite_cable
from nml_bridge.lift.cells.cable_elements import empty_cell, with_parts
from nml_bridge.lift.cells.generic_compartment import GenericCompartment
from nml_bridge.lift.check.pairing import places_in_source, within_part
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.networks.attachments import Attachment, AttachmentWriter, current_of
from nml_bridge.lift.networks.new_cells import AlikeCells, write_new_cells
from nml_bridge.lift.networks.new_connections import ConnectionWriter
from nml_bridge.lift.networks.populations import write_point_cell
from nml_bridge.lift.networks.rows import CellDirectory, holder_element
from nml_bridge.lift.request import Request
from nml_bridge.lift.restore.density_groups import GroupWriter
from nml_bridge.lift.restore.geometry import MorphologyWriter
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.on_sets import (
    SourceCell,
    holders_of,
    replace_elements,
)
from nml_bridge.lift.restore.own_components import USES, with_component
from nml_bridge.lift.restore.population_cells import cells_by_component, with_values_of_cells
from nml_bridge.lift.restore.same_members import is_spike_source
from nml_bridge.lift.restore.source_info import NOTHING, quantity
from nml_bridge.lift.restore.wiring import CellPaths, instance_at_origin
from nml_bridge.model import units
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import ZERO, Expr, Name, Num, mul, neg, total
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.layout import Indices
from nml_bridge.model.sets import Attached, Compartments, Link, Population
from nml_bridge.model.variables import Derived, Event, State
from nml_bridge.sets.evaluation import Evaluation

_Traced = TypeVar("_Traced", Derived, State, Event)
_INTO_SYNAPSES = {"destination": "synapses"}


def assemble(draft: Draft, request: Request, levels: Mapping[str, Level]) -> None:
    """Write the cells, the inputs and the network into a draft.

    `levels` say, by set, how much is to be written anew. Without a source, everything is new.
    """
    _NetworkWriter(draft, request, levels).write()


class _NetworkWriter:
    """Writes the cells of a model with sets, then its inputs and synapses, and last the network."""

    def __init__(self, draft: Draft, request: Request, levels: Mapping[str, Level]) -> None:
        self.request, self.model, self.levels = request, request.model, levels
        # The cells of each population that is written anew.
        self.new_cells: dict[str, list[AlikeCells]] = {}
        self.restored, self.source = request.restored, request.source
        self.draft, self.info = draft, draft.source_info
        if self.source:
            self.draft.on_sets = places_in_source(self.model, self.source.groups)
        self.places = self.draft.on_sets
        self.ids = Ids(item.id for item in self.info.document.children)
        target = self.info.target
        is_network = self.source and target and target.tag == "network"
        self.network = self.source.filled_copy(target) if self.source and target and is_network else None

    def write(self) -> None:
        model, draft = self.model, self.draft
        if loose := [name for name, state in model.states.items() if state.over is None]:
            raise NotApplicable(f"'{loose[0]}' belongs to no cell, synapse or input")
        cells = {n: self._write_cells(n) for n, item in model.sets.items() if isinstance(item, Compartments)}
        was_bare = self.network is None
        network = self.network or element("network", id=self.ids.new("network"))
        new = [
            self._population(home, cell)
            for home, cell in cells.items()
            if was_bare or home not in self._old_cells
        ]
        network = self._with_point_cells(_insert_in_order(network, new))
        for name, item in model.sets.items():
            if isinstance(item, Attached):
                network = self._attach(network, name, item)
        draft.source_info, draft.on_sets, draft.free = self.info, self.places, {}
        kelvin = draft.temperature
        if self.source and TEMPERATURE in self.source.supplied and kelvin == DEFAULTS[TEMPERATURE].coherent:
            kelvin = None
        if was_bare and self.source and len(network.children) == 1 and kelvin is None:
            self.places.populations = {cell: (home, [0]) for home, cell in cells.items()}
            draft.target = next(iter(cells.values()))
            return
        if kelvin is None and not self.source and needs_temperature(draft.elements.values()):
            kelvin = DEFAULTS[TEMPERATURE].coherent
        self.network = (
            network
            if kelvin is None or network.get("temperature")
            else network_at_temperature(network, kelvin)
        )
        draft.target = draft.add(self.network)

    @property
    def _old_cells(self) -> dict[str, list[SourceCell]]:
        return self.restored.cells if self.restored else {}

    def _names_over(self, over: str) -> list[str]:
        model = self.model
        return [
            n
            for n in (*model.states, *model.derived, *model.events, *model.parameters)
            if model.set_of(n) == over
        ]

    def _level(self, over: str) -> Level:
        """Note that a set is written anew, so that a difference can be blamed on it. Return its level."""
        own = [name for name, item in self.model.equations.items() if home_of(self.model, item.over) == over]
        self.draft.owners |= dict.fromkeys(own, over)
        if isinstance(self.model.sets[over], Attached):
            self.draft.attached.update(own)
        return self.levels[over]

    def _is_unedited(self, over: str, original: Element) -> bool:
        own, source = self._names_over(over), self.source
        return bool(
            source
            and original.tag
            and not source.holds_edit(original, own)
            and set(own).isdisjoint(source.added)
        )

    def _with_point_cells(self, network: Element) -> Element:
        """Write the cell of each population without a morphology. Unedited ones claim their ids first."""
        model, found, new = self.model, {}, list[Element]()
        for name, item in model.sets.items():
            if isinstance(item, Population) and not any(
                other.within == name for other in model.sets.values() if isinstance(other, Compartments)
            ):
                population = next(iter(CellPaths(model, network).of_set(name)), None)
                if population is None or self.source is None:
                    new += self._write_new_populations(name)
                    continue
                found[name] = self.info.component(population, "component")
        for name, original in sorted(found.items(), key=lambda pair: not self._is_unedited(*pair)):
            assert self.source
            if self._is_unedited(name, original) and not self.info.standardizes:
                self.draft.add(self.source.filled_copy(original))
                continue
            network = self._with_edited_cells(network, name)
        network = _insert_in_order(network, new)
        return _insert_in_order(network, list(self._stimulus_lists(network)))

    def _with_edited_cells(self, network: Element, over: str) -> Element:
        """Write each component of a set of point cells, and return the network with them."""
        assert self.source
        groups, components = groups_in(self.model, network).get(over, []), self.info.components
        by_component = cells_by_component(groups, over) or {groups[0].component: []}
        first = components.get(over if over in by_component else next(iter(by_component)), NOTHING)
        for name, cells in by_component.items():
            original = components.get(name, NOTHING)
            model = _with_ids(
                with_values_of_cells(self.model, over, cells), over, ids_in(first, original, components)
            )
            component, paths = write_point_cell(
                self.draft, model, self.source, over, original, self._level(over)
            )
            self.places.names |= {(over, within_part(path)): own for own, path in paths.items()}
            populations = [group.id for group in groups if group.component == name != component]
            for population in populations:
                network = with_component(network, population, component)
            if populations:
                self.draft.notices.append(
                    f"'{populations[0]}' was edited by itself, so its cell is now '{component}'"
                )
        return network

    def _write_new_populations(self, over: str) -> Iterator[Element]:
        """Cells whose values make the same component share a population."""
        found = self.new_cells[over] = write_new_cells(self.draft, self.request, over, self._level(over))
        components = list(dict.fromkeys(cells.component for cells in found))
        if len(components) > 1:
            self.draft.notices.append(
                f"the cells of '{over}' differ in their values, so they become {len(components)} populations"
            )
        for component in components:
            members = np.sort(
                np.concatenate([cells.members for cells in found if cells.component == component])
            )
            name = self.ids.new(over)
            self.places.populations[name] = over, members.tolist()
            yield self._population_element(name, component, len(members))
        for cells in found:
            self.places.names |= {(over, within_part(path)): name for name, path in cells.paths.items()}

    def _stimulus_lists(self, network: Element) -> Iterator[Element]:
        directory = CellDirectory(self.model, network, self.places)
        for over, found in self.new_cells.items():
            for cells in found:
                ends = [directory.ends(Link(over, cells.members.tolist()), np.arange(len(cells.members)))]
                for stimulus in cells.stimuli:
                    name = self.ids.new(f"{over}_stimulus")
                    self.places.stimuli[name] = over, cells.members.tolist()
                    yield holder_element(
                        "inputList", {"id": name, "component": stimulus}, ends, {}, _INTO_SYNAPSES
                    )

    def _population(self, home: str, cell: str) -> Element:
        size = self.model.layout.cells(home)
        name = self.ids.new(self.model.sets[home].within or f"{cell}_population")
        self.places.populations[name] = home, range(size)
        return self._population_element(name, cell, size)

    def _population_element(self, name: str, cell: str, size: int) -> Element:
        """A network with cables runs in NEURON, whose exporter needs an instance for each cell."""
        population = element("population", id=name, component=cell, size=str(size))
        if not self.model.morphologies:
            return population
        return population.with_attributes(type="populationList").with_children(
            map(instance_at_origin, range(size))
        )

    def _write_cells(self, home: str) -> str:
        """Write the cell of a set of compartments, or each that the source has. Return the first's id."""
        old_cells = self._old_cells.get(home) if self.source else None
        return (
            [self._write_cell(home, old) for old in old_cells][0]
            if old_cells
            else self._write_cell(home, None)
        )

    def _write_cell(self, home: str, old: SourceCell | None) -> str:
        draft, source, old_parts = self.draft, self.source if old else None, old.parts if old else []
        draft.source_info = self.info
        compartment = GenericCompartment(
            with_values_of_cells(self.model, home, old.cells if old else ()), home
        )
        parts = rewrite_cable(draft, compartment, source, old_parts, self._level(home))
        for part in parts:
            self.places.names |= {
                (home, f"{part.component}/{path}"): name for name, path in part.paths.items()
            }
        self.places.names[home, "v"] = self.model.cables[home].potential
        if source and old:
            cell, shape = source.filled_copy(self.info.components[old.id]), old.shape
            parts_named = (self.info.component(cell, tag) for tag in ("morphology", "biophysicalProperties"))
            outside = [source.filled_copy(part) for part in parts_named if part.tag]
            document = source.document
        else:
            name = self.ids.new(self.model.name if len(self.model.cables) == 1 else home)
            cell, outside, document = empty_cell(name, parts, self._threshold(home)), [], NOTHING
            shape = MorphologyWriter(self.model.layout.morphology(home), cell.children[0])
        new = {h.key: with_parts(h, parts, old_parts, GroupWriter(shape)) for h in holders_of(cell, document)}
        new[shape.kept.key] = shape.element()
        for written in (replace_elements(whole, new) for whole in (*outside, cell)):
            if written.tag == "morphology":  # cells that share it have all added their groups
                draft.elements[False, written.id] = written
            elif draft.add(written) != written.id:
                raise NotApplicable(f"{written.label} serves several cells, which were not edited alike")
        return cell.id

    def _threshold(self, home: str) -> str | None:
        """Find the spike detectors of a new cell, and return their threshold if they all have the same."""
        model, found = self.model, set[float]()
        for over, item in model.sets.items():
            events = [name for name, event in model.events.items() if event.over == over]
            is_on_cell = isinstance(item, Attached) and item.within == home and item.pre is None
            if is_on_cell and (detector := find_spike_detector(model, model.cables[home].potential, events)):
                self.places.names[over, "spiking"] = detector.flag
                found.update(np.unique(Evaluation(model).of(detector.threshold, over)).tolist())
        return quantity(found.pop(), units.VOLTAGE) if len(found) == 1 else None

    def _attach(self, network: Element, name: str, item: Attached) -> Element:
        """Write a set of inputs or synapses unless it is the source's own. Return the network with it."""
        model, source = self.model, self.source
        found = self.restored.patterns.get(name, []) if self.restored else []
        users = [user for pair in found[:1] for user in pair]
        original = next(
            (self.info.components[u.get(k)] for u in users for k in USES if u.get(k) in self.info.components),
            NOTHING,
        )
        gone = {user.key for pair in found for user in pair if user.tag != "network"}
        without = network.with_children(
            c for c in network.children if c.key not in gone and not _is_row_of(c, found)
        )
        current = current_of(model, name)
        if is_spike_source(model, name) or (not source and (name, "spiking") in self.places.names):
            return network
        if current is None and not (item.pre and current_of(model, name, is_pre=True)):
            return self._leave_out(name, network, without)
        if self._is_unedited(name, original):
            return network
        self.ids.update(child.id for child in without.children)
        directory, level = CellDirectory(model, without, self.places), self._level(name)
        writer = AttachmentWriter(self.draft, model, source, name)
        if item.pre is None:
            inputs = writer.write_inputs(
                lambda row: self._current_at(name, row, False) or ZERO,
                original,
                directory.population_numbers(item.at),
            )
            return _insert_in_order(without, [self._input_list(directory, name, each) for each in inputs])
        if original.tag and current and level < Level.REWRITE:
            weights, delays = (
                {reference(pattern, key) for _, pattern in found} - {""} for key in ("weight", "delay")
            )
            with suppress(NotApplicable), self.draft.undone_on(NotApplicable):
                synapse = writer.write_synapse(current, original, weights, delays, level)
                self.places.names |= {(name, path): state for state, path in synapse.paths.items()}
                return network
        connections = ConnectionWriter(self.draft, self.request, name, partial(self._current_at, name), level)
        projections = [self._with_id(holder, name, rows) for holder, rows in connections.write(directory)]
        self.places.names |= {(name, path): state for state, path in connections.paths}
        return _insert_in_order(without, projections)

    def _current_at(self, over: str, row: int, is_pre: bool) -> Expr | None:
        """Return the current that a row adds to the cell at one of its ends, as NeuroML's cell takes it."""
        link = self.model.layout.link(over, is_pre)
        if link.to not in self.new_cells:
            current = current_of(self.model, over, is_pre)
            is_opposed = is_pre and not self.model.layout.compartments_of(
                link.to
            )  # as in sum(i) - sum_pre(i)
            return neg(current) if current and is_opposed else current
        cells = next(cells for cells in self.new_cells[link.to] if link.members[row] in cells.members)
        own = {
            s: x
            for s, x in cells.currents.items()
            if s.is_pre == is_pre and self.model.set_of(s.operand) == over
        }
        if is_pre and not all(isinstance(factor, Num) for factor in own.values()):
            raise NotApplicable(f"what '{over}' adds at its `pre` end is no plain current")
        return total([mul(factor, Name(s.operand)) for s, factor in own.items()]) if own else None

    def _leave_out(self, name: str, network: Element, without: Element) -> Element:
        """Drop a set that gives its cells no current. Raise if it acts on them in another way."""
        model, own = self.model, self._names_over(name)
        if not dependencies(model, [n for n in model.states if n not in own]).isdisjoint(own):
            raise NotApplicable(f"'{name}' acts on its cell other than by a current that is simply added")
        if self.source and own and all(n in self.source.names for n in own):
            before = self.source.flattened
            there = before.set_of(self.source.names[own[0]])
            if there and not current_of(before, there):  # such as a spike detector that only a file records
                return network
        states = [n for n in own if n in model.states]
        with_states = f" with {', '.join(states)}" if states else ""
        self.draft.notices.append(f"'{name}' acts on no cell, so it is left out{with_states}")
        self.draft.reported |= {("missing", state) for state in states}
        return without

    def _input_list(self, directory: CellDirectory, name: str, attachment: Attachment) -> Element:
        ends = [directory.ends(self.model.layout.link(name), attachment.rows)]
        self.places.names |= {(name, path): state for state, path in attachment.paths.items()}
        holder = holder_element("inputList", {"component": attachment.component}, ends, {}, _INTO_SYNAPSES)
        return self._with_id(holder, name, attachment.rows)

    def _with_id(self, holder: Element, over: str, rows: Indices) -> Element:
        identifier = self.ids.new(over)
        self.places.holders[identifier] = over, rows.tolist()
        return replace(holder, attributes={"id": identifier, **holder.attributes})


def _with_ids(model: FlatModel, over: str, ids: Mapping[str, str]) -> FlatModel:
    """Lead the origins of a set's variables through the parts of another of its components."""

    def moved(items: Mapping[str, _Traced]) -> dict[str, _Traced]:
        return {
            n: replace(x, origin=with_ids(x.origin, ids)) if x.over == over else x for n, x in items.items()
        }

    return replace(
        model, derived=moved(model.derived), states=moved(model.states), events=moved(model.events)
    )


def _is_row_of(item: Element, patterns: list[tuple[Element, Element]]) -> bool:
    """Whether an element is an <explicitInput> that one of the patterns stood for."""
    return any(
        (item.tag, item.get("input"), str(item.where))
        == (pattern.tag, pattern.get("input"), str(pattern.where))
        for _, pattern in patterns
    )


def _insert_in_order(network: Element, new: list[Element]) -> Element:
    """Add children to a network, each where the schema wants it."""
    children = list(network.children)
    for item in new:
        before = (
            n + 1 for n, c in enumerate(children) if rank_in("Network", c.tag) <= rank_in("Network", item.tag)
        )
        children.insert(max(before, default=0), item)
    return network.with_children(children)
