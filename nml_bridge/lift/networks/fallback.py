"""Candidates for a cell or a network. After each failed check, the parts at fault lose some structure."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from nml_bridge.biophysics.preparation import at_nearby_temperature, prepare
from nml_bridge.equivalence.comparison import Difference
from nml_bridge.errors import NotApplicable
from nml_bridge.lift.candidates import Candidate, Candidates, give_up, unproved_gates
from nml_bridge.lift.cells.point_cells import point_cell_drafts
from nml_bridge.lift.emit.draft import Draft, Level, TemperatureNeededError
from nml_bridge.lift.networks import on_sets, spelled_out
from nml_bridge.lift.request import Request
from nml_bridge.lift.restore.source_info import NOTHING, SourceInfo
from nml_bridge.model.flat import TEMPERATURE
from nml_bridge.sets.synaptic_states import with_states_per_connection


def network_candidates(request: Request) -> Candidates:
    """Yield the standard point cells that may fit, and then drafts in which blamed parts go up a Level."""
    if request.model.sets and request.source is None:
        request = replace(request, model=with_states_per_connection(request.model))
    model, source, notices = request.model, request.source, list[str]()
    scope = None if model.sets else prepare(model)
    for draft in point_cell_drafts(SourceInfo.of(scope), scope) if scope else ():
        yield Candidate(model, draft)
    levels: dict[str, Level] = defaultdict(lambda: Level.KEEP_POOLS)
    literal_gates = frozenset[str]()
    while True:
        info = (
            SourceInfo.of(scope, source, request.standardize)
            if scope
            else SourceInfo(model, {}, source, request.standardize)
        )
        draft = Draft(info, literal_gates)
        try:
            if scope:
                spelled_out.assemble(draft, scope, levels)
            else:
                on_sets.assemble(draft, request, levels)
        except TemperatureNeededError as needed:
            if notices or (scope is None and source):
                raise NotApplicable(f"its calcium currents need a temperature of {needed.celsius}") from None
            if scope:
                scope, source = prepare(model, needed.kelvin), None
            else:
                model = at_nearby_temperature(model, TEMPERATURE, needed.kelvin)
                request = replace(request, model=model)
            notices.append(
                f"the temperature moves to {needed.celsius}, with every Q10 reference,"
                " so that NeuroML's gas and Faraday constants give the model's own calcium currents"
            )
            continue
        draft.notices += notices
        if notices and model.sets:
            draft.report("held", TEMPERATURE, "the cell is checked at that temperature, and at no other")
        differences = yield Candidate(draft.model_to_equal(model), draft)
        if more := unproved_gates(differences) - literal_gates:
            literal_gates |= more
            continue
        # A cell with compartments cannot be a custom type.
        suspects = [
            name
            for name in blame(draft, differences)
            if levels[name] < (Level.REWRITE if name in model.cables else Level.CUSTOM)
        ]
        if not suspects or (scope and draft.source_info.target is None):
            raise give_up(differences)
        levels |= {name: Level(levels[name] + 1) for name in suspects}


def blame(draft: Draft, differences: list[Difference]) -> set[str]:
    """Choose the components to write another way: those that differ and were edited, if there are any.

    A wrong input also shows in its cell, and a wrong cell in the events of its synapses. So the equations of
    inputs and synapses are suspected first, then cells, and events last.
    """
    in_attachments = [found for found in differences if found.name in draft.attached]
    in_cells = [found for found in differences if found.name not in draft.attached]
    first = [found for found in in_attachments if found.kind != "event"] or in_cells or differences
    differing = {draft.owners[found.name] for found in first if found.name in draft.owners}
    info = draft.source_info
    edited = {
        name for name in draft.owners.values() if not info.unedited_copy(info.components.get(name, NOTHING))
    }
    return differing & edited or (edited if info.source else set()) or differing
