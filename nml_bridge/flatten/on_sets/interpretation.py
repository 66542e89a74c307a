"""Interpreting the stand-in of a cable or network.

The stand-in has one cell of each population, one connection of each projection, and one compartment with
every channel. So the work does not grow with the number of members.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field, replace

from nml_bridge.flatten.instantiate.component import Component
from nml_bridge.flatten.interpretation import (
    Interpretation,
    add_all_dynamics,
    find_external_inputs,
    resolve_components,
)
from nml_bridge.flatten.on_sets.equations import CONCENTRATIONS, SetEquations
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.flatten.on_sets.plan import Plan, StandIns
from nml_bridge.flatten.on_sets.pools import pool_ids
from nml_bridge.flatten.on_sets.recording import RecordedMember, RecordedMembers
from nml_bridge.flatten.target import Target
from nml_bridge.formats.lems.read.document import Document


@dataclass
class SetInterpretation:
    """The interpreted stand-in, and the source that it stands for.

    `tree` and `equations` are the stand-in's. `recorded` has the member that each path asked for leads to.
    """

    source: Document
    plan: Plan
    stand_in: Interpretation
    tree: StandIns
    equations: SetEquations
    recordings: RecordedMembers
    recorded: dict[str, RecordedMember] = field(default_factory=dict)

    def variable(self, path: str) -> str:
        """Resolve the variable at one of the source's LEMS paths, and return its provisional name."""
        holder, _, name = path.rstrip("/").rpartition("/")
        found = self.recorded[path] = self.recordings.find(holder)
        instance, cable = found.instance, found.cells.cable if found.cells else None
        if cable and name in CONCENTRATIONS and self.tree.is_cable(instance):
            ion, variable = CONCENTRATIONS[name]
            if pool := cable.pools.at(ion, cable.cable.locate(found.place.segment)):
                instance, name = self.equations.pool(instance, pool), variable
        return self.equations.add_recording(instance, name)

    def event(self, path: str, port: str) -> str:
        """Return the provisional name of the event that a member sends through a port."""
        found = self.recorded[path] = self.recordings.find(path, is_spike=True)
        return self.stand_in.events.add_recording(found.instance, port)


def _used_as_numbers(plan: Plan, in_stand_in: Container[int]) -> dict[int, Component]:
    """Find the components that the stand-in lacks, but whose numbers it takes. They are in use too."""
    alike = plan.alike
    items = [
        whole
        for components in plan.own_components.values()
        for item in {id(item): item for item, _ in components}.values()
        for whole in alike.with_own_parts(item)
    ]
    for cable in (cells.cable for cells in plan.cells.values() if cells.cable):
        shared = (pool_ids(pool) for pool in cable.pools.grouped_elements)
        items += (alike.document.components[name] for names in shared for name in names[1:])
    wanted = (item for item in items if id(item) not in in_stand_in and id(item) not in plan.stand_ins)
    return {id(item): found for item in wanted if (found := alike.already_resolved(item))}


def interpret_on_sets(
    document: Document,
    target: Target,
    temperature: float | None = None,
    as_cables: bool = False,
    grouping: Grouping | None = None,
) -> SetInterpretation:
    """Interpret the target's stand-in. With `as_cables`, even a cell of one segment is a cable."""
    plan = Plan(document, target.element, as_cables, grouping)
    reduced = document.with_replaced(plan.stand_ins)
    reduced_target = replace(target, element=plan.stand_ins[id(target.element)])
    resolver, component = resolve_components(reduced, reduced_target, None)
    resolver.notices[:0] = plan.notices
    tree = StandIns(component, plan)
    resolver.top_level |= _used_as_numbers(plan, resolver.top_level)
    for cells in plan.cells.values():
        for cable in list(cells.cables.values())[1:]:
            resolver.top_level[id(cable.source)] = resolver.top_level[id(plan.stand_ins[id(cells.component)])]
    outside = find_external_inputs(reduced, reduced_target, tree, temperature)
    equations = SetEquations(reduced.types, tree, outside)
    events = add_all_dynamics(tree, equations)
    stand_in = Interpretation(reduced, reduced_target, resolver, tree, equations, events)
    return SetInterpretation(document, plan, stand_in, tree, equations, RecordedMembers(tree))
