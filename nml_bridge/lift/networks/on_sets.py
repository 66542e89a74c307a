"""Assembling a whole document for a model with sets whose equations were typed or edited."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.biophysics.roles import DEFAULTS
from nml_bridge.equivalence.sets.correspondence import home_of
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.connection_tables.kinds import POPULATIONS
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.harness.network import needs_temperature, network_at_temperature
from nml_bridge.lift.cells.cable import rewrite_cable
from nml_bridge.lift.cells.cable_elements import empty_cell, with_parts
from nml_bridge.lift.cells.generic_compartment import GenericCompartment
from nml_bridge.lift.check.pairing import places_in_source, within_part
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.networks.attachments import Attachment, AttachmentWriter, current_of
from nml_bridge.lift.networks.populations import write_point_cell
from nml_bridge.lift.request import Request
from nml_bridge.lift.restore.density_groups import GroupWriter
from nml_bridge.lift.restore.geometry import MorphologyWriter
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.on_sets import (
    holders_of,
    replace_elements,
)
from nml_bridge.lift.restore.own_components import USES, with_component
from nml_bridge.lift.restore.source_info import NOTHING
from nml_bridge.lift.restore.wiring import CellPaths, instance_at_origin
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.flat import TEMPERATURE
from nml_bridge.model.printing import number_text
from nml_bridge.model.sets import Attached, Compartments, Population


def assemble(draft: Draft, request: Request, levels: Mapping[str, Level]) -> None:
    """Write the cells, the inputs and the network into a draft.

    `levels` say, by set, how much is to be written anew. Without a source, everything is new.
    """
    _NetworkWriter(draft, request, levels).write()


class _NetworkWriter:
    """Writes the cells of a model with sets, then its inputs and synapses, and last the network."""

    def __init__(self, draft: Draft, request: Request, levels: Mapping[str, Level]) -> None:
        self.model, self.levels = request.model, levels
        self.restored, self.source = request.restored, request.source
        self.draft, self.info = draft, draft.source_info
        if self.source:
            self.draft.on_sets = places_in_source(self.model)
        self.places = self.draft.on_sets
        self.ids = Ids(item.id for item in self.info.document.children)
        target = self.info.target
        is_network = self.source and target and target.tag == "network"
        self.network = self.source.filled_copy(target) if self.source and target and is_network else None

    def write(self) -> None:
        model, draft = self.model, self.draft
        cells = {
            n: self._write_cell(n, item) for n, item in model.sets.items() if isinstance(item, Compartments)
        }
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
            self.places.populations = {cell: home for home, cell in cells.items()}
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
    def _old_cells(self) -> dict[str, str]:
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
        model, found = self.model, {}
        for name, item in model.sets.items():
            if isinstance(item, Population) and not any(
                other.within == name for other in model.sets.values() if isinstance(other, Compartments)
            ):
                population = next(
                    (c for c in network.children if type_name(c) in POPULATIONS and c.id == item.origin), None
                )
                if population is None or self.source is None:
                    raise NotApplicable(f"the population '{name}' is not the source's, and has no morphology")
                found[name] = population.id, self.info.component(population, "component")
        for name, (population_id, original) in sorted(
            found.items(), key=lambda pair: not self._is_unedited(pair[0], pair[1][1])
        ):
            assert self.source
            if self._is_unedited(name, original) and not self.info.standardizes:
                self.draft.add(self.source.filled_copy(original))
                continue
            component, paths = write_point_cell(
                self.draft, model, self.source, name, original, self._level(name)
            )
            self.places.names |= {(name, within_part(path)): own for own, path in paths.items()}
            if component != original.id:
                self.draft.notices.append(
                    f"'{population_id}' was edited by itself, so its cell is now '{component}'"
                )
                network = with_component(network, population_id, component)
        return network

    def _population(self, home: str, cell: str) -> Element:
        size = self.model.layout.cells(home)
        name = self.ids.new(self.model.sets[home].within or f"{cell}_population")
        self.places.populations[name] = home
        instances = map(instance_at_origin, range(size))
        return element(
            "population", *instances, id=name, component=cell, size=str(size), type="populationList"
        )

    def _write_cell(self, home: str, item: Compartments) -> str:
        """Write the cell of a set of compartments, and return its id."""
        draft, source, restored = self.draft, self.source, self.restored
        is_old = source and restored and home in restored.cells
        old_parts = restored.source_parts.get(home, []) if restored and is_old else []
        draft.source_info = self.info
        compartment = GenericCompartment(self.model, home)
        parts = rewrite_cable(draft, compartment, source if is_old else None, old_parts, self._level(home))
        for part in parts:
            self.places.names |= {
                (home, f"{part.component}/{path}"): name for name, path in part.paths.items()
            }
        self.places.names[home, "v"] = self.model.cables[home].potential
        if source and restored and is_old:
            cell = source.filled_copy(self.info.components[restored.cells[home]])
            shape = restored.shapes[item.morphology]
            parts_named = (self.info.component(cell, tag) for tag in ("morphology", "biophysicalProperties"))
            outside = [source.filled_copy(part) for part in parts_named if part.tag]
            document = source.document
        else:
            name = self.ids.new(self.model.name if len(self.model.cables) == 1 else home)
            cell, outside, document = empty_cell(name, parts), [], NOTHING
            shape = MorphologyWriter(self.model.morphologies[item.morphology], cell.children[0])
        new = {h.key: with_parts(h, parts, old_parts, GroupWriter(shape)) for h in holders_of(cell, document)}
        new[shape.kept.key] = shape.element()
        for written in (replace_elements(whole, new) for whole in (*outside, cell)):
            if written.tag == "morphology":  # cells that share it have all added their groups
                draft.elements[False, written.id] = written
            elif draft.add(written) != written.id:
                raise NotApplicable(f"{written.label} serves several cells, which were not edited alike")
        return cell.id

    def _attach(self, network: Element, name: str, item: Attached) -> Element:
        """Write a set of inputs or synapses if it was edited. Return the network with any new input lists."""
        model, source, current = self.model, self.source, current_of(self.model, name)
        found = self.restored.patterns.get(name, []) if self.restored else []
        users = [user for pair in found[:1] for user in pair]
        original = next(
            (self.info.components[u.get(k)] for u in users for k in USES if u.get(k) in self.info.components),
            NOTHING,
        )
        own = self._names_over(name)
        if self._is_unedited(name, original):
            return network
        if current is None:
            self._leave_out(
                name, own, is_known=bool(source) and all(n in source.names for n in own if source)
            )
            return network
        writer = AttachmentWriter(self.draft, model, source, name)
        if item.pre is None:
            gone = {user.key for pair in found for user in pair if user.tag != "network"}
            kept = [c for c in network.children if c.key not in gone and not _is_row_of(c, found)]
            network = network.with_children(kept)
            return _insert_in_order(
                network,
                [self._input_list(network, name, item, a) for a in writer.write_inputs(current, original)],
            )
        if not original.tag:
            raise NotApplicable(
                f"the connections of '{name}' are not the source's, and only inputs can be added"
            )
        weights, delays = (
            {reference(pattern, key) for _, pattern in found} - {""} for key in ("weight", "delay")
        )
        synapse = writer.write_synapse(current, original, weights, delays, self._level(name))
        self.places.names |= {(name, path): state for state, path in synapse.paths.items()}
        return network

    def _leave_out(self, name: str, own: list[str], *, is_known: bool) -> None:
        """Drop a set that acts on nothing, such as an unconnected spike detector. Raise if it does act."""
        model = self.model
        others = [n for n in model.states if n not in own]
        states = [n for n in own if n in model.states]
        if is_known:
            return
        if not dependencies(model, others).isdisjoint(own):
            raise NotApplicable(f"'{name}' acts on its cell other than by a current that is simply added")
        if states:
            self.draft.notices.append(f"'{name}' acts on no cell, so it is left out with {', '.join(states)}")
            self.draft.reported |= {("missing", state) for state in states}

    def _input_list(self, network: Element, name: str, item: Attached, attachment: Attachment) -> Element:
        origins = {home: origin for origin, home in self.places.populations.items()}
        cells = replace(
            self.model.sets[item.at.to], origin=origins.get(item.at.to) or self.model.sets[item.at.to].origin
        )
        members = CellPaths(replace(self.model, sets={item.at.to: cells}), network)
        populations = {members.population(item.at.to, item.at.members[row]).id for row in attachment.rows}
        if len(populations) > 1:
            raise NotApplicable(f"the inputs of '{name}' go to several populations")
        self.ids.update(child.id for child in network.children)
        identifier = self.ids.new(name)
        self.places.inputs[identifier] = name, attachment.rows, attachment.paths
        inputs = (
            element(
                "input",
                id=str(number),
                target=f"../{members.path(item.at.to, item.at.members[row])}",
                destination="synapses",
                segmentId=str(item.at.segments[row]) if item.at.segments else None,
                fractionAlong=number_text(item.at.fractions[row]) if item.at.segments else None,
            )
            for number, row in enumerate(attachment.rows)
        )
        return element(
            "inputList", *inputs, id=identifier, component=attachment.component, population=populations.pop()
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
