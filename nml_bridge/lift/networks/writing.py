"""What the writers of a model's cells, inputs and synapses share while they fill one draft."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from nml_bridge.equivalence.sets.correspondence import home_of
from nml_bridge.flatten.on_sets.alike import ids_in, with_ids
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.lift.check.pairing import places_in_source
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.networks.new_cells import AlikeCells
from nml_bridge.lift.request import Request
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.on_sets import (
    SourceCell,
)
from nml_bridge.lift.restore.population_cells import with_values_of_cells
from nml_bridge.lift.restore.source_info import NOTHING
from nml_bridge.lift.restore.wiring import instance_at_origin
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached
from nml_bridge.model.variables import Derived, Event, State

_Traced = TypeVar("_Traced", Derived, State, Event)
INTO_SYNAPSES = {"destination": "synapses"}


class NetworkWriting:
    """A draft for a model with sets, and what is known so far of its ids, cells and places."""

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

    @property
    def old_cells(self) -> dict[str, list[SourceCell]]:
        return self.restored.cells if self.restored else {}

    def names_over(self, over: str) -> list[str]:
        model = self.model
        return [
            n
            for n in (*model.states, *model.derived, *model.events, *model.parameters)
            if model.set_of(n) == over
        ]

    def level(self, over: str) -> Level:
        """Note that a set is written anew, so that a difference can be blamed on it. Return its level."""
        own = [name for name, item in self.model.equations.items() if home_of(self.model, item.over) == over]
        self.draft.owners |= dict.fromkeys(own, over)
        if isinstance(self.model.sets[over], Attached):
            self.draft.attached.update(own)
        return self.levels[over]

    def is_unedited(self, over: str, original: Element) -> bool:
        own, source = self.names_over(over), self.source
        return bool(
            source
            and original.tag
            and not source.holds_edit(original, own)
            and set(own).isdisjoint(source.added)
        )

    def edited_components(self, over: str, members: Mapping[str, list[int]]) -> dict[str, FlatModel]:
        """Choose the components of a set to write anew, given their `members`. Give the model as each has it.

        If only starts were edited, those whose members all start as before are left as they were.
        """
        assert self.source
        components = self.info.components
        is_as_before = None if self.info.standardizes else self.source.members_as_in_source(over)
        first = components.get(over if over in members else next(iter(members)), NOTHING)
        found = {
            name: _with_ids(
                with_values_of_cells(self.model, over, own),
                over,
                ids_in(first, components.get(name, NOTHING), components),
            )
            for name, own in members.items()
            if is_as_before is None or not (own and is_as_before[own].all())
        }
        self.draft.shared_sets |= dict.fromkeys(found if len(found) > 1 else (), over)
        return found

    def population_element(self, name: str, cell: str, size: int) -> Element:
        """A network with cables runs in NEURON, whose exporter needs an instance for each cell."""
        population = element("population", id=name, component=cell, size=str(size))
        if not self.model.morphologies:
            return population
        return population.with_attributes(type="populationList").with_children(
            map(instance_at_origin, range(size))
        )


def insert_in_order(network: Element, new: list[Element]) -> Element:
    """Add children to a network, each where the schema wants it."""
    children = list(network.children)
    for item in new:
        before = (
            n + 1 for n, c in enumerate(children) if rank_in("Network", c.tag) <= rank_in("Network", item.tag)
        )
        children.insert(max(before, default=0), item)
    return network.with_children(children)


def _with_ids(model: FlatModel, over: str, ids: Mapping[str, str]) -> FlatModel:
    """Lead the origins of a set's variables through the parts of another of its components."""

    def moved(items: Mapping[str, _Traced]) -> dict[str, _Traced]:
        return {
            n: replace(x, origin=with_ids(x.origin, ids)) if x.over == over else x for n, x in items.items()
        }

    return replace(
        model, derived=moved(model.derived), states=moved(model.states), events=moved(model.events)
    )
