"""A whole document for a model with compartments whose equations were typed or edited."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.biophysics.scope import UnliftableError
from nml_bridge.flatten.equations.external_inputs import DEFAULTS
from nml_bridge.flatten.simplify.rewrites import needed
from nml_bridge.formats.lems.connection_tables.kinds import POPULATIONS
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.harness.network import at_temperature, needs_temperature
from nml_bridge.lift.on_sets.attachments import Attachment, AttachmentWriter, current_of
from nml_bridge.lift.on_sets.cells import CellLifter
from nml_bridge.lift.on_sets.checking import Whereabouts, within_part
from nml_bridge.lift.on_sets.families import FamilyWriter
from nml_bridge.lift.on_sets.geometry import Shape
from nml_bridge.lift.on_sets.membrane import Membrane, traced
from nml_bridge.lift.on_sets.parts import empty_cell, with_parts
from nml_bridge.lift.on_sets.point_cells import point_cell
from nml_bridge.lift.on_sets.restoring import (
    Restored,
    holders_of,
    replaced_in,
)
from nml_bridge.lift.on_sets.sharing import USES, with_component
from nml_bridge.lift.on_sets.wiring import Members, instance_at_origin
from nml_bridge.lift.restore.hints import NOTHING, Hints
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.write.draft import Draft, Ids
from nml_bridge.lift.write.text import whole_document
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.printing import number_text
from nml_bridge.model.sets import Attached, Compartments, Population


def known_whereabouts(model: FlatModel) -> Whereabouts:
    """Where each variable was in the source."""
    layout, where = model.layout, Whereabouts()
    for name, item in traced(model).items():
        home = layout.compartments_of(item.over) if layout.is_spatial(item.over) else item.over
        where.names[home or "", within_part(item.origin)] = name
    return where


class DocumentWriter:
    """Without a source, every cell, population and input is new. `doubts` counts failed checks."""

    def __init__(
        self, model: FlatModel, kept: tuple[Restored, Source] | None, standardize: bool, doubts: int
    ) -> None:
        self.model, self.doubts = model, doubts
        self.restored, self.source = kept[0] if kept else None, kept[1] if kept else None
        self.hints = Hints(model, {}, self.source, standardize)
        self.draft = Draft(self.hints)
        self.where = known_whereabouts(model) if kept else Whereabouts()
        self.ids = Ids(item.id for item in self.hints.document.children)
        target = self.hints.target
        is_network = self.source and target and target.tag == "network"
        self.network = self.source.filled(target) if self.source and target and is_network else None

    def document(self) -> Element:
        """Afterwards `network` is the one that is written, if any, and `where` says where everything went."""
        model, draft = self.model, self.draft
        cells = {n: self._cell(n, item) for n, item in model.sets.items() if isinstance(item, Compartments)}
        was_bare = self.network is None
        network = self.network or element("network", id=self.ids.new("network"))
        new = [
            self._population(home, cell)
            for home, cell in cells.items()
            if was_bare or home not in self._old_cells
        ]
        network = self._with_point_cells(_with(network, new))
        for name, item in model.sets.items():
            if isinstance(item, Attached):
                network = self._attach(network, name, item)
        draft.hints = self.hints
        kelvin = draft.temperature
        if self.source and TEMPERATURE in self.source.supplied and kelvin == DEFAULTS[TEMPERATURE].coherent:
            kelvin = None
        if was_bare and self.source and len(network.children) == 1 and kelvin is None:
            self.where.sets = {cell: (home, None) for home, cell in cells.items()}
            draft.target = next(iter(cells.values()))
            return whole_document(draft)
        if kelvin is None and not self.source and needs_temperature(draft.elements.values()):
            kelvin = DEFAULTS[TEMPERATURE].coherent
        self.network = (
            network if kelvin is None or network.get("temperature") else at_temperature(network, kelvin)
        )
        draft.target = draft.add(self.network)
        return whole_document(draft)

    @property
    def _old_cells(self) -> dict[str, str]:
        return self.restored.cells if self.restored else {}

    def _own(self, over: str) -> list[str]:
        model = self.model
        return [
            n
            for n in (*model.states, *model.derived, *model.events, *model.parameters)
            if model.set_of(n) == over
        ]

    def _is_unedited(self, over: str, hint: Element) -> bool:
        own, source = self._own(over), self.source
        return bool(
            source and hint.tag and not source.holds_edit(hint, own) and set(own).isdisjoint(source.added)
        )

    def _with_point_cells(self, network: Element) -> Element:
        """Those that were not edited claim their component's id first."""
        model, found = self.model, {}
        for name, item in model.sets.items():
            if isinstance(item, Population) and not any(
                other.within == name for other in model.sets.values() if isinstance(other, Compartments)
            ):
                population = next(
                    (c for c in network.children if type_name(c) in POPULATIONS and c.id == item.origin), None
                )
                if population is None or self.source is None:
                    raise UnliftableError(
                        f"the population '{name}' is not the source's, and has no morphology"
                    )
                found[name] = population.id, self.hints.component(population, "component")
        for name, (population_id, hint) in sorted(
            found.items(), key=lambda pair: not self._is_unedited(pair[0], pair[1][1])
        ):
            assert self.source
            if self._is_unedited(name, hint) and not self.hints.standardizes:
                self.draft.add(self.source.filled(hint))
                continue
            component, paths = point_cell(self.draft, model, self.source, name, hint, self.doubts)
            self.where.names |= {(name, within_part(path)): own for own, path in paths.items()}
            if component != hint.id:
                self.draft.notices.append(
                    f"'{population_id}' was edited by itself, so its cell is now '{component}'"
                )
                network = with_component(network, population_id, component)
        return network

    def _population(self, home: str, cell: str) -> Element:
        size = self.model.layout.cells(home)
        name = self.ids.new(self.model.sets[home].within or f"{cell}_population")
        self.where.sets[name] = home, None
        instances = map(instance_at_origin, range(size))
        return element(
            "population", *instances, id=name, component=cell, size=str(size), type="populationList"
        )

    def _cell(self, home: str, item: Compartments) -> str:
        draft, source, restored = self.draft, self.source, self.restored
        is_old = source and restored and home in restored.cells
        families = restored.families.get(home, []) if restored and is_old else []
        draft.hints = self.hints
        parts = CellLifter(
            draft, Membrane(self.model, home), source if is_old else None, families, not self.doubts
        ).parts()
        for part in parts:
            self.where.names |= {
                (home, f"{part.component}/{path}"): name for name, path in part.paths.items()
            }
        self.where.names[home, "v"] = self.model.cables[home].potential
        if source and restored and is_old:
            cell, shape = (
                source.filled(self.hints.components[restored.cells[home]]),
                restored.shapes[item.morphology],
            )
            parts_named = (self.hints.component(cell, tag) for tag in ("morphology", "biophysicalProperties"))
            outside = [source.filled(part) for part in parts_named if part.tag]
            document = source.document
        else:
            name = self.ids.new(self.model.name if len(self.model.cables) == 1 else home)
            cell, outside, document = empty_cell(name, parts), [], NOTHING
            shape = Shape(self.model.morphologies[item.morphology], cell.children[0])
        new = {
            id(h.where): with_parts(h, parts, families, FamilyWriter(shape))
            for h in holders_of(cell, document)
        }
        new[id(shape.kept.where)] = shape.element()
        for written in (replaced_in(whole, new) for whole in (*outside, cell)):
            if written.tag == "morphology":  # cells that share it have all added their groups
                draft.elements[False, written.id] = written
            elif draft.add(written) != written.id:
                raise UnliftableError(f"{written.label} serves several cells, which were not edited alike")
        return cell.id

    def _attach(self, network: Element, name: str, item: Attached) -> Element:
        model, source, current = self.model, self.source, current_of(self.model, name)
        found = self.restored.patterns.get(name, []) if self.restored else []
        users = [user for pair in found[:1] for user in pair]
        hint = next(
            (
                self.hints.components[u.get(k)]
                for u in users
                for k in USES
                if u.get(k) in self.hints.components
            ),
            NOTHING,
        )
        own = self._own(name)
        if self._is_unedited(name, hint):
            return network
        if current is None:
            self._leave_out(
                name, own, is_known=bool(source) and all(n in source.names for n in own if source)
            )
            return network
        writer = AttachmentWriter(self.draft, model, source, name)
        if item.pre is None:
            gone = {id(user.where) for pair in found for user in pair if user.tag != "network"}
            kept = [c for c in network.children if id(c.where) not in gone and not _is_row_of(c, found)]
            network = network.with_children(kept)
            return _with(
                network, [self._input_list(network, name, item, a) for a in writer.inputs(current, hint)]
            )
        if not hint.tag:
            raise UnliftableError(
                f"the connections of '{name}' are not the source's, and only inputs can be added"
            )
        numbers = [{reference(pattern, key) for _, pattern in found} - {""} for key in ("weight", "delay")]
        self.where.names |= {
            (name, path): n for n, path in writer.synapse(current, hint, *numbers).paths.items()
        }
        return network

    def _leave_out(self, name: str, own: list[str], *, is_known: bool) -> None:
        """What only looks on, such as a spike detector that nothing hears, changes nothing by its absence."""
        model = self.model
        others = [n for n in model.states if n not in own]
        states = [n for n in own if n in model.states]
        if states and not is_known and needed(model, others).isdisjoint(own):
            self.draft.notices.append(f"'{name}' acts on no cell, so it is left out with {', '.join(states)}")
            self.draft.reported |= {("missing", state) for state in states}

    def _input_list(self, network: Element, name: str, item: Attached, attachment: Attachment) -> Element:
        origins = {home: origin for origin, (home, rows) in self.where.sets.items() if rows is None}
        cells = replace(
            self.model.sets[item.at.to], origin=origins.get(item.at.to) or self.model.sets[item.at.to].origin
        )
        members = Members(replace(self.model, sets={item.at.to: cells}), network)
        populations = {members.population(item.at.to, item.at.members[row]).id for row in attachment.rows}
        if len(populations) > 1:
            raise UnliftableError(f"the inputs of '{name}' go to several populations")
        self.ids.update(child.id for child in network.children)
        identifier = self.ids.new(name)
        self.where.sets[identifier], self.where.paths[identifier] = (name, attachment.rows), attachment.paths
        self.where.times += attachment.times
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
    """Whether it is an <explicitInput> that one of the patterns stood for."""
    return any(
        (item.tag, item.get("input"), str(item.where))
        == (pattern.tag, pattern.get("input"), str(pattern.where))
        for _, pattern in patterns
    )


def _with(network: Element, new: list[Element]) -> Element:
    children = list(network.children)
    for item in new:
        before = (
            n + 1 for n, c in enumerate(children) if rank_in("Network", c.tag) <= rank_in("Network", item.tag)
        )
        children.insert(max(before, default=0), item)
    return network.with_children(children)
