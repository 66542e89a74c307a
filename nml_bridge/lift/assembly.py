"""A whole document from a model: its cells, what is attached to them, and the network around them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from nml_bridge.flatten.surroundings import DEFAULTS, INJECTED
from nml_bridge.flatten.tidy import needed, recorded_names
from nml_bridge.lems.document import type_name
from nml_bridge.lems.identifiers import plain_identifier
from nml_bridge.lift import custom
from nml_bridge.lift.cells import CELL_TYPES, CellWriter, LiftedCell
from nml_bridge.lift.draft import Draft
from nml_bridge.lift.hints import NOTHING, Hints, quantity, reference
from nml_bridge.lift.networks import (
    POPULATION,
    cell_paths,
    generator_element,
    needs_temperature,
    network_around,
    with_inputs,
    without_inputs,
)
from nml_bridge.lift.scope import Scope, UnliftableError, V
from nml_bridge.lift.stimuli import find_generators
from nml_bridge.lift.surroundings import find_voltage, is_gate
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ZERO, Expr, Name, Num, mul, names, total
from nml_bridge.model.sampling import is_voltage

_ATTACHMENT = re.compile(r"(\w+:([^:/]+):\d+)/(.+)")
_REFERENCES = ("component", "synapse", "input", "preComponent", "postComponent", "synapse1", "synapse2")
EDITED = "its equations are no longer those of that element"


class TemperatureNeededError(Exception):
    """The model must be lifted again at this temperature, in K, for its calcium currents to be exact."""


@dataclass
class _Attached:
    """One synapse or input on one cell. `origins` are from the attachment."""

    path: str
    host: Scope
    origins: dict[str, str]

    @property
    def current(self) -> str:
        return next((name for name, origin in self.origins.items() if origin in ("i", "I")), "")


class Assembler:
    """`doubted` counts, by component, how often what was written for it has failed the check."""

    def __init__(self, hints: Hints, scope: Scope, doubted: Mapping[str, int]) -> None:
        self.hints, self.scope, self.model, self.doubted = hints, scope, scope.model, doubted
        self.draft = Draft(hints)
        self.attached: dict[str, list[_Attached]] = {}
        self.new_inputs: list[tuple[str, str]] = []
        self.temperature = scope.values.get(scope.temperature)
        self._heard = {leader for event in self.model.events.values() for leader in event.after}
        self._heard |= recorded_names(self.model) & self.model.events.keys()
        self._in_use = set(names(*self.model.expressions()))
        self._by_instance: dict[str, dict[str, str]] = {}

    def assemble(self) -> Draft:
        hints = self.hints
        target = hints.target or Element("cell", {"id": plain_identifier(self.model.name)})
        network = target if hints.is_a(target, "network") else target.first("network")
        prefix = "" if network is None or network is target else f"{network.id}/"
        places = {target.id: [""]} if network is None else cell_paths(network, prefix)
        self._index([path for paths in places.values() for path in paths])
        self.is_alone = sum(map(len, places.values())) == 1
        for identifier, paths in places.items():
            if paths:
                self._cell(hints.components.get(identifier, target), paths)
        if network is None:
            self._finish_bare(target)
        else:
            self._finish_network(target, network)
        return self.draft

    def _index(self, paths: list[str]) -> None:
        """Sorts the origins by the cell that they lie in."""
        self._by_instance = {path: {} for path in paths}
        for name, origin in self.hints.origins.items():
            steps = origin.split("/")
            for size in range(min(len(steps), 5)):
                if (path := "/".join(steps[:size])) in self._by_instance:
                    self._by_instance[path][name] = "/".join(steps[size:])

    def _view(self, hint: Element, path: str) -> tuple[Scope, dict[str, str]]:
        """The scope of one cell and the origins of its own names. Notes what is attached to it."""
        own, attachments = {}, dict[tuple[str, str], dict[str, str]]()
        for name, origin in self._by_instance[path].items():
            if match := _ATTACHMENT.fullmatch(origin):
                attachments.setdefault((match[1], match[2]), {})[name] = match[3]
            else:
                own[name] = origin
        states = [name for name in own if name in self.model.states]
        voltage = next((name for name, origin in own.items() if origin == "v"), "")
        if not voltage and type_name(hint) in CELL_TYPES and self.is_alone:
            voltage = find_voltage(self.scope)
        voltage = voltage or next((n for n in states if self.model.dimension_of(n) == units.VOLTAGE), "")
        scope = self.scope.with_roles({voltage: V} if voltage else {})
        parts = {key: _Attached(f"{path}/{key[0]}", scope, origins) for key, origins in attachments.items()}
        for (_, identifier), part in parts.items():
            self.attached.setdefault(identifier, []).append(part)
        return scope.with_roles({}, [part.current for part in parts.values() if part.current]), own

    def _cell(self, hint: Element, paths: list[str]) -> None:
        views = {path: self._view(hint, path) for path in paths}
        first = max(paths, key=lambda path: (bool(views[path][0].sealed), len(views[path][1])))
        scope, origins = views[first]
        unclaimed = (
            [name for name in self.model.states if name not in self.hints.origins] if self.is_alone else []
        )
        doubts = self.doubted.get(hint.id, 0)
        try:
            if type_name(hint) in CELL_TYPES and doubts < 2:
                placed = self._conductance_based(scope, hint, first, origins, unclaimed, refills=doubts == 0)
            elif doubts or type_name(hint) in CELL_TYPES:
                raise UnliftableError(EDITED)
            else:
                placed = self._standard(hint, origins, unclaimed)
        except UnliftableError as reason:
            if self.hints.target is None:
                raise
            if not first and INJECTED in self.model.parameters:
                scope = scope.with_roles({}, [INJECTED])
            self._explain(hint, reason)
            heard = {
                origin for _, own in views.values() for name, origin in own.items() if name in self._heard
            }
            senders = [name for name, origin in origins.items() if origin in heard]
            placed = custom.custom_cell(self.draft, scope, hint, origins, unclaimed, senders)
        if not first and INJECTED in self.model.parameters and type_name(placed[0]) not in CELL_TYPES:
            self._add_inputs("", scope, [Name(INJECTED)], self.model.dimension_of(INJECTED) == units.NONE)
        self._record(hint, placed, first, origins, {path: view[1] for path, view in views.items()})

    def _standard(self, hint: Element, origins: dict[str, str], unclaimed: list[str]) -> custom.Placed:
        if unclaimed:
            raise UnliftableError(f"that element has no '{unclaimed[0]}'")
        return self.hints.filled(hint), {
            name: origin for name, origin in origins.items() if name in self.model.states
        }

    def _explain(self, hint: Element, reason: UnliftableError) -> None:
        if self.hints.is_custom(hint):
            self.draft.notices.append(f"'{hint.id}' is written as a custom ComponentType, as it came")
        else:
            self.draft.notices.append(
                f"the <{type_name(hint)}> '{hint.id}' is written as a custom ComponentType: {reason}"
            )

    def _record(
        self,
        hint: Element,
        placed: custom.Placed,
        first: str,
        origins: Mapping[str, str],
        instances: Mapping[str, Mapping[str, str]],
    ) -> None:
        """Adds a component, and places the states of each of its instances as those of the first were."""
        if self.draft.add(placed[0]) != hint.id:
            raise UnliftableError(f"two components would have the id '{hint.id}'")
        moved = {origins[name]: path for name, path in placed[1].items() if name in origins}
        for instance, own in instances.items():
            paths = (
                placed[1]
                if instance == first
                else {n: moved[origin] for n, origin in own.items() if origin in moved}
            )
            self.draft.paths |= {name: f"{instance}/{path}".removeprefix("/") for name, path in paths.items()}
            self.draft.owners |= dict.fromkeys([*own, *paths], hint.id)
            for kind, name in list(self.draft.reported):
                twins = (twin for twin, origin in own.items() if origin == origins.get(name))
                self.draft.reported |= {
                    (kind, twin) for twin in twins if self.scope.values[twin] == self.scope.values[name]
                }

    def _conductance_based(
        self,
        scope: Scope,
        hint: Element,
        path: str,
        origins: dict[str, str],
        unclaimed: list[str],
        refills: bool,
    ) -> custom.Placed:
        before, inputs = self.draft, list(self.new_inputs)
        self.draft = before.trial()
        self.draft.paths = dict(before.paths)
        try:
            states = [*(name for name in origins if name in self.model.states), *unclaimed]
            cell = CellWriter(self.draft, scope, hint, origins, states, refills).write()
            self._require_temperature(cell.temperature)
            self._add_inputs(path, cell.scope, [mul(Num(cell.size), part) for part in cell.stimuli])
            self._add_leftovers(cell, hint, path, origins, states)
        except UnliftableError:
            self.draft, self.new_inputs = before, inputs
            raise
        return cell.element, cell.paths

    def _require_temperature(self, kelvin: float | None) -> None:
        if kelvin is not None and self.temperature is None:
            self.temperature = kelvin
            self.draft.notices.append(
                f"the temperature is set to {kelvin - 273.15:.6g} degC, which its calcium currents imply"
            )
        elif kelvin is not None and not math.isclose(kelvin, self.temperature or 0, rel_tol=1e-11):
            raise TemperatureNeededError(kelvin)

    def _add_inputs(self, path: str, scope: Scope, stimuli: list[Expr], is_plain: bool = False) -> None:
        for stimulus in stimuli:
            generators = find_generators(scope, stimulus)
            written = [generator_element(generator, is_plain) for generator in generators or ()]
            if generators is None:
                hint = Element("input", {"id": "stimulus"})
                written = [custom.custom_current(self.draft, scope, stimulus, hint, {})[0]]
                self.draft.notices.append(
                    "a stimulus that is no pulse, ramp or sine is written as a custom ComponentType"
                )
            self.new_inputs += [(path, self.draft.add(item, is_new=True)) for item in written]

    def _add_leftovers(
        self, cell: LiftedCell, hint: Element, path: str, origins: dict[str, str], states: list[str]
    ) -> None:
        """Terms that no channel carries go in a custom input, with the states that are left."""
        scope, model = cell.scope, self.model
        left = [name for name in states if name not in cell.paths]
        read = needed(model, [*cell.paths, *recorded_names(model)])
        if second := [name for name in left if is_voltage(model, name, scope.values[name])]:
            raise UnliftableError(f"it has a second potential, '{second[0]}'")
        for name in [name for name in left if name not in read and is_gate(scope, name)]:
            self.draft.report(
                "missing", name, f"the gate '{name}' is left out, since no current depends on it"
            )
            left.remove(name)
        if not (left or cell.others):
            return
        current = mul(Num(cell.size), total(cell.others))
        extra = Element("input", {"id": f"{hint.id}_extra"})
        own = {name: origin for name, origin in origins.items() if name in left}
        written, paths = custom.custom_current(self.draft, scope, current, extra, own, left)
        if shared := sorted(paths.keys() & cell.paths.keys() & model.states.keys()):
            raise UnliftableError(f"the gate '{shared[0]}' also enters a term that is no ionic current")
        identifier = self.draft.add(written, is_new=True)
        self.new_inputs.append((path, identifier))
        cell.paths |= {name: f"synapses:{identifier}:0/{local}" for name, local in paths.items()}
        self.draft.notices.append(
            f"what is no channel, pool or stimulus in '{hint.id}' becomes the custom input '{identifier}'"
        )

    def _attachment(self, hint: Element) -> None:
        parts = self.attached.get(hint.id, [])
        first = max(
            parts,
            key=lambda part: len(names(*self._expressions(part))),
            default=_Attached("", self.scope, {}),
        )
        try:
            if self.doubted.get(hint.id):
                raise UnliftableError(EDITED)
            for item in self._closure(hint):
                self.hints.filled(item)
            placed = self._standard(hint, first.origins, [])
        except UnliftableError as reason:
            placed = self._rewritten(hint, first, reason)
        placed[1].update({first.current: first.origins[first.current]} if first.current else {})
        self._record(hint, placed, first.path, first.origins, {part.path: part.origins for part in parts})

    def _expressions(self, part: _Attached) -> list[Expr]:
        events = (self.model.events[name] for name in part.origins if name in self.model.events)
        return [
            self.model.definitions.get(part.current, ZERO),
            *(e for event in events for e in event.expressions()),
        ]

    def _rewritten(self, hint: Element, part: _Attached, reason: UnliftableError) -> custom.Placed:
        current, scope = self.model.definitions.get(part.current, ZERO), part.host
        generators = find_generators(scope, current) if len(self.attached.get(hint.id, ())) == 1 else None
        if (
            generators
            and len(generators) == 1
            and "weight" not in {a for i in self.hints.document.walk() for a in i.attributes}
        ):
            return generator_element(generators[0], self.hints.is_a(hint, "basePointCurrentDL"), hint), {}
        self._explain(hint, reason)
        reach = scope.inputs(
            total(
                [current, *(self.model.states[n].derivative for n in part.origins if n in self.model.states)]
            )
        )
        peers = [
            n
            for n in sorted(reach - {scope.voltage})
            if n not in part.origins and n in self.model.states and is_voltage(self.model, n, scope.values[n])
        ]
        return custom.custom_current(
            self.draft, scope, current, hint, part.origins, peer=next(iter(peers), "")
        )

    def _closure(self, item: Element) -> list[Element]:
        """A component and those that it refers to."""
        found = {item.id: item}
        for current in (pending := [item]):
            for part in current.walk():
                for name in (part.get(attribute) for attribute in _REFERENCES):
                    if name in self.hints.components and name not in found:
                        found[name] = self.hints.components[name]
                        pending.append(found[name])
        return list(found.values())

    def _add_referenced(self, user: Element) -> None:
        for name in (part.get(attribute) for part in user.walk() for attribute in _REFERENCES):
            if name in self.hints.components and (False, name) not in self.draft.elements:
                self._attachment(self.hints.components[name])
                self._add_referenced(self.draft.elements[False, name])

    def _at_temperature(self, network: Element) -> Element:
        if self.temperature is None and (
            network.get("temperature") or not needs_temperature(self.draft.elements.values())
        ):
            return network
        if self.temperature is None:
            self.draft.notices.append(
                "the network is at 6.3 degC, to no effect: jNeuroML needs a temperature for any Q10"
            )
        kelvin = DEFAULTS["temperature"].coherent if self.temperature is None else self.temperature
        return network.with_attributes(
            type="networkWithTemperature", temperature=quantity(kelvin, units.TEMPERATURE, usual="degC")
        )

    def _finish_bare(self, cell: Element) -> None:
        draft, scope = self.draft, self.scope
        self._add_referenced(draft.elements[False, cell.id])
        is_assumed = self.hints.target is not None and self.temperature == DEFAULTS["temperature"].coherent
        if not self.new_inputs and (self.temperature is None or is_assumed):
            draft.target = cell.id
            stated = {
                reference(item, name) for item in self.hints.document.walk() for name in item.attributes
            }
            given = (
                {INJECTED, *DEFAULTS} & self.model.parameters.keys() - stated if self.hints.target else set()
            )
            draft.supplied = {name: name for name in sorted(given)}
            draft.supplied |= {scope.temperature: "temperature"} if scope.temperature else {}
            return
        draft.paths = {name: f"{POPULATION}[0]/{path}" for name, path in draft.paths.items()}
        draft.prefix = f"{POPULATION}[0]/"
        network = with_inputs(
            network_around(cell.id), [(f"{POPULATION}[0]", name) for _, name in self.new_inputs]
        )
        draft.target = draft.add(self._at_temperature(network), is_new=True)

    def _finish_network(self, target: Element, network: Element) -> None:
        draft, hints = self.draft, self.hints
        sources = {
            item.get("input") or item.get("component") for item in network.all("explicitInput", "inputList")
        }
        gone = {
            name
            for name in sources
            if not any(part.current in self._in_use for part in self.attached.get(name, ()))
        }
        gone = {
            name
            for name in gone
            if "="
            in "".join(v for i in hints.components.get(name, NOTHING).walk() for v in i.attributes.values())
            or name in self.attached
        }
        draft.notices += [
            f"the input '{name}' is left out, since no equation uses its current" for name in sorted(gone)
        ]
        for name in (name for key in gone for part in self.attached.get(key, ()) for name in part.origins):
            draft.reported.add(("missing", name))
        stated = network.with_attributes(temperature=None) if self.temperature is not None else network
        written = hints.filled(without_inputs(stated, gone))
        self._add_referenced(written)
        prefix = "" if network is target else f"{network.id}/"
        written = with_inputs(written, [(path.removeprefix(prefix), name) for path, name in self.new_inputs])
        if network is target:
            draft.target = draft.add(self._at_temperature(written))
            return
        origins = {name: origin for name, origin in hints.origins.items() if "/" not in origin}
        if not self.scope.temperature:
            raise UnliftableError(f"'{target.id}' gives its network something other than a temperature")
        self._explain(target, UnliftableError(EDITED))
        tissue, paths = custom.custom_tissue(draft, self.scope, target, written, origins)
        draft.paths |= paths
        draft.target = draft.add(tissue)
