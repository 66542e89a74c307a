"""Writing each cell, synapse and input of a model as a component: standard if it can be, and else custom."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from nml_bridge.biophysics.generators import find_generators
from nml_bridge.biophysics.potentials import conductance_based_potential
from nml_bridge.biophysics.roles import INJECTED, PEER_VOLTAGE, V, is_voltage
from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.cells.rewriter import CellContents, CellRewriter, drop_unused_gates
from nml_bridge.lift.cells.single import CELL_TYPES, NewCell, PatchedCell, SingleCompartment
from nml_bridge.lift.emit.custom_types import custom_cell, custom_current
from nml_bridge.lift.emit.draft import COPY, Draft, Level, Placed, with_copies
from nml_bridge.lift.emit.network import generator_element
from nml_bridge.lift.emit.synapses import standard_synapse
from nml_bridge.lift.restore.instances import ComponentInstance, Instances
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ZERO, Expr, Name, mul, names, total
from nml_bridge.model.printing import to_text

_REFERENCES = ("component", "synapse", "input", "preComponent", "postComponent", "synapse1", "synapse2")
_EDITED = "its equations are no longer those of that element"


class ComponentWriter:
    """Adds components to a draft. `levels` say, by component, how much of it is to be written anew."""

    def __init__(self, draft: Draft, instances: Instances, levels: Mapping[str, Level]) -> None:
        self.draft, self.instances, self.levels = draft, instances, levels
        self.info, self.model = draft.source_info, instances.scope.model
        # The events that a synapse or a recording receives. An attachment has a colon in its origin.
        self._received = {
            leader
            for name, event in self.model.events.items()
            for leader in event.after
            if ":" in self.info.origins.get(name, ":")
        }
        self._received |= self.model.events.keys() & self.model.recorded

    def add_cell(self, original: Element, members: Sequence[ComponentInstance]) -> None:
        """Add a cell, written from that one of its instances which shows the most of it."""
        first = max(members, key=lambda member: (bool(member.scope.opaque), len(member.origins)))
        scope, level = first.scope, self.levels[original.id]
        has_failed = level > Level.KEEP_POOLS
        takes_injection = not first.path and INJECTED in self.model.parameters
        kept = (
            None
            if has_failed or self.instances.unclaimed
            else self.info.unedited_copy(original, first.origins)
        )
        is_recognised = False
        try:
            if kept and not (self.info.standardizes and type_name(original) in CELL_TYPES):
                placed: Placed = kept, {}
                self._add_needed(kept)
            elif type_name(original) in CELL_TYPES and level < Level.CUSTOM:
                placed, is_recognised = self._write_conductance_based(original, first, level), True
            elif has_failed:
                raise NotApplicable(_EDITED)
            elif self.instances.unclaimed:
                raise NotApplicable(f"that element has no '{self.instances.unclaimed[0]}'")
            else:
                placed = self.info.restore(original), {}
        except NotApplicable as reason:
            if self.info.target is None:
                raise
            self.explain(original, reason)
            received = {
                origin
                for member in members
                for name, origin in member.origins.items()
                if name in self._received
            }
            senders = [name for name, origin in first.origins.items() if origin in received]
            opaque = scope.with_roles({}, [INJECTED] if takes_injection else [])
            placed = custom_cell(
                self.draft, opaque, original, first.origins, self.instances.unclaimed, senders
            )
        if takes_injection and not is_recognised:
            self._add_stimuli("", scope, [Name(INJECTED)], self.model.dimension_of(INJECTED) == units.NONE)
        self._record(original, placed, first, members)

    def _add_needed(self, cell: Element) -> None:
        """Add an unedited cell's channels and pools, so that they claim their ids before edited copies."""
        for item in self.info.source.needed_by(cell) if self.info.source else ():
            if self.info.is_a(item, "baseIonChannel", "concentrationModel"):
                self.draft.add(item)

    def add_referenced(self, user: Element) -> None:
        """Add the synapses and inputs that an element names, and those that they name."""
        for name in self._components_named_by(user):
            if (False, name) not in self.draft.elements:
                self._add_attachment(self.info.components[name])
                self.add_referenced(self.draft.elements[False, name])

    def explain(self, original: Element, reason: NotApplicable) -> None:
        """Add the notice of why an element is written as a custom type."""
        if self.info.is_custom(original):
            self.draft.notices.append(f"the type of '{original.id}' is written anew from the equations")
        else:
            self.draft.notices.append(
                f"the <{type_name(original)}> '{original.id}' is written as a custom ComponentType: {reason}"
            )

    def _components_named_by(self, user: Element) -> list[str]:
        named = dict.fromkeys(part.get(attribute) for part in user.walk() for attribute in _REFERENCES)
        return [name for name in named if name in self.info.components]

    def _record(
        self,
        original: Element,
        placed: Placed,
        first: ComponentInstance,
        members: Sequence[ComponentInstance],
    ) -> None:
        """Add a component, and place the states of each of its instances as those of the first were."""
        draft, values = self.draft, first.scope.values
        if draft.add(placed[0]) != original.id:
            raise NotApplicable(f"two components would have the id '{original.id}'")
        moved = {first.origins[name]: path for name, path in placed[1].items() if name in first.origins}
        excused = [(kind, name) for kind, name in draft.reported if name in first.origins]
        is_attached = original.id in self.instances.attached
        for member in members:
            kept = [*member.states, member.current] if member.current and is_attached else member.states
            paths = {name: member.origins[name] for name in kept}
            paths |= (
                placed[1]
                if member is first
                else {n: moved[o] for n, o in member.origins.items() if o in moved}
            )
            if member is not first:  # each has its own states that stand for constants
                paths |= {
                    name: path
                    for name, path in placed[1].items()
                    if name.endswith(COPY) and name.rstrip(COPY) not in self.model.states
                }
            whole = {name: f"{member.path}/{path}".removeprefix("/") for name, path in paths.items()}
            draft.paths |= {name: path for name, path in whole.items() if not name.endswith(COPY)}
            draft.paths = with_copies(draft.paths, {n: path for n, path in whole.items() if n.endswith(COPY)})
            draft.attached |= {name for name, path in whole.items() if ":" in path}
            draft.owners |= dict.fromkeys([*member.origins, *paths], original.id)
            counterparts = {origin: name for name, origin in member.origins.items()}
            for kind, name in excused:
                counterpart = counterparts.get(first.origins[name])
                if counterpart and values[counterpart] == values[name]:
                    draft.reported.add((kind, counterpart))

    def _write_conductance_based(self, original: Element, member: ComponentInstance, level: Level) -> Placed:
        """Patch the source's cell if the level and the edits allow that, and else build a new one."""
        scope, states = member.scope, [*member.states, *self.instances.unclaimed]
        if self.info.source and scope.voltage in self.model.states and level <= Level.PATCH:
            with suppress(NotApplicable):
                return self._rewrite(
                    PatchedCell(self.draft, scope, original, member.origins, states), member, level
                )
        if not scope.voltage:
            scope = scope.with_roles({conductance_based_potential(self.instances.scope): V})
        return self._rewrite(NewCell(self.draft, scope, original, member.origins, states), member, level)

    def _rewrite(self, cell: SingleCompartment, member: ComponentInstance, level: Level) -> Placed:
        """Write the cell, and inputs for those of its terms that no channel carries."""
        with self.draft.undone_on(NotApplicable):
            contents = CellRewriter(self.draft, cell, level).rewrite()
            written = cell.assemble(contents)
            if found := contents.biophysics:
                self._add_stimuli(
                    member.path, found.scope, [mul(cell.to_total, s) for s in found.membrane.stimuli]
                )
            self._add_leftovers(cell, contents, member)
        self.draft.notices += [
            f"'{name.rstrip(COPY)}' serves several currents, so each has a copy of it"
            for name in cell.paths
            if name.endswith(COPY) and name.rstrip(COPY) in self.model.states
        ]
        return written, cell.paths

    def _add_stimuli(self, path: str, scope: Scope, stimuli: list[Expr], is_plain: bool = False) -> None:
        for stimulus in stimuli:
            generators = find_generators(scope, stimulus)
            written = [generator_element(generator, is_plain) for generator in generators or ()]
            if generators is None:
                written = [
                    custom_current(self.draft, scope, stimulus, element("input", id="stimulus"), {})[0]
                ]
                self.draft.notices.append(
                    "a stimulus that is no pulse, ramp or sine is written as a custom ComponentType"
                )
            self.draft.new_inputs += [(path, self.draft.add(item, is_new=True)) for item in written]

    def _add_leftovers(
        self, cell: SingleCompartment, contents: CellContents, member: ComponentInstance
    ) -> None:
        """Put the terms that no channel carries in a custom input, with the states that have no place yet."""
        draft, model, original, found = self.draft, self.model, cell.original, contents.biophysics
        scope = contents.scope.with_roles(found.scope.roles if found else {})
        terms, left = found.others if found else [], drop_unused_gates(draft, scope, cell.states, cell.paths)
        if second := [name for name in left if is_voltage(model, name, scope.values[name])]:
            raise NotApplicable(f"it has a second potential, '{second[0]}'")
        if not (left or terms):
            return
        current, extra = mul(cell.to_total, total(terms)), element("input", id=f"{original.id}_extra")
        own = {name: origin for name, origin in member.origins.items() if name in left}
        written, paths = custom_current(draft, scope, current, extra, own, left)
        identifier = draft.add(written, is_new=True)
        draft.new_inputs.append((member.path, identifier))
        placed = {
            name: f"synapses:{identifier}:0/{local}" for name, local in paths.items() if name in model.states
        }
        cell.paths = with_copies(cell.paths, placed)
        draft.notices.append(
            f"what is no channel, pool or stimulus in '{original.id}' becomes the custom input"
            f" '{identifier}': " + ", ".join([*(to_text(term)[:60] for term in terms), *left])
        )

    def add_alone(self, original: Element) -> None:
        """Add a synapse or input that is the whole model."""
        self.instances.attached[original.id] = [
            ComponentInstance("", self.instances.scope, self.info.origins)
        ]
        self._add_attachment(original)
        self.add_referenced(self.draft.elements[False, original.id])

    def _add_attachment(self, original: Element) -> None:
        """Add a synapse or input, written from an instance with a weight if any has one."""
        members = self.instances.attached.get(original.id, [])
        first = max(
            members, key=self._number_of_names, default=ComponentInstance("", self.instances.scope, {})
        )
        try:
            if self.levels[original.id] > Level.KEEP_POOLS:
                raise NotApplicable(_EDITED)
            for name in self._components_named_by(original):
                self.info.restore(self.info.components[name])
            placed: Placed = self.info.restore(original), {}
        except NotApplicable as reason:
            placed = self._rewrite_attachment(original, first, reason, is_only=len(members) == 1)
        self._record(original, placed, first, members)

    def _number_of_names(self, member: ComponentInstance) -> int:
        events = (self.model.events[name] for name in member.origins if name in self.model.events)
        current = self.model.definitions.get(member.current, ZERO)
        return len(
            names(current, *(expr for event in events for expr in replace(event, delay=None).expressions()))
        )

    def _rewrite_attachment(
        self, original: Element, member: ComponentInstance, reason: NotApplicable, is_only: bool
    ) -> Placed:
        """Write an edited synapse or input as a generator, a standard synapse, or else a custom type."""
        model, scope = self.model, member.scope
        current = model.definitions.get(member.current, ZERO)
        is_weighted = not self.info.weights.isdisjoint(names(scope.inline(current)))
        generators = find_generators(scope, current) if is_only and not is_weighted else None
        if generators and len(generators) == 1:
            is_plain = self.info.is_a(original, "basePointCurrentDL")
            return generator_element(generators[0], is_plain, original), {}
        if self.levels[original.id] <= Level.PATCH and (
            synapse := standard_synapse(self.draft, scope, current, member.states, original)
        ):
            return synapse
        self.explain(original, reason)
        reach = scope.inputs(total([current, *(model.states[name].derivative for name in member.states)]))
        foreign = sorted(reach & model.states.keys() - {scope.voltage, *member.origins})
        peer = next((name for name in foreign if is_voltage(model, name, scope.values[name])), "")
        if not member.path and PEER_VOLTAGE in model.parameters:
            peer = PEER_VOLTAGE
        return custom_current(
            self.draft, scope, current, original, member.origins, self._states_without_origin(member), peer
        )

    def _states_without_origin(self, member: ComponentInstance) -> list[str]:
        """List the states that go in a synapse or input only because it is the whole model."""
        return [] if member.path else [name for name in self.model.states if name not in member.origins]
