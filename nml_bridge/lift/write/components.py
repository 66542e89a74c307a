"""Each cell, synapse and input of a model as a component: standard where it can be, and else custom."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from nml_bridge.biophysics.external_inputs import find_voltage, is_gate
from nml_bridge.biophysics.scope import Scope, UnliftableError, V
from nml_bridge.biophysics.stimuli import find_generators
from nml_bridge.equivalence.formulas.free_variables import is_voltage
from nml_bridge.flatten.equations.external_inputs import INJECTED, PEER_VOLTAGE
from nml_bridge.flatten.simplify.rewrites import needed
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.restore.layout import Layout, Member
from nml_bridge.lift.write.cell import CELL_TYPES, CellWriter, LiftedCell
from nml_bridge.lift.write.cell_mending import CellMender
from nml_bridge.lift.write.custom_types import Placed, custom_cell, custom_current
from nml_bridge.lift.write.draft import COPY, Draft, with_copies
from nml_bridge.lift.write.networks import generator_element
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ZERO, Expr, Name, Num, mul, names, total
from nml_bridge.model.printing import to_text

_REFERENCES = ("component", "synapse", "input", "preComponent", "postComponent", "synapse1", "synapse2")
# What is tried for a conductance-based cell, by how often it has failed the check.
_KEEPING_POOLS, _MENDING, _REFILLING, MOST_DOUBTS = 0, 1, 2, 4
_EDITED = "its equations are no longer those of that element"


class TemperatureNeededError(Exception):
    """The model must be lifted again at this temperature, in K, for its calcium currents to be exact."""


class ComponentWriter:
    """`doubted` counts, by component, how often what was written for it has failed the check."""

    def __init__(self, draft: Draft, layout: Layout, doubted: Mapping[str, int]) -> None:
        self.draft, self.layout, self.doubted = draft, layout, doubted
        self.hints, self.model = draft.hints, layout.scope.model
        self._heard = {
            leader
            for name, event in self.model.events.items()
            for leader in event.after
            if ":" in self.hints.origins.get(name, ":")  # by a synapse, or by a recording
        }
        self._heard |= self.model.events.keys() & self.model.recorded

    def add_cell(self, hint: Element, members: Sequence[Member]) -> None:
        """It is written from the instance that shows the most of it."""
        first = max(members, key=lambda member: (bool(member.scope.sealed), len(member.origins)))
        scope, doubts = first.scope, self.doubted.get(hint.id, 0)
        takes_injection = not first.path and INJECTED in self.model.parameters
        kept = None if doubts or self.layout.unclaimed else self.hints.unedited(hint, first.origins)
        is_recognised = False
        try:
            if kept and not (self.hints.standardizes and type_name(hint) in CELL_TYPES):
                placed: Placed = kept, {}
                self._add_needed(kept)
            elif type_name(hint) in CELL_TYPES and doubts < MOST_DOUBTS:
                placed, is_recognised = self._conductance_based(hint, first, doubts), True
            elif doubts:
                raise UnliftableError(_EDITED)
            elif self.layout.unclaimed:
                raise UnliftableError(f"that element has no '{self.layout.unclaimed[0]}'")
            else:
                placed = self.hints.filled(hint), {}
        except UnliftableError as reason:
            if self.hints.target is None:
                raise
            self.explain(hint, reason)
            heard = {
                origin for member in members for name, origin in member.origins.items() if name in self._heard
            }
            senders = [name for name, origin in first.origins.items() if origin in heard]
            sealed = scope.with_roles({}, [INJECTED] * takes_injection)
            placed = custom_cell(self.draft, sealed, hint, first.origins, self.layout.unclaimed, senders)
        if takes_injection and not is_recognised:
            self._add_stimuli("", scope, [Name(INJECTED)], self.model.dimension_of(INJECTED) == units.NONE)
        self._record(hint, placed, first, members)

    def _add_needed(self, cell: Element) -> None:
        """An unedited cell's channels and pools claim their ids before any edited copy of them can."""
        for item in self.hints.source.needed_by(cell) if self.hints.source else ():
            if self.hints.is_a(item, "baseIonChannel", "concentrationModel"):
                self.draft.add(item)

    def add_referenced(self, user: Element) -> None:
        """The synapses and inputs that an element names, and those that they name."""
        for name in self._referenced(user):
            if (False, name) not in self.draft.elements:
                self._add_attachment(self.hints.components[name])
                self.add_referenced(self.draft.elements[False, name])

    def explain(self, hint: Element, reason: UnliftableError) -> None:
        if self.hints.is_custom(hint):
            self.draft.notices.append(f"the type of '{hint.id}' is written anew from the equations")
        else:
            self.draft.notices.append(
                f"the <{type_name(hint)}> '{hint.id}' is written as a custom ComponentType: {reason}"
            )

    def _referenced(self, user: Element) -> list[str]:
        named = dict.fromkeys(part.get(attribute) for part in user.walk() for attribute in _REFERENCES)
        return [name for name in named if name in self.hints.components]

    def _record(self, hint: Element, placed: Placed, first: Member, members: Sequence[Member]) -> None:
        """Adds a component, and places the states of each of its instances as those of the first were."""
        draft, values = self.draft, first.scope.values
        if draft.add(placed[0]) != hint.id:
            raise UnliftableError(f"two components would have the id '{hint.id}'")
        moved = {first.origins[name]: path for name, path in placed[1].items() if name in first.origins}
        excused = [(kind, name) for kind, name in draft.reported if name in first.origins]
        is_attached = hint.id in self.layout.attached
        for member in members:
            kept = [*member.states, member.current] if member.current and is_attached else member.states
            paths = {name: member.origins[name] for name in kept}
            paths |= (
                placed[1]
                if member is first
                else {n: moved[o] for n, o in member.origins.items() if o in moved}
            )
            draft.paths |= {name: f"{member.path}/{path}".removeprefix("/") for name, path in paths.items()}
            draft.owners |= dict.fromkeys([*member.origins, *paths], hint.id)
            twins = {origin: name for name, origin in member.origins.items()}
            for kind, name in excused:
                twin = twins.get(first.origins[name])
                if twin and values[twin] == values[name]:
                    draft.reported.add((kind, twin))

    def _conductance_based(self, hint: Element, member: Member, doubts: int) -> Placed:
        scope, states = member.scope, [*member.states, *self.layout.unclaimed]
        source = self.hints.source
        if source and scope.voltage in self.model.states and doubts <= _MENDING:
            with suppress(UnliftableError):
                mender = CellMender(self.draft, source, scope, hint, member.origins, doubts == _KEEPING_POOLS)
                return self._with_inputs(lambda: mender.write(states), hint, member, states)
        if not scope.voltage:
            scope = scope.with_roles({find_voltage(self.layout.scope): V})
        refills = doubts <= _REFILLING if source else not doubts
        return self._with_inputs(
            lambda: CellWriter(self.draft, scope, hint, member.origins, states, refills).write(),
            hint,
            member,
            states,
        )

    def _with_inputs(
        self, write: Callable[[], LiftedCell], hint: Element, member: Member, states: list[str]
    ) -> Placed:
        with self.draft.undone_on(UnliftableError):
            cell = write()
            self._require_temperature(cell.temperature)
            self._add_stimuli(member.path, cell.scope, [mul(Num(cell.size), part) for part in cell.stimuli])
            self._add_leftovers(cell, hint, member, states)
        self.draft.notices += [
            f"'{name.rstrip(COPY)}' serves several currents, so each has a copy of it"
            for name in cell.paths
            if name.endswith(COPY) and name.rstrip(COPY) in self.model.states
        ]
        return cell.element, cell.paths

    def _require_temperature(self, kelvin: float | None) -> None:
        draft = self.draft
        if kelvin is not None and not self.hints.target:
            draft.free = {}  # a paper's RT/F is often a number, where NeuroML's follows the temperature
        if kelvin is not None and draft.temperature is None:
            draft.temperature = kelvin
            draft.notices.append(
                f"the temperature is set to {kelvin - 273.15:.6g} degC, which its calcium currents imply"
            )
        elif kelvin is not None and not math.isclose(kelvin, draft.temperature or 0, rel_tol=1e-11):
            raise TemperatureNeededError(kelvin)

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

    def _add_leftovers(self, cell: LiftedCell, hint: Element, member: Member, states: list[str]) -> None:
        """Terms that no channel carries go in a custom input, with the states that are left."""
        draft, scope, model = self.draft, cell.scope, self.model
        left = [name for name in states if name not in cell.paths]
        if second := [name for name in left if is_voltage(model, name, scope.values[name])]:
            raise UnliftableError(f"it has a second potential, '{second[0]}'")
        read = (
            needed(model, [*cell.paths, *(name for name in left if not is_gate(scope, name))])
            if left
            else set()
        )
        for name in [name for name in left if name not in read and is_gate(scope, name)]:
            draft.report("missing", name, f"the gate '{name}' is left out, since no current depends on it")
            left.remove(name)
        if not (left or cell.others):
            return
        current, extra = mul(Num(cell.size), total(cell.others)), element("input", id=f"{hint.id}_extra")
        own = {name: origin for name, origin in member.origins.items() if name in left}
        written, paths = custom_current(draft, scope, current, extra, own, left)
        identifier = draft.add(written, is_new=True)
        draft.new_inputs.append((member.path, identifier))
        placed = {
            name: f"synapses:{identifier}:0/{local}" for name, local in paths.items() if name in model.states
        }
        cell.paths = with_copies(cell.paths, placed)
        draft.notices.append(
            f"what is no channel, pool or stimulus in '{hint.id}' becomes the custom input '{identifier}': "
            + ", ".join([*(to_text(term)[:60] for term in cell.others), *left])
        )

    def add_alone(self, hint: Element) -> None:
        """A synapse or input that is the whole model."""
        self.layout.attached[hint.id] = [Member("", self.layout.scope, self.hints.origins)]
        self._add_attachment(hint)
        self.add_referenced(self.draft.elements[False, hint.id])

    def _add_attachment(self, hint: Element) -> None:
        """It is written from an instance with a weight, if any has one."""
        members = self.layout.attached.get(hint.id, [])
        first = max(members, key=self._number_of_names, default=Member("", self.layout.scope, {}))
        try:
            if self.doubted.get(hint.id):
                raise UnliftableError(_EDITED)
            for name in self._referenced(hint):
                self.hints.filled(self.hints.components[name])
            placed: Placed = self.hints.filled(hint), {}
        except UnliftableError as reason:
            placed = self._rewritten(hint, first, reason, is_only=len(members) == 1)
        self._record(hint, placed, first, members)

    def _number_of_names(self, member: Member) -> int:
        events = (self.model.events[name] for name in member.origins if name in self.model.events)
        current = self.model.definitions.get(member.current, ZERO)
        return len(
            names(current, *(expr for event in events for expr in replace(event, delay=None).expressions()))
        )

    def _rewritten(self, hint: Element, member: Member, reason: UnliftableError, is_only: bool) -> Placed:
        model, scope = self.model, member.scope
        current = model.definitions.get(member.current, ZERO)
        is_weighted = not self.hints.weights.isdisjoint(names(scope.expanded(current)))
        generators = find_generators(scope, current) if is_only and not is_weighted else None
        if generators and len(generators) == 1:
            return generator_element(generators[0], self.hints.is_a(hint, "basePointCurrentDL"), hint), {}
        self.explain(hint, reason)
        reach = scope.inputs(total([current, *(model.states[name].derivative for name in member.states)]))
        foreign = sorted(reach & model.states.keys() - {scope.voltage, *member.origins})
        peer = next((name for name in foreign if is_voltage(model, name, scope.values[name])), "")
        if not member.path and PEER_VOLTAGE in model.parameters:
            peer = PEER_VOLTAGE
        return custom_current(self.draft, scope, current, hint, member.origins, self._strays(member), peer)

    def _strays(self, member: Member) -> list[str]:
        return [] if member.path else [name for name in self.model.states if name not in member.origins]
